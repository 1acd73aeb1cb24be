"""Placing a legend where it hides no curve."""

import math
from collections.abc import Sequence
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

    def share(legend: Legend) -> FloatArray:
        return np.array((np.array(legend.get_window_extent().size) / axes.figure.dpi + 0.06) / room)

    counts = (1, 2, 3)[: 1 + len(entries) // 3]
    shapes = {count: share(place(count, "upper left")) for count in counts}
    shapes = {count: size for count, size in shapes.items() if count == 1 or size[0] <= 1.05}
    for stretch in _stretches(axes, plot):
        moved = points / (1, stretch)
        for count, size in shapes.items():
            for corner, anchor in _CORNERS.items() if max(size) <= 1 else ():
                start = np.array(anchor) * (1 - size)
                if not np.any(np.all((moved > start) & (moved < start + size), axis=1)):
                    if stretch > 1:
                        top = (axes.transLimits.inverted() + axes.transScale.inverted()).transform
                        axes.set_ylim(top=top((0.5, stretch))[1])
                    place(count, corner)
                    return 0.0
    drop = _BELOW_CATEGORIES if plot.x.categories else _BELOW
    under = offset_copy(axes.transAxes, axes.get_figure(root=True), y=-drop, units="points")
    place(max(shapes), "upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under)
    return float(shapes[max(shapes)][1] * room[1])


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
