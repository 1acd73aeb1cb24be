"""The numbers that a finished run keeps: what was found then, and by which version."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from fetrig.data.device import Device
from fetrig.data.messages import with_codes
from fetrig.data.result import Result
from fetrig.data.runfile import schema
from fetrig.data.runfile.edits import read_edits
from fetrig.data.runfile.reader import reading
from fetrig.data.version import __version__

_TABLE = """CREATE TABLE IF NOT EXISTS results (
    sweeps TEXT NOT NULL, device TEXT NOT NULL, at TEXT NOT NULL, found TEXT NOT NULL
)"""
_FIELDS = ("name", "value", "unit", "stderr", "window", "bound", "warnings", "warning_codes")
_LOCK_PATIENCE = 500  # ms


@dataclass(frozen=True)
class KeptResults:
    """The results in a run's file."""

    results: tuple[Result, ...]
    program: str
    time: str
    whole: bool
    """False if there was time only for those that each curve gave as it ended."""
    corrected_since: bool
    """The run has corrections, exclusions or fit windows that these results do not reflect."""


def numbers_of(results: Iterable[Result]) -> list[Result]:
    """The results that a run keeps: those with a value, without the points of their fits."""
    return [replace(result, fit=None) for result in results if result.value is not None]


def last_edit(path: Path) -> int:
    """The id of a run's last edit, or 0."""
    with reading(path) as connection:
        return max((edit.id for edit in read_edits(connection).entries), default=0)


def store_results(path: Path, results: Iterable[Result], *, whole: bool, edit: int) -> None:
    """Put numbers into a run that has ended, all at once. They reflect the edits up to `edit`."""
    rows: dict[tuple[str, ...], list[dict[str, object]]] = {}
    for result in results:
        basis = [number for _, number in result.sweeps], result.device.stored(), dict(result.at)
        fields = {name: getattr(result, name) for name in _FIELDS}
        found = {name: value for name, value in fields.items() if value not in (None, ())}
        rows.setdefault(tuple(map(json.dumps, basis)), []).append(found)
    about = {"program": f"fetrig {__version__}", "time": schema.wall_time()}
    with schema.visit_to_write(path) as connection:
        connection.execute(f"PRAGMA busy_timeout = {_LOCK_PATIENCE}")
        connection.execute("BEGIN IMMEDIATE")
        with connection:
            connection.execute(_TABLE)
            connection.execute("DELETE FROM results")
            connection.executemany(
                "INSERT INTO results VALUES (?, ?, ?, ?)",
                [(*basis, json.dumps(found)) for basis, found in rows.items()],
            )
            schema.set_facts(connection, {"results": {**about, "whole": whole, "edit": edit}})


def read_results(path: Path) -> KeptResults | None:
    """None for a run that keeps none: one that did not finish, or that fetrig 0.1.0 wrote."""
    with reading(path) as connection:
        if not (about := schema.read_facts(connection).get("results")):
            return None
        results = []
        for row in connection.execute("SELECT * FROM results ORDER BY rowid").fetchall():
            numbers, device, at, found = map(json.loads, row)
            sweeps = tuple((str(path), number) for number in numbers)
            for each in found:
                results.append(
                    Result(
                        *(each["name"], each["value"], each["unit"], Device(**device), at),
                        stderr=each.get("stderr"),
                        window=tuple(each["window"]) if "window" in each else None,
                        sweeps=sweeps,
                        warnings=with_codes(
                            each.get("warnings", ()), each.get("warning_codes", ())
                        ),
                        bound=each.get("bound"),
                    )
                )
        edits = read_edits(connection).entries
        since = any(edit.id > about["edit"] and edit.action != "note" for edit in edits)
        return KeptResults(tuple(results), about["program"], about["time"], about["whole"], since)
