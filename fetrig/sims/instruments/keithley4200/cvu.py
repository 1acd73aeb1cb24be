"""The 4210-CVU or 4215-CVU, with its user and system modes."""

import cmath
import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple

from fetrig.sims.bridge import seen_admittance
from fetrig.sims.circuit import Circuit, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import Slow, command
from fetrig.sims.instruments.keithley4200.profile import Profile
from fetrig.sims.instruments.keithley4200.status import Status
from fetrig.sims.instruments.keithley4200.syntax import (
    NO_VALUE,
    Error,
    Refused,
    linear_levels,
    number,
    numbers,
    require,
    whole,
)
from fetrig.sims.instruments.smu import LINE_CYCLE
from fetrig.sims.scheduler import Activity

_MOST_POINTS = 4096
_MOST_VOLTS = 30.0
_FREQUENCIES_4210 = (*(k * 10.0**power for power in range(3, 7) for k in range(1, 10)), 1e7)
_CORRECTION_SECONDS = 20.0
# Assumed, not a vendor's figures: the rms noise at 1 PLC, as a share of the reading and in amperes.
_NOISE_SHARE, _NOISE_AMPS = 1e-4, 2e-12


@dataclass
class _Settings:
    system_mode: bool = False
    model: int = 1
    plc: float = 1.0
    ac_volts: float = 0.03
    hertz: float = 1e5
    range: float = 1e-3
    bias: float = 0.0
    offset: float = 0.0
    bias_on_low: bool = False
    enabled: bool = True
    corrects_open: bool = False
    corrects_short: bool = False
    sweep_levels: list[float] = field(default_factory=lambda: [0.0])
    sweep_hertz: list[float] = field(default_factory=list)
    soak: float = 0.0
    hold: float = 0.0
    delay: float = 0.0
    standby: bool = False


class _Point(NamedTuple):
    pair: str
    volts: float
    hertz: float
    seconds: float


