"""One plot on the screen: its axes, its curves, its fit window and its cursor."""

import html
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QPointF, Qt, QTimer
from PyQt6.QtGui import QColor, QMouseEvent

from fetrig.app.display import describe_conditions, describe_device
from fetrig.app.gui import theme
from fetrig.app.gui.analyse.fit_windows import rounded_outwards
from fetrig.app.gui.analyse.tables import flag_names
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.plotting.axis import RoundAxis
from fetrig.app.gui.plotting.layer import Frame, Layer
from fetrig.app.gui.plotting.traces import Scene, Span, is_moving
from fetrig.app.gui.signals import signal
from fetrig.app.views import Axis, Plot, Series, Window
from fetrig.data.sweep import Sweep

_REACH = 14  # pixels from the cursor within which a point is read


class Spot(NamedTuple):
    series: Series
    place: int


class Panel(pg.PlotWidget):  # type: ignore[misc]
    read_out = signal(str)
    picked = signal(object)
    """The `Spot` that was clicked, or None."""
    window_moved = signal(float, float)
    window_dropped = signal(float, float)
    let_go = signal()

    def __init__(self) -> None:
        axes = {side: RoundAxis(side) for side in ("left", "bottom")}
        super().__init__(axisItems=axes, enableMenu=False)
        self.shown: Scene | None = None
        self.whole = True
        """The range follows the data, until the user zooms or pans."""
        self.held = False
        """The mouse is down on a plot with a window, so nothing may move along x."""
        self._dragged = False
        self._axes = axes
        self._pointer = QPointF()
        self.box = self.getPlotItem().getViewBox()
        self.box.disableAutoRange()
        self.layer = Layer(self.box)
        self.region = pg.LinearRegionItem(swapMode="sort")
        self._ring = pg.ScatterPlotItem(size=11, brush=None)
        for item in (self.region, self._ring):
            self.box.addItem(item, ignoreBounds=True)
            item.hide()
        self.getPlotItem().hideButtons()
        self.getPlotItem().showGrid(x=True, y=True, alpha=0.13)
        self.getPlotItem().layout.setContentsMargins(2, 10, 20, 2)
        self.setMinimumSize(160, 100)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)  # it takes no keys, and shows no focus
        self._hover = QTimer(self)
        self._hover.setSingleShot(True)
        self._hover.timeout.connect(self._read)
        self.box.sigRangeChanged.connect(self._reframe)
        self.box.sigResized.connect(self._keep_dies_in_view)
        self.box.sigResized.connect(self._reframe)
        self.box.sigRangeChangedManually.connect(self._hold_the_range)
        self.scene().sigMouseMoved.connect(self._move)
        self.scene().sigMouseClicked.connect(self._click)
        self.region.sigRegionChanged.connect(self._drag)
        self.region.sigRegionChangeFinished.connect(self._drop)
        self.restyle()

    def restyle(self) -> None:
        colours = theme.current()
        self.setBackground(colours.paper)
        for axis in self._axes.values():
            axis.setPen(colours.muted)
            axis.setTextPen(colours.text)
        tint = QColor(colours.accent)
        for set_brush, alpha in ((self.region.setBrush, 26), (self.region.setHoverBrush, 40)):
            tint.setAlpha(alpha)
            set_brush(pg.mkBrush(tint))
        for line in self.region.lines:
            line.setPen(pg.mkPen(colours.accent, width=2))
            line.setCursor(Qt.CursorShape.SizeHorCursor)
            line.setHoverPen(pg.mkPen(colours.accent, width=4))
        self._ring.setPen(pg.mkPen(colours.text))

    def show_scene(self, scene: Scene | None, picked: Sweep | None, *, anew: bool) -> None:
        """With `anew` it is another plot, and not the same one grown."""
        before, frame = self.shown, self._frame()
        self.shown = scene
        if before and scene:
            pairs = (before.plot.x, scene.plot.x), (before.plot.y, scene.plot.y)
            anew = anew or any((old.label, old.log) != (new.label, new.log) for old, new in pairs)
        self.layer.set_scene(scene, picked, anew=anew)
        if scene is None:
            return
        self.whole = self.whole or anew or before is None
        dies = bool(scene.plot.z and (cells := scene.plot.series[0].cells) and cells.dies)
        if dies != self._axes["left"].whole_numbers:
            self.box.setAspectLocked(dies)
        if before is None or bool(before.plot.z) != bool(scene.plot.z):
            self.getPlotItem().showGrid(x=not scene.plot.z, y=not scene.plot.z)
        for side, axis in (("bottom", scene.plot.x), ("left", scene.plot.y)):
            item, text = self._axes[side], html.escape(axis.text)
            ticks = axis.log, axis.categories, dies
            if (item.labelText, item.logarithmic, item.categories, item.whole_numbers) != (
                text,
                *ticks,
            ):
                item.logarithmic, item.categories, item.whole_numbers = ticks
                item.setLabel(text)
                item.resizeEvent()  # centres the label
                item.picture = None
        if before and before.plot is scene.plot and not anew:
            return  # only the newest curve grew, and within the range
        if frame is None or (self.whole and not self.held):
            self._look_at(scene.x, scene.y)
        else:
            self._look_at(frame.x, frame.y)
        self._reframe(shrink=anew)

    def show_window(self, window: Window | None) -> None:
        if self.held:
            return
        axis = self.shown.plot.x if self.shown else Axis()
        visible = window is not None and (window.low > 0 or not axis.log)
        self.region.setVisible(visible)
        if window and visible:
            ends = (math.log10(end) if axis.log else end for end in (window.low, window.high))
            self.region.blockSignals(True)
            self.region.setRegion([_to_view(axis, end) for end in ends])
            self.region.blockSignals(False)

    def show_all(self) -> None:
        self.whole = True
        if self.shown:
            self._look_at(self.shown.x, self.shown.y)

    def as_seen(self) -> Plot:
        """The plot with its newest points, and with the range on the screen if that is zoomed."""
        assert self.shown is not None
        plot, grown = self.shown.plot, iter(self.shown.moving)
        series = (next(grown).series if is_moving(each) else each for each in plot.series)
        plot = replace(plot, series=tuple(series))
        if (frame := self._frame()) is None:
            return plot
        # A figure would leave a stray flagged point off its scale, which the screen does not.
        if not self.whole or (not plot.z and any(s.flagged is not None for s in plot.series)):
            plot = replace(plot, y=_spanning(plot.y, frame.y))
        return plot if self.whole else replace(plot, x=_spanning(plot.x, frame.x))

    def spot_at(self, position: QPointF) -> Spot | None:
        """The measured point nearest to a position in the scene, if one is near."""
        if self.shown is None or (frame := self._frame()) is None:
            return None
        here = self.box.mapFromScene(position)
        x_step = (frame.x[1] - frame.x[0]) / frame.width
        centre, best, found = frame.x[0] + here.x() * x_step, float(_REACH**2), None
        low, high = centre - _REACH * x_step, centre + _REACH * x_step
        if self.shown.plot.z:
            y_step = (frame.y[1] - frame.y[0]) / frame.height
            return _cell_at(self.shown.plot, centre, frame.y[1] - here.y() * y_step)
        for series, (x, y, _), _ in self.shown.traces:
            if series.style == "fit":
                continue
            if series.rising:
                near = np.arange(*x.searchsorted((low, high)))
            else:
                near = np.flatnonzero((x >= low) & (x <= high))
            across, down = frame.pixels(x[near], y[near])
            distances = (across - here.x()) ** 2 + (down - here.y()) ** 2
            if (least := np.fmin.reduce(distances, initial=math.inf)) < best:
                best, found = least, Spot(series, int(near[np.argmax(distances == least)]))
        return found

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            self.held = self.region.isVisible()
        super().mousePressEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        super().mouseReleaseEvent(event)
        if self.held and event and event.button() == Qt.MouseButton.LeftButton:
            self.held = False
            self.let_go.emit()

    def leaveEvent(self, event: QEvent | None) -> None:
        super().leaveEvent(event)
        self._hover.stop()
        self._ring.hide()
        self.read_out.emit("")

    def _look_at(self, x: Span, y: Span) -> None:
        assert self.shown is not None
        plot = self.shown.plot
        ranges = [[_to_view(plot.x, end) for end in x], [_to_view(plot.y, end) for end in y]]
        if not np.allclose(ranges, self.box.viewRange(), rtol=1e-12, atol=0):
            self.box.setRange(xRange=ranges[0], yRange=ranges[1], padding=0)

    def _frame(self) -> Frame | None:
        width, height = int(self.box.width()), int(self.box.height())
        if self.shown is None or min(width, height) < 1:
            return None
        (left, right), (bottom, top) = self.box.viewRange()
        x, y = self.shown.plot.x, self.shown.plot.y
        spans = (
            (_from_view(x, left), _from_view(x, right)),
            (_from_view(y, bottom), _from_view(y, top)),
        )
        return Frame(*spans, width, height) if all(low < high for low, high in spans) else None

    def _reframe(self, *_: object, shrink: bool = False) -> None:
        low, high = self.box.viewRange()[1]
        if not self.held:
            self._axes["left"].make_room(low, high, self.box.height(), shrink=shrink)
        if frame := self._frame():
            self.layer.set_frame(frame)

    def _keep_dies_in_view(self, *_: object) -> None:
        if self.whole and self._axes["left"].whole_numbers:
            self.show_all()

    def _hold_the_range(self, *_: object) -> None:
        self.whole = False

    def _move(self, position: QPointF) -> None:
        self._pointer = QPointF(position)
        if not self._hover.isActive():
            self._hover.start(40)

    def _read(self) -> None:
        if self.shown is None or not self.box.sceneBoundingRect().contains(self._pointer):
            self._ring.hide()
            self.read_out.emit("")
            return
        axes, spot = (self.shown.plot.x, self.shown.plot.y), self.spot_at(self._pointer)
        if spot:
            values = [spot.series.x[spot.place], spot.series.y[spot.place]]
            values = [value * axis.factor for axis, value in zip(axes, values, strict=True)]
            x, y = (math.log10(v) if a.log else v for a, v in zip(axes, values, strict=True))
            self._ring.setData([x], [y])
        else:
            point = self.box.mapSceneToView(self._pointer)
            pairs = zip(axes, (point.x(), point.y()), strict=True)
            values = [10 ** min(value, 300) if axis.log else value for axis, value in pairs]
        self._ring.setVisible(spot is not None)
        words = [_reading(axis, value) for axis, value in zip(axes, values, strict=True)]
        if spot and spot.series.cells and (z := self.shown.plot.z):
            words.append(_reading(z, spot.series.cells.z.flat[spot.place] * z.factor))
        self.read_out.emit("   ".join([*words, *(_about(spot) if spot else ())]))

    def _click(self, event: Any) -> None:
        if event.double():
            self.show_all()
        elif event.button() == Qt.MouseButton.LeftButton:
            self.picked.emit(self.spot_at(event.scenePos()))

    def _window(self) -> Span:
        axis = self.shown.plot.x if self.shown else Axis()
        ends = [_from_view(axis, end) for end in self.region.getRegion()]
        low, high = (10 ** min(max(end, -300), 300) if axis.log else end for end in ends)
        return rounded_outwards((low, high))

    def _drag(self) -> None:
        self._dragged = True
        self.window_moved.emit(*self._window())

    def _drop(self) -> None:
        if self._dragged:
            self._dragged = False
            self.window_dropped.emit(*self._window())


