"""Time this version beside 0.1.0, taking turns, on copies of a folder of measurements.

Usage: python benchmarks/released.py CHECKOUT FOLDER [--rows extract,report] [--repeats N]

CHECKOUT holds the source of 0.1.0. Exits with 1 if a row misses its target.
"""

import argparse
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from common import FETRIG, interleaved, scratch, seconds_of

from fetrig.data.readers import read_paths

ROWS = ("extract", "report", "plot", "scaling", "import")
THIS = Path(__file__).resolve().parents[1]
LEAST_GAIN, MOST_FOR_TEN_TIMES, MOST_IMPORTS = 3, 11, 10


def seconds(source: Path, work: Path, *command: object) -> float:
    """The wall time of a command with fetrig taken from `source`. Its output goes to a file."""
    words, environment = list(map(str, command)), {**os.environ, "PYTHONPATH": str(source)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def run() -> None:
        with (work / "output").open("wb") as output:
            done = subprocess.run(
                words, stdout=output, stderr=subprocess.PIPE, cwd=work, env=environment, check=False
            )
        if done.returncode:
            sys.exit(f"{source}: {' '.join(words)}\n{done.stderr.decode(errors='replace')[-2000:]}")

    for earlier in work.glob("made.*"):
        earlier.unlink()
    return seconds_of(run)


def copies(folder: Path, work: Path, count: int) -> Path:
    made = work / f"{count}-copies"
    if not made.exists():
        for number in range(count):
            shutil.copytree(folder, made / f"copy{number + 1}")
    return made


def measure(row: str, options: argparse.Namespace, work: Path, curves: int) -> tuple[str, bool]:
    """What a row found, in words, and whether it meets its target."""
    count = max(1, round(options.curves / curves))
    old, new = (partial(seconds, source, work, *FETRIG) for source in (options.checkout, THIS))
    if row == "import":
        times = interleaved(
            options.repeats,
            importing=partial(
                seconds, THIS, work, sys.executable, "-c", "import pandas, scipy.stats"
            ),
            extracting=partial(new, "extract", options.folder),
        )
        ratio = times["extracting"] / times["importing"]
        found = f"{curves} curves in {times['extracting']:.1f} s"
        return f"{found}: {ratio:.1f} imports of pandas and scipy.stats", ratio < MOST_IMPORTS
    if row == "scaling":
        times = interleaved(
            options.repeats,
            **{
                f"{name} {n}": partial(run, "extract", "--json", copies(options.folder, work, n))
                for n in (1, 10)
                for name, run in (("old", old), ("new", new))
            },
        )
        was, now = (times[f"{name} 10"] / times[f"{name} 1"] for name in ("old", "new"))
        found = f"{curves} curves in {times['new 1']:.1f} s, ten times in {times['new 10']:.1f} s"
        return f"{found}: {now:.1f} times as long (0.1.0: {was:.1f})", now <= MOST_FOR_TEN_TIMES
    out = {"extract": "--json", "report": "--out=made.html", "plot": "--out=made.pdf"}[row]
    words, size = [row, str(copies(options.folder, work, count)), out], count * curves
    times = interleaved(options.repeats, old=partial(old, *words), new=partial(new, *words))
    gain = times["old"] / times["new"]
    found = f"{size} curves in {times['new']:.1f} s (0.1.0: {times['old']:.1f} s)"
    return f"{found}: {gain:.2f} times as fast", gain >= LEAST_GAIN


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=lambda text: Path(text).resolve())
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("--rows", default=",".join(ROWS), help="default: %(default)s")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--curves", type=int, default=2000, help="about how many to make by copying"
    )
    options = parser.parse_args()
    rows = options.rows.split(",")
    if unknown := set(rows) - set(ROWS):
        parser.error(f"no row is named {unknown.pop()!r}; choose from {', '.join(ROWS)}")
    if not (options.checkout / "fetrig" / "__main__.py").is_file():
        parser.error(f"{options.checkout} is no checkout of fetrig")
    if not (curves := sum(len(each.sweeps) for each in read_paths([options.folder]).datasets)):
        parser.error(f"{options.folder} holds no curves")
    missed = False
    with scratch() as work:
        for source in (options.checkout, THIS):  # so that neither is timed while it compiles
            seconds(source, work, sys.executable, "-m", "compileall", "-q", source / "fetrig")
        for row in rows:
            found, met = measure(row, options, work, curves)
            print(f"{row:8} {'met   ' if met else 'MISSED'} {found}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
