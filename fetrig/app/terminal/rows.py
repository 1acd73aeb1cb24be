"""Tables with a row for each device or curve, and a column for each result."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from pathlib import PurePath

from fetrig.app import display
from fetrig.app.arranging import column_unit, condition_columns, curve_names
from fetrig.app.terminal.layout import Column, Page
from fetrig.data.result import Result

Row = Mapping[str, Result]
"""Results by name. The first tells the row's device and conditions.

One under the name "" does only that, and keeps the row in view even if it is empty.
"""

_LONGEST_NAME = 20
_LONGEST_SAMPLE = 28


def cell(result: Result | None, *, error: bool, unit: bool = False) -> str:
    """A value, with its unit if that varies from cell to cell, and its mark."""
    if result is None or result.value is None:
        return "" if result is None else "– "
    text = display.format_result(result, error=error)
    if not unit:
        text = text.removesuffix(column_unit(result)).rstrip()
    return text + ("*" if result.warnings else " ")


def value_column(results: Sequence[Result | None], *, error: bool = False) -> Column:
    first = next(result for result in results if result)
    headings = [f"{display.label(first.name)} ", f"{column_unit(first)} "]
    return [*headings, *(cell(result, error=error) for result in results)]


def microns(size: float | None) -> str:
    return f"{size * 1e6:.5g}" if size else ""


def key_columns(firsts: Sequence[Result]) -> list[Column]:
    """The devices and the conditions of some rows, and their sweeps if nothing else parts them."""
    devices = [result.device for result in firsts]
    shared = set(devices[0].sample_parts).intersection(*(each.sample_parts for each in devices))
    samples = (", ".join(p for p in each.sample_parts if p not in shared) for each in devices)
    keys = [
        ["Device", "", *(_shortened(each.name or "", _LONGEST_NAME) for each in devices)],
        ["Sample", "", *(_shortened(text, _LONGEST_SAMPLE) for text in samples)],
        ["Type", "", *(each.polarity or "" for each in devices)],
        ["W", "µm", *(microns(each.total_width) for each in devices)],
        ["L", "µm", *(microns(each.L) for each in devices)],
        *([title, "", *cells] for title, cells in condition_columns(firsts).items()),
    ]
    if len(set(zip(*keys, strict=True))) < len(firsts) + 2:
        keys.append(["Sweep", "", *curve_names(firsts)])
    return [column for column in keys if any(column[2:])]


def _shortened(text: str, most: int) -> str:
    """Its end, after a * so that it still selects as a glob."""
    return text if len(text) <= most else f"*{text[1 - most :]}"


def in_the_title(keys: list[Column]) -> list[str]:
    """Take out the conditions that all rows share but for their sign, and give them as text."""
    texts = []
    for column in [each for each in keys if each[0] not in ("Device", "Sample", "Type", "W", "L")]:
        if len({text.lstrip("-") for text in column[2:]}) == 1:
            keys.remove(column)
            texts.append(f"{column[0]} {either_sign(column[2:])}")
    return texts


def either_sign(texts: Sequence[str]) -> str:
    """One of several texts of a value, with ± if they differ in sign."""
    return texts[0] if len(set(texts)) == 1 else f"±{texts[0].lstrip('-')}"


def print_rows(
    page: Page,
    keys: Sequence[Column],
    rows: Sequence[Row],
    names: Iterable[str],
    *,
    error: bool = False,
) -> list[str]:
    """Print as many of `names` as fit, and at least one. Returns the others."""
    columns, shown, rest = list(keys), list[str](), []
    for name in names:
        column = value_column([row.get(name) for row in rows], error=error)
        if not shown or page.fits([*columns, column]):
            columns.append(column)
            shown.append(name)
        else:
            rest.append(name)
    cited = [page.cite(row[name] for name in shown if name in row) for row in rows]
    notes = ["", "", *(f"[{note}]" if note else "" for note in cited)]
    left = [index for index, column in enumerate(keys) if column[0] in ("Device", "Sample", "Type")]
    if page.fits([*columns, notes]):
        columns, left = [*columns, notes], [*left, -1]
    kept = [True, True, *("" in row or any(name in row for name in shown) for row in rows)]
    page.grid([list(compress(column, kept)) for column in columns], headings=2, left=left)
    return rest


def first_of(row: Row) -> Result:
    return next(iter(row.values()))


def file_name(results: Sequence[Result]) -> str:
    """The name of the one file that the results rest on. It is empty if there are several."""
    sources = {source for result in results for source in result.sources}
    return PurePath(sources.pop()).name if len(sources) == 1 else ""
