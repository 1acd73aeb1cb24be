"""A dry run's shortcut past an analyzer's own sweeps, once it knows how long they take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fetrig.data.sweep import Flag
from fetrig.drivers.roles import Reading, SweepPlan, SweptPoint
from fetrig.sims.circuit import Circuit, Voltage
from fetrig.sims.instruments.smu import OVER_RANGE, auto_range, with_noise

_SLOW_RANGES = (1e-12, 1e-11, 1e-10, 1e-9)  # on which a reading may take longer
_AGREEMENT = 0.01


@dataclass
class KnownSweep:
    """Sweeps that differ only in their constant levels, and so in their currents."""

    points: Sequence[SweptPoint]
    """Of one that was run, for their levels and their times."""
    counts: list[list[int]] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def duration(self, counts: list[int]) -> float | None:
        """From a straight line through the timed sweeps, if these `counts` lie among theirs."""
        if len(self.seconds) < 2:
            return None
        timed, seconds = np.array(self.counts, dtype=float), np.array(self.seconds)
        inverse = np.linalg.pinv(timed, rcond=1e-9)
        weights = counts @ inverse
        is_among = np.allclose(weights @ timed, counts, atol=1e-6) and weights @ weights < 0.9
        if is_among and np.allclose(timed @ (inverse @ seconds), seconds, rtol=_AGREEMENT):
            return float(weights @ seconds)
        return None

    def walk(
        self,
        plan: SweepPlan,
        constants: Mapping[str, float],
        ports: Mapping[str, str],
        circuit: Circuit,
    ) -> tuple[list[SweptPoint], list[int]]:
        """Take the circuit through a sweep in no time.

        Gives its points, and the counts of readings: all, and those on each slow range. With an
        overflow, which only the instrument can report, it gives no points.
        """
        before = {ports[each]: circuit.driven(ports[each]) for each in (plan.swept, *constants)}
        for channel, volts in constants.items():
            circuit.drive(ports[channel], Voltage(volts, plan.constants[channel].compliance))
        points, counts = [], [len(self.points), *(0 for _ in _SLOW_RANGES)]
        measured = [(c, ports[c], how, how.range * OVER_RANGE) for c, how in plan.measured.items()]
        try:
            for volts, _, seconds in self.points:
                circuit.drive(ports[plan.swept], Voltage(volts, plan.compliance))
                readings = {}
                for channel, port, how, top in measured:
                    amps, own, other = circuit.through(port)
                    if how.fixed and abs(amps) > top:
                        return [], counts
                    full_scale = auto_range(amps, how.range)
                    if full_scale <= _SLOW_RANGES[-1]:
                        counts[1 + sum(full_scale > 2 * each for each in _SLOW_RANGES)] += 1
                    flag = Flag.COMPLIANCE if own else Flag.OTHER_COMPLIANCE if other else Flag.NONE
                    readings[channel] = Reading(
                        with_noise(circuit, amps, full_scale, how.plc), flag
                    )
                points.append(SweptPoint(volts, readings, seconds))
        finally:
            for port, source in before.items():
                circuit.drive(port, source)
        return points, counts
