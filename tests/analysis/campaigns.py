"""Whole measurement campaigns on random devices, with the answers and how near they must be.

Each takes a random generator and returns the sweeps and a list of `Truth`. Half of the devices are
p-channel, half are swept from on to off, and the noise varies tenfold.
"""

from dataclasses import dataclass, field

import numpy as np

from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from tests.analysis.films import junctionless_film, on_grid, sweep, two_level_trace


@dataclass(frozen=True)
class Truth:
    name: str
    value: float
    tolerance: float
    at: dict = field(default_factory=dict)
    ns: float | None = None

    def pick(self, results):
        """The one result of this name and bias."""
        (found,) = (
            result
            for result in results
            if result.name == self.name and self.at.items() <= result.at.items()
        )
        return found

    def miss(self, results):
        """The error as a fraction of the tolerance; infinite for a refusal."""
        found = self.pick(results)
        value = found.value
        if found.curve:
            value = np.interp(self.ns, found.curve["ns"], found.curve["mu_eff"])
        return np.inf if value is None else (value - self.value) / self.tolerance


def near(name, value, share, **where):
    return Truth(name, value, share * abs(value), **where)


class Lab:
    """One random choice of polarity, sweep direction and noise."""

    def __init__(self, rng, noise):
        self.rng, self.noise = rng, noise * 10 ** rng.uniform(-0.4, 0.6)
        self.polarity, self.order = rng.choice(["n", "p"]).item(), rng.choice([1, -1])
        self.sign = 1 if self.polarity == "n" else -1
        self.count = 0

    def device(self, **facts):
        return Device(polarity=self.polarity, **facts)

    def read(self, values, floor):
        relative, absolute = self.rng.standard_normal((2, len(values)))
        return values * (1 + self.noise * relative) + floor * absolute

    def sweep(self, kind, device, at, **columns):
        self.count += 1
        ordered = {name: values[:: self.order] for name, values in columns.items()}
        if "ig" in ordered:
            ordered["ig"] = self.sign * ordered["ig"]
        return sweep(kind, device, at, f"{self.count}.csv", **ordered)

    def transfer(self, device, vg, ids, vd, kelvin=300.0, **columns):
        ids = self.read(ids, 3e-14)
        return self.sweep("transfer", device, {"vd": vd, "T": kelvin}, vg=vg, id=ids, **columns)

    def cv(self, device, vg, c, kelvin=300.0):
        cgc = self.read(c + self.rng.uniform(0.03, 0.15) * c.max(), 0.5 * self.noise * c.max())
        return self.sweep("cv", device, {"f": 1e5, "T": kelvin}, vg=vg, cgc=cgc)


def undoped_film(eot, vth, kelvin, tsi=20e-9):
    """Vg and the charge per area of a thin undoped film: Poisson's equation solved exactly."""
    thermal = BOLTZMANN * kelvin / Q
    tangent = np.geomspace(1e-140, 1e4, 12000)
    angle = np.arctan(tangent)
    charge = 2 * EPS_SI * thermal * angle * tangent / tsi
    surface = 2 * thermal * np.log(angle * np.hypot(1, tangent))
    return vth + surface + charge * eot / EPS_OX, charge


def conductance(film, vg, vd, mobility):
    """The mean of µ·Q along the channel: Id·L/(W·Vd)."""
    places = vg[:, None] - vd * (np.arange(24) + 0.5) / 24
    charge = on_grid(places, film)[0]
    return np.mean(mobility(charge) * charge, axis=1)


def steps(start, stop, step):
    return np.round(np.arange(start, stop + step / 2, step), 6)


def thick_oxide(rng):
    lab, vg = Lab(rng, 5e-5), steps(0, 7, 0.05)
    vth, beta, theta = rng.uniform(-2.6, 1.5), 10 ** rng.uniform(-7, -2.4), rng.uniform(0.03, 0.5)
    kelvin, device = rng.choice([77.0, 300.0]), lab.device(W=80e-6, L=8e-6, cox=1.21e-3)
    sweeps = []
    for vd in (0.05, 0.1):
        soft = 2 * BOLTZMANN * kelvin / Q * rng.choice([1e-3, 1])
        drive = soft * np.logaddexp(0, (vg - vth - vd / 2) / soft)
        ids = beta * vd * drive / (1 + theta * (drive + vd / 2))
        sweeps.append(lab.transfer(device, vg, ids, vd, kelvin))
    at = {"vd": lab.sign * 0.05}
    return sweeps, [
        Truth("vth_y", lab.sign * vth, 0.03, at),
        near("beta", beta, 0.03, at=at),
        near("mu0", beta / 10 / device.cox, 0.03, at=at),
        near("theta1", theta, 0.05, at=at),
    ]


