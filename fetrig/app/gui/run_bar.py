"""The bar of a run: its state, its question, its buttons and its log."""

import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QColor, QTextCharFormat, QTextCursor
from PyQt6.QtWidgets import QPlainTextEdit, QProgressBar, QWidget

from fetrig.app.display import format_kelvin
from fetrig.app.gui import theme
from fetrig.app.gui.widgets import Card, Line, button, column, confirm, label, row, set_role
from fetrig.app.gui.workspace import Workspace
from fetrig.bench.detach import start_detached
from fetrig.data.dataset import Dataset, Event
from fetrig.data.runfile.reader import LIVE
from fetrig.data.runfile.requests import Request
from fetrig.data.units import counted, format_duration

_RESUMABLE = ("paused", "aborted", "failed", "interrupted")
_ROLES = {"running": "good", "finished": "good", "failed": "bad", "interrupted": "bad"}
_INTERRUPTED = "Its process ended without closing the run. What was measured is kept."
_LONGEST_BANNER = 500
_LOG_LINES = 5000


class RunBar(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._run: Dataset | None = None
        self._resuming: tuple[subprocess.Popen[bytes], IO[bytes]] | None = None
        self._ending: str | None = None
        self._watch = QTimer(self)
        self._watch.timeout.connect(self._watch_the_resume)
        self.status, self.name, self.activity = label(), Line("title"), Line("muted")
        self.time_left, self.temperature = label(role="muted"), label(role="figure")
        self.progress = QProgressBar()
        self.progress.setProperty("role", "thin")
        self.progress.setTextVisible(False)
        self.progress.setRange(0, 1000)
        ramp = "Ramp the outputs to zero and end the run. It can be resumed."
        self.pause = button("Pause", lambda: self._ask("pause"), tip=ramp)
        self.stop = button("Stop", lambda: self._ask("abort"), "bad", ramp)
        self.answer = button("Continue", lambda: self._ask("continue"), "primary")
        self.resume = button("Resume", self._confirm_resume, "primary")
        self.message = label(wrap=True)
        self.banner = Card("warning")
        self.banner.hold(row(self.message, self.answer, self.resume, grow=self.message))
        words = row(self.status, self.name, self.activity, self.time_left, grow=self.activity)
        state = column(words, self.progress, gap=4)
        self._card = Card()
        self._card.hold(row(state, self.temperature, self.pause, self.stop, grow=state, gap=12))
        self.setLayout(column(self._card, self.banner))
        self.show_run(None)

    def show_run(self, run: Dataset | None) -> None:
        self._run = run
        self.setVisible(run is not None)
        if run is None:
            return
        live, progress = run.status in LIVE, _fact(run, "progress")
        self.status.setText(f"● {run.status.capitalize()}")
        set_role(self.status, _ROLES.get(run.status, "warning"))
        simulated = " (simulated)" if run.facts.get("simulation") else ""
        self.name.setText(Path(run.source).name + simulated)
        if not live:
            self._ending = None
        doing = "resuming" if self._resuming else progress.get("activity")
        doing = "asked to ramp down and end" if self._ending == run.source else doing
        self.activity.setText(doing or counted(len(run.sweeps), "sweep"))
        self.time_left.setText(_time_left(progress) if run.status == "running" else "")
        self.progress.setVisible(live)
        self.progress.setValue(round(1000 * progress.get("fraction", 0.0)))
        kelvin = progress.get("T")
        self.temperature.setText(f"{format_kelvin(kelvin)} K" if kelvin else "")
        self.pause.setEnabled(live)
        self.stop.setEnabled(live)
        self._show_banner(run)

    def _show_banner(self, run: Dataset) -> None:
        waiting, resumable = run.status == "waiting", run.status in _RESUMABLE
        self.banner.setVisible(waiting or resumable)
        self.answer.setVisible(waiting)
        self.resume.setVisible(resumable)
        if not resumable and self._resuming:
            self._end_the_watch()
        self.resume.setEnabled(self._resuming is None)
        set_role(self.banner, "bad" if _ROLES.get(run.status) == "bad" else "warning")
        text = str(run.facts.get("question" if waiting else "reason") or _INTERRUPTED)
        if len(text) > _LONGEST_BANNER:
            text = f"{text[:_LONGEST_BANNER]}… (the log has the rest)"
        self.message.setText(" ".join((text[:1].upper() + text[1:]).split()))

    def _ask(self, what: Request) -> None:
        if self._run:
            self._workspace.request(self._run.source, what)
            if what != "continue":
                self._ending = self._run.source

    def _confirm_resume(self) -> None:
        if (run := self._run) is None:
            return
        if (plan := str(_fact(run, "plan").get("path", ""))).lower().endswith(".py"):
            question = (
                f"This run holds the Python script {plan}, which resuming executes from its top. "
                "Resume only a run that you trust."
            )
            confirm(self, question, "Resume", lambda: self._resume(run))
        else:
            self._resume(run)

    def _resume(self, run: Dataset) -> None:
        errors = tempfile.TemporaryFile()  # noqa: SIM115 (it is read if the process fails)
        path = str(Path(run.source).resolve())
        self._resuming = start_detached("fetrig", "resume", "--", path, stderr=errors), errors
        self.show_run(self._run)
        self._watch.start(200)

    def _watch_the_resume(self) -> None:
        """A resume that cannot reach the instruments leaves no word of it in the run."""
        if self._resuming and (code := self._resuming[0].poll()) is not None:
            errors = self._resuming[1]
            errors.seek(0)
            said = errors.read().decode(errors="replace").rpartition("Error: ")[2].strip()
            self._end_the_watch()
            self.show_run(self._run)
            if code:
                self._workspace.reported.emit(f"The run did not carry on: {said[-1000:]}", True)

    def _end_the_watch(self) -> None:
        self._watch.stop()
        if self._resuming:
            self._resuming[1].close()
        self._resuming = None


def _fact(run: Dataset, name: str) -> Mapping[str, Any]:
    fact = run.facts.get(name)
    return fact if isinstance(fact, Mapping) else {}


def _time_left(progress: Mapping[str, Any]) -> str:
    if not (seconds := progress.get("seconds_left")):
        return ""
    if not progress.get("whole_run"):
        return f"{format_duration(seconds)} left of this step"
    end = f", until {datetime.now() + timedelta(seconds=seconds):%a %H:%M}" if seconds > 600 else ""
    return f"{100 * progress['fraction']:.0f} %, {format_duration(seconds)} left{end}"


class Log(QPlainTextEdit):
    """A run's log, then what the readers had to assume, then the dashboard's own messages."""

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("role", "bare")
        self.setReadOnly(True)
        self.setUndoRedoEnabled(False)
        self.setMaximumBlockCount(_LOG_LINES)
        self.setPlaceholderText("The log is empty.")
        self._shown: list[Event] = []
        self._at_the_end = True
        bar = self.verticalScrollBar()
        assert bar is not None
        self._bar = bar
        bar.actionTriggered.connect(self._scrolled)
        bar.rangeChanged.connect(self._keep_to_the_end)

    def show_events(self, events: Sequence[Event], *, anew: bool = False) -> None:
        if anew or list(events[: len(self._shown)]) != self._shown:
            self.clear()
            self._shown = []
        if not (new := events[len(self._shown) :]):
            return
        cursor = QTextCursor(self.document())
        cursor.beginEditBlock()
        cursor.movePosition(QTextCursor.MoveOperation.End)
        for event in new[-_LOG_LINES:]:
            _write(cursor, event)
        cursor.endEditBlock()
        self._shown = list(events)
        self._keep_to_the_end()

    def _scrolled(self) -> None:
        self._at_the_end = self._bar.sliderPosition() >= self._bar.maximum()

    def _keep_to_the_end(self) -> None:
        if self._at_the_end:
            self._bar.setValue(self._bar.maximum())


def _write(cursor: QTextCursor, event: Event) -> None:
    colours = theme.current()
    by_level = {"fault": colours.bad, "info": colours.text, "note": colours.accent}
    if not cursor.atStart():
        cursor.insertBlock()
    clock = f"{event.time[11:19]}  " if event.time else ""
    level = "" if event.level == "info" else f"{event.level.capitalize()}: "
    for text, colour in (
        (clock, colours.muted),
        (level + event.text, by_level.get(event.level, colours.warning)),
    ):
        style = QTextCharFormat()
        style.setForeground(QColor(colour))
        cursor.insertText(text, style)