def _to_view(axis: Axis, coordinate: float) -> float:
    return coordinate + math.log10(axis.factor) if axis.log else coordinate * axis.factor


def _from_view(axis: Axis, drawn: float) -> float:
    return drawn - math.log10(axis.factor) if axis.log else drawn / axis.factor


def _spanning(axis: Axis, span: Span) -> Axis:
    low, high = (10 ** min(max(end, -300), 300) if axis.log else end for end in span)
    return replace(axis, limits=(low, high))


def _cell_at(plot: Plot, x: float, y: float) -> Spot | None:
    """The cell of a map at a scene's coordinates."""
    series = plot.series[0]
    assert series.cells is not None
    column, row = (
        int(np.searchsorted(np.log10(edges) if axis.log else edges, value)) - 1
        for edges, axis, value in (
            (series.cells.x_edges, plot.x, x),
            (series.cells.y_edges, plot.y, y),
        )
    )
    rows, columns = series.cells.z.shape
    return (
        Spot(series, row * columns + column) if 0 <= row < rows and 0 <= column < columns else None
    )


def _reading(axis: Axis, value: float) -> str:
    if math.isnan(value):
        return f"{axis.label} has no value"
    if not axis.categories:
        return f"{axis.label} {value:.4g} {axis.unit}".strip()
    name = axis.categories[min(max(round(value), 0), len(axis.categories) - 1)]
    return f"{axis.label} {name} {axis.unit}".strip()


def _about(spot: Spot) -> list[str]:
    """Whose point it is, and why it is flagged."""
    series, place = spot
    if (sweep := series.sweep) is None:
        one_each = len(series.results) == len(series.x)
        result = series.results[place if one_each else 0] if series.results else None
        if result is None:
            return []
        whose = describe_device(result.device), describe_conditions(result.at)
        return [*whose, *map(without_flags, result.warnings[:1])]
    words = [f"sweep {sweep.id}", describe_conditions(sweep.at)]
    if series.flagged is not None and place in series.flagged:
        words.append("flagged: " + ", ".join(flag_names(int(sweep.flags[place]))))
    return words
