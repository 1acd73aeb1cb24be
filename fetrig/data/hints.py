"""The reading options: facts that a file leaves out or gets wrong, and their parsers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal

from fetrig.data.device import Device, Polarity, cox_from_eot, parse_die, parse_tag, parse_text
from fetrig.data.errors import suggest
from fetrig.data.options import Option, option, options_of, positive, two_parts
from fetrig.data.sweep import UNITS
from fetrig.data.units import parse_quantity

Capacitance = Literal["cgc", "cgb", "cgg"]
CAPACITANCES = ("cgc", "cgb", "cgg")
ANY_CAPACITANCE = frozenset({"c", *CAPACITANCES})
BIASES = ("vg", "vd", "vb", "vs")
LARGEST_AREA = 1e-3  # m2: ten square centimetres
AGES = ("stress_time", "recovery_time")
DEVICE_FACTS = tuple(item.name for item in fields(Device))
ROLES = (*UNITS, "c", "step")
"""What a column can be called: "c" is a capacitance of any kind, and "step" separates curves."""
NO_COLUMN = "none"
"""In place of a column's name: no column has the role, whatever its heading says."""


def parse_role(role: str) -> str:
    """The role that `role` spells; `ValueError` if there is none."""
    found = role if role in ROLES else role.lower()
    if found not in ROLES:
        raise ValueError(f"unknown role '{role}'; {suggest(role, ROLES)}")
    return found


def _column(value: Any) -> tuple[str, str]:
    role, name = two_parts(value, "ROLE=NAME, such as vg=V2")
    return parse_role(role), str(name).strip()


def _tag(value: Any) -> tuple[str, str]:
    return parse_tag(*two_parts(value, "NAME=VALUE, such as anneal=400C"))


def parse_tags(value: object) -> dict[str, str]:
    """Tags from a table, from a list of "NAME=VALUE", or from one text with , or ; between them."""
    if isinstance(value, Mapping):
        return dict(parse_tag(*item) for item in value.items())
    if isinstance(value, str):
        value = re.split(r"[,;](?=[^,;=]+=)", value.strip(",; "))
    if not isinstance(value, list | tuple):
        raise ValueError(f'expected a table such as {{ anneal = "400C" }}, found {value!r:.60}')
    return dict(_tag(str(each)) for each in value)


def _size(value: object, most: float = 0.01) -> float:
    if (size := positive("m")(value)) > most and not str(value).rstrip().endswith("m"):
        raise ValueError(f"{value!r} is {size:g} metres; give a unit, as in '10 um'")
    return size


def _area(value: object) -> float:
    if (area := positive("m2")(value)) > LARGEST_AREA:
        raise ValueError(f"{value!r} is {area:g} square metres; give a unit, as in '40000 um2'")
    return area


def _kelvin(value: object) -> float:
    celsius = re.fullmatch(r"(.*?)\s*(?:°|º|deg)?\s*C", str(value).strip(), re.IGNORECASE)
    if not celsius:
        return positive("K")(value)
    if (kelvin := round(parse_quantity(celsius[1], "") + 273.15, 9)) <= 0:
        raise ValueError(f"expected a value above zero, found {value!r}")
    return kelvin


def _duration(value: object) -> float:
    if (seconds := parse_quantity(value, "s")) < 0:
        raise ValueError(f"expected a time of zero or more, found {value!r}")
    return seconds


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
        return 1 / positive("A/V")(value)
    return positive("V/A")(value)


_volts = partial(parse_quantity, unit="V")


@dataclass(frozen=True)
class SampleFacts:
    """Which piece a device is on, as `run` and the reading commands are told."""

    sample: str | None = option("Sample", "TEXT", "The wafer or chip.", parse_text)
    die: tuple[int, int] | None = option("Die", "X,Y", "The die's column and row.", parse_die)
    tags: Mapping[str, str] = option(
        "Tags",
        "NAME=VALUE",
        "What else tells devices apart, such as anneal=400C.",
        _tag,
        repeated=dict,
        name="tag",
    )

    def given(self) -> dict[str, Any]:
        """The facts that are set, apart from `columns`."""
        return {k: v for k, v in vars(self).items() if v not in (None, {}) and k != "columns"}


