"""Warnings from holding a result against the rest of its curve, in n-channel polarity.

They catch what is too slow or too faint to be mended: bumps, drift, offsets and noise.
"""

import numpy as np

from fetrig.analysis.estimate import Estimate
from fetrig.analysis.iv.subthreshold import TurnOn
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import Mask
from fetrig.analysis.numerics.smoothing import point_noise, steady
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray

_DIP = 0.015
"""Of the peak of gm: a shallower dip moves no result."""
_VAGUE_GM = 0.025
_VAGUE_VTH = 0.006
"""Of the sweep's largest overdrive, or of 1 V if that is less."""


def dips_in_gm(vg: FloatArray, ids: FloatArray) -> Mask:
    """Where gm lies clearly lower than both before and after. A transistor's has a single peak."""
    noise, dips = steady(point_noise(vg, ids)), np.zeros(len(vg), dtype=bool)
    for reach in {1, max(1, len(vg) // 60), max(1, len(vg) // 25)}:
        # Chords between means of `reach` points.
        box = np.full(reach, 1 / reach)
        x, y, sigma = (np.correlate(each, box, "valid") for each in (vg, ids, noise))
        width = x[reach:] - x[:-reach]
        gm, error = (y[reach:] - y[:-reach]) / width, sigma[reach:] * np.sqrt(2 / reach) / width
        sure = gm - 3 * error
        rims = np.minimum(np.maximum.accumulate(sure), np.maximum.accumulate(sure[::-1])[::-1])
        dips[reach : reach + len(gm)] |= rims - (gm + 3 * error) > _DIP * quick.largest(sure)
    return dips


def uneven_gm(name: str, found: Estimate, rise: TurnOn, dips: FloatArray) -> tuple[str, ...]:
    """A warning if gm dips, at the gate voltages `dips`, before or near where a result is read."""
    end = (found.window or (0.0, rise.vg[-1]))[1]
    reach = (0.25 if name == "vth_dgm" else 0.4) * (rise.vg[-1] - rise.knee)
    if ((dips > rise.vg[0]) & (dips <= end + reach)).any():
        return (Code.GLITCH("gm has more than one peak: a bump or a jump in Id may set this"),)
    return ()


def vague_gm(gm: Estimate) -> tuple[str, ...]:
    """A warning if noise may have made the peak of gm."""
    if (gm.stderr or 0.0) > _VAGUE_GM * gm.value:
        return (Code.NOISE_FLOOR("noise may lift the peak of gm; integrate for longer"),)
    return ()


def extrapolation_doubts(vth: Estimate, rise: TurnOn) -> tuple[str, ...]:
    """Warnings for a threshold that is extrapolated to zero current."""
    allowed = _VAGUE_VTH * max(1.0, rise.vg[-1] - vth.value)
    if (vth.stderr or 0.0) > allowed:
        return (Code.NOISE_FLOOR("the points scatter too much to fix this threshold well"),)
    if rise.foot > _VAGUE_VTH * rise.ids[-1]:
        return (Code.NOISE_FLOOR("a leak or an offset in the off state shifts this threshold"),)
    return ()


def far_from_knee(vth: Estimate, rise: TurnOn, *, vd: float) -> tuple[str, ...]:
    """A warning if a peak of dgm/dVg lies outside the bend that the tangent's intercept marks."""
    current = np.interp(rise.knee, rise.vg, rise.ids)
    width = float(quick.diff(rise.gate_voltage(current * np.array([1.0, 2.0])))[0])
    if abs(vth.value - rise.knee) > 2 * width + vd / 2 + quick.median(quick.diff(rise.vg)):
        return (Code.AMBIGUOUS("this peak of dgm/dVg is far from where the tangent meets zero"),)
    return ()
