"""How far a device has drifted, and whether that ends its stress. It must take no time to tell."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from fetrig.data.device import Device
from fetrig.data.units import format_quantity
from fetrig.sequences.measurements.stress.settings import Cycles

Curve = Sequence[tuple[float, float]]
"""Vg and the size of Id, at each point that is not flagged."""

_THRESHOLD_CURRENT = 1e-7  # times W/L, as for `vth_cc`


class Reference(NamedTuple):
    """The fresh curve: where it crosses a current, and where its current is largest."""

    level: float
    crossing: float | None
    vg: float
    amps: float

    @classmethod
    def of(cls, fresh: Curve, device: Device) -> "Reference":
        vg, amps = max(fresh, key=lambda point: point[1])
        level = _THRESHOLD_CURRENT * (device.total_width or 0.0) / (device.L or math.inf)
        if _crossing(fresh, level) is None:
            level = math.sqrt(amps * min(current for _, current in fresh))
        return cls(level, _crossing(fresh, level), vg, amps)

    def change(self, curve: Curve) -> "Change":
        shift = None
        if self.crossing is not None and (crossing := _crossing(curve, self.level)) is not None:
            shift = crossing - self.crossing
        return Change(shift, next((a / self.amps - 1 for vg, a in curve if vg == self.vg), None))


class Change(NamedTuple):
    """From the fresh curve: of the threshold [V], and the share of the current. None if unknown."""

    shift: float | None = None
    drift: float | None = None

    def __str__(self) -> str:
        parts = [] if self.shift is None else [f"ΔVth {format_quantity(self.shift, 'V', 3)}"]
        parts += [] if self.drift is None else [f"Id {100 * self.drift:+.3g} %"]
        return ", ".join(parts) or "no reading to compare with the fresh one"

    def reason_to_stop(self, cycles: Cycles) -> str | None:
        """A limit that cannot be checked counts as reached."""
        if cycles.stop_shift:
            if self.shift is None:
                return "the sense shows no threshold to hold against stop_shift"
            if abs(self.shift) >= cycles.stop_shift:
                return f"the threshold has moved by {format_quantity(self.shift, 'V', 3)}"
        if cycles.stop_drift:
            if self.drift is None:
                return "the sense gives no current to hold against stop_drift"
            if abs(self.drift) >= cycles.stop_drift:
                return f"the drain current has changed by {100 * self.drift:.3g} %"
        return None


def _crossing(curve: Curve, level: float) -> float | None:
    """The gate voltage at a current, on the way down from the largest, interpolated in log Id."""
    points = sorted(dict(reversed(curve)).items())  # of a double sweep, the first leg
    if points and points[0][1] < points[-1][1]:
        points.reverse()
    for (on_vg, on), (off_vg, off) in itertools.pairwise(points):
        if on >= level > off:
            return on_vg + (off_vg - on_vg) * math.log(on / level) / math.log(on / off)
    return None
