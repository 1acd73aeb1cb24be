"""The rows of controls that say what a view draws, and how."""

from collections.abc import Sequence
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QWidget

from fetrig.app.gui.analyse.vocabulary import Choice, Vocabulary, as_formula
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import button, label, row, tooltip

Settings = dict[str, Any]
"""Options of a `Drawing`, as a user gives them."""

TABLE = "table"
_AUTOMATIC = (("automatic", ""),)
_UNORDERED = ("file", "die")


class Choices(QComboBox):
    """A list that keeps the user's choice while its entries come and go."""

    changed = signal()

    def __init__(self, name: str, *groups: Sequence[Choice], typed: bool = False) -> None:
        """If it may be `typed` into, any other text is a formula."""
        super().__init__()
        self._groups: Sequence[Sequence[Choice]] = ()
        self._chosen: str | None = None
        self._default = ""
        self.setAccessibleName(name)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("automatic") + 30)
        self.setMaxVisibleItems(20)
        self.setEditable(typed)
        self.activated.connect(self._take_entry)
        if field := self.lineEdit():
            self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            self.setCompleter(None)
            self.setToolTip(tooltip("Choose, or type a formula such as ig/id and press Enter."))
            field.editingFinished.connect(self._take_typed)
        self.offer(*groups)

    @property
    def value(self) -> str:
        known = self._chosen is not None and (self.isEditable() or self.findData(self._chosen) >= 0)
        return self._chosen or "" if known else self._default

    def offer(self, *groups: Sequence[Choice], default: Sequence[str] = ()) -> None:
        """Until the user chooses, it is the first `default` that is there, or the first entry."""
        values = [value for group in groups for _, value in group]
        first = next((value for value in (*default, *values) if value in values), "")
        if (groups, first) == (self._groups, self._default):
            return
        self._groups, self._default = groups, first
        typing = self.currentText() if (field := self.lineEdit()) and field.isModified() else None
        self.clear()
        for group in filter(None, groups):
            if self.count():
                self.insertSeparator(self.count())
            for text, value in group:
                self.addItem(text, value)
        if view := self.view():
            view.setMinimumWidth(view.sizeHintForColumn(0) + 24)
        self.choose(self._chosen)
        if field and typing is not None:
            field.setText(typing)
            field.setModified(True)

    def choose(self, value: str | None) -> None:
        self._chosen = value
        self.setCurrentIndex(place := self.findData(self.value))
        if field := self.lineEdit():
            field.setText(self.itemText(place) if place >= 0 else self.value)
            field.setCursorPosition(0)

    def _take_entry(self, place: int) -> None:
        self.choose(self.itemData(place))
        self.changed.emit()

    def _take_typed(self) -> None:
        if (field := self.lineEdit()) and field.isModified():
            text = field.text().strip()
            place = self.findText(text)
            self.choose(self.itemData(place) if place >= 0 else text or None)
            self.changed.emit()


class Row(QWidget):
    """The controls of a view that draws what the user chooses."""

    changed = signal()

    def offer(self, words: Vocabulary) -> None:
        raise NotImplementedError

    def settings(self) -> Settings:
        raise NotImplementedError

    def _hold(self, *parts: Choices | str) -> None:
        widgets = [label(part) if isinstance(part, str) else part for part in parts]
        self.setLayout(row(*widgets, None))
        for part in parts:
            if isinstance(part, Choices):
                part.changed.connect(self.changed)


def _along_an_axis(keys: Sequence[Choice]) -> list[Choice]:
    return [(text, as_formula(key)) for text, key in keys if key not in _UNORDERED]


class ParameterRow(Row):
    def __init__(self) -> None:
        super().__init__()
        self.result, self.against = Choices("Result"), Choices("Against")
        self._hold(self.result, "against", self.against)

    def offer(self, words: Vocabulary) -> None:
        self.result.offer(words.numbers, default=words.varying)
        keys = list(
            dict.fromkeys([*_along_an_axis(words.keys), ("T", "T"), ("L", "L"), ("Time", "t")])
        )
        self.against.offer(keys, words.numbers, default=[as_formula(words.along)])

    def settings(self) -> Settings:
        return {"y": self.result.value or "vth_lin", "x": self.against.value or "T"}


class StatisticsRow(Row):
    def __init__(self) -> None:
        super().__init__()
        self.result, self.by = Choices("Result"), Choices("By")
        shapes = [("boxes", "box"), ("a table", TABLE), ("cumulative", "cumulative")]
        self.shape = Choices("Shown as", [*shapes, ("wafer maps", "wafer")])
        self._hold(self.result, "by", self.by, "as", self.shape)

    def offer(self, words: Vocabulary) -> None:
        self.result.offer(words.numbers, default=["vth_lin"])
        self.by.offer(list(dict.fromkeys([("Sample", "sample"), *words.keys])))

    def settings(self) -> Settings:
        shape, by = self.shape.value, self.by.value or "sample"
        groupings: dict[str, Settings] = {
            "box": {"x": as_formula(by)},
            "wafer": {"panel_by": [by] if by not in ("sample", "die") else None},
        }
        grouping = groupings.get(shape, {"color_by": [by]})
        return {"y": self.result.value or "vth_lin", "type": shape, **grouping}


