"""Temperature control, and reading the sample's temperature."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, TypeVar

from fetrig.bench.operator import Question
from fetrig.bench.session import BenchSession
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.units import format_duration
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.roles import ControlState, TemperatureController, Thermometer
from fetrig.engine.faults import Fault
from fetrig.engine.progress import Progress
from fetrig.engine.set_points import Approach, SetPoint
from fetrig.settings.fields import BadKey

_OFFSET_WINDOW = 600.0  # seconds for which a sample off its set point must be steady
_SPARE_TIME = 7200.0  # of the default time-out, beyond twice the expected time
_MONITOR_TIMEOUT = 48 * 3600.0
_HEADWAY = 1.0  # kelvin nearer the target, which renews the default time-out
_LATE_START = 10.0  # kelvin by which a dewar may be past a ramp's start already

_Value = TypeVar("_Value")


class Thermostat:
    def __init__(self, session: BenchSession, progress: Progress) -> None:
        self.wanted: SetPoint | None = None
        self.last_reading: float | None = None
        self._session = session
        self._progress = progress
        self._reached: SetPoint | None = None
        self._direction = 0.0
        self._settled_at: float | None = None
        self._ramping_to: float | None = None
        self._has_thermometer = bool(session.instruments.names_of(Thermometer))

    def want(self, point: SetPoint) -> None:
        self._direction = 0.0 if self.wanted is None else point.kelvin - self.wanted.kelvin
        self.wanted = point

    def ensure(self) -> None:
        """Reach the wanted temperature, unless it has been reached."""
        point = self.wanted
        if point is None or point == self._reached:
            return
        on_its_way = self._reached is not None and point.ramp_to and not point.starts_ramp
        self._reached = self._settled_at = None
        if point.approach.lift_probes and not self._is_at(point):
            self._session.cabling.lift_probes("for the change of temperature")
        with self._session.idling():
            self._reach(point, bool(on_its_way))
        self._reached = point

    def _reach(self, point: SetPoint, on_its_way: bool) -> None:
        if point.approach.mode == "manual":
            text = f"Bring the sample to {point.kelvin:g} K, and let it settle."
            self._session.ask(Question(text, {"kelvin": point.kelvin}))
        elif point.approach.mode == "monitor":
            self._session.operator.mention({"drift_to": point.kelvin})
            self._pass_through(point)
        elif on_its_way:
            self._ramp_on(point)
        else:
            self._settle(point)

    def doubt(self) -> None:
        """Have the temperature reached afresh before the next measurement."""
        self._reached = None

    def read(self) -> float | None:
        """The sample's temperature; None if the bench cannot tell."""
        if not self._has_thermometer:
            return None
        try:
            return self._sample()
        except FetrigError as error:
            if self.wanted is not None:
                raise
            # A run that never asked for a temperature is not given up for want of one.
            self._has_thermometer = False
            self._session.instruments.dismiss(self._session.instruments.names_of(Thermometer)[0])
            self._session.log("warning", f"the temperature will not be recorded: {error}")
            return None

    def drift(self, start: float, end: float) -> str | None:
        """What is wrong with the temperatures at a sweep's two ends, if anything."""
        point = self.wanted
        band = point.approach.within if point else 1.0
        if self._settled_at is not None and point is not None:
            worst = max(start, end, key=lambda kelvin: abs(kelvin - point.kelvin))
            if min(abs(worst - point.kelvin), abs(worst - self._settled_at)) > band:
                allowed = f"{point.kelvin:g} ± {band:g} K"
                return f"the temperature drifted to {worst:.2f} K, out of {allowed}"
        if abs(end - start) > 2 * band:
            return f"the temperature drifted from {start:.2f} K to {end:.2f} K during the sweep"
        return None

    @property
    def is_holding(self) -> bool:
        """Whether the controller is meant to keep the temperature steady."""
        return self._settled_at is not None

    def leave(self, at_end: Literal["hold", "off"] | float, approach: Approach) -> None:
        if at_end == "hold":
            return
        if approach.lift_probes:
            self._session.cabling.lift_probes("for the change of temperature")
        if at_end == "off":
            self._exchange(lambda: self._controller().heater_off())
            self._session.log("info", "switched the heater off")
        else:
            self._exchange(lambda: self._controller().go_to(at_end, approach.rate))
            self._session.log("info", f"left the controller heading for {at_end:g} K")

    def _settle(self, point: SetPoint) -> None:
        """Until the sample has stayed in the band, or has proved to sit beside it."""
        approach = point.approach
        self._head_for(point.kelvin, approach)
        interval = min(max(approach.hold / 20, 1.0), 10.0)
        window = max(approach.hold, _OFFSET_WINDOW)
        in_band_since, steady = None, deque[tuple[float, float]]()
        for now, sample in self._watch(point, interval):
            state = self._state()
            in_band = not state.ramping and abs(sample - point.kelvin) <= approach.within
            if not in_band or in_band_since is None:
                in_band_since = now if in_band else None
            held = 0.0 if in_band_since is None else now - in_band_since
            self._progress.expect(approach.travel_time(sample, point.kelvin) + approach.hold - held)
            if in_band_since is not None and held >= approach.hold:
                self._session.log("info", f"settled at {sample:.2f} K")
                break
            steady.append((now, sample))
            if state.ramping or abs(state.kelvin - point.kelvin) > approach.within:
                steady.clear()
            while len(steady) > 1 and now - steady[1][0] >= window:
                steady.popleft()
            if steady and now - steady[0][0] >= window and _spread(steady) <= approach.within / 2:
                self._session.log(
                    "warning",
                    f"the stage is at {point.kelvin:g} K, but the sample has settled at "
                    f"{sample:.2f} K; the data carry the sample's temperature",
                )
                break
        self._settled_at, self._ramping_to = sample, None

    def _ramp_on(self, point: SetPoint) -> None:
        assert point.ramp_to is not None
        if self._ramping_to != point.ramp_to:
            self._head_for(point.ramp_to, point.approach)
            self._ramping_to = point.ramp_to
        if point.kelvin == point.ramp_to:
            self._settle(point._replace(approach=point.approach.replace(hold=0.0)))
        else:
            self._pass_through(point)

    def _pass_through(self, point: SetPoint) -> None:
        """Until the sample is in the band or beyond it, since a dewar does not turn back."""
        direction = self._direction
        for _, sample in self._watch(point, interval=1.0):
            if point.approach.mode == "controlled":
                self._state()
            ahead = point.kelvin - sample
            if not direction and point.ramp_to and abs(ahead) <= _LATE_START:
                direction = point.ramp_to - point.kelvin
            direction = direction or ahead
            if abs(ahead) <= point.approach.within or ahead * direction < 0:
                self._session.log("info", f"reached {sample:.2f} K")
                return

    def _watch(self, point: SetPoint, interval: float) -> Iterator[tuple[float, float]]:
        """The time and the sample's temperature, again and again, until the time-out's fault."""
        approach, clock = point.approach, self._session.clock
        sample = self._sample()
        expected = approach.travel_time(sample, point.kelvin) + approach.hold
        default = _MONITOR_TIMEOUT if approach.mode == "monitor" else 2 * expected + _SPARE_TIME
        began, nearest = clock.now(), abs(sample - point.kelvin)
        deadline = began + (approach.timeout or default)
        while clock.now() <= deadline:
            self._progress.activity = f"waiting for {point.kelvin:g} K, now {sample:.2f} K"
            yield clock.now(), sample
            # Far from the target there is nothing to miss.
            far = approach.travel_time(sample, point.kelvin) > 300
            self._session.control.wait(max(interval, 10.0) if far else interval)
            sample = self._sample()
            if approach.timeout is None and abs(sample - point.kelvin) < nearest - _HEADWAY:
                nearest = abs(sample - point.kelvin)
                deadline = max(deadline, clock.now() + _SPARE_TIME + approach.hold)
        raise Fault(
            "temperature",
            f"the sample did not settle at {point.kelvin:g} ± {approach.within:g} K within "
            f"{format_duration(deadline - began)}: it is at {sample:.2f} K{self._hint(point)}",
            "temperature",
        )

    def _hint(self, point: SetPoint) -> str:
        if point.approach.mode != "controlled":
            return ""
        state = self._state()
        if state.heater < 0.01 and state.kelvin > point.kelvin:
            return ", and the heater is off, so the cryostat cannot reach it or cools too slowly"
        if state.heater > 0.99 and state.kelvin < point.kelvin:
            return ", and the heater is at full power, so it cannot reach it on this heater range"
        return ""

    def _is_at(self, point: SetPoint) -> bool:
        now = self.read()
        return now is not None and abs(now - point.kelvin) <= point.approach.within

    def _head_for(self, kelvin: float, approach: Approach) -> None:
        self._session.log("info", f"heading for {kelvin:g} K")
        self._exchange(lambda: self._controller().go_to(kelvin, approach.rate))

    def _sample(self) -> float:
        instruments = self._session.instruments
        # A thermometer that is nothing else was put there to read the sample.
        names = instruments.names_of(Thermometer)
        own = [name for name in names if not instruments.fills(name, TemperatureController)]
        name = (own or names)[0]
        self.last_reading = self._exchange(lambda: instruments.get(name, Thermometer).read_kelvin())
        return self.last_reading

    def _state(self) -> ControlState:
        return self._exchange(lambda: self._controller().control_state())

    def _controller(self) -> TemperatureController:
        return _find_controller(self._session)

    def _exchange(self, action: Callable[[], _Value]) -> _Value:
        try:
            return self._session.persist(action)
        except InstrumentError as error:
            raise Fault("temperature", str(error), "temperature") from error


def require_temperatures(
    session: BenchSession, kelvins: Sequence[float], approach: Approach
) -> None:
    """Raise `BadKey` or `InputError` if the bench cannot go there. Changes nothing."""
    if approach.mode == "monitor":
        session.instruments.find(Thermometer, 'a thermometer; without one, use mode = "manual"')
    elif approach.mode == "controlled":
        controller = _find_controller(session)
        try:
            for kelvin in {min(kelvins), max(kelvins)}:
                controller.require_target(kelvin, approach.rate)
        except InputError as error:
            raise BadKey((), str(error)) from None


def _find_controller(session: BenchSession) -> TemperatureController:
    purpose = 'a temperature controller; without one, use mode = "monitor" or "manual"'
    return session.instruments.find(TemperatureController, purpose)


def _spread(readings: deque[tuple[float, float]]) -> float:
    kelvins = [kelvin for _, kelvin in readings]
    return max(kelvins) - min(kelvins)
