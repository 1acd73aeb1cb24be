"""Each publication's recipe, through drivers, simulators and extraction."""

import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import fetrig
from fetrig.data.runfile import read_run
from tests.rehearsal import recipe

EXAMPLES = Path(__file__).parents[1] / "examples"


class Found:
    def __init__(self, results):
        self.results = results

    def all(self, name, device=None, **at):
        return [
            result
            for result in self.results
            if result["name"] == name
            and device in (None, result["device"]["name"])
            and all(result["at"].get(k) == pytest.approx(v, rel=0.01) for k, v in at.items())
        ]

    def one(self, name, device=None, **at):
        (result,) = self.all(name, device, **at)
        return result

    def value(self, name, device=None, **at):
        return self.one(name, device, **at)["value"]

    def mobility(self, name, ns, **at):
        curve = self.one(name, **at)["curve"]
        return np.interp(ns, curve["ns"], curve["mu_eff"])


@pytest.fixture
def measured(tmp_path, fetrig_cli):
    def run(path, source, *options, extract=()):
        out = tmp_path / f"{len(list(tmp_path.iterdir()))}.fetrig"
        done = fetrig_cli("run", path, "--sim", source, "--out", out, *options)
        assert done.exit_code == 0, done.stderr
        found = Found(json.loads(fetrig_cli("extract", out, "--json", *extract).stdout))
        found.path = out
        return found

    return run


@pytest.fixture
def draw_figures(tmp_path, fetrig_cli, monkeypatch):
    """Runs the commands in an example's comments on a run of it. No panel may be empty."""

    def draw(example, run):
        monkeypatch.chdir(tmp_path)
        text = (EXAMPLES / example).read_text(encoding="utf-8")
        lines = re.findall(r"(?m)^# +fetrig plot \S+ (.*)", text)
        assert lines
        for words in map(shlex.split, lines):
            done = fetrig_cli("plot", run, *words, "--dpi", 50)
            assert done.exit_code == 0 and "is empty" not in done.stderr, (words, done.stderr)
            assert Path(words[-1]).stat().st_size > 1000

    return draw


@pytest.mark.slow
@pytest.mark.parametrize("name", ["karsenty-chelly", "thomas", "four-probe", "wafer", "stress"])
def test_an_examples_comments_draw_its_figures(name, tmp_path, fetrig_cli, draw_figures):
    example, run = EXAMPLES / f"{name}.toml", tmp_path / "run.fetrig"
    words = re.search(r"fetrig run \S+ (.*) --out", example.read_text(encoding="utf-8"))[1]
    assert fetrig_cli("run", example, *shlex.split(words), "--out", run).exit_code == 0
    draw_figures(example.name, run)


def test_karsenty_and_chellys_threshold_mobility_and_series_resistance(measured):
    utb = measured(EXAMPLES / "karsenty-chelly.toml", "utb")
    for kelvin, vth, mu0 in ((300, -0.65, 0.121), (77, 0.26, 0.2)):
        assert utb.value("vth_y", "L8", T=kelvin, vd=0.05) == pytest.approx(vth, abs=0.08)
        assert utb.value("mu0", "L8", T=kelvin, vd=0.05) == pytest.approx(mu0, rel=0.06)
        assert not utb.one("mu0", "L8", T=kelvin, vd=0.05)["warnings"]
    for kelvin, rsd, theta0 in ((300, 103, 0.0215), (77, 46, -0.019)):
        assert utb.value("rsd_theta", T=kelvin) == pytest.approx(rsd, rel=0.03)
        assert utb.value("theta0", T=kelvin) == pytest.approx(theta0, abs=0.002)
    recessed = measured(EXAMPLES / "karsenty-chelly.toml", "grc")
    assert "series resistance" in " ".join(recessed.one("mu0", "L8", T=300)["warnings"])


def test_thomass_mobility_falls_with_drain_bias_and_the_corrections_cancel(measured):
    found = measured(EXAMPLES / "thomas.toml", "finfet", extract=["--corrections"])
    frames = fetrig.load(found.path)
    for kelvin in (300, 4):
        near_threshold = found.value("vth_lin", T=kelvin, vd=0.005) + 0.2
        conductances = [
            np.interp(near_threshold, frame["vg"], (frame["id"] + frame["ig"] / 2) / frame["vd"])
            for frame in frames
            if frame.attrs["kind"] == "transfer" and abs(frame.attrs["at"]["T"] - kelvin) < 1
        ]
        assert np.all(np.diff(conductances) < 0) and conductances[-1] < 0.85 * conductances[0]
        plain, diffusion, both = (
            found.mobility(name, 1e16, T=kelvin)
            for name in ("mu_eff", "mu_eff_diffusion", "mu_eff_corrected")
        )
        assert diffusion < 0.995 * plain and both == pytest.approx(plain, rel=1e-6)
    assert found.mobility("mu_eff", 3e16, T=4) > 2 * found.mobility("mu_eff", 3e16, T=300)


