"""The tables of a run file, and opening and sealing one."""

import contextlib
import json
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from fetrig.data.errors import InputError

FORMAT_VERSION = 1
APPLICATION_ID = b"FETR"
_SEALING_TIME = 0.3  # for which another process may be between removing the log and saying so

# Each point's commit writes a whole page, so a small one saves a third of its time.
PAGE_SIZE = 1024

SCHEMA = f"""
PRAGMA application_id = {int.from_bytes(APPLICATION_ID, "big")};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE sweeps (
    id INTEGER PRIMARY KEY,
    step INTEGER NOT NULL,
    started TEXT NOT NULL,
    kind TEXT NOT NULL,
    columns TEXT NOT NULL,
    device TEXT NOT NULL,
    at TEXT NOT NULL,
    settings TEXT NOT NULL,
    warnings TEXT NOT NULL,
    complete INTEGER NOT NULL
);
CREATE TABLE blocks (sweep INTEGER NOT NULL REFERENCES sweeps, points BLOB NOT NULL);
CREATE INDEX blocks_by_sweep ON blocks (sweep);
CREATE TABLE tail (sweep INTEGER NOT NULL REFERENCES sweeps, points BLOB NOT NULL);
CREATE TABLE steps (
    position INTEGER PRIMARY KEY,
    call TEXT NOT NULL,
    arguments TEXT NOT NULL,
    outcome TEXT NOT NULL
);
CREATE TABLE log (time TEXT NOT NULL, t REAL, level TEXT NOT NULL, text TEXT NOT NULL);
CREATE TABLE edits (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    action TEXT NOT NULL,
    details TEXT NOT NULL
);
"""


def is_run(path: Path) -> bool:
    """Whether the file is a run, by its content."""
    header = _header(path)
    return header.startswith(b"SQLite format 3\0") and header[68:72] == APPLICATION_ID


def is_sealed(path: Path) -> bool:
    """Whether the file holds the whole run by itself, with no write-ahead log."""
    return _header(path)[18:19] != b"\x02"


def side_file(path: Path, suffix: str) -> Path:
    real = path.resolve()
    return real.with_name(f"{real.name}-{suffix}")


def connect(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    """Open an existing run, in autocommit mode, with SQLite's URI `options`."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if not is_run(path):
        raise InputError(f"{path}: not a fetrig run")
    # An empty authority keeps a Windows share's host name in the path, where SQLite wants it.
    uri = path.resolve().as_uri().replace("file://", "file:////", str(path.resolve())[:2] == "\\\\")
    connection = sqlite3.connect(f"{uri}?{options}", uri=True, timeout=10, isolation_level=None)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: written in run format {version}, and this fetrig reads up to "
                f"{FORMAT_VERSION}; upgrade fetrig"
            )
    except BaseException:
        connection.close()
        raise
    return connection


@contextlib.contextmanager
def visit(path: Path, options: str = "mode=rw") -> Iterator[sqlite3.Connection]:
    """A short connection of a process that does not own the run."""
    with contextlib.ExitStack() as stack:
        if options == "mode=rw" and not has_lost_its_log(path):
            stack.callback(seal_if_folded, path)
        try:
            connection = connect(path, options)
        except sqlite3.OperationalError:
            if options != "mode=ro" or not side_file(path, "wal").exists():
                raise
            # SQLite must index a log to read it, which it cannot in a read-only folder.
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run"
            shutil.copyfile(path, copy)
            shutil.copyfile(side_file(path, "wal"), side_file(copy, "wal"))
            connection = connect(copy)
        yield stack.enter_context(contextlib.closing(connection))


def has_lost_its_log(path: Path) -> bool:
    deadline = time.monotonic() + _SEALING_TIME
    while _lacks_log(path):
        if time.monotonic() > deadline:
            return True
        time.sleep(0.01)
    return False


def seal_if_folded(path: Path) -> None:
    """For after closing a run that was whole.

    The last connection to close folds the log in and removes it, but leaves the file marked as
    having one, which would look like a copy that has lost it.
    """
    deadline = time.monotonic() + _SEALING_TIME
    while _lacks_log(path) and time.monotonic() < deadline:
        with contextlib.suppress(sqlite3.Error, InputError), contextlib.closing(connect(path)) as c:
            seal(c, patience=0)


def seal(connection: sqlite3.Connection, patience: float) -> None:
    """Fold the write-ahead log in, so that the run is one file. Readers can delay or prevent it."""
    deadline = time.monotonic() + patience
    connection.execute("PRAGMA busy_timeout = 0")
    while True:
        with contextlib.suppress(sqlite3.OperationalError):
            connection.execute("PRAGMA journal_mode = DELETE")
            return
        if time.monotonic() >= deadline:
            return
        time.sleep(0.01)


def read_facts(connection: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(value) for key, value in connection.execute("SELECT * FROM run")}


def wall_time() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _lacks_log(path: Path) -> bool:
    return not is_sealed(path) and not side_file(path, "wal").exists()


def _header(path: Path) -> bytes:
    # Closing any descriptor of a file drops the process's POSIX locks on it, SQLite's included.
    # So a run that this process is writing is never opened here.
    with contextlib.suppress(OSError):
        if path.resolve() in WRITING:
            return b"SQLite format 3\0\0\0\x02".ljust(68, b"\0") + APPLICATION_ID
        with path.open("rb") as file:
            return file.read(72)
    return b""


WRITING: set[Path] = set()
"""The runs that this process has open for writing."""
