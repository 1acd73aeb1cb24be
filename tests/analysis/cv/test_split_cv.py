from dataclasses import replace

import numpy as np
import pytest

from fetrig.analysis.cv.capacitance import channel_capacitance, depletion_charge
from fetrig.analysis.cv.split_cv import back_coupling, corrected_mobility
from fetrig.analysis.estimate import CurveEstimate, ExtractionError
from fetrig.analysis.extraction import extract
from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.sweep import Flag
from tests.analysis.films import (
    bulk_substrate,
    inversion_layer,
    measured,
    on_grid,
    refuses,
    results,
    says,
    sweep,
    transistor,
)

VG = np.arange(-0.3, 1.6, 0.01)
LOW_VD = (0.005, 0.01, 0.02, 0.05)
NS = np.array([1e16, 3e16, 8e16])
COX = EPS_OX / 2e-9


def mobility(ns):
    return 0.04 / (1 + (ns / 1.2e17) ** 1.5)


def made(device=None, vg=VG, kelvin=300.0, **settings):
    film = inversion_layer(kelvin=kelvin)
    settings = {"vd": LOW_VD, **settings}
    return measured(film, vg, device or transistor(), mobility, T=kelvin, **settings)


def at_ns(result):
    return np.interp(NS, result.curve["ns"], result.curve["mu_eff"])


def with_cgc(cv, change):
    return replace(cv, columns={**cv.columns, "cgc": change(cv.columns["vg"], cv.columns["cgc"])})


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize(
    ("kelvin", "step", "noise"),
    [(300, 0.01, 1e-4), (300, 0.05, 1e-3), (77, 0.005, 2e-3), (4, 0.005, 1e-4)],
)
def test_the_mobility_comes_back_at_any_temperature_step_and_polarity(
    polarity, kelvin, step, noise
):
    found = results(made(transistor(polarity), np.arange(-0.3, 1.6, step), kelvin, noise=noise))
    assert at_ns(found["mu_eff"]) == pytest.approx(mobility(NS), rel=0.015)
    assert bool(found["mu_eff"].warnings) == (kelvin == 4)  # there 5 mV is far above kT/q
    assert found["mu_eff_peak"].value == pytest.approx(0.04, rel=0.04)
    sign = 1 if polarity == "n" else -1
    assert found["vth_dc"].value == pytest.approx(sign * 0.4, abs=0.03)
    assert "vfb_dc" not in found


def test_the_plateau_gives_cox_whatever_the_stray_capacitance():
    found = results(made(kelvin=77.0, floor=5e-12))
    assert found["cox"].value == pytest.approx(COX, rel=0.015)
    assert found["eot"].value == pytest.approx(2e-9, rel=0.015)
    assert found["cox"].warnings == ()
    assert found["mu0"].value is not None  # the I-V methods borrow it


def test_a_wider_cv_structure_is_scaled_to_the_transistor():
    found = results([made(transistor(W=4e-4, channels=3))[0], *made()[1:]])
    assert at_ns(found["mu_eff"]) == pytest.approx(mobility(NS), rel=0.01)


def test_each_frequency_is_paired_with_the_iv_of_its_own_back_bias():
    sweeps = []
    for vb, scale in ((0.0, 1), (10.0, 2)):
        cv, *curves = measured(inversion_layer(), VG, transistor(), 0.01 * scale, vd=LOW_VD, vb=vb)
        sweeps += [cv, replace(cv, at={**cv.at, "f": 1e6}), *curves]
    found = {(r.at["vb"], r.at["f"]): at_ns(r)[1] for r in extract(sweeps) if r.name == "mu_eff"}
    expected = {(0, 1e5): 0.01, (0, 1e6): 0.01, (10, 1e5): 0.02, (10, 1e6): 0.02}
    assert found == pytest.approx(expected, rel=0.01)


def test_one_drain_bias_reads_low_and_says_so():
    found = results(made(vd=[0.05]))["mu_eff"]
    assert 0.7 < at_ns(found)[0] / mobility(NS[0]) < 0.9
    assert says(found, "Id/Vd at 50 mV")


