"""Colour maps: a column over two biases, a result over two facts, and wafer maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.formulas import DERIVED_COLUMNS, Formula, column_of
from fetrig.analysis.questions.statistics import Statistic, summarise
from fetrig.app.views import legend
from fetrig.app.views.axes import peak_of
from fetrig.app.views.columns import across, common_points, drawable, families, varies
from fetrig.app.views.distributions import with_devices
from fetrig.app.views.labels import describe, formula_axis, formula_label, spans_decades
from fetrig.app.views.model import Axis, Cells, Plot, Series
from fetrig.app.views.numbers import number_for, values_of
from fetrig.app.views.results import refusal
from fetrig.app.views.scales import edges_of, rescaled
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import FloatArray, Sweep
from fetrig.data.units import counted

_DIE = Formula.parse("die_x"), Formula.parse("die_y")
_MOST_DIES_ACROSS = 2000


def _map_series(x: FloatArray, y: FloatArray, z: FloatArray) -> Series:
    columns, rows = (each.ravel() for each in np.meshgrid(x, y))
    return Series(columns, rows, legend.GREY, "points", cells=Cells(edges_of(x), edges_of(y), z))


def column_maps(
    x: Formula | None,
    y: Formula | None,
    z: Formula,
    sweeps: Sequence[Sweep],
    results: Sequence[Result],
) -> Iterator[Plot]:
    """`z` over what was swept and what was stepped: a map for each device and other condition.

    A folder may give hundreds, so each is made only when it is asked for.
    """
    sweeps = [sweep for sweep in drawable(sweeps) if sweep.axis in sweep.columns]
    title = formula_label(z)
    if not sweeps:
        yield Plot(title, reason="there are no sweeps")
        return
    if not (x and y):
        having = [sweep for sweep in sweeps if not sweep.columns.keys().isdisjoint(z.names)]
        x, y = _biases(x, y, having or sweeps)
    names = [*x.names, *y.names]
    groups = families([s for s in sweeps if s.axis in names or {*names} & {*s.columns}], names)
    results = [result for result in results if result.name in (*names, *z.names)]
    # A derivative by the stepped bias runs across the sweeps.
    is_derived, found = z.has_derivative or not DERIVED_COLUMNS.keys().isdisjoint(z.names), False
    for family in groups:
        plot = _column_map(x, y, z, family, results)
        for name in names if is_derived else ():
            plot = plot or _column_map(x, y, z, across(family, name), ())
        if plot:
            facts = [legend.facts_of(sweep.device, sweep.at) for sweep in family]
            caption = legend.shared_and_unnamed([_without(each, names) for each in facts], names)
            found = True
            yield replace(plot, caption=caption, remarks=()).remarked(*plot.remarks)
    if not found:
        yield Plot(title, reason=f"no sweeps give {z} over several values of {x} and of {y}")


def _without(facts: legend.Facts, names: Sequence[str]) -> legend.Facts:
    return facts._replace(**{name: None for name in names if name in facts._fields})


def _biases(
    x: Formula | None, y: Formula | None, sweeps: Sequence[Sweep]
) -> tuple[Formula, Formula]:
    """The axes that were not given: what was swept, and the condition with the most steps."""
    steps = {
        (swept, key): len(
            keys.split_by([s for s in sweeps if s.axis == swept and key in s.at], [key])
        )
        for swept, key in dict.fromkeys((s.axis, key) for s in sweeps for key in s.at)
    }
    given = {name for formula in (x, y) if formula for name in formula.names}
    fitting = [pair for pair in steps if steps[pair] > 1 and (not given or given & {*pair})]
    if not fitting:
        raise InputError(
            "a colour map needs sweeps at several values of a bias, or else a result as its colour"
        )
    free = [Formula.parse(f"`{n}`") for n in max(fitting, key=steps.__getitem__) if n not in given]
    return x or free[0], y or free[-1]


def _column_map(
    x: Formula, y: Formula, z: Formula, sweeps: Sequence[Sweep], results: Sequence[Result]
) -> Plot | None:
    rows: dict[float, tuple[FloatArray, FloatArray]] = {}
    flagged = repeats = 0
    for sweep in sweeps:
        found = [column for f in (x, y, z) if (column := column_of(f, sweep, results=results))]
        if len(found) < 3 or not np.any(np.isfinite(found[2][0])):
            continue
        turned, units = not varies(found[0][0]), [unit for _, unit in found]
        along, level = found[turned][0], found[not turned][0]
        if varies(along) and np.any(np.isfinite(level)):
            step = float(f"{np.nanmedian(level):.6g}")
            repeats += step in rows or len(sweep.legs()) > 1
            flagged += int(np.count_nonzero(sweep.flags))
            leg = sweep.legs()[sweep.full_legs()[0]]
            rows[step] = along[leg], np.where(sweep.flags, np.nan, found[2][0])[leg]
            if np.ptp(level[np.isfinite(level)]) > 0.01 * peak_of(level) + 1e-3 * (
                units[not turned] == "V"
            ):
                raise InputError(f"{x} and {y} both change along a sweep; a map needs one stepped")
    if len(rows) < 2:
        return None
    steps = np.array(sorted(rows))
    points, nearest = common_points([rows[step][0] for step in steps])
    grid = np.array(
        [np.where(at < 0, np.nan, rows[s][1][at]) for s, at in zip(steps, nearest, strict=True)]
    )
    centres = (steps, points, grid.T) if turned else (points, steps, grid)
    x_axis, y_axis, z_axis = (
        formula_axis([formula], [unit], [values], sweeps[0].axis)
        for formula, unit, values in zip((x, y, z), units, centres, strict=True)
    )
    plot = Plot(z_axis.label, x_axis, y_axis, (_map_series(*centres),), z=z_axis).remarked(
        f"{counted(flagged, 'flagged point')} left blank" * bool(flagged),
        "of repeats the last sweep, and its first leg" * bool(repeats),
    )
    plot = rescaled(plot, "x", log=spans_decades(x) and centres[0][0] > 0)
    return rescaled(plot, "z", log=spans_decades(z))


def result_maps(
    x: Formula, y: Formula, z: Formula, results: Sequence[Result], sweeps: Sequence[Sweep] = ()
) -> list[Plot]:
    """The median of `z` over two facts or conditions: a map for each sample and other condition."""
    own = values_of(z, results)
    tags = keys.tag_keys(own)
    named = {*x.names, *y.names}
    apart = [k for k in ("sample", *tags) if k not in named and len(keys.split_by(own, [k])) > 1]
    panels: dict[str, list[Statistic]] = {}
    for each in summarise(own, [*apart, *named], sweeps) if own else ():
        rest = {key: value for key, value in each.group.items() if key not in named}
        panels.setdefault(describe(rest), []).append(each)
    plots = [plot for title, part in panels.items() if (plot := _result_map(x, y, z, title, part))]
    valued = any(result.value is not None for result in own)
    unknown = (
        "no device has a die; give --die" if (x, y) == _DIE else f"{x} or {y} is no known number"
    )
    return plots or [Plot(formula_label(z), reason=unknown if valued else refusal(z.text, own))]


def wafer_maps(z: Formula, results: Sequence[Result], sweeps: Sequence[Sweep] = ()) -> list[Plot]:
    """The median of `z` on each die."""
    return result_maps(*_DIE, z, results, sweeps)


def _result_map(
    x: Formula, y: Formula, z: Formula, title: str, statistics: Sequence[Statistic]
) -> Plot | None:
    values: dict[tuple[float, float], list[float]] = {}
    for each in statistics:
        stand_in = each.members[0] if each.members else each.omitted[0][0]
        column, row = number_for(x, stand_in), number_for(y, stand_in)
        if column is not None and row is not None:
            spot = float(f"{column:.5g}"), float(f"{row:.5g}")
            if "T" in (*x.names, *y.names):
                spot = float(f"{column:.3g}"), float(f"{row:.3g}")
            values.setdefault(spot, []).extend(each.values)
    if not any(values.values()):
        return None
    series, x_axis, y_axis = _cells_at(x, y, values)
    z_axis = formula_axis([z], [statistics[0].unit], [np.concatenate([[], *values.values()])])
    most = max(map(len, values.values()))
    plot = Plot(": ".join(filter(None, (z_axis.label, title))), x_axis, y_axis, (series,), z=z_axis)
    plot = with_devices(plot, statistics, [*x.names, *y.names])
    plot = plot.remarked(f"a cell is the median of up to {most}" * (most > 1))
    return rescaled(plot, "z", log=spans_decades(z))


def _cells_at(
    x: Formula, y: Formula, values: Mapping[tuple[float, float], Sequence[float]]
) -> tuple[Series, Axis, Axis]:
    """The medians as cells, with a cross where no device gives a value, and their axes."""
    levels = [np.unique(each) for each in zip(*values, strict=True)]
    if dies := (x, y) == _DIE:
        if max(np.ptp(each) for each in levels) > _MOST_DIES_ACROSS:
            raise InputError("the dies lie too far apart for a map; number them by column and row")
        levels = [np.arange(each[0], each[-1] + 1) for each in levels]
        axes = [Axis("Die column"), Axis("Die row")]
    else:
        axes = [_steps(formula, each) for formula, each in zip((x, y), levels, strict=True)]
    grid, empty = np.full((len(levels[1]), len(levels[0])), np.nan), []
    for (column, row), found in values.items():
        place = int(np.searchsorted(levels[1], row)), int(np.searchsorted(levels[0], column))
        grid[place] = np.median(found) if found else np.nan
        empty += [] if found else [place[0] * len(levels[0]) + place[1]]
    columns, rows = (each if dies else np.arange(len(each), dtype=float) for each in levels)
    x_edges, y_edges = (np.append(each, each[-1] + 1) - 0.5 for each in (columns, rows))
    cells, crossed = Cells(x_edges, y_edges, grid, dies), np.array(empty) if empty else None
    series = replace(_map_series(columns, rows, grid), cells=cells, flagged=crossed)
    return series, axes[0], axes[1]


def _steps(formula: Formula, levels: FloatArray) -> Axis:
    """An axis with a tick for each level, since sizes and temperatures are unevenly spaced."""
    unit = formula.unit({name: keys.unit_of_key(name) for name in formula.names})
    made = formula_axis([formula], [unit], [levels])
    ticks = tuple(f"{level * made.factor:.4g}" for level in levels)
    return Axis(made.label, made.unit, categories=ticks)
