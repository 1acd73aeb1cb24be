"""`fetrig run`."""

import dataclasses
import json
from pathlib import Path

import click

from fetrig.app.cli.options import FILE, target_options
from fetrig.app.cli.reading import sample_options
from fetrig.app.cli.simulation_options import SimulationOptions, simulation_options
from fetrig.app.dry_run import Forecast, dry_run
from fetrig.app.launch_run import RunTarget, running
from fetrig.app.terminal.live_run import TerminalListener
from fetrig.bench.bench_file import load_bench
from fetrig.data.dataset import Dataset
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.hints import SampleFacts
from fetrig.data.runfile.writer import require_new_run
from fetrig.data.units import counted
from fetrig.data.workers import collect_seldom
from fetrig.sequences.acquire import RunEnded
from fetrig.sequences.plan import Plan, parse_plan
from fetrig.settings.document import Document


@click.command("run")
@click.argument("recipe", type=FILE)
@click.option("--out", type=click.Path(path_type=Path), help="The new run's file, as in D1.fetrig.")
@target_options
@click.option("--dry-run", "dry", is_flag=True, help="Only say what would happen.")
@click.option("--json", "as_json", is_flag=True, help="With --dry-run: say it as JSON.")
@click.option("--gui", is_flag=True, help="Open the dashboard on the run.")
@click.option(
    "--copy-to",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder, such as a network share, to copy the run to when it ends.",
)
@sample_options
@simulation_options
def command(
    recipe: Path,
    out: Path | None,
    bench: Path | None,
    source: str | None,
    dry: bool,
    as_json: bool,
    gui: bool,
    copy_to: Path | None,
    simulated: SimulationOptions,
    facts: SampleFacts,
) -> None:
    """Run a .toml RECIPE, or a .py script's sequence(run), on a bench or on simulators.

    Ctrl-C ramps the outputs down and ends the run; `fetrig resume` carries it on. With --sim
    there is no waiting unless --speed is given.
    """
    if bench and source:
        raise click.UsageError("give --bench or --sim, not both; --like simulates a bench file")
    if as_json and not dry:
        raise click.UsageError("--json goes with --dry-run; for results, use `fetrig extract`")
    simulation = simulated.simulation(source, dry=dry)
    described = load_bench(file) if (file := bench or simulated.like) else None
    home = Path.cwd()
    plan = parse_plan(Document.read(recipe), facts.given())
    out, copy_to = out and as_meant(out, home), copy_to and as_meant(copy_to, home)
    if simulation and (home / simulation.source).is_file():
        replayed = as_meant(Path(simulation.source), home)
        simulation = dataclasses.replace(simulation, source=str(replayed))
    terminals = simulation.terminals if simulation else plan.terminals
    if dry:
        collect_seldom()
        _print(dry_run(plan, simulated.bench(described, terminals), simulation), as_json)
        return
    if out is None or not (bench or source):
        raise click.UsageError("give --out and either --bench or --sim, or else --dry-run")
    require_new_run(out)
    if copy_to is not None and (copy_to / out.name).exists():
        raise InputError(f"{copy_to / out.name} exists, and a run never overwrites")
    target = RunTarget(
        described if bench and described else simulated.bench(described, terminals),
        simulation,
    )
    carry_out(plan, target, out, gui=gui, copy_to=copy_to)


def as_meant(path: Path, home: Path) -> Path:
    """A path that was typed in the folder `home`, which loading a script may have left."""
    return path if Path.cwd() == home else home / path


def carry_out(
    plan: Plan,
    target: RunTarget,
    out: Path,
    *,
    gui: bool = False,
    resume: Dataset | None = None,
    copy_to: Path | None = None,
) -> None:
    """Measure, and tell the user what to do next."""
    say = TerminalListener().say
    try:
        with running(plan, target, out, resume=resume, gui=gui, copy_to=copy_to) as engine:
            plan.perform(engine)
    except RunEnded as ended:
        out = ended.path
        if ended.status == "failed":
            raise FetrigError(f"{ended}\nWhat was measured is kept. {_next(out)}") from ended
        say(f"The run was {ended}, and the outputs are off. {_next(out)}")
        raise click.exceptions.Exit(1) from None
    out = engine.journal.writer.name
    say(f"Finished: {counted(len(engine.taken), 'sweep')} in {out}.")
    say(f"For every result, its error and its warnings (*): fetrig extract {out}")


def _next(out: Path) -> str:
    return f"To carry on: fetrig resume {out}"


def _print(forecast: Forecast, as_json: bool) -> None:
    click.echo(json.dumps(dataclasses.asdict(forecast)) if as_json else forecast.describe())
    if forecast.failure:
        raise FetrigError(f"the simulated run ended early, so this is not all: {forecast.failure}")
