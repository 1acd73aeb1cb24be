from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.extraction import extract, extract_curve
from fetrig.data.constants import Q
from fetrig.data.device import Device
from fetrig.data.sweep import Flag
from tests.analysis.transistors import Transistor, noisy, refusal, results_of, warned

PLAIN = Transistor()
VG = np.linspace(-0.3, 1.8, 211)
FINE = np.linspace(-0.3, 1.8, 21001)


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize(
    ("device", "points"),
    [
        (PLAIN, 211),
        (Transistor(vt=0.7, rsd=80, ideality=1.5), 43),
        (Transistor(T=77), 421),
        (PLAIN, 20001),
    ],
)
def test_a_curve_gives_what_its_noiseless_twin_defines(device, points, polarity):
    device = replace(device, polarity=polarity)
    found = results_of(device.transfer(np.linspace(-0.3, 1.8, points)))
    ids = device.current(FINE, 0.05)
    gm = np.gradient(ids, FINE)
    top = np.argmax(gm)
    thresholds = {
        "vth_lin": FINE[top] - ids[top] / gm[top] - 0.025,
        "vth_cc": np.interp(1e-6, ids, FINE),
        "vth_dgm": FINE[np.argmax(np.gradient(gm, FINE))],
    }
    for name, expected in thresholds.items():
        assert found[name].value == approx(device.sign * expected, abs=0.008), name
    assert found["ion"].value == approx(ids[-1], rel=1e-3)
    assert found["gm_max"].value == approx(gm[top], rel=0.02)
    assert found["mu_fe"].value == approx(gm[top] / (10 * device.cox * 0.05), rel=0.02)
    assert found["ss"].value == approx(device.swing, rel=0.025)
    assert min(found["ss_vs_id"].curve["ss"][3:]) == approx(device.swing, rel=0.2)


def test_noise_near_the_floor_does_not_pull_the_swing_down():
    swings = [results_of(PLAIN.transfer(seed=seed))["ss"].value for seed in range(15)]
    assert swings == approx([PLAIN.swing] * 15, rel=0.02)


def test_nor_does_it_in_a_sweep_that_starts_at_the_floor():
    vg = np.arange(0.0, 1.8, 0.03)
    floor = PLAIN.current(vg, 0.05)[0]
    swings = [results_of(PLAIN.transfer(vg, floor=floor, seed=n))["ss"].value for n in range(30)]
    assert swings == approx([PLAIN.swing] * 30, rel=0.05)


def test_fits_of_a_p_channel_device_lie_on_its_measured_curve():
    found = results_of(replace(PLAIN, polarity="p").transfer())
    assert found["ion"].window == (-1.8, -1.8)
    for name in ("vth_lin", "vth_cc", "ss"):
        fit, (low, high) = found[name].fit, found[name].window
        assert (fit.x.name, fit.y.name) == ("vg", "id")
        assert low < high < 0
        assert fit.points[1] == approx(PLAIN.current(-fit.points[0], 0.05), rel=0.1)


def test_the_off_current_is_read_at_zero_gate_voltage():
    leaky = Transistor(vt=0.25)
    assert results_of(leaky.transfer(VG + 0.004))["ioff"].value == approx(
        leaky.current(0.0, 0.05), rel=0.01
    )
    assert warned(results_of(Transistor(vt=0.9).transfer())["ioff"], "noise floor")
    assert "Vg = 0" in refusal(results_of(PLAIN.transfer(VG[60:]))["ioff"])


def test_the_trap_density_follows_from_the_swing():
    bound = results_of(PLAIN.transfer())["dit"]
    assert bound.value == approx(0.2 * PLAIN.cox / Q, rel=0.08)
    assert warned(bound, "upper bound")
    with_cd = results_of(PLAIN.transfer(), cd=0.1 * PLAIN.cox)["dit"]
    assert with_cd.value == approx(bound.value - 0.1 * PLAIN.cox / Q)
    assert "50 K" in refusal(results_of(Transistor(T=30, ideality=4).transfer())["dit"])


@pytest.mark.parametrize("polarity", ["n", "p"])
@pytest.mark.parametrize("rising_first", [True, False])
def test_hysteresis_is_the_shift_from_the_rising_leg_to_the_falling_one(polarity, rising_first):
    device = replace(PLAIN, polarity=polarity)
    legs = [(VG, PLAIN.current(VG, 0.05)), (VG[::-1], PLAIN.current(VG[::-1] - 0.03, 0.05))]
    vg, ids = np.hstack(legs if rising_first else legs[::-1])
    found = results_of(device.sweep("transfer", {"vg": vg, "id": ids}, {"vd": 0.05}))
    assert found["hysteresis"].value == approx(device.sign * 0.03, abs=1e-3)
    first_leg = PLAIN.vt + (0 if rising_first else 0.03)
    assert found["vth_y"].value == approx(device.sign * first_leg, abs=2e-3)


def test_half_the_gate_leakage_is_given_back_to_the_channel():
    ids, ig = PLAIN.current(VG, 0.05), 4e-5 * np.maximum(VG - 0.5, 0) ** 3
    sweep = PLAIN.sweep("transfer", {"vg": VG, "id": ids - ig / 2, "ig": ig}, {"vd": 0.05})
    assert results_of(sweep)["theta1"].value == approx(PLAIN.theta1, rel=0.02)


