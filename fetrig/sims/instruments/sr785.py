"""A Stanford SR785's FFT group, on channel 1. Both displays share their span and averaging."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Self

import numpy as np

from fetrig.data.sweep import FloatArray
from fetrig.sims.circuit import Circuit
from fetrig.sims.instruments.base import (
    Answer,
    Bus,
    Commands,
    SimulatedInstrument,
    Surroundings,
    command,
)
from fetrig.sims.instruments.noise_signal import (
    OVERSAMPLING,
    SPANS,
    AnalyzerInput,
    InputFigures,
    Signal,
    Window,
    noise_bandwidth,
)
from fetrig.sims.instruments.sr570 import SimulatedSR570
from fetrig.sims.scheduler import Activity, Task

_EXECUTION_ERROR, _SYNTAX_ERROR = 16, 32
_OVERLOAD = 4
_FIGURES = InputFigures(ac_corner=0.16, white_noise=10e-9, flicker_corner=200.0)
_WINDOWS: tuple[Window, ...] = ("uniform", "flat top", "hann", "blackman-harris")
_NUMBER = r"[-+]?(?:\d{1,9}\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?"

# Each setting's least and greatest value, and its preset, which is no good for noise.
_INPUT_SETTINGS = {
    "OUTX": (0, 1, 0),
    "ISRC": (0, 1, 0),
    "I1AW": (0, 1, 0),
    "I1MD": (0, 1, 0),
    "I1GD": (0, 1, 0),
    "I1CP": (0, 2, 0),
    "I1AF": (0, 1, 1),
    "A1RG": (0, 1, 1),
    "I1AR": (0, 1, 0),
    "IAOM": (0, 1, 1),
}
_DISPLAY_SETTINGS = {
    "FBAS": (0, 1, 1),
    "FLIN": (0, 3, 2),
    "MGRP": (0, 5, 0),
    "MEAS": (0, 99, 0),
    "VIEW": (0, 8, 0),
    "PSDU": (0, 1, 0),
    "UNDB": (0, 3, 1),
    "UNPK": (0, 3, 1),
    "FWIN": (0, 3, 3),
    "FAVG": (0, 1, 0),
    "FAVT": (0, 1, 1),
    "FAVN": (2, 32767, 20),
    "FAVM": (0, 3, 0),
    "FREJ": (0, 1, 0),
    "FOVL": (0, 300, 100),
}
_OF_ONE_DISPLAY = ("MEAS", "VIEW", "PSDU", "UNDB", "UNPK")


@dataclass(frozen=True)
class Profile:
    """The behaviours that no source confirms."""

    identity: str = "Stanford_Research_Systems,SR785,s/n00001,ver116"
    both_displays_error: int = _EXECUTION_ERROR
    """The bit that a query of display 2 sets: 16 or 32."""
    steady_overload_latches: bool = True
    """Whether an overload that was already there sets the latched bit again."""
    baud_rate: int = 9600


class SimulatedSR785(SimulatedInstrument):
    """An SR785. `amplifier` is what channel 1 is cabled to; None leaves it open."""

    longest_message = 256

    def __init__(
        self,
        circuit: Circuit,
        name: str,
        bus: Bus,
        amplifier: SimulatedSR570 | None,
        profile: Profile | None = None,
    ) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile or Profile()
        self.amplifier = amplifier
        self.input = AnalyzerInput(circuit, self._signal, _FIGURES)
        self.settings = {"OUTX": int(bus != "serial")}  # replies go to the other port at first
        self._commands = Commands(self)
        self._task: Task | None = None
        self._events = self._display_status = self._input_status = 0
        self._was_overloaded = False
        self.reset()

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, bench.find(SimulatedSR570))

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        """Each query of a message gets a reply of its own, ended by CR on RS-232."""
        on_rs_232 = self.bus == "serial"
        end, reply = b"\r" if on_rs_232 else b"\n", b""
        for part in filter(None, message.replace(" ", "").upper().split(";")):
            answer = yield from self._commands.run(part, lambda _: self._error(_SYNTAX_ERROR))
            if answer is None or self.settings["OUTX"] != on_rs_232:
                continue
            if reply:
                self.output.append(reply)
            reply = answer if isinstance(answer, bytes) else answer.encode() + end
            if on_rs_232:
                reply = yield from self._trickle(reply)
        return reply

    def _trickle(self, reply: bytes) -> Generator[float, None, bytes]:
        """Send a reply at the baud rate, but for its last piece, which is returned."""
        size = max(self.profile.baud_rate // 500, 1)  # as a USB cable passes them on
        while True:
            piece, reply = reply[:size], reply[size:]
            yield len(piece) * 10 / self.profile.baud_rate
            if not reply:
                return piece
            self.output.append(piece)

    def refuse(self, message: str) -> bytes:
        self._error(_EXECUTION_ERROR)
        return b""

    @command(r"\*RST")
    def reset(self) -> None:
        self.pause()
        presets = {name: row[2] for name, row in (_INPUT_SETTINGS | _DISPLAY_SETTINGS).items()}
        self.settings = presets | {"OUTX": self.settings["OUTX"]}
        self._halvings, self._start, self._range_db = 0, 0.0, 0
        self._started, self._done = 0.0, 0
        self._power: FloatArray | None = None
        self._samples: FloatArray | None = None
        self.input.couple(ac=False)
        self.input.peak_range = 1.0

    @command(r"\*IDN\?")
    def identify(self) -> str:
        return self.profile.identity

    @command(r"\*CLS")
    def clear_status(self) -> None:
        self._events = self._display_status = self._input_status = 0

    @command(r"\*ESR\?")
    def event_status(self) -> str:
        events, self._events = self._events, 0
        return str(events)

    @command(r"ERRS\?")
    def hardware_errors(self) -> str:
        return "0"

    @command(rf"(?P<name>{'|'.join(_INPUT_SETTINGS)})(?P<value>\d{{1,9}})")
    def set_input(self, name: str, value: str) -> None:
        self._set(name, int(value), _INPUT_SETTINGS)
        self.input.couple(ac=self.settings["I1CP"] > 0)

    @command(rf"(?P<name>{'|'.join(_DISPLAY_SETTINGS)})(?P<display>[012]),(?P<value>\d{{1,9}})")
    def set_display(self, name: str, display: str, value: str) -> None:
        if display != "1" or name not in _OF_ONE_DISPLAY:
            self._set(name, int(value), _DISPLAY_SETTINGS)

    @command(rf"(?P<name>{'|'.join(_INPUT_SETTINGS)})\?")
    @command(rf"(?P<name>{'|'.join(_DISPLAY_SETTINGS)})\?[01]")
    def setting(self, name: str) -> str:
        return str(self.settings[name])

    @command(r"(?!DSPS|INPS)[A-Z]{4}\?2(,.*)?")
    def ask_both_displays(self) -> None:
        self._error(self.profile.both_displays_error)

    @command(rf"I1RG(?P<decibels>{_NUMBER})")
    def set_range(self, decibels: str) -> None:
        if -50 <= float(decibels) <= 34:
            self._fix_range(float(decibels))
        else:
            self._error(_EXECUTION_ERROR)

    @command(r"I1RG\?")
    def range(self) -> str:
        return f"{self._range_db},0"

    @command(rf"FSPN[012],(?P<hertz>{_NUMBER})")
    def set_span(self, hertz: str) -> None:
        if 0 < float(hertz) <= SPANS[-1]:
            self._halvings = min(max(round(math.log2(self._base() / float(hertz))), 0), 19)
        else:
            self._error(_EXECUTION_ERROR)

    @command(r"FSPN\?[01]")
    def span(self) -> str:
        return f"{self._span():.9g}"

    @command(rf"FSTR[012],(?P<hertz>{_NUMBER})")
    def set_start(self, hertz: str) -> None:
        self._start = min(max(float(hertz), 0.0), self._base() - self._span())

    @command(r"FSTR\?[01]")
    def start_frequency(self) -> str:
        return f"{self._start:.9g}"

    @command(r"STRT")
    def start(self) -> None:
        self.pause()
        if self.settings["A1RG"]:
            self._fix_range(min(max(20 * math.log10(self.input.peak() + 1e-9), -50), 34))
        self._started, self._done = self.circuit.scheduler.now, 0
        self._task = self.circuit.scheduler.start(self._average())

    @command(r"PAUS")
    def pause(self) -> None:
        if self._task is not None and self._task.running:
            self._refresh()
            self._task.cancel()

    @command(r"NAVG\?[01]")
    def averages_done(self) -> str:
        self._refresh()
        return str(self._done if self.settings["FAVG"] else 0)

    @command(r"DSPS\?(?P<bit>\d|1[0-5])?")
    def display_status(self, bit: str | None) -> str:
        answer, self._display_status = _read_sticky(self._display_status, bit)
        return answer

    @command(r"INPS\?(?P<bit>\d|1[0-5])?")
    def input_status(self, bit: str | None) -> str:
        self._watch_input()
        answer, self._input_status = _read_sticky(self._input_status, bit)
        return answer

    @command(r"INPC\?0")
    def input_condition(self) -> str:
        share = self.input.peak() / self.input.peak_range
        return str((share > 0.5) + (share > 1))

    @command(r"DSPN\?[01]")
    def length(self) -> str:
        return str(self._length())

    @command(r"DBIN\?[01],(?P<index>\d{1,9})")
    def bin_frequency(self, index: str) -> str:
        return f"{self._start + int(index) * self._span() / self._lines():.9g}"

    @command(r"DSPY\?[01](?:,(?P<index>\d{1,9}))?")
    def text_trace(self, index: str | None) -> Answer:
        values = self._displayed()
        if index is not None:
            values = values[int(index) : int(index) + 1]
        if not values.size:
            return self._error(_EXECUTION_ERROR)
        return ",".join(f"{value:.6e}" for value in values.tolist())

    @command(r"DSPB\?[01]")
    def binary_trace(self) -> Answer:
        if self.bus == "serial":
            return self._error(_EXECUTION_ERROR)
        return self._displayed().astype("<f4").tobytes()

    def _signal(self) -> Signal:
        if self.amplifier is None or self.settings["ISRC"]:  # playback, of an empty capture buffer
            return Signal()
        return self.amplifier.signal()

    def _error(self, bit: int) -> Answer:
        self._events |= bit
        return None

    def _set(self, name: str, value: int, table: dict[str, tuple[int, int, int]]) -> None:
        if table[name][0] <= value <= table[name][1]:
            self.settings[name] = value
        else:
            self._error(_EXECUTION_ERROR)

    def _fix_range(self, decibels: float) -> None:
        self._range_db = 2 * math.ceil(decibels / 2)
        self.input.peak_range = 10 ** (self._range_db / 20)

    def _base(self) -> float:
        return 102400.0 if self.settings["FBAS"] else 100e3

    def _span(self) -> float:
        return self._base() / (1 << self._halvings)

    def _lines(self) -> int:
        return 100 << self.settings["FLIN"]

    def _shows_time(self) -> bool:
        return self.settings["MEAS"] == 4

    def _length(self) -> int:
        return round(OVERSAMPLING * self._lines()) if self._shows_time() else self._lines() + 1

    def _watch_input(self) -> None:
        overloaded = self.input.overloaded()
        if overloaded and (self.profile.steady_overload_latches or not self._was_overloaded):
            self._input_status |= _OVERLOAD
        self._was_overloaded = overloaded

    def _average(self) -> Activity:
        self._watch_input()
        settings = self.settings
        if not settings["FAVG"] or settings["FAVT"] or (settings["FREJ"] and self._was_overloaded):
            while True:  # it never completes; what it shows is worked out when someone looks
                yield 3600.0
        yield settings["FAVN"] * self._lines() / self._span()
        self._refresh()
        self._display_status |= 2

    def _refresh(self) -> None:
        """Bring the result up to the records taken so far. Before the first, the old one stays."""
        elapsed = self.circuit.scheduler.now - self._started
        records = int(elapsed * self._span() / self._lines() + 1e-6)
        if self._task is None or not self._task.running or records <= self._done:
            return
        self._watch_input()
        settings, lines = self.settings, self._lines()
        self._done = min(records, settings["FAVN"]) if settings["FAVG"] else records
        averaged = self._done if settings["FAVG"] and settings["FAVM"] else 1
        hertz = self._start + np.arange(lines + 1) * self._span() / lines
        window = _WINDOWS[settings["FWIN"]]
        if settings["FAVM"] == 1:  # vector averaging cancels noise instead of measuring it
            self._power = self.input.power_spectrum(hertz, window, 1) / averaged
        else:
            self._power = self.input.power_spectrum(hertz, window, averaged)
        if settings["I1AW"]:
            self._power *= _a_weighting(hertz) ** 2
        self._samples = self.input.record(self._span(), round(OVERSAMPLING * lines))

    def _displayed(self) -> FloatArray:
        self._refresh()
        settings = self.settings
        data = self._samples if self._shows_time() else self._power
        if data is None or len(data) != self._length() or settings["MEAS"] not in (0, 2, 4):
            return np.zeros(self._length())
        if self._shows_time():
            return data if settings["VIEW"] == 3 else np.abs(data)
        power = data * (2, 2, 1, 8)[settings["UNPK"]]
        if settings["PSDU"]:
            power /= noise_bandwidth(_WINDOWS[settings["FWIN"]]) * self._span() / self._lines()
        if settings["UNDB"]:
            return np.asarray(10 * np.log10(power))
        return power if settings["MEAS"] == 2 or settings["VIEW"] == 2 else np.sqrt(power)


def _a_weighting(hertz: FloatArray) -> FloatArray:
    """The gain of the standard's filter, which is 1 at 1 kHz."""
    square = hertz**2
    middle = np.sqrt((square + 107.7**2) * (square + 737.9**2))
    gain = 12194**2 * square**2 / ((square + 20.6**2) * middle * (square + 12194**2))
    return np.maximum(1.2589 * gain, 1e-9)


def _read_sticky(word: int, bit: str | None) -> tuple[str, int]:
    """The answer, and the word once what was read is cleared."""
    if bit is None:
        return str(word), 0
    return str(word >> int(bit) & 1), word & ~(1 << int(bit))
