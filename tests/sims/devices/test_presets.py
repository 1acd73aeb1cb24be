"""What must hold for every preset."""

import math
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import spence

from fetrig.data.constants import BOLTZMANN
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.sims.devices.fermi import ramp_and_integral
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.passive import Capacitor, Resistor
from fetrig.sims.devices.presets import TRANSISTORS, build_preset
from tests.sims.devices.measure import amps, farads, integrated, made, steps

SIZES = [(name, {}) for name in TRANSISTORS] + [
    ("inversion", {"L": 30e-9, "W": 80e-9}),
    ("junctionless", {"L": 30e-9, "W": 80e-9, "channels": 50}),
    ("junctionless", {"W": 94.6e-9}),  # the top and the sidewalls pinch off together
    ("dual-metal", {"L": 30e-9}),
    ("dual-metal", {"L": 10e-6}),
]
every_size = pytest.mark.parametrize(("name", "size"), SIZES)
every_preset = pytest.mark.parametrize("name", TRANSISTORS)
any_volts = st.floats(-200, 200) | st.floats(-2, 2)


@every_size
@given(volts=st.builds(Terminals, *[any_volts] * 4), kelvin=st.floats(1, 400))
def test_any_bias_gives_finite_answers_and_currents_that_sum_to_zero(name, size, volts, kelvin):
    model, _ = made(name, **size)
    currents = model.currents(volts, kelvin)
    assert abs(sum(currents)) <= 1e-12 * max(map(abs, currents))
    assert np.isfinite(model.admittance(volts, kelvin, 1e6)).all()
    noise = model.noise(volts, kelvin, np.array([0.0, 10.0, 1e5]))
    assert np.isfinite(noise).all()
    assert (noise >= 0).all()


@every_size
@pytest.mark.parametrize("kelvin", [4.0, 300.0])
def test_current_never_falls_with_gate_or_drain_bias(name, size, kelvin):
    model, _ = made(name, {"gate_leakage": 0}, **size)
    for vd in (0.01, 1.0):
        ids = amps(model, steps(-3, 1.5, 0.01), vd, kelvin=kelvin)
        assert (np.diff(ids) >= -1e-9 * ids[1:]).all()
    for vg in (0.3, 0.7, 1.4):
        ids = amps(model, vg, steps(-0.5, 1.5, 0.04), kelvin=kelvin)
        assert (np.diff(ids) >= -1e-9 * np.abs(ids[1:])).all()


@every_preset
def test_a_p_channel_device_is_the_mirror_image(name):
    (n, _), (p, _) = made(name), made(name, polarity="p")
    up, down = Terminals(1.0, 0.3, 0.1, 2.0), Terminals(-1.0, -0.3, -0.1, -2.0)
    assert n.currents(up, 200).drain > 0
    assert [-each for each in p.currents(down, 200)] == list(n.currents(up, 200))
    assert p.admittance(down, 200, 1e5) == n.admittance(up, 200, 1e5)
    assert p.noise(down, 200, np.array([10.0])) == n.noise(up, 200, np.array([10.0]))


@every_preset
def test_only_voltage_differences_matter(name):
    model, _ = made(name)
    lifted = model.currents(Terminals(6.0, 5.3, 5.0, 7.0), 300)
    assert lifted == pytest.approx(model.currents(Terminals(1.0, 0.3, 0.0, 2.0), 300), rel=1e-6)


@pytest.mark.parametrize("name", [name for name in TRANSISTORS if name != "dual-metal"])
def test_source_and_drain_can_be_swapped(name):
    model, _ = made(name)
    forward = model.currents(Terminals(0.9, 0.6, 0.1, 1.0), 300)
    backward = model.currents(Terminals(0.9, 0.1, 0.6, 1.0), 300)
    assert backward.source == pytest.approx(forward.drain, rel=1e-7, abs=0)


@every_size
@pytest.mark.parametrize("kelvin", [4.0, 300.0])
def test_conductance_is_mobility_times_the_charge_under_the_cv_curve(name, size, kelvin):
    ideal = {"rsd_w": 0, "theta0": 0, "dtheta0_dt": 0, "theta2": 0, "overlap": 0}
    ideal |= {"gate_leakage": 0, "delta_l": 0, **({"bulk_share": 1} if "junc" in name else {})}
    model, device = made(name, ideal, **size)
    vg = steps(-3.2, 1.4, 0.005)
    charge = integrated(farads(model, vg, kelvin=kelvin, hertz=1.0), vg)[-1]
    mobility = device.L**2 * amps(model, 1.4, 1e-5, kelvin=kelvin) / 1e-5 / charge
    assert mobility == pytest.approx(model.low_field_mobility(kelvin), rel=2e-3)


