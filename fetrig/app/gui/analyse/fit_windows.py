"""Saving and removing a result's fit window."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from fetrig.analysis.estimate import Window
from fetrig.analysis.extraction import Options, extract
from fetrig.analysis.pipeline.grouping import Catalog, same_condition
from fetrig.analysis.pipeline.quantity import sharing_a_fit
from fetrig.analysis.table import methods, quantities, quantity
from fetrig.app.views.results import is_refusal
from fetrig.data.readers.facts.saved_windows import write_window
from fetrig.data.result import Result
from fetrig.data.runfile import is_run
from fetrig.data.runfile.edits import add_edit
from fetrig.data.sweep import Sweep

Key = tuple[str, int, str]
"""A source, a sweep's id and a result's name."""
_SINGLE_PRECISION = 2e-7


def window_unit(result: Result) -> str | None:
    """The unit of a result's window; None if it has none that a user could set."""
    return quantity(result.name).window


def rounded_outwards(window: Window) -> Window:
    """A window with few enough digits to be read as it is saved, which loses none of its points."""
    low, high = window

    def rounded(end: float, outwards: Callable[[float], int]) -> float:
        # Four digits, or more in a narrow window far from zero, as that of a trace late in a run.
        size = min(abs(end), 10 * (high - low))
        if not size:
            return end
        decimals = 3 - math.floor(math.log10(size))
        if math.isclose(nearest := round(end, decimals), end, rel_tol=_SINGLE_PRECISION):
            return nearest
        return round(outwards(end * 10.0**decimals) / 10.0**decimals, decimals)

    return rounded(low, math.floor), rounded(high, math.ceil)


@dataclass(frozen=True, eq=False)
class Handle:
    """The means to move one result's window."""

    names: tuple[str, ...]
    own: tuple[tuple[str, int], ...]
    """The sweeps on which a window counts for this result. The first is where it is saved."""
    _result: Result
    _group: Collection[tuple[str, int]]
    _sweeps: Sequence[Sweep]
    _options: Options

    @classmethod
    def of(
        cls,
        result: Result,
        results: Iterable[Result],
        sweeps: Sequence[Sweep],
        options: Options,
    ) -> "Handle":
        """For one of the `results` that `sweeps` gave with `options`."""
        names, used = sharing_a_fit(result.name, quantities()), set(result.sweeps)
        group = _group(names, used, sweeps, options)
        # A C-V sweep may serve several results of one name, which each have their own window.
        others = {
            key
            for other in results
            if other.name == result.name and other.sweeps != result.sweeps
            for key in other.sweeps
        }
        own = sorted(result.sweeps, key=others.__contains__)
        own += [key for key in group if key not in used and key not in others]
        return cls(names, tuple(own), result, group, sweeps, options)

    @cached_property
    def _needed(self) -> Sequence[Sweep]:
        """Few sweeps that give the same result as all do, so that a drag is followed quickly.

        A result may take from curves that it does not name, as µ0 takes Cox from a C-V curve.
        """
        own = [sweep for sweep in self._sweeps if (sweep.source, sweep.id) in self._group]
        device, kelvin = self._result.device, self._result.at.get("T", 0.0)
        near = [
            sweep
            for sweep in self._sweeps
            if sweep.kind == "cv"
            or (sweep.source, sweep.id) in self._group
            or (sweep.device == device and same_condition("T", sweep.at.get("T", 0.0), kelvin))
        ]
        # A refusal would be the same from too few sweeps, and so shows nothing.
        for few in (near,) if is_refusal(self._result) else (own, near):
            again = extract(few, self._options)
            if _outcome(self._result) in map(_outcome, again):
                return few
        return self._sweeps

    @cached_property
    def automatic(self) -> Result | None:
        """The result as it is without the user's window."""
        found = self.preview(None, self._options.saved_windows)
        return next((each for each in found if each.name == self._result.name), None)

    def saved(self, windows: Mapping[Key, Window]) -> dict[Key, Window]:
        keys = ((*sweep, name) for name in self.names for sweep in self.own)
        return {key: windows[key] for key in keys if key in windows}

    def siblings(self, results: Iterable[Result]) -> list[Result]:
        """Those of `results` that this window decides."""
        own = set(self.own)
        return [r for r in results if r.name in self.names and r.sweeps and own >= set(r.sweeps)]

    def preview(self, window: Window | None, windows: Mapping[Key, Window]) -> list[Result]:
        merged = {**windows, **self._changes(window, windows)}
        kept = {key: each for key, each in merged.items() if each}
        return self.siblings(extract(self._needed, replace(self._options, saved_windows=kept)))

    def save(self, window: Window | None, windows: Mapping[Key, Window]) -> None:
        """Keep `window`, or with None go back to the automatic one."""
        for (source, sweep, name), each in self._changes(window, windows).items():
            if is_run(path := Path(source)):
                add_edit(path, "window", sweep=sweep, name=name, window=each)
            else:
                write_window(path, sweep, name, each)

    def _changes(
        self, window: Window | None, windows: Mapping[Key, Window]
    ) -> dict[Key, Window | None]:
        cleared: dict[Key, Window | None] = dict.fromkeys(self.saved(windows))
        return {**cleared, (*self.own[0], self.names[0]): window} if window else cleared


def _outcome(result: Result) -> tuple[object, ...]:
    return result.name, result.sweeps, result.value, result.window, result.warnings


def _group(
    names: Sequence[str], used: set[tuple[str, int]], sweeps: Sequence[Sweep], options: Options
) -> dict[tuple[str, int], None]:
    """The sweeps that a result's method was given, of which its window may leave some out."""
    giving = [m for m in methods().values() if any(each.name in names for each in m.gives)]
    if len(used) == 1 and all(method.live for method in giving):
        return dict.fromkeys(used)
    catalog = Catalog(sweeps, options)
    groups = (
        dict.fromkeys((sweep.source, sweep.id) for sweep in group.sweeps)
        for method in giving
        for group in method.groups(catalog)
    )
    return min((g for g in groups if used <= g.keys()), key=len, default=dict.fromkeys(used))
