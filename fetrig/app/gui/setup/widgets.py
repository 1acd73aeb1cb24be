"""Small widgets that the page's panels share."""

from pathlib import Path
from typing import Literal

from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QFontDatabase, QWheelEvent
from PyQt6.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPlainTextEdit,
    QScrollArea,
    QWidget,
)

from fetrig.app.gui.widgets import label, set_role
from fetrig.data.errors import InputError

Tone = Literal["plain", "quiet", "good", "warning", "bad"]
Answer = QMessageBox.StandardButton

_ROLES = {"plain": "", "quiet": "muted", "good": "good", "warning": "warning", "bad": "bad"}
_LONGEST_WORD = 32


class Note(QLabel):
    """Wrapped plain text, which takes no room while it is empty."""

    def __init__(self, text: str = "", tone: Tone = "plain", *, size: float | None = None) -> None:
        super().__init__()
        self._tone: Tone = tone
        self.said = ""
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(40)  # or a long word would widen the window
        if size is not None:
            font = self.font()
            font.setBold(True)
            font.setPointSizeF(font.pointSizeF() * size)
            self.setFont(font)
        self.say(text, tone)

    def say(self, text: str, tone: Tone | None = None) -> None:
        self.said, self._tone = text, tone or self._tone
        self.setText("\n".join(" ".join(map(_breakable, s.split(" "))) for s in text.split("\n")))
        if not text or self.parent() is not None:
            self.setVisible(bool(text))
        self.setMargin(3 if self._tone == "bad" else 0)  # which has a ground of its own
        set_role(self, _ROLES[self._tone])


def _breakable(word: str) -> str:
    """A long path may wrap anywhere."""
    return "\u200b".join(word) if len(word) > _LONGEST_WORD else word


class Choice(QComboBox):
    """A drop-down list that ignores the mouse wheel."""

    def __init__(self, *texts: str) -> None:
        super().__init__()
        self.addItems(texts)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToContents)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is not None:
            event.ignore()


class Pane(QPlainTextEdit):
    """Text to read and copy."""

    def __init__(self, text: str = "", *, fixed_font: bool = False) -> None:
        super().__init__()
        self.setPlainText(text)
        self.setReadOnly(True)
        self.setMinimumHeight(48)
        if fixed_font:
            font = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont)
            font.setPointSizeF(self.font().pointSizeF())
            self.setFont(font)

    def sizeHint(self) -> QSize:
        return self.minimumSize()


def row(*widgets: QWidget | str | None) -> QHBoxLayout:
    """Side by side. Text is a label, and None is a stretch."""
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        if widget is None:
            layout.addStretch(1)
        else:
            layout.addWidget(label(widget) if isinstance(widget, str) else widget)
    return layout


def form_layout(widget: QWidget) -> QFormLayout:
    """Names beside their fields. It would clip a wrapped note beside a name."""
    form = QFormLayout(widget)
    form.setContentsMargins(0, 0, 0, 0)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setLabelAlignment(Qt.AlignmentFlag.AlignLeft)
    return form


def replace_form(scroll: QScrollArea, form: QWidget) -> None:
    """The old one may be in the middle of one of its own slots."""
    if old := scroll.takeWidget():
        old.blockSignals(True)
        old.setParent(scroll)
        old.hide()
        old.deleteLater()
    scroll.setWidget(form)


def typed_path(text: str) -> Path:
    """Windows' "Copy as path" adds the quotes."""
    return Path(text.strip().strip('"')).absolute()


def ask(parent: QWidget, text: str, answers: Answer) -> Answer:
    box = QMessageBox(QMessageBox.Icon.Question, "fetrig", text, answers | Answer.Cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    answer = Answer(box.exec())
    box.deleteLater()
    return answer


def file_to_save(parent: QWidget, title: str, suggestion: Path, suffix: str) -> Path | None:
    name, _ = QFileDialog.getSaveFileName(parent, title, str(suggestion), f"*{suffix}")
    if not name or name.lower().endswith(suffix):
        return Path(name) if name else None
    path = Path(name + suffix)  # the dialog has not asked about this name
    if path.exists() and ask(parent, f"Replace {path}?", Answer.Yes) != Answer.Yes:
        return None
    return path


def write_file(path: Path, text: str) -> None:
    """Whole or not at all, so that a full disk does not cost the old version."""
    target = path.resolve()
    draft = target.with_name(f"{target.name}.draft")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror})") from None
