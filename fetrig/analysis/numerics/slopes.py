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
        steep = (np.abs(inner) * spans / 2 * plain.reach > _STEEP) & (bend > 0)
        steep &= (y[:-2] * y[1:-1] > 0) & (y[2:] * y[1:-1] > 0)
        # Where both bend alike they are mixed, so that like curves get like slopes.
        share = np.where(steep, 1 / (1 + (log_bend * y[1:-1] / bend) ** 4), 0.0)
        share = np.concatenate([share[:1], share, share[-1:]])
        of_log = np.concatenate([log_rises[:1], inner, log_rises[-1:]])
        return np.where(share > 0, share * y * of_log + (1 - share) * plain.values, plain.values)