def test_a_saturated_curve_gives_no_mobility():
    assert refuses(results(made(vd=[1.0]))["mu_eff"], "outside the linear region")


def test_flagged_points_stay_out_of_the_charge():
    cv, *curves = made()
    bad = np.arange(len(VG)) == 100
    cv = with_cgc(replace(cv, flags=bad * int(Flag.OVERFLOW)), lambda vg, c: np.where(bad, 1.0, c))
    assert at_ns(results([cv, *curves])["mu_eff"]) == pytest.approx(mobility(NS), rel=0.01)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda vg, c: c + 1e-12 * (vg < 0), "this is Cgg"),
        (lambda vg, c: c[::-1], "falls as the gate turns on"),
        (lambda vg, c: np.full_like(c, 1e-13), "does not change"),
    ],
)
def test_a_curve_that_is_not_cgc_is_refused(change, reason):
    cv, *curves = made()
    found = results([with_cgc(cv, change), *curves])
    assert refuses(found["cox"], reason)
    assert refuses(found["mu_eff"], reason)


def test_a_sweep_that_starts_above_threshold_has_no_charge():
    assert refuses(results(made(vg=VG[VG > 0.42]))["ns_vs_vg"], "further below threshold")


def test_cgg_gives_cox_with_a_warning_but_no_mobility():
    cv, *curves = made(floor=0.0)
    found = results([replace(cv, columns={"vg": VG, "cgg": cv.columns["cgc"]}), *curves])
    assert says(found["cox"], "from Cgg")
    assert refuses(found["mu_eff"], "needs Cgc")


def test_misleading_capacitances_carry_warnings():
    cv = made()[0]
    assert says(results([replace(cv, device=transistor(L=2.5e-7))])["cox"], "must be wrong")
    overlapped = with_cgc(cv, lambda vg, c: c + 1e-12 + 1e-13 * np.minimum(vg, 0.4))
    assert says(results([overlapped])["cox"], "overlap dominates")
    assert says(results(made(vg=VG[VG < 0.6])[:1])["cox"], "still rising")


def test_a_users_window_replaces_the_plateau():
    found = results(made(transistor("p")), windows={"cox": (-0.5, -0.6)})["cox"]
    assert found.window == pytest.approx((-0.6, -0.5))
    expected = on_grid(np.linspace(0.5, 0.6, 11), inversion_layer())[1].mean()
    assert found.value == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize(("polarity", "share"), [("n", 1 / 2), ("p", 1 / 3)])
def test_the_field_law_comes_back(polarity, share):
    found = results(made(transistor(polarity)))
    assert found["mu0_field"].value == pytest.approx(0.04, rel=0.01)
    assert found["critical_field"].value == pytest.approx(share * Q * 1.2e17 / EPS_SI, rel=0.01)
    assert found["field_exponent"].value == pytest.approx(1.5, rel=0.02)
    assert says(found["mu_eff_vs_field"], "no Cgb")


@pytest.mark.parametrize("na", [3e22, 1e24])
def test_cgb_gives_the_depletion_charge_of_a_bulk_device(na):
    thermal, psi = BOLTZMANN * 300 / Q, np.linspace(-0.25, 1.2, 6000)
    u, scale = psi / thermal, np.sqrt(2 * Q * EPS_SI * na * thermal)
    body = np.sign(u) * scale * np.sqrt(np.expm1(-u) + u)
    total = (
        np.sign(u)
        * scale
        * np.sqrt(np.expm1(-u) + u + (1e16 / na) ** 2 * np.expm1(np.abs(u) * (u > 0)))
    )
    gate = psi + total / COX
    vg = np.arange(-1.5, 2.5, 0.02)
    cgb, cgc = (np.interp(vg, gate, np.gradient(q, gate)) for q in (body, total - body))
    found = depletion_charge(vg, cgb + 1e-3, channel_capacitance(vg, cgc), temperature=300)
    assert found.columns["qdep"][-1] == pytest.approx(np.interp(vg[-1], gate, body), rel=0.12)


