"""Time `fetrig extract` on a folder, against importing pandas and scipy.stats.

Usage: python benchmarks/extract_folder.py FOLDER [--repeats N]

Exits with 1 if extraction takes ten times as long as the import, or longer.
"""

import argparse
import statistics
import subprocess
import sys
import time

LIMIT = 10


def seconds(*arguments: str) -> float:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=False)
    if done.returncode:
        sys.exit(done.stderr.decode("utf-8", errors="replace"))
    return time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    commands = {
        "import pandas, scipy.stats": ("-c", "import pandas, scipy.stats"),
        "fetrig extract": ("-m", "fetrig", "extract", options.folder),
        "fetrig extract --json": ("-m", "fetrig", "extract", options.folder, "--json"),
    }
    # Taking turns spreads any other load on the machine evenly.
    rounds = [[seconds(*words) for words in commands.values()] for _ in range(options.repeats)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, median in zip(commands, medians, strict=True):
        print(f"{name:28}{median:6.2f} s {median / medians[0]:5.1f} times")
    return int(max(medians) >= LIMIT * medians[0])


if __name__ == "__main__":
    sys.exit(main())
