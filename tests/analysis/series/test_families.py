from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.analysis.transistors import K_OVER_Q, Transistor, refusal, results_of, warned

POLARITIES = pytest.mark.parametrize("polarity", ["n", "p"])
LENGTHS = (60e-9, 80e-9, 120e-9, 200e-9, 400e-9, 1e-6)
TEMPERATURES = (80, 100, 150, 200, 250, 300, 350)


@POLARITIES
def test_dibl_is_the_threshold_shift_from_the_lowest_to_the_highest_drain_bias(polarity):
    device = Transistor(dibl=0.08, polarity=polarity)
    found = results_of(*(device.transfer(vd=vd) for vd in (0.6, 0.0, 1.2, 0.2)))
    assert found["dibl"].value == approx(0.08, rel=0.03)
    assert found["dibl_vs_vg"].curve["dibl"][10:] == approx(0.08, rel=0.03)
    assert warned(results_of(*(device.transfer(vd=vd) for vd in (0.005, 0.3)))["dibl"], "not DIBL")


@pytest.mark.parametrize(("kelvin", "polarity"), [(300, "n"), (77, "p")])
def test_the_conductance_is_extrapolated_to_zero_drain_bias_in_both_regimes(kelvin, polarity):
    device = Transistor(T=kelvin, ideality=1, slow_charge=True, polarity=polarity)
    vds = (0.005, 0.01, 0.02, 0.05, 0.1, 1.0)
    sweeps = [device.transfer(vd=vd, floor=1e-14, seed=seed) for seed, vd in enumerate(vds)]
    curve = results_of(*sweeps)["g0_vs_vg"].curve
    vg = device.sign * curve["vg"]
    true = device.current(vg, 1e-6) / 1e-6
    assert true[0] < 1e-5 * true[-1]
    assert curve["g0"] == approx(true, rel=0.04)
    assert curve["g0"][vg > 0.55] == approx(true[vg > 0.55], rel=0.002)
    assert np.median(curve["log_slope"][:4]) == approx(-1 / (K_OVER_Q * kelvin), rel=0.1)


@POLARITIES
def test_an_output_curve_gives_its_slopes_at_the_origin_and_in_saturation(polarity):
    device = Transistor(early=0.05, polarity=polarity)
    found = results_of(device.output(1.2))
    assert found["ron"].value == approx(1e-6 / device.current(1.2, 1e-6), rel=0.005)
    assert found["gds_sat"].value == approx(0.05 * device.current(1.2, 1.8) / 1.09, rel=0.02)
    assert "saturation" in refusal(results_of(device.output(3.0))["gds_sat"])
    assert "off" in refusal(results_of(device.output(-0.5))["ron"])
    assert "Vd = 0" in refusal(results_of(device.output(1.2, np.linspace(1, 2, 21)))["ron"])


@pytest.mark.parametrize(("rsd", "polarity", "roll_off"), [(62, "n", 0), (180, "p", 6e-9)])
def test_a_length_series_gives_the_series_resistance_and_the_length_offset(rsd, polarity, roll_off):
    base = Transistor(rsd=rsd, delta_l=12e-9, ideality=1, slow_charge=True, polarity=polarity)
    devices = [replace(base, L=length, vt=0.45 - roll_off / length) for length in LENGTHS]
    found = results_of(*(d.transfer(vd=vd) for d in devices for vd in (0.02, 1.0)))
    assert found["rsd_tlm"].value == approx(rsd, rel=0.01)
    assert found["rsd_w"].value == approx(rsd * base.W, rel=0.01)
    assert found["delta_l"].value == approx(12e-9, abs=1.5e-9)
    assert found["rsd_theta"].value == approx(rsd, rel=0.03)
    assert found["rsd_tlm"].device.L is None and found["rsd_tlm"].device.W == base.W
    thresholds = found["vth_vs_l"].curve
    assert thresholds["L"] == approx(LENGTHS)
    rolled = base.sign * (thresholds["vth_cc"][-1] - thresholds["vth_cc"][0])
    assert rolled == approx(devices[-1].vt - devices[0].vt, abs=0.02)
    assert found["ss_vs_l"].curve["ss"] == approx(base.swing, rel=0.02)
    assert len(found["dibl_vs_l"].curve["dibl"]) == len(found["mu0_vs_l"].curve["mu0"]) == 6


def test_lines_with_no_common_crossing_are_reported():
    devices = [Transistor(rsd=30, L=L, mu0=0.03 if L > 1e-7 else 0.02) for L in LENGTHS]
    assert warned(results_of(*(d.transfer() for d in devices))["rsd_tlm"], "no common crossing")


def test_one_device_gives_a_series_resistance_only_if_beta_changes_with_the_drain_bias():
    device, vds = Transistor(rsd=100, vt=-0.65), (0.02, 0.05, 0.1)
    assert "β changes" in refusal(results_of(*(device.transfer(vd=vd) for vd in vds))["rsd_theta"])
    changing = [replace(device, mu0=0.03 * (1 - 3 * vd)).transfer(vd=vd) for vd in vds]
    found = results_of(*changing)
    assert (found["rsd_theta"].value, found["theta0"].value) == approx((100, 0.15), rel=0.03)


