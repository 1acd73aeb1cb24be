"""The bar that says, on every page, when outputs are or may be on, and ramps them down."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import psutil
from PyQt6.QtCore import QObject, QTimer
from PyQt6.QtWidgets import QFileDialog, QWidget

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.output_state import UNKNOWN, Notice, RunState, run_state, survey
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Card, Line, button, column, label, row, set_role
from fetrig.app.gui.worker import Worker
from fetrig.data.dataset import Dataset
from fetrig.data.process import ProcessId
from fetrig.data.runfile.requests import send_request

_POLL_MS = 250


class OutputMonitor(QObject):
    """Keeps `notices` up to date, and stops or zeroes what they tell of."""

    changed = signal()
    zeroing = signal()
    """`fetrig safe` is about to start."""
    zeroed = signal(JobOutcome)
    failed = signal(str)

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self.notices: list[Notice] = []
        self._surveyed: list[Notice] = []
        self._not_zeroed: dict[Path, Notice] = {}
        self._dismissed: set[Notice] = set()
        self._runs: list[RunState] = []
        self._benches: list[Path] = []
        self._commands: dict[str, tuple[Path, Callable[[], object]]] = {}
        self._asked = self._answered = 0
        self._target = Path()
        self._safe, self._worker = Command(self), Worker(self)
        self._safe.ended.connect(self._safe_ended)
        self._worker.failed.connect(self.failed)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look)
        self._timer.start(_POLL_MS)
        self._look_again()

    @property
    def settled(self) -> bool:
        """Whether `notices` were found after the last change that this was told of."""
        return self._answered == self._asked

    @property
    def is_zeroing(self) -> bool:
        return self._safe.running

    def set_runs(self, runs: Sequence[Dataset]) -> None:
        states = [state for run in runs if run.format == "run" and (state := run_state(run))]
        if states != self._runs:
            self._runs = states
            self._look_again()

    def set_benches(self, *benches: Path | None) -> None:
        """Bench files by which outputs that were left on can be reached."""
        self._benches = [bench for bench in benches if bench]

    def began(self, command: str, bench: Path, stop: Callable[[], object]) -> None:
        """The window has started a `command` that applies a voltage."""
        self._commands[command] = bench, stop
        self._look_again()

    def ended(self, command: str) -> None:
        self._commands.pop(command, None)
        self._look_again()

    def stop(self, notice: Notice) -> None:
        """Have a live run or command ramp down and end."""
        own = [stop for bench, stop in self._commands.values() if bench == notice.bench]
        if notice.run is not None:
            self._worker.submit(partial(send_request, notice.run, "abort"))
        elif own:
            for stop in own:
                stop()
        elif notice.process is not None:
            self._worker.submit(partial(_terminate, notice.process))

    def make_safe(self, bench: Path) -> None:
        if not self._safe.running:
            self._target = bench
            self.zeroing.emit()
            self._safe.start("safe", f"--bench={bench}")
            self.changed.emit()

    def dismiss(self, notice: Notice) -> None:
        self._dismissed.add(notice)
        self._publish()

    def shut_down(self) -> None:
        self._timer.stop()
        self._worker.close(patience=10)  # a stop that was just asked for must still be sent

    def _safe_ended(self, outcome: JobOutcome) -> None:
        bench = self._target
        self._dismissed.clear()
        if outcome.status:
            cause = f"NOT ZEROED: {outcome.complaint}"
            self._not_zeroed[bench] = Notice(UNKNOWN, cause, bench=bench)
        else:
            self._not_zeroed.pop(bench, None)
        self._look_again()
        self._publish()
        self.zeroed.emit(outcome)
        self.changed.emit()

    def _look_again(self) -> None:
        self._asked += 1
        self._look()

    def _look(self) -> None:
        commands = {name: bench for name, (bench, _) in self._commands.items()}
        job = partial(survey, self._runs, self._benches, commands)
        self._worker.submit(job, partial(self._take, self._asked), key="survey")

    def _take(self, asked: int, notices: list[Notice]) -> None:
        self._answered, self._surveyed = asked, notices
        self._publish()

    def _publish(self) -> None:
        notices = [*self._not_zeroed.values(), *self._surveyed]
        self._dismissed &= set(notices)  # the same trouble another time is news
        notices = [notice for notice in notices if notice not in self._dismissed]
        if notices != self.notices:
            self.notices = notices
            self.changed.emit()


def _terminate(process: ProcessId) -> None:
    """It ramps down on the signal. On Windows it is killed, and its guardian ramps down."""
    with contextlib.suppress(psutil.NoSuchProcess):
        if process.is_alive():
            try:
                psutil.Process(process.pid).terminate()
            except psutil.AccessDenied:
                raise OSError(f"process {process.pid} is another user's; stop it there") from None


class OutputBar(QWidget):
    """A row for each notice. It takes no room while there is none."""

    def __init__(self, monitor: OutputMonitor) -> None:
        super().__init__()
        self._monitor = monitor
        self.rows: list[_Row] = []
        self._column = column()
        self.setLayout(self._column)
        monitor.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        notices = self._monitor.notices
        while len(self.rows) < len(notices):
            self.rows.append(_Row(self._monitor))
            self._column.addWidget(self.rows[-1])
        for place, each in enumerate(self.rows):
            each.setVisible(place < len(notices))
            if place < len(notices):
                each.show_notice(notices[place])
        self.setVisible(bool(notices))


class _Row(QWidget):
    def __init__(self, monitor: OutputMonitor) -> None:
        super().__init__()
        self._monitor = monitor
        self._notice = Notice(UNKNOWN, "")
        self.state, self.cause = label(role="figure"), Line()
        self.stop = button("Stop and ramp down", lambda: monitor.stop(self._notice), "bad")
        self.zero = button("Zero the outputs", self._make_safe, "bad")
        tip = "Hide this. It does not change any output"
        self.dismiss = button("Dismiss", lambda: monitor.dismiss(self._notice), tip=tip)
        self._card = Card()
        parts = self.state, self.cause, self.stop, self.zero, self.dismiss
        self._card.hold(row(*parts, grow=self.cause, gap=12))
        self.setLayout(column(self._card))

    def show_notice(self, notice: Notice) -> None:
        self._notice = notice
        unknown, zeroing = notice.state == UNKNOWN, self._monitor.is_zeroing
        set_role(self._card, "bad" if unknown else "warning")
        self.state.setText(f"⚠ {notice.state}")
        self.cause.setText(f"{notice.cause} {notice.levels}".strip())
        self.stop.setVisible(not unknown)
        self.zero.setVisible(unknown)
        self.zero.setEnabled(not zeroing)
        self.zero.setText("Zeroing…" if zeroing else "Zero the outputs" + "…" * (not notice.bench))
        self.dismiss.setVisible(unknown)

    def _make_safe(self) -> None:
        bench = self._notice.bench
        if bench is None:
            title, kinds = "Choose the bench to zero", "Bench files (*.toml);;All files (*)"
            name, _ = QFileDialog.getOpenFileName(self, title, "", kinds)
            bench = Path(name) if name else None
        if bench is not None:
            self._monitor.make_safe(bench)
