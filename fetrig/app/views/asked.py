"""From what a user asks to have drawn to the plots."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.definitions import NO_GM_WITH_GDS, unknown_name
from fetrig.analysis.questions.formulas import DERIVED_COLUMNS, Formula
from fetrig.analysis.table import quantities, quantity
from fetrig.app.views import distributions, maps, table
from fetrig.app.views.choosing import Builder, readable, restyled
from fetrig.app.views.columns import column_plot
from fetrig.app.views.drawing import Drawing
from fetrig.app.views.labels import describe, name_of
from fetrig.app.views.model import Plot, Style
from fetrig.app.views.numbers import number_plot
from fetrig.app.views.results import COLUMN_UNITS, fit_plot
from fetrig.app.views.scales import (
    Which,
    fitted_to_x,
    framed,
    limited,
    rescaled,
    with_one_colour_scale,
    with_one_label,
)
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import UNITS, Sweep

_MOST_FITS, _MOST_PANELS = 12, 24
_AXES: tuple[Which, ...] = ("x", "y", "z")
_STYLES: Mapping[str, tuple[tuple[Style, ...], Style]] = {
    "lines": (("points",), "joined"),
    "points": (("line", "joined"), "points"),
}


def results_needed(drawing: Drawing, defined: Collection[str] = ()) -> tuple[str, ...]:
    """The names of the results, and of the user's own definitions, that a drawing rests on."""
    names = [name for formula in drawing.formulas for name in formula.names]
    for view in drawing.views or (() if drawing.formulas else table.VIEWS):
        names += table.results_of_view(view, fits=not drawing.no_fits)
    return tuple(name for name in dict.fromkeys(names) if name in quantities() or name in defined)


def plots_of(
    drawing: Drawing, sweeps: Sequence[Sweep], results: Sequence[Result] = (), *, first: int = 0
) -> list[Plot]:
    """The panels of a drawing, or only the `first` few. One with nothing to show has a reason.

    A name or a key that stands for nothing is an `InputError`, which names options in backticks.
    """
    drawing = _resolved(drawing, sweeps, results)
    plots: list[Plot] = []
    most = first or _MOST_PANELS
    for group, own in keys.split_by(sweeps, drawing.panel_by) or [({}, [])]:
        if sum(bool(plot.series) for plot in plots) > most:
            break
        found = _panels(drawing, own, _resting_on(own, group, results) if group else results, most)
        for plot in found:
            title = f"{plot.title}: {describe(group)}" if len(found) > 1 else describe(group)
            plots.append(replace(plot, title=title) if group else plot)
    if drawing.panel_by:
        plots = [plot for plot in plots if plot.series] or plots[:1]
    if len(plots) > most and not first:
        raise InputError(f"that makes more than {most} panels; choose some with `where`")
    if len(plots) > most:
        note = f"These are the first {most} panels. Choose others with the filters."
        plots = [replace(plots[0], note=note), *plots[1:most]]
    if drawing.type not in ("box", "cumulative"):
        excluded = [sweep for sweep in sweeps if sweep.excluded]
        plots = restyled(plots, drawing.color_by, drawing.style_by, excluded)
    return with_one_colour_scale(with_one_label([_finished(plot, drawing) for plot in plots]))


def _resolved(drawing: Drawing, sweeps: Sequence[Sweep], results: Sequence[Result]) -> Drawing:
    """The drawing with its keys spelled properly. Every name in a formula must be known."""
    items: list[keys.Item] = [*sweeps, *results]
    if drawing.formulas:
        known = [name for sweep in sweeps for name in sweep.columns]
        known += [name for result in results for name in (result.name, *(result.curve or ()))]
        known += [*quantities(), *DERIVED_COLUMNS, *UNITS, *COLUMN_UNITS, *keys.FACTS, "device"]
        known = list(dict.fromkeys([*known, *keys.known_keys(items)]))
        for formula in drawing.formulas:
            if unknown := [name for name in formula.names if name not in known]:
                raise InputError(unknown_name(unknown[0], known))
            if {"gm", "gds"} <= {*formula.names} - {n for s in sweeps for n in s.columns}:
                raise InputError(f"{NO_GM_WITH_GDS}: write gain in its place")
    colour, style, panel = (
        tuple(keys.resolve(key, items) for key in given)
        for given in (drawing.color_by, drawing.style_by, drawing.panel_by)
    )
    return replace(drawing, color_by=colour, style_by=style, panel_by=panel)


