"""The 4294A at work: its bias source, its sweeps, and the data that they leave."""

import contextlib
import math
import struct
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from fetrig.sims.bridge import seen_admittance
from fetrig.sims.circuit import Circuit, Current, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import Answer, Bus
from fetrig.sims.instruments.hp4294a.profile import Profile
from fetrig.sims.instruments.hp4294a.settings import Settings
from fetrig.sims.instruments.hp4294a.traces import (
    PARAMETERS,
    Standard,
    compensated,
    inverse,
    trace_pair,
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
    scpi,
)
from fetrig.sims.scheduler import Activity, Task

_T = TypeVar("_T")

_USUAL = Profile()
_SOURCE_OHMS = 25.0
_DC_RANGES = {"M1": 1e-3, "M10": 10e-3, "M100": 100e-3}
_OVERLOAD = (137, "DC bias overload")
_SWEEP_DONE, _AWAITING_TRIGGER, _STANDARD_DONE = 1, 2, 256
_BINARY_FORMS = {2: ">{}f", 3: ">{}d", 5: "<{}f"}
_RESHAPING = {"SWPP", "SWPT", "SWED", "POIN", "STAR", "STOP", "CENT", "SPAN", "DCMOD", "TRGS"}
_FIXED_HERTZ = np.geomspace(40, 110e6, 60).tolist()
_LARGEST = 3e38
"""The largest number that the 32-bit formats can carry."""

# Times and noise are assumed, not the vendor's figures.
_POINT_SECONDS = (0.003, 0.008, 0.02, 0.06, 0.2)
_NOISE_SIEMENS = 1e-9
"""For 20 ms at 50 mV, up to 1 MHz: 0.3 fF at 500 kHz."""
_RELATIVE_NOISE = 2e-5


class _Status(Status):
    """Adds the instrument event register, which bit 2 of the status byte sums up."""

    def __init__(self, instrument: ScpiInstrument, profile: Profile) -> None:
        super().__init__(instrument, depth=10, signed=profile.signed)
        self.instrument_events = 0
        self._enabled = 0
        self._profile = profile

    def summary(self) -> int:
        return 4 if self.instrument_events & self._enabled else 0

    def report_once(self, code: int, text: str = "") -> None:
        if not self.errors or self.errors[-1][0] != code:
            self.report(code, text)

    @scpi("CLES")
    def clear(self) -> None:
        kept = [] if self._profile.cls_empties_errors else list(self.errors)
        super().clear()
        self.errors.extend(kept)
        self.instrument_events = 0

    @scpi("ESNB")
    def _enable(self, mask: str) -> None:
        self._enabled = integer(mask, 0, 65535)

    @scpi("ESNB?")
    def _mask(self) -> str:
        return self._profile.integer(self._enabled)

    @scpi("ESB?")
    def _read(self) -> str:
        events, self.instrument_events = self.instrument_events, 0
        return self._profile.integer(events)

    @scpi("OUTPERRO?")
    def _error(self) -> str:
        return self.next_error()