def test_the_depletion_charge_raises_the_field():
    cv, *curves = made()
    cgb = 1e-10 * (COX - on_grid(VG, inversion_layer())[1]) * np.interp(VG, [-0.3, 0], [1, 0.2])
    body = sweep("cv", cv.device, cv.at, "cgb.csv", vg=VG, cgb=cgb)
    with_body, without = (
        results(s)["mu_eff_vs_field"] for s in ([cv, body, *curves], [cv, *curves])
    )
    assert "cgb.csv" in with_body.sources
    assert np.all(with_body.curve["field"] > without.curve["field"] + 1e7)


def test_the_two_corrections_cancel_when_b_is_one():
    found = results(made(), corrections=True)
    plain, diffusion, lateral, both = (
        found[name].curve["mu_eff"]
        for name in ("mu_eff", "mu_eff_diffusion", "mu_eff_lateral", "mu_eff_corrected")
    )
    assert found["lateral_b"].value == 1
    assert both == pytest.approx(plain, rel=1e-12)
    assert np.all(diffusion < 0.99 * plain) and np.all(lateral > 1.01 * plain)
    assert "mu_eff_corrected" not in results(made())


def test_the_diffusion_energy_runs_from_kt_to_the_fermi_energy():
    ns = np.array([1e13, 1e17])
    flat = CurveEstimate({"ns": ns, "mu_eff": np.ones(2), "mu_eff_stderr": np.zeros(2)})
    found = corrected_mobility(flat, cox=COX, temperature=4, polarity="n", b=1.25)
    energy_ev = (1 / found.diffusion.columns["mu_eff"] - 1) * Q * ns / COX
    # The lowest sub-band of (100) silicon holds 1.59e14 states per cm² and eV.
    assert energy_ev == pytest.approx([8.617e-5 * 4, 1e17 / 1.59e18], rel=0.015)
    assert found.both.columns["mu_eff"] == pytest.approx([0.8, 0.8])


def test_b_is_the_divider_of_film_and_buried_oxide():
    # 30 nm of silicon is 10 nm of oxide, in series with 145 nm.
    assert back_coupling(cox=COX, tsi=30e-9, cbox=EPS_OX / 145e-9) == pytest.approx(1 + 2 / 155)


def test_b_comes_from_the_body_factor():
    biased = measured(inversion_layer(vth=0.3), VG, transistor(), mobility, vd=LOW_VD, vb=5.0)
    found = results([*made(vb=0.0), *biased[1:]], corrections=True)
    assert found["lateral_b"].value == pytest.approx(1.02, abs=0.001)


def test_too_few_points_are_refused():
    with pytest.raises(ExtractionError, match="usable points"):
        channel_capacitance(VG[:4], VG[:4])


@pytest.mark.parametrize(("na", "eot", "polarity"), [(1e22, 20e-9, "n"), (1e24, 2e-9, "p")])
def test_cgb_gives_the_doping_of_a_substrate_if_it_reaches_inversion(na, eot, polarity):
    def doping(vg):
        cgb = bulk_substrate(vg, na=na, eot=eot)[1] * 1e-10 + 1e-13
        cgb += np.random.default_rng(0).normal(0, 1e-4 * cgb.max(), len(vg))
        return results([sweep("cv", transistor(polarity), {}, vg=vg, cgb=cgb)])["nd_maserjian"]

    found = doping(np.arange(-2.5, 2, 0.02))
    assert found.value == pytest.approx(na, rel=0.05) and found.warnings == ()
    assert refuses(doping(np.arange(-2, -0.1, 0.02)), "one step only")


def test_the_buried_oxide_gives_the_lateral_factor():
    device = transistor(cox=0.0173, tsi=65e-9)
    sweeps = measured(inversion_layer(), np.arange(-0.2, 1.6, 0.01), device, 0.03)
    found = results(sweeps, tbox=145e-9)
    # The film and the buried oxide in series are 65/3 + 145 nm of oxide, under 2 nm.
    assert found["lateral_b"].value == pytest.approx(1 + 2 / (65 / 3 + 145), abs=1e-4)
    assert found["mu_eff_corrected"].curve["mu_eff"] == pytest.approx(
        found["mu_eff"].curve["mu_eff"] / found["lateral_b"].value
    )
