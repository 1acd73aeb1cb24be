"""`fetrig resume`."""

from pathlib import Path

import click

from fetrig.app.cli.options import FILE, run_argument
from fetrig.app.cli.run import carry_out
from fetrig.app.launch import Venue, stored
from fetrig.data.errors import FetrigError
from fetrig.drivers.link import LinkError
from fetrig.sequences.acquire import read_resumable
from fetrig.sequences.bench import load_bench
from fetrig.sequences.document import Document
from fetrig.sequences.plan import parse_plan


@click.command("resume")
@run_argument
@click.option("--bench", type=FILE, help="A bench file, in place of the one that the run holds.")
@click.option("--recipe", type=FILE, help="A corrected recipe or script, in place of the run's.")
@click.option("--gui", is_flag=True, help="Open the dashboard on the run.")
def command(run: Path, bench: Path | None, recipe: Path | None, gui: bool) -> None:
    """Carry RUN on after a pause, an abort, a fault or a crash.

    Finished curves are kept, and an unfinished one is taken again. A script that the run holds
    is executed from its top, so resume only runs that you trust.
    """
    earlier = read_resumable(run)
    if earlier.status == "finished":
        click.echo(f"{run} is finished; there is nothing to resume.", err=True)
        return
    plan = parse_plan(Document.read(recipe) if recipe else Document(**stored(earlier, "plan")))
    venue = Venue(load_bench(bench)) if bench else Venue.of(earlier)
    try:
        carry_out(plan, venue, run, gui=gui, resume=earlier)
    except LinkError as error:  # before it began
        if bench:
            raise
        raise FetrigError(f"{error}\nIf its address has changed, add --bench BENCH.") from error
