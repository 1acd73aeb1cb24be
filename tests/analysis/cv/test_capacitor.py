"""MOS capacitors written from the textbook: the oxide, the substrate and the interface traps."""

import csv
import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.extraction import Options, extract
from fetrig.app import views
from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from fetrig.data.sweep import Sweep

AREA, THERMAL = 4e-8, BOLTZMANN * 300 / Q
BAND = np.geomspace(100, 1e6, 41)


@dataclass(frozen=True)
class Capacitor:
    doping: float = 3e22
    eot: float = 20e-9
    vfb: float = -0.85
    side: int = 1
    dit: float = 0.0
    """It stretches the C-V curve too."""
    resistance: float = 0.0
    leak: float = 0.0
    noise: float = 3e-4
    device: Device = Device(kind="capacitor", area=AREA)  # noqa: RUF009

    @property
    def cox(self):
        return EPS_OX / self.eot

    def cv(self, accumulation=5.0, inversion=5.0, step=0.05, f=1e6, slow=False):
        u = np.linspace(-22, 55, 7700) + 1e-3  # the band bending over kT/q
        flat, minority = np.sqrt(EPS_SI * Q * self.doping / THERMAL), (1e16 / self.doping) ** 2
        majority = np.exp(-u) + u - 1
        charge = (
            np.sign(u) * flat * THERMAL * np.sqrt(2 * (majority + minority * (np.expm1(u) - u)))
        )
        gate = THERMAL * u + (charge + Q * self.dit * THERMAL * u) / self.cox
        layer = flat * np.abs(np.expm1(-u)) / np.sqrt(2 * majority)
        layer = np.gradient(charge, THERMAL * u) if slow else layer
        drive = np.arange(-accumulation, inversion, step)
        layer = np.exp(np.interp(drive, gate, np.log(layer)))
        return self._sweep({"vg": self.vfb + self.side * drive}, {"f": f}, layer)

    def cf(self, peak=1e4, vg=-0.5, f=BAND, depletion=6e-4):
        x = 1.98 * f / peak
        traps = Q * self.dit * (np.arctan(x) / x - 0.5j * np.log1p(x**2) / x)
        return replace(self._sweep({"f": f}, {"vg": vg}, depletion + traps), swept="f")

    def _sweep(self, swept, at, layer):
        omega = 2 * np.pi * {**swept, **at}["f"]
        y = 1j * omega * AREA / (1 / self.cox + 1 / layer) + self.leak
        y = y / (1 + y * self.resistance)
        c, g = np.random.default_rng(3).normal(1, [[self.noise], [5 * self.noise]], (2, len(y)))
        columns = {**swept, "cgg": c * y.imag / omega, "g": g * y.real}
        return Sweep(1, "cv", self.device, {**at, "T": 300.0}, columns, np.zeros(len(y), np.int64))


def results_of(*sweeps, **options):
    results = extract([replace(s, id=n) for n, s in enumerate(sweeps, 1)], Options(**options))
    assert not [r.warnings for r in results if "method_failed" in r.warning_codes]
    return results


def named(*sweeps, **options):
    return {result.name: result for result in results_of(*sweeps, **options)}


def with_cox(capacitor):
    return replace(capacitor, device=replace(capacitor.device, cox=capacitor.cox))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("doping", "eot", "noise", "sweep"),
    [
        (3e22, 20e-9, 2e-3, {}),
        (1e21, 10e-9, 3e-4, {"accumulation": 3}),
        (1e21, 100e-9, 1e-3, {"accumulation": 10, "step": 0.1}),
        (5e23, 3e-9, 1e-3, {"accumulation": 2, "inversion": 2.5, "step": 0.02}),
        (2e23, 50e-9, 1e-3, {"accumulation": 12, "inversion": 12, "step": 0.1}),
    ],
)
def test_the_oxide_and_the_substrate_come_back(doping, eot, noise, sweep, side):
    capacitor = Capacitor(doping, eot, 0.3 - side, side, noise=noise)
    found = named(capacitor.cv(**sweep))
    assert found["cox"].value == approx(capacitor.cox, rel=0.01)
    assert found["n_sub"].value == approx(doping, rel=0.06)
    assert found["vfb_cv"].value == approx(capacitor.vfb, abs=0.05)
    assert found["substrate_type"].value == side
    assert np.nanmedian(found["doping_vs_depth"].curve["doping"]) == approx(doping, rel=0.1)
    # Over a thick oxide and a high doping, C hardly changes about flat band.
    assert [name for name, r in found.items() if r.warnings] == ["vfb_cv"] * (doping == 2e23)
    assert len(found) == 6  # and none of a transistor's


