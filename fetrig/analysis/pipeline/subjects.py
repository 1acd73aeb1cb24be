"""Which methods a sweep is for, and how much stress its device had had when it was taken."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from fetrig.data.device import Device
from fetrig.data.hints import AGES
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


def is_from_run(sweep: Sweep) -> bool:
    return "recipe" in sweep.origins.values() or sweep.source.endswith(".fetrig")


class Age(NamedTuple):
    """The seconds of stress in all, and of recovery since: infinite if nobody timed it."""

    stress: float
    recovery: float


FRESH = Age(0.0, 0.0)


def ages(sweeps: Iterable[Sweep]) -> dict[Sweep, Age]:
    """Each sweep's age.

    A run is in the order of time, so there a sweep that follows a stress test is no longer fresh,
    though it states no stress time, and nor is the first curve of the device's next test.
    """
    found = {}
    so_far: dict[tuple[str, Device], tuple[float, float]] = {}
    for sweep in sweeps:
        stress, recovery = (sweep.at.get(name, 0.0) for name in AGES)
        if is_from_run(sweep):
            earlier, latest = so_far.get(key := (sweep.source, sweep.device), (0.0, 0.0))
            if subject_of(sweep) == "stress":
                stress = float(max(sweep.columns["stress_time"][-1:], default=latest))
            elif not stress:
                earlier += latest
                recovery = math.inf if earlier else recovery
            so_far[key] = earlier, stress
            stress += earlier
        found[sweep] = Age(*(float(f"{time:.4g}") for time in (stress, recovery)))
    return found
