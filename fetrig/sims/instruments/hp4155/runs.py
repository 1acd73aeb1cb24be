"""SCPI runs: sweeps, sampling and standby, and the data that they leave."""

import math
import struct
from collections.abc import Generator

from fetrig.sims.instruments.base import Answer
from fetrig.sims.instruments.hp4155.hardware import SMUS, VSUS, ZERO, Hardware, Sample
from fetrig.sims.instruments.hp4155.pages import Pages, unknown_variable
from fetrig.sims.instruments.hp4155.program import Outputs, Program, compile_pages
from fetrig.sims.instruments.scpi import (
    Rejected,
    Status,
    block,
    boolean,
    choice,
    integer,
    nr3,
    scpi,
    string,
)
from fetrig.sims.scheduler import Activity

_MISSING = Sample(math.nan)
_SETTLING = 1e-3  # seconds at each step, which also lets a run that measures nothing take time


class Runs:
    def __init__(self, hardware: Hardware, pages: Pages, status: Status) -> None:
        self._hardware = hardware
        self._profile = hardware.profile
        self._scheduler = hardware.circuit.scheduler
        self._pages = pages
        self._status = status
        self.event_enable = 0
        self.reset()

    def reset(self) -> None:
        self._measuring = False
        self.events = 0
        """The measurement event register."""
        self.bits = 0
        """The size of a binary number, or 0 for ASCII."""
        self._byte_order = "NORM"
        self._standby: Outputs | None = None
        self._data: dict[str, list[Sample]] = {}
        self._length = 0

    def rest(self) -> None:
        """Idle is 0 V with the relays closed, but for the units that standby holds."""
        for unit in reversed(SMUS + VSUS):
            self._hardware.drive(unit, (self._standby or {}).get(unit, ZERO))

    @scpi(":PAGE:SCONtrol[:MEASurement]:<how:SINGle|REPeat>")
    def start(self, *, how: str) -> None:
        if self._status.busy:
            raise Rejected(-213)
        program = compile_pages(self._pages, self._hardware)
        self._status.begin(self._scheduler.start(self._run(program, repeat=how == "REP")))

    @scpi(":PAGE:SCONtrol:STOP")
    def stop(self) -> None:
        if self._status.abort():
            self._end()

    @scpi(":PAGE:SCONtrol:STATe?")
    def state(self) -> str:
        if self._measuring:
            return "MEAS"
        return "IDLE" if self._standby is None or self._profile.standby_reads_idle else "STAN"

    @scpi(":PAGE:SCONtrol:STANdby")
    def set_standby(self, text: str) -> None:
        if self._status.busy:
            raise Rejected(-221)
        if not boolean(text):
            self._standby = None
        elif self._standby is None:  # a set-up changed since then does not reach the outputs
            first = compile_pages(self._pages, self._hardware).curves[0][0]
            self._standby = {u: s for u, s in first.items() if self._pages.channels[u].standby}
        self.rest()

    def _run(self, program: Program, *, repeat: bool) -> Activity:
        sampling = self._pages.words["CHAN:MODE"] == "SAMP"
        if self._profile.start_lag:
            yield self._profile.start_lag
        self._measuring = True
        try:
            while True:
                self._data = {name: [] for name in program.variables}
                for unit in SMUS + VSUS:
                    self._hardware.drive(unit, program.curves[0][0].get(unit))
                yield from self._sample(program) if sampling else self._sweep(program)
                if not repeat:
                    break
        except Rejected as refusal:
            self._status.report(refusal.code, refusal.text)
        self._end()

    def _end(self) -> None:
        self._measuring = False
        self.rest()

    def _sweep(self, program: Program) -> Activity:
        hold, delay = self._pages.numbers["HTIM"], self._pages.numbers["DEL"]
        stop_at = self._pages.words["SST"]
        self._length = program.points
        for curve in program.curves:
            for index, outputs in enumerate(curve):
                for unit, source in outputs.items():
                    if source != self._hardware.driven(unit):
                        self._hardware.drive(unit, source)
                yield (0.0 if index else hold) + delay + _SETTLING
                events = yield from self._take_point(program, outputs)
                if events & {"OFF": 0, "COMP": 8, "ABN": 11}[stop_at]:
                    return

    def _sample(self, program: Program) -> Activity:
        numbers, spacing, period = (
            self._pages.numbers,
            self._pages.words["SAMP:MODE"],
            self._pages.period,
        )
        interval, points = numbers["SAMP:IINT"], round(numbers["SAMP:POIN"])
        self._length = points
        times: list[Sample] = []
        self._data["@TIME"] = times
        yield numbers["SAMP:HTIM"] + _SETTLING
        began, due = self._scheduler.now, 0.0
        while period is None or due <= period:
            if len(times) == points:
                if period is None or spacing != "LIN" or points == 1:
                    return
                interval *= 2
                for samples in self._data.values():
                    del samples[1::2]
            yield max(began + due - self._scheduler.now, 0.0)
            yield from self._take_point(program, program.curves[0][0])
            times.append(Sample(due))
            earliest = self._scheduler.now - began
            if spacing != "LIN":
                earliest = max(earliest, due * 10 ** (1 / int(spacing[1:])))
            # A trigger that falls inside a measurement is skipped.
            due += interval * max(math.ceil((earliest - due) / interval - 1e-9), 1)

    def _take_point(self, program: Program, outputs: Outputs) -> Generator[float, None, int]:
        """Store every variable, and return the events that the point raised."""
        point = {}
        for name, variable in program.variables.items():
            if variable.forced:
                point[name] = Sample(outputs[variable.unit][0])
            elif variable.is_current:
                reading = self._hardware.measure_current(variable.unit, variable.ranging)
                point[name] = yield from reading
            else:
                point[name] = yield from self._hardware.measure_voltage(variable.unit)
        events = 0
        for name, sample in point.items():
            self._data[name].append(sample)
            events |= sample.overflow | 8 * (sample.in_compliance or sample.other_in_compliance)
        self.events |= events
        return events

    @scpi(":STATus:MEASurement[:EVENt]?")
    def read_events(self) -> str:
        events, self.events = self.events, 0
        return f"{events:+d}"

    @scpi(":STATus:MEASurement:ENABle")
    def enable_events(self, mask: str) -> None:
        self.event_enable = integer(mask, 0, 65535)

    @scpi(":FORMat[:DATA]")
    def set_format(self, kind: str, bits: str = "64") -> None:
        binary = choice(kind, "ASCii", "REAL") == "REAL"
        self.bits = int(choice(bits, "32", "64")) if binary else 0

    @scpi(":FORMat[:DATA]?")
    def get_format(self) -> str:
        return f"REAL,{self.bits:+d}" if self.bits else "ASC"

    @scpi(":FORMat:BORDer")
    def set_byte_order(self, text: str) -> None:
        self._byte_order = choice(text, "NORMal", "SWAPped")

    @scpi(":DATA:CATalog?", ":TRACe:CATalog?")
    def catalog(self) -> str:
        return ",".join(self._data)

    @scpi(":DATA?", ":TRACe[:DATA]?")
    def values(self, name: str) -> Answer:
        values = [math.nan if sample.overflow else sample.value for sample in self._samples(name)]
        if self.bits:
            return self._block("d" if self.bits == 64 else "f", values)
        return ",".join(nr3(9.91e307 if math.isnan(value) else value) for value in values)

    @scpi(":DATA:STATus?", ":TRACe:STATus?")
    def statuses(self, name: str) -> Answer:
        if not self._profile.has_status_list:
            raise Rejected(-113)
        words = [
            128 * sample.in_compliance + 64 * sample.other_in_compliance + 16 * sample.overflow
            for sample in self._samples(name)
        ]
        return self._block("H", words) if self.bits else ",".join(f"{word:+d}" for word in words)

    def _samples(self, text: str) -> list[Sample]:
        name = string(text)
        if name == "@INDEX" and self._data:
            samples = [Sample(n + 1) for n in range(min(map(len, self._data.values())))]
        elif name in self._data:
            samples = self._data[name]
        else:
            raise unknown_variable()
        return samples + [_MISSING] * (self._length - len(samples)) * self._profile.pads_lists

    def _block(self, code: str, values: list[float] | list[int]) -> bytes:
        order = ">" if self._byte_order == "NORM" else "<"
        return block(struct.pack(f"{order}{len(values)}{code}", *values))
