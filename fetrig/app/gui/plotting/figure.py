"""Plots side by side, under their caption and over their legend."""

import math
import re
from collections.abc import Sequence

from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import QGridLayout, QWidget

from fetrig.app.gui import theme
from fetrig.app.gui.plotting.cells import ColourBar
from fetrig.app.gui.plotting.layer import draw_flags, draw_markers, pen_for
from fetrig.app.gui.plotting.panel import Panel
from fetrig.app.gui.plotting.scene_builder import in_the_windows_words
from fetrig.app.gui.plotting.traces import Scene
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Line, column, label, row
from fetrig.app.views.legend import GREY
from fetrig.app.views.model import Plot, Style
from fetrig.data.sweep import Sweep

_SWATCH = 22
_DASHED = ("fit", "floor")
_MAP_HINT = "Point at a cell to read it. Scroll to zoom, drag to pan, double-click to see all."
_HINT = "Scroll to zoom, drag to pan, double-click to see all, click a curve for its results."
_WINDOW_HINT = "Drag the shaded window or its edges. It is saved when you let go."


class Legend(QWidget):
    """A legend whose entries wrap. They are painted, so that none is read as markup."""

    def __init__(self) -> None:
        super().__init__()
        self._plots: list[Plot] = []
        self.entries: dict[str, tuple[str, Style, int] | None] = {}
        """A colour, a style and a pattern by label; None for the mark of a flagged point."""

    def show_scenes(self, scenes: Sequence[Scene]) -> None:
        if (plots := [scene.plot for scene in scenes]) == self._plots:
            return
        self._plots = plots
        entries: dict[str, tuple[str, Style, int] | None] = {}
        for series in (series for scene in scenes for series in scene.plot.legend):
            # A fit or a floor has the colour of its curve, so only its dashes tell it.
            colour = GREY if series.sweep is not None and series.style in _DASHED else series.colour
            entries.setdefault(series.label, (colour, series.style, series.pattern))
        marked = (s for scene in scenes for s in scene.plot.series if s.flagged is not None)
        if first := next(marked, None):
            word = "with a warning" if first.sweep is None else "flagged"
            entries["no value" if first.cells else word] = None
        if list(entries.items()) != list(self.entries.items()):
            self.entries = entries
            self._fit()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._fit()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for (text, look), area in zip(self.entries.items(), self._places(), strict=True):
                middle = QPointF(area.left() + _SWATCH / 2, area.center().y())
                if look is None:
                    draw_flags(painter, [middle])
                else:
                    _swatch(painter, middle, *look)
                painter.setPen(QColor(theme.current().text))
                words = area.adjusted(_SWATCH + 5, 0, 0, 0)
                painter.drawText(words, int(Qt.AlignmentFlag.AlignVCenter.value), text)

    def _fit(self) -> None:
        self.setFixedHeight(round(max((area.bottom() for area in self._places()), default=0)))
        self.update()

    def _places(self) -> list[QRectF]:
        metrics, places, x, y = self.fontMetrics(), [], 0, 0
        for text in self.entries:
            width = _SWATCH + 5 + metrics.horizontalAdvance(text) + 14
            if x and x + width > self.width():
                x, y = 0, y + metrics.height() + 3
            places.append(QRectF(x, y, width, metrics.height() + 3))
            x += width
        return places


def _swatch(painter: QPainter, middle: QPointF, colour: str, style: Style, pattern: int) -> None:
    pen, half = pen_for(colour, style, 1.6 if pattern else 2.4, pattern), QPointF(_SWATCH / 2, 0)
    if style != "points":
        painter.setPen(pen)
        painter.drawLine(QLineF(middle - half, middle + half))
    if style in ("points", "joined"):
        draw_markers(painter, [middle], pen.color(), 3.5, pattern)


class _Tile(QWidget):
    """A panel, under a heading of its own where the figure's does not tell it from the others."""

    def __init__(self, parent: QWidget) -> None:
        QWidget.__init__(self, parent)
        self.title, self.caption, self.panel = Line("title"), Line("muted"), Panel()
        self.setLayout(column(self.title, self.caption, self.panel, grow=self.panel, gap=0))

    def show_heading(self, title: str, caption: str) -> None:
        for line, text in ((self.title, title), (self.caption, caption)):
            line.setText(text)
            line.setVisible(bool(text))


