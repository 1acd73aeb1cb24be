"""The FLEX command set of the B and C models."""

import math
import struct
from collections.abc import Generator
from typing import NamedTuple

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.base import Answer, Slow
from fetrig.sims.instruments.hp4155.hardware import (
    SMUS,
    VSUS,
    ZERO,
    Converter,
    Hardware,
    Ranging,
    Sample,
    staircase,
    there_and_back,
)
from fetrig.sims.instruments.scpi import Rejected, Status, integer, number, scpi
from fetrig.sims.instruments.smu import LINE_CYCLE, auto_range
from fetrig.sims.scheduler import Activity

_UNITS = dict(zip((1, 2, 3, 4, 21, 22), SMUS + VSUS, strict=True))
_LETTERS = dict(zip(SMUS + VSUS, "ABCDQR", strict=True))
_VOLTAGE_RANGES = (0, 11, 12, 13, 14)


class _Item(NamedTuple):
    unit: str
    kind: str
    """I or V if measured, v for a source's level."""
    sample: Sample
    last: bool = False


class _Sweep(NamedTuple):
    unit: str
    steps: list[Voltage]


def _unit(channel: str) -> str:
    if integer(channel) not in _UNITS:
        raise Rejected(502 if integer(channel) in (5, 6) else 501, "Incorrect channel number.")
    return _UNITS[integer(channel)]


def _units(channels: tuple[str, ...]) -> list[str]:
    return [_unit(channel) for channel in channels] or list(_UNITS.values())


def _one_of(text: str, allowed: tuple[int, ...] | range) -> int:
    if integer(text) not in allowed:
        raise Rejected(500, "Improper parameter value.")
    return integer(text)


