"""Results as terminal tables: an overview, each device, each family, and then the notes."""

import io
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from itertools import compress
from pathlib import PurePath

from rich.console import Console

from fetrig.analysis.iv.transfer import LOW_VD
from fetrig.analysis.pipeline.evidence import CONFLICT_TAGS
from fetrig.analysis.pipeline.method import SEVERAL_CURVES
from fetrig.analysis.questions.keys import format_value, same_value, tag_keys, value_of
from fetrig.analysis.table import quantities, quantity
from fetrig.app import display
from fetrig.app.arranging import (
    column_unit,
    condition_columns,
    condition_order,
    identity,
    is_family,
    sample_order,
    split,
)
from fetrig.app.terminal.layout import Column, Page
from fetrig.app.terminal.overview import print_overview
from fetrig.app.terminal.rows import cell, file_name, microns, value_column
from fetrig.app.terminal.summary import print_by_name, print_summary
from fetrig.data.result import Result
from fetrig.data.units import counted

_MOST_LINES = 120
_MOST_DEVICES = 12
"""More than these never fit in `_MOST_LINES`."""


def print_results(
    results: Sequence[Result],
    console: Console,
    *,
    everything: bool = False,
    by_name: bool = False,
    asked: Collection[str] = (),
) -> None:
    """Print the results to fit the console's width.

    Unless `everything` is set, only the body bias nearest zero is shown, only the refusals of the
    main results and of those `asked` for, and only a summary of devices that need many lines.
    `by_name` is for results that were all asked for, and gives each a column.
    """
    if not results:
        console.print("No such result." if by_name else "No method applies to these sweeps.")
        return
    near_zero = list(results) if everything else _at_least_body_bias(results)
    remarks = ["Other body biases are hidden: add --all to see them."] * (
        len(near_zero) < len(results)
    )
    page = Page(console)
    if by_name:
        print_by_name(page, near_zero, "Results")
    elif everything:
        remarks += _in_full(page, results)
    else:
        shown = _without_repeats(near_zero)
        wanted = _without_idle_refusals(shown, asked)
        devices = _by_device(wanted)
        if _fits_in_full(wanted, len(devices), console):
            if hidden := {r.name for r in shown} - {r.name for r in wanted}:
                remarks.append(
                    f"{counted(len(hidden), 'other result')} gave no value: --all says why."
                )
            remarks += _in_full(page, wanted)
        else:
            print_summary(page, wanted, devices)
            remarks = [
                f"This sums up {counted(len(devices), 'device')}. For one device's full table, add"
                f' --where "{_selecting(devices)}". --results vth_lin,ss lists chosen results of'
                " every curve, and --all or --json gives everything."
            ]
    page.footnotes()
    if found := [t for t in CONFLICT_TAGS if any(t in result.device.tags for result in results)]:
        remarks.append(
            f"Devices tagged by {' or '.join(found)} are kept apart, since their curves differ at"
            " one condition. If they are one device, give --sample and --name."
        )
    for remark in remarks:
        page.remark(remark)


def _fits_in_full(results: Sequence[Result], devices: int, console: Console) -> bool:
    if not 1 < devices <= _MOST_DEVICES:
        return devices <= 1
    trial = Page(Console(file=(text := io.StringIO()), width=console.width))
    _in_full(trial, results)
    trial.footnotes()
    return text.getvalue().count("\n") + 4 <= _MOST_LINES


def _selecting(devices: Sequence[Sequence[Result]]) -> str:
    """A selection of the first device that has a transfer curve."""
    firsts = [part[0] for part in devices]
    example = next((part[0] for part in devices if any(r.name == "ion" for r in part)), firsts[0])
    parts = []
    for key in ("sample", "die", *tag_keys([example]), "name", "polarity", "W", "L"):
        value = value_of(example, key)
        alike = [first for first in firsts if same_value(key, value_of(first, key), value)]
        if value is not None and len(alike) < len(firsts):
            text = format_value(key, value)
            parts.append(f"{key}={text if isinstance(value, str) else text.replace(' ', '')}")
            firsts = alike
    return ",".join(parts).replace("µ", "u") or f"file={PurePath(example.sources[0]).name}"


def _by_device(results: Sequence[Result]) -> list[list[Result]]:
    devices = split([r for r in results if not is_family(r)], _device_key)
    return sorted(devices, key=lambda part: identity(part[0].device))


def _in_full(page: Page, results: Sequence[Result]) -> list[str]:
    """Print the overview, each device and each family. Returns remarks for the page's foot."""
    devices = _by_device(results)
    print_overview(page, devices, brief=False)
    never = _never_given(devices)
    for part in devices:
        _device(page, [result for result in part if result.name not in never])
    families = split([r for r in results if is_family(r)], _family_key)
    for part in sorted(families, key=lambda part: _family_order(part[0])):
        _family(page, part)
    if never:
        page.heading("All devices")
        _rest(page, [result for part in devices for result in part if result.name in never])
    has_curves = any(result.curve is not None for result in results)
    return ["The curves' points, and each result's window, are in --json."] * has_curves


def _without_idle_refusals(results: Sequence[Result], asked: Collection[str]) -> list[Result]:
    """Without the minor results that a device never gives, unless it gives nothing else."""

    def place(result: Result) -> Hashable:
        return _device_key(result), display.section(result.name)

    valued = [result for result in results if result.value is not None or result.curve]
    given = {(_device_key(result), result.name) for result in valued}
    answered = set(map(place, valued)) | {(_device_key(r), SEVERAL_CURVES) for r in valued}
    return [
        r
        for r in results
        if (_device_key(r), r.name) in given
        or place(r) not in answered
        or r.name in (*display.HEADLINE, *asked)
        or r.name not in quantities()
        or quantity(r.name).rank == 1
    ]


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


def _device(page: Page, results: Sequence[Result]) -> None:
    if not results:
        return
    title = display.describe_device(results[0].device)
    if not results[0].device.name and (name := file_name(results)):
        title += f" ({name})"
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
            [*(f"{key[i]} " for key in keys.values()), *(cell(row[i], error=True) for row in rows)]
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
    return [list(compress(column, kept)) for column in (*keys, *map(value_column, rows), notes)]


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
        [cell(result, error=True, unit=True) for result in results],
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
                unit, write = ("µm", microns) if name == "L" else ("K", display.format_kelvin)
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
