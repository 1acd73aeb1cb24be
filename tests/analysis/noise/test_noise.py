from dataclasses import replace

import numpy as np
import pytest

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.noise.spectrum import flicker_noise
from fetrig.analysis.noise.spurs import find_spurs
from fetrig.data.sweep import Flag
from tests.analysis.films import (
    averaged,
    noisy_transistor,
    refuses,
    results,
    says,
    stitched_band,
    sweep,
    transistor,
)

F = stitched_band()
PINK = 1e-20 * 10 / F
BIASES = (0.3, 0.36, 0.42, 0.5, 0.6, 0.8, 1.0, 1.2, 1.4)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def device(polarity="n", **facts):
    return transistor(polarity, **{"L": 1e-6, "cox": 0.02, **facts})


@pytest.mark.parametrize("mains", [50.0, 60.0])
def test_mains_lines_are_found_with_their_shoulders_in_any_order(mains, rng):
    density = averaged(PINK + 1e-22, rng)
    for line in (mains, 3 * mains):
        density += 30 * PINK * np.exp(-((F - line) ** 2))
    density[F == 77] *= 10
    order = rng.permutation(len(F))
    found = find_spurs(F[order], density[order])
    assert found.mains_frequency == mains
    flagged = set(F[order][found.mains])
    assert {h * mains + side for h in (1, 3) for side in (-1, 0, 1)} <= flagged
    assert len(flagged) <= 12
    assert 77 in F[order][found.other]


@pytest.mark.parametrize("averages", [1, 50])
def test_a_clean_spectrum_has_no_lines(averages, rng):
    found = find_spurs(F, averaged(PINK + 1e-20 / (1 + (F / 300) ** 2), rng, averages))
    assert not found.mains.any() and not found.other.any()


@pytest.mark.parametrize(("gamma", "averages"), [(0.8, 50), (1.2, 5)])
@pytest.mark.slow
def test_two_standard_errors_cover_the_slope_and_the_level(gamma, averages, rng):
    density = 1e-20 * (10 / F) ** gamma + 2e-23
    fits = [flicker_noise(F, averaged(density, rng, averages)) for _ in range(30)]
    for name, truth in (("gamma", gamma), ("sid_10hz", 1e-20)):
        estimates = [getattr(fit, name) for fit in fits]
        misses = np.array([(estimate.value - truth) / estimate.stderr for estimate in estimates])
        assert np.mean(np.abs(misses) < 2) >= 0.88
        assert np.std(misses) > 1 / 3


def test_a_lorentzian_is_taken_out(rng):
    found = flicker_noise(F, averaged(PINK + 1e-23 + 3e-21 / (1 + (F / 400) ** 2), rng))
    assert found.corner == pytest.approx(400, rel=0.15)
    assert found.sid_10hz.value == pytest.approx(1e-20, rel=0.12)
    assert says(found.gamma, "Lorentzian")


@pytest.mark.parametrize("floor", [None, np.full_like(F, 1e-21)])
def test_negative_bins_after_subtraction_do_not_bias_the_fit(floor, rng):
    sid = averaged(PINK + 1e-21, rng) - averaged(np.full_like(F, 1e-21), rng)
    assert np.sum(sid < 0) > 30
    found = flicker_noise(F, sid, floor=floor)
    assert found.gamma.value == pytest.approx(1, abs=0.06)
    assert found.sid_10hz.value == pytest.approx(1e-20, rel=0.12)


@pytest.mark.parametrize(
    ("density", "reason"),
    [
        (np.full_like(F, 1e-22), "flat"),
        (1e-23 + 1e-20 / (1 + (F / 300) ** 2), "Lorentzian"),
        (10 * np.log10(PINK), "not a power density"),
    ],
)
def test_a_spectrum_with_no_flicker_noise_is_refused(density, reason, rng):
    with pytest.raises(ExtractionError, match=reason):
        flicker_noise(F, averaged(density, rng))


