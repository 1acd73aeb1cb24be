"""Loops, currents within the noise, gate leaks, DIBL's pair and the threshold of a trend."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

import fetrig
from fetrig.data.readers.tables.curve_starts import curve_starts
from tests.analysis.transistors import Transistor, results_of, warned

PLAIN = Transistor()


def path_through(*corners, step=0.02):
    """Voltages from corner to corner, each corner once."""
    legs = pairwise(corners)
    parts = [np.linspace(a, b, round(abs(b - a) / step) + 1)[:-1] for a, b in legs]
    return np.concatenate([*parts, corners[-1:]])


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize("vt", [-0.4, 0.6])
@pytest.mark.parametrize("corners", [(0, -2, 2, 0), (0, 2, -2, 0)])
def test_a_loop_from_rest_is_judged_by_its_full_leg(corners, vt, polarity):
    device, vg = Transistor(vt=vt, polarity=polarity), path_through(*corners)
    lag = np.where((np.gradient(vg) < 0) | (vg == corners[1]), 0.03, 0.0)
    columns = {"vg": vg, "id": device.current(vg - lag, 0.05)}
    found = results_of(device.sweep("transfer", columns, {"vd": 0.05}))
    assert found["vth_y"].value == approx(device.sign * (vt + 0.03 * (corners[1] > 0)), abs=3e-3)
    assert found["ion"].value == approx(device.current(2.0, 0.05), rel=0.02)
    assert found["hysteresis"].value == approx(device.sign * 0.03, abs=2e-3)


@pytest.mark.parametrize(
    ("paths", "starts"),
    [
        ([(0, -1, 1, 0)] * 3, [0, 201, 402]),
        ([(0, -1, 1, -1, 1, 0)], [0, 200]),
        ([(-1, 1, -1, 1, -1)], [0, 200]),
        ([(0, -1, 1, 0), (0, -2, 2, 0)], [0, 201]),
        ([(0, -1, 1, -1, 0)], [0]),
        ([(0, 1, -1, 0)], [0]),
    ],
)
def test_each_repeated_loop_is_a_curve(paths, starts):
    axis = np.concatenate([path_through(*corners) for corners in paths])
    assert curve_starts(axis, []) == starts


def test_a_sweep_that_holds_several_loops_says_so():
    found = results_of(PLAIN.transfer(path_through(-0.3, 1.5, -0.3, 1.5, -0.3)))
    assert warned(found["vth_lin"], "several loops")


def test_an_off_current_within_the_noise_is_an_upper_bound():
    for seed in range(20):
        sweep = Transistor(vt=0.7).transfer(np.arange(0, 1.8, 0.05), floor=1e-9, seed=seed)
        ioff = results_of(sweep)["ioff"]
        assert ioff.bound == "upper" and 5e-10 < ioff.value < 7e-9, seed


def test_so_is_that_of_a_real_device_on_a_noisy_bench(reference_data):
    (path,) = (reference_data / "measured" / "sky130").glob("*8392_11_12_IDVG*")
    found = [result for result in fetrig.extract(path) if result.name == "ioff"]
    assert len(found) == 6 and all(r.bound == "upper" and r.value > 2e-9 for r in found)


@pytest.mark.parametrize("kelvin", [300, 77])
@pytest.mark.parametrize("vds", [(0.005, 0.01, 0.02, 0.05, 1.0), (0.005, 0.1, 1.0), (0.04, 1.0)])
def test_dibl_leaves_out_the_saturation_of_weak_inversion(vds, kelvin):
    device = Transistor(dibl=0.005, ideality=1.0, T=kelvin)
    found = results_of(*(device.transfer(vd=vd, id=n) for n, vd in enumerate(vds)))["dibl"]
    assert found.value == approx(0.005, abs=7e-4) and not found.warnings


def test_dibl_from_a_few_millivolts_has_a_warning():
    found = results_of(*(Transistor(dibl=0.005).transfer(vd=vd) for vd in (0.005, 1.0)))["dibl"]
    assert warned(found, "saturating")


def test_a_trend_passes_over_bent_y_functions(reference_data):
    paths = (reference_data / "measured" / "ihp-sg13g2").glob("*nmos~W10u0_L10u0*idvg*")
    (drift,) = [r for r in fetrig.extract(paths) if r.name == "dvth_dt" and r.at["vb"] == 0]
    assert drift.value == approx(-0.79e-3, rel=0.03) and warned(drift, "from vth_lin")
