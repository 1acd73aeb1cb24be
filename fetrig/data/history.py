"""What the order of a run's sweeps tells of a device: the stress that it had had before each."""

from collections.abc import Iterable
from dataclasses import replace

from fetrig.data.device import Device
from fetrig.data.sweep import Sweep

_SETTING = "earlier_stress"


def is_from_run(sweep: Sweep) -> bool:
    return "recipe" in sweep.origins.values() or sweep.source.endswith(".fetrig")


def own_stress(sweep: Sweep) -> float:
    """The seconds of stress in the sweep's own test, up to its end. Zero if it is part of none."""
    if sweep.kind == "trace" and "stress_time" in sweep.columns and len(sweep):
        return float(sweep.columns["stress_time"][-1])
    return sweep.at.get("stress_time", 0.0)


def earlier_stress(sweeps: Iterable[Sweep]) -> dict[Sweep, float]:
    """For each sweep, the seconds of stress in its device's tests that were over by then."""
    found = {}
    so_far: dict[tuple[str, Device], tuple[float, float]] = {}
    for sweep in sweeps:
        if not is_from_run(sweep):
            noted = sweep.settings.get(_SETTING)
            found[sweep] = noted if isinstance(noted, float) else 0.0
        elif len(sweep):
            earlier, latest = so_far.get(key := (sweep.source, sweep.device), (0.0, 0.0))
            own = own_stress(sweep)
            if not own and "stress_time" not in sweep.columns:
                earlier += latest
            found[sweep], so_far[key] = earlier, (earlier, own)
        else:
            found[sweep] = 0.0
    return found


def with_history(sweeps: Iterable[Sweep]) -> list[Sweep]:
    """The sweeps with their earlier stress among their settings, for files that lose the order."""
    return [
        replace(sweep, settings={**sweep.settings, _SETTING: seconds}) if seconds else sweep
        for sweep, seconds in earlier_stress(sweeps).items()
    ]
