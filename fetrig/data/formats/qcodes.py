"""The SQLite database of QCoDeS: a table of results for each run."""

import io
import sqlite3
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.hints import Hints
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.column_roles import role_of
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from fetrig.data.sweep import FloatArray

_RUNS = """SELECT run_id, runs.name, result_table_name, is_completed, sample_name
FROM runs JOIN experiments USING (exp_id) ORDER BY run_id"""


def recognises(source: Source) -> bool:
    return source.start.startswith(b"SQLite format 3") and b"result_table_name" in source.start


def read(source: Source, hints: Hints) -> Dataset:
    warnings: list[str] = []
    try:
        with closing(sqlite3.connect(source.path)) as database:
            database.execute("PRAGMA query_only = ON")
            tables = list(_tables(database, warnings))
    except sqlite3.Error as error:
        raise InputError(f"the QCoDeS database cannot be read ({error})") from None
    return assemble(source, "qcodes", tables, hints, warnings=warnings)


def _tables(database: sqlite3.Connection, warnings: list[str]) -> Iterator[FileTable]:
    for run, title, results, complete, sample in database.execute(_RUNS).fetchall():
        table = FileTable(f"run {run} ('{title}')", [], {"sample": sample} if sample else {})
        table.marks.complete = bool(complete)
        table.marks.settings = {"run": run, "title": title}
        try:
            table.columns = _columns(database, run, results)
        except (ValueError, TypeError, EOFError, sqlite3.OperationalError) as error:
            warnings.append(f"{table.place} is no table of real numbers ({error}); it is left out")
        else:
            yield table


def _columns(database: sqlite3.Connection, run: int, results: str) -> list[FileColumn]:
    layouts = "SELECT parameter, label, unit FROM layouts WHERE run_id = ?"
    described = {name: rest for name, *rest in database.execute(layouts, [run])}
    quoted = results.replace('"', '""')
    cursor = database.execute(f'SELECT * FROM "{quoted}" ORDER BY id')
    names = [description[0] for description in cursor.description[1:]]
    points: list[dict[str, object]] = []
    for _, *cells in cursor:
        row = {name: cell for name, cell in zip(names, cells, strict=True) if cell is not None}
        last = points[-1] if points else {}
        # Each reading of a point has its own row, which repeats the set points.
        if last and row.keys() - last.keys() and all(last.get(k, v) == v for k, v in row.items()):
            last.update(row)
        else:
            points.append(row)
    blocks = [np.broadcast_arrays(*(_values(p.get(name)) for name in names)) for p in points]
    columns = []
    for name, parts in zip(names, zip(*blocks, strict=True), strict=False):
        label, unit = described.get(name, ("", ""))
        columns.append(parameter_column(name, np.concatenate(parts), label or "", unit or ""))
    return columns


def parameter_column(name: str, values: FloatArray, label: str, unit: str) -> FileColumn:
    """A parameter's column. Its role comes from its name, or else from its label."""
    return FileColumn(name, values, unit, role=None if role_of(name) else role_of(label))


def _values(cell: object) -> FloatArray:
    values = np.load(io.BytesIO(cell)) if isinstance(cell, bytes) else cell
    if np.iscomplexobj(np.asarray(values)):
        raise ValueError("it is complex")
    return np.asarray(values, dtype=np.float64).ravel()


FORMAT = Format("QCoDeS database", recognises, read)
