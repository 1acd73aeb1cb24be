"""An editor for a table whose keys the user names, such as `force` or `terminals`."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtWidgets import QLineEdit, QVBoxLayout, QWidget

from fetrig.app.gui.setup.editors import Editor, editor_for
from fetrig.app.gui.setup.shapes import Setting, Shape, settings_of
from fetrig.app.gui.setup.widgets import row
from fetrig.app.gui.widgets import button


def has_named_rows(setting: Setting, value: object) -> bool:
    """False too for a value in the file that the rows would show wrongly."""
    shape = setting.shape
    if shape.container is not dict or not (value is None or isinstance(value, dict)):
        return False
    inner = shape.parts[1]
    if inner.model is None:
        are_texts = all(isinstance(each, str) for each in (value or {}).values())
        return inner.unit is not None or (setting.name == "define" and are_texts)
    known = inner.model.model_fields.keys()
    return all(isinstance(each, dict) and each.keys() <= known for each in (value or {}).values())


class NamedRows(Editor):
    """A row for each entry, in order. One without a name is left out."""

    def _build(self, value: Any, fallback: Any) -> None:
        self._rows: list[tuple[QLineEdit, Callable[[], object]]] = []
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addLayout(row(button("Add a row", lambda: self._add("", None)), None))
        for name, entry in (value or {"": None}).items():
            self._add(name, entry)

    def value(self) -> object:
        entries = ((name.text().strip(), entry()) for name, entry in self._rows)
        return {name: [] if entry is None else entry for name, entry in entries if name} or None

    def _add(self, name: str, entry: Any) -> None:
        line, shape = self._line(name, "name"), self._shape.parts[1]
        line.setFixedWidth(line.fontMetrics().averageCharWidth() * 13)
        widgets: list[QWidget | str] = [line]
        if shape.model is None:
            editor = self._inner(shape, entry)
            self._rows.append((line, editor.value))
            widgets.append(editor)
        else:
            settings = settings_of(shape.model)
            fields = {s.name: self._inner(s.shape, (entry or {}).get(s.name)) for s in settings}
            self._rows.append((line, lambda: _filled(fields)))
            widgets += [part for key, field in fields.items() for part in (key.upper(), field)]
        self._layout.insertLayout(self._layout.count() - 1, row(*widgets))

    def _inner(self, shape: Shape, value: object) -> Editor:
        editor = editor_for(shape, value, None)
        editor.edited.connect(self.edited)
        return editor


def _filled(fields: dict[str, Editor]) -> dict[str, object]:
    return {key: value for key, editor in fields.items() if (value := editor.value()) is not None}
