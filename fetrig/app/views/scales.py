"""The scales and the ranges of a plot's axes."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from fetrig.app.views.axes import axis, magnitude, peak_of, positive
from fetrig.app.views.model import Axis, Box, Plot, Series
from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray
from fetrig.data.units import counted, parse_quantity

Which = Literal["x", "y", "z"]

# How far beyond the sound points a marked one may lie and still be shown, in units of their range.
_REACH_OF_READINGS, _REACH_OF_RESULTS = 0.25, 3.0
_MARGIN = 0.05


def framed(plot: Plot) -> Plot:
    """The plot with a y range that no stray flagged point sets. The caption counts such points."""
    marked = [series for series in plot.series if series.flagged is not None]
    if not marked or plot.z or plot.y.limits != (None, None):
        return plot
    data = [series for series in plot.series if series.style not in ("fit", "floor")]
    sound = _heights([unflagged(series) for series in data], log=plot.y.log)
    doubtful = _heights([series.y[series.flagged] for series in marked], log=plot.y.log)
    if len(sound) < max(3, len(doubtful) * (marked[0].sweep is None)) or not np.ptp(sound):
        return plot
    reach = np.ptp(sound) * (_REACH_OF_READINGS if marked[0].sweep else _REACH_OF_RESULTS)
    under, over = doubtful < sound.min() - reach, doubtful > sound.max() + reach
    if not (strays := int(np.sum(under | over))):
        return plot
    shown = np.concatenate([sound, doubtful[~(under | over)]])
    what = counted(strays, "flagged point" if marked[0].sweep else "doubtful result")
    return _showing(plot, shown).remarked(f"{what} off the scale")


def unflagged(series: Series) -> FloatArray:
    """The y of the points that are not marked."""
    return series.y if series.flagged is None else np.delete(series.y, series.flagged)


def _heights(arrays: list[FloatArray], *, log: bool) -> FloatArray:
    values = np.concatenate([np.empty(0), *arrays])
    values = np.log10(values[values > 0]) if log else values
    return np.asarray(values[np.isfinite(values)])


def rescaled(plot: Plot, which: Which, *, log: bool) -> Plot:
    """The plot with a log or a linear axis. A log axis shows magnitudes, and says so."""
    old: Axis | None = getattr(plot, which)
    if old is None or old.log == log or old.categories:
        return plot
    arrays = [_values(series, which) for series in plot.series]
    if log and which != "z" and any(series.cells for series in plot.series):
        if any(np.any(values <= 0) for values in arrays):
            raise InputError(
                f"{old.label} is not above zero, so a map cannot have it on a log axis"
            )
        series = [_with_log_edges(each, which) for each in plot.series]
    elif log:
        series = [
            _with_values(each, which, positive(magnitude(values)), values)
            for each, values in zip(plot.series, arrays, strict=True)
        ]
    else:
        series = list(plot.series)
    signed = log and any(np.any(values < 0) for values in arrays) and old.label[:1] != "|"
    new = axis(*old.quantity, peak_of(*arrays), log=log) if old.quantity else replace(old, log=log)
    changes: dict[str, Any] = {which: replace(new, label=f"|{old.label}|" if signed else old.label)}
    return replace(plot, series=tuple(series), **changes)


def _values(series: Series, which: Which) -> FloatArray:
    if which == "z":
        return series.cells.z if series.cells else np.empty(0)
    return series.x if which == "x" else series.y


def _with_values(series: Series, which: Which, values: FloatArray, old: FloatArray) -> Series:
    if values is old:
        return series
    if which == "z":
        return replace(series, cells=series.cells and replace(series.cells, z=values))
    if which == "x":
        return replace(series, x=values, rising=False)
    return replace(
        series, y=values, box=series.box and box_of(values, series.box.x, series.box.width)
    )


def box_of(values: FloatArray, x: float, width: float) -> Box | None:
    """The box and the whiskers of some values; None if there are none."""
    if not len(values := values[np.isfinite(values)]):
        return None
    lower, median, upper = map(float, np.percentile(values, (25, 50, 75)))
    near = values[np.abs(values - np.clip(values, lower, upper)) <= 1.5 * (upper - lower)]
    return Box(
        x,
        width,
        float(near.min(initial=lower)),
        lower,
        median,
        upper,
        float(near.max(initial=upper)),
    )


def edges_of(centres: FloatArray, *, log: bool = False) -> FloatArray:
    """The borders of cells around rising centres."""
    if log:
        return np.asarray(np.exp(edges_of(np.log(centres))))
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]) * (abs(float(centres[0])) or 1.0))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _with_log_edges(series: Series, which: Which) -> Series:
    edges: dict[str, Any] = {
        f"{which}_edges": edges_of(np.unique(_values(series, which)), log=True)
    }
    return replace(series, cells=series.cells and replace(series.cells, **edges))


def limited(plot: Plot, which: Which, ends: tuple[Any, Any], *, keep_scale: bool = True) -> Plot:
    """The plot with the ends that a user gave for an axis: in SI, or as text with a unit.

    Without `keep_scale`, a log axis becomes linear for an end that it cannot show.
    """
    old: Axis | None = getattr(plot, which)
    if old is None or not plot.series or ends == (None, None):
        return plot
    try:
        low, high = (None if end is None else parse_quantity(end, old.unit) for end in ends)
        if low is not None and high is not None and low >= high:
            raise ValueError("the lower end must be below the upper one")
        if old.log and any(end is not None and end <= 0 for end in (low, high)):
            if not keep_scale:
                return limited(rescaled(plot, which, log=False), which, ends)
            raise ValueError("the ends of a log axis must be above zero")
        values = np.concatenate([_values(series, which).ravel() for series in plot.series])
        within = (values >= (-np.inf if low is None else low)) & (
            values <= (np.inf if high is None else high)
        )
        if not np.any(within) and np.any(known := np.isfinite(values)):
            span = f"{values[known].min():.3g} to {values[known].max():.3g}"
            plot = plot.remarked(f"every point is out of range: in SI, {which} is {span}")
    except ValueError as error:
        raise InputError(f"`{which}lim` of {old.text}: {error}") from None
    changes: dict[str, Any] = {which: _with_limits(old, low, high)}
    return replace(plot, **changes)


def _with_limits(old: Axis, low: float | None, high: float | None) -> Axis:
    """The axis with these ends, and in a unit that suits them if both are given."""
    if old.quantity and low is not None and high is not None and not old.categories:
        old = replace(axis(*old.quantity, max(abs(low), abs(high)), log=old.log), label=old.label)
    return replace(old, limits=(low, high))


def fitted_to_x(plot: Plot) -> Plot:
    """The plot with a y range for the points within the limits of x, unless it has one."""
    left, right = plot.x.limits
    if plot.z or plot.x.limits == (None, None) or plot.y.limits != (None, None):
        return plot
    left, right = -np.inf if left is None else left, np.inf if right is None else right
    inside = [s.y[(s.x >= left) & (s.x <= right)] for s in plot.series if s.style != "fit"]
    if not len(shown := _heights(inside, log=plot.y.log)) or not np.ptp(shown):
        return plot
    return _showing(plot, shown)


def _showing(plot: Plot, heights: FloatArray) -> Plot:
    margins = np.ptp(heights) * np.array([-_MARGIN, _MARGIN])
    ends = np.array([heights.min(), heights.max()]) + margins
    low, high = map(float, 10**ends if plot.y.log else ends)
    return replace(plot, y=_with_limits(plot.y, low, high))


def with_one_label(plots: list[Plot]) -> list[Plot]:
    """The plots, with bars around a log axis's label in all of them if it has them in one."""
    for which in ("x", "y", "z"):
        axes: list[Axis | None] = [getattr(plot, which) for plot in plots]
        labels = {each.label for each in axes if each and each.log}
        for place, old in enumerate(axes):
            if old and old.log and (label := f"|{old.label}|") in labels:
                changes: dict[str, Any] = {which: replace(old, label=label)}
                plots = [*plots[:place], replace(plots[place], **changes), *plots[place + 1 :]]
    return plots


def with_one_colour_scale(plots: list[Plot]) -> list[Plot]:
    """The plots, with the same range and unit on every colour bar."""
    arrays = [s.cells.z[np.isfinite(s.cells.z)] for plot in plots for s in plot.series if s.cells]
    z = next((plot.z for plot in plots if plot.z), None)
    if z is None:
        return plots
    values = np.concatenate([np.empty(0), *arrays])
    least, most = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    low, high = z.limits
    low, high = least if low is None else low, most if high is None else high
    if low >= high and z.limits[1] is not None:
        low = high - (0.1 * abs(high) or 1.0)
    elif low >= high:
        high = low + (0.1 * abs(low) or 1.0)
    if z.quantity:
        z = replace(axis(*z.quantity, max(abs(low), abs(high)), log=z.log), label=z.label)
    return [replace(plot, z=replace(z, limits=(low, high))) if plot.z else plot for plot in plots]
