import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.signal import find_peaks

from fetrig.data.constants import EPS_OX, EPS_SI, Q
from tests.sims.devices.measure import amps, farads, gate_at, integrated, made, steps, y_function

COX, TSI = EPS_OX / 1.2e-9, 9.4e-9
VG = steps(-2.3, 1.4, 0.01)
ACCUMULATION = steps(1.1, 1.5, 0.05)


def peaks(model, vb=0.0, kelvin=300.0):
    curvature = np.gradient(np.gradient(amps(model, VG, 0.02, vb, kelvin), VG), VG)
    return VG[find_peaks(curvature, prominence=0.1 * curvature.max())[0]]


@pytest.mark.parametrize("nd", [1e25, 2e25])
@pytest.mark.parametrize("length", [1e-6, 10e-6])
def test_two_peaks_mark_threshold_and_flat_band(nd, length):
    vth = 0.56 - Q * nd * TSI**2 / (2 * EPS_SI) - Q * nd * TSI / COX
    first, second = peaks(made("junctionless", {"nd": nd}, L=length)[0])
    assert first == pytest.approx(vth, abs=0.03)
    assert 0.56 - 0.12 < second < 0.56


def test_the_back_gate_moves_only_the_first_peak():
    model = made("junctionless", L=10e-6)[0]
    first, second = np.transpose([peaks(model, vb) for vb in (-30.0, 0.0, 30.0)])
    assert (np.diff(first) < -0.5).all()
    assert np.ptp(second) < 0.025


def test_flat_band_rises_on_cooling():
    model, temperatures = made("junctionless", L=10e-6)[0], [80, 200, 350]
    second = [peaks(model, kelvin=kelvin)[1] for kelvin in temperatures]
    assert np.polyfit(temperatures, second, 1)[0] == pytest.approx(-0.56e-3, rel=0.1)


@pytest.mark.parametrize("nd", [1e25, 2e25])
def test_the_slope_of_one_over_c_squared_gives_the_doping(nd):
    model, vg = made("junctionless", {"nd": nd}, L=10e-6)[0], steps(-0.35, 0.25, 0.05)
    per_area = (farads(model, vg) - farads(model, -3.0)) / 100e-12
    slope = np.polyfit(vg, per_area**-2, 1)[0]
    assert -2 / (Q * EPS_SI * slope) == pytest.approx(nd, rel=0.03)


@pytest.mark.parametrize(
    ("nd", "effective", "coulomb", "neutral"),
    [(1e25, 20e-9, 120, 50), (1e25, 90e-9, 1200, 185), (2e25, 60e-9, 450, 115)],
)
def test_mobility_against_temperature_gives_jeons_components(nd, effective, coulomb, neutral):
    model = made("junctionless", {"nd": nd}, L=effective + 10e-9)[0]
    kelvin = np.array([80, 100, 150, 200, 250, 300, 350])
    beta = np.array([y_function(model, ACCUMULATION, 0.02, each)[1] for each in kelvin])
    mu0 = beta * effective / (10e-6 * COX) * 1e4
    inverse, _ = nnls(np.c_[kelvin / 300, 300 / kelvin, np.ones(7)], 1 / mu0)
    assert 1 / inverse == pytest.approx([260, coulomb, neutral], rel=0.07)


def test_a_length_series_of_one_mobility_gives_rsd_and_delta_l():
    lengths, lines = np.array([0.3e-6, 0.5e-6, 1e-6, 2e-6]), []
    for vg in (1.0, 1.4):
        models = [made("junctionless", {"mu0": 0.012}, L=length)[0] for length in lengths]
        lines.append(np.polyfit(lengths, [0.005 / amps(each, vg, 0.005) for each in models], 1))
    crossing = (lines[1][1] - lines[0][1]) / (lines[0][0] - lines[1][0])
    assert crossing == pytest.approx(10e-9, abs=0.5e-9)
    assert np.polyval(lines[0], crossing) * 10 == pytest.approx(850, rel=0.02)


def test_tri_gate_charge_against_width_gives_delta_w_flat_band_and_doping():
    widths, vg = np.array([140e-9, 200e-9, 300e-9, 500e-9]), steps(-1.2, 1.4, 0.02)
    curves = [farads(made("junctionless", W=w, L=10e-6, channels=50)[0], vg) for w in widths]
    cgc = np.array([curve - curve[0] for curve in curves])
    slope, intercept = np.polyfit(widths, cgc[:, -1], 1)
    assert -intercept / slope == pytest.approx(57e-9, abs=0.5e-9)
    slopes, intercepts = np.polyfit(widths, [integrated(c, vg)[vg > 0] for c in cgc], 1)
    vfb = np.interp(-(57e-9 + 2 * TSI), intercepts / slopes, vg[vg > 0])
    assert vfb == pytest.approx(0.56, abs=0.04)
    nd = np.interp(vfb, vg[vg > 0], slopes) / (Q * 50 * 10e-6 * TSI)
    assert nd == pytest.approx(1e25, rel=0.08)


def test_sidewalls_raise_the_threshold_of_a_narrow_film():
    models = [made("junctionless", W=width)[0] for width in (10e-6, 90e-9, 80e-9)]
    currents = [amps(model, VG, 0.02) for model in models]
    thresholds = [gate_at(VG, ids, 1e-4 * ids[-1]) for ids in currents]
    assert (np.diff(thresholds) > 0.3).all()
