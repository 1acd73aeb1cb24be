"""The inversion-mode presets give back their published values to textbook fits."""

import numpy as np
import pytest

from fetrig.data.constants import BOLTZMANN, EPS_OX, Q
from fetrig.sims.devices.model import Terminals
from tests.sims.devices.measure import amps, farads, gate_at, integrated, made, steps, y_function

TEMPERATURES = [300, 250, 200, 150, 100, 77]
VG = steps(-0.2, 1.4, 0.01)
STRONG = steps(0.9, 1.4, 0.05)


@pytest.fixture(scope="module")
def large():
    return made("inversion", L=10e-6)[0]


def test_threshold_rises_on_cooling_as_jeon_found(large):
    thresholds = [y_function(large, STRONG, 0.005, kelvin)[0] for kelvin in TEMPERATURES]
    assert thresholds[0] == pytest.approx(0.45, abs=0.005)
    assert np.polyfit(TEMPERATURES, thresholds, 1)[0] == pytest.approx(-0.67e-3, rel=0.02)


@pytest.mark.parametrize(("kelvin", "swing"), [(350, 74), (300, 63), (77, 16.3), (20, 10), (4, 10)])
def test_swing_follows_temperature_and_then_levels_off(large, kelvin, swing):
    vg = steps(0, 0.8, 0.001)
    ids = amps(large, vg, 0.1, kelvin=kelvin)
    decade = gate_at(vg, ids, 1e-9) - gate_at(vg, ids, 1e-10)
    assert decade * 1e3 == pytest.approx(swing, rel=0.03)


@pytest.mark.parametrize("kelvin", [*TEMPERATURES, 4])
def test_the_large_device_passes_a_screen_and_spans_the_noise_biases(large, kelvin):
    ids = amps(large, VG, 0.02, kelvin=kelvin)
    assert ids[-1] > 4e-6
    assert ids[-1] / abs(ids[0]) > 1e6
    for vd in (-0.1, 1.2):
        assert np.abs(amps(large, [-1.5, 1.5], vd, kelvin=kelvin, terminal="gate")).max() < 10e-9


@pytest.mark.parametrize("length", [100e-9, 1e-6])
@pytest.mark.parametrize("kelvin", [300, 80])
@pytest.mark.parametrize("vb", [0.0, 10.0])
def test_every_length_turns_off_and_on_within_the_usual_sweep(length, kelvin, vb):
    model, _ = made("inversion", L=length)
    assert abs(amps(model, -0.2, 0.02, vb, kelvin)) < 1e-11
    assert 0.3 < y_function(model, STRONG, 0.02, kelvin, vb)[0] < 0.65


def test_the_default_device_stays_under_ten_milliamps():
    assert 1e-3 < amps(made("inversion")[0], 1.5, 1.2, kelvin=4) < 10e-3


def test_split_cv_gives_the_oxide_and_is_not_distorted_at_500_khz(large):
    cgc = farads(large, VG)
    assert EPS_OX * 100e-12 / (cgc[-1] - cgc[0]) == pytest.approx(1.2e-9, rel=0.01, abs=0)
    assert np.abs(cgc - farads(large, VG, hertz=1e3)).max() < 1e-3 * cgc[-1]
    assert farads(large, 0.5, hertz=1e8) < 0.5 * farads(large, 0.5)


def test_the_channel_screens_the_back_gate(large):
    off, on = farads(large, [-0.2, 1.4], part="body")
    assert off == pytest.approx(EPS_OX * 100e-12 / 149.3e-9, rel=0.01, abs=0)
    assert on < 1e-3 * off


def test_the_back_gate_shifts_threshold_by_the_ratio_of_capacitances(large):
    shift = y_function(large, STRONG, 0.02, vb=10.0)[0] - y_function(large, STRONG, 0.02)[0]
    assert shift / 10 == pytest.approx(-1.2 / (145 + 9.4 / 3), rel=0.02)


def test_a_short_device_has_more_dibl():
    def dibl(length):
        model, level = made("inversion", L=length)[0], 1e-9 * 10e-6 / length
        low, high = (gate_at(VG, amps(model, VG, vd), level) for vd in (0.2, 1.0))
        return (low - high) / 0.8

    assert dibl(1e-6) == pytest.approx(0.005, rel=0.05)
    assert dibl(30e-9) == pytest.approx(0.005 + 0.2 * np.exp(-20 / 35), rel=0.05)


def test_theta_against_beta_gives_the_series_resistance():
    fits = [y_function(made("inversion", L=size)[0], STRONG, 0.005) for size in (1e-7, 3e-7, 1e-6)]
    _, beta, theta1 = np.transpose(fits)
    assert np.polyfit(beta, theta1, 1) == pytest.approx([62.4, 0.3], rel=0.02)


