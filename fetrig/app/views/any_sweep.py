"""The view of sweeps that have no view of their own, against whatever they swept."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from fetrig.app.views.axes import magnitude, positive
from fetrig.app.views.model import Plot
from fetrig.app.views.sweeps import Curves, Trace, trace_of
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep, SweepKind


def _readings(sweep: Sweep) -> list[str]:
    """The columns to draw: those that share the unit of the first reading."""
    names = [name for name in sweep.columns if name not in (sweep.axis, "t", "T")]
    names = [name for name in names if sweep.unit(name) != sweep.unit(sweep.axis)] or names
    return [name for name in names if sweep.unit(name) == sweep.unit(names[0])]


@cache
def _curves(kind: SweepKind, x: tuple[str, str], y: tuple[str, str], log: bool) -> Curves:
    def traces(sweep: Sweep) -> list[Trace]:
        held = [f"{k} {v:g} {sweep.unit(k)}" for k, v in sweep.at.items() if v and "_" in k]
        drawn = []
        for name in _readings(sweep):
            values = positive(magnitude(sweep.columns[name])) if log else sweep.columns[name]
            part = ", ".join([name, *held])
            drawn.append(trace_of(sweep, sweep.columns[sweep.axis], values, part=part))
        return drawn

    title = ("I-V" if kind == "iv" else "Sweeps") + ", log" * log
    return Curves(title, kind, x[0], y, traces, (False, log), x_unit=x[1])


def by_axes(sweeps: Sequence[Sweep]) -> list[list[Sweep]]:
    """The sweeps that this view is for, in groups that share their axes. The newest is last."""
    groups: dict[object, list[Sweep]] = {}
    for s in sweeps:
        if s.kind in ("iv", "other") and s.axis in s.columns and (names := _readings(s)):
            key = s.kind, s.axis, s.unit(s.axis), s.unit(names[0])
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
    x, unit = (newest.axis, newest.unit(newest.axis)), newest.unit(reading)
    name = {"A": "I", "V": "V"}.get(unit, reading)
    plot = _curves(newest.kind, x, (f"|{name}|" if log else name, unit), log)(groups[-1], results)
    if others := sum(map(len, groups[:-1])):
        remarks = plot.caption, f"{others} with other axes not drawn"
        return replace(plot, caption="; ".join(filter(None, remarks)))
    return plot
