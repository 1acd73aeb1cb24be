"""Host-stepped levels and readings in 4145 user mode, the only way that an A has.

This mode has no error queue and reads no setting back. So a level is checked by measuring it, and
a refusal shows only as silence, or as the word "ERROR".
"""

import math
import re

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, NoReply
from fetrig.drivers.instruments.hp4155.flex import reading_of
from fetrig.drivers.instruments.hp4155.session import BRIEFLY, REFUSAL, Session
from fetrig.drivers.instruments.hp4155.smus import Smus, describe_current, describe_output, number
from fetrig.drivers.roles import Integration, ReadBack, Reading

_REPLY = r"(?P<status>[A-Z]){tag} ?(?P<value>[-+ ]?[0-9]+\.[0-9]+E[-+][0-9]{{2,3}})"
_FLAGS = {
    "N": Flag.NONE,
    "C": Flag.COMPLIANCE,
    "T": Flag.OTHER_COMPLIANCE,
    "X": Flag.OSCILLATION,
    "V": Flag.OVERFLOW,
}
_SHORT, _MEDIUM, _LONG = "IT1", "IT2", "IT3"


class _NoReading(InstrumentError):
    """The analyzer answers, but gives no reading on a channel, as for one that is off."""


class _CommandRefused(InstrumentError):
    """It answered an earlier command with a refusal."""


