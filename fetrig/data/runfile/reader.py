"""Reading a run, whether it is finished, crashed, or being written by another process."""

import contextlib
import dataclasses
import os
import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fetrig.data.dataset import Dataset, Event, Status
from fetrig.data.errors import InputError
from fetrig.data.process import ProcessId
from fetrig.data.runfile import schema
from fetrig.data.runfile.edits import Edits, read_edits
from fetrig.data.runfile.rows import Heading
from fetrig.data.sweep import Sweep

LIVE: tuple[Status, ...] = ("running", "waiting")

_DAMAGE = (sqlite3.Error, OSError, ValueError, KeyError, TypeError)
_SWEEPS = """
SELECT id, complete, EXISTS (SELECT 1 FROM steps WHERE position = step),
       kind, columns, device, at, settings, warnings
FROM sweeps WHERE id > ? ORDER BY id
"""
_NO_LOG = (
    "this run was not closed and its '-wal' file is not beside it, so it is possibly incomplete; "
    "copy both files, or open the original once and copy it again"
)


def read_run(path: Path) -> Dataset:
    return RunReader(path).read()


def read_status(path: Path) -> tuple[Status, dict[str, Any]]:
    """A run's status and facts, without its points."""
    try:
        with _open(path, schema.has_lost_its_log(path)) as connection:
            facts = schema.read_facts(connection)
        return status_of(path, facts), facts
    except _DAMAGE as error:
        raise _damaged(path, error) from error


def status_of(path: Path, facts: Mapping[str, Any]) -> Status:
    """The stored status, unless it says that a process is at work which has gone."""
    status: Status = facts["status"]
    if status in LIVE:
        is_the_original = facts["file"] == path.stat().st_ino
        if not (is_the_original and ProcessId(**facts["process"]).is_alive()):
            return "interrupted"
    return status


def read_sweep(connection: sqlite3.Connection, number: int, source: str) -> Sweep:
    """One sweep as it was measured, without later corrections."""
    row = connection.execute(f"{_SWEEPS} LIMIT 1", (number - 1,)).fetchone()
    return _sweep(connection, row, source)


class RunReader:
    """Reads one run again and again as it grows, fetching only what is new.

    A sweep that has not changed is the same object each time.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._final: list[Sweep] = []
        self._edits = Edits()
        self._edited: dict[Sweep, Sweep] = {}

    def read(self) -> Dataset:
        path = self._path
        lost_log = schema.has_lost_its_log(path)
        try:
            with _open(path, lost_log) as connection:
                connection.execute("BEGIN")
                facts = schema.read_facts(connection)
                sweeps = self._sweeps(connection)
                log = [Event(*row) for row in connection.execute("SELECT * FROM log")]
                edits = read_edits(connection)
                connection.execute("COMMIT")
                status = status_of(path, facts)
                if status not in LIVE and not lost_log and not schema.is_sealed(path):
                    schema.seal(connection, patience=0)
        except _DAMAGE as error:
            raise _damaged(path, error) from error
        known = self._edited if edits == self._edits else {}
        self._edits = edits
        self._edited = {s: known[s] if s in known else edits.apply(s) for s in sweeps}
        hidden = {"status", "file", "process"} | (set() if status in LIVE else {"progress"})
        return Dataset(
            source=str(path),
            format="run",
            sweeps=tuple(self._edited.values()),
            status=status,
            facts={key: value for key, value in facts.items() if key not in hidden},
            warnings=(_NO_LOG,) if lost_log and facts["status"] in LIVE else (),
            log=(*log, *edits.events),
            windows=edits.windows,
        )

    def _sweeps(self, connection: sqlite3.Connection) -> list[Sweep]:
        sweeps = list(self._final)
        for row in connection.execute(_SWEEPS, (sweeps[-1].id if sweeps else 0,)).fetchall():
            sweeps.append(_sweep(connection, row, str(self._path)))
            step_is_over = row[2]
            if step_is_over and len(sweeps) == len(self._final) + 1:
                self._final.append(sweeps[-1])
        return sweeps


def _sweep(connection: sqlite3.Connection, row: Any, source: str) -> Sweep:
    number, complete, step_is_over, *heading = row
    points = b"".join(
        block
        for table in ("blocks", "tail")
        for (block,) in connection.execute(
            f"SELECT points FROM {table} WHERE sweep = ? ORDER BY rowid", (number,)
        )
    )
    sweep = Heading.decode(*heading).with_points(
        points, id=number, source=source, complete=bool(complete)
    )
    # The run went past an unfinished sweep, so it was taken again or given up.
    return dataclasses.replace(sweep, excluded=True) if step_is_over and not complete else sweep


def _open(path: Path, lost_log: bool) -> contextlib.AbstractContextManager[sqlite3.Connection]:
    if lost_log:
        # Left untouched, so that the log can still be put beside it.
        return schema.visit(path, "immutable=1")
    is_writable = all(os.access(each, os.W_OK) for each in (path, path.resolve().parent))
    return schema.visit(path, "mode=rw" if is_writable else "mode=ro")


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: the run cannot be read; it may be cut short or damaged ({error})")
