"""What the commands that extract share: their options, and extracting with progress."""

import functools
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import click

from fetrig.analysis.extraction import extract
from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.grouping import require_pairs
from fetrig.app.cli.reading import with_options
from fetrig.data.dataset import Dataset, saved_windows
from fetrig.data.result import Result
from fetrig.data.workers import available_workers

_PATIENCE = 2.0  # seconds between reports of progress


extraction_options = functools.partial(with_options, Options, "options")


def extract_all(datasets: Sequence[Dataset], options: Options) -> list[Result]:
    """Every result, with the windows saved in the runs, and progress on standard error."""
    sweeps = [sweep for dataset in datasets for sweep in dataset.sweeps]
    require_pairs(options, sweeps)
    saved = saved_windows(datasets)
    # Two threads of one core gain nothing here.
    workers = available_workers() // 2
    results = extract(
        sweeps,
        replace(options, saved_windows=saved, workers=workers, progress=progress("Extracting")),
    )
    for name in sorted(options.windows.keys() - {result.name for result in results}):
        click.echo(f"Warning: --window {name} was not used: nothing here gives it", err=True)
    return results


def progress(doing: str) -> Callable[[int, int], None]:
    """Says how far the work is, now and then, once it has taken a while."""
    due = time.monotonic() + _PATIENCE

    def show(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due and done < total:
            due = time.monotonic() + _PATIENCE
            print(f"{doing}: {100 * done // total} %", file=sys.stderr)

    return show
