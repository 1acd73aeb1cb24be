"""The description of a plot."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fetrig.data.result import Result
from fetrig.data.sweep import FloatArray, Sweep

Indices = NDArray[np.intp]
Style = Literal["line", "points", "joined", "fit", "floor"]
"""A solid line; markers; markers on a line; a dashed line; a thin dotted line."""


@dataclass(frozen=True, slots=True)
class Axis:
    label: str = ""
    unit: str = ""
    """The field's unit, with its prefix."""
    factor: float = 1.0
    """What an SI value is multiplied by to be in `unit`."""
    log: bool = False

    @property
    def text(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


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

    @property
    def legend(self) -> list[Series]:
        """The series that stand for the others in the legend."""
        places = {label: place for place, label in enumerate(self.order)}
        labelled = [series for series in self.series if series.label]
        return sorted(labelled, key=lambda series: places.get(series.label, len(places)))

    def without_fits(self) -> "Plot":
        return replace(self, series=tuple(s for s in self.series if s.style != "fit"))
