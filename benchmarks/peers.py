"""fetrig beside its peers, as ratios that are above 1 where it is better.

    python benchmarks/peers.py [--json]

QCoDeS comes with `pip install ".[bench]"`.
"""

import argparse
import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from common import scratch
from dashboard import refresh_ratio
from night import night_ratio
from throughput import bus_rates, engine_rates, load_seconds


def ratios(folder: Path) -> Iterator[tuple[str, float, str]]:
    """Each ratio's key and value, and the figures behind it."""
    yield "night_vs_fixed", *night_ratio(folder)
    for rates, keys in (
        (bus_rates, {"bare": "points_vs_bare_loop", "pymeasure": "points_vs_pymeasure"}),
        (engine_rates, {"qcodes": "engine_vs_qcodes", "pymeasure": "engine_vs_pymeasure"}),
    ):
        rate = rates(folder)
        for peer, key in keys.items():
            figures = f"{rate['fetrig']:.0f} against {rate[peer]:.0f} points/s"
            yield key, rate["fetrig"] / rate[peer], figures
    seconds = load_seconds(folder)
    figures = f"{seconds['fetrig']:.3f} s against {seconds['pymeasure']:.3f} s"
    yield "load_vs_pymeasure", seconds["pymeasure"] / seconds["fetrig"], figures
    refresh = refresh_ratio()
    figures = ", ".join(f"{case} {ratio:.1f}" for case, ratio in refresh.items())
    yield "refresh_vs_pymeasure", min(refresh.values()), f"the lesser of: {figures}"


def main() -> None:
    parser = argparse.ArgumentParser(description="fetrig beside its peers.")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    as_json, log = parser.parse_args().json, sys.stderr
    found = {}
    with (
        scratch() as folder,
        contextlib.redirect_stdout(io.StringIO()),  # the contenders' own talk
        contextlib.redirect_stderr(io.StringIO()),
    ):
        for key, ratio, figures in ratios(folder):
            found[key] = round(ratio, 3)
            print(f"{key:<22}{ratio:8.3f}   {figures}", file=log, flush=True)
    if as_json:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
