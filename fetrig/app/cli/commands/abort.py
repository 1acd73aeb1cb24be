"""`fetrig abort`."""

from pathlib import Path

import click

from fetrig.app.cli.options import run_argument
from fetrig.app.cli.run_requests import request


@click.command("abort")
@run_argument
def command(run: Path) -> None:
    """Ramp the live RUN down and stop it. What it measured is kept."""
    request(run, "abort")
