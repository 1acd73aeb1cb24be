"""Ageing under stress, from curves, single points, held currents and lab files."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.extraction import Options, extract, extract_curve
from fetrig.app import views
from fetrig.data.device import Device
from fetrig.data.messages import Code
from fetrig.data.readers import Hints, read_file
from fetrig.data.sweep import Sweep
from tests.analysis.transistors import Transistor

TIMES = (1.0, 10.0, 100.0, 1000.0)
SENSE = np.linspace(0.8, 0.2, 31)


def aged(fresh, shift, time, vg=SENSE, vd=0.05, noise=1e-3, **at):
    device = replace(fresh, vt=fresh.vt + shift)
    sweep = device.transfer(vg, vd, noise=noise, seed=int(time + sum(at.values())))
    return replace(sweep, at={**sweep.at, "stress_time": time, **at})


def cycles(fresh=None, n=0.2, shift=0.03, times=TIMES, **how):
    """Sense sweeps of a device that has moved by `shift` after 1000 s."""
    return [aged(fresh or Transistor(), shift * (t / 1e3) ** n, t, **how) for t in (0.0, *times)]


def results_of(sweeps, source="lab.csv", **options):
    numbered = [replace(s, id=n, source=source) for n, s in enumerate(sweeps, 1)]
    return extract(numbered, Options(**options))


def named(sweeps, **options):
    results = results_of(sweeps, **options)
    assert not [r.warnings for r in results if "method_failed" in r.warning_codes]
    return {result.name: result for result in results}


def trace(t, at=None, settings=None, **columns):
    flags = np.zeros(len(t), dtype=np.int64)
    columns = {"t": t, **columns}
    return Sweep(
        1, "trace", Device(polarity="n"), at or {}, columns, flags, settings=settings or {}
    )


@pytest.mark.parametrize(
    ("polarity", "n", "shift", "noise"),
    [("n", 0.25, 0.03, 1e-3), ("p", 0.12, 0.06, 5e-3), ("n", 0.5, 0.1, 2e-3), ("p", 0.2, -0.04, 0)],
)
def test_the_power_law_and_the_lifetime_come_back(polarity, n, shift, noise):
    fresh = Transistor(polarity=polarity)
    found = named(cycles(fresh, n, shift, noise=noise))
    assert found["stress_exponent"].value == approx(n, rel=0.05)
    assert found["lifetime"].value == approx(1e3 * (0.05 / abs(shift)) ** (1 / n), rel=0.2)
    assert not found["lifetime"].warnings and "stress_time" not in found["lifetime"].at
    assert found["dvth"].value == approx(fresh.sign * shift, abs=1e-3)
    assert np.all(found["lifetime"].fit.points[1] > 0)
    curve = found["dvth_vs_time"].curve
    assert list(curve["stress_time"]) == list(TIMES) and curve["dvth"][-1] == found["dvth"].value


def test_a_far_lifetime_is_warned_and_a_steady_device_has_none():
    far = named(cycles(), lifetime_shift=0.15)["lifetime"]
    assert far.value == approx(1e3 * 5**5, rel=0.4) and far.warning_codes == ("extrapolated",)
    steady = named(cycles(shift=0.0))
    for name in ("stress_exponent", "lifetime"):
        assert (steady[name].value, steady[name].warning_codes[0]) == (None, "noise_floor")


def test_a_drift_that_saturates_is_warned():
    times = (0.0, 1.0, 10.0, 100.0, 1e3, 1e4)
    sweeps = [aged(Transistor(), 0.04 * t / (t + 5), t) for t in times]
    assert "poor_fit" in named(sweeps)["stress_exponent"].warning_codes


def test_recovery_stays_out_of_the_fit_and_an_interruption_is_repeated():
    rest = [aged(Transistor(), v, 1e3, recovery_time=t) for t, v in ((1.0, 0.027), (99.0, 0.018))]
    sweeps = [*cycles(), *rest]
    sweeps[3] = replace(sweeps[3], warnings=(Code.BIAS_INTERRUPTED("it was off for 2 min"),))
    found = named(sweeps)
    assert found["stress_exponent"].value == approx(0.2, rel=0.05)
    assert found["recovered"].value == approx(0.4, abs=0.03)
    assert found["dvth_vs_recovery"].curve["dvth"] == approx([0.027, 0.018], abs=1e-3)
    assert found["lifetime"].warnings == ("it was off for 2 min",)
    assert views.available([], found.values()) == ["stress", "recovery"]
    plot = views.build("stress", [], list(found.values()))
    assert plot.x.log and plot.y.log and [s.style for s in plot.series] == ["points", "fit"]


def test_curves_that_give_no_vth_cc_are_read_at_a_current_that_they_share():
    sweeps = [replace(s, device=Device(polarity="n")) for s in cycles(vg=SENSE[12:16])]
    found = named(sweeps)["stress_exponent"]
    assert found.value == approx(0.2, rel=0.06) and "assumed" in found.warning_codes


def test_single_points_give_a_drift_and_with_a_fresh_curve_a_shift():
    points = cycles(Transistor(polarity="p"), vg=[0.7], noise=1e-5)
    alone = named(points)
    assert alone["stress_exponent"].value == approx(0.2, rel=0.06)
    assert "dvth_vs_time" not in alone and "ion" not in alone
    assert "10% change of current" in alone["lifetime"].warnings[0]
    found = named([Transistor(polarity="p").transfer(), *points], source="a.fetrig")
    assert found["dvth"].value == approx(-0.03, rel=0.02)


def test_two_tests_of_one_device_are_fitted_apart_and_none_without_a_fresh_curve():
    second = cycles(Transistor(vt=0.48), n=0.3, times=TIMES[1:])
    results = results_of([*cycles(), *second], source="a.fetrig")
    exponents = [r for r in results if r.name == "stress_exponent"]
    assert [r.value for r in exponents] == approx([0.2, 0.3], rel=0.06)
    assert not any(r.warnings for r in exponents)
    assert named(cycles()[1:])["lifetime"].warning_codes[0] == "missing_fact"


def test_no_family_mixes_stressed_curves_with_fresh_ones():
    vg, fresh = np.linspace(-0.1, 1.3, 57), Transistor(dibl=0.04, name="A")
    others = [replace(fresh, L=3e-6, name="B").transfer(vg), replace(fresh, T=250).transfer(vg)]
    before = [fresh.transfer(vg), fresh.transfer(vg, 1.0), *others]
    # In a run, a curve that follows the stress is not fresh, though it does not say so.
    after = [aged(fresh, 0.1, 1e3, vg), replace(fresh, vt=0.53).transfer(vg, 1.0)]

    def families(sweeps):
        results = results_of(sweeps, source="a.fetrig")
        several = [r for r in results if len(r.sweeps) > 1 and r.name not in ("lifetime", "dvth")]
        return [(r.name, r.value, r.sweeps, r.warnings) for r in several if r.value is not None]

    assert {"dibl", "dvth_dt"} <= {name for name, *_ in families(before)}
    assert families([*before, *after]) == families(before)


@pytest.mark.parametrize(("start", "n", "share"), [(-6e-6, 0.2, 0.05), (1e-4, 0.4, -0.005)])
@pytest.mark.parametrize("t", [np.geomspace(0.01, 1e4, 100), np.arange(0.0, 5000, 2)])
def test_a_held_current_gives_its_exponent_with_its_start_fitted(start, n, share, t):
    ids = start * (1 - share * t**n) * np.random.default_rng(1).normal(1, 1e-3, len(t))
    found = named([trace(t, id=ids)])
    assert found["stress_exponent"].value == approx(n, rel=0.1)
    assert found["lifetime"].value == approx((0.1 / abs(share)) ** (1 / n), rel=0.3)


def test_an_ordinary_trace_has_no_exponent():
    t, rng = np.arange(2000) * 1e-3, np.random.default_rng(2)
    white = rng.normal(size=(12, len(t)))
    jumps = np.cumsum(rng.random(len(t)) < 1e-3) % 2
    for change in (white[0], jumps + 0.01 * white[1], 3 * t, *np.cumsum(white, axis=1) / 10):
        assert "stress_exponent" not in named([trace(t, id=1e-6 * (1 + 0.02 * change))])


def test_the_traces_of_a_test_are_joined_and_a_breakdown_has_its_time():
    parts, at = np.split(np.geomspace(0.1, 420, 60), 3), {"vg": 1.6, "vd": 0.1}
    sweeps = [
        trace(t + 7, at, stress_time=t, id=1e-4 * (1 - 0.01 * t**0.3), ig=np.full(20, 1e-9))
        for t in parts
    ]
    sweeps[-1].columns["id"][-1] = sweeps[-1].columns["ig"][-1] = 1e-6
    sweeps[-1] = replace(sweeps[-1], settings={"breakdown": True})
    found = named(sweeps)
    assert found["stress_exponent"].value == approx(0.3, rel=0.01) and "tau_low" not in found
    (live,) = extract_curve(sweeps[-1])
    assert (live.name, live.value, live.warnings) == ("breakdown_time", approx(420), ())
    assert [s.label for s in views.build("stress-currents", sweeps).legend] == ["Id", "Ig"]


def test_a_lab_files_gate_current_shows_its_breakdown(tmp_path):
    rows = "".join(f"{t},{2 if t < 37 else 900}\n" for t in range(1, 50))
    (path := tmp_path / "tddb.csv").write_text(f"Time (min),Ig (nA)\n{rows}")
    found = named(read_file(path, Hints()).sweeps)["breakdown_time"]
    assert found.value == 37 * 60 and found.warning_codes[0] == "assumed"


def test_a_runs_export_keeps_what_followed_the_stress_apart(tmp_path, fetrig_cli):
    plain = '[[measure]]\nkind = "transfer"\nvd = [0.05, 1]\n'
    plain += 'vg = { start = 0, stop = 1.2, step = "40 mV" }\n'
    (recipe := tmp_path / "r.toml").write_text(
        '[device]\nname = "D"\npolarity = "n"\nW = "10 um"\nL = "1 um"\n'
        f"limits = {{ vg = [0, 1.8], vd = [0, 1.2] }}\n{plain}"
        '[[measure]]\nkind = "stress"\nbias = { vg = 1.6 }\ntimes = [1, 3, 9]\ninterval = 1\n'
        f"sense = {{ vg = 0.6, vd = 0.05 }}\nrecovery = {{ times = [1, 10] }}\n{plain}"
    )
    run, ages = tmp_path / "a.fetrig", ("--sim", "inversion", "--set", "bti_shift=0.1")
    done = fetrig_cli("run", recipe, *ages, "--out", run)
    assert done.exit_code == 0 and re.search(r"stress 9 s\n +Id \d+\.\d+ [µu]A", done.stderr)
    assert done.stderr.index("after 9 s of stress: Id -") < done.stderr.index("stress 0 s")
    assert fetrig_cli("export", run, "--to", tmp_path / "out").exit_code == 0

    def values(path):
        results = json.loads(fetrig_cli("extract", path, "--json").stdout)
        names = ("dibl", "stress_exponent", "dvth", "recovered")
        return [(r["name"], r["value"], r["warnings"]) for r in results if r["name"] in names]

    assert len(measured := values(run)) == 5 and values(tmp_path / "out") == measured


def rows_of(sweep, *more):
    pairs = zip(sweep.columns["vg"], sweep.columns["id"], strict=True)
    return "".join(",".join(map(str, (*pair, *more))) + "\n" for pair in pairs)


@pytest.mark.parametrize("layout", ["column", "blocks", "names"])
def test_a_lab_files_stress_times_are_read_and_exported(layout, tmp_path, fetrig_cli):
    head, folder = "# W: 10 um\n# L: 1 um\n# vd: 50 mV\n# polarity: n\n", tmp_path / "lab"
    folder.mkdir()
    sweeps = {s.at["stress_time"]: s for s in cycles(times=(6.0, 60.0, 600.0))}
    if layout == "column":
        rows = "".join(rows_of(s, t / 60) for t, s in sweeps.items())
        files = {"all.csv": f"{head}Vg,Id,Stress Time (min)\n{rows}"}
    elif layout == "blocks":
        blocks = (f"{head}# Stress time = {t} s\nVg,Id\n{rows_of(s)}\n" for t, s in sweeps.items())
        files = {"all.csv": "".join(blocks)}
    else:
        files = {f"after_{t:g}s.csv": f"{head}Vg,Id\n{rows_of(s)}" for t, s in sweeps.items()}
        files["fetrig.toml"] = 'pattern = "after_{stress_time:s}s"'
    for name, text in files.items():
        (folder / name).write_text(text)
    exported = fetrig_cli("export", folder, "--to", tmp_path / "out")
    assert exported.exit_code == 0, exported.output
    for path in (folder, tmp_path / "out"):
        results = json.loads(fetrig_cli("extract", path, "--json").stdout)
        (found,) = (r for r in results if r["name"] == "stress_exponent")
        assert found["value"] == approx(0.2, rel=0.06) and not found["warnings"]
