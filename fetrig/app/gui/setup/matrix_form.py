"""The part of a bench's form that says what is plugged into the switch matrix."""

from collections.abc import Iterable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QWidget

from fetrig.app.gui.setup.bench_draft import BenchDraft
from fetrig.app.gui.setup.editors import Editor, editor_for
from fetrig.app.gui.setup.shapes import Shape
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import label
from fetrig.settings.fields import Key, spell


class MatrixForm(QWidget):
    """The number of the input for each channel, and of the output for each probe."""

    edited = signal(tuple)
    """With the key that was changed."""

    def __init__(self, draft: BenchDraft) -> None:
        super().__init__()
        self._draft = draft
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(3)
        self._add_side(0, "inputs", ("Channel", "Input"), draft.ports())
        self._add_side(3, "outputs", ("Probe", "Output"), draft.terminals())
        self._grid.setColumnMinimumWidth(2, 24)
        self._grid.setColumnStretch(5, 1)

    def _add_side(
        self, left: int, side: str, titles: tuple[str, str], offered: Iterable[str]
    ) -> None:
        for place, title in enumerate(titles, start=left):
            self._grid.addWidget(label(title, "muted"), 0, place, Qt.AlignmentFlag.AlignBottom)
        names = dict.fromkeys([*offered, *(self._draft.get(("matrix", side)) or ())])
        for line, name in enumerate(names, start=1):
            key = ("matrix", side, name)
            editor = editor_for(Shape.of(int), self._draft.get(key), None)
            editor.setObjectName(spell(key))
            editor.setFixedWidth(10 * editor.fontMetrics().averageCharWidth())
            editor.edited.connect(partial(self._set, key, editor))
            shown = name if "." in name else name[:1].upper() + name[1:]
            self._grid.addWidget(label(shown), line, left)
            self._grid.addWidget(editor, line, left + 1)

    def _set(self, key: Key, editor: Editor) -> None:
        """A matrix without a cable has no table."""
        self._draft.set(key, editor.value())
        if not any((self._draft.get(("matrix",)) or {}).values()):
            self._draft.set(("matrix",), None)
        self.edited.emit(key)
