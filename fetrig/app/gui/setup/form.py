"""The tables of a recipe, and the form of one table, both made from the models."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QVBoxLayout, QWidget

from fetrig.app.gui.setup.draft import Draft
from fetrig.app.gui.setup.editors import editor_for
from fetrig.app.gui.setup.named_rows import NamedRows, has_named_rows
from fetrig.app.gui.setup.shapes import Setting, Shape, settings_of
from fetrig.app.gui.setup.widgets import Note, row
from fetrig.app.gui.widgets import button, label
from fetrig.sequences.kinds import SEQUENCES
from fetrig.sequences.measure import Measure
from fetrig.sequences.recipe import Recipe, parse_recipe
from fetrig.settings.document import Document
from fetrig.settings.fields import Key, SettingError, spell

Mistake = tuple[Key, str]


@dataclass(frozen=True)
class Section:
    key: Key
    title: str
    model: type[BaseModel] | None
    """None for a measurement of an unknown kind."""
    optional: bool = False
    depth: int = 0


def sections_of(draft: Draft) -> list[Section]:
    return [*_inner_sections(draft, (), Recipe, 0), Section((), "General", Recipe)]


def additions() -> list[tuple[str, str, dict[str, Any]]]:
    """What can be added to a recipe: its title, its array of tables, and its first values."""
    found: list[tuple[str, str, dict[str, Any]]] = []
    for setting in reversed(settings_of(Recipe)):
        if (model := _repeated_model(setting.shape)) is Measure:
            found += [(kind, setting.name, {"kind": kind}) for kind in SEQUENCES.working()]
        elif model is not None:
            found.append((f"one of several {setting.name}", setting.name, {}))
    return found


def mistakes_of(document: Document) -> list[Mistake]:
    """Each at the key where it was written: what several devices share is wrong only once."""
    try:
        parse_recipe(document)
    except SettingError as error:
        draft = Draft(document)
        return list(dict.fromkeys((_written_at(draft, key), why) for key, why in error.mistakes))
    return []


def _written_at(draft: Draft, key: Key) -> Key:
    if key[:1] == ("devices",) and len(key) > 2:
        own = key[: 4 if key[2] in ("limits", "terminals") else 3]
        if draft.get(own) is None and draft.get(("device", *own[2:])) is not None:
            return ("device", *key[2:])
    return key


def _repeated_model(shape: Shape) -> type[BaseModel] | None:
    return shape.parts[0].model if shape.repeats else None


def _has_sections(key: Key, setting: Setting, value: object) -> bool:
    """False too for something other than a table in a table's place, which is edited as text."""
    if setting.shape.model is not None:
        return value is None or isinstance(value, dict)
    if not key and _repeated_model(setting.shape):
        return value is None or (type(value) is list and all(type(v) is dict for v in value))
    return False


def _inner_sections(
    draft: Draft, key: Key, model: type[BaseModel] | None, depth: int
) -> Iterator[Section]:
    for setting in settings_of(model) if model else ():
        inner = (*key, setting.name)
        if not _has_sections(key, setting, value := draft.get(inner)):
            continue
        title = setting.name.replace("_", " ").capitalize()
        if setting.shape.model is not None:
            optional = setting.default is None and not setting.required
            found = [Section(inner, title, setting.shape.model, optional, depth)]
        else:
            found = [_entry((*inner, i), table, setting) for i, table in enumerate(value or ())]
        for section in found:
            yield section
            yield from _inner_sections(draft, section.key, section.model, depth + 1)


def _entry(key: tuple[Any, ...], table: Mapping[str, Any], setting: Setting) -> Section:
    if (model := _repeated_model(setting.shape)) is Measure:
        kind = str(table.get("kind", "no kind"))
        return Section(key, f"{key[-1] + 1}. {kind}", SEQUENCES.working().get(kind))
    title = f"{setting.name.removesuffix('s').capitalize()} {key[-1] + 1}"
    return Section(key, f"{title}: {table['name']}" if "name" in table else title, model)


