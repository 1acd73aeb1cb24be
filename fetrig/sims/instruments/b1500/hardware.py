"""What a simulated B1500 holds: its modules, its errors, and the state of an SMU."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fetrig.sims.circuit import Current, Voltage


class Module(NamedTuple):
    range_codes: tuple[int, ...]
    lowest_code: int
    """Of the current ranges."""
    corners: tuple[tuple[float, float], ...]


_MEDIUM_POWER = Module((5, 20, 50, 200, 400, 1000), 11, ((20, 0.1), (40, 0.05), (100, 0.02)))
MODULES = {
    "B1510A": Module(
        (20, 200, 400, 1000, 2000), 11, ((20, 1), (40, 0.5), (100, 0.125), (200, 0.05))
    ),
    "B1511A": _MEDIUM_POWER,
    "B1511B": _MEDIUM_POWER,
    "B1517A": _MEDIUM_POWER._replace(lowest_code=9),
}
ERRORS = {
    100: "Undefined GPIB command.",
    120: "Incorrect parameter value.",
    124: "Incorrect range value for this channel.",
    153: "No module for the specified channel.",
    200: "Channel output switch must be ON.",
    202: "Interlock circuit must be closed.",
    204: "Channel output must not be in the high voltage state.",
    212: "Compliance must be set correctly.",
    214: "Send MM before measurement trigger.",
    220: "Send WV or WI to set the primary sweep source.",
    310: "Interlock open operation error. Initialized.",
}
HIGH_VOLTAGE = 42


@dataclass(frozen=True)
class Profile:
    """What is in the slots, and how it behaves where the manuals leave a doubt."""

    slots: Sequence[str] = ("B1517A",) * 4 + ("B1511B",) * 6
    """From slot 1 up, with "0" for an empty one. Only SMUs of `MODULES` work."""
    interlock_closed: bool = True
    range_change_passes_zero: bool = True
    repeated_cn_zeroes: bool = True
    """Whether `CN` takes a channel that is on to 0 V."""
    ti_follows_ri: bool = False
    """Whether `TI` without a range takes that of `RI`."""
    range_above_compliance_is_refused: bool = False
    sweep_holds_replies: bool = True
    """Whether all but `AB` waits for the end of a sweep."""


class Refused(Exception):
    """Its argument is the error's code."""


@dataclass
class Smu:
    slot: int
    port: str
    module: Module
    source: Voltage | Current | None = None
    code: int = 0
    """Of the source's range, as it was given."""
    span: int = 0
    """The code of the voltage range that it is on."""
    meter_code: int = 0
    converter: int = 0

    @property
    def is_at_high_voltage(self) -> bool:
        return self.source is not None and corner_of(self.source)[0] > HIGH_VOLTAGE


def corner_of(source: Voltage | Current) -> tuple[float, float]:
    """The most volts and amperes that it may give."""
    level, limit = abs(source[0]), source.compliance
    return (level, limit) if isinstance(source, Voltage) else (limit, level)


def current_codes(smu: Smu) -> range:
    return range(smu.module.lowest_code, 20 + (smu.module.corners[0][1] == 1))
