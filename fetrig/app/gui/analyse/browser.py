"""The open sweeps by device, temperature and bias. Those selected are overlaid."""

from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePath
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QFont
from PyQt6.QtWidgets import QAbstractItemView, QTreeWidget, QTreeWidgetItem

from fetrig.analysis.pipeline.grouping import same_condition
from fetrig.analysis.pipeline.subjects import subject_of
from fetrig.analysis.questions.keys import sort_key
from fetrig.app.display import describe_device, format_conditions, format_kelvin
from fetrig.app.gui import theme
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import tooltip
from fetrig.data.device import Device
from fetrig.data.sweep import Sweep

KINDS = {
    "transfer": "Id-Vg",
    "output": "Id-Vd",
    "cv": "C-V",
    "admittance": "C-f",
    "noise": "Noise",
    "trace": "Trace",
    "screen": "Screen",
    "iv": "I-V",
    "other": "Other",
}
_ROLE = Qt.ItemDataRole
_MOST_UNFOLDED = 30

SweepKey = tuple[str, int]


def key_of(sweep: Sweep) -> SweepKey:
    return sweep.source, sweep.id


def kind_of(sweep: Sweep) -> str:
    """Its key in `KINDS`."""
    return subject if (subject := subject_of(sweep)) in KINDS else sweep.kind


class Browser(QTreeWidget):
    chosen = signal()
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
        self.has_several_files = False
        self._shown: dict[SweepKey, Device] = {}
        self._leaves: dict[SweepKey, _Leaf] = {}
        self._devices: dict[str, QTreeWidgetItem] = {}
        self._order: list[tuple[object, ...]] = []  # of the devices' rows
        self._hides = False
        self._levels: dict[str, dict[float | None, QTreeWidgetItem]] = {}

    def item_of(self, sweep: Sweep) -> QTreeWidgetItem:
        return self._leaves[key_of(sweep)]

    def selection(self) -> set[SweepKey]:
        """The selected sweeps, with all under a selected device or temperature."""
        return {key for item in self.selectedItems() for key in _keys(item)}

    def show_sweeps(self, sweeps: Sequence[Sweep], named: Sequence[Sweep]) -> None:
        """Change only the rows that differ, so that the selection and the scrolling stay.

        `named` are the same sweeps, with the names that tell their devices apart.
        """
        self.blockSignals(True)
        present = set(map(key_of, sweeps))
        for key in self._leaves.keys() - present:
            self._remove(self._leaves.pop(key))
        self.has_several_files = len({source for source, _ in present}) > 1
        unfold = len(sweeps) <= _MOST_UNFOLDED
        for sweep, shown in zip(sweeps, named, strict=True):
            if (leaf := self._leaves.get(key_of(sweep))) is None:
                leaf = self._leaves[key_of(sweep)] = _Leaf(sweep)
                self._level(shown, unfold=unfold).addChild(leaf)
            elif leaf.sweep is not sweep or self._shown[key_of(sweep)] != shown.device:
                leaf.sweep = sweep
                self._move(leaf, self._level(shown, unfold=unfold))
            self._shown[key_of(sweep)] = shown.device
        self.blockSignals(False)

    def show_only(self, keys: Collection[SweepKey] | None) -> None:
        """Hide the rows of other sweeps; with None, of none."""
        if keys is None and not self._hides:
            return
        self._hides = keys is not None
        for key, leaf in self._leaves.items():
            leaf.setHidden(keys is not None and key not in keys)
        for name, device in self._devices.items():
            for item in (*self._levels[name].values(), device):
                children = map(item.child, range(item.childCount()))
                item.setHidden(all(child is None or child.isHidden() for child in children))

    def show_grown(self, sweep: Sweep) -> None:
        self._leaves[key_of(sweep)].sweep = sweep

    def _move(self, leaf: "_Leaf", level: QTreeWidgetItem) -> None:
        if leaf.parent() is not level:
            selected = leaf.isSelected()
            self._remove(leaf)
            level.addChild(leaf)
            leaf.setSelected(selected)
        leaf.emitDataChanged()

    def _level(self, sweep: Sweep, *, unfold: bool) -> QTreeWidgetItem:
        name, kelvin = describe_device(sweep.device), sweep.at.get("T")
        if name not in self._devices:
            device = self._devices[name] = QTreeWidgetItem([in_brief(sweep.device)])
            place = bisect(self._order, rank := _rank(sweep.device))
            self._order.insert(place, rank)
            self.insertTopLevelItem(place, device)
            device.setData(0, _ROLE.UserRole, name)
            device.setToolTip(0, tooltip(name))
            device.setExpanded(True)
        levels = self._levels.setdefault(name, {})
        if kelvin not in levels:
            for level, item in reversed(levels.items()):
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
        name = device.data(0, _ROLE.UserRole)
        if not level.childCount():
            self._levels[name] = {t: i for t, i in self._levels[name].items() if i is not level}
            device.removeChild(level)
        if not device.childCount():
            self.takeTopLevelItem(place := self.indexOfTopLevelItem(device))
            del self._order[place], self._devices[name], self._levels[name]


