"""The Stanford SR785 dynamic signal analyzer, on channel 1 and display A."""

from collections.abc import Mapping, Sequence

from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments import fft_analyzer as fft
from fetrig.drivers.instruments.scpi import ask_integer, identify
from fetrig.drivers.noise_roles import LINES, SAMPLES_PER_CYCLE, Coupling, Record, Spectrum
from fetrig.drivers.roles import Wait

_RANGES_DB = range(-50, 35, 2)
_EXECUTION_ERROR, _SYNTAX_ERROR = 16, 32
_OVERLOAD_EVENT = 4
_OVERLOADED = 2
_SET_UP_TIME = 10.0

# In place of *RST, which takes 12 s and would lose the user's own set-up.
_SET_UP = (
    "ISRC 0;MGRP 2,0;I1MD 0;I1AF 1;I1AW 0;A1RG 0",
    "FBAS 2,1;FLIN 2,3;FWIN 2,2",
    "FAVT 2,0;FAVM 2,2;FREJ 2,0;FOVL 2,100",
)
_SHOW_DENSITY = "MEAS 0,0;VIEW 0,1;PSDU 0,1;UNDB 0,0;UNPK 0,2"
_SHOW_TIME = "MEAS 0,4;VIEW 0,3"


class SR785:
    """The driver of the SR785.

    `grounded` ties the input's shield to ground. `baud_rate` is that of its RS-232 port.
    """

    simulator = "fetrig.sims.instruments.sr785:SimulatedSR785"
    hint = "Look up its GPIB address, or its baud rate, under System > Remote."

    spans: Sequence[float] = fft.SPANS
    ranges: Sequence[float] = tuple(10 ** (db / 20) for db in _RANGES_DB)
    longest_record = fft.DISPLAYED_SAMPLES  # the commands of its capture buffer are unconfirmed

    def __init__(
        self,
        link: Link,
        model: str = "sr785",
        *,
        grounded: bool = False,
        ac_corner: float = 0.16,
        baud_rate: int = 9600,
    ) -> None:
        fft.require_ac_corner(link, ac_corner)
        if baud_rate < 300:
            raise InputError(f"{link.name}: baud_rate must be at least 300, found {baud_rate}")
        self.ac_corner = ac_corner
        self._baud_rate = baud_rate
        self._link = link
        self._grounded = grounded
        self._is_set_up = False

    def connect(self) -> Mapping[str, object]:
        link = self._link
        self._is_set_up = False
        link.open(Framing("\n", "\r" if link.is_serial else "\n", {"baud_rate": self._baud_rate}))
        link.clear()
        link.drain()
        # It answers on the port that OUTX names, wherever the question came from.
        link.write(f"OUTX {int(link.is_serial)}")
        # An SR780 is refused too: it takes the same commands with other meanings.
        identity = identify(link, "SR785", "an SR785")
        ask_integer(link, "*ESR?")
        return {"identity": identity}

    def close(self) -> None:
        self._link.close()

    def set_input(self, coupling: Coupling, peak_volts: float) -> Mapping[str, object]:
        decibels = _RANGES_DB[fft.place_in(self.ranges, peak_volts, self._link, "range", "V")]
        if not self._is_set_up:
            self._send(*_SET_UP, f"I1GD {int(self._grounded)}")
            self._is_set_up = True
        self._send(f"I1RG {decibels};I1CP {int(coupling == 'ac')}")
        return {
            "model": "sr785",
            "coupling": coupling,
            "range": peak_volts,
            "grounded": self._grounded,
        }

    def measure_spectrum(self, span: float, averages: int, wait: Wait) -> Spectrum | None:
        link = self._link
        fft.require_count(link, "averages", averages, 2, 32767)
        self._start(span, _SHOW_DENSITY, f"FAVG 2,1;FAVN 2,{averages}")

        def finished() -> bool:
            return ask_integer(link, "DSPS? 1") == 1 and ask_integer(link, "NAVG? 0") >= averages

        seconds = averages * LINES / span
        if not fft.await_end(link, seconds, wait, finished=finished, overloaded=self._overloaded):
            return None
        hertz, per_root_hertz = fft.spectrum_of(link, span, self._read_trace(LINES + 1, wait))
        return Spectrum(hertz, per_root_hertz**2)

    def measure_record(self, span: float, samples: int, wait: Wait) -> Record | None:
        link = self._link
        fft.require_count(link, "samples without a gap", samples, 1, self.longest_record)
        self._start(span, _SHOW_TIME, "FAVG 2,0")
        # Without averaging nothing marks a record's end, and the filters settle before it starts.
        seconds = 1.5 * LINES / span + 0.5
        end = link.clock.now() + seconds

        def finished() -> bool:
            return link.clock.now() >= end

        if not fft.await_end(link, seconds, wait, finished=finished, overloaded=self._overloaded):
            return None
        self._send("PAUS")
        volts = self._read_trace(fft.DISPLAYED_SAMPLES, wait)
        return Record(1 / (SAMPLES_PER_CYCLE * span), volts[:samples])

    def _send(self, *messages: str) -> None:
        """It keeps no text of an error, so each message is checked by itself."""
        for message in messages:
            self._link.write(message)
            events = ask_integer(self._link, "*ESR?", takes=_SET_UP_TIME)
            if events & (_EXECUTION_ERROR | _SYNTAX_ERROR):
                cause = "a syntax" if events & _SYNTAX_ERROR else "an execution"
                raise InstrumentError(f"{self._link.name} refused {message!r}: {cause} error")

    def _start(self, span: float, *messages: str) -> None:
        link = self._link
        fft.place_in(self.spans, span, link, "span", "Hz")
        self._send(f"FSPN 2,{span:.10g};FSTR 2,0", *messages)
        fft.confirm_span(link, "FSPN? 0", span)
        # The status words are sticky: an old flag would end the wait at once.
        ask_integer(link, "DSPS?")
        ask_integer(link, "INPS?")
        self._send("STRT")

    def _read_trace(self, length: int, wait: Wait) -> FloatArray:
        if not self._link.is_serial:
            return fft.read_trace(self._link, "DSPY? 0", length)
        in_a_fifth_of_a_second = self._baud_rate // 50
        return fft.read_slow_trace(self._link, "DSPY? 0", length, in_a_fifth_of_a_second, wait)

    def _overloaded(self) -> bool:
        latched = ask_integer(self._link, "INPS?") & _OVERLOAD_EVENT
        return bool(latched) or ask_integer(self._link, "INPC? 0") >= _OVERLOADED
