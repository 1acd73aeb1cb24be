"""Fermi-Dirac integrals, which join an exponential tail to a straight line without a seam."""

import functools
import math

from fetrig.data.constants import BOLTZMANN, Q

_TAIL_KELVIN = 47.0
_ZETA_2 = math.pi**2 / 6


@functools.lru_cache(16)
def tail_temperature(kelvin: float) -> float:
    """The temperature that carriers appear to have: band tails level it off near 50 K."""
    return math.pow(math.pow(kelvin, 8) + _TAIL_KELVIN**8, 0.125)


@functools.lru_cache(16)
def thermal_voltage(kelvin: float) -> float:
    """kT/q [V] at the `tail_temperature`."""
    return BOLTZMANN * tail_temperature(kelvin) / Q


def occupancy(x: float) -> float:
    """1/(1 + e^-x), the derivative of `ramp`."""
    return 1 / (1 + math.exp(-x)) if x > -700 else 0.0


def ramp(x: float) -> float:
    """ln(1 + e^x): e^x far below zero and x far above."""
    return x + math.log1p(math.exp(-x)) if x > 0 else math.log1p(math.exp(x))


def ramp_and_integral(x: float) -> tuple[float, float]:
    """`ramp(x)`, and its integral from minus infinity, -Li2(-e^x)."""
    u = math.log1p(math.exp(-x if x > 0 else x))
    u2 = u * u
    # The dilogarithm's Bernoulli series; u is at most ln 2, where the rest is under 1e-12.
    odd = 1 / 211680 - u2 * (1 / 10886400 - u2 / 526901760)
    tail = u + u2 / 4 + u * u2 * (1 / 36 - u2 * (1 / 3600 - u2 * odd))
    if x > 0:
        return x + u, x * x / 2 + _ZETA_2 - tail
    return u, tail
