"""The process that carries out one entry of the queue, and then starts the next."""

import time
from pathlib import Path

from fetrig.app.launch_run import RunTarget, resumption, running
from fetrig.app.queue.entries import Order, Queue, changing, read_queue
from fetrig.app.simulation import Simulation, simulated_bench
from fetrig.bench.bench_file import load_bench
from fetrig.bench.safety.claim import Holder, holder_of
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.writer import require_new_run
from fetrig.sequences.acquire import read_resumable
from fetrig.sequences.plan import parse_plan
from fetrig.sims.mishaps import Mishap

_POLL = 0.25


def work(number: int) -> None:
    entry = read_queue().entry(number)
    out, earlier = Path(entry.order.out), None
    try:
        if entry.resumes is not None:
            earlier = read_resumable(out)
            bench = load_bench(Path(entry.order.bench or "")) if entry.rereads_bench else None
            plan, target = resumption(earlier, bench=bench)
        elif order := _await_turn(number, entry.order):
            target, plan = target_of(order), parse_plan(order.recipe, order.given)
        else:
            return
        with running(plan, target, out, resume=earlier) as engine:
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


def _await_turn(number: int, order: Order) -> Order | None:
    """Wait for a run from outside the queue. Gives the order as it is then, if it is to start."""
    bench = load_bench(Path(order.bench)) if order.bench else None
    ahead: Path | None = None
    while True:
        busy = holder_of(bench) if bench else None
        with changing() as queue:
            entry = next((entry for entry in queue.entries if entry.id == number), None)
            if entry is None:
                return None
            if entry.state == "waiting":
                _hold_if_need_be(queue, busy, ahead)
                if queue.held or entry is not queue.waiting[0]:
                    entry.worker = entry.reason = None
                    queue.advance()
                    return None
            if entry.state == "running" or busy is None:
                require_new_run(Path(order.out))
                entry.state, entry.reason, entry.owns_out = "running", None, True
                return entry.order
            ahead = Path(busy.run or "")
            entry.reason = f"the bench is in use by {busy.purpose}"
        time.sleep(_POLL)


def _hold_if_need_be(queue: Queue, busy: Holder | None, ahead: Path | None) -> None:
    if busy is not None and busy.run is None:
        # Somebody is at the bench, perhaps with a hand on a probe: do not start as they stop.
        queue.hold(f"the bench was in use by {busy.purpose}")
    elif ahead is not None and (busy is None or busy.run != str(ahead)):
        queue.hold_for(ahead)
