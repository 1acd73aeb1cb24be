"""The window's one view of the queue and of the runs that it shows."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject
from PyQt6.QtWidgets import QWidget

from fetrig.app.gui.poller import Poller
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import BENCH_FILES, confirm, file_to_open, offer
from fetrig.app.gui.worker import Worker
from fetrig.app.queue import entries as run_queue
from fetrig.app.queue.entries import Queue
from fetrig.app.run_state import RunState, read_state
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.requests import Request, send_request

ON_ANOTHER_BENCH = "Resume with a bench file…"
_Change = Callable[[], object]
_Found = tuple[Queue, dict[int, RunState], dict[Path, RunState], RunState | None, str]


class RunMonitor(QObject):
    """Keeps the queue and the runs' states up to date, and passes on what is asked of them."""

    changed = signal()
    failed = signal(str)
    """Something that was asked for was refused."""

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self.queue = Queue()
        self.entries: dict[int, RunState] = {}
        """The state of each of the queue's entries, by its number."""
        self.states: dict[Path, RunState] = {}
        """Of every run that is watched or is in the queue."""
        self.paused: RunState | None = None
        """The paused run that goes before those that wait."""
        self.trouble = ""
        """Why the queue cannot be read."""
        self.has_looked = False
        self.ending: set[Path] = set()
        """The live runs that have been asked to pause or stop."""
        self._watched: list[Path] = []
        # Requests have a thread to themselves, so that Stop never waits for the queue's lock.
        self._worker, self._requests = Worker(self), Worker(self)
        for worker in (self._worker, self._requests):
            worker.failed.connect(self.failed)
        self._poller = Poller(self._worker, lambda: partial(_read, self._watched), self._take)

    @property
    def settled(self) -> bool:
        """Whether the states were read after the last change that was asked for."""
        return self._poller.settled

    @property
    def going(self) -> RunState | None:
        """A run that keeps another from being started or resumed."""
        active = self.queue.active
        live = (state for state in self.states.values() if state.is_going)
        return next(live, self.entries[active.id] if active else None)

    def watch(self, runs: Sequence[Path]) -> None:
        """Follow these as well as the queue's. The paths are resolved."""
        if list(runs) != self._watched:
            self._watched = list(runs)
            self.refresh()

    def request(self, run: Path, what: Request) -> None:
        self._requests.submit(partial(send_request, run, what))
        if what != "continue":
            self.ending.add(run)
            self.changed.emit()

    def resume(self, state: RunState, asker: QWidget, then: _Change | None = None) -> None:
        """If its bench file has been edited since, ask which holds. `then` follows the start."""
        resume = partial(self._resume, state, asker, then)
        if bench := state.edited_bench():
            question = (
                f"{bench.name} has changed since {state.path.name} was last running. "
                "Which describes the bench as it is cabled now?"
            )
            answers = {"The changed file": partial(resume, bench), "The run's own copy": resume}
            offer(asker, question, answers)
        else:
            resume()

    def resume_on_another_bench(self, state: RunState, asker: QWidget) -> None:
        if bench := file_to_open(asker, "Choose the bench to resume on", state.bench, BENCH_FILES):
            self._resume(state, asker, None, bench)

    def _resume(
        self, state: RunState, asker: QWidget, then: _Change | None, bench: Path | None = None
    ) -> None:
        """Through the queue, so that it counts as running from the first moment."""

        def resume() -> None:
            run_queue.resume(state.path, bench)
            if then:
                then()

        if (plan := str(state.table("plan").get("path", ""))).lower().endswith(".py"):
            question = (
                f"This run holds the Python script {plan}, which resuming executes from its top. "
                "Resume only a run that you trust."
            )
            confirm(asker, question, "Resume", partial(self.change, resume))
        else:
            self.change(resume)

    def change(self, change: _Change) -> None:
        """Make a change to the queue."""
        self._worker.submit(change, lambda _: self.refresh())

    def refresh(self) -> None:
        self._poller.refresh()

    def shut_down(self) -> None:
        self._poller.stop()
        self._requests.close(patience=10)  # a stop or a hold that was just asked for must be sent
        self._worker.close(patience=30)

    def _take(self, found: _Found) -> None:
        self.queue, self.entries, self.states, self.paused, self.trouble = found
        self.has_looked = True
        self.ending &= {path for path, state in self.states.items() if state.is_live}
        self.changed.emit()


def _read(watched: Sequence[Path]) -> _Found:
    try:
        queue, trouble = run_queue.read_queue(), ""
    except FetrigError as error:
        queue, trouble = Queue(), str(error)
    entries = {entry.id: entry.run_state() for entry in queue.entries}
    states = {s.path: s for s in entries.values() if s.facts or s.is_going}
    states |= {path: read_state(path) for path in watched if path not in states}
    paused = queue.paused
    return queue, entries, states, entries[paused.id] if paused else None, trouble
