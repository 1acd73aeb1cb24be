"""Which figures a report has, and each as an image that the page carries within itself."""

import base64
import importlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.expression import Formula
from fetrig.analysis.questions.statistics import Statistic
from fetrig.analysis.table import plug_in_results
from fetrig.app import display, views
from fetrig.app.arranging import split
from fetrig.app.views.any_sweep import by_axes
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.workers import available_workers, prepare_workers, shared

_Item = TypeVar("_Item", bound=keys.Item)

_ACROSS = 3
_PANEL_WIDTH = 0.085  # [m]
_MOST_VECTOR_POINTS = 12_000
_MOST_CURVES = 150
_MOST_JUMPS = 16
_MOST_SAMPLES = 6
_MOST_CUMULATIVE = 8
_ROWS_PER_WORKER = 4
_CURVES_PER_PANEL = 30  # that take as long to draw as its empty axes
_DPI = 150
_FITS = (
    *("vth_lin", "ss", "vth_y", "vth_sat", "v_dirac", "vfb_dgm", "ron"),
    *("cox", "vfb_cv", "nd_maserjian", "dit_conductance", "gamma", "nt", "rts_amplitude"),
    *("rsd_tlm", "rsd_theta", "delta_w_iv", "delta_w_cv", "dvth_dt", "ztc_vg", "mu_phonon"),
    *("lifetime", "breakdown_time", "a_vth"),
)
"""The results whose fit has a panel of its own, one for each method."""


@dataclass(frozen=True)
class Picture:
    address: str
    """A `data:` URL."""
    description: str
    share: int
    """Its width, in percent of the page's."""


def of_curves(sweeps: Sequence[Sweep], results: Sequence[Result]) -> list[views.Plot]:
    """Every view that a device's sweeps have."""
    if len(sweeps) > _MOST_CURVES:
        sweeps = at_least_body_bias(sweeps)
    own_axes = ("iv", "iv-log")
    usual = [
        name for name in views.VIEWS if name not in ("temperature", "transfer-sqrt", *own_axes)
    ]
    plots = [views.build(name, sweeps, results) for name in usual]
    plots += [views.build(name, alike, results) for alike in by_axes(sweeps) for name in own_axes]
    return [plot for plot in plots if plot.series]


def at_least_body_bias(items: Sequence[_Item]) -> list[_Item]:
    """The sweeps of each kind, or the results of each name, at the body bias nearest zero."""
    rounded = cache(lambda volts: round(abs(volts), 2))

    def size(item: _Item) -> float:
        return float(rounded(item.at.get("vb", 0.0)))

    parts = split(items, lambda item: item.kind if isinstance(item, Sweep) else item.name)
    return [i for part in parts for low in [min(map(size, part))] for i in part if size(i) == low]


def of_fits(sweeps: Sequence[Sweep], results: Sequence[Result]) -> list[views.Plot]:
    """A fit for each method and sample: by choice with no warning, most curves, warm, low bias."""

    def preference(result: Result) -> tuple[float, ...]:
        at = result.at
        biases = (abs(at.get(name, 0.0)) for name in ("vb", "vd"))
        return bool(result.warnings), -len(result.sweeps), -round(at.get("T", 0.0)), *biases

    names = {*_FITS, *plug_in_results()}
    fitted = [r for r in results if r.name in names and r.fit and r.value is not None]
    fitted.sort(key=lambda result: display.rank(result.name))
    chosen = [
        min(same, key=preference)
        for method in split(fitted, lambda result: result.name)
        for same in split(method, lambda result: result.device.sample)[:_MOST_SAMPLES]
    ]
    return [
        views.fit_plot(_opening(r), ()) if r.name == "rts_amplitude" else views.fit_plot(r, sweeps)
        for r in chosen
    ]


def _opening(telegraph: Result) -> Result:
    """The result with the first jumps of its fit only, since all of them print as a solid band."""
    if (fit := telegraph.fit) is None:
        return telegraph
    jumps = np.flatnonzero(np.abs(np.diff(fit.line[1])) > abs(telegraph.value or 0.0) / 2)
    if len(jumps) <= _MOST_JUMPS:
        return telegraph
    end = fit.line[0][jumps[_MOST_JUMPS]]
    points, line = ((t[t <= end], ids[t <= end]) for t, ids in (fit.points, fit.line))
    return replace(telegraph, fit=replace(fit, points=points, line=line), window=None)


def of_trends(results: Sequence[Result]) -> list[views.Plot]:
    """The telling numbers against temperature and length, at each device's least biases."""
    least: list[Result] = []
    numbers = [result for result in results if result.value is not None]
    for same in split(numbers, lambda result: (result.name, result.device)):
        sizes = [(round(abs(r.at.get("vb", 0)), 2), round(abs(r.at.get("vd", 0)), 3)) for r in same]
        lowest = min(sizes)
        least += [r for r, size in zip(same, sizes, strict=True) if size == lowest]
    return views.trends(least)


