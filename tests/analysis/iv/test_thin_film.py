"""Thin-film, organic, ambipolar and dead transistors, written from the textbook."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.extraction import extract
from fetrig.app.arranging import overview_names
from fetrig.data.device import Device
from fetrig.data.sweep import Flag, Sweep
from tests.analysis.transistors import Transistor, noisy, refusal, results_of, warned

VG = np.linspace(-20, 60, 161)
W, L, COX = 1e-3, 5e-5, 1e-4
THRESHOLDS = ("vth_lin", "vth_cc", "vth_dgm", "vth_y", "vth_sat", "v_dirac")


def made(ids, vd, *, vg=VG, polarity="n", kind=None, noise=1e-3, floor=1e-12, seed=0, **columns):
    sign = -1 if polarity == "p" else 1
    columns = {"vg": vg, "id": noisy(ids + 0 * vg, noise, floor, seed), **columns}
    columns = {name: sign * values for name, values in columns.items()}
    device = Device(None, polarity, W, L, COX, kind=kind)
    return Sweep(1, "transfer", device, {"vd": sign * vd}, columns, np.zeros(len(vg), np.int64))


def drive(vg, vth, tail=0.7):
    return tail * np.logaddexp(0, (vg - vth) / tail)


def film(vd, vth=5.0, mobility=5e-5, power=2.0, vg=VG):
    ends = drive(vg, vth) ** power - drive(vg, vth + vd) ** power
    return mobility * COX * W / L * ends / power


def graphene(dirac, holes=1.0):
    sheet = 1e-5 * np.hypot(4, (VG - dirac) * np.where(dirac > VG, holes, 1))
    return 0.01 / (500 + 1 / sheet)


@pytest.mark.parametrize(
    ("vd", "vth", "polarity", "noise", "step"),
    [(60, 5, "p", 1e-3, 1), (80, -8, "n", 1e-2, 1), (40, 12, "n", 1e-3, 1), (60, 5, "p", 1e-3, 8)],
)
def test_the_square_law_comes_back(vd, vth, polarity, noise, step):
    vg = VG[::step]
    found = results_of(made(film(vd, vth, vg=vg), vd, vg=vg, polarity=polarity, noise=noise))
    assert found["vth_sat"].value == approx(vth if polarity == "n" else -vth, abs=0.5)
    assert found["mu_sat"].value == approx(5e-5, rel=0.04)
    assert found["vth_sat"].warnings == found["mu_sat"].warnings == ()
    assert {"vth_sat", "mu_sat"} <= set(overview_names(list(found.values())))


@pytest.mark.parametrize("ids", [film(60, power=2.6), film(60) / (1 + drive(VG, 5) / 40)])
def test_a_bent_root_is_warned_of_and_a_window_moves_the_line(ids):
    found = results_of(made(ids, 60))
    assert warned(found["vth_sat"], "not straight") and warned(found["mu_sat"], "not straight")
    low, high = (results_of(made(ids, 60), windows={"mu_sat": w}) for w in ((15, 25), (50, 60)))
    assert abs(low["mu_sat"].value / high["mu_sat"].value - 1) > 0.3
    assert low["vth_sat"].window == approx((15, 25))


def test_the_on_off_ratio_is_a_bound_only_in_the_noise():
    leaky = film(60) + 1e-9
    leaky[120] = 0  # one dead reading
    found = results_of(made(leaky, 60))["on_off"]
    assert found.value == approx(leaky[-1] / 1e-9, rel=0.01) and not found.warnings
    sweep = made(film(60), 60)
    unsigned = replace(sweep, columns={"vg": VG, "id": np.abs(sweep.columns["id"])})
    for each, floor in ((sweep, 1e-12), (unsigned, 1e-12), (made(film(60) - 3e-11, 60), 3e-11)):
        found = results_of(each)["on_off"]
        assert found.bound == "lower" and 0.1 < found.value * floor / film(60)[-1] < 2


def test_a_leak_that_takes_an_unsigned_current_through_zero_does_not_inflate_the_ratio():
    found = results_of(made(np.abs(film(60) + 1e-9 * (VG + 10.001)), 60))["on_off"]
    assert found.bound == "lower" and found.value < film(60)[-1] / 1e-9


def test_an_ambipolar_channel_takes_either_sign_of_vd_and_any_mobility():
    sweep = made(graphene(12.3), 0.01)
    found = results_of(replace(sweep, device=replace(sweep.device, polarity="p", W=1e-7)))
    assert found["v_dirac"].value == approx(12.3, abs=0.1) and found["mu_fe"].value > 1
    assert found["v_dirac"].warnings == found["mu_fe"].warnings == ()


@pytest.mark.parametrize(
    ("ids", "vd", "vth", "words"),
    [
        (film(0.1, power=2.7), 0.1, 60 - 55 / 1.7, "rises to the end"),
        (film(5, power=2.7), 5, 60 - 52.5 / 1.7 - 2.5, "rises to the end"),
        (film(0.1, vth=-45), 0.1, -45, "never turns off"),
    ],
)
def test_a_curve_with_no_peak_of_gm_gets_a_warned_tangent(ids, vd, vth, words):
    found = results_of(made(ids, vd, noise=1e-4))["vth_lin"]
    assert found.value == approx(vth, abs=0.5) and warned(found, words)


@pytest.mark.parametrize(
    ("dirac", "holes", "polarity", "noise"),
    [(12.3, 1, "n", 1e-3), (30.1, 1.3, "p", 1e-2), (-15.2, 1, "n", 1e-3), (54, 1, "n", 1e-3)],
)
def test_graphene_has_a_dirac_point_and_no_threshold(dirac, holes, polarity, noise):
    found = results_of(made(graphene(dirac, holes), 0.01, polarity=polarity, noise=noise))
    assert found["v_dirac"].value == approx(dirac if polarity == "n" else -dirac, abs=0.4)
    assert [name for name in THRESHOLDS if name in found and found[name].value] == ["v_dirac"]
    assert "ambipolar" in refusal(found["vth_lin"])
    assert overview_names(list(found.values()))[0] == "v_dirac"


def test_an_ambipolar_semiconductor_has_a_warned_threshold_and_a_gate_leak_is_no_branch():
    holes = film(0.1, vth=0, vg=-VG)
    found = results_of(made(film(0.1, vth=30) + holes, 0.1))
    assert found["v_dirac"].value == approx(15, abs=1) and warned(found["v_dirac"], "noise")
    assert found["vth_lin"].value == approx(30, abs=1) and warned(found["vth_lin"], "ambipolar")
    assert "v_dirac" not in results_of(made(film(0.1, vth=30) + holes, 0.1, ig=-2 * holes))


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        (made(0, 0.1), "open"),
        (made(0, 0.1, floor=0), "open"),
        (made(0, 40, floor=1e-9), "open"),
        (made(2e-11 + 5e-13 * VG, 0.1), "open"),
        (made(1e-2, 0.1), "shorted"),
        (made(5e-5 * (1 + 3e-4 * VG), 0.1, noise=1e-5), "does not change"),
        (made(5e-5, 0.1, ig=1e-4 * VG), "does not change"),
        (made(-1e-9 * (VG - 20), 0.1), "gate's leak"),
        (made(-1e-9 * drive(VG, 5), 0.1, ig=2e-9 * drive(VG, 5)), "gate's leak"),
        (replace(made(1e-2, 0.1), flags=np.full(len(VG), int(Flag.COMPLIANCE))), "shorted"),
        (made(0, 0.1, kind="junctionless"), "open"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_dead_device_is_called_dead_and_gives_only_its_currents(sweep, words):
    found = results_of(sweep)
    assert {name for name, result in found.items() if result.value is not None} <= {"ion", "ioff"}
    assert words in refusal(found["vth_lin"]) and found["vth_lin"].warning_codes[0] == "dead"
    assert "dead" in found["ion"].warning_codes


def test_a_weak_device_and_a_sweep_cut_short_are_not_dead():
    weak = made(film(0.1, mobility=5e-9), 0.1, floor=1e-14)
    for sweep in (weak, replace(made(0, 0.1), complete=False)):
        assert not any("dead" in result.warning_codes for result in extract([sweep]))


def test_a_thin_film_may_be_slower_than_silicon():
    plain, said = (results_of(made(film(0.1), 0.1, kind=k))["mu0"] for k in (None, "thin-film"))
    assert warned(plain, "--kind thin-film") and not warned(said, "silicon")


def test_silicon_gets_no_refusals_of_these_methods():
    device = Transistor()
    sweeps = [device.transfer(vd=vd) for vd in (0.0, 0.05, 0.3, 1.8)]
    sweeps += [replace(sweep, device=Device(polarity="n")) for sweep in sweeps]
    ours = [r for r in extract(sweeps) if r.name in ("vth_sat", "mu_sat", "on_off", "v_dirac")]
    assert all(result.value is not None for result in ours)
    assert {result.name for result in ours if result.at["vd"] == 0.05} == {"on_off"}


@pytest.mark.parametrize(
    ("scale", "tail", "power"), [(1, 0.03, 1), (0.1, 0.08, 1), (0.1, 0.03, 1.7)]
)
def test_a_mobility_that_rises_twice_is_not_a_junctionless_film(scale, tail, power):
    vg = scale * np.linspace(-10, 25, 351)
    second = drive(vg, 9 * scale, 1.5 * scale) ** power / scale ** (power - 1)
    ids = 1e-7 * (drive(vg, 0, tail) + 2 * second)
    assert "vfb_dgm" not in results_of(made(ids, 0.05, vg=vg, noise=1e-5, floor=1e-14))


def test_the_reference_files_are_met(reference_data, fetrig_cli):
    def values(path, *options):
        found = json.loads(fetrig_cli("extract", "--json", reference_data / path, *options).stdout)
        return {result["name"]: result["value"] for result in reversed(found)}

    with (reference_data / "known-more/truth.tsv").open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t")
        truths = [row for row in rows if row["files"] in ("organic.csv", "graphene.csv")]
    assert truths
    for row in truths:
        value, tolerance = float(row["value"]), row["tolerance"]
        margin = value * float(tolerance[:-1]) / 100 if "%" in tolerance else float(tolerance)
        assert values(f"known-more/{row['files']}")[row["name"]] == approx(value, abs=margin)
    for name, vth, margin in (
        ("tft_rising_gm", 7.007, 0.5),
        ("tft_called_junctionless", 4.092, 0.5),
        ("normally_on", -23.5, 1.5),
        ("gate_leaks_to_source", None, None),
    ):
        found = values(f"awkward/{name}.csv", "--polarity=n")
        assert found["on_off"] > 1 and "vfb_dgm" not in found and "v_dirac" not in found
        assert vth is None or found["vth_lin"] == approx(vth, abs=margin)
    found = values("awkward/dead_device_with_leak.csv", "--polarity=n")
    assert found["vth_lin"] is found["vth_y"] is found["mu_fe"] is None
    found = values("awkward/ofet_saturation.csv", "--cox=10 nF/cm2")
    assert (found["vth_sat"], found["mu_sat"]) == (approx(-5, abs=0.5), approx(5e-6, rel=0.04))
    assert values("awkward/easyexpert_saved_twice.csv")["vth_sat"] == approx(-8, abs=1)
