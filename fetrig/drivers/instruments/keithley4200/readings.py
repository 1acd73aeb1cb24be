"""Readings as KXCI writes them."""

import math
import re
from collections.abc import Callable
from typing import TypeVar

from fetrig.data.sweep import Flag
from fetrig.drivers.instruments.keithley4200.kxci import Kxci
from fetrig.drivers.instruments.scpi import may_be_cut
from fetrig.drivers.roles import Admittance, Reading

_FLAGS = {
    "N": Flag.NONE,
    "C": Flag.COMPLIANCE,
    "T": Flag.OTHER_COMPLIANCE,
    "V": Flag.OVERFLOW,
    "X": Flag.OSCILLATION,
    "L": Flag.INVALID,  # the interval was too short
}
# A reading needs its whole exponent, or one that was cut short would pass for a larger number.
_READING = re.compile(
    r"(?P<status>[NLVXCT])(?P<tag>[A-P][VI])?(?P<value>[-+]?(?:\d+\.?\d*|\.\d+)E[-+]?\d\d+|0)"
)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d\d+)?", re.I)
_DELIMITERS = re.compile(r"[,\r\n\x0e]+")
_NO_VALUE = 1e20  # a magnitude from here up marks a reading beyond its range
_TRANSFER_SECONDS = 3.0

_Value = TypeVar("_Value")


def parse_reading(text: str, tag: str | None = None) -> Reading | None:
    """None unless `text` is a reading with this `tag`, such as "BI" for SMU2's current."""
    match = _READING.fullmatch(text.replace(" ", "").upper())
    if match is None or match["tag"] != tag:
        return None
    value, flag = float(match["value"]), _FLAGS[match["status"]]
    if flag is Flag.OVERFLOW or abs(value) >= _NO_VALUE:
        return Reading(math.nan, flag | Flag.OVERFLOW)
    return Reading(value, flag)


def parse_number(text: str) -> float | None:
    bare = text.replace(" ", "")
    return float(bare) if _NUMBER.fullmatch(bare) else None


def parse_pair(text: str, separator: str) -> Admittance | None:
    """A CVU's reading of Cp and Gp."""
    first, _, second = text.partition(separator)
    farads, siemens = parse_number(first), parse_number(second)
    if farads is None or siemens is None:
        return None
    if max(abs(farads), abs(siemens)) >= _NO_VALUE:
        return Admittance(math.nan, math.nan, Flag.OVERFLOW)
    return Admittance(farads, siemens)


def fetch_all(
    kxci: Kxci, query: str, parse: Callable[[str], _Value | None], least: int = 0
) -> list[_Value]:
    """Every value of a test, whichever delimiter is set in KCon.

    Fewer than `least`, or a last one that may be cut, must come twice to be believed.
    """
    reply = kxci.ask(query, takes=_TRANSFER_SECONDS)
    fields = [field for field in _DELIMITERS.split(reply) if field.strip()]
    values = []
    for field in fields:
        value = parse(field)
        if value is None:
            raise kxci.link.garbled(query, field)
        values.append(value)
    numbers = ";".join(fields).split(";")  # a CVU's field is a pair
    in_doubt = len(values) < least or may_be_cut(numbers)
    if in_doubt and kxci.ask(query, takes=_TRANSFER_SECONDS) != reply:
        raise kxci.link.garbled(query, reply)
    return values
