"""Selecting sweeps and results by their facts, tags and conditions: "T<100, vd=50mV"."""

import fnmatch
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TypeVar, get_args

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.keys import Item, Value
from fetrig.analysis.questions.names import named, names_from_files
from fetrig.data.device import parse_die
from fetrig.data.errors import InputError
from fetrig.data.hints import parse_hint
from fetrig.data.options import OptionError
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep, SweepKind
from fetrig.data.units import parse_quantity

_Item = TypeVar("_Item", bound=Item)
_Sweeps = Mapping[tuple[str, int], Sweep]

_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!=", "−": "-"})
# A comma that no comparison follows belongs to a value, as in die=3,-2.
_SEPARATOR = re.compile(r"(?:[,;]|&&|\sand\s)(?=[^,;=<>]*[=<>])")
_COMPARISON = re.compile(r"([^=<>!]+?)\s*(==|!=|<=|>=|=|<|>)\s*([^=<>]+)")
_RANGE = re.compile(r"([^=<>!]+?)\s*<(=?)\s*([^=<>!]+?)\s*(<=?[^=<>]+)")
_OTHER_NAMES = {"vds": "vd", "vgs": "vg", "vbs": "vb"}
_SPELLED = {key.lower(): key for key in ("device", *keys.FACTS, *keys.CONDITIONS)}
_NAME = ("name", "device")
_LONGEST = 2000
_MOST_LISTED = 12


@dataclass(frozen=True)
class Comparison:
    """One part of a selection, such as "T<100"."""

    key: str
    operator: str
    values: tuple[str, ...]
    """As they were written. Any of them will do."""
    size: bool
    """The sign is ignored, as in "abs(vd)=50mV"."""
    text: str

    @classmethod
    def parse(cls, text: str) -> "Comparison":
        if not (match := _COMPARISON.fullmatch(text)):
            raise ValueError(f"expected a comparison such as T<100 or vd=50mV, found {text!r:.60}")
        inner = re.fullmatch(r"abs\((.+)\)|\|(.+)\|", match[1])
        key = (inner[1] or inner[2] if inner else match[1]).strip()
        key = _OTHER_NAMES.get(key.lower(), key)
        values = tuple(value.strip().strip("\"'") for value in match[3].split("|"))
        if key.lower() == "kind" and {value.lower() for value in values} <= {*get_args(SweepKind)}:
            key = "measurement"
        made = cls(key, match[2].replace("==", "="), values, bool(inner), text)
        if key in (*keys.NUMBER_FACTS, *keys.CONDITIONS, "die"):
            for value in values:
                made._wanted(key, value)
        return made

    def holds(self, item: Item, sweeps: _Sweeps) -> bool:
        key = self._key_in(item)
        value = keys.value_of(item, key)
        # Conflicting curves get a tag "file" or "folder", which selects as their paths do.
        tag = item.device.tags.get(key)
        if tag and self.operator in ("=", "!=") and tag in self.values:
            return self.operator == "="
        if value is None and isinstance(item, Result):
            if members := [sweeps[each] for each in item.sweeps if each in sweeps]:
                enough = any if _one_is_enough(key) else all
                return enough(self.holds(member, {}) for member in members)
            if key in ("file", "folder"):
                return any(self.holds(replace(item, sweeps=(each,)), {}) for each in item.sweeps)
        if value is None and key == "vb" and key not in getattr(item, "columns", ()):
            value = 0.0  # as in grouping
        if value is None:
            return self.operator == "!="
        if self.size and isinstance(value, float):
            value = abs(value)
        met = any(self._compare(key, value, wanted) for wanted in self.values)
        return met != (self.operator == "!=")

    def _key_in(self, item: Item) -> str:
        own = (*item.at, *item.device.tags)
        if self.key in own or self.key in _SPELLED.values():
            return self.key
        lower = self.key.lower()
        return next((key for key in own if key.lower() == lower), _SPELLED.get(lower, self.key))

    def _wanted(self, key: str, written: str) -> Value:
        try:
            if key == "T" and written[-1:] in ("C", "c"):
                return float(parse_hint(key, written)[1])
            if key != "die":
                return parse_quantity(written, keys.unit_of_key(key))
            if self.operator not in ("=", "!="):
                raise ValueError("dies have no order; compare die_x or die_y")
            return parse_die(written)
        except ValueError as error:
            raise OptionError(f"{self.text}: {error}") from None

    def _compare(self, key: str, value: Value, written: str) -> bool:
        if isinstance(value, str):
            wanted: Value = written
            equal = _text_matches(key, value, written)
            numbers = keys.number_in(value), keys.number_in(written)
            if key not in keys.TEXT_KEYS and None not in numbers:
                # 5e12 is 5E+12, but 1a is not 1b.
                bare = re.fullmatch(r"[-+.\deE]+", written) or self.operator not in ("=", "!=")
                equal = equal or (bool(bare) and numbers[0] == numbers[1])
            elif not equal and numbers.count(None) == 1:
                return False
        else:
            wanted = self._wanted(key, written)
            equal = keys.same_value(key, value, wanted)
        if equal or self.operator in ("=", "!="):
            return equal and "=" in self.operator
        return (keys.sort_key(value) < keys.sort_key(wanted)) == ("<" in self.operator)