def length_series(rng):
    lab, vg, vd = Lab(rng, 1e-4), steps(-0.2, 1.8, 0.01), 0.02
    eot, mu0, theta = rng.uniform(1.2e-9, 4e-9), rng.uniform(0.01, 0.04), rng.uniform(0, 0.15)
    rsd, delta_l = rng.uniform(30, 150), rng.uniform(0, 25e-9)
    film, cox = undoped_film(eot, rng.uniform(0.3, 0.6), 300.0), EPS_OX / eot
    sheet = conductance(film, vg, vd, lambda charge: mu0 / (1 + theta * charge / cox))
    sweeps = []
    for length in np.array([60, 80, 120, 200, 400, 1000]) * 1e-9:
        ids = vd / (rsd + (length - delta_l) / (10e-6 * sheet))
        sweeps.append(lab.transfer(lab.device(W=10e-6, L=length, cox=cox), vg, ids, vd))
    return sweeps, [
        near("rsd_tlm", rsd, 0.05),
        Truth("delta_l", delta_l, 3e-9),
        near("rsd_theta", rsd, 0.12),
    ]


def split_cv(rng):
    lab, vg = Lab(rng, 1e-4), steps(-0.2, 1.6, 0.005)
    kelvin, eot = rng.choice([77.0, 150.0, 300.0]), rng.uniform(1.2e-9, 2.2e-9)
    mu0, critical = rng.uniform(0.01, 0.09), rng.uniform(8e16, 2e17)
    film = undoped_film(eot, rng.uniform(0.2, 0.5), kelvin)
    device = lab.device(W=20e-6, L=10e-6)

    def mobility(charge):
        return mu0 / (1 + (charge / Q / critical) ** 1.6)

    sweeps = [lab.cv(device, vg, on_grid(vg, film)[1] * 2e-10, kelvin)]
    ig = rng.uniform(0, 1e-6) * (on_grid(vg, film)[0] / on_grid(vg, film)[0][-1]) ** 3
    for vd in (0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1):
        ids = 2 * vd * conductance(film, vg, vd, mobility) - ig / 2
        sweeps.append(lab.transfer(device, vg, ids, vd, kelvin, ig=lab.read(ig, 2e-14)))
    return sweeps, [near("mu_eff", mobility(Q * ns), 0.02, ns=ns) for ns in (1e16, 3e16, 8e16)]


def junctionless(rng, *, noise=2e-5, step=0.01):
    lab, vd = Lab(rng, noise), 0.02
    nd, tsi = rng.choice([(7e24, 12e-9), (1e25, 9.4e-9), (1e25, 12e-9), (2e25, 8e-9)])
    eot, vfb, mobility = rng.choice([1e-9, 1.2e-9, 2e-9]), rng.uniform(0, 0.8), 0.015
    bare = junctionless_film(nd=nd, tsi=tsi, eot=eot, vfb=0.0)
    film, cox = (bare[0] + vfb, bare[1]), EPS_OX / eot
    vth = vfb - Q * nd * tsi * (tsi / (2 * EPS_SI) + 1 / cox)
    vg, fine = steps(round(vth - 0.6, 1), vfb + 1, step), steps(vth - 0.3, vfb + 0.3, 0.004)
    device = lab.device(W=10e-6, L=10e-6, cox=cox, tsi=tsi, kind="junctionless")
    ids = vd * conductance(film, vg, vd, lambda _: mobility)
    sweeps = [lab.cv(device, vg, on_grid(vg, film)[1] * 1e-10), lab.transfer(device, vg, ids, vd)]
    bend = np.convolve(np.gradient(on_grid(fine, film)[1]), np.hanning(11), "same")
    lower = fine < (vth + vfb) / 2
    peaks = [fine[part][np.argmax(bend[part])] + vd / 2 for part in (lower, ~lower)]
    return sweeps, [
        near("nd_maserjian", nd, 0.1),
        near("mu_bulk", mobility, 0.06),
        near("mu_bulk_maserjian", mobility, 0.06),
        Truth("vfb_gm2", lab.sign * vfb, 0.08),
        Truth("vth_dgm", lab.sign * peaks[0], 0.04),
        Truth("vfb_dgm", lab.sign * peaks[1], 0.04),
    ]


