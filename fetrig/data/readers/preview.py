"""A file's table before its columns have roles, for someone who is to choose them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.hints import ANY_CAPACITANCE, Hints
from fetrig.data.readers.facts.sidecar import named_columns, sidecar_hints
from fetrig.data.readers.one_file import read_file
from fetrig.data.readers.source import ForeignFileError
from fetrig.data.readers.tables import curve_starts
from fetrig.data.readers.tables.column_roles import (
    REVERSED_NAMES,
    assign_roles,
    key,
    named_column,
    without_overflow,
)
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from fetrig.data.readers.tables.in_si import UnclearError
from fetrig.data.sweep import FloatArray

_LARGEST_CURRENT = 1.0
"""Amperes. A column with no unit that goes beyond it is probably not in amperes."""
_FEWEST_ROWS = 3


class ColumnChoice(NamedTuple):
    """What a column is taken for."""

    role: str
    unit: str = ""
    negated: bool = False


@dataclass(frozen=True)
class Preview:
    """A file's longest table, and what reading the file gives."""

    table: FileTable | None
    choices: Mapping[int, ColumnChoice]
    """By the column's index, for those that have a role."""
    dataset: Dataset | None
    problem: str = ""
    """Why there is no dataset."""
    needs_roles: bool = False
    """The problem is that too few columns have a role."""

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(column.label for column in self.table.columns) if self.table else ()

    @property
    def lacks_a_unit(self) -> bool:
        """Whether the drain current has no unit, and is too large to be in amperes."""
        return self.table is not None and any(
            role == "id" and not unit and _size(self.table.columns[index]) > _LARGEST_CURRENT
            for index, (role, unit, _) in self.choices.items()
        )

    @property
    def is_unclear(self) -> bool:
        """Whether there is a table of numbers that needs the user's word."""
        return self.table is not None and (self.dataset is None or self.lacks_a_unit)


def preview(path: Path, hints: Hints) -> Preview:
    """Read a file as every command does, and keep its table even if it is refused."""
    tables: list[FileTable] = []
    dataset, problem, needs_roles = None, "", False
    try:
        dataset = read_file(path, hints, tables)
    except InputError as error:
        problem, needs_roles = str(error), isinstance(error, UnclearError | ForeignFileError)
    usable = (t for t in tables if len(t) >= _FEWEST_ROWS and sum(map(_has_numbers, t.columns)) > 1)
    if (table := max(usable, key=len, default=None)) is None:
        return Preview(None, {}, dataset, problem)
    named = named_columns([*(layer.columns for _, layer in sidecar_hints(path)), hints.columns])
    try:
        roles = assign_roles(table, named, [])
    except InputError:  # two columns claim one role
        found = ((role, named_column(table, name)) for role, name in named.items())
        roles = {role: column for role, column in found if column}
    choices = {
        index: ColumnChoice(role, each.unit, each.negated and key(each.name) not in REVERSED_NAMES)
        for role, each in reversed(roles.items())
        for index, column in enumerate(table.columns)
        if column.values is each.values
    }
    return Preview(table, choices, dataset, problem, needs_roles)


def has_huge_current(dataset: Dataset) -> bool:
    """Whether a drain current is so large that its unit is in doubt."""
    currents = (np.abs(sweep.columns.get("id", 0.0)) for sweep in dataset.sweeps)
    return any(np.any(each > _LARGEST_CURRENT) for each in currents)


def as_columns(table: FileTable, choices: Mapping[int, ColumnChoice]) -> dict[str, str]:
    """The choices as `Hints.columns` and a fetrig.toml have them."""
    columns = {}
    for index, (role, unit, negated) in sorted(choices.items()):
        column = table.columns[index]
        name = column.name if table.find(column.name) is column else column.position or index + 1
        columns[role] = f"{'-' * negated}{name}{f' [{unit}]' if unit else ''}"
    return columns


def guess(table: FileTable, known: Mapping[int, ColumnChoice]) -> dict[int, ColumnChoice]:
    """Roles that would make an I-V curve of the table, by its numbers. They need checking."""
    if table.find("B") or table.find("A"):  # a spreadsheet's column C is no capacitance
        known = {index: choice for index, choice in known.items() if choice[:2] != ("c", "")}
    have = {choice.role: index for index, choice in known.items()}
    if have.keys() & {*ANY_CAPACITANCE, "f"}:
        return {}
    values = {index: without_overflow(c.values) for index, c in enumerate(table.columns)}
    free = [i for i, column in enumerate(table.columns) if i not in known and _has_numbers(column)]
    free = [i for i in free if not _counts_rows(values[i])] if len(free) > 2 else free
    moving = [i for i in free if _share_of_moves(values[i]) > 0.5]
    found: dict[str, int] = {}
    biases = [have[role] for role in ("vg", "vd") if role in have]
    if (swept := next((i for i in biases if _share_of_moves(values[i]) > 0.5), None)) is None:
        if not moving:
            return {}
        moving.remove(swept := min(moving, key=lambda i: round(_unevenness(values[i]), 1)))
    if "id" not in have:
        if not moving:
            return {}
        # Not a bias that was read back, and not a leak.
        found["id"] = max(moving, key=lambda i: (_varies(values[i]), _size(table.columns[i])))
    if swept not in biases:
        is_output = _rises_at_once(values[swept], values[(have | found)["id"]])
        found["vd" if "vg" in have or (is_output and "vd" not in have) else "vg"] = swept
    held = [i for i in free if i not in found.values() and _is_held(values[i])]
    if held and len(missing := {"vg", "vd"} - have.keys() - found.keys()) == 1:
        found[missing.pop()] = held[0]
    return {
        index: ColumnChoice(role, table.columns[index].unit or ("V" if role[0] == "v" else ""))
        for role, index in found.items()
    }


def _has_numbers(column: FileColumn) -> bool:
    return bool(np.count_nonzero(np.isfinite(column.values)) >= _FEWEST_ROWS)


def _size(column: FileColumn) -> float:
    return float(np.nan_to_num(np.abs(without_overflow(column.values))).max())


def _counts_rows(values: FloatArray) -> bool:
    return bool(values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _share_of_moves(values: FloatArray) -> float:
    return float(np.mean(np.abs(np.diff(values)) > 0))


def _unevenness(values: FloatArray) -> float:
    """The share of the steps that are not of the usual size."""
    steps = np.nan_to_num(np.abs(np.diff(values)))
    return float(np.mean(np.abs(steps - np.median(steps)) > 0.05 * np.median(steps)))


def _varies(values: FloatArray) -> bool:
    sizes = np.abs(values[np.isfinite(values)])
    return bool(len(sizes) and sizes.min() < 0.02 * sizes.max())


def _is_held(values: FloatArray) -> bool:
    """Whether it could be a bias that is fixed, or stepped from curve to curve."""
    steady = _share_of_moves(values) <= 0.5 or curve_starts.level(values, "v") is not None
    return steady and 1e-3 < np.nan_to_num(np.abs(values)).max() <= 200


def _rises_at_once(volts: FloatArray, currents: FloatArray) -> bool:
    """Whether the current leaves zero with the voltage, as in an output curve."""
    x, y = (np.nan_to_num(np.abs(each)) for each in (volts, currents))
    at_zero, early = (y[x <= share * x.max()].max(initial=0.0) for share in (0.001, 0.3))
    return bool(at_zero < 0.02 * y.max() and early > 0.28 * y.max())
