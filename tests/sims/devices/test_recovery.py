"""The product's own extraction, which shares no formula with the presets, finds their values."""

import numpy as np
import pytest

from fetrig.analysis.extraction import extract
from fetrig.data.constants import EPS_OX, Q
from fetrig.sims.devices.model import Terminals
from tests.sims.devices.measure import amps, made, split_cv, steps, sweep, transfer

VG = steps(-0.2, 1.4, 0.01)
WIDE_VG = steps(-1.3, 1.5, 0.01)


def result(results, name, **at):
    return next(r for r in results if r.name == name and at.items() <= r.at.items())


def value(results, name, **at):
    found = result(results, name, **at)
    assert found.value is not None, found.warnings
    return found.value


def spectra(model, device, gates):
    f = np.geomspace(10, 1e4, 100)
    for vg in gates:
        at = {"vg": vg, "vd": 0.02, "vb": 0.0, "T": 300.0, "id": float(amps(model, vg, 0.02))}
        yield sweep("noise", device, at, f=f, sid=model.noise(Terminals(vg, 0.02, 0, 0), 300.0, f))


@pytest.fixture(scope="module")
def cooldown():
    model, device = made("inversion", L=10e-6)
    sweeps = list(spectra(model, device, (0.47, 0.5, 0.55, 0.6, 0.7, 0.8)))
    for kelvin in (300, 200, 77):
        sweeps += [transfer(model, device, VG, vd, kelvin=kelvin) for vd in (0.005, 0.01, 0.02)]
        sweeps.append(split_cv(model, device, VG, kelvin))
    return model, extract(sweeps)


def test_a_cooldown_gives_oxide_drift_and_traps(cooldown):
    _, results = cooldown
    assert value(results, "eot") * 1e9 == pytest.approx(1.2, rel=0.02)
    assert value(results, "dvth_dt") == pytest.approx(-0.67e-3, rel=0.03)
    assert value(results, "nt") == pytest.approx(1e24, rel=0.1)
    assert value(results, "alpha_coulomb") == pytest.approx(3e3, rel=0.2)


@pytest.mark.parametrize("kelvin", [300, 77])
def test_a_cooldown_gives_mobility_against_density(cooldown, kelvin):
    model, results = cooldown
    curve, ns = result(results, "mu_eff", T=kelvin).curve, np.array([1e16, 3e16, 8e16])
    over = Q * ns * 1.2e-9 / EPS_OX
    mobility = model.low_field_mobility(kelvin) / (1 + 0.3 * over)
    # Split C-V takes Rsd for a part of the channel.
    expected = 1 / (1 / mobility + model.series_resistance(kelvin) * Q * ns)
    assert np.interp(ns, curve["ns"], curve["mu_eff"]) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("kelvin", "vth", "mu0"), [(300, -0.65, 0.1210), (77, 0.26, 0.2000)])
def test_the_thin_body_matches_its_table_and_the_recessed_one_warns(kelvin, vth, mu0):
    vg = steps(0, 7, 0.05)
    utb, grc = (extract([transfer(*made(n), vg, 0.05, kelvin=kelvin)]) for n in ("utb", "grc"))
    assert value(utb, "vth_y") == pytest.approx(vth, abs=0.02)
    assert value(utb, "mu0") == pytest.approx(mu0, rel=0.02)
    assert any("unphysical" in warning for warning in result(grc, "mu0").warnings)


def test_a_long_junctionless_film_gives_its_peaks_doping_mobility_and_traps():
    model, device = made("junctionless", L=10e-6)
    sweeps = [transfer(model, device, WIDE_VG, 0.02), split_cv(model, device, WIDE_VG)]
    results = extract([*sweeps, *spectra(model, device, (-0.7, -0.6, -0.4, 0.0, 0.4, 0.8))])
    assert value(results, "vth_dgm") == pytest.approx(-0.646, abs=0.03)
    assert value(results, "vfb_dgm") == pytest.approx(0.56, abs=0.06)
    assert value(results, "nd_maserjian") == pytest.approx(1e25, rel=0.1)
    assert value(results, "mu_bulk") == pytest.approx(0.9 * model.low_field_mobility(300), rel=0.1)
    assert value(results, "nt") == pytest.approx(1e24, rel=0.15)


def test_tri_gate_arrays_give_their_width_loss_flat_band_and_doping():
    arrays = [made("junctionless", W=w * 1e-9, L=10e-6, channels=50) for w in (140, 200, 300, 500)]
    results = extract(split_cv(*array, WIDE_VG) for array in arrays)
    assert value(results, "delta_w_cv") == pytest.approx(57e-9, abs=2e-9)
    assert value(results, "vfb_trigate") == pytest.approx(0.56, abs=0.06)
    assert value(results, "nd_trigate") == pytest.approx(1e25, rel=0.15)


def test_a_short_junctionless_device_gives_its_mobility_components_in_accumulation():
    model, device = made("junctionless", {"delta_l": 0}, L=90e-9)
    sweeps = [transfer(model, device, WIDE_VG, 0.02, kelvin=k) for k in (80, 120, 200, 280, 350)]
    results = extract(sweeps)
    found = [value(results, name) * 1e4 for name in ("mu_phonon", "mu_coulomb", "mu_neutral")]
    assert found == pytest.approx([260, 1200, 185], rel=0.1)


def test_a_length_series_of_one_mobility_gives_rsd_and_delta_l():
    lengths = (100e-9, 250e-9, 500e-9, 1e-6)
    results = extract(transfer(*made("inversion", {"mu0": 0.02}, L=L), VG, 0.02) for L in lengths)
    assert value(results, "rsd_tlm") == pytest.approx(62.4, rel=0.02)
    assert value(results, "delta_l") == pytest.approx(10e-9, abs=1e-9)
