"""The preview of a table: its columns, what the file leaves out, and the curve that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QComboBox, QDialog, QFormLayout, QLineEdit, QWidget

from fetrig.app.gui.importing.column_grid import ColumnGrid
from fetrig.app.gui.option_wording import field_title, without_flags
from fetrig.app.gui.plotting.figure import Figure
from fetrig.app.gui.plotting.traces import Scene, stage
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import (
    Card,
    button,
    column,
    fit_on_screen,
    label,
    row,
    set_role,
    tooltip,
)
from fetrig.app.gui.worker import Worker
from fetrig.app.importing import ImportChoice
from fetrig.app.views import build
from fetrig.data.dataset import Dataset
from fetrig.data.hints import NO_COLUMN
from fetrig.data.options import OptionError, options_of, parse_options, worded
from fetrig.data.readers import Hints
from fetrig.data.readers.preview import (
    ColumnChoice,
    Preview,
    as_columns,
    guess,
    has_huge_current,
    preview,
)
from fetrig.data.units import format_quantity

FACTS = {
    "vd": ("V", "such as 50 mV"),
    "vg": ("V", "such as 1 V"),
    "W": ("m", "such as 10 µm"),
    "L": ("m", "such as 130 nm"),
    "T": ("K", "such as 77 K"),
    "polarity": ("", "n or p"),
    "sample": ("", "wafer or chip"),
}
"""The options that are asked for, each with its unit and an example."""
_VIEWS = {
    "transfer": ("transfer", "transfer-log"),
    "output": ("output",),
    "cv": ("cv",),
    "noise": ("spectra",),
    "trace": ("traces",),
}
_SCOPES = {
    "columns": "Columns for the folder, facts for this file",
    "all": "Columns and facts for the folder",
    "file": "This file only",
}
_GUESSED = "The roles are guessed from the numbers. Check them, and the units, against the curve."
_ASK = "Choose which column is swept, such as the gate voltage, and which is measured."
_NO_UNIT = "The drain current is over 1 A. Check its unit."


def hints_with(base: Hints, columns: Mapping[str, str], facts: Mapping[str, str]) -> Hints:
    """`base` with the preview's answers in place of its own. Raises `OptionError`."""
    given = vars(parse_options(Hints, facts))
    return replace(base, columns=columns, **{name: given[name] for name in FACTS})


