"""Count, median, mean and σ of results over many devices, in groups by any keys."""

import statistics
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fetrig.analysis.questions.keys import Value, resolve, same_value, split_by, tag_keys
from fetrig.analysis.table import quantity
from fetrig.data.messages import Code, has_code
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

Reason = Literal["dead", "refused", "bound"]
_Sweeps = Mapping[tuple[str, int], Sweep]

_AT_THE_ENDS = ("ion", "ioff", "on_off")
"""The results that depend on how far the gate was swept."""
_POOLED = ("sample", "W", "L", "channels", "kind")
"""The facts, besides tags, of which a group says that it spans several values."""


@dataclass(frozen=True, eq=False)
class Statistic:
    """One result over one group of devices, in SI. Each device counts once."""

    name: str
    unit: str
    group: Mapping[str, Value]
    """The keys that were asked for, and then the conditions and the polarity where they differ."""
    members: tuple[Result, ...]
    """A result for each device that gives a value: of its repeats, the median."""
    omitted: tuple[tuple[Result, Reason], ...]
    """A result for each device that gives none, and why."""
    repeats: int
    """How many results went into their device's median, beyond the first of each device."""
    pooled: tuple[str, ...]
    """The facts, tags and unstated biases that differ among the members, such as "L"."""

    @property
    def values(self) -> list[float]:
        return _values(self.members)

    @property
    def n(self) -> int:
        return len(self.members)

    @property
    def left_out(self) -> int:
        return len(self.omitted)

    @property
    def reasons(self) -> dict[Reason, int]:
        """How many devices were left out for each reason."""
        return dict(Counter(reason for _, reason in self.omitted))

    @property
    def warned(self) -> int:
        """How many of the values that were used have a warning."""
        return sum(bool(member.warnings) for member in self.members)

    @property
    def median(self) -> float | None:
        return _median(self.values) if self.members else None

    @property
    def mean(self) -> float | None:
        return statistics.mean(self.values) if self.members else None

    @property
    def sigma(self) -> float | None:
        """The standard deviation of a sample, with n − 1. None also if it is too large a number."""
        try:
            return statistics.stdev(self.values) if self.n > 1 else None
        except OverflowError:
            return None


def summarise(
    results: Iterable[Result], by: Sequence[str] = (), sweeps: Iterable[Sweep] = ()
) -> list[Statistic]:
    """The statistics of each result that is a number, for each group of the keys `by`.

    Results at different conditions, or of the two polarities, are never pooled: such a key joins
    `by`. A key that is not known is an `InputError`. With their `sweeps`, a group also tells of
    biases that differ although its results do not state them, such as DIBL's two Vd.
    """
    by_origin = {(sweep.source, sweep.id): sweep for sweep in sweeps}
    results = list(results)
    asked = list(dict.fromkeys(resolve(key, results) for key in by))
    curves = {r.name for r in results if r.curve is not None or quantity(r.name).curve}
    dead = {r.sweeps: r for r in results if len(r.sweeps) == 1 and _reason(r) == "dead"}
    by_name: dict[str, list[Result]] = {}
    for result in results:
        if result.name not in curves:
            by_name.setdefault(result.name, []).append(result)
    found = []
    for given in by_name.values():
        same = _with_body_bias([*given, *_passed_over(given, dead.values())])
        parts = split_by(same, [*asked, *_differing(same, asked)])
        found += [_statistic(group, part, by_origin) for group, part in parts]
    return found


def _passed_over(results: Sequence[Result], dead: Iterable[Result]) -> list[Result]:
    """Refusals for the dead curves on which a method of one curve did not even refuse."""
    name, unit, tried = results[0].name, results[0].unit, {result.sweeps for result in results}
    return [
        replace(each, name=name, unit=unit, value=None)
        for each in dead
        if each.sweeps not in tried
        and quantity(each.name).section == quantity(name).section
        and any(_same_conditions(each, result) for result in results)
    ]


def _same_conditions(first: Result, second: Result) -> bool:
    return all(same_value(key, value, second.at.get(key)) for key, value in first.at.items())


