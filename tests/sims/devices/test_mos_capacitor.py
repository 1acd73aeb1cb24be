import math

import numpy as np
import pytest

from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.presets import build_preset

AREA, COX = 4e-8, EPS_OX / 20e-9


def measured(vg, hertz=1e6, kelvin=300.0, device=None, **changes):
    """C and G."""
    model = build_preset("capacitor", device or Device(), changes)
    y = model.admittance(Terminals(vg, 0.0, 0.0, 0.0), kelvin, hertz).body
    return y.imag / (2 * math.pi * hertz), y.real


def close(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


def rows(path):
    lines = path.read_text().splitlines()
    return np.loadtxt([line for line in lines if line[0] in "-0123456789"], delimiter=",")


def test_by_default_it_is_the_reference_capacitor(reference_data):
    folder = reference_data / "known-more" / "capacitor"
    for vg, hertz, farads in rows(folder / "cv.csv")[::5]:  # whose curve has no traps
        assert measured(vg, hertz, dit=0)[0] == close(farads, 0.002)
    for hertz, vg, farads, siemens in rows(folder / "cf.csv")[::3]:
        assert measured(vg, hertz) == (close(farads, 0.002), close(siemens, 0.02))


@pytest.mark.parametrize("n_sub", [1e21, 1e24])
def test_at_flat_band_the_silicon_is_a_debye_length_thick(n_sub):
    debye = math.sqrt(EPS_SI * BOLTZMANN * 300 / (Q * Q * n_sub))
    expected = AREA / (1 / COX + debye / EPS_SI)
    assert measured(0.3, vfb=0.3, n_sub=n_sub, dit=0)[0] == close(expected, 1e-4)


def test_it_follows_the_recipes_area_and_polarity():
    mirrored = measured(0.5, device=Device(polarity="p", area=2 * AREA))
    assert mirrored == close([2 * each for each in measured(-0.5)], 1e-9)


def test_the_traps_charge_stretches_the_curve_out_on_both_sides_of_flat_band():
    for vg, sign in ((-1.2, -1), (-0.2, 1)):
        assert sign * (measured(vg, stretch_out=1)[0] - measured(vg)[0]) > 1e-14


def test_series_resistance_and_leakage():
    farads = measured(-8)[0]
    loss = 2 * math.pi * 1e6 * 1e3 * farads
    assert measured(-8, r_series="1 kohm")[0] == close(farads / (1 + loss**2), 1e-3)
    assert measured(-8, 100, g_leak="10 nS")[1] == close(1e-8, 1e-3)
    leaky = build_preset("capacitor", Device(), {"g_leak": 1e-6})
    assert leaky.currents(Terminals(2.0, 0.0, 0.0, 0.0), 300.0) == (2e-6, 0, 0, -2e-6)


def test_the_inversion_layer_follows_the_signal_only_when_hot():
    assert measured(4, 100, 300.0)[0] < 0.25 * COX * AREA < measured(4, 100, 500.0)[0] / 3.5


@pytest.mark.parametrize("kelvin", [1.0, 77.0, 600.0])
@pytest.mark.parametrize("changes", [{}, {"n_sub": 1e19, "eot": 3e-10}, {"n_sub": 1e26}], ids=str)
def test_it_is_passive_and_finite_at_any_bias(kelvin, changes):
    oxide = AREA * EPS_OX / changes.get("eot", 20e-9)
    for vg in (-40, -0.85, -0.8499, 0, 40):
        farads, siemens = measured(vg, 20, kelvin, **changes)
        assert 0 < farads <= oxide and 0 <= siemens < 1
