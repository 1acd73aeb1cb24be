from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.analysis.transistors import Transistor, results_of

STEP = 1e-6


def true_gain(device, vg, vd):
    gm = device.current(vg + STEP, vd) - device.current(vg - STEP, vd)
    return gm / (device.current(vg, vd + STEP) - device.current(vg, vd - STEP))


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_gm_over_id_and_the_gain_between_two_drain_biases(polarity):
    device = Transistor(polarity=polarity, dibl=0.02, early=0.05)
    vg = np.arange(-0.3, 1.5, 0.025)
    found = results_of(*(device.transfer(vg, vd, id=n) for n, vd in enumerate((0.6, 1.2))))
    curve = found["gm_over_id"].curve
    gate = device.sign * curve["vg"]
    true = np.log(device.current(gate + STEP, 0.6) / device.current(gate - STEP, 0.6)) / (2 * STEP)
    assert list(curve)[:2] == ["id_norm", "gm_over_id"]
    assert curve["id_norm"] == approx(curve["id"] / 10)
    assert curve["gm_over_id"][2:] == approx(true[2:], rel=0.03)
    gain = found["gain"]
    gate = device.sign * gain.curve["vg"]
    assert not gain.warnings and 0.9 < gate.max() < 1.3
    assert gain.curve["gain"][2:] == approx(true_gain(device, gate[2:], 0.9), rel=0.1)


def test_a_gain_from_a_curve_in_the_linear_region_is_warned_of():
    device = Transistor(dibl=0.02)
    found = results_of(device.transfer(vd=0.05), device.transfer(vd=1.0, id=2))
    assert found["gain"].warning_codes == ("approximation",)


def test_the_gain_of_a_family_of_output_curves():
    device = Transistor(early=0.1)
    levels = np.arange(0.7, 1.21, 0.1)
    gain = results_of(*(replace(device.output(vg), id=n) for n, vg in enumerate(levels)))["gain"]
    assert gain.curve["vg"] == approx(levels[1:-1])
    assert gain.curve["gain"] == approx(true_gain(device, levels[1:-1], 1.8), rel=0.05)
