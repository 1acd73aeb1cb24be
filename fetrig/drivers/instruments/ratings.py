"""What an SMU can force and measure. Nothing here touches the bus."""

from collections.abc import Sequence
from typing import NamedTuple

from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Integration, OutOfRange

LEAST_VOLTS = 0.02
"""The lowest voltage compliance that is asked of a model, unless its ratings give another."""
_OVER_RANGE = 1.05 * (1 + 1e-9)


def decades(lowest: int, highest: int = 0) -> tuple[float, ...]:
    return tuple(float(f"1e{power}") for power in range(lowest, highest + 1))


def range_for(value: float, ranges: Sequence[float]) -> float:
    """The lowest range that holds a value, or else the highest."""
    return next((top for top in ranges if abs(value) <= top * _OVER_RANGE), ranges[-1])


class Ratings(NamedTuple):
    identity: str
    """The pattern of the model's field in the reply to *IDN?."""
    voltage_ranges: Sequence[float]
    """Those that are used. Below 2 V, too many levels would need a change of range."""
    current_ranges: Sequence[float]
    corners: Sequence[tuple[float, float]]
    """The voltages and currents that it can give together."""
    plc: tuple[float, float] = (0.01, 10.0)
    channels: int = 1
    least_amps: float = 1e-9
    """The lowest current compliance."""
    least_volts: float = LEAST_VOLTS
    """The lowest voltage compliance. With 0, it may be any above zero."""

    def require_voltage(self, label: str, volts: float, compliance: float) -> None:
        most = max((amps for top, amps in self.corners if abs(volts) <= top), default=None)
        if most is None:
            raise InputError(f"{label} reaches ±{max(self.corners)[0]:g} V, not {volts:g} V")
        if not self.least_amps <= compliance <= most:
            raise OutOfRange(
                "compliance",
                f"{label} takes a compliance from {format_quantity(self.least_amps, 'A')} to "
                f"{format_quantity(most, 'A')} at {volts:g} V, "
                f"not {format_quantity(compliance, 'A')}",
            )

    def require_current(self, label: str, amps: float, compliance: float) -> None:
        asked = format_quantity(amps, "A")
        most = max((volts for volts, top in self.corners if abs(amps) <= top), default=None)
        if most is None:
            reach = format_quantity(min(self.corners)[1], "A")
            raise InputError(f"{label} reaches ±{reach}, not {asked}")
        if not (compliance and self.least_volts <= compliance <= most):
            span = f"from {self.least_volts:g} V" if self.least_volts else "above 0 V and up"
            raise OutOfRange(
                "compliance",
                f"{label} takes a compliance {span} to {most:g} V at {asked}, not {compliance:g} V",
            )

    def nearest(self, label: str, wanted: Integration) -> Integration:
        """A range is always a floor, since a fixed one below the compliance limits the current."""
        if not (wanted.plc > 0 and wanted.range > 0):
            raise InputError(
                f"{label} needs an integration time and a range above zero, "
                f"not {wanted.plc:g} PLC and {wanted.range:g} A"
            )
        shortest, longest = self.plc
        plc = round(min(max(wanted.plc, shortest), longest), 4)
        return Integration(plc, range_for(wanted.range, self.current_ranges))