class Simulated4294A(ScpiInstrument):
    """A 4294A, with ports "<name>.high" and "<name>.low". It starts out sweeping."""

    def __init__(self, circuit: Circuit, name: str, bus: Bus, profile: Profile = _USUAL) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self._high, self._low = f"{name}.high", f"{name}.low"
        self._status: _Status = _Status(self, profile)
        self._settings = Settings(profile, self._changed)
        self._parser = Parser(self._status, self, self._settings)
        self._adapter = "OFF"
        self._standards: dict[str, Standard] = {}
        self._data: list[complex] = []
        """Impedances in the order of time."""
        self._sweeps_left = math.inf
        self._sweep: Task | None = None
        self._trigger: Task | None = None
        self._swept_bias: float | None = None
        """Where a bias sweep has taken the bias, or left it."""
        circuit.drive(self._low, Voltage(0.0))
        self._restart()

    # Bias

    def _changed(self, name: str) -> None:
        switched_on = name == "DCO" and self._settings.switches["DCO"]
        if switched_on and self.profile.bias_on_holds:
            self._sweeps_left = 0
            self._restart()
        elif name in _RESHAPING or (name == "DCO" and self._sweeps_left == math.inf):
            self._swept_bias = None
            self._restart()
        elif name in ("DCO", "DCV", "DCI", "DCRNG"):
            self._drive()

    def _drive(self) -> None:
        settings = self._settings
        level = settings.numbers[settings.bias]
        if settings.words["SWPP"] == "DCB":
            if self._swept_bias is not None:
                level = self._swept_bias
            elif self.profile.bias_waits_at_start:
                level = settings.axis()[0]
        source: Voltage | Current = Voltage(0.0, series=_SOURCE_OHMS)
        if settings.switches["DCO"]:
            is_voltage = settings.bias == "DCV"
            source = Voltage(level, series=_SOURCE_OHMS) if is_voltage else Current(level, 40.0)
        if source != self.circuit.driven(self._high):
            self.circuit.drive(self._high, source)
        self._watch_current()

    def _watch_current(self) -> None:
        allowed = _DC_RANGES[self._settings.words["DCRNG"]]
        if self._settings.switches["DCO"] and abs(self.circuit.state(self._high).amps) > allowed:
            self._status.report_once(*_OVERLOAD)

    # Sweeping

    @property
    def _free_running(self) -> bool:
        """Whether it sweeps without end and moves no bias, so that only a reader could tell."""
        words = self._settings.words
        moves_bias = words["SWPP"] == "DCB" and self._settings.switches["DCO"]
        return self._sweeps_left == math.inf and words["TRGS"] == "INT" and not moves_bias

    def _restart(self) -> None:
        if self._sweep is not None:
            self._sweep.cancel()
        count = int(self._settings.numbers["POIN"])
        self._data = (self._data + [0j] * count)[:count]
        self._drive()
        if self._sweeps_left and not self._free_running:
            self._sweep = self.circuit.scheduler.start(self._run())
            if self._sweeps_left < math.inf:
                self._status.begin(self._sweep)

    def _run(self) -> Activity:
        settings = self._settings
        while self._sweeps_left:
            if settings.words["TRGS"] != "INT":
                self._status.instrument_events |= _AWAITING_TRIGGER
                self._trigger = self.circuit.scheduler.start(_never())
                yield self._trigger
            if self.profile.sweep_clears_data:
                self._data = [0j] * len(self._data)
            for index, value in enumerate(settings.axis()):
                if settings.words["SWPP"] == "DCB":
                    self._swept_bias = value
                    self._drive()
                hold = 0.0 if index else settings.numbers["SDELT"]
                yield hold + settings.numbers["PDELT"] + self._point_seconds()
                self._watch_current()
                self._measure_point(index, value)
            self._sweeps_left -= 1
        self._status.instrument_events |= _SWEEP_DONE
        self._leave_bias()

    def _leave_bias(self) -> None:
        if self.profile.bias_returns_to_start and self._swept_bias is not None:
            self._swept_bias = self._settings.axis()[0]
            self._drive()

    def _point_seconds(self) -> float:
        numbers = self._settings.numbers
        repeats = numbers["PAVERFACT"] if self._settings.switches["PAVER"] else 1
        return _POINT_SECONDS[int(numbers["BWFACT"]) - 1] * repeats

    def _at(self, name: str, swept_value: float) -> float:
        return swept_value if name == self._settings.swept else self._settings.numbers[name]

    def _measure_point(self, index: int, value: float) -> None:
        hertz, level = self._at("CWFREQ", value), self._at(self._settings.level, value)
        with contextlib.suppress(NoData):
            admittance = self._admittance(hertz, level)
            self._data[index] = compensated(inverse(admittance), hertz, self._standards)

    def _admittance(self, hertz: float, level: float) -> complex:
        try:
            seen = seen_admittance(self.circuit, self._high, self._low, hertz, self.profile.strays)
        except NoData:
            self._status.report_once(-230)
            raise
        if not self.circuit.noisy:
            return seen
        volts = level if self._settings.level == "POWE" else level * 2 * _SOURCE_OHMS
        spread = math.hypot(_NOISE_SIEMENS * max(hertz / 1e6, 1), _RELATIVE_NOISE * abs(seen))
        spread *= 0.05 / volts * math.sqrt(0.02 / self._point_seconds())
        return seen + spread * complex(*self.circuit.rng.standard_normal(2))

    def _start(self, sweeps: float) -> None:
        self._sweeps_left = sweeps
        self._restart()

    @scpi("SING")
    @scpi("NUMG")
    def _sweep_group(self, count: str = "1") -> None:
        self._start(integer(count, 1, 999))

    @scpi("CONT")
    def _sweep_on(self) -> None:
        self._start(math.inf)

    @scpi("CONT?")
    def _is_continuous(self) -> str:
        return self.profile.integer(self._sweeps_left == math.inf)

    @scpi("HOLD")
    def _hold(self) -> None:
        self._start(0)
        self._leave_bias()

    @scpi("*TRG")
    def _bus_trigger(self) -> None:
        if self._trigger is not None and self._settings.words["TRGS"] == "BUS":
            self._trigger.cancel()

    @scpi("*IDN?")
    def _identity(self) -> str:
        return "HEWLETT-PACKARD,4294A,MY00000000,REV1.11"

    @scpi("*RST")
    def _reset(self) -> None:
        self._settings.preset()
        self._swept_bias = None
        self._data = []
        if not self.profile.preset_keeps_compensation:
            self._standards.clear()
        self._start(0)

    @scpi("PRES")
    def _preset(self) -> None:
        self._reset()
        self._start(math.inf)

    # Data

    def _in_array_order(self, items: Sequence[_T]) -> Sequence[_T]:
        turned = self._settings.words["SWED"] == "DOWN" and not self.profile.down_in_time_order
        return items[::-1] if turned else items

    def _array(self, name: str) -> Sequence[Sequence[float]]:
        axis = self._settings.axis()
        if name == "SWPRM":
            return self._in_array_order([(value,) for value in axis])
        if self._free_running:
            for index, value in enumerate(axis):
                self._measure_point(index, value)
        words = self._settings.words
        quantity = "Z" if name == "DATA" else PARAMETERS[words["MEAS"]]["AB".index(words["TRAC"])]
        points = zip(self._data, axis, strict=True)
        pairs = [trace_pair(quantity, z, self._at("CWFREQ", value)) for z, value in points]
        return self._in_array_order(pairs)

    def _formatted(self, rows: Iterable[Sequence[float]], decimals: int = 6) -> Answer:
        values = [min(max(value, -_LARGEST), _LARGEST) for row in rows for value in row]
        if layout := _BINARY_FORMS.get(self._settings.form):
            return block(struct.pack(layout.format(len(values)), *values), digits=6)
        return ",".join(self.profile.real(value, decimals) for value in values)

    @scpi("OUTP<name:DTRC|DATA|SWPRM>?")
    def _whole_array(self, *, name: str) -> Answer:
        return self._formatted(self._array(name), 11 if name == "SWPRM" else 6)

    @scpi("OUTP<name:DTRC|DATA|SWPRM>P?")
    def _one_point(self, point: str, *, name: str) -> Answer:
        row = self._array(name)[integer(point, 1, len(self._data)) - 1]
        return self._formatted([row], 11 if name == "SWPRM" else 6)

    # The adapter and the fixture

    @scpi("E4TP")
    def _set_adapter(self, word: str) -> None:
        self._adapter = choice(word, "OFF", "M1", "M2", "APC7", "PROBE")

    @scpi("E4TP?")
    def _adapter_type(self) -> str:
        return self._adapter

    @scpi("ECAL<step:P|A|B|C|DON|QUI>")
    def _set_up_adapter(self, *, step: str) -> None:
        """The simulated cables need no setup data, so a step is only checked."""
        if self._adapter == "OFF" or (self._adapter in ("M1", "M2") and step in ("A", "B")):
            raise Rejected(-221)

    @scpi("COM<letter:A|B|C>")
    def _start_standard(self, *, letter: str) -> None:
        self._start(0)
        self._sweep = self.circuit.scheduler.start(self._measure_standard(letter))
        self._status.begin(self._sweep)

    def _measure_standard(self, letter: str) -> Activity:
        settings = self._settings
        frequencies = _FIXED_HERTZ
        if settings.words["CALP"] == "USER":
            frequencies = sorted({self._at("CWFREQ", value) for value in settings.axis()})
        yield len(frequencies) * self._point_seconds()
        with contextlib.suppress(NoData):
            seen = [self._admittance(f, settings.numbers[settings.level]) for f in frequencies]
            values = seen if letter == "A" else [inverse(each) for each in seen]
            self._standards[letter] = Standard(frequencies, values)
        self._status.instrument_events |= _STANDARD_DONE

    @scpi("COMST<letter:A|B|C>")
    def _switch_standard(self, state: str, *, letter: str) -> None:
        if letter in self._standards:
            self._standards[letter].on = boolean(state)
        elif boolean(state):
            raise Rejected(-221)

    @scpi("COMST<letter:A|B|C>?")
    def _standard_is_on(self, *, letter: str) -> str:
        return self.profile.integer(letter in self._standards and self._standards[letter].on)

    @scpi("OUTPCOMC<n:1|2|3>?")
    def _standard_data(self, *, n: str) -> Answer:
        standard = self._standards.get("ABC"[int(n) - 1])
        if standard is None:
            raise Rejected(-221)
        return self._formatted((value.real, value.imag) for value in standard.values)


def _never() -> Activity:
    while True:
        yield 1e9