def test_flagged_points_stay_out_of_fits():
    sweep = PLAIN.transfer()
    clipped = sweep.columns["id"] > 1.8e-4
    sweep.columns["id"][clipped], sweep.flags[clipped] = 1.8e-4, Flag.COMPLIANCE
    sweep.columns["id"][130], sweep.flags[130] = np.nan, Flag.OVERFLOW
    beta = results_of(sweep)["beta"]
    assert beta.value == approx(PLAIN.beta, rel=0.01)
    assert warned(beta, "compliance")


@pytest.mark.parametrize(
    ("sweep", "name", "reason"),
    [
        (Transistor(vt=-1).transfer(), "ss", "does not turn off"),
        (Transistor(vt=-1).transfer(), "vth_cc", "does not cross"),
        (PLAIN.transfer(VG[:55]), "vth_lin", "ends before"),
        (PLAIN.transfer(VG[:82]), "vth_y", "too near threshold"),
        (PLAIN.transfer(vd=1.2), "vth_y", "linear region"),
        (PLAIN.transfer(vd=0.6), "vth_lin", "linear region"),
        (PLAIN.transfer(vd=1.2), "mu_fe", "linear region"),
        (PLAIN.transfer(vd=0.0), "ion", "Vd = 0"),
        (PLAIN.transfer(floor=2e-7), "vth_cc", "floor"),
        (PLAIN.transfer(floor=2e-8), "ss", "two decades"),
        (Transistor(vt=9).transfer(), "gm_max", "dead"),
        (PLAIN.transfer([0, 1, 2]), "vth_lin", "3 usable points"),
        (PLAIN.transfer(device=Device(polarity="p")), "vth_lin", "polarity"),
        (PLAIN.transfer(device=Device(polarity="n")), "vth_cc", "--W"),
        (PLAIN.transfer(device=Device(None, "n", 1e-5, 1e-6)), "mu0", "--cox"),
        (PLAIN.transfer(at={}), "beta", "--vd"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_method_that_does_not_fit_gives_its_reason(sweep, name, reason):
    assert reason in refusal(results_of(sweep)[name])


def test_a_device_with_a_parallel_leak_has_no_sure_threshold():
    ids = noisy(PLAIN.current(VG, 0.05) + 3e-4, 1e-5, 0, 0)
    found = results_of(PLAIN.sweep("transfer", {"vg": VG, "id": ids}, {"vd": 0.05}))
    assert "never turns off" in refusal(found["vth_y"])
    assert warned(found["vth_lin"], "never turns off")


@pytest.mark.parametrize(
    ("sweep", "name", "words"),
    [
        (PLAIN.transfer(VG[:85]), "gm_max", "lower bound"),
        (PLAIN.transfer(VG[:85]), "vth_lin", "rises to the end"),
        (Transistor(vt=-1).transfer(), "vth_lin", "never turns off"),
        (Transistor(rsd=2000).transfer(), "mu_fe", "series resistance"),
        (Transistor(rsd=5000).transfer(), "vth_lin", "series resistance"),
        (Transistor(mu0=2e-5).transfer(floor=1e-15), "mu0", "unphysical"),
        (Transistor(mu0=0.3).transfer(), "mu0", "unphysically high"),
        (Transistor(T=150).transfer(at={"vd": 0.05, "T": 300}), "ss", "below ln10"),
        (PLAIN.transfer(at={}), "vth_lin", "Vd/2 is not subtracted"),
        (PLAIN.transfer(device=Device(polarity="n", kind="junctionless")), "vth_lin", "mixes"),
        (PLAIN.transfer(complete=False), "vth_cc", "incomplete"),
        (PLAIN.transfer(warnings=("the stage drifted",)), "ss", "the stage drifted"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_number_that_may_mislead_comes_with_a_warning(sweep, name, words):
    result = results_of(sweep)[name]
    assert result.value is not None
    assert warned(result, words)


def test_a_healthy_curve_has_no_warnings_on_its_headline_results():
    found = results_of(Transistor(vt=0.35).transfer())
    for name in ("ion", "ioff", "gm_max", "vth_lin", "vth_cc", "ss", "vth_y", "mu0", "mu_fe"):
        assert found[name].value is not None and not found[name].warnings, name


def test_live_extraction_gives_the_same_numbers_as_a_whole_run():
    sweeps = [PLAIN.transfer(id=1), PLAIN.transfer(vd=1.0, id=2)]
    whole = {(r.name, r.sweeps): (r.value, r.stderr, r.warnings) for r in extract(sweeps)}
    live = [result for sweep in sweeps for result in extract_curve(sweep)]
    assert {"vth_y", "ss"} <= {result.name for result in live if result.value is not None}
    for result in live:
        assert whole[result.name, result.sweeps] == (result.value, result.stderr, result.warnings)


def test_two_curves_in_the_linear_region_give_no_dibl():
    found = results_of(*(PLAIN.transfer(vd=vd) for vd in (0.01, 0.05)))
    assert "saturation" in refusal(found["dibl"])


def test_a_window_chooses_where_dibl_is_read():
    device = Transistor(dibl=0.05)
    sweeps = [device.transfer(vd=vd) for vd in (0.3, 1.0)]
    found = results_of(*sweeps, windows={"dibl": (0.1, 0.25)})["dibl"]
    assert found.value == approx(0.05, rel=0.03) and found.window == (0.1, 0.25)
