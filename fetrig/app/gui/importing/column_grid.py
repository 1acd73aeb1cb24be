"""A table's first rows, with a role and a unit to choose above each column."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QScrollArea, QWidget

from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import label, tooltip
from fetrig.data.readers.preview import ColumnChoice
from fetrig.data.readers.tables.column_roles import ROLE_UNITS
from fetrig.data.readers.tables.file_table import FileColumn, FileTable

ROLE_TITLES = {
    "": "not used",
    "vg": "Gate voltage",
    "id": "Drain current",
    "vd": "Drain voltage",
    "ig": "Gate current",
    "vb": "Body voltage",
    "ib": "Body current",
    "vs": "Source voltage",
    "is": "Source current",
    "T": "Temperature",
    "t": "Time",
    "step": "Curve number",
    "cgc": "Cgc (channel)",
    "cgb": "Cgb (body)",
    "cgg": "Cgg (whole gate)",
    "c": "Capacitance",
    "g": "Conductance",
    "f": "Frequency",
    "sid": "Current noise",
    "sid_floor": "Its floor",
    "sv": "Voltage noise",
    "sv_background": "Its background",
    "stress_time": "Stress time",
    "recovery_time": "Recovery time",
    "sweep_rate": "Sweep rate",
}
UNIT_CHOICES = {
    "V": ("V", "mV"),
    "A": ("A", "mA", "µA", "nA", "pA", "A/m", "µA/µm", "mA/µm", "A/µm"),
    "F": ("F", "µF", "nF", "pF", "fF"),
    "S": ("S", "mS", "µS", "nS"),
    "s": ("s", "ms", "µs", "min", "h"),
    "K": ("K", "°C"),
    "Hz": ("Hz", "kHz", "MHz"),
    "A2/Hz": ("A2/Hz", "A/rtHz", "pA/rtHz"),
    "V2/Hz": ("V2/Hz", "V/rtHz", "nV/rtHz", "dBV/rtHz"),
    "V/s": ("V/s",),
}
"""By the SI unit, which comes first."""
_ROWS = 4
_MOST_COLUMNS = 100


def _units_of(role: str) -> tuple[str, ...]:
    return UNIT_CHOICES.get(ROLE_UNITS.get(role, ""), ())


class _ColumnHead:
    """The controls above one column."""

    def __init__(self, column: FileColumn) -> None:
        self._column = column
        self.role, self.unit, self.negated = QComboBox(), QComboBox(), QCheckBox("× −1")
        self.role.setMaxVisibleItems(len(ROLE_TITLES))
        for role, title in ROLE_TITLES.items():
            self.role.addItem(title, role)
        self.negated.setToolTip(tooltip("Reverse the sign of this column."))
        for control, what in ((self.role, "Role"), (self.unit, "Unit"), (self.negated, "Sign")):
            control.setAccessibleName(f"{what} of {column.label}")
        self.show(ColumnChoice(""))

    @property
    def choice(self) -> ColumnChoice:
        role, unit = self.role.currentData(), self.unit.currentText()
        return ColumnChoice(role, unit, self.negated.isChecked())

    def take_role(self) -> None:
        """Keep the unit if it suits the new role, or else take the file's own."""
        role, unit, negated = self.choice
        units = _units_of(role)
        own = self._column.unit if units else ""
        self.show(ColumnChoice(role, unit if unit in units else own, negated and bool(units)))

    def show(self, choice: ColumnChoice) -> None:
        self.role.setCurrentIndex(max(self.role.findData(choice.role), 0))
        units = list(dict.fromkeys(filter(None, (*_units_of(choice.role), choice.unit))))
        if units != [self.unit.itemText(place) for place in range(self.unit.count())]:
            self.unit.clear()
            self.unit.addItems(units)
        self.unit.setCurrentIndex(max(self.unit.findText(choice.unit), 0))
        self.negated.setChecked(choice.negated)
        for control in (self.unit, self.negated):
            control.setEnabled(bool(units))


class ColumnGrid(QScrollArea):
    chosen = signal(int, ColumnChoice)
    """The user has changed the column of this index."""

    def __init__(self) -> None:
        super().__init__()
        self.heads: list[_ColumnHead] = []
        self.setProperty("role", "bare")
        self.setWidgetResizable(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def show_table(self, table: FileTable) -> None:
        sheet = QWidget()
        grid = QGridLayout(sheet)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        for line, title in enumerate(("Role", "Unit", "Sign", "Heading")):
            grid.addWidget(label(title, "muted"), line, 0)
        grid.addWidget(label(f"{len(table)} rows", "muted"), 4, 0, Qt.AlignmentFlag.AlignTop)
        for index, column in enumerate(table.columns[:_MOST_COLUMNS]):
            self.heads.append(head := _ColumnHead(column))
            heading = label(column.label[:40], "title")
            cells = label(
                "\n".join(f"{v:.6g}" if np.isfinite(v) else "–" for v in column.values[:_ROWS])
            )
            for line, part in enumerate((head.role, head.unit, head.negated, heading, cells)):
                grid.addWidget(part, line, index + 1)
            head.role.activated.connect(head.take_role)
            for changed in (head.role.activated, head.unit.activated, head.negated.clicked):
                changed.connect(partial(self._tell, index))
        grid.setColumnStretch(grid.columnCount(), 1)
        grid.setRowStretch(grid.rowCount(), 1)
        self.setWidget(sheet)
        sheet.setAutoFillBackground(False)
        self.setMinimumHeight(sheet.sizeHint().height() + 12)  # with room for the scroll bar

    def show_choices(self, choices: Mapping[int, ColumnChoice]) -> None:
        for index, head in enumerate(self.heads):
            head.show(choices.get(index, ColumnChoice("")))

    def _tell(self, index: int, *_: object) -> None:
        self.chosen.emit(index, self.heads[index].choice)
