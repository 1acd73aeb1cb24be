"""The SMU cards: what they can force, how they measure, and the commands that set that."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from fetrig.sims.circuit import Circuit, Current, PortState, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import command
from fetrig.sims.instruments.keithley4200.profile import Profile
from fetrig.sims.instruments.keithley4200.syntax import (
    NO_VALUE,
    Error,
    Refused,
    number,
    numbers,
    require,
    whole,
    written,
)
from fetrig.sims.instruments.smu import LINE_CYCLE, OVER_RANGE, auto_range, with_noise

_SMU = re.compile(r"(?P<high_power>HP)?SMU(?P<preamp>PA)?(?P<number>\d)")
_INTERLOCK_VOLTS = 20.0


class CardReading(NamedTuple):
    status: str
    value: float


@dataclass
class Smu:
    port: str
    preamp: bool
    most_amps: float
    floor: float = 0.0
    """The lowest range that autoranging may use."""
    fixed_range: float | None = None
    source: Voltage | Current | None = None
    last_measured: str = ""
    """In user mode, "I" or "V" since the source was last set."""

    @property
    def lowest_range(self) -> float:
        return 1e-12 if self.preamp else 1e-7


class Cards:
    def __init__(self, circuit: Circuit, name: str, profile: Profile) -> None:
        self.circuit = circuit
        self.profile = profile
        self.emulating = profile.emulates_4145
        self.smus = {
            int(card["number"]): Smu(
                f"{name}.SMU{card['number']}",
                preamp=bool(card["preamp"]),
                most_amps=1.05 if card["high_power"] else 0.105,
            )
            for card in map(_SMU.fullmatch, profile.cards.split(","))
            if card
        }
        self.reset()

    def reset(self) -> None:
        self.reset_settings()
        for smu in self.smus.values():
            self.force(smu, None)

    def reset_settings(self) -> None:
        self.plc = 1.0
        self.digits = 5
        for smu in self.smus.values():
            smu.floor, smu.fixed_range = 1e-9 if smu.preamp else 1e-7, None

    def smu(self, channel: str | float) -> Smu:
        smu = self.smus.get(int(channel))
        if smu is None:
            raise Refused(Error.NOT_MAPPED)
        return smu

    def source(self, smu: Smu, kind: str, level: float, compliance: float) -> Voltage | Current:
        """What the SMU would make of a request for a voltage ("V") or a current ("I")."""
        volts, amps = (level, abs(compliance)) if kind == "V" else (abs(compliance), level)
        require(abs(volts) <= 210 and abs(amps) <= smu.most_amps)
        require(abs(volts) <= 21 or abs(amps) <= smu.most_amps / 10 * (1 + 1e-9))
        if self.profile.interlock != "closed" and abs(volts) > _INTERLOCK_VOLTS:
            require(self.profile.interlock == "open, clamping")
            volts *= _INTERLOCK_VOLTS / abs(volts)
        if kind == "V":
            return Voltage(volts, max(amps, 1e-10 if smu.preamp else 1e-7))
        return Current(amps, volts)

    def force(self, smu: Smu, source: Voltage | Current | None) -> None:
        smu.source, smu.last_measured = source, ""
        if source is None and not self.profile.off_is_open:
            source = Voltage(0.0)
        self.circuit.drive(smu.port, source)

    def reading_time(self, smu: Smu, kind: str) -> float:
        seconds = self.plc * LINE_CYCLE
        slow = self.profile.low_range_seconds and kind == "I"
        if slow and self._range(smu, self.circuit.state(smu.port).amps) < 1e-9:
            seconds += self.profile.low_range_seconds
        return seconds

    def read(self, smu: Smu, kind: str) -> CardReading:
        if kind == "V":
            state = self.circuit.state(smu.port)
            return CardReading(_status_letter(state), state.volts)
        try:
            state = self.circuit.read(smu.port, self.plc * LINE_CYCLE)
        except NoData:
            raise Refused(Error.SETUP) from None
        full_scale = self._range(smu, state.amps)
        if abs(state.amps) > full_scale * OVER_RANGE:
            return CardReading("V", NO_VALUE)
        amps = with_noise(self.circuit, state.amps, full_scale, self.plc)
        return CardReading(_status_letter(state), amps)

    def written(self, value: float) -> str:
        return written(value, self.digits, self.profile)

    def _range(self, smu: Smu, amps: float) -> float:
        return smu.fixed_range or min(auto_range(amps, smu.floor), smu.most_amps / OVER_RANGE)

    @command(r"IT(?P<preset>[123])")
    def integration_preset(self, preset: str) -> None:
        self.plc = {"1": 0.1, "2": 1.0, "3": 10.0}[preset]

    @command(r"IT4,(?P<delay>[^,]*),(?P<smoothing>[^,]*),(?P<plc>.*)")
    def custom_integration(self, delay: str, smoothing: str, plc: str) -> None:
        require(not self.emulating, Error.COMMAND)
        for factor in (delay, smoothing):
            number(factor, 0, 10 if self.profile.generation == "4200-SCS" else 100)
        self.plc = number(plc, 0.01, 10)

    @command(r"RS(?P<digits>.+)")
    def resolution(self, digits: str) -> None:
        self.digits = whole(digits, 3, 5 if self.emulating else 7)

    @command(r"RG(?P<channel>\d),(?P<amps>.*)")
    def lowest_range(self, channel: str, amps: str) -> None:
        smu = self.smu(channel)
        smu.floor = auto_range(number(amps, smu.lowest_range, smu.most_amps), smu.lowest_range)
        smu.fixed_range = None

    @command(r"RI(?P<channel>\d),(?P<arguments>.*)")
    def go_to_range(self, channel: str, arguments: str) -> None:
        smu = self.smu(channel)
        amps, compliance = numbers(arguments, 2)
        require(smu.lowest_range <= amps <= smu.most_amps and abs(compliance) <= amps)
        smu.fixed_range = auto_range(amps, smu.lowest_range)
        if isinstance(smu.source, Voltage):
            self.force(smu, self.source(smu, "V", smu.source.volts, compliance))

    @command(r"SR(?P<channel>\d),(?P<setting>.*)")
    def source_range(self, channel: str, setting: str) -> None:
        """The simulated sources are exact on every range."""
        self.smu(channel)
        number(setting, 0, 2)


def _status_letter(state: PortState) -> str:
    return "C" if state.in_compliance else "T" if state.other_in_compliance else "N"
