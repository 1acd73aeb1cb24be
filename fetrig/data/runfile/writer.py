"""Writing a run so that a killed process loses no point."""

import contextlib
import dataclasses
import json
import sqlite3
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from fetrig.data.dataset import Event, Status
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.file_names import RUN_SIDE_FILES, require_usable
from fetrig.data.process import ProcessId
from fetrig.data.runfile import schema
from fetrig.data.runfile.reader import LIVE, read_sweep, status_of
from fetrig.data.runfile.rows import Heading
from fetrig.data.sweep import Sweep
from fetrig.data.version import __version__

_TAIL_POINTS = 1024
_VISITORS_TIME = 5.0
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
    """The one writer of a run. Every method has committed when it returns."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path.absolute()
        """Where the run is, whatever the working folder becomes."""
        self._name = path
        self._connection = connection
        self._cursor = connection.cursor()
        self._tail = 0
        self._real_path = path.resolve()
        schema.WRITING.add(self._real_path)

    @classmethod
    def create(cls, path: Path, facts: Mapping[str, object]) -> "RunWriter":
        require_new_run(path)
        # Built aside and moved into place, so that no reader and no crash sees half a file.
        draft = schema.side_file(path, f"draft{ProcessId.current().pid}")
        try:
            with contextlib.closing(sqlite3.connect(draft)) as connection:
                connection.execute(f"PRAGMA page_size = {schema.PAGE_SIZE}")
                connection.executescript(f"BEGIN; {schema.SCHEMA}")
                born = {"program": f"fetrig {__version__}", "created": schema.wall_time()}
                _set_facts(connection, {**born, **facts, **_ownership(draft)})
                connection.commit()
            require_new_run(path)
            draft.replace(path)
            return cls(path, _write_ahead(schema.connect(path)))
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{path}: cannot create the run ({error})") from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    @classmethod
    def reopen(cls, path: Path) -> "RunWriter":
        """Take over a run whose process has ended."""
        require_usable(path, RUN_SIDE_FILES)
        _require_local(path)
        try:
            writer = cls(path, _write_ahead(schema.connect(path)))
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot write to the run ({error})") from error
        try:
            with writer._transaction() as connection:
                if status_of(path, schema.read_facts(connection)) in LIVE:
                    raise InputError(f"{path}: the run is live in another process")
                _fold_tail(connection)
                _set_facts(connection, {**_ownership(path), "reason": None, "question": None})
        except FetrigError:
            writer._release()
            raise
        return writer

    def set_facts(self, **facts: object) -> None:
        with self._transaction() as connection:
            _set_facts(connection, facts)

    def log(self, event: Event) -> None:
        with self._transaction() as connection:
            _insert_event(connection, event)

    def begin_sweep(self, heading: Heading, step: int, points: bytes) -> int:
        """Store a sweep with its first points, and return its id."""
        with self._transaction() as connection:
            number = connection.execute(
                "INSERT INTO sweeps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, 0)",
                (step, schema.wall_time(), *heading.encode()),
            ).lastrowid
            connection.execute("INSERT INTO tail VALUES (?, ?)", (number, points))
        return number or 0

    def add_points(self, sweep: int, points: bytes) -> None:
        try:
            self._cursor.execute("INSERT INTO tail VALUES (?, ?)", (sweep, points))
        except sqlite3.Error as error:
            raise self._failure(error) from error
        self._tail += 1
        if self._tail >= _TAIL_POINTS:
            with self._transaction() as connection:
                _fold_tail(connection)
            self._tail = 0

    def end_sweep(self, sweep: int, heading: Heading) -> None:
        """Store what was learnt during the sweep: its temperature, and any warnings."""
        with self._transaction() as connection:
            _fold_tail(connection)
            connection.execute(
                "UPDATE sweeps SET at = ?, settings = ?, warnings = ? WHERE id = ?",
                (*heading.encode()[3:], sweep),
            )
        self._tail = 0

    def finish_step(self, position: int, step: Step, completed: Sequence[int]) -> None:
        """Record a step and call its sweeps complete at once, so that a resume doubles none."""
        with self._transaction() as connection:
            connection.execute(
                "INSERT INTO steps VALUES (?, ?, ?, ?)",
                (position, step.call, json.dumps(step.arguments), json.dumps(step.outcome)),
            )
            connection.executemany(
                "UPDATE sweeps SET complete = 1 WHERE id = ?", [(number,) for number in completed]
            )
        # A checkpoint reaches the disk, so a power cut loses at most the sweep in progress.
        with contextlib.suppress(sqlite3.Error):
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def finished_steps(self) -> list[Step]:
        rows = self._connection.execute("SELECT * FROM steps ORDER BY position")
        return [Step(call, json.loads(given), json.loads(out)) for _, call, given, out in rows]

    def sweep(self, number: int) -> Sweep:
        return read_sweep(self._connection, number, str(self._name))

    def close(self, status: Status, reason: str | None) -> None:
        try:
            with self._transaction() as connection:
                ended = schema.wall_time()
                _set_facts(connection, {"status": status, "reason": reason, "ended": ended})
                _set_facts(connection, {"question": None})
            schema.seal(self._connection, patience=3.0)
        finally:
            self._release()

    def _release(self) -> None:
        self._connection.close()
        schema.WRITING.discard(self._real_path)
        schema.seal_if_folded(self._real_path)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self._connection.execute("BEGIN IMMEDIATE")
            with self._connection:
                yield self._connection
        except sqlite3.Error as error:
            raise self._failure(error) from error

    def _failure(self, error: sqlite3.Error) -> StorageError:
        return StorageError(f"{self._name}: cannot store more ({error}); is the disk full?")


def append_to_log(path: Path, event: Event) -> None:
    """Add a line to the log of a run that another process wrote."""
    with schema.visit(path) as connection:
        _insert_event(connection, event)


def _insert_event(connection: sqlite3.Connection, event: Event) -> None:
    text = event.text.encode("utf-8", "replace").decode("utf-8")
    connection.execute(
        "INSERT INTO log VALUES (?, ?, ?, ?)", (event.time, event.t, event.level, text)
    )


def _write_ahead(connection: sqlite3.Connection) -> sqlite3.Connection:
    # A visitor can hold the change up, or undo it until the first read has made the '-wal' file.
    deadline = time.monotonic() + _VISITORS_TIME
    while not _is_writing_ahead(connection):
        if time.monotonic() > deadline:
            connection.close()
            raise sqlite3.OperationalError("another program holds it, or this disk allows no WAL")
        time.sleep(0.01)
    connection.execute("PRAGMA synchronous = NORMAL")
    # Each step ends with a checkpoint anyway, and one in between waits for the disk.
    connection.execute("PRAGMA wal_autocheckpoint = 16000")
    return connection


def _is_writing_ahead(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("SELECT 1 FROM run").fetchall()
    except sqlite3.OperationalError as error:
        if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
            connection.close()
            raise
        return False
    return bool(connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal")


def _ownership(file: Path) -> dict[str, object]:
    process = dataclasses.asdict(ProcessId.current())
    return {"status": "running", "process": process, "file": file.stat().st_ino}


def _set_facts(connection: sqlite3.Connection, facts: Mapping[str, object]) -> None:
    rows = [(key, json.dumps(value)) for key, value in facts.items()]
    connection.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", rows)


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
