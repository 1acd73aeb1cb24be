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
        steps, logarithm = x[1:] - x[:-1], np.log(np.abs(y))
        rises, log_rises = ((each[1:] - each[:-1]) / steps for each in (y, logarithm))
        spans = steps[1:] + steps[:-1]
        inner = (log_rises[1:] * steps[:-1] + log_rises[:-1] * steps[1:]) / spans
        bend, log_bend = (np.abs(each[1:] - each[:-1]) for each in (rises, log_rises))
        chosen = (log_bend * np.abs(y[1:-1]) < bend) & (y[:-2] * y[1:-1] > 0)
        chosen &= (y[2:] * y[1:-1] > 0) & (np.abs(inner) * spans / 2 * plain.reach > _STEEP)
        of_log = np.concatenate([log_rises[:1], inner, log_rises[-1:]])
        return np.where(np.concatenate([chosen[:1], chosen, chosen[-1:]]), y * of_log, plain.values)
