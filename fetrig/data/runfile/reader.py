"""Reading a run, whether it is finished, crashed, or being written by another process."""

import contextlib
import dataclasses
import glob
import os
import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fetrig.data.dataset import Dataset, Event, Status
from fetrig.data.errors import InputError
from fetrig.data.messages import Code, has_code
from fetrig.data.runfile import checks, copies, schema
from fetrig.data.runfile.edits import Edits, read_edits
from fetrig.data.runfile.rows import Heading
from fetrig.data.sweep import Sweep

LIVE = schema.LIVE

_DAMAGE = (sqlite3.Error, OSError, ValueError, LookupError, TypeError, AttributeError)
_INTERNAL = {"status", "file", "process", "id", "lost_log", "checkpoint", "ramped_down_at"}
_DOCUMENTS = {"plan": "recipe", "bench": "bench"}
_SWEEPS = """
SELECT id, complete, EXISTS (SELECT 1 FROM steps WHERE position = step),
       kind, columns, device, at, settings, warnings
FROM sweeps WHERE id > ? ORDER BY id
"""
_ALTERED = "damaged or changed since it was measured (its checksum differs), so it may be wrong"


def read_run(path: Path) -> Dataset:
    return RunReader(path).read()


def read_status(path: Path) -> tuple[Status, dict[str, Any]]:
    """A run's status and facts, without its points."""
    with reading(path) as connection:
        facts = schema.read_facts(connection)
        return schema.status_of(path, facts), facts


def read_headings(path: Path) -> Dataset:
    """A run without its points and its log, and without looking for damage in them."""
    with reading(path) as connection:
        facts, edits = schema.read_facts(connection), read_edits(connection)
        rows = connection.execute(_SWEEPS, (0,)).fetchall()
        sweeps = [edits.apply(_decoded(row, b"", str(path))) for row in rows]
        return Dataset(str(path), "run", tuple(sweeps), schema.status_of(path, facts), facts)


def documents_of(run: Dataset) -> list[tuple[str, Mapping[str, Any]]]:
    """The title, and the path and text, of each recipe and bench file that a run has used."""
    found = []
    for key, document in run.facts.items():
        kind, _, until = key.partition(" ")  # a resume keeps an earlier one as "plan until TIME"
        if kind in _DOCUMENTS and isinstance(document, Mapping):
            found.append((f"{_DOCUMENTS[kind]} {until}".strip(), document))
    return found


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A short connection for reading. Damage that the block meets becomes an `InputError`."""
    try:
        with _open(path, schema.has_lost_its_log(path)) as connection:
            yield connection
    except _DAMAGE as error:
        raise _damaged(path, error) from error


def read_sweep(connection: sqlite3.Connection, number: int, source: str) -> Sweep:
    """One sweep as it was measured, without later corrections."""
    row = connection.execute(f"{_SWEEPS} LIMIT 1", (number - 1,)).fetchone()
    return _sweep(connection, row, source, checks.stored_checksums(connection, row[0]))


class RunReader:
    """Reads one run again and again as it grows, fetching only what is new.

    A sweep that has not changed is the same object each time.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._final: list[Sweep] = []
        self._damage: list[str] | None = None
        self._edits = Edits()
        self._edited: dict[Sweep, Sweep] = {}

    def read(self) -> Dataset:
        path = self._path
        lost_log = schema.has_lost_its_log(path)
        try:
            with _open(path, lost_log) as connection:
                connection.execute("BEGIN")
                facts = schema.read_facts(connection)
                if self._damage is None:
                    found = checks.structural_damage(connection)
                    self._damage = [_malformed(found)] if found else []
                checksums = checks.stored_checksums(connection)
                sweeps = self._sweeps(connection, checksums)
                log = [Event(*row) for row in connection.execute("SELECT * FROM log")]
                edits = read_edits(connection)
                connection.execute("COMMIT")
                status = schema.status_of(path, facts)
                if status not in LIVE and not lost_log and not schema.is_sealed(path):
                    schema.seal(connection, patience=0)
            is_short = facts.get("lost_log") or (lost_log and schema.needs_its_log(path, facts))
            warnings = _rescued(path, facts) if status == "interrupted" else []
            warnings += [schema.NO_LOG] if is_short else []
            warnings += [*self._damage, *_altered(sweeps, checksums)]
            known = self._edited if edits == self._edits else {}
            self._edited = {s: known[s] if s in known else edits.apply(s) for s in sweeps}
            self._edits = edits
            log, windows = [*log, *edits.events], edits.windows
        except _DAMAGE as error:
            raise _damaged(path, error) from error
        hidden = _INTERNAL | (set() if status in LIVE else {"progress"})
        return Dataset(
            source=str(path),
            format="run",
            sweeps=tuple(self._edited.values()),
            status=status,
            facts={key: value for key, value in facts.items() if key not in hidden},
            warnings=tuple(warnings),
            log=tuple(log),
            windows=windows,
        )

    def _sweeps(self, connection: sqlite3.Connection, checksums: Mapping[int, int]) -> list[Sweep]:
        sweeps = list(self._final)
        for row in connection.execute(_SWEEPS, (sweeps[-1].id if sweeps else 0,)).fetchall():
            sweeps.append(_sweep(connection, row, str(self._path), checksums))
            is_complete, step_is_over = row[1:3]
            if (is_complete or step_is_over) and len(sweeps) == len(self._final) + 1:
                self._final.append(sweeps[-1])
        return sweeps


