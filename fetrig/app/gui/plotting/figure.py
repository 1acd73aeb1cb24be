"""Plots side by side, under their caption and over their legend."""

from collections.abc import Sequence

from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import QBoxLayout, QWidget

from fetrig.app.choices import without_flags
from fetrig.app.gui import theme
from fetrig.app.gui.plotting.layer import draw_flags, pen_for
from fetrig.app.gui.plotting.panel import Panel
from fetrig.app.gui.plotting.traces import Scene
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Line, column, label, row
from fetrig.app.views.legend import GREY
from fetrig.app.views.model import Plot, Style
from fetrig.data.sweep import Sweep

_SWATCH = 22
_DASHED = ("fit", "floor")
_HINT = "Scroll to zoom, drag to pan, double-click to see all, click a curve for its results."
_WINDOW_HINT = "Drag the shaded window or its edges. It is saved when you let go."


class Legend(QWidget):
    """A legend whose entries wrap. They are painted, so that none is read as markup."""

    def __init__(self) -> None:
        super().__init__()
        self._plots: list[Plot] = []
        self.entries: dict[str, tuple[str, Style] | None] = {}
        """A colour and a style by label; None for the mark of a flagged point."""

    def show_scenes(self, scenes: Sequence[Scene]) -> None:
        if (plots := [scene.plot for scene in scenes]) == self._plots:
            return
        self._plots = plots
        entries: dict[str, tuple[str, Style] | None] = {}
        for series in (series for scene in scenes for series in scene.plot.legend):
            # A fit or a floor has the colour of its curve, so only its dashes tell it.
            colour = GREY if series.sweep is not None and series.style in _DASHED else series.colour
            entries.setdefault(series.label, (colour, series.style))
        marked = (s for scene in scenes for s in scene.plot.series if s.flagged is not None)
        if first := next(marked, None):
            entries["with a warning" if first.sweep is None else "flagged"] = None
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


def _swatch(painter: QPainter, middle: QPointF, colour: str, style: Style) -> None:
    pen, half = pen_for(colour, style, 2.4), QPointF(_SWATCH / 2, 0)
    if style != "points":
        painter.setPen(pen)
        painter.drawLine(QLineF(middle - half, middle + half))
    if style in ("points", "joined"):
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(pen.color())
        painter.drawEllipse(middle, 3.5, 3.5)


class Figure(QWidget):
    picked = signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.scenes: Sequence[Scene] = ()
        self.title, self.caption, self.read_out = Line("title"), Line("muted"), Line("muted")
        self.panels = Panel(), Panel()
        self.legend = Legend()
        self.note = label(role="muted", wrap=True)
        self.reason = label(role="muted", wrap=True)
        self.reason.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._plots = row(gap=0)
        for part in (*self.panels, self.reason):
            self._plots.addWidget(part, 1)
        for panel in self.panels:
            panel.read_out.connect(self._read_out)
            panel.picked.connect(self.picked)
        heading = row(self.title, self.caption, grow=self.caption, gap=12)
        parts = (heading, self._plots, self.legend, self.note, self.read_out)
        self.setLayout(column(*parts, grow=self._plots, gap=3))
        self.show_nothing("")

    @property
    def finished(self) -> bool:
        return all(panel.layer.finished for panel in self.panels if panel.isVisible())

    def show_scenes(self, scenes: Sequence[Scene], picked: Sweep | None, *, anew: bool) -> None:
        drawn = [scene for scene in scenes if scene.plot.series]
        self.scenes = drawn
        self.title.setText(scenes[0].plot.title if scenes else "")
        self.caption.setText(scenes[0].plot.caption if scenes else "")
        for place, panel in enumerate(self.panels):
            panel.setVisible(place < len(drawn))
            panel.show_scene(drawn[place] if place < len(drawn) else None, picked, anew=anew)
        self.legend.show_scenes(drawn)
        self.note.setText(drawn[0].plot.note if drawn else "")
        self.note.setVisible(bool(self.note.text()))
        self.reason.setVisible(not drawn)
        self.read_out.setVisible(bool(drawn))
        if scenes and not drawn:
            reason = scenes[0].plot.reason
            self.reason.setText(f"Nothing to draw: {without_flags(reason)}.")
        if anew:
            self._read_out("")
        if layout := self.layout():
            layout.activate()  # before any paint, or a longer legend would cover the read-out

    def show_nothing(self, reason: str) -> None:
        self.show_scenes((), None, anew=True)
        self.reason.setText(reason)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        across, down = QBoxLayout.Direction.LeftToRight, QBoxLayout.Direction.TopToBottom
        self._plots.setDirection(across if self.width() > self.height() else down)

    def _read_out(self, text: str) -> None:
        window = self.scenes[0].plot.window if self.scenes else None
        self.read_out.setText(text or (_WINDOW_HINT if window else _HINT))
