"""Options, declared once for the command line, the dashboard and Python.

An option is a field of a dataclass, made with `option`. Help and messages name an option in
backticks, as in "give `cox`", and each front end words that in its own way with `worded`.
"""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from fetrig.data.errors import InputError, suggest
from fetrig.data.messages import Message
from fetrig.data.units import parse_quantity

_Model = TypeVar("_Model")

Wording = Callable[[str], str]
"""How a front end spells an option's name for its user."""


class Option(NamedTuple):
    """One option of a dataclass."""

    title: str
    """Its label in a form."""
    metavar: str
    """The shape of its value, such as "LENGTH" or "n|p". A switch has none."""
    help: str
    parse: Callable[[Any], Any]
    """Reads one value, given as text or in SI. It raises `ValueError` for a bad one."""
    repeated: type | None = None
    """`dict` or `tuple`, to collect the values of an option that may be given several times."""
    name: str = ""
    """Where it differs from the field's."""
    field: str = ""


class OptionError(InputError, ValueError):
    """A bad value of the option `name`; with no name, options that do not go together."""

    def __init__(self, cause: str, name: str = "") -> None:
        super().__init__(f"`{name}`: {cause}" if name else cause)
        self.cause, self.name = cause, name


def option(*about: Any, default: Any = None, also: Option | None = None, **more: Any) -> Any:
    """A dataclass field that is an `Option`. `also` is another option that sets the same field."""
    first = Option(*about, **more)
    metadata = {"options": [first, also] if also else [first]}
    if first.repeated:
        return dataclasses.field(default_factory=first.repeated, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def switch(title: str, help: str) -> Any:
    """A dataclass field for an option that is on or off."""
    return option(title, "", help, _on_or_off, default=False)


def options_of(model: Any) -> dict[str, Option]:
    """The options of a dataclass, by name."""
    return {
        each.name or field.name: each._replace(name=each.name or field.name, field=field.name)
        for field in dataclasses.fields(model)
        for each in field.metadata.get("options", ())
    }


def parse_options(model: type[_Model], given: Mapping[str, Any]) -> _Model:
    """A `model` from what a user gave, by option or field name. None is not given."""
    values: dict[str, Any] = {}
    names: dict[str, str] = {}
    for key, value in given.items():
        if (found := find_option(model, key)) is None:
            raise OptionError(f"unknown option '{key}'; {suggest(key, options_of(model))}")
        if value is None:
            continue
        if names.setdefault(found.field, key) != key:
            raise OptionError(f"give `{names[found.field]}` or `{key}`, not both")
        try:
            values[found.field] = _parse(found, value)
        except (ValueError, TypeError) as error:
            raise OptionError(str(error), key) from None
    return model(**values)


def find_option(model: type, key: str) -> Option | None:
    """The option with this name, or else that of the field with this name, in any letter case."""
    options = options_of(model).values()
    named = (each for each in options if each.name.lower() == key.lower())
    return next(named, None) or next((each for each in options if each.field == key), None)


def flag(name: str) -> str:
    """The command line's wording."""
    return f"--{name.replace('_', '-')}"


def worded(text: str, wording: Wording, names: Iterable[str] | None = None) -> str:
    """`text` with the options that it names (of `names`, if given) in a front end's wording."""
    if "`" not in text:
        return text
    pattern = "|".join(names) if names else r"\w+"
    changed = re.sub(f"`({pattern})`", lambda match: wording(match[1]), text)
    if isinstance(text, Message):
        vars(changed := Message(changed)).update(vars(text))
        changed.wording = worded(text.wording, wording, names)
    return changed


def positive(unit: str) -> Callable[[object], float]:
    """A parser of a quantity above zero."""

    def parse(value: object) -> float:
        if (number := parse_quantity(value, unit)) <= 0:
            raise ValueError(f"expected a value above zero, found {value!r}")
        return number

    return parse


def two_parts(value: Any, shape: str) -> tuple[str, Any]:
    """The two sides of "NAME=VALUE", or of a pair. `shape` describes it in the error."""
    name, *rest = value.split("=", 1) if isinstance(value, str) else value
    if len(rest) != 1 or not str(name).strip() or not str(rest[0]).strip():
        raise ValueError(f"expected {shape}, found {value!r}")
    return str(name).strip(), rest[0]


def _parse(option: Option, value: Any) -> Any:
    if not option.repeated:
        return option.parse(value)
    items = value.items() if isinstance(value, Mapping) else value
    return option.repeated(map(option.parse, [value] if isinstance(value, str) else items))


def _on_or_off(value: object) -> bool:
    if value not in (True, False, "on"):
        raise ValueError(f"expected True or False, found {value!r}")
    return bool(value)
