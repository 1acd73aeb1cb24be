"""Drawing one plot on matplotlib's axes."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from fetrig.app.figures.legend import place_legend
from fetrig.app.figures.style import FAINT, INK, wrapped
from fetrig.app.figures.ticks import set_ticks
from fetrig.app.views import Axis, Box, Cells, Plot, Series
from fetrig.app.views.model import COLOUR_SCALE, DASHES, MARKERS
from fetrig.data.sweep import FloatArray

_MOST_VECTOR_POINTS = 200_000
_BUCKETS = 4000
_MARKERS = dict(zip(MARKERS, "os^DvP", strict=True))
_PENS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.0},
    "points": {"linestyle": "none", "marker": "o", "markersize": 3.0, "markeredgewidth": 0},
    "joined": {"linewidth": 0.8, "marker": "o", "markersize": 3.2, "markeredgewidth": 0},
    "fit": {"linewidth": 0.8, "linestyle": (0, (4, 2))},
    "floor": {"linewidth": 0.6, "linestyle": (0, (1, 1.5))},
}
_FLAG_PEN: dict[str, Any] = {
    "linestyle": "none",
    "marker": "x",
    "markersize": 3.2,
    "markeredgewidth": 0.5,
    "color": INK,
}


def draw_panel(axes: Axes, plot: Plot, room: tuple[float, float]) -> float:
    """Draw `plot` on axes of about the size `room` [inch]. Returns the height added below them."""
    if not plot.series:
        axes.set(xticks=[], yticks=[])
        reason = wrapped(f"Nothing to show: {plot.reason}", 0.9 * room[0], 7.5)
        axes.text(0.5, 0.5, reason, ha="center", va="center", color=FAINT)
        return 0.0
    axes.set_xscale("log" if plot.x.log else "linear")
    axes.set_yscale("log" if plot.y.log else "linear")
    dense = sum(min(len(s.x), 2 * _BUCKETS) for s in plot.series) > _MOST_VECTOR_POINTS
    lines = {series: _draw(axes, series, plot, rasterized=dense) for series in plot.series}
    outlines = [_box(axes, s.box, s.colour, plot.y.factor) for s in plot.series if s.box]
    cells = [series.cells for series in plot.series if series.cells]
    if cells and plot.z:
        _cells(axes, cells[0], plot, plot.z, room)
    if plot.window:
        ends = plot.window.low * plot.x.factor, plot.window.high * plot.x.factor
        axes.axvspan(*ends, color="#2f7fe0", alpha=0.12, linewidth=0.5, zorder=0)
    _limit(axes, plot)
    entries: list[tuple[Artist, str]] = [(lines[series], series.label) for series in plot.legend]
    if flagged := [series for series in plot.series if series.flagged is not None]:
        word = (
            "no value"
            if cells
            else "warning"
            if flagged[0].results and not flagged[0].sweep
            else "flagged"
        )
        entries.append((Line2D([], [], **_FLAG_PEN), word))
    below = (
        place_legend(axes, plot, entries, [*lines.values(), *outlines], room) if entries else 0.0
    )
    dies = any(each.dies for each in cells)
    set_ticks(axes.xaxis, plot.x, room[0] * 2.6, whole=dies)
    set_ticks(axes.yaxis, plot.y, room[1] * 4, whole=dies)
    return below


def _limit(axes: Axes, plot: Plot) -> None:
    axes.autoscale_view()
    for axis, now, change in (
        (plot.x, axes.get_xlim(), axes.set_xlim),
        (plot.y, axes.get_ylim(), axes.set_ylim),
    ):
        if axis.limits != (None, None):
            low, high = (end if end is None else end * axis.factor for end in axis.limits)
            # An end that follows the data must not pass the other, or the axis would turn round.
            if low is None and high is not None and now[0] >= high:
                low = high / 10 if axis.log else high - (now[1] - now[0])
            if high is None and low is not None and now[1] <= low:
                high = low * 10 if axis.log else low + (now[1] - now[0])
            change(low, high)
        elif axis.categories and not plot.z:
            change(-0.6, len(axis.categories) - 0.4)


def _pen(series: Series) -> dict[str, Any]:
    if series.cells:
        return {"linestyle": "none"}
    pen = dict(_PENS[series.style])
    if series.style == "line" and series.sweep and series.sweep.kind in ("noise", "trace"):
        pen["linewidth"] = 0.5
    if "marker" in pen:
        pen["marker"] = _MARKERS[MARKERS[series.pattern % len(MARKERS)]]
    if "linestyle" not in pen and (dashes := DASHES[series.pattern % len(DASHES)]):
        pen["linestyle"] = 0, dashes
    return pen


def _draw(axes: Axes, series: Series, plot: Plot, *, rasterized: bool) -> Line2D:
    x, y = series.x, series.y
    if series.rising and not plot.x.log and len(x) > 4 * _BUCKETS:
        x, y = _envelope(x, y)
    x, y = x * plot.x.factor, y * plot.y.factor
    pen = _pen(series)
    (line,) = axes.plot(x, y, color=series.colour, rasterized=rasterized, **pen)
    if series.errors is not None and np.any(np.isfinite(series.errors)):
        errors = series.errors * abs(plot.y.factor)
        axes.errorbar(x, y, errors, fmt="none", ecolor=series.colour, elinewidth=0.6, capsize=1.5)
    if series.flagged is not None:
        marked = series.flagged[:: 1 + len(series.flagged) // _BUCKETS]
        points = series.x[marked] * plot.x.factor, series.y[marked] * plot.y.factor
        faint = {"color": series.colour, "markersize": 2.2} if pen.get("linewidth") == 0.5 else {}
        axes.plot(*points, rasterized=rasterized, zorder=3, **{**_FLAG_PEN, **faint})
    return line


def _envelope(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest of each short stretch, which in print look like all the points."""
    starts = np.linspace(0, len(x), _BUCKETS, endpoint=False).astype(np.intp)
    extremes = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.append(np.repeat(x[starts], 2), x[-1]), np.append(extremes, y[-1])


