"""A dry run's shortcut past the drivers, buses and simulators of its SMUs.

Nearly all of a run is the same few calls: set a level, read a current, read an output back. Once
such a call has twice taken the same time in the same circumstances, it goes straight to the
circuit, and that time is added to the clock. Every other call is made in full, after the
instrument has caught up with what it missed.
"""

import bisect
import functools
import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar, cast

from fetrig.app.own_sweeps import KnownSweep
from fetrig.bench.bench_file import Port
from fetrig.bench.instruments import Instruments
from fetrig.data.sweep import Flag
from fetrig.drivers.roles import (
    Instrument,
    Integration,
    QuantizedSource,
    ReadBack,
    Reading,
    SourceMeasure,
    SweepPlan,
    SweptPoint,
    Wait,
)
from fetrig.sims.circuit import Circuit, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.devices.replay import Replay
from fetrig.sims.instruments.smu import LINE_CYCLE, OVER_RANGE, scatter

# The levels at which drivers begin to ask other things: no longer zero, and two interlocks.
_LEVEL_BANDS = (1.999e-3, 20.0, 42.0)
_RANGES = [10.0**power for power in range(-12, 2)]
_RANGE_TOPS = [top * OVER_RANGE for top in _RANGES[:-1]]
_LONGEST_LAG = 1.0  # seconds by which the cryostat may trail the clock
_MOST_MISSED = 10_000
_SHORTENED = (
    "force",
    "measure_current",
    "read_output",
    "set_integration",
    "require_output",
    "run_sweep",
)
_SENDS_NOTHING = ("require_", "nearest_", "resolution", "hides_refusals", "channels")

# Levels repeat, and it is quicker to find these than to make them.
_voltage, _reading = functools.lru_cache(4096)(Voltage), functools.lru_cache(4096)(Reading)

_Value = TypeVar("_Value")
_Call = tuple[Any, ...]
"""A method's name, its channel, and whatever else may change the instrument's settings."""
_Missed = tuple[_Call, Any]
"""With its level, its integration or its plan."""


class RunClock:
    """The run's time, which is the simulators' but for what calls left out or made late took."""

    def __init__(self, circuit: Circuit) -> None:
        self.lead = 0.0
        """Seconds by which it is ahead of the simulators. They follow when it is next read."""
        self._circuit = circuit
        self._scheduler = circuit.scheduler
        self._clock = circuit.scheduler.clock

    def now(self) -> float:
        if self.lead <= 0:
            return self._clock.now() + self.lead
        self._clock.sleep(self.lead)
        self.lead, now = 0.0, self._clock.now()
        if now - self._scheduler.now > _LONGEST_LAG or self._circuit.model.has_trap:
            self._scheduler.catch_up()
        return now

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)


class _Lesson(dict[Hashable, tuple[float, Any]]):
    """The time and the outcome of one call in one state, by what the device was doing."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, tuple[float, Any]] = {}

    def learn(self, case: Hashable, seconds: float, outcome: object = None) -> None:
        """Once could be a setting that is sent only the first time."""
        before, self._seen[case] = self._seen.get(case), (seconds, outcome)
        if before and abs(before[0] - seconds) < 1e-7 and before[1] == outcome:
            self[case] = seconds, outcome
        else:
            self.pop(case, None)


class _State(dict[_Call, tuple["_State", _Lesson]]):
    """An instrument's latest call of each method on each channel, and where each next one leads.

    Drivers send a setting only when it changes, so this decides what a call takes.
    """

    def __init__(self, calls: tuple[_Call, ...], states: dict[Hashable, "_State"]) -> None:
        self._calls, self._states = calls, states

    def __missing__(self, call: _Call) -> tuple["_State", _Lesson]:
        calls = (*(each for each in self._calls if each[:2] != call[:2]), call)
        self[call] = self._states.setdefault(calls, _State(calls, self._states)), _Lesson()
        return self[call]


class _On(NamedTuple):
    """A channel that forces a voltage."""

    port: str
    compliance: float
    """As asked."""
    source: Voltage
    """What its instrument last set, which may be behind the circuit."""


def take_shortcuts(instruments: Instruments, circuit: Circuit, clock: RunClock) -> None:
    """Put a shortcut in the place of each analyzer's driver. No output may be on yet."""
    if circuit.model.ages:  # it would feel the calls that are made late
        return
    for name in instruments.names_of(SourceMeasure):
        driver = instruments.drivers[name]
        ports = instruments.bench.sources_of(name)
        smus = [port for port in ports if instruments.bench.kind_of(port) == "smu"]
        shortcut = _Shortcut(driver, smus, circuit, clock)
        # With the driver's own attributes and no others, it fills the same roles.
        public = [each for each in dir(driver) if not each.startswith("_")]
        stand_in = SimpleNamespace(**{each: shortcut.attribute(each) for each in public})
        instruments.drivers[name] = cast(Instrument, stand_in)


