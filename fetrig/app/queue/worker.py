"""The process that carries out one entry of the queue, and then starts the next."""

import time
from pathlib import Path

from fetrig.app.launch_run import RunTarget, running
from fetrig.app.queue.entries import Order, changing, read_queue
from fetrig.app.simulation import Simulation, simulated_bench
from fetrig.bench.bench_file import load_bench
from fetrig.bench.safety.claim import Holder, holder_of
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.reader import read_status
from fetrig.data.runfile.writer import require_new_run
from fetrig.sequences.plan import parse_plan
from fetrig.sims.mishaps import Mishap

_POLL = 0.25


def work(number: int) -> None:
    order = read_queue().entry(number).order
    try:
        if not _await_turn(number, order):
            return
        target, plan = target_of(order), parse_plan(order.recipe, order.given)
        with running(plan, target, Path(order.out)) as engine:
            plan.perform(engine)
    except BaseException as error:
        _end(number, str(error) if isinstance(error, FetrigError) else repr(error))
        raise
    _end(number, None)


def target_of(order: Order) -> RunTarget:
    """The bench file is read when the run starts, since it tells how things are cabled then."""
    if order.simulation is None:
        return RunTarget(load_bench(Path(order.bench or "")))
    like = load_bench(Path(order.like)) if order.like else None
    simulation = Simulation(**order.simulation, mishaps=[Mishap.parse(f) for f in order.faults])
    bench = simulated_bench(like, order.analyzer, simulation.terminals, order.bridge)
    return RunTarget(bench, simulation)


def _end(number: int, failure: str | None) -> None:
    with changing() as queue:
        queue.end(queue.entry(number), failure)
        queue.advance()


def _await_turn(number: int, order: Order) -> bool:
    """Wait for a run that was started outside the queue. False if the entry is not to start."""
    bench = load_bench(Path(order.bench)) if order.bench else None
    ahead: Path | None = None
    while True:
        busy = holder_of(bench) if bench else None
        with changing() as queue:
            entry = next((entry for entry in queue.entries if entry.id == number), None)
            if entry is None:
                return False
            if entry.state == "waiting":
                queue.held = queue.held or _why_hold(busy, ahead)
                if queue.held:
                    entry.worker = entry.reason = None
                    return False
            if entry.state == "running" or busy is None:
                require_new_run(Path(order.out))
                entry.state, entry.reason, entry.owns_out = "running", None, True
                return True
            ahead = Path(busy.run or "")
            entry.reason = f"the bench is in use by {busy.purpose}"
        time.sleep(_POLL)


def _why_hold(busy: Holder | None, ahead: Path | None) -> str | None:
    if busy is not None and busy.run is None:
        # Somebody is at the bench, perhaps with a hand on a probe: do not start as they stop.
        return f"the bench was in use by {busy.purpose}"
    if ahead is None or (busy is not None and busy.run == str(ahead)):
        return None
    try:
        status = read_status(ahead)[0]
    except (FetrigError, OSError):
        return f"{ahead.name} did not finish: it left no file that can be read"
    return None if status == "finished" else f"{ahead.name} did not finish: it is {status}"
