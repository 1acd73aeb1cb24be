"""What the benchmarks share."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

FETRIG = [sys.executable, "-m", "fetrig"]
LIMITS = {"vg": [-1.5, 1.5], "vd": [-0.1, 1.2], "id": "10 mA", "ig": "1 uA"}
DEVICE = {"name": "D1", "polarity": "n", "W": "10 um", "L": "10 um", "limits": LIMITS}


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A folder for runs, which also keeps the benches' state out of the user's own."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FETRIG_STATE_DIR"] = str(Path(folder) / "state")
        yield Path(folder)


@contextlib.contextmanager
def served(bench: Path, *options: object, preset: str = "inversion") -> Iterator[None]:
    """`fetrig sim` in another process, on loopback."""
    words = [*FETRIG, "sim", preset, "--write-bench", bench, *options]
    with subprocess.Popen([str(word) for word in words], stderr=subprocess.DEVNULL) as process:
        try:
            while not bench.exists():
                if process.poll() is not None:
                    raise RuntimeError("fetrig sim did not start")
                time.sleep(0.02)
            yield
        finally:
            process.kill()


def interleaved(rounds: int, **contenders: Callable[[], float]) -> dict[str, float]:
    """The median of each contender's figure, taking turns so that all meet the same load."""
    figures: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            figures[name].append(contender())
    return {name: statistics.median(values) for name, values in figures.items()}


def seconds_of(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start
