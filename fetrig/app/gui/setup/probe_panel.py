"""Landing probes: live Id and Ig from `fetrig probe`."""

import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QGridLayout, QGroupBox, QLineEdit, QScrollArea, QVBoxLayout

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.key_titles import reworded
from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.output_state import MAYBE
from fetrig.app.gui.setup.recipe_panel import RecipePanel
from fetrig.app.gui.setup.widgets import Note, Tone, row
from fetrig.app.gui.widgets import button, label
from fetrig.data.units import format_quantity

_TONES: dict[str, Tone] = {"contact": "good", "open": "plain"}
_ABOUT = "Shows Id and Ig within the recipe's limits, and a verdict: open, contact, short."
_IN_USE = "A run has the bench."
_EDITED = " The recipe was changed: Show currents again, to probe within its limits."
_BAD_INPUT = 2  # the exit status of a command that has done nothing
_PATIENCE_MS = 15_000
_FRESH_MS = 3_000


class ProbePanel(QGroupBox):
    def __init__(self, outputs: OutputMonitor, recipe: RecipePanel) -> None:
        super().__init__("Land probes")
        self._outputs, self._recipe = outputs, recipe
        self._why_stopped = ""
        self._says_off = self._refused = False
        self._chosen: Path | None = None
        self._measuring: Path | None = None
        self._probed: Path | None = None
        self._next: list[Callable[[], None]] = []
        self._ending = False
        self._probe = Command(self)
        self._probe.printed.connect(self._heard)
        self._probe.ended.connect(self._ended)
        outputs.zeroed.connect(self._zeroed)
        outputs.changed.connect(self._outputs_changed)
        recipe.changed.connect(self._recipe_changed)
        # The guardian ramps down after a probe that has had to be killed.
        self._patience = self._timer(_PATIENCE_MS, self._probe.kill)
        self._fresh = self._timer(_FRESH_MS, lambda: self._blank("no reading"))

        self._vd, self._vg = QLineEdit("10 mV"), QLineEdit("5 mV")
        self._vg.setObjectName("probe vg")
        for line in (self._vd, self._vg):
            line.textChanged.connect(self._forget_refusal)
        self._id, self._ig, self._verdict = Note(size=1.4), Note(size=1.4), Note(size=1.4)
        self._toggle = button("Show currents", self._toggled)
        self._done = button("That is done", self._answer)
        self._status = Note()
        self._status.setAlignment(Qt.AlignmentFlag.AlignTop)
        status = QScrollArea()
        status.setWidgetResizable(True)
        status.setFrameShape(QScrollArea.Shape.NoFrame)
        status.setWidget(self._status)
        status.setFixedHeight(4 * self.fontMetrics().lineSpacing())
        readings = QGridLayout()
        for index, (name, note) in enumerate({"Id": self._id, "Ig": self._ig}.items()):
            readings.addWidget(label(name), index, 0)
            readings.addWidget(note, index, 1)
        readings.addWidget(self._verdict, 0, 2, 2, 1)
        self._verdict.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for column in (1, 2):
            readings.setColumnStretch(column, 1)
        layout = QVBoxLayout(self)
        layout.addLayout(row("Vd", self._vd, "Vg", self._vg))
        layout.addLayout(readings)
        layout.addWidget(status)
        layout.addWidget(self._done)
        layout.addWidget(self._toggle)
        self._done.hide()
        self._blank("idle")
        self._explain()

    def _timer(self, milliseconds: int, action: Callable[[], None]) -> QTimer:
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.setInterval(milliseconds)
        timer.timeout.connect(action)
        return timer

    @property
    def is_probing(self) -> bool:
        return self._probe.running

    def set_bench(self, bench: Path | None) -> None:
        if bench != self._chosen:
            self._chosen = bench
            self._explain()
        self._enable()

    def set_measuring(self, bench: Path | None) -> None:
        """The bench that the queue is using, which can be zeroed whatever is chosen."""
        before, self._measuring = self._measuring, bench
        # Once a run has the bench, "the outputs are off" must not stay on show.
        if (bench and bench != before) or self._status.said == _IN_USE:
            self._explain()
        self._enable()

    def stop(self, then: Callable[[], None] | None = None) -> None:
        """`then` is called once the bench is free."""
        if not self._probe.running:
            if then is not None:
                then()
            return
        self._next += [then] if then else []
        if not self._ending:
            self._ending = True
            self._probe.close_input()
            self._patience.start()
            self._done.hide()
            self._status.say("Ramping down…", "plain")
            self._enable()

    def _recipe_changed(self) -> None:
        """The probing process has a copy of the recipe, whose limits may no longer hold."""
        if self._probe.running:
            self._why_stopped = _EDITED
            self.stop()
        else:
            self._forget_refusal()

    def _forget_refusal(self) -> None:
        if self._refused:
            self._explain()

    def _outputs_changed(self) -> None:
        if self._ending:
            self._patience.start()  # the levels still change: a slow ramp is no hang
        states = {notice.state for notice in self._outputs.notices}
        if self._says_off and self._outputs.settled and states - {MAYBE}:
            self._explain()
        self._enable()

    def _explain(self) -> None:
        self._says_off = self._refused = False
        text = _IN_USE if self._measuring else _ABOUT
        if not (self._probe.running or self._outputs.is_zeroing):
            self._status.say(text, "quiet")
        self._enable()

    def _enable(self) -> None:
        probing, zeroing = self._probe.running, self._outputs.is_zeroing
        if self.parent() is not None:  # a simulator has no probes
            self.setVisible(probing or self._chosen is not None)
        self._toggle.setText("Stop" if probing else "Show currents")
        free = self._chosen not in (None, self._measuring) and not zeroing
        self._toggle.setEnabled(not self._ending if probing else free)
        for line in (self._vd, self._vg):
            line.setEnabled(not probing and bool(self._chosen))

    def _toggled(self) -> None:
        if self._probe.running:
            self.stop()
            return
        self._probed, self._why_stopped, self._says_off = self._chosen, "", False
        self._status.say("Connecting…", "quiet")
        biases = f"--vd={self._vd.text()}", f"--vg={self._vg.text()}"
        words = "probe", f"--bench={self._probed}", *biases, "--json", "--until-eof"
        self._outputs.began("probe", self._probed or Path(), self.stop)
        self._probe.start(*words, "--recipe", self._recipe.as_argument(), with_input=True)
        self._enable()

    def _heard(self) -> None:
        if self._ending:
            return
        if (question := self._probe.question) is not None:
            self._status.say(question, "plain")
            self._done.show()
            return
        with contextlib.suppress(IndexError, ValueError):
            touch = json.loads(self._probe.output.rsplit("\n", 2)[-2])
            for note, amps in ((self._id, touch["id"]), (self._ig, touch["ig"])):
                note.say("over range" if amps is None else format_quantity(amps, "A", 3), "plain")
            self._verdict.say(touch["verdict"], _TONES.get(touch["verdict"], "bad"))
            usual = "The outputs are on. A device that is well off reads as open: try a larger Vg."
            self._status.say(f"{usual}\n{self._probe.latest}".strip(), "quiet")
            self._fresh.start()

    def _answer(self) -> None:
        self._done.hide()
        self._status.say("Connecting…", "quiet")
        self._probe.answer()

    def _blank(self, why: str) -> None:
        """An old reading must not pass for a live one while a probe is being lowered."""
        self._id.say("–", "quiet")
        self._ig.say("–", "quiet")
        self._verdict.say(why, "quiet")

    def _ended(self, outcome: JobOutcome) -> None:
        self._outputs.ended("probe")
        self._patience.stop()
        self._fresh.stop()
        self._done.hide()
        self._blank("idle")
        self._says_off = not outcome.status
        if outcome.status:
            self._refused = outcome.status == _BAD_INPUT
            why = re.sub(r"--v([dg])\b", r"V\1", outcome.complaint)
            self._status.say(reworded(why, self._recipe.form_file), "bad")
        else:
            self._status.say(f"The outputs are off.{self._why_stopped}", "good")
        waiting, self._next, self._ending = self._next, [], False
        self._enable()
        for then in waiting:
            then()

    def _zeroed(self, outcome: JobOutcome) -> None:
        self._says_off, self._refused = not outcome.status, False
        if outcome.status:
            self._status.say(f"NOT ZEROED: {reworded(outcome.complaint)}", "bad")
        else:
            self._status.say(outcome.messages.strip(), "good")
        self._enable()
