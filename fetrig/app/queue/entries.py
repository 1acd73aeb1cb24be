"""The queue of runs, kept on disk so that it outlives every window and terminal.

Each entry gets a detached worker when its turn comes. The worker measures, records how that
ended, and starts the next worker. So after a crash or a power cut nothing starts by itself.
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

from fetrig.bench.detach import start_detached
from fetrig.bench.state_folder import state_folder
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.process import ProcessId
from fetrig.data.runfile.reader import read_status
from fetrig.data.runfile.writer import require_new_run
from fetrig.settings.document import Document

_VERSION = 2
_MOST_ENDED = 20
_LOCK_PATIENCE = 20.0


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
    state: Literal["waiting", "running", "finished", "unfinished"] = "waiting"
    reason: str | None = None
    """What it waits for, or why it did not finish."""
    worker: ProcessId | None = None
    owns_out: bool = False
    """Whether a file at `out` is this entry's, and not one that took the name first."""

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

    def status(self) -> str:
        """As `fetrig show` says it, or else "queued", "starting" or "not started"."""
        if self.state in ("waiting", "finished"):
            return "queued" if self.state == "waiting" else "finished"
        if run := self.run:
            with contextlib.suppress(FetrigError, OSError):
                return read_status(run)[0]
            return "unreadable"
        return "starting" if self.state == "running" else "not started"


@dataclass
class Queue:
    entries: list[QueueEntry] = field(default_factory=list)
    held: str | None = None
    """Why the waiting entries are not being started."""
    last_id: int = 0

    @property
    def active(self) -> QueueEntry | None:
        return next((entry for entry in self.entries if entry.worker), None)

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
        if failure and self.waiting:
            self.held = f"{entry.name} did not finish: {failure}"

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
    with changing() as queue:
        return queue


def add(order: Order, *, now: bool = False) -> QueueEntry:
    """With `now` it starts at once, ahead of held entries, or is refused."""
    require_new_run(Path(order.out))
    with changing() as queue:
        for other in queue.entries:
            if other.state in ("waiting", "running") and Path(other.order.out) == Path(order.out):
                raise InputError(f"{order.out}: entry {other.id} of the queue has that name")
        if now and queue.active:
            raise InputError(f"{queue.active.name} has not ended; add this run to the queue")
        queue.last_id += 1
        entry = QueueEntry(queue.last_id, order, "running" if now else "waiting")
        if now:
            queue.entries.insert(len(queue.entries) - len(queue.waiting), entry)
            queue.launch(entry)
        else:
            queue.entries.append(entry)
            queue.advance()
        ended = [e for e in queue.entries if e.state in ("finished", "unfinished")]
        for old in ended[:-_MOST_ENDED]:
            _forget(queue, old)
        return entry


def remove(number: int) -> None:
    """Take an entry off the list. A run's file is never touched."""
    with changing() as queue:
        entry = queue.entry(number)
        if entry.state == "running":
            raise InputError(f"{entry.name} is running; `fetrig abort {entry.order.out}` stops it")
        _forget(queue, entry)
        if entry.state == "waiting" and not queue.waiting:
            queue.held = None
        if entry.worker:
            queue.advance()


def retry(number: int) -> None:
    """Put an entry that failed before it had a file back at the head of the queue."""
    with changing() as queue:
        entry = queue.entry(number)
        if entry.state != "unfinished":
            raise InputError(f"{entry.name} is {entry.status()}, so there is nothing to try again")
        if entry.run:
            raise InputError(f"{entry.name} has begun; `fetrig resume {entry.run}` carries it on")
        queue.entries.remove(entry)
        queue.entries.insert(len(queue.entries) - len(queue.waiting), entry)
        entry.state, entry.reason, entry.owns_out, queue.held = "waiting", None, False, None
        queue.advance()


def hold(reason: str) -> None:
    """Start nothing more until `release`. A live run carries on."""
    with changing() as queue:
        queue.held = queue.held or reason


def call_off(reason: str) -> None:
    """Keep whatever has not begun from driving a bench, even a run that is just starting."""
    with changing() as queue:
        entry = queue.active
        if entry and entry.worker and entry.order.bench and entry.status() == "starting":
            with contextlib.suppress(psutil.Error):  # no voltage is applied before there is a file
                psutil.Process(entry.worker.pid).terminate()
            queue.end(entry, reason)
        elif queue.waiting:
            queue.held = queue.held or reason


def release() -> None:
    with changing() as queue:
        queue.held = None
        queue.advance()


@contextlib.contextmanager
def changing() -> Iterator[Queue]:
    """The queue as it is now, locked, and stored afterwards."""
    path = _folder() / "queue.json"
    try:
        path.parent.mkdir(exist_ok=True)
        with FileLock(path.with_suffix(".lock"), timeout=_LOCK_PATIENCE):
            queue = _load(path)
            before = _encode(queue)
            if (entry := queue.active) and entry.worker and not entry.worker.is_alive():
                queue.end(entry, f"its process ended without saying why; see {entry.log}")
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
        return Queue([_entry(**e) for e in stored["entries"]], stored["held"], stored["last_id"])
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
