"""Silicon films and noisy transistors with known answers, from physics that `analysis` lacks."""

from functools import cache

import numpy as np

from fetrig.analysis.extraction import Options, extract
from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from fetrig.data.sweep import Sweep


def sweep(kind, device, at, source="made.csv", number=1, flags=None, **columns):
    """A sweep from n-channel values, mirrored if the device is p-channel."""
    sign = -1 if device.polarity == "p" else 1
    signed = ("vg", "vd", "vb", "id")
    columns = {k: np.asarray(v, float) * (sign if k in signed else 1) for k, v in columns.items()}
    at = {k: v * (sign if k in signed else 1) for k, v in at.items()}
    if flags is None:
        flags = np.zeros(len(next(iter(columns.values()))), dtype=np.int64)
    return Sweep(number, kind, device, at, columns, flags, source)


@cache
def junctionless_film(*, nd=1e25, tsi=9.4e-9, eot=1.2e-9, vfb=0.56, kelvin=300.0):
    """Vg and the mobile charge per area, by integrating Poisson's equation from the film's back."""
    thermal, steps = BOLTZMANN * kelvin / Q, 400
    h = tsi / np.sqrt(EPS_SI * thermal / (Q * nd)) / steps
    depleted = np.concatenate([np.linspace(45, 1, 500)[:-1], np.geomspace(1, 1e-16, 1500)])
    u = np.concatenate([-depleted, np.geomspace(1e-16, 1, 9000)])
    slope, electrons = np.zeros((2, len(u)))
    for _ in range(steps):
        u = u + slope * h / 2
        density = np.exp(np.minimum(u, 12))
        slope, electrons = slope + np.expm1(np.minimum(u, 12)) * h, electrons + density / steps
        u = u + slope * h / 2
    field = slope * thermal * h * steps / tsi
    vg = vfb + thermal * u + field * EPS_SI * eot / EPS_OX
    return vg[u < 8], (Q * nd * tsi * electrons)[u < 8]


def inversion_layer(*, eot=2e-9, vth=0.4, kelvin=300.0):
    """Vg and the charge per area of an undoped film: Vg − Vt = Q/Cox + (kT/q)·ln(Q/Q0)."""
    thermal, cox = BOLTZMANN * kelvin / Q, EPS_OX / eot
    reduced = np.geomspace(1e-200, 1e4, 30000)
    return vth + thermal * (reduced + np.log(reduced)), reduced * cox * thermal


def on_grid(vg, film):
    """The charge and the capacitance per area of a film at the gate voltages `vg`."""
    from scipy.interpolate import PchipInterpolator

    keep = np.diff(film[0], prepend=-np.inf) > 1e-7
    log_charge = PchipInterpolator(film[0][keep], np.log(film[1][keep]), extrapolate=False)
    charge = np.nan_to_num(np.exp(log_charge(vg)))
    return charge, charge * np.nan_to_num(log_charge(vg, 1))


def measured(film, vg, device, mobility, *, vd=(0.02,), noise=1e-4, floor=2e-13, seed=0, **at):
    """Cgc and transfer curves of a film. `mobility` is a number, or a function of ns."""
    rng = np.random.default_rng(seed)
    at = {"T": 300.0, **at}
    area = device.total_width * device.L
    c = on_grid(vg, film)[1] * area + floor
    c += noise * c.max() * rng.standard_normal(len(vg))
    sweeps = [sweep("cv", device, {**at, "f": 1e5}, "cv.csv", vg=vg, cgc=c)]
    for number, bias in enumerate(vd, start=1):
        charge = on_grid(vg[:, None] - bias * (np.arange(16) + 0.5) / 16, film)[0]
        mu = mobility(charge / Q) if callable(mobility) else mobility
        ids = device.total_width / device.L * bias * np.mean(mu * charge, axis=1)
        ids = ids * (1 + noise * rng.standard_normal(len(vg))) + rng.normal(0, 1e-14, len(vg))
        sweeps.append(
            sweep("transfer", device, {**at, "vd": bias}, "iv.csv", number, vg=vg, id=ids)
        )
    return sweeps


