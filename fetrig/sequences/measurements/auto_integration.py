"""`integration = "auto"`: at each point, the quickest reading that is as precise as asked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from fetrig.data.sweep import Flag
from fetrig.drivers.roles import Integration, Reading, SourceMeasure

# What a reading of one power-line cycle is assumed to scatter by. No vendor publishes this.
_RELATIVE_NOISE = 1e-4
_FLOOR_NOISE = 200e-15
_RANGE_NOISE = 2e-6

_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 20.0, 50.0, 100.0)
_MOST_AVERAGES = 100
_ENOUGH = 1.001  # a reading that is too short by this factor still counts


class Hint(NamedTuple):
    """What is known of a reading before it is taken."""

    amps: float | None = None
    """About how large it will be."""
    relative: float = math.inf
    """The rms error that the results need, which counts if it is less than was asked for."""


NO_HINT = Hint()


@dataclass
class AutoReader:
    """Reads one channel along a sweep, to the larger of a `relative` and an `absolute` rms."""

    relative: float
    absolute: float
    lowest_range: float
    check: Callable[[], None]
    """Called between two readings of one point, which may take minutes. It may raise."""
    last: Integration = Integration(plc=_STEPS[0])
    """How the last current was read."""
    fell_short: bool = False
    """Whether a point needed more averages than are allowed."""
    _amps: float | None = None
    _closer: float = math.inf
    _nearest: dict[tuple[float, float], Integration] = field(default_factory=dict)

    def read(self, driver: SourceMeasure, channel: str, hint: Hint = NO_HINT) -> Reading:
        """Guess from the hint or the last current, and read again if this one needs more."""
        self._amps, self._closer = hint.amps or self._amps, hint.relative
        if self._amps is None:
            self._amps = _magnitude(driver.measure_current(channel, self.last))
        self.last, count = self._choose(driver, channel, self._amps)
        first = driver.measure_current(channel, self.last)
        self._amps = _magnitude(first)
        if count == 1 and self._cycles(self._amps, self.last.range) <= self.last.plc * _ENOUGH:
            return first
        integration, count = self._choose(driver, channel, self._amps)
        readings = [first] if integration == self.last else []
        self.last = integration
        while len(readings) < min(count, _MOST_AVERAGES):
            self.check()
            readings.append(driver.measure_current(channel, integration))
        self.fell_short |= count > _MOST_AVERAGES
        flag = Flag.NONE
        for reading in readings:
            flag |= reading.flag
        return Reading(math.fsum(reading.value for reading in readings) / len(readings), flag)

    def _choose(self, driver: SourceMeasure, channel: str, amps: float) -> tuple[Integration, int]:
        """An integration for a current, and how many such readings to average."""
        # Autoranging is slow on low ranges, so it gets no further than a decade under the current.
        floor = max(self.lowest_range, 10.0 ** math.floor(math.log10(amps)) if amps else 0.0)
        lowest = cycles = math.nan
        for plc in _STEPS:
            if (key := (plc, floor)) not in self._nearest:
                self._nearest[key] = driver.nearest_integration(channel, Integration(*key))
            integration = self._nearest[key]
            if integration.range != lowest:
                lowest, cycles = integration.range, self._cycles(amps, integration.range)
            if cycles <= integration.plc * _ENOUGH:
                return integration, 1
        return integration, math.ceil(cycles / integration.plc + 1 - _ENOUGH)

    def _cycles(self, amps: float, lowest_range: float) -> float:
        """The power-line cycles that a current needs, in all of its readings together."""
        full_scale = max(lowest_range, 10.0 ** math.ceil(math.log10(amps)) if amps else 0.0)
        floor = max(_FLOOR_NOISE, _RANGE_NOISE * full_scale)
        allowed = max(min(self.relative, self._closer) * amps, self.absolute)
        return ((_RELATIVE_NOISE * amps) ** 2 + floor**2) / allowed**2


def _magnitude(reading: Reading) -> float:
    return abs(reading.value) if math.isfinite(reading.value) else 0.0
