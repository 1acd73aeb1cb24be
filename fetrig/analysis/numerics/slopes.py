"""The slope of a curve that may be exponential in one part and straight in another."""

import numpy as np

from fetrig.analysis.numerics.smoothing import derivative
from fetrig.data.sweep import FloatArray

_STEEP = 0.15
"""The change of ln|y| from a point to the edge of its window, above which a parabola errs."""


def slope(x: FloatArray, y: FloatArray) -> FloatArray:
    """dy/dx for rising x. Where y is steep and its logarithm straighter, it is y·d(ln y)/dx.

    A parabola through three points of a subthreshold curve overstates gm by a third at 50 mV steps.
    """
    plain = derivative(x, y)
    with np.errstate(all="ignore"):
        logarithm = np.log(np.abs(y))
        steps = np.diff(x)
        of_log = np.gradient(logarithm, x)
        bend, log_bend = (np.abs(np.diff(np.diff(each) / steps)) for each in (y, logarithm))
        straighter = (log_bend * np.abs(y[1:-1]) < bend) & (y[:-2] * y[1:-1] > 0)
        straighter &= y[2:] * y[1:-1] > 0
        steep = np.abs(of_log) * np.gradient(x) * plain.reach > _STEEP
        return np.where(np.pad(straighter, 1, mode="edge") & steep, y * of_log, plain.values)
