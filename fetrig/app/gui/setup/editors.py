"""A widget for each shape of value. Each gives what would be written in TOML, or None."""

import contextlib
import re
import shlex
import tomllib
from collections.abc import Mapping
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QVBoxLayout, QWidget

from fetrig.app.gui.key_titles import word_title
from fetrig.app.gui.setup.draft import Number, as_toml
from fetrig.app.gui.setup.history import FormLine
from fetrig.app.gui.setup.shapes import Shape
from fetrig.app.gui.setup.widgets import Choice, row
from fetrig.app.gui.widgets import label
from fetrig.data.device import parse_die
from fetrig.data.hints import parse_tags
from fetrig.settings.dies import Die
from fetrig.settings.limits import TERMINALS

_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# A comma between digits does not separate: "0,5" must be refused, not read as 0 V and 5 V.
_LIST_ITEM = re.compile(r"(?:\{[^}]*\}?|(?<=\d),(?=\d)|[^,;])+")
_DECIMAL_POINT = re.compile(r"\d\.\d")


class Editor(QWidget):
    """The editor of one value. `fallback` holds while it is left empty."""

    edited = pyqtSignal(arguments=[])

    def __init__(self, shape: Shape, value: Any, fallback: Any) -> None:
        super().__init__()
        self._shape = shape
        self._build(value, fallback)

    def value(self) -> object:
        raise NotImplementedError

    def has_bare_number(self) -> bool:
        """Whether a number in it has no unit of its own, or nothing has a value yet."""
        value = self.value()
        if isinstance(value, dict):
            value = [inner for key, inner in value.items() if key != "points"]
        if value is None:
            return not any(
                line.placeholderText()[:1] in tuple("-0123456789") for line in self._own()
            )
        return any(isinstance(v, int | float) for v in (value if type(value) is list else [value]))

    def _own(self) -> list[QLineEdit]:
        return self.findChildren(QLineEdit)

    def _build(self, value: Any, fallback: Any) -> None:
        raise NotImplementedError

    def _line(self, text: str, placeholder: str = "") -> QLineEdit:
        line = FormLine()
        line.setMaxLength(2**24)
        line.setText(text)
        line.setCursorPosition(0)
        line.setPlaceholderText(placeholder)
        line.textEdited.connect(self.edited)
        return line


class _Quantity(Editor):
    def _build(self, value: Any, fallback: Any) -> None:
        self._text = self._line(self._show(value), self._shape.spell(fallback))
        self.setLayout(row(self._text))

    def _show(self, value: Any) -> str:
        return _typed(value)

    def value(self) -> object:
        return _scalar(self._text.text())


class _Text(_Quantity):
    def value(self) -> object:
        return self._text.text().strip() or None


class _Words(_Quantity):
    """Names, or a command line. A backslash is itself, as in a Windows path."""

    def _show(self, value: Any) -> str:
        return shlex.join(value or ())

    def value(self) -> object:
        words = shlex.shlex(self._text.text(), posix=True)
        words.whitespace_split, words.commenters, words.escape = True, "", ""
        try:
            found = list(words)
            is_list = len(found) > 1 and all(word.endswith((",", ";")) for word in found[:-1])
            return ([word.rstrip(",;") for word in found] if is_list else found) or None
        except ValueError:  # a quote is still open, which the model then refuses
            return self._text.text()


class _Numbers(_Quantity):
    def _show(self, value: Any) -> str:
        return ", ".join(map(_typed, value or ()))

    def value(self) -> object:
        return [_scalar(item) for item in _items(self._text.text())] or None


class _Dies(_Quantity):
    """Columns and rows, typed as "0,0; 1,0; -1,2"."""

    def _build(self, value: Any, fallback: Any) -> None:
        super()._build(value, "column,row of each: 0,0; 1,0; -1,2")

    def _show(self, value: Any) -> str:
        return "; ".join(f"{column},{line}" for column, line in value or ())

    def value(self) -> object:
        dies: list[object] = []
        for text in filter(str.strip, re.split(r";|(?<=[)\]]) *,?", self._text.text())):
            try:
                dies.append(list(parse_die(text)))
            except ValueError:  # which the model then reports
                dies.append(text.strip())
        return dies or None


class _Toml(_Quantity):
    """An editor of TOML text, for a value that no other editor can show whole."""

    def _show(self, value: Any) -> str:
        return "" if value is None else as_toml(value)

    def value(self) -> object:
        return _from_toml(self._text.text())


class _Pairs(_Quantity):
    """A table of texts under free names, typed as "dose=5; lot=A"."""

    def _show(self, value: Any) -> str:
        return "; ".join(f"{name}={text}" for name, text in (value or {}).items())

    def value(self) -> object:
        try:
            return parse_tags(text) if (text := self._text.text().strip()) else None
        except ValueError:  # which the model then reports
            return text


