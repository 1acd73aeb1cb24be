"""Keeping a live run on disk, whatever is done to its file.

Every change is made to the file and to a private mirror. If the file is lost, it is written again
from the mirror. While another client locks it, changes go to a spare file beside it, and wait.
"""

import contextlib
import itertools
import sqlite3
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fetrig.data.errors import FetrigError
from fetrig.data.runfile import checks, copies, schema
from fetrig.data.runfile.live import LiveFile, Mishap, is_busy

Change = Callable[[sqlite3.Connection], object]

ADD_POINTS = "INSERT INTO tail VALUES (?, ?)"
_MIRROR_MEMORY = 4_000  # kB, beyond which SQLite keeps it in a temporary file
_FAILURES = (sqlite3.Error, OSError, FetrigError)


def new_mirror(page_size: int = schema.PAGE_SIZE) -> sqlite3.Connection:
    mirror = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    mirror.execute(f"PRAGMA page_size = {page_size}")
    mirror.execute(f"PRAGMA cache_size = -{_MIRROR_MEMORY}")
    mirror.execute("PRAGMA journal_mode = MEMORY")
    return mirror


def commit(connection: sqlite3.Connection, *changes: Change) -> None:
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        for change in changes:
            change(connection)


def write_draft(mirror: sqlite3.Connection, draft: Path) -> None:
    """A file of the mirror's run, which knows itself for the original."""
    draft.touch()
    schema.set_facts(mirror, {"file": draft.stat().st_ino})
    copies.write_out(mirror, draft)


@dataclass
class _Points:
    """A batch of one sweep's points."""

    sweep: int
    parts: list[bytes]

    def __call__(self, connection: sqlite3.Connection) -> None:
        connection.execute(ADD_POINTS, (self.sweep, b"".join(self.parts)))


