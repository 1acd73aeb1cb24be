"""Simulated instrument time of transfer curves with automatic steps and integration, against fixed.

python benchmarks/auto_steps.py
"""

import contextlib
import io
import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

from common import DEVICE, LIMITS, scratch

import fetrig
from fetrig.data.result import Result

KELVINS = (300, 77, 4.2)
STARTS = (0.0, 0.0033, 0.0067)  # so that no fixed step is lucky in where its points fall
STEPS = (0.04, 0.02, 0.015, 0.01, 0.005, 0.002)
PRECISE_PLC = 4  # the fastest that gives auto's 0.1 % or 100 fA, as night.py finds
VOLTS = {"vth_lin": 4e-3, "vth_cc": 2e-3}
SHARES = {"ss": 0.05, "gm_max": 0.03, "mu0": 0.03}
NAMES = (*VOLTS, *SHARES)


class Case(NamedTuple):
    preset: str
    device: dict[str, object]
    start: float
    stop: float


WIDE = {"W": "80 um", "L": "8 um", "limits": LIMITS | {"vg": [-4.5, 4]}}
INVERSION = Case("inversion", {"EOT": "1.2 nm"}, 0.0, 1.2)
CASES = (
    INVERSION,
    Case("junctionless", {"L": "1 um", "EOT": "1.2 nm", "kind": "junctionless"}, -1.2, 1.4),
    Case("finfet", {"W": "2 um", "channels": 10, "EOT": "1.8 nm"}, -0.2, 1.4),
    Case("dual-metal", {"W": "1 um", "L": "60 nm", "EOT": "2 nm"}, -0.2, 1.2),
    Case("utb", WIDE | {"EOT": "28.5 nm"}, -2.0, 3.0),
    Case("grc", WIDE | {"EOT": "25 nm"}, -4.0, 2.0),
)

Values = list[dict[str, Result]]
_numbers = itertools.count()


def cool_down(
    folder: Path, case: Case, shift: float, step: object, /, sweeps: int = 1, **how: Any
) -> tuple[float, Values]:
    """The seconds spent sweeping, quick looks included, and each curve's results."""
    path, values = folder / f"{next(_numbers)}.fetrig", []
    vg = {"start": case.start + shift, "stop": case.stop, "step": step}
    with (
        contextlib.redirect_stderr(io.StringIO()),
        fetrig.measure(path, DEVICE | case.device, sim=case.preset) as run,
    ):
        for kelvin in KELVINS:
            run.temperature(kelvin, mode="manual")
            for _ in range(sweeps):
                (curve,) = run.transfer(vg=vg, vd=0.05, **how)
                values.append({result.name: result for result in curve.results})
    return sum(data["t"].iloc[-1] - data["t"].iloc[0] for data in fetrig.load(path)), values


def difference(found: Result, wanted: Result) -> float:
    """In volts or as a share, like its tolerance. Two results without a value agree."""
    if found.value is None or wanted.value is None:
        return 0.0 if found.value is wanted.value else math.inf
    return abs(found.value - wanted.value) / (1.0 if found.name in VOLTS else wanted.value)


def agrees(values: Values, reference: Values) -> bool:
    """Whether each result is within its tolerance, and has no new warning."""
    return all(
        found[name].value is not None
        and difference(found[name], wanted[name]) <= (VOLTS | SHARES)[name]
        and set(found[name].warnings) <= set(wanted[name].warnings)
        for found, wanted in zip(values, reference, strict=True)
        for name in NAMES
    )


def worst(name: str, values: Values, reference: Values) -> str:
    """The largest difference over the temperatures. A miss is marked, and so is a silent one."""
    pairs = [(a[name], b[name]) for a, b in zip(values, reference, strict=True)]
    misses = [a for a, b in pairs if difference(a, b) > (VOLTS | SHARES)[name]]
    mark = "" if not misses else "*" if all(each.warnings for each in misses) else "!"
    return f"{(1e3 if name in VOLTS else 100) * max(difference(*pair) for pair in pairs):.1f}{mark}"


def every_preset(folder: Path) -> None:
    print("The largest difference from 1 mV steps, in mV or %; in brackets, that of a second")
    print("sweep in 1 mV steps. * is a miss that has a warning, and ! one that has none.")
    print(f"{'':13}{'auto':>7}{'5 mV':>9}{'gain':>6}", *(f"{name:>16}" for name in NAMES))
    for case in CASES:
        auto, values = cool_down(folder, case, 0.0, "auto", integration="auto")
        five, _ = cool_down(folder, case, 0.0, 5e-3, integration="auto")
        _, both = cool_down(folder, case, 0.0, 1e-3, sweeps=2, integration="auto")
        first, second = both[::2], both[1::2]
        cells = (f"{worst(name, values, first)} ({worst(name, second, first)})" for name in NAMES)
        times = f"{case.preset:13}{auto:5.1f} s{five:7.1f} s{five / auto:6.1f}"
        print(times, *(f"{cell:>16}" for cell in cells), flush=True)


def seconds_if_good(folder: Path, reference: Values, step: object, **how: Any) -> float | None:
    total = 0.0
    for start in STARTS:
        seconds, values = cool_down(folder, INVERSION, start, step, **how)
        if not agrees(values, reference):
            return None
        total += seconds
    return total / len(STARTS)


def whole_gain(folder: Path) -> None:
    _, reference = cool_down(folder, INVERSION, 0.0, 1e-3, integration=PRECISE_PLC)
    auto = seconds_if_good(folder, reference, "auto", integration="auto")
    if auto is None:
        raise RuntimeError("auto missed the results of 1 mV steps")
    print(f"auto: {auto:.1f} s")
    rough = seconds_if_good(
        folder, reference, "auto", integration="auto", precision=["0.1 %", "2 pA"]
    )
    print("auto, to 2 pA:", "misses the results" if rough is None else f"{rough:.1f} s")
    for plc in (PRECISE_PLC, 1, 0.1):
        for step in STEPS:
            if fixed := seconds_if_good(folder, reference, step, integration=plc):
                print(f"{1e3 * step:g} mV, {plc} PLC: {fixed:.1f} s, {fixed / auto:.1f} times")
                break
        else:
            print(f"{plc} PLC: no step gives the results")


def main() -> None:
    with scratch() as folder:
        whole_gain(folder)
        every_preset(folder)


if __name__ == "__main__":
    main()