class _Shortcut:
    def __init__(self, driver: Any, smus: list[Port], circuit: Circuit, clock: RunClock) -> None:
        self._driver = driver
        self._ports = {port.channel: str(port) for port in smus}
        self._circuit = circuit
        self._clock = clock
        self._is_quantized = isinstance(driver, QuantizedSource)
        self._is_replayed = isinstance(circuit.model, Replay)
        self._state = _State((), {})
        self._accepted: dict[tuple[str, float], tuple[float, float]] = {}
        """The span of the levels that a channel has taken at a compliance."""
        self._on: dict[str, _On] = {}
        self._normal = _normal_numbers(circuit)
        self._sweeps: dict[tuple[int, _Call], KnownSweep] = {}
        self._missed: list[_Missed] = []
        self._forcing = functools.lru_cache(4096)(self._find_forcing)

    def attribute(self, name: str) -> object:
        own = getattr(self._driver, name)
        if name in _SHORTENED:
            return getattr(self, name)
        if name == "resolution":
            return functools.lru_cache(4096)(own)
        if not callable(own) or name.startswith(_SENDS_NOTHING):
            return own
        return partial(self._in_full, name)

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        """A driver may choose another range for a new level, which its next `force` then sets."""
        low, high = self._accepted.get((channel, compliance), (math.inf, -math.inf))
        if not low <= volts <= high:
            self._catch_up()
            self._on.pop(channel, None)
        self._driver.require_output(channel, volts, compliance)

    def force(self, channel: str, volts: float, compliance: float) -> None:
        """A level beyond those that were accepted is always sent, since it may be refused."""
        call, level = self._forcing(channel, volts, compliance)
        self._state, lesson = self._state[call]
        on = self._on.get(channel)
        if on and on.compliance != compliance:
            on = None
        known = on and lesson.get(None)
        if on and known:
            low, high = self._accepted[channel, compliance]
            if low <= volts <= high:
                self._clock.lead += known[0]
                self._missed.append((call, volts))
                self._circuit.drive(on.port, _voltage(level, on.source.compliance))
                return
        # If its time is known, it is sent only to see it accepted, which the other levels decide.
        self._catch_up(levels_only=bool(known))
        self._on.pop(channel, None)
        start = self._clock.now()
        self._make(call, volts)
        seconds = self._clock.now() - start
        if known:
            self._clock.lead += known[0] - seconds
            self._missed.append((call, volts))
        source = self._circuit.driven(port := self._ports.get(channel, ""))
        if isinstance(source, Voltage) and not source.series and abs(source.volts - level) < 1e-9:
            self._on[channel] = _On(port, compliance, source)
            low, high = self._accepted.get((channel, compliance), (volts, volts))
            self._accepted[channel, compliance] = min(low, volts), max(high, volts)
            if on and not known:
                lesson.learn(None, seconds)

    def set_integration(self, channel: str, integration: Integration) -> None:
        call = ("set_integration", channel, integration)
        self._state, lesson = self._state[call]
        if len(self._missed) > _MOST_MISSED:
            self._missed = self._lasting()
        if known := lesson.get(None):
            self._clock.lead += known[0]
            self._missed.append((call, integration))
        else:
            lesson.learn(None, self._timed(partial(self._make, call, integration))[1])

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        """The range and the compliances decide its time and its flag."""
        call = ("measure_current", channel, integration.plc, integration.range, integration.fixed)
        self._state, lesson = self._state[call]
        circuit, on, case, amps = self._circuit, self._on.get(channel), None, math.nan
        try:
            if on and (self._is_replayed or circuit.model.has_trap):
                _, amps, own, other = circuit.read(on.port, integration.plc * LINE_CYCLE)
            elif on:
                amps, own, other = circuit.through(on.port)
        except NoData:
            on = None
        if on and not (integration.fixed and abs(amps) > integration.range):
            case = bisect.bisect_left(_RANGE_TOPS, abs(amps)), own, other
            if known := lesson.get(case):
                seconds, (flag, full_scale, plc) = known
                self._clock.lead += seconds
                self._missed.append((call, integration))
                return Reading(amps + scatter(amps, full_scale, plc) * next(self._normal), flag)
        reading, seconds = self._timed(partial(self._make, call, integration))
        if case is not None:
            used = self._driver.nearest_integration(channel, integration)
            full_scale = max(_RANGES[case[0]], used.range)
            if abs(reading.value - amps) <= 0.02 * full_scale:
                lesson.learn(case, seconds, (reading.flag, full_scale, used.plc))
        return cast(Reading, reading)

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        call = ("read_output", channel, was_measured)
        self._state, lesson = self._state[call]
        on = self._on.get(channel)
        if source := on and self._circuit.driven(on.port):
            case = bisect.bisect_left(_LEVEL_BANDS, abs(source[0]))
            if known := lesson.get(case):
                self._clock.lead += known[0]
                self._missed.append((call, None))
                return _reading(source[0]) if known[1] else None
        found, seconds = self._timed(partial(self._make, call, None))
        if source and (found is None or (found != "off" and _is_at(found, source[0]))):
            lesson.learn(case, seconds, found is not None)
        return cast(ReadBack, found)

    def run_sweep(self, plan: SweepPlan, wait: Wait) -> Iterator[SweptPoint]:
        constants = {
            channel: self._forcing(channel, level.volts, level.compliance)
            for channel, level in plan.constants.items()
        }
        settings = (tuple(plan.values), plan.compliance, plan.hold, plan.delay)
        forcings = tuple(call for call, _ in constants.values())
        call = ("run_sweep", None, plan.swept, settings, forcings, tuple(plan.measured.items()))
        before, (self._state, _) = self._state, self._state[call]
        key = id(before), call
        known, counts = self._sweeps.get(key), None
        if known and not (self._is_replayed or self._on):
            levels = {channel: level for channel, (_, level) in constants.items()}
            points, counts = known.walk(plan, levels, self._ports, self._circuit, self._normal)
            if points and (seconds := known.duration(counts)):
                if self._state is not before:  # a repeat leaves the instrument as it was
                    self._missed.append((call, plan))
                self._clock.lead += seconds
                yield from points
                return
            counts = counts if points else None
        self._catch_up()
        self._on.clear()
        start, points = self._clock.now(), []
        for point in self._driver.run_sweep(plan, wait):
            points.append(point)
            yield point
        known = self._sweeps.setdefault(key, KnownSweep(points))
        if counts:
            known.learn(counts, self._clock.now() - start)

    def _find_forcing(self, channel: str, volts: float, compliance: float) -> tuple[_Call, float]:
        """The call for a level, and what the instrument rounds that to."""
        call = ("force", channel, compliance, bisect.bisect_left(_LEVEL_BANDS, abs(volts)))
        if not self._is_quantized:
            return call, volts
        grain = self._driver.resolution(channel, volts)
        return call, round(round(volts / grain) * grain, 12)

    def _make(self, call: _Call, argument: object) -> Any:
        method, channel = getattr(self._driver, call[0]), call[1]
        if call[0] == "read_output":
            return method(channel, was_measured=call[2])
        if call[0] == "run_sweep":
            return list(method(argument, self._clock.sleep))
        if call[0] == "force":
            return method(channel, argument, call[2])
        return method(channel, argument)

    def _in_full(self, name: str, *arguments: Any, **options: Any) -> object:
        self._catch_up()
        channel = arguments[0] if arguments and isinstance(arguments[0], str) else None
        self._state, _ = self._state[name, channel]
        if channel is None:
            self._on.clear()
        else:
            self._on.pop(channel, None)
        return getattr(self._driver, name)(*arguments, **options)

    def _timed(self, action: Callable[[], _Value]) -> tuple[_Value, float]:
        self._catch_up()
        start = self._clock.now()
        return action(), self._clock.now() - start

    def _lasting(self) -> list[_Missed]:
        """Of the missed calls, the last of each kind, and the levels at which they were made."""
        lasting, seen, forced = [], set[_Call](), set[_Call]()
        for call, argument in reversed(self._missed):
            is_force = call[0] == "force"
            if call[:2] not in (later := forced if is_force else seen):
                lasting.append((call, argument))
                later.add(call[:2])
                if not is_force:
                    forced.clear()
        return lasting[::-1]

    def _catch_up(self, *, levels_only: bool = False) -> None:
        """Bring the driver and its instrument to where the missed calls would have left them.

        With `levels_only`, only the levels are set, and all the calls still count as missed.
        """
        if not self._missed:
            return
        lasting, self._missed = self._lasting(), []
        if levels_only:
            last = {call[1]: (call, volts) for call, volts in lasting if call[0] == "force"}
            lasting, self._missed = list(last.values()), lasting
        start, circuit = self._clock.now(), self._circuit
        with circuit.unobserved():
            for on in self._on.values():
                circuit.drive(on.port, on.source)
            for call, argument in lasting:
                self._make(call, argument)
        for channel, on in self._on.items():
            self._on[channel] = on._replace(source=cast(Voltage, circuit.driven(on.port)))
        spent = self._clock.now() - start
        self._clock.lead -= spent


def _normal_numbers(circuit: Circuit) -> Iterator[float]:
    while True:
        yield from (circuit.noisy * circuit.rng.standard_normal(1024)).tolist()


def _is_at(found: Reading, volts: float) -> bool:
    return Flag.COMPLIANCE in found.flag or abs(found.value - volts) < 1e-3 + 1e-4 * abs(volts)
