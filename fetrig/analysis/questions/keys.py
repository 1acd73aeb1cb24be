"""Facts, tags and conditions of sweeps and results, by one name each."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import TypeVar

from fetrig.analysis.pipeline.curves import infer_polarity
from fetrig.analysis.pipeline.grouping import same_condition
from fetrig.data.device import Polarity
from fetrig.data.errors import InputError, suggest
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep, unit_of
from fetrig.data.units import format_quantity, parse_quantity

Item = Sweep | Result
Value = float | str | tuple[int, int] | None
_Item = TypeVar("_Item", bound=Item)

TEXT_KEYS = ("name", "sample", "polarity", "kind", "file", "folder", "measurement")
"""`kind` is the device's, and `measurement` the sweep's: "transfer", "cv" and so on."""
NUMBER_FACTS = {"W": "m", "L": "m", "area": "m2", "cox": "F/m2", "eot": "m", "tsi": "m"}
NUMBER_FACTS |= dict.fromkeys(("channels", "die_x", "die_y", "sweep"), "")
"""With their units. `sweep` is a sweep's number within its file."""
FACTS = (*TEXT_KEYS, "die", *NUMBER_FACTS)
CONDITIONS = ("T", "vd", "vg", "vb", "vs", "f", "stress_time", "recovery_time", "sweep_rate")
"""The usual ones. Any other key of `at` is a condition too."""

_LABELS = {"vd": "Vd", "vg": "Vg", "vb": "Vb", "vs": "Vs", "id": "Id"}
_LABELS |= {"stress_time": "stress", "recovery_time": "recovery", "sweep_rate": "rate"}
# The tags "file" and "folder" tell conflicting curves apart, and select as their paths do.
_TAGS_BY_KEY = {f"tag_{n}": n for n in {"device", *FACTS, *CONDITIONS} - {"file", "folder"}}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_TAG_UNITS = ("", "m", "s", "V", "A", "K", "Hz")


def value_of(item: Item, key: str) -> Value:
    """A fact, a condition or a tag, in SI. None if it is unknown, or differs within a result."""
    device = item.device
    if key in ("file", "folder"):
        sources = (item.source,) if isinstance(item, Sweep) else item.sources
        paths = {source if key == "file" else str(PurePath(source).parent) for source in sources}
        return paths.pop() if len(paths) == 1 else None
    if key == "measurement":
        return item.kind if isinstance(item, Sweep) else None
    if key == "sweep":
        numbers = [item.id] if isinstance(item, Sweep) else [number for _, number in item.sweeps]
        return float(numbers[0]) if len(numbers) == 1 else None
    if key in ("die_x", "die_y"):
        return float(device.die[key == "die_y"]) if device.die else None
    if key == "area":
        return device.gate_area
    if key == "polarity" and isinstance(item, Sweep):
        return polarity_of(item)
    if key == "device" or key in FACTS:
        value: Value = getattr(device, "name" if key == "device" else key)
        return float(value) if isinstance(value, int) else value
    if key in item.at:
        return float(item.at[key])
    return device.tags.get(key) or device.tags.get(_TAGS_BY_KEY.get(key, ""))


def tag_key(name: str) -> str:
    """A tag's name, or "tag_T" for one that is named like a fact or a condition, such as T."""
    return f"tag_{name}" if f"tag_{name}" in _TAGS_BY_KEY else name


def tag_keys(items: Iterable[Item]) -> list[str]:
    return [*map(tag_key, dict.fromkeys(name for item in items for name in item.device.tags))]


def polarity_of(sweep: Sweep) -> Polarity | None:
    """As it was stated, or else as the sweep's shape shows it."""
    return sweep.device.polarity or infer_polarity(sweep)


def number_of(item: Item, key: str) -> float | None:
    """As `value_of`, for an axis or a formula: a tag such as "400C" gives its number."""
    value = value_of(item, key)
    if isinstance(value, str):
        return number_in(value)
    return None if isinstance(value, tuple) else value


def number_in(text: str) -> float | None:
    """The number that a tag starts with, in SI if a known unit follows it."""
    if not (match := re.match(_NUMBER, text)):
        return None
    for unit in _TAG_UNITS:
        try:
            return parse_quantity(text, unit)
        except ValueError:
            continue
    return float(match[0])


