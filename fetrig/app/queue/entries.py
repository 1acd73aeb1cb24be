"""The queue of runs, kept on disk so that it outlives every window and terminal.

Each entry gets a detached worker when its turn comes. The worker measures, records how that
ended, and starts the next worker. So after a crash or a power cut nothing starts by itself.
Once a run has a file, that file tells how the run stands, whoever has resumed it.
"""

import contextlib
import dataclasses
import json
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import psutil
from filelock import FileLock, Timeout

from fetrig.app.run_state import RunState, read_state
from fetrig.bench.detach import start_detached
from fetrig.bench.state_folder import state_folder, state_path
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.process import ProcessId
from fetrig.data.runfile.writer import require_new_run
from fetrig.settings.document import Document

_VERSION = 3
_MOST_ENDED = 20
_LOCK_PATIENCE = 20.0
_NO_RUN = ""  # the key of a hold that only `release` lifts


@dataclass(frozen=True)
class Order:
    """What `fetrig run` would be told. Paths are absolute."""

    recipe: Document
    """Its text as it was when it was queued."""
    out: str
    bench: str | None = None
    like: str | None = None
    analyzer: str | None = None
    simulation: dict[str, Any] | None = None
    faults: list[str] = field(default_factory=list)
    folder: str = field(default_factory=os.getcwd)
    """The working directory, which a script or a notify command may rely on."""
    given: dict[str, Any] = field(default_factory=dict)
    """The sample, the die and the tags from the options."""
    bridge: str | None = None


@dataclass
class QueueEntry:
    id: int
    order: Order
    state: Literal["waiting", "running", "resumed", "finished", "unfinished"] = "waiting"
    """It is "resumed" while a process other than a worker carries it on."""
    reason: str | None = None
    """What it waits for, or why it did not finish."""
    worker: ProcessId | None = None
    owns_out: bool = False
    """Whether a file at `out` is this entry's, and not one that took the name first."""
    resumes: dict[str, Any] | None = None
    """If its worker is to resume the run: the process that the file named before."""
    rereads_bench: bool = False
    """Whether it is resumed with the order's bench file, and not the copy that the run holds."""

    @property
    def name(self) -> str:
        return Path(self.order.out).name

    @property
    def log(self) -> Path:
        """Everything that its worker printed."""
        return _folder() / f"{self.id}.log"

    @property
    def run(self) -> Path | None:
        """Its file, once there is one."""
        path = Path(self.order.out)
        return path if self.owns_out and path.exists() else None

    @property
    def can_edit(self) -> bool:
        """Whether it has yet to begin."""
        return self.state == "waiting" or (self.state == "unfinished" and self.run is None)

    def run_state(self) -> RunState:
        """What its file says, and what only the queue can know."""
        path = Path(self.order.out)
        if self.state == "waiting":
            return RunState(path, "queued", self.reason)
        if self.run is None:
            status = {"running": "starting", "finished": "finished"}.get(self.state, "not started")
            return RunState(path, status, self.reason)
        state = read_state(path)
        if self.resumes is None or self.resumes != state.table("process"):
            return state
        if self.state == "running":
            return dataclasses.replace(state, status="resuming", reason=None)
        reason = f"it could not be resumed: {self.reason}"
        return dataclasses.replace(state, reason=reason, resume_failed=True)

    def status(self) -> str:
        return self.run_state().status


