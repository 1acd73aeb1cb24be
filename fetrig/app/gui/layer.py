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
from fetrig.app.gui.theme import Theme
from fetrig.app.gui.traces import Scene, Span, Trace, thin
from fetrig.app.views.model import Style
from fetrig.data.sweep import FloatArray, Sweep

_SLICE = 0.015  # seconds of painting between two looks at the user's input
_FEW_POINTS = 30_000  # up to here lines are wide, which costs ten times as much
_MOST_WIDE = 1200  # vertices in one wide line
_FAR = 1e6  # pixels; Qt's rasteriser overflows not far beyond
_DASHES = {"fit": Qt.PenStyle.DashLine, "floor": Qt.PenStyle.DotLine}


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


@dataclass(eq=False)
class _Picture:
    frame: Frame
    look: tuple[Theme, bool, float]
    """The theme, whether lines are wide, and the screen's pixel ratio."""
    image: QImage
    painted: dict[tuple[object, ...], Trace] = field(default_factory=dict)


class Layer(QGraphicsObject):
    """Lies over a view box, in its pixels."""

    def __init__(self, box: Any) -> None:
        super().__init__(box)
        self.setZValue(-1)
        self._area = QRectF()
        self._scene: Scene | None = None
        self._frame: Frame | None = None
        self._picked: list[Trace] = []
        self._shown: _Picture | None = None
        self._draft: _Picture | None = None
        self.finished = True
        """Whether the last frame had every curve in it."""
        self._again = QTimer(self)
        self._again.setSingleShot(True)
        self._again.timeout.connect(self.update)

    def set_scene(self, scene: Scene | None, picked: Sweep | None, *, anew: bool) -> None:
        self._scene = scene
        curves = scene.traces if scene and picked is not None else ()
        self._picked = [t for t in curves if t.series.sweep is picked and t.series.style == "line"]
        if anew or scene is None:
            self._shown = self._draft = None
        self.update()

    def set_frame(self, frame: Frame) -> None:
        self.prepareGeometryChange()
        self._frame, self._area = frame, QRectF(0, 0, frame.width, frame.height)
        self.update()

    def boundingRect(self) -> QRectF:
        return self._area

    def paint(self, painter: QPainter | None, *_: object) -> None:  # type: ignore[override]
        scene, frame = self._scene, self._frame
        self.finished = True
        if painter is None or scene is None or frame is None or self._area.isEmpty():
            return
        device = painter.device()
        wide = scene.size <= _FEW_POINTS
        look = theme.current(), wide, device.devicePixelRatioF() if device else 1.0
        picture = self._picture(scene, frame, look)
        self.finished = _continue(picture, scene)
        if self.finished or self._shown is None:
            self._shown, self._draft = picture, None
        if not self.finished:
            self._again.start(0)
        corners = frame.pixels(np.array(self._shown.frame.x), np.array(self._shown.frame.y))
        (left, right), (bottom, top) = np.clip(corners, -_FAR, _FAR)
        painter.drawImage(QRectF(left, top, right - left, bottom - top), self._shown.image)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for trace in self._picked:
            _draw(painter, trace, frame, 3.2)
        for trace in scene.moving:
            _draw(painter, trace, frame, 1.6)

    def _picture(self, scene: Scene, frame: Frame, look: tuple[Theme, bool, float]) -> _Picture:
        """The picture to go on with: one that holds nothing but what is wanted."""
        for picture in (self._shown, self._draft):
            fits = picture and picture.frame == frame and picture.look == look
            if picture and fits and picture.painted.keys() <= scene.settled.keys():
                return picture
        size = round(frame.width * look[2]), round(frame.height * look[2])
        image = QImage(*size, QImage.Format.Format_ARGB32_Premultiplied)
        image.setDevicePixelRatio(look[2])
        image.fill(Qt.GlobalColor.transparent)
        self._draft = _Picture(frame, look, image)
        return self._draft


def _continue(picture: _Picture, scene: Scene) -> bool:
    """Paint what the picture lacks, for one slice of time. Returns whether that was all."""
    if len(picture.painted) < len(scene.settled):
        wide, deadline = picture.look[1], time.perf_counter() + _SLICE
        with QPainter(picture.image) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for key, trace in scene.settled.items():
                if key not in picture.painted:
                    _draw(painter, trace, picture.frame, 1.6 if wide else 0)
                    picture.painted[key] = trace
                    # A few curves are always finished at once, so that they never flicker.
                    if not wide and time.perf_counter() > deadline:
                        break
    return len(picture.painted) == len(scene.settled)


def pen_for(colour: str, style: Style, width: float) -> QPen:
    """A width of zero is one pixel, and the fastest."""
    shown = theme.current().legible(colour)
    if style == "fit":  # it lies on a curve of its own colour
        shown = shown.lighter(125) if theme.current().dark else shown.darker(145)
    pen = QPen(shown, min(width, 1.2) if style in _DASHES else width)
    pen.setStyle(_DASHES.get(style, Qt.PenStyle.SolidLine))
    pen.setJoinStyle(Qt.PenJoinStyle.BevelJoin)
    pen.setCapStyle(Qt.PenCapStyle.FlatCap)
    return pen


def _draw(painter: QPainter, trace: Trace, frame: Frame, width: float) -> None:
    series, (x, y, _) = trace.series, trace.points
    pen = pen_for(series.colour, series.style, width)
    with np.errstate(all="ignore"):
        if series.style != "points":
            across, down = frame.pixels(*thin(x, y, frame.x, frame.width, rising=series.rising))
            _line(painter, pen, across, down)
        if series.errors is not None:
            _error_bars(painter, pen, trace, frame)
        if series.style in ("points", "joined") or len(x) == 1:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(pen.color())
            radius = 3.5 if len(x) < 40 else 2.2
            for centre in _spots(frame, x, y):
                painter.drawEllipse(centre, radius, radius)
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


def draw_flags(painter: QPainter, spots: list[QPointF]) -> None:
    painter.setPen(QPen(QColor(theme.current().text), 1))
    for spot in spots:
        for slant in (QPointF(3, 3), QPointF(3, -3)):
            painter.drawLine(spot - slant, spot + slant)


def _error_bars(painter: QPainter, pen: QPen, trace: Trace, frame: Frame) -> None:
    series, (x, y, _) = trace.series, trace.points
    assert series.errors is not None
    ends = series.y - series.errors, series.y + series.errors
    is_log = y is not series.y
    (across, low), (_, high) = (frame.pixels(x, np.log10(end) if is_log else end) for end in ends)
    painter.setPen(QPen(pen.color(), 1))
    for at, bottom, top in np.stack((across, low, high), axis=1).clip(-_FAR, _FAR):
        if np.isfinite(at + bottom + top):
            painter.drawLine(QLineF(at, bottom, at, top))