class TableForm(QWidget):
    edited = pyqtSignal(arguments=[])
    reshaped = pyqtSignal(arguments=[])
    """Asks to be built again."""

    def __init__(self, draft: Draft, section: Section, switched_off: dict[Key, Any]) -> None:
        super().__init__()
        self.section = section
        self._draft = draft
        self._switched_off = switched_off
        self._errors: dict[str | int, Note] = {}
        self._error = Note(tone="bad")
        layout = QVBoxLayout(self)
        layout.addWidget(Note(section.title, size=1.15))
        layout.addWidget(Note(self._summary(), "quiet"))
        in_use = not section.optional or draft.get(section.key) is not None
        if section.optional:
            use = QCheckBox("Use in this recipe")
            use.setChecked(in_use)
            use.toggled.connect(self._use)
            layout.addWidget(use)
        layout.addWidget(self._error)
        fields = QWidget()
        fields.setEnabled(in_use)
        self._grid = QGridLayout(fields)
        self._grid.setContentsMargins(0, 4, 0, 0)
        self._grid.setVerticalSpacing(2)
        self._grid.setColumnStretch(1, 1)
        self._add_fields()
        layout.addWidget(fields)
        layout.addStretch(1)

    def show_mistakes(self, mistakes: Sequence[Mistake]) -> None:
        """Their keys are counted from this table."""
        lines: dict[Note, list[str]] = {note: [] for note in (self._error, *self._errors.values())}
        for key, why in mistakes:
            note = self._errors.get(key[0]) if key else None
            rest = key[1:] if note else key
            lines[note or self._error].append(f"{spell(rest)}: {why}" if rest else why)
        for note, own in lines.items():
            note.say("\n".join(own))

    def reveal(self) -> QWidget | None:
        return next((note for note in (self._error, *self._errors.values()) if note.said), None)

    def _summary(self) -> str:
        key, model = self.section.key, self.section.model
        if key[:1] == ("devices",):
            return "What is left empty is taken from Device."
        if key[:1] == ("device",) and self._draft.get(("devices",)):
            return "Shared by all the devices, unless one has a value of its own."
        if key and model is not None and model.__doc__:
            return inspect.cleandoc(model.__doc__).split("\n\n")[0].replace("\n", " ")
        return ""

    def _add_fields(self) -> None:
        key, model = self.section.key, self.section.model
        table = self._draft.get(key) or {}
        settings = settings_of(model) if model else []
        for name in [name for name in table if name not in {s.name for s in settings}]:
            self._add(Setting(name, Shape((), (), None), "", False, None), removable=True)
        is_measure = model is not None and issubclass(model, Measure)
        # What must be filled in comes first, then the other biases.
        for setting in sorted(settings, key=_rank):
            fixed = is_measure and setting.name == "kind"
            if not fixed and not _has_sections(key, setting, table.get(setting.name)):
                self._add(setting)

    def _add(self, setting: Setting, *, removable: bool = False) -> None:
        key = (*self.section.key, setting.name)
        shared = self._draft.get(("device", *key[2:])) if key[0] == "devices" and key[2:] else None
        fallback = setting.default if shared is None else shared
        value = self._draft.get(key)
        build = NamedRows if has_named_rows(setting.shape, value) else editor_for
        editor = build(setting.shape, value, fallback)
        editor.setObjectName(spell(key))
        editor.setAccessibleName(setting.name)
        editor.edited.connect(lambda: self._set(key, editor.value()))
        line = row(editor)
        if removable:
            line.addWidget(button("Remove", lambda: self._remove(key)))
        symbol = setting.shape.symbol
        name = label(f"{setting.name[:24]} [{symbol}]" if symbol else setting.name[:24])
        name.setContentsMargins(0, 3, 0, 0)
        error = self._errors[setting.name] = Note(tone="bad")
        error.setObjectName(f"{spell(key)} error")
        top = 4 * (len(self._errors) - 1)
        self._grid.addWidget(name, top, 0, 3, 1, Qt.AlignmentFlag.AlignTop)
        self._grid.addLayout(line, top, 1)
        self._grid.addWidget(error, top + 1, 1)
        self._grid.addWidget(Note(_hint(setting), "quiet"), top + 2, 1)
        self._grid.setRowMinimumHeight(top + 3, 4)

    def _set(self, key: Key, value: object) -> None:
        self._draft.set(key, value)
        self.edited.emit()

    def _remove(self, key: Key) -> None:
        self._set(key, None)
        self.reshaped.emit()

    def _use(self, wanted: bool) -> None:
        key = self.section.key
        if not wanted:
            self._switched_off[key] = self._draft.get(key)
        self._set(key, self._switched_off.pop(key, {}) if wanted else None)
        self.reshaped.emit()


def _rank(setting: Setting) -> tuple[bool, bool, bool]:
    sweeps = setting.shape.unit is not None and setting.shape.unit.many
    return not sweeps, not setting.required, sweeps and bool(setting.default)


def _hint(setting: Setting) -> str:
    default = setting.shape.spell(setting.default)
    sentences = [
        setting.description.rstrip("."),
        "Required" if setting.required else f"Default: {default}" if default else "",
    ]
    return " ".join(f"{sentence}." for sentence in sentences if sentence)
