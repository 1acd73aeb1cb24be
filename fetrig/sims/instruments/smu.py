"""The ranges and the noise of a source-measure unit, which both analyzers' simulators share."""

import math

from fetrig.sims.circuit import Circuit

LINE_CYCLE = 0.02
"""Seconds in a power-line cycle."""
OVER_RANGE = 1.05
"""A range reads up to this many times its name."""


def auto_range(amps: float, lowest: float) -> float:
    """The decade that autoranging settles on, no lower than `lowest` [A]."""
    if abs(amps) <= lowest * OVER_RANGE:
        return lowest
    return 10.0 ** math.ceil(math.log10(abs(amps) / OVER_RANGE))


def with_noise(circuit: Circuit, amps: float, full_scale: float, plc: float) -> float:
    """`amps` as one reading gives it."""
    if not circuit.noisy:
        return amps
    return amps + scatter(amps, full_scale, plc) * circuit.rng.standard_normal()


def scatter(amps: float, full_scale: float, plc: float) -> float:
    """The rms noise of one reading. It is assumed, not a vendor's figure."""
    floor = 2e-6 * full_scale if full_scale > 1e-7 else 200e-15
    return math.hypot(1e-4 * amps, floor) / math.sqrt(plc)
