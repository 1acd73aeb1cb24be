"""The page, which puts its panels side by side and tells each of the others."""

import contextlib
from pathlib import Path

from PyQt6.QtCore import QSettings
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QScrollArea, QSplitter, QTabWidget, QVBoxLayout, QWidget

from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.run_monitor import RunMonitor
from fetrig.app.gui.setup.bench_panel import BenchPanel
from fetrig.app.gui.setup.probe_panel import ProbePanel
from fetrig.app.gui.setup.queue_panel import QueuePanel
from fetrig.app.gui.setup.recipe_panel import RecipePanel
from fetrig.app.gui.setup.run_panel import RunPanel
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import column
from fetrig.app.queue.entries import QueueEntry
from fetrig.app.run_state import read_state
from fetrig.app.templates.library import Example
from fetrig.bench.state_folder import state_folder
from fetrig.data.errors import FetrigError
from fetrig.settings.document import Document

_USUAL_PRESET = "inversion"
_NARROW = 1150  # pixels, under which the two outer columns share one place


class SetupPage(QWidget):
    run_started = signal(Path)
    """A run is to be opened. Also for one of the queue that is live when the page is made."""
    watch = signal()
    """The user is waiting to see that run."""

    def __init__(self, outputs: OutputMonitor, runs: RunMonitor) -> None:
        super().__init__()
        self._outputs, self._runs = outputs, runs
        self._bench, self._recipe = BenchPanel(outputs), RecipePanel()
        self._probes = ProbePanel(outputs, self._recipe)
        self._run = RunPanel(self._bench, self._recipe, self._probes, runs)
        self._queue = QueuePanel(runs)
        self._where = _column((self._bench, 1), (self._probes, 0))
        self._when = _column((self._run, 1), (self._queue, 1))
        self._tabs = QTabWidget()
        self._tabs.setDocumentMode(True)
        columns = self._columns = QSplitter()
        columns.setChildrenCollapsible(False)
        for part in (self._recipe, self._tabs):
            columns.addWidget(part)
        self._arrange(narrow=False)
        scroll = QScrollArea()  # so that a small screen hides nothing
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setWidget(columns)
        self.setLayout(column(scroll))

        self._bench.changed.connect(self._bench_changed)
        outputs.zeroing.connect(self._bench.stop_checking)
        outputs.zeroing.connect(self._run.call_off)
        runs.changed.connect(self._runs_changed)
        self._recipe.example_chosen.connect(self._suit_the_simulator)
        self._recipe.run_chosen.connect(self.edit_again)
        self._run.submitted.connect(self._remember)
        self._queue.failed.connect(self._run.tell_failure)
        self._queue.edit.connect(self._edit_entry)
        self._queue.opened.connect(self._open_run)
        self._recall()
        self._bench_changed()
        runs.refresh()

    @property
    def is_probing(self) -> bool:
        return self._probes.is_probing

    def stop_probing(self) -> None:
        self._probes.stop()

    def open_recipe(self, path: Path) -> None:
        """A recipe or a script, or the one that a run holds. Asks about unsaved edits."""
        self._recipe.open_asking(path)

    def start_from(self, example: Example) -> None:
        """A recipe of the library. Asks about unsaved edits."""
        self._recipe.start_from(example)

    def edit_again(self, run: Path) -> None:
        """Fill the forms in from a run: its recipe as it was then, and its bench or simulator."""
        state = read_state(run)
        if not (plan := state.table("plan")):
            why = state.reason if state.status == "unreadable" else f"{run.name} holds no recipe."
            self._recipe.complain(f"Not opened. {why}")
        elif self._recipe.may_discard():
            document = Document(str(plan.get("path")), str(plan.get("text")))
            self._recipe.take(document, state.table("given"))
            bench = state.table("bench")
            stored = Document(str(bench.get("path", "")), str(bench.get("text", "")))
            self._bench.use_that_of(stored, state.table("simulation"))
            self._run.name_after(run)

    def can_close(self) -> bool:
        """Asks about unsaved edits. If True, the dry run is ended; runs go on."""
        if not (self._bench.close_dialog() and self._recipe.may_discard()):
            return False
        self._bench.stop_checking()
        self._run.stop_dry_run()
        self._remember()
        return True

    def shut_down(self) -> None:
        self._recipe.shut_down()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        if (narrow := self.width() < _NARROW) != bool(self._tabs.count()):
            self._arrange(narrow=narrow)

    def _arrange(self, *, narrow: bool) -> None:
        if narrow:
            self._tabs.addTab(self._where, self._bench.name)
            self._tabs.setCurrentIndex(self._tabs.addTab(self._when, "Run and queue"))
        else:
            self._tabs.clear()
            self._columns.insertWidget(0, self._where)
            self._columns.addWidget(self._when)
            self._where.show()
            self._when.show()
        self._tabs.setVisible(narrow)
        self._columns.setSizes([6700, 3300] if narrow else [2900, 6900, 0, 3700])  # as shares

    def _open_run(self, run: Path, is_wanted: bool) -> None:
        """A queued run that begins does not take the user away from the forms."""
        self.run_started.emit(run)
        if is_wanted or run == self._run.started:
            self.watch.emit()

    def _edit_entry(self, entry: QueueEntry) -> None:
        if entry.run:
            self.edit_again(entry.run)
        elif self._recipe.may_discard():
            self._recipe.take(entry.order.recipe)
            self._run.edit(entry)

    def _suit_the_simulator(self, example: Example) -> None:
        self._bench.simulator.choose(example.preset or _USUAL_PRESET, example.changes)

    def _bench_changed(self) -> None:
        self._tabs.setTabText(0, self._bench.name)
        self._outputs.set_bench(self._bench.bench)
        self._probes.set_bench(self._bench.bench)

    def _runs_changed(self) -> None:
        active = self._runs.queue.active
        bench = active.order.bench if active else None
        self._probes.set_measuring(Path(bench) if bench else None)

    def _remember(self) -> None:
        with contextlib.suppress(FetrigError):  # the queue's panel says what is wrong there
            settings = _settings()
            self._bench.store(settings)
            settings.setValue("recipe", str(self._recipe.path or ""))
            settings.setValue("recent", list(map(str, self._recipe.recent)))
            settings.sync()

    def _recall(self) -> None:
        with contextlib.suppress(FetrigError):
            settings = _settings()
            self._bench.restore(settings)
            self._recipe.recent = [Path(str(name)) for name in settings.value("recent", [], list)]
            if (recipe := Path(str(settings.value("recipe", "")))).is_file():
                self._recipe.open(recipe)


def _settings() -> QSettings:
    return QSettings(str(state_folder() / "setup.ini"), QSettings.Format.IniFormat)


def _column(*panels: tuple[QWidget, int]) -> QWidget:
    widget = QWidget()
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    for panel, stretch in panels:
        layout.addWidget(panel, stretch)
    return widget
