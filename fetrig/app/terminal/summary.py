"""Many devices in few lines, and the table of results that were asked for by name."""

from collections.abc import Hashable, Sequence

from fetrig.analysis.pipeline.method import SEVERAL_CURVES
from fetrig.analysis.table import quantities
from fetrig.app import display
from fetrig.app.arranging import condition_order, identity, is_family, split
from fetrig.app.terminal.layout import Page
from fetrig.app.terminal.overview import MOST_ROWS, print_overview
from fetrig.app.terminal.rows import Row, first_of, in_the_title, key_columns, print_rows
from fetrig.data.messages import Code, has_code
from fetrig.data.result import Result
from fetrig.data.units import counted

_FEW_ROWS = 10


def print_summary(
    page: Page,
    results: Sequence[Result],
    devices: Sequence[Sequence[Result]],
) -> None:
    """The overview, the user's own results, and a short table of each other kind and series."""
    shown = print_overview(page, devices, brief=True)
    if own := [result for result in results if result.name not in quantities()]:
        print_by_name(page, own, "Defined results", most=MOST_ROWS)
    valued = [r for r in results if r.value is not None and r.name in quantities()]
    valued = sorted((r for r in valued if r.name not in shown), key=lambda r: display.rank(r.name))
    for part in split(valued, lambda result: (display.section(result.name), is_family(result))):
        title = display.section(part[0].name)
        if shown and title == display.section("ion"):
            continue
        rows = [_most_telling(same) for same in split(part, _device_and_temperature)]
        if shown and title == SEVERAL_CURVES and len(rows) > _FEW_ROWS:
            continue  # it would be a second overview
        _table(page, title, rows, _FEW_ROWS if shown else MOST_ROWS)
    dead = {identity(r.device): r.device for r in results if has_code(r.warnings, Code.DEAD)}
    if dead:
        texts = [each.label or display.describe_device(each) for each in dead.values()]
        more = f"; and {len(texts) - 4} more" if len(texts) > 4 else ""
        page.heading(f"{counted(len(dead), 'device')} dead in some or all curves")
        page.remark("; ".join(texts[:4]) + more)


def print_by_name(
    page: Page,
    results: Sequence[Result],
    title: str,
    most: int | None = None,
) -> None:
    """All these results, with their errors and refusals: a row for each curve or series."""
    given = {result.name for result in results if result.curve is not None}
    numbers = [result for result in results if result.name not in given]
    for part in split(
        numbers, lambda result: frozenset(result.at) if len(result.sweeps) > 1 else 0
    ):
        # Results of one name that share their curve and conditions get rows of their own.
        rows: dict[Hashable, list[dict[str, Result]]] = {}
        for result in part:
            own = rows.setdefault(
                (result.sweeps[:1], identity(result.device), condition_order(result)), []
            )
            if not own or result.name in own[-1]:
                own.append({})
            own[-1][result.name] = result
        _table(page, title, [row for own in rows.values() for row in own], most, whole=True)
    for same in split((r for r in results if r.name in given), lambda result: result.name):
        count, notes = sum(result.curve is not None for result in same), page.cite(same)
        page.heading(f"{display.label(same[0].name)}: {counted(count, 'curve')}")
        page.remark(
            f"The points are in --json, and `plot` draws them.{f' [{notes}]' * bool(notes)}"
        )


def _device_and_temperature(result: Result) -> Hashable:
    return identity(result.device), condition_order(result)[0]


def _most_telling(results: Sequence[Result]) -> Row:
    """The results at the conditions that give most of them; of equals, at the highest bias."""
    alone = display.is_of_one_curve(results[0].name)
    parts = split(results, lambda r: (condition_order(r), r.sweeps[:1] if alone else ()))
    best = max(parts, key=lambda part: (len(part), condition_order(part[0])))
    return {result.name: result for result in best}


def _table(
    page: Page,
    title: str,
    rows: Sequence[Row],
    most: int | None,
    *,
    whole: bool = False,
) -> None:
    """If `whole`, with errors, and in several blocks if the results do not fit side by side."""
    ordered = sorted(
        rows, key=lambda r: (identity(first_of(r).device), condition_order(first_of(r)))
    )
    rows = ordered[:most]
    keys = key_columns([first_of(row) for row in rows])
    page.heading(", ".join([title, *in_the_title(keys)]))
    names = list(dict.fromkeys(name for row in rows for name in row))
    if not whole:
        names.sort(key=display.rank)
    rest = print_rows(page, keys, rows, names, error=whole or is_family(first_of(rows[0])))
    while rest and whole:
        rest = print_rows(page, keys, rows, rest, error=True)
    if len(rows) < len(ordered):
        page.remark(f"And {len(ordered) - len(rows)} more rows.")
