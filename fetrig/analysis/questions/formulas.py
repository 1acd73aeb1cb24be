"""Formulas applied to data: a column of a sweep, or results made from other results."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.numerics.slopes import slope
from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.expression import Formula
from fetrig.data.messages import Code, repeated
from fetrig.data.result import Bound, Result
from fetrig.data.sweep import FloatArray, Sweep

__all__ = [
    "DERIVED_COLUMNS",
    "Formula",
    "ResultIndex",
    "column_of",
    "result_of_facts",
    "results_of",
]

Column = tuple[FloatArray, str]
"""The values and their SI unit."""

DERIVED_COLUMNS = {"gm": "vg", "gds": "vd", "gm_over_id": "vg"}
"""The columns that are worked out from Id, and the sweep that each needs."""


def column_of(
    formula: Formula | str,
    sweep: Sweep,
    defined: Mapping[str, Formula] | None = None,
    results: Iterable[Result] = (),
) -> Column | None:
    """A formula's value at each point of a sweep, or None if the sweep lacks what it names.

    It may name columns, `DERIVED_COLUMNS`, facts, conditions, the formulas in `defined`, and those
    of `results` that rest on this sweep, as in "vg - vth_lin".
    """
    origin = sweep.source, sweep.id
    own = [each for each in results if each.value is not None and origin in each.sweeps]
    known: dict[str, Column | None] = {}

    def look_up(name: str) -> Column | None:
        if name not in known:
            known[name] = None  # so that a formula cannot rest on itself
            known[name] = _named(name, sweep, own)
            if known[name] is None and defined and name in defined:
                known[name] = apply(defined[name])
        return known[name]

    def apply(each: Formula) -> Column | None:
        found = {name: column for name in each.names if (column := look_up(name))}
        if len(found) < len(each.names) or (each.has_derivative and not _has_axis(sweep)):
            return None
        values = each.evaluate({n: c[0] for n, c in found.items()}, lambda y: _along(sweep, y))
        unit = each.unit({n: c[1] for n, c in found.items()}, sweep.unit(sweep.axis))
        return np.full(len(sweep), values), found[each.text][1] if each.text in found else unit

    if isinstance(formula, str) and formula in sweep.columns:
        return look_up(formula)
    return apply(Formula.parse(formula))


def _named(name: str, sweep: Sweep, results: Sequence[Result]) -> Column | None:
    if name in sweep.columns:
        return sweep.columns[name], sweep.unit(name)
    if DERIVED_COLUMNS.get(name) == sweep.axis and _has_axis(sweep) and "id" in sweep.columns:
        ids = sweep.columns["id"]
        if name != "gm_over_id":
            return _along(sweep, ids), "S"
        sign = -1 if keys.value_of(sweep, "polarity") == "p" else 1
        return sign * _along(sweep, ids) / np.where(ids == 0, np.nan, ids), "1/V"
    if (number := keys.number_of(sweep, name)) is not None:
        return np.full(len(sweep), number), sweep.units.get(name) or keys.unit_of_key(name)
    if named := [result for result in results if result.name == name]:
        nearest = min(named, key=lambda result: len(result.sweeps))
        return np.full(len(sweep), nearest.value), nearest.unit
    return None


def _has_axis(sweep: Sweep) -> bool:
    return sweep.axis in sweep.columns


def _along(sweep: Sweep, values: FloatArray) -> FloatArray:
    """The derivative by the swept quantity, leg by leg. It is NaN at a flagged point."""
    x, y = sweep.columns[sweep.axis], np.full(len(sweep), values)
    found = np.full(len(sweep), np.nan)
    usable = (sweep.flags == 0) & np.isfinite(x) & np.isfinite(y)
    for leg in reversed(sweep.legs()):
        points = np.flatnonzero(usable[leg]) + leg.start
        levels, place, counts = np.unique(x[points], return_inverse=True, return_counts=True)
        if len(levels) >= 3 and not np.ptp(y[points]):
            found[points] = 0.0  # exactly, or dividing by it would give a number
        elif len(levels) >= 3:
            found[points] = slope(levels, np.bincount(place, y[points]) / counts)[place]
    return found


def results_of(name: str, formula: Formula | str, results: Iterable[Result]) -> list[Result]:
    """A result for each curve or device that has all the results which a formula names.

    Those of one curve go together. Another joins them if it rests on that curve too, or else is
    of the same device at the same conditions. Errors are added as if they were independent.
    """
    formula = Formula.parse(formula)
    by_name: dict[str, list[Result]] = {}
    for result in results:
        if result.name in formula.names and result.curve is None:
            by_name.setdefault(result.name, []).append(result)
    if not by_name:
        return []
    finest = min(by_name, key=lambda n: _coarseness(n, by_name[n]))
    indexes = {n: ResultIndex(found) for n, found in by_name.items() if n != finest}
    made = []
    for first in by_name[finest]:
        found = {n: index.going_with(first) for n, index in indexes.items()}
        # Cox is a fact as well as a result.
        found = {n: each for n, each in found.items() if keys.number_of(first, n) is None}
        if all(found.values()):
            made.append(_combined(name, formula, {finest: [first], **found}))
    return made


def result_of_facts(name: str, formula: Formula, group: Group) -> Result:
    """The result of a formula that names only facts and conditions, such as "W/L"."""
    at = {key: value for key, value in group.at.items() if key in ("T", *formula.names)}
    sweeps = tuple((sweep.source, sweep.id) for sweep in group.sweeps)
    return _evaluated(Result(name, None, "", group.device, at, sweeps=sweeps), formula, {})


def _coarseness(name: str, results: Sequence[Result]) -> tuple[bool, int, int]:
    return name in keys.FACTS, min(len(result.sweeps) for result in results), -len(results)


class ResultIndex:
    """The results of one name, by sweep and by device."""

    def __init__(self, results: Iterable[Result]) -> None:
        self._by: dict[object, list[Result]] = {}
        for result in results:
            for key in (*result.sweeps, self._device(result)):
                self._by.setdefault(key, []).append(result)

    def going_with(self, first: Result) -> list[Result]:
        """One result, or none, or several if nothing tells which."""
        own = set(first.sweeps)
        sharing = dict.fromkeys(r for sweep in first.sweeps for r in self._by.get(sweep, ()))
        if nested := [r for r in sharing if own <= set(r.sweeps) or own >= set(r.sweeps)]:
            return [r for r in nested if set(r.sweeps) == own] or nested
        alike = [
            result
            for result in self._by.get(self._device(first), ())
            if all(
                keys.same_value(k, v, first.at[k]) for k, v in result.at.items() if k in first.at
            )
        ]
        return [result for result in alike if result.sources == first.sources] or alike

    @staticmethod
    def _device(result: Result) -> object:
        device = result.device
        return device.label, device.polarity, *(f"{size or 0:.5g}" for size in (device.W, device.L))


def _combined(name: str, formula: Formula, found: Mapping[str, list[Result]]) -> Result:
    parts = [each[0] for each in found.values()]
    at = dict(parts[0].at)
    for part in parts:
        at |= {key: value for key, value in part.at.items() if key not in at}
    sweeps = tuple(dict.fromkeys(sweep for part in parts for sweep in part.sweeps))
    return _evaluated(Result(name, None, "", parts[0].device, at, sweeps=sweeps), formula, found)


def _evaluated(empty: Result, formula: Formula, found: Mapping[str, list[Result]]) -> Result:
    """`empty` with the formula's unit, and its value or the reason why it has none."""
    parts = {n: each[0] for n, each in found.items()}
    units = {n: parts[n].unit if n in parts else keys.unit_of_key(n) for n in formula.names}
    unit = parts[formula.text].unit if formula.text in parts else formula.unit(units)
    empty = replace(empty, unit=unit)
    values = {n: parts[n].value if n in parts else keys.number_of(empty, n) for n in formula.names}
    for each, value in values.items():
        if len(found.get(each, ())) > 1:
            reason = Code.AMBIGUOUS(f"several values of {each} could go with it")
            return replace(empty, warnings=(reason,))
        if value is None and each in parts:
            return replace(empty, warnings=tuple(repeated(each, parts[each].warnings)))
        if value is None:
            return replace(empty, warnings=(Code.MISSING_FACT(f"{each} is unknown"),))
    if not math.isfinite(value := float(formula.evaluate(values))):
        return replace(empty, warnings=(Code.UNSUPPORTED(f"{formula} has no finite value here"),))
    slopes = {n: _sensitivity(formula, values, n, part) for n, part in parts.items()}
    bounds = {_bound(part.bound, slopes[n]) for n, part in parts.items()} - {None}
    if len(bounds) > 1:
        reason = Code.BOUND("it rests on bounds that pull in opposite directions")
        return replace(empty, warnings=(reason,))
    errors = [slopes[n] * part.stderr for n, part in parts.items() if part.stderr is not None]
    stderr = math.hypot(*errors) if errors and all(map(math.isfinite, errors)) else None
    warnings = {w: copy for n, p in reversed(parts.items()) for w, copy in _repeats(n, p)}
    if mistake := formula.unit_mistake(units):
        warnings[mistake] = Code.IMPLAUSIBLE(f"the formula {mistake}")
    bound = next(iter(bounds), None)
    return replace(empty, value=value, stderr=stderr, bound=bound, warnings=(*warnings.values(),))


def _repeats(name: str, result: Result) -> Iterable[tuple[str, str]]:
    return zip(result.warnings, repeated(name, result.warnings), strict=True)


def _sensitivity(
    formula: Formula, values: Mapping[str, float | None], name: str, result: Result
) -> float:
    """How fast the formula changes with one of its results, where that matters."""
    if not result.stderr and not result.bound:
        return 0.0
    value = result.value or 0.0
    step = 1e-6 * (abs(value) or result.stderr or 1.0)
    low, high = (formula.evaluate({**values, name: value + way * step}) for way in (-1, 1))
    return float(high - low) / (2 * step)


def _bound(bound: Bound | None, sensitivity: float) -> Bound | None:
    if bound is None or sensitivity == 0:
        return None
    return "lower" if (bound == "lower") == (sensitivity > 0) else "upper"