def test_a_width_series_gives_the_width_offset():
    devices = [Transistor(W=W, delta_w=55e-9, vt=0.4 + 1e-8 / W) for W in (1e-7, 2e-7, 5e-7, 1e-6)]
    found = results_of(*(device.transfer(floor=1e-14) for device in devices))
    assert found["delta_w_iv"].value == approx(55e-9, abs=1e-9)


@POLARITIES
def test_the_body_factor_has_one_sign_for_both_polarities(polarity):
    device = Transistor(body=0.1, polarity=polarity)
    found = results_of(*(device.transfer(vb=vb) for vb in (0, -0.5, -1)))
    assert found["body_factor"].value == approx(-0.1, rel=0.01)


def cooled(base, coulomb, drift=-0.7e-3):
    for kelvin in TEMPERATURES:
        mu0 = 1 / (kelvin / 300 / 0.026 + 300 / kelvin / coulomb + 1 / 0.014)
        yield replace(base, T=kelvin, mu0=mu0, vt=0.45 + drift * (kelvin - 300))


@POLARITIES
def test_a_temperature_series_gives_the_drift_and_the_scattering_terms(polarity):
    base = Transistor(ideality=0.6, polarity=polarity)
    found = results_of(*(d.transfer(vd=0.02, seed=d.T) for d in cooled(base, 0.047)))
    assert found["dvth_dt"].value == approx(-0.7e-3 * base.sign, rel=0.02)
    terms = [found[name].value for name in ("mu_phonon", "mu_coulomb", "mu_neutral")]
    assert terms == approx([0.026, 0.047, 0.014], rel=0.03)
    assert found["vth_vs_t"].curve["T"] == approx(TEMPERATURES)
    assert found["mu0_vs_t"].curve["mu0"] == approx([d.mu0 for d in cooled(base, 0.047)], rel=0.01)


def test_a_scattering_term_that_the_data_cannot_fix_is_a_bound():
    devices = cooled(Transistor(ideality=0.6), 1e9)
    found = results_of(*(d.transfer(noise=1e-3, seed=d.T) for d in devices))
    assert warned(found["mu_coulomb"], "lower bound")
    assert 1 < found["mu_coulomb"].value < 1e9
    assert found["mu_phonon"].value == approx(0.026, rel=0.05)


def test_curves_of_several_temperatures_cross_at_the_ztc_point_or_have_none():
    def series(vt):
        mobilities = {250: 0.036, 300: 0.03, 350: 0.025}
        devices = (Transistor(T=T, mu0=mu, vt=vt(mu), theta0=0) for T, mu in mobilities.items())
        return results_of(*(device.transfer() for device in devices))["ztc_vg"]

    # Equal currents at Vg = 1 V need µ0·(1 V − Vt − Vd/2) to be the same for all.
    assert series(lambda mu: 0.975 - 0.016 / mu).value == approx(1.0, abs=0.005)
    assert "do not cross" in refusal(series(lambda mu: 0.9 - 15 * mu))


def test_a_junctionless_series_gives_the_drift_of_both_peaks():
    def sweep(kelvin):
        shift, vg = kelvin - 300, np.linspace(-1.3, 1.5, 281)
        bulk = Transistor(vt=-0.7 - 1e-3 * shift, theta0=0, ideality=0.6)
        surface = replace(bulk, vt=0.45 - 0.56e-3 * shift)
        ids = bulk.current(vg, 0.02) + surface.current(vg, 0.02)
        made = replace(bulk, T=kelvin).sweep("transfer", {"vg": vg, "id": ids}, {"vd": 0.02})
        return replace(made, device=replace(made.device, kind="junctionless"))

    found = results_of(*map(sweep, (100, 200, 300)))
    assert (found["dvth_dt"].value, found["dvfb_dt"].value) == approx((-1e-3, -0.56e-3), rel=0.02)


def test_a_mobility_that_falls_in_short_devices_warns_on_delta_l_only():
    lengths = (100e-9, 250e-9, 500e-9, 1e-6)
    found = results_of(
        *(Transistor(L=L, mu0=0.03 / (1 + 5e-8 / L), rsd=60).transfer() for L in lengths)
    )
    assert found["rsd_tlm"].value == approx(60, rel=0.02) and found["rsd_tlm"].warnings == ()
    assert found["delta_l"].value < 0 and warned(found["delta_l"], "mobility falls")


def test_no_scattering_term_is_bounded_below_the_mobility_itself():
    mobilities = {233: 0.116, 300: 0.063, 343: 0.043, 398: 0.033}
    found = results_of(*(Transistor(T=T, mu0=mu).transfer() for T, mu in mobilities.items()))
    assert warned(found["mu_neutral"], "lower bound") and found["mu_neutral"].value > 0.063