class UserMode:
    """The 4145 user mode. It remembers what it sent; make a new one if in doubt."""

    def __init__(self, session: Session, smus: Smus, *, just_reset: bool = False) -> None:
        self._session = session
        self._link = session.link
        self._smus = smus
        self._speed: str | None = None
        self._entered = False
        self._silent: set[int] = {1, 2, 3, 4} if just_reset else set()
        """Channels that give no reading: they are off, or this is not user mode yet."""
        self._off = set(self._silent)
        self._on: set[int] = set()
        self.currents: dict[int, float] = {}
        """Of the channels that are known to force one."""

    def take_control(self) -> None:
        """User mode has no sweep to stop."""

    def present_level(self, smu: int) -> float | None:
        if smu in self._off:
            return 0.0
        volts = self._voltage_if_any(smu)
        return None if volts is None or math.isnan(volts) else volts

    def read_output(self, smu: int) -> ReadBack:
        if smu not in self._on:
            return None
        self._set_speed(_SHORT)
        try:
            return self._read("V", smu)
        except _NoReading:
            return "off"

    def set_integration(self, plc: float) -> None:
        self._enter()
        self._set_speed(_speed_for(plc))
        if not self._session.confirm_arrival():
            self._speed = None
            raise InstrumentError(f"{self._link.name} refused an integration time of {plc:g} PLC")

    def force(self, smu: int, volts: float, compliance: float) -> None:
        self._drive(smu, "V", volts, compliance)

    def force_current(self, smu: int, amps: float, compliance: float) -> None:
        self._drive(smu, "I", amps, compliance)
        self.currents[smu] = amps

    def _drive(self, smu: int, kind: str, level: float, compliance: float) -> None:
        self._enter()
        self._off.discard(smu)
        self._silent.discard(smu)
        self.currents.pop(smu, None)
        command = f"D{kind} {smu},0,{number(level)},{number(compliance)}"
        # The tolerances are well outside the accuracy of source and meter together.
        if kind == "V":
            volts, unit, tolerance, takes = level, "V", 5e-3 + 2e-3 * abs(level), 0.0
            asked = describe_output(smu, level, compliance)
        else:
            volts, unit, tolerance = compliance, "A", 1e-10 + 2e-2 * abs(level)
            takes = self._smus.longest_reading(Integration())
            asked = describe_current(smu, level, compliance)
        self._hurry()
        self._link.write(command)
        if smu not in self._on and abs(level) < tolerance:
            # A channel that stayed off may read zero too, so no reading would show a miss.
            self._link.write(command)
        refused = f"{self._link.name} refused {asked}"
        hint = "; above 40 V the interlock must be closed" if abs(volts) > 40 else ""
        for _ in range(2):  # the first reading may catch the output still on its way
            try:
                found = self._read(kind, smu, takes)
            except (_NoReading, _CommandRefused) as error:
                raise InstrumentError(f"{refused}; only its screen says why{hint}") from error
            if Flag.COMPLIANCE in found.flag or abs(found.value - level) < tolerance:
                self._on.add(smu)
                return
        raise InstrumentError(f"{refused}: it reads {found.value:.4g} {unit}{hint}")

    def release(self, smu: int) -> None:
        self._on.discard(smu)
        self.currents.pop(smu, None)
        self._link.write(f"DV {smu}")
        self._session.confirm_arrival()
        self._off.add(smu)

    def measure_current(self, smu: int, wanted: Integration) -> Reading:
        return self._measure("I", smu, wanted.plc)

    def measure_voltage(self, smu: int, plc: float) -> Reading:
        return self._measure("V", smu, plc)

    def _measure(self, kind: str, smu: int, plc: float) -> Reading:
        self._enter()
        self._set_speed(_speed_for(plc))
        # The long time is whatever the front panel holds.
        takes = self._smus.longest_reading(Integration(100 if plc > 1 else 1))
        return self._read(kind, smu, takes)

    def _enter(self) -> None:
        """US may switch live outputs off, so it is sent only if no channel gives a reading."""
        if not self._entered and all(self._voltage_if_any(smu) is None for smu in (1, 2, 3, 4)):
            self._link.write("US")
            self._speed = None
        self._entered = True

    def _voltage_if_any(self, smu: int) -> float | None:
        if smu in self._silent:
            return None
        self._hurry()
        try:
            volts = self._ask("V", smu, timeout=BRIEFLY).value
        except (NoReply, _NoReading) as error:
            if isinstance(error, NoReply) and not self._session.still_answers():
                raise
            self._silent.add(smu)
            return None
        self._entered = True
        return volts

    def _hurry(self) -> None:
        if self._speed not in (_SHORT, _MEDIUM):
            self._set_speed(_MEDIUM)

    def _set_speed(self, speed: str) -> None:
        if speed != self._speed:
            self._link.write(speed)
            self._speed = speed

    def _read(self, kind: str, smu: int, takes: float = 0.0) -> Reading:
        try:
            return self._ask(kind, smu, takes)
        except NoReply as silence:
            if self._session.still_answers() and self._stays_silent(kind, smu, takes):
                raise self._no_reading(kind, smu) from silence
            self._link.close()
            raise

    def _no_reading(self, kind: str, smu: int) -> _NoReading:
        self._entered = False
        return _NoReading(
            f"{self._link.name} refused a reading on SMU{smu} (T{kind} {smu}); "
            "in 4145 mode only its screen says why"
        )

    def _stays_silent(self, kind: str, smu: int, takes: float) -> bool:
        """A reply that was merely lost comes the second time. A reading changes no output."""
        try:
            self._ask(kind, smu, timeout=takes + BRIEFLY)
        except NoReply:
            return self._session.still_answers()
        return False

    def _ask(
        self, kind: str, smu: int, takes: float = 0.0, timeout: float | None = None
    ) -> Reading:
        pattern = re.compile(_REPLY.format(tag=f"{'ABCD'[smu - 1]}{kind}") + f"|{REFUSAL}")
        query = f"T{kind} {smu}"
        reply = self._link.ask(query, pattern, takes=takes, timeout=timeout)
        if reply[0] == REFUSAL:
            # Of this reading, or of a command before it? Asking again tells.
            self._speed = None
            self._session.discard_replies(takes)
            if self._link.ask(query, pattern, takes=takes, timeout=timeout)[0] == REFUSAL:
                raise self._no_reading(kind, smu)
            raise _CommandRefused(f"{self._link.name} refused a setting before {query!r}")
        return reading_of(float(reply["value"]), _FLAGS.get(reply["status"], Flag.INVALID))


def _speed_for(plc: float) -> str:
    return _SHORT if plc < 1 else _MEDIUM if plc == 1 else _LONG
