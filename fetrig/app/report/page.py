"""Putting the report together."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, partial
from pathlib import Path, PurePath

import jinja2

from fetrig.analysis.pipeline.grouping import labelled
from fetrig.app import display, statistics_tables, views
from fetrig.app.arranging import identity, is_family, split
from fetrig.app.output_file import check_output, write_whole
from fetrig.app.report import comparison, conditions, pictures, tables
from fetrig.app.report.tables import Cell, Notes, ReportTable
from fetrig.app.views.legend import spread
from fetrig.data.dataset import Dataset
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.version import __version__

SUFFIXES = (".html", ".htm")

_MOST_IN_FULL = 6
"""With more devices than this, each has one row of figures, and its part of the page is folded."""
_MOST_DRAWN = 24
_MANY_SWEEPS, _MOST_DRAWN_AMONG_MANY = 1000, 4
_MOST_ROWS = 30
"""A longer list of devices is folded."""
_BRIEF = ("transfer", "transfer-log", "output", "iv", "cv", "spectra", "traces", "gm")


@dataclass
class _Part:
    """A section of the page. `_fill` gives it its tables and its pictures."""

    title: str
    plots: Sequence[views.Plot]
    tabulate: Callable[[Notes], Sequence[ReportTable]]
    results: Sequence[Result] = ()
    """Those that are to be named if no table has them."""
    maps: Sequence[views.Plot] = ()
    """Plots that belong side by side."""
    tables: Sequence[ReportTable] = ()
    remainder: Mapping[str, Sequence[Cell]] = field(default_factory=dict)
    drawn: list[pictures.Picture] = field(default_factory=list)


def write_report(
    datasets: Sequence[Dataset],
    results: Sequence[Result],
    path: str | os.PathLike[str],
    *,
    remarks: Sequence[str] = (),
    sweeps: Sequence[Sweep] | None = None,
    named: Sequence[str] = (),
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write the page for `datasets` and the `results` that were extracted from them.

    `remarks` go at its head. `sweeps` are those that were selected, by default all. `named` are
    the results to sum up, by default the main ones.
    `progress` is called with the pictures drawn and the pictures in all.
    """
    path = Path(path)
    check_output(path, SUFFIXES, [dataset.source for dataset in datasets])
    if sweeps is None:
        sweeps = labelled(sweep for dataset in datasets for sweep in dataset.sweeps)
    else:
        used = {s.source for s in sweeps} | {source for r in results for source, _ in r.sweeps}
        datasets = [dataset for dataset in datasets if dataset.source in used] or datasets
    compared, samples = comparison.statistics_of(results, named, sweeps)
    statistics = [
        _Part(
            comparison.title_of(groups),
            pictures.of_spread(groups, samples),
            partial(comparison.tables_of, groups, samples),
            maps=pictures.of_wafers(groups, samples),
        )
        for groups in compared
    ]
    # Where boxes show the spread, trends through every device and many curves add little.
    has_boxes = any(part.plots for part in statistics)
    trends = _overview(sweeps, () if has_boxes else results)
    overview = _Part("Summary", trends, partial(tables.summary, results, named=named))
    most_drawn = _MOST_IN_FULL if has_boxes else _MOST_DRAWN
    if len(sweeps) > _MANY_SWEEPS:
        most_drawn = _MOST_DRAWN_AMONG_MANY
    of_families = set(filter(is_family, results))
    devices = _devices(sweeps, [r for r in results if r not in of_families], most_drawn)
    families = _families(sweeps, [r for r in results if r in of_families])
    notes = Notes()
    _fill([*statistics, overview, *devices, *families], notes, progress)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fetrig.app.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        title=_title(datasets),
        version=__version__,
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        cautions=[*conditions.cautions(datasets), *remarks],
        runs=[conditions.run_record(dataset) for dataset in datasets if dataset.format == "run"],
        files=conditions.lab_files(datasets),
        device_facts=conditions.devices(sweeps),
        statistics=statistics,
        statistics_remarks=statistics_tables.remarks([s for groups in compared for s in groups]),
        most_rows=_MOST_ROWS,
        overview=overview,
        devices=devices,
        families=families,
        folded=len(devices) > _MOST_IN_FULL,
        cited=cache(_cited),
        notes=notes.numbers,
    )
    write_whole(path, page.encode("utf-8", errors="replace"))


