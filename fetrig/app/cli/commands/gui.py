"""`fetrig gui`."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from fetrig.app.cli.reading import exit_on_failures, read_inputs, reading_options
from fetrig.app.launch_dashboard import why_no_window
from fetrig.app.output_file import check_output
from fetrig.data.errors import FetrigError
from fetrig.data.readers import Hints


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
@reading_options
def command(paths: tuple[str, ...], hints: Hints, **options: Any) -> None:
    """Open the dashboard on live or stored runs, lab files and folders.

    With no PATH it opens on the page that sets a run up. Closing it leaves a run going.
    """
    open_window(paths, hints, **options)


def open_window(
    paths: Sequence[str], hints: Hints, screenshot: Path | None, **options: Any
) -> None:
    if screenshot is not None:
        check_output(screenshot, [".png"], paths)
    reading = read_inputs(paths, hints) if paths else None
    # A damaged file in a folder does not keep the others from being looked at.
    named = set(map(Path, paths))
    if reading and any(Path(failure.path) in named for failure in reading.failures):
        exit_on_failures(reading)
    if why := _why_no_qt(may_be_unseen=screenshot is not None):
        raise FetrigError(
            f"the dashboard cannot open, because {why}. "
            "`fetrig extract`, `plot` and `report` need no window"
        )
    from fetrig.app.gui.start import show

    show(reading, hints, screenshot=screenshot, **options)
    if reading:
        exit_on_failures(reading)


def _why_no_qt(*, may_be_unseen: bool) -> str | None:
    if may_be_unseen and why_no_window():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        why_no_window.cache_clear()
    return why_no_window()
