from dataclasses import replace

import numpy as np
import pytest

from fetrig.data.constants import EPS_OX, EPS_SI, Q
from tests.analysis.films import (
    inversion_layer,
    junctionless_film,
    measured,
    on_grid,
    refuses,
    results,
    says,
    sweep,
    transistor,
)
from tests.analysis.transistors import Transistor

VFB, MOBILITY = 0.56, 0.015


def made(nd=1e25, tsi=9.4e-9, eot=1.2e-9, kelvin=300.0, noise=1e-4, stop=1.5, **facts):
    facts = {"kind": "junctionless", "cox": EPS_OX / eot, "tsi": tsi, **facts}
    film = junctionless_film(nd=nd, tsi=tsi, eot=eot, kelvin=kelvin)
    vth = VFB - Q * nd * tsi * (tsi / (2 * EPS_SI) + eot / EPS_OX)
    vg = np.arange(vth - 0.6, stop, 0.01)
    return measured(film, vg, transistor(**facts), MOBILITY, noise=noise, T=kelvin), film


@pytest.mark.parametrize(
    ("nd", "tsi", "eot", "kelvin", "noise", "polarity"),
    [
        (1e25, 9.4e-9, 1.2e-9, 300.0, 1e-3, "n"),
        (2e25, 9.4e-9, 1.2e-9, 300.0, 1e-4, "p"),
        (7e24, 8e-9, 1e-9, 300.0, 1e-4, "n"),
        (2e24, 30e-9, 5e-9, 300.0, 1e-4, "p"),
        (1e25, 9.4e-9, 1.2e-9, 100.0, 1e-4, "n"),
    ],
)
def test_a_poisson_film_gives_back_its_parameters(nd, tsi, eot, kelvin, noise, polarity):
    sweeps, film = made(nd, tsi, eot, kelvin, noise, polarity=polarity)
    found, sign = results(sweeps), 1 if polarity == "n" else -1
    assert found["nd_maserjian"].value == pytest.approx(nd, rel=0.04)
    assert found["mu_bulk"].value == pytest.approx(MOBILITY, rel=0.03)
    assert found["mu_bulk_maserjian"].value == pytest.approx(MOBILITY, rel=0.03)
    assert found["vfb_gm2"].value == pytest.approx(sign * VFB, abs=0.05)
    fine = np.arange(0.2, 1.0, 0.002)
    second_peak = fine[np.argmax(np.gradient(on_grid(fine, film)[1]))]
    assert found["vfb_dc"].value == pytest.approx(sign * second_peak, abs=0.02)
    assert found["vfb_dgm"].value == pytest.approx(sign * (second_peak + 0.01), abs=0.02)
    neutral = on_grid(np.array(second_peak), film)[0] / (Q * tsi)
    assert found["nd_flatband"].value == pytest.approx(neutral, rel=0.03)
    assert says(found["nd_flatband"], "second peak")


def test_two_clear_peaks_are_taken_as_junctionless_with_a_warning():
    found = results(made(kind=None)[0])
    assert found["mu_bulk"].value == pytest.approx(MOBILITY, rel=0.03)
    for name in ("vfb_dgm", "vfb_dc", "nd_maserjian", "mu_bulk"):
        assert says(found[name], "two peaks suggest")


def test_other_devices_get_no_junctionless_results():
    inversion = measured(
        inversion_layer(), np.arange(-0.3, 1.5, 0.01), transistor(), 0.03, noise=2e-3
    )
    for sweeps in (inversion, made(kind="inversion")[0]):
        found = results(sweeps)
        assert found["vth_dgm"].value is not None
        assert not {"vfb_dgm", "vfb_dc", "mu_bulk", "nd_maserjian"} & set(found)


def test_a_sweep_that_ends_before_flat_band_needs_a_window():
    sweeps = made(stop=0.25)[0]
    found = results(sweeps)
    for name in ("vfb_dgm", "vfb_dc", "nd_maserjian"):
        assert refuses(found[name], "one peak only")
    found = results(sweeps, windows={"nd_maserjian": (-0.1, 0.15), "mu_bulk": (-0.1, 0.15)})
    assert found["mu_bulk"].value == pytest.approx(MOBILITY, rel=0.03)
    assert found["mu_bulk"].window == pytest.approx((-0.1, 0.15), abs=0.01)


def test_without_cv_the_doping_must_be_given_and_only_vfb_needs_cox():
    curves = made(cox=None)[0][1:]
    assert refuses(results(curves)["mu_bulk"], "--nd")
    found = results(curves, nd=1e25)
    assert found["mu_bulk_maserjian"].value == pytest.approx(MOBILITY, rel=0.03)
    assert refuses(found["vfb_gm2"], "Cox is unknown")


def test_a_narrow_device_warns_that_the_formulas_are_planar():
    assert says(results(made(W=2e-7)[0])["nd_maserjian"], "narrow")


