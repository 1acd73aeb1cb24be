"""Where to measure: a bench file and its instruments, or a simulator."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSettings
from PyQt6.QtWidgets import (
    QDialog,
    QGroupBox,
    QLineEdit,
    QRadioButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.key_titles import reworded
from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.setup import widgets
from fetrig.app.gui.setup.bench_check import ASKING, Lines, findings
from fetrig.app.gui.setup.bench_draft import NEW_BENCH
from fetrig.app.gui.setup.bench_editor import BenchEditor
from fetrig.app.gui.setup.compensation import CompensationDialog
from fetrig.app.gui.setup.simulator_form import SimulatorForm
from fetrig.app.gui.setup.widgets import Note, row, typed_path
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import BENCH_FILES, button, file_to_open
from fetrig.bench.bench_file import load_bench
from fetrig.bench.compensation import meter_ports
from fetrig.data.errors import InputError
from fetrig.settings.document import Document


class BenchPanel(QGroupBox):
    changed = signal()

    def __init__(self, outputs: OutputMonitor) -> None:
        super().__init__("Measure on")
        self._outputs = outputs
        self._dialog: QDialog | None = None
        self._cv_setups: list[str] = []
        self._real, self._simulated = QRadioButton("A bench"), QRadioButton("A simulator")
        self._checking = Command(self)
        self._checking.ended.connect(self._checked)
        self.simulator = SimulatorForm()
        bench = self._bench_page = self._build_bench()
        layout = QVBoxLayout(self)
        layout.addLayout(row(self._real, self._simulated, None))
        layout.addWidget(self.simulator)
        layout.addWidget(bench, 1)
        layout.addStretch()
        bench.hide()
        self._simulated.setChecked(True)
        self._real.toggled.connect(self.simulator.setHidden)
        self._real.toggled.connect(bench.setVisible)
        self._real.toggled.connect(self.changed)
        self.simulator.changed.connect(self.changed)
        self._describe()

    def _build_bench(self) -> QWidget:
        self._file = QLineEdit()
        self._file.setObjectName("bench")
        self._file.setPlaceholderText("bench.toml")
        self._file.textChanged.connect(self._describe)
        self._edit = button("Edit…", self._edit_file)
        self._check = button(
            "Check", self._start_check, tip="Ask each instrument who it is. No output changes"
        )
        self._compensate = button("Compensate for C-V…", self._open_compensation)
        self._findings = QScrollArea()
        self._findings.setWidgetResizable(True)
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self._file, button("Choose…", self._choose)))
        layout.addLayout(row(button("New…", self._new), self._edit, self._check))
        layout.addWidget(self._findings, 1)
        layout.addWidget(self._compensate)
        return page

    @property
    def bench(self) -> Path | None:
        """None if a simulator is chosen, or no file."""
        name = self._file.text().strip()
        return typed_path(name) if name and self._real.isChecked() else None

    @property
    def name(self) -> str:
        return "Bench" if self._real.isChecked() else "Simulator"

    def options(self, *, dry: bool = False) -> list[str]:
        """For `fetrig run` and `fetrig queue add`."""
        if self._real.isChecked():
            if isinstance(self._dialog, BenchEditor) and self._dialog.is_edited:
                # The run would use the cabling of the file, and not the one on the screen.
                raise InputError("The bench's form has changes. Save or cancel it first.")
            if self.bench is None:
                raise InputError("Choose a bench file, or a simulator.")
            return [f"--bench={self.bench}"]
        return self.simulator.options(dry=dry)

    def use_that_of(self, bench: Document, simulation: Mapping[str, Any]) -> None:
        """The simulator of a run, or its bench file as that is now."""
        (self._simulated if simulation else self._real).setChecked(True)
        if simulation:
            self.simulator.use_that_of(bench, simulation)
        else:
            self._use(Path(bench.path))

    def stop_checking(self) -> None:
        if self._checking.running:
            self._describe()

    def close_dialog(self) -> bool:
        """Whether it has closed. The bench's form asks about unsaved edits."""
        if self._dialog is not None:
            self._dialog.reject()
        return self._dialog is None

    def store(self, settings: QSettings) -> None:
        settings.setValue("real", self._real.isChecked())
        name = self._file.text().strip()
        settings.setValue("bench", name and str(typed_path(name)))
        self.simulator.store(settings)

    def restore(self, settings: QSettings) -> None:
        (self._real if settings.value("real", False, bool) else self._simulated).setChecked(True)
        self._file.setText(str(settings.value("bench", "")))
        self.simulator.restore(settings)

    def _choose(self) -> None:
        if path := file_to_open(self, "Choose a bench file", self.bench, BENCH_FILES):
            self._use(path)

    def _new(self) -> None:
        if path := widgets.file_to_save(
            self, "Name the new bench file", Path("bench.toml"), ".toml"
        ):
            self._open_editor(Document(str(path), NEW_BENCH))

    def _edit_file(self) -> None:
        try:
            self._open_editor(Document.read(self.bench or Path()))
        except InputError as error:
            self._show([(str(error), "bad")])

    def _open_editor(self, document: Document) -> None:
        editor = BenchEditor(self, document)
        editor.accepted.connect(lambda: self._use(Path(document.path)))
        self._open(editor)

    def _open(self, dialog: QDialog) -> None:
        """Only this panel waits for it, so that a run can be stopped and the outputs zeroed."""
        self._dialog = dialog
        dialog.finished.connect(self._dialog_closed)
        self._bench_page.setEnabled(False)
        dialog.show()

    def _dialog_closed(self) -> None:
        if self._dialog is not None:
            self._dialog.deleteLater()
        self._dialog = None
        self._bench_page.setEnabled(True)

    def _use(self, path: Path) -> None:
        self._file.setText(str(path))
        self._describe()

    def _describe(self) -> None:
        self._checking.cancel()
        name = self._file.text().strip()
        lines: Lines = [
            ("A bench file lists your instruments and cables. Choose one, or make one.", "quiet")
        ]
        usable, self._cv_setups = False, []
        try:
            if name:
                bench = load_bench(typed_path(name))
                lines = [(f"{own} ({e.model})", "plain") for own, e in bench.instruments.items()]
                wiring = bench.setups["iv"].wiring() if "iv" in bench.setups else {}
                lines += [(f"{terminal}: {port}", "quiet") for terminal, port in wiring.items()]
                usable, self._cv_setups = True, list(meter_ports(bench))
        except InputError as error:
            lines = [(reworded(str(error), name if typed_path(name).is_file() else None), "bad")]
        self._edit.setEnabled(bool(name))
        self._check.setEnabled(usable)
        self._compensate.setVisible(bool(self._cv_setups))
        self._show(lines)
        self.changed.emit()

    def _open_compensation(self) -> None:
        self.stop_checking()
        self._open(CompensationDialog(self, self.bench or Path(), self._cv_setups, self._outputs))

    def _start_check(self) -> None:
        self._check.setEnabled(False)
        self._show([(ASKING, "quiet")])
        self._checking.start("check", f"--bench={self.bench}", "--json")

    def _checked(self, outcome: JobOutcome) -> None:
        self._check.setEnabled(True)
        if (found := findings(outcome)) is None:
            self._show([(reworded(outcome.complaint), "bad")])
            return
        lines = [line for own in found.values() for line in own]
        if outcome.status:
            lines.append((reworded(outcome.messages.strip()), "quiet"))
        self._show(lines)

    def _show(self, lines: Lines) -> None:
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setSpacing(3)
        for text, tone in lines:
            layout.addWidget(Note(text, tone))
        layout.addStretch(1)
        self._findings.setWidget(page)
