"""Painting a scene's curves, at a cost that does not grow with what was measured before.

Finished curves are painted once into a picture, and only the moving ones at each frame. A new
picture, after a zoom say, is painted a few milliseconds at a time while the old one stands in.
"""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt, QTimer
from PyQt6.QtGui import QColor, QImage, QPainter, QPen, QPolygonF
from PyQt6.QtWidgets import QGraphicsObject

from fetrig.app.gui import theme
from fetrig.app.gui.plotting.cells import cell_image
from fetrig.app.gui.plotting.traces import DrawnSeries, Scene, Span, thin
from fetrig.app.gui.theme import Theme
from fetrig.app.views.model import DASHES, MARKERS, Plot, Style
from fetrig.data.sweep import FloatArray, Sweep

_SLICE = 0.015  # seconds of painting between two looks at the user's input
_FEW_POINTS, _FEW_CURVES = 30_000, 40  # up to here lines are wide, at ten times the cost
_MOST_WIDE = 1200  # vertices in one wide line
_WIDTH = 1.6
_FAR = 1e6  # pixels; Qt's rasteriser overflows not far beyond
_DASHES = {"fit": Qt.PenStyle.DashLine, "floor": Qt.PenStyle.DotLine}
_CORNERS = {
    "square": ((-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)),
    "triangle": ((0, -1.3), (1.2, 0.9), (-1.2, 0.9)),
    "diamond": ((0, -1.3), (1.1, 0), (0, 1.3), (-1.1, 0)),
    "down": ((0, 1.3), (1.2, -0.9), (-1.2, -0.9)),
    "plus": (
        (0, -1.5),
        (0.4, -0.4),
        (1.5, 0),
        (0.4, 0.4),
        (0, 1.5),
        (-0.4, 0.4),
        (-1.5, 0),
        (-0.4, -0.4),
    ),
}

_Traces = dict[tuple[object, ...], DrawnSeries]


