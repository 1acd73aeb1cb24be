"""The recipe: its file, the list of its tables, and the form of the chosen one."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QEvent, QSignalBlocker, Qt, QTimer
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import (
    QGroupBox,
    QHBoxLayout,
    QListWidget,
    QListWidgetItem,
    QMenu,
    QPushButton,
    QScrollArea,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from fetrig.app.gui import theme
from fetrig.app.gui.key_titles import describe, reworded
from fetrig.app.gui.setup import widgets
from fetrig.app.gui.setup.draft import Draft
from fetrig.app.gui.setup.form import TableForm
from fetrig.app.gui.setup.history import History, add_shortcuts
from fetrig.app.gui.setup.library_menu import LibraryMenu
from fetrig.app.gui.setup.sections import Mistake, Section, additions, mistakes_of, sections_of
from fetrig.app.gui.setup.widgets import Answer, Note, Pane, ask, replace_form, row
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import RECIPE_FILES, Line, button, file_to_open
from fetrig.app.gui.worker import Worker
from fetrig.app.templates import template
from fetrig.app.templates.library import Example
from fetrig.data.errors import InputError
from fetrig.data.runfile import is_run
from fetrig.settings.document import Document
from fetrig.settings.fields import Key
from fetrig.settings.specimen import inherit

_TYPING_PAUSE_MS = 150
_RESTYLED = (QEvent.Type.PaletteChange, QEvent.Type.StyleChange)
_UNTITLED = "run.toml"
_MOST_RECENT = 8


class RecipePanel(QGroupBox):
    changed = signal()
    file_changed = signal()
    replaced = signal()
    """Another recipe has been put into the forms."""
    example_chosen = signal(Example)
    run_chosen = signal(Path)

    def __init__(self) -> None:
        super().__init__("Recipe")
        self.path: Path | None = None
        self.recent: list[Path] = []
        self._unsaved_as = Path(_UNTITLED)
        self._draft = Draft(template("recipe.toml"))
        self._history = History(self._draft.copy())
        self._expanded: set[Key] = set()
        self._saved = self._draft.text()
        self._is_script = False
        self._sections: list[Section] = []
        self._mistakes: list[Mistake] = []
        self._switched_off: dict[Key, Any] = {}
        self._checker = Worker(self)
        self._checker.failed.connect(lambda why: self._show_mistakes([((), why)]))
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._check)

        self._name = Line("title")
        self._trouble = Note(tone="bad")
        self._save = button("Save", self.save, tip="Ctrl+S")
        self._save_as = button("Save as…", functools.partial(self.save, rename=True))
        self._undo = button("Undo", lambda: self._go(-1), tip="Ctrl+Z. Ctrl+Y redoes")
        self._verdict = Note()
        self._show = button("Show", self.show_first_mistake)
        self._script = Pane(fixed_font=True)
        self._script.setReadOnly(False)
        self._script.textChanged.connect(self._changed)
        self._pages = QStackedWidget()
        self._pages.addWidget(self._build_forms())
        self._pages.addWidget(self._script)
        start = QPushButton("Start from")
        start.setMenu(menu := LibraryMenu(start, lambda: self.recent))
        menu.example_chosen.connect(self.start_from)
        menu.file_chosen.connect(self.open_asking)
        opener = button("Open…", self._choose, tip="A recipe, a script, or a run to do again")
        top = row(self._name, start, opener, self._save, self._save_as)
        bottom = row(self._verdict, self._show, self._undo)
        layout = QVBoxLayout(self)
        layout.addLayout(top)
        layout.addWidget(self._trouble)
        layout.addWidget(self._pages, 1)
        layout.addLayout(bottom)
        for line in (top, bottom):
            line.setStretch(0, 1)
        add_shortcuts(self, self._go, self.save)
        self._load(Document(_UNTITLED, template("recipe.toml").text), None)

    def _build_forms(self) -> QWidget:
        self._list = QListWidget()
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._list.currentRowChanged.connect(self._show_form)
        self._scroll = QScrollArea()
        self._scroll.setWidgetResizable(True)
        add = QPushButton("Add")
        menu = QMenu(add)
        for title, name, table in additions():
            menu.addAction(title, functools.partial(self._add, name, table))
        add.setMenu(menu)
        self._remove = button("Remove", functools.partial(self._move, None))
        self._up = button("Up", functools.partial(self._move, -1))
        self._down = button("Down", functools.partial(self._move, 1))
        side = QWidget()
        column = QVBoxLayout(side)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self._list)
        column.addLayout(row(add, self._remove))
        column.addLayout(row(self._up, self._down))
        side.setFixedWidth(side.minimumSizeHint().width())
        forms = QWidget()
        layout = QHBoxLayout(forms)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(side)
        layout.addWidget(self._scroll, 1)
        return forms

    @property
    def file(self) -> Path:
        """Where it is, or would be."""
        return self.path or self._unsaved_as.resolve()

    @property
    def form_file(self) -> str | None:
        """The name that messages give the recipe in the forms. None for a script."""
        return None if self._is_script else self.file.name

    def text(self) -> str:
        """The recipe or the script, with its unsaved edits."""
        return self._script.toPlainText() if self._is_script else self._draft.text()

    def as_argument(self) -> str | Callable[[Path], str]:
        """The recipe as it stands, as a word for `Command.start`."""
        text, file = self.text(), self.file
        if self._is_script and self.path and not self._modified():
            return str(file)  # which the user may be editing elsewhere
        name = file.with_suffix(".py" if self._is_script else ".toml").name

        def write(folder: Path) -> str:
            (folder / name).write_text(text, encoding="utf-8")
            return str(folder / name)

        return write

    def open(self, path: Path) -> None:
        try:
            self._load(Document.read(path), path.resolve())
        except InputError as error:
            self.complain(f"Not opened. {error}")

    def open_asking(self, path: Path) -> None:
        """Also a run. Asks about unsaved edits."""
        if path.is_file() and is_run(path):
            self.run_chosen.emit(path.resolve())
        elif self.may_discard():
            self.open(path)

    def take(self, document: Document, given: Mapping[str, Any] | None = None) -> None:
        """A stored copy, which stands for its file only while that is the same."""
        path = Path(document.path)
        try:
            self._load(document, path if _text_of(path) == document.text else None)
        except InputError as error:
            self.complain(f"Not opened. {error}")
            return
        if given and not self._is_script:
            self._draft.set(("device",), inherit(self._draft.get(("device",)) or {}, given))
            self._list_sections(None)
            self._edited(("device",))

    def complain(self, text: str) -> None:
        self._trouble.say(text)

    def save(self, *, rename: bool = False) -> bool:
        path, suffix = self.path, ".py" if self._is_script else ".toml"
        if rename or path is None:
            path = widgets.file_to_save(self, "Save the recipe", self.file, suffix)
        elif _text_of(path) not in (None, self._saved):
            question = f"{path} has been changed by another program. Overwrite it?"
            path = path if ask(self, question, Answer.Yes) == Answer.Yes else None
        if path is None:
            return False
        try:
            widgets.write_file(path, text := self.text())
        except InputError as error:
            self._trouble.say(f"Not saved. {error}")
            return False
        self.path, self._saved = path.resolve(), text
        self._trouble.say("")
        self._show_name()
        self._note_as_recent()
        self.file_changed.emit()
        return True

    def shut_down(self) -> None:
        self._checker.close()

    def may_discard(self) -> bool:
        """Asks about unsaved edits."""
        if not self._modified():
            return True
        answer = ask(self, f"Save the changes to {self.file.name}?", Answer.Save | Answer.Discard)
        return self.save() if answer == Answer.Save else answer == Answer.Discard

    def show_first_mistake(self) -> None:
        if self._mistakes and not self._is_script:
            self._list.setCurrentRow(self._sections.index(self._owner(self._mistakes[0][0])))
            form = self._scroll.widget()
            if isinstance(form, TableForm) and (note := form.reveal()):
                self._scroll.ensureWidgetVisible(note, 0, 80)

    def changeEvent(self, event: QEvent | None) -> None:
        if event is not None and event.type() in _RESTYLED and self._sections:
            self._label_sections()
        super().changeEvent(event)

    def _modified(self) -> bool:
        return self.text() != self._saved

    def start_from(self, example: Example) -> None:
        if self.may_discard():
            self._load(example.document, None)
            self.example_chosen.emit(example)

    def _choose(self) -> None:
        if path := file_to_open(self, "Open a recipe, a script or a run", self.path, RECIPE_FILES):
            self.open_asking(path)

    def _load(self, document: Document, path: Path | None) -> None:
        if is_script := document.path.lower().endswith(".py"):
            with QSignalBlocker(self._script):
                self._script.setPlainText(document.text)
        else:
            self._draft = Draft(document)
        self.path, self._is_script = path, is_script
        self._saved, named = self.text(), Path(document.path)
        self._unsaved_as = named if named.parent.is_dir() else Path(named.name)
        self._switched_off, self._mistakes, self._expanded = {}, [], set()
        self._history = History(self._draft.copy())
        self._pages.setCurrentIndex(int(is_script))
        self._trouble.say("")
        self._note_as_recent()
        self._list_sections(None)
        self._check()
        self.changed.emit()
        self.replaced.emit()
        self.file_changed.emit()

    def _note_as_recent(self) -> None:
        if self.path is not None:
            self.recent = list(dict.fromkeys([self.path, *self.recent]))[:_MOST_RECENT]

    def _go(self, by: int) -> None:
        """Undo or redo, and show the table that has changed."""
        if self._is_script:
            (self._script.undo if by < 0 else self._script.redo)()
        elif step := self._history.move(by):
            draft, key = step
            self._draft, self._mistakes = draft.copy(), []
            self._sections = sections_of(self._draft)
            self._list_sections(self._owner(key if isinstance(key, tuple) else ()).key)
            self._list.setFocus()  # or it would pass to a field that takes the next Ctrl+Z itself
            self._changed()

    def _list_sections(self, chosen: Key | None) -> None:
        self._sections = sections_of(self._draft)
        keys = [section.key for section in self._sections]
        with QSignalBlocker(self._list):
            self._list.clear()
            for _ in keys:
                self._list.addItem(QListWidgetItem())
            self._list.setCurrentRow(keys.index(chosen) if chosen in keys else 0)
        self._show_form()

    def _label_sections(self) -> None:
        colours = theme.current()
        wrong = {self._owner(key).key for key, _ in self._mistakes}
        for index, section in enumerate(self._sections):
            off = section.optional and self._draft.get(section.key) is None
            marks = " (off)" * off + "  ⚠" * (section.key in wrong)
            if item := self._list.item(index):
                item.setText(f"{'    ' * section.depth}{section.title}{marks}")
                tint = QColor(colours.bad if section.key in wrong else colours.muted)
                item.setData(Qt.ItemDataRole.ForegroundRole, tint if marks else None)

    def _section(self) -> Section:
        return self._sections[self._list.currentRow()]

    def _owner(self, key: Key) -> Section:
        owners = [section for section in self._sections if key[: len(section.key)] == section.key]
        return max(owners, key=lambda section: len(section.key))

    def _show_form(self) -> None:
        form = TableForm(self._draft, self._section(), self._switched_off, self._expanded)
        form.edited.connect(self._edited)
        form.reshaped.connect(lambda: self._list_sections(self._section().key))
        replace_form(self._scroll, form)
        entry = self._entry()
        self._remove.setEnabled(entry is not None)
        self._up.setEnabled(entry is not None and entry[1] > 0)
        self._down.setEnabled(entry is not None and entry[1] + 1 < entry[2])
        self._show_mistakes(self._mistakes)

    def _entry(self) -> tuple[str, int, int] | None:
        """If one of an array of tables is chosen: the array, its place, and how many there are."""
        match self._section().key:
            case (str(name), int(index)):
                return name, index, len(self._draft.values[name])
        return None

    def _add(self, name: str, table: dict[str, Any]) -> None:
        present = self._draft.values.get(name, [])
        if not isinstance(present, list):
            self._trouble.say(f"First correct or empty '{name}', under General.")
            return
        self._arrange(name, [*range(len(present)), dict(table)], len(present))

    def _move(self, by: int | None) -> None:
        """None removes it."""
        if (entry := self._entry()) is not None:
            name, index, count = entry
            order: list[Any] = [i for i in range(count) if i != index]
            if by is not None:
                order.insert(index + by, index)
            self._arrange(name, order, min(index + (by or 0), len(order) - 1))

    def _arrange(self, name: str, order: list[Any], chosen: int) -> None:
        self._draft.arrange(name, order)
        self._mistakes = []  # their keys count the tables as they were
        self._list_sections((name, chosen))
        self._history.record(self._draft.copy(), (name, chosen))
        self._changed()

    def _edited(self, key: Key) -> None:
        self._history.record(self._draft.copy(), key, typed=key != self._section().key)
        self._changed()

    def _changed(self) -> None:
        self._trouble.say("")
        self._undo.setEnabled(self._is_script or self._history.can_undo)
        self._pause.start(_TYPING_PAUSE_MS)
        self.changed.emit()

    def _check(self) -> None:
        self._show_name()
        if self._is_script:
            self._show_mistakes([])
        elif self._checker.busy:
            self._pause.start(_TYPING_PAUSE_MS)
        else:
            if len(titled := sections_of(self._draft)) == len(self._sections):
                self._sections = titled
            else:
                self._list_sections(self._section().key)
            document = Document(self.file.name, self._draft.text())
            self._checker.submit(functools.partial(mistakes_of, document), self._checked)

    def _checked(self, mistakes: list[Mistake]) -> None:
        if not self._pause.isActive():  # or else they are out of date already
            self._show_mistakes(mistakes)

    def _show_name(self) -> None:
        is_new = self.path is None and self.file.name == _UNTITLED
        name = (
            "New recipe" if is_new else self.file.name if self.path else f"Copy of {self.file.name}"
        )
        self._name.setText(f"{name} (not saved)" if self._modified() else name)
        self._undo.setEnabled(self._is_script or self._history.can_undo)

    def _show_mistakes(self, mistakes: list[Mistake]) -> None:
        self._mistakes = mistakes = [] if self._is_script else mistakes
        self._label_sections()
        if isinstance(form := self._scroll.widget(), TableForm):
            here = form.section.key
            form.show_mistakes(
                [(key[len(here) :], why) for key, why in mistakes if self._owner(key).key == here]
            )
        self._show.setVisible(bool(mistakes))
        if self._is_script:
            self._verdict.say("The dry run tests a script.", "quiet")
        elif mistakes:
            key, why = mistakes[0]
            count = f"{len(mistakes)} mistakes. " * (len(mistakes) > 1)
            self._verdict.say(f"{count}{describe(key)}{': ' * bool(key)}{reworded(why)}", "bad")
        else:
            self._verdict.say("No mistakes found.", "good")


def _text_of(path: Path) -> str | None:
    with contextlib.suppress(InputError):
        return Document.read(path).text
    return None