def _sweep(
    connection: sqlite3.Connection, row: Any, source: str, checksums: Mapping[int, int]
) -> Sweep:
    number = row[0]
    points = checks.points_of(connection, number)
    sweep = _decoded(row, points, source)
    if number in checksums and checksums[number] != checks.checksum(connection, number, points):
        doubt = Code.DAMAGED(f"the sweep was {_ALTERED}")
        return dataclasses.replace(sweep, warnings=(*sweep.warnings, doubt))
    return sweep


def _decoded(row: Any, points: bytes, source: str) -> Sweep:
    """The sweep of a row of `_SWEEPS`."""
    number, complete, step_is_over, *texts = row
    heading = Heading.decode(*texts)
    sweep = heading.with_points(points, id=number, source=source, complete=bool(complete))
    # The run went past an unfinished sweep, so it was taken again or given up.
    return dataclasses.replace(sweep, excluded=True) if step_is_over and not complete else sweep


def _malformed(found: str) -> str:
    return Code.DAMAGED(
        f"the file is damaged, so its values may be wrong or missing (SQLite says: {found})"
    )


def _altered(sweeps: list[Sweep], checksums: Mapping[int, int]) -> list[str]:
    missing = sorted(checksums.keys() - {sweep.id for sweep in sweeps})
    altered = [sweep.id for sweep in sweeps if has_code(sweep.warnings, Code.DAMAGED)]
    return [
        *(
            Code.DAMAGED(f"sweep {number} was measured, and is missing from the file")
            for number in missing
        ),
        *(Code.DAMAGED(f"sweep {number} was {_ALTERED}") for number in altered),
    ]


def _rescued(path: Path, facts: Mapping[str, Any]) -> list[str]:
    """A warning for each spare file that the run went on in, while this one was locked."""
    pattern = f"{glob.escape(path.stem)}-{copies.RESCUED}*{glob.escape(path.suffix)}"
    names = sorted(path.parent.glob(pattern))
    return [
        Code.INCOMPLETE(f"this file is possibly incomplete: the run went on in {name}")
        for name in names
        if "id" in facts and schema.identity(name) == facts["id"]
    ]


def _open(path: Path, lost_log: bool) -> contextlib.AbstractContextManager[sqlite3.Connection]:
    if lost_log:
        # Left untouched, so that the log can still be put beside it.
        return schema.visit(path, "immutable=1")
    is_writable = all(os.access(each, os.W_OK) for each in (path, path.resolve().parent))
    return schema.visit(path, "mode=rw" if is_writable else "mode=ro")


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: the run cannot be read; it may be cut short or damaged ({error})")
