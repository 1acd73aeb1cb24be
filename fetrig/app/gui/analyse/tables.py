"""The points, the results and their statistics as rows and columns. No Qt here."""

import html
import math
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, zip_longest
from typing import NamedTuple, Protocol

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.expression import Formula
from fetrig.analysis.questions.statistics import summarise
from fetrig.analysis.table import quantities
from fetrig.app import arranging, display, statistics_tables
from fetrig.app.gui.analyse.vocabulary import key_title
from fetrig.app.views.axes import label_of
from fetrig.app.views.numbers import values_of
from fetrig.data.result import Result
from fetrig.data.sweep import Flag, Sweep

_MOST_ROWS_OF_HTML = 5000
_STARTS_A_FORMULA = re.compile(r"[\s\"]*[-=+@]|\"")
_AS_TEXT = """ style='mso-number-format:"\\@"' sdnum='1033;0;@'"""


class Found(NamedTuple):
    """A result in a cell, with its value in the unit of the column."""

    result: Result
    value: float | None


Cell = float | int | str | Found | None
_ByCurve = dict[Sweep, dict[str, Result]]


class Table(Protocol):
    @property
    def headings(self) -> Sequence[str]: ...

    @property
    def remark(self) -> str: ...

    def __len__(self) -> int: ...

    def cells(self, column: int, start: int, stop: int) -> Sequence[Cell]: ...


@dataclass(frozen=True)
class Grid:
    """A table that is small enough to hold its cells, and so to sort."""

    headings: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    remark: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, column: int, start: int, stop: int) -> list[Cell]:
        return [row[column] for row in self.rows[start:stop]]

    def sorted_by(self, column: int, *, falling: bool) -> "Grid":
        """Numbers sort by size, and empty cells stay last."""

        def value(row: Sequence[Cell]) -> float | str | None:
            cell = row[column]
            return cell.value if isinstance(cell, Found) else cell

        known = [row for row in self.rows if value(row) is not None]
        known.sort(key=lambda row: keys.sort_key(value(row)), reverse=falling)
        return replace(self, rows=[*known, *(row for row in self.rows if value(row) is None)])


class Points:
    """The points of some sweeps, one under another, in SI. It copies none of them."""

    def __init__(self, sweeps: Sequence[Sweep]) -> None:
        self._sweeps = [sweep for sweep in sweeps if len(sweep)]
        self._starts = [0, *accumulate(map(len, self._sweeps))]
        swept = {s.axis: s.unit(s.axis) for s in self._sweeps if s.axis in s.columns}
        read = {name: sweep.unit(name) for sweep in self._sweeps for name in sweep.columns}
        held = {name: sweep.unit(name) for sweep in self._sweeps for name in sweep.at}
        units = swept | read | held
        tags = keys.tag_keys(self._sweeps)
        facts = [key for key in ("sample", "name", *tags, "file") if _differs(self._sweeps, key)]
        self.headings = [
            *map(key_title, [*facts, "sweep"]),
            *(_headed(label_of(name), unit) for name, unit in units.items()),
            "Flags",
        ]
        self._readers = [*map(_fact_reader, [*facts, "sweep"]), *map(_reader, units), _flags]
        self.remark = f"{len(self):,} points, in SI."

    def __len__(self) -> int:
        return self._starts[-1]

    def cells(self, column: int, start: int, stop: int) -> list[Cell]:
        found: list[Cell] = []
        place = bisect_right(self._starts, start) - 1
        while place < len(self._sweeps) and (first := self._starts[place]) < stop:
            sweep = self._sweeps[place]
            rows = range(max(start - first, 0), min(stop - first, len(sweep)))
            found += self._readers[column](sweep, rows)
            place += 1
        return found


_Reader = Callable[[Sweep, range], Sequence[Cell]]


def _reader(name: str) -> _Reader:
    def read(sweep: Sweep, rows: range) -> list[Cell]:
        if name not in sweep.columns:
            return [float(sweep.at[name]) if name in sweep.at else None] * len(rows)
        values = sweep.columns[name][rows.start : rows.stop].tolist()
        return [None if math.isnan(value) else value for value in values]

    return read


