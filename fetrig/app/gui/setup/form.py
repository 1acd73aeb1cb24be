"""The form of one table of a recipe, made from its model."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QPushButton, QVBoxLayout, QWidget

from fetrig.app.gui.key_titles import describe, reworded, title_of, word_title
from fetrig.app.gui.setup.draft import Draft
from fetrig.app.gui.setup.editors import Biases, Editor, editor_for
from fetrig.app.gui.setup.named_rows import NamedRows, has_named_rows
from fetrig.app.gui.setup.sections import (
    Mistake,
    Section,
    device_value,
    has_sections,
    needs_mirror,
)
from fetrig.app.gui.setup.shapes import Setting, Shape, settings_of
from fetrig.app.gui.setup.widgets import Note, row
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Card, button, column, label, tooltip
from fetrig.sequences.measure import Measure
from fetrig.settings.fields import Key, spell

# In sight though they are optional and empty. A measurement's `name` is not.
_COMMON = {
    *("polarity", "W", "L", "EOT", "sample"),
    *("vg", "vd", "id", "ig", "max_step", "double", "frequency", "band", "duration", "force"),
    *("points", "rate", "within", "mode", "along", "stop_shift"),
}
_FEW = 6  # fields, of which none needs to be put away
_MORE, _FEWER = "More settings", "Fewer settings"


class TableForm(QWidget):
    edited = signal(tuple)
    """With the key that was changed."""
    reshaped = signal()
    """Asks to be built again."""

    def __init__(
        self, draft: Draft, section: Section, switched_off: dict[Key, Any], expanded: set[Key]
    ) -> None:
        super().__init__()
        self.section = section
        self._draft = draft
        self._switched_off, self._expanded = switched_off, expanded
        self._errors: dict[str | int, Note] = {}
        self._rare: dict[str | int, list[QWidget]] = {}
        self._error, self._summary = Note(tone="bad"), Note(tone="quiet")
        self._offer = Card("warning")
        layout = QVBoxLayout(self)
        layout.addWidget(Note(section.title, size=1.15))
        layout.addWidget(self._summary)
        in_use = not section.optional or draft.get(section.key) is not None
        if section.optional:
            use = QCheckBox("Use in this recipe")
            use.setChecked(in_use)
            use.toggled.connect(self._use)
            layout.addWidget(use)
        layout.addWidget(self._error)
        layout.addWidget(self._offer)
        question = Note("The biases are positive, as for an n-channel device.")
        tip = "Keep them as they are typed, and give this device their negatives, limits included"
        mirror = button("Mirror them", self._mirror, tip=tip)
        self._offer.hold(column(question, row(mirror, None)))
        fields = QWidget()
        fields.setEnabled(in_use)
        self._grid = QGridLayout(fields)
        self._grid.setContentsMargins(0, 4, 0, 0)
        self._grid.setColumnStretch(1, 1)
        self._add_fields()
        self._more = QPushButton()
        self._more.clicked.connect(lambda: self._expand(section.key not in expanded))
        layout.addWidget(fields)
        layout.addLayout(row(self._more, None))
        layout.addStretch(1)
        self._more.setVisible(bool(self._rare))
        self._expand(section.key in expanded)
        self._explain()

    def show_mistakes(self, mistakes: Sequence[Mistake]) -> None:
        """Their keys are counted from this table."""
        lines: dict[Note, list[str]] = {note: [] for note in (self._error, *self._errors.values())}
        for key, why in mistakes:
            note = self._errors.get(key[0]) if key else None
            rest = key[1:] if note else key
            place = f"{describe(rest)}: " if rest and isinstance(rest[0], str) else ""
            lines[note or self._error].append(place + reworded(why))
            for widget in self._rare.pop(key[0], ()) if key else ():
                widget.show()
        for note, own in lines.items():
            note.say("\n".join(own))

    def reveal(self) -> QWidget | None:
        return next((note for note in (self._error, *self._errors.values()) if note.said), None)

    def _expand(self, wanted: bool) -> None:
        (self._expanded.add if wanted else self._expanded.discard)(self.section.key)
        self._more.setText(_FEWER if wanted else _MORE)
        for name, widgets in self._rare.items():
            is_set = self._draft.get((*self.section.key, name)) is not None
            for widget in widgets:
                widget.setVisible(wanted or is_set)

    def _explain(self) -> None:
        key, model, draft = self.section.key, self.section.model, self._draft
        several = draft.get(("devices",))
        listed = range(len(several)) if isinstance(several, list) else ()
        devices: list[Key] = [("devices", index) for index in listed] or [("device",)]
        sentences = []
        if key[:1] == ("devices",):
            sentences.append("What is left empty is taken from Device.")
        elif key[:1] == ("device",) and several:
            sentences.append("Shared by all the devices, unless one has a value of its own.")
        elif key and model is not None and model.__doc__:
            text = inspect.cleandoc(model.__doc__).split("\n\n")[0].replace("\n", " ")
            sentences.append(re.sub(r"^The `\[\w+\]` table[:.] ", "", text).replace("`", ""))
        is_mirrored = any(
            device_value(draft, device, "mirror") and device_value(draft, device, "polarity") == "p"
            for device in devices
        )
        if is_mirrored and key[:1] in (("measure",), ("device",), ("devices",)):
            sentences.append("Type voltages as for n-channel: p-channel gets their negatives.")
        self._summary.say(" ".join(text[:1].upper() + text[1:] for text in sentences))
        self._offer.setVisible(key in (*devices, ("device",)) and needs_mirror(draft, key))

    def _add_fields(self) -> None:
        key, model = self.section.key, self.section.model
        table = self._draft.get(key) or {}
        settings = settings_of(model) if model else []
        for name in [name for name in table if name not in {s.name for s in settings}]:
            self._add(Setting(name, Shape((), (), None), "", False, None, name), removable=True)
        is_measure = model is not None and issubclass(model, Measure)
        settings = [
            setting
            for setting in settings
            if not (setting.name == "kind" and (is_measure or len(setting.shape.words) == 1))
            and not has_sections(key, setting, table.get(setting.name))
        ]
        common = _COMMON | {"hold", "name"} if key[:1] != ("measure",) else _COMMON

        def is_rare(setting: Setting) -> bool:
            is_usual = setting.required or setting.name in common or setting.name in table
            return not is_usual and len(settings) > _FEW

        # What must be filled in comes first, then the other biases.
        for setting in sorted(settings, key=lambda setting: (is_rare(setting), _rank(setting))):
            widgets = self._add(setting)
            if is_rare(setting):
                self._rare[setting.name] = widgets

    def _add(self, setting: Setting, *, removable: bool = False) -> list[QWidget]:
        key = (*self.section.key, setting.name)
        shared = self._draft.get(("device", *key[2:])) if key[0] == "devices" and key[2:] else None
        fallback = setting.default if shared is None else shared
        value = self._draft.get(key)
        build: Callable[[Shape, Any, Any], Editor]
        build = NamedRows if has_named_rows(setting, value) else editor_for
        has_own_terminals = self._draft.get(("device", "terminals")) is not None
        if Biases.fits(setting.shape, value) and not has_own_terminals:
            build, setting = Biases, replace(setting, description="")
        editor = build(setting.shape, value, fallback)
        title = setting.title or title_of(setting.name, self._table_name())
        editor.setObjectName(spell(key))
        editor.setAccessibleName(title)
        editor.edited.connect(lambda: self._set(key, editor.value()))
        line = row(editor, _unit_beside(editor, "V" if build is Biases else setting.shape.symbol))
        line.setStretch(0, 1)
        if removable:
            line.addWidget(button("Remove", lambda: self._remove(key)))
        name = label(title[:26])
        name.setToolTip(tooltip(f"In the file: {spell(key)}"))
        name.setContentsMargins(0, 3, 0, 0)
        error = self._errors[setting.name] = Note(tone="bad")
        error.setObjectName(f"{spell(key)} error")
        field = QWidget()
        field.setLayout(column(line, error, Note(_hint(setting, title), "quiet"), gap=2))
        self._grid.addWidget(name, len(self._errors), 0, Qt.AlignmentFlag.AlignTop)
        self._grid.addWidget(field, len(self._errors), 1)
        return [name, field]

    def _table_name(self) -> str:
        key = self.section.key
        if key[:1] == ("measure",) and (kind := self._draft.get((*key, "kind"))):
            return str(kind)
        return next((part for part in reversed(key) if isinstance(part, str)), "")

    def _set(self, key: Key, value: object) -> None:
        self._draft.set(key, value)
        self._explain()
        self.edited.emit(key)

    def _remove(self, key: Key) -> None:
        self._set(key, None)
        self.reshaped.emit()

    def _mirror(self) -> None:
        self._set((*self.section.key, "mirror"), True)
        self.reshaped.emit()

    def _use(self, wanted: bool) -> None:
        key = self.section.key
        if not wanted:
            self._switched_off[key] = self._draft.get(key)
        self._set(key, self._switched_off.pop(key, {}) if wanted else None)
        self.reshaped.emit()


def _unit_beside(editor: Editor, symbol: str) -> QWidget:
    """The unit of a bare number, which is left out once every number has its own."""
    unit = label(role="muted")
    metrics = unit.fontMetrics()
    unit.setFixedWidth(max(map(metrics.horizontalAdvance, (symbol, "PLC"))) + 2)

    def show() -> None:
        unit.setText(symbol if editor.has_bare_number() else "")

    editor.edited.connect(show)
    show()
    return unit


def _rank(setting: Setting) -> tuple[bool, bool, bool]:
    sweeps = setting.shape.unit is not None and setting.shape.unit.many
    return not sweeps, not setting.required, sweeps and bool(setting.default)


def _hint(setting: Setting, title: str) -> str:
    """The description, without what the title has said already."""
    text = reworded(setting.description).rstrip(".").replace("`", "")
    text = re.sub(r"\w+(?=: )", lambda word: word_title(word[0]), text)
    if said := re.match(rf"(?i){re.escape(title)}s?(?:[;.] |$)", text):
        rest = text[said.end() :]
        text = rest[:1].upper() + rest[1:]
    return f"{text}." if text else ""
