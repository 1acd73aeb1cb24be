"""A cooled stage with a heater, and the sample that follows it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fetrig.sims.circuit import Circuit

_ROOM = 300.0
_STEP = 1.0
"""Seconds. Every time constant below is longer."""
_LOOP_SECONDS = 10.0
"""The time constant with which a well-tuned loop removes an error."""
_WATTS_PER_KELVIN = 0.08
"""The link to the cold head: holding 300 K takes 24 W."""
_AT_REST = 1e-7
"""A drift [K/s] too slow for any thermometer."""


class Demand(NamedTuple):
    """What a controller asks of the heater at one moment."""

    setpoint: float
    slope: float = 0.0
    """Of the set point [K/s]."""
    most_watts: float = 50.0
    least_watts: float = 0.0


class Cryostat:
    """A cryostat, which sets the circuit's temperature. It starts at rest at `kelvin`.

    With the heater off it cools at about `cooling` [K/s], more slowly as it nears `base`. The
    sample trails the stage by `lag` seconds at room temperature, and by less when cold. Radiation
    from the room keeps it warmer than the stage, by `offset` kelvin at the cold end.
    """

    def __init__(
        self,
        circuit: Circuit,
        kelvin: float = 300.0,
        base: float = 3.5,
        *,
        cooling: float = 0.2,
        lag: float = 30.0,
        offset: float = 0.015,
    ) -> None:
        self.base = base
        self.controller: Callable[[float], Demand] = lambda time: Demand(kelvin)
        """Asked at each step of time. Call `advance` before changing what it would answer."""
        self.stage = kelvin
        """As of the last `advance`, like `sample` and `watts`."""
        self.watts = _WATTS_PER_KELVIN * max(kelvin - base, 0.0)
        self._cooling, self._lag, self._offset = cooling, lag, offset
        self.sample = self._resting_sample()
        self._scheduler = circuit.scheduler
        self._time = circuit.scheduler.now
        self._drift: tuple[float, float] | None = None
        circuit.kelvin = self.sample_kelvin

    def sample_kelvin(self) -> float:
        if self._time != self._scheduler.now:
            self.advance()
        return self.sample

    def set_by_hand(self, kelvin: float) -> None:
        """Be at `kelvin` from now on, as when an operator says so. The heater no longer counts."""
        self.drift(kelvin, 0.0)
        self.stage = kelvin
        self.sample = self._resting_sample()

    def drift(self, towards: float, rate: float) -> None:
        """Warm or cool at `rate` [K/s] until `towards`, as a dewar does, whatever the heater."""
        self.advance()
        self._drift = towards, abs(rate)
        self.watts = 0.0

    def advance(self) -> None:
        """Bring the temperatures up to the scheduler's time."""
        now = self._scheduler.now
        while self._time < now:
            seconds = min(_STEP, now - self._time)
            demand = self.controller(self._time)
            speed = self._stage_speed(demand, seconds)
            trailing = self._resting_sample() - self.sample
            if not demand.slope and max(abs(speed), abs(trailing) / 10) < _AT_REST:
                break
            # The exact first-order response to a stage that moves steadily during the step.
            lag = 1.0 + self._lag * self.stage / _ROOM
            caught_up = -math.expm1(-seconds / lag)
            self.sample += speed * seconds + (trailing - speed * lag) * caught_up
            self.stage += speed * seconds
            self._time += seconds
        self._time = now

    def _stage_speed(self, demand: Demand, seconds: float) -> float:
        if self._drift is not None:
            towards, rate = self._drift
            return min(max((towards - self.stage) / seconds, -rate), rate)
        # The heat capacity falls with temperature, so the cooling rate holds up nearly to base.
        capacity = _WATTS_PER_KELVIN * max(self.stage, 1.0) / self._cooling
        drawn = _WATTS_PER_KELVIN * (self.stage - self.base)
        wanted = demand.slope + (demand.setpoint - self.stage) / _LOOP_SECONDS
        self.watts = min(max(capacity * wanted + drawn, demand.least_watts), demand.most_watts)
        return (self.watts - drawn) / capacity

    def _resting_sample(self) -> float:
        return self.stage + self._offset * (1 - self.stage / _ROOM)
