"""What the window offers while nothing is open: the demo, a recipe, a folder and recent files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QPushButton, QWidget

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.recent_files import recent_data, recent_recipes
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Card, button, column, label, row, tooltip
from fetrig.app.launch_dashboard import unused_demo_name

_DEMO = "Watch a simulated transistor being cooled and measured. It needs no instruments."
_MEASURE = "Start from a recipe of the library or one of your own, on your bench or a simulator."
_ANALYSE = "Look at runs and lab files, with their parameters. You can also drop them here."
_WATCH = "Watch the demo"
_PATH, _IS_RECIPE = Qt.ItemDataRole.UserRole, Qt.ItemDataRole.UserRole + 1


class FirstScreen(QWidget):
    opened = signal(list)
    recipe_chosen = signal(object)
    """A file, or an `Example` of the library."""
    failed = signal(str)

    def __init__(
        self,
        open_folder: Callable[[], object],
        open_files: Callable[[], object],
        open_recipe: Callable[[], object],
    ) -> None:
        super().__init__()
        self._demo_run: Path | None = None
        self._command, self._timer = Command(self), QTimer(self)
        self._command.ended.connect(self._demo_ended)
        self._timer.timeout.connect(self._open_demo)
        self.demo = button(_WATCH, self._start_demo, "primary")
        self.library = button("Choose a recipe…", self._show_library)
        self.recipe = button("Open…", open_recipe, tip="A recipe, a script, or a run to repeat")
        self.folder = button("Open a folder…", open_folder)
        self.files = button("Files…", open_files)
        self.recent = QListWidget()
        self.recent.setProperty("role", "bare")
        self.recent.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.recent.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for chosen in (self.recent.itemClicked, self.recent.itemActivated):
            chosen.connect(self._open_recent)
        self._recent_card = Card()
        self._recent_card.hold(column(label("Recent", "title"), self.recent))
        self._lay_out()

    def showEvent(self, event: QShowEvent | None) -> None:
        self.recent.clear()
        for paths, is_recipe in ((recent_data()[:6], False), (recent_recipes()[:4], True)):
            for path in paths:
                item = QListWidgetItem(f"{path.name}{' (recipe)' * is_recipe}   –   {path.parent}")
                item.setToolTip(tooltip(str(path)))
                item.setData(_PATH, str(path))
                item.setData(_IS_RECIPE, is_recipe)
                self.recent.addItem(item)
        self.recent.setMaximumHeight(
            self.recent.count() * max(self.recent.sizeHintForRow(0), 0) + 4
        )
        self._recent_card.setVisible(bool(self.recent.count()))
        self.demo.setFocus()

    def _lay_out(self) -> None:
        offers = row(gap=10)
        for title, text, buttons in (
            ("Try it", _DEMO, [self.demo]),
            ("Measure", _MEASURE, [self.library, self.recipe]),
            ("Analyse", _ANALYSE, [self.folder, self.files]),
        ):
            offers.addWidget(_offer(title, text, buttons), 1)
        about = label("Measure transistors, and extract their parameters.", "muted")
        middle = QWidget()
        middle.setMaximumWidth(56 * self.fontMetrics().height())
        middle.setLayout(
            column(label("fetrig", "figure"), about, offers, self._recent_card, gap=10)
        )
        across = row(None, middle, None)
        across.setStretch(1, 100)
        whole = column(None, across, None, None)
        self.setLayout(whole)

    def _show_library(self) -> None:
        from fetrig.app.gui.setup.library_menu import LibraryMenu  # it loads the engine

        menu = LibraryMenu(self, recent_recipes)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.example_chosen.connect(self.recipe_chosen)
        menu.file_chosen.connect(self.recipe_chosen)
        menu.popup(self.library.mapToGlobal(self.library.rect().bottomLeft()))

    def _open_recent(self, item: QListWidgetItem) -> None:
        path = Path(item.data(_PATH))
        if not self.isVisible():  # the second click of a double one
            return
        if item.data(_IS_RECIPE):
            self.recipe_chosen.emit(path)
        else:
            self.opened.emit([path])

    def _start_demo(self) -> None:
        """In a process of its own, like any run."""
        self._demo_run = unused_demo_name().absolute()
        self.demo.setText("Starting…")
        self.demo.setEnabled(False)
        self._timer.start(100)
        if self._command.running:  # an earlier demo, which was closed and is left to finish
            self._command.ended.disconnect()
            self._command = Command(self)
            self._command.ended.connect(self._demo_ended)
        self._command.start("demo", "--watched", f"--out={self._demo_run}")

    def _open_demo(self) -> None:
        if (run := self._demo_run) and run.exists():
            self._stop_waiting()
            self.opened.emit([run])

    def _demo_ended(self, outcome: JobOutcome) -> None:
        """Once the run is open, its bar says how it ends."""
        self._open_demo()
        if self._demo_run:
            self._stop_waiting()
            self.failed.emit(f"The demo did not start: {outcome.complaint}")

    def _stop_waiting(self) -> None:
        self._demo_run = None
        self._timer.stop()
        self.demo.setText(_WATCH)
        self.demo.setEnabled(True)


def _offer(title: str, text: str, buttons: Sequence[QPushButton]) -> Card:
    card, words = Card(), label(text, "muted", wrap=True)
    words.setAlignment(Qt.AlignmentFlag.AlignTop)
    card.hold(
        layout := column(label(title, "figure"), words, row(*buttons, None), grow=words, gap=10)
    )
    layout.setContentsMargins(14, 12, 14, 14)
    for each in buttons:
        each.setAutoDefault(True)  # Enter presses the one that has the focus
    return card
