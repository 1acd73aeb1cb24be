"""Starting and resuming runs, on a real bench or a simulated one."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from fetrig.app.keep_results import keep_results
from fetrig.app.launch_dashboard import open_dashboard, why_no_dashboard
from fetrig.app.queue.entries import carry_on
from fetrig.app.simulation import Simulation, simulate
from fetrig.app.terminal.live_run import TerminalListener
from fetrig.bench.bench_file import Bench, parse_bench
from fetrig.bench.session import BenchAccess
from fetrig.data.clock import Clock
from fetrig.data.dataset import Dataset
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.runfile.copies import copy_run
from fetrig.engine.engine import Engine
from fetrig.sequences.acquire import acquire
from fetrig.sequences.plan import Plan, parse_plan
from fetrig.settings.document import Document


@dataclasses.dataclass(frozen=True)
class RunTarget:
    """Where a run is to happen: on a bench, or with a `simulation` on its simulators."""

    bench: Bench
    simulation: Simulation | None = None
    clock: Clock | None = None

    @classmethod
    def of(cls, run: Dataset) -> "RunTarget":
        """Where an earlier process left off."""
        bench = parse_bench(Document(**stored(run, "bench")))
        if not run.facts.get("simulation"):
            return cls(bench)
        simulation = Simulation(**stored(run, "simulation"))
        # Not the same seed, or the second half would repeat the noise of the first.
        return cls(bench, dataclasses.replace(simulation, seed=simulation.seed + len(run.log)))


def stored(run: Dataset, fact: str) -> dict[str, Any]:
    if not isinstance(run.facts.get(fact), dict):
        raise InputError(f"{run.source}: the run holds no {fact}; resume it from where it began")
    return cast(dict[str, Any], run.facts[fact])


def resumption(
    run: Dataset, recipe: Document | None = None, bench: Bench | None = None
) -> tuple[Plan, RunTarget]:
    """What an unfinished run was doing and where, unless another recipe or bench is given."""
    document = recipe or Document(**stored(run, "plan"))
    plan = parse_plan(document, stored(run, "given") if "given" in run.facts else None)
    return plan, RunTarget(bench) if bench else RunTarget.of(run)


@contextlib.contextmanager
def running(
    plan: Plan,
    target: RunTarget,
    path: Path,
    *,
    resume: Dataset | None = None,
    gui: bool = False,
    copy_to: Path | None = None,
) -> Iterator[Engine]:
    """The engine of a run that is shown in the terminal, and with `gui` in the dashboard too.

    If it finishes, it keeps its results. However it ends, it is then copied to the folder
    `copy_to`, which a resume remembers.
    """
    listener = TerminalListener(path, plan.define)
    if gui and (why := why_no_dashboard()):
        listener.say(f"Running in the terminal, because {why}.")
        gui = False
    if target.simulation is None:
        access = BenchAccess.of(target.bench)
    else:
        access, simulator = simulate(
            target.simulation, target.bench, plan.specimens[0].device, target.clock
        )
        simulator.circuit.on_refusal = listener.refusal
    facts: dict[str, object] = {"simulation": target.simulation and target.simulation.stored()}
    if plan.define:
        facts["define"] = dict(plan.define)
    if folder := copy_folder(resume) if resume else copy_to and copy_to.absolute():
        facts["copy_to"] = str(folder)
    engine, began = None, time.monotonic()
    try:
        with (
            listener.showing(),
            acquire(plan, access, path, listener, facts=facts, resume=resume) as engine,
        ):
            if gui:
                open_dashboard(path)
            yield engine
    except BaseException:
        if folder and engine:
            try:
                deliver(engine.journal.writer.path, folder)
            except FetrigError as error:  # why the run ended is the error to raise
                listener.say(f"Warning: {error}", "yellow")
        raise
    finally:
        if resume:
            try:
                carry_on()  # the queue may have been held for this run
            except FetrigError as error:
                listener.say(f"Warning: {error}", "yellow")
    if trouble := keep_results(
        engine.journal.writer.path, listener.found, time.monotonic() - began
    ):
        listener.say(f"Warning: {trouble}", "yellow")
    if folder:
        deliver(engine.journal.writer.path, folder)


def copy_folder(run: Dataset) -> Path | None:
    """The `--copy-to` that a run was started with."""
    folder = run.facts.get("copy_to")
    return Path(folder) if isinstance(folder, str) else None


def deliver(run: Path, folder: Path) -> None:
    """Copy a run that has ended, and say where to."""
    try:
        copy = copy_run(run, folder)
    except FetrigError as error:
        raise FetrigError(f"{error}. `fetrig resume {run}` tries again") from error
    say = TerminalListener().say
    if copy.name != run.name:
        say(f"Warning: {folder / run.name} holds something else, and is left alone.", "yellow")
    if copy != run:
        say(f"Copied to {copy}.")