class MapRow(Row):
    def __init__(self) -> None:
        super().__init__()
        self.colour, self.across, self.up = (
            Choices(name, typed=True) for name in ("Colour", "x", "y")
        )
        self._numbers: set[str] = set()
        self._keys: list[str] = []
        self._hold(self.colour, "over", self.across, "and", self.up)

    def offer(self, words: Vocabulary) -> None:
        keys = _along_an_axis(
            [each for each in words.keys if each[1] not in ("sample", "name", "polarity")]
        )
        self._numbers, self._keys = {name for _, name in words.numbers}, [key for _, key in keys]
        self.colour.offer(words.columns, words.numbers, default=["id"])
        for each in (self.across, self.up):
            each.offer(_AUTOMATIC, words.columns, [key for key in keys if key not in words.columns])

    def settings(self) -> Settings:
        x, y, z = self.across.value, self.up.value, self.colour.value or "id"
        if z in self._numbers:
            free = (key for key in dict.fromkeys([*self._keys, "L", "T"]) if key not in (x, y))
            x, y = x or next(free), y or next(free, "")
        return {"x": x or None, "y": y or None, "z": z}


class CustomRow(Row):
    def __init__(self) -> None:
        super().__init__()
        self.up, self.across = Choices("y", typed=True), Choices("x", typed=True)
        self._numbers: set[str] = set()
        self._along = "T"
        for each in (self.up, self.across):
            each.setMinimumContentsLength(18)
        self._hold(self.up, "against", self.across)

    def offer(self, words: Vocabulary) -> None:
        self._numbers, self._along = {name for _, name in words.numbers}, as_formula(words.along)
        keys = [key for key in _along_an_axis(words.keys) if key not in words.columns]
        self.up.offer(words.columns, words.curves, words.numbers, default=["id"])
        self.across.offer(_AUTOMATIC, words.columns, keys, words.curves, words.numbers)

    def settings(self) -> Settings:
        y = self.up.value or "id"
        return {"x": self.across.value or (self._along if y in self._numbers else None), "y": y}


class AxisControls:
    def __init__(self, name: str, title: str) -> None:
        self.title = label(title)
        self.scale = Choices(
            f"Scale of {title}", [*_AUTOMATIC, ("linear", "linear"), ("log", "log")]
        )
        self.low, self.high = QLineEdit(), QLineEdit()
        for field, word in ((self.low, "from"), (self.high, "to")):
            field.setPlaceholderText(word)
            field.setAccessibleName(f"{title} {word}")
            field.setMinimumWidth(3 * field.fontMetrics().height())
            field.setToolTip(tooltip("Such as 1 nA or -0.5 V. A bare number is in SI."))
        self._name = name

    @property
    def widgets(self) -> tuple[QWidget, ...]:
        return self.title, self.scale, self.low, self.high

    def settings(self) -> Settings:
        ends = tuple(field.text().strip() or None for field in (self.low, self.high))
        return {
            f"{self._name}scale": self.scale.value,
            f"{self._name}lim": ends if any(ends) else "",
        }

    def show(self, settings: Settings) -> None:
        self.scale.choose(settings.get(f"{self._name}scale"))
        ends = settings.get(f"{self._name}lim", (None, None))
        for field, end in zip((self.low, self.high), ends, strict=True):
            field.setText(end or "")


class Styling(QWidget):
    """The scales, the ranges and the colours. Each view keeps its own."""

    changed = signal()

    def __init__(self) -> None:
        super().__init__()
        self._kept: dict[object, Settings] = {}
        self._view: object = None
        titles = {"x": "x", "y": "y", "z": "Colour"}
        self.axes = {name: AxisControls(name, title) for name, title in titles.items()}
        titles = {"color_by": "Colour by", "style_by": "Line style by", "panel_by": "Panels by"}
        self.by = {name: Choices(title) for name, title in titles.items()}
        self.reset = button("Reset", self._reset)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 2, 0, 2)
        grid.setVerticalSpacing(3)
        for place, (axis, name) in enumerate(zip(self.axes.values(), self.by, strict=True)):
            for across, widget in enumerate((*axis.widgets, label(titles[name]), self.by[name])):
                grid.addWidget(
                    widget,
                    place,
                    across,
                    Qt.AlignmentFlag.AlignRight if across == 4 else Qt.AlignmentFlag(0),
                )
            for happened in (axis.scale.changed, self.by[name].changed):
                happened.connect(self._keep)
            for field in (axis.low, axis.high):
                field.editingFinished.connect(self._keep)
        grid.addWidget(self.reset, 0, 6)

    @property
    def settings(self) -> Settings:
        return self._kept.get(self._view, {})

    def offer(self, words: Vocabulary) -> None:
        for name, each in self.by.items():
            each.offer([("nothing", "")] if name == "panel_by" else _AUTOMATIC, words.keys)
        present = {key for _, key in words.keys}
        for settings in self._kept.values():
            for name in self.by.keys() & settings.keys():
                if settings[name][0] not in present:
                    del settings[name]

    def show_view(self, view: object, *, is_map: bool) -> None:
        if view != self._view:
            self._view = view
            self._show()
            for widget in self.axes["z"].widgets:
                widget.setEnabled(is_map)
            for name in ("color_by", "style_by"):
                self.by[name].setEnabled(not is_map)

    def _show(self) -> None:
        for axis in self.axes.values():
            axis.show(self.settings)
        for name, each in self.by.items():
            each.choose(self.settings.get(name, [None])[0])

    def _keep(self) -> None:
        given: Settings = {name: each.value and [each.value] for name, each in self.by.items()}
        for axis in self.axes.values():
            given |= axis.settings()
        if (given := {name: value for name, value in given.items() if value}) != self.settings:
            self._kept[self._view] = given
            self.changed.emit()

    def _reset(self) -> None:
        self._kept.pop(self._view, None)
        self._show()
        self.changed.emit()