@pytest.mark.slow
def test_jeons_peaks_doping_mobility_components_and_trap_density(measured, draw_figures):
    found = measured(EXAMPLES / "jeon.toml", "junctionless")
    draw_figures("jeon.toml", found.path)
    assert found.value("vth_dgm", T=300) == pytest.approx(-0.65, abs=0.08)
    assert found.value("vfb_dgm", T=300) == pytest.approx(0.56 - 0.06, abs=0.08)
    assert found.value("dvfb_dt") == pytest.approx(-0.56e-3, rel=0.15)
    assert found.value("nd_maserjian", T=300) == pytest.approx(1e25, rel=0.1)
    assert found.value("mu_phonon") == pytest.approx(0.026, rel=0.1)
    assert found.value("mu_neutral") == pytest.approx(0.0285, rel=0.1)
    assert [result["value"] for result in found.all("nt")] == pytest.approx([1e24] * 5, rel=0.35)


@pytest.mark.slow
def test_the_dual_metal_trends(measured, draw_figures):
    found = measured(EXAMPLES / "dual-metal.toml", "dual-metal")
    draw_figures("dual-metal.toml", found.path)
    vth, swing = ([r["value"] for r in found.all(name, vd=0.05)] for name in ("vth_cc", "ss"))
    dibl = [result["value"] for result in found.all("dibl")]
    assert vth == sorted(vth) and vth[-1] - vth[-2] < 0.01 < 0.1 < vth[-1] - vth[0]
    assert swing == sorted(swing, reverse=True) and dibl == sorted(dibl, reverse=True)
    for change in ("eot=3nm", "tsi=14nm", "trsd=100nm"):
        thicker = measured(EXAMPLES / "dual-metal.toml", "dual-metal", "--set", change)
        assert thicker.value("vth_cc", "L40", vd=0.05) < vth[0] - 0.001


@pytest.mark.slow
@pytest.mark.parametrize("analyzer", ["keithley-4200", "hp-4156b"])
def test_the_reference_cool_down_gives_back_the_device(measured, reference_data, analyzer):
    found = measured(
        reference_data.parent / "recipes" / "cooldown.toml", "inversion", "--analyzer", analyzer
    )
    assert [result["value"] for result in found.all("eot")] == pytest.approx([1.2e-9] * 6, rel=0.03)
    assert [result["value"] for result in found.all("nt")] == pytest.approx([1e24] * 6, rel=0.35)
    assert found.value("dvth_dt") == pytest.approx(-0.67e-3, abs=0.15e-3)
    mobilities = [
        found.mobility("mu_eff", 5e16, T=kelvin) for kelvin in (300, 250, 200, 150, 100, 77)
    ]
    assert mobilities == sorted(mobilities) and 0.015 < mobilities[0] < 0.026


def test_the_notebook_example_is_short_and_runs(tmp_path, monkeypatch, capsys):
    text = (EXAMPLES / "notebook.py").read_text(encoding="utf-8")
    assert sum(line[:1] not in ("", "#", '"') for line in text.splitlines()) <= 12
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "notebook.py"))
    vth = [float(line.split()[2]) for line in capsys.readouterr().out.splitlines()]
    assert len(vth) == 9 and vth[6] - vth[0] > 0.1


def test_a_users_own_pymeasure_thermometer_serves_on_the_bench(serve, fetrig_cli):
    served = serve("--speed", 500)
    simulated = tomlkit.loads(served.bench.read_text())
    own = tomlkit.loads((EXAMPLES / "own-thermometer" / "bench.toml").read_text())
    own["simulation"] = simulated["simulation"]
    own["instruments"]["analyzer"]["resource"] = simulated["instruments"]["analyzer"]["resource"]
    own["instruments"]["thermometer"].update(
        model=f"{EXAMPLES / 'own-thermometer' / 'thermometer.py'}:Monitor224",
        resource=simulated["instruments"]["cryostat"]["resource"],
        visa_library="@py",
    )
    served.bench.write_text(tomlkit.dumps(own))
    assert served.run(recipe(temperature={"points": [290], "mode": "monitor"})).wait() == 0
    run = read_run(served.path)
    assert run.sweeps[0].at["T"] == pytest.approx(290, abs=0.2)
    assert "LSCI" in run.facts["instruments"]["thermometer"]["identity"]
