"""An HP 35670A in its FFT mode: channel 1, trace A and the time capture."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fetrig.data.sweep import FloatArray
from fetrig.sims.circuit import Circuit
from fetrig.sims.instruments.base import Answer, Bus, Surroundings
from fetrig.sims.instruments.noise_signal import (
    OVERSAMPLING,
    SPANS,
    AnalyzerInput,
    InputFigures,
    Signal,
    Window,
    noise_bandwidth,
)
from fetrig.sims.instruments.scpi import (
    Parser,
    Rejected,
    ScpiInstrument,
    Status,
    block,
    boolean,
    choice,
    integer,
    nr3,
    number,
    scpi,
    string,
    with_unit,
)
from fetrig.sims.instruments.sr570 import SimulatedSR570
from fetrig.sims.scheduler import Activity, Task

_BLOCK = 1024
_MISSING = -3.4e38
_WINDOWS: Mapping[str, Window] = {"HANN": "hann", "FLAT": "flat top", "UNIF": "uniform"}
_POWER, _TIME = "XFR:POW 1", "XTIM:VOLT 1"
_SWITCH = ()
_FIGURES = InputFigures(ac_corner=1.0, white_noise=30e-9, flicker_corner=1e3)

# Settings that are only stored: the header, its keywords (none for a switch) and the preset.
_PLAIN: Mapping[str, tuple[str, tuple[str, ...], str | bool]] = {
    "mode": ("INSTrument[:SELect]", ("FFT", "OCTave", "ORDer", "SINE", "HISTogram"), "FFT"),
    "source": ("[:SENSe]:FEED", ("INPut", "TCAPture"), "INP"),
    "channel 2": ("INPut2[:STATe]", _SWITCH, True),
    "shield": ("INPut[1]:LOW", ("FLOat", "GROund"), "FLO"),
    "icp": ("INPut[1]:BIAS[:STATe]", _SWITCH, False),
    "anti-alias": ("INPut[1]:FILTer[:LPASs][:STATe]", _SWITCH, True),
    "a-weighting": ("INPut[1]:FILTer:AWEighting[:STATe]", _SWITCH, False),
    "autorange": ("[:SENSe]:VOLTage[1][:DC]:RANGe:AUTO", _SWITCH, True),
    "direction": ("[:SENSe]:VOLTage[1][:DC]:RANGe:AUTO:DIRection", ("UP", "EITHer"), "EITH"),
    "transducer": ("[:SENSe]:VOLTage[1][:DC]:RANGe:UNIT:USER[:STATe]", _SWITCH, False),
    "link": ("[:SENSe]:FREQuency:SPAN:LINK", ("STARt", "CENTer"), "STAR"),
    "window": ("[:SENSe]:WINDow[1][:TYPE]", ("HANNing", "FLATtop", "UNIForm"), "FLAT"),
    "averaging": ("[:SENSe]:AVERage[:STATe]", _SWITCH, False),
    "average": ("[:SENSe]:AVERage:TYPE", ("RMS", "TIME", "MAXimum"), "RMS"),
    "ending": ("[:SENSe]:AVERage:TCONtrol", ("FREeze", "REPeat", "EXPonential"), "FRE"),
    "rejection": ("[:SENSe]:REJect:STATe", _SWITCH, False),
    "format": ("CALCulate[1]:FORMat", ("MLINear", "MLOGarithmic", "REAL"), "MLOG"),
    "amplitude": ("CALCulate[1]:UNIT:AMPLitude", ("RMS", "PEAK"), "RMS"),
}


@dataclass(frozen=True)
class Profile:
    """Options, and what no source confirms."""

    maker: str = "HEWLETT-PACKARD"
    four_channels: bool = False
    capture_blocks: int = 900
    decimals: int = 6
    """Of a real number in a reply."""
    span_rounds_up: bool = True
    steady_overload_latches: bool = False
    """Whether an overload that was already there makes a new event."""
    capture_becomes_source: bool = True
    """Whether measurements use a new capture in place of the input."""
    knows_feed: bool = True
    """Whether FEED, which chooses between the two, is a command."""
    missing_bins: tuple[int, ...] = ()
    """Bins that hold a huge negative number in place of a value."""


def _handlers(settings: dict[str, str | bool], name: str) -> object:
    """The command and the query of one row of `_PLAIN`. The parser looks for them on a class."""
    header, keywords, _ = _PLAIN[name]

    class Handlers:
        @scpi(header)
        def change(self, text: str) -> None:
            settings[name] = choice(text, *keywords) if keywords else boolean(text)

        @scpi(f"{header}?")
        def tell(self) -> str:
            return str(settings[name]) if keywords else f"{settings[name]:+d}"

    return Handlers()


class Simulated35670A(ScpiInstrument):
    """A 35670A. `amplifier` is what channel 1 is cabled to; None leaves it open."""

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
        self._status = Status(self, depth=5)
        self._status.events = 128
        self.settings: dict[str, str | bool] = {}
        names = [name for name in _PLAIN if name != "source" or self.profile.knows_feed]
        plain = [_handlers(self.settings, name) for name in names]
        self._parser = Parser(self._status, self, *plain)
        self._condition = self._voltage_events = self._latching = 0
        self.preset()

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, bench.find(SimulatedSR570))

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        if message.startswith("++"):  # meant for a Prologix adapter
            return b""
        if self.output and self.bus == "gpib":
            self.output.clear()
            self._status.report(-410)
        return (yield from self._parser.respond(message))

    @scpi("*IDN?")
    def identify(self) -> str:
        return f"{self.profile.maker},35670A,3340A00001,A.01.11"

    @scpi("*OPT?")
    def options(self) -> str:
        return '"AY6"' if self.profile.four_channels else '""'

    @scpi("SYSTem:ERRor?")
    def next_error(self) -> str:
        return self._status.next_error()

    @scpi("SYSTem:PRESet")
    def preset(self) -> None:
        self.abort()
        self.settings.update({name: preset for name, (_, _, preset) in _PLAIN.items()})
        self._start, self._span, self._lines, self._count = 0.0, SPANS[-1], 400, 10
        self._feed, self._unit, self._encoding, self._capture_blocks = _POWER, "V2", ("ASC", 12), 10
        self._power, self._samples, self._capture = np.zeros(401), np.zeros(_BLOCK), np.zeros(0)
        self._capture_span = self._span
        self._fix_range(-51)
        self.input.couple(ac=False)

    @scpi("*RST")
    def reset(self) -> None:
        self.preset()
        self.settings["link"] = "CENT"

    @scpi("CALibration:AUTO")
    def calibrate(self, when: str) -> None:
        choice(when, "ON", "OFF", "ONCE", "1", "0")

    @scpi("[:SENSe]:SWEep:OVERlap")
    def set_overlap(self, percent: str) -> None:
        number(percent, 0, 99)

    @scpi("INPut[1]:COUPling")
    def set_coupling(self, coupling: str) -> None:
        self.input.couple(ac=choice(coupling, "AC", "DC") == "AC")

    @scpi("INPut[1]:COUPling?")
    def coupling(self) -> str:
        return "AC" if self.input.ac else "DC"

    @scpi("[:SENSe]:VOLTage[1][:DC]:RANGe[:UPPer]")
    def set_range(self, text: str) -> None:
        value, unit = with_unit(text, "DBVRMS", "VPK")
        if unit == "VPK":
            value = 20 * math.log10(max(value, 1e-9) / math.sqrt(2))
        if value > 27.01:
            raise Rejected(-222)
        self._fix_range(value)
        self.settings["autorange"] = False

    @scpi("[:SENSe]:VOLTage[1][:DC]:RANGe[:UPPer]?")
    def range(self) -> str:
        return self._real(self._range_db)

    @scpi("[:SENSe]:FREQuency:SPAN")
    def set_span(self, text: str) -> None:
        halvings = math.log2(SPANS[-1] / max(number(text, 0, SPANS[-1]), SPANS[0]))
        halvings = math.floor(halvings + 1e-4) if self.profile.span_rounds_up else round(halvings)
        centre = self._start + self._span / 2
        self._span = SPANS[-1 - halvings]
        if self.settings["link"] == "CENT":
            self._start = max(centre - self._span / 2, 0.0)

    @scpi("[:SENSe]:FREQuency:SPAN?")
    def span(self) -> str:
        return self._real(self._usable_span())

    @scpi("[:SENSe]:FREQuency:STARt")
    def set_start(self, text: str) -> None:
        self._start = number(text, 0, SPANS[-1])

    @scpi("[:SENSe]:FREQuency:STARt?")
    def start_frequency(self) -> str:
        return self._real(self._start)

    @scpi("[:SENSe]:FREQuency:RESolution")
    def set_lines(self, text: str) -> None:
        if integer(text) not in (100, 200, 400, 800):
            raise Rejected(-224)
        self._lines = integer(text)

    @scpi("[:SENSe]:FREQuency:RESolution?")
    def lines(self) -> str:
        return self._real(self._lines)

    @scpi("[:SENSe]:SWEep:TIME?")
    def record_time(self) -> str:
        return self._real(self._lines / self._usable_span())

    @scpi("[:SENSe]:AVERage:COUNt")
    def set_count(self, text: str) -> None:
        self._count = integer(text, 1, 9_999_999)

    @scpi("[:SENSe]:AVERage:COUNt?")
    def count(self) -> str:
        return f"{self._count:+d}"

    @scpi("CALCulate[1]:FEED")
    def set_feed(self, text: str) -> None:
        if string(text).upper() not in (_POWER, _TIME):
            raise Rejected(-224)
        self._feed = string(text).upper()

    @scpi("CALCulate[1]:FEED?")
    def feed(self) -> str:
        return f'"{self._feed}"'

    @scpi("CALCulate[1]:UNIT:VOLTage")
    def set_unit(self, text: str) -> None:
        unit = string(text).upper()
        if string(text) == text or unit not in ("V", "V2", "V/RTHZ", "V2/HZ", "V2S/HZ"):
            raise Rejected(-224)
        if self._feed == _POWER:
            self._unit = unit
        elif unit != "V":
            raise Rejected(-221)

    @scpi("CALCulate[1]:UNIT:VOLTage?")
    def unit(self) -> str:
        return f'"{self._unit if self._feed == _POWER else "V"}"'

    @scpi("DISPlay[:WINDow[1]]:TRACe:Y[:SCALe]:BOTTom?")
    def displayed_unit(self, what: str) -> str:
        choice(what, "UNIT")
        return '"DB' + self.unit()[1:] if self.settings["format"] == "MLOG" else self.unit()

    @scpi("FORMat[:DATA]")
    def set_encoding(self, kind: str, size: str = "") -> None:
        kind = choice(kind, "ASCii", "REAL")
        width = integer(size) if size else {"ASC": 12, "REAL": 64}[kind]
        if not (3 <= width <= 12 if kind == "ASC" else width in (32, 64)):
            raise Rejected(-224)
        self._encoding = kind, width

    @scpi("ABORt", "[:SENSe]:TCAPture:ABORt")
    def abort(self) -> None:
        self._status.abort()

    @scpi("INITiate[:IMMediate]")
    def initiate(self) -> None:
        self._begin(self._average())

    @scpi("INITiate:CONTinuous")
    def carry_on(self, text: str) -> None:
        if not boolean(text):
            self.abort()
        elif not self._status.busy:
            self.initiate()

    @scpi("STATus:OPERation:CONDition?")
    def operation_condition(self) -> str:
        return f"{self._status.busy * (16 + 256 * bool(self.settings['averaging'])):+d}"

    @scpi("STATus:QUEStionable:VOLTage:CONDition?")
    def voltage_condition(self) -> str:
        self._watch_input()
        return f"{self._condition:+d}"

    @scpi("STATus:QUEStionable:VOLTage[:EVENt]?")
    def voltage_events(self) -> str:
        self._watch_input()
        events, self._voltage_events = self._voltage_events, 0
        return f"{events:+d}"

    @scpi("STATus:QUEStionable:VOLTage:PTRansition")
    def set_latching(self, mask: str) -> None:
        self._latching = integer(mask, 0, 32767)

    @scpi("CALCulate[1]:DATA?")
    def trace(self) -> Answer:
        return self._encoded(self._displayed())

    @scpi("CALCulate[1]:DATA:HEADer:POINts?")
    def trace_length(self) -> str:
        return f"{len(self._displayed()):+d}"

    @scpi("CALCulate[1]:X:DATA?")
    def axis(self) -> Answer:
        span, samples = self._usable_span(), round(OVERSAMPLING * self._lines)
        if self._feed == _TIME:
            return self._encoded(np.arange(samples) / (OVERSAMPLING * span))
        return self._encoded(self._start + np.arange(samples // 2 + 1) * span / self._lines)

    @scpi("[:SENSe]:TCAPture:LENGth")
    def set_capture_length(self, text: str) -> None:
        value, unit = with_unit(text, "S", "BLK", "PNT")
        samples = value * {"S": OVERSAMPLING * self._usable_span(), "BLK": _BLOCK, "PNT": 1}[unit]
        if not 0 < samples <= self.profile.capture_blocks * _BLOCK:
            raise Rejected(-222)
        self._capture_blocks = math.ceil(samples / _BLOCK)

    @scpi("[:SENSe]:TCAPture[:IMMediate]")
    def start_capture(self) -> None:
        self._begin(self._capturing())

    @scpi("[:SENSe]:TCAPture:DELete")
    def delete_capture(self) -> None:
        self._capture = np.zeros(0)

    @scpi("[:SENSe]:DATA?")
    def captured(self, which: str) -> Answer:
        choice(which, "TCAP1")
        return self._encoded(self._capture)

    @scpi("[:SENSe]:DATA:HEADer:POINts?")
    def captured_length(self, which: str) -> str:
        choice(which, "TCAP1")
        return f"{len(self._capture):+d}"

    @scpi("[:SENSe]:DATA:HEADer:FREQuency:<edge:STARt|STOP>?")
    def captured_band(self, which: str = "TCAP1", *, edge: str) -> str:
        choice(which, "TCAP1")
        return self._real(self._capture_span if edge == "STOP" else 0.0)

    def _signal(self) -> Signal:
        if self.amplifier is None or self.settings["source"] == "TCAP":
            return Signal()
        return self.amplifier.signal()

    def _usable_span(self) -> float:
        halved = self.settings["channel 2"] or self.profile.four_channels
        return min(self._span, SPANS[-2] if halved else SPANS[-1])

    def _fix_range(self, decibels: float) -> None:
        self._range_db = min(max(2 * math.ceil((decibels - 1.001) / 2) + 1, -51), 27)
        self.input.peak_range = 1.4142 * 10 ** (self._range_db / 20)

    def _watch_input(self) -> None:
        share = self.input.peak() / self.input.peak_range
        condition = (share > 1) + 256 * (share > 0.5)
        new = condition if self.profile.steady_overload_latches else condition & ~self._condition
        self._voltage_events |= new & self._latching
        self._condition = condition

    def _begin(self, activity: Activity) -> None:
        self.abort()
        if self.settings["autorange"]:
            self._fix_range(20 * math.log10(self.input.peak() / 1.4142 + 1e-9))
        self._watch_input()
        self._status.begin(self.circuit.scheduler.start(activity))

    def _average(self) -> Activity:
        settings, span, lines = self.settings, self._usable_span(), self._lines
        count = self._count if settings["averaging"] else 1
        while True:
            yield count * lines / span
            self._watch_input()
            if settings["rejection"] and self._condition & 1:
                continue
            hertz = self._start + np.arange(lines + 1) * span / lines
            window = _WINDOWS[str(settings["window"])]
            if settings["average"] == "TIME":  # which cancels noise instead of measuring it
                self._power = self.input.power_spectrum(hertz, window, 1) / count
            else:
                self._power = self.input.power_spectrum(hertz, window, count)
            self._samples = self.input.record(span, round(OVERSAMPLING * lines))
            if settings["ending"] == "FRE" or not settings["averaging"]:
                return

    def _capturing(self) -> Activity:
        span, count = self._usable_span(), self._capture_blocks * _BLOCK
        self.settings["source"] = "INP"
        self.delete_capture()
        yield count / (OVERSAMPLING * span)
        self._watch_input()
        self._capture, self._capture_span = self.input.record(span, count), span
        if self.profile.capture_becomes_source:
            self.settings["source"] = "TCAP"

    def _displayed(self) -> FloatArray:
        settings = self.settings
        if settings["mode"] != "FFT":
            return np.zeros(self._lines + 1)
        scale = 10.0 if settings["transducer"] else 1.0
        if self._feed == _TIME:
            values, per_decade = self._samples * scale, 20
        else:
            values, per_decade = (
                self._power * scale**2 * (1 + (settings["amplitude"] == "PEAK")),
                10,
            )
            width = self._usable_span() / self._lines
            if self._unit.endswith("HZ"):
                values /= width * noise_bandwidth(_WINDOWS[str(settings["window"])])
            if self._unit == "V2S/HZ":
                values /= width
            if not self._unit.startswith("V2"):
                values, per_decade = np.sqrt(values), 20
        if settings["format"] == "MLOG":
            values = per_decade * np.log10(np.abs(values) + 1e-38)
        elif settings["format"] == "MLIN":
            values = np.abs(values)
        if self._feed == _POWER:
            values[[k for k in self.profile.missing_bins if k < len(values)]] = _MISSING
        return values

    def _encoded(self, values: FloatArray) -> Answer:
        kind, width = self._encoding
        if kind == "REAL":
            return block(values.astype(f">f{width // 8}").tobytes())
        return ",".join(nr3(value, width - 1) for value in values.tolist())

    def _real(self, value: float) -> str:
        return nr3(value, self.profile.decimals)
