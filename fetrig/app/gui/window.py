"""The main window: its pages, what is always in view of a run, and dropped files."""

from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QMainWindow, QSplitter, QStackedWidget, QTabBar, QWidget

from fetrig.app.gui import theme
from fetrig.app.gui.analyse.page import DataPage
from fetrig.app.gui.analyse.playback_bar import PlayBar
from fetrig.app.gui.first_screen import FirstScreen
from fetrig.app.gui.importing.bar import ImportBar
from fetrig.app.gui.importing.importer import Importer
from fetrig.app.gui.jobs import JobOutcome
from fetrig.app.gui.menus import Menus
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.output_bar import OutputBar, OutputMonitor, ZeroButton
from fetrig.app.gui.output_state import UNKNOWN
from fetrig.app.gui.recent_files import note_opened
from fetrig.app.gui.run_bar import Log, RunBars
from fetrig.app.gui.run_monitor import RunMonitor
from fetrig.app.gui.widgets import (
    RECIPE_FILES,
    Card,
    Line,
    button,
    column,
    file_to_open,
    label,
    row,
    shortened,
)
from fetrig.app.gui.worker import Collector
from fetrig.app.gui.workspace import Workspace
from fetrig.data.dataset import Dataset, Event
from fetrig.data.hints import NO_HINTS
from fetrig.data.readers import FilesRead, Hints
from fetrig.data.runfile.reader import LIVE
from fetrig.data.runfile.schema import wall_time

if TYPE_CHECKING:
    from fetrig.app.gui.setup import SetupPage
    from fetrig.app.templates.library import Example

_SET_UP, _DATA = 0, 1
_LONGEST_FAILURE = 400


