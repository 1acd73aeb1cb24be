"""The menu of recipes to start from: recent files, and the library."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMenu, QWidget

from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import tooltip
from fetrig.app.templates.library import Example, library

_WIDTH = 115  # characters


class LibraryMenu(QMenu):
    example_chosen = signal(Example)
    file_chosen = signal(Path)

    def __init__(self, parent: QWidget, recent: Callable[[], Sequence[Path]]) -> None:
        super().__init__(parent)
        self._recent = recent
        self.setToolTipsVisible(True)
        self.aboutToShow.connect(self._fill)

    def _fill(self) -> None:
        self.clear()
        if recent := self._recent():
            self._add("Recent files")
        for path in recent:
            self._add(path.name, str(path), partial(self.file_chosen.emit, path))
        self.addSeparator()
        self._add("Library")
        for example in library():
            self._add(example.summary, example.summary, partial(self.example_chosen.emit, example))

    def _add(self, text: str, tip: str = "", choose: Callable[[], object] | None = None) -> None:
        """Without `choose` it is a heading."""
        metrics = self.fontMetrics()
        text = metrics.elidedText(
            text, Qt.TextElideMode.ElideRight, _WIDTH * metrics.averageCharWidth()
        )
        if action := self.addAction(text.replace("&", "&&")):
            action.setToolTip(tooltip(tip))
            action.setEnabled(choose is not None)
            action.triggered.connect(lambda: choose and choose())