@every_preset
def test_noise_at_zero_drain_bias_is_that_of_the_resistance(name):
    model, _ = made(name, {"gate_leakage": 0})
    conductance = amps(model, 1.2, 1e-5, kelvin=77) / 1e-5
    noise = model.noise(Terminals(1.2, 0, 0, 0), 77, np.array([10.0, 1e4]))
    assert noise == pytest.approx(4 * BOLTZMANN * 77 * conductance, rel=2e-3, abs=0)


def test_the_series_for_the_fermi_integral_matches_the_dilogarithm():
    for x in np.linspace(-8, 30, 77):
        assert ramp_and_integral(x)[1] == pytest.approx(-spence(1 + math.exp(x)), rel=1e-10)


def test_a_parameter_is_changed_by_name_with_any_unit():
    model, _ = made("junctionless", {"Nd": "2e19 cm-3", "mu0": "90 cm2/(V s)", "vfb": 0.4})
    assert (model.parameters.nd, model.parameters.vfb) == (2e25, 0.4)
    assert model.low_field_mobility(300) == pytest.approx(90e-4)


@pytest.mark.parametrize(
    ("name", "facts", "changes", "message"),
    [
        ("inversoin", {}, {}, "did you mean 'inversion'"),
        ("inversion", {}, {"thetta0": 1}, "preset 'inversion'.*did you mean 'theta0'"),
        ("inversion", {}, {"eot": "-1 nm"}, "eot: '-1 nm' is outside"),
        ("inversion", {}, {"eot": "1 V"}, "eot: '1 V'.*does not fit"),
        ("inversion", {}, {"vth": math.nan}, "vth: expected a finite"),
        ("inversion", {"L": 8e-9}, {}, "L must be more than 10 nm"),
        ("inversion", {"channels": 0}, {}, "channels must be"),
        ("junctionless", {}, {"nd": 1e19}, "nd: 1e.19 is outside.*1/m3"),
        ("junctionless", {"W": 70e-9}, {}, "W must be more than 75.8 nm"),
        ("dual-metal", {}, {"l1": "60 nm"}, "l1 must be shorter than L"),
        ("dual-metal", {}, {"trsd": "300 nm"}, "trsd must be less than tbox"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(name, facts, changes, message):
    with pytest.raises(InputError, match=message):
        build_preset(name, Device(**facts), changes)


@every_preset
def test_each_parameter_at_either_end_of_its_range_is_refused_or_finite(name):
    built = 0
    for field in fields(made(name)[0].parameters):
        for value in field.metadata["range"]:
            try:
                model, _ = made(name, {field.name: value})
            except InputError:
                continue
            built += 1
            for volts in (Terminals(1.2, 0.5, 0, 0), Terminals(-200, -200, 0, 200)):
                assert np.isfinite(model.currents(volts, 4.0)).all(), field.name
                assert np.isfinite(model.admittance(volts, 350.0, 1e5)).all(), field.name
    assert built > 40


def test_a_wrong_oxide_in_the_recipe_does_not_change_the_device():
    assert amps(made("inversion", cox=1e-3)[0], 1, 0.1) == amps(made("inversion")[0], 1, 0.1)


def test_a_device_with_no_size_gets_the_published_array():
    assert amps(build_preset("finfet", Device()), 1, 0.1) == amps(made("finfet")[0], 1, 0.1)
    one_fin = build_preset("finfet", Device(W=2e-6))
    assert amps(made("finfet")[0], 1, 0.1) == pytest.approx(10 * amps(one_fin, 1, 0.1))


def test_the_manual_lists_every_parameter():
    manual = (Path(__file__).parents[3] / "docs" / "simulated-devices.md").read_text("utf-8")
    names = {field.name for name in TRANSISTORS for field in fields(made(name)[0].parameters)}
    assert {name for name in names if f"`{name}`" not in manual} == set()


def test_a_resistor_obeys_ohm_and_nyquist():
    resistor, volts = Resistor(1e3), Terminals(5.0, 1.5, 0.5, 0.0)
    assert resistor.currents(volts, 300) == (0, 1e-3, -1e-3, 0)
    assert resistor.noise(volts, 300, np.array([10.0])) == pytest.approx(1.657e-23, 1e-3, abs=0)


def test_a_capacitor_follows_the_gate_voltage_and_leaks():
    capacitor, volts = Capacitor(lambda vg: vg * 1e-12, 1e-6), Terminals(3.0, 1.0, 1.0, 0.0)
    assert capacitor.admittance(volts, 300, 1e6).channel == pytest.approx(1e-6 + 4e-6j * math.pi)
    assert capacitor.currents(volts, 300) == pytest.approx((2e-6, -1e-6, -1e-6, 0))
