"""A plot's series made ready to draw, and thinned to what a screen can show. No Qt here."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fetrig.app.views import Axis, Plot, Series
from fetrig.data.sweep import FloatArray

Span = tuple[float, float]


class Points(NamedTuple):
    """A series' coordinates: in SI, or on a log axis the logarithms of that."""

    x: FloatArray
    y: FloatArray
    bounds: tuple[float, float, float, float]
    """The least and the largest x, then y; NaN if no point has a value."""


class DrawnSeries(NamedTuple):
    series: Series
    points: Points
    key: tuple[object, ...]
    """Equal for traces that look the same, for as long as both are alive."""


@dataclass(frozen=True, eq=False)
class Scene:
    plot: Plot
    """Its moving series may be a few points behind `moving`."""
    settled: dict[tuple[object, ...], DrawnSeries]
    """By key. They stay as they are while a run goes on, so their picture is worth keeping."""
    fits: dict[tuple[object, ...], DrawnSeries]
    moving: list[DrawnSeries]
    """Those of sweeps that are not complete."""
    x: Span
    y: Span
    size: int
    """The number of points."""

    @property
    def traces(self) -> list[DrawnSeries]:
        return [*self.settled.values(), *self.moving, *self.fits.values()]


def is_moving(series: Series) -> bool:
    return series.style != "fit" and series.sweep is not None and not series.sweep.complete


def stage(plot: Plot, before: Scene | None = None, *, whole_fits: bool = False) -> Scene:
    """Prepare `plot`, reusing the work done for the scene `before`."""
    logs = plot.x.log, plot.y.log
    known = {trace.key[0]: trace.points for trace in before.traces} if before else {}
    settled, fits, moving, framed, size = {}, {}, [], [], 0
    for series in plot.series:
        if not len(series.x) and series.sweep is None:
            continue  # it is only an entry of the legend
        arrays = id(series.x), id(series.y), logs
        points = known.get(arrays) or _points(series, *logs)
        trace = DrawnSeries(series, points, (arrays, series.colour, series.style, series.pattern))
        if series.style == "fit":
            fits[trace.key] = trace
        elif is_moving(series):
            moving.append(trace)
        else:
            settled[trace.key] = trace
        if whole_fits or series.style != "fit":
            framed.append(points.bounds)
        size += len(series.x)
    if (window := plot.window) and (window.low > 0 or not plot.x.log):
        low, high = (math.log10(end) if plot.x.log else end for end in (window.low, window.high))
        framed.append((low, high, math.nan, math.nan))
    x_low, x_high, y_low, y_high = np.array(framed, float).reshape(-1, 4).T
    x, y = _span(x_low, x_high, plot.x.log), _span(y_low, y_high, plot.y.log)
    if window:  # room to drag its edges outwards, which stays the same after a drag
        x = x[0] - 0.05 * (x[1] - x[0]), x[1] + 0.05 * (x[1] - x[0])
    if plot.z and (cells := plot.series[0].cells):
        x, y = _between(cells.x_edges, plot.x), _between(cells.y_edges, plot.y)
    elif plot.x.categories:
        x = -0.6, len(plot.x.categories) - 0.4
    return Scene(plot, settled, fits, moving, _limited(x, plot.x), _limited(y, plot.y), size)


def _between(edges: FloatArray, axis: Axis) -> Span:
    low, high = np.log10(edges[[0, -1]]) if axis.log else edges[[0, -1]]
    return float(low), float(high)


def _limited(span: Span, axis: Axis) -> Span:
    """The span with the axis's own limits. An end that follows the data never passes the other."""
    low, high = (math.log10(end) if end and axis.log else end for end in axis.limits)
    length = span[1] - span[0]
    if low is None:
        low = span[0] if high is None or span[0] < high else high - length
    if high is None:
        high = span[1] if span[1] > low else low + length
    return low, high


def extend(scene: Scene, alone: Plot) -> Scene | None:
    """The scene with its one moving sweep as the plot of that sweep `alone` now has it.

    This costs the same however many curves there are. None if the new points leave the range.
    """
    if not scene.moving or len(scene.moving) != len(alone.series):
        return None
    moving = []
    for old, new in zip(scene.moving, alone.series, strict=True):
        if old.series.sweep is None or new.sweep is None or old.series.sweep.id != new.sweep.id:
            return None
        points = _points(new, scene.plot.x.log, scene.plot.y.log)
        left, right, bottom, top = points.bounds
        if left < scene.x[0] or right > scene.x[1] or bottom < scene.y[0] or top > scene.y[1]:
            return None
        series = replace(
            new, colour=old.series.colour, label=old.series.label, pattern=old.series.pattern
        )
        key = (id(new.x), id(new.y), (scene.plot.x.log, scene.plot.y.log)), *old.key[1:]
        moving.append(DrawnSeries(series, points, key))
    return replace(scene, moving=moving)


def _points(series: Series, log_x: bool, log_y: bool) -> Points:
    with np.errstate(all="ignore"):
        x, y = np.log10(series.x) if log_x else series.x, np.log10(series.y) if log_y else series.y
    left, right = (float(x[0]), float(x[-1])) if series.rising and len(x) else _extremes(x)
    reach = y
    if series.errors is not None and not log_y:
        reach = np.concatenate((y, y - series.errors, y + series.errors))
    return Points(x, y, (left, right, *_extremes(reach)))


def _extremes(values: FloatArray) -> Span:
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    if math.isinf(low) or math.isinf(high):
        return _extremes(values[np.isfinite(values)])
    return float(low), float(high)


def _span(lows: FloatArray, highs: FloatArray, log: bool) -> Span:
    """The range that shows everything, with a margin."""
    low, high = _extremes(lows)[0], _extremes(highs)[1]
    if math.isnan(low + high):
        return 0.0, 1.0
    margin = 0.04 * (high - low)
    if high - low <= 1e-9 * abs(high):
        margin = 0.5 if log else 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def thin(
    x: FloatArray, y: FloatArray, span: Span, width: int, *, rising: bool
) -> tuple[FloatArray, FloatArray]:
    """A shorter line that looks like (x, y) when `span` is `width` pixels wide.

    Each run of points within one column of pixels gives way to its ends and its extremes. Runs
    follow the order of measurement, so both legs of a double sweep are kept, and columns are
    those of the screen, so a spectrum keeps its first decade.
    """
    if len(x) <= 2 * width:
        return x, y
    if rising:
        edges = np.searchsorted(x, np.linspace(*span, width + 1))
        first, stop = max(edges[0] - 1, 0), min(edges[-1] + 1, len(x))
        x, y = x[first:stop], y[first:stop]
        starts = np.append(0, edges - first)
        starts = starts[starts < np.append(starts[1:], len(x))]
    else:
        columns = np.floor(np.clip((x - span[0]) * (width / (span[1] - span[0])), -1, width))
        starts = np.append(0, np.flatnonzero(columns[1:] != columns[:-1]) + 1)
    ends = np.append(starts[1:], len(x)) - 1
    low, high = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
    falls = y[starts] > y[ends]
    ys = y[starts], np.where(falls, high, low), np.where(falls, low, high), y[ends]
    xs = x[starts], x[starts], x[ends], x[ends]
    return np.stack(xs, axis=1).ravel(), np.stack(ys, axis=1).ravel()
