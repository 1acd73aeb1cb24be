"""Kill real runs at random moments, over TCP, and count what that costs.

    python benchmarks/kills.py [--kills 200] [--seed 0] [--jobs 2]

Everything is judged from outside the run: by the simulator's witness, and by the file.
"""

import argparse
import csv
import json
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import tomlkit
from common import DEVICE, FETRIG, scratch, served

ANALYZERS = ("keithley-4200", "hp-4155a", "hp-4156b")
MAX_STEP = 0.1
# No ramp passes through one of these, so the witness tells which points were reached.
GATE = [round(0.003 + 0.02 * index, 3) for index in range(61)]
MEASURE = [
    {"kind": "transfer", "vg": GATE, "vd": 1.0, "vb": -1.0},
    {"kind": "split_cv", "vg": GATE, "compensation": "none"},
    {"kind": "transfer", "vg": GATE, "vd": 0.02},
    {"kind": "noise", "vg": 1.0, "vd": 0.02, "averages": 10, "background": "none"},
]
SPEED = 8
LATEST_KILL = 6.0  # seconds after the file appears; about the length of the run


def witness(path: Path) -> np.ndarray:
    """Gate, drain, source and body; a floating terminal counts as zero."""
    text = path.read_text(encoding="ascii")
    rows = list(csv.reader(text[: text.rfind("\n")].splitlines()))[1:]
    return np.array([[float(cell or 0) for cell in row[1:]] for row in rows])


def points_left_behind(volts: np.ndarray) -> int:
    """How often the gate went on from one level of a sweep to the next.

    It does so only after that point's reading, so each of these points must be in the file.
    """
    gate = volts[np.flatnonzero(np.diff(volts[:, 0], prepend=np.inf)), 0].round(4).tolist()
    following = dict(pairwise(GATE))
    return sum(following.get(a) == b for a, b in pairwise(gate))


def kill_once(folder: Path, analyzer: str, delay: float, whole_group: bool) -> Counter:
    folder.mkdir()
    bench, seen, recipe, run = (folder / n for n in ("bench.toml", "seen.csv", "r.toml", "run"))
    device = DEVICE | {"L": "1 um", "limits": DEVICE["limits"] | {"vb": [-1, 0]}}
    recipe.write_text(tomlkit.dumps({"device": device, "measure": MEASURE}), encoding="utf-8")
    options = "--witness", seen, "--analyzer", analyzer, "--speed", SPEED
    with served(bench, *options), (folder / "log").open("w", encoding="utf-8") as log:
        words = [*FETRIG, "run", recipe, "--bench", bench, "--out", run]
        process = subprocess.Popen(words, stderr=log, start_new_session=True)
        while not run.exists() and process.poll() is None:
            time.sleep(0.005)
        time.sleep(delay)
        if process.poll() is not None:
            if process.returncode:
                print((folder / "log").read_text(encoding="utf-8")[-2000:], file=sys.stderr)
            return Counter(
                {"ended before the kill": 1, "failed by itself": process.returncode != 0}
            )
        was_biased = witness(seen)[-1].any()
        os.killpg(process.pid, signal.SIGKILL) if whole_group else process.kill()
        killed = time.monotonic()
        while witness(seen)[-1].any() and time.monotonic() < killed + 30:
            time.sleep(0.01)
        seconds = time.monotonic() - killed
        process.wait()
        report = _once_the_guardian_has_reported(run)
        volts = witness(seen)
    stored = [s["points"] for s in report["sweeps"] if s["kind"] != "noise"] if report else []
    owed = points_left_behind(volts) + sum(points == len(GATE) for points in stored)
    return Counter(
        {
            "kills": 1,
            "kills under bias": int(was_biased),
            "points stored": sum(stored),
            "points lost": max(owed - sum(stored), 0),
            "files that will not open": int(report is None),
            "outputs left on": int(volts[-1].any()),
            "steps over max_step": int((np.abs(np.diff(volts, axis=0)) > MAX_STEP + 1e-9).sum()),
            "seconds to zero": seconds,
        }
    )


def _once_the_guardian_has_reported(run: Path) -> dict | None:
    for _ in range(20):
        shown = subprocess.run([*FETRIG, "show", run, "--json"], capture_output=True, check=False)
        if shown.returncode:
            return None
        report = json.loads(shown.stdout)
        if report["status"] == "finished" or any(e["level"] == "fault" for e in report["log"]):
            break
    return report


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill real runs at random moments.")
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    chance, total, slowest, trials = random.Random(options.seed), Counter(), 0.0, 0
    with scratch() as folder, ThreadPoolExecutor(options.jobs) as pool:
        while (missing := options.kills - total["kills"]) > 0:
            batch = [
                pool.submit(
                    kill_once,
                    folder / str(trial),
                    ANALYZERS[trial % len(ANALYZERS)],
                    chance.uniform(0, LATEST_KILL),
                    os.name == "posix" and chance.random() < 0.5,
                )
                for trial in range(trials, trials + missing)
            ]
            trials += missing
            for future in batch:
                outcome = future.result()
                slowest = max(slowest, outcome.pop("seconds to zero", 0.0))
                total.update(outcome)
    print(json.dumps({**total, "longest time to zero [s]": round(slowest, 2)}, indent=1))
    harms = "points lost", "files that will not open", "outputs left on", "steps over max_step"
    raise SystemExit(any(total[harm] for harm in (*harms, "failed by itself")))


if __name__ == "__main__":
    main()
