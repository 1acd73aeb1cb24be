"""The form of a bench: each instrument's model and address, and the port on each terminal."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QGridLayout, QInputDialog, QMenu, QPushButton, QVBoxLayout, QWidget

from fetrig.app.gui.key_titles import CABLINGS, describe, reworded, title_of
from fetrig.app.gui.setup.bench_check import Lines
from fetrig.app.gui.setup.bench_draft import BenchDraft
from fetrig.app.gui.setup.editors import editor_for
from fetrig.app.gui.setup.history import FormLine
from fetrig.app.gui.setup.matrix_form import MatrixForm
from fetrig.app.gui.setup.sections import Mistake
from fetrig.app.gui.setup.widgets import Choice, Note, form_layout, row
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import button, column, label
from fetrig.bench.bench_file import GROUND
from fetrig.data.terminals import TERMINAL_NAME
from fetrig.drivers.models import DRIVERS, analyzers, controllers
from fetrig.settings.fields import Key, spell

_OPEN = "not connected"
_ADDRESSES = "GPIB0::24::INSTR, or TCPIP0::host::port::SOCKET"


class BenchForm(QWidget):
    edited = signal(tuple)
    """With the key that was changed."""
    reshaped = signal()
    """Asks to be built again."""

    def __init__(self, draft: BenchDraft, expanded: set[str]) -> None:
        super().__init__()
        self._draft, self._expanded = draft, expanded
        self._errors: dict[Key, Note] = {}
        self._findings: dict[str, tuple[Note, Note]] = {}
        self._ports: dict[Key, Choice] = {}
        self._instruments, self._cables = QGridLayout(), QGridLayout()
        self._instruments.setVerticalSpacing(3)
        self._instruments.setColumnStretch(2, 1)
        for place, title in enumerate(("Name", "Model", "Address")):
            self._instruments.addWidget(label(title, "muted"), 0, place)
        for name in draft.instruments:
            self._add_instrument_row(name)
        self._add_cables()
        self._errors["setups",] = Note(tone="bad")
        layout = QVBoxLayout(self)
        layout.addWidget(Note("Instruments", size=1.15))
        layout.addLayout(self._instruments)
        layout.addLayout(row(self._instrument_menu(), None))
        layout.addSpacing(10)
        layout.addWidget(Note("Which channel goes to which terminal", size=1.15))
        layout.addLayout(self._cables)
        layout.addWidget(self._errors["setups",])
        layout.addLayout(row(self._cabling_menu(), None))
        if draft.has_matrix:
            matrix = MatrixForm(draft)
            matrix.edited.connect(self.edited)
            self._errors["matrix",] = Note(tone="bad")
            layout.addSpacing(10)
            layout.addWidget(Note("What is plugged into the switch matrix", size=1.15))
            layout.addWidget(self._errors["matrix",])
            layout.addWidget(matrix)
        layout.addStretch(1)

    def show_mistakes(self, mistakes: Sequence[Mistake]) -> list[Mistake]:
        """Gives back those that have no place in the form."""
        lines: dict[Key, list[str]] = {key: [] for key in self._errors}
        for key, why in mistakes:
            if key[:2] in lines and key[0] == "instruments":
                lines[key[:2]].append(f"{describe(key[2:])}: {reworded(why)}".removeprefix(": "))
            elif key[:1] == ("setups",) and key[1:]:
                place = ", ".join(map(str, (CABLINGS.get(str(key[1]), key[1]), *key[2:])))
                lines["setups",].append(f"{place}: {reworded(why)}")
            elif key[:1] == ("matrix",) and key[1:]:
                lines["matrix",].append(f"{(key[2:] or [describe(key[1:])])[0]}: {reworded(why)}")
        for key, own in lines.items():
            self._errors[key].say("\n".join(own))
        return [m for m in mistakes if not m[0][1:] or not {m[0][:1], m[0][:2]} & lines.keys()]

    def show_findings(self, found: Mapping[str, Lines]) -> None:
        for name, (verdict, details) in self._findings.items():
            first, *rest = found.get(name) or [("", "plain")]
            verdict.say(*first)
            details.say("\n".join(text for text, _ in rest))

    def _add_instrument_row(self, name: str) -> None:
        key, table = ("instruments", name), self._draft.instruments[name]
        title = FormLine(name)
        title.setObjectName(spell(key))
        title.setFixedWidth(14 * title.fontMetrics().averageCharWidth())
        title.editingFinished.connect(lambda: self._rename(name, title))
        now = str(table.get("model", ""))
        model = Choice(*dict.fromkeys([*DRIVERS.working(), now]))
        model.setObjectName(spell((*key, "model")))
        model.setCurrentText(now)
        model.currentTextChanged.connect(partial(self._set_model, name))
        address = FormLine(str(table.get("resource", "")))
        address.setObjectName(spell((*key, "resource")))
        address.setPlaceholderText(_ADDRESSES)
        address.textEdited.connect(lambda text: self._set((*key, "resource"), text.strip() or None))
        options = self._options(name)
        more = button("Options", lambda: self._expand(name, options))
        more.setObjectName(f"{spell(key)} options")
        more.setCheckable(True)
        more.setChecked(name in self._expanded)
        remove = button("Remove", lambda: self._remove(name))
        remove.setObjectName(f"{spell(key)} remove")
        grid, top = self._instruments, self._instruments.rowCount()
        for place, widget in enumerate((title, model, address, more, remove)):
            grid.addWidget(widget, top, place)
        self._errors[key], self._findings[name] = Note(tone="bad"), (Note(), Note(tone="quiet"))
        below = column(self._errors[key], *self._findings[name], options, gap=2)
        grid.addLayout(below, top + 1, 1, 1, 4)
        if name not in self._expanded:
            options.hide()

    def _options(self, name: str) -> QWidget:
        options = QWidget()
        form = form_layout(options)
        for setting in self._draft.options(name):
            key = ("instruments", name, setting.name)
            editor = editor_for(setting.shape, self._draft.get(key), setting.default)
            editor.setObjectName(spell(key))
            editor.edited.connect(partial(lambda k, e: self._set(k, e.value()), key, editor))
            if (line := editor.findChild(FormLine)) and setting.description:
                line.setPlaceholderText(setting.description)
            form.addRow(title_of(setting.name, "instruments"), editor)
        return options

    def _add_cables(self) -> None:
        terminals, setups = self._draft.terminals(), self._draft.setups
        for line, terminal in enumerate(terminals, start=1):
            self._cables.addWidget(label(terminal[:1].upper() + terminal[1:]), line, 0)
        for place, setup in enumerate(setups, start=1):
            self._cables.addWidget(label(CABLINGS.get(setup, setup), "muted"), 0, place)
            for line, terminal in enumerate(terminals, start=1):
                key = ("setups", setup, terminal)
                choice = self._ports[key] = Choice()
                choice.setObjectName(spell(key))
                choice.currentTextChanged.connect(partial(self._set_port, key))
                self._cables.addWidget(choice, line, place)
        self._cables.setColumnStretch(len(setups) + 1, 1)
        self._offer_ports()

    def _offer_ports(self) -> None:
        ports = self._draft.ports()
        for key, choice in self._ports.items():
            cabled = self._draft.get(key[:2]).keys()
            is_grounded = key[2] == "source" and cabled & {"gate", "drain"}  # even if left out
            now = str(self._draft.get(key) or (GROUND if is_grounded else _OPEN))
            with QSignalBlocker(choice):
                choice.clear()
                choice.addItems(dict.fromkeys([*[_OPEN] * (not is_grounded), *ports, now]))
                choice.setCurrentText(now)

    def _instrument_menu(self) -> QPushButton:
        add = QPushButton("Add an instrument")
        add.setMenu(menu := QMenu(add))
        groups = {"Analyzer or SMU": analyzers(), "Temperature controller": controllers()}
        known = [model for models in groups.values() for model in models]
        groups["Bridge, noise chain or matrix"] = [m for m in DRIVERS.working() if m not in known]
        for title, models in groups.items():
            menu.addMenu(group := QMenu(title, menu))
            for model in models:
                group.addAction(model, partial(self._add_instrument, model))
        return add

    def _cabling_menu(self) -> QPushButton:
        more = QPushButton("Add or remove")
        more.setMenu(menu := QMenu(more))
        for setup, title in CABLINGS.items():
            if setup not in self._draft.setups:
                menu.addAction(f"Add {title}", partial(self._set_setup, setup, {"source": GROUND}))
        menu.addAction("Add another cabling…", self._name_setup)
        if self._draft.setups:
            menu.addAction("Add a terminal…", self._name_terminal)
        menu.addSeparator()
        for setup in self._draft.setups:
            title = CABLINGS.get(setup, setup).replace("&", "&&")
            menu.addAction(f"Remove {title}", partial(self._set_setup, setup, None))
        return more

    def _set(self, key: Key, value: object) -> None:
        self._draft.set(key, value)
        self.edited.emit(key)

    def _changed_shape(self, key: Key) -> None:
        self.edited.emit(key)
        self.reshaped.emit()

    def _set_port(self, key: Key, port: str) -> None:
        self._set(key, None if port == _OPEN else port)
        self._offer_ports()

    def _set_model(self, name: str, model: str) -> None:
        """The options of the model before go with it, unless this one has them too."""
        before = {setting.name for setting in self._draft.options(name)}
        self._draft.set(("instruments", name, "model"), model)
        for option in before - {setting.name for setting in self._draft.options(name)}:
            self._draft.set(("instruments", name, option), None)
        self._changed_shape(("instruments", name, "model"))

    def _add_instrument(self, model: str) -> None:
        self._changed_shape(("instruments", self._draft.add_instrument(model), "resource"))

    def _remove(self, name: str) -> None:
        self._draft.rename_instrument(name, None)
        self._changed_shape(("instruments", name))

    def _rename(self, old: str, line: FormLine) -> None:
        if (new := line.text().strip()) == old or old not in self._draft.instruments:
            return
        if new in self._draft.instruments or not re.fullmatch(r"[\w-]+", new, re.ASCII):
            line.setText(old)
            self._errors["instruments", old].say("Name: one of its own, of letters and digits")
        else:
            self._draft.rename_instrument(old, new)
            self._changed_shape(("instruments", new, "model"))

    def _expand(self, name: str, options: QWidget) -> None:
        self._expanded ^= {name}
        options.setVisible(name in self._expanded)

    def _set_setup(self, name: str, table: dict[str, str] | None) -> None:
        self._draft.set(("setups", name), table and dict(table))
        self._changed_shape(("setups", name))

    def _name_setup(self) -> None:
        if (name := self._ask_name("cabling")) and name not in self._draft.setups:
            self._set_setup(name, {"source": GROUND})

    def _name_terminal(self) -> None:
        if (name := self._ask_name("terminal")) and name not in self._draft.terminals():
            key = ("setups", next(iter(self._draft.setups)), name)
            self._draft.set(key, GROUND)
            self._changed_shape(key)

    def _ask_name(self, what: str) -> str | None:
        name, agreed = QInputDialog.getText(self, "fetrig", f"The name of the {what}")
        if agreed and not TERMINAL_NAME.fullmatch(name.strip()):
            self._errors["setups",].say(f"A {what}'s name is a letter, then letters, digits or _")
            return None
        return name.strip() if agreed else None
