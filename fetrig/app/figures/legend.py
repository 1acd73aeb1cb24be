"""Placing a legend where it hides no curve."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from fetrig.app.figures.style import typeset
from fetrig.app.views import Plot, legend_runs
from fetrig.data.sweep import FloatArray

_CORNERS = {
    "upper left": (0.0, 1.0),
    "upper right": (1.0, 1.0),
    "lower right": (1.0, 0.0),
    "lower left": (0.0, 0.0),
    "center right": (1.0, 0.5),
    "center left": (0.0, 0.5),
    "upper center": (0.5, 1.0),
    "lower center": (0.5, 0.0),
}
_STRETCHES = (1.0, 1.1, 1.2, 1.35)
_MOST_DECADES = 1.0  # by which a log axis is raised
_BELOW, _BELOW_CATEGORIES = 24, 36  # points from the axes to a legend under them


def place_legend(
    axes: Axes,
    plot: Plot,
    entries: Sequence[tuple[Artist, str]],
    lines: Sequence[Line2D],
    room: tuple[float, float],
) -> float:
    """Put the legend in a free corner, raising the top of the axes a little if need be.

    If no corner is free it goes under the axes. The result is the height it takes there [inch].
    """
    handles, labels = zip(*entries, strict=True)
    points = _footprint(axes, lines)

    def place(columns: int, corner: Any, **more: Any) -> Legend:
        # Labels go in afterwards, since matplotlib drops one that starts with an underscore.
        legend = axes.legend(handles, ["-"] * len(handles), ncols=columns, loc=corner, **more)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            typeset(text, legend_runs(label))
        legend.set_in_layout(bool(more))
        return legend

    @cache
    def trial(columns: int) -> tuple[Legend, FloatArray]:
        """A legend, and its share of the room. Each takes long to make, and the first may do."""
        legend = place(columns, "upper left")
        return legend, (np.array(legend.get_window_extent().size) / axes.figure.dpi + 0.06) / room

    counts = (1, 2, 3)[: 1 + len(entries) // 3]
    for stretch, count in product(_stretches(axes, plot), counts):
        legend, size = trial(count)
        if corner := _free_corner(points / (1, stretch), size):
            if stretch > 1:
                top = (axes.transLimits.inverted() + axes.transScale.inverted()).transform
                axes.set_ylim(top=top((0.5, stretch))[1])
            (legend if legend is axes.get_legend() else place(count, corner)).set_loc(corner)
            return 0.0
    most = next((count for count in counts[:0:-1] if trial(count)[1][0] <= 1.05), 1)
    height = float(trial(most)[1][1] * room[1])
    drop = _BELOW_CATEGORIES if plot.x.categories else _BELOW
    under = offset_copy(axes.transAxes, axes.get_figure(root=True), y=-drop, units="points")
    place(most, "upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under)
    return height


def _free_corner(points: FloatArray, size: FloatArray) -> Any:
    """The first place where a legend of this size covers none of the points, or None."""
    for corner, anchor in _CORNERS.items() if max(size) <= 1 else ():
        start = np.array(anchor) * (1 - size)
        if not np.any(np.all((points > start) & (points < start + size), axis=1)):
            return corner
    return None


def _stretches(axes: Axes, plot: Plot) -> Sequence[float]:
    """The factors by which the y axis may grow. None is allowed where the legend would be lost."""
    if plot.z:
        return ()
    if plot.y.limits[1] is not None:
        return _STRETCHES[:1]
    low, high = axes.get_ylim()
    decades = math.log10(high / low) if plot.y.log else 0.0
    return [stretch for stretch in _STRETCHES if (stretch - 1) * decades <= _MOST_DECADES]


def _footprint(axes: Axes, lines: Sequence[Line2D]) -> FloatArray:
    """Points along the lines, in fractions of the axes."""
    axes.autoscale_view()
    to_fractions = axes.transScale + axes.transLimits
    parts = [np.empty((0, 2))]
    for line in lines[:: 1 + len(lines) // 200]:
        points = np.asarray(line.get_xydata())
        points = to_fractions.transform(points[np.all(np.isfinite(points), axis=1)])
        if 1 < len(points) < 200 and line.get_linestyle() != "None":
            steps = np.linspace(0, len(points) - 1, 200)
            points = np.column_stack([np.interp(steps, range(len(points)), v) for v in points.T])
        parts.append(points)
    return np.unique(np.round(np.concatenate(parts) @ (1, 1j), 2)).view(float).reshape(-1, 2)