@dataclass(frozen=True)
class Where:
    """Comparisons that must all hold. With none, everything matches."""

    comparisons: tuple[Comparison, ...] = ()

    @classmethod
    def parse(cls, text: "str | Where") -> "Where":
        """From "T<100, vd=50mV". A mistake is an `InputError` that is a `ValueError` too."""
        if isinstance(text, Where):
            return text
        try:
            if not isinstance(text, str) or len(text) > _LONGEST:
                raise ValueError(f"expected text such as 'T<100, vd=50mV', found {text!r:.60}")
            parts = (part.strip(" \t\n,;") for part in _SEPARATOR.split(text.translate(_SPELLINGS)))
            return cls(tuple(Comparison.parse(part) for whole in parts for part in _ends(whole)))
        except ValueError as error:
            raise OptionError(str(error)) from None

    def __str__(self) -> str:
        return ", ".join(each.text for each in self.comparisons)

    def __bool__(self) -> bool:
        return bool(self.comparisons)

    def matches(self, item: Item, sweeps: _Sweeps) -> bool:
        """Whether a sweep or a result is selected.

        A result that lacks a key is judged by those of `sweeps` that it rests on. All must
        match, except in a bias or a file, where one will do: DIBL goes with either of its Vd.
        """
        return all(each.holds(item, sweeps) for each in self.comparisons)

    def filter(self, items: Iterable[_Item], sweeps: Iterable[Sweep] = ()) -> list[_Item]:
        """The items that match, which may be none. Give results the `sweeps` they rest on."""
        items = list(items)
        if not self.comparisons:
            return items
        known: list[Sweep] = list(sweeps) or [item for item in items if isinstance(item, Sweep)]
        by_name = any(each.key.lower() in _NAME for each in self.comparisons)
        names = names_from_files(known) if by_name else {}
        by_origin = {(sweep.source, sweep.id): sweep for sweep in named(known, names)}
        pairs = zip(items, named(items, names), strict=True)
        return [item for item, with_name in pairs if self.matches(with_name, by_origin)]

    def select(self, given: Iterable[Sweep]) -> list[Sweep]:
        """As `filter`, but if nothing matches, an `InputError` says which values there are."""
        left = sweeps = list(given)
        if not left:
            return []
        spelled = [keys.resolve(each.key, sweeps) for each in self.comparisons]
        for index, (key, each) in enumerate(zip(spelled, self.comparisons, strict=True)):
            if not (matching := Where((each,)).filter(left, sweeps)):
                earlier = f"with {Where(self.comparisons[:index])}, " if index else ""
                names = names_from_files(sweeps)
                values = _values(key, named(left, names))
                raise InputError(f"nothing matches {each.text}: {earlier}{values}")
            left = matching
        return left


def _ends(text: str) -> list[str]:
    """The comparisons in a text: two in "77<T<300", and none in an empty one."""
    if match := _RANGE.fullmatch(text):
        return [f"{match[3]}>{match[2]}{match[1]}", f"{match[3]}{match[4]}"]
    return [text] if text else []


def _one_is_enough(key: str) -> bool:
    is_bias = keys.unit_of_key(key) in ("V", "A", "Hz")
    return is_bias or key in ("file", "folder", "measurement", "sweep")


def _text_matches(key: str, value: str, pattern: str) -> bool:
    names = [value]
    if key in ("file", "folder"):
        path, pattern = PurePath(value), pattern.replace("\\", "/").rstrip("/")
        names = ["/".join(path.parts[start:]) for start in range(len(path.parts))]
        names += [path.as_posix(), path.stem]
    pattern = pattern.casefold()
    return any(n == pattern or fnmatch.fnmatchcase(n, pattern) for n in map(str.casefold, names))


def _values(key: str, items: Sequence[Item]) -> str:
    found = (values[key] for values, _ in keys.split_by(items, [key]))
    texts = list(dict.fromkeys(keys.format_value(key, v) for v in found if v is not None))
    if not texts:
        return f"{key} is not known; the keys here are {', '.join(keys.known_keys(items))}"
    if len(texts) > _MOST_LISTED:
        half = _MOST_LISTED // 2
        texts[half:-half] = [f"({len(texts) - _MOST_LISTED} more)"]
    return f"{key} is {', '.join(texts)}"
