"""Undo and redo for a form, and their keys."""

from collections.abc import Callable
from typing import Generic, TypeVar

from PyQt6.QtCore import QEvent, Qt
from PyQt6.QtGui import QKeyEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import QLineEdit, QWidget

_State = TypeVar("_State")
_UNDO = (QKeySequence("Ctrl+Z"),)
_REDO = (QKeySequence("Ctrl+Y"), QKeySequence("Ctrl+Shift+Z"))
_MOST_STEPS = 200


class History(Generic[_State]):
    """The states that something has been in, each with the place of the edit that led to it."""

    def __init__(self, first: _State) -> None:
        self._steps: list[tuple[_State, object]] = [(first, None)]
        self._now = 0
        self._typing_in: object = None

    @property
    def can_undo(self) -> bool:
        return self._now > 0

    def record(self, state: _State, place: object, *, typed: bool = False) -> None:
        """What is `typed` in one place without a break is one step."""
        merges = typed and place == self._typing_in
        self._steps = [*self._steps[: self._now + (not merges)], (state, place)][-_MOST_STEPS:]
        self._now, self._typing_in = len(self._steps) - 1, place if typed else None

    def move(self, by: int) -> tuple[_State, object] | None:
        """Go back (-1) or forward (1). Gives the state then, and the place that has changed."""
        if not 0 <= self._now + by < len(self._steps):
            return None
        place = self._steps[max(self._now, self._now + by)][1]
        self._now, self._typing_in = self._now + by, None
        return self._steps[self._now][0], place


def add_shortcuts(form: QWidget, move: Callable[[int], object], save: Callable[[], object]) -> None:
    """They work anywhere in the window, while the form is in view."""
    for keys, action in (
        (_UNDO, lambda: move(-1)),
        (_REDO, lambda: move(1)),
        ((QKeySequence("Ctrl+S"),), lambda: save()),
    ):
        shortcut = QShortcut(form)
        shortcut.setKeys(keys)
        shortcut.setContext(Qt.ShortcutContext.WindowShortcut)
        shortcut.activated.connect(action)


class FormLine(QLineEdit):
    """A field that leaves undoing to its form."""

    def event(self, event: QEvent | None) -> bool:
        is_claim = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride
        if is_claim and isinstance(event, QKeyEvent):
            pressed = QKeySequence(event.keyCombination())
            if pressed in (*_UNDO, *_REDO):
                event.ignore()
                return False
        return super().event(event)