class Dashboard(QMainWindow):
    def __init__(self, reading: FilesRead | None = None, hints: Hints = NO_HINTS) -> None:
        super().__init__()
        theme.apply(theme.current())
        self._collector = Collector(self)
        self.workspace = Workspace(hints, self)
        self.page = DataPage(self.workspace)
        self.setup: SetupPage | None = None
        self.runs = RunMonitor(self)
        self.outputs = OutputMonitor(self, self.runs)
        self.output_bar, self.zero = OutputBar(self.outputs), ZeroButton(self.outputs)
        self.play_bar, self.log = PlayBar(self.workspace), Log()
        self.run_bars = RunBars(self.runs)
        self.pages = QTabBar()
        self.failure = label(wrap=True)
        self.give_options = button("Reading options…", self._cure)
        self._failure_card, self._log_card = Card("bad"), Card()
        self._stack = QStackedWidget()
        self._activity = Line("muted")
        self._failure = ""
        self._messages: list[Event] = []
        self._has_closed = self._waits_to_close = False
        self.menus = Menus(self, self.workspace, self.page)
        self.importer = Importer(self, self.workspace)
        self.import_bar = ImportBar(self.importer)
        entries = self.menus.entries
        self.first_screen = FirstScreen(
            entries["Open a folder"].trigger, entries["Open"].trigger, self._choose_recipe
        )
        self._has_looked_for_a_run = False
        self._resumable: set[Path] = set()
        self._lay_out()
        self.setAcceptDrops(True)
        self.workspace.changed.connect(self._show_runs)
        self.workspace.closed.connect(self._note_closing)
        self.workspace.reported.connect(self._report)
        self.outputs.changed.connect(self._show_title)
        self.outputs.failed.connect(lambda why: self._report(why, True))
        self.outputs.zeroed.connect(self._zeroed)
        self.runs.failed.connect(lambda why: self._report(why, True))
        self.run_bars.edit_again.connect(self.edit_again)
        self.menus.edit_again.connect(self.edit_again)
        self.page.selection_changed.connect(self._show_runs)
        self.pages.currentChanged.connect(self._show_page)
        self.menus.opened.connect(self.open)
        self.menus.imported.connect(self.importer.offer)
        self.importer.explained.connect(self._forget_failure)
        self.importer.imported.connect(lambda: self.pages.setCurrentIndex(_DATA))
        self.first_screen.opened.connect(self.open)
        self.first_screen.recipe_chosen.connect(self.start_from)
        self.first_screen.failed.connect(lambda why: self._report(why, True))
        self.runs.changed.connect(self._open_the_live_run)
        self.menus.replayed.connect(self.replay)
        self.menus.themed.connect(self.set_theme)
        self._ticker = QTimer(self)
        self._ticker.timeout.connect(self.show_activity)
        self._ticker.timeout.connect(self._close_if_ramped_down)
        self._ticker.start(250)
        if reading:
            self.workspace.add(reading)
        self.pages.setCurrentIndex(_DATA)
        self._show_page()

    @property
    def settled(self) -> bool:
        """Whether all that is open has been read, extracted and drawn."""
        monitors = self.outputs.settled and self.runs.settled and self.importer.settled
        return not self.workspace.activity and self.page.finished and monitors

    def open(self, paths: Sequence[Path]) -> None:
        self.pages.setCurrentIndex(_DATA)
        note_opened(paths)
        self.workspace.open(paths)
        self.show_activity()

    def replay(self, speed: float | None = None) -> None:
        self.pages.setCurrentIndex(_DATA)
        self.play_bar.start(speed)

    def edit_again(self, run: Path) -> None:
        """Put a run's recipe and bench into the Set up page."""
        self.pages.setCurrentIndex(_SET_UP)
        if self.setup is not None:
            self.setup.edit_again(run)

    def start_from(self, recipe: "Path | Example") -> None:
        """Put a recipe into the Set up page."""
        self.pages.setCurrentIndex(_SET_UP)
        assert self.setup is not None
        if isinstance(recipe, Path):
            self.setup.open_recipe(recipe)
        else:
            self.setup.start_from(recipe)

    def set_theme(self, colours: theme.Theme) -> None:
        theme.apply(colours)
        self.page.restyle()
        self.log.show_events((), anew=True)
        self._show_runs()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped(event):
            event.setDropAction(Qt.DropAction.CopyAction)  # a move would delete the original
            event.accept()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (paths := _dropped(event)):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()
            self.open(paths)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        """A run has a process of its own, and goes on. A probe is seen to ramp down first."""
        if self.setup is not None:
            self.setup.stop_probing()
        self._waits_to_close = self._is_ramping_down()
        if self._waits_to_close or (self.setup is not None and not self.setup.can_close()):
            if event:
                event.ignore()
            return
        self._ticker.stop()
        self.outputs.shut_down()
        self.runs.shut_down()
        self.play_bar.halt()
        self.importer.shut_down()
        self.workspace.shut_down()
        self.page.shut_down()
        if self.setup is not None:
            self.setup.shut_down()
        self._collector.close()

    def _is_ramping_down(self) -> bool:
        return self.outputs.is_zeroing or (self.setup is not None and self.setup.is_probing)

    def _close_if_ramped_down(self) -> None:
        """After a ramp that failed the window stays, so that this is seen."""
        if self._waits_to_close and not self._is_ramping_down() and self.outputs.settled:
            self._waits_to_close = False
            if all(notice.state != UNKNOWN for notice in self.outputs.notices):
                self.close()

    def _lay_out(self) -> None:
        self.pages.setProperty("role", "pages")
        self.pages.setDrawBase(False)
        self.pages.setUsesScrollButtons(False)
        for title in ("Set up", "Watch and analyse"):
            self.pages.addTab(title)
        top = QWidget()
        self._activity.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        heading = row(
            self.pages, self.menus, self._activity, self.zero, grow=self._activity, gap=24
        )
        heading.setContentsMargins(8, 2, 12, 0)
        heading.setAlignment(self.menus, Qt.AlignmentFlag.AlignVCenter)
        top.setLayout(heading)
        self.setMenuWidget(top)
        dismiss = button("Dismiss", self._failure_card.hide)
        self._failure_card.hold(row(self.failure, self.give_options, dismiss, grow=self.failure))
        self._failure_card.hide()
        self._log_card.hold(column(self.log))
        self.log.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        self._stack.addWidget(self.page)
        self._stack.addWidget(self.first_screen)
        body = QSplitter(Qt.Orientation.Vertical)
        body.addWidget(self._stack)
        body.addWidget(self._log_card)
        body.setChildrenCollapsible(False)
        body.setHandleWidth(6)
        body.setStretchFactor(0, 8)
        body.setStretchFactor(1, 1)
        body.setSizes([600, 80])
        whole = column(
            self.output_bar,
            self.run_bars,
            self.play_bar,
            self._failure_card,
            self.import_bar,
            body,
            grow=body,
        )
        whole.setContentsMargins(8, 6, 8, 8)
        centre = QWidget()
        centre.setLayout(whole)
        self.setCentralWidget(centre)

    def _show_page(self) -> None:
        if self.pages.currentIndex() == _SET_UP and self.setup is None:
            from fetrig.app.gui.setup import SetupPage  # it loads the engine and the drivers

            self.setup = SetupPage(self.outputs, self.runs)
            self.setup.run_started.connect(lambda run: self.workspace.open([run]))
            self.setup.run_started.connect(lambda run: note_opened([run]))
            self.setup.watch.connect(lambda: self.pages.setCurrentIndex(_DATA))
            self._stack.addWidget(self.setup)
        self._show_runs()

    def _choose_recipe(self) -> None:
        if path := file_to_open(self, "Open a recipe, a script or a run", None, RECIPE_FILES):
            self.start_from(path)

    def _open_the_live_run(self) -> None:
        """Open a run that is resumed, and in a new, empty window the one that is measuring."""
        resumed = self._resumable & {path for path, s in self.runs.states.items() if s.is_going}
        self._resumable = {path for path, state in self.runs.states.items() if state.can_resume}
        if resumed and (new := resumed - {Path(d.source).resolve() for d in self.workspace.stored}):
            self.workspace.open(sorted(new))
        if self.runs.has_looked and not self._has_looked_for_a_run:
            self._has_looked_for_a_run = True
            if (run := self.runs.going) and run.facts and not self.first_screen.isHidden():
                self.workspace.open([run.path])

    def _show_runs(self) -> None:
        """A bar for each live run, even during a replay, and for the ended run in hand."""
        stored, on_data = self.workspace.stored, self.pages.currentIndex() == _DATA
        data_page = self.page if stored or self.workspace.reading else self.first_screen
        self._stack.setCurrentWidget(data_page if on_data else self.setup or data_page)
        live = [dataset for dataset in stored if dataset.status in LIVE]
        in_hand = self._run_in_hand()
        sources = {sweep.source for sweep in self.page.selected()}
        ended = [d for d in stored if d.format == "run" and d.status not in LIVE]
        ended = ([d for d in ended if d.source in sources] or ([] if live else ended))[-1:]
        ended = [
            d for d in ended if not self.workspace.tape and (on_data or d.status != "finished")
        ]
        self.run_bars.show_runs([*live, *ended])
        events = [*_doubts(stored), *(in_hand.log if in_hand else ())]
        self.log.show_events(_merged(events, self._messages))
        self._log_card.setVisible(bool(live or (on_data and (events or self._messages))))
        self.outputs.set_runs(stored)
        self._show_title()

    def _show_title(self) -> None:
        """The task bar shows it while the window is hidden."""
        warning = "".join(f"{notice.state} – " for notice in self.outputs.notices[:1])
        self.setWindowTitle(_title(self.workspace.stored, warning))

    def _run_in_hand(self) -> Dataset | None:
        runs = [dataset for dataset in self.workspace.datasets if dataset.format == "run"]
        sources = {sweep.source for sweep in self.page.selected()}
        ranked = sorted(runs, key=lambda run: (run.status in LIVE, run.source in sources))
        return ranked[-1] if ranked else None

    def _report(self, text: str, failed: bool) -> None:
        self._messages.append(Event(wall_time(), None, "warning" if failed else "info", text))
        if failed:
            self._failure = text
            self.failure.setText(shortened(without_flags(text), _LONGEST_FAILURE))
            self.give_options.setVisible(bool(self.workspace.unread))
            self._failure_card.show()
        self._show_runs()

    def _forget_failure(self, messages: Sequence[str]) -> None:
        """An unclear table is no failure: it gets a preview."""
        if self._failure in messages:
            self._failure_card.hide()
        self._messages = [m for m in self._messages if not m.text.endswith(tuple(messages))]
        self._show_runs()

    def _zeroed(self, outcome: JobOutcome) -> None:
        if not outcome.status:  # a failure has a bar of its own
            self._report(outcome.messages.strip(), False)

    def _cure(self) -> None:
        self._failure_card.hide()
        if self.workspace.unread:
            self.menus.options.for_reading(self.workspace.unread).open()

    def show_activity(self) -> None:
        # A live run is extracted all night, and a word that came and went would only distract.
        is_live = any(dataset.status in LIVE for dataset in self.workspace.datasets)
        activity = self.workspace.activity
        if is_live and activity == self.workspace.extractor.activity:
            activity = ""
        activity = "Closing once the outputs are down" if self._waits_to_close else activity
        self._activity.setText(activity and f"{activity}…")
        if self._has_closed and self.settled:
            self._has_closed = False
            self._collector.hand_back()

    def _note_closing(self) -> None:
        self._has_closed = True