def fins(polarity, widths=(1.5e-7, 2.5e-7, 4e-7, 8e-7), delta_w=4e-8, tsi=9.4e-9):
    """Tri-gate arrays: a planar top, and sidewalls that deplete below Vfb and accumulate above."""
    vg = np.arange(-1.4, 1.6, 0.02)
    top, _ = on_grid(vg, junctionless_film())
    neutral, sweeps = Q * 1e25 * tsi, []
    side = 2 * tsi * (top - neutral) * np.minimum(top / neutral, 1)
    rng = np.random.default_rng(1)
    for width, count in zip(widths, (50, 50, 20, 10), strict=False):
        device = transistor(polarity, W=width, channels=count, kind="junctionless", tsi=tsi)
        charge = count * (top * (width - delta_w - 2 * tsi) + side)
        cgc = np.gradient(charge, vg) * device.L + 2e-13 + rng.normal(0, 1e-16, len(vg))
        ids = MOBILITY * 0.02 * charge / device.L
        sweeps.append(sweep("cv", device, {"T": 300.0}, f"{width}-cv", vg=vg, cgc=cgc))
        sweeps.append(
            sweep("transfer", device, {"T": 300.0, "vd": 0.02}, f"{width}", vg=vg, id=ids)
        )
    return sweeps, top * MOBILITY * 0.02 / 1e-5, side * MOBILITY * 0.02 / 1e-5


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_a_width_series_parts_the_top_from_the_sidewalls(polarity, sign):
    sweeps, top, side = fins(polarity)
    found = results(sweeps)
    assert found["delta_w_cv"].value == pytest.approx(4e-8, abs=3e-10)
    assert found["vfb_trigate"].value == pytest.approx(sign * VFB, abs=0.02)
    assert found["nd_trigate"].value == pytest.approx(1e25, rel=0.03)
    assert found["id_top_vs_vg"].curve["id_top"] == pytest.approx(top, abs=1e-3 * top.max())
    assert found["id_side_vs_vg"].curve["id_side"] == pytest.approx(side, abs=0.03 * side.max())


def test_two_widths_give_no_error_and_say_so():
    found = results(fins("n", widths=(1.5e-7, 4e-7))[0])["delta_w_cv"]
    assert found.value == pytest.approx(4e-8, abs=3e-10)
    assert found.stderr is None and says(found, "two points")


def test_the_trigate_method_needs_the_right_film_thickness():
    for tsi, reason in ((None, "--tsi"), (1e-9, "never crosses")):
        sweeps = [replace(s, device=replace(s.device, tsi=tsi)) for s in fins("n")[0]]
        assert refuses(results(sweeps)["vfb_trigate"], reason)


def short_film(length, *, rsd=85.0, start=-1.3):
    """A film of one mobility behind a series resistance."""
    device = transistor(L=length, cox=EPS_OX / 1.2e-9, kind="junctionless")
    vg = np.arange(start, 2.5, 0.02)
    ids = measured(junctionless_film(), vg, device, MOBILITY, noise=0)[1].columns["id"]
    ids = ids / (1 + ids * rsd / 0.02)
    ids *= 1 + 1e-5 * np.random.default_rng(0).standard_normal(len(vg))
    return sweep("transfer", device, {"vd": 0.02, "T": 300.0}, vg=vg, id=ids)


@pytest.mark.parametrize("start", [-1.3, -0.2])
def test_a_short_film_is_fitted_in_accumulation(start):
    found = results([short_film(200e-9, start=start)])
    assert found["mu0"].window[0] > found["vfb_dgm"].value + 0.25
    assert found["mu0"].value == pytest.approx(MOBILITY, rel=0.1)
    assert says(found["vth_y"], "mixes") and not says(found["mu0"], "mixes")
    assert (found["vth_dgm"].value is None) == (start > -0.7)


def test_series_resistance_warns_on_the_bulk_mobility_or_is_taken_out():
    alone = results([short_film(1e-6)], nd=1e25)["mu_bulk"]
    assert says(alone, "series resistance")
    series = results([short_film(length) for length in (100e-9, 300e-9, 1e-6)], nd=1e25)
    assert series["rsd_tlm"].value == pytest.approx(85, rel=0.02)
    assert series["mu_bulk"].value == pytest.approx(MOBILITY, rel=0.03)
    assert series["mu_bulk"].warnings == ()


def test_a_short_film_is_recognised_and_a_glitch_on_an_ordinary_curve_is_not():
    film = short_film(500e-9)
    unnamed = replace(film, device=replace(film.device, kind=None))
    assert says(results([unnamed])["vfb_dgm"], "suggest a junctionless film")
    for level in (1.0, 1.2, 1.4):
        curve = Transistor(rsd=300, theta2=0.25).transfer()
        curve.columns["id"][curve.columns["vg"] > level] *= 1.005
        assert "vfb_dgm" not in results([curve])
