"""Buttons that narrow the sweeps by sample, polarity, size, temperature and bias."""

import glob
from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QResizeEvent
from PyQt6.QtWidgets import QGridLayout, QMenu, QPushButton, QSizePolicy, QWidget

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.where import Comparison
from fetrig.app.gui.analyse.vocabulary import Levels, key_title
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import tooltip
from fetrig.data.sweep import Sweep

_ACROSS = 2


class _Ticks(QMenu):
    """A menu that stays open while its values are ticked."""

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        if event and (action := self.actionAt(event.pos())) and action.isCheckable():
            action.trigger()
        else:
            super().mouseReleaseEvent(event)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() == Qt.Key.Key_Space and (action := self.activeAction()):
            action.trigger()
        else:
            super().keyPressEvent(event)


class Filter(QPushButton):
    """The values of one key, of which any may be ticked."""

    changed = signal()

    def __init__(self, key: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.key = key
        self.values: list[keys.Value] = []
        """Those that are ticked."""
        self._levels: Sequence[keys.Value] = ()
        self.choices = _Ticks(self)
        self.choices.setStyleSheet("QMenu { menu-scrollable: 1; }")
        self.choices.aboutToShow.connect(self._fill)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setStyleSheet("QPushButton { padding-left: 2px; padding-right: 2px; }")
        self.setCheckable(True)
        self.clicked.connect(self._drop_down)

    def offer(self, levels: Sequence[keys.Value]) -> None:
        self._levels = levels
        self.tick([each for each in levels if any(self._same(each, v) for v in self.values)])

    def tick(self, values: Sequence[keys.Value]) -> None:
        self.values = list(values)
        self._show_state()

    def admits(self, sweep: Sweep, comparison: Comparison) -> bool:
        """A sweep with no such bias stays, as a C-V curve has no Vd."""
        is_bias = keys.unit_of_key(self.key) in ("V", "A", "Hz") and self.key != "vb"
        return (is_bias and self.key not in sweep.at) or comparison.holds(sweep, {})

    def comparison(self) -> Comparison:
        written = (glob.escape(v) if isinstance(v, str) else repr(v) for v in self.values)
        return Comparison(self.key, "=", tuple(written), False, self.key)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._show_state()

    def _same(self, first: keys.Value, second: keys.Value) -> bool:
        return keys.same_value(self.key, first, second)

    def _show_state(self) -> None:
        title = key_title(self.key)
        ticked = [keys.format_value(self.key, value) for value in self.values]
        text = (
            ", ".join([keys.describe(self.key, self.values[0]), *ticked[1:]]) if ticked else title
        )
        room = self.width() - self.fontMetrics().horizontalAdvance(" ▾") - 8
        text = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, room)
        self.setText(f"{text.replace('&', '&&')} ▾")
        self.setToolTip(tooltip(f"{title}: {', '.join(ticked) or 'any'}"))
        self.setAccessibleName(title)
        self.setChecked(bool(ticked))

    def _drop_down(self) -> None:
        self._show_state()
        self.choices.popup(self.mapToGlobal(self.rect().bottomLeft()))

    def _fill(self) -> None:
        self.choices.clear()
        self.choices.addAction("Any", self._clear)
        self.choices.addSeparator()
        for level in self._levels:
            action = self.choices.addAction(keys.format_value(self.key, level).replace("&", "&&"))
            assert action is not None
            action.setCheckable(True)
            action.setChecked(level in self.values)
            action.toggled.connect(lambda on, level=level: self._toggle(level, on))

    def _clear(self) -> None:
        self.tick(())
        self.changed.emit()

    def _toggle(self, level: keys.Value, on: bool) -> None:
        others = [value for value in self.values if not self._same(value, level)]
        self.tick(sorted([*others, *[level] * on], key=keys.sort_key))
        self.changed.emit()


class Filters(QWidget):
    """A filter for each key in which the open sweeps differ."""

    changed = signal()

    def __init__(self, after: QWidget) -> None:
        """The Tab key reaches them `after` that widget."""
        super().__init__()
        self._after = after
        self.by_key: dict[str, Filter] = {}
        self._offered: Levels = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        for place in range(_ACROSS):
            self._grid.setColumnStretch(place, 1)
        self.hide()

    @property
    def active(self) -> list[Filter]:
        return [each for each in self.by_key.values() if each.values]

    def offer(self, levels: Levels) -> None:
        if levels == self._offered:
            return
        self._offered, before = levels, [each.values for each in self.active]
        for key in levels.keys() - self.by_key.keys():
            self.by_key[key] = Filter(key, self)
            self.by_key[key].changed.connect(self.changed)
        for key, each in self.by_key.items():
            each.offer(levels.get(key, ()))
            each.setVisible(key in levels)
            self._grid.removeWidget(each)
        previous = self._after
        for place, key in enumerate(levels):
            self._grid.addWidget(self.by_key[key], *divmod(place, _ACROSS))
            self.setTabOrder(previous, previous := self.by_key[key])
        self.setVisible(bool(levels))
        if before != [each.values for each in self.active]:
            self.changed.emit()

    def clear(self) -> None:
        for each in self.active:
            each.tick(())

    def admitted(self, named: Sequence[Sweep]) -> Sequence[Sweep]:
        for each in self.active:
            comparison = each.comparison()
            named = [sweep for sweep in named if each.admits(sweep, comparison)]
        return named
