"""A table on the screen, from which a selection copies into a spreadsheet."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from PyQt6.QtCore import (
    QAbstractTableModel,
    QItemSelectionModel,
    QLocale,
    QMimeData,
    QModelIndex,
    Qt,
)
from PyQt6.QtGui import QAction, QColor, QGuiApplication, QKeySequence
from PyQt6.QtWidgets import QHeaderView, QTableView

from fetrig.app import display
from fetrig.app.gui import theme
from fetrig.app.gui.analyse.tables import Cell, Found, Grid, Table, for_a_spreadsheet
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import tooltip
from fetrig.app.gui.worker import Worker
from fetrig.data.result import Result
from fetrig.data.units import counted

_ROLE = Qt.ItemDataRole
_TOP = QModelIndex()
_SAMPLED_ROWS = 40
_WIDEST = 18  # lines' heights


class _Model(QAbstractTableModel):
    """Only the cells in view are ever read."""

    def __init__(self) -> None:
        super().__init__()
        self.table: Table = Grid()
        self._size = 0, 0

    def take(self, table: Table) -> bool:
        """Rows that are added keep the selection. Returns whether the columns are new."""
        size, anew = (len(table), len(table.headings)), table.headings != self.table.headings
        if anew or size[0] < self._size[0]:
            self.beginResetModel()
            self.table, self._size = table, size
            self.endResetModel()
        elif size[0] > self._size[0]:
            self.beginInsertRows(_TOP, self._size[0], size[0] - 1)
            self.table, self._size = table, size
            self.endInsertRows()
        self.table = table
        return anew

    def cell(self, index: QModelIndex) -> Cell:
        return self.table.cells(index.column(), index.row(), index.row() + 1)[0]

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else self._size[0]

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return 0 if parent.isValid() else self._size[1]

    def headerData(self, place: int, along: Qt.Orientation, role: int = _ROLE.DisplayRole) -> Any:
        if role != _ROLE.DisplayRole:
            return None
        return self.table.headings[place] if along == Qt.Orientation.Horizontal else str(place + 1)

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> Any:
        if role == _ROLE.DisplayRole:
            return _text(self.cell(index), self.table)
        if role == _ROLE.TextAlignmentRole:
            is_text = isinstance(self.cell(index), str)
            side = Qt.AlignmentFlag.AlignLeft if is_text else Qt.AlignmentFlag.AlignRight
            return side | Qt.AlignmentFlag.AlignVCenter
        if role == _ROLE.ToolTipRole:
            cell = self.cell(index)
            return tooltip(_story(cell.result) if isinstance(cell, Found) else str(cell or ""))
        if role == _ROLE.ForegroundRole and isinstance(cell := self.cell(index), Found):
            colours = theme.current()
            if cell.result.warnings:
                return QColor(colours.muted if cell.value is None else colours.warning)
        return None


def _text(cell: Cell, table: Table) -> str:
    if isinstance(cell, Found):
        if cell.value is None:
            return "–"
        signs = "⚠ " * bool(cell.result.warnings) + display.BOUND_SIGNS[cell.result.bound]
        return f"{signs}{cell.value:.4g}"
    if isinstance(cell, float):
        return f"{cell + 0.0:.{4 if isinstance(table, Grid) else 7}g}"
    return "" if cell is None else " ".join(str(cell).splitlines())


def _story(result: Result) -> str:
    value = f"{display.label(result.name)}: {display.format_result(result)}"
    warnings = (f"• {without_flags(warning)}" for warning in result.warnings)
    return "\n".join(filter(None, [value, display.explanation(result.name), *warnings]))


def _stretches(ranges: Iterable[range]) -> list[range]:
    """The rows of some ranges, each once and in order."""
    merged: list[range] = []
    for rows in sorted(ranges, key=lambda rows: rows.start):
        if merged and rows.start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, rows.stop))
        else:
            merged.append(rows)
    return merged


class Sheet(QTableView):
    opened = signal(Result)
    """A result was double-clicked."""
    copied = signal(str)

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker, self._model = worker, _Model()
        self._given: Table = Grid()
        self._order: tuple[str, bool] | None = None  # a heading, and whether it is falling
        self.setModel(self._model)
        self.setProperty("role", "bare")
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        across, down = self.horizontalHeader(), self.verticalHeader()
        assert across is not None and down is not None
        self.headings: QHeaderView = across
        for header in (across, down):
            # To be painted, a header asks of each of a million rows whether it is selected.
            header.setSelectionModel(QItemSelectionModel(self._model, header))
        down.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        down.setMinimumSectionSize(1)
        down.setDefaultSectionSize(self.fontMetrics().height() + 6)
        across.sectionClicked.connect(self._sort)
        self.activated.connect(self._open)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for title, keys, do in (
            ("Copy", QKeySequence.StandardKey.Copy, self.copy),
            ("Select all", QKeySequence.StandardKey.SelectAll, self.selectAll),
        ):
            action = QAction(title, self)
            action.setShortcut(keys)
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            action.triggered.connect(lambda _, do=do: do())
            self.addAction(action)

    @property
    def table(self) -> Table:
        return self._model.table

    def show_table(self, table: Table) -> None:
        self._given, column = table, -1
        if isinstance(table, Grid) and self._order and self._order[0] in table.headings:
            column = table.headings.index(self._order[0])
            table = table.sorted_by(column, falling=self._order[1])
        if self._model.take(table):
            self._fit_columns()
        falling = bool(self._order and self._order[1])
        order = Qt.SortOrder.DescendingOrder if falling else Qt.SortOrder.AscendingOrder
        self.headings.setSortIndicator(column, order)
        self.headings.setSortIndicatorShown(column >= 0)
        if viewport := self.viewport():
            viewport.update()

    def copy(self) -> None:
        """The rows and columns that have a selected cell; with no selection, all."""
        table, model = self.table, self.selectionModel()
        selection = model.selection() if model else ()
        blocks = [selection[place] for place in range(len(selection))]
        rows = _stretches(range(b.top(), b.bottom() + 1) for b in blocks) or [range(len(table))]
        columns = {column for b in blocks for column in range(b.left(), b.right() + 1)}
        chosen = sorted(columns or range(len(table.headings)))
        job = partial(for_a_spreadsheet, table, rows, chosen, QLocale().decimalPoint())
        self.copied.emit("Copying…")
        self._worker.submit(job, partial(self._hand_over, sum(map(len, rows))))

    def _hand_over(self, count: int, texts: tuple[str, str]) -> None:
        content = QMimeData()
        content.setText(texts[0])
        if texts[1]:
            content.setHtml(texts[1])
        if clipboard := QGuiApplication.clipboard():
            clipboard.setMimeData(content)
        self.copied.emit(f"Copied {counted(count, 'row')} and the headings.")

    def _fit_columns(self) -> None:
        table, metrics = self.table, self.fontMetrics()
        rows = range(0, len(table), 1 + len(table) // _SAMPLED_ROWS)
        for column, heading in enumerate(table.headings):
            texts = [_text(table.cells(column, row, row + 1)[0], table) for row in rows]
            width = max(map(metrics.horizontalAdvance, [f"{heading}  ", *texts]))
            self.setColumnWidth(column, min(width + metrics.height(), _WIDEST * metrics.height()))

    def _sort(self, column: int) -> None:
        if isinstance(self._given, Grid):
            heading = self._given.headings[column]
            self._order = heading, self._order == (heading, False)
            self.clearSelection()
            self.show_table(self._given)

    def _open(self, index: QModelIndex) -> None:
        if isinstance(cell := self._model.cell(index), Found):
            self.opened.emit(cell.result)
