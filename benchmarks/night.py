"""Simulated instrument time for a cool-down's transfer curves: a fixed integration against auto."""

from pathlib import Path

import numpy as np
from common import DEVICE

import fetrig
from fetrig.data.device import Device
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.presets import build_preset

KELVINS = (300, 250, 200, 150, 100, 77)
VG = {"start": -0.2, "stop": 1.4, "step": "10 mV"}
VD = (0.005, 0.01, 0.02, 0.05, 1.0)
RELATIVE, ABSOLUTE = 1e-3, 100e-15
FIXED_PLC = (1, 2, 3, 3.5, 4, 5, 10)


def night_ratio(folder: Path) -> tuple[float, str]:
    auto, error = _night(folder, "auto")
    if error > 1:
        raise RuntimeError(f"auto missed the precision by a factor of {error:.2f}")
    for plc in FIXED_PLC:
        fixed, error = _night(folder, plc)
        if error <= 1:
            return fixed / auto, f"{fixed:.0f} s at {plc} PLC, {auto:.0f} s with auto"
    raise RuntimeError("no fixed setting meets the precision")


def _night(folder: Path, integration: object) -> tuple[float, float]:
    """The seconds spent sweeping, and the rms error of Id as a share of what is allowed.

    Points near the floor and points above it are judged apart, each less two standard errors.
    """
    model = build_preset("inversion", Device(polarity="n", W=10e-6, L=10e-6))
    seconds, truths, readings = 0.0, [], []
    with fetrig.measure(folder / f"night-{integration}", DEVICE, sim="inversion") as run:
        for kelvin in KELVINS:
            run.temperature(kelvin, mode="manual")
            for curve in run.transfer(vg=VG, vd=VD, integration=integration):
                data, at = curve.data, curve.at
                seconds += data["t"].iloc[-1] - data["t"].iloc[0]
                biases = (Terminals(vg, at["vd"], 0.0, 0.0) for vg in data["vg"])
                truths += [model.currents(bias, at["T"]).drain for bias in biases]
                readings += list(data["id"])
    allowed = np.maximum(RELATIVE * np.abs(truths), ABSOLUTE)
    errors = (np.array(readings) - truths) / allowed
    groups = errors[allowed == ABSOLUTE], errors[allowed > ABSOLUTE]
    return seconds, max(np.sqrt(np.mean(e**2)) * (1 - np.sqrt(2 / len(e))) for e in groups)
