"""Kill real runs at random moments, over TCP, and count what that costs.

    python benchmarks/kills.py [--kills 200] [--seed 0] [--jobs 2] [--windows PYTHON]

The kills take turns among the CASES. `--windows .ci/wine-python` adds runs under that Python.
Everything is judged from outside the run: by the simulator's witness, and by the file.
"""

import argparse
import contextlib
import csv
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import tomlkit
from common import DEVICE, FETRIG, scratch, served

from fetrig.app.simulation import simulated_bench

ANALYZERS = ("keithley-4200", "hp-4155a", "hp-4156b")
OTHER_SMUS = (
    *("keithley-2400", "keithley-2450", "keithley-2602"),
    *("keithley-2636", "keysight-b1500", "keysight-b2902"),
)
CASES = {
    "plain": ANALYZERS,
    "dead guardian": ANALYZERS,
    "two instruments": ANALYZERS,
    "state folder deleted": ANALYZERS,
    "other SMUs": OTHER_SMUS,
    "forced current": (*OTHER_SMUS, *ANALYZERS),
}
MAX_STEP = 0.1
# No ramp passes through one of these, so the witness tells which points were reached.
GATE = [round(0.003 + 0.02 * index, 3) for index in range(61)]
MEASURE = [
    {"kind": "transfer", "vg": GATE, "vd": 1.0, "vb": -1.0},
    {"kind": "split_cv", "vg": GATE, "compensation": "none"},
    {"kind": "transfer", "vg": GATE, "vd": 0.02},
    {"kind": "noise", "vg": 1.0, "vd": 0.02, "averages": 10, "background": "none"},
]
AMPS_A_POINT, OHMS = 15e-6, 1000  # so the voltage tells which point was reached
TERMINALS = {"hi": {"v": [-2, 2], "i": "2 mA"}, "lo": {"v": [0, 0], "i": "5 mA"}}
FORCED_CURRENT = {
    "device": {"terminals": TERMINALS | {"sense_hi": {"v": [-2, 2]}, "sense_lo": {"v": [-2, 2]}}},
    "measure": [
        {
            "kind": "iv",
            "force": {"i_hi": [AMPS_A_POINT * (1 + n) for n in range(len(GATE))], "v_lo": 0},
            "read": ["v_sense_hi", "v_sense_lo"],
            "delay": 0.7,
        }
    ],
}
SPEED = 8
LATEST_KILL = 6.0  # seconds after the file appears; about the length of the run


def witness(path: Path) -> np.ndarray:
    """The voltage of each terminal; a floating terminal counts as zero."""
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


def with_two_analyzers(path: Path, analyzer: str) -> Path:
    """A bench with the drain on an instrument of its own."""
    tables = simulated_bench(analyzer=analyzer).document.toml()
    tables["instruments"]["second"] = {"model": "hp-4156b", "resource": "GPIB0::17::INSTR"}
    tables["matrix"]["inputs"]["second.SMU2"] = tables["matrix"]["inputs"].pop("analyzer.SMU2")
    tables["setups"]["iv"]["drain"] = "second.SMU2"
    path.write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path


def seconds_to_replace_guardian(process: subprocess.Popen) -> float:
    """Kill the guardian, and wait for another to be started."""
    began = time.monotonic()
    with contextlib.suppress(psutil.NoSuchProcess):
        run = psutil.Process(process.pid)
        doomed = set(run.children())
        for guardian in doomed:
            guardian.kill()
        while process.poll() is None and time.monotonic() < began + 10:
            if any(child.cmdline() != run.cmdline() for child in set(run.children()) - doomed):
                break
            time.sleep(0.01)
    return time.monotonic() - began


def kill_once(
    folder: Path, case: str, fetrig: list[str], analyzer: str, delay: float, whole_group: bool
) -> Counter:
    folder.mkdir()
    environment = os.environ | {"FETRIG_STATE_DIR": str(folder / "state")}
    bench, seen, recipe, run = (folder / n for n in ("bench.toml", "seen.csv", "r.toml", "run"))
    device = DEVICE | {"L": "1 um", "limits": DEVICE["limits"] | {"vb": [-1, 0]}}
    tables, preset = {"device": device, "measure": MEASURE}, "inversion"
    options = ["--witness", seen, "--speed", SPEED]
    if case == "forced current":
        tables, preset = FORCED_CURRENT, "kelvin"
        options += "--set", f"resistance={OHMS - 100}", "--set", "r_contact=50"
    recipe.write_text(tomlkit.dumps(tables), encoding="utf-8")
    if case == "two instruments":
        options += "--like", with_two_analyzers(folder / "like.toml", analyzer)
    else:
        options += "--analyzer", analyzer
    with (
        served(bench, *options, preset=preset),
        (folder / "log").open("w", encoding="utf-8") as log,
    ):
        words = [*fetrig, "run", recipe, "--bench", bench, "--out", run]
        process = subprocess.Popen(words, stderr=log, env=environment, start_new_session=True)
        while not run.exists() and process.poll() is None:
            time.sleep(0.005)
        time.sleep(delay)
        replacing = seconds_to_replace_guardian(process) if case == "dead guardian" else 0.0
        if case == "state folder deleted":
            shutil.rmtree(folder / "state", ignore_errors=True)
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
        report = _once_the_guardian_has_reported(run, fetrig)
        volts = witness(seen)
    stored = [s["points"] for s in report["sweeps"] if s["kind"] != "noise"] if report else []
    owed = points_left_behind(volts) + sum(points == len(GATE) for points in stored)
    if case == "forced current":
        owed = round(volts[:, 0].max() / (AMPS_A_POINT * OHMS)) - 1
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
            "seconds to a new guardian": replacing,
        }
    )


def _once_the_guardian_has_reported(run: Path, fetrig: list[str]) -> dict | None:
    for _ in range(20):
        shown = subprocess.run([*fetrig, "show", run, "--json"], capture_output=True, check=False)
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
    parser.add_argument("--windows", metavar="PYTHON", help="a Windows Python that has fetrig")
    parser.add_argument("--case", action="append", choices=CASES, help="only this; may be repeated")
    options = parser.parse_args()
    cases = dict.fromkeys(options.case or CASES, FETRIG)
    if options.windows:
        cases["Windows"] = [options.windows, "-m", "fetrig"]
    chance, totals, trials = random.Random(options.seed), {case: Counter() for case in cases}, 0
    with scratch() as folder, ThreadPoolExecutor(options.jobs) as pool:
        while (missing := options.kills - sum(t["kills"] for t in totals.values())) > 0:
            batch = []
            for trial in range(trials, trials + missing):
                turn, index = divmod(trial, len(cases))
                case = list(cases)[index]
                models = CASES.get(case, ANALYZERS)
                analyzer = models[turn % len(models)]
                how = chance.uniform(0, LATEST_KILL), os.name == "posix" and chance.random() < 0.5
                future = pool.submit(
                    kill_once, folder / str(trial), case, cases[case], analyzer, *how
                )
                batch.append((totals[case], future))
            trials += missing
            for total, future in batch:
                for key, value in future.result().items():
                    is_time = key.startswith("seconds")  # the longest counts
                    total[key] = round(max(total[key], value), 2) if is_time else total[key] + value
    print(json.dumps(totals, indent=1))
    harms = "points lost", "files that will not open", "outputs left on", "steps over max_step"
    raise SystemExit(any(t[harm] for t in totals.values() for harm in (*harms, "failed by itself")))


if __name__ == "__main__":
    main()