@dataclass(frozen=True)
class Hints(SampleFacts):
    """Facts that take the place of a file's own, in SI. None leaves the file's alone."""

    W: float | None = option(
        "Width",
        "LENGTH",
        "Total width, such as 10um; of one channel if `channels` is given.",
        partial(_size, most=0.4),  # a test structure's fingers can add up to a tenth of a metre
    )
    L: float | None = option("Length", "LENGTH", "Gate length.", _size)
    cox: float | None = option(
        "Cox",
        "C/AREA",
        "Gate capacitance per area, such as '121 nF/cm2'.",
        positive("F/m2"),
        also=Option(
            "EOT",
            "LENGTH",
            "Equivalent oxide thickness, in place of `cox`.",
            lambda value: cox_from_eot(_size(value)),
            name="eot",
        ),
    )
    tsi: float | None = option("Film thickness", "LENGTH", "Film thickness.", _size)
    area: float | None = option("Area", "AREA", "A capacitor's area, such as 40000um2.", _area)
    polarity: Polarity | None = option("Polarity", "n|p", "The channel's type.", _polarity)
    kind: str | None = option(
        "Kind",
        "KIND",
        "'junctionless', 'thin-film', 'capacitor', 'diode' or 'resistor' selects its methods.",
        lambda v: str(v).lower(),
    )
    channels: int | None = option("Channels", "N", "Equal fins or devices in parallel.", _channels)
    name: str | None = option("Name", "TEXT", "The device's name.", str)
    T: float | None = option("Temperature", "KELVIN", "Temperature, such as 77 or 25C.", _kelvin)
    vd: float | None = option("Drain bias", "VOLTS", "Fixed drain bias.", _volts)
    vg: float | None = option("Gate bias", "VOLTS", "Fixed gate bias.", _volts)
    vb: float | None = option("Body bias", "VOLTS", "Fixed body bias.", _volts)
    vs: float | None = option(
        "Source voltage", "VOLTS", "Source voltage, subtracted from all the others.", _volts
    )
    stress_time: float | None = option(
        "Stress time", "TIME", "The total time under stress before the curve.", _duration
    )
    recovery_time: float | None = option(
        "Recovery time", "TIME", "The time from the end of the stress to the curve.", _duration
    )
    cv: Capacitance | None = option(
        "Capacitance", "cgc|cgb|cgg", "Which capacitance a C-V file holds.", _capacitance
    )
    gain: float | None = option(
        "Gain", "V/A", "The noise amplifier's gain, or its sensitivity as in 1uA/V.", _gain
    )
    columns: Mapping[str, str] = option(
        "Columns",
        "ROLE=NAME",
        "A column's or a channel's role, such as vg=V2.",
        _column,
        repeated=dict,
        name="column",
    )
    """A column's or a channel's name by role. "-NAME" negates it; "NAME [mA]" gives its unit."""


NO_HINTS = Hints()
_FACTS = {name.lower(): each for name, each in options_of(Hints).items() if not each.repeated}
_FACTS["tags"] = options_of(Hints)["tag"]._replace(name="tags", parse=parse_tags)
KEYS = tuple(each.name for each in _FACTS.values())
"""The facts that `parse_hint` knows."""


def parse_hint(key: str, value: object) -> tuple[str, Any]:
    """The field of `Hints` and its value for a fact as people write it; `ValueError` if bad."""
    if (fact := _FACTS.get(key.lower())) is None:
        raise ValueError(f"unknown key '{key}'; {suggest(key, KEYS)}")
    return fact.field, fact.parse(value)
