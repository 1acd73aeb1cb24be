"""Time dry runs of 400 curves of several kinds beside 0.1.0, in CPU seconds, taking turns.

Usage: python benchmarks/dry_runs.py CHECKOUT [--rows transfer,script] [--repeats N]

CHECKOUT holds the source of 0.1.0. Exits with 1 if a row misses its target. Not for Windows, which
does not tell a child process's CPU time.
"""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

import tomlkit
from common import DEVICE, FETRIG, interleaved, scratch
from released import LEAST_GAIN, THIS, seconds

KELVINS = list(range(300, 100, -10))
BIASES = [step / 20 for step in range(1, 21)]
GATE = {"start": -0.2, "stop": 1.4, "step": "10 mV"}
TRANSFER = {"kind": "transfer", "vg": GATE, "vd": BIASES}
OUTPUT = {
    "kind": "output",
    "vd": {"start": 0, "stop": 1.2, "step": "10 mV"},
    "vg": [round(0.3 + volts, 2) for volts in BIASES],
}
SCRIPT = f"""
device = {DEVICE}

def sequence(run):
    for kelvin in {KELVINS}:
        run.temperature(kelvin)
        curves = [run.transfer(vg={GATE}, vd=vd)[0] for vd in {BIASES}]
        run.note(f"Vth is {{curves[0]['vth_lin']:.3f}} V")
"""
SIM, HP = ["--sim", "inversion"], ["--analyzer", "hp-4156b"]
ROWS = {
    "transfer": (TRANSFER, SIM),
    "stand-in": (TRANSFER, []),
    "hp-4156b": (TRANSFER, SIM + HP),
    "hp-4155a": (TRANSFER, [*SIM, "--analyzer", "hp-4155a"]),
    "own": (TRANSFER | {"sweep": "instrument"}, SIM),
    "own-hp": (TRANSFER | {"sweep": "instrument"}, SIM + HP),
    "output": (OUTPUT, SIM),
    "rising": (TRANSFER | {"vd": {"start": 0.0025, "stop": 1, "points": 400}}, SIM),
    "auto": (TRANSFER | {"integration": "auto"}, SIM),
    "auto-hp": (TRANSFER | {"integration": "auto"}, SIM + HP),
    "script": (None, SIM),
}
"""Each row's measurement, or None for the script, and its options."""


def cpu_seconds(source: Path, work: Path, *words: object) -> float:
    before = os.times()
    seconds(source, work, *FETRIG, "run", "--dry-run", *words)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=lambda text: Path(text).resolve())
    parser.add_argument("--rows", default=",".join(ROWS), help="default: %(default)s")
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    rows, sources = options.rows.split(","), {"old": options.checkout, "new": THIS}
    if unknown := set(rows) - set(ROWS):
        parser.error(f"no row is named {unknown.pop()!r}; choose from {', '.join(ROWS)}")
    if not (options.checkout / "fetrig" / "__main__.py").is_file():
        parser.error(f"{options.checkout} is no checkout of fetrig")
    missed = False
    with scratch() as work:
        for source in sources.values():  # so that neither is timed while it compiles
            seconds(source, work, sys.executable, "-m", "compileall", "-q", source / "fetrig")
        for row in rows:
            measure, words = ROWS[row]
            tables = {"device": DEVICE, "temperature": {"points": KELVINS}, "measure": [measure]}
            if row == "rising":  # each curve is at a level that none has had
                del tables["temperature"]
            plan = work / ("recipe.toml" if measure else "script.py")
            plan.write_text(tomlkit.dumps(tables) if measure else SCRIPT, encoding="utf-8")
            runs = {n: partial(cpu_seconds, s, work, plan, *words) for n, s in sources.items()}
            times = interleaved(options.repeats, **runs)
            gain = times["old"] / times["new"]
            found = f"{times['new']:.1f} s (0.1.0: {times['old']:.1f} s): {gain:.2f} times as fast"
            print(f"{row:8} {'met   ' if gain >= LEAST_GAIN else 'MISSED'} {found}", flush=True)
            missed |= gain < LEAST_GAIN
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
