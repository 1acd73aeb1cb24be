"""Results that are numbers, against a fact, a condition, the time or another result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.formulas import Formula, ResultIndex, results_of
from fetrig.app.views import legend
from fetrig.app.views.axes import peak_of, time_axis
from fetrig.app.views.labels import facts_named, formula_axis, formula_label, name_of, spans_decades
from fetrig.app.views.model import Axis, Plot, Series
from fetrig.app.views.results import bounds_of, refusal, with_thermal_limit
from fetrig.app.views.scales import rescaled
from fetrig.data.messages import Code, has_code
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.units import counted

_WORDS = {"T": "temperature", "L": "length", "W": "width", "t": "time"}
_WIDE = 12  # the ratio of the longest size or time to the shortest from which its axis is log
_LOG_UNITS = ("m", "m2", "s", "A", "Hz")


class _Places(NamedTuple):
    """Where each result stands along x."""

    values: Mapping[Result, float]
    axis: Axis
    ordered: bool
    """x is a fact or a condition with an order, so a line may join the points."""
    remarks: Sequence[str] = ()


def parameter_plot(
    name: str, against: str, results: Sequence[Result], *, lone: bool = True
) -> Plot:
    """The result `name` against a key, such as T or L, with a series for each device or bias."""
    return number_plot(Formula.parse(against), [Formula.parse(name)], (), results, lone=lone)


def values_of(formula: Formula, results: Sequence[Result]) -> list[Result]:
    """The results that a formula names, or those that it makes of them."""
    if name := name_of(formula):
        return [result for result in results if result.name == name]
    return results_of(formula.text, formula, results)


def number_plot(
    x: Formula,
    ys: Sequence[Formula],
    sweeps: Sequence[Sweep],
    results: Sequence[Result],
    *,
    apart: Sequence[str] = (),
    lone: bool = True,
) -> Plot:
    """Formulas of results against `x`. No series spans two values of a key in `apart`.

    Without `lone`, a series that stays at one x is left out.
    """
    against = _WORDS.get(x.text) or formula_label(x)
    title = f"{', '.join(map(formula_label, ys))} against {against}"
    found = {y: values_of(y, results) for y in ys}
    own = [result for each in found.values() for result in each]
    if not (valued := [result for result in own if result.value is not None]):
        return Plot(title, reason=refusal(ys[0].text, own))
    places = _places(x, valued, sweeps, results)
    if not places.values:
        hint = f"; give --{x.text}" if x.text in ("T", "L", "W") else ""
        if all(len(result.sweeps) > 1 for result in valued):
            hint = ", or varies within the series that gives it"
        return Plot(title, reason=f"the {against} is unknown{hint}")
    words = {r: formula_label(y) * (len(ys) > 1) for y, each in found.items() for r in each}
    parts = _series_parts(x, places, words, apart)
    if not lone:
        at = places.values
        parts = [(f, part) for f, part in parts if at[part[-1]] > 1.02 * at[part[0]]]
        if not parts:
            return Plot(title, reason=f"it is known at only one {against}")
    key = legend.key_for(tuple(facts for facts, _ in parts))
    series = [
        replace(_series(members, places, facts), colour=colour, label=label, pattern=pattern)
        for (facts, members), (colour, label, pattern) in zip(parts, key.looks, strict=True)
    ]
    units = [each[0].unit for each in found.values() if each]
    y_axis = formula_axis(ys, units, [each.y for each in series])
    everything = *series, *key.pattern_entries(series[0].style)
    plot = Plot(title, places.axis, y_axis, everything, key.caption, order=key.order)
    plot = plot.remarked(*bounds_of(own), *places.remarks)
    if unplaced := len(valued) - len(places.values):
        plot = plot.remarked(f"{counted(unplaced, 'result')} with no single {against} not drawn")
    if dead := sum(r.value is None and has_code(r.warnings, Code.DEAD) for r in own):
        plot = plot.remarked(f"left out: {dead} dead")
    plot = rescaled(plot, "y", log=True) if spans_decades(ys[0]) else plot
    return with_thermal_limit(plot)


def _series(members: Sequence[Result], places: _Places, facts: legend.Facts) -> Series:
    x = np.array([places.values[result] for result in members])
    warned = np.flatnonzero([bool(result.warnings) for result in members])
    # A line through several devices at one x would only zigzag.
    joined = places.ordered and 2 * len(np.unique(x)) > len(x)
    return Series(
        x,
        np.array([result.value for result in members], float),
        legend.PALETTE[0],
        "joined" if joined else "points",
        flagged=warned if len(warned) else None,
        rising=True,
        errors=np.array([result.stderr or np.nan for result in members]),
        results=tuple(members),
        part=facts.part or "",
    )


def _places(
    x: Formula, valued: Sequence[Result], sweeps: Sequence[Sweep], results: Sequence[Result]
) -> _Places:
    name = name_of(x)
    of_results = {result.name for result in results}.intersection(x.names) - {*keys.FACTS}
    if name == "t":
        starts = {
            (s.source, s.id): s.columns["t"][0] for s in sweeps if len(s.columns.get("t", ()))
        }
        times = {r: max(starts.get(each, np.nan) for each in r.sweeps) for r in valued if r.sweeps}
        times = {result: float(t) for result, t in times.items() if np.isfinite(t)}
        return _Places(times, time_axis(max(times.values(), default=0.0)), True)
    if name and not of_results and is_text(name, valued):
        groups = [each for each in keys.split_by(valued, [name]) if each[0][name] is not None]
        ticks = legend.short_names([keys.format_value(name, group[name]) for group, _ in groups])
        numbered = {result: float(n) for n, (_, part) in enumerate(groups) for result in part}
        return _Places(numbered, Axis(keys.label_of_key(name), categories=ticks), False)
    if of_results:
        others = [result for result in values_of(x, results) if result.value is not None]
        index, unit = ResultIndex(others), others[0].unit if others else ""
        pairs = {result: index.going_with(result) for result in valued}
        values = {r: each[0].value or 0.0 for r, each in pairs.items() if len(each) == 1}
        bounds = bounds_of([each[0] for each in pairs.values() if len(each) == 1])
        remarks = [f"of {formula_label(x)} {remark}" for remark in bounds]
        return _Places(values, _number_axis(x, unit, [*values.values()]), False, remarks)
    numbers = ((result, number_for(x, result)) for result in valued)
    values = {result: number for result, number in numbers if number is not None}
    unit = x.unit({each: keys.unit_of_key(each) for each in x.names})
    return _Places(values, _number_axis(x, unit, [*values.values()]), True)


def number_for(formula: Formula, item: keys.Item) -> float | None:
    """A formula of facts, tags and conditions, for one sweep or result."""
    numbers = {name: keys.number_of(item, name) for name in formula.names}
    if name := name_of(formula):
        return numbers[name]
    value = np.nan if None in numbers.values() else float(formula.evaluate(numbers))
    return value if np.isfinite(value) else None


def _number_axis(formula: Formula, unit: str, values: Sequence[float]) -> Axis:
    """The axis of a fact or a result: logarithmic for sizes and times that range widely."""
    made = formula_axis([formula], [unit], [np.array(values)])
    least = min(values, default=0.0)
    wide = unit in _LOG_UNITS and peak_of(np.array(values)) > _WIDE * least
    if least > 0 and (wide or spans_decades(formula)):
        return rescaled(Plot("", made), "x", log=True).x
    return made


def is_text(key: str, items: Sequence[keys.Item]) -> bool:
    """Whether a key's values are names, and not numbers."""
    named = (item for item in items if keys.value_of(item, key) is not None)
    return key in (*keys.TEXT_KEYS, "device") or any(
        keys.number_of(item, key) is None for item in named
    )