class _Leaf(QTreeWidgetItem):
    """A sweep's row, which is worded only when it comes into view."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__()
        self.sweep = sweep

    def data(self, column: int, role: int) -> Any:
        sweep = self.sweep
        if role == _ROLE.DisplayRole:
            tree = self.treeWidget()
            named = isinstance(tree, Browser) and tree.has_several_files
            return f"{_title(sweep)} · {PurePath(sweep.source).name}" if named else _title(sweep)
        if role == _ROLE.ToolTipRole:
            where = [f"{PurePath(sweep.source).name}, sweep {sweep.id}", f"{len(sweep)} points"]
            state = ["excluded"] * sweep.excluded + ["incomplete"] * (not sweep.complete)
            return tooltip(
                "\n".join(
                    (_title(sweep), ", ".join(where + state), *map(without_flags, sweep.warnings))
                )
            )
        if role == _ROLE.FontRole and (sweep.excluded or not sweep.complete):
            font = QFont()
            font.setStrikeOut(sweep.excluded)
            font.setItalic(not sweep.complete)
            return font
        if role == _ROLE.ForegroundRole and sweep.excluded:
            return QColor(theme.current().muted)
        return None


def in_brief(device: Device) -> str:
    """Short enough that a narrow list keeps the length, which often is all that differs."""
    if not (device.W and device.L):
        return describe_device(device)
    count = f"{device.channels}×" if device.channels > 1 else ""
    size = f"W/L {count}{device.W * 1e6:.5g}/{device.L * 1e6:.5g} µm"
    return ", ".join(filter(None, (device.label, device.polarity, size, device.kind)))


def _rank(device: Device) -> tuple[object, ...]:
    """The order of devices, in which sizes and the numbers in names count as numbers."""
    tags = [(name, sort_key(value)) for name, value in device.tags.items()]
    facts = device.die, device.polarity, device.total_width, device.L, device.name
    return sort_key(device.sample), tags, *map(sort_key, facts)


def _title(sweep: Sweep) -> str:
    words = format_conditions({k: v for k, v in sweep.at.items() if k != "T" and (v or k != "vb")})
    # What spectra and stressed curves differ in must not be the part that a narrow list cuts off.
    order = sorted(words, key=lambda title: title not in ("Vg", "stress", "recovery"))
    conditions = ", ".join(f"{title} {words[title]}" for title in order)
    return f"#{sweep.id} {KINDS[kind_of(sweep)]}  {conditions}"


def _keys(item: QTreeWidgetItem) -> Iterator[SweepKey]:
    if isinstance(item, _Leaf):
        yield key_of(item.sweep)
    for place in range(item.childCount()):
        if child := item.child(place):
            yield from _keys(child)