class ImportDialog(QDialog):
    chosen = signal(ImportChoice)

    def __init__(self, parent: QWidget, path: Path, hints: Hints, first: Preview) -> None:
        super().__init__(parent)
        assert first.table is not None
        self.setWindowTitle(f"Import {path.name}")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.path, self._hints, self._table = path, hints, first.table
        self._worker = Worker(self)
        self._worker.failed.connect(self.complain)
        self._guessed = guess(first.table, first.choices) if first.dataset is None else {}
        # What the file or a fetrig.toml says is not repeated, unless it is changed.
        self._choices = {i: c for i, c in first.choices.items() if c.role in hints.columns}
        self._choices |= self._guessed
        self._unused = {role for role, name in hints.columns.items() if name == NO_COLUMN}
        """The roles that were taken from their columns, which no heading may give back."""
        self._dropped: set[int] = set()
        self._asked = 0
        self._is_readable = self._is_wanted = False
        self.grid, self.figure = ColumnGrid(), Figure()
        self.facts = {name: QLineEdit(_written(name, getattr(hints, name))) for name in FACTS}
        self.remark, self.alike = label(wrap=True), label(role="muted")
        self.scope, self.keep = QComboBox(), QCheckBox("Keep in the folder's fetrig.toml")
        self.confirm = button("Import", self.accept, "primary")
        self._form = QFormLayout()
        self._lay_out()
        self.grid.show_table(first.table)
        self.grid.show_choices({**first.choices, **self._choices})
        self.grid.chosen.connect(self._choose)
        for field in self.facts.values():
            field.textEdited.connect(self._read)
        self.finished.connect(lambda: self._worker.close(patience=0))
        fit_on_screen(self, 940, 660)
        self.grid.heads[0].role.setFocus()
        self._read()

    @property
    def settled(self) -> bool:
        return not self._worker.busy and self.figure.finished

    def show_alike(self, others: Sequence[Path]) -> None:
        self.alike.setText(f"{len(others)} more with these headings" if others else "")
        self.alike.setToolTip(tooltip("\n".join(file.name for file in others[:20])))

    def complain(self, text: str) -> None:
        self._say(text, "bad")

    def accept(self) -> None:
        """Asks for the import, once all that was typed has been tried. The asker closes it."""
        self._is_wanted = self._worker.busy
        if self._is_readable and not self._is_wanted:
            scope, keep = self.scope.currentData(), self.keep.isChecked()
            self.chosen.emit(ImportChoice(self.path, self._columns(), self._typed(), scope, keep))

    def _lay_out(self) -> None:
        options = options_of(Hints)
        for name, field in self.facts.items():
            field.setMinimumWidth(field.fontMetrics().horizontalAdvance("130 nm, from its name"))
            field.setPlaceholderText(FACTS[name][1])
            self._form.addRow(label(options[name].title), field)
        self._form.setRowVisible(self.facts["vg"], False)
        self._form.setVerticalSpacing(4)
        for scope, title in _SCOPES.items():
            self.scope.addItem(title, scope)
        self.scope.setToolTip(tooltip("Only tables with the same headings are affected."))
        self.keep.setToolTip(tooltip("Then the command line, and later windows, read the same."))
        columns, facts, curve = Card(), Card(), Card()
        columns.hold(column(label("Columns", "title"), self.grid, grow=self.grid))
        facts.hold(column(label("What the file leaves out", "title"), self._form, None))
        curve.hold(column(self.figure))
        cancel = button("Cancel", self.reject)
        cancel.setAutoDefault(False)
        self.confirm.setDefault(True)
        foot = row(self.scope, self.keep, self.alike, None, cancel, self.confirm)
        whole = column(
            row(columns, facts, grow=columns, gap=6), curve, self.remark, foot, grow=curve
        )
        whole.setContentsMargins(8, 8, 8, 8)
        self.setLayout(whole)

    def _columns(self) -> dict[str, str]:
        unused = dict.fromkeys(sorted(self._unused), NO_COLUMN)
        return unused | as_columns(self._table, self._choices)

    def _typed(self) -> dict[str, str]:
        texts = {name: field.text().strip() for name, field in self.facts.items()}
        return {name: text for name, text in texts.items() if text}

    def _choose(self, index: int, choice: ColumnChoice) -> None:
        """A role is one column's. Choosing the other bias for a column swaps the two."""
        before = self._choices.pop(index, ColumnChoice("")).role
        for other in [i for i, each in self._choices.items() if each.role == choice.role]:
            taken = self._choices.pop(other)
            if {before, choice.role} == {"vg", "vd"}:
                self._choices[other] = taken._replace(role=before)
        if choice.role:
            self._choices[index] = choice
        self._dropped = self._dropped - {index} if choice.role else self._dropped | {index}
        self._guessed = {
            i: c for i, c in self._guessed.items() if i != index and i in self._choices
        }
        self._read()

    def _read(self, *_: object, is_wanted: bool = False) -> None:
        self._asked += 1
        self._is_wanted = is_wanted
        try:
            hints = hints_with(self._hints, self._columns(), self._typed())
        except OptionError as error:
            self._allow(False)
            self.complain(worded(str(error), field_title))
            return
        self._allow(True)
        job = partial(_drawn, self.path, hints)
        self._worker.submit(job, partial(self._show, self._asked), key="read")

    def _show(self, asked: int, outcome: tuple[Preview, list[Scene]]) -> None:
        if asked != self._asked:
            return
        found, scenes = outcome
        claimed = {found.choices[index].role for index in self._dropped & found.choices.keys()}
        if claimed - self._unused:
            self._unused |= claimed
            self._read(is_wanted=self._is_wanted)
            return
        self.grid.show_choices({**found.choices, **self._choices})
        self._allow(found.dataset is not None)
        if found.dataset is None:
            cause = found.problem.removeprefix(f"{self.path}: ")
            self.figure.show_nothing("There is no curve yet.")
            self._say(_ASK if found.needs_roles else cause, "warning")
        else:
            self.figure.show_scenes(scenes, None, anew=True)
            self.figure.read_out.hide()
            self._show_known(found.dataset)
            self._say(*self._remark_on(found.dataset))
        if self._is_wanted:
            self.accept()

    def _remark_on(self, dataset: Dataset) -> tuple[str, str]:
        lines = [_GUESSED] * bool(self._guessed)
        if has_huge_current(dataset):
            return "\n".join([*lines, _NO_UNIT]), "warning"
        doubts = dict.fromkeys(
            [*dataset.warnings, *(w for s in dataset.sweeps for w in s.warnings)]
        )
        lines += [f"⚠ {doubt}" for doubt in doubts][:2]
        return "\n".join(lines), "muted"

    def _show_known(self, dataset: Dataset) -> None:
        """A field that is left empty shows what the file has."""
        sweep = dataset.sweeps[0]
        known = {**vars(sweep.device), "W": sweep.device.total_width, **sweep.at}
        for name, field in self.facts.items():
            if name in sweep.columns or len({each.at.get(name) for each in dataset.sweeps}) > 1:
                field.setPlaceholderText("varies in the file")
            elif not field.text():
                value = _written(name, known.get(name))
                field.setPlaceholderText(f"known: {value}" if value else FACTS[name][1])
        for name, kinds in (("vg", ("output", "noise", "trace")), ("vd", (*_VIEWS, "iv", "other"))):
            is_asked = sweep.kind in kinds and name not in sweep.columns
            self._form.setRowVisible(self.facts[name], is_asked or bool(self.facts[name].text()))

    def _allow(self, is_readable: bool) -> None:
        self._is_readable = is_readable
        self.confirm.setEnabled(is_readable)

    def _say(self, text: str, role: str) -> None:
        self.remark.setText(without_flags(text))
        set_role(self.remark, role)


def _drawn(path: Path, hints: Hints) -> tuple[Preview, list[Scene]]:
    found = preview(path, hints)
    sweeps = found.dataset.sweeps if found.dataset else ()
    names = _VIEWS.get(sweeps[0].kind, ("iv",)) if sweeps else ()
    return found, [stage(build(name, sweeps)) for name in names]


def _written(name: str, value: object) -> str:
    if isinstance(value, int | float):
        return format_quantity(value, FACTS[name][0], 10)
    return str(value or "")
