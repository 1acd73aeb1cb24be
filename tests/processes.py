"""Real `fetrig` processes on a real `fetrig sim`, over loopback."""

import contextlib
import csv
import subprocess
import sys
import time

import numpy as np
import psutil

from fetrig.data.errors import InputError
from fetrig.data.runfile import read_run

FETRIG = [sys.executable, "-m", "fetrig"]
PATIENCE = 240.0 if sys.platform == "win32" else 60.0  # under Wine, imports are slow on a busy PC


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def end(process):
    """Kill it and its guardian, and print its messages, which pytest shows after a failure."""
    children = []
    with contextlib.suppress(psutil.Error):
        children = psutil.Process(process.pid).children() if process.poll() is None else []
    process.kill()
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    if process.stderr and not process.stderr.closed:
        with contextlib.suppress(subprocess.TimeoutExpired, ValueError, OSError):
            print(*process.args[1:], process.communicate(timeout=2)[1], file=sys.stderr)


class Served:
    """A simulated bench in another process, and the runs that are started on it."""

    def __init__(self, folder, stack, *options, source="inversion"):
        self.folder = folder
        self.bench = folder / "bench.toml"
        self.path = folder / "run.fetrig"
        self._witness = folder / "witness.csv"
        self._stack = stack
        self.sim = self.start(
            "sim", source, "--write-bench", self.bench, "--witness", self._witness, *options
        )
        wait_for(self.bench.exists)

    def start(self, *words, command=FETRIG, **options):
        options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, **options}
        options |= {"encoding": "utf-8", "errors": "replace"}
        process = subprocess.Popen([*command, *map(str, words)], **options)
        self._stack.enter_context(process)
        self._stack.callback(end, process)
        return process

    def run(self, text, name="recipe.toml", **options):
        (self.folder / name).write_text(text, encoding="utf-8")
        words = "run", self.folder / name, "--bench", self.bench, "--out", self.path
        return self.start(*words, **options)

    def volts(self):
        """Gate, drain, source and body, a row for each change. A floating terminal is NaN."""
        text = self._witness.read_text(encoding="ascii")
        rows = list(csv.reader(text[: text.rfind("\n")].splitlines()))[1:]
        return np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])

    def level(self, column):
        return np.nan_to_num(self.volts()[-1, column])

    def is_at_zero(self):
        return not np.nan_to_num(self.volts()[-1]).any()

    def stored(self):
        with contextlib.suppress(InputError):
            return read_run(self.path)
        return None

    def wait_for_status(self, status):
        return wait_for(lambda: (run := self.stored()) and run.status == status and run)