def _dropped(event: QDropEvent) -> list[Path]:
    content = event.mimeData()
    return [
        Path(url.toLocalFile()) for url in (content.urls() if content else ()) if url.isLocalFile()
    ]


def _doubts(datasets: Sequence[Dataset]) -> list[Event]:
    """What the readers had to assume, each thing once."""
    files: dict[str, list[str]] = {}
    for dataset in datasets:
        for warning in dataset.warnings:
            files.setdefault(warning, []).append(dataset.source)
    return [
        Event("", None, "warning", f"{_some(sources)}: {warning}")
        for warning, sources in files.items()
    ]


def _merged(events: Sequence[Event], messages: Sequence[Event]) -> list[Event]:
    """In order of time, so that what is new is added at the log's end."""
    return sorted([*events, *messages], key=lambda event: event.time)


def _some(sources: Sequence[str]) -> str:
    return PurePath(sources[0]).name + (f" and {len(sources) - 1} more" if sources[1:] else "")


def _title(datasets: Sequence[Dataset], warning: str) -> str:
    if not datasets:
        return f"{warning}fetrig"
    waiting = "Waiting for you: " if any(d.status == "waiting" for d in datasets) else ""
    return f"{waiting}{warning}{_some([dataset.source for dataset in datasets])} – fetrig"