class Cvu:
    def __init__(self, circuit: Circuit, name: str, profile: Profile, status: Status) -> None:
        self._circuit = circuit
        self._high, self._low = f"{name}.high", f"{name}.low"
        self._profile = profile
        self._status = status
        self._points: list[_Point] = []
        self._open_per_hertz = 0j
        self._short_ohms = 0j
        self.reset()

    @command(r":CVU:RESET")
    def reset(self) -> None:
        self._settings = _Settings(standby=self._profile.standby_by_default)
        self._apply(None)

    @command(r":CVU:DCV(?P<offset>:OFFSET)?(?P<volts>[-+.\d].*)")
    def bias(self, offset: str | None, volts: str) -> None:
        level = number(volts, -_MOST_VOLTS, _MOST_VOLTS)
        if offset:
            self._settings.offset = level
        else:
            self._settings.bias = level
        self._act()

    @command(r":CVU:MEASZ\?")
    def measure(self) -> Slow:
        require(not self._settings.system_mode, Error.SETUP)
        self._act()
        return (yield from self._read(self._settings.hertz, ","))

    @command(r":CVU:MODE(?P<mode>\d.*)")
    def mode(self, mode: str) -> None:
        self._settings.system_mode = bool(whole(mode, 0, 1))
        if self._live:
            self._act()

    @command(r":CVU:OUTPUT(?P<on>.+)")
    def output(self, on: str) -> None:
        self._settings.enabled = bool(whole(on, 0, 1))
        self._act()

    @command(r":CVU:MODEL(?P<model>.+)")
    def model(self, model: str) -> None:
        require(whole(model, 0, 7) != 6)
        self._settings.model = whole(model, 0, 7)

    @command(r":CVU:SPEED(?P<preset>[012])")
    def speed(self, preset: str) -> None:
        self._settings.plc = (0.1, 1.0, 10.0)[int(preset)]

    @command(r":CVU:SPEED3,(?P<delay>[^,]*),(?P<smoothing>[^,]*),(?P<plc>.*)")
    def custom_speed(self, delay: str, smoothing: str, plc: str) -> None:
        number(delay, 0, 100)
        number(smoothing, 0, 707)
        self._settings.plc = number(plc, 0.006, 10.002)

    @command(r":CVU:ACV(?P<volts>.+)")
    def amplitude(self, volts: str) -> None:
        self._settings.ac_volts = number(volts, 0.01, 0.1 if self._profile.cvu == "4210" else 1)

    @command(r":CVU:FREQ(?P<hertz>.+)")
    def frequency(self, hertz: str) -> None:
        self._settings.hertz = self._available(number(hertz, 1e3, 1e7))

    @command(r":CVU:ACZ:RANGE(?P<amps>.+)")
    def current_range(self, amps: str) -> None:
        require(number(amps, 0, 1) in (0, 1e-6, 30e-6, 1e-3))
        self._settings.range = float(amps)

    @command(r":CVU:CONFIG:(?P<source>AC|DC)VHI(?P<terminal>.+)")
    def source_terminal(self, source: str, terminal: str) -> None:
        on_low = whole(terminal, 1, 2) == 2
        if source == "DC":
            self._settings.bias_on_low = on_low

    @command(r":CVU:LENGTH(?P<metres>.+)")
    def cable_length(self, metres: str) -> None:
        require(number(metres, 0, 7) in (0, 1.5, 3, 4, 5, 6, 7))

    @command(r":CVU:CHANNEL(?P<card>.+)")
    def card(self, card: str) -> None:
        whole(card, 1, 1)

    @command(r":CVU:CORRECT(?P<use_open>[01]),(?P<use_short>[01]),[01]")
    def use_corrections(self, use_open: str, use_short: str) -> None:
        self._settings.corrects_open = use_open == "1"
        self._settings.corrects_short = use_short == "1"

    @command(r":CVU:CABLE:COMP:(?P<standard>OPEN|SHORT)(?P<metres>.+)")
    def acquire_correction(self, standard: str, metres: str) -> Slow:
        self.cable_length(metres)
        yield _CORRECTION_SECONDS
        seen = self._seen(self._settings.hertz)
        if standard == "OPEN":
            self._open_per_hertz = seen / self._settings.hertz
        else:
            self._short_ohms = _inverse(seen)
        return None

    @command(r":CVU:SWEEP:DCV(?P<arguments>.+)")
    def linear_sweep(self, arguments: str) -> None:
        start, stop, step = numbers(arguments, 3)
        require(step * (stop - start) >= 0)
        self._sweep_over(linear_levels(start, stop, step, _MOST_POINTS))

    @command(r":CVU:SWEEP:LISTDCV(?P<arguments>.+)")
    def list_sweep(self, arguments: str) -> None:
        self._sweep_over(numbers(arguments))

    @command(r":CVU:BIAS:DCV:SAMPLE(?P<volts>[^,]+),(?P<count>.+)")
    def sample(self, volts: str, count: str) -> None:
        self._sweep_over(numbers(volts, 1) * whole(count, 1, _MOST_POINTS))

    @command(r":CVU:SWEEP:FREQ(?P<first>[^,]+),(?P<last>[^,]+)(?:,(?P<order>[12]))?")
    def frequency_sweep(self, first: str, last: str, order: str | None) -> None:
        low, high = sorted(self._available(number(f, 1e3, 1e7)) for f in (first, last))
        if order != "2":
            self._sweep_over([self._settings.bias])
        self._settings.sweep_hertz = [f for f in _FREQUENCIES_4210 if low <= f <= high]

    @command(r":CVU:SOAK:DCV(?P<volts>.+)")
    def soak(self, volts: str) -> None:
        self._settings.soak = number(volts, -_MOST_VOLTS, _MOST_VOLTS)

    @command(r":CVU:(?:DELAY:STEP|SAMPLE:HOLDT)(?P<seconds>.+)")
    def hold_time(self, seconds: str) -> None:
        self._settings.hold = number(seconds, 0, 999)

    @command(r":CVU:(?:DELAY:SWEEP|SAMPLE:INTERVAL)(?P<seconds>.+)")
    def delay_time(self, seconds: str) -> None:
        self._settings.delay = number(seconds, 0, 999)

    @command(r":CVU:STANDBY(?P<standby>.+)")
    def auto_standby(self, standby: str) -> None:
        self._settings.standby = bool(whole(standby, 0, 1))

    @command(r":CVU:TEST:RUN")
    def run(self) -> None:
        require(self._settings.system_mode, Error.SETUP)
        self._points = []
        self._status.start(self, self._test())

    @command(r":CVU:TEST:ABORT")
    def abort(self) -> None:
        require(self._settings.system_mode, Error.SETUP)
        if not self._status.abort(self):
            return
        if self._profile.standby_on_abort and self._settings.standby:
            self._apply(None)
        if self._profile.abort_spoils_cv:
            self._points = [point._replace(pair="0;0") for point in self._points]

    @command(r":CVU:DATA:(?P<what>Z|VOLT|FREQ|TSTAMP|STATUS)\?")
    def data(self, what: str) -> str:
        self._status.data_taken()
        return "".join(_column(point, what) + self._profile.delimiter for point in self._points)

    def _available(self, hertz: float) -> float:
        if self._profile.cvu == "4215":
            return round(hertz, -3)
        return min(_FREQUENCIES_4210, key=lambda fixed: abs(fixed - hertz))

    def _sweep_over(self, levels: list[float]) -> None:
        require(len(levels) <= _MOST_POINTS and max(map(abs, levels)) <= _MOST_VOLTS)
        self._settings.sweep_levels, self._settings.sweep_hertz = levels, []

    def _act(self) -> None:
        """In user mode a setting acts at once; in system mode it waits for the test."""
        if not self._settings.system_mode:
            self._apply(self._settings.bias if self._settings.enabled else None)

    def _apply(self, bias: float | None) -> None:
        self._live = bias is not None
        biased, other = self._high, self._low
        if self._settings.bias_on_low:
            biased, other = other, biased
        off = None if self._profile.off_is_open else Voltage(0.0)
        self._circuit.drive(other, off if bias is None else Voltage(self._settings.offset))
        self._circuit.drive(biased, off if bias is None else Voltage(bias))

    def _test(self) -> Activity:
        settings, scheduler = self._settings, self._circuit.scheduler
        started = scheduler.now
        self._apply(settings.soak)
        yield settings.hold
        try:
            for volts in settings.sweep_levels:
                self._apply(volts)
                for hertz in settings.sweep_hertz or [settings.hertz]:
                    yield settings.delay
                    pair = yield from self._read(hertz, ";")
                    self._points.append(_Point(pair, volts, hertz, scheduler.now - started))
            self._status.data_ready()
        except Refused as refusal:
            self._status.report(refusal.error)
        if settings.standby:
            self._apply(None)

    def _seen(self, hertz: float) -> complex:
        try:
            return seen_admittance(self._circuit, self._high, self._low, hertz)
        except NoData:
            raise Refused(Error.SETUP) from None

    def _read(self, hertz: float, separator: str) -> Generator[float, None, str]:
        settings = self._settings
        yield settings.plc * LINE_CYCLE
        admittance = self._seen(hertz) if self._live else 0j
        if abs(admittance) * settings.ac_volts > (settings.range or 1e-3):
            return f"{NO_VALUE:g}{separator}{NO_VALUE:g}"
        if self._circuit.noisy:
            rms = math.hypot(_NOISE_SHARE * abs(admittance), _NOISE_AMPS / settings.ac_volts)
            draw = complex(*self._circuit.rng.standard_normal(2))
            admittance += draw * rms / math.sqrt(settings.plc)
        if settings.corrects_short:
            admittance = _inverse(_inverse(admittance) - self._short_ohms)
        if settings.corrects_open:
            admittance -= self._open_per_hertz * hertz
        first, second = _as_model(admittance, 2 * math.pi * hertz, settings.model)
        return f"{first + 0.0:g}{separator}{second + 0.0:g}"


def _column(point: _Point, what: str) -> str:
    values = {"VOLT": point.volts, "FREQ": point.hertz, "TSTAMP": point.seconds, "STATUS": 0}
    return point.pair if what == "Z" else f"{values[what]:g}"


def _inverse(value: complex) -> complex:
    return 1 / value if value else complex(NO_VALUE)


def _as_model(y: complex, omega: float, model: int) -> tuple[float, float]:
    z = _inverse(y)
    parallel = y.imag / omega
    series = -_inverse(omega * z.imag).real
    dissipation = y.real * _inverse(y.imag).real
    return {
        0: (abs(z), math.degrees(cmath.phase(z))),
        1: (z.real, z.imag),
        2: (parallel, y.real),
        3: (series, z.real),
        4: (parallel, dissipation),
        5: (series, dissipation),
        7: (abs(y), math.degrees(cmath.phase(y))),
    }[model]
