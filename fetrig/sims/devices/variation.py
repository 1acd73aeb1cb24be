"""Variation of a simulated transistor's threshold over a wafer, and from device to device."""

import math
import zlib
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fetrig.data.device import Device
from fetrig.sims.devices.transistor import TransistorParameters

_P = TypeVar("_P", bound=TransistorParameters)
_THRESHOLDS = ("vth", "vfb", "work_function_1", "work_function_2")
"""The parameters of the presets that move a transfer curve along Vg, volt for volt."""


def varied(parameters: _P, device: Device) -> _P:
    """The parameters of one device. The same label always gives the same device."""
    column, row = device.die or (0, 0)
    shift = parameters.vth_radial * (column**2 + row**2)
    if parameters.a_vth and device.total_width and device.L:
        seed = zlib.crc32(f"{device.label} {device.W} {device.L}".encode(errors="replace"))
        # Pelgrom's law is for the difference of two devices.
        sigma = parameters.a_vth / math.sqrt(2 * device.total_width * device.L)
        shift += float(np.random.default_rng(seed).normal(0, sigma))
    moved = {n: getattr(parameters, n) + shift for n in _THRESHOLDS if hasattr(parameters, n)}
    return replace(parameters, **moved) if shift else parameters