def transistor(polarity="n", **facts):
    return Device(**{"polarity": polarity, "W": 1e-5, "L": 1e-5, **facts})


def stitched_band():
    """Frequencies as an analyzer's three spans give them."""
    return np.concatenate(
        [np.arange(10, 200, 1), np.arange(200, 1600, 8), np.arange(1600, 1e4, 64)]
    )


def averaged(density, rng, averages=50):
    return density * rng.gamma(averages, 1 / averages, len(density))


def two_level_trace(rng, count, interval, tau_high, tau_low):
    """0 and 1 at each sample, of a trap whose dwell times are exponential."""
    visits = int(3 * count * interval / (tau_high + tau_low)) + 20
    dwells = rng.exponential([tau_low, tau_high], (visits, 2)).ravel()
    t = np.arange(count) * interval
    return t, np.searchsorted(np.cumsum(dwells), t) % 2


def noisy_transistor(
    device, biases, *, nt=0.0, alpha=0.0, hooge=0.0, s_rsd=0.0, gamma=1.0, theta=0.0, seed=0,
    kelvin=300.0, transfer_vd=0.02, white=1e-26,
):  # fmt: skip
    """A transfer curve, and spectra at Vd = 20 mV with 60 Hz lines, from each source of noise."""
    rng = np.random.default_rng(seed)
    film, cox, vd = inversion_layer(eot=device.eot, kelvin=kelvin), device.cox, 0.02
    area = device.total_width * device.L

    def mobility(ns):
        return 0.03 / (1 + theta * Q * ns / cox)

    vg = np.arange(0, 1.6, 0.01)
    sweeps = measured(film, vg, device, mobility, vd=[transfer_vd], noise=1e-3, seed=seed, T=kelvin)
    for number, bias in enumerate(biases, start=1):
        near = bias + np.array([-1e-3, 0, 1e-3])
        exact = measured(film, near, device, mobility, noise=0)[1]
        below, ids, above = np.abs(exact.columns["id"])
        gm, charge = (above - below) / 2e-3, on_grid(np.array(bias - vd / 2), film)[0]
        svfb = Q * BOLTZMANN * kelvin * 1e-10 * nt / (area * cox**2 * 10)
        level = svfb * (gm + alpha * mobility(charge / Q) * cox * ids) ** 2
        level += Q * hooge * ids**2 / (10 * area * charge) + s_rsd * ids**4 / vd**2
        f = stitched_band()
        sid = averaged(level * (10 / f) ** gamma + white, rng)
        sid[np.isin(f, [60, 120, 180])] *= 40
        at = {"T": kelvin, "vg": bias, "vd": vd, "id": ids}
        sweeps.append(sweep("noise", device, at, "psd.csv", number, f=f, sid=sid))
    return sweeps[1:]


def results(sweeps, **options):
    """The last result of each name that `extract` gives."""
    return {result.name: result for result in extract(sweeps, Options(**options))}


def says(result, words):
    return any(words in warning for warning in result.warnings)


def refuses(result, words):
    return result.value is None and result.curve is None and says(result, words)


def bulk_substrate(vg, *, na, eot, vfb=-0.9):
    """Cgc and Cgb per area of a p-type substrate at 300 K, from Poisson's equation."""
    thermal, u = BOLTZMANN * 300 / Q, np.linspace(-14, 52, 40001) + 1e-4
    minority = (1e16 / na) ** 2 * np.expm1(u)
    field = np.sign(u) * np.sqrt(np.expm1(-u) + u + minority - (1e16 / na) ** 2 * u)
    unit = np.sqrt(2 * Q * EPS_SI * na * thermal)
    gate = vfb + thermal * u + unit * field * eot / EPS_OX
    both = np.gradient(unit * field, gate)
    electrons = minority / (minority - np.expm1(-u))
    return np.interp(vg, gate, both * electrons), np.interp(vg, gate, both * (1 - electrons))