def test_a_stated_polarity_changes_nothing_and_a_slow_curve_is_read_too():
    device = Device(polarity="p", area=AREA)
    for side in (1, -1):
        found = named(Capacitor(side=side, device=device).cv(slow=True))
        assert found["substrate_type"].value == side
        assert found["vfb_cv"].value == approx(-0.85, abs=0.02)
        assert found["n_sub"].value == approx(3e22, rel=0.06)


def test_a_bulk_transistors_whole_gate_gives_its_substrate():
    device = Device(polarity="p", W=200e-6, L=200e-6)
    found = named(Capacitor(side=-1, device=device).cv(slow=True))
    assert found["n_sub"].value == approx(3e22, rel=0.06) and found["n_sub"].warnings
    assert found["vfb_cv"].value == approx(-0.85, abs=0.03)


@pytest.mark.parametrize(
    ("flaw", "sweep", "names", "code"),
    [
        ({"resistance": 600}, {}, ("cox", "n_sub", "vfb_cv"), "series_resistance"),
        ({"resistance": 100, "leak": 1e-4}, {}, ("n_sub", "vfb_cv"), "gate_leak"),
        ({"dit": 2e15}, {}, ("n_sub", "vfb_cv"), "implausible"),
        ({}, {"accumulation": 0.2}, ("cox", "vfb_cv"), "bound"),
        ({}, {"inversion": 0.25, "step": 0.02}, ("n_sub",), "short_range"),
        ({"device": Device(kind="capacitor")}, {}, ("cox", "n_sub"), "missing_fact"),
    ],
)
def test_what_spoils_a_curve_is_named(flaw, sweep, names, code):
    found = named(Capacitor(**flaw).cv(**sweep))
    assert all(code in found[name].warning_codes for name in names)


def test_the_devices_own_traps_warn_where_no_plateau_can():
    capacitor = Capacitor(dit=2e15)
    short = capacitor.cv(inversion=1.3, step=0.02)
    assert not named(short)["n_sub"].warnings
    found = named(short, capacitor.cf())["n_sub"]
    assert found.value == approx(1.13 * 3e22, rel=0.04)
    assert found.warning_codes == ("approximation",) and "12% high" in found.warnings[0]


def test_traps_that_could_move_flat_band_are_named():
    for dit, codes in ((2e15, ()), (1e16, ("approximation",))):
        found = named(Capacitor().cv(), Capacitor(dit=dit).cf())
        assert (found["vfb_cv"].warning_codes, found["n_sub"].warnings) == (codes, ())


@pytest.mark.parametrize(("dit", "peak"), [(2e15, 1e4), (2e14, 500), (1e16, 2.5e5)])
def test_the_trap_density_comes_back_with_cox_from_the_devices_own_curve(dit, peak):
    found = named(Capacitor().cv(), Capacitor(dit=dit, noise=2e-3).cf(peak))["dit_conductance"]
    assert found.value == approx(dit, rel=0.04) and not found.warnings
    assert found.at["vg"] == -0.5


@pytest.mark.parametrize(
    ("flaw", "peak", "given", "code"),
    [
        ({}, 30, False, "short_range"),
        ({}, 2e6, False, "short_range"),
        ({"resistance": 1000}, 5e4, True, "series_resistance"),
        ({"resistance": 2e4, "dit": 0}, 3e4, False, "series_resistance"),
        ({"leak": 5e-9}, 5e3, True, "gate_leak"),
    ],
)
def test_a_peak_that_is_missing_or_spoiled_says_why(flaw, peak, given, code):
    found = named(with_cox(Capacitor(**{"dit": 2e15, **flaw})).cf(peak))["dit_conductance"]
    assert (found.value is not None, found.warning_codes) == (given, (code,))


