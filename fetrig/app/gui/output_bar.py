"""The bar that says, on every page, when outputs are or may be on, and ramps them down."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import psutil
from PyQt6.QtCore import QObject
from PyQt6.QtWidgets import QPushButton, QWidget

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.key_titles import reworded
from fetrig.app.gui.output_state import UNKNOWN, Notice, RunOutputs, outputs_of, survey
from fetrig.app.gui.poller import Poller
from fetrig.app.gui.run_monitor import RunMonitor
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import (
    BENCH_FILES,
    Card,
    Line,
    button,
    column,
    file_to_open,
    label,
    row,
    set_role,
    tooltip,
)
from fetrig.app.gui.worker import Worker
from fetrig.app.queue import entries as run_queue
from fetrig.data.dataset import Dataset
from fetrig.data.process import ProcessId


class OutputMonitor(QObject):
    """Keeps `notices` up to date, and stops or zeroes what they tell of."""

    changed = signal()
    zeroing = signal()
    """The outputs are about to be zeroed, and nothing must start."""
    zeroed = signal(JobOutcome)
    failed = signal(str)

    def __init__(self, parent: QObject, monitor: RunMonitor) -> None:
        QObject.__init__(self, parent)
        self._monitor = monitor
        self._to_zero: list[Path] = []
        self.notices: list[Notice] = []
        self._surveyed: list[Notice] = []
        self._not_zeroed: dict[Path, Notice] = {}
        self._dismissed: set[Notice] = set()
        self._runs: list[RunOutputs] = []
        self._chosen: Path | None = None
        self._commands: dict[str, tuple[Path, Callable[[], object]]] = {}
        self._target = Path()
        self._safe, self._worker = Command(self), Worker(self)
        self._safe.ended.connect(self._safe_ended)
        self._worker.failed.connect(self.failed)
        self._poller = Poller(self._worker, self._survey, self._take)

    @property
    def settled(self) -> bool:
        """Whether `notices` were found after the last change that this was told of."""
        return self._poller.settled

    @property
    def is_zeroing(self) -> bool:
        return self._safe.running or bool(self._to_zero)

    def set_runs(self, runs: Sequence[Dataset]) -> None:
        states = [state for run in runs if run.format == "run" and (state := outputs_of(run))]
        if states != self._runs:
            self._runs = states
            self._poller.refresh()

    def set_bench(self, bench: Path | None) -> None:
        """The bench file that is chosen on the Set up page."""
        self._chosen = bench

    def began(self, command: str, bench: Path, stop: Callable[[], object]) -> None:
        """The window has started a `command` that applies a voltage."""
        self._commands[command] = bench, stop
        self._poller.refresh()

    def ended(self, command: str) -> None:
        self._commands.pop(command, None)
        self._zero_the_next()
        self._poller.refresh()

    def stop(self, notice: Notice) -> None:
        """Have a live run or command ramp down and end."""
        own = [stop for bench, stop in self._commands.values() if bench == notice.bench]
        if notice.run is not None:
            self._monitor.request(notice.run, "abort")
        elif own:
            for stop in own:
                stop()
        elif notice.process is not None:
            self._worker.submit(partial(_terminate, notice.process))

    def zero(self, choose: Callable[[], Path | None]) -> None:
        """Stop all that is live, and zero each bench that is in use or in doubt, or else the usual.

        `choose` is asked for a bench file if one is needed that the window does not know.
        """
        notices, active = self.notices, self._monitor.queue.active
        self.zeroing.emit()
        self._monitor.change(partial(run_queue.call_off, "the outputs were zeroed"))
        unreached = [notice for notice in notices if not notice.bench]
        for notice in unreached:
            self.stop(notice)
        if active and not active.order.bench and self._monitor.entries[active.id].is_live:
            self._monitor.request(Path(active.order.out), "abort")  # which need not be open
        benches = [bench for bench, _ in self._commands.values()]
        benches += [Path(active.order.bench)] if active and active.order.bench else []
        benches += [notice.bench for notice in notices if notice.bench]
        self.make_safe(*(benches := benches or self._benches()[:1]))
        is_lost = any(notice.state == UNKNOWN for notice in unreached)
        if (is_lost or not (benches or notices or active)) and (bench := choose()):
            self.make_safe(bench)

    def make_safe(self, *benches: Path) -> None:
        """Run `fetrig safe` on each, once the window's own commands have ramped down."""
        self._to_zero = list(dict.fromkeys([*self._to_zero, *benches]))
        for _, stop in list(self._commands.values()):
            stop()
        self._zero_the_next()
        self.changed.emit()

    def _zero_the_next(self) -> None:
        if self._to_zero and not self._safe.running and not self._commands:
            self._target = self._to_zero.pop(0)
            self._safe.start("safe", f"--bench={self._target}")

    def _benches(self) -> list[Path]:
        """The files by which outputs that were left on can be reached, the likeliest first."""
        queued = (entry.order.bench for entry in reversed(self._monitor.queue.entries))
        return [Path(bench) for bench in (self._chosen, *queued) if bench]

    def dismiss(self, notice: Notice) -> None:
        self._dismissed.add(notice)
        self._publish()

    def shut_down(self) -> None:
        self._poller.stop()
        self._worker.close(patience=10)  # a stop that was just asked for must still be sent

    def _safe_ended(self, outcome: JobOutcome) -> None:
        bench = self._target
        self._dismissed.clear()
        if outcome.status:
            cause = f"NOT ZEROED: {outcome.complaint}"
            self._not_zeroed[bench] = Notice(UNKNOWN, cause, bench=bench)
        else:
            self._not_zeroed.pop(bench, None)
        self._poller.refresh()
        self._publish()
        self.zeroed.emit(outcome)
        self._zero_the_next()
        self.changed.emit()

    def _survey(self) -> Callable[[], list[Notice]]:
        commands = {name: bench for name, (bench, _) in self._commands.items()}
        return partial(survey, self._runs, self._benches(), commands)

    def _take(self, notices: list[Notice]) -> None:
        self._surveyed = notices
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


class ZeroButton(QPushButton):
    """The one button that zeroes the outputs. It is in the same place on every page."""

    def __init__(self, monitor: OutputMonitor) -> None:
        super().__init__("Zero the outputs")
        self._monitor = monitor
        self.setProperty("role", "bad")
        self.setToolTip(tooltip("Stop a live run, hold the queue, and ramp every output to zero"))
        self.clicked.connect(lambda: monitor.zero(self._choose))

    def _choose(self) -> Path | None:
        return file_to_open(self, "Choose the bench to zero", None, BENCH_FILES)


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
        self.advice = label(role="title")
        tip = "Hide this. It does not change any output"
        self.dismiss = button("Dismiss", lambda: monitor.dismiss(self._notice), tip=tip)
        self._card = Card()
        parts = self.state, self.cause, self.stop, self.advice, self.dismiss
        self._card.hold(row(*parts, grow=self.cause, gap=12))
        self.setLayout(column(self._card))

    def show_notice(self, notice: Notice) -> None:
        self._notice = notice
        unknown, zeroing = notice.state == UNKNOWN, self._monitor.is_zeroing
        set_role(self._card, "bad" if unknown else "warning")
        self.state.setText(f"⚠ {notice.state}")
        self.cause.setText(reworded(f"{notice.cause} {notice.levels}".strip()))
        self.stop.setVisible(not unknown)
        self.advice.setVisible(unknown)
        self.advice.setText("Zeroing…" if zeroing else "Use “Zero the outputs”, above")
        self.dismiss.setVisible(unknown)
