"""The bar of a run: its state, its question, its buttons and its log."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from PyQt6.QtGui import QColor, QTextCharFormat, QTextCursor
from PyQt6.QtWidgets import QPlainTextEdit, QProgressBar, QWidget

from fetrig.app.display import format_kelvin
from fetrig.app.gui import theme
from fetrig.app.gui.key_titles import reworded
from fetrig.app.gui.run_monitor import ON_ANOTHER_BENCH, RunMonitor
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import (
    Card,
    Line,
    button,
    column,
    label,
    row,
    set_role,
    shortened,
    tooltip,
)
from fetrig.app.run_state import RunState, as_shown
from fetrig.data.dataset import Dataset, Event
from fetrig.data.runfile.requests import Request
from fetrig.data.units import counted, format_duration

_ROLES = {"running": "good", "finished": "good", "failed": "bad", "interrupted": "bad"}
_LONGEST_BANNER = 500
_LOG_LINES = 5000


class RunBars(QWidget):
    """A bar for each run that is going, that the queue is held for, or that the window names."""

    edit_again = signal(Path)

    def __init__(self, runs: RunMonitor) -> None:
        super().__init__()
        self._runs = runs
        self._bars: list[RunBar] = []
        self._named: dict[Path, int] = {}
        self._resolved: dict[str, Path] = {}
        self._column = column()
        self.setLayout(self._column)
        runs.changed.connect(self._show)
        self._show()

    def __getitem__(self, place: int) -> "RunBar":
        return self._bars[place]

    def show_runs(self, named: Sequence[Dataset]) -> None:
        known = self._resolved
        self._resolved = {d.source: known.get(d.source) or Path(d.source).resolve() for d in named}
        self._named = {self._resolved[run.source]: len(run.sweeps) for run in named}
        self._runs.watch(list(self._named))
        self._show()

    def _show(self) -> None:
        held_for = self._runs.queue.holds
        shown = [
            run
            for path, run in self._runs.states.items()
            if run.is_going
            or path in self._named
            or str(path) in held_for
            or run == self._runs.paused
        ]
        shown.sort(key=lambda run: not run.is_going)
        while len(self._bars) < len(shown):
            self._bars.append(RunBar(self._runs))
            self._bars[-1].edit_again.connect(self.edit_again)
            self._column.addWidget(self._bars[-1])
        for bar, run in itertools.zip_longest(self._bars, shown):
            bar.show_run(run, self._named.get(run.path) if run else None)
        if not shown or self.parent() is not None:
            self.setVisible(bool(shown))


class RunBar(QWidget):
    edit_again = signal(Path)

    def __init__(self, runs: RunMonitor) -> None:
        super().__init__()
        self._runs = runs
        self._run = RunState(Path(), "finished")
        self.status, self.name, self.activity = label(), Line("title"), Line("muted")
        self.time_left, self.temperature = label(role="muted"), label(role="figure")
        self.progress = QProgressBar()
        self.progress.setProperty("role", "thin")
        self.progress.setTextVisible(False)
        self.progress.setRange(0, 1000)
        ramp = "Ramp the outputs to zero. The run can be resumed."
        self.pause = button("Pause", lambda: self._ask("pause"), tip=f"{ramp} The queue waits.")
        self.stop = button("Stop", lambda: self._ask("abort"), "bad", ramp)
        self.answer = button("Continue", lambda: self._ask("continue"), "primary")
        self.resume = button("Resume", lambda: runs.resume(self._run, self), "primary")
        self.again = button("Edit and run again", lambda: self.edit_again.emit(self._run.path))
        self.elsewhere = button(
            ON_ANOTHER_BENCH, lambda: runs.resume_on_another_bench(self._run, self)
        )
        self.message = label(wrap=True)
        self.banner = Card("warning")
        self.banner.hold(row(self.message, self.answer, self.elsewhere, grow=self.message))
        words = row(self.status, self.name, self.activity, self.time_left, grow=self.activity)
        state = column(words, self.progress, gap=4)
        # Resume is not where Pause or Stop was, so that a second click does not undo the first.
        buttons = self.resume, self.again, self.pause, self.stop
        self._card = Card()
        self._card.hold(row(state, self.temperature, *buttons, grow=state, gap=12))
        self.setLayout(column(self._card, self.banner))
        self.show_run(None)

    def show_run(self, run: RunState | None, sweeps: int | None = None) -> None:
        self.setVisible(run is not None)
        if run is None:
            return
        self._run = run
        progress = {} if run.status == "finished" else run.table("progress")
        self.status.setText(f"● {run.title}")
        set_role(self.status, _ROLES.get(run.status, "warning"))
        self.name.setText(run.path.name + " (simulated)" * bool(run.facts.get("simulation")))
        doing = progress.get("activity") if run.is_live else None
        doing = "asked to ramp down and end" if run.path in self._runs.ending else doing
        ended = [counted(sweeps, "sweep")] if sweeps is not None else []
        ended += [reworded(as_shown(run.facts.get("reason") or ""))] * (run.status == "aborted")
        self.activity.setText(doing or ", ".join(ended))
        self.time_left.setText(_how_far(run) if progress else "")
        self.progress.setVisible(run.is_going or bool(progress))
        self.progress.setValue(round(1000 * progress.get("fraction", 0.0)))
        kelvin = progress.get("T")
        last = "" if run.is_live else "last at "
        self.temperature.setText(f"{last}{format_kelvin(kelvin)} K" if kelvin else "")
        for control in (self.pause, self.stop):
            control.setVisible(run.is_going)
            control.setEnabled(run.is_live)
        other = self._runs.going
        self.resume.setVisible(run.can_resume)
        self.resume.setEnabled(other is None)
        self.resume.setToolTip(tooltip(f"{other.path.name} has not ended" if other else ""))
        self.again.setVisible(not run.is_going and bool(run.table("plan")))
        self._show_banner(run)

    def _show_banner(self, run: RunState) -> None:
        is_asked_for = run.status in ("paused", "aborted") and run.reason == run.facts.get("reason")
        text = "" if is_asked_for else reworded(as_shown(run.reason or ""))
        self.banner.setVisible(bool(text) or run.status == "waiting")
        self.answer.setVisible(run.status == "waiting")
        self.elsewhere.setVisible(run.resume_failed and run.bench is not None)
        self.elsewhere.setEnabled(self.resume.isEnabled())
        set_role(self.banner, "bad" if _ROLES.get(run.status) == "bad" else "warning")
        text = shortened(text, _LONGEST_BANNER)
        self.message.setText(" ".join((text[:1].upper() + text[1:]).split()))

    def _ask(self, what: Request) -> None:
        self._runs.request(self._run.path, what)


def _how_far(run: RunState) -> str:
    progress = run.table("progress")
    seconds = progress.get("seconds_left") if run.status == "running" else None
    if not progress.get("whole_run"):
        return f"{format_duration(seconds)} left of this step" if seconds else ""
    share = f"{100 * progress['fraction']:.0f} %"
    if not seconds:
        return share
    end = f", until {datetime.now() + timedelta(seconds=seconds):%a %H:%M}" if seconds > 600 else ""
    return f"{share}, {format_duration(seconds)} left{end}"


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
    said = as_shown(event.text) if event.level == "info" else event.text
    is_plain = event.level == "note" or (event.level == "info" and not re.search("--|`", said))
    said = said if is_plain else reworded(said)
    for text, colour in (
        (clock, colours.muted),
        (level + said, by_level.get(event.level, colours.warning)),
    ):
        style = QTextCharFormat()
        style.setForeground(QColor(colour))
        cursor.insertText(text, style)
