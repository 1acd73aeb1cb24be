"""`fetrig continue`."""

from pathlib import Path

import click

from fetrig.app.cli.options import run_argument
from fetrig.app.cli.run_requests import request


@click.command("continue")
@run_argument
def command(run: Path) -> None:
    """Tell RUN that what it asked for has been done."""
    request(run, "continue")
