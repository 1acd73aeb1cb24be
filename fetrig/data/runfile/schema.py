"""The tables of a run file, and opening and sealing one."""

import contextlib
import json
import shutil
import sqlite3
import struct
import tempfile
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from fetrig.data.dataset import Status
from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.process import ProcessId

FORMAT_VERSION = 2
APPLICATION_ID = b"FETR"
LIVE: tuple[Status, ...] = ("running", "waiting")
_SEALING_TIME = 0.3  # for which another process may be between removing the log and saying so

NO_LOG = Code.MISSING_LOG(
    "this run was not closed and its '-wal' file is not beside it, so it is possibly incomplete; "
    "copy both files, or open the original once and copy it again"
)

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
    _require_full_length(path)
    # An empty authority keeps a Windows share's host name in the path, where SQLite wants it.
    uri = path.resolve().as_uri().replace("file://", "file:////", str(path.resolve())[:2] == "\\\\")
    connection = sqlite3.connect(
        f"{uri}?{options}", uri=True, timeout=10, isolation_level=None, check_same_thread=False
    )
    try:
        # A visitor's checkpoint could meet the run's commit, which SQLite before 3.51.3 mishandles.
        connection.execute("PRAGMA wal_autocheckpoint = 0")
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
        if options != "immutable=1" and has_lost_its_log(path):
            # Left untouched where possible, so that the log can still be put beside it.
            options = "immutable=1" if options == "mode=ro" else options
        elif options == "mode=rw":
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


@contextlib.contextmanager
def visit_to_write(path: Path) -> Iterator[sqlite3.Connection]:
    """A short connection for writing.

    A write starts a new log, which would hide the loss of the old. So the loss is stored.
    """
    lost_log = has_lost_its_log(path)
    with visit(path) as connection:
        if lost_log and needs_its_log(path, read_facts(connection)):
            set_facts(connection, {"lost_log": True})
        yield connection


def needs_its_log(path: Path, facts: Mapping[str, Any]) -> bool:
    """Whether a run that has lost its log may lack points.

    Another SQLite client that closes a run last leaves it looking the same, but whole. A copy
    that says it has stopped may be of a run that was resumed since.
    """
    if facts["status"] in LIVE:
        return status_of(path, facts) == "interrupted"
    return bool(facts["status"] != "finished" and facts["file"] != path.stat().st_ino)


def status_of(path: Path, facts: Mapping[str, Any]) -> Status:
    """The stored status, unless it says that a process is at work which has gone."""
    status: Status = facts["status"]
    if status in LIVE:
        is_the_original = facts["file"] == path.stat().st_ino
        if not (is_the_original and ProcessId(**facts["process"]).is_alive()):
            return "interrupted"
    return status


def has_lost_its_log(path: Path) -> bool:
    """Whether the run's write-ahead log is missing.

    An empty log counts as lost: a read-only client leaves one beside a copy that had none.
    """
    deadline = time.monotonic() + _SEALING_TIME
    while not is_sealed(path) and not _log_size(path):
        if time.monotonic() > deadline:
            return True
        time.sleep(0.01)
    return False


def seal_if_folded(path: Path) -> None:
    """Seal a whole run after closing it, if its log was folded in.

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


def set_facts(connection: sqlite3.Connection, facts: Mapping[str, object]) -> None:
    rows = [(key, json.dumps(value)) for key, value in facts.items()]
    connection.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", rows)


def identity(path: Path) -> object:
    """What a run shares with its copies, and with no other run. None if the file has none."""
    with (
        contextlib.suppress(InputError, OSError, ValueError, sqlite3.Error),
        visit(path, "immutable=1") as connection,
    ):
        return read_facts(connection).get("id")
    return None


def wall_time() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _lacks_log(path: Path) -> bool:
    return not is_sealed(path) and not side_file(path, "wal").exists()


def _log_size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return side_file(path, "wal").stat().st_size
    return 0


def _require_full_length(path: Path) -> None:
    """Refuse a file that is cut short.

    SQLite takes the missing end of a last page for zeros, and says nothing.
    """
    header = _header(path)
    page_size, pages = struct.unpack_from(">H10xI", header, 16)
    page_size = 65536 if page_size == 1 else page_size
    if not page_size or path.stat().st_size >= pages * page_size:
        return
    if side_file(path, "journal").exists():  # a write is under way, or SQLite will undo it
        return
    logged = _pages_in_log(path, page_size)
    size = path.stat().st_size  # again, since another process may have been extending it
    if any(page not in logged for page in range(size // page_size + 1, pages + 1)):
        raise InputError(
            f"{path}: the run is cut short or damaged: it has {size} of its {pages * page_size} "
            "bytes. If it is a copy, copy it again"
        )


def _pages_in_log(path: Path, page_size: int) -> set[int]:
    with contextlib.suppress(OSError):
        log = side_file(path, "wal").read_bytes()
        frames = range(32, len(log) - page_size - 23, 24 + page_size)
        return {int.from_bytes(log[start : start + 4], "big") for start in frames}
    return set()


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
