"""Which model is simulated, and how it behaves where the manuals leave a doubt."""

from dataclasses import dataclass
from typing import NamedTuple


class Model(NamedTuple):
    volts: tuple[float, ...]
    amps: tuple[float, ...]
    corners: tuple[tuple[float, float], ...]


_VOLTS = (0.2, 2, 20, 200)
_AMPS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1)
_CORNERS = ((21, 1.05), (210, 0.105))
_B2900_CORNERS = ((6, 3.03), (21, 1.515), (210, 0.105))
MODELS = {
    "2400": Model(_VOLTS, _AMPS[2:], _CORNERS),
    "2401": Model(_VOLTS[:3], _AMPS[2:], _CORNERS[:1]),
    "2410": Model((0.2, 2, 20, 1000), (*_AMPS[2:6], 0.02, 0.1, 1), ((21, 1.05), (1100, 0.021))),
    "2450": Model((0.02, *_VOLTS), _AMPS, _CORNERS),
    "2460": Model((0.2, 2, 7, 10, 20, 100), (*_AMPS[2:], 4, 5, 7), ((105, 1.05),)),
    "2470": Model((*_VOLTS, 1000), _AMPS, (*_CORNERS, (1100, 0.01))),
    **{f"B290{n}": Model(_VOLTS, (*_AMPS[1:], 1.5, 3), _B2900_CORNERS) for n in (1, 2)},
    **{f"B291{n}": Model(_VOLTS, (*_AMPS, 1.5, 3), _B2900_CORNERS) for n in (1, 2)},
}


@dataclass(frozen=True)
class Profile:
    model: str
    """One of `MODELS`."""
    interlock_closed: bool = True
    overshoot: float = 0.25
    """Volts, when a live voltage source changes its range. It is known only of the 2450."""
    abort_switches_off: bool = False
    changes_switch_off: bool = True
    """Whether a change of function, terminals or sensing does."""
    range_limits_current: bool = False
    """Whether a fixed range below the compliance does on a 2450 or B2900, as on a 2400."""
    least_compliance: float = 1e-3
    """On a Keithley, as a share of a fixed measuring range."""

    serial_terminator: str = "\r"
    """The 2400's, chosen in a menu."""
    fields_as_asked: bool = False
    """Whether the 2400's come in the order of :FORM:ELEM."""

    language: str = "SCPI"
    """The 2450's. The others are not simulated, but for their answer to *LANG?."""
    interlock_event_is_error: bool = True
    """Whether the 2450's complaint about an open interlock is in the error queue."""

    knows_unconfirmed_commands: bool = True
    """The B2900's :OUTP:OFF:AUTO and :SENS:CURR:NPLC:AUTO."""
    measure_switches_on: bool = True
    """Whether the B2900's :MEAS? does, as :READ? does."""