def _resting_on(
    sweeps: Sequence[Sweep], group: Mapping[str, keys.Value], results: Sequence[Result]
) -> list[Result]:
    """The results that rest on one of the sweeps, and do not contradict their `group`."""
    origins = {(sweep.source, sweep.id) for sweep in sweeps}
    return [
        result
        for result in results
        if not origins.isdisjoint(result.sweeps)
        and all(
            (own := keys.value_of(result, key)) is None or keys.same_value(key, own, value)
            for key, value in group.items()
        )
    ]


def _panels(
    drawing: Drawing, sweeps: Sequence[Sweep], results: Sequence[Result], most: int
) -> list[Plot]:
    def drawn(build: Builder, *along: str) -> Plot:
        if drawing.all_curves:
            return build(sweeps, results)
        return readable(build, sweeps, results, {*along, *drawing.color_by, *drawing.style_by})

    plots = []
    for name in drawing.views or (() if drawing.formulas else table.available(sweeps, results)):
        if name.startswith(table.FIT):
            plots += _fits(name.removeprefix(table.FIT), sweeps, results)
        else:
            plot = drawn(partial(table.build, name), name.partition("-vs-")[2])
            plots.append(plot.without_fits() if drawing.no_fits else plot)
    if not drawing.formulas:
        return plots
    x, ys, z, value = drawing.x, drawing.y, drawing.z, drawing.value
    apart = [*drawing.color_by, *drawing.style_by]
    numbers = not any(
        _is_curve(each, sweeps, results) for each in ([z] if z else ys or [x]) if each
    )
    if drawing.type in ("box", "cumulative", "wafer") and value:
        if not numbers:
            raise InputError(f"`type` {drawing.type} takes a result that is a number, not {value}")
        if drawing.type == "wafer":
            return maps.wafer_maps(value, results, sweeps)
        if drawing.type == "cumulative":
            return [distributions.cumulative_plot(value, results, apart, sweeps)]
        if x and not name_of(x):
            raise InputError(f"`type` box takes one fact, tag or condition as `x`, not {x}")
        return [distributions.box_plot(value, results, name_of(x) if x else "", apart, sweeps)]
    if z and not numbers:
        made = maps.column_maps(x, ys[0] if ys else None, z, sweeps, results)
        return [*plots, *islice(made, most + 1)]
    if not numbers:
        return [*plots, drawn(partial(column_plot, x, ys), *(x.names if x else ()))]
    if not (x and ys):
        needs = "`x` and `y`" if z else "`x`, such as T or L, or `type` box"
        raise InputError(f"{z or ys[0]} is a number; give {needs}")
    if z:
        return [*plots, *maps.result_maps(x, ys[0], z, results, sweeps)]
    return [*plots, drawn(partial(number_plot, x, ys, apart=apart), *x.names)]


def _is_curve(formula: Formula, sweeps: Sequence[Sweep], results: Sequence[Result]) -> bool:
    """Whether a formula changes along a sweep, as opposed to giving one number for it."""
    numbers = {result.name for result in results if not quantity(result.name).curve}
    numbers |= {name for name, each in quantities().items() if not each.curve}
    if formula.has_derivative or any(quantity(name).curve for name in formula.names):
        return True
    if not (named := numbers.intersection(formula.names) - {*keys.FACTS}):
        named = numbers.intersection(formula.names) if name_of(formula) else named
    # Vd is a condition of the sweeps that give Ion, so "ion/vd" is a number.
    origins = {origin for result in results if result.name in named for origin in result.sweeps}
    own = [sweep for sweep in sweeps if (sweep.source, sweep.id) in origins] or sweeps
    columns = {*DERIVED_COLUMNS, *(name for sweep in own for name in sweep.columns)}
    return not named or not columns.isdisjoint(formula.names)


def _fits(name: str, sweeps: Sequence[Sweep], results: Sequence[Result]) -> list[Plot]:
    own = [result for result in results if result.name == name]
    found = [result for result in own if result.value is not None or result.curve] or own[:1]
    if len(found) > _MOST_FITS:
        raise InputError(f"{name} has {len(found)} fits; choose some with `where`")
    absent = Plot(name, reason=f"nothing here gives {name}")
    return [fit_plot(result, sweeps) for result in found] or [absent]


def _finished(plot: Plot, drawing: Drawing) -> Plot:
    if drawing.type in _STYLES:
        old, new = _STYLES[drawing.type]
        series = (replace(s, style=new) if s.style in old else s for s in plot.series)
        plot = replace(plot, series=tuple(series))
    for which in _AXES:
        if scale := getattr(drawing, f"{which}scale"):
            plot = rescaled(plot, which, log=scale == "log")
        plot = limited(plot, which, getattr(drawing, f"{which}lim"), keep_scale=bool(scale))
    return fitted_to_x(framed(plot))
