"""The presets' threshold shift under gate bias."""

import pytest

from fetrig.data.device import Device
from fetrig.sims.devices.aging import Aging
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.presets import TRANSISTORS, build_preset


def test_the_shift_is_a_power_of_the_total_time_however_that_is_cut():
    aging = Aging(0.05, 0.2, 0.0)
    aging.advance(1.6, 300, 10)
    assert aging.volts == pytest.approx(0.05 * 0.01**0.2)
    for _ in range(99):
        aging.advance(1.6, 300, 10)
    assert aging.volts == pytest.approx(0.05)


def test_a_part_recovers_and_comes_back_under_stress():
    aging = Aging(0.05, 0.2, 0.0)
    aging.advance(1.6, 300, 1000)
    aging.advance(0.0, 300, 5)
    assert 0.040 < aging.volts < 0.045
    aging.advance(0.0, 300, 1e6)
    assert aging.volts == pytest.approx(0.03)
    aging.advance(1.6, 300, 1)
    assert aging.volts == pytest.approx(0.05, rel=1e-3)


def test_voltage_and_warmth_speed_it_up():
    def shift(volts, kelvin):
        aging = Aging(0.05, 0.2, 0.1)
        aging.advance(volts, kelvin, 1000)
        return aging.volts

    assert shift(-1.6, 300) == shift(0.5, 300) == 0
    assert shift(1.1, 300) == pytest.approx(0.05 / 8)
    assert shift(1.6, 350) == pytest.approx(0.05 * 1.738, rel=1e-3)


@pytest.mark.parametrize("preset", TRANSISTORS)
@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_every_preset_needs_that_much_more_gate_voltage(preset, polarity, sign):
    fresh = build_preset(preset, Device(polarity=polarity))
    aged = build_preset(preset, Device(polarity=polarity), {"bti_shift": "40 mV"})
    assert aged.ages and not fresh.ages
    aged.age(Terminals(sign * 1.6, 0, 0, 0), 300, 1000)
    before = fresh.currents(Terminals(sign * 0.6, sign * 0.05, 0, 0), 300).drain
    after = aged.currents(Terminals(sign * 0.64, sign * 0.05, 0, 0), 300).drain
    assert after == pytest.approx(before, rel=2e-3)
