"""Which methods a sweep is for, and how much stress its device had had when it was taken."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from fetrig.data.history import earlier_stress, own_stress
from fetrig.data.sweep import Sweep, SweepKind

Subject = SweepKind | Literal["capacitor", "admittance", "stress", "spot"]
"""A kind of sweep, or one of the sweeps that the methods of their kind do not suit: a capacitor's
C-V, C and G against frequency, the currents under stress, and a single point between stresses."""


def subject_of(sweep: Sweep) -> Subject:
    if sweep.kind == "cv":
        return (
            "admittance"
            if sweep.axis == "f"
            else "capacitor"
            if sweep.device.is_capacitor
            else "cv"
        )
    if sweep.kind == "trace" and "stress_time" in sweep.columns:
        return "stress"
    if sweep.kind == "transfer" and len(sweep) == 1 and "stress_time" in sweep.at:
        return "spot"
    return sweep.kind


class Age(NamedTuple):
    """The seconds of stress in all, and of recovery since: infinite if nobody timed it."""

    stress: float
    recovery: float


FRESH = Age(0.0, 0.0)


def ages(sweeps: Iterable[Sweep]) -> dict[Sweep, Age]:
    """Each sweep's age. One that follows a stress test is not fresh, though it states no time."""
    found = {}
    for sweep, earlier in earlier_stress(sweeps).items():
        own = own_stress(sweep)
        recovery = math.inf if earlier and not own else sweep.at.get("recovery_time", 0.0)
        found[sweep] = Age(*(float(f"{time:.4g}") for time in (earlier + own, recovery)))
    return found
