"""Small widgets that keep a user's text from being taken for markup."""

import html
from collections.abc import Callable, Mapping
from pathlib import Path

from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMessageBox,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

BENCH_FILES = "Bench files (*.toml);;All files (*)"
RECIPE_FILES = "Recipes, scripts and runs (*.toml *.py *.fetrig);;All files (*)"


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    if wrap:
        widget.setMinimumWidth(40)  # or a long path would widen the window
    return widget


class Line(QLabel):
    """One line of text that gives way with an ellipsis, and has the whole as its tooltip."""

    def __init__(self, role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("role", role)

    def setText(self, text: str | None) -> None:
        if (line := " ".join((text or "").splitlines())) != self.text():
            super().setText(line)
            self.setToolTip(tooltip(text or ""))

    def minimumSizeHint(self) -> QSize:
        return QSize(30, super().minimumSizeHint().height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        area = self.contentsRect()
        text = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideRight, area.width() + 1
        )
        with QPainter(self) as painter:
            painter.drawText(area, int(self.alignment().value), text)


def tooltip(text: str) -> str:
    """Qt guesses whether a tooltip is HTML, so it is always given HTML."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>" if text else ""


def shortened(message: str, most: int) -> str:
    """A long message loses its middle, since the advice stands at its end."""
    if len(message) <= most:
        return message
    start, end = message[: most // 2], message[-most // 2 :]
    return f"{start.rsplit(' ', 1)[0]} … {end.split(' ', 1)[-1]} (The log has all of it.)"


def button(text: str, action: Callable[[], object], role: str = "", tip: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setProperty("role", role)
    widget.setToolTip(tooltip(tip))
    widget.clicked.connect(lambda: action())
    return widget


def set_role(widget: QWidget, role: str) -> None:
    if widget.property("role") != role and (style := widget.style()):
        widget.setProperty("role", role)
        style.unpolish(widget)
        style.polish(widget)


def row(*parts: QWidget | QBoxLayout | None, grow: object = None, gap: int = 8) -> QBoxLayout:
    """The parts side by side. None is a stretch, and `grow` takes the spare room."""
    return _fill(QHBoxLayout(), parts, grow, gap)


def column(*parts: QWidget | QLayout | None, grow: object = None, gap: int = 6) -> QBoxLayout:
    return _fill(QVBoxLayout(), parts, grow, gap)


def _fill(
    layout: QBoxLayout, parts: tuple[QWidget | QLayout | None, ...], grow: object, gap: int
) -> QBoxLayout:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(gap)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part, int(part is grow))
        else:
            layout.addLayout(part, int(part is grow))
    return layout


class Card(QFrame):
    def __init__(self, role: str = "card") -> None:
        super().__init__()
        self.setProperty("role", role)

    def hold(self, layout: QBoxLayout) -> None:
        layout.setContentsMargins(10, 7, 10, 7)
        self.setLayout(layout)


def fit_on_screen(dialog: QWidget, width: int, height: int) -> None:
    """Give a dialog this size, or as much of it as the screen has room for, with a title bar."""
    size = QSize(width, height)
    if screen := dialog.screen():
        size = size.boundedTo(screen.availableSize() - QSize(20, 60))
    dialog.resize(size)


def file_to_open(parent: QWidget, title: str, near: Path | None, kinds: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(near or ""), kinds)
    return Path(name) if name else None


def confirm(parent: QWidget, question: str, verb: str, action: Callable[[], object]) -> None:
    """Ask without stopping the dashboard, and do `action` if the answer is `verb`."""
    offer(parent, question, {verb: action})


def offer(parent: QWidget, question: str, answers: Mapping[str, Callable[[], object]]) -> None:
    """Ask without stopping the dashboard, with a button for each answer and one to cancel."""
    box = QMessageBox(QMessageBox.Icon.Question, "fetrig", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    for verb, action in answers.items():
        box.addButton(button(verb, action), QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.open()
