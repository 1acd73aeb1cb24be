"""The table of results: those of the curves in hand, or all of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from PyQt6.QtCore import QAbstractTableModel, QItemSelection, QModelIndex, QRect, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QPainter, QResizeEvent
from PyQt6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from fetrig.analysis.pipeline.grouping import same_condition
from fetrig.analysis.table import quantities
from fetrig.app import arranging, display
from fetrig.app.gui import theme
from fetrig.app.gui.analyse.browser import KINDS, SweepKey, in_brief, key_of, kind_of
from fetrig.app.gui.analyse.extractor import identity
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import tooltip
from fetrig.app.views.results import is_refusal
from fetrig.data.messages import Code, has_code
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_ROLE = Qt.ItemDataRole
_TOP = QModelIndex()
_WRAPPED = Qt.TextFlag.TextWordWrap.value | Qt.AlignmentFlag.AlignTop.value
_PADDING = 7  # pixels of a row's height
_OPTIONS = "Right-click for the options of extraction."
_FORMULA = "The result of one of your own formulas."
_HELPED_BY_OPTIONS = (Code.MISSING_FACT, Code.ASSUMED, Code.Y_NOT_STRAIGHT, Code.BOUND)


class HeadingRow(NamedTuple):
    title: str
    first: Result
    with_device: bool

    @property
    def text(self) -> str:
        device = in_brief(self.first.device) if self.with_device else ""
        conditions = _conditions(self.first).removeprefix("T ")
        return " · ".join(filter(None, (self.title, conditions, device)))


Row = HeadingRow | Result


def rows_for(
    results: Sequence[Result],
    sweeps: Sequence[Sweep],
    in_hand: SweepKey | None,
    *,
    first: str,
    everything: bool,
) -> list[Row]:
    """The `results` under headings. Unless `everything`, those of one curve of each kind.

    Curves of the kind `first` lead.
    """
    own: dict[SweepKey, list[Result]] = {}
    joint: list[Result] = []
    for result in results:
        if len(result.sweeps) == 1 and display.is_of_one_curve(result.name):
            own.setdefault(result.sweeps[0], []).append(result)
        else:
            joint.append(result)
    curves = [sweep for sweep in sweeps if key_of(sweep) in own]
    several = not all(_one_device(sweep, sweeps[0]) for sweep in sweeps)
    if curves and not everything:
        picked = next((sweep for sweep in sweeps if key_of(sweep) == in_hand), None)
        curves = _in_hand(curves, own, picked)
        keys = {key_of(sweep) for sweep in sweeps if any(_alongside(sweep, c) for c in curves)}
        # A temperature series stays in view while it waits for the newest curve to join it.
        series = {key_of(s) for s in sweeps if any(_alike_but_for_t(s, c) for c in curves)}
        joint = [r for r in joint if not (keys if "T" in r.at else series).isdisjoint(r.sweeps)]
    curves.sort(key=lambda sweep: (kind_of(sweep) != first, list(KINDS).index(kind_of(sweep))))
    groups = [(KINDS[kind_of(sweep)], own[key_of(sweep)]) for sweep in curves]
    families: dict[tuple[object, ...], list[Result]] = {}
    for result in sorted(joint, key=lambda result: display.rank(result.name)):
        place = result.device, _conditions(result)
        families.setdefault((display.section(result.name), *place), []).append(result)
    groups += [(str(key[0]), members) for key, members in families.items()]
    rows: list[Row] = []
    for title, members in groups:
        members = sorted(members, key=lambda r: (is_refusal(r), display.rank(r.name)))
        rows += [HeadingRow(title, members[0], several), *members]
    return rows


def _in_hand(
    curves: Sequence[Sweep], own: dict[SweepKey, list[Result]], picked: Sweep | None
) -> list[Sweep]:
    """The picked curve, and of each other kind the most telling of the newest."""

    def merit(sweep: Sweep) -> tuple[object, ...]:
        found = {result.name for result in own[key_of(sweep)] if result.value is not None}
        return (
            bool(found),
            not sweep.at.get("vb"),
            len(found.intersection(display.HEADLINE)),
            sweep.id,
        )

    chosen = [sweep for sweep in curves if sweep is picked]
    for kind in KINDS:
        alike = [sweep for sweep in curves if kind_of(sweep) == kind]
        if alike and all(kind_of(sweep) != kind for sweep in chosen):
            lead = picked if picked is not None else alike[-1]
            near = [s for s in alike if _one_device(s, lead) and _same("T", s, lead)]
            chosen += [max(near, key=merit)] if near else []
    return chosen


def _one_device(first: Sweep, second: Sweep) -> bool:
    """One file may give a fact, such as Cox, that the device's other files leave out."""
    return arranging.identity(first.device) == arranging.identity(second.device)


def _alike_but_for_t(sweep: Sweep, curve: Sweep) -> bool:
    return _one_device(sweep, curve) and _same("vb", sweep, curve)


def _alongside(sweep: Sweep, curve: Sweep) -> bool:
    return _same("T", sweep, curve) and _alike_but_for_t(sweep, curve)


def _same(name: str, first: Sweep, second: Sweep) -> bool:
    return same_condition(name, first.at.get(name, 0.0), second.at.get(name, 0.0))


def _conditions(result: Result) -> str:
    return display.describe_conditions({k: v for k, v in result.at.items() if v or k != "vb"})


