"""`fetrig queue`."""

import json
from pathlib import Path

import click

from fetrig.app.cli.options import FILE, target_options
from fetrig.app.cli.reading import sample_options
from fetrig.app.cli.simulation_options import SimulationOptions, simulation_options
from fetrig.app.queue import entries as run_queue
from fetrig.app.queue.worker import target_of, work
from fetrig.app.terminal.encoding import printable
from fetrig.data.hints import SampleFacts
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document

_number = click.argument("number", type=int)
_text_from = click.option(
    "--text-from", type=FILE, hidden=True, help="RECIPE's text, with unsaved edits."
)


@click.group("queue")
def command() -> None:
    """Line runs up. Each starts when the one before has finished, with no terminal open.

    If one does not finish, the rest are held until it is resumed, or `fetrig queue release`.
    """


@command.command("add")
@click.argument("recipe", type=FILE)
@click.option("--out", type=FILE, required=True, help="The new run's file, as in D1.fetrig.")
@target_options
@click.option("--now", is_flag=True, help="Start at once, ahead of held runs, or not at all.")
@click.option("--after-paused", is_flag=True, hidden=True, help="Wait for a paused run.")
@_text_from
@sample_options
@simulation_options
def _add(
    recipe: Path,
    out: Path,
    bench: Path | None,
    source: str | None,
    now: bool,
    after_paused: bool,
    text_from: Path | None,
    simulated: SimulationOptions,
    facts: SampleFacts,
) -> None:
    """Queue a copy of a .toml RECIPE or a .py script. The options are those of `fetrig run`."""
    if bool(bench) == bool(source):
        raise click.UsageError("give either --bench or --sim")
    simulation = simulated.simulation(source)
    order = run_queue.Order(
        Document(str(recipe.resolve()), Document.read(text_from or recipe).text),
        str(out.resolve()),
        str(bench.resolve()) if bench else None,
        str(simulated.like.resolve()) if simulated.like else None,
        simulated.analyzer,
        simulation.stored() if simulation else None,
        list(simulated.faults),
        given=facts.given(),
        bridge=simulated.bridge,
    )
    # Mistakes are to be heard now, and not in the night.
    plan = parse_plan(order.recipe, order.given)
    for warning in plan.warnings:
        click.echo(printable(f"Warning: {warning}"), err=True)
    target_of(order)
    if simulation:
        simulation.chip()(plan.specimens[0].device)
    entry = run_queue.add(order, now=now, after_paused=after_paused)
    click.echo(printable(f"{entry.name} is entry {entry.id} of the queue."), err=True)
    _say_if_held(run_queue.read_queue())


@command.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print the queue as JSON.")
def _list(as_json: bool) -> None:
    """Show what has run, what is running and what is waiting."""
    queue = run_queue.read_queue()
    if as_json:
        click.echo(json.dumps({"held": queue.held, "entries": list(map(_facts, queue.entries))}))
        return
    for entry in queue.entries:
        state = entry.run_state()
        click.echo(printable(f"{entry.id:>3}  {state.status:<12} {entry.order.out}"))
        for line in (state.reason or "").splitlines():
            click.echo(printable(f"     {line}"))
    if not queue.entries:
        click.echo("The queue is empty.", err=True)
    _say_if_held(queue)


@command.command("remove")
@_number
def _remove(number: int) -> None:
    """Take an entry off the list. No run's file is touched."""
    run_queue.remove(number)


@command.command("move")
@_number
@click.argument("place", type=click.IntRange(min=1))
def _move(number: int, place: int) -> None:
    """Put a waiting entry at PLACE among those that wait. 1 is the next to start."""
    run_queue.move(number, place)


@command.command("edit")
@_number
@click.argument("recipe", type=FILE)
@_text_from
def _edit(number: int, recipe: Path, text_from: Path | None) -> None:
    """Give an entry that has not begun a copy of RECIPE, in place of its own."""
    document = Document(str(recipe.resolve()), Document.read(text_from or recipe).text)
    parse_plan(document, run_queue.read_queue().entry(number).order.given)
    run_queue.edit(number, document)


@command.command("hold")
def _hold() -> None:
    """Start nothing more. A live run carries on."""
    run_queue.hold("by request")


@command.command("release")
@click.option("--resume", is_flag=True, help="First resume a run that was paused.")
def _release(resume: bool) -> None:
    """Carry on with the next waiting entry."""
    if paused := run_queue.release(resume=resume):
        left = f"stays paused; `fetrig resume {paused.order.out}` carries it on."
        click.echo(printable(f"{paused.name} {'is being resumed.' if resume else left}"), err=True)


@command.command("retry")
@_number
def _retry(number: int) -> None:
    """Try an entry again that could not start, and carry on with the rest after it."""
    run_queue.retry(number)


@command.command("work", hidden=True)
@_number
def _work(number: int) -> None:
    work(number)


def _facts(entry: run_queue.QueueEntry) -> dict[str, object]:
    state = entry.run_state()
    return {
        "id": entry.id,
        "status": state.status,
        "reason": state.reason,
        "recipe": entry.order.recipe.path,
        "out": entry.order.out,
        "log": str(entry.log),
    }


def _say_if_held(queue: run_queue.Queue) -> None:
    if queue.held:
        click.echo(printable(f"The queue is held: {queue.held}"), err=True)
        click.echo("To carry on: fetrig queue release", err=True)