class Keeper:
    """Stores a live run's changes, and writes its file again if that is lost.

    For one thread at a time. Raises `sqlite3.Error` or `OSError` if nothing can be stored.
    """

    def __init__(self, file: LiveFile, mirror: sqlite3.Connection, mark: str) -> None:
        self.file = file
        self.spare: LiveFile | None = None
        """Holds the whole run while another client locks `file`."""
        self.notices: list[str] = []
        """What the user has yet to be told."""
        self._mark = mark
        self._mirror = mirror
        self._unmirrored: list[Change] = []
        self._waiting: list[Change] = []

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def mirror(self) -> sqlite3.Connection:
        """The run's copy in memory.

        Brought up to date only when it is wanted, which keeps a point quick.
        """
        if self._unmirrored:
            commit(self._mirror, *self._unmirrored)
            self._unmirrored = []
        return self._mirror

    def write(self, change: Change) -> None:
        """Commit a change to a file on disk."""
        try:
            commit((self.spare or self.file).connection, change)
        except sqlite3.Error as error:
            self._recover(error)
            commit((self.spare or self.file).connection, change)
        if self.spare is not None:
            self._waiting.append(change)
        self._unmirrored.append(change)

    def add_points(self, sweep: int, points: bytes) -> None:
        """As `write`, but quicker: one statement, and one row in the mirror for many points."""
        if self.spare is None:
            try:
                self.file.connection.execute(ADD_POINTS, (sweep, points))
            except sqlite3.Error as error:
                self._recover(error)
            else:
                self._mirror_points(sweep, points)
                return
        self.write(lambda connection: connection.execute(ADD_POINTS, (sweep, points)))

    def tend(self) -> None:
        """See that the file is in its place, and bring it up to date if a lock has lifted."""
        _ = self.mirror  # or the changes that it lacks would pile up
        mishap = self.file.mishap() if self.file.is_open else "deleted"
        if mishap in (None, "deleted", "moved"):
            self._mirror_edits()
        if mishap:
            self._write_again(mishap)
        elif self.spare is not None:
            try:
                with self.file.impatient():
                    commit(self.file.connection, *self._waiting)
            except sqlite3.Error:
                if self.spare.mishap():
                    self._divert()
                return
            self.file.checkpoint()
            self._drop_spare()
            self.notices.append(f"the lock has lifted, and {self.file.path} is whole again")

    def checkpoint(self) -> None:
        self.tend()  # or it could write into someone else's file
        (self.spare or self.file).checkpoint()

    def verify(self) -> None:
        """Read the file back, and write it again if it differs from what was measured."""
        self.tend()
        if self.spare is None:
            with contextlib.suppress(sqlite3.Error, TypeError):
                self.file.connection.execute("PRAGMA shrink_memory")
                is_sound = not checks.structural_damage(self.file.connection)
                if is_sound and _checksums(self.file.connection) == _checksums(self.mirror):
                    return
            self._write_again("damaged")

    def settle(self) -> None:
        """Stop waiting for a lock, and make the spare file the run."""
        if self.spare is not None:
            locked, waiting = self.file, self._waiting
            self.file, self.spare, self._waiting = self.spare, None, []
            threading.Thread(target=_catch_up, args=(locked, waiting), daemon=True).start()
            self.notices.append(
                f"{locked.path} is still locked, and lacks the end of the run. "
                f"The whole run is in {self.file.path}"
            )

    def close(self) -> None:
        with contextlib.closing(self._mirror):
            for file in (self.spare, self.file):
                if file is not None and file.is_open:
                    file.close()

    def _mirror_points(self, sweep: int, points: bytes) -> None:
        last = self._unmirrored[-1] if self._unmirrored else None
        if isinstance(last, _Points) and last.sweep == sweep:
            last.parts.append(points)
        else:
            self._unmirrored.append(_Points(sweep, [points]))

    def _recover(self, error: sqlite3.Error) -> None:
        """Find a file that will take the write which failed, or raise its error."""
        if is_busy(error):
            self._divert()
        elif getattr(error, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
            self._write_again(self.file.mishap() or "damaged")
        else:
            raise error

    def _mirror_edits(self) -> None:
        """Copy the notes and corrections that other processes wrote into the mirror."""
        with contextlib.suppress(sqlite3.Error):
            last = self.mirror.execute("SELECT coalesce(max(id), 0) FROM edits").fetchone()
            rows = self.file.connection.execute("SELECT * FROM edits WHERE id > ?", last).fetchall()
            self.mirror.executemany("INSERT INTO edits VALUES (?, ?, ?, ?)", rows)

    def _divert(self) -> None:
        spare = self._write_somewhere(self._places_beside(self.file.path))
        waiting = self._waiting
        self._drop_spare()
        self.spare, self._waiting = spare, waiting
        self.notices.append(
            f"another program has locked {self.file.path}; close it there. Until then the run is "
            f"kept in {spare.path}"
        )

    def _drop_spare(self) -> None:
        spare, self.spare, self._waiting = self.spare, None, []
        if spare is not None:
            path = spare.whereabouts()
            spare.abandon()
            for end in ("", "-wal", "-shm") if path else ():
                with contextlib.suppress(OSError):
                    Path(f"{path}{end}").unlink()

    def _write_again(self, mishap: Mishap) -> None:
        old = self.file
        ours = old.whereabouts() if old.is_open else None
        places = itertools.chain([ours or old.path], self._places_beside(old.path))
        self.file = self._write_somewhere(places, old, ours)
        self._drop_spare()
        if self.file.path == old.path:
            outcome = "; it has been written again, whole"
        elif self.file.path == ours:
            outcome = f"; the run goes on in {ours}"
        else:
            outcome = f"; it is left alone, and the whole run is in {self.file.path}"
        self.notices.append(f"{old.path} was {mishap} while the run was live{outcome}")

    def _write_somewhere(
        self, places: Iterator[Path], old: LiveFile | None = None, ours: Path | None = None
    ) -> LiveFile:
        """The mirror in the first place that will have it. `ours` is where `old` is, if known."""
        failure: Exception | None = None
        for path in places:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with copies.draft_of(path) as draft:
                    write_draft(self.mirror, draft)
                    if old is not None:
                        old.abandon()
                    if path == ours:
                        for side in ("wal", "shm"):
                            schema.side_file(path, side).unlink(missing_ok=True)
                        draft.replace(path)
                    elif copies.is_free(path):
                        copies.put_in_place(draft, path)
                    else:
                        continue
                return LiveFile(path, self._mark)
            except _FAILURES as error:
                failure = failure or error
        raise OSError(f"nor in any other folder: {failure}")

    @staticmethod
    def _places_beside(path: Path) -> Iterator[Path]:
        folders: list[Callable[[], Path | str]] = [
            lambda: path.parent,
            Path.home,
            tempfile.gettempdir,
        ]
        for folder in folders:
            with contextlib.suppress(RuntimeError, OSError):
                names = copies.names_beside(Path(folder(), path.name), copies.RESCUED)
                yield next(filter(copies.is_free, names))


class MirrorOnly(Keeper):
    """Keeps a run in the mirror alone, and so loses it on closing. Nothing is at `path`."""

    def __init__(self, path: Path, mirror: sqlite3.Connection) -> None:
        self.spare, self.notices = None, []
        self._path, self._mirror, self._unmirrored = path, mirror, []

    @property
    def path(self) -> Path:
        return self._path

    def write(self, change: Change) -> None:
        self._unmirrored.append(change)

    add_points = Keeper._mirror_points

    def tend(self) -> None:
        pass

    checkpoint = verify = tend

    def close(self) -> None:
        self._mirror.close()


def _catch_up(locked: LiveFile, changes: list[Change]) -> None:
    """While this process lives, as a notebook's does, the file would otherwise read as running."""
    with contextlib.suppress(*_FAILURES):
        while not locked.mishap():
            try:
                commit(locked.connection, *changes)
            except sqlite3.Error as error:
                if is_busy(error):
                    continue
            locked.close()
            return
        locked.abandon()


def _checksums(connection: sqlite3.Connection) -> list[int]:
    sweeps = connection.execute("SELECT id FROM sweeps ORDER BY id").fetchall()
    return [checks.checksum(connection, sweep) for (sweep,) in sweeps]