class _Model(QAbstractTableModel):
    """The table's model. Only rows in view are formatted, as there may be very many."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[Row] = ()

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return 1

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        if isinstance(self.rows[index.row()], HeadingRow):
            return Qt.ItemFlag.NoItemFlags
        return Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> Any:
        row = self.rows[index.row()]
        if role == _ROLE.DisplayRole:
            return row.text if isinstance(row, HeadingRow) else "\t".join(_cells(row))
        if role == _ROLE.ToolTipRole:
            return tooltip(row.text if isinstance(row, HeadingRow) else _story(row))
        return None


def _cells(result: Result) -> tuple[str, str]:
    refused = is_refusal(result) and result.warnings
    value = without_flags(result.warnings[0]) if refused else display.format_result(result)
    return display.label(result.name), value


def _story(result: Result) -> str:
    lines = (
        f"{display.label(result.name)} ({result.name}): {display.format_result(result)}",
        display.explanation(result.name) if result.name in quantities() else _FORMULA,
        display.describe_device(result.device),
        display.describe_conditions(result.at),
        *(f"• {without_flags(warning)}" for warning in result.warnings),
        _OPTIONS if has_code(result.warnings, *_HELPED_BY_OPTIONS) else "",
    )
    return "\n".join(filter(None, lines))


def _reason_area(result: Result, metrics: QFontMetrics, width: int) -> QRect:
    """Where a refusal's whole reason goes in its row: beside its name, or else wrapped under it."""
    name, reason = _cells(result)
    left, top = max(width * 2 // 5, metrics.horizontalAdvance(name) + 14), _PADDING // 2
    if left + metrics.horizontalAdvance(reason) + 4 > width:
        left, top = 16, top + metrics.height()
    room = QRect(left, top, max(width - left - 4, 1), 0)
    room.setHeight(metrics.boundingRect(room, _WRAPPED, reason).height())
    return room


class _Painter(QStyledItemDelegate):
    def __init__(self, model: _Model) -> None:
        super().__init__(model)
        self._model = model

    def paint(
        self, painter: QPainter | None, option: QStyleOptionViewItem, index: QModelIndex
    ) -> None:
        assert painter is not None
        row, colours, area = self._model.rows[index.row()], theme.current(), option.rect

        def write(text: str, left: int, right: int, colour: str) -> None:
            room = area.adjusted(left, 0, -right, 0)
            text = " ".join(text.splitlines())
            text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, room.width())
            painter.setPen(QColor(colour))
            painter.drawText(room, int(Qt.AlignmentFlag.AlignVCenter.value), text)

        painter.save()
        if isinstance(row, HeadingRow):
            painter.fillRect(area.adjusted(0, 1, 0, -1), QColor(colours.window))
            write(row.text, 4, 2, colours.accent)
        else:
            if option.state & QStyle.StateFlag.State_Selected:
                painter.fillRect(area, QColor(colours.selected))
            name, value = _cells(row)
            if is_refusal(row):
                painter.setPen(QColor(colours.muted))
                painter.drawText(area.adjusted(4, _PADDING // 2, 0, 0), _WRAPPED, name)
                room = _reason_area(row, option.fontMetrics, area.width())
                painter.drawText(room.translated(area.topLeft()), _WRAPPED, value)
            else:
                measure = option.fontMetrics.horizontalAdvance
                if measure(name) + measure(value) + 34 > area.width():
                    value = display.format_result(row, error=False)  # or its unit would be cut
                # Values line up, but a long one may take the room that a short name leaves.
                latest = area.width() - measure(value) - 20
                split = max(min(area.width() * 2 // 5, latest), measure(name) + 14)
                write(name, 4, area.width() - split + 4, colours.text)
                write(value, split, 18, colours.text)
                if row.warnings:
                    write("⚠", area.width() - 17, 0, colours.warning)
        painter.restore()


class ResultTable(QTableView):
    chosen = signal(Result)

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model()
        self._updating = False
        self.setModel(self._model)
        self.setItemDelegate(_Painter(self._model))
        self.setProperty("role", "bare")
        self.setShowGrid(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.setAutoScroll(False)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None and down is not None
        across.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        down.setMinimumSectionSize(1)
        down.setDefaultSectionSize(self.fontMetrics().height() + _PADDING)
        across.hide()
        down.hide()

    @property
    def rows(self) -> Sequence[Row]:
        return self._model.rows

    def show_rows(self, rows: Sequence[Row], selected: Result | None) -> None:
        model, self._updating = self._model, True
        if len(rows) == len(model.rows):
            model.rows = rows
        else:
            model.beginResetModel()
            model.rows = rows
            model.endResetModel()
        self.clearSelection()
        for place, row in enumerate(rows if selected else ()):
            if selected and isinstance(row, Result) and identity(row) == identity(selected):
                self.setCurrentIndex(model.index(place, 0))
        self._fit_rows()
        if viewport := self.viewport():
            viewport.update()
        self._updating = False

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._fit_rows()

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        self._fit_rows()

    def _fit_rows(self) -> None:
        """Make each row in view, and the next few, as high as its reason needs."""
        metrics, width = self.fontMetrics(), self.columnWidth(0)
        for place in range(max(self.rowAt(0), 0), len(self.rows)):
            if self.rowViewportPosition(place) > 3 * self.height():
                break
            height = metrics.height() + _PADDING
            if isinstance(row := self.rows[place], Result) and is_refusal(row):
                room = _reason_area(row, metrics, width)
                height = room.top() + room.height() + _PADDING - _PADDING // 2
            self.setRowHeight(place, height)

    def selectionChanged(self, selected: QItemSelection, deselected: QItemSelection) -> None:
        super().selectionChanged(selected, deselected)
        for index in () if self._updating else selected.indexes():
            if isinstance(row := self.rows[index.row()], Result):
                self.scrollTo(index)
                self.chosen.emit(row)
