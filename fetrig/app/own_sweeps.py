"""A dry run's shortcut past an analyzer's own sweeps, once it knows how long they take."""

import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fetrig.data.sweep import Flag, FloatArray
from fetrig.drivers.roles import Reading, SweepPlan, SweptPoint
from fetrig.sims.circuit import Circuit, Voltage
from fetrig.sims.instruments.smu import OVER_RANGE, auto_range, scatter

_SLOW_RANGES = (1e-12, 1e-11, 1e-10, 1e-9)  # on which a reading may take longer
_AGREEMENT = 0.01  # the most that the standard error of a time may be, as a share of it


@dataclass
class KnownSweep:
    """Sweeps that differ only in their constant levels, and so in their currents."""

    points: Sequence[SweptPoint]
    """Of one that was run, for their levels and their times."""
    counts: list[list[int]] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    _line: tuple[FloatArray, FloatArray, float] | None = None
    """The counts, their pseudo-inverse, and the rms scatter of the times."""

    def duration(self, counts: list[int]) -> float | None:
        """From a straight line through the timed sweeps, if these `counts` lie among theirs.

        Times scatter about the line, since a driver only asks now and then if a sweep has ended.
        """
        if self._line is None:
            return None
        timed, inverse, rms = self._line
        weights = counts @ inverse
        seconds, leverage = float(weights @ self.seconds), float(weights @ weights)
        is_among = leverage < 0.9 and np.abs(weights @ timed - counts).max() < 1e-3
        return seconds if is_among and rms * leverage**0.5 < _AGREEMENT * seconds else None

    def learn(self, counts: list[int], seconds: float) -> None:
        """Add a sweep that was run, and fit the line again."""
        self.counts.append(counts)
        self.seconds.append(seconds)
        timed = np.array(self.counts, dtype=float)
        inverse = np.linalg.pinv(timed, rcond=1e-9)
        if spare := len(timed) - round(np.trace(inverse @ timed)):
            misses = timed @ (inverse @ self.seconds) - self.seconds
            self._line = timed, inverse, float(misses @ misses / spare) ** 0.5

    def walk(
        self,
        plan: SweepPlan,
        constants: Mapping[str, float],
        ports: Mapping[str, str],
        circuit: Circuit,
        normal: Iterator[float],
    ) -> tuple[list[SweptPoint], list[int]]:
        """Take the circuit through a sweep in no time, with `normal` numbers for the noise.

        Gives its points, and the counts of readings: all, and those on each slow range. With an
        overflow, which only the instrument can report, it gives no points.
        """
        before = {ports[each]: circuit.driven(ports[each]) for each in (plan.swept, *constants)}
        for channel, volts in constants.items():
            circuit.drive(ports[channel], Voltage(volts, plan.constants[channel].compliance))
        points, counts = [], [len(self.points), *(0 for _ in _SLOW_RANGES)]
        measured = [(c, ports[c], how, how.range * OVER_RANGE) for c, how in plan.measured.items()]
        swept, sound = ports[plan.swept], Flag.NONE
        try:
            for volts, _, seconds in self.points:
                circuit.drive(swept, Voltage(volts, plan.compliance))
                readings = {}
                for channel, port, how, top in measured:
                    amps, own, other = circuit.through(port)
                    if how.fixed and abs(amps) > top:
                        return [], counts
                    full_scale = auto_range(amps, how.range)
                    if full_scale <= _SLOW_RANGES[-1]:
                        counts[1 + bisect.bisect_left(_SLOW_RANGES, full_scale / 2)] += 1
                    flag = Flag.COMPLIANCE if own else Flag.OTHER_COMPLIANCE if other else sound
                    noise = scatter(amps, full_scale, how.plc) * next(normal)
                    readings[channel] = Reading(amps + noise, flag)
                points.append(SweptPoint(volts, readings, seconds))
        finally:
            for port, source in before.items():
                circuit.drive(port, source)
        return points, counts
