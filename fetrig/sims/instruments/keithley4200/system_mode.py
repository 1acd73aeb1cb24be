"""System mode's page MD: a test that runs by itself, and the buffer that it fills."""

from collections.abc import Generator
from typing import NamedTuple

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.base import command
from fetrig.sims.instruments.keithley4200.cards import CardReading, Cards
from fetrig.sims.instruments.keithley4200.setup_pages import BUFFER, FOLLOWER, VAR1, VAR2, Setup
from fetrig.sims.instruments.keithley4200.status import Status
from fetrig.sims.instruments.keithley4200.syntax import Error, Refused, require
from fetrig.sims.scheduler import Activity

_NOTHING = CardReading("N", 0.0)
_UPTIME = 500.0  # seconds since power-on when the simulation starts


class _Step(NamedTuple):
    sources: dict[int, Voltage | Current]
    wait: float
    """Between setting the sources and measuring."""


class SystemMode:
    def __init__(self, cards: Cards, setup: Setup, status: Status) -> None:
        self._cards = cards
        self._setup = setup
        self._status = status
        self._profile = cards.profile
        self._scheduler = cards.circuit.scheduler
        self._time_zero: float | None = None
        self.clear()

    def clear(self) -> None:
        self._points: list[tuple[float, dict[str, CardReading]]] = []
        self._planned = 0

    @command(r"ME(?P<how>[123])")
    def measure(self, how: str) -> None:
        steps = self._steps()
        if how != "3":
            self.clear()
        require(self._planned + len(steps) <= BUFFER, Error.SETUP)
        self._planned += len(steps)
        self._status.start(self, self._test(steps, repeat=how == "2"))

    @command(r"ME4")
    def abort(self) -> None:
        if self._status.abort(self) and self._profile.standby_on_abort:
            self._standby()

    @command(r"DO'(?P<name>\w+)'")
    def all_readings(self, name: str) -> str:
        count = self._planned if self._profile.pads_unmeasured else len(self._points)
        is_time = self._is_time(name)
        self._status.data_taken()
        readings = (self._reading(name, index, is_time) for index in range(count))
        fields = [("" if is_time else r.status) + self._cards.written(r.value) for r in readings]
        delimiter = self._profile.delimiter
        return delimiter.join(fields) + delimiter * self._profile.trailing_delimiter

    @command(r"RD'(?P<name>\w+)',(?P<position>\d{1,12})")
    def one_reading(self, name: str, position: str) -> str:
        require(self._profile.has_rd, Error.COMMAND)
        is_time = self._is_time(name)
        if not 1 <= int(position) <= len(self._points):
            return "0"
        return self._cards.written(self._reading(name, int(position) - 1, is_time).value)

    def _is_time(self, name: str) -> bool:
        names = self._setup.names()
        if name in names:
            return False
        require(name.endswith("T") and name[:-1] in names | {f"CH{n}" for n in self._order()})
        return True

    def _reading(self, name: str, index: int, is_time: bool) -> CardReading:
        if index >= len(self._points):
            return _NOTHING
        seconds, readings = self._points[index]
        return CardReading("N", seconds) if is_time else readings.get(name, _NOTHING)

    def _order(self) -> list[int]:
        return sorted(self._setup.channels, reverse=self._profile.last_channel_first)

    def _steps(self) -> list[_Step]:
        setup = self._setup
        channels = setup.channels
        require(channels and len(setup.names()) == 2 * len(channels), Error.SETUP)
        masters = [channels[n] for n in setup.with_function(VAR1) if channels[n].master]
        require(len(masters) <= 1, Error.SETUP)
        if not masters:
            waits = [setup.first_wait] + [setup.interval] * (setup.samples - 1)
            return [_Step(self._sources(0.0, 0, 0), wait) for wait in waits]
        curves = max((len(channels[n].levels) for n in setup.with_function(VAR2)), default=1)
        require(curves * len(masters[0].levels) <= BUFFER, Error.SETUP)
        return [
            _Step(self._sources(level, point, curve), setup.delay + setup.hold * (point == 0))
            for curve in range(curves)
            for point, level in enumerate(masters[0].levels)
        ]

    def _sources(self, swept: float, point: int, curve: int) -> dict[int, Voltage | Current]:
        sources = {}
        for n in self._order():
            channel = self._setup.channels[n]
            if channel.function == FOLLOWER:
                level = swept * channel.ratio + channel.offset
            else:
                index = {VAR1: point, VAR2: curve}.get(channel.function, 0)
                level = channel.levels[min(index, len(channel.levels) - 1)]
            smu = self._cards.smus[n]
            sources[n] = self._cards.source(smu, channel.kind, level, channel.compliance)
        return sources

    def _test(self, steps: list[_Step], *, repeat: bool) -> Activity:
        origins = {"start": self._scheduler.now, "first point": None, "power on": -_UPTIME}
        self._time_zero = origins[self._profile.timestamps_from]
        if not self._profile.fixed_range_holds:
            for smu in self._cards.smus.values():
                smu.fixed_range = None
        try:
            yield from self._run(steps)
            while repeat:
                yield 0.1  # so that a test which measures nothing still lets time pass
                self._points.clear()
                yield from self._run(steps)
            self._status.data_ready()
        except Refused as refusal:
            self._status.report(refusal.error)
        self._standby()

    def _run(self, steps: list[_Step]) -> Activity:
        for step in steps:
            for n, source in step.sources.items():
                if source != self._cards.smus[n].source:
                    self._cards.force(self._cards.smus[n], source)
            yield step.wait
            readings = yield from self._measure_point(step)
            if self._time_zero is None:
                self._time_zero = self._scheduler.now
            self._points.append((self._scheduler.now - self._time_zero, readings))
            limited = self._setup.exits_on_compliance and any(
                reading.status in "CT" for reading in readings.values()
            )
            if limited:
                return

    def _measure_point(self, step: _Step) -> Generator[float, None, dict[str, CardReading]]:
        measured = self._setup.measured_names()
        readings = {}
        for n, source in step.sources.items():
            channel, smu = self._setup.channels[n], self._cards.smus[n]
            for name, kind in ((channel.voltage_name, "V"), (channel.current_name, "I")):
                if name in measured:
                    yield self._cards.reading_time(smu, kind)
                    readings[name] = self._cards.read(smu, kind)
                elif kind == channel.kind:
                    readings[name] = CardReading("N", source[0])
        return readings

    def _standby(self) -> None:
        for n in self._order():
            if self._setup.standby[n]:
                self._cards.force(self._cards.smus[n], None)
