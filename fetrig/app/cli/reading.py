"""What the commands that read files share: their options, and reading with progress."""

import functools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import click

from fetrig.data.readers import Hints, Reading, read_paths
from fetrig.data.readers.hints import parse_hint, parse_role

_OPTIONS = {
    "W": ("LENGTH", "Total width, such as 10um; of one channel if --channels is given."),
    "L": ("LENGTH", "Gate length."),
    "cox": ("C/AREA", "Gate capacitance per area, such as '121 nF/cm2'."),
    "eot": ("LENGTH", "Equivalent oxide thickness, in place of --cox."),
    "tsi": ("LENGTH", "Film thickness."),
    "polarity": ("n|p", "The channel's type."),
    "kind": ("KIND", "'junctionless' selects that family's methods."),
    "channels": ("N", "Equal fins or devices in parallel."),
    "name": ("TEXT", "The device's name."),
    "T": ("KELVIN", "Temperature, such as 77 or 25C."),
    "vd": ("VOLTS", "Fixed drain bias."),
    "vg": ("VOLTS", "Fixed gate bias."),
    "vb": ("VOLTS", "Fixed body bias."),
    "vs": ("VOLTS", "Source voltage, subtracted from all the others."),
    "cv": ("cgc|cgb|cgg", "Which capacitance a C-V file holds."),
    "gain": ("V/A", "The noise amplifier's gain, or its sensitivity as in 1uA/V."),
}
_PATIENCE = 0.5  # seconds before progress is worth showing


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for what a file leaves out. The command gets them as `hints: Hints`."""

    @functools.wraps(command)
    def with_hints(*arguments: Any, **options: Any) -> None:
        written = {key: options.pop(f"hint_{key}") for key in _OPTIONS}
        hints = _hints(written, options.pop("hint_columns"))
        command(*arguments, hints=hints, **options)

    decorated = click.option(
        "--column",
        "hint_columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="A column's or a channel's role, such as vg=V2. May be repeated.",
    )(with_hints)
    for key, (metavar, text) in reversed(_OPTIONS.items()):
        decorated = click.option(f"--{key}", f"hint_{key}", metavar=metavar, help=text)(decorated)
    return decorated


def read_inputs(paths: Iterable[str | PathLike[str]], hints: Hints) -> Reading:
    """Read `paths`, with progress, warnings and failures on standard error.

    Exits with 2 if nothing could be read. Otherwise do the command's work on `.datasets`,
    and call `exit_on_failures` last.
    """
    with _progress() as progress:
        reading = read_paths(paths, hints, progress)
    if reading.passed_over:
        names = list(dict.fromkeys(Path(item.path).name for item in reading.passed_over))
        more = f" and {len(names) - 6} more" if len(names) > 6 else ""
        _say(f"Passed over {', '.join(names[:6])}{more}")
    sources_by_warning: dict[str, list[str]] = {}
    for dataset in reading.datasets:
        for warning in dataset.warnings:
            sources_by_warning.setdefault(warning, []).append(dataset.source)
    for warning, (first, *others) in sources_by_warning.items():
        _say(f"Warning: {first}{f' and {len(others)} more' if others else ''}: {warning}")
    for stray in reading.strays:
        _say(f"Warning: left out {stray.message}")
    for failure in reading.failures:
        _say(f"Error: {failure.message}")
    if not reading.datasets:
        exit_on_failures(reading)
    return reading


def exit_on_failures(reading: Reading) -> None:
    """End the command with status 2 if a file could not be read."""
    if reading.failures:
        raise click.exceptions.Exit(2)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _say(text: str) -> None:
    click.echo(printable(text), err=True)


def _hints(written: dict[str, str | None], columns: Iterable[str]) -> Hints:
    if written["cox"] is not None and written["eot"] is not None:
        raise click.UsageError("give --cox or --eot, not both")
    facts, roles = {}, {}
    option = ""
    try:
        for option, text in written.items():
            if text is not None:
                field, value = parse_hint(option, text)
                facts[field] = value
        option = "column"
        for text in columns:
            role, _, name = text.partition("=")
            if not name.strip():
                raise ValueError(f"expected ROLE=NAME, such as vg=V2, found {text!r}")
            roles[parse_role(role.strip())] = name.strip()
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=f"--{option}") from None
    return Hints(**facts, columns=roles)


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