def _reason(result: Result) -> Reason | None:
    if has_code(result.warnings, Code.DEAD):
        return "dead"
    return "refused" if result.value is None else "bound" if result.bound else None


def _with_body_bias(results: list[Result]) -> list[Result]:
    """Beside results that state a body bias, one that does not is at 0 V, as in grouping."""
    if not any("vb" in result.at for result in results):
        return results
    return [r if "vb" in r.at else replace(r, at={**r.at, "vb": 0.0}) for r in results]


def _differing(results: Sequence[Result], asked: Sequence[str]) -> list[str]:
    """The polarity and the conditions, where they have several values and were not asked for."""
    keys = dict.fromkeys(["polarity", "T", *(key for result in results for key in result.at)])
    counts = {key: len(split_by(results, [key])) for key in keys}
    if "vg" in counts and "id" in counts:
        # A spectrum is taken at one of these, and the other is a reading of each device.
        del counts[max(("id", "vg"), key=counts.__getitem__)]
    return [key for key, count in counts.items() if count > 1 and key not in asked]


def _statistic(group: Mapping[str, Value], results: Sequence[Result], sweeps: _Sweeps) -> Statistic:
    devices: dict[Hashable, list[Result]] = {}
    for result in results:
        devices.setdefault(_identity(result), []).append(result)
    members, omitted, repeats = [], [], 0
    for own in devices.values():
        if working := [result for result in own if _reason(result) is None]:
            whole = [r for r in working if not has_code(r.warnings, Code.INCOMPLETE)] or working
            members.append(_median_of(whole))
            repeats += len(whole) - 1
        else:
            omitted.append((own[-1], _reason(own[-1]) or "refused"))
    tags = tag_keys(members)
    pooled = tuple(key for key in (*_POOLED, *tags) if len(split_by(members, [key])) > 1)
    pooled += _unlike_biases([r for r in results if _reason(r) is None], sweeps)
    first = results[0]
    return Statistic(first.name, first.unit, group, tuple(members), tuple(omitted), repeats, pooled)


def _unlike_biases(results: Sequence[Result], sweeps: _Sweeps) -> tuple[str, ...]:
    """The biases whose range differs among the curves of these results, where that sets a value."""
    ranges: dict[str, list[tuple[float, float]]] = {}
    for result in results:
        if not (own := [sweeps[origin] for origin in result.sweeps if origin in sweeps]):
            continue
        for key in ("vd", "vb"):
            if key not in result.at and (held := [s.at[key] for s in own if key in s.at]):
                ranges.setdefault(key, []).append((min(held), max(held)))
        if result.name in _AT_THE_ENDS and (vg := own[0].columns.get("vg")) is not None:
            low, high = float(np.nanmin(vg)), float(np.nanmax(vg))
            off, on = (high, low) if result.device.polarity == "p" else (low, high)
            ends = {"ion": (on, on), "ioff": (off, off)}.get(result.name, (off, on))
            ranges.setdefault("vg", []).append(ends)
    return tuple(
        key
        for key, found in ranges.items()
        if not all(same_value(key, min(ends), max(ends)) for ends in zip(*found, strict=True))
    )


def _identity(result: Result) -> Hashable:
    device = result.device
    sizes = (size and f"{size:.5g}" for size in (device.W, device.L, device.area))
    return device.name, device.sample_parts, device.polarity, device.channels, *sizes


def _median_of(repeats: Sequence[Result]) -> Result:
    if len(repeats) == 1:
        return repeats[0]
    return replace(
        repeats[-1],
        value=_median(_values(repeats)),
        stderr=None,
        fit=None,
        sweeps=tuple(dict.fromkeys(sweep for each in repeats for sweep in each.sweeps)),
        warnings=tuple(dict.fromkeys(text for each in repeats for text in each.warnings)),
    )


def _median(values: Sequence[float]) -> float:
    """Of the halves, since `statistics.median` overflows when it adds two very large values."""
    return 2 * statistics.median(value / 2 for value in values)


def _values(results: Iterable[Result]) -> list[float]:
    return [result.value for result in results if result.value is not None]
