"""Choosing an amplifier's gain for a bias."""

import math
from collections.abc import Sequence

from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.drivers.noise_roles import Gain

MOST_LOADING = 0.05
"""Of Rin·gd, beyond which the nominal input resistance starts to matter."""
_MOST_OUTPUT = 3.0  # volts, which leaves room for drift
_LEAKAGE = 2e-9


def coarsest(gains: Sequence[Gain]) -> Gain:
    return max(gains, key=lambda gain: gain.sensitivity)


def automatic(gains: Sequence[Gain], *, amps: float, gd: float, hertz: float) -> Gain:
    """The quietest gain that takes the current, reaches `hertz`, and hardly loads the channel."""
    fitting = [gain for gain in _fitting(gains, amps, gd) if gain.bandwidth >= hertz]
    return min(fitting, key=lambda gain: (gain.floor, gain.sensitivity), default=coarsest(gains))


def finest(gains: Sequence[Gain], *, amps: float, gd: float) -> Gain:
    """The gain that shows a direct current best, short of showing the cables' leakage."""
    fitting = _fitting(gains, max(abs(amps), _LEAKAGE), gd)
    return min(fitting, key=lambda gain: gain.sensitivity, default=coarsest(gains))


def fixed(gains: Sequence[Gain], sensitivity: float, *, hertz: float) -> Gain:
    """`sensitivity` in the quietest mode that reaches `hertz`, or else in the fastest."""
    modes = [gain for gain in gains if math.isclose(gain.sensitivity, sensitivity, rel_tol=1e-6)]
    if not modes:
        nearest = min(gains, key=lambda gain: abs(math.log(gain.sensitivity / sensitivity)))
        raise InputError(
            f"the amplifier has no {format_quantity(sensitivity, 'A/V')}; "
            f"the nearest is {format_quantity(nearest.sensitivity, 'A/V')}"
        )
    return min(modes, key=lambda gain: (-min(gain.bandwidth, hertz), gain.floor))


def _fitting(gains: Sequence[Gain], amps: float, gd: float) -> list[Gain]:
    return [
        gain
        for gain in gains
        if abs(amps) <= _MOST_OUTPUT * gain.sensitivity
        and gain.input_resistance * gd <= MOST_LOADING
        and not gain.is_in_doubt
    ]
