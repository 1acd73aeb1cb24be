"""A run's file while it is open for writing, and what others may have done to it meanwhile."""

import contextlib
import os
import sqlite3
import time
from pathlib import Path
from typing import Literal

import psutil

from fetrig.data.runfile import schema

Mishap = Literal["deleted", "moved", "replaced", "damaged", "parted from its -wal or -shm file"]

LOCK_PATIENCE = 0.5
"""Seconds for which a write waits for another client's lock, with the bias on."""
_VISITORS_TIME = 5.0
_SIDES = ("wal", "shm")


class LiveFile:
    """A run's file that is open for writing.

    `mark` is text that the file holds and no other run does.
    """

    def __init__(self, path: Path, mark: str) -> None:
        self.path = path.resolve()
        self._mark = mark.encode()
        with contextlib.ExitStack() as stack:
            # Closed last: closing any descriptor of a file drops SQLite's POSIX locks on it.
            self._file = stack.enter_context(self.path.open("rb", buffering=0))
            self.connection = stack.enter_context(contextlib.closing(schema.connect(path)))
            schema.WRITING.add(self.path)
            stack.callback(schema.WRITING.discard, self.path)
            _write_ahead(self.connection)
            # The first entry of the log, since an empty one is taken for a lost one.
            self.connection.execute(f"PRAGMA user_version = {schema.FORMAT_VERSION}")
            # The last connection to close folds the log into the file, even if that is by then
            # someone else's. One that is read-only cannot, so it is the last to go.
            self._last = schema.connect(path, "mode=ro")
            stack.callback(self._last.close)
            self._last.execute("SELECT 1 FROM run").fetchall()
            # On some of Windows' disks, a descriptor and its path disagree on what file it is.
            self._identity, self._seen = self.path.stat(), os.fstat(self._file.fileno())
            self._sides = {side: schema.side_file(path, side).stat() for side in _SIDES}
            stack.pop_all()
        self.checkpoint()

    def mishap(self) -> Mishap | None:
        """Why what is written here would not be found at `path`, if so."""
        now = os.fstat(self._file.fileno())
        if (now.st_size, now.st_mtime_ns) != (self._seen.st_size, self._seen.st_mtime_ns):
            if not self._holds_mark():
                return "replaced"
            if now.st_size < self._seen.st_size:
                return "damaged"
            self._seen = now
        if not _is_at(self.path, self._identity, if_unknown=True):
            if self.whereabouts():
                return "moved"
            return "replaced" if os.path.lexists(self.path) else "deleted"
        sides = self._sides.items()
        if not all(_is_at(f"{self.path}-{side}", was, if_unknown=True) for side, was in sides):
            return "parted from its -wal or -shm file"
        return None

    def whereabouts(self) -> Path | None:
        """Where the file is now, unless it is gone, in the desktop's trash, or overwritten."""
        paths = [self.path]
        if not _is_at(self.path, self._identity):
            paths = []
            with contextlib.suppress(Exception):  # a check that cannot be made must not end a run
                found = [Path(file.path) for file in psutil.Process().open_files()]
                paths = [p for p in found if _is_at(p, self._identity) and not _in_trash(p)]
        return paths[0] if paths and self._holds_mark() else None

    def checkpoint(self) -> None:
        """Bring what is committed to the disk, waiting for nobody."""
        with contextlib.suppress(sqlite3.Error), self.impatient():
            # FULL takes the write lock. SQLite before 3.51.3 can spoil a file when another
            # connection commits during a checkpoint.
            self.connection.execute("PRAGMA wal_checkpoint(FULL)").fetchall()

    def impatient(self) -> contextlib.ExitStack:
        """A context in which another client's lock is an error at once."""
        stack = contextlib.ExitStack()
        self.connection.execute("PRAGMA busy_timeout = 0")
        stack.callback(_wait_briefly, self.connection)
        return stack

    def close(self, patience: float = 3.0) -> None:
        """Leave the run as one file, unless other clients hold it for longer than `patience`."""
        self._last.close()
        try:
            schema.seal(self.connection, patience)
        finally:
            self._let_go()
            schema.seal_if_folded(self.path)

    def abandon(self) -> None:
        """Write nothing more to the file, and remove its log, which would spoil the next there."""
        self._let_go()
        for side, was in self._sides.items():
            with contextlib.suppress(OSError):
                if _is_at(f"{self.path}-{side}", was, if_unknown=True):
                    Path(f"{self.path}-{side}").unlink()
        self._sides = {}

    @property
    def is_open(self) -> bool:
        return not self._file.closed

    def _let_go(self) -> None:
        if self.is_open:
            self.connection.close()
            self._last.close()
            self._file.close()
            schema.WRITING.discard(self.path)

    def _holds_mark(self) -> bool:
        self._file.seek(0)
        return any(self._mark in pages for pages in iter(lambda: self._file.read(1 << 16), b""))


def is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def _is_at(path: Path | str, file: os.stat_result, if_unknown: bool = False) -> bool:
    try:
        found = Path(path).stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return if_unknown
    # Windows gives no number for a file that it will not open just now.
    return os.path.samestat(found, file) if found.st_ino and file.st_ino else if_unknown


def _in_trash(path: Path) -> bool:
    return any(part == "Trash" or part.startswith(".Trash") for part in path.parts)


def _wait_briefly(connection: sqlite3.Connection) -> None:
    connection.execute(f"PRAGMA busy_timeout = {round(1000 * LOCK_PATIENCE)}")


def _write_ahead(connection: sqlite3.Connection) -> None:
    _wait_briefly(connection)
    # A visitor can hold the change up, or undo it until the first read has made the '-wal' file.
    deadline = time.monotonic() + _VISITORS_TIME
    while not _is_writing_ahead(connection):
        if time.monotonic() > deadline:
            raise sqlite3.OperationalError("another program holds it, or this disk allows no WAL")
        time.sleep(0.01)
    connection.execute("PRAGMA synchronous = NORMAL")
    # Each step ends with a checkpoint anyway, and one in between waits for the disk.
    connection.execute("PRAGMA wal_autocheckpoint = 16000")


def _is_writing_ahead(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("SELECT 1 FROM run").fetchall()
    except sqlite3.OperationalError as error:
        if not is_busy(error):
            raise
        return False
    return bool(connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal")
