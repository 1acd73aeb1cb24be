"""How long `fetrig --help` takes, and how a run's time and memory grow with its curves.

python benchmarks/scaling.py
"""

import subprocess
import sys
import time
from pathlib import Path

import psutil
import tomlkit
from common import DEVICE, FETRIG, interleaved, scratch, seconds_of

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def cost_of_run(folder: Path, curves: int) -> tuple[float, float]:
    """Seconds, and the most memory [MB], for so many transfer curves of 101 points."""
    vg, vd = {"start": 0, "stop": 1.2, "points": 101}, {"start": 0.02, "stop": 1, "points": curves}
    recipe = folder / f"{curves}.toml"
    tables = {"device": DEVICE, "measure": [{"kind": "transfer", "vg": vg, "vd": vd}]}
    recipe.write_text(tomlkit.dumps(tables), encoding="utf-8")
    words = ["run", recipe, "--sim", "inversion", "--out", recipe.with_suffix(".fetrig")]
    start, most = time.perf_counter(), 0
    process = psutil.Popen([*FETRIG, *words], **QUIET)
    while process.poll() is None:
        most = max(most, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError("the run failed")
    return time.perf_counter() - start, most / 1e6


def main() -> None:
    def timed(*words: str):
        return lambda: seconds_of(lambda: subprocess.run(words, check=True, **QUIET))

    peer = timed(sys.executable, "-c", "import pymeasure.experiment")
    ours, theirs = interleaved(7, ours=timed(*FETRIG, "--help"), theirs=peer).values()
    print(f"fetrig --help: {ours:.2f} s, {ours / theirs:.2f} of importing pymeasure.experiment")
    with scratch() as folder:
        small, large = cost_of_run(folder, 100), cost_of_run(folder, 1000)
    for what, unit, few, many in zip(("time", "memory"), ("s", "MB"), small, large, strict=True):
        print(
            f"{what}: 100 curves {few:.1f} {unit}, 1,000 {many:.1f} {unit}: {many / few:.2f} times"
        )


if __name__ == "__main__":
    main()