@dataclass
class Queue:
    entries: list[QueueEntry] = field(default_factory=list)
    holds: dict[str, str] = field(default_factory=dict)
    """Why no entry is started, by the file of the run whose finishing would lift the hold."""
    last_id: int = 0

    @property
    def held(self) -> str | None:
        return "; ".join(self.holds.values()) or None

    @property
    def active(self) -> QueueEntry | None:
        return next((e for e in self.entries if e.worker or e.state == "resumed"), None)

    @property
    def paused(self) -> QueueEntry | None:
        """A paused run that the queue is held for, or after which nothing else has begun."""
        begun = [entry for entry in self.entries if entry.run or entry.state == "running"]
        ahead = [entry for entry in begun if entry.order.out in self.holds] + begun[-1:]
        return next((e for e in ahead if e.state == "unfinished" and e.status() == "paused"), None)

    @property
    def waiting(self) -> list[QueueEntry]:
        return [entry for entry in self.entries if entry.state == "waiting"]

    def entry(self, number: int) -> QueueEntry:
        for entry in self.entries:
            if entry.id == number:
                return entry
        raise InputError(f"the queue has no entry {number}; `fetrig queue list` shows them")

    def end(self, entry: QueueEntry, failure: str | None) -> None:
        entry.state = "unfinished" if failure else "finished"
        entry.worker, entry.reason = None, failure
        self.holds.pop(entry.order.out, None)
        if failure and self.waiting:
            is_paused = entry.run and read_state(entry.run).status == "paused"
            why = "is paused" if is_paused else f"did not finish: {failure}"
            self.holds[entry.order.out] = f"{entry.name} {why}"

    def hold_if_paused(self) -> None:
        if paused := self.paused:
            self.holds[paused.order.out] = f"{paused.name} is paused"

    def hold(self, reason: str) -> None:
        self.holds.setdefault(_NO_RUN, reason)

    def hold_for(self, run: Path) -> None:
        """Hold the queue unless a run from outside it has finished."""
        state, key = read_state(run), str(run)
        if state.status == "finished":
            self.holds.pop(key, None)
        elif state.is_live:
            self.holds[key] = f"{run.name} has been resumed, and goes first"
        else:
            self.holds[key] = f"{run.name} did not finish: it is {state.status}"

    def catch_up(self) -> None:
        """Take in what has happened without the queue: a worker's death, or a resume."""
        for entry in self.entries:
            if entry.worker and not entry.worker.is_alive():
                self.end(entry, f"its process ended without saying why; see {entry.log}")
            if entry.state in ("unfinished", "resumed") and entry.run:
                state = read_state(entry.run)
                if state.is_live:
                    entry.state, entry.reason, entry.resumes = "resumed", None, None
                    self.holds.pop(entry.order.out, None)
                elif state.status == "finished":
                    self.end(entry, None)
                elif entry.state == "resumed":
                    self.end(entry, state.reason or state.status)
            elif entry.state == "resumed":
                self.end(entry, "its file is gone")
        for run in self.holds.keys() - {_NO_RUN, *(entry.order.out for entry in self.entries)}:
            self.hold_for(Path(run))

    def put_first(self, entry: QueueEntry) -> None:
        """Behind those that have begun, and ahead of those that wait."""
        others = [other for other in self.entries if other is not entry]
        begun = [other for other in others if other.state != "waiting"]
        self.entries = [*begun, entry, *(other for other in others if other.state == "waiting")]

    def resume(self, entry: QueueEntry, state: RunState, bench: Path | None = None) -> None:
        if self.active:
            raise InputError(f"{self.active.name} has not ended; resume {entry.name} after it")
        entry.state, entry.reason, entry.resumes = "running", None, dict(state.table("process"))
        entry.rereads_bench = bench is not None
        if bench is not None:
            entry.order = dataclasses.replace(entry.order, bench=str(bench.resolve()))
        self.holds.pop(entry.order.out, None)
        self.put_first(entry)
        self.launch(entry)

    def advance(self) -> None:
        """Start the next entry, if its turn has come."""
        if self.waiting and not self.held and not self.active:
            self.launch(self.waiting[0])

    def launch(self, entry: QueueEntry) -> None:
        folder = entry.order.folder
        try:
            with entry.log.open("wb") as log:
                process = start_detached(
                    "fetrig",
                    *("queue", "work", str(entry.id)),
                    stdout=log,
                    stderr=log,
                    cwd=folder if Path(folder).is_dir() else None,
                    env=os.environ | {"FETRIG_STATE_DIR": str(_folder().parent)},
                )
        except OSError as error:
            self.end(entry, f"its process could not be started ({error})")
            return
        entry.worker = ProcessId.of(process.pid)
        threading.Thread(target=process.wait, daemon=True).start()  # or it would stay a zombie


