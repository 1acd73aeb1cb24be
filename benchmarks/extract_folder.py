"""Time `fetrig extract` on a folder, against importing pandas and scipy.stats.

Usage: python benchmarks/extract_folder.py FOLDER [--repeats N]

Exits with 1 if extraction takes ten times as long as the import, or longer.
"""

import argparse
import subprocess
import sys
from functools import partial

from common import interleaved, seconds_of

LIMIT = 10


def python(*arguments: str) -> None:
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=False)
    if done.returncode:
        sys.exit(done.stderr.decode("utf-8", errors="replace"))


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
    timed = {name: partial(seconds_of, partial(python, *words)) for name, words in commands.items()}
    medians = interleaved(options.repeats, **timed)
    importing = medians["import pandas, scipy.stats"]
    for name, median in medians.items():
        print(f"{name:28}{median:6.2f} s {median / importing:5.1f} times")
    return int(max(medians.values()) >= LIMIT * importing)


if __name__ == "__main__":
    sys.exit(main())
