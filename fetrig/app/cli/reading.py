"""What the commands that read files share: their options, and reading with progress."""

import functools
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import click

from fetrig.analysis.options import Question, Selection
from fetrig.app.cli.messages import say
from fetrig.data.hints import SampleFacts
from fetrig.data.options import OptionError, flag, options_of, parse_options, worded
from fetrig.data.readers import FilesRead, Hints, read_paths

_PATIENCE = 0.5  # seconds before progress is worth showing


def with_options(model: type, keyword: str, command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of the dataclass `model`. The command gets an instance as `keyword`."""
    options = options_of(model)

    @functools.wraps(command)
    def parsing(*arguments: Any, **given: Any) -> None:
        try:
            parsed: object = parse_options(model, {n: given.pop(f"{keyword}_{n}") for n in options})
        except OptionError as error:
            if error.name:
                raise click.BadParameter(error.cause, param_hint=flag(error.name)) from None
            raise click.UsageError(worded(error.cause, flag)) from None
        command(*arguments, **given, **{keyword: parsed})

    decorated: Callable[..., None] = parsing
    for name, option in reversed(options.items()):
        decorated = click.option(
            flag(name),
            f"{keyword}_{name}",
            metavar=option.metavar or None,
            is_flag=None if option.metavar else True,  # False would make the value optional
            multiple=bool(option.repeated),
            help=worded(option.help, flag) + " May be repeated." * bool(option.repeated),
        )(decorated)
    return decorated


reading_options = functools.partial(with_options, Hints, "hints")
selection_options = functools.partial(with_options, Selection, "selection")
"""Adds --where. `where_of(selection)` of `questions.answers` applies it."""
question_options = functools.partial(with_options, Question, "question")
"""Adds --where and --define."""
sample_options = functools.partial(with_options, SampleFacts, "facts")


def read_inputs(paths: Iterable[str | PathLike[str]], hints: Hints) -> FilesRead:
    """Read `paths`, with progress, warnings and failures on standard error.

    Exits with 2 if nothing could be read. Otherwise do the command's work on `.datasets`,
    and call `exit_on_failures` last.
    """
    with _progress() as progress:
        reading = read_paths(paths, hints, progress)
    if reading.passed_over:
        say(f"Passed over {_in_brief([Path(item.path) for item in reading.passed_over])}")
    _warn("", ((each.source, text) for each in reading.datasets for text in each.warnings))
    _warn("left out ", ((s.path, s.message.removeprefix(f"{s.path}: ")) for s in reading.strays))
    for failure in reading.failures:
        say(f"Error: {failure.message}")
    if not reading.datasets:
        exit_on_failures(reading)
    return reading


def exit_on_failures(reading: FilesRead) -> None:
    """End the command with status 2 if a file could not be read."""
    if reading.failures:
        raise click.exceptions.Exit(2)


def _warn(lead: str, warnings: Iterable[tuple[str, str]]) -> None:
    """Print pairs of a file and a warning, each warning once."""
    files: dict[str, list[str]] = {}
    for file, text in warnings:
        files.setdefault(text, []).append(file)
    for text, (first, *others) in files.items():
        say(f"Warning: {lead}{first}{f' and {len(others)} more' if others else ''}: {text}")


def _in_brief(paths: list[Path]) -> str:
    """The files' names, or their number where there are many of one type."""
    counts = Counter(path.suffix.lower() for path in paths)
    many = {suffix: count for suffix, count in counts.most_common() if suffix and count > 3}
    names = list(dict.fromkeys(path.name for path in paths if path.suffix.lower() not in many))
    listed = [f"{count} {suffix} files" for suffix, count in many.items()] + names[:6]
    return ", ".join(listed) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then elsewhere."""
    terminal = sys.stderr.isatty()
    due = time.monotonic() + _PATIENCE
    drawn = 0

    def show(done: int, total: int) -> None:
        nonlocal due, drawn
        if time.monotonic() < due or done == total:
            return
        due = time.monotonic() + (0.1 if terminal else 5)
        text = f"Reading file {done} of {total}"
        if terminal:
            text = f"\r{text} [{'#' * (30 * done // total):-<30}]"
            drawn = len(text)
        click.echo(text, err=True, nl=not terminal)

    try:
        yield show
    finally:
        if drawn:
            click.echo(f"\r{' ' * drawn}\r", err=True, nl=False)