def temperature_series(rng):
    lab, vg, vd = Lab(rng, 5e-5), steps(0, 1.5, 0.01), 0.02
    terms = rng.uniform(0.015, 0.04), rng.uniform(0.012, 0.12), rng.uniform(0.008, 0.035)
    vth, drift, theta = rng.uniform(0.3, 0.6), rng.uniform(-1.1e-3, -0.4e-3), rng.uniform(0, 0.4)
    device, ideality = lab.device(W=10e-6, L=1e-6, cox=EPS_OX / 1.2e-9), rng.uniform(1, 1.4)
    sweeps = []
    for kelvin in (80.0, 100.0, 125.0, 150.0, 200.0, 250.0, 300.0, 350.0):
        mu0 = 1 / (kelvin / 300 / terms[0] + 300 / kelvin / terms[1] + 1 / terms[2])
        soft = ideality * BOLTZMANN * kelvin / Q
        drive = soft * np.logaddexp(0, (vg - vth - drift * (kelvin - 300) - vd / 2) / soft)
        ids = mu0 * device.cox * 10 * vd * drive / (1 + theta * drive)
        sweeps.append(lab.transfer(device, vg, ids, vd, kelvin))
    names = ("mu_phonon", "mu_coulomb", "mu_neutral")
    truths = [near(name, term, 0.1) for name, term in zip(names, terms, strict=True)]
    return sweeps, [near("dvth_dt", lab.sign * drift, 0.08), *truths]


def flicker_noise(rng):
    lab, vg, vd = Lab(rng, 1e-4), steps(0, 1.5, 0.01), 0.02
    eot, mobility = rng.uniform(1e-9, 2.5e-9), rng.uniform(0.008, 0.04)
    nt, alpha = 10 ** rng.uniform(23.3, 24.7), rng.uniform(3e3, 2e4)
    film, cox = undoped_film(eot, rng.uniform(0.36, 0.48), 300.0), EPS_OX / eot
    device, averages = lab.device(W=10e-6, L=1e-6, cox=cox), rng.choice([20, 50, 100])

    def current(gate):
        return 10 * vd * conductance(film, gate, vd, lambda _: mobility)

    sweeps = [lab.transfer(device, vg, current(vg), vd)]
    f = np.concatenate([np.arange(2, 200, 2), np.arange(200, 10001, 50)]).astype(float)
    svfb = Q * BOLTZMANN * 300 * 1e-10 * nt / (1e-11 * cox**2 * 10)
    lines = np.isin(f, rng.choice([50, 60]) * np.array([1, 2, 3, 5]))
    for bias in (0.28, 0.32, 0.36, 0.4, 0.45, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4):
        below, ids, above = current(bias + np.array([-2e-3, 0, 2e-3]))
        level = svfb * ((above - below) / 4e-3 + alpha * mobility * cox * ids) ** 2
        sid = (level * 10 / f + 2e-25) * rng.gamma(averages, 1 / averages, len(f))
        at = {"vg": bias, "vd": vd, "id": ids, "T": 300.0}
        sweeps.append(lab.sweep("noise", device, at, f=f, sid=sid * np.where(lines, 30, 1)))
    return sweeps, [
        near("nt", nt, 0.15),
        near("alpha_coulomb", alpha, 0.3),
        Truth("gamma", 1.0, 0.06, {"vg": lab.sign * 0.6}),
    ]


def telegraph(rng):
    lab, step = Lab(rng, 0.0), 10 ** rng.uniform(-9.5, -8)
    high, low = 10 ** rng.uniform(-3, -1.7, 2)
    t, state = two_level_trace(rng, 40000, 1e-4, high, low)
    ids = 1e-7 + step * (state + rng.uniform(0.08, 0.4) * rng.standard_normal(len(t)))
    lab.order = 1
    trace = lab.sweep("trace", lab.device(W=80e-9, L=40e-9), {"vd": 0.02}, t=t, id=ids)
    visits = np.count_nonzero(np.diff(state)) / 2
    return [trace], [
        near("rts_amplitude", step, 0.05),
        near("tau_high", 1e-4 * np.sum(state) / visits, 0.15),
        near("tau_low", 1e-4 * np.sum(1 - state) / visits, 0.15),
    ]


CAMPAIGNS = (
    thick_oxide,
    length_series,
    split_cv,
    junctionless,
    temperature_series,
    flicker_noise,
    telegraph,
)
