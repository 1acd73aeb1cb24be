"""`fetrig resume`."""

from pathlib import Path

import click

from fetrig.app.cli.commands.run import as_meant, carry_out
from fetrig.app.cli.messages import say
from fetrig.app.cli.options import FILE, run_argument
from fetrig.app.launch_run import copy_folder, deliver, resumption
from fetrig.bench.bench_file import load_bench
from fetrig.data.errors import FetrigError
from fetrig.drivers.bus.link import LinkError
from fetrig.sequences.acquire import read_resumable
from fetrig.settings.document import Document


@click.command("resume")
@run_argument
@click.option("--bench", type=FILE, help="A bench file, in place of the one that the run holds.")
@click.option("--recipe", type=FILE, help="A corrected recipe or script, in place of the run's.")
@click.option("--gui", is_flag=True, help="Open the dashboard on the run.")
def command(run: Path, bench: Path | None, recipe: Path | None, gui: bool) -> None:
    """Carry RUN on after a pause, an abort, a fault or a crash.

    Finished curves are kept, and an unfinished one is taken again. A script that the run holds
    is executed from its top, so resume only runs that you trust. A queue that is held for
    the run goes on once it has finished.
    """
    earlier = read_resumable(run)
    if earlier.status == "finished":
        for warning in earlier.warnings:
            say(f"Warning: {run}: {warning}")
        say(f"{run} is finished; there is nothing to resume.")
        if folder := copy_folder(earlier):
            deliver(run, folder)
        return
    home = Path.cwd()  # which a script may change
    described = load_bench(bench) if bench else None
    plan, target = resumption(earlier, Document.read(recipe) if recipe else None, described)
    try:
        carry_out(plan, target, as_meant(run, home), gui=gui, resume=earlier)
    except LinkError as error:  # before it began
        if bench:
            raise
        raise FetrigError(f"{error}\nIf its address has changed, add --bench BENCH.") from error
