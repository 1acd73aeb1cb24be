"""The overview: a row for each device and temperature, or for each set of like devices."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

from fetrig.app import display
from fetrig.app.arranging import condition_order, identity, overview_names, overview_rows, split
from fetrig.app.terminal.layout import Page
from fetrig.app.terminal.rows import (
    Row,
    either_sign,
    first_of,
    in_the_title,
    key_columns,
    print_rows,
)
from fetrig.data.result import Result

MOST_ROWS = 36
_OTHER_THRESHOLDS = ("vth_sat", "v_dirac")
"""Each is shown too if it is all that some device has."""
_AT_HIGHEST_VD = ("ion", "ioff")


def print_overview(page: Page, devices: Sequence[Sequence[Result]], *, brief: bool) -> list[str]:
    """Print each device's transfer results at its lowest Vd, and Ion and Ioff at its highest.

    If `brief`, many devices of one size are given by their median. Returns the names shown.
    """
    names = overview_names([result for part in devices for result in part])
    others = [name for name in _OTHER_THRESHOLDS if name not in names]
    rows = [row for part in devices for row in _rows(part, [*names, *others])]
    lacking = [row for row in rows if not _gives(row, names[0])]
    names[1:1] = [name for name in others if any(_gives(row, name) for row in lacking)]
    names = [n for n in names if any(n in row and row[n].value is not None for row in rows)]
    if not names or (len(rows) < 2 and not brief):
        return []
    title, counts = "Overview", []
    if brief and len(rows) > MOST_ROWS and len(alike := _alike(rows)) < len(rows):
        title = "Overview, as medians"
        rows = [_medians(part, names) for part in alike]
        counts = [["Devices", "", *(_count(part, names[0]) for part in alike)]]
    hidden = len(rows) - MOST_ROWS if brief else 0
    rows = rows[:MOST_ROWS] if hidden > 0 else rows
    keys = key_columns([first_of(row) for row in rows])
    facts = in_the_title(keys)
    keys += [column[: len(rows) + 2] for column in counts]
    page.heading(f"{title}, at each device's lowest Vd{_currents_at(rows)}")
    rest = print_rows(page, keys, rows, names)
    if facts:
        page.remark(f"All at {', '.join(facts)}.")
    if counts:
        page.remark("`fetrig stats` gives the scatter too.")
    if hidden > 0:
        page.remark(f"And {hidden} more rows.")
    return [name for name in names if name not in rest]


def _rows(results: Sequence[Result], names: Sequence[str]) -> list[Row]:
    rows: list[Row] = []
    currents = [r for r in results if r.name in _AT_HIGHEST_VD and r.value is not None]
    for first, *found in overview_rows(results, names):
        row = {"": first, **{result.name: result for result in found}}
        for same in split((r for r in currents if _but_for_vd(r) == _but_for_vd(first)), _name):
            highest = [r for r in same if _vd(r) == max(map(_vd, same))]
            if _vd(highest[0]) > _vd(first):
                own = (result for result in highest if result.sources == first.sources)
                row[same[0].name] = next(own, highest[0])
        rows.append(row)
    return rows


def _name(result: Result) -> str:
    return result.name


def _vd(result: Result) -> float:
    return round(abs(result.at.get("vd", 0.0)), 3)


def _but_for_vd(result: Result) -> tuple[float, ...]:
    return condition_order(replace(result, at={**result.at, "vd": 0.0}))


def _currents_at(rows: Sequence[Row]) -> str:
    """Such as "; Ion at Vd ±1.2 V". It is empty if each device has one Vd."""
    currents = [(row["ion"], first_of(row)) for row in rows if "ion" in row]
    if all(_vd(ion) == _vd(first) for ion, first in currents):
        return ""
    texts = [display.format_conditions(ion.at).get("Vd", "") for ion, _ in currents]
    value = f" ({either_sign(texts)})" if len({text.lstrip("-") for text in texts}) == 1 else ""
    return f"; Ion and Ioff at its highest{value}"


def _alike(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows in sets that differ only in their die and their name."""

    def kind(row: Row) -> tuple[object, ...]:
        first = first_of(row)
        return identity(replace(first.device, name=None, die=None)), condition_order(first)

    return sorted(split(rows, kind), key=lambda part: kind(part[0]))


def _medians(rows: Sequence[Row], names: Sequence[str]) -> Row:
    """Of the devices that give the first of `names`, which a dead one does not."""
    first = first_of(rows[0])
    made = {"": replace(first, device=replace(first.device, name=None, die=None))}
    working = [row for row in rows if _gives(row, names[0])]
    for name in names:
        if own := [row[name] for row in working if _gives(row, name)]:
            doubts = dict.fromkeys(warning for result in own for warning in result.warnings)
            middle = statistics.median(result.value or 0.0 for result in own)
            bound = next((result.bound for result in own if result.bound), None)
            made[name] = replace(
                own[0], value=middle, stderr=None, warnings=(*doubts,), bound=bound
            )
    return made


def _gives(row: Row, name: str) -> bool:
    return name in row and row[name].value is not None


def _count(rows: Sequence[Row], name: str) -> str:
    working = sum(_gives(row, name) for row in rows)
    return f"{working} of {len(rows)}" if working < len(rows) else str(working)
