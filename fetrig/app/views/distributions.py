"""A result over many devices, as boxes or as cumulative curves."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.formulas import Formula
from fetrig.analysis.questions.statistics import Statistic, summarise
from fetrig.app.views import legend
from fetrig.app.views.labels import (
    describe,
    facts_named,
    formula_axis,
    formula_label,
    spans_decades,
)
from fetrig.app.views.model import Axis, Plot, Series
from fetrig.app.views.numbers import values_of
from fetrig.app.views.results import refusal, with_thermal_limit
from fetrig.app.views.scales import box_of, rescaled
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.units import counted

_ROOM = 0.72  # of the distance between categories, which their boxes share
_GOLDEN = 0.6180339887  # spreads the points across a box evenly, and the same each time
_LEFT_OUT = {"dead": "dead", "refused": "with no value", "bound": "with only a bound"}


def with_devices(plot: Plot, statistics: Sequence[Statistic], named: Sequence[str]) -> Plot:
    """The plot, captioned with what the devices share, their number, and how many are left out."""
    members = [member for each in statistics for member in each.members]
    facts = [legend.facts_of(member.device, member.at)._replace(name=None) for member in members]
    reasons = Counter(reason for each in statistics for _, reason in each.omitted)
    omitted = ", ".join(f"{count} {_LEFT_OUT[reason]}" for reason, count in reasons.items())
    warned = sum(each.warned for each in statistics)
    biases = dict.fromkeys(k for each in statistics for k in each.pooled if k in keys.CONDITIONS)
    parts = legend.shared_and_unnamed(facts, facts_named(named)), counted(len(members), "value")
    return replace(plot, caption="; ".join(filter(None, parts))).remarked(
        f"{warned} with a warning" * bool(warned),
        omitted and f"left out: {omitted}",
        *(f"from different ranges of {keys.label_of_key(key)}" for key in biases),
    )


def _statistics(
    value: Formula, results: Sequence[Result], by: Sequence[str], sweeps: Sequence[Sweep]
) -> list[Statistic]:
    """The groups by the keys `by`. Samples are kept apart, unless they are more than colours."""
    own = values_of(value, results)
    few = 1 < len(keys.split_by(own, ["sample"])) <= len(legend.PALETTE)
    return summarise(own, [*by, *["sample"] * few], sweeps) if own else []


def _nothing(value: Formula, results: Sequence[Result]) -> Plot:
    own = values_of(value, results)
    bounded = any(result.bound for result in own)
    reason = f"{value} has only bounds" if bounded else refusal(value.text, own)
    return Plot(formula_label(value), reason=reason)


def _looks(groups: Sequence[Mapping[str, keys.Value]]) -> dict[str, str]:
    """A colour for each different group, by its words, in the order of the keys' values."""
    ordered = sorted(groups, key=lambda group: [*map(keys.sort_key, group.values())])
    levels = {describe(group): (*group.values(),) for group in ordered}
    return dict(zip(levels, legend.colours_for([*levels.values()], [*groups[0]][:1]), strict=True))


def box_plot(
    value: Formula,
    results: Sequence[Result],
    along: str = "",
    color_by: Sequence[str] = (),
    sweeps: Sequence[Sweep] = (),
) -> Plot:
    """A box for each value of the key `along`, side by side for those of `color_by`."""
    along = along or "sample"
    statistics = _statistics(value, results, [along, *color_by], sweeps)
    if not (filled := [each for each in statistics if each.members]):
        return _nothing(value, results)
    places = list(dict.fromkeys(each.group[along] for each in filled))
    rests = [{k: v for k, v in each.group.items() if k != along} for each in filled]
    colours = _looks(rests)
    own_colours = legend.colours_for([(place,) for place in places], [along])
    width, unused, series = _ROOM / len(colours), dict.fromkeys(colours), []
    for each, words in zip(filled, map(describe, rests), strict=True):
        place, y = places.index(each.group[along]), np.array(each.values)
        middle = place - _ROOM / 2 + width * ([*colours].index(words) + 0.5)
        x = middle + 0.6 * width * ((np.arange(len(y)) * _GOLDEN + 0.5) % 1 - 0.5)
        colour = colours[words] if words else own_colours[place]
        label = words if unused.pop(words, "") is None else ""
        box = box_of(y, middle, 0.85 * width)
        series.append(Series(x, y, colour, "points", label, results=each.members, box=box))
    names = legend.short_names([keys.format_value(along, place) for place in places])
    x_axis = Axis(keys.label_of_key(along), categories=names)
    y_axis = formula_axis([value], [filled[0].unit], [each.y for each in series])
    x_axis = Axis(categories=("all",)) if places == [None] else x_axis
    plot = Plot(y_axis.label, x_axis, y_axis, tuple(series), order=tuple(colours))
    plot = with_devices(plot, statistics, [*filled[0].group])
    return with_thermal_limit(rescaled(plot, "y", log=spans_decades(value)))


def cumulative_plot(
    value: Formula, results: Sequence[Result], by: Sequence[str] = (), sweeps: Sequence[Sweep] = ()
) -> Plot:
    """The share of the devices that lie below each value, for each group of the keys `by`."""
    statistics = _statistics(value, results, by, sweeps)
    if not (filled := [each for each in statistics if each.members]):
        return _nothing(value, results)
    colours, series = _looks([each.group for each in filled]), []
    named = legend.spread([*colours], len(legend.PALETTE))
    for each in filled:
        members = tuple(sorted(each.members, key=lambda member: member.value or 0.0))
        words, shares = describe(each.group), (np.arange(each.n) + 0.5) / each.n
        line = Series(np.sort(each.values), shares, colours[words], "joined", rising=True)
        series.append(replace(line, label=words * (words in named), results=members))
    x_axis = formula_axis([value], [filled[0].unit], [each.x for each in series])
    y_axis = Axis("Cumulative probability", "%", 100.0, limits=(0.0, 1.0))
    plot = Plot(x_axis.label, x_axis, y_axis, tuple(series), order=tuple(colours))
    plot = with_devices(plot, statistics, [*filled[0].group])
    return rescaled(plot, "x", log=spans_decades(value))
