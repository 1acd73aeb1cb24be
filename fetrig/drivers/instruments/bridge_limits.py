"""The bias and the test signal that a capacitance meter can give. Nothing here touches the bus."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import AcSignal, ChannelKind, OutOfRange

CHANNELS: Mapping[str, ChannelKind] = {"high": "bias", "low": "return"}
LINE_CYCLE = 0.02
GENTLE_SIGNAL = 0.05
"""Volts rms. A meter starts with far more, which reaches the device even with the bias off."""


class BridgeLimits(NamedTuple):
    lowest_hertz: float
    highest_hertz: float
    largest_signal: float
    """In volts rms."""
    largest_bias: float

    def require_bias(self, name: str, channel: str, volts: float) -> None:
        if channel not in CHANNELS:
            raise InputError(f"{name} has the channels high and low, not '{channel}'")
        if channel == "low" and volts:
            raise InputError(f"{name}.low is always at 0 V, and cannot give {volts:g} V")
        if not abs(volts) <= self.largest_bias:
            raise InputError(
                f"{name} gives a bias of up to ±{self.largest_bias:g} V, not {volts:g} V"
            )

    def require_signal(self, name: str, signal: AcSignal) -> None:
        hertz = self.lowest_hertz, self.highest_hertz, signal.hertz
        if not self.lowest_hertz <= signal.hertz <= self.highest_hertz:
            low, high, found = (format_quantity(each, "Hz") for each in hertz)
            raise OutOfRange("frequency", f"{name} measures from {low} to {high}, not at {found}")
        if not 5e-3 <= signal.volts <= self.largest_signal:
            raise OutOfRange(
                "amplitude",
                f"{name} gives a signal of 5 mV to {self.largest_signal:g} V rms, "
                f"not {format_quantity(signal.volts, 'V')}",
            )
        if not 0 < signal.plc < math.inf:
            raise InputError(f"{name}: a reading cannot take {signal.plc:g} power-line cycles")