def _fill(
    parts: Sequence[_Part], notes: Notes, progress: Callable[[int, int], None] | None
) -> None:
    """Make the parts' tables while other processes start on their pictures."""
    rows = [(part, row) for part in parts for row in pictures.rows_of(part.plots, part.maps)]
    # The largest go first, so that the processes end at about the same time.
    order = sorted(range(len(rows)), key=lambda place: -pictures.effort(rows[place][1]))
    made = {}
    with pictures.drawing([rows[place][1] for place in order]) as drawn:
        for part in parts:
            part.tables = part.tabulate(notes)
            part.remainder = tables.remainder(part.results, notes)
        for place, picture in zip(order, drawn, strict=True):
            made[place] = picture
            if progress:
                progress(len(made), len(rows))
    for place, (part, _) in enumerate(rows):
        part.drawn.append(made[place])


def _cited(notes: tuple[int, ...]) -> str:
    """The HTML that links to these notes."""
    links = ",".join(f'<a href="#n{number:d}">{number:d}</a>' for number in notes)
    return f"<sup>[{links}]</sup>" if notes else ""


def _title(datasets: Sequence[Dataset]) -> str:
    names = [PurePath(dataset.source).name for dataset in datasets]
    if len(names) <= 2:
        return " and ".join(names) or "No data"
    samples = {sweep.device.sample for dataset in datasets for sweep in dataset.sweeps}
    if 0 < len(samples) <= 3 and all(samples):
        return f"{', '.join(sorted(map(str, samples)))}: {len(names)} files"
    folders = {PurePath(dataset.source).parent.name for dataset in datasets}
    return f"{len(names)} files" + (
        f" in {name}" if len(folders) == 1 and (name := folders.pop()) else ""
    )


def _overview(sweeps: Sequence[Sweep], results: Sequence[Result]) -> list[views.Plot]:
    """The trends of each polarity, and the course of the temperature if it changed."""
    plots = []
    for part in split(results, lambda result: result.device.polarity):
        plots += pictures.of_trends(part)
    if views.temperature_changes(sweeps):
        plots.append(views.build("temperature", sweeps))
    return plots


def _devices(sweeps: Sequence[Sweep], results: Sequence[Result], most_drawn: int) -> list[_Part]:
    ordered = sorted(sweeps, key=lambda sweep: identity(sweep.device))
    members = {identity(own[0].device): own for own in split(ordered, lambda s: identity(s.device))}
    found: dict[object, list[Result]] = {key: [] for key in members}
    by_origin = {(s.source, s.id): found[key] for key, own in members.items() for s in own}
    for result in results:
        # Extraction may have inferred a polarity, so a result is placed by its first sweep.
        for origin in result.sweeps:
            if origin in by_origin:
                by_origin[origin].append(result)
                break
        else:
            found.setdefault(identity(result.device), []).append(result)
    drawn = set(spread(list(members), most_drawn))
    parts = []
    for key, own in members.items():
        given = found[key]
        if len(members) <= _MOST_IN_FULL:
            plots = pictures.of_curves(own, given) + pictures.of_fits(own, given)
        else:
            plots = _in_brief(own, given) if key in drawn else []
        title = display.describe_device(own[0].device)
        if not own[0].device.name and len({sweep.source for sweep in own}) == 1:
            title += f" ({PurePath(own[0].source).name})"
        parts.append(_Part(title, plots, partial(tables.sections, given), given))
    return parts


def _in_brief(sweeps: Sequence[Sweep], results: Sequence[Result]) -> list[views.Plot]:
    chosen = pictures.at_least_body_bias(sweeps)
    plots = (views.build(name, chosen, results) for name in _BRIEF)
    return [plot for plot in plots if plot.series][:3]


def _families(sweeps: Sequence[Sweep], results: Sequence[Result]) -> list[_Part]:
    ordered = sorted(results, key=lambda result: display.rank(result.name))
    return [
        _Part(
            display.section(part[0].name),
            pictures.of_fits(sweeps, part),
            partial(tables.sections, part, devices=True),
            part,
        )
        for part in split(ordered, lambda result: display.section(result.name))
    ]
