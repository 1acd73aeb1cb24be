"""What the ledger says of a terminal: its limits, and its place in the order of ramping down."""

import math

from fetrig.bench.safety.current_output import lowest_compliance
from fetrig.bench.safety.ledger import LedgerEntry, Mode
from fetrig.data.terminals import Terminal
from fetrig.settings.limits import Limits

_DOWNWARD = {"drain": 100, "gate": 300, "body": 400, "source": 500}
_NAMED, CURRENT_TURN, _SENSE = 200, 600, 700


def turn_of(terminal: Terminal) -> int:
    """A voltage's place in the order of ramping down and switching off. Going up is the reverse."""
    return _DOWNWARD.get(terminal, _NAMED)


def entry_of(terminal: Terminal, limits: Limits, mode: Mode = "voltage") -> LedgerEntry:
    """How the output on a terminal is switched on."""
    compliance, slew = limits.compliance(terminal), limits.slew or math.inf
    entry = LedgerEntry(terminal, 0.0, compliance, limits.max_step, slew, turn_of(terminal))
    if mode == "voltage":
        return entry
    span = limits.terminals[terminal].v
    volts = max(map(abs, span)) if mode == "sense" else lowest_compliance(span, entry.step)
    order = _SENSE if mode == "sense" else CURRENT_TURN
    return entry._replace(volts=volts, compliance=volts, order=order, mode=mode)
