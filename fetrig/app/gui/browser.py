"""The open sweeps by device, temperature and bias. Those selected are overlaid."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QAbstractItemView, QTreeWidget, QTreeWidgetItem

from fetrig.analysis.grouping import same_condition
from fetrig.app.display import describe_conditions, describe_device, format_kelvin
from fetrig.app.gui import theme
from fetrig.app.gui.widgets import tooltip
from fetrig.data.sweep import Sweep

KINDS = {
    "transfer": "Id-Vg",
    "output": "Id-Vd",
    "cv": "C-V",
    "noise": "Noise",
    "trace": "Trace",
    "screen": "Screen",
    "other": "Other",
}
_KEY = Qt.ItemDataRole.UserRole
_MOST_UNFOLDED = 30

SweepKey = tuple[str, int]


def key_of(sweep: Sweep) -> SweepKey:
    return sweep.source, sweep.id


class Browser(QTreeWidget):
    chosen = pyqtSignal()
    """The user changed the selection."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "bare")
        self.setHeaderHidden(True)
        self.setIndentation(12)
        self.setUniformRowHeights(True)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.itemSelectionChanged.connect(self.chosen)
        self._leaves: dict[SweepKey, tuple[Sweep, QTreeWidgetItem]] = {}
        self._devices: dict[str, QTreeWidgetItem] = {}
        self._levels: dict[str, dict[float | None, QTreeWidgetItem]] = {}

    def item_of(self, sweep: Sweep) -> QTreeWidgetItem:
        return self._leaves[key_of(sweep)][1]

    def selection(self) -> set[SweepKey]:
        """The selected sweeps, with all under a selected device or temperature."""
        return {key for item in self.selectedItems() for key in _keys(item)}

    def show_sweeps(self, sweeps: Sequence[Sweep]) -> None:
        """Change only the rows that differ, so that the selection and the scrolling stay."""
        self.blockSignals(True)
        present = set(map(key_of, sweeps))
        for key in [key for key in self._leaves if key not in present]:
            self._remove(self._leaves.pop(key)[1])
        for sweep in sweeps:
            known, item = self._leaves.get(key_of(sweep), (None, None))
            if known is not sweep:
                item = item or QTreeWidgetItem()
                self._leaves[key_of(sweep)] = sweep, item
                self._place(item, sweep, unfold=len(sweeps) <= _MOST_UNFOLDED)
                _describe(item, sweep)
        self.blockSignals(False)

    def restyle(self) -> None:
        for sweep, item in self._leaves.values():
            _describe(item, sweep)

    def _place(self, item: QTreeWidgetItem, sweep: Sweep, *, unfold: bool) -> None:
        parent = self._level(sweep, unfold=unfold)
        if item.parent() is not parent:
            selected = item.isSelected()
            self._remove(item)
            parent.addChild(item)
            item.setSelected(selected)

    def _level(self, sweep: Sweep, *, unfold: bool) -> QTreeWidgetItem:
        name, kelvin = describe_device(sweep.device), sweep.at.get("T")
        if name not in self._devices:
            device = self._devices[name] = QTreeWidgetItem(self, [name])
            device.setToolTip(0, tooltip(name))
            device.setExpanded(True)
        levels = self._levels.setdefault(name, {})
        if kelvin not in levels:
            for level, item in levels.items():
                if level and kelvin and same_condition("T", level, kelvin):
                    return item
            text = f"{format_kelvin(kelvin)} K" if kelvin else "T unknown"
            levels[kelvin] = QTreeWidgetItem([text])
            warmer = sum((level or 0) > (kelvin or 0) for level in levels)
            self._devices[name].insertChild(warmer, levels[kelvin])
            levels[kelvin].setExpanded(unfold)
        return levels[kelvin]

    def _remove(self, item: QTreeWidgetItem) -> None:
        """Take a sweep's row out, and with it a temperature or a device that has no other."""
        if (level := item.parent()) is None or (device := level.parent()) is None:
            return
        level.removeChild(item)
        name = device.text(0)
        if not level.childCount():
            self._levels[name] = {t: i for t, i in self._levels[name].items() if i is not level}
            device.removeChild(level)
        if not device.childCount():
            self.takeTopLevelItem(self.indexOfTopLevelItem(device))
            del self._devices[name], self._levels[name]


def _describe(item: QTreeWidgetItem, sweep: Sweep) -> None:
    biases = {name: v for name, v in sweep.at.items() if name != "T" and (v or name != "vb")}
    item.setText(0, f"{KINDS[sweep.kind]}  {describe_conditions(biases)}")
    item.setData(0, _KEY, key_of(sweep))
    state = ["excluded"] * sweep.excluded + ["incomplete"] * (not sweep.complete)
    where = ", ".join([f"{PurePath(sweep.source).name}, sweep {sweep.id}", f"{len(sweep)} points"])
    lines = (item.text(0), ", ".join([where, *state]), *sweep.warnings)
    item.setToolTip(0, tooltip("\n".join(lines)))
    font, colours = item.font(0), theme.current()
    font.setStrikeOut(sweep.excluded)
    font.setItalic(not sweep.complete)
    item.setFont(0, font)
    item.setForeground(0, QColor(colours.muted if sweep.excluded else colours.text))


def _keys(item: QTreeWidgetItem) -> Iterator[SweepKey]:
    if key := item.data(0, _KEY):
        yield key[0], key[1]
    for place in range(item.childCount()):
        if child := item.child(place):
            yield from _keys(child)
