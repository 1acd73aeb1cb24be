"""Results arranged by device and by family, as tables whose warnings are numbered notes."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import PurePath

from fetrig.analysis.table import quantities
from fetrig.app import display
from fetrig.app.arranging import (
    column_unit,
    condition_columns,
    condition_order,
    curve_names,
    identity,
    overview_names,
    overview_rows,
    split,
)
from fetrig.data.messages import message
from fetrig.data.result import Result

_ACROSS = 6
"""Results side by side that, with their errors, still fit a printed page."""


@dataclass(slots=True)
class Cell:
    text: str
    notes: tuple[int, ...] = ()


@dataclass(frozen=True)
class ReportTable:
    title: str
    headings: Sequence[tuple[str, str]]
    """A label and a unit for each column."""
    rows: Sequence[Sequence[Cell]]
    keys: int
    """How many columns, from the left, say what a row is about."""


class Notes:
    """The warnings that the tables cite, each given once."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def cite(self, results: Iterable[Result]) -> tuple[int, ...]:
        texts = (message(text).without_origin for result in results for text in result.warnings)
        return tuple(sorted({self.numbers.setdefault(t, len(self.numbers) + 1) for t in texts}))


def _by_conditions(result: Result) -> tuple[float, ...]:
    """Warmest first, as a cool-down measures them."""
    kelvin, *biases = condition_order(result)
    return -kelvin, *biases


def summary(
    results: Sequence[Result], notes: Notes, named: Sequence[str] = ()
) -> list[ReportTable]:
    """A row for each device and temperature, from its curve at the lowest Vb and Vd.

    It has the results that are `named`, or else the main ones and the user's own.
    """
    own = dict.fromkeys(r.name for r in results if r.name not in quantities() and r.curve is None)
    names = list(named) or [*overview_names(results), *own]
    devices = split(results, lambda result: identity(result.device))
    rows = [row for part in devices for row in overview_rows(part, names)]
    rows.sort(key=lambda row: (identity(row[0].device), _by_conditions(row[0])))
    title = "At each device's lowest Vd and body bias"
    return _tables(title, rows, notes, names, devices=True, across=len(names), errors=False)


def sections(
    results: Sequence[Result], notes: Notes, *, devices: bool = False
) -> list[ReportTable]:
    """Tables of the numbers, by the kind of data that gives them and the most telling first."""
    rank, section = cache(display.rank), cache(display.section)
    numbers = sorted((r for r in results if r.curve is None), key=lambda r: rank(r.name))
    tables = []
    for part in split(numbers, lambda result: section(result.name)):
        title, names = display.section(part[0].name), list(dict.fromkeys(r.name for r in part))
        part.sort(key=lambda result: (identity(result.device), _by_conditions(result)))
        tables += _tables(title, _rows(part), notes, names, devices=devices)
    return tables


def _rows(results: Sequence[Result]) -> list[list[Result]]:
    """A row for each curve; results from several curves share one if their conditions agree."""

    is_of_one_curve = cache(display.is_of_one_curve)

    def about(result: Result) -> Hashable:
        if is_of_one_curve(result.name):
            return result.sweeps[:1]
        return identity(result.device), display.describe_conditions(result.at)

    rows = []
    for part in split(results, about):
        repeats = split(part, lambda result: result.name)
        for turn in range(max(map(len, repeats))):
            rows.append([same[turn] for same in repeats if turn < len(same)])
    return rows


def _tables(
    title: str,
    rows: Sequence[Sequence[Result]],
    notes: Notes,
    names: Sequence[str],
    *,
    devices: bool,
    across: int = _ACROSS,
    errors: bool = True,
) -> list[ReportTable]:
    given = {result.name: result for row in rows for result in row if result.value is not None}
    names = [name for name in names if name in given]
    tables = []
    for start in range(0, len(names), across):
        block = names[start : start + across]
        kept = [row for row in rows if any(result.name in block for result in row)]
        keys = _keys([row[0] for row in kept], devices=devices)
        units, body = {name: column_unit(given[name]) for name in block}, []
        for place, row in enumerate(kept):
            found = {result.name: result for result in row}
            cells = [_cell(found.get(name), units[name], notes, errors=errors) for name in block]
            body.append([*(Cell(column[place]) for column in keys.values()), *cells])
        headings = [(display.label(name), units[name]) for name in block]
        heading = "" if start else title
        tables.append(
            ReportTable(heading, [*((key, "") for key in keys), *headings], body, len(keys))
        )
    return tables


def _keys(results: Sequence[Result], *, devices: bool) -> dict[str, list[str]]:
    """The columns that say which device, conditions and sweep each row is about."""
    keys = {"Device": [display.describe_device(r.device) for r in results]} if devices else {}
    keys |= condition_columns(results)
    alike = len(set(zip(*keys.values(), strict=True))) < len(results)
    of_one_curve = all(len(result.sweeps) == 1 for result in results)
    if devices and alike and of_one_curve:
        keys["Sweep"] = curve_names(results)
    if not devices and of_one_curve:
        if alike and len({result.sources for result in results}) > 1:
            keys["File"] = [PurePath(result.sources[0]).name for result in results]
        keys["Sweep"] = [str(result.sweeps[0][1]) for result in results]
    return keys


def _cell(result: Result | None, unit: str, notes: Notes, *, errors: bool) -> Cell:
    """The result's text, without the `unit` that heads its column."""
    if result is None:
        return Cell("")
    text = display.format_result(result, error=errors).removesuffix(f" {unit}")
    return Cell(text, notes.cite([result]) if result.warnings else ())


def remainder(results: Sequence[Result], notes: Notes) -> dict[str, list[Cell]]:
    """What is in no table: the curves, and the results that nothing here could give."""
    given = {r.name for r in results if r.value is not None or r.curve is not None}
    kinds = {
        "Curves": [result for result in results if result.curve is not None],
        "No value": [result for result in results if result.name not in given],
    }
    return {
        title: [
            Cell(display.label(same[0].name), notes.cite(same))
            for same in split(sorted(part, key=lambda r: display.rank(r.name)), lambda r: r.name)
        ]
        for title, part in kinds.items()
        if part
    }