class Frame(NamedTuple):
    """The part of a scene that is in view, and its size on the screen."""

    x: Span
    y: Span
    width: int
    height: int

    def pixels(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        across = (x - self.x[0]) * (self.width / (self.x[1] - self.x[0]))
        down = (self.y[1] - y) * (self.height / (self.y[1] - self.y[0]))
        return across, down


class _Look(NamedTuple):
    theme: Theme
    wide: bool
    ratio: float
    """The screen's pixels for each of Qt's."""


@dataclass(eq=False)
class _Picture:
    frame: Frame
    look: _Look
    image: QImage
    wanted: _Traces
    """They are kept alive here, or a new array could take the key of one that was painted."""
    painted: set[tuple[object, ...]] = field(default_factory=set)


class _Sheet:
    """A set of traces as a picture, which is added to for as long as it holds nothing else."""

    def __init__(self) -> None:
        self._shown: _Picture | None = None
        self._draft: _Picture | None = None

    def paint(self, painter: QPainter, traces: _Traces, frame: Frame, look: _Look) -> bool:
        """Returns whether every trace is in it."""
        if not traces:
            self._shown = self._draft = None
            return True
        picture = self._picture(traces, frame, look)
        finished = _continue(picture)
        if finished or self._shown is None:
            self._shown, self._draft = picture, None
        corners = frame.pixels(np.array(self._shown.frame.x), np.array(self._shown.frame.y))
        (left, right), (bottom, top) = np.clip(corners, -_FAR, _FAR).round(3)
        painter.drawImage(QRectF(left, top, right - left, bottom - top), self._shown.image)
        return finished

    def _picture(self, traces: _Traces, frame: Frame, look: _Look) -> _Picture:
        for picture in filter(None, (self._shown, self._draft)):
            fits = picture.frame == frame and picture.look == look
            if fits and (picture.wanted is traces or picture.painted <= traces.keys()):
                picture.wanted = traces
                return picture
        size = round(frame.width * look.ratio), round(frame.height * look.ratio)
        image = QImage(*size, QImage.Format.Format_ARGB32_Premultiplied)
        image.setDevicePixelRatio(look.ratio)
        image.fill(Qt.GlobalColor.transparent)
        self._draft = _Picture(frame, look, image, traces)
        return self._draft


def _continue(picture: _Picture) -> bool:
    """Paint what the picture lacks, for one slice of time. Returns whether that was all."""
    if len(picture.painted) < len(picture.wanted):
        deadline = time.perf_counter() + _SLICE * (4 if picture.look.wide else 1)
        with QPainter(picture.image) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for key, trace in picture.wanted.items():
                if key not in picture.painted:
                    _draw(painter, trace, picture.frame, _WIDTH if picture.look.wide else 0)
                    picture.painted.add(key)
                    if time.perf_counter() > deadline:
                        break
    return len(picture.painted) == len(picture.wanted)


class Layer(QGraphicsObject):
    """The item that paints the curves over a view box, in its pixels."""

    def __init__(self, box: Any) -> None:
        super().__init__(box)
        self.setZValue(-1)
        self._area = QRectF()
        self._scene: Scene | None = None
        self._frame: Frame | None = None
        self._picked: list[DrawnSeries] = []
        self._cells: tuple[object, QImage] | None = None
        self._curves, self._fits = _Sheet(), _Sheet()
        self.finished = True
        """Whether the scene has been painted, with every curve in it."""
        self._again = QTimer(self)
        self._again.setSingleShot(True)
        self._again.timeout.connect(self.update)

    def set_scene(self, scene: Scene | None, picked: Sweep | None, *, anew: bool) -> None:
        self._scene = scene
        self._picked = [] if scene is None or picked is None else _lines_of(picked, scene)
        self._cells = None
        if anew or scene is None:
            self._curves, self._fits = _Sheet(), _Sheet()
        self.finished = self._frame is None
        self.update()

    def set_frame(self, frame: Frame) -> None:
        if frame != self._frame:
            self.prepareGeometryChange()
            self._frame, self._area = frame, QRectF(0, 0, frame.width, frame.height)
            self.finished = False
            self.update()

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter | None, *_: object) -> None:
        scene, frame = self._scene, self._frame
        self.finished = True
        if painter is None or scene is None or frame is None:
            return
        ratio = device.devicePixelRatioF() if (device := painter.device()) else 1.0
        if scene.plot.z:
            self._paint_cells(painter, scene.plot, frame, ratio)
            return
        few = scene.size <= _FEW_POINTS and len(scene.settled) <= _FEW_CURVES
        look = _Look(theme.current(), few, ratio)
        curves = self._curves.paint(painter, scene.settled, frame, look)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for trace in self._picked:
            _draw(painter, trace, frame, 2 * _WIDTH)
        for trace in scene.moving:
            _draw(painter, trace, frame, _WIDTH if look.wide else 0)
        fits = self._fits.paint(painter, scene.fits, frame, look._replace(wide=True))
        self.finished = curves and fits
        if not self.finished:
            self._again.start(0)

    def _paint_cells(self, painter: QPainter, plot: Plot, frame: Frame, ratio: float) -> None:
        series = plot.series[0]
        assert series.cells is not None
        if self._cells is None or self._cells[0] != (frame, ratio):
            size = round(frame.width * ratio), round(frame.height * ratio)
            self._cells = (frame, ratio), cell_image(series.cells, plot, frame.x, frame.y, size)
        painter.drawImage(self._area, self._cells[1])
        if series.flagged is not None:
            draw_flags(painter, _spots(frame, series.x[series.flagged], series.y[series.flagged]))


def _lines_of(sweep: Sweep, scene: Scene) -> list[DrawnSeries]:
    """By its origin, since a formula is drawn from a copy that has more columns."""
    lines = ((t, t.series.sweep) for t in scene.traces if t.series.style == "line")
    return [t for t, own in lines if own and (own.source, own.id) == (sweep.source, sweep.id)]


def pen_for(colour: str, style: Style, width: float, pattern: int = 0) -> QPen:
    """A width of zero is one pixel, and the fastest."""
    shown = theme.current().legible(colour)
    if style == "fit":  # it lies on a curve of its own colour
        shown = shown.lighter(125) if theme.current().dark else shown.darker(145)
    pen = QPen(shown, min(width, 1.4) if style in _DASHES else width)
    pen.setStyle(_DASHES.get(style, Qt.PenStyle.SolidLine))
    if style not in _DASHES and (dashes := DASHES[pattern % len(DASHES)]):
        pen.setDashPattern([1.5 * length for length in dashes])
    pen.setJoinStyle(Qt.PenJoinStyle.BevelJoin)
    pen.setCapStyle(Qt.PenCapStyle.FlatCap)
    return pen