def _fact_reader(key: str) -> _Reader:
    return lambda sweep, rows: [_key_cell(key, keys.value_of(sweep, key))] * len(rows)


def _flags(sweep: Sweep, rows: range) -> list[Cell]:
    flags = sweep.flags[rows.start : rows.stop].tolist()
    words = {
        each: ", ".join([*["excluded"] * sweep.excluded, *flag_names(each)]) for each in set(flags)
    }
    return [words[each] or None for each in flags]


def flag_names(flags: int) -> list[str]:
    return [str(flag.name).lower().replace("_", " ") for flag in Flag(flags & sum(Flag))]


def _differs(items: Sequence[keys.Item], key: str) -> bool:
    return len({keys.value_of(item, key) for item in items}) > 1


def _headed(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def _key_heading(key: str) -> str:
    return _headed(key_title(key), "µm" if key in ("W", "L") else keys.unit_of_key(key))


def _key_cell(key: str, value: keys.Value) -> Cell:
    if isinstance(value, float):
        return (
            int(value)
            if key == "sweep"
            else float(f"{value * (1e6 if key in ('W', 'L') else 1):.6g}")
        )
    return None if value is None else keys.format_value(key, value)


def result_grid(
    sweeps: Sequence[Sweep], results: Sequence[Result], *, all_results: bool, all_biases: bool
) -> Grid:
    """A row for each device and temperature, or for each curve, and a column for each result."""
    numbers = [r for r in results if r.curve is None and not arranging.is_family(r)]
    given = {result.name: result.unit for result in numbers if result.value is not None}
    usual = [name for name in arranging.overview_names(numbers) if name in given]
    names = sorted(given, key=display.rank)
    if usual and not all_results:
        names = [*dict.fromkeys(usual), *(name for name in names if name not in quantities())]
    found = _by_curve(sweeps, [result for result in numbers if result.name in names])
    found = found if all_biases else _at_least_bias(found)
    curves = list(found)
    tags = keys.tag_keys(curves)
    held = dict.fromkeys(key for sweep in curves for key in sweep.at)
    described = dict.fromkeys(["sample", *tags, "die", "name", "polarity", "W", "L", "T", *held])
    shown = [key for key in described if _differs(curves, key)]
    shown += [k for k in ("name", "T", "vd") if any(keys.value_of(s, k) for s in curves)]
    shown = [key for key in described if key in shown]
    parts = keys.split_by(curves, shown)
    if len(parts) < len(curves) or not shown:
        shown += [*["file"] * _differs(curves, "file"), "sweep"]
    units = {name: display.field_unit(given[name], name) for name in names}
    rows = []
    for sweep in (sweep for _, part in parts for sweep in part):
        own = {name: found[sweep][name] for name in names if name in found[sweep]}
        cells = {n: Found(r, r.value and r.value * units[n].factor) for n, r in own.items()}
        warned = [display.label(n) for n, r in own.items() if r.warnings and r.value is not None]
        facts = [_key_cell(key, keys.value_of(sweep, key)) for key in shown]
        rows.append([*facts, *map(cells.get, names), ", ".join(warned) or None])
    headings = [_headed(display.label(name), units[name].text) for name in names]
    remark = "Click a heading to sort, and double-click a result to see how it was found."
    if not rows:
        return Grid(remark="No curve has a result.")
    return Grid([*map(_key_heading, shown), *headings, "With a warning"], rows, remark)


def _at_least_bias(found: _ByCurve) -> _ByCurve:
    """Each device's curves of each kind and temperature at its least Vb and Vd, with repeats."""

    def bias(sweep: Sweep) -> tuple[object, ...]:
        refused = all(result.value is None for result in found[sweep].values())
        return refused, *(round(abs(sweep.at.get(key, 0.0)), 3) for key in ("vb", "vd"))

    kept = {}
    for own in arranging.split(found, lambda sweep: (arranging.identity(sweep.device), sweep.kind)):
        for _, part in keys.split_by(own, ["polarity", "T"]):
            least = min(map(bias, part))
            shared = {n: r for s in part for n, r in found[s].items() if len(r.sweeps) > 1}
            for sweep in (sweep for sweep in part if bias(sweep)[1:] == least[1:]):
                # DIBL is shown even if it comes from two higher drain biases.
                kept[sweep] = {n: r for n, r in shared.items() if _is_at(sweep, r)} | found[sweep]
    return kept


def _is_at(sweep: Sweep, result: Result) -> bool:
    return all(keys.same_value(key, value, sweep.at.get(key)) for key, value in result.at.items())


def _by_curve(sweeps: Sequence[Sweep], results: Sequence[Result]) -> _ByCurve:
    """A result of several curves, as DIBL is, goes with each that is at its conditions."""
    by_origin = {(sweep.source, sweep.id): sweep for sweep in sweeps}
    found: _ByCurve = {}
    for result in sorted(results, key=lambda result: len(result.sweeps)):
        own = [by_origin[origin] for origin in result.sweeps if origin in by_origin]
        alike = [sweep for sweep in own if _is_at(sweep, result)]
        for sweep in [s for s in alike if s in found] or (alike or own)[:1]:
            found.setdefault(sweep, {}).setdefault(result.name, result)
    return found


def statistics_grid(formula: str, by: Sequence[str], results: Sequence[Result]) -> Grid:
    """What `fetrig stats` gives for one result."""
    own = values_of(Formula.parse(formula), results)
    if not (groups := summarise(own, by) if own else []):
        return Grid(remark=f"Nothing here gives {display.label(formula)}.")
    names = list(
        dict.fromkeys(k for each in groups for k, v in each.group.items() if v is not None)
    )
    unit = display.field_unit(groups[0].unit, groups[0].name)
    rows: list[list[Cell]] = [
        [
            *(_key_cell(key, each.group.get(key)) for key in names),
            each.n,
            *(value and value * unit.factor for value in (each.median, each.mean, each.sigma)),
            each.warned or None,
            statistics_tables.figures(each)[1] or None,
        ]
        for each in groups
    ]
    figures = [_headed(word, unit.text) for word in ("Median", "Mean", "σ")]
    subject = ", ".join(
        filter(None, (display.label(formula), statistics_tables.shared_conditions(groups)))
    )
    remark = " ".join([f"{subject}.", *statistics_tables.remarks(groups)])
    return Grid(
        [*map(_key_heading, names), "n", *figures, "With a warning", "Left out"], rows, remark
    )


def for_a_spreadsheet(
    table: Table, stretches: Sequence[range], columns: Sequence[int], decimal_point: str = "."
) -> tuple[str, str]:
    """Some rows and columns under their headings: with tabs, and unless they are many as HTML.

    Numbers have all their digits. A bound is text, so that it is never taken for a value.
    """
    headings = [table.headings[column] for column in columns]
    values = [
        [_plain(cell) for rows in stretches for cell in table.cells(column, rows.start, rows.stop)]
        for column in columns
    ]

    def written(cell: float | str | None) -> str:
        if isinstance(cell, str):
            cell = " ".join(cell.replace("\t", " ").splitlines())
            return f"'{cell}" if _STARTS_A_FORMULA.match(cell) else cell
        return "" if cell is None else f"{cell:.15g}".replace(".", decimal_point)

    def tagged(cell: float | str | None) -> str:
        return f"<td{_AS_TEXT * isinstance(cell, str)}>{html.escape(written(cell))}</td>"

    rows = [headings, *zip_longest(*values)]
    text = "".join("\t".join(map(written, row)) + "\n" for row in rows)
    if len(rows) > _MOST_ROWS_OF_HTML:
        return text, ""
    body = "".join(f"<tr>{''.join(map(tagged, row))}</tr>" for row in rows)
    return text, f"<meta charset='utf-8'><table>{body}</table>"


def _plain(cell: Cell) -> float | str | None:
    if not isinstance(cell, Found):
        return cell
    if cell.value is not None and cell.result.bound:
        return f"{display.BOUND_SIGNS[cell.result.bound]}{cell.value:.4g}"
    return cell.value
