"""Tables of measured curves that interpolate within their data and say when they are asked beyond.

A table is a tree: `InterpolatedCurve`s at the leaves, an `InterpolatedStack` for each condition
that was stepped, and `Either` where the same conditions were measured more than once.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fetrig.data.sweep import FloatArray

Point = Mapping[str, float]
Mix = Callable[[float, float, float, float, float], float]
"""From x, x0, x1, y0, y1 to y."""


class Miss(NamedTuple):
    """The condition that lies outside the data, and the range that the data has for it."""

    axis: str
    low: float
    high: float


class Answer(NamedTuple):
    values: tuple[float, ...]
    """Those of the nearest data, if there is a miss."""
    miss: Miss | None = None
    guesswork: int = 0
    """0 at a measured point, 1 along a measured curve, and more between curves."""

    @property
    def on_a_curve(self) -> bool:
        return self.miss is None and self.guesswork <= 1


class InterpolatedTable(Protocol):
    def at(self, point: Point) -> Answer: ...


def reach(axis: str, value: float) -> float:
    """How far from a measured condition its data still answers."""
    if axis == "T":
        return 5.0
    # Instruments round what they force, and a measured voltage jitters.
    return 0.01 * value if axis == "f" else 5e-4 + 1e-3 * abs(value)


class InterpolatedCurve:
    """Columns against one rising axis, through every point and with no overshoot between."""

    def __init__(
        self, axis: str, x: FloatArray, columns: Sequence[FloatArray], *, logarithmic: bool
    ) -> None:
        self._axis = axis
        self._x: list[float] = x.tolist()
        self._columns = [_Column(x, y, logarithmic) for y in columns]

    def at(self, point: Point) -> Answer:
        wanted, x = point[self._axis], self._x
        clamped = min(max(wanted, x[0]), x[-1])
        index = min(bisect_right(x, clamped), len(x) - 1) - 1
        step = x[index + 1] - x[index]
        share = (clamped - x[index]) / step
        values = tuple(column.at(index, share, step) for column in self._columns)
        if abs(wanted - clamped) > reach(self._axis, clamped):
            return Answer(_held(self._axis, wanted, clamped, values), Miss(self._axis, x[0], x[-1]))
        return Answer(values, None, int(1e-3 < share < 1 - 1e-3))


class _Column:
    """A cubic spline, held monotone between points. Logarithmic ones can still pass zero."""

    def __init__(self, x: FloatArray, y: FloatArray, logarithmic: bool) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and only a replay needs it

        self._scale = _linear_range(y) if logarithmic else 0.0
        if self._scale:
            y = np.arcsinh(y / self._scale)
        secants = np.diff(y) / np.diff(x)
        before, after = np.r_[secants[0], secants], np.r_[secants, secants[-1]]
        # Hyman's limit: a slope within three times both secants cannot overshoot.
        limit = 3 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
        slopes = np.sign(after) * np.clip(CubicSpline(x, y)(x, 1) * np.sign(after), 0, limit)
        self._y: list[float] = y.tolist()
        self._slopes: list[float] = slopes.tolist()

    def at(self, index: int, t: float, step: float) -> float:
        y0, y1 = self._y[index : index + 2]
        m0, m1 = self._slopes[index : index + 2]
        y = y0 + (y1 - y0) * t * t * (3 - 2 * t) + step * t * (1 - t) * (m0 * (1 - t) - m1 * t)
        return self._scale * math.sinh(y) if self._scale else y


def _linear_range(y: FloatArray) -> float:
    """The size below which a column is not logarithmic: that of its steps through zero."""
    crossing = (y[:-1] * y[1:] <= 0) & (y[:-1] != y[1:])
    if crossing.any():
        return float(np.median(np.abs(np.diff(y))[crossing]))
    return float(np.abs(y).min()) * 1e-3


class InterpolatedStack:
    """Tables at rising values of one condition."""

    def __init__(
        self, axis: str, layers: Sequence[tuple[float, InterpolatedTable]], mix: Mix
    ) -> None:
        self._axis = axis
        self.levels = [level for level, _ in layers]
        self._tables = [table for _, table in layers]
        self._mix = mix

    def at(self, point: Point) -> Answer:
        axis, levels = self._axis, self.levels
        wanted = point[axis]
        above = bisect_right(levels, wanted)
        nearest = min(
            range(max(above - 1, 0), min(above + 1, len(levels))),
            key=lambda index: abs(levels[index] - wanted),
        )
        level, near = levels[nearest], self._tables[nearest].at(point)
        within_reach = abs(wanted - level) <= reach(axis, level)
        if abs(wanted - level) <= 1e-6:
            return near
        if above in (0, len(levels)):
            held = _held(axis, wanted, level, near.values)
            miss = near.miss if within_reach else Miss(axis, levels[0], levels[-1])
            return Answer(held, miss, near.guesswork)
        other = above if nearest < above else above - 1
        far = self._tables[other].at(point)
        if far.miss and within_reach:
            return near
        values = tuple(
            self._mix(wanted, level, levels[other], here, there)
            for here, there in zip(near.values, far.values, strict=True)
        )
        guesswork = near.guesswork + (0 if within_reach else 2)
        return Answer(values, near.miss or far.miss, guesswork)


class Either:
    """The first table that has data: to hop between repeats would turn their drift into kinks."""

    def __init__(self, tables: Sequence[InterpolatedTable]) -> None:
        self._tables = tables

    def at(self, point: Point) -> Answer:
        answers = (table.at(point) for table in self._tables)
        first = next(answers)
        return next((each for each in answers if not each.miss), first) if first.miss else first


def _held(axis: str, wanted: float, edge: float, values: tuple[float, ...]) -> tuple[float, ...]:
    """The values at the data's edge. The first, Id, falls to zero with Vd."""
    if axis != "vd" or wanted * math.copysign(1, edge) >= abs(edge) > 0 or edge == 0:
        return values
    return (values[0] * max(wanted / edge, -1.0), *values[1:])


def linear(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def linear_in_log_x(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    return linear(math.log(x), math.log(x0), math.log(x1), y0, y1)


def geometric(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Exact where the condition only shifts a subthreshold curve along Vg."""
    if y0 * y1 <= 0:
        return linear(x, x0, x1, y0, y1)
    return y0 * math.pow(y1 / y0, (x - x0) / (x1 - x0))


def activated(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Id(T): a straight Arrhenius plot, down to where the swing levels off near 50 K."""
    x, x0, x1 = (1 / math.hypot(kelvin, 50) for kelvin in (x, x0, x1))
    return geometric(x, x0, x1, y0, y1)


def saturating(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Id(Vd) = g·Vd/√(1 + (Vd/Vsat)²) through both points: ohmic at first, then flat."""
    if y0 * y1 <= 0 or x0 * x1 <= 0:
        return linear(x, x0, x1, y0, y1)
    return y0 / math.sqrt(linear(x**-2, x0**-2, x1**-2, 1.0, (y0 / y1) ** 2))


def turning_on(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Id(Vg): straight between like currents, and exponential between those decades apart."""
    if y0 * y1 <= 0:
        return linear(x, x0, x1, y0, y1)
    power = 1 / (1 + (math.log(y1 / y0) / 2) ** 2)
    return y0 * math.pow(linear(x, x0, x1, 1.0, math.pow(y1 / y0, power)), 1 / power)
