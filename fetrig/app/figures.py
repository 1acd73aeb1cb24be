"""Plots as PDF, SVG or PNG figures, fit for a paper. No display is needed."""

import io
import math
import os
import re
import string
import textwrap
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from fetrig.app.output_file import check_output, write_whole
from fetrig.app.views import Axis, Plot, Series
from fetrig.app.views.axes import power_of_ten
from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray

SUFFIXES = (".pdf", ".svg", ".png")
SINGLE_COLUMN, DOUBLE_COLUMN = 0.085, 0.178
"""The widths [m] that most journals take."""

_INCH = 0.0254
_SMALLEST_PANEL = 0.04
_MOST_PIXELS = 2e8
_MARGINS = (0.65, 0.8)
"""About what a panel's labels take from its width and its height [inch]."""
_MOST_VECTOR_POINTS = 200_000
_BUCKETS = 4000
_INK, _FAINT = "#1c1e21", "#5c6066"
_STYLE: dict[Any, Any] = {
    "font.family": ["DejaVu Sans", "sans-serif"],  # matplotlib carries it, Greek and all
    "font.size": 7.5,
    "text.parse_math": False,  # A device may be named $x^$.
    "pdf.fonttype": 42,  # TrueType: journals refuse Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "fetrig",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 7),
    "axes.xmargin": 0.03,
    "legend.fontsize": 6.5,
    "legend.frameon": False,
    "legend.labelspacing": 0.25,
    "legend.handlelength": 1.7,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "agg.path.chunksize": 20_000,
    **{
        f"{ruler}tick.{key}": value
        for ruler in "xy"
        for key, value in {"direction": "in", "labelsize": 7, "major.width": 0.6}.items()
    },
    "xtick.top": True,
    "ytick.right": True,
}
_PENS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.0},
    "points": {"linestyle": "none", "marker": "o", "markersize": 2.6, "markeredgewidth": 0},
    "joined": {"linewidth": 0.8, "marker": "o", "markersize": 3.2, "markeredgewidth": 0},
    "fit": {"linewidth": 0.8, "linestyle": (0, (4, 2))},
    "floor": {"linewidth": 0.6, "linestyle": (0, (1, 1.5))},
}
_FLAG_PEN: dict[str, Any] = {
    "linestyle": "none",
    "marker": "x",
    "markersize": 3.2,
    "markeredgewidth": 0.5,
    "color": _INK,
}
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
_DRAWING = threading.Lock()  # matplotlib's settings are global.


def save_figure(plots: Sequence[Plot], path: str | os.PathLike[str], **layout: Any) -> None:
    """Write the plots as the panels of one figure, in the format that the name's ending gives.

    `layout` is as for `render`.
    """
    path = Path(path)
    sweeps = (series.sweep for plot in plots for series in plot.series)
    check_output(path, SUFFIXES, {sweep.source for sweep in sweeps if sweep is not None})
    write_whole(path, render(plots, path.suffix[1:].lower(), **layout))


def render(
    plots: Sequence[Plot],
    format: str,
    *,
    width: float | None = None,
    height: float | None = None,
    columns: int | None = None,
    dpi: float = 600,
    titles: bool = True,
    letters: bool = True,
) -> bytes:
    """A figure of exactly `width` by `height` [m]: by default one column, or two for panels."""
    if not plots:
        raise InputError("there is nothing to draw")
    if columns is None:
        columns = 1 if width and width < 0.11 else 2 if len(plots) <= 8 else 3
    columns = min(columns, len(plots))
    rows = math.ceil(len(plots) / columns)
    width = width or (SINGLE_COLUMN if columns == 1 else DOUBLE_COLUMN)
    height = height or rows * max(0.76 * width / columns, 0.058)
    if min(width / columns, height / rows) < _SMALLEST_PANEL:
        raise InputError(
            f"{columns} by {rows} panels leave no room for their labels in"
            f" {width * 1e3:.0f} mm by {height * 1e3:.0f} mm; enlarge it or choose fewer views"
        )
    size = width / _INCH, height / _INCH
    if size[0] * size[1] * dpi**2 > _MOST_PIXELS:
        raise InputError(f"the figure is too large for {dpi:g} dpi; lower the dpi or the size")
    room = size[0] / columns - _MARGINS[0], size[1] / rows - _MARGINS[1]
    with _DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        figure = Figure(size, layout="constrained")
        for place, plot in enumerate(plots):
            axes = figure.add_subplot(rows, columns, place + 1)
            letter = f"({string.ascii_lowercase[place % 26]}) " * (letters and len(plots) > 1)
            _heading(axes, letter + plot.title * titles, plot.caption * titles, room[0])
            _panel(axes, plot, room)
        file = io.BytesIO()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
        figure.savefig(file, format=format, dpi=dpi, metadata=undated)
    return file.getvalue()


def _wrapped(text: str, inches: float, points: float) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    # A number stays on one line with its name and its unit.
    text = re.sub(r"(?<=\d) (?=\w{1,2}\b)|(?<=\b[WL]) |(?<=\bV[gdb]) ", "\N{NO-BREAK SPACE}", text)
    lines = textwrap.fill(text, max(12, int(inches * 72 / (0.56 * points))), max_lines=3)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _heading(axes: Axes, title: str, caption: str, width: float) -> None:
    above: dict[str, Any] = {"xy": (0, 1), "textcoords": "offset points", "va": "bottom"}
    lines = _wrapped(caption, width, 6)
    axes.annotate(lines, xycoords="axes fraction", xytext=(0, 3), size=6, color=_FAINT, **above)
    rise = 4 + 7.5 * len(lines.splitlines())
    axes.annotate(
        _wrapped(title, width, 8), xycoords="axes fraction", xytext=(0, rise), size=8, **above
    )