def test_flagged_bins_and_a_users_window_limit_the_fit(rng):
    sid = averaged(PINK, rng) * np.where(F > 3000, 0.1, 1)
    rolled = sweep("noise", device(), {}, flags=(F > 3000) * int(Flag.ROLL_OFF), f=F, sid=sid)
    found = results([rolled])["gamma"]
    assert found.value == pytest.approx(1, abs=0.03) and found.window[1] <= 3000
    assert results([rolled], windows={"gamma": (20, 1000)})["sid_10hz"].window == (20, 1000)


def test_a_device_under_the_floor_is_refused_or_warned_of(rng):
    floor = np.full_like(F, 1.2e-20)
    sid = averaged(PINK + floor, rng, 500) - floor
    weak = sweep("noise", device(), {}, f=F, sid=sid, sid_floor=floor)
    assert says(results([weak])["sid_10hz"], "under the system's floor")
    buried = replace(weak, flags=(sid < floor) * int(Flag.BELOW_FLOOR))
    assert refuses(results([buried])["sid_10hz"], "under the system's floor")


def test_a_voltage_spectrum_has_a_slope_but_needs_the_gain_for_a_level(rng):
    found = results([sweep("noise", device(), {}, f=F, sv=averaged(PINK * 1e12, rng))])
    assert found["gamma"].value == pytest.approx(1, abs=0.03)
    assert refuses(found["sid_10hz"], "--gain")


@pytest.mark.parametrize(
    ("polarity", "nt", "alpha", "more"),
    [
        ("n", 1e24, 3e3, {}),
        ("p", 3e23, 2e4, {"theta": 0.5}),
        ("n", 5e24, 6e3, {"transfer_vd": 0.05, "gamma": 0.9}),
        ("p", 1e24, 3e3, {"kelvin": 77.0}),
    ],
)
def test_the_trap_density_and_alpha_come_back(polarity, nt, alpha, more):
    found = results(noisy_transistor(device(polarity), BIASES, nt=nt, alpha=alpha, **more))
    assert found["nt"].value == pytest.approx(nt, rel=0.1)
    assert found["alpha_coulomb"].value == pytest.approx(alpha, rel=0.1)
    assert says(found["hooge"], "number fluctuations") and not says(found["nt"], "Hooge")
    assert refuses(found["s_rsd"], "no clear noise")
    assert np.all(found["svg_vs_vg"].curve["vg"] * (1 if polarity == "n" else -1) > 0)


def test_mobility_fluctuations_are_told_from_trapping():
    found = results(noisy_transistor(device(channels=4), BIASES, hooge=1e-4, theta=0.3))
    assert found["hooge"].value == pytest.approx(1e-4, rel=0.06)
    assert found["hooge"].warnings == ()
    assert says(found["nt"], "follows Hooge")


def test_a_noisy_access_resistance_is_told_from_the_channel():
    found = results(noisy_transistor(device(), BIASES, nt=1e24, alpha=3e3, s_rsd=1e-6))
    assert found["s_rsd"].value == pytest.approx(1e-6, rel=0.2)
    assert found["nt"].value == pytest.approx(1e24, rel=0.1)


@pytest.mark.parametrize("missing", ["vg", "id"])
def test_either_the_gate_voltage_or_the_current_fixes_the_bias(missing):
    transfer, *spectra = noisy_transistor(device("p"), BIASES[:5], nt=1e24, alpha=3e3)
    spectra = [replace(s, at={k: v for k, v in s.at.items() if k != missing}) for s in spectra]
    assert results([transfer, *spectra])["nt"].value == pytest.approx(1e24, rel=0.1)


def test_one_bias_gives_only_an_upper_bound():
    found = results(noisy_transistor(device(), [0.8], nt=1e24, alpha=6e3))
    assert found["nt"].value > 1e24 and says(found["nt"], "upper bound")
    assert refuses(found["alpha_coulomb"], "three or more biases")


def test_the_trap_density_needs_a_transfer_curve_that_matches():
    transfer, *spectra = noisy_transistor(device(), BIASES[:4], nt=1e24)
    assert refuses(results(spectra)["nt"], "add a transfer curve")
    shifted = replace(transfer, columns={**transfer.columns, "vg": transfer.columns["vg"] + 0.06})
    assert says(results([shifted, *spectra])["nt"], "do not match")
