"""`fetrig replay`."""

from typing import Any

import click

from fetrig.app.cli.commands.gui import open_window, window_options
from fetrig.app.cli.options import QuantityType
from fetrig.app.cli.reading import question_options, reading_options
from fetrig.data.readers import Hints


@click.command("replay")
@click.argument("path")
@click.option(
    "--speed",
    type=QuantityType("", positive=True),
    metavar="X",
    help="Times faster than it was measured. By default it takes at most a minute.",
)
@window_options
@question_options
@reading_options
def command(path: str, hints: Hints, **options: Any) -> None:
    """Play a run, a lab file or a folder back in the dashboard, extracting as if it were live.

    Long waits, as for cooling, are cut short. --screenshot saves the window at the end.
    """
    open_window([path], hints, replay=True, **options)
