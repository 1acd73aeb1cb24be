"""The page, which puts its panels side by side and tells each of the others."""

import contextlib
from pathlib import Path

from PyQt6.QtCore import QSettings, pyqtSignal
from PyQt6.QtWidgets import QHBoxLayout, QSplitter, QVBoxLayout, QWidget

from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.setup.bench_panel import BenchPanel
from fetrig.app.gui.setup.probe_panel import ProbePanel
from fetrig.app.gui.setup.queue_panel import QueuePanel
from fetrig.app.gui.setup.recipe_panel import RecipePanel
from fetrig.app.gui.setup.run_panel import RunPanel
from fetrig.bench.state_folder import state_folder
from fetrig.data.errors import FetrigError


class SetupPage(QWidget):
    run_started = pyqtSignal(Path, arguments=["run"])
    """A run's file exists. Also for a run that is live when the page is made."""

    def __init__(self, outputs: OutputMonitor) -> None:
        super().__init__()
        self._outputs = outputs
        self._bench, self._recipe = BenchPanel(outputs), RecipePanel()
        self._probes = ProbePanel(outputs, self._recipe)
        self._run = RunPanel(self._bench, self._recipe, self._probes)
        self._queue = QueuePanel()
        columns = QSplitter()
        columns.setChildrenCollapsible(False)
        columns.addWidget(_column((self._bench, 1), (self._probes, 0)))
        columns.addWidget(self._recipe)
        columns.addWidget(_column((self._run, 1), (self._queue, 1)))
        columns.setSizes([2900, 6700, 3900])  # as shares of the width
        QHBoxLayout(self).addWidget(columns)

        self._bench.changed.connect(self._benches_changed)
        outputs.zeroing.connect(self._before_zeroing)
        self._probes.zeroing.connect(self._before_zeroing)
        self._run.submitted.connect(self._queue.refresh)
        self._run.submitted.connect(self._remember)
        self._queue.changed.connect(self._queue_changed)
        self._queue.failed.connect(self._run.complain)
        self._queue.run_started.connect(self.run_started)
        self._recall()

    @property
    def is_probing(self) -> bool:
        return self._probes.is_probing

    def stop_probing(self) -> None:
        self._probes.stop()

    def can_close(self) -> bool:
        """Asks about unsaved edits. If True, the dry run is ended; runs go on."""
        if (editor := self._bench.editor) is not None and editor.isVisible():
            editor.reject()
            if editor.isVisible():
                return False
        if not self._recipe.may_discard():
            return False
        self._bench.stop_checking()
        self._run.stop_dry_run()
        self._remember()
        return True

    def shut_down(self) -> None:
        self._queue.shut_down()
        self._recipe.shut_down()

    def _before_zeroing(self) -> None:
        self._bench.stop_checking()
        self._run.call_off()
        self._queue.call_off("the outputs were zeroed")

    def _benches_changed(self) -> None:
        queued = (entry.order.bench for entry in reversed(self._queue.queue.entries))
        self._outputs.set_benches(self._bench.bench, *(Path(bench) for bench in queued if bench))
        self._probes.set_bench(self._bench.bench)

    def _queue_changed(self) -> None:
        active = self._queue.queue.active
        bench = active.order.bench if active else None
        self._probes.set_measuring(Path(bench) if bench else None)
        self._benches_changed()
        self._run.set_queue(self._queue.queue)

    def _remember(self) -> None:
        with contextlib.suppress(FetrigError):  # the queue's panel says what is wrong there
            settings = _settings()
            self._bench.store(settings)
            settings.setValue("recipe", str(self._recipe.path or ""))
            settings.sync()

    def _recall(self) -> None:
        with contextlib.suppress(FetrigError):
            settings = _settings()
            self._bench.restore(settings)
            if (recipe := Path(str(settings.value("recipe", "")))).is_file():
                self._recipe.open(recipe)


def _settings() -> QSettings:
    return QSettings(str(state_folder() / "setup.ini"), QSettings.Format.IniFormat)


def _column(*panels: tuple[QWidget, int]) -> QWidget:
    column = QWidget()
    layout = QVBoxLayout(column)
    layout.setContentsMargins(0, 0, 0, 0)
    for panel, stretch in panels:
        layout.addWidget(panel, stretch)
    return column
