import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.iv.yfunction import strong_inversion, y_function
from tests.analysis.transistors import Transistor, noisy, refusal, results_of, warned

VD = 0.05


def model_current(device, vg):
    """The Y-function model itself, with a short bend at threshold."""
    u = 0.03 * np.logaddexp(0, (vg - device.vt - VD / 2) / 0.03)
    over = u + VD / 2
    return device.beta * VD * u / (1 + device.theta1 * over + device.theta2 * over**2)


def model_sweep(device, vg):
    ids = noisy(model_current(device, vg), 1e-4, 1e-13, 0)
    return device.sweep("transfer", {"vg": vg, "id": ids}, {"vd": VD})


@pytest.mark.parametrize(
    ("device", "vg", "noise", "floor"),
    [
        (Transistor(vt=-0.65, rsd=10), np.linspace(0, 7, 141), 1e-4, 0),
        (Transistor(rsd=50), np.linspace(0, 1.5, 151), 2e-3, 1e-13),
        (Transistor(rsd=50), np.linspace(0, 1.5, 76), 0, 2e-8),
    ],
)
def test_two_standard_errors_cover_the_truth_and_are_not_inflated(device, vg, noise, floor):
    clean, found = model_current(device, vg), []
    for seed in range(200):
        fit = y_function(strong_inversion(vg, noisy(clean, noise, floor, seed), vd=VD), vd=VD)
        found.append([(each.value, each.stderr) for each in (fit.vth, fit.beta, fit.theta1)])
    values, errors = np.moveaxis(found, -1, 0)
    covered = np.abs(values - [device.vt, device.beta, device.theta1]) <= 2 * errors
    assert np.all(covered.mean(axis=0) >= 0.88)
    assert np.all(2 * errors.mean(axis=0) <= 3 * values.std(axis=0))


@pytest.mark.parametrize(
    ("device", "vg"),
    [
        (Transistor(vt=-2.35, theta0=0.35), np.linspace(0, 7, 141)),
        (Transistor(vt=-2.6, theta0=-0.08), np.linspace(0, 7, 141)),
        (Transistor(vt=0.26, theta0=-0.02, T=77), np.linspace(0, 7, 141)),
        (Transistor(rsd=500, polarity="p"), np.linspace(1.8, -0.2, 201)),
        (Transistor(rsd=30), np.linspace(0, 1.8, 19)),
    ],
)
def test_the_model_is_recovered(device, vg):
    found = results_of(model_sweep(device, vg))
    assert found["vth_y"].value == approx(device.sign * device.vt, abs=0.003)
    assert found["mu0"].value == approx(device.mu0, rel=0.01)
    assert found["theta1"].value == approx(device.theta1, rel=0.02)
    assert not found["vth_y"].warnings
    assert warned(found["theta1"], "negative") == (device.theta1 < 0)


def test_the_plotted_line_runs_through_the_plotted_y_function():
    found = results_of(model_sweep(Transistor(rsd=50, polarity="p"), np.linspace(0, 1.8, 61)))
    for name in ("vth_y", "theta1"):
        fit = found[name].fit
        line = np.polyval(np.polyfit(*fit.line, 1), fit.points[0])
        assert line == approx(fit.points[1], rel=0.03)


def test_second_order_degradation_bends_y_and_mclartys_fit_straightens_it():
    device = Transistor(theta2=0.2)
    sweep = model_sweep(device, np.linspace(0, 2, 201))
    plain, second = results_of(sweep), results_of(sweep, mclarty=True)
    assert warned(plain["vth_y"], "not straight")
    assert plain["theta2"].value == approx(0.2, rel=0.02)
    assert second["vth_y"].value == approx(device.vt, abs=0.003)
    assert second["beta"].value == approx(device.beta, rel=0.01)


@pytest.mark.parametrize(("n", "asked", "kelvin"), [(3, None, 4.2), (2.4, "fit", 80), (3, 3, 300)])
def test_a_cold_curve_is_straightened_by_its_exponent(n, asked, kelvin):
    device, vg = Transistor(T=kelvin), np.linspace(0, 2.5, 126)
    u = np.maximum(vg - device.vt - VD / 2, 0)
    ids = noisy(
        device.beta * VD * u * (1.5 * u) ** (n - 2) / (1 + (1.5 * u) ** (n - 1)), 1e-4, 0, 0
    )
    sweep = device.sweep("transfer", {"vg": vg, "id": ids}, {"vd": VD})
    found = results_of(sweep, y_exponent=asked)
    assert found["y_exponent"].value == approx(n, abs=0.02)
    assert found["vth_y"].value == approx(device.vt, abs=0.005)
    assert (found["beta"].value, found["theta1"].value) == approx((device.beta, 1.5), rel=0.01)
    assert warned(results_of(sweep, y_exponent=2)["vth_y"], "straight")


def test_the_tangent_is_an_option_that_warns_of_its_bias():
    device = Transistor(vt=-0.65, rsd=10)
    found = results_of(model_sweep(device, np.linspace(0, 7, 71)), tangent=True)
    assert found["beta"].value == approx(device.beta, rel=0.1)
    assert found["beta"].value > device.beta
    assert warned(found["beta"], "biased upward")


def test_a_window_is_in_real_volts_in_either_order_and_serves_the_whole_fit():
    sweep = model_sweep(Transistor(polarity="p"), np.linspace(0, 1.8, 181))
    found = results_of(sweep, windows={"beta": (-0.9, -1.3)})
    for name in ("vth_y", "beta", "mu0", "theta1"):
        assert found[name].window == (-1.3, -0.9)
    assert len(found["vth_y"].fit.points[0]) == 41
    assert "window" in refusal(results_of(sweep, windows={"vth_y": (0.9, 1.3)})["vth_y"])


def test_a_saved_window_serves_its_own_sweep_unless_one_is_given():
    sweep = Transistor().transfer(source="a.fetrig", id=3)
    saved = {("a.fetrig", 3, "vth_y"): (1.0, 1.5), ("a.fetrig", 4, "ss"): (0.1, 0.2)}
    found = results_of(sweep, saved_windows=saved)
    assert found["vth_y"].window == (1.0, 1.5)
    assert found["ss"].window == results_of(sweep)["ss"].window
    given = results_of(sweep, saved_windows=saved, windows={"vth_y": (0.9, 1.6)})
    assert given["vth_y"].window == (0.9, 1.6)


def test_the_series_resistance_at_each_gate_voltage_needs_theta0():
    device = Transistor(vt=-0.65, theta0=0.02, rsd=100)
    sweep = model_sweep(device, np.linspace(0, 7, 71))
    assert "--theta0" in refusal(results_of(sweep)["rsd_vs_vg"])
    rsd = results_of(sweep, theta0=0.02)["rsd_vs_vg"].curve["rsd"]
    assert np.median(rsd) == approx(100, rel=0.02)


@pytest.mark.parametrize(("theta2", "noise"), [(0.15, 1e-4), (0.5, 1e-4), (0.5, 3e-3)])
def test_a_thin_oxide_that_inflates_the_mobility_always_warns(theta2, noise):
    device = Transistor(theta2=theta2)
    found = results_of(device.transfer(noise=noise))
    assert found["mu0"].value > 1.15 * device.mu0
    assert warned(found["mu0"], "reads high") and warned(found["vth_y"], "reads high")
