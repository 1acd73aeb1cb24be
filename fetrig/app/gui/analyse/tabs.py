"""Tabs that go on in another row where a tab bar would scroll."""

from collections.abc import Collection, Mapping

from PyQt6.QtCore import QRect, QSize, Qt
from PyQt6.QtGui import QKeyEvent, QResizeEvent
from PyQt6.QtWidgets import QToolButton, QWidget

from fetrig.app.gui.signals import signal

_STEPS: dict[int, int] = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1}


class _Tab(QToolButton):
    stepped = signal(int)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in _STEPS:
            self.stepped.emit(_STEPS[event.key()])
        else:
            super().keyPressEvent(event)


class WrappingTabs(QWidget):
    clicked = signal(str)
    """The name of the tab that the user chose, even if it was the current one."""

    def __init__(self, titles: Mapping[str, str]) -> None:
        super().__init__()
        self.current = next(iter(titles))
        self.by_name = {name: _Tab(self) for name in titles}
        self._offered = list(titles)
        for name, tab in self.by_name.items():
            tab.setText(titles[name])
            tab.setProperty("role", "tab")
            tab.setCheckable(True)
            tab.clicked.connect(lambda _, name=name: self.clicked.emit(name))
            tab.stepped.connect(self._step)

    def offer(self, names: Collection[str]) -> None:
        """Show only these tabs."""
        self._offered = [name for name in self.by_name if name in names]
        for name, tab in self.by_name.items():
            tab.setVisible(name in names)
        self._arrange()

    def select(self, name: str, *, marked: bool = True) -> None:
        """Only the current tab takes the focus, and the arrow keys lead to the others."""
        self.current = name
        for each, tab in self.by_name.items():
            tab.setChecked(marked and each == name)
            tab.setFocusPolicy(Qt.FocusPolicy.TabFocus if each == name else Qt.FocusPolicy.NoFocus)

    def minimumSizeHint(self) -> QSize:
        return QSize(max(tab.sizeHint().width() for tab in self.by_name.values()), 0)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._arrange()

    def _arrange(self) -> None:
        x = y = bottom = 0
        for tab in map(self.by_name.__getitem__, self._offered):
            size = tab.sizeHint()
            if x and x + size.width() > self.width():
                x, y = 0, bottom
            tab.setGeometry(QRect(x, y, size.width(), size.height()))
            x, bottom = x + size.width(), y + size.height()
        self.setFixedHeight(bottom)

    def _step(self, step: int) -> None:
        place = self._offered.index(self.current) + step
        if 0 <= place < len(self._offered):
            self.clicked.emit(self._offered[place])
            self.by_name[self.current].setFocus()
