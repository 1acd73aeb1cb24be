"""The SMUs' readings as KXCI writes them."""

import math
import re

from fetrig.data.sweep import Flag
from fetrig.drivers.roles import Reading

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

NO_VALUE = 1e20
"""A magnitude from here up marks a reading beyond its range."""


def parse_reading(text: str, tag: str | None = None) -> Reading | None:
    """None unless `text` is a reading with this `tag`, such as "BI" for SMU2's current."""
    match = _READING.fullmatch(text.replace(" ", "").upper())
    if match is None or match["tag"] != tag:
        return None
    value, flag = float(match["value"]), _FLAGS[match["status"]]
    if flag is Flag.OVERFLOW or abs(value) >= NO_VALUE:
        return Reading(math.nan, flag | Flag.OVERFLOW)
    return Reading(value, flag)


def parse_number(text: str) -> float | None:
    bare = text.replace(" ", "")
    return float(bare) if _NUMBER.fullmatch(bare) else None


def fields(reply: str) -> list[str]:
    """The readings in a reply, whichever delimiter is set in KCon."""
    return [field for field in _DELIMITERS.split(reply) if field.strip()]