def _series_parts(
    x: Formula, places: _Places, words: Mapping[Result, str], apart: Sequence[str]
) -> list[tuple[legend.Facts, list[Result]]]:
    """The results in sets that differ only in x and in what goes with it, each in rising order."""
    place = places.values.__getitem__
    placed = sorted(places.values, key=place)
    varying = {*facts_named(x.names)} & {*legend.Facts._fields}
    tagged = bool({*x.names} & {*keys.tag_keys(placed)})
    if tagged or {*x.names} & {*keys.FACTS, "device"}:
        varying |= {"name"}
    varying |= {"W", "L"} if "area" in x.names else {"vg"} if "id" in x.names else set()
    varying |= set() if places.ordered else {"name", "die", "W", "L"}
    levelled = legend.levelled([_facts(result, x.names, words[result]) for result in placed])

    def without(fields: set[str]) -> dict[legend.Facts, list[Result]]:
        parts: dict[legend.Facts, list[Result]] = {}
        for result, facts in zip(placed, levelled, strict=True):
            parts.setdefault(facts._replace(**dict.fromkeys(fields)), []).append(result)
        return parts

    parts = without(varying)
    if tagged and all(place(part[0]) == place(part[-1]) for part in parts.values()):
        parts = without(varying | {"sample", "die"})  # Each sample had its own treatment.
    if places.ordered:
        parts = _by_run(parts, place)
    return [
        (facts, each) for facts, part in parts.items() for _, each in keys.split_by(part, apart)
    ]


def _facts(result: Result, along: Sequence[str], part: str) -> legend.Facts:
    device = result.device
    tags = {name: text for name, text in device.tags.items() if keys.tag_key(name) not in along}
    if tags != device.tags:
        device = replace(device, tags=tags)
    return legend.facts_of(device, result.at, part=part)


def _by_run(
    parts: Mapping[legend.Facts, list[Result]], place: Callable[[Result], float]
) -> dict[legend.Facts, list[Result]]:
    """The sets, split by file where two or more files each cover the same places."""
    split: dict[legend.Facts, list[Result]] = {}
    for facts, members in parts.items():
        files = {result.sources[:1] for result in members}
        spots = {f"{place(result):.2g}" for result in members}
        repeated = len(files) > 1 and len(members) >= max(2 * len(files), 1.5 * len(spots))
        for result in members:
            file = result.sources[0] if repeated and result.sources else None
            split.setdefault(facts._replace(file=file), []).append(result)
    return split
