"""The kinds of value that recipes, scripts and bench files hold, and errors that name the key."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler, ValidationError
from pydantic import model_validator as validator
from pydantic_core import CoreSchema, core_schema

from fetrig.data.errors import InputError, suggest
from fetrig.data.units import parse_quantity

MOST_VALUES = 1_000_000
"""The most values in one sweep, list or range."""
MOST_VALUES_IN_ALL = 2_000_000
"""The most that the ranges of one recipe, or of one call, may hold together."""

_LEAST_AUTO_RANGE = 1e-3

_spent: ContextVar[int | None] = ContextVar("values made by this validation", default=None)
_BRANCH = re.compile(r"(literal|function-\w+)\[|constrained-|\[key\]")

Key = tuple[str | int, ...]


class BadKey(ValueError):
    """A mistake at `key`, which is counted from the table that found it."""

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(cause)
        self.key = key


@contextlib.contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Report a mistake in an inner table under the `key` that holds that table."""
    try:
        yield
    except BadKey as error:
        raise BadKey((*key, *error.key), str(error)) from None


class SettingsTable(BaseModel):
    """A TOML table. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @validator(mode="before")
    @classmethod
    def _know_every_key(cls, given: object) -> object:
        if isinstance(given, Mapping):
            require_known(given, [field.alias or name for name, field in cls.model_fields.items()])
        return given

    def replace(self, **changes: object) -> Self:
        return self.model_copy(update=changes)


def require_known(given: Iterable[object], known: Iterable[str]) -> None:
    known = list(known)
    for key in given:
        if key not in known:
            raise BadKey((str(key),), f"unknown key; {suggest(str(key), known)}")


class AutoRange(tuple[float, ...]):
    """The start and the stop of a range with `step = "auto"`, whose points are chosen later."""


@dataclass(frozen=True)
class Unit:
    """Marks a field as a quantity: a number in SI or text with a unit. Forms read the mark too.

    With `many`, a list or a range of quantities is accepted as well, and gives a tuple.
    `words` are taken as they are, in place of a quantity.
    With `auto_step`, a range may have `step = "auto"`, and then gives an `AutoRange`.
    """

    symbol: str
    many: bool = False
    words: tuple[str, ...] = ()
    auto_step: bool = False

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = core_schema.no_info_before_validator_function(self._parse, handler(kind))
        if self.auto_step:
            return core_schema.no_info_wrap_validator_function(self._parse_auto, schema)
        return schema

    def _parse_auto(self, value: object, otherwise: Callable[[object], object]) -> object:
        if not (isinstance(value, Mapping) and _has_auto_step(value)):
            return otherwise(value)
        if "points" in value or value.get("spacing", "linear") != "linear":
            raise BadKey(("step",), "auto chooses the points and their spacing; give neither")
        start, stop = _range(
            {k: v for k, v in value.items() if k != "step"} | {"points": 2}, self.symbol
        )
        if abs(stop - start) < _LEAST_AUTO_RANGE:
            raise BadKey(("stop",), "too near the start for auto to choose points between them")
        return AutoRange((start, stop))

    def _parse(self, value: object) -> object:
        if value is None or (isinstance(value, str) and value in self.words):
            return value
        try:
            return (parse_values if self.many else parse_quantity)(value, self.symbol)
        except ValueError as error:
            if not self.words:
                raise
            raise ValueError(f"{error}; or use {' or '.join(self.words)}") from None


Volts = Annotated[float, Unit("V")]
Voltages = Annotated[tuple[float, ...], Unit("V", many=True)]
PositiveVolts = Annotated[float, Field(gt=0), Unit("V")]
PositiveAmps = Annotated[float, Field(gt=0), Unit("A")]
Metres = Annotated[float, Field(gt=0), Unit("m")]
Seconds = Annotated[float, Field(ge=0), Unit("s")]
Hertz = Annotated[float, Field(gt=0), Unit("Hz")]
Kelvin = Annotated[float, Field(gt=0), Unit("K")]
Count = Annotated[int, Field(ge=1, strict=True)]
Switch = Annotated[bool, Field(strict=True)]


def rising_times(times: tuple[float, ...]) -> tuple[float, ...]:
    """A validator for times that count from one start."""
    if times[0] < 0:
        raise ValueError(f"a time cannot be negative, found {times[0]:g} s")
    for before, after in itertools.pairwise(times):
        if after <= before:
            raise ValueError(
                f"each time counts from the start, so they must rise; {after:g} s follows "
                f"{before:g} s"
            )
    return times


def parse_values(given: object, unit: str) -> tuple[float, ...]:
    """One quantity, a list or a range."""
    if isinstance(given, Mapping):
        return _range(given, unit)
    if isinstance(given, str) or not np.iterable(given):
        return (parse_quantity(given, unit),)
    values: list[float] = []
    for item in given:
        values += _range(item, unit) if isinstance(item, Mapping) else [parse_quantity(item, unit)]
        if len(values) > MOST_VALUES:
            raise ValueError(f"more than the {MOST_VALUES:,} values allowed")
    if not values:
        raise ValueError("the list is empty")
    return tuple(values)


def _range(given: Mapping[str, object], unit: str) -> tuple[float, ...]:
    require_known(given, ("start", "stop", "step", "points", "spacing"))

    def quantity(key: str) -> float:
        if key not in given:
            raise BadKey((key,), "missing; a range has start, stop, and step or points")
        try:
            return parse_quantity(given[key], unit)
        except ValueError as error:
            raise BadKey((key,), str(error)) from None

    start, stop = quantity("start"), quantity("stop")
    spacing = given.get("spacing", "linear")
    if spacing not in ("linear", "log"):
        raise BadKey(("spacing",), f"expected 'linear' or 'log', found {spacing!r}")
    if "points" not in given:
        if spacing == "log":
            raise BadKey(("points",), "missing; log spacing takes points, not a step")
        if _has_auto_step(given):
            raise BadKey(
                ("step",),
                'auto is only for the vg of kind = "transfer", as a single range; give a number',
            )
        return _stepped(start, stop, abs(quantity("step")))
    points = given["points"]
    if "step" in given:
        raise BadKey(("step",), "give step or points, not both")
    if isinstance(points, bool) or not isinstance(points, int) or not 2 <= points <= MOST_VALUES:
        raise BadKey(("points",), f"expected 2 to {MOST_VALUES:,}, found {points!r}")
    if spacing == "log" and start * stop <= 0:
        raise BadKey(("spacing",), "log spacing needs a start and a stop of one sign, not zero")
    _spend(points)
    spaced = np.geomspace if spacing == "log" else np.linspace
    return _tidy(spaced(start, stop, points))


def _has_auto_step(given: Mapping[str, object]) -> bool:
    return isinstance(step := given.get("step"), str) and step.strip().lower() == "auto"


def _stepped(start: float, stop: float, step: float) -> tuple[float, ...]:
    """From `start` towards `stop`, never past it."""
    if step == 0:
        raise BadKey(("step",), "the step is zero")
    steps = abs(stop - start) / step + 1e-6
    if steps >= MOST_VALUES:
        raise BadKey(("step",), f"gives {steps:.3g} points; the limit is {MOST_VALUES:,}")
    if steps < 1 and start != stop:
        raise BadKey(("step",), f"{step:g} is larger than the whole range; is its unit missing?")
    _spend(int(steps) + 1)
    values = start + math.copysign(step, stop - start) * np.arange(int(steps) + 1)
    return _tidy(np.clip(values, min(start, stop), max(start, stop)))


def _spend(count: int) -> None:
    """Refuse a range before it is made, or a short file could take hours to be found too long."""
    if (spent := _spent.get()) is not None:
        _spent.set(spent + count)
        if spent + count > MOST_VALUES_IN_ALL:
            raise ValueError(f"the ranges hold more than the {MOST_VALUES_IN_ALL:,} values allowed")


def _tidy(values: Any) -> tuple[float, ...]:
    """Without the rounding noise that would make 0.3 read 0.30000000000000004."""
    tiny = 1e-12 * float(np.abs(values).max())
    return tuple(0.0 if abs(v) < tiny else float(f"{v:.12g}") for v in values.tolist())


_Model = TypeVar("_Model", bound=BaseModel)


class SettingError(InputError):
    """Mistakes in settings, each with its key, so that a form can show them in place."""

    def __init__(self, mistakes: list[tuple[Key, str]], place: Callable[[Key], str]) -> None:
        lines = [f"{place(key)}: {spell(key)}{': ' * bool(key)}{why}" for key, why in mistakes[:10]]
        super().__init__("\n".join(lines))
        self.mistakes = mistakes


def validate(model: type[_Model], given: object, place: Callable[[Key], str]) -> _Model:
    """`given` as a `model`. `place` says where a key was written, for the error message."""
    outer = _spent.set(0)
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise SettingError(mistakes_in(error), place) from None
    finally:
        _spent.reset(outer)


def mistakes_in(error: ValidationError) -> list[tuple[Key, str]]:
    mistakes = {}
    for found in error.errors():
        # Each branch of a union complains under its own name. The last one, the quantity, is kept.
        key = tuple(part for part in found["loc"] if not _BRANCH.match(str(part)))
        cause = found.get("ctx", {}).get("error")
        if isinstance(cause, BadKey):
            key += cause.key
        if found["type"] == "missing":
            cause = "missing"
        elif found["type"] in ("model_type", "dict_type"):
            cause = f"expected a table, found {found['input']!r:.60}"
        elif cause is None:
            expected = found["msg"].replace("Input should be", "expected").replace("tuple", "list")
            cause = f"{expected.replace('Tuple', 'the list')}, found {found['input']!r:.60}"
        mistakes[key] = str(cause)
    return list(mistakes.items())


def spell(key: Key) -> str:
    """("measure", 0, "vg") as "measure[1].vg": people count tables from 1."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")
