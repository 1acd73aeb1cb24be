"""Whether a device has drifted far enough to end its stress. It must take no time to tell."""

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

    def reason_to_stop(self, curve: Curve, cycles: Cycles) -> str | None:
        if cycles.stop_shift and self.crossing is not None:
            crossing = _crossing(curve, self.level)
            if crossing is None:
                return "the threshold has left the range of the sense"
            if abs(shift := crossing - self.crossing) >= cycles.stop_shift:
                return f"the threshold has moved by {format_quantity(shift, 'V', 3)}"
        amps = next((amps for vg, amps in curve if vg == self.vg), self.amps)
        if cycles.stop_drift and abs(drift := amps / self.amps - 1) >= cycles.stop_drift:
            return f"the drain current has changed by {100 * drift:.3g} %"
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