def _panel(axes: Axes, plot: Plot, room: tuple[float, float]) -> None:
    if not plot.series:
        axes.set(xticks=[], yticks=[])
        reason = _wrapped(f"Nothing to show: {plot.reason}", 0.9 * room[0], 7.5)
        axes.text(0.5, 0.5, reason, ha="center", va="center", color=_FAINT)
        return
    axes.set_xscale("log" if plot.x.log else "linear")
    axes.set_yscale("log" if plot.y.log else "linear")
    dense = sum(min(len(s.x), 2 * _BUCKETS) for s in plot.series) > _MOST_VECTOR_POINTS
    lines = {series: _draw(axes, series, plot, rasterized=dense) for series in plot.series}
    if plot.window:
        ends = plot.window.low * plot.x.factor, plot.window.high * plot.x.factor
        axes.axvspan(*ends, color="#2f7fe0", alpha=0.12, linewidth=0.5, zorder=0)
    entries = [(lines[series], series.label) for series in plot.legend]
    if flagged := [series for series in plot.series if series.flagged is not None]:
        entries.append(
            (Line2D([], [], **_FLAG_PEN), "warning" if flagged[0].results else "flagged")
        )
    if entries:
        _legend(axes, entries, list(lines.values()), room)
    _ticks(axes.xaxis, plot.x, room[0] * 2.6)
    _ticks(axes.yaxis, plot.y, room[1] * 4)


def _draw(axes: Axes, series: Series, plot: Plot, *, rasterized: bool) -> Line2D:
    x, y = series.x, series.y
    if series.rising and not plot.x.log and len(x) > 4 * _BUCKETS:
        x, y = _envelope(x, y)
    x, y = x * plot.x.factor, y * plot.y.factor
    noisy = series.style == "line" and series.sweep and series.sweep.kind in ("noise", "trace")
    pen = {"linewidth": 0.5} if noisy else _PENS[series.style]
    (line,) = axes.plot(x, y, color=series.colour, rasterized=rasterized, **pen)
    if series.errors is not None and np.any(np.isfinite(series.errors)):
        errors = series.errors * plot.y.factor
        axes.errorbar(x, y, errors, fmt="none", ecolor=series.colour, elinewidth=0.6, capsize=1.5)
    if series.flagged is not None:
        marked = series.flagged[:: 1 + len(series.flagged) // _BUCKETS]
        points = series.x[marked] * plot.x.factor, series.y[marked] * plot.y.factor
        pen = {**_FLAG_PEN, "color": series.colour, "markersize": 2.2} if noisy else _FLAG_PEN
        axes.plot(*points, rasterized=rasterized, zorder=3, **pen)
    return line


def _envelope(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest of each short stretch, which in print look like all the points."""
    starts = np.linspace(0, len(x), _BUCKETS, endpoint=False).astype(np.intp)
    extremes = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return np.append(np.repeat(x[starts], 2), x[-1]), np.append(extremes, y[-1])


def _ticks(ruler: Ruler, axis: Axis, most: float) -> None:
    ruler.set_label_text(axis.text)
    count = max(3, round(most))
    if not axis.log:
        ruler.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
        return
    low, high = ruler.get_view_interval()
    decades = math.log10(high / low)
    plain = low > 1e-3 and high < 2e3
    if decades < 0.7:
        ruler.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    else:
        ruler.set_major_locator(
            LogLocator(subs=(1, 2, 5) if decades < 1.7 else (1,), numticks=count + 2)
        )
    ruler.set_major_formatter(FuncFormatter(lambda v, _: f"{v:g}" if plain else _scientific(v)))
    ruler.set_minor_formatter(NullFormatter())
    if decades > 7:
        ruler.set_ticks([], minor=True)


def _scientific(value: float) -> str:
    mantissa, exponent = f"{value:.3e}".split("e")
    power = power_of_ten(int(exponent))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


def _legend(
    axes: Axes,
    entries: Sequence[tuple[Line2D, str]],
    lines: Sequence[Line2D],
    room: tuple[float, float],
) -> None:
    """Put the legend where it hides no curve, raising the top of the axes if need be."""
    handles = [handle for handle, _ in entries]
    points = _footprint(axes, lines)

    def place(columns: int, corner: Any) -> FloatArray:
        # Labels go in afterwards, since matplotlib drops one that starts with an underscore.
        legend = axes.legend(handles, ["-"] * len(handles), ncols=columns, loc=corner)
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set_text(label)
        legend.set_in_layout(False)
        return np.array((np.array(legend.get_window_extent().size) / axes.figure.dpi + 0.06) / room)

    shapes = {count: place(count, "upper left") for count in (1, 2, 3)[: 1 + len(entries) // 3]}
    shapes = {count: size for count, size in shapes.items() if count == 1 or size[0] <= 1}
    for stretch in (1.0, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5):
        for count, size in shapes.items():
            for corner, anchor in _CORNERS.items():
                start = np.array(anchor) * (1 - size)
                moved = points / (1, stretch)
                if not np.any(np.all((moved > start) & (moved < start + size), axis=1)):
                    top = (axes.transLimits.inverted() + axes.transScale.inverted()).transform
                    axes.set_ylim(top=top((0.5, stretch))[1])
                    place(count, corner)
                    return
    place(max(shapes), "upper left")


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
