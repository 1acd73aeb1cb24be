"""Transistors with known parameters, written from the textbook and not from the simulators."""

from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.extraction import Options, extract
from fetrig.data.device import Device
from fetrig.data.sweep import Sweep

K_OVER_Q = 8.617333e-5


@dataclass(frozen=True)
class Transistor:
    """The Y-function model in strong inversion, joined smoothly to an exponential below it."""

    vt: float = 0.45
    mu0: float = 0.03
    theta0: float = 0.15
    theta2: float = 0.0
    rsd: float = 0.0
    ideality: float = 1.2
    dibl: float = 0.0
    body: float = 0.0
    early: float = 0.0
    W: float = 10e-6
    L: float = 1e-6
    delta_w: float = 0.0
    delta_l: float = 0.0
    cox: float = 0.014
    T: float = 300.0
    polarity: str = "n"
    name: str | None = None
    slow_charge: bool = False
    """The charge nears Cox·(Vg − Vt) only logarithmically, as in a solution of Poisson's law."""

    @property
    def beta(self):
        return self.mu0 * self.cox * (self.W - self.delta_w) / (self.L - self.delta_l)

    @property
    def theta1(self):
        return self.theta0 + self.beta * self.rsd

    @property
    def swing(self):
        return np.log(10) * self.ideality * K_OVER_Q * self.T

    @property
    def sign(self):
        return -1 if self.polarity == "p" else 1

    def current(self, vg, vd, vb=0.0):
        """Id of the n-channel twin."""
        drive = vg - self.vt + self.dibl * vd + self.body * vb
        scale = self.ideality * K_OVER_Q * self.T
        if self.slow_charge:
            source, drain = _omega(drive / scale), _omega((drive - vd) / scale)
            integral = scale**2 * (source - drain) * (1 + (source + drain) / 2)
            charge = scale * (source + drain) / 2
            over = integral / vd
            attenuation = 1 + self.theta0 * charge + self.beta * self.rsd * over
            return self.beta * integral / attenuation
        source, drain = (2 * scale * np.logaddexp(0, v / (2 * scale)) for v in (drive, drive - vd))
        attenuation = 1 + self.theta1 * source + self.theta2 * source**2
        return self.beta * (source**2 - drain**2) / 2 / attenuation * (1 + self.early * vd)

    def transfer(self, vg=None, vd=0.05, vb=0.0, *, noise=1e-4, floor=2e-13, seed=0, **fields):
        vg = np.linspace(-0.3, 1.8, 211) if vg is None else np.asarray(vg, dtype=float)
        ids = noisy(self.current(vg, vd, vb), noise, floor, seed)
        return self.sweep("transfer", {"vg": vg, "id": ids}, {"vd": vd, "vb": vb}, **fields)

    def output(self, vg, vd=None, *, noise=1e-4, floor=2e-13, seed=0):
        vd = np.linspace(0, 1.8, 91) if vd is None else vd
        ids = noisy(self.current(vg, vd), noise, floor, seed)
        return self.sweep("output", {"vd": vd, "id": ids}, {"vg": vg})

    def sweep(self, kind, columns, biases, **fields):
        """A sweep of this device from n-channel values, with its own signs put in."""
        device = Device(self.name, self.polarity, self.W, self.L, self.cox)
        at = {**{name: self.sign * value for name, value in biases.items()}, "T": self.T}
        columns = {name: self.sign * values for name, values in columns.items()}
        flags = np.zeros(len(columns["id"]), dtype=np.int64)
        return replace(Sweep(1, kind, device, at, columns, flags), **fields)


def _omega(x):
    """The w for which w + ln w = x."""
    log = np.where(x > 1, np.log(np.maximum(x, 1)), x)
    for _ in range(20):
        log = log - (np.exp(log) + log - x) / (np.exp(log) + 1)
    return np.exp(log)


def noisy(ids, noise, floor, seed):
    relative, absolute = np.random.default_rng(seed).standard_normal((2, len(ids)))
    return ids * (1 + noise * relative) + floor * absolute


def results_of(*sweeps, **options):
    """The results by name; where a name repeats, the first. No method may have crashed."""
    found = {}
    for result in extract(sweeps, Options(**options)):
        assert not any("method failed" in text for text in result.warnings), result.warnings
        found.setdefault(result.name, result)
    return found


def refusal(result):
    assert result.value is None and result.curve is None
    return result.warnings[0]


def warned(result, words):
    return any(words in warning for warning in result.warnings)
