"""The views of results: a derived curve, and how a number was found."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.table import quantity
from fetrig.app import display
from fetrig.app.views import legend
from fetrig.app.views import sweeps as measured
from fetrig.app.views.axes import axis, magnitude, peak_of, positive
from fetrig.app.views.model import Axis, Plot, Series, Style, Window
from fetrig.data.constants import BOLTZMANN, Q
from fetrig.data.result import Fit, Result
from fetrig.data.sweep import AXES, UNITS, FloatArray, Sweep

COLUMN_UNITS = {**UNITS, "L": "m", "W": "m", "ns": "1/m2", "field": "V/m", "id_norm": "A"}
_MOST_MARKERS = 300
_MOST_LIMITS = 6
_SWING_RANGE = 3  # times the largest of the curves' least swings
_IDEAL_SWING = math.log(10) * BOLTZMANN / Q  # V/dec per K


def with_thermal_limit(plot: Plot) -> Plot:
    """A plot of swings with the ideal ln10·kT/q: a line against T, or else a level for each T."""
    drawn = [series for series in plot.series if series.results]
    shown = [result for series in drawn for result in series.results]
    if plot.z or not shown or any(r.name not in ("ss", "ss_vs_id") for r in shown):
        return plot
    x = np.concatenate([series.x for series in drawn])
    ends = np.array([np.fmin.reduce(x), np.fmax.reduce(x)])
    if plot.x.quantity == ("T", "K") and not plot.x.categories:
        kelvins = np.linspace(ends[0], ends[1], 60)
        lines = [(kelvins, kelvins)]
    else:
        facts = legend.levelled([legend.facts_of(r.device, r.at) for r in shown])
        levels = sorted({each.T for each in facts if each.T})
        ends = ends + np.array([-0.4, 0.4]) * bool(plot.x.categories)
        lines = [(ends, np.full(2, kelvin)) for kelvin in legend.spread(levels, _MOST_LIMITS)]
    limits = [
        Series(x, _IDEAL_SWING * kelvins, legend.GREY, "floor", "" if place else "ln10·kT/q")
        for place, (x, kelvins) in enumerate(lines)
    ]
    # Towards threshold the swing grows without end, and would flatten the part that matters.
    top = _SWING_RANGE * max(float(np.fmin.reduce(series.y)) for series in drawn)
    if shown[0].curve and peak_of(*(series.y for series in drawn)) > top > 0 and not plot.y.log:
        plot = replace(plot, y=replace(plot.y, limits=(0.0, top)))
    return replace(plot, series=(*plot.series, *limits))


def bounds_of(results: Sequence[Result]) -> list[str]:
    """Remarks on the values that are only bounds."""
    bounds = [result.bound for result in results if result.value is not None or result.curve]
    exact = None in bounds or any(result.curve for result in results)
    return [
        f"{'some' if exact else 'all'} are {bound} bounds ({display.BOUND_SIGNS[bound].strip()})"
        for bound in dict.fromkeys(filter(None, bounds))
    ]


def _abscissa(name: str, arrays: Sequence[FloatArray], unit: str = "") -> Axis:
    """The x axis for a column or a fact: logarithmic where the field draws it so."""
    peak = peak_of(*arrays)
    wide = name == "L" and peak > 12 * min(float(np.min(x, initial=peak)) for x in arrays)
    unit = unit or COLUMN_UNITS.get(name, "")
    return axis(name, unit, peak, log=wide or name == "f" or unit == "A")


def is_refusal(result: Result) -> bool:
    return result.value is None and result.curve is None


def refusal(name: str, results: Sequence[Result]) -> str:
    reasons = (result.warnings[0] for result in results if result.warnings)
    return next(reasons, f"nothing here gives {display.label(name)}")


def curve_plot(name: str, results: Sequence[Result], title: str = "") -> Plot:
    """Every result of this name that is a curve."""
    title = title or display.label(name)
    own = [result for result in results if result.name == name]
    lines = [(result, *line) for result in own if result.curve for line in lines_of(result)]
    if not lines:
        return Plot(title, reason=refusal(name, own))
    several = len({column for *_, column in lines}) > 1
    key = legend.key_for(
        tuple(
            legend.facts_of(
                r.device, r.at, r.sweeps[0] if r.sweeps else None, display.label(y) * several
            )
            for r, _, y in lines
        )
    )
    first, x_name, y_name = lines[0]
    x_unit = first.fit.x.unit if first.fit and first.fit.x.name == x_name else ""
    x_axis = _abscissa(x_name, [(r.curve or {})[x] for r, x, _ in lines], x_unit)
    log = quantity(name).log
    style: Style = "joined" if x_name in ("L", "T") else "line"
    series = []
    for (result, *names), (colour, label, pattern) in zip(lines, key.looks, strict=True):
        x, y = ((result.curve or {})[column] for column in names)
        x, y = positive(x) if x_axis.log else x, positive(y) if log else y
        series.append(Series(x, y, colour, style, label, results=(result,), pattern=pattern))
    peak = peak_of(*(each.y for each in series))
    y_axis = axis(
        display.label(name).partition("(")[0] if several else y_name, first.unit, peak, log=log
    )
    everything = *series, *key.pattern_entries(style)
    return with_thermal_limit(
        Plot(title, x_axis, y_axis, everything, key.caption, order=key.order).remarked(
            *bounds_of(own)
        )
    )


def lines_of(result: Result) -> list[tuple[str, str]]:
    """The names of the x and y columns of each line in a curve."""
    columns = list(result.curve or ())
    if len(columns) < 2:
        return []
    if columns[0] in ("L", "T"):
        return [(columns[0], name) for name in columns[1:]]
    # The name begins with its ordinate's, as mu_eff_corrected does, and may end with the other's.
    y = max(filter(f"{result.name}_".startswith, (f"{c}_" for c in columns)), key=len, default="")
    y = y[:-1] or columns[1]
    x = result.name.partition("_vs_")[2] or (result.fit.x.name if result.fit else "ns")
    return [(x if x in columns and x != y else columns[0], y)]


def fit_plot(result: Result, sweeps: Sequence[Sweep] = ()) -> Plot:
    """How `result` was found: the points used, the line through them, and the window.

    Where `sweeps` holds those that it rests on, and the axes are theirs, they are drawn behind.
    """
    value = display.format_result(result)
    title = f"{display.label(result.name)} {'' if result.bound else '= '}{value}"
    caption = legend.key_for((legend.facts_of(result.device, result.at),)).caption
    fit = result.fit
    if result.curve is not None:
        plot = curve_plot(result.name, [result])
        shown = next(iter(lines_of(result)), ("", ""))[0]
        return replace(plot, window=_window(result, COLUMN_UNITS.get(shown, "")))
    if result.value is None:
        reason = refusal(result.name, [result])
        return Plot(display.label(result.name), caption=caption, reason=reason)
    doubt = "has a warning" * bool(result.warnings)
    basis = set(result.sweeps)
    own = [sweep for sweep in sweeps if (sweep.source, sweep.id) in basis]
    if fit is None:
        return replace(_read_off(result, own), title=title, caption=caption).remarked(doubt)

    def fitted(pair: tuple[FloatArray, FloatArray]) -> tuple[FloatArray, FloatArray]:
        x, y = pair
        return positive(x) if fit.x.log else x, positive(y) if fit.y.log else y

    behind = _behind(fit, own)
    many = len(fit.points[0]) > _MOST_MARKERS
    order: tuple[str, ...] = ()
    if many and len(behind) > 1:
        # The points are the curves themselves, which are told apart by their colours.
        key = legend.key_for(tuple(legend.facts_of(s.device, s.at) for s, _ in behind))
        order = key.order
        series = [
            Series(*fitted(pair), colour, "line", label, sweep)
            for (sweep, pair), colour, label in zip(behind, key.colours, key.labels, strict=True)
        ]
    else:
        series = [
            Series(*fitted(pair), legend.GREY, "line", "" if place else "measured", sweep)
            for place, (sweep, pair) in enumerate(behind)
        ]
        style: Style = "line" if many and len(result.sweeps) == 1 else "points"
        series.append(
            Series(*fitted(fit.points), legend.PALETTE[0], style, "points", results=(result,))
        )
    series.append(Series(*fitted(fit.line), legend.PALETTE[3], "fit", "fit", results=(result,)))
    x_axis = axis(fit.x.name, fit.x.unit, peak_of(*(s.x for s in series)), log=fit.x.log)
    y_name = "|Id|" if fit.y.name == "id" else fit.y.name
    y_axis = axis(y_name, fit.y.unit, peak_of(*(s.y for s in series)), log=fit.y.log)
    window = _window(result, fit.x.unit)
    is_y = result.name == "vth_y" or (fit.y.name, fit.y.unit) == measured.y_function.y
    note = measured.y_function.note if is_y and fit.y.name != "id" else ""
    plot = Plot(title, x_axis, y_axis, tuple(series), caption, window, order=order, note=note)
    return plot.remarked(doubt)


def _read_off(result: Result, sweeps: Sequence[Sweep]) -> Plot:
    """A current that needs no fit, as a level across the curve that it was read from."""
    plot = measured.transfer_log(sweeps, ())
    if not (result.unit == "A" and result.value and plot.series):
        return Plot("", reason="this number is read off directly, with no fit")
    curve = replace(plot.series[0], colour=legend.GREY, label="measured")
    ends, level = np.array([np.nanmin(curve.x), np.nanmax(curve.x)]), np.full(2, abs(result.value))
    line = Series(ends, level, legend.PALETTE[3], "fit", display.label(result.name))
    return replace(plot, series=(curve, line))


def _behind(fit: Fit, sweeps: Sequence[Sweep]) -> list[tuple[Sweep, tuple[FloatArray, FloatArray]]]:
    """The whole curves, so that it can be seen what a wider window would take in."""
    if (fit.y.name, fit.y.unit) == measured.y_function.y:
        return [(s.sweep, (s.x, s.y)) for s in measured.y_function(sweeps, ()).series if s.sweep]
    return [
        (sweep, (sweep.columns[fit.x.name], magnitude(sweep.columns[fit.y.name])))
        for sweep in sweeps
        if AXES.get(sweep.kind) == fit.x.name and {fit.x.name, fit.y.name} <= sweep.columns.keys()
    ]


def _window(result: Result, x_unit: str) -> Window | None:
    """The result's window, if the user can set it and it is measured along this axis."""
    if result.window is None or quantity(result.name).window != x_unit:
        return None
    return Window(*result.window, result.name)
