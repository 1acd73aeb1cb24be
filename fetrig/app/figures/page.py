"""A figure: its size, its panels and their headings, and its file."""

import io
import math
import os
import string
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from fetrig.app.figures.panel import draw_panel
from fetrig.app.figures.row import arrange_row
from fetrig.app.figures.style import FAINT, measuring, paper_style, typeset, wrapped
from fetrig.app.output_file import check_output, write_whole
from fetrig.app.views import Plot, title_runs
from fetrig.app.views.scales import framed
from fetrig.data.errors import InputError

SUFFIXES = (".pdf", ".svg", ".png")
SINGLE_COLUMN, DOUBLE_COLUMN = 0.085, 0.178
"""The widths [m] that most journals take."""

_INCH = 0.0254
_SMALLEST_PANEL = 0.04
_MOST_PIXELS = 2e8
_MARGINS = (0.65, 0.8)
"""About what a panel's labels take from its width and its height [inch]."""


class PaperFigure(Figure):
    """A figure that is saved with its fonts fit for a journal, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with paper_style():
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png", dpi=200)
        return file.getvalue()


def save_figure(plots: Sequence[Plot], path: str | os.PathLike[str], **layout: Any) -> None:
    """Write the plots as the panels of one figure, in the format that the name's ending gives.

    `layout` is as for `render` and `figure_of`.
    """
    path = Path(path)
    sweeps = (series.sweep for plot in plots for series in plot.series)
    check_output(path, SUFFIXES, {sweep.source for sweep in sweeps if sweep is not None})
    write_whole(path, render(plots, path.suffix[1:].lower(), **layout))


def render(
    plots: Sequence[Plot], format: str, *, dpi: float = 600, in_a_row: bool = False, **layout: Any
) -> bytes:
    """The figure as a file's content. With `in_a_row`, it is one row, and is laid out quickly."""
    if in_a_row:
        layout["columns"] = len(plots)
    figure = figure_of(plots, **layout)
    if math.prod(figure.get_size_inches()) * dpi**2 > _MOST_PIXELS:
        raise InputError(f"the figure is too large for {dpi:g} dpi; lower the dpi or the size")
    if in_a_row:
        with paper_style(), measuring(figure):
            arrange_row(figure)
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
    figure.savefig(file := io.BytesIO(), format=format, dpi=dpi, metadata=undated)
    return file.getvalue()


def figure_of(
    plots: Sequence[Plot],
    *,
    width: float | None = None,
    height: float | None = None,
    columns: int | None = None,
    titles: bool = True,
    letters: bool = True,
) -> Figure:
    """A figure of exactly `width` by `height` [m]: by default one column, or two for panels."""
    if not plots:
        raise InputError("there is nothing to draw")
    if columns is None:
        three = len(plots) > 8 or (len(plots) in (3, 6) and all(plot.z for plot in plots))
        columns = 1 if width and width < 0.11 else 3 if three else 2
    columns = min(columns, len(plots))
    rows = math.ceil(len(plots) / columns)
    width = width or (SINGLE_COLUMN if columns == 1 else DOUBLE_COLUMN)
    tall = height or rows * max(0.76 * width / columns, 0.058)
    if min(width / columns, tall / rows) < _SMALLEST_PANEL:
        raise InputError(
            f"{columns} by {rows} panels leave no room for their labels in"
            f" {width * 1e3:.0f} mm by {tall * 1e3:.0f} mm; enlarge it or choose fewer views"
        )
    size = width / _INCH, tall / _INCH

    def drawn(taken: float) -> tuple[Figure, float]:
        """The figure, and the height of its legends below panels, which take `taken` [inch]."""
        room = size[0] / columns - _MARGINS[0], max((size[1] - taken) / rows - _MARGINS[1], 0.1)
        below = [0.0] * rows
        with paper_style(), measuring(figure := PaperFigure(size, layout="constrained")):
            for place, plot in enumerate(map(framed, plots)):
                axes, row = figure.add_subplot(rows, columns, place + 1), place // columns
                letter = f"({string.ascii_lowercase[place % 26]}) " * (letters and len(plots) > 1)
                _heading(axes, letter + plot.title * titles, plot.caption * titles, room[0])
                below[row] = max(below[row], draw_panel(axes, plot, room))
        return figure, sum(below)

    figure, legends = drawn(0.0)
    if height:  # The panels shrink, and a legend within one may no longer fit.
        return drawn(legends)[0] if legends and len(plots) > 1 else figure
    figure.set_figheight(size[1] + legends)
    return figure


def _heading(axes: Axes, title: str, caption: str, width: float) -> None:
    above: dict[str, Any] = {"xy": (0, 1), "textcoords": "offset points", "va": "bottom"}
    lines = wrapped(caption, width, 6)
    axes.annotate(lines, xycoords="axes fraction", xytext=(0, 3), size=6, color=FAINT, **above)
    rise = 4 + 7.5 * len(lines.splitlines())
    place = offset_copy(axes.transAxes, axes.get_figure(root=True), y=rise + 2, units="points")
    heading = axes.text(0, 1, wrapped(title, width, 8), size=8, transform=place)
    if "\n" not in heading.get_text():
        typeset(heading, title_runs(heading.get_text()))
