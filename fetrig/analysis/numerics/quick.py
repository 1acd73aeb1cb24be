"""NumPy's common functions for one-dimensional arrays, without their overhead.

A curve has tens of points, and on so few `np.median` and its like spend nearly all their time on
their arguments. These give the same values, NaN included.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fetrig.data.sweep import FloatArray

_P = ParamSpec("_P")
_T = TypeVar("_T")


def largest(values: FloatArray) -> float:
    return values[values.argmax()]  # type: ignore[no-any-return]


def smallest(values: FloatArray) -> float:
    return values[values.argmin()]  # type: ignore[no-any-return]


def extent(values: FloatArray) -> float:
    """The largest value less the smallest."""
    return values[values.argmax()] - values[values.argmin()]  # type: ignore[no-any-return]


def mean(values: FloatArray) -> float:
    return np.add.reduce(values) / len(values)  # type: ignore[no-any-return]


def deviation(values: FloatArray) -> float:
    """The standard deviation about the mean."""
    offsets = values - mean(values)
    return np.sqrt(offsets.dot(offsets) / len(values))  # type: ignore[no-any-return]


def median(values: FloatArray) -> float:
    ordered, half = values.copy(), len(values) // 2
    ordered.sort()
    if not len(ordered) or math.isnan(ordered[-1]):
        return np.float64("nan")
    middle: float = ordered[half] if len(ordered) % 2 else (ordered[half - 1] + ordered[half]) / 2
    return middle


def quantile(values: FloatArray, share: float) -> float:
    ordered, place = values.copy(), share * (len(values) - 1)
    ordered.sort()
    if math.isnan(ordered[-1]):
        return np.float64("nan")
    low, high, part = ordered[math.floor(place)], ordered[math.ceil(place)], place % 1
    found: float = low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)
    return found


def diff(values: FloatArray) -> FloatArray:
    return values[1:] - values[:-1]


def gradient(y: FloatArray, x: FloatArray) -> FloatArray:
    steps = diff(x)
    slopes = diff(y) / steps
    inner = (steps[1:] * slopes[:-1] + steps[:-1] * slopes[1:]) / (steps[1:] + steps[:-1])
    return np.concatenate([slopes[:1], inner, slopes[-1:]])


def remembered(count: int, points: int) -> Callable[[Callable[_P, _T]], Callable[_P, _T]]:
    """Keep a function's last `count` answers, where its first array has at most `points` values.

    The function takes one-dimensional arrays and plain numbers. Its callers share an answer, so
    they must not change it.
    """

    def decorate(function: Callable[_P, _T]) -> Callable[_P, _T]:
        plain: Callable[..., _T] = function

        @functools.lru_cache(maxsize=count)
        def answer(*key: object) -> _T:
            return plain(*[np.frombuffer(k).copy() if type(k) is bytes else k for k in key])

        @functools.wraps(function)
        def recall(*given: Any, **named: Any) -> _T:
            if named or len(given[0]) > points:
                return plain(*given, **named)
            return answer(
                *[np.asarray(k, float).tobytes() if type(k) is np.ndarray else k for k in given]
            )

        return recall

    return decorate


per_grid = remembered(256, 300)
"""For weights that depend on the swept values alone, which most curves of a folder share."""

per_curve = remembered(6, 5000)
"""For what several methods work out in turn from the curve in hand."""
