"""The report's statistics: samples side by side, for each size and condition."""

from collections.abc import Iterable, Sequence

from fetrig.analysis.pipeline.evidence import CONFLICT_TAGS
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.statistics import Statistic, summarise
from fetrig.app import display, statistics_tables
from fetrig.app.arranging import is_family, split
from fetrig.app.report.pictures import at_least_body_bias
from fetrig.app.report.tables import Cell, Notes, ReportTable
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_LEAST_DEVICES = 3  # of one size, for the statistics of a single sample to say anything
_SAMPLES_ACROSS = 3
_MOST_FILES_COMPARED = 4
_SIZES = ("W", "L", "channels")


def _one_per_device(results: Iterable[Result]) -> list[Result]:
    return list({result.device: result for result in results}.values())


def _sample_keys(results: Sequence[Result]) -> list[str]:
    """The sample and the tags, where they differ. Many files that were told apart are devices."""
    tags = keys.tag_keys(results)
    counts = {key: len(keys.split_by(results, [key])) for key in ("sample", *tags)}
    return [
        key
        for key, count in counts.items()
        if count > 1 and (key not in CONFLICT_TAGS or count <= _MOST_FILES_COMPARED)
    ]


def statistics_of(
    results: Sequence[Result], named: Sequence[str], sweeps: Sequence[Sweep] = ()
) -> tuple[list[list[Statistic]], list[str]]:
    """The groups of each main or `named` result, and the keys that tell their samples apart.

    They are at the least body bias. There are none unless there are samples to compare, or
    several devices of one size.
    """
    numbers = at_least_body_bias([result for result in results if result.curve is None])
    own = _one_per_device(result for result in numbers if not is_family(result))
    sizes = [key for key in _SIZES if len(keys.split_by(own, [key])) > 1]
    samples = _sample_keys(devices := _one_per_device(numbers))
    alike = keys.split_by(devices, [*sizes, "polarity"])
    if not samples and all(len(same) < _LEAST_DEVICES for _, same in alike):
        return [], []  # as below, but known before every result has been summed up
    found = summarise(numbers, [*samples, *sizes], sweeps)
    if not samples and all(each.n < _LEAST_DEVICES for each in found):
        return [], []
    shown = [each for each in found if each.name in named] or statistics_tables.telling(found)
    worth_showing = [
        groups
        for groups in statistics_tables.by_result(shown)
        if any(each.n > 1 for each in groups) or len({_sample(g, samples) for g in groups}) > 1
    ]
    return worth_showing, samples


def _sample(statistic: Statistic, samples: Sequence[str]) -> str:
    known = {key: value for key in samples if (value := statistic.group.get(key)) is not None}
    return ", ".join(keys.describe(*each) for each in known.items()) or "unknown"


def title_of(groups: Sequence[Statistic]) -> str:
    parts = display.label(groups[0].name), statistics_tables.shared_conditions(groups)
    return ", ".join(filter(None, parts))


def tables_of(
    groups: Sequence[Statistic], samples: Sequence[str], notes: Notes
) -> list[ReportTable]:
    """One result's tables: a row for each size and condition, and columns for each sample."""
    if samples:
        return _side_by_side(groups, samples, notes)
    about = statistics_tables.key_columns(groups)
    rows = []
    for place, each in enumerate(groups):
        cells = [Cell(text) for text in statistics_tables.figures(each)]
        cells[2] = _median(each, notes)
        rows.append([*(Cell(column[place]) for column in about.values()), *cells])
    headings = [(heading, "") for heading in (*about, *statistics_tables.HEADINGS)]
    return [ReportTable("", headings, rows, len(about))]


def _side_by_side(
    groups: Sequence[Statistic], samples: Sequence[str], notes: Notes
) -> list[ReportTable]:
    def rest(statistic: Statistic) -> tuple[keys.Value, ...]:
        return tuple(value for key, value in statistic.group.items() if key not in samples)

    rows = split(sorted(groups, key=lambda each: [*map(keys.sort_key, rest(each))]), rest)
    about = statistics_tables.key_columns([row[0] for row in rows], without=samples)
    names = list(dict.fromkeys(_sample(each, samples) for each in groups))
    tables = []
    for start in range(0, len(names), _SAMPLES_ACROSS):
        columns = {(label, ""): [*map(Cell, texts)] for label, texts in about.items()}
        for name in names[start : start + _SAMPLES_ACROSS]:
            own, first = (
                [next((s for s in row if _sample(s, samples) == wanted), None) for row in rows]
                for wanted in (name, names[0])
            )
            columns[name, "median"] = [_median(s, notes) if s else Cell("") for s in own]
            if any(each.n > 1 or each.left_out for each in groups):
                columns[name, "σ"] = [Cell(statistics_tables.sigma(s) if s else "") for s in own]
                columns[name, "n"] = [Cell(_count(s) if s else "") for s in own]
            if name != names[0]:
                columns[name, f"minus {names[0]}"] = [*map(_difference, own, first)]
        body = [list(row) for row in zip(*columns.values(), strict=True)]
        tables.append(ReportTable("", list(columns), body, len(about)))
    return tables


def _median(statistic: Statistic, notes: Notes) -> Cell:
    cited = statistic.members or [result for result, _ in statistic.omitted]
    return Cell(statistics_tables.number(statistic, statistic.median), notes.cite(cited))


def _count(statistic: Statistic) -> str:
    reasons = statistics_tables.figures(statistic)[1]
    return f"{statistic.n} (and {reasons})" if reasons else str(statistic.n)


def _difference(statistic: Statistic | None, first: Statistic | None) -> Cell:
    if not statistic or not first or statistic.median is None or first.median is None:
        return Cell("")
    change = statistic.median - first.median
    return Cell("+" * (change > 0) + statistics_tables.small_number(statistic, change))
