"""User mode, in which the host sets each level and asks for each reading."""

from fetrig.sims.circuit import Voltage
from fetrig.sims.instruments.base import Slow, command
from fetrig.sims.instruments.keithley4200.cards import Cards, Smu
from fetrig.sims.instruments.keithley4200.status import Status
from fetrig.sims.instruments.keithley4200.syntax import Error, Refused, numbers, require

_LETTERS = " ABCDEFGHIJKLMNOP"
_SOURCE_RANGES = {
    "V": (210.0, 20.0, 200.0, 200.0, 0.2, 2.0),
    "I": (1.05, *(10.0**power for power in range(-9, 1)), 1e-12, 1e-11, 1e-10),
}
_PREAMP_RANGES = {"V": {4, 5}, "I": {1, 2, 11, 12, 13}}


class UserMode:
    def __init__(self, cards: Cards, status: Status) -> None:
        self._cards = cards
        self._status = status

    @command(r"D(?P<kind>[VI])(?P<channel>\d)(?:,(?P<arguments>.*))?")
    def drive(self, kind: str, channel: str, arguments: str | None) -> None:
        smu = self._cards.smu(channel)
        if arguments is None:
            self._cards.force(smu, None)
            return
        code, level, compliance = numbers(arguments, 3)
        ranges = _SOURCE_RANGES[kind]
        require(code.is_integer() and 0 <= code < len(ranges))
        require(smu.preamp or code not in _PREAMP_RANGES[kind])
        require(abs(level) <= ranges[int(code)] * 1.05)
        self._cards.force(smu, self._cards.source(smu, kind, level, compliance))

    @command(r"TI(?P<channel>\d)")
    def trigger_current(self, channel: str) -> Slow:
        return self._trigger(self._cards.smu(channel), "I", _LETTERS[int(channel)])

    @command(r"TV(?P<meter>\d\d?)")
    def trigger_voltage(self, meter: str) -> Slow:
        index = int(meter)
        if not (1 <= index <= 4 or 7 <= index <= 10):  # the others are VM1 to VM8
            raise Refused(Error.NOT_MAPPED)
        smu = self._cards.smu(index if index <= 4 else index - 2)
        if smu.source is None:
            behaviour = self._cards.profile.voltmeter_when_off
            require(behaviour != "refuses", Error.SETUP)
            if behaviour == "switches on":
                self._cards.force(smu, Voltage(0.0, smu.most_amps))
        return self._trigger(smu, "V", _LETTERS[index])

    def _trigger(self, smu: Smu, kind: str, letter: str) -> Slow:
        if self._cards.profile.needs_source_repeated:
            require(smu.last_measured in ("", kind), Error.SETUP)
        smu.last_measured = kind
        yield self._cards.reading_time(smu, kind)
        reading = self._cards.read(smu, kind)
        self._status.data_ready()
        return f"{reading.status}{letter}{kind}{self._cards.written(reading.value)}"
