"""What a file leaves out or gets wrong, and the one way each such fact is written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from fetrig.data.device import Device, Polarity, cox_from_eot
from fetrig.data.errors import suggest
from fetrig.data.sweep import UNITS
from fetrig.data.units import parse_quantity

Capacitance = Literal["cgc", "cgb", "cgg"]
CAPACITANCES = ("cgc", "cgb", "cgg")
ANY_CAPACITANCE = frozenset({"c", *CAPACITANCES})
BIASES = ("vg", "vd", "vb", "vs")
DEVICE_FACTS = tuple(item.name for item in fields(Device))
ROLES = (*UNITS, "c", "step")
"""What a column can be called: "c" is a capacitance of any kind, and "step" separates curves."""

_SIZES = {"W": "m", "L": "m", "cox": "F/m2", "eot": "m", "tsi": "m"}
KEYS = (*_SIZES, "polarity", "kind", "channels", "name", "T", *BIASES, "cv", "gain")
"""The facts that `parse_hint` knows."""


@dataclass(frozen=True)
class Hints:
    """Facts that take the place of a file's own, in SI. None leaves the file's alone."""

    W: float | None = None
    """The total width, or that of one channel if `channels` is given too."""
    L: float | None = None
    cox: float | None = None
    tsi: float | None = None
    polarity: Polarity | None = None
    kind: str | None = None
    channels: int | None = None
    name: str | None = None
    T: float | None = None
    vd: float | None = None
    vg: float | None = None
    vb: float | None = None
    vs: float | None = None
    """The source's voltage, which is subtracted from the file's other voltages and from these."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """A column's or a channel's name by role. "-NAME" negates it; "NAME [mA]" gives its unit."""
    cv: Capacitance | None = None
    gain: float | None = None
    """The noise amplifier's gain [V/A]."""

    def given(self) -> dict[str, Any]:
        """The facts that are set, apart from `columns`."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {k: value for k, value in values.items() if value is not None and k != "columns"}


NO_HINTS = Hints()


def parse_hint(key: str, value: object) -> tuple[str, Any]:
    """The field of `Hints` and its value for a fact as people write it; `ValueError` if bad."""
    key = {known.lower(): known for known in KEYS}.get(key.lower(), key)
    if key in _SIZES:
        size = _positive(parse_quantity(value, _SIZES[key]), value)
        # A test structure's fingers can add up to a tenth of a metre. Nothing else comes close.
        if size > {"W": 0.4, "cox": size}.get(key, 0.01) and not str(value).rstrip().endswith("m"):
            raise ValueError(f"{value!r} is {size:g} metres; give a unit, as in '10 um'")
        return ("cox", cox_from_eot(size)) if key == "eot" else (key, size)
    if key in BIASES:
        return key, parse_quantity(value, "V")
    if key in ("name", "kind"):
        return key, str(value) if key == "name" else str(value).lower()
    if key not in _PARSERS:
        raise ValueError(f"unknown key '{key}'; {suggest(key, KEYS)}")
    return key, _PARSERS[key](value)


def parse_role(role: str) -> str:
    """The role that `role` spells; `ValueError` if there is none."""
    found = role if role in ROLES else role.lower()
    if found not in ROLES:
        raise ValueError(f"unknown role '{role}'; {suggest(role, ROLES)}")
    return found


def _positive(number: float, written: object) -> float:
    if number <= 0:
        raise ValueError(f"expected a value above zero, found {written!r}")
    return number


def _kelvin(value: object) -> float:
    celsius = re.fullmatch(r"(.*?)\s*(?:°|º|deg)?\s*C", str(value).strip(), re.IGNORECASE)
    if celsius:
        return _positive(round(parse_quantity(celsius[1], "") + 273.15, 9), value)
    return _positive(parse_quantity(value, "K"), value)


def _polarity(value: object) -> str:
    match = re.fullmatch(r"([np])(?:[- ]?(?:mos|fet|mosfet|type|channel))?", str(value).lower())
    if match is None:
        raise ValueError(f"expected n or p, found {value!r}")
    return match[1]


def _channels(value: object) -> int:
    count = parse_quantity(value, "")
    if count < 1 or not count.is_integer():
        raise ValueError(f"expected a whole number from 1, found {value!r}")
    return int(count)


def _capacitance(value: object) -> str:
    if str(value).lower() not in CAPACITANCES:
        raise ValueError(f"expected cgc, cgb or cgg, found {value!r}")
    return str(value).lower()


def _gain(value: object) -> float:
    """V/A. A current amplifier's panel shows the inverse, as a sensitivity in A/V."""
    if str(value).replace(" ", "").endswith("A/V"):
        return 1 / _positive(parse_quantity(value, "A/V"), value)
    return _positive(parse_quantity(value, "V/A"), value)


_PARSERS = {
    "T": _kelvin,
    "polarity": _polarity,
    "channels": _channels,
    "cv": _capacitance,
    "gain": _gain,
}
