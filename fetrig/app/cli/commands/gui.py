"""`fetrig gui`."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from fetrig.analysis.options import Options, Question
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions.answers import require_known, where_of, with_saved
from fetrig.app.cli.reading import exit_on_failures, question_options, read_inputs, reading_options
from fetrig.app.launch_dashboard import why_no_dashboard, why_no_window
from fetrig.app.output_file import check_output
from fetrig.data.dataset import Dataset
from fetrig.data.errors import FetrigError
from fetrig.data.readers import Hints
from fetrig.data.runfile.reader import LIVE


def _size(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{3,4})[x×](\d{3,4})", text.lower())
    if match is None:
        raise click.BadParameter(f"expected pixels, such as 1920x1080, found {text!r}")
    return int(match[1]), int(match[2])


def window_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option(
            "--theme",
            "colours",
            type=click.Choice(["light", "dark"]),
            help="By default the one last chosen, or else the system's.",
        ),
        click.option("--size", metavar="WxH", callback=_size, help="The window's size in pixels."),
        click.option(
            "--screenshot",
            metavar="PNG",
            type=click.Path(path_type=Path),
            help="Save a picture of the window once all is drawn, and exit. Needs no screen.",
        ),
    ):
        command = option(command)
    return command


@click.command("gui")
@click.argument("paths", metavar="[PATH]...", nargs=-1)
@window_options
@question_options
@reading_options
def command(paths: tuple[str, ...], hints: Hints, **options: Any) -> None:
    """Open the dashboard on live or stored runs, lab files and folders.

    With no PATH it offers the demo, a recipe or a folder. Closing it leaves a run going.
    """
    open_window(paths, hints, **options)


def open_window(
    paths: Sequence[str], hints: Hints, question: Question, screenshot: Path | None, **options: Any
) -> None:
    if screenshot is not None:
        check_output(screenshot, [".png"], paths)
    # Whoever sees the window sees it at once, and is told there what cannot be read.
    later = screenshot is None and all(map(os.path.exists, paths)) and not why_no_dashboard()
    reading = read_inputs(paths, hints) if paths and not later else None
    # A damaged file in a folder does not keep the others from being looked at.
    named = set(map(Path, paths))
    if reading and any(Path(failure.path) in named for failure in reading.failures):
        exit_on_failures(reading)
    chosen = Options(where=question.where, define=question.define)
    if reading:
        _require_answerable(reading.datasets, chosen)
    if why := _why_no_qt(may_be_unseen=screenshot is not None):
        raise FetrigError(
            f"the dashboard cannot open, because {why}. "
            "`fetrig extract`, `plot` and `report` need no window"
        )
    from fetrig.app.gui.start import show

    unread = [Path(path) for path in paths] if later else []
    if reading := show(reading, hints, chosen, screenshot=screenshot, unread=unread, **options):
        exit_on_failures(reading)


def _require_answerable(datasets: Sequence[Dataset], options: Options) -> None:
    """Refuse what selects nothing, unless a live run may yet measure it."""
    sweeps = [sweep for dataset in datasets for sweep in dataset.sweeps]
    if not any(dataset.status in LIVE for dataset in datasets):
        require_known(with_saved(options, datasets), sweeps)
        if options.where:
            where_of(options).select(labelled(sweeps))


def _why_no_qt(*, may_be_unseen: bool) -> str | None:
    if may_be_unseen and why_no_window():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        why_no_window.cache_clear()
    return why_no_window()
