"""A result's fit, with its window on an axis along which it can be dragged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.questions.expression import Formula
from fetrig.analysis.table import quantity
from fetrig.app import display
from fetrig.app.views.columns import column_plot
from fetrig.app.views.legend import GREY
from fetrig.app.views.model import Plot, Series, Window
from fetrig.app.views.results import fit_plot
from fetrig.app.views.scales import rescaled
from fetrig.data.hints import CAPACITANCES
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_ALONG_A_STEPPED_BIAS = ("body_factor",)
"""Their windows are in volts, but not in those that their sweeps swept."""
_BELOW_THRESHOLD = ("ss", "ss_vs_id", "dit", "vth_cc", "dibl", "dibl_vs_vg")


def plots_with_window(
    result: Result, sweeps: Sequence[Sweep], chosen: tuple[float, float] | None = None
) -> list[Plot]:
    """The fit's plot. If its x is not what the window is measured in, the curves come first.

    `chosen` is the user's window, since a result's own may have snapped to its points.
    """
    fit, unit = fit_plot(result, sweeps), quantity(result.name).window
    ends = chosen or result.window
    if fit.window and ends:
        return [replace(fit, window=Window(min(ends), max(ends), result.name))]
    basis = set(result.sweeps)
    own = [s for s in sweeps if (s.source, s.id) in basis and s.unit(s.axis) == unit]
    if (
        not own
        or result.name in _ALONG_A_STEPPED_BIAS
        or not (curves := _curves(result, own)).series
    ):
        return [fit]
    x = np.concatenate([series.x for series in curves.series])
    ends = ends or (float(np.nanmin(x)), float(np.nanmax(x)))
    window = Window(min(ends), max(ends), result.name)
    title = fit.title or quantity(result.name).label
    return [
        replace(curves, title=title, caption=fit.caption, remarks=fit.remarks, window=window),
        fit,
    ]


def plots_without_result(
    automatic: Result, sweeps: Sequence[Sweep], chosen: tuple[float, float]
) -> list[Plot]:
    """What the window `chosen`, which gives no result, lies on: the `automatic` result's points."""
    title = f"{display.label(automatic.name)}: no result from this window"
    plots = plots_with_window(automatic, sweeps, chosen)
    return [replace(p.without_fits().without_remarks(), title=title, note="") for p in plots]


def with_points_left_out(plot: Plot, automatic: Result) -> Plot:
    """A fit's plot, with the `automatic` result's points that its window leaves out in grey."""
    whole, window = fit_plot(automatic), plot.window
    if window is None or (whole.x.label, whole.y.label) != (plot.x.label, plot.y.label):
        return plot
    behind = [
        Series(series.x[outside], series.y[outside], GREY, "points", "left out")
        for series in whole.series
        if series.style == "points"
        and (outside := (series.x < window.low) | (series.x > window.high)).any()
    ]
    return replace(plot, series=(*behind, *plot.series))


def _curves(result: Result, sweeps: Sequence[Sweep]) -> Plot:
    first = sweeps[0]
    names = [name for name in ("id", *CAPACITANCES, "sid", *first.columns) if name in first.columns]
    name = next((name for name in names if name not in (first.axis, "t", "T")), first.axis)
    plot = column_plot(None, [Formula.parse(f"`{name}`")], sweeps, ())
    return rescaled(plot, "y", log=True) if result.name in _BELOW_THRESHOLD else plot
