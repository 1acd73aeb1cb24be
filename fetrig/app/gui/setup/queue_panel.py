"""The queue as it is on disk, whoever changes it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSignalBlocker, QSize
from PyQt6.QtWidgets import (
    QGroupBox,
    QHeaderView,
    QMenu,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
)

from fetrig.app.gui.key_titles import reworded
from fetrig.app.gui.run_monitor import ON_ANOTHER_BENCH, RunMonitor
from fetrig.app.gui.setup.widgets import Note, Pane, row
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import button, tooltip
from fetrig.app.queue import entries as run_queue
from fetrig.app.queue.entries import QueueEntry
from fetrig.app.run_state import as_shown


class _Table(QTreeWidget):
    def sizeHint(self) -> QSize:
        return self.minimumSize()


class QueuePanel(QGroupBox):
    opened = signal(Path, bool)
    """A run is to be opened, and whether that is for the user and not only as it has begun."""
    edit = signal(QueueEntry)
    failed = signal(QueueEntry)
    """An entry could not start, while this window was open."""

    def __init__(self, runs: RunMonitor) -> None:
        super().__init__("Queue")
        self._runs = runs
        self._lines: list[tuple[int, str, str]] | None = None
        self._announced: set[int] = set()
        self._state = Note("Reading the queue…", "quiet")
        self._table = _Table()
        self._table.setHeaderLabels(["Run", "Status"])
        self._table.setRootIsDecorated(False)
        self._table.setMinimumHeight(64)
        self._table.currentItemChanged.connect(self._show_chosen)
        self._table.itemActivated.connect(lambda: self._on_chosen(self._open_or_edit))
        if header := self._table.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
            header.setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        self._why = Pane()
        self._hold = button("Hold", self._toggle_hold)
        tip = "Leave it paused, and start the next"
        self._skip = button("Skip it", partial(runs.change, run_queue.release), tip=tip)
        self._earlier = button(
            "↑", partial(self._on_chosen, partial(self._move, -1)), tip="Earlier"
        )
        self._later = button("↓", partial(self._on_chosen, partial(self._move, 1)), tip="Later")
        for arrow, name in ((self._earlier, "Earlier"), (self._later, "Later")):
            arrow.setAccessibleName(name)
            arrow.setFixedWidth(arrow.fontMetrics().horizontalAdvance("↑") + 28)
        self._more = QPushButton("This run")
        self._more.setMenu(menu := QMenu(self._more))
        self._actions = {
            title: menu.addAction(title, partial(self._on_chosen, action))
            for title, action in (
                ("Open", self._open_or_edit),
                ("Resume", lambda entry: runs.resume(runs.entries[entry.id], self)),
                (
                    ON_ANOTHER_BENCH,
                    lambda e: runs.resume_on_another_bench(runs.entries[e.id], self),
                ),
                ("Try again", self._retry),
                ("Edit", self.edit.emit),
                ("Edit and run again", self.edit.emit),
                ("Remove", lambda entry: runs.change(partial(run_queue.remove, entry.id))),
            )
        }
        layout = QVBoxLayout(self)
        layout.addWidget(self._state)
        layout.addWidget(self._table, 3)
        layout.addWidget(self._why, 2)
        layout.addLayout(row(self._more, self._earlier, self._later, None))
        layout.addLayout(row(self._hold, self._skip))
        self._skip.hide()
        self._show_chosen()
        runs.changed.connect(self._show)

    def _show(self) -> None:
        if not self._runs.has_looked:
            return
        entries, states = self._runs.queue.entries, self._runs.entries
        before, lines = self._lines, [(e.id, e.name, states[e.id].title) for e in entries]
        if before is None:  # runs that had ended before the window opened are no news
            self._announced = {e.id for e in entries if e.run and not states[e.id].is_going}
        failures = [
            entry
            for entry, line in zip(entries, lines, strict=True)
            if before is not None
            and line not in before
            and states[entry.id].status == "not started"
        ]
        if lines != before:
            self._fill(lines, failures[-1].id if failures else self._chosen_number())
        self._show_state()
        self._show_chosen()
        for entry in failures:
            self.failed.emit(entry)
        for entry in entries:
            if states[entry.id].facts and entry.id not in self._announced:
                self._announced.add(entry.id)
                self.opened.emit(states[entry.id].path, False)

    def _is_stopped(self) -> bool:
        queue = self._runs.queue
        return bool(queue.held or self._runs.paused or (queue.waiting and not queue.active))

    def _toggle_hold(self) -> None:
        if paused := self._runs.paused:
            self._runs.resume(paused, self, then=run_queue.release)
        elif self._is_stopped():
            self._runs.change(run_queue.release)
        else:
            self._runs.change(partial(run_queue.hold, "by request"))

    def _retry(self, entry: QueueEntry) -> None:
        self._runs.change(partial(run_queue.retry, entry.id, after_paused=True))

    def _move(self, by: int, entry: QueueEntry) -> None:
        place = self._runs.queue.waiting.index(entry) + 1 + by
        self._runs.change(partial(run_queue.move, entry.id, place))

    def _open_or_edit(self, entry: QueueEntry) -> None:
        if (state := self._runs.entries[entry.id]).facts:
            self.opened.emit(state.path, True)
        else:
            self.edit.emit(entry)

    def _on_chosen(self, action: Callable[[QueueEntry], object]) -> None:
        if entry := self._chosen():
            action(entry)

    def _chosen_number(self) -> int | None:
        index = self._table.currentIndex().row()
        return self._lines[index][0] if self._lines and 0 <= index < len(self._lines) else None

    def _chosen(self) -> QueueEntry | None:
        number = self._chosen_number()
        return next((entry for entry in self._runs.queue.entries if entry.id == number), None)

    def _show_state(self) -> None:
        queue, paused = self._runs.queue, self._runs.paused
        starts_next = queue.waiting and not (paused or queue.active)
        going_on = "Start the next run" if starts_next else "Carry on"
        self._hold.setText(going_on if self._is_stopped() else "Hold")
        tip = "Let queued runs start" if self._is_stopped() else "While it is held, no run starts"
        self._hold.setToolTip(tooltip(f"Resume {paused.path.name} first" if paused else tip))
        self._hold.setEnabled(not (paused and self._runs.going))
        self._skip.setVisible(bool(paused and queue.waiting))
        if self._runs.trouble:
            self._state.say(self._runs.trouble, "bad")
        elif queue.held:
            # Each run's bar has the whole reason.
            causes = (hold.partition(": ")[0] for hold in queue.holds.values())
            self._state.say(reworded(f"Held: {'; '.join(causes)}"), "warning")
        elif queue.entries:
            self._state.say("Runs go on when this window is closed.", "quiet")
        else:
            self._state.say("Runs that you start or queue are listed here.", "quiet")

    def _fill(self, lines: list[tuple[int, str, str]], chosen: int | None) -> None:
        self._lines, numbers = lines, [number for number, _, _ in lines]
        with QSignalBlocker(self._table):
            self._table.clear()
            for entry, (_, *texts) in zip(self._runs.queue.entries, lines, strict=True):
                self._table.addTopLevelItem(item := QTreeWidgetItem(texts))
                item.setToolTip(0, tooltip(_facts(entry)))
            index = numbers.index(chosen) if chosen in numbers else len(lines) - 1
            self._table.setCurrentItem(self._table.topLevelItem(index))

    def _show_chosen(self) -> None:
        entry, waiting = self._chosen(), self._runs.queue.waiting
        self._more.setEnabled(entry is not None)
        self._earlier.setEnabled(entry in waiting[1:])
        self._later.setEnabled(entry in waiting[:-1])
        if entry is None:
            self._why.hide()
            return
        state = self._runs.entries[entry.id]
        has_begun = bool(state.facts)
        offered = {
            "Open": has_begun,
            "Resume": state.can_resume,
            ON_ANOTHER_BENCH: state.can_resume and state.bench is not None,
            "Try again": state.status == "not started",
            "Edit": state.status in ("queued", "not started"),
            "Edit and run again": has_begun,
            "Remove": not state.is_going,
        }
        for title, action in self._actions.items():
            if action is not None:
                action.setVisible(offered[title])
                must_wait = title in ("Resume", ON_ANOTHER_BENCH) and self._runs.going
                action.setEnabled(offered[title] and not must_wait)
        why = reworded(as_shown(state.reason or ""), entry.order.recipe.path)
        self._why.setVisible(bool(why) and state.status != "paused")
        if why != self._why.toPlainText():
            self._why.setPlainText(why)


def _facts(entry: QueueEntry) -> str:
    order = entry.order
    where = order.bench or f"simulated, {(order.simulation or {}).get('source')}"
    return f"Run: {order.out}\nRecipe: {order.recipe.path}\nBench: {where}\nLog: {entry.log}"
