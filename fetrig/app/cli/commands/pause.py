"""`fetrig pause`."""

from pathlib import Path

import click

from fetrig.app.cli.options import run_argument
from fetrig.app.cli.run_requests import request


@click.command("pause")
@run_argument
def command(run: Path) -> None:
    """Ramp the live RUN down and end its process. `fetrig resume` carries it on."""
    request(run, "pause")
