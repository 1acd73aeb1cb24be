"""Open and short correction for C-V: `fetrig compensate`, with its questions on a button."""

from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QDialog, QVBoxLayout, QWidget

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.key_titles import CABLINGS, reworded
from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.setup.widgets import Choice, Note, row
from fetrig.app.gui.widgets import button

_ABOUT = (
    "This measures the cables without a device, at 0 V, and later runs subtract them. "
    "You will be asked to lift the probes, and for the short to land them all on one metal pad."
)
_WORKING = "Working. The outputs may be on."


class CompensationDialog(QDialog):
    def __init__(
        self, parent: QWidget, bench: Path, setups: Sequence[str], outputs: OutputMonitor
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Compensate for C-V")
        self.resize(480, 220)
        self._bench, self._outputs = bench, outputs
        self._command = Command(self)
        self._command.printed.connect(self._heard)
        self._command.ended.connect(self._ended)
        self.finished.connect(self._command.cancel)
        self.finished.connect(lambda: outputs.ended("compensate"))
        self._setups, self._setup = setups, Choice(*(CABLINGS.get(name, name) for name in setups))
        self._short = QCheckBox("Measure a short too")
        self._short.setChecked(True)
        self._status = Note(_ABOUT, "quiet")
        self._status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._start = button("Start", self._begin, "primary")
        self._done = button("That is done", self._answer, "primary")
        self._close = button("Close", self.reject)
        self._close.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # a second Space must not stop it
        layout = QVBoxLayout(self)
        layout.setSpacing(12)
        layout.addLayout(row("Cabling", self._setup, self._short, None))
        layout.addWidget(self._status, 1)
        layout.addLayout(row(None, self._start, self._done, self._close))
        self._enable()

    def _enable(self) -> None:
        for widget in (self._setup, self._short, self._start):
            widget.setEnabled(not self._command.running)
        self._start.setVisible(not self._command.running)
        self._done.setVisible(self._command.running)
        self._done.setEnabled(self._command.question is not None)
        self._close.setText("Stop and close" if self._command.running else "Close")

    def _begin(self) -> None:
        self._status.say(_WORKING, "plain")
        setup = self._setups[self._setup.currentIndex()]
        words = ["compensate", f"--bench={self._bench}", f"--setup={setup}"]
        words += [] if self._short.isChecked() else ["--open-only"]
        self._outputs.began("compensate", self._bench, self.reject)
        self._command.start(*words, with_input=True)
        self._enable()

    def _heard(self) -> None:
        self._enable()
        if (question := self._command.question) is not None:
            self._status.say(question, "plain")
            self._done.setFocus()

    def _answer(self) -> None:
        self._status.say(_WORKING, "plain")
        self._command.answer()
        self._enable()

    def _ended(self, outcome: JobOutcome) -> None:
        self._outputs.ended("compensate")
        if outcome.status:
            self._status.say(reworded(outcome.complaint), "bad")
        else:
            self._status.say(outcome.output.strip(), "good")
        self._enable()
