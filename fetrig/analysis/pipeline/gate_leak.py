"""How much of a gate leak reaches the drain, as far as the curve itself shows it.

Currents are in n-channel polarity, against a rising `vg`. A share k means Id = channel − k·Ig.
"""

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import fit_line, fit_linear
from fetrig.analysis.numerics.smoothing import point_noise
from fetrig.data.sweep import FloatArray

_MATTERS = 0.005
"""Of the channel's current: half of a smaller leak moves no result."""
_DECISIVE = 4.0
"""The ratio of two misfits that decides. McLarty's own error can make a lesser one."""
_LOW_VD = 0.25


def clear_of_noise(vg: FloatArray, ig: FloatArray) -> FloatArray:
    """The gate current where it is more than noise, which would only raise the floor of Id."""
    return np.where(np.abs(ig) > 5 * point_noise(vg, ig), ig, 0.0)


def matters_from(vg: FloatArray, ids: FloatArray, ig: FloatArray) -> float | None:
    """The Vg from which the leak is a notable part of a formed channel's current, if it ever is."""
    notable = np.abs(ig) > _MATTERS * np.maximum(np.abs(ids), 0.05 * quick.largest(np.abs(ids)))
    return float(vg[notable.argmax()]) if np.count_nonzero(notable) > 2 else None


def share_while_off(ids: FloatArray, ig: FloatArray) -> float | None:
    """The share that the off state shows, where the same leak flows there too."""
    off = slice(max(5, len(ids) // 10))
    if len(ids) < 10 or quick.extent(ig[off]) <= 1e-3 * quick.largest(np.abs(ig)):
        return None
    line = fit_line(ig[off], -ids[off])
    # A channel that conducts here would pass for a leak's share, but would not vanish with Ig.
    vanishes = abs(line.intercept) < 0.1 * quick.largest(np.abs(ig[off]))
    if line.slope_stderr < 0.01 and (vanishes or abs(line.slope) < 0.01):
        return line.slope if abs(line.slope) > 0.01 else 0.0
    return None


def tunnels_into_channel(vg: FloatArray, ids: FloatArray, ig: FloatArray, vd: float | None) -> bool:
    """Whether the leak comes with the channel, and Id + Ig/2 follows its model better than Id."""
    channel = ids + ig / 2
    formed = np.maximum.accumulate(channel) > 0.05 * quick.largest(channel)
    strong = (np.maximum.accumulate(channel) > 0.3 * quick.largest(channel)) & (channel > 0)
    if (vd or 0.0) > _LOW_VD or formed.all() or np.count_nonzero(strong) < 8:
        return False
    if quick.largest(np.abs(ig[~formed])) > 0.05 * ig[-1]:
        return False
    try:
        for degree in (2, 1):
            plain, corrected = (_misfit(vg[strong], y[strong], degree) for y in (ids, channel))
            if max(plain, corrected) > _DECISIVE * min(plain, corrected):
                break
    except ExtractionError:
        return False
    return corrected < plain


def _misfit(vg: FloatArray, ids: FloatArray, degree: int) -> float:
    """The rms miss [A] of the Y-function's model, or at degree 2 McLarty's, multiplied out."""
    x = vg - vg[0]
    below = np.column_stack([x**power for power in range(1, degree + 1)])
    solution = fit_linear(np.column_stack([np.ones_like(x), x, -ids[:, None] * below]), ids)
    return float(quick.deviation(solution.residuals / (1 + below @ solution.values[2:])))