def _box(axes: Axes, box: Box, colour: str, factor: float) -> Line2D:
    """Draw the box and its whiskers, and return their outline."""
    heights = box.low, box.lower_quartile, box.median, box.upper_quartile, box.high
    low, bottom, median, top, high = (height * factor for height in heights)
    left, right = box.x - box.width / 2, box.x + box.width / 2
    cap = [box.x - box.width / 4, box.x + box.width / 4, box.x, box.x]
    fill: dict[str, Any] = {"color": colour, "alpha": 0.18, "linewidth": 0}
    axes.add_patch(Rectangle((left, bottom), box.width, top - bottom, **fill))
    x = [*cap, left, left, right, right, box.x, np.nan, *cap]
    y = [*[low] * 3, bottom, bottom, top, top, bottom, bottom, np.nan, *[high] * 3, top]
    (outline,) = axes.plot(x, y, color=INK, linewidth=0.6, zorder=2.5)
    axes.plot(
        [left, right], [median] * 2, color=INK, linewidth=1.2, solid_capstyle="butt", zorder=3
    )
    return outline


def _cells(axes: Axes, cells: Cells, plot: Plot, z: Axis, room: tuple[float, float]) -> None:
    """Draw a colour map or a wafer map, with its colour bar."""
    low, high = ((end or 0.0) * z.factor for end in z.limits)
    values = cells.z * z.factor
    mesh = axes.pcolormesh(
        cells.x_edges * plot.x.factor,
        cells.y_edges * plot.y.factor,
        np.ma.masked_invalid(values),
        cmap=LinearSegmentedColormap.from_list("scale", COLOUR_SCALE),
        norm=(LogNorm if z.log else Normalize)(low, high),
        edgecolors="white" if cells.dies else "none",
        linewidth=0.6 * cells.dies,
        rasterized=not cells.dies,  # A viewer shows seams between a PDF's rectangles.
    )
    if cells.dies:
        axes.set_aspect("equal")
        axes.tick_params(length=0)
    beyond = bool(np.any(values < low)) + 2 * bool(np.any(values > high))
    extend: Any = ("neither", "min", "max", "both")[beyond]
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)), extend=extend)
    set_ticks(bar.ax.yaxis, z, room[1] * 4)
