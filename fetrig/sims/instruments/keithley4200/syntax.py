"""KXCI's arguments, numbers and errors, as the instrument reads and writes them."""

import enum
import math
import re

from fetrig.sims.instruments.keithley4200.profile import Profile

NO_VALUE = 1e22
"""What stands for a reading beyond its range."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d\d?)?", re.I)
_NAME = re.compile(r"'([A-Z][A-Z0-9]{0,5})'", re.I)
_LONGEST_NUMBER = 12


class Error(enum.Enum):
    BUSY = "Command not valid during test execution. (-980)"
    NOT_MAPPED = "Instrument not mapped. (-988)"
    PAGE = "Command not valid on this page. (-989)"
    SETUP = "Illegal setup error. (-991)"
    COMMAND = "KXCI command error. (-992)"
    ARGUMENT = "KXCI argument error. (-993)"


class Refused(Exception):
    """Ends a command, which the instrument then reports in its own way."""

    def __init__(self, error: Error = Error.ARGUMENT) -> None:
        self.error = error


def require(condition: object, error: Error = Error.ARGUMENT) -> None:
    if not condition:
        raise Refused(error)


def numbers(text: str, *counts: int) -> list[float]:
    """Comma-separated numbers, as many as one of `counts` if any is given."""
    fields = text.split(",")
    require(not counts or len(fields) in counts, Error.COMMAND)
    for field in fields:
        require(len(field) <= _LONGEST_NUMBER and _NUMBER.fullmatch(field), Error.COMMAND)
    return [float(field) for field in fields]


def number(text: str, low: float, high: float) -> float:
    (value,) = numbers(text, 1)
    require(low <= value <= high)
    return value


def whole(text: str, low: int, high: int) -> int:
    value = number(text, low, high)
    require(value.is_integer())
    return int(value)


def quoted_name(text: str) -> str:
    match = _NAME.fullmatch(text)
    if match is None:
        raise Refused
    return match[1]


def linear_levels(start: float, stop: float, step: float, most: int) -> list[float]:
    """The count is rounded, so the last level may pass `stop`."""
    require(step != 0)
    count = int(abs((stop - start) / step) + 1.5)
    require(count <= most)
    step = math.copysign(step, stop - start)
    return [round(start + index * step, 15) for index in range(count)]


def written(value: float, digits: int, profile: Profile) -> str:
    """A reading's number, with a blank for plus."""
    text = f"{value + 0.0: .{digits - 1}E}"
    mantissa, _, power = text.partition("E")
    shift = int(power) % 3
    if not shift or not profile.engineering_exponents:
        return text
    figures = mantissa[1] + mantissa[3:]
    return f"{text[0]}{figures[: shift + 1]}.{figures[shift + 1 :]}E{int(power) - shift:+03d}"
