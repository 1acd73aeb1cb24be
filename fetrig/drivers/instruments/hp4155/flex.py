"""Host-stepped levels and readings in FLEX, on the B and C models."""

import contextlib
import math
import re

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.hp4155.session import Session
from fetrig.drivers.instruments.hp4155.smus import Smus, describe_current, describe_output, number
from fetrig.drivers.roles import Integration, ReadBack, Reading

_ITEM = r"(?P<status>[0-9]{{3}}){tag}(?P<value>[-+ ][0-9]+\.[0-9]+E[-+][0-9]{{2,3}}),?"
NO_VALUE = 1e37
"""A magnitude from here up stands for a missing value."""
# 128 marks the last item of a measurement, and is no fault.
_FLAGS = {
    1: Flag.OVERFLOW,
    2: Flag.OSCILLATION,
    4: Flag.OTHER_COMPLIANCE,
    8: Flag.COMPLIANCE,
    16 | 32 | 64: Flag.INVALID,
}


def reading_of(value: float, flag: Flag) -> Reading:
    """A reading whose value may be one of the huge numbers that stand for none."""
    if Flag.OVERFLOW in flag:
        return Reading(math.nan, flag)
    return Reading(value, flag) if abs(value) < NO_VALUE else Reading(math.nan, flag | Flag.INVALID)


class Flex:
    """The FLEX command set. It remembers what it sent; make a new one if in doubt."""

    def __init__(self, session: Session, smus: Smus, *, just_reset: bool = False) -> None:
        self._session = session
        self._link = session.link
        self._smus = smus
        self._plc: float | None = None
        self._compliance: dict[int, float] = {}
        """Of the channels that are known to be on."""
        self._accepted: dict[int, tuple[float, str]] = {}
        """The last level that each channel took, and the command for it."""
        self._off: set[int] = {1, 2, 3, 4} if just_reset else set()
        self.currents: dict[int, float] = {}
        """Of the channels that are known to force one."""

    def take_control(self) -> None:
        with self._session.explaining("to stop its sweep"):
            self._link.write("AB")
            scpi.read_errors(self._link)  # with nothing to abort, it may complain

    def present_level(self, smu: int) -> float | None:
        found = self._read_voltage(smu)
        if found is None:
            return 0.0
        return None if math.isnan(found.value) else found.value

    def read_output(self, smu: int) -> ReadBack:
        if smu not in self._accepted:
            return None
        volts, command = self._accepted[smu]
        found = self._read_voltage(smu)
        if found is not None and (found.flag or not abs(found.value) < 2e-3):
            return found
        if found is not None and abs(volts) < 2e-3:
            # Off may read 0 V too, but then this is refused. It moves nothing if it is on.
            for _ in range(2):
                with contextlib.suppress(InstrumentError):
                    self._send("its level", command)
                    return found
            found = None
        if found is None or abs(found.value) < abs(volts) / 2:
            self.currents.pop(smu, None)
            self._compliance.pop(smu, None)  # so that `force` closes its relay if need be
        return found or "off"

    def force(self, smu: int, volts: float, compliance: float) -> None:
        command = f"DV {smu},0,{number(volts)},{number(compliance)}"
        self._drive(smu, command, describe_output(smu, volts, compliance))
        self._compliance[smu], self._accepted[smu] = compliance, (volts, command)

    def force_current(self, smu: int, amps: float, compliance: float) -> None:
        """The relay closes at 0 V and 100 uA, before the current can be set."""
        command = f"DI {smu},0,{number(amps)},{number(compliance)}"
        self._drive(smu, command, describe_current(smu, amps, compliance))
        self._compliance[smu], self._accepted[smu] = max(abs(amps), 1e-9), (0.0, command)
        self.currents[smu] = amps

    def _drive(self, smu: int, command: str, doing: str) -> None:
        # CN may take a live output to 0 V and 100 uA, so it goes only to one that is off.
        in_doubt = smu not in self._compliance and smu not in self._off
        level = self._read_voltage(smu) if in_doubt else None
        commands = [f"CN {smu}", command] if smu in self._off else [command]
        self._off.discard(smu)
        self._compliance.pop(smu, None)
        self.currents.pop(smu, None)
        try:
            self._send(doing, *commands)
        except InstrumentError:
            if level is None or not abs(level.value) < 2e-3:
                raise
            self._send(doing, f"CN {smu}", command)  # it read zero because it was off

    def release(self, smu: int) -> None:
        self._compliance.pop(smu, None)
        self._accepted.pop(smu, None)
        self.currents.pop(smu, None)
        self._send(f"to switch SMU{smu} off", f"CL {smu}")
        self._off.add(smu)

    def measure_current(self, smu: int, wanted: Integration) -> Reading:
        # A compliance that an earlier program set is unknown, and may be low.
        compliance = self._compliance.get(smu, wanted.range if wanted.fixed else 1e-9)
        integration = self._smus.within_compliance(wanted, compliance)
        self.set_integration(integration.plc)
        code = (round(math.log10(integration.range)) + 20) * (-1 if integration.fixed else 1)
        with self._session.explaining(f"a current reading on SMU{smu}"):
            return self._ask(f"TI? {smu},{code}", smu, "I", self._smus.longest_reading(integration))

    def measure_voltage(self, smu: int, plc: float) -> Reading:
        self.set_integration(plc)
        takes = self._smus.longest_reading(Integration(plc))
        with self._session.explaining(f"a voltage reading on SMU{smu}"):
            return self._ask(f"TV? {smu},0", smu, "V", takes)

    def _read_voltage(self, smu: int) -> Reading | None:
        """None if the channel is off. Through the buffer, a refusal costs no time-out."""
        if smu in self._off:
            return None
        if self._plc is None or self._plc > 1:
            self.set_integration(1.0)
        with self._session.explaining(f"a voltage reading on SMU{smu}"):
            for _ in range(2):  # one refusal might have another cause, and CN would then do harm
                self._link.write("BC")
                self._link.write(f"TV {smu},0")
                if not scpi.read_errors(self._link):
                    return self._ask("RMD?", smu, "V")
        self._off.add(smu)
        return None

    def set_integration(self, plc: float) -> None:
        if plc == self._plc:
            return
        commands = ["FMT 1", "AV 1"] if self._plc is None else []
        speed = 1 if plc < 1 else 2 if plc == 1 else 3
        if speed != 2:
            commands.append(f"SIT {speed},{number(plc / self._smus.line_frequency)}")
        self._plc = None
        self._send(f"an integration time of {plc:g} PLC", *commands, f"SLI {speed}")
        self._plc = plc

    def _send(self, doing: str, *commands: str) -> None:
        with self._session.explaining(doing):
            for command in commands:
                self._link.write(command)
            scpi.require_no_error(self._link, doing)

    def _ask(self, query: str, smu: int, kind: str, takes: float = 0.0) -> Reading:
        pattern = re.compile(_ITEM.format(tag=f"{'ABCD'[smu - 1]}{kind}"))
        item = self._link.ask(query, pattern, takes=takes)
        return reading_of(float(item["value"]), scpi.flags_of(int(item["status"]), _FLAGS))
