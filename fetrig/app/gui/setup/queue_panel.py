"""The queue as it is on disk, whoever changes it."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from PyQt6.QtCore import QSignalBlocker, QTimer, pyqtSignal
from PyQt6.QtWidgets import (
    QGroupBox,
    QHeaderView,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
)

from fetrig.app.gui.setup.widgets import Note, Pane, row
from fetrig.app.gui.widgets import button
from fetrig.app.gui.worker import Worker
from fetrig.app.queue import entries as run_queue
from fetrig.app.queue.entries import Queue, QueueEntry
from fetrig.data.runfile.reader import LIVE

_POLL_MS = 300


class _Line(NamedTuple):
    entry: QueueEntry
    status: str
    run: Path | None


def _look() -> tuple[Queue, list[_Line]]:
    queue = run_queue.read_queue()
    return queue, [_Line(entry, entry.status(), entry.run) for entry in queue.entries]


class QueuePanel(QGroupBox):
    run_started = pyqtSignal(Path, arguments=["run"])
    changed = pyqtSignal(arguments=[])
    failed = pyqtSignal(str, str, arguments=["headline", "why"])
    """A run has ended without finishing, while this window was open."""

    def __init__(self) -> None:
        super().__init__("Queue")
        self.queue = Queue()
        self._lines: list[_Line] | None = None
        self._announced: set[int] = set()
        self._reader = Worker(self)
        self._reader.failed.connect(lambda why: self._state.say(why, "bad"))
        self._state = Note("Reading the queue…", "quiet")
        self._table = QTreeWidget()
        self._table.setHeaderLabels(["Run", "Status"])
        self._table.setRootIsDecorated(False)
        self._table.setMinimumHeight(64)
        self._table.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        self._table.currentItemChanged.connect(self._show_chosen)
        if header := self._table.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
            header.setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        self._details = Pane()
        self._hold = button("Hold", self._toggle_hold, tip="While it is held, no queued run starts")
        self._retry = button("Try again", functools.partial(self._on_chosen, run_queue.retry))
        self._remove = button("Remove", functools.partial(self._on_chosen, run_queue.remove))
        layout = QVBoxLayout(self)
        layout.addWidget(self._state)
        layout.addWidget(self._table, 3)
        layout.addWidget(self._details, 2)
        layout.addLayout(row(self._hold, self._retry, self._remove))
        self._show_chosen()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_POLL_MS)
        self.refresh()

    def refresh(self) -> None:
        if not self._reader.busy:
            self._reader.submit(_look, self._show)

    def shut_down(self) -> None:
        self._timer.stop()
        self._reader.close(patience=30)  # a hold that was just asked for must still be written

    def call_off(self, reason: str) -> None:
        self._do(functools.partial(run_queue.call_off, reason))

    def _do(self, change: Callable[[], None]) -> None:
        self._reader.submit(change, lambda _: self.refresh())

    def _toggle_hold(self) -> None:
        self._do(run_queue.release if self.queue.held else lambda: run_queue.hold("by request"))

    def _on_chosen(self, change: Callable[[int], None]) -> None:
        if line := self._chosen():
            self._do(functools.partial(change, line.entry.id))

    def _chosen(self) -> _Line | None:
        index = self._table.currentIndex().row()
        return self._lines[index] if self._lines and 0 <= index < len(self._lines) else None

    def _show(self, found: tuple[Queue, list[_Line]]) -> None:
        queue, lines = found
        self._show_state(queue)
        if (queue, lines) == (self.queue, self._lines):
            return
        before, chosen = self._lines, self._chosen()
        self.queue, self._lines = queue, lines
        if before is None:  # runs that had ended before the window opened are no news
            self._announced = {line.entry.id for line in lines if line.run}
            self._announced -= {line.entry.id for line in lines if line.status in LIVE}
        known = {line.entry.id: line.entry.state for line in before or ()}
        failures = [
            line
            for line in lines
            if line.entry.state == "unfinished" and known.get(line.entry.id) != "unfinished"
        ]
        self._fill(lines, failures[-1] if failures and before is not None else chosen)
        self.changed.emit()
        for line in failures if before is not None else ():
            verb = "did not finish" if line.run else "did not start"
            self.failed.emit(f"{line.entry.name} {verb}.", line.entry.reason or "")
        for line in lines:
            if line.run and line.entry.id not in self._announced:
                self._announced.add(line.entry.id)
                self.run_started.emit(line.run)

    def _show_state(self, queue: Queue) -> None:
        self._hold.setText("Carry on" if queue.held else "Hold")
        if queue.held:
            self._state.say(f"Held: {_shortened(queue.held)}", "bad")
        elif queue.entries:
            self._state.say("Runs go on when this window is closed.", "quiet")
        else:
            self._state.say("Empty. Runs that you start or queue are listed here.", "quiet")

    def _fill(self, lines: list[_Line], chosen: _Line | None) -> None:
        ids = [line.entry.id for line in lines]
        with QSignalBlocker(self._table):
            self._table.clear()
            for line in lines:
                status = "needs the operator" if line.status == "waiting" else line.status
                self._table.addTopLevelItem(QTreeWidgetItem([line.entry.name, status]))
            kept = chosen is not None and chosen.entry.id in ids
            index = ids.index(chosen.entry.id) if chosen and kept else len(ids) - 1
            self._table.setCurrentItem(self._table.topLevelItem(index))
        self._show_chosen()

    def _show_chosen(self) -> None:
        line = self._chosen()
        self._details.setVisible(line is not None)
        self._remove.setEnabled(line is not None and line.entry.state != "running")
        self._retry.setEnabled(line is not None and line.status == "not started")
        if line is not None:
            order = line.entry.order
            where = order.bench or f"simulated, {(order.simulation or {}).get('source')}"
            facts = [f"Recipe: {order.recipe.path}", f"Bench: {where}", f"Run: {order.out}"]
            if line.entry.reason and line.status not in (*LIVE, "finished"):
                facts = [line.entry.reason, *facts, f"Log: {line.entry.log}"]
            self._details.setPlainText("\n".join(facts))


def _shortened(text: str, most: int = 110) -> str:
    text = text.replace("\n", " ")
    return text if len(text) <= most else f"{text[:most]}…"