class Flex:
    def __init__(self, hardware: Hardware, status: Status) -> None:
        self._hardware = hardware
        self._status = status
        self.reset()

    def reset(self) -> None:
        self.format = 1
        self._with_source = False
        self._buffer: list[_Item] = []
        self._ranging: dict[str, Ranging] = {}
        self._sides: dict[str, int] = {}
        self._zeroed: dict[str, Voltage | Current] = {}
        self._mode = 0
        self._measured: list[str] = []
        self._sweep: _Sweep | None = None
        self._running: _Sweep | None = None
        self._hold = self._delay = 0.0
        self._stops_on_fault = self._ends_at_stop = False
        self._hardware.converter = Converter()

    @scpi("CN")
    def close_relays(self, *channels: str) -> None:
        for unit in _units(channels):
            if self._hardware.driven(unit) is None or self._hardware.profile.repeats_reset_outputs:
                self._hardware.drive(unit, ZERO)

    @scpi("CL")
    def open_relays(self, *channels: str) -> None:
        units = _units(channels)
        for source in map(self._hardware.driven, units):
            if channels and isinstance(source, Voltage) and abs(source.volts) > 40:
                raise Rejected(523, "Cannot open the relay above 40 V.")
        for unit in units:
            self._hardware.drive(unit, None)

    @scpi("DV")
    def force_voltage(self, channel: str, span: str, volts: str, compliance: str = "") -> None:
        _one_of(span, _VOLTAGE_RANGES)
        unit = _unit(channel)
        self._hardware.drive(unit, self._source(unit, Voltage, number(volts), compliance))

    @scpi("DI")
    def force_current(self, channel: str, span: str, amps: str, compliance: str = "") -> None:
        self._range(span)
        unit = _unit(channel)
        self._hardware.drive(unit, self._source(unit, Current, number(amps), compliance))

    def _source(
        self, unit: str, kind: type[Voltage | Current], level: float, compliance: str
    ) -> Voltage | Current:
        present = self._live(unit)
        if not compliance and not isinstance(present, kind):
            raise Rejected(516, "Compliance must be given.")
        source = kind(level, abs(number(compliance)) if compliance else present.compliance)
        self._hardware.require_possible(unit, source)
        return source

    def _live(self, unit: str) -> Voltage | Current:
        source = self._hardware.driven(unit)
        if source is None:
            raise Rejected(525, "Output switch must be on.")
        return source

    @scpi("DZ")
    def zero(self, *channels: str) -> None:
        for unit in _units(channels):
            if (source := self._hardware.driven(unit)) is not None:
                self._zeroed[unit] = source
                self._hardware.drive(unit, ZERO)

    @scpi("RZ")
    def restore(self, *channels: str) -> None:
        for unit in _units(channels):
            if unit in self._zeroed:
                self._live(unit)
                self._hardware.drive(unit, self._zeroed.pop(unit))

    @scpi("RI")
    def set_current_range(self, channel: str, span: str) -> None:
        self._ranging[_unit(channel)] = self._range(span)

    def _range(self, span: str) -> Ranging:
        code, lowest = integer(span), self._hardware.lowest_range
        if code == 0:
            return Ranging(lowest)
        _one_of(str(abs(code)), range(round(math.log10(lowest)) + 20, 20))
        return Ranging(10.0 ** (abs(code) - 20), fixed=code < 0)

    @scpi("SLI")
    def set_speed(self, text: str) -> None:
        self._hardware.converter.speed = ("SHOR", "MED", "LONG")[_one_of(text, (1, 2, 3)) - 1]

    @scpi("SIT")
    def set_time(self, speed: str, seconds: str) -> None:
        if _one_of(speed, (1, 3)) == 1:
            self._hardware.converter.short_seconds = number(seconds, 80e-6, 10.16e-3)
        else:
            self._hardware.converter.long_cycles = round(number(seconds, 16e-3, 2) / LINE_CYCLE)

    @scpi("AV")
    def set_averages(self, text: str) -> None:
        self._hardware.converter.averages = _one_of(text, range(1, 1024))

    @scpi("AZ")
    def set_auto_zero(self, text: str) -> None:
        _one_of(text, (0, 1))  # whether zeroing costs time is the profile's choice

    @scpi("FMT")
    def set_format(self, layout: str, with_source: str = "0") -> None:
        self.format = _one_of(layout, range(1, 6))
        self._with_source = _one_of(with_source, (0, 1)) == 1

    @scpi("<word:TI|TV>?")
    def spot(self, channel: str, span: str = "0", *, word: str) -> Slow:
        item = yield from self._spot(word[1], channel, span)
        return self._encode(item, marked=self._hardware.profile.marks_spot_as_last)

    @scpi("<word:TI|TV>")
    def spot_to_buffer(self, channel: str, span: str = "0", *, word: str) -> Slow:
        self._buffer.append((yield from self._spot(word[1], channel, span)))
        return None

    def _spot(self, kind: str, channel: str, span: str) -> Generator[float, None, _Item]:
        unit = _unit(channel)
        if kind == "I" or not self._hardware.profile.reads_off_channel:
            self._live(unit)
        item = yield from self._measure(unit, kind, self._range(span) if kind == "I" else Ranging())
        return item._replace(last=True)

    def _measure(self, unit: str, kind: str, ranging: Ranging) -> Generator[float, None, _Item]:
        if kind == "V":
            return _Item(unit, kind, (yield from self._hardware.measure_voltage(unit)))
        source = self._hardware.driven(unit)
        if isinstance(source, Voltage):
            highest = auto_range(source.compliance, self._hardware.lowest_range)
            if ranging.amps > highest * 1.01:
                raise Rejected(520, "Measurement range is above the compliance.")
        return _Item(unit, kind, (yield from self._hardware.measure_current(unit, ranging)))

    @scpi("MM")
    def set_measurement(self, mode: str, first: str, *others: str) -> None:
        self._mode, self._measured = _one_of(mode, (1, 2)), _units((first, *others))

    @scpi("CMM")
    def set_side(self, channel: str, side: str) -> None:
        self._sides[_unit(channel)] = _one_of(side, range(4))

    @scpi("WV")
    def set_sweep(
        self,
        channel: str,
        mode: str,
        span: str,
        start: str,
        stop: str,
        n: str,
        compliance: str = "",
    ) -> None:
        unit, shape = _unit(channel), _one_of(mode, (1, 2, 3, 4))
        _one_of(span, _VOLTAGE_RANGES)
        first, last = (self._source(unit, Voltage, number(v), compliance) for v in (start, stop))
        if not 1 <= integer(n) <= 1001:
            raise Rejected(553, "Improper number of steps.")
        logarithmic = shape in (2, 4)
        if logarithmic and first[0] * last[0] <= 0:
            raise Rejected(500, "Improper parameter value.")
        levels = staircase(first[0], last[0], integer(n), logarithmic=logarithmic)
        if shape > 2:
            levels = there_and_back(levels, self._hardware.profile)
        self._sweep = _Sweep(unit, [Voltage(level, first.compliance) for level in levels])

    @scpi("WT")
    def set_waits(self, hold: str, delay: str, step: str = "0") -> None:
        self._hold = number(hold, 0, 655.35)
        self._delay = number(delay, 0, 65.535) + number(step, 0, 1)

    @scpi("WM")
    def set_ending(self, abort: str, post: str = "1") -> None:
        self._stops_on_fault = _one_of(abort, (1, 2)) == 2
        self._ends_at_stop = _one_of(post, (1, 2)) == 2

    @scpi("XE")
    def execute(self) -> None:
        if self._status.busy:
            raise Rejected(-213)
        if not self._mode:
            raise Rejected(534, "Measurement mode must be set by MM.")
        if self._mode == 2 and self._sweep is None:
            raise Rejected(540, "Sweep source must be set by WV.")
        sweep = self._sweep if self._mode == 2 else None
        for unit in self._measured + ([sweep.unit] if sweep else []):
            self._live(unit)
        self._status.begin(self._hardware.circuit.scheduler.start(self._run(sweep)))

    @scpi("AB")
    def abort(self) -> None:
        if self._status.abort():
            self._end()

    def _run(self, sweep: _Sweep | None) -> Activity:
        self._running = sweep
        try:
            yield from self._take_point() if sweep is None else self._take_sweep(sweep)
        except Rejected as refusal:
            self._status.report(refusal.code, refusal.text)
        self._end()

    def _end(self) -> None:
        if (sweep := self._running) is not None:
            self._hardware.drive(sweep.unit, sweep.steps[-1 if self._ends_at_stop else 0])
        if self._buffer:
            self._buffer[-1] = self._buffer[-1]._replace(last=True)

    def _take_sweep(self, sweep: _Sweep) -> Activity:
        for index, step in enumerate(sweep.steps):
            self._hardware.drive(sweep.unit, step)
            yield (0.0 if index else self._hold) + self._delay
            yield from self._take_point()
            faulty = any(any(item.sample[1:]) for item in self._buffer[-len(self._measured) :])
            if self._with_source:
                self._buffer.append(_Item(sweep.unit, "v", Sample(step.volts)))
            if faulty and self._stops_on_fault:
                return

    def _take_point(self) -> Activity:
        for unit in self._measured:
            # The sides are: the one with the compliance, current, voltage, the forced one.
            kinds = "IIVV" if isinstance(self._hardware.driven(unit), Voltage) else "VIVI"
            ranging = self._ranging.get(unit, Ranging())
            item = yield from self._measure(unit, kinds[self._sides.get(unit, 0)], ranging)
            self._buffer.append(item)

    @scpi("NUB?")
    def count(self) -> str:
        return f"{len(self._buffer):+d}"

    @scpi("BC")
    def clear_buffer(self) -> None:
        self._buffer.clear()

    @scpi("RMD?")
    def fetch(self, count: str = "0") -> Answer:
        wanted = integer(count, 0) or len(self._buffer)
        items, self._buffer = self._buffer[:wanted], self._buffer[wanted:]
        text = b"".join(self._encode(i, i.last) + (b"\n" if i.last else b",") for i in items)
        return text.removesuffix(b"\n") or None

    @scpi("ERR?")
    def error_codes(self) -> str:
        codes = [code for code, _ in self._status.errors] + [0] * 7
        self._status.errors.clear()
        return ",".join(map(str, codes[:7]))

    def _encode(self, item: _Item, marked: bool) -> bytes:
        sample = item.sample
        value = 9.999999e99 if sample.overflow else sample.value if abs(sample.value) > 1e-99 else 0
        status = sample.overflow + 4 * sample.other_in_compliance + 8 * sample.in_compliance
        status += 128 * marked
        if self.format in (3, 4):
            # Not the real layout, which is unknown. It stands for a reply that is not text.
            return struct.pack(">Hd", status, value)
        header = ("  E" if item.last else "  W") if item.kind == "v" else f"{status:03d}"
        header += _LETTERS[item.unit] + item.kind
        return f"{'' if self.format == 2 else header}{value:+.6E}".encode()
