"""Recognition of a dead device: one that is open, shorted, or beyond its gate's control."""

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.smoothing import point_noise, running_median
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray

_LEAST_POINTS = 10  # with fewer, a good curve's bend cannot be told from noise
_SCATTER = 6  # times the rms noise: more than a running median of pure noise spans
_DRIFT = 0.05  # of the current: drift and heating change a plain resistor by as much
_OPEN_CURRENT, _OPEN_RESISTANCE = 1e-10, 1e10  # A and ohm: cables and probes leak as much
_TURNS_ON = 30  # times its low level: a leak in proportion to Vg reaches 8
_SHORT = 100.0  # ohm

OPEN = Code.DEAD("the device is dead: it is open, or off throughout the sweep")
SHORTED = Code.DEAD("the device is dead: it is shorted, and the gate does not change the current")
NO_CONTROL = Code.DEAD("the device is dead: the gate does not change the current")
LEAK_ONLY = Code.DEAD("the device is dead: its drain current is the gate's leak")
IN_COMPLIANCE = Code.DEAD(
    "the device is dead: it is shorted, or the compliance is too low for any point of the sweep"
)


def require_gate_control(vg: FloatArray, ids: FloatArray, *, vd: float | None = None) -> None:
    """Refuse a transfer curve that shows no channel under the gate's control."""
    if len(vg) < _LEAST_POINTS:
        return
    smooth, noise = running_median(ids), float(quick.median(point_noise(vg, ids)))
    size = np.abs(smooth)
    largest, change = float(quick.largest(size)), float(quick.extent(smooth))
    tiny = largest < max(_OPEN_CURRENT, (vd or 0.0) / _OPEN_RESISTANCE)
    if largest <= _SCATTER * noise or (tiny and largest <= _TURNS_ON * quick.quantile(size, 0.125)):
        raise ExtractionError(OPEN)
    if change <= max(_SCATTER * noise, _DRIFT * largest):
        raise ExtractionError(SHORTED if vd and vd < _SHORT * largest else NO_CONTROL)
    # A channel's current has the sign of Vd, and only a leak's follows Vg through zero.
    if min(quick.largest(smooth), -quick.smallest(smooth)) > largest / 2:
        raise ExtractionError(LEAK_ONLY)


def is_gate_leak(ids: FloatArray, ig: FloatArray) -> bool:
    """Whether all that changes in Id is a fixed share of Ig, leaving through the drain.

    Both currents have their measured signs, positive into the device.
    """
    known = np.isfinite(ids) & np.isfinite(ig)
    if np.count_nonzero(known) < _LEAST_POINTS or quick.extent(ig[known]) == 0:
        return False
    drain, gate = (each[known] - quick.mean(each[known]) for each in (ids, ig))
    share = -float(drain @ gate / (gate @ gate))
    return bool(
        0.1 < share < 1.2 and quick.deviation(drain + share * gate) < 0.03 * quick.deviation(drain)
    )
