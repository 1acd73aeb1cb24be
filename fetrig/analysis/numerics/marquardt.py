"""The Levenberg-Marquardt search, with the trust region of Moré's algorithm.

It takes the steps that `scipy.optimize.leastsq` takes. Importing that takes as long as a thousand
of these fits, in every process.
"""

import math
from collections.abc import Callable

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.data.sweep import FloatArray

NOT_FIXED = "the points do not vary enough to fix the fit"

_MOST_TRIALS = 300
"""Evaluations of a model after which its fit is given up. A sound fit takes about ten."""
_LEAST_STEP = 1.49012e-8
"""Of the parameters' size."""


def column_norms(design: FloatArray) -> FloatArray:
    norms: FloatArray = np.sqrt(np.vecdot(design.T, design.T))
    if not math.isfinite(sum(norms.tolist())):
        raise ExtractionError(NOT_FIXED)
    return norms


def decomposed(design: FloatArray, scale: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The singular value decomposition of `design / scale`, if its columns are independent."""
    if 0 not in scale.tolist():
        left, singular, right = np.linalg.svd(design / scale, full_matrices=False)
        if len(singular) == len(scale) and singular[-1] > 1e-12 * singular[0]:
            return left, singular, right
    raise ExtractionError(NOT_FIXED)


@np.errstate(over="ignore")  # a trial may be far off
def minimised(
    trial: Callable[[FloatArray], tuple[FloatArray, FloatArray]], start: FloatArray, gain: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The parameters with the least sum of squares, and the misses and their Jacobian there.

    `trial` gives those two. The search ends when a step lowers the sum by under `gain` of it.
    """
    values, (misses, slopes) = start, trial(start)
    if not math.isfinite(misses.dot(misses)):
        raise ExtractionError(NOT_FIXED)
    scale = column_norms(slopes)
    left, singular, right = decomposed(slopes, scale)
    squares, radius = float(misses.dot(misses)), 100 * _length(scale * values) or 100.0
    damping = 0.0
    for _ in range(_MOST_TRIALS - 1):
        sizes, pulls = singular.tolist(), (singular * misses.dot(left)).tolist()
        if not any(pulls):
            return values, misses, slopes
        damping, step = _step(sizes, pulls, radius, damping)
        length = math.hypot(*step)
        radius = min(radius, length) if values is start else radius
        moved = values - np.dot(step, right) / scale
        new_misses, new_slopes = trial(moved)
        new_squares = float(new_misses.dot(new_misses))
        far_worse = not new_squares < 100 * squares  # or NaN
        actual = -1.0 if far_worse else 1 - new_squares / squares
        linear = (math.hypot(*map(float.__mul__, sizes, step)) ** 2) / squares
        damped = damping * length * length / squares
        expected = linear + 2 * damped
        ratio = actual / expected if expected else 0.0
        if ratio <= 0.25:
            share = 0.5 if actual >= 0 else (linear + damped) / (2 * (linear + damped) - actual)
            share = 0.1 if far_worse else max(share, 0.1)
            radius, damping = share * min(radius, 10 * length), damping / share
        elif damping == 0 or ratio >= 0.75:
            radius, damping = 2 * length, damping / 2
        if accepted := ratio >= 1e-4:
            values, misses, slopes, squares = moved, new_misses, new_slopes, new_squares
        settled = abs(actual) <= gain and expected <= gain and ratio <= 2
        if settled or radius <= _LEAST_STEP * _length(scale * values):
            return values, misses, slopes
        if accepted:
            scale = np.maximum(scale, column_norms(slopes))
            left, singular, right = np.linalg.svd(slopes / scale, full_matrices=False)
    raise ExtractionError("the fit does not converge: the model does not describe the points")


def _length(vector: FloatArray) -> float:
    return math.hypot(*vector.tolist())


def _step(
    sizes: list[float], pulls: list[float], radius: float, damping: float
) -> tuple[float, list[float]]:
    """The damping, and the step along each singular vector, that keep within about `radius`."""

    def tried(damping: float) -> tuple[list[float], float, float]:
        """The step, how much too long it is, and Newton's correction to the damping."""
        weights = [1 / max(size * size + damping, 1e-100) for size in sizes]
        step = [pull * weight for pull, weight in zip(pulls, weights, strict=True)]
        length = math.hypot(*step) or 1e-300
        rate = sum((s / length) ** 2 * weight for s, weight in zip(step, weights, strict=True))
        return step, length - radius, (length - radius) / radius / (rate or math.inf)

    step, excess, low = tried(0.0)
    if excess <= 0.1 * radius:
        return 0.0, step
    high = math.hypot(*pulls) / radius
    damping = min(max(damping, low), high)
    for _ in range(9):
        step, excess, correction = tried(damping)
        if abs(excess) <= 0.1 * radius:
            return damping, step
        low = max(low, damping) if excess > 0 else low
        damping = max(low, damping + correction)
    return damping, tried(damping)[0]
