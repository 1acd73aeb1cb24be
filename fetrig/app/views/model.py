"""The description of a plot."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fetrig.data.result import Result
from fetrig.data.sweep import FloatArray, Sweep

Indices = NDArray[np.intp]
Style = Literal["line", "points", "joined", "fit", "floor"]
"""A solid line; markers; markers on a line; a dashed line; a thin dotted line."""
Limits = tuple[float | None, float | None]

DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2), (2, 2.5))
"""The lengths of strokes and gaps of each `Series.pattern`, in line widths. The first is solid."""
MARKERS = ("circle", "square", "triangle", "diamond", "down", "plus")
"""The marker of each `Series.pattern`."""
COLOUR_SCALE = (
    *("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c"),
    *("#28ae80", "#5ec962", "#addc30", "#fde725"),
)
"""Evenly spaced colours from the least z to the greatest: viridis, which also prints in grey."""


@dataclass(frozen=True, slots=True)
class Axis:
    label: str = ""
    unit: str = ""
    """The field's unit, with its prefix."""
    factor: float = 1.0
    """What an SI value is multiplied by to be in `unit`."""
    log: bool = False
    limits: Limits = (None, None)
    """The lower and the upper end, in SI. An end that is None follows the data."""
    categories: tuple[str, ...] = ()
    """If there are any, the axis has no numbers, and these are its ticks at 0, 1, 2, ..."""
    quantity: tuple[str, str] | None = field(default=None, compare=False)
    """The name and the SI unit that it was made from, to choose its unit anew."""

    @property
    def text(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


@dataclass(frozen=True, slots=True)
class Box:
    """The box of a box plot, in SI. Its whiskers reach the last values within 1.5 box heights."""

    x: float
    width: float
    low: float
    lower_quartile: float
    median: float
    upper_quartile: float
    high: float


@dataclass(frozen=True, slots=True, eq=False)
class Cells:
    """The coloured rectangles of a colour map or a wafer map, in SI."""

    x_edges: FloatArray
    y_edges: FloatArray
    """Both rise, and have one value more than there are columns and rows."""
    z: FloatArray
    """By row and column. A cell with NaN is left blank."""
    dies: bool = False
    """They are a wafer's dies: draw them square and apart, with ticks at whole numbers."""


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    x: FloatArray
    y: FloatArray
    colour: str
    """As "#rrggbb". It reads on white and on dark."""
    style: Style = "line"
    label: str = ""
    """Its entry in the legend; empty if it has none of its own."""
    sweep: Sweep | None = None
    flagged: Indices | None = None
    """The points to mark: flagged readings, or results with a warning. None if there are none."""
    rising: bool = False
    """x is known never to fall, so the series may be clipped to the view by bisection."""
    errors: FloatArray | None = None
    """The standard error of each y; NaN where there is none."""
    results: tuple[Result, ...] = ()
    """The result that it shows, or for a parameter against T or L the result of each point."""
    pattern: int = 0
    """Which of `DASHES` a "line" or a "joined" has, and which of `MARKERS` its points have."""
    part: str = ""
    """Which of several columns or formulas it shows, such as "Cgb"."""
    box: Box | None = None
    """A box to draw behind the points, which are the values that it sums up."""
    cells: Cells | None = None
    """To draw in place of the points, which are the cells' centres, on the scale `Plot.z`."""


@dataclass(frozen=True, slots=True)
class Window:
    """The stretch of x that a result was fitted on, in SI."""

    low: float
    high: float
    name: str
    """The result's name, under which a dragged window is saved."""


@dataclass(frozen=True, slots=True, eq=False)
class Plot:
    title: str
    x: Axis = Axis()
    y: Axis = Axis()
    series: tuple[Series, ...] = ()
    """In the order of drawing."""
    caption: str = ""
    window: Window | None = None
    reason: str = ""
    """Why there is nothing to show."""
    order: tuple[str, ...] = ()
    """Labels in the order that the legend should have, such as by rising temperature."""
    z: Axis | None = None
    """The colour bar of a series with `cells`. Both its limits are set."""
    left_out: str = ""
    """Which curves were left out to keep it readable. The caption says so too."""
    remarks: tuple[str, ...] = ()
    """The parts of the caption that say what is not shown, or not as it seems."""
    note: str = ""
    """A sentence on how to read it, which the dashboard shows and a saved figure does not."""

    @property
    def legend(self) -> list[Series]:
        """The series that stand for the others in the legend."""
        places = {label: place for place, label in enumerate(self.order)}
        labelled = [series for series in self.series if series.label]
        return sorted(labelled, key=lambda series: places.get(series.label, len(places)))

    def remarked(self, *remarks: str) -> "Plot":
        """The plot with more in its caption."""
        caption = "; ".join(filter(None, (self.caption, *remarks)))
        return replace(self, caption=caption, remarks=(*self.remarks, *filter(None, remarks)))

    def without_remarks(self) -> "Plot":
        caption = self.caption.removesuffix("; ".join(self.remarks)).removesuffix("; ")
        return replace(self, caption=caption, remarks=(), left_out="")

    def without_fits(self) -> "Plot":
        return replace(self, series=tuple(s for s in self.series if s.style != "fit"))
