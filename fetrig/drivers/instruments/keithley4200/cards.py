"""The installed cards and their limits. KXCI may take a bad argument in silence, so we check."""

import math
import re
from dataclasses import dataclass

from fetrig.data.errors import InputError, suggest
from fetrig.data.units import format_quantity
from fetrig.drivers.instruments.keithley4200.kxci import USUAL_SECONDS
from fetrig.drivers.roles import Integration, OutOfRange

INTERLOCK_VOLTS = 20.0
"""The most that an SMU gives while the interlock is open."""

_SMU = re.compile(r"(?P<high_power>HP)?SMU(?P<preamp>PA)?(?P<number>[1-8])")
_OPTIONS = re.compile(r"[\w\- ,]*\d[\w\- ,]*", re.ASCII)
# Seconds allowed for a reading at 1 PLC, by the lowest range in use. Low ranges settle slowly.
_ALLOWANCE = {1e-12: 60.0, 1e-11: 30.0, 1e-10: 10.0}


@dataclass(frozen=True)
class Smu:
    label: str
    """Its name in messages."""
    number: int
    preamp: bool
    high_power: bool

    def require(self, volts: float, compliance: float) -> None:
        if not abs(volts) <= 210:
            raise InputError(f"{self.label} reaches ±210 V, not {volts:g} V")
        least = 1e-10 if self.preamp else 1e-7
        most = (1.05 if self.high_power else 0.105) / (10 if abs(volts) > 21 else 1)
        if not least * (1 - 1e-9) <= compliance <= most * (1 + 1e-9):
            raise OutOfRange(
                "compliance",
                f"{self.label} ({'with' if self.preamp else 'no'} preamp) takes a compliance from "
                f"{format_quantity(least, 'A')} to {format_quantity(most, 'A')} at {volts:g} V, "
                f"not {format_quantity(compliance, 'A')}",
            )

    def require_current(self, amps: float, compliance: float) -> None:
        most = 1.05 if self.high_power else 0.105
        if not abs(amps) <= most:
            raise InputError(
                f"{self.label} reaches ±{format_quantity(most, 'A')}, "
                f"not {format_quantity(amps, 'A')}"
            )
        reach = 210 if abs(amps) <= most / 10 * (1 + 1e-9) else 21
        if not 0 < compliance <= reach:
            raise OutOfRange(
                "compliance",
                f"{self.label} takes a compliance above 0 V and up to {reach} V at "
                f"{format_quantity(amps, 'A')}, not {compliance:g} V",
            )

    def nearest(self, wanted: Integration) -> Integration:
        """KXCI fixes a range only by lowering compliance to it, so a range is always a floor."""
        if not (wanted.plc > 0 and 0 < wanted.range < math.inf):
            raise InputError(
                f"{self.label} needs an integration time and a range above zero, "
                f"not {wanted.plc:g} PLC and {wanted.range:g} A"
            )
        decade = math.ceil(math.log10(wanted.range) - 1e-6)
        decade = min(max(decade, -12 if self.preamp else -7), 0 if self.high_power else -1)
        return Integration(round(min(max(wanted.plc, 0.01), 10.0), 4), float(f"1e{decade}"))


def reading_allowance(integration: Integration) -> float:
    """The most seconds that a reading should take, autoranging included."""
    return _ALLOWANCE.get(integration.range, USUAL_SECONDS) * max(1.0, integration.plc)


def integration_command(plc: float) -> str:
    return {0.1: "IT1", 1.0: "IT2", 10.0: "IT3"}.get(plc) or f"IT4,1,1,{plc:g}"


class Cards:
    def __init__(self, instrument: str, names: list[str]) -> None:
        self.names = names
        self.has_cvu = "CVU1" in names
        self.smus = {
            f"SMU{card['number']}": Smu(
                f"{instrument} SMU{card['number']}",
                int(card["number"]),
                preamp=bool(card["preamp"]),
                high_power=bool(card["high_power"]),
            )
            for card in map(_SMU.fullmatch, names)
            if card
        }
        self._instrument = instrument

    @classmethod
    def listed(cls, instrument: str, options: str) -> "Cards | None":
        """From the reply to *OPT?, or None if it makes no sense."""
        options = options.strip('"')
        if not _OPTIONS.fullmatch(options):
            return None
        return cls(instrument, [name.strip() for name in options.split(",") if name.strip()])

    @classmethod
    def unknown(cls, instrument: str) -> "Cards":
        """The most that any 4200 holds, until this one has been asked."""
        return cls(instrument, [*(f"HPSMUPA{n}" for n in range(1, 9)), "CVU1"])

    def smu(self, channel: str) -> Smu:
        if channel not in self.smus:
            hint = suggest(channel, self.smus) if self.smus else "it has no SMU"
            raise InputError(
                f"{self._instrument} has no SMU {channel!r} among {', '.join(self.names)}; {hint}"
            )
        return self.smus[channel]
