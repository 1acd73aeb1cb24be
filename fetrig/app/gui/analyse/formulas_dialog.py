"""The dialog in which results and columns are defined by formulas."""

from dataclasses import replace

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QLineEdit, QListWidget, QWidget

from fetrig.analysis.options import parse_definition
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.definitions import Defined, column_names
from fetrig.app.gui.analyse.controls import Choices
from fetrig.app.gui.analyse.vocabulary import Vocabulary
from fetrig.app.gui.widgets import button, column, label, row
from fetrig.app.gui.workspace import Workspace
from fetrig.data.errors import InputError

_ABOUT = (
    "A formula of results, such as ion/W, gives a new result. One of columns, such as "
    "ig/id, gives a new column. They join every list and table until the window closes."
)
_FACTS = [(keys.label_of_key(key), key) for key in ("W", "L", "T", "cox", "channels")]
_FUNCTIONS = [
    (f"{name}( )", f"{name}()") for name in ("abs", "sqrt", "exp", "ln", "log10", "deriv")
]
_CONSTANTS = [(name, name) for name in ("q", "kB", "eps0", "pi")]


class FormulasDialog(QDialog):
    def __init__(self, parent: QWidget, workspace: Workspace, words: Vocabulary) -> None:
        super().__init__(parent)
        self.setWindowTitle("Formulas")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._workspace = workspace
        self.listed, self.name, self.formula = QListWidget(), QLineEdit(), QLineEdit()
        for field, title in ((self.name, "Name"), (self.formula, "Formula")):
            field.setPlaceholderText(title)
            field.setAccessibleName(title)
        self.name.setMaximumWidth(8 * self.fontMetrics().height())
        groups = words.numbers, words.columns, _FACTS, _FUNCTIONS, _CONSTANTS
        self.insert = Choices("Insert", [("Insert…", "")], *groups)
        self.add = button("Define", self._add, "primary")
        self.remove = button("Remove", self._remove)
        self.complaint = label(role="bad", wrap=True)
        done = button("Close", self.accept)
        for each in (self.remove, done):
            each.setAutoDefault(False)
        self.add.setDefault(True)
        entry = row(self.name, label("="), self.formula, self.insert, self.add, grow=self.formula)
        parts = label(_ABOUT, wrap=True), entry, self.complaint, self.listed
        self.setLayout(layout := column(*parts, row(self.remove, None, done), grow=self.listed))
        layout.setContentsMargins(12, 12, 12, 12)
        self.resize(40 * self.fontMetrics().height(), 20 * self.fontMetrics().height())
        self.insert.changed.connect(self._insert)
        self.listed.currentRowChanged.connect(self._edit)
        self._list()

    @property
    def _defined(self) -> Defined:
        return self._workspace.extractor.options.define

    def _list(self) -> None:
        columns = column_names(self._defined, self._workspace.sweeps)
        self.listed.clear()
        for name, formula in self._defined.items():
            self.listed.addItem(
                f"{name} = {formula}   (a {'column' if name in columns else 'result'})"
            )
        self.remove.setEnabled(False)
        self.complaint.hide()
        self.name.clear()
        self.formula.clear()
        self.name.setFocus()

    def _edit(self, place: int) -> None:
        self.remove.setEnabled(place >= 0)
        if 0 <= place < len(self._defined):
            name, formula = list(self._defined.items())[place]
            self.name.setText(name)
            self.formula.setText(str(formula))

    def _insert(self) -> None:
        self.formula.insert(text := self.insert.value)
        self.formula.cursorBackward(False, int(text.endswith("()")))
        self.insert.choose(None)
        self.formula.setFocus()

    def _add(self) -> None:
        try:
            name, formula = parse_definition((self.name.text().strip(), self.formula.text()))
        except ValueError as error:
            self._complain(str(error))
        else:
            self._define({**self._defined, name: formula})

    def _remove(self) -> None:
        kept = list(self._defined.items())
        del kept[self.listed.currentRow()]
        self._define(dict(kept))

    def _define(self, defined: Defined) -> None:
        try:
            self._workspace.choose(replace(self._workspace.extractor.options, define=defined))
        except InputError as error:
            self._complain(str(error).partition(": ")[2] or str(error))
        else:
            self._list()

    def _complain(self, text: str) -> None:
        self.complaint.setText(text[:1].upper() + text[1:])
        self.complaint.show()
