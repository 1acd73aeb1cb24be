"""Formulas of columns, drawn for each sweep or for each result that is a curve."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.formulas import Formula, ResultIndex, column_of
from fetrig.analysis.table import quantity
from fetrig.app.views import legend
from fetrig.app.views.axes import positive
from fetrig.app.views.labels import formula_axis, formula_label, is_density, spans_decades
from fetrig.app.views.model import Indices, Plot, Series
from fetrig.app.views.results import COLUMN_UNITS, bounds_of, lines_of, refusal, with_thermal_limit
from fetrig.app.views.scales import rescaled, unflagged
from fetrig.data.result import Result
from fetrig.data.sweep import FloatArray, Sweep

_OF_A_DEVICE = ("sample", "die", "polarity", "W", "L", "name")


class Line(NamedTuple):
    """The values of two formulas along a sweep, with their SI units."""

    sweep: Sweep
    x: FloatArray
    y: FloatArray
    units: tuple[str, str]
    result: Result | None = None
    """The curve that `sweep` stands in for."""


def drawable(sweeps: Sequence[Sweep]) -> list[Sweep]:
    """The sweeps that are not excluded or empty; quick looks only where there is nothing else."""
    kept = [sweep for sweep in sweeps if len(sweep) and not sweep.excluded]
    return [sweep for sweep in kept if sweep.kind != "screen"] or kept


def varies(values: FloatArray) -> bool:
    return bool(np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf))


def column_plot(
    x: Formula | None, ys: Sequence[Formula], sweeps: Sequence[Sweep], results: Sequence[Result]
) -> Plot:
    """Each of `ys` against `x`, or else against what was swept."""
    found = [(y, line) for y in ys for line in _lines(x, y, sweeps, results)]
    remarks = []
    if not found:
        title, names = formula_label(ys[0]), [n for f in (*ys, x) if f for n in f.names]
        if curves := [name for name in names if quantity(name).curve]:
            own = [result for result in results if result.name == curves[0]]
            if not any(result.curve for result in own):
                return Plot(title, reason=refusal(curves[0], own))
        return Plot(title, reason=f"no curve has {' and '.join(dict.fromkeys(names))}")
    if x is None:
        # A spectrum has its drain current too, but only as a level.
        moving = [each for each in found if varies(each[1].y)] or found
        ((swept, _),) = Counter(line.sweep.axis for _, line in moving).most_common(1)
        count = sum(line.sweep.axis == swept for _, line in found)
        remarks += [f"{len(found) - count} not swept along {swept} not drawn"] * (
            count < len(found)
        )
        x, found = _column(swept), [each for each in found if each[1].sweep.axis == swept]
    if excluded := [replace(sweep, excluded=False) for sweep in sweeps if sweep.excluded]:
        remarks.append(f"{len(excluded)} excluded")
    if found[0][1].result:  # which knows the polarity, even where its sweep does not
        excluded = [
            replace(s, device=replace(s.device, polarity=keys.polarity_of(s))) for s in excluded
        ]
    gone = [(y, line) for y in ys for line in lines_along(x, y, drawable(excluded), results)]
    parts = [formula_label(y) * (len(ys) > 1) for y, _ in found]
    key = legend.key_for(
        _facts(found, named=len(ys) > 1),
        _facts([each for each in gone if varies(each[1].x)], named=len(ys) > 1),
    )
    series = [
        _series(line, part, *look)
        for (_, line), part, look in zip(found, parts, key.looks, strict=True)
    ]
    if len(ys) > 1 and not key.pattern_names:
        # Formulas may agree, and a solid line would hide the one beneath it.
        series = [
            replace(s, pattern=[*ys].index(y)) for s, (y, _) in zip(series, found, strict=True)
        ]
    first = found[0][1]
    swept = first.sweep.axis
    x_axis = formula_axis([x], first.units[:1], [each.x for each in series], swept)
    y_axis = formula_axis(
        ys, [line.units[1] for _, line in found], [*map(unflagged, series)], swept
    )
    everything = *series, *key.pattern_entries("line")
    title = f"{y_axis.label} against {x_axis.label}"
    plot = Plot(title, x_axis, y_axis, everything, key.caption, order=key.order)
    plot = plot.remarked(*remarks, *bounds_of([line.result for _, line in found if line.result]))
    reads_current = first.units[0] in ("A", "A/m") and (first.result or swept not in x.names)
    plot = rescaled(plot, "x", log=bool(reads_current) or spans_decades(x))
    return with_thermal_limit(rescaled(plot, "y", log=spans_decades(ys[0])))


def _facts(lines: Sequence[tuple[Formula, Line]], *, named: bool) -> tuple[legend.Facts, ...]:
    return tuple(
        legend.facts_of(s.device, s.at, (s.source, s.id), formula_label(y) * named)
        for y, (s, *_) in lines
    )


def _column(name: str) -> Formula:
    return Formula.parse(name if name.isidentifier() else f"`{name}`")


def _series(line: Line, part: str, colour: str, label: str, pattern: int) -> Series:
    marked = np.flatnonzero(line.sweep.flags)
    return Series(
        line.x,
        line.y,
        colour,
        "line" if len(line.x) > 2 else "joined",
        label,
        None if line.result else line.sweep,
        marked if len(marked) else None,
        bool(np.all(np.diff(line.x) >= 0)),
        results=(line.result,) if line.result else (),
        pattern=pattern,
        part=part,
    )


def _lines(
    x: Formula | None, y: Formula, sweeps: Sequence[Sweep], results: Sequence[Result]
) -> list[Line]:
    names = [*y.names, *(x.names if x else ())]
    curves = [name for name in names if any(r.name == name and r.curve for r in results)]
    if curves:
        stand_ins = _as_sweeps(list(dict.fromkeys(curves)), sweeps, results)
        return [
            line._replace(result=result)
            for result, sweep in stand_ins
            for line in lines_along(x, y, [sweep], results)
        ]
    lines = lines_along(x, y, drawable(sweeps), results)
    if not (moving := [line for line in lines if varies(line.x)]) and x:
        # x was stepped from one sweep to the next, so the curves run across them.
        cuts = [cut for name in x.names for cut in across(drawable(sweeps), name)]
        moving = lines_along(x, y, cuts, ())
    return moving or lines


def lines_along(
    x: Formula | None, y: Formula, sweeps: Sequence[Sweep], results: Sequence[Result]
) -> list[Line]:
    """A line for each sweep in which both formulas have some value."""
    named = {*y.names, *(x.names if x else ())}
    numbers = [result for result in results if result.name in named]
    lines = []
    for sweep in sweeps:
        along = column_of(x or sweep.axis, sweep, results=numbers) if x or sweep.axis else None
        values = along and column_of(y, sweep, results=numbers)
        if along and values and np.any(np.isfinite(along[0] + values[0])):
            # Less its floor, a density may fall below zero. That is no magnitude.
            heights = positive(values[0]) if is_density(y) and spans_decades(y) else values[0]
            lines.append(Line(sweep, along[0], heights, (along[1], values[1])))
    return lines


def _as_sweeps(
    names: Sequence[str], sweeps: Sequence[Sweep], results: Sequence[Result]
) -> list[tuple[Result, Sweep]]:
    """Each curve of the first name as a sweep, which formulas can take.

    The other curves, and the columns of the sweep that it came from, join it at its Vg.
    """
    first, *others = ([r for r in results if r.name == name and r.curve] for name in names)
    indexes = [ResultIndex(each) for each in others]
    by_origin = {(sweep.source, sweep.id): sweep for sweep in sweeps}
    made = []
    for result in first:
        partners = [index.going_with(result) for index in indexes]
        if any(len(each) != 1 for each in partners) or not lines_of(result):
            continue
        columns, units = dict(result.curve or {}), dict(COLUMN_UNITS)
        units |= (
            {each.name: each.unit for each in (result.fit.x, result.fit.y)} if result.fit else {}
        )
        (x, y), vg = lines_of(result)[0], columns.get("vg")
        columns[result.name] = columns[y]
        units |= {result.name: result.unit, y: result.unit}
        source, number = result.sweeps[0] if result.sweeps else ("", 0)
        own = by_origin.get((source, number))
        if vg is not None and own and own.axis == "vg":
            leg = own.legs()[own.full_legs()[0]]
            for name in own.columns.keys() - columns.keys():
                columns[name] = _at(vg, own.columns["vg"][leg], own.columns[name][leg])
                units[name] = own.unit(name)
        for (other,) in partners:
            columns.pop(other.name, None)
            if vg is not None and "vg" in (curve := other.curve or {}):
                columns[other.name] = _at(vg, curve["vg"], curve[lines_of(other)[0][1]])
                units[other.name] = other.unit
        flags = np.zeros(len(columns[y]), np.int64)
        stand_in = Sweep(number, "other", result.device, result.at, columns, flags, source)
        made.append((result, replace(stand_in, swept=x, units=units)))
    return made


def _at(wanted: FloatArray, x: FloatArray, y: FloatArray) -> FloatArray:
    order = np.argsort(x)[: np.isfinite(x).sum()]
    return np.asarray(np.interp(wanted, x[order], y[order], left=np.nan, right=np.nan))


def families(sweeps: Sequence[Sweep], stepped: Sequence[str]) -> list[list[Sweep]]:
    """The sweeps in sets that differ in nothing but the keys `stepped`."""
    held = [key for sweep in sweeps for key in (*sweep.at, *keys.tag_keys([sweep]))]
    apart = [key for key in dict.fromkeys([*_OF_A_DEVICE, *held]) if key not in stepped]
    if any(key in keys.FACTS for key in stepped):
        apart = [key for key in apart if key != "name"]
    return [
        family
        for swept in dict.fromkeys(sweep.axis for sweep in sweeps)
        for _, family in keys.split_by([s for s in sweeps if s.axis == swept], apart)
    ]


def common_points(arrays: Sequence[FloatArray]) -> tuple[FloatArray, list[Indices]]:
    """One rising axis for several sweeps, and the nearest point of each; -1 beyond its ends."""
    levels = [np.unique(values[np.isfinite(values)]) for values in arrays]
    longest = max(levels, key=len)
    slack = float(np.median(np.diff(longest))) / 2 if len(longest) > 1 else 0.0
    low, high = min(each[0] for each in levels), max(each[-1] for each in levels)
    if low < longest[0] - slack or high > longest[-1] + slack:
        longest = np.linspace(low, high, 2 * len(longest))
    nearest = []
    for values, own in zip(arrays, levels, strict=True):
        _, first = np.unique(values, return_index=True)
        index = first[np.searchsorted((own[1:] + own[:-1]) / 2, longest)]
        nearest.append(
            np.where((longest < own[0] - slack) | (longest > own[-1] + slack), -1, index)
        )
    return longest, nearest


def across(sweeps: Sequence[Sweep], stepped: str) -> list[Sweep]:
    """Sweeps along a condition that was stepped: one for each point of what was swept."""
    cuts = []
    usable = [s for s in sweeps if stepped in s.at and varies(s.columns.get(s.axis, np.empty(0)))]
    for family in families(usable, [stepped]):
        rows = [same[-1] for _, same in keys.split_by(family, [stepped])]
        if len(rows) < 2:
            continue
        first, swept = rows[0], rows[0].axis
        points, nearest = common_points([row.columns[swept] for row in rows])
        pairs = list(zip(rows, nearest, strict=True))
        grids = {
            name: np.array([np.where(at < 0, np.nan, row.columns[name][at]) for row, at in pairs])
            for name in first.columns
            if name != swept and all(name in row.columns for row in rows)
        }
        flags = np.array([np.where(at < 0, 0, row.flags[at]) for row, at in pairs])
        steps = np.array([row.at[stepped] for row in rows])
        held = {key: value for key, value in first.at.items() if key != stepped}
        for place, point in enumerate(points):
            columns = {name: grid[:, place] for name, grid in grids.items()} | {stepped: steps}
            at = {**held, swept: float(point)}
            cuts.append(
                replace(
                    first, kind="iv", at=at, columns=columns, flags=flags[:, place], swept=stepped
                )
            )
    return cuts