def _draw(painter: QPainter, trace: DrawnSeries, frame: Frame, width: float) -> None:
    series, (x, y, _) = trace.series, trace.points
    pen = pen_for(series.colour, series.style, width, series.pattern)
    with np.errstate(all="ignore"):
        if series.box:
            _box(painter, pen.color(), trace, frame)
        if series.style != "points":
            across, down = frame.pixels(*thin(x, y, frame.x, frame.width, rising=series.rising))
            _line(painter, pen, across, down)
        if series.errors is not None:
            _error_bars(painter, pen, trace, frame)
        if series.style in ("points", "joined") or len(x) == 1:
            radius = 3.5 if len(x) < 40 and not series.box else 2.2
            draw_markers(painter, _spots(frame, x, y), pen.color(), radius, series.pattern)
        if series.flagged is not None:
            draw_flags(painter, _spots(frame, x[series.flagged], y[series.flagged], apart=4))


def _line(painter: QPainter, pen: QPen, across: FloatArray, down: FloatArray) -> None:
    known = np.isfinite(across + down)
    vertices = np.stack((across, down), axis=1).clip(-_FAR, _FAR)
    if len(vertices) > _MOST_WIDE:
        pen.setWidthF(0)
    painter.setPen(pen)
    # Smoothing costs for each pixel of length, and a noisy trace is miles long.
    smooth = np.nansum(np.abs(np.diff(vertices[:, 1]))) < 20_000
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, bool(smooth))
    if known.all():
        painter.drawPolyline(_polygon(vertices))
    else:
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            draw = painter.drawPolyline if stop - start > 1 else painter.drawPoints
            draw(_polygon(vertices[start:stop]))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)


def _polygon(vertices: FloatArray) -> QPolygonF:
    polygon: QPolygonF = pg.functions.create_qpolygonf(len(vertices))
    pg.functions.ndarray_from_qpolygonf(polygon)[:] = vertices
    return polygon


def _spots(frame: Frame, x: FloatArray, y: FloatArray, apart: int = 1) -> list[QPointF]:
    """The points in view, without those that would hide each other."""
    across, down = frame.pixels(x, y)
    inside = (across >= 0) & (across <= frame.width) & (down >= 0) & (down <= frame.height)
    across, down = across[inside], down[inside]
    _, first = np.unique(across // apart * (frame.height + 1) + down // apart, return_index=True)
    return [QPointF(*spot) for spot in zip(across[first], down[first], strict=True)]


def draw_markers(
    painter: QPainter, spots: list[QPointF], colour: QColor, radius: float, pattern: int
) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour)
    corners = _CORNERS.get(MARKERS[pattern % len(MARKERS)], ())
    shape = QPolygonF([QPointF(x * radius, y * radius) for x, y in corners])
    for spot in spots:
        if corners:
            painter.drawPolygon(shape.translated(spot))
        else:
            painter.drawEllipse(spot, radius, radius)


def _box(painter: QPainter, colour: QColor, trace: DrawnSeries, frame: Frame) -> None:
    box = trace.series.box
    assert box is not None
    levels = np.array([box.low, box.lower_quartile, box.median, box.upper_quartile, box.high])
    is_log = trace.points.y is not trace.series.y
    sides = box.x + box.width * np.array([-0.5, 0.0, 0.5])
    across, down = frame.pixels(sides, np.log10(levels) if is_log else levels)
    left, middle, right = across.clip(-_FAR, _FAR)
    low, lower, median, upper, high = down.clip(-_FAR, _FAR)
    painter.setPen(QPen(colour, 1.2))
    painter.setBrush(QColor(colour.red(), colour.green(), colour.blue(), 45))
    painter.drawRect(QRectF(left, upper, right - left, lower - upper))
    painter.drawLine(QLineF(middle, low, middle, lower))
    painter.drawLine(QLineF(middle, upper, middle, high))
    painter.setPen(QPen(colour, 2.4, cap=Qt.PenCapStyle.FlatCap))
    painter.drawLine(QLineF(left, median, right, median))


def draw_flags(painter: QPainter, spots: list[QPointF]) -> None:
    painter.setPen(QPen(QColor(theme.current().text), 1))
    for spot in spots:
        for slant in (QPointF(3, 3), QPointF(3, -3)):
            painter.drawLine(spot - slant, spot + slant)


def _error_bars(painter: QPainter, pen: QPen, trace: DrawnSeries, frame: Frame) -> None:
    series, (x, y, _) = trace.series, trace.points
    assert series.errors is not None
    ends = series.y - series.errors, series.y + series.errors
    is_log = y is not series.y
    (across, low), (_, high) = (frame.pixels(x, np.log10(end) if is_log else end) for end in ends)
    painter.setPen(QPen(pen.color(), 1))
    for at, bottom, top in np.stack((across, low, high), axis=1).clip(-_FAR, _FAR):
        if np.isfinite(at + bottom + top):
            painter.drawLine(QLineF(at, bottom, at, top))
