"""Where to measure: a bench file and its instruments, or a simulator."""

import json
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSettings, pyqtSignal
from PyQt6.QtWidgets import (
    QDialog,
    QFormLayout,
    QGroupBox,
    QLineEdit,
    QRadioButton,
    QScrollArea,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.setup import widgets
from fetrig.app.gui.setup.compensation import CompensationDialog
from fetrig.app.gui.setup.widgets import Answer, Choice, Note, Pane, Tone, ask, row
from fetrig.app.gui.widgets import button, label
from fetrig.app.templates import template
from fetrig.bench.bench_file import load_bench, parse_bench
from fetrig.bench.compensation import meter_ports
from fetrig.data.errors import InputError
from fetrig.drivers.models import simulated_analyzers, simulated_bridges
from fetrig.settings.document import Document
from fetrig.sims.devices.presets import PRESETS

_REPLAY = "replay a file"


class BenchPanel(QGroupBox):
    changed = pyqtSignal(arguments=[])

    def __init__(self, outputs: OutputMonitor) -> None:
        super().__init__("Measure on")
        self._outputs = outputs
        self.editor: BenchEditor | None = None
        self._cv_setups: list[str] = []
        self._real, self._simulated = QRadioButton("A bench"), QRadioButton("A simulator")
        self._checking = Command(self)
        self._checking.ended.connect(self._checked)
        self._pages = QStackedWidget()
        self._pages.addWidget(self._build_simulator())
        self._pages.addWidget(self._build_bench())
        layout = QVBoxLayout(self)
        layout.addLayout(row(self._real, self._simulated, None))
        layout.addWidget(self._pages)
        self._simulated.setChecked(True)
        self._real.toggled.connect(self._pages.setCurrentIndex)
        self._real.toggled.connect(self.changed)
        self._describe()

    def _build_bench(self) -> QWidget:
        self._file = QLineEdit()
        self._file.setObjectName("bench")
        self._file.setPlaceholderText("bench.toml")
        self._file.textChanged.connect(self._describe)
        self._edit = button("Edit…", self._edit_file)
        self._check = button("Check", self._start_check, tip="Ask each instrument who it is")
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

    def _build_simulator(self) -> QWidget:
        self._preset, self._analyzer = Choice(*PRESETS, _REPLAY), Choice(*simulated_analyzers())
        self._bridge = Choice(*simulated_bridges())
        self._replayed, self._speed = QLineEdit(), QLineEdit("10")
        self._replayed.setObjectName("replayed")
        self._replayed.setPlaceholderText("a lab file or a run")
        self._speed.setObjectName("speed")
        self._speed.setPlaceholderText("no waiting")
        page = QWidget()
        form = QFormLayout(page)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow("Device", self._preset)
        form.addRow("File", row(self._replayed, button("Choose…", self._choose_replay)))
        form.addRow("Analyzer", self._analyzer)
        form.addRow("C-V meter", self._bridge)
        form.addRow("Speed", row(self._speed, "× real time"))
        text = "Simulated instruments always answer, and so does their operator."
        form.addRow(Note(f"{text} A preset takes the recipe's W, L and polarity.", "quiet"))
        form.setRowVisible(1, False)
        self._preset.currentTextChanged.connect(lambda now: form.setRowVisible(1, now == _REPLAY))
        for choice in (self._preset, self._analyzer, self._bridge):
            choice.currentTextChanged.connect(self.changed)
        self._replayed.textChanged.connect(self.changed)
        return page

    @property
    def bench(self) -> Path | None:
        """None if a simulator is chosen, or no file."""
        name = self._file.text().strip()
        return _path(name) if name and self._real.isChecked() else None

    def options(self, *, dry: bool = False) -> list[str]:
        """For `fetrig run` and `fetrig queue add`."""
        if self._real.isChecked():
            if self.bench is None:
                raise InputError("Choose a bench file, or a simulator.")
            return [f"--bench={self.bench}"]
        source, speed = self._preset.currentText(), self._speed.text().strip()
        if source == _REPLAY:
            if not self._replayed.text().strip():
                raise InputError("Choose the file to replay.")
            source = str(_path(self._replayed.text().strip()))
        words = [f"--sim={source}", f"--analyzer={self._analyzer.currentText()}"]
        if self._bridge.currentIndex():
            words.append(f"--bridge={self._bridge.currentText()}")
        return [*words, f"--speed={speed}"] if speed and not dry else words

    def stop_checking(self) -> None:
        if self._checking.running:
            self._describe()

    def store(self, settings: QSettings) -> None:
        settings.setValue("real", self._real.isChecked())
        for name, line in self._lines().items():
            settings.setValue(name, line.text())
        settings.setValue("preset", self._preset.currentText())
        settings.setValue("analyzer", self._analyzer.currentText())
        settings.setValue("bridge", self._bridge.currentText())

    def restore(self, settings: QSettings) -> None:
        self._real.setChecked(settings.value("real", False, bool))
        for name, line in self._lines().items():
            line.setText(str(settings.value(name, line.text())))
        self._preset.setCurrentText(str(settings.value("preset", "")))
        self._analyzer.setCurrentText(str(settings.value("analyzer", "")))
        self._bridge.setCurrentText(str(settings.value("bridge", "")))

    def _lines(self) -> dict[str, QLineEdit]:
        return {line.objectName(): line for line in (self._file, self._replayed, self._speed)}

    def _choose(self) -> None:
        kinds = "Bench files (*.toml);;All files (*)"
        if path := widgets.file_to_open(self, "Choose a bench file", self.bench, kinds):
            self._use(path)

    def _choose_replay(self) -> None:
        if path := widgets.file_to_open(self, "Choose a file to replay", None, "All files (*)"):
            self._replayed.setText(str(path))

    def _new(self) -> None:
        if path := widgets.toml_to_save(self, "Name the new bench file", Path("bench.toml")):
            self._open_editor(Document(str(path), template("bench.toml").text))

    def _edit_file(self) -> None:
        try:
            self._open_editor(Document.read(self.bench or Path()))
        except InputError as error:
            self._show([(str(error), "bad")])

    def _open_editor(self, document: Document) -> None:
        if self.editor is not None:
            self.editor.deleteLater()
        self.editor = BenchEditor(self, document)
        self.editor.accepted.connect(lambda: self._use(Path(document.path)))
        self.editor.open()

    def _use(self, path: Path) -> None:
        self._file.setText(str(path))
        self._describe()

    def _describe(self) -> None:
        self._checking.cancel()
        name = self._file.text().strip()
        lines: list[tuple[str, Tone]] = [
            ("A bench file lists your instruments and cables. Choose one, or make one.", "quiet")
        ]
        usable, self._cv_setups = False, []
        try:
            if name:
                bench = load_bench(_path(name))
                lines = [(f"{own} ({e.model})", "plain") for own, e in bench.instruments.items()]
                lines.append(("Check asks each one who it is. No output changes.", "quiet"))
                usable, self._cv_setups = True, list(meter_ports(bench))
        except InputError as error:
            lines = [(str(error), "bad")]
        self._edit.setEnabled(bool(name))
        self._check.setEnabled(usable)
        self._compensate.setVisible(bool(self._cv_setups))
        self._show(lines)
        self.changed.emit()

    def _open_compensation(self) -> None:
        self.stop_checking()
        dialog = CompensationDialog(self, self.bench or Path(), self._cv_setups, self._outputs)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _start_check(self) -> None:
        self._check.setEnabled(False)
        self._show([("Asking the instruments. A silent one takes a while.", "quiet")])
        self._checking.start("check", f"--bench={self.bench}", "--json")

    def _checked(self, outcome: JobOutcome) -> None:
        self._check.setEnabled(True)
        try:
            found: list[dict[str, Any]] = json.loads(outcome.output)
        except ValueError:
            self._show([(outcome.complaint, "bad")])
            return
        lines: list[tuple[str, Tone]] = []
        for entry in sorted(found, key=lambda entry: not entry["error"]):
            title = f"{entry['name']} ({entry['model']})"
            if entry["error"]:
                lines += [(f"✗ {title}", "bad"), (entry["error"], "plain")]
                lines += [(f"• {hint}", "quiet") for hint in entry["hints"]]
            else:
                lines.append((f"✓ {title}", "good"))
                lines += [(str(entry[k]), "quiet") for k in ("identity", "notice") if k in entry]
        if outcome.status:
            lines.append((outcome.messages.strip(), "quiet"))
        self._show(lines)

    def _show(self, lines: list[tuple[str, Tone]]) -> None:
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setSpacing(3)
        for text, tone in lines:
            layout.addWidget(Note(text, tone))
        layout.addStretch(1)
        self._findings.setWidget(page)


def _path(typed: str) -> Path:
    """Windows' "Copy as path" adds the quotes."""
    return Path(typed.strip('"')).absolute()


class BenchEditor(QDialog):
    """A bench file as text, checked while it is typed."""

    def __init__(self, parent: QWidget, document: Document) -> None:
        super().__init__(parent)
        self.setWindowTitle(document.path)
        self.resize(860, 560)
        self._document = document
        self._text = Pane(document.text, fixed_font=True)
        self._text.setReadOnly(False)
        self._text.setLineWrapMode(Pane.LineWrapMode.NoWrap)
        self._text.textChanged.connect(self._check)
        self._verdict, self._place = Note(), label("Line 1")
        self._text.cursorPositionChanged.connect(
            lambda: self._place.setText(f"Line {self._text.textCursor().blockNumber() + 1}")
        )
        layout = QVBoxLayout(self)
        layout.addWidget(self._text, 1)
        layout.addWidget(self._verdict)
        buttons = button("Save", self._save), button("Cancel", self.reject)
        layout.addLayout(row(self._place, None, *buttons))
        self._check()

    def reject(self) -> None:
        answer = Answer.Discard
        if self._text.toPlainText() != self._document.text:
            question = f"Save the changes to {Path(self._document.path).name}?"
            answer = ask(self, question, Answer.Save | Answer.Discard)
        if answer == Answer.Save:
            self._save()
        elif answer == Answer.Discard:
            super().reject()

    def _check(self) -> None:
        try:
            parse_bench(Document(Path(self._document.path).name, self._text.toPlainText()))
        except InputError as error:
            self._verdict.say(str(error), "bad")
        else:
            self._verdict.say("No mistakes found.", "good")

    def _save(self) -> None:
        try:
            widgets.write_file(Path(self._document.path), self._text.toPlainText())
        except InputError as error:
            self._verdict.say(f"Not saved. {error}", "bad")
        else:
            self.accept()
