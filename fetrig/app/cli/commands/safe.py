"""`fetrig safe`."""

from pathlib import Path

import click

from fetrig.app.cli.operator_prompt import log_to_terminal
from fetrig.app.cli.options import bench_option
from fetrig.bench.make_safe import make_safe
from fetrig.data.errors import FetrigError


@click.command("safe")
@bench_option
def command(bench: Path) -> None:
    """Ramp every output of the bench to zero, and switch it off.

    Whatever holds the bench is stopped first, and killed if it does not stop. Temperature control
    is left alone.
    """
    failures = make_safe(bench, log_to_terminal())
    if failures:
        causes = dict.fromkeys(map(str, failures))
        raise FetrigError("\n".join(["not every output is known to be off:", *causes]))
    click.echo("Every output is at zero.", err=True)