def read_queue() -> Queue:
    if not (state_path() / "queue" / "queue.json").exists():
        return Queue()
    with changing() as queue:
        return queue


def add(order: Order, *, now: bool = False, after_paused: bool = False) -> QueueEntry:
    """With `now` it starts at once, ahead of held entries, or is refused.

    With `after_paused` it waits for a paused run, even if no other entry does.
    """
    require_new_run(Path(order.out))
    with changing() as queue:
        for other in (e for e in queue.entries if Path(e.order.out) == Path(order.out)):
            if other.state in ("waiting", "running"):
                raise InputError(f"{order.out}: entry {other.id} of the queue has that name")
            other.owns_out = False
        if after_paused:
            queue.hold_if_paused()
        if now and queue.active:
            raise InputError(f"{queue.active.name} has not ended; add this run to the queue")
        queue.last_id += 1
        entry = QueueEntry(queue.last_id, order, "running" if now else "waiting")
        if now:
            queue.put_first(entry)
            queue.launch(entry)
        else:
            queue.entries.append(entry)
            queue.advance()
        ended = [e for e in queue.entries if e.state in ("finished", "unfinished")]
        for old in ended[:-_MOST_ENDED]:
            if old.order.out not in queue.holds:
                _forget(queue, old)
        return entry


def resume(run: Path, bench: Path | None = None) -> None:
    """Have a worker carry a run on at once. One that was not in the queue joins it.

    `bench` is a bench file to use in place of the one that the run holds.
    """
    run = run.resolve()
    with changing() as queue:
        if not (state := read_state(run)).can_resume:
            raise InputError(f"{run.name} is {state.status}, so it cannot be resumed")
        entry = next((entry for entry in reversed(queue.entries) if entry.run == run), None)
        if entry is None:
            plan, simulation = state.table("plan"), dict(state.table("simulation")) or None
            recipe = Document(str(plan.get("path", "")), str(plan.get("text", "")))
            queue.last_id += 1
            order = Order(recipe, str(run), str(state.bench or "") or None, simulation=simulation)
            entry = QueueEntry(queue.last_id, order, owns_out=True)
        queue.resume(entry, state, bench)


def carry_on() -> None:
    """Start the next entry if its turn has come, as when a terminal has finished a resumed run."""
    if read_queue().waiting:
        with changing() as queue:
            queue.advance()


def move(number: int, place: int) -> None:
    """Put a waiting entry at a place among those that wait, counted from 1."""
    with changing() as queue:
        entry = queue.entry(number)
        if entry.state != "waiting":
            raise InputError(f"{entry.name} is {entry.status()}; only a queued run can be moved")
        waiting = [other for other in queue.waiting if other is not entry]
        waiting.insert(max(place - 1, 0), entry)
        queue.entries = [other for other in queue.entries if other.state != "waiting"] + waiting


def edit(number: int, recipe: Document) -> None:
    """Give an entry that has not begun another recipe."""
    with changing() as queue:
        entry = queue.entry(number)
        if not entry.can_edit:
            raise InputError(f"{entry.name} has begun, so its recipe can no longer be changed")
        entry.order = dataclasses.replace(entry.order, recipe=recipe)


def remove(number: int) -> None:
    """Take an entry off the list. A run's file is never touched."""
    with changing() as queue:
        entry = queue.entry(number)
        if entry.state in ("running", "resumed"):
            raise InputError(f"{entry.name} is running; `fetrig abort {entry.order.out}` stops it")
        _forget(queue, entry)
        hold = None if entry.state == "waiting" else queue.holds.pop(entry.order.out, None)
        if hold and queue.waiting:
            queue.hold(f"{entry.name} was taken off the list unfinished")
        if entry.state == "waiting" and not queue.waiting:
            queue.holds.clear()
        if entry.worker:
            queue.advance()


