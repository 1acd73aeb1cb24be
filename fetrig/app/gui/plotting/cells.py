"""Painting a colour map or a wafer map, and its colour bar."""

import math

import numpy as np
from numpy.typing import NDArray
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QLinearGradient, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from fetrig.app.gui import theme
from fetrig.app.gui.plotting.axis import RoundAxis
from fetrig.app.gui.plotting.traces import Span
from fetrig.app.views import Axis, Cells, Plot
from fetrig.app.views.model import COLOUR_SCALE
from fetrig.data.sweep import FloatArray

_STOPS = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOUR_SCALE])
_BAR, _TALLEST = 14, 320  # pixels


def cell_image(cells: Cells, plot: Plot, x: Span, y: Span, size: tuple[int, int]) -> QImage:
    """The cells within a scene's ranges `x` and `y`, as a picture of `size` pixels."""
    assert plot.z is not None
    colours = np.pad(_colours(cells.z, plot.z), ((1, 1), (1, 1), (0, 0)))
    columns = _cell_of_each_pixel(cells.x_edges, plot.x, x, size[0], apart=cells.dies)
    rows = _cell_of_each_pixel(cells.y_edges, plot.y, y, size[1], apart=cells.dies)
    pixels = colours.view(np.uint32)[:, :, 0][np.ix_(rows[::-1], columns)]
    return QImage(pixels.tobytes(), *size, QImage.Format.Format_RGBA8888).copy()


def _cell_of_each_pixel(
    edges: FloatArray, axis: Axis, span: Span, count: int, *, apart: bool
) -> NDArray[np.intp]:
    """Counted from 1. A pixel outside, or between dies that lie `apart`, is in a blank margin."""
    centres = span[0] + (np.arange(count) + 0.5) * (span[1] - span[0]) / count
    places = np.searchsorted(np.log10(edges) if axis.log else edges, centres)
    if apart and count > 6 * len(edges):
        places[1:][np.diff(places) > 0] = 0
    return places


def _colours(values: FloatArray, z: Axis) -> NDArray[np.uint8]:
    """Red, green, blue and opacity."""
    with np.errstate(all="ignore"):
        ends = np.array(z.limits, float)
        (low, high), values = (np.log10(each) if z.log else each for each in (ends, values))
        place = np.nan_to_num((values - low) / (high - low)).clip(0, 1) * (len(_STOPS) - 1)
    channels = [np.interp(place, np.arange(len(_STOPS)), stops) for stops in _STOPS.T]
    return np.stack([*channels, 255 * np.isfinite(values)], axis=-1).round().astype(np.uint8)


class ColourBar(QWidget):
    """The scale that all the maps of a figure share."""

    def __init__(self) -> None:
        super().__init__()
        self.axis: Axis | None = None
        self._ruler = RoundAxis("right")
        self.hide()

    def show_axis(self, axis: Axis | None) -> None:
        if axis != self.axis:
            self.axis = axis
            self.setVisible(axis is not None)
            metrics = self.fontMetrics()
            texts = (text for _, text in self._ticks(_TALLEST))
            widest = max(map(metrics.horizontalAdvance, texts), default=0)
            self.setFixedWidth(_BAR + widest + metrics.height() + 14)
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.axis is None:
            return
        line = self.fontMetrics().height()
        height = min(self.height() - 4 * line, _TALLEST)
        bar = QRectF(0, (self.height() - height) / 2 - line, _BAR, height)
        gradient = QLinearGradient(bar.bottomLeft(), bar.topLeft())
        for place, colour in enumerate(COLOUR_SCALE):
            gradient.setColorAt(place / (len(COLOUR_SCALE) - 1), QColor(colour))
        with QPainter(self) as painter:
            painter.fillRect(bar, gradient)
            painter.setPen(QColor(theme.current().text))
            for share, text in self._ticks(height):
                level = bar.bottom() - share * height
                painter.drawLine(QPointF(_BAR, level), QPointF(_BAR + 3, level))
                painter.drawText(QPointF(_BAR + 6, level + 0.3 * line), text)
            painter.translate(self.width() - line - 2, bar.center().y())
            painter.rotate(-90)
            area = QRectF(-self.height() / 2, 0, self.height(), line)
            painter.drawText(area, int(Qt.AlignmentFlag.AlignCenter.value), self.axis.text)

    def _ticks(self, height: int) -> list[tuple[float, str]]:
        """How far up the bar each is, and its text."""
        if (axis := self.axis) is None:
            return []
        ends = ((end or 0.0) * axis.factor for end in axis.limits)
        low, high = (math.log10(end) if axis.log else end for end in ends)
        self._ruler.logarithmic = axis.log
        return [
            ((value - low) / (high - low), text)
            for spacing, values in self._ruler.tickValues(low, high, 0.7 * height)[:1]
            for value, text in zip(values, self._ruler.tickStrings(values, 1, spacing), strict=True)
        ]
