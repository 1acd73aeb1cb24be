"""What the commands that extract share: their options, and extracting with progress."""

import functools
import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import click

from fetrig.analysis.extraction import Watcher, extract
from fetrig.analysis.options import Options, Question
from fetrig.analysis.pipeline.grouping import require_pairs
from fetrig.analysis.questions.answers import (
    Answer,
    answer,
    selected_datasets,
    why_not_shown,
    with_saved,
)
from fetrig.analysis.table import methods
from fetrig.app.cli.messages import say
from fetrig.app.cli.reading import with_options
from fetrig.data.dataset import Dataset
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.workers import (
    available_workers,
    collect_hardly,
    collect_seldom,
    kept_workers,
    prepare_workers,
)

_PATIENCE = 2.0  # seconds between reports of progress
_MANY_FILES = 40


extraction_options = functools.partial(with_options, Options, "options")


def start_workers(paths: Sequence[str]) -> None:
    """With many files, let other processes get ready to extract while this one reads.

    They serve the whole command.
    """
    files = (name for path in paths for _, _, names in os.walk(path) for name in names)
    if available_workers() > 1 and len(paths) + len([*islice(files, _MANY_FILES)]) > _MANY_FILES:
        collect_hardly()
        click.get_current_context().with_resource(kept_workers(available_workers()))
        prepare_workers(methods)


def ask(datasets: Sequence[Dataset], options: Options, watch: Watcher | None = None) -> Answer:
    """The sweeps and the results that `where`, `results` and `define` ask for.

    It uses the windows and formulas kept with the files, and shows its progress on standard error.
    """
    sweeps = [sweep for dataset in datasets for sweep in dataset.sweeps]
    found = answer(
        sweeps, completed(options, datasets), functools.partial(extract_and_warn, watch=watch)
    )
    for warning in found.warnings:
        say(f"Warning: {warning}")
    if found.beyond and not options.results:
        click.echo(f"Note: {why_not_shown(found.beyond)}", err=True)
    return found


def ask_for_datasets(datasets: Sequence[Dataset], question: Question) -> list[Dataset]:
    """The datasets with only the selected sweeps, which have the defined columns."""
    options = Options(where=question.where, define=question.define)
    return selected_datasets(datasets, completed(options, datasets), extract_and_warn)


def completed(options: Options, datasets: Sequence[Dataset]) -> Options:
    workers = available_workers()
    return replace(with_saved(options, datasets), workers=workers, progress=progress("Extracting"))


def extract_and_warn(
    sweeps: Sequence[Sweep], options: Options, watch: Watcher | None = None
) -> list[Result]:
    require_pairs(options, sweeps)
    collect_seldom()
    results = extract(sweeps, options, watch)
    asked = options.windows.keys() & (options.results or options.windows)
    for name in sorted(asked - {result.name for result in results}):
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