class Figure(QWidget):
    picked = signal(object)
    window_moved = signal(float, float)
    window_dropped = signal(float, float)
    let_go = signal()

    def __init__(self) -> None:
        super().__init__()
        self.scenes: Sequence[Scene] = ()
        self.title, self.read_out = Line("title"), Line("muted")
        self.caption = label(role="muted", wrap=True)
        self.legend, self.colour_bar = Legend(), ColourBar()
        self.note = label(role="muted", wrap=True)
        self.reason = label(role="muted", wrap=True)
        self.reason.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._tiles: list[_Tile] = []
        self._grid, self._shape = QGridLayout(), (0, 0)
        self._grid.setSpacing(6)
        self._plots = row(gap=0)
        self._plots.addLayout(self._grid, 1)
        self._plots.addWidget(self.colour_bar)
        self._plots.addWidget(self.reason, 1)
        heading = row(self.title, self.caption, grow=self.caption, gap=12)
        parts = (heading, self._plots, self.legend, self.note, self.read_out)
        self.setLayout(column(*parts, grow=self._plots, gap=3))
        self._make_tiles(2)
        self.show_nothing("")

    @property
    def panels(self) -> list[Panel]:
        return [tile.panel for tile in self._tiles]

    @property
    def finished(self) -> bool:
        return all(panel.layer.finished for panel in self.panels if panel.isVisible())

    @property
    def held(self) -> bool:
        """Whether a fit window may be being dragged."""
        return self.panels[0].held

    def would_move(self, scenes: Sequence[Scene]) -> bool:
        """Whether showing these would put another x under the mouse."""
        drawn = [scene.plot for scene in scenes if scene.plot.series]
        return self._layout != (len(scenes), len(drawn), [plot.x for plot in drawn[:1]])

    def as_seen(self) -> list[Plot]:
        """The plots on the screen, with their zoom."""
        return [panel.as_seen() for panel in self.panels[: len(self.scenes)]]

    def show_scenes(self, scenes: Sequence[Scene], picked: Sweep | None, *, anew: bool) -> None:
        drawn = self.scenes = [scene for scene in scenes if scene.plot.series]
        self._layout = len(scenes), len(drawn), [scene.plot.x for scene in drawn[:1]]
        self._make_tiles(len(drawn))
        self._arrange()
        title, caption, headings = _headings([scene.plot for scene in drawn or scenes[:1]])
        self.title.setText(title)
        self.title.setVisible(bool(title))
        self.caption.setText(caption)
        self.caption.setVisible(bool(title or caption))
        for place, tile in enumerate(self._tiles):
            scene = drawn[place] if place < len(drawn) else None
            tile.setVisible(scene is not None)
            tile.show_heading(*(headings[place] if scene else ("", "")))
            tile.panel.show_scene(scene, picked, anew=anew)
            tile.panel.show_window(scene.plot.window if scene else None)
        self.legend.show_scenes(drawn)
        self.note.setText(drawn[0].plot.note if drawn else "")
        self.note.setVisible(bool(self.note.text()))
        self.colour_bar.show_axis(drawn[0].plot.z if drawn else None)
        # Beside a fit window there is room to say why it gives nothing.
        reasons = [scene.plot.reason for scene in scenes if not scene.plot.series]
        self.reason.setVisible(not drawn or bool(reasons and drawn[0].plot.window))
        self.read_out.setVisible(bool(drawn))
        if reasons:
            self.reason.setText(f"Nothing to draw: {in_the_windows_words(reasons[0])}.")
        if anew:
            self._read_out("")
        if layout := self.layout():
            layout.activate()  # before any paint, or a longer legend would cover the read-out

    def show_nothing(self, reason: str) -> None:
        self.show_scenes((), None, anew=True)
        self.reason.setText(reason)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._arrange()

    def _make_tiles(self, count: int) -> None:
        while len(self._tiles) < count:
            self._tiles.append(tile := _Tile(self))
            tile.panel.read_out.connect(self._read_out)
            tile.panel.picked.connect(self.picked)
            tile.panel.window_moved.connect(self.window_moved)
            tile.panel.window_dropped.connect(self.window_dropped)
            tile.panel.let_go.connect(self.let_go)

    def _arrange(self) -> None:
        count, wide = len(self.scenes), self.width() > self.height()
        across = min(count, 1 + wide if count < 3 else 2 + (wide and count != 4))
        if (count, across) == self._shape:
            return
        self._shape = count, across
        self._plots.setStretch(0, int(count > 0))
        for place, tile in enumerate(self._tiles):
            self._grid.removeWidget(tile)
            self._grid.setColumnStretch(place, int(place < across))
            self._grid.setRowStretch(place, int(place < math.ceil(count / max(across, 1))))
            if place < count:
                self._grid.addWidget(tile, *divmod(place, across))

    def _read_out(self, text: str) -> None:
        plot = self.scenes[0].plot if self.scenes else Plot("")
        self.read_out.setText(
            text or (_WINDOW_HINT if plot.window else _MAP_HINT if plot.z else _HINT)
        )


def _headings(plots: Sequence[Plot]) -> tuple[str, str, list[tuple[str, str]]]:
    """The figure's title and caption, and those of each plot unless its axes tell it."""
    first = plots[0] if plots else Plot("")
    if len({(plot.x.label, plot.y.label, plot.y.log) for plot in plots}) == len(plots):
        return first.title, first.caption, [("", "")] * len(plots)
    # A narrow panel has room only for what tells it from the others.
    captions = [re.split(r"[,;] (?![^(]*\))", plot.caption) for plot in plots]
    shared = [part for part in captions[0] if all(part in caption for caption in captions)]
    own = [", ".join(part for part in caption if part not in shared) for caption in captions]
    if all(plot.title == first.title for plot in plots):
        return first.title, ", ".join(shared), [("", words) for words in own]
    headings = [(plot.title, words) for plot, words in zip(plots, own, strict=True)]
    return "", ", ".join(shared) if any(own) else first.caption, headings
