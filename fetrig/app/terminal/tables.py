"""Results as terminal tables: an overview, each device, each family, and then the notes."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from itertools import compress
from pathlib import PurePath

from rich.console import Console

from fetrig.analysis.iv.transfer import LOW_VD
from fetrig.analysis.pipeline.evidence import CONFLICT_TAGS
from fetrig.app import display
from fetrig.app.arranging import (
    column_unit,
    condition_columns,
    condition_order,
    curve_names,
    identity,
    is_family,
    overview_names,
    overview_rows,
    sample_order,
    split,
)
from fetrig.app.terminal.layout import Column, Page
from fetrig.data.result import Result


def print_results(results: Sequence[Result], console: Console, *, everything: bool = False) -> None:
    """Print the results to fit the console's width.

    Where a device was measured at several body biases, only the one nearest zero is shown unless
    `everything` is set.
    """
    if not results:
        console.print("No method applies to these sweeps.")
        return
    shown = list(results) if everything else _without_repeats(_at_least_body_bias(results))
    page = Page(console)
    devices = split([r for r in shown if not is_family(r)], _device_key)
    devices.sort(key=lambda part: identity(part[0].device))
    _overview(page, devices)
    never = _never_given(devices)
    for part in devices:
        _device(page, [result for result in part if result.name not in never])
    families = split([r for r in shown if is_family(r)], _family_key)
    for part in sorted(families, key=lambda part: _family_order(part[0])):
        _family(page, part)
    if never:
        page.heading("All devices")
        _rest(page, [result for part in devices for result in part if result.name in never])
    page.footnotes()
    if not everything and len(_at_least_body_bias(results)) < len(results):
        page.remark("Other body biases are hidden: add --all to see them.")
    if found := [t for t in CONFLICT_TAGS if any(t in result.device.tags for result in results)]:
        page.remark(
            f"Devices tagged by {' or '.join(found)} are kept apart, since their curves differ at"
            " one condition. If they are one device, give --sample and --name."
        )
    if any(result.curve is not None for result in shown):
        page.remark("The curves' points, and each result's window, are in --json.")


def _device_key(result: Result) -> Hashable:
    return identity(result.device)


def _family_key(result: Result) -> Hashable:
    section, device = display.section(result.name), result.device
    members = _device_key(result) if section == "Temperature series" else (device.W, device.L)
    process = sample_order(device), device.polarity, device.cox, device.tsi, device.kind
    return section, process, members, display.describe_conditions(result.at)


def _family_order(result: Result) -> tuple[object, ...]:
    kind = display.FAMILIES.index(display.section(result.name))
    return kind, identity(result.device)[:4], condition_order(result)


def _at_least_body_bias(results: Sequence[Result]) -> list[Result]:
    def kind(result: Result) -> Hashable:
        return _device_key(result), display.section(result.name)

    least: dict[Hashable, float] = {}
    for result in results:
        if result.name != "body_factor":
            size = abs(result.at.get("vb", 0.0))
            least[kind(result)] = min(size, least.get(kind(result), size))
    return [r for r in results if abs(r.at.get("vb", 0.0)) <= least.get(kind(r), 0.0) + 2e-3]


def _without_repeats(results: Sequence[Result]) -> list[Result]:
    """Dit follows the swing, so above the linear region it would only fill rows of its own."""
    linear = {_device_key(r) for r in results if r.name == "dit" and not _saturated(r)}
    return [
        r for r in results if not (r.name == "dit" and _saturated(r) and _device_key(r) in linear)
    ]


def _saturated(result: Result) -> bool:
    return abs(result.at.get("vd", 0.0)) > LOW_VD


def _never_given(devices: Sequence[Sequence[Result]]) -> set[str]:
    """The results that several devices refuse and none gives, which need saying only once."""
    asked = Counter(name for part in devices for name in {result.name for result in part})
    given = {r.name for part in devices for r in part if r.value is not None or r.curve}
    return {name for name, count in asked.items() if count > 2} - given


def _cell(result: Result | None, *, error: bool, unit: bool = False) -> str:
    """A value, with its unit if that varies from cell to cell, and its mark."""
    if result is None or result.value is None:
        return "" if result is None else "– "
    text = display.format_result(result, error=error)
    if not unit:
        text = text.removesuffix(column_unit(result)).rstrip()
    return text + ("*" if result.warnings else " ")


def _column(results: Sequence[Result | None]) -> Column:
    first = next(result for result in results if result)
    headings = [f"{display.label(first.name)} ", f"{column_unit(first)} "]
    return [*headings, *(_cell(result, error=False) for result in results)]


def _overview(page: Page, devices: Sequence[Sequence[Result]]) -> None:
    """A line for each device and temperature, from its transfer curve at the lowest Vd."""
    names = overview_names([result for part in devices for result in part])
    curves = [row for part in devices for row in overview_rows(part, names)]
    rows = [{result.name: result for result in row} for row in curves]
    if len(rows) < 2:
        return
    firsts = [row[0] for row in curves]
    conditions = [display.format_conditions(result.at) for result in firsts]
    keys = [
        ["Type", "", *(result.device.polarity or "" for result in firsts)],
        ["W", "µm", *(_microns(result.device.total_width) for result in firsts)],
        ["L", "µm", *(_microns(result.device.L) for result in firsts)],
        *([name, "", *(texts.get(name, "") for texts in conditions)] for name in ("T", "Vd")),
    ]
    samples = [result.device.sample_parts for result in firsts]
    if len(set(samples)) > 1:
        shared = set(samples[0]).intersection(*samples)
        texts = (", ".join(part for part in parts if part not in shared) for parts in samples)
        keys.insert(0, ["Sample", "", *(text[-28:] for text in texts)])
    if _has_twins(keys) and len({result.device.name for result in firsts}) > 1:
        keys.insert(0, ["Device", "", *((result.device.name or "")[-20:] for result in firsts)])
    if _has_twins(keys):
        keys.append(["Sweep", "", *curve_names(firsts)])
    columns = keys
    for name in names:
        found = [row.get(name) for row in rows]
        if any(r and r.value is not None for r in found) and page.fits([*columns, _column(found)]):
            columns.append(_column(found))
    page.heading("Overview, at each device's lowest Vd")
    page.grid(columns, headings=2, left=[0])


def _has_twins(columns: Sequence[Column]) -> bool:
    rows = list(zip(*columns, strict=True))
    return len(set(rows)) < len(rows)


def _microns(size: float | None) -> str:
    return f"{size * 1e6:.5g}" if size else ""


def _device(page: Page, results: Sequence[Result]) -> None:
    if not results:
        return
    title = display.describe_device(results[0].device)
    sources = {source for result in results for source in result.sources}
    if not results[0].device.name and len(sources) == 1 and (source := sources.pop()):
        title += f" ({PurePath(source).name})"
    page.heading(title)
    ordered = sorted(results, key=lambda result: display.rank(result.name))
    answered = {result.name for result in results if result.value is not None}
    numbers = [result for result in ordered if result.name in answered]
    listed: list[Result] = []
    for part in split(numbers, lambda result: display.section(result.name)):
        if not display.is_of_one_curve(part[0].name):
            listed += part
        else:
            _curve_table(page, part, lambda result: result.sweeps[:1])
    # What repeats from one temperature or bias to the next reads better as a table.
    single: list[Result] = []
    for part in split(listed, lambda result: tuple(display.format_conditions(result.at))):
        places = Counter((result.name, _conditions(result)) for result in part)
        if len({place for _, place in places}) > 1 and max(places.values()) == 1:
            _curve_table(page, part, _conditions)
        else:
            single += part
    _list(page, single, conditions=True)
    _rest(page, [result for result in ordered if result.name not in answered])


def _conditions(result: Result) -> str:
    return display.describe_conditions(result.at)


def _curve_table(page: Page, results: Sequence[Result], key: Callable[[Result], Hashable]) -> None:
    """Curves across and results down, with errors; or the other way round if there are many."""
    parts = split(results, key)
    parts.sort(key=lambda part: condition_order(part[0]))
    curves = [{result.name: result for result in part} for part in parts]
    names = list(dict.fromkeys(result.name for result in results))
    keys = _curve_keys([part[0] for part in parts])
    rows = [[curve.get(name) for curve in curves] for name in names]
    firsts = [next(result for result in row if result) for row in rows]
    upright = [
        [*keys, *(display.label(name) for name in names)],
        [*[""] * len(keys), *map(column_unit, firsts)],
        *(
            [*(f"{key[i]} " for key in keys.values()), *(_cell(row[i], error=True) for row in rows)]
            for i in range(len(curves))
        ),
    ]
    notes = [page.cite(filter(None, row)) for row in rows]
    upright.append([*[""] * len(keys), *(f"[{note}]" if note else "" for note in notes)])
    if page.fits(upright):
        page.grid(upright, headings=len(keys), left=[0, 1, -1])
        return
    key_columns = [[title, "", *cells] for title, cells in keys.items()]
    while rows:
        count = len(rows)
        while not page.fits(block := _block(page, key_columns, rows[:count])) and count > 1:
            count -= 1
        page.grid(block, headings=2, left=[-1])
        rows = rows[count:]


def _block(
    page: Page, keys: Sequence[Column], rows: Sequence[Sequence[Result | None]]
) -> list[Column]:
    """Some results of many curves, leaving out each curve that gives none of them."""
    curves = [list(filter(None, curve)) for curve in zip(*rows, strict=True)]
    kept = [True, True, *(any(result.value is not None for result in curve) for curve in curves)]
    notes = ["", "", *(f"[{note}]" if (note := page.cite(curve)) else "" for curve in curves)]
    return [list(compress(column, kept)) for column in (*keys, *map(_column, rows), notes)]


def _curve_keys(results: Sequence[Result]) -> dict[str, Column]:
    """What tells the curves apart: their conditions, and else their files and numbers."""
    keys = condition_columns(results)
    if len(set(map(_conditions, results))) < len(results):
        origins = [result.sweeps[0] if result.sweeps else ("", 0) for result in results]
        if len({source for source, _ in origins}) > 1:
            keys["File"] = _telling_parts([source for source, _ in origins])
        keys["Sweep"] = [str(number) for _, number in origins]
    return keys


def _telling_parts(sources: Sequence[str]) -> list[str]:
    """Each path from the word at which the paths first differ, cut short."""
    first, last = min(sources), max(sources)
    start = next((i for i, letter in enumerate(first) if letter != last[i]), len(first))
    while start and sources[0][start - 1].isalnum():
        start -= 1
    return [s[start:] if len(s) <= start + 18 else f"{s[start : start + 17]}…" for s in sources]


def _list(page: Page, results: Sequence[Result], *, conditions: bool) -> None:
    """A line for each result."""
    if not results:
        return
    results = sorted(results, key=lambda r: (display.rank(r.name), condition_order(r)))
    columns = [
        [display.label(result.name) for result in results],
        [_cell(result, error=True, unit=True) for result in results],
        [display.describe_conditions(result.at) if conditions else "" for result in results],
        [f"[{note}]" if (note := page.cite([result])) else "" for result in results],
    ]
    page.grid(columns, headings=0, left=range(4))


def _rest(page: Page, results: Sequence[Result]) -> None:
    """A line for the curves, and one for the results that no sweep could give."""
    drawn = {result.name for result in results if result.curve is not None}
    for title, wanted in (
        ("Curves", [result for result in results if result.curve is not None]),
        ("No value", [result for result in results if result.name not in drawn]),
    ):
        items = []
        for same in split(wanted, lambda result: result.name):
            notes = page.cite(same)
            items.append(display.label(same[0].name) + (f"[{notes}]" if notes else ""))
        if items:
            page.remark(f"{title}: {', '.join(items)}")


def _family(page: Page, results: Sequence[Result]) -> None:
    first = results[0]
    conditions = _conditions(first).removesuffix(", Vb 0 V")
    facts = (display.describe_device(first.device), conditions)
    page.heading(f"{display.section(first.name)}: {', '.join(filter(None, facts))}")
    _list(page, [result for result in results if result.value is not None], conditions=False)
    trends = [r for r in results if r.curve is not None and next(iter(r.curve)) in ("L", "T")]
    if trends:
        _trend_table(page, trends)
    _rest(page, [result for result in results if result.value is None and result not in trends])


def _trend_table(page: Page, trends: Sequence[Result]) -> None:
    """A family's curves against L or T, side by side."""
    columns: dict[str, Column] = {}
    for trend in trends:
        for name, values in (trend.curve or {}).items():
            if name in ("L", "T"):
                unit, write = ("µm", _microns) if name == "L" else ("K", display.format_kelvin)
                columns[name] = [name, unit, *map(write, values)]
            else:
                sign = display.BOUND_SIGNS[trend.bound]
                cells = [
                    sign + display.format_parts(v, trend.unit)[0] if math.isfinite(v) else "–"
                    for v in values
                ]
                columns[name] = [display.label(name), display.field_unit(trend.unit).text, *cells]
    page.grid(list(columns.values()), headings=2)
    if notes := page.cite(trends):
        page.remark(f"Notes on these points: [{notes}]")
