"""Statistics as terminal tables, one for each result."""

from collections.abc import Sequence

from rich.console import Console

from fetrig.analysis.questions.statistics import Statistic
from fetrig.app import display, statistics_tables
from fetrig.app.terminal.layout import Page


def print_statistics(statistics: Sequence[Statistic], console: Console, *, more: int = 0) -> None:
    """Print a row for each group. `more` is the number of results that are not shown."""
    page = Page(console)
    ordered = sorted(statistics, key=lambda each: display.rank(each.name))
    for name in dict.fromkeys(each.name for each in ordered):
        groups = [each for each in ordered if each.name == name]
        title = name if display.label(name) == name else f"{display.label(name)} ({name})"
        page.heading(", ".join(filter(None, (title, statistics_tables.shared_conditions(groups)))))
        keys = statistics_tables.key_columns(groups)
        cells = zip(*map(statistics_tables.figures, groups), strict=True)
        columns = [[label, *values] for label, values in keys.items()]
        columns += [[h, *c] for h, c in zip(statistics_tables.HEADINGS, cells, strict=True)]
        columns.append(["", *(_notes(page, each) for each in groups)])
        page.grid(columns, headings=1, left=[*range(len(keys)), len(keys) + 1, -1])
    if not statistics:
        console.print("No result here is a number.")
    page.footnotes()
    if remarks := statistics_tables.remarks(statistics) + [
        f"{more} more results: add --all, or name them with --results."
    ] * bool(more):
        console.print()
    for remark in remarks:
        page.remark(remark)


def _notes(page: Page, statistic: Statistic) -> str:
    """How many values have a warning, and the notes on those and on the refusals."""
    refused = (result for result, reason in statistic.omitted if reason == "refused")
    cited = page.cite([*statistic.members, *refused])
    warned = f"{statistic.warned}*" if statistic.warned else ""
    return f"{warned} [{cited}]".strip() if cited else warned