def test_noise_at_low_frequency_is_not_taken_for_the_peak():
    clean = with_cox(Capacitor(dit=2e15)).cf(2e5)
    for seed in range(12):
        stray = np.random.default_rng(seed).normal(3e-9, 1.5e-9, len(BAND))
        noisy = replace(clean, columns={**clean.columns, "g": clean.columns["g"] + stray})
        found = named(noisy)["dit_conductance"]
        assert found.value == approx(2e15, rel=0.02) and not found.warnings


def test_curves_at_several_frequencies_give_the_traps_at_each_bias():
    capacitor, sweeps = with_cox(Capacitor(dit=2e15)), []
    plain = Capacitor(noise=0).cv(accumulation=3, inversion=2)
    vg, layer = plain.columns["vg"], 1 / (AREA / plain.columns["cgg"] - 1 / capacitor.cox)
    band, peaks = np.geomspace(1e3, 1e6, 10), 1e9 * np.exp(-(vg + 0.85) / 0.035).clip(1e-12, 1e3)
    rows = [capacitor.cf(p, f=band, depletion=c).columns for p, c in zip(peaks, layer, strict=True)]
    for place, f in enumerate(band):
        columns = {name: np.array([row[name][place] for row in rows]) for name in ("cgg", "g")}
        sweeps.append(replace(plain, columns={"vg": vg, **columns}, at={"f": f, "T": 300.0}))
    found = [r for r in results_of(*sweeps) if r.name == "dit_conductance"]
    assert len({r.at["vg"] for r in found}) == len(found) >= 3
    assert [r.value for r in found] == approx([2e15] * len(found), rel=0.04)


def test_each_view_draws_its_own_sweeps():
    sweeps = [Capacitor().cv(), replace(Capacitor(dit=2e15).cf(), id=2)]
    results = extract(sweeps)
    names = ["cv", "inverse-c2", "doping", "c-f", "g-f", "gp"]
    assert views.available(sweeps, results) == names
    assert not any("not drawn" in views.build(name, sweeps, results).caption for name in names)


def test_a_lab_file_needs_only_its_kind_and_area(tmp_path, fetrig_cli):
    vg, c, _ = Capacitor(side=-1).cv().columns.values()
    rows = "".join(f"{v:.3f}\t{1e12 * each:.4f}\n" for v, each in zip(vg, c, strict=True))
    (path := tmp_path / "cv.txt").write_text(f"Area (cm2): 4e-4\nBias (V)\tCp (pF)\n{rows}")
    for options, scale in (((), 1), (("--area", "0.08 mm2"), 4)):
        done = fetrig_cli("extract", "--json", path, *options)
        found = {r["name"]: r for r in json.loads(done.stdout)}["n_sub"]
        assert found["value"] == approx(3e22 / scale, rel=0.06) and not found["warnings"]
    assert "give a unit" in fetrig_cli("extract", path, "--area", "40000").output


def test_the_reference_files_and_their_exports_are_met(reference_data, fetrig_cli, tmp_path):
    folder = reference_data / "known-more"
    with (folder / "truth.tsv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for number, name in enumerate(("capacitor/cv.csv", "capacitor/cf.csv", "stress.csv")):
        assert fetrig_cli("export", folder / name, "--to", tmp_path / str(number)).exit_code == 0
        truths = [row for row in rows if row["files"] == name]
        assert truths
        for path in (folder / name, tmp_path / str(number)):
            results = json.loads(fetrig_cli("extract", "--json", path).stdout)
            for row in truths:
                own = [r for r in results if r["name"] == row["name"]]
                (found,) = (r for r in own if row["at"] in ("", f"vg={r['at'].get('vg')}"))
                value, margin = float(row["value"]), row["tolerance"]
                margin = value * float(margin[:-1]) / 100 if "%" in margin else float(margin)
                assert found["value"] == approx(value, abs=margin) and not found["warnings"]
