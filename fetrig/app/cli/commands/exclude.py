"""`fetrig exclude`: leave sweeps out of extraction and figures."""

from pathlib import Path

import click

from fetrig.app import annotate
from fetrig.app.cli.annotation_options import confirm, require_undo, take_back, undo_options
from fetrig.app.sweep_numbers import sweep_numbers


@click.command("exclude")
@click.argument("run", type=click.Path(path_type=Path))
@click.argument("sweeps", metavar="SWEEP...", nargs=-1)
@click.option("--sweep", "more", multiple=True, metavar="ID", help="A sweep. May be repeated.")
@click.option("--reason", default="", metavar="TEXT", help="Why, for the log.")
@undo_options
def command(
    run: Path,
    sweeps: tuple[str, ...],
    more: tuple[str, ...],
    reason: str,
    undo: bool,
    edit: int | None,
) -> None:
    """Leave sweeps out of extraction and figures. Their points stay in the run.

    A SWEEP is a number that `fetrig show` lists, or a range such as 3-7. With `--undo`, the
    sweeps that are named come back.
    """
    require_undo(undo, edit)
    numbers = sweep_numbers((*sweeps, *more))
    if numbers and edit is not None:
        raise click.UsageError("give sweeps or --edit, not both")
    if numbers:
        confirm((annotate.include if undo else annotate.exclude)(run, numbers, reason))
    elif undo:
        take_back(run, edit, "exclude", "include")
    else:
        raise click.UsageError("name a sweep; `fetrig show` lists their numbers")