def of_spread(groups: Sequence[Statistic], samples: Sequence[str]) -> list[views.Plot]:
    """One result's boxes and cumulative curves, for each polarity, at the lowest Vd."""
    plots = []
    for own in _at_lowest_vd(groups):
        results = _results(own)
        sizes = [key for key in ("L", "W") if len(keys.split_by(results, [key])) > 1]
        if len(keys.split_by(results, sizes)) == len(keys.split_by(results, sizes[:1])):
            sizes = sizes[:1]
        along, *rest = [*sizes, *samples] or ["sample"]
        plots += _drawn(results, "box", x=Formula.parse(f"`{along}`"), color_by=tuple(rest))
        if len(own) <= _MOST_CUMULATIVE:
            plots += _drawn(results, "cumulative", color_by=(*samples, *sizes))
    return plots


def of_wafers(groups: Sequence[Statistic], samples: Sequence[str]) -> list[views.Plot]:
    """One result's map on each sample, for the size and the conditions that the most dies have."""

    def coverage(same: Sequence[Statistic]) -> tuple[float, ...]:
        results = _results(same)
        dies = {(result.device.sample, result.device.die) for result in results}
        return len(dies), *(keys.number_of(results[0], key) or 0.0 for key in ("T", "area"))

    plots = []
    for own in _at_lowest_vd(groups):
        alike = split(own, lambda s: tuple(v for k, v in s.group.items() if k not in samples))
        results = _results(max(alike, key=coverage)[:_MOST_SAMPLES])
        if len({result.device.die for result in results} - {None}) > 1:
            plots += _drawn(results, "wafer")
    return plots


def _at_lowest_vd(groups: Sequence[Statistic]) -> list[list[Statistic]]:
    """For each polarity that has a spread to show, the groups at the lowest drain bias."""
    chosen = []
    for part in split((each for each in groups if each.n), lambda s: s.group.get("polarity")):
        biases = split(part, lambda each: each.group.get("vd"))
        lowest = min(biases, key=lambda same: abs(same[0].members[0].at.get("vd", 0.0)))
        chosen += [lowest] * any(each.n > 2 for each in lowest)
    return chosen


def _results(groups: Sequence[Statistic]) -> list[Result]:
    return [r for each in groups for r in (*each.members, *(r for r, _ in each.omitted))]


def _drawn(results: Sequence[Result], type: str, **how: Any) -> list[views.Plot]:
    drawing = views.Drawing(y=(Formula.parse(f"`{results[0].name}`"),), type=type, **how)
    try:
        return [plot for plot in views.plots_of(drawing, (), results) if plot.series]
    except InputError as error:  # such as dies too far apart, which is no reason to have no report
        return [views.Plot(display.label(results[0].name), reason=str(error))]


def rows_of(
    plots: Sequence[views.Plot], together: Sequence[views.Plot] = ()
) -> list[Sequence[views.Plot]]:
    """The panels in rows, each for one picture, so that a printed page can end between any two.

    The plots `together` follow, and start a row of their own unless all fit into one.
    """
    if together and len(plots) + len(together) > _ACROSS:
        return rows_of(plots) + rows_of(together)
    plots = [*plots, *together]
    return [plots[start : start + _ACROSS] for start in range(0, len(plots), _ACROSS)]


def effort(row: Sequence[views.Plot]) -> int:
    """About how long a row takes to draw, in units of one curve."""
    return sum(_CURVES_PER_PANEL + len(plot.series) for plot in row)


def prepare_drawing() -> None:
    """Let the processes that are at hand get ready to draw."""
    prepare_workers(importlib.import_module, "fetrig.app.figures")


def drawing(rows: Sequence[Sequence[views.Plot]]) -> AbstractContextManager[Iterator[Picture]]:
    """Each row's picture. With many rows, other processes draw from the start of the block."""
    return shared(rows, min(available_workers(), len(rows) // _ROWS_PER_WORKER), _picture)


def _picture(plots: Sequence[views.Plot]) -> Picture:
    from fetrig.app import figures  # only now, when other processes have work to go on with

    points = sum(len(series.x) for plot in plots for series in plot.series)
    format, kind = ("svg", "svg+xml") if points <= _MOST_VECTOR_POINTS else ("png", "png")
    width = _PANEL_WIDTH * len(plots)
    data = figures.render(plots, format, in_a_row=True, width=width, dpi=_DPI, letters=False)
    address = f"data:image/{kind};base64,{base64.b64encode(data).decode('ascii')}"
    return Picture(address, "; ".join(plot.title for plot in plots), 100 * len(plots) // _ACROSS)