class _Switch(Editor):
    def _build(self, value: Any, fallback: Any) -> None:
        self._box = QCheckBox("off")
        self._box.toggled.connect(lambda on: self._box.setText("on" if on else "off"))
        self._box.setChecked(bool(fallback if value is None else value))
        self._box.toggled.connect(self.edited)
        self.setLayout(row(self._box, None))

    def value(self) -> object:
        return self._box.isChecked()


class _OneOf(Editor):
    def _build(self, value: Any, fallback: Any) -> None:
        self._choices = [None, *self._shape.words]
        unset = "not set" if fallback is None else f"default: {word_title(fallback)}"
        self._choice = Choice(unset, *map(word_title, self._shape.words))
        self._choice.setCurrentIndex(self._choices.index(value))
        self._choice.currentIndexChanged.connect(self.edited)
        self.setLayout(row(self._choice, None))

    def value(self) -> object:
        return self._choices[self._choice.currentIndex()]


class _SomeOf(Editor):
    def _build(self, value: Any, fallback: Any) -> None:
        self._boxes = {word: QCheckBox(word_title(word)) for word in self._shape.parts[0].words}
        for word, box in self._boxes.items():
            box.setChecked(word in ((fallback or ()) if value is None else value))
            box.toggled.connect(self.edited)
        self.setLayout(row(*self._boxes.values(), None))

    def value(self) -> object:
        return [word for word, box in self._boxes.items() if box.isChecked()]


class _Tuple(Editor):
    def _build(self, value: Any, fallback: Any) -> None:
        parts = self._shape.parts
        nothing = [None] * len(parts)
        usual = fallback if isinstance(fallback, list | tuple) else nothing
        self._lines = [
            self._line(_typed(own), part.spell(other))
            for part, own, other in zip(parts, value or nothing, [*usual, *nothing], strict=False)
        ]
        self._lines[0].editingFinished.connect(self._spread)
        self.setLayout(row(*self._lines))

    def _texts(self) -> list[str]:
        """All of them may be typed as a list in the first field."""
        text = self._lines[0].text()
        are_whole = all(part.kinds == (int,) for part in self._shape.parts)
        items = _items(text.replace(",", ", ") if are_whole else text)
        return items if len(items) == len(self._lines) else [line.text() for line in self._lines]

    def _spread(self) -> None:
        for line, text in zip(self._lines, self._texts(), strict=True):
            line.setText(text)

    def value(self) -> object:
        values = [_scalar(text) for text in self._texts()]
        if all(value is None for value in values):
            return None
        return ["" if value is None else value for value in values]


