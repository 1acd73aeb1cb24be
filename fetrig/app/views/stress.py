"""The views of a stress test, against logarithmic time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.pipeline.subjects import subject_of
from fetrig.app import display
from fetrig.app.views import legend
from fetrig.app.views.axes import magnitude, positive
from fetrig.app.views.model import Axis, Plot, Series, Style
from fetrig.app.views.sweeps import Curves, Trace, trace_of
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_LAWS = ("stress_exponent", "lifetime")
STRESS_RESULTS = ("dvth_vs_time", "drift_vs_time", *_LAWS)
RECOVERY_RESULTS = ("dvth_vs_recovery", "drift_vs_recovery")

_STRESS_TIME = Axis("Stress time", "s", log=True)
_SIZES = {"dvth": Axis("|ΔVth|", "mV", 1e3), "drift": Axis("|ΔI/I0|", "%", 100.0)}


def stress(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """The drift against the time under stress, with its power law."""
    plot = _drift("Stress", "time", _STRESS_TIME, results, log=True)
    drawn = {series.results[0].sweeps for series in plot.series}
    laws = [r for r in results if r.name in _LAWS and r.sweeps in drawn and r.fit]
    if not plot.series:
        refusals = (r.warnings[0] for r in results if r.name in _LAWS and r.warnings)
        return replace(plot, reason=next(refusals, "no curve has been taken after a stress"))
    exponents = [r for r in laws if r.name == "stress_exponent"]
    lines = [
        Series(*r.fit.line, legend.GREY, "fit", "" if place else "A·tⁿ", results=(r,))
        for place, r in enumerate(exponents)
        if r.fit
    ]
    numbers = [
        f"{'n' if r.name == 'stress_exponent' else 'lifetime'} "
        + display.format_result(r, error=False)
        + "*" * bool(r.warnings)
        for r in laws
        if len(drawn) == 1
    ]
    plain = plot.without_remarks()
    caption = ", ".join(filter(None, (plain.caption, *numbers)))
    return replace(plain, series=(*plot.series, *lines), caption=caption).remarked(*plot.remarks)


def recovery(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """What is left of the drift, against the time since the stress."""
    plot = _drift("Recovery", "recovery", Axis("Recovery time", "s", log=True), results, log=False)
    return plot if plot.series else replace(plot, reason="no curve has been taken in recovery")


def _drift(title: str, against: str, x: Axis, results: Sequence[Result], *, log: bool) -> Plot:
    """Of the thresholds, or else of the currents."""
    found = {n: [r for r in results if r.name == f"{n}_vs_{against}" and r.curve] for n in _SIZES}
    name = "dvth" if found["dvth"] or not found["drift"] else "drift"
    y, own = replace(_SIZES[name], log=log), found[name]
    if not own:
        return Plot(title, x, y)
    key = legend.key_for(tuple(legend.facts_of(r.device, r.at, r.sweeps[0]) for r in own))
    series = []
    for result, colour, label in zip(own, key.colours, key.labels, strict=True):
        times, shifts = (result.curve or {}).values()
        sizes = positive(np.abs(shifts)) if log else np.abs(shifts)
        style: Style = "points" if log else "joined"
        series.append(Series(times, sizes, colour, style, label, results=(result,)))
    others = len(found["drift"]) if name == "dvth" else 0
    plot = Plot(title, x, y, tuple(series), key.caption, order=key.order)
    return plot.remarked(f"{others} with only a current's drift not drawn" * bool(others))


def _currents(sweep: Sweep) -> list[Trace]:
    times, traces = positive(sweep.columns["stress_time"]), []
    for name in ("id", "ig"):
        if np.any(sizes := magnitude(sweep.columns.get(name, np.zeros(1)))):
            trace = trace_of(sweep, times, positive(sizes), part=name.capitalize())
            # The stresses of one test are one curve.
            traces.append(trace._replace(facts=trace.facts._replace(number=None)))
    if not traces:
        raise ExtractionError("the trace has no drain or gate current")
    return traces


_CURRENTS = Curves(
    "Currents under stress", "trace", "stress_time", ("|I|", "A"), _currents, (True, True)
)


def currents(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """The drain and gate currents that were sampled under stress."""
    plot = _CURRENTS([sweep for sweep in sweeps if subject_of(sweep) == "stress"], results)
    reason = plot.reason and "no current has been sampled under stress"
    return replace(plot, x=_STRESS_TIME, reason=reason)
