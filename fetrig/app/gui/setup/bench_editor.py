"""The dialog that edits a bench file, in a form or as text, and checks its instruments."""

import contextlib
from pathlib import Path

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QDialog, QPushButton, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.key_titles import describe, reworded
from fetrig.app.gui.setup import widgets
from fetrig.app.gui.setup.bench_check import ASKING, findings
from fetrig.app.gui.setup.bench_draft import BenchDraft
from fetrig.app.gui.setup.bench_form import BenchForm
from fetrig.app.gui.setup.history import History, add_shortcuts
from fetrig.app.gui.setup.widgets import Answer, Note, Pane, ask, replace_form, row
from fetrig.app.gui.widgets import button, fit_on_screen
from fetrig.data.errors import InputError
from fetrig.data.units import counted
from fetrig.settings.document import Document
from fetrig.settings.fields import Key, SettingError, spell

_FORM, _TEXT = 0, 1


class BenchEditor(QDialog):
    def __init__(self, parent: QWidget, document: Document) -> None:
        super().__init__(parent)
        self.setWindowTitle(document.path)
        fit_on_screen(self, 860, 640)
        self._document = document
        self._on_disk = self._read()
        self._draft: BenchDraft | None = None
        """None while the text is no TOML."""
        self._history = History(document.text)
        self._last_edit: Key = ()
        self._expanded: set[str] = set()
        self._checking = Command(self)
        self._checking.ended.connect(self._checked)
        self.finished.connect(self._checking.cancel)
        self._scroll = QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        self._text = Pane(fixed_font=True)
        self._text.setReadOnly(False)
        self._text.setLineWrapMode(Pane.LineWrapMode.NoWrap)
        self._text.textChanged.connect(self._typed)
        self._tabs = QTabWidget()
        self._tabs.addTab(self._scroll, "Form")
        self._tabs.addTab(self._text, "The whole file")
        self._tabs.currentChanged.connect(lambda: self._show())
        self._verdict = Note()
        tip = "Ask each instrument who it is. No output changes"
        self._check = button("Check", self._start_check, tip=tip)
        layout = QVBoxLayout(self)
        layout.addWidget(self._tabs, 1)
        layout.addWidget(self._verdict)
        save = button("Save", self._save, "primary")
        layout.addLayout(row(self._check, None, save, button("Cancel", self.reject)))
        add_shortcuts(self, self._undo, self._save)
        self._take(document.text)

    @property
    def is_edited(self) -> bool:
        return self._text.toPlainText() != self._document.text

    def reject(self) -> None:
        answer = Answer.Discard
        if self.is_edited:
            question = f"Save the changes to {Path(self._document.path).name}?"
            answer = ask(self, question, Answer.Save | Answer.Discard)
        if answer == Answer.Save:
            self._save()
        elif answer == Answer.Discard:
            super().reject()

    @property
    def _form(self) -> BenchForm | None:
        form = self._scroll.widget()
        return form if isinstance(form, BenchForm) and self._tabs.currentIndex() == _FORM else None

    def _take(self, text: str) -> None:
        self._set_text(text)
        self._parse()
        self._show()

    def _set_text(self, text: str) -> None:
        with QSignalBlocker(self._text):
            self._text.setPlainText(text)

    def _parse(self) -> None:
        self._draft = None
        with contextlib.suppress(InputError):
            self._draft = BenchDraft(self._as_document())
        self._tabs.setTabEnabled(_FORM, self._draft is not None and self._draft.fits_the_form)

    def _as_document(self) -> Document:
        return Document(Path(self._document.path).name, self._text.toPlainText())

    def _show(self, *, focus: Key = ()) -> None:
        if self._draft is not None and self._tabs.currentIndex() == _FORM:
            form = BenchForm(self._draft, self._expanded)
            form.edited.connect(self._edited)
            form.reshaped.connect(lambda: self._show(focus=self._last_edit))
            replace_form(self._scroll, form)
            if focus and (field := form.findChild(QWidget, spell(focus))):
                field.setFocus()
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # Enter in a field must not remove an instrument
        self._judge()

    def _edited(self, key: Key) -> None:
        assert self._draft is not None
        self._last_edit = key
        self._set_text(text := self._draft.text())
        self._history.record(text, key, typed=key[0] != "setups" and len(key) > 2)
        self._judge()

    def _typed(self) -> None:
        self._history.record(self._text.toPlainText(), _TEXT, typed=True)
        self._parse()
        self._judge()

    def _undo(self, by: int) -> None:
        if step := self._history.move(by):
            self._take(step[0])

    def _judge(self) -> None:
        """Show the mistakes, and forget a check of the bench as it was before."""
        self._checking.cancel()
        self._check.setEnabled(False)
        document, form = self._as_document(), self._form
        try:
            mistakes = (self._draft or BenchDraft(document)).mistakes(self._document.path)
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return
        if form is not None:
            form.show_findings({})
            rest = [f"{describe(k)}: {reworded(why)}" for k, why in form.show_mistakes(mistakes)]
            text = "\n".join(rest[:3]) or f"{counted(len(mistakes), 'thing')} to mend, shown above."
        else:
            text = str(SettingError(mistakes[:3], document.place))
        self._verdict.say(*((text, "bad") if mistakes else ("No mistakes found.", "good")))
        self._check.setEnabled(not mistakes)

    def _start_check(self) -> None:
        assert self._draft is not None
        path = Path(self._document.path)
        text = self._draft.text_for_a_copy(path.parent)

        def write(folder: Path) -> str:
            (copy := folder / path.with_suffix(".toml").name).write_text(text, encoding="utf-8")
            return str(copy)

        self._tabs.setCurrentIndex(_FORM)
        self._check.setEnabled(False)
        self._verdict.say(ASKING, "quiet")
        self._checking.start("check", "--bench", write, "--json")

    def _checked(self, outcome: JobOutcome) -> None:
        self._check.setEnabled(True)
        if (form := self._form) is not None:
            form.show_findings(findings(outcome) or {})
        if outcome.status:
            self._verdict.say(reworded(outcome.complaint, self._document.path), "bad")
        else:
            self._verdict.say("Every instrument answers.", "good")

    def _read(self) -> str | None:
        with contextlib.suppress(InputError):
            return Document.read(Path(self._document.path)).text
        return None

    def _save(self) -> None:
        self._tabs.setFocus()  # which ends the typing of a name
        path = Path(self._document.path)
        question = f"{path} has been changed by another program. Overwrite it?"
        if self._read() != self._on_disk and ask(self, question, Answer.Yes) != Answer.Yes:
            return
        try:
            widgets.write_file(path, self._text.toPlainText())
        except InputError as error:
            self._verdict.say(f"Not saved. {error}", "bad")
        else:
            self.accept()