class _Mapping(Editor):
    def _build(self, value: Any, fallback: Any) -> None:
        usual = fallback if isinstance(fallback, Mapping) else {}
        self._lines = {
            name: self._line(_typed((value or {}).get(name)), _typed(usual.get(name)))
            for name in self._titles()
        }
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for index, (name, title) in enumerate(self._titles().items()):
            grid.addWidget(label(title), index // 2, index % 2 * 2)
            grid.addWidget(self._lines[name], index // 2, index % 2 * 2 + 1)

    def _titles(self) -> Mapping[str, str]:
        return {name: name for name in self._shape.parts[0].words}

    def value(self) -> object:
        return _filled(self._lines) or None


class Biases(_Mapping):
    """A voltage for each of a transistor's terminals."""

    @staticmethod
    def fits(shape: Shape, value: object) -> bool:
        unit = shape.parts[1].unit if shape.container is dict else None
        is_usual = value is None or (isinstance(value, dict) and value.keys() <= TERMINALS.keys())
        return unit is not None and unit.symbol == "V" and not unit.many and is_usual

    def _build(self, value: Any, fallback: Any) -> None:
        super()._build(value, dict.fromkeys(TERMINALS, "0 V"))

    def _titles(self) -> Mapping[str, str]:
        return TERMINALS


class _Sweep(Editor):
    """One value or a list of them, or a range."""

    _SPACINGS = ("step", "points", "points, log")
    _AUTO = "auto step"

    def _build(self, value: Any, fallback: Any) -> None:
        span = value if isinstance(value, dict) else {}
        items = value if isinstance(value, list) else [] if span else [value]
        self._mode = Choice("values", "range")
        self._mode.setCurrentText("range" if span else "values")
        usual = self._shape.spell(fallback) or "one, or several: a, b, c"
        self._text = self._line(", ".join(map(_typed, items)), usual)
        self._ends = {end: self._line(_typed(span.get(end)), end) for end in ("start", "stop")}
        self._to = label("to")
        self._spacing = Choice(*self._SPACINGS)
        self._spacing.setCurrentIndex(2 if span.get("spacing") == "log" else int("points" in span))
        self._amount = self._line(_typed(span.get("points", span.get("step"))))
        if self._shape.unit and self._shape.unit.auto_step:
            self._spacing.addItem(self._AUTO)
            if span.get("step") == "auto":
                self._spacing.setCurrentText(self._AUTO)
                self._amount.clear()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        start, stop = self._ends.values()
        layout.addLayout(row(self._mode, self._text, start, self._to, stop))
        layout.addLayout(row(self._spacing, self._amount))
        self._mode.setFixedWidth(self._spacing.sizeHint().width())
        self._show_mode()
        self._mode.currentIndexChanged.connect(self._show_mode)
        self._mode.currentIndexChanged.connect(self.edited)
        self._spacing.currentIndexChanged.connect(self._show_mode)
        self._spacing.currentIndexChanged.connect(self.edited)

    def _show_mode(self) -> None:
        mode = self._mode.currentText()
        for widget in (*self._ends.values(), self._to, self._spacing, self._amount):
            widget.setVisible(mode == "range")
        self._text.setVisible(mode != "range")
        self._amount.setEnabled(self._spacing.currentText() != self._AUTO)

    def value(self) -> object:
        if self._mode.currentText() == "values":
            items = _items(self._text.text())
            values = [_from_toml(i) if i.startswith("{") else _scalar(i) for i in items]
            return values[0] if len(values) == 1 and _is_scalar(values[0]) else values or None
        if self._spacing.currentText() == self._AUTO:
            return _filled(self._ends) | {"step": "auto"}
        spacing = self._spacing.currentIndex()
        span = _filled({**self._ends, "points" if spacing else "step": self._amount})
        return (span | {"spacing": "log"} if spacing == 2 else span) if span else None


def editor_for(shape: Shape, value: object, fallback: object) -> Editor:
    return _kind_of_editor(shape, value)(shape, value, fallback)


def _kind_of_editor(shape: Shape, value: Any) -> type[Editor]:
    """The editor of a shape, unless the value in the file is one that it would show wrongly."""
    kind: type[Editor]
    parts, listed = shape.parts, isinstance(value, list)
    if shape.unit is not None and shape.unit.many:
        kind, fits = _Sweep, _is_sweep(value)
    elif shape.repeats and parts[0].words and not parts[0].kinds:
        kind, fits = _SomeOf, listed and all(item in parts[0].words for item in value)
    elif shape.repeats and parts[0].kinds == (str,):
        kind, fits = _Words, listed and all(isinstance(item, str) for item in value)
    elif shape.repeats and parts[0].kinds and set(parts[0].kinds) <= {int, float}:
        kind, fits = _Numbers, listed and all(map(_is_scalar, value))
    elif shape.repeats and parts[0].model is Die:
        kind, fits = _Dies, listed and all(type(v) is list and len(v) == 2 for v in value)
    elif shape.container is tuple and not shape.repeats:
        kind, fits = _Tuple, listed and len(value) == len(parts) and all(map(_is_scalar, value))
    elif shape.container is dict and parts[0].words:
        kind, fits = _Mapping, isinstance(value, dict) and set(value) <= set(parts[0].words)
    elif shape.kinds == (dict[str, str],):
        kind, fits = (
            _Pairs,
            isinstance(value, dict) and "=" not in "".join(map(str, value.values())),
        )
    elif shape.kinds == (bool,):
        kind, fits = _Switch, isinstance(value, bool)
    elif shape.kinds == (str,):
        kind, fits = _Text, isinstance(value, str)
    elif shape.words and not shape.kinds:
        kind, fits = _OneOf, value in shape.words
    elif shape.kinds and set(shape.kinds) <= {int, float}:
        kind, fits = _Quantity, _is_scalar(value)
    else:
        return _Toml
    return kind if fits or value is None else _Toml


def _is_scalar(value: object) -> bool:
    return isinstance(value, str | int | float) and not isinstance(value, bool)


def _is_sweep(value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(_is_scalar(item) or isinstance(item, dict) for item in value)
    if isinstance(value, dict):
        spacings = ("linear", "log") if "points" in value else ("linear",)
        known = {"start", "stop", "spacing", "points" if "points" in value else "step"}
        return bool(value) and set(value) <= known and value.get("spacing", "linear") in spacings
    return _is_scalar(value)


def _items(text: str) -> list[str]:
    """Of a list. Beside a decimal point, a comma can only separate, with a space or without."""
    if _DECIMAL_POINT.search(text) and "{" not in text and not re.search(r"\d,\d{3}\b", text):
        text = text.replace(",", ", ")
    return [item.strip() for item in _LIST_ITEM.findall(text) if item.strip()]


def _typed(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else as_toml(value)


def _scalar(text: str) -> object:
    """A bare number is written as a number, and anything else as the text that was typed."""
    text = text.strip().replace("−", "-")
    if number := _NUMBER.fullmatch(text):
        return Number.typed(text) if number[2] or number[3] else int(text)
    return text or None


def _from_toml(text: str) -> object:
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text.strip() or None


def _filled(lines: Mapping[str, QLineEdit]) -> dict[str, object]:
    values = {name: _scalar(line.text()) for name, line in lines.items()}
    return {name: value for name, value in values.items() if value is not None}