def retry(number: int, *, after_paused: bool = False) -> None:
    """Put an entry that failed before it had a file back at the head of the queue."""
    with changing() as queue:
        entry = queue.entry(number)
        if entry.state != "unfinished":
            raise InputError(f"{entry.name} is {entry.status()}, so there is nothing to try again")
        if entry.run:
            raise InputError(f"{entry.name} has begun; `fetrig resume {entry.run}` carries it on")
        queue.put_first(entry)
        entry.state, entry.reason, entry.owns_out, entry.resumes = "waiting", None, False, None
        queue.holds.clear()
        if after_paused:
            queue.hold_if_paused()
        queue.advance()


def hold(reason: str) -> None:
    """Start nothing more until `release`. A live run carries on."""
    with changing() as queue:
        queue.hold(reason)


def call_off(reason: str) -> None:
    """Keep whatever has not begun from driving a bench, even a run that is just starting."""
    with changing() as queue:
        entry = queue.active
        is_starting = entry and entry.order.bench and entry.status() in ("starting", "resuming")
        if entry and entry.worker and is_starting:
            with contextlib.suppress(psutil.Error):  # no voltage is applied before the file is live
                psutil.Process(entry.worker.pid).terminate()
            queue.end(entry, reason)
        elif queue.waiting:
            queue.hold(reason)


def release(*, resume: bool = False) -> QueueEntry | None:
    """Start the next entry, or with `resume` a paused run first. Gives the paused run."""
    with changing() as queue:
        paused = queue.paused
        if resume and paused:
            queue.resume(paused, paused.run_state())
        queue.holds.clear()
        queue.advance()
        return paused


@contextlib.contextmanager
def changing() -> Iterator[Queue]:
    """The queue as it is now, locked, and stored afterwards."""
    path = _folder() / "queue.json"
    try:
        path.parent.mkdir(exist_ok=True)
        with FileLock(path.with_suffix(".lock"), timeout=_LOCK_PATIENCE):
            queue = _load(path)
            before = _encode(queue)
            queue.catch_up()
            yield queue
            if (after := _encode(queue)) != before:
                with path.with_suffix(".draft").open("w", encoding="utf-8") as draft:
                    draft.write(after)
                    draft.flush()
                    os.fsync(draft.fileno())
                Path(draft.name).replace(path)
    except Timeout:
        raise FetrigError(f"{path}: another process keeps the queue locked") from None
    except OSError as error:
        raise FetrigError(f"{path}: cannot keep the queue ({error})") from None


def _folder() -> Path:
    return state_folder().resolve() / "queue"


def _forget(queue: Queue, entry: QueueEntry) -> None:
    queue.entries.remove(entry)
    with contextlib.suppress(OSError):
        entry.log.unlink()


def _encode(queue: Queue) -> str:
    return json.dumps({"version": _VERSION, **dataclasses.asdict(queue)}, indent=1)


def _load(path: Path) -> Queue:
    if not path.exists():
        return Queue()
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["version"] > _VERSION:
            raise InputError(
                f"{path}: the queue has version {stored['version']}, and this fetrig reads "
                f"up to version {_VERSION}; use the fetrig that wrote it, or delete the file"
            )
        holds = {_NO_RUN: stored["held"]} if stored.get("held") else dict(stored.get("holds", {}))
        return Queue([_entry(**e) for e in stored["entries"]], holds, stored["last_id"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: the queue is damaged ({error}); delete the file to begin an empty one"
        ) from None


def _entry(order: dict[str, Any], worker: dict[str, Any] | None, **rest: Any) -> QueueEntry:
    return QueueEntry(
        order=Order(Document(**order.pop("recipe")), **order),
        worker=ProcessId(**worker) if worker else None,
        **rest,
    )
