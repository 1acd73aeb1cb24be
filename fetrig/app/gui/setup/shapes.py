"""What a form needs to know of a model's fields, read from their annotations."""

import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from fetrig.data.units import format_quantity
from fetrig.settings.fields import Unit

_UNITS_WITH_PREFIXES = ("V", "A", "Hz", "m", "s")


@dataclass(frozen=True)
class Shape:
    """The values that a field takes, without `Annotated` and without None."""

    kinds: tuple[Any, ...]
    words: tuple[str, ...]
    unit: Unit | None

    @classmethod
    def of(cls, annotation: object, *marks: object) -> "Shape":
        found = [*marks, *_flatten(annotation)]
        literals = [item for item in found if get_origin(item) is Literal]
        kinds = [i for i in found if isinstance(i, type) or get_origin(i) in (tuple, list, dict)]
        return cls(
            tuple(kind for kind in kinds if kind is not type(None)),
            tuple(word for literal in literals for word in get_args(literal)),
            next((item for item in found if isinstance(item, Unit)), None),
        )

    @property
    def container(self) -> object:
        return get_origin(self.kinds[0]) if len(self.kinds) == 1 else None

    @property
    def parts(self) -> list["Shape"]:
        """Of a tuple, each place or else the one that repeats. Of a dict, its key and value."""
        arguments = get_args(self.kinds[0]) if self.container else ()
        return [Shape.of(argument) for argument in arguments if argument is not ...]

    @property
    def repeats(self) -> bool:
        return self.container is list or (self.container is tuple and ... in get_args(*self.kinds))

    @property
    def model(self) -> type[BaseModel] | None:
        kind = self.kinds[0] if len(self.kinds) == 1 and not self.container else None
        return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None

    @property
    def symbol(self) -> str:
        if self.unit is not None:
            return self.unit.symbol
        if self.container is dict:  # each entry has a unit of its own
            return ""
        return ", ".join(dict.fromkeys(part.symbol or "ratio" for part in self.parts if part.unit))

    def spell(self, value: object) -> str:
        """A default as one would type it."""
        if isinstance(value, bool):
            return "on" if value else "off"
        if isinstance(value, tuple | list):
            fixed = not self.repeats and len(self.parts) == len(value)
            shapes = self.parts if fixed else [self] * len(value)
            return ", ".join(shape.spell(item) for shape, item in zip(shapes, value, strict=True))
        if isinstance(value, dict):
            return "; ".join(f"{name}={text}" for name, text in value.items())
        if isinstance(value, float):
            if self.symbol in _UNITS_WITH_PREFIXES:
                return format_quantity(value, self.symbol)
            return f"{value:g} {self.symbol}".strip()
        return "" if value is None else str(value)


@dataclass(frozen=True)
class Setting:
    """One key of a table."""

    name: str
    shape: Shape
    description: str
    required: bool
    default: object
    title: str = ""


def settings_of(model: type[BaseModel]) -> list[Setting]:
    return [
        Setting(
            field.alias or name,
            Shape.of(field.annotation, *field.metadata),
            field.description or "",
            field.is_required(),
            None if field.is_required() else field.get_default(call_default_factory=True),
            field.title or "",
        )
        for name, field in model.model_fields.items()
    ]


def _flatten(annotation: object) -> Iterator[object]:
    origin: Any = get_origin(annotation)
    if origin is Annotated:
        inner, *marks = get_args(annotation)
        yield from marks
        yield from _flatten(inner)
    elif origin in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from _flatten(member)
    else:
        yield annotation
