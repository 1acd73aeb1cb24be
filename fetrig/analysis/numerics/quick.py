"""NumPy's common functions for one-dimensional arrays, without their overhead.

A curve has tens of points, and on so few `np.median` and its like spend nearly all their time on
their arguments. These give the same values, NaN included.
"""

import functools
import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numpy as np

from fetrig.data.sweep import FloatArray

_P = ParamSpec("_P")
_T = TypeVar("_T")

_FLOAT = np.dtype(float)
_MOST_KEPT = 300  # points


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


def per_grid(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Keep what a function works out from a short sweep's x and some numbers, such as weights.

    Most curves of a folder share their x. They share the answer too, so none may change it.
    """
    plain: Callable[..., _T] = function

    @functools.lru_cache(maxsize=256)
    def answer(x: bytes, *numbers: float) -> _T:
        return plain(np.frombuffer(x), *numbers)

    def recall(x: FloatArray, *numbers: float) -> _T:
        if len(x) > _MOST_KEPT or x.dtype != _FLOAT:
            return plain(x, *numbers)
        return answer(x.tobytes(), *numbers)

    return cast(Callable[_P, _T], functools.wraps(function)(recall))


def per_curve(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Keep the last few answers of a function of x, y and some numbers.

    Several methods in turn ask the same of the curve in hand. None may change the answer.
    """
    plain: Callable[..., _T] = function
    answers: dict[object, _T] = {}

    def recall(x: FloatArray, y: FloatArray, *numbers: float, **named: float) -> _T:
        key = x.tobytes(), y.tobytes(), numbers, *named.items()
        if (answer := answers.get(key)) is None:
            if len(answers) > 11 or len(x) > 10 * _MOST_KEPT:
                answers.clear()
            answer = answers[key] = plain(x, y, *numbers, **named)
        return answer

    return cast(Callable[_P, _T], functools.wraps(function)(recall))
