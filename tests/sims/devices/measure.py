"""Ideal instruments: noise-free curves straight from a model, and textbook fits of them."""

import itertools
import math
from dataclasses import replace

import numpy as np

from fetrig.data.sweep import Sweep
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.presets import build_preset, preset_device

_ids = itertools.count(1)


def made(name, changes=None, **facts):
    """A preset's model and its device."""
    device = replace(preset_device(name), **facts)
    return build_preset(name, device, changes or {}), device


def steps(start, stop, step):
    return np.linspace(start, stop, round(abs(stop - start) / step) + 1)


def amps(model, vg, vd, vb=0.0, kelvin=300.0, terminal="drain"):
    def one(gate, drain):
        volts = Terminals(float(gate), float(drain), 0.0, vb)
        return getattr(model.currents(volts, kelvin), terminal)

    return np.vectorize(one, otypes=[float])(vg, vd)


def farads(model, vg, vb=0.0, kelvin=300.0, hertz=5e5, part="channel"):
    def one(gate):
        volts = Terminals(float(gate), 0.0, 0.0, vb)
        model.require_known_part("cgc" if part == "channel" else "cgb", volts, kelvin, hertz)
        found = model.admittance(volts, kelvin, hertz)
        return getattr(found, part).imag / (2 * math.pi * hertz)

    return np.vectorize(one, otypes=[float])(vg)


def sweep(kind, device, at, flags=None, **columns):
    points = len(next(iter(columns.values())))
    flags = np.zeros(points, dtype=np.int64) if flags is None else flags
    return Sweep(next(_ids), kind, device, at, columns, flags, source="model")


def transfer(model, device, vg, vd, vb=0.0, kelvin=300.0):
    ids, ig = (amps(model, vg, vd, vb, kelvin, terminal) for terminal in ("drain", "gate"))
    return sweep("transfer", device, {"vd": vd, "vb": vb, "T": kelvin}, vg=vg, id=ids, ig=ig)


def output(model, device, vg, vd):
    return sweep("output", device, {"vg": vg, "T": 300.0}, vd=vd, id=amps(model, vg, vd))


def split_cv(model, device, vg, kelvin=300.0, hertz=5e5):
    cgc = farads(model, vg, kelvin=kelvin, hertz=hertz)
    return sweep("cv", device, {"f": hertz, "vb": 0.0, "T": kelvin}, vg=vg, cgc=cgc)


def y_function(model, vg, vd, kelvin=300.0, vb=0.0):
    """Vth, β and θ1 from straight lines through Id/√gm and 1/√gm."""
    ids = amps(model, vg, vd, vb, kelvin)
    gm = (amps(model, vg + 1e-3, vd, vb, kelvin) - amps(model, vg - 1e-3, vd, vb, kelvin)) / 2e-3
    slope, intercept = np.polyfit(vg, ids / np.sqrt(gm), 1)
    theta1 = np.polyfit(vg, 1 / np.sqrt(gm), 1)[0] * slope
    return -intercept / slope - vd / 2, slope**2 / vd, theta1


def gate_at(vg, ids, level):
    """Where the current last rises through `level`."""
    index = np.flatnonzero(np.abs(ids) < level)[-1]
    pair = slice(index, index + 2)
    return float(np.interp(math.log(level), np.log(np.abs(ids[pair])), vg[pair]))


def integrated(y, x):
    return np.r_[0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)]
