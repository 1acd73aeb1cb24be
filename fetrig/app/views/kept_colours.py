"""Keeping the colours of plotted results when excluding a sweep takes other results away."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from fetrig.app.views.legend import GREY
from fetrig.app.views.model import Plot, Series
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep


def with_colours_kept(
    draw: Callable[[Sequence[Sweep], Sequence[Result]], list[Plot]],
    sweeps: Sequence[Sweep],
    results: Sequence[Result],
    lost: Sequence[Result],
) -> list[Plot]:
    """The plots, in the colours and patterns that they had with the `lost` results."""
    plots = draw(sweeps, results)
    shown = {(sweep.source, sweep.id) for sweep in sweeps} if lost else set()
    lost = [result for result in lost if not shown.isdisjoint(result.sweeps)]
    if not lost or not any(_marks(series) for plot in plots for series in plot.series):
        return plots
    included = [replace(sweep, excluded=False) if sweep.excluded else sweep for sweep in sweeps]
    try:
        before = draw(included, [*_not_in_place_of(lost, results), *lost])
    except InputError:  # it had too many panels or line styles
        return plots
    series = [each for plot in before for each in plot.series]
    by_origins = {mark: each for each in series for mark in _marks(each)}
    # A result of several sweeps may now rest on fewer.
    by_origin = {(*mark[:2], (o,)): each for mark, each in by_origins.items() for o in mark[2]}
    return [_recoloured(plot, by_origin | by_origins) for plot in plots]


_Mark = tuple[str, str, tuple[tuple[str, int], ...]]


def _marks(series: Series) -> list[_Mark]:
    """What a series of results is known by in another plot."""
    if series.sweep is not None or series.style == "fit" or series.cells:
        return []
    return [(series.part, result.name, result.sweeps) for result in series.results]


def _not_in_place_of(lost: Sequence[Result], results: Sequence[Result]) -> Iterator[Result]:
    bases: dict[str, list[set[tuple[str, int]]]] = {}
    for result in lost:
        bases.setdefault(result.name, []).append(set(result.sweeps))
    return (r for r in results if not any(b.issuperset(r.sweeps) for b in bases.get(r.name, ())))


def _recoloured(plot: Plot, before: dict[_Mark, Series]) -> Plot:
    earlier: dict[Series, Series] = {}
    for series in plot.series:
        marks = _marks(series)
        marks += [(part, name, origins[:1]) for part, name, origins in marks]
        if same := next((before[mark] for mark in marks if mark in before), None):
            earlier[series] = same
    colours = {now.colour: then.colour for now, then in earlier.items()}
    patterns = {now.pattern: then.pattern for now, then in earlier.items()}

    def kept(series: Series) -> Series:
        if then := earlier.get(series):
            return replace(series, colour=then.colour, pattern=then.pattern)
        if len(series.x):
            return series
        if series.colour == GREY:  # an entry of the legend for a pattern
            return replace(series, pattern=patterns.get(series.pattern, series.pattern))
        return replace(series, colour=colours.get(series.colour, series.colour))

    return replace(plot, series=tuple(map(kept, plot.series)))