def known_keys(items: Iterable[Item]) -> list[str]:
    """The keys that at least one of the items has a value for."""
    items = list(items)
    facts = [key for key in FACTS if any(value_of(item, key) is not None for item in items)]
    conditions = [key for item in items for key in item.at]
    return list(dict.fromkeys([*facts, *conditions, *tag_keys(items)]))


def resolve(key: str, items: Iterable[Item]) -> str:
    """The proper spelling of a key that a user wrote. An unknown one is an `InputError`."""
    if key in FACTS or key in CONDITIONS:
        return key
    present = known_keys(items)
    every, key = [*present, "device", *FACTS, *CONDITIONS], key.strip()
    if found := key if key in every else next((k for k in every if k.lower() == key.lower()), ""):
        return found
    raise InputError(f"no fact, tag or condition is named {key!r:.60}; {suggest(key, present)}")


def unit_of_key(key: str) -> str:
    """The SI unit of a key's values; empty for text and for bare numbers."""
    return NUMBER_FACTS.get(key) or unit_of(key)


def label_of_key(key: str) -> str:
    """A key as tables and legends write it, such as "Vd"."""
    return _LABELS.get(key, key)


def format_value(key: str, value: Value) -> str:
    """A value by itself, such as "50 mV"."""
    if value is None:
        return "unknown"
    if isinstance(value, str):
        return (PurePath(value).name or value) if key in ("file", "folder") else value
    if isinstance(value, tuple):
        return str(value)
    unit = unit_of_key(key)
    if key == "T":
        return f"{round(value, 1 if value < 100 else 0):g} K"
    if key == "area":
        return f"{value * 1e12:.4g} µm²"
    if unit in ("", "s", "F/m2", "V/s"):
        return f"{value:.6g} {unit}".rstrip()
    return format_quantity(round(value, 4) if unit == "V" else value, unit)


def describe(key: str, value: Value) -> str:
    """A value for a legend or a heading, such as "Vd 50 mV", "300 K" or "n-channel"."""
    text = format_value(key, value)
    if value is not None and key == "polarity":
        return f"{text}-channel"
    if value is not None and key in (*TEXT_KEYS, "device", "T"):
        return text
    return f"{label_of_key(key)} {text}"


def same_value(key: str, first: Value, second: Value) -> bool:
    """Whether two values are equal as in grouping, where 300 K is 300.15 K."""
    if isinstance(first, float) and isinstance(second, float):
        if key in NUMBER_FACTS:
            return f"{first + 0.0:.5g}" == f"{second + 0.0:.5g}"
        return same_condition(key, first, second)
    return first == second


def sort_key(value: Value) -> tuple[object, ...]:
    """Numbers by size, then text with its numbers by size ("W2" before "W10"), then None."""
    if value is None:
        return (3,)
    if isinstance(value, tuple):
        return 1, *value
    number = number_in(value) if isinstance(value, str) else value
    if number is not None:
        return 0, number, str(value)
    parts = re.split(r"([0-9]+)", str(value).casefold())
    return 2, [int(part) if index % 2 else part for index, part in enumerate(parts)], value


def split_by(
    items: Iterable[_Item], keys: Sequence[str]
) -> list[tuple[dict[str, Value], list[_Item]]]:
    """The items in sets that agree in `keys`, each with its values, in the order of these."""
    items = list(items)
    columns = [_levelled(key, [value_of(item, key) for item in items]) for key in keys]
    parts: dict[tuple[Value, ...], list[_Item]] = {}
    for index, item in enumerate(items):
        parts.setdefault(tuple(column[index] for column in columns), []).append(item)
    # A curve without a recovery time is the last under stress, and comes before the recovery.
    absent = [0.0 if key == "recovery_time" else None for key in keys]

    def order(values: Sequence[Value]) -> list[tuple[object, ...]]:
        return [sort_key(a if v is None else v) for v, a in zip(values, absent, strict=True)]

    ordered = sorted(parts, key=order)
    return [(dict(zip(keys, values, strict=True)), parts[values]) for values in ordered]


def _levelled(key: str, values: list[Value]) -> list[Value]:
    """The values, with the lowest in place of those that are the same as it."""
    levels: dict[Value, Value] = {}
    level: Value = None
    for value in sorted({value for value in values if isinstance(value, float)}):
        levels[value] = level = level if same_value(key, level, value) else value
    return [levels.get(value, value) for value in values]
