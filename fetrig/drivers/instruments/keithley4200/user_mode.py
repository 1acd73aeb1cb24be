"""The SMUs in user mode, where the host sets each level."""

import functools
import math

from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments.keithley4200.cards import (
    INTERLOCK_VOLTS,
    Smu,
    integration_command,
    reading_allowance,
)
from fetrig.drivers.instruments.keithley4200.kxci import Kxci, number
from fetrig.drivers.instruments.keithley4200.readings import parse_reading
from fetrig.drivers.roles import Integration, ReadBack, Reading

_LETTERS = " ABCDEFGHIJKLMNOP"


class UserMode:
    """KXCI's user mode. It cannot read a setting back, so this remembers what it sent."""

    def __init__(self, kxci: Kxci) -> None:
        self._kxci = kxci
        self._sent: dict[str, str] = {}
        """The last accepted command, by what it sets."""
        self._last_read: dict[int, str] = {}
        self._needs_repeat: bool | None = None
        """One lab found that the source must be set again between a TI and a TV. None: untried."""

    def forget(self) -> None:
        """Send every setting again, since something else may have changed it."""
        self._sent.clear()
        self._last_read.clear()

    def enter(self) -> None:
        self._set("page", "US")

    def force(self, smu: Smu, volts: float, compliance: float) -> None:
        try:
            self._drive(smu, f"DV{smu.number},0,{number(volts)},{number(compliance)}")
        except InstrumentError as error:
            amps = format_quantity(compliance, "A")
            raise InstrumentError(f"{error} (for {volts:g} V, compliance {amps})") from None
        if abs(volts) > INTERLOCK_VOLTS:
            require_interlock_closed(smu, volts, self._read_voltage(smu))

    def force_current(self, smu: Smu, amps: float, compliance: float) -> None:
        try:
            self._drive(smu, f"DI{smu.number},0,{number(amps)},{number(compliance)}")
        except InstrumentError as error:
            asked = f"for {format_quantity(amps, 'A')}, compliance {compliance:g} V"
            if compliance > INTERLOCK_VOLTS:
                asked += f"; above {INTERLOCK_VOLTS:g} V the interlock must be closed"
            raise InstrumentError(f"{error} ({asked})") from None

    def forced_current(self, smu: Smu) -> tuple[float, float] | None:
        """The current and the compliance that an SMU last accepted, if it forces a current."""
        command = self._sent.get(smu.label, "")
        if not command.startswith("DI"):
            return None
        amps, compliance = command.split(",")[2:]
        return float(amps), float(compliance)

    def measure_voltage(self, smu: Smu, plc: float) -> Reading:
        used = smu.nearest(Integration(plc))
        self._configure(integration_command(used.plc))
        self._turn_to(smu, "V")
        query, tag = _voltage_query(smu)
        reading = self._parse(query, self._kxci.ask(query, takes=reading_allowance(used)), tag)
        _, compliance = self.forced_current(smu) or (0.0, 0.0)
        if reading.flag & Flag.COMPLIANCE and abs(abs(reading.value) - INTERLOCK_VOLTS) < 0.1:
            require_interlock_closed(smu, compliance, Reading(reading.value))
        return reading

    def release(self, smu: Smu) -> None:
        self._drive(smu, f"DV{smu.number}")

    def present_level(self, smu: Smu) -> float | None:
        if self._sent.get(smu.label) == f"DV{smu.number}":
            return 0.0
        try:
            volts = self._read_voltage(smu).value
        except InstrumentError:  # as it may be for a channel that is off
            return None
        return None if math.isnan(volts) else volts

    def read_output(self, smu: Smu) -> ReadBack:
        """Without setting the source again, which would switch it on in one step."""
        follows_current = self._last_read.get(smu.number) == "I"
        is_on = "," in self._sent.get(smu.label, "")
        if not is_on or (follows_current and self._needs_repeat):
            return None
        self._configure(integration_command(0.01))
        try:
            reading = self._ask_voltage(smu)
        except InstrumentError:
            if not follows_current or self._needs_repeat is False:
                return "off"
            self._needs_repeat = True
            return None
        self._last_read[smu.number] = "V"
        if follows_current:
            self._needs_repeat = False
        return reading

    def set_integration(self, smu: Smu, wanted: Integration) -> float:
        """Returns the seconds that a reading may take."""
        timing, ranging, seconds = _current_settings(smu, wanted)
        self._configure(timing)
        self._set(f"RG{smu.number}", ranging)
        return seconds

    def measure_current(self, smu: Smu, wanted: Integration) -> Reading:
        seconds = self.set_integration(smu, wanted)
        self._turn_to(smu, "I")
        query = f"TI{smu.number}"
        reply = self._kxci.ask(query, takes=seconds)
        return self._parse(query, reply, f"{_LETTERS[smu.number]}I")

    def _read_voltage(self, smu: Smu) -> Reading:
        self._configure(integration_command(0.1))
        self._turn_to(smu, "V")
        return self._ask_voltage(smu)

    def _ask_voltage(self, smu: Smu) -> Reading:
        query, tag = _voltage_query(smu)
        return self._parse(query, self._kxci.ask_briefly(query), tag)

    def _configure(self, timing: str) -> None:
        self.enter()
        self._set("digits", "RS 7")
        self._set("integration", timing)

    def _turn_to(self, smu: Smu, kind: str) -> None:
        is_a_change = self._last_read.get(smu.number, kind) != kind
        if is_a_change and self._needs_repeat is not False and smu.label in self._sent:
            self._kxci.command(self._sent[smu.label])
        self._last_read[smu.number] = kind

    def _drive(self, smu: Smu, command: str) -> None:
        self.enter()
        self._sent.pop(smu.label, None)
        self._kxci.command(command)
        self._sent[smu.label] = command
        self._last_read.pop(smu.number, None)

    def _set(self, setting: str, command: str) -> None:
        if self._sent.get(setting) != command:
            self._sent.pop(setting, None)
            self._kxci.command(command)
            self._sent[setting] = command

    def _parse(self, query: str, reply: str, tag: str) -> Reading:
        reading = parse_reading(reply, tag)
        if reading is None:
            raise self._kxci.link.garbled(query, reply)
        return reading


def _voltage_query(smu: Smu) -> tuple[str, str]:
    """The query for an SMU's voltage, and the tag of its reply."""
    meter = smu.number if smu.number <= 4 else smu.number + 2  # 5 and 6 are VM1 and VM2
    return f"TV{meter}", f"{_LETTERS[meter]}V"


@functools.lru_cache
def _current_settings(smu: Smu, wanted: Integration) -> tuple[str, str, float]:
    """The commands for integration and ranging, and the seconds that a reading may then take."""
    used = smu.nearest(wanted)
    return integration_command(used.plc), f"RG {smu.number},{used.range:g}", reading_allowance(used)


def require_interlock_closed(smu: Smu, volts: float, measured: Reading) -> None:
    """KXCI cannot be asked about the interlock, and may limit an output without a word."""
    held_back = abs(measured.value) < abs(volts) - 0.1
    if held_back and not measured.flag & Flag.COMPLIANCE:
        raise InstrumentError(
            f"{smu.label} gives {measured.value:.4g} V in place of {volts:g} V; "
            f"above {INTERLOCK_VOLTS:g} V the interlock must be closed"
        )
