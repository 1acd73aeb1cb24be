"""Which of too many curves to draw, and colours and line styles by the keys that a user chose."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.questions import keys
from fetrig.app.views import legend
from fetrig.app.views.labels import describe, facts_named
from fetrig.app.views.model import DASHES, Plot, Series
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

Builder = Callable[[Sequence[Sweep], Sequence[Result]], Plot]
_Item = TypeVar("_Item", bound=keys.Item)

MOST_CURVES = 24
_USUAL = {"vb": 0.0, "vd": 0.05, "T": 300.0}
"""The conditions to narrow a crowd by, in this order, and the sizes to keep nearest to."""
_DEVICE = ("sample", "polarity", "W", "L", "die", "name")


def _item_of(series: Series) -> keys.Item | None:
    """The sweep or the first result that a series of data shows."""
    if series.style in ("fit", "floor") or series.cells:
        return None
    return series.sweep if series.sweep is not None else next(iter(series.results), None)


def _stand_in(series: Series) -> keys.Item | None:
    """As `_item_of`, but with only the facts and conditions that all its results share."""
    item = _item_of(series)
    if not isinstance(item, Result) or len(series.results) < 2:
        return item
    shared = Group.of(series.results)  # type: ignore[arg-type]  # It reads `device` and `at`.
    sweeps = tuple(dict.fromkeys(origin for each in series.results for origin in each.sweeps))
    return replace(item, device=shared.device, at=shared.at, sweeps=sweeps)


def readable(
    build: Builder, sweeps: Sequence[Sweep], results: Sequence[Result], kept_whole: Collection[str]
) -> Plot:
    """The plot with no more than `MOST_CURVES` sweeps or curves, and a word on the rest.

    It narrows by the conditions that are not `kept_whole`, and then takes evenly spaced devices.
    """
    whole = build(sweeps, results)
    every = _curves(whole)
    curves, said = every, []
    for key, usual in _USUAL.items():
        sizes = {abs(item.at[key]) for item in curves if key in item.at}
        if len(curves) <= MOST_CURVES or key in kept_whole or not sizes:
            continue
        size = min(sizes, key=lambda each: (abs(each - usual), each))
        if 1 < len(fewer := _at(curves, key, size)) < len(curves):
            values = {item.at[key] for item in fewer if key in item.at}
            words = describe({key: min(values, key=abs)})
            both = size and min(values) < 0 < max(values)
            said.append(describe({key: size}).replace(" ", " ±", 1) if both else words)
            curves, sweeps, results = fewer, _at(sweeps, key, size), _at(results, key, size)
    measured = {*sweeps, *results}
    points = any(isinstance(item, Result) and not item.curve for item in curves)
    if len(curves) > MOST_CURVES and not points and measured.issuperset(curves):
        dropped = set(curves) - set(_evenly(curves))
        sweeps = [sweep for sweep in sweeps if sweep not in dropped]
        results = [result for result in results if result not in dropped]
        said.append("evenly chosen")
    if not said or not (plot := build(sweeps, results)).series:
        return whole
    left_out = f"{len(_curves(plot))} of {len(every)} curves: {', '.join(said)}"
    return replace(plot.without_fits(), left_out=left_out).remarked(left_out)


def _curves(plot: Plot) -> list[keys.Item]:
    items = (_item_of(series) for series in plot.series if series.style != "points")
    return [item for item in dict.fromkeys(items) if item is not None]


def _at(items: Sequence[_Item], key: str, size: float) -> list[_Item]:
    return [i for i in items if key not in i.at or keys.same_value(key, abs(i.at[key]), size)]


def _evenly(curves: Sequence[keys.Item]) -> list[keys.Item]:
    """Whole devices where at least two fit, and else single curves."""
    devices = [part for _, part in keys.split_by(curves, _DEVICE)]
    if (count := MOST_CURVES // max(map(len, devices))) > 1:
        return [curve for device in legend.spread(devices, count) for curve in device]
    return legend.spread([curve for device in devices for curve in device], MOST_CURVES)


def restyled(
    plots: Sequence[Plot],
    color_by: Sequence[str],
    style_by: Sequence[str],
    excluded: Sequence[Sweep] = (),
) -> list[Plot]:
    """The plots with colours and patterns by these keys, which mean the same in every panel.

    Those of `excluded` sweeps stay unused, so that the others keep theirs.
    """
    if not (color_by or style_by):
        return list(plots)
    shown = [{s: item for s in p.series if (item := _stand_in(s)) is not None} for p in plots]
    if not (items := [item for own in shown for item in own.values()]):
        return list(plots)
    kinds = {item.kind for item in items if isinstance(item, Sweep)}
    items += [sweep for sweep in excluded if sweep.kind in kinds or not kinds]
    colour_keys = color_by or _other_keys(items, style_by)
    groups, dashed = keys.split_by(items, colour_keys), keys.split_by(items, style_by)
    if len(dashed) > len(DASHES):
        found = f"{', '.join(style_by)} has {len(dashed)} values"
        raise InputError(f"`style_by`: {found}, and there are {len(DASHES)} line styles")
    colours = legend.colours_for([(*group.values(),) for group, _ in groups], colour_keys[:1])
    looks = {
        item: (colour, describe(group))
        for colour, (group, part) in zip(colours, groups, strict=True)
        for item in part
    }
    patterns = {item: place for place, (_, part) in enumerate(dashed) for item in part}
    order = tuple(describe(group) for group, _ in groups)
    names = [describe(group) for group, _ in dashed] if style_by else []
    named = [*colour_keys, *style_by]
    return [
        _restyled(plot, own, looks, patterns, order, names, named)
        for plot, own in zip(plots, shown, strict=True)
    ]


def _other_keys(items: Sequence[keys.Item], style_by: Sequence[str]) -> list[str]:
    """What to colour by where only the line style was chosen: all else that tells curves apart."""
    chosen: list[str] = []
    for key in ("T", *_DEVICE, *dict.fromkeys(key for item in items for key in item.at)):
        before = len(keys.split_by(items, [*style_by, *chosen]))
        chosen += [key] * (len(keys.split_by(items, [*style_by, *chosen, key])) > before)
    return chosen


def _restyled(
    plot: Plot,
    shown: dict[Series, keys.Item],
    looks: dict[keys.Item, tuple[str, str]],
    patterns: dict[keys.Item, int],
    order: tuple[str, ...],
    pattern_names: Sequence[str],
    named: Sequence[str],
) -> Plot:
    if not shown:
        return plot
    present = {looks[item][1] for item in shown.values()}
    unused = set(legend.spread([words for words in order if words in present], len(legend.PALETTE)))
    # Where the line style is free, it tells apart the curves of one colour.
    origins = _origins(shown, named)
    spare = tuple(dict.fromkeys(origins.values()))
    spare = spare if not pattern_names and 1 < len(spare) <= len(DASHES) else ()
    series, swatches = [], []
    for each in plot.series:
        if each not in shown:
            series += [each] if len(each.x) else []
            continue
        colour, words = looks[shown[each]]
        pattern = spare.index(origins[each]) if spare else patterns[shown[each]]
        series.append(replace(each, colour=colour, label="", pattern=pattern))
        if words in unused:
            unused.remove(words)
            swatches.append(replace(legend.pattern_entries([words], each.style)[0], colour=colour))
    style = next(iter(shown)).style
    entries = *swatches, *legend.pattern_entries(pattern_names or spare, style)
    facts = [legend.facts_of(i.device, i.at) for s in shown for i in s.results or [shown[s]]]
    caption = legend.shared_and_unnamed(facts, [*facts_named(named), *(plot.x.quantity or ())[:1]])
    order = *order, *(entry.label for entry in entries[len(swatches) :])
    plain = replace(plot, series=(*series, *entries), caption=caption, order=order, remarks=())
    return plain.remarked(*plot.remarks)


def _origins(shown: dict[Series, keys.Item], named: Sequence[str]) -> dict[Series, str]:
    """Each series' formula, with its sample and tags, or the first key, that parts one colour."""
    items = list(shown.values())
    samples = {series: legend.facts_of(i.device, {}).sample or "" for series, i in shown.items()}
    parts = keys.split_by(items, named)
    if len({*samples.values()}) <= len(DASHES) and any(
        len({legend.facts_of(i.device, {}).sample for i in part}) > 1 for _, part in parts
    ):
        texts = [sample for sample in dict.fromkeys(samples.values()) if sample]
        names = dict(zip(texts, legend.short_names(texts), strict=True))
        return {s: ", ".join(filter(None, (names.get(samples[s], "other"), s.part))) for s in shown}
    facts = ["T", "vd", "vb", "polarity", "L", "W"]
    runs = len(keys.split_by(items, [*facts, "file"])) > len(keys.split_by(items, facts))
    # Line styles are too few for a key as well as several formulas.
    further = [] if any(series.part for series in shown) else facts
    apart = [
        key
        for key in (*["file"] * runs, *further)
        if len(keys.split_by(items, [key])) <= len(DASHES)
        and len(keys.split_by(items, [*named, key])) > len(parts)
    ]
    return {
        series: ", ".join(
            filter(
                None, (describe({key: keys.value_of(item, key) for key in apart[:1]}), series.part)
            )
        )
        for series, item in shown.items()
    }
