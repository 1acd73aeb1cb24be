"""Writing a run so that a killed process loses no point."""

import contextlib
import dataclasses
import json
import sqlite3
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from fetrig.data.dataset import Event, Status
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.file_names import RUN_SIDE_FILES, require_usable
from fetrig.data.process import ProcessId
from fetrig.data.runfile import checks, copies, schema
from fetrig.data.runfile.keeper import (
    ADD_POINTS,
    Change,
    Keeper,
    MirrorOnly,
    commit,
    new_mirror,
    write_draft,
)
from fetrig.data.runfile.live import LiveFile
from fetrig.data.runfile.reader import read_sweep
from fetrig.data.runfile.rows import Heading
from fetrig.data.sweep import Sweep
from fetrig.data.version import __version__

_TAIL_POINTS = 1024
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afp", "9p", "davfs", "webdav", "fuse.sshfs")


class StorageError(FetrigError):
    """The run file can take no more, as on a full disk."""


class Step(NamedTuple):
    """A finished call of the run's sequence."""

    call: str
    arguments: Any
    outcome: Any


def require_new_run(path: Path) -> None:
    """Raise `InputError` unless a new run can be written at `path`."""
    require_usable(path, RUN_SIDE_FILES)
    for taken in (path, schema.side_file(path, "wal")):
        if taken.exists() or taken.is_symlink():
            raise InputError(f"{taken} exists, and a run never overwrites; choose another name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    _require_local(path)


class RunWriter:
    """The one writer of a run. Every method has committed when it returns. Threads may share it."""

    def __init__(self, path: Path, mirror: sqlite3.Connection, *, kept: bool = True) -> None:
        self.warn: Callable[[str], None] = self._log_warning
        """Hears what has happened to the file, and where the run is."""
        self.identity: str = schema.read_facts(mirror)["id"]
        """What the run shares with its copies, and with no other run."""
        self._keeper = (
            Keeper(LiveFile(path, self.identity), mirror, self.identity)
            if kept
            else MirrorOnly(path, mirror)
        )
        self._given, self._absolute, self._real = path, path.absolute(), self._keeper.path
        self._lock = threading.RLock()
        self._tail = 0

    @classmethod
    def create(cls, path: Path, facts: Mapping[str, object], *, kept: bool = True) -> "RunWriter":
        """A run that is not `kept`, as a dry run's, gets no file."""
        require_new_run(path)
        born = {"program": f"fetrig {__version__}", "created": schema.wall_time()}
        with contextlib.ExitStack() as stack:
            try:
                mirror = stack.enter_context(contextlib.closing(new_mirror()))
                mirror.executescript(f"{schema.SCHEMA}{checks.TABLE};")
                schema.set_facts(mirror, {**born, **facts, **_ownership({})})
                if kept:
                    with copies.draft_of(path) as draft:
                        write_draft(mirror, draft)
                        require_new_run(path)
                        copies.put_in_place(draft, path)
                writer = cls(path, mirror, kept=kept)
            except (sqlite3.Error, OSError) as error:
                raise InputError(f"{path}: cannot create the run ({error})") from error
            stack.pop_all()
        return writer

    @classmethod
    def reopen(cls, path: Path) -> "RunWriter":
        """Take over a run whose process has ended."""
        require_usable(path, RUN_SIDE_FILES)
        _require_local(path)

        def take_over(connection: sqlite3.Connection) -> None:
            facts = schema.read_facts(connection)
            if schema.status_of(path, facts) in schema.LIVE:
                raise InputError(f"{path}: the run is live in another process")
            if damage := checks.structural_damage(connection):
                raise InputError(f"{path}: the file is too damaged to add to ({damage})")
            connection.execute(checks.TABLE)
            connection.execute("DELETE FROM run WHERE key IN ('lost_log', 'outputs_off')")
            _fold_tail(connection)
            begun = {"file": path.stat().st_ino, "reason": None, "question": None}
            schema.set_facts(connection, {**_ownership(facts), **begun})

        with contextlib.ExitStack() as stack:
            try:
                # Before the log is begun, so that a copy without it shows that the run went on.
                with contextlib.closing(schema.connect(path)) as connection:
                    connection.execute("PRAGMA busy_timeout = 5000")
                    commit(connection, take_over)
                    (page_size,) = connection.execute("PRAGMA page_size").fetchone()
                    mirror = stack.enter_context(contextlib.closing(new_mirror(page_size)))
                    copies.copy_database(connection, mirror)
                writer = cls(path, mirror)
            except (sqlite3.Error, OSError) as error:
                raise InputError(f"{path}: cannot write to the run ({error})") from error
            stack.pop_all()
        return writer

    @property
    def path(self) -> Path:
        """Where the run is now, whatever the working folder has become."""
        return self._absolute if self._keeper.path == self._real else self._keeper.path

    @property
    def name(self) -> Path:
        """For messages: the path as it was given, unless the run has had to leave it."""
        return self._given if self.path == self._absolute else self.path

    @property
    def is_locked_out(self) -> bool:
        """Whether another client locks the file, so that the run is kept in a spare."""
        return self._keeper.spare is not None

    def tend(self) -> None:
        """Write the file again if it was lost. Every method but `add_points` does this too."""
        with self._keeping() as keeper:
            keeper.tend()

    def set_facts(self, **facts: object) -> None:
        frozen = json.loads(json.dumps(facts))
        self._write(lambda connection: schema.set_facts(connection, frozen))

    def log(self, event: Event) -> None:
        self._write(lambda connection: _insert_event(connection, event))

    def begin_sweep(self, heading: Heading, step: int, points: bytes) -> int:
        """Store a sweep with its first points, and return its id."""
        with self._keeping() as keeper:
            (last,) = keeper.mirror.execute("SELECT coalesce(max(id), 0) FROM sweeps").fetchone()
        number = int(last) + 1
        row = (number, step, schema.wall_time(), *heading.encode())

        def change(connection: sqlite3.Connection) -> None:
            connection.execute("INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 0)", row)
            connection.execute(ADD_POINTS, (number, points))

        self._write(change)
        return number

    def add_points(self, sweep: int, points: bytes) -> None:
        # Without `_keeping`, since a point must be quick.
        with self._lock:
            try:
                self._keeper.add_points(sweep, points)
            except (sqlite3.Error, OSError) as error:
                raise self._failure(error) from error
        self._tail += 1
        if self._tail >= _TAIL_POINTS:
            self._write(_fold_tail)
            self._tail = 0

    def end_sweep(self, sweep: int, heading: Heading) -> None:
        """Store what was learnt during the sweep: its temperature, and any warnings."""
        learnt = (*heading.encode()[3:], sweep)

        def change(connection: sqlite3.Connection) -> None:
            _fold_tail(connection)
            connection.execute(
                "UPDATE sweeps SET at = ?, settings = ?, warnings = ? WHERE id = ?", learnt
            )
            _sign(connection, sweep)

        self._write(change)
        self._tail = 0

    def finish_step(self, position: int, step: Step, completed: Sequence[int]) -> None:
        """Record a step and call its sweeps complete at once, so that a resume doubles none."""
        row = (position, step.call, json.dumps(step.arguments), json.dumps(step.outcome))
        sweeps = tuple(completed)

        def change(connection: sqlite3.Connection) -> None:
            connection.execute("INSERT INTO steps VALUES (?, ?, ?, ?)", row)
            _complete(connection, sweeps)

        self._write(change)
        self.flush()  # so a power cut loses at most the sweep in progress

    def complete_sweeps(self, completed: Sequence[int], **facts: object) -> None:
        """Call sweeps complete before their step is, and store facts in the same commit."""
        sweeps, frozen = tuple(completed), json.loads(json.dumps(facts))

        def change(connection: sqlite3.Connection) -> None:
            _complete(connection, sweeps)
            schema.set_facts(connection, frozen)

        self._write(change)

    def flush(self) -> None:
        """Wait until the disk has all that was committed."""
        with self._keeping() as keeper:
            keeper.checkpoint()

    def facts(self) -> dict[str, Any]:
        with self._keeping() as keeper:
            return schema.read_facts(keeper.mirror)

    def finished_steps(self) -> list[Step]:
        with self._keeping() as keeper:
            rows = keeper.mirror.execute("SELECT * FROM steps ORDER BY position").fetchall()
        return [Step(call, json.loads(given), json.loads(out)) for _, call, given, out in rows]

    def sweep(self, number: int) -> Sweep:
        with self._keeping() as keeper:
            return read_sweep(keeper.mirror, number, str(self.name))

    def close(self, status: Status, reason: str | None, **facts: object) -> None:
        with self._lock, contextlib.closing(self._keeper):
            with self._keeping() as keeper:
                keeper.verify()
            ended = schema.wall_time()
            self.set_facts(status=status, reason=reason, ended=ended, question=None, **facts)
            while self.is_locked_out:
                with self._keeping() as keeper:
                    keeper.settle()

    def _write(self, change: Change) -> None:
        """Commit a change.

        A change may be made again later, so it must hold nothing that can alter meanwhile.
        """
        with self._keeping() as keeper:
            keeper.tend()
            keeper.write(change)

    @contextlib.contextmanager
    def _keeping(self) -> Iterator[Keeper]:
        with self._lock:
            try:
                yield self._keeper
            except (sqlite3.Error, OSError) as error:
                raise self._failure(error) from error
            while self._keeper.notices:
                self.warn(self._keeper.notices.pop(0))

    def _failure(self, error: Exception) -> StorageError:
        return StorageError(f"{self.name}: cannot store more ({error}); is the disk full?")

    def _log_warning(self, text: str) -> None:
        self.log(Event(schema.wall_time(), None, "warning", text))


def append_to_log(path: Path, event: Event, **facts: object) -> None:
    """Add a line to the log, and any facts, of a run that another process wrote."""
    with schema.visit_to_write(path) as connection:
        _insert_event(connection, event)
        schema.set_facts(connection, facts)


def _insert_event(connection: sqlite3.Connection, event: Event) -> None:
    text = event.text.encode("utf-8", "replace").decode("utf-8")
    connection.execute(
        "INSERT INTO log VALUES (?, ?, ?, ?)", (event.time, event.t, event.level, text)
    )


def _ownership(facts: Mapping[str, object]) -> dict[str, object]:
    process = dataclasses.asdict(ProcessId.current())
    return {"status": "running", "process": process, "id": facts.get("id") or uuid.uuid4().hex}


def _complete(connection: sqlite3.Connection, sweeps: Sequence[int]) -> None:
    for sweep in sweeps:
        connection.execute("UPDATE sweeps SET complete = 1 WHERE id = ?", (sweep,))
        _sign(connection, sweep)


def _sign(connection: sqlite3.Connection, sweep: int) -> None:
    crc = checks.checksum(connection, sweep)
    connection.execute("INSERT OR REPLACE INTO checks VALUES (?, ?)", (sweep, crc))


def _fold_tail(connection: sqlite3.Connection) -> None:
    by_sweep: dict[int, list[bytes]] = {}
    for sweep, points in connection.execute("SELECT * FROM tail ORDER BY rowid"):
        by_sweep.setdefault(sweep, []).append(points)
    blocks = [(sweep, b"".join(points)) for sweep, points in by_sweep.items()]
    connection.executemany("INSERT INTO blocks VALUES (?, ?)", blocks)
    connection.execute("DELETE FROM tail")


def _require_local(path: Path) -> None:
    folder = path.resolve().parent
    try:
        disks = psutil.disk_partitions(all=True)
    except Exception:  # a check that cannot be made must not end a run
        disks = []
    mounts = [disk for disk in disks if folder.is_relative_to(disk.mountpoint)]
    mount = max(mounts, key=lambda mount: len(mount.mountpoint), default=None)
    is_unc = sys.platform == "win32" and folder.drive.startswith("\\\\")
    if is_unc or (
        mount is not None
        and (mount.fstype.startswith(_NETWORK_FILE_SYSTEMS) or "remote" in mount.opts.split(","))
    ):
        raise InputError(
            f"{path}: this folder is on a network share, where a live run is not safe. Write the "
            "run to a local disk, and add --copy-to FOLDER to have it copied when it ends"
        )
