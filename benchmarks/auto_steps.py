"""Simulated instrument time of transfer curves with automatic steps and integration, against fixed.

python benchmarks/auto_steps.py
"""

import contextlib
import io
import itertools
from pathlib import Path

from common import DEVICE, scratch

import fetrig
from fetrig.data.result import Result

KELVINS = (300, 77, 4.2)
STARTS = (0.0, 0.0033, 0.0067)  # so that no fixed step is lucky in where its points fall
STEPS = (0.04, 0.02, 0.015, 0.01, 0.005, 0.002)
PRECISE_PLC = 4  # the fastest that gives auto's 0.1 % or 100 fA, as night.py finds
VOLTS = {"vth_lin": 4e-3, "vth_cc": 2e-3}
SHARES = {"ss": 0.05, "gm_max": 0.03, "mu0": 0.03}

Values = list[dict[str, Result]]
_numbers = itertools.count()


def cool_down(folder: Path, start: float, step: object, **how: object) -> tuple[float, Values]:
    """The seconds spent sweeping, quick looks included, and each temperature's results."""
    path, values = folder / f"{next(_numbers)}.fetrig", []
    with (
        contextlib.redirect_stderr(io.StringIO()),
        fetrig.measure(path, DEVICE | {"EOT": "1.2 nm"}, sim="inversion") as run,
    ):
        for kelvin in KELVINS:
            run.temperature(kelvin, mode="manual")
            (curve,) = run.transfer(vg={"start": start, "stop": 1.2, "step": step}, vd=0.05, **how)
            values.append({result.name: result for result in curve.results})
    return sum(data["t"].iloc[-1] - data["t"].iloc[0] for data in fetrig.load(path)), values


def agrees(values: Values, reference: Values) -> bool:
    """Whether each result is within its tolerance, and has no new warning."""
    for found, wanted in zip(values, reference, strict=True):
        for name in (*VOLTS, *SHARES):
            value, true = found[name].value, wanted[name].value
            assert true is not None
            if value is None or abs(value - true) > (VOLTS.get(name) or SHARES[name] * true):
                return False
            if set(found[name].warnings) - set(wanted[name].warnings):
                return False
    return True


def seconds_if_good(folder: Path, reference: Values, step: object, **how: object) -> float | None:
    total = 0.0
    for start in STARTS:
        seconds, values = cool_down(folder, start, step, **how)
        if not agrees(values, reference):
            return None
        total += seconds
    return total / len(STARTS)


def main() -> None:
    with scratch() as folder:
        _, reference = cool_down(folder, 0.0, 1e-3, integration=PRECISE_PLC)
        auto = seconds_if_good(folder, reference, "auto", integration="auto")
        if auto is None:
            raise RuntimeError("auto missed the results of 1 mV steps")
        print(f"auto: {auto:.1f} s")
        rough = seconds_if_good(
            folder, reference, "auto", integration="auto", precision=["0.1 %", "2 pA"]
        )
        print("auto, to 2 pA:", "misses the results" if rough is None else f"{rough:.1f} s")
        five, _ = cool_down(folder, 0.0, 5e-3, integration="auto")
        print(f"5 mV, integration auto: {five:.1f} s, {five / auto:.1f} times as long")
        for plc in (PRECISE_PLC, 1, 0.1):
            for step in STEPS:
                if fixed := seconds_if_good(folder, reference, step, integration=plc):
                    print(f"{1e3 * step:g} mV, {plc} PLC: {fixed:.1f} s, {fixed / auto:.1f} times")
                    break
            else:
                print(f"{plc} PLC: no step gives the results")


if __name__ == "__main__":
    main()
