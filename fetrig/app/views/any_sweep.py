"""The view of sweeps that have no view of their own, against whatever they swept."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fetrig.app.views.axes import magnitude, positive
from fetrig.app.views.model import Plot
from fetrig.app.views.sweeps import Curves, Trace, time_traces, trace_of
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep, SweepKind

_NO_ROLES = "These columns have no roles, so they give no results. See Edit, Columns and units."


def _swept(sweep: Sweep) -> str:
    """What was swept; where that is not known, the first column."""
    return sweep.axis or next(iter(sweep.columns), "")


def _readings(sweep: Sweep) -> list[str]:
    """The columns to draw: those that share the unit of the first reading."""
    names = [name for name in sweep.columns if name not in (_swept(sweep), "t", "T")]
    names = [name for name in names if sweep.unit(name) != sweep.unit(_swept(sweep))] or names
    return [name for name in names if sweep.unit(name) == sweep.unit(names[0])]


@cache
def _curves(
    kind: SweepKind, x: tuple[str, str], y: tuple[str, str], log: bool, log_x: bool = False
) -> Curves:
    def traces(sweep: Sweep) -> list[Trace]:
        held = [f"{k} {v:g} {sweep.unit(k)}" for k, v in sweep.at.items() if v and "_" in k]
        drawn = []
        for name in _readings(sweep):
            values = positive(magnitude(sweep.columns[name])) if log else sweep.columns[name]
            part = ", ".join([name, *held])
            axis = sweep.columns[_swept(sweep)]
            drawn.append(trace_of(sweep, positive(axis) if log_x else axis, values, part=part))
        return drawn

    title = {"iv": "I-V", "trace": "Time traces"}.get(kind, "Sweeps") + ", log" * log
    return Curves(title, kind, x[0], y, traces, (log_x, log), x_unit=x[1])


def by_axes(sweeps: Sequence[Sweep]) -> list[list[Sweep]]:
    """The sweeps that this view is for, in groups that share their axes. The newest is last."""
    groups: dict[object, list[Sweep]] = {}
    for s in sweeps:
        if s.kind in ("iv", "other") and _swept(s) in s.columns and (names := _readings(s)):
            key = s.kind, _swept(s), s.unit(_swept(s)), s.unit(names[0])
            groups[key] = [*groups.pop(key, []), s]
    return list(groups.values())


def against_own_axis(
    sweeps: Sequence[Sweep], results: Sequence[Result], *, log: bool = False
) -> Plot:
    """The newest such sweep, with all others that have its axes."""
    if not (groups := by_axes(sweeps)):
        return Plot("I-V", reason="there are no I-V sweeps")
    newest = groups[-1][-1]
    reading = _readings(newest)[0]
    x, unit = (_swept(newest), newest.unit(_swept(newest))), newest.unit(reading)
    several = len({name for sweep in groups[-1] for name in _readings(sweep)}) > 1
    name = {"A": "I", "V": "V"}.get(unit, "Value" if several else reading)
    y = f"|{name}|" if log else name, unit
    plot = _curves(newest.kind, x, y, log, x[1] == "Hz")(groups[-1], results)
    if not newest.axis:
        plot = replace(plot, note=_NO_ROLES)
    return _leaving_out(plot, sum(map(len, groups[:-1])))


def against_time(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """The traces of Id, or if the newest trace is a sampling, whatever those of its unit read."""
    traces = [sweep for sweep in sweeps if sweep.kind == "trace"]
    samplings = [sweep for sweep in traces if sweep.settings.get("source") == "sampling"]
    if not traces or traces[-1] not in samplings:
        return time_traces(sweeps, results)
    newest = traces[-1]
    unit, steps = newest.unit(_readings(newest)[0]), np.diff(newest.columns["t"])
    is_log = len(steps) > 1 and bool(steps[-1] > 10 * steps[0])
    alike = [sweep for sweep in samplings if sweep.unit(_readings(sweep)[0]) == unit]
    y = {"A": "I"}.get(unit, unit), unit
    plot = _curves("trace", ("t", "s"), y, False, is_log)(alike, results)
    return _leaving_out(plot, len(traces) - len(alike))


def _leaving_out(plot: Plot, others: int) -> Plot:
    return plot.remarked(f"{others} with other axes not drawn") if others else plot