@pytest.mark.parametrize("kelvin", [300, 77])
def test_flicker_noise_gives_the_trap_density_and_scattering(large, kelvin):
    cox, vg = EPS_OX / 1.2e-9, steps(0.65, 0.9, 0.05)
    ids = amps(large, vg, 0.02, kelvin=kelvin)
    gm = (amps(large, vg + 1e-4, 0.02, kelvin=kelvin) - ids) / 1e-4
    spectra = [large.noise(Terminals(v, 0.02, 0, 0), kelvin, np.array([10, 20, 1e12])) for v in vg]
    at_10, at_20, white = np.transpose(spectra)
    assert (at_10 - white) / (at_20 - white) == pytest.approx(2)
    mobility = large.low_field_mobility(kelvin) / (1 + 0.3 * (vg - 0.46 - 0.67e-3 * (300 - kelvin)))
    slope, root = np.polyfit(mobility * cox * ids / gm, np.sqrt(at_10 - white) / gm, 1)
    nt = root**2 * 100e-12 * cox**2 * 10 / (Q * BOLTZMANN * kelvin * 1e-10)
    assert (nt, slope / root) == pytest.approx((1e24, 3e3), rel=0.03)


def test_subthreshold_noise_in_saturation_is_near_shot_noise(large):
    white = large.noise(Terminals(0.25, 0.5, 0, 0), 300, np.array([1e15]))[0]
    assert white / (2 * Q * amps(large, 0.25, 0.5)) == pytest.approx(1, rel=0.02)


def test_only_a_small_device_shows_one_trap_unless_asked(large):
    volts = Terminals(0.6, 0.05, 0, 0)
    assert large.telegraph(volts, 300) is None
    small = made("inversion", W=100e-9, L=50e-9)[0]
    assert 0.005 < small.telegraph(volts, 300).amplitude / amps(small, 0.6, 0.05) < 0.1
    asked = made("inversion", {"rts_amplitude": "2 %", "tau_low": "3 ms"})[0]
    expected = (0.02 * amps(asked, 0.6, 0.05), 0.02, 0.003)
    assert asked.telegraph(volts, 300) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "kelvin", "vth", "beta", "theta1"),
    [
        ("utb", 300, -0.65, 1470e-6, 0.0215 + 1470e-6 * 103),
        ("utb", 77, 0.26, 2410e-6, -0.019 + 2410e-6 * 46),
        ("grc", 300, -2.35, 0.306e-6, -0.176 + 0.306 * 1.73),
        ("grc", 77, -2.60, 0.0069e-6, -0.146 + 0.0069 * 8.93),
    ],
)
def test_karsenty_and_chellys_table_comes_back(name, kelvin, vth, beta, theta1):
    found = y_function(made(name)[0], steps(1, 7, 0.25), 0.05, kelvin)
    assert found[0] == pytest.approx(vth, abs=0.015)
    assert found[1:] == pytest.approx((beta, theta1), rel=0.02)


def test_half_the_finfets_gate_leakage_leaves_through_the_drain_and_bends_it_down():
    leaky, tight = made("finfet")[0], made("finfet", {"gate_leakage": 0})[0]
    vg = np.array([1.45, 1.5])
    ids, ig = amps(leaky, vg, 0.005), amps(leaky, vg, 0.005, terminal="gate")
    assert ids[1] < ids[0]
    assert ig[1] < 1e-6
    assert ids + ig / 2 == pytest.approx(amps(tight, vg, 0.005), rel=2e-3)
    assert np.diff(ids + ig / 2) > 0


@pytest.mark.parametrize("kelvin", [300, 4])
def test_the_finfets_apparent_mobility_falls_with_drain_bias(kelvin):
    model, vg = made("finfet")[0], steps(0, 0.7, 0.002)
    cgc = farads(model, vg, kelvin=kelvin, hertz=1e5)
    charge = integrated(cgc - cgc[0], vg)[-1]
    vd = np.array([0.005, 0.02, 0.05, 0.1])
    mobility = 1e-10 * amps(model, 0.7, vd, kelvin=kelvin) / vd / charge
    assert (np.diff(mobility) < 0).all()
    over = 0.7 - (0.4 + 0.5e-3 * (300 - kelvin))
    expected = model.low_field_mobility(kelvin) / (1 + 0.1 * over + 0.55 * over**2)
    assert 0.8 < mobility[2] / mobility[0] < 0.95
    assert mobility[0] == pytest.approx(expected, rel=0.04)
