"""The HP / Agilent 35670A dynamic signal analyzer, on channel 1."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from fetrig.data.sweep import FloatArray
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments import fft_analyzer as fft
from fetrig.drivers.instruments.scpi import (
    ask_integer,
    open_and_identify,
    read_errors,
    require_no_error,
)
from fetrig.drivers.noise_roles import LINES, SAMPLES_PER_CYCLE, Coupling, Record, Spectrum
from fetrig.drivers.roles import Wait

_RANGES_DB = range(-51, 28, 2)
_BLOCK = 1024
_CHUNK = 16384
_ERROR_EVENTS = 4 | 8 | 16 | 32
_SET_UP_TIME = 10.0
_OPTIONS = re.compile(r'"[ -~]*"')

# In place of a preset, which would lose the user's own set-up. The input queue holds 128 bytes.
_SET_UP = (
    "ABOR;:INST:SEL FFT;:CAL:AUTO OFF;:INP2 OFF",
    "INP1:BIAS OFF;:INP1:FILT ON;:INP1:FILT:AWE OFF;:VOLT1:RANG:UNIT:USER OFF",
    f"FREQ:SPAN:LINK STAR;:FREQ:STAR 0;:FREQ:RES {LINES};:WIND HANN;:SWE:OVER 0",
    "AVER:TYPE RMS;:AVER:TCON FRE;:REJ:STAT OFF;:STAT:QUES:VOLT:PTR 1",
)
# These are overlapped commands, and the units on offer depend on the feed.
_SHOW_DENSITY = (
    "CALC1:FEED 'XFR:POW 1';*WAI;:CALC1:FORM MLIN;*WAI",
    "CALC1:UNIT:VOLT 'V2/HZ';*WAI;:CALC1:UNIT:AMPL RMS;*WAI",
)
_SHOW_TIME = "CALC1:FEED 'XTIM:VOLT 1';*WAI;:CALC1:FORM REAL;*WAI"


class HP35670A:
    """The driver of the HP 35670A.

    `grounded` ties the input's shield to ground; `capture_blocks` is the capture memory.
    """

    simulator = "fetrig.sims.instruments.hp35670a:Simulated35670A"
    hint = "Under Local/GPIB, it must be ADDRESSBL ONLY; the factory address is 11."

    ranges: Sequence[float] = tuple(math.sqrt(2) * 10 ** (db / 20) for db in _RANGES_DB)

    def __init__(
        self,
        link: Link,
        model: str = "hp-35670a",
        *,
        grounded: bool = False,
        ac_corner: float = 1.0,
        capture_blocks: int = 900,
    ) -> None:
        fft.require_ac_corner(link, ac_corner)
        fft.require_count(link, "capture_blocks", capture_blocks, 2, 10_000)
        self.spans: Sequence[float] = fft.SPANS
        self.ac_corner = ac_corner
        self.longest_record = capture_blocks * _BLOCK
        self._link = link
        self._grounded = grounded
        self._is_set_up = self._input_is_live = False

    def connect(self) -> Mapping[str, object]:
        link = self._link
        self._is_set_up = self._input_is_live = False
        identity = open_and_identify(link, "35670A", "a 35670A")
        options = link.ask("*OPT?", _OPTIONS)[0].strip('"')
        self.spans = fft.SPANS[:-1] if "AY6" in options else fft.SPANS
        read_errors(link)
        return {"identity": identity, "options": options}

    def close(self) -> None:
        self._link.close()

    def set_input(self, coupling: Coupling, peak_volts: float) -> Mapping[str, object]:
        decibels = _RANGES_DB[fft.place_in(self.ranges, peak_volts, self._link, "range", "V")]
        if not self._is_set_up:
            self._send("its set-up", *_SET_UP, f"INP1:LOW {'GRO' if self._grounded else 'FLO'}")
            self._is_set_up = True
        self._send("its input", f"VOLT1:RANG {decibels} DBVRMS;:INP1:COUP {coupling.upper()}")
        return {
            "model": "hp-35670a",
            "coupling": coupling,
            "range": peak_volts,
            "grounded": self._grounded,
        }

    def measure_spectrum(self, span: float, averages: int, wait: Wait) -> Spectrum | None:
        fft.require_count(self._link, "averages", averages, 1, 9_999_999)
        self._prepare(span, f"AVER ON;:AVER:COUN {averages}", *_SHOW_DENSITY)
        if not self._measure("ABOR;:INIT", averages * LINES / span, wait):
            return None
        return fft.spectrum_of(self._link, span, self._read_trace(LINES + 1))

    def measure_record(self, span: float, samples: int, wait: Wait) -> Record | None:
        fft.require_count(self._link, "samples without a gap", samples, 1, self.longest_record)
        interval = 1 / (SAMPLES_PER_CYCLE * span)
        if samples <= fft.DISPLAYED_SAMPLES:
            self._prepare(span, "AVER OFF", _SHOW_TIME)
            if not self._measure("ABOR;:INIT", LINES / span, wait):
                return None
            return Record(interval, self._read_trace(fft.DISPLAYED_SAMPLES)[:samples])
        blocks = math.ceil(samples / _BLOCK)
        self._prepare(span, f"TCAP:LENG {blocks} BLK")
        self._input_is_live = False
        if not self._measure("TCAP", blocks * _BLOCK * interval, wait):
            self._send("to stop the capture", "TCAP:ABOR")
            return None
        volts = self._read_capture(blocks * _BLOCK, wait)
        self._send("to free the capture", "TCAP:DEL")
        return Record(interval, volts[:samples])

    def _send(self, doing: str, *messages: str) -> None:
        for message in messages:
            self._link.write(message)
        require_no_error(self._link, doing, takes=_SET_UP_TIME)

    def _prepare(self, span: float, *messages: str) -> None:
        fft.place_in(self.spans, span, self._link, "span", "Hz")
        self._use_live_input()
        self._send("the measurement", f"ABOR;:FREQ:SPAN {span:.10g}", *messages)
        fft.confirm_span(self._link, "FREQ:SPAN?", span)

    def _use_live_input(self) -> None:
        """A capture may take the input's place as the source of data.

        Neither that nor this command is confirmed, so a refusal is no error.
        """
        if not self._input_is_live:
            self._link.write("ABOR;:FEED INP")
            read_errors(self._link, takes=_SET_UP_TIME)
            self._input_is_live = True

    def _measure(self, start: str, seconds: float, wait: Wait) -> bool:
        link = self._link
        link.write("*CLS")
        ask_integer(link, "STAT:QUES:VOLT:EVEN?")
        link.write(f"{start};*OPC")
        return fft.await_end(
            link, seconds, wait, finished=self._finished, overloaded=self._overloaded
        )

    def _finished(self) -> bool:
        events = ask_integer(self._link, "*ESR?")
        if events & _ERROR_EVENTS:
            require_no_error(self._link, "the measurement")
            raise InstrumentError(f"{self._link.name} reported error events {events}")
        return bool(events & 1)

    def _overloaded(self) -> bool:
        """An overload that was there from the start may have made no event."""
        queries = ("STAT:QUES:VOLT:EVEN?", "STAT:QUES:VOLT:COND?")
        return any(ask_integer(self._link, query) & 1 for query in queries)

    def _read_trace(self, length: int) -> FloatArray:
        return fft.read_trace(self._link, "FORM:DATA ASC,7;:CALC1:DATA?", length)

    def _read_capture(self, length: int, wait: Wait) -> FloatArray:
        """In binary, since a capture can hold a million samples."""
        link, query = self._link, "FORM:DATA REAL,64;:SENS:DATA? TCAP1"
        link.write(query)
        header = link.read_bytes(2, after=query, takes=_SET_UP_TIME)
        if re.fullmatch(rb"#[1-9]", header):
            header += link.read_bytes(int(header[1:]), after=query)
        if not re.fullmatch(rb"#[1-9]0*%d" % (8 * length), header):
            raise link.garbled(query, header.decode("latin-1"))
        payload = bytearray()
        try:
            while missing := 8 * length + 1 - len(payload):
                payload += link.read_bytes(min(missing, _CHUNK), after=query)
                wait(0.0)
        except BaseException:
            link.close()  # the rest of the block would answer the next query
            raise
        volts = np.frombuffer(payload[:-1], dtype=">f8").astype(np.float64)
        if payload[-1:] != b"\n" or not np.all(np.abs(volts) <= 2 * self.ranges[-1]):
            raise link.garbled(query, "a damaged block")
        return volts
