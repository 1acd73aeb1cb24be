"""The user's named formulas: which make results and which columns, and applying them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.pipeline.method import SECTIONS
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.formulas import (
    DERIVED_COLUMNS,
    Formula,
    column_of,
    result_of_facts,
    results_of,
)
from fetrig.analysis.table import quantities, quantity
from fetrig.data.errors import suggest
from fetrig.data.result import Result
from fetrig.data.sweep import AXES, UNITS, Sweep

Defined = Mapping[str, Formula]
"""Formulas by name. Each may use those before it."""

NO_GM_WITH_GDS = "no sweep has both gm and gds; their ratio is the result gain, a curve"
_AXIS_OF_SECTION = {SECTIONS[kind]: axis for kind, axis in AXES.items() if kind in SECTIONS}


def first_mistake(defined: Defined, own: Iterable[str]) -> tuple[str, str] | None:
    """The name and the fault of the first definition that names what does not exist.

    `own` are the columns, conditions and tags that the data have beyond the usual ones.
    """
    own = list(own)
    known = [*own, *DERIVED_COLUMNS, *keys.NUMBER_FACTS, *keys.CONDITIONS, *UNITS]
    known += [name for name, about in quantities().items() if not about.curve]
    for name, formula in defined.items():
        for each in (each for each in formula.names if each not in known):
            if each in quantities():
                return name, f"{each} is a curve, and a formula takes numbers and columns"
            if each in defined:
                return name, f"nothing is named {each!r}; define it first"
            return name, unknown_name(each, known)
        if {"gm", "gds"} <= {*formula.names} - {*own, *defined}:
            return name, NO_GM_WITH_GDS
        known.append(name)
    return None


def unknown_name(name: str, known: Iterable[str]) -> str:
    """The words for a name in a formula that stands for nothing."""
    if (hint := suggest(name, known)).startswith("choose"):
        hint = "a formula takes results, columns, facts, conditions and tags"
    return f"nothing is named {name!r}; {hint}"


def results_named(names: Iterable[str], defined: Defined) -> list[str]:
    """The methods' results that it takes to give these results or columns."""
    found = list(names)
    for name in found:
        if name in defined:
            found += [n for n in defined[name].names if n not in (*found, *DERIVED_COLUMNS)]
    return [name for name in found if name in quantities()]


def column_names(defined: Defined, sweeps: Iterable[Sweep]) -> list[str]:
    """The definitions that change along a sweep. The others make results."""
    sweeps = list(sweeps) if defined else []
    measured = {name for sweep in sweeps for name in sweep.columns} - set(keys.CONDITIONS)
    measured |= {*DERIVED_COLUMNS, *UNITS.keys() - keys.CONDITIONS} - defined.keys()
    columns: list[str] = []
    for name, formula in defined.items():
        # Vd is swept in some curves, but not in those that give Ion. So "ion/vd" is a result.
        named = [n for n in results_named(formula.names, defined) if n not in keys.FACTS]
        axes = {_AXIS_OF_SECTION.get(quantity(each).section) for each in named}
        varying = {*measured, *columns, *(axes if named else (sweep.axis for sweep in sweeps))}
        varying |= DERIVED_COLUMNS.keys() & {name}
        if formula.has_derivative or varying.intersection(formula.names):
            columns.append(name)
    return columns


def with_results(
    results: Sequence[Result], defined: Defined, sweeps: Sequence[Sweep]
) -> list[Result]:
    """The results, with those that the definitions make. These replace any of the same name."""
    found, columns = list(results), column_names(defined, sweeps)
    of_facts: dict[str, Formula] = {}
    for name, written in defined.items():
        if name in columns:
            continue
        formula = written.with_parts(of_facts)
        if all(_is_a_fact(each, sweeps) for each in formula.names):
            of_facts[name], made = formula, _of_facts(name, formula, sweeps)
        else:
            made = results_of(name, formula, found)
        found = [result for result in found if result.name != name] + made
    return found


def _is_a_fact(name: str, sweeps: Sequence[Sweep]) -> bool:
    """Whether it is a fact, a tag or a condition. Cox is a result too, unless it is stated."""
    usual = name in (*keys.FACTS, *keys.CONDITIONS) and name not in quantities()
    return usual or any(keys.value_of(sweep, name) is not None for sweep in sweeps)


def _of_facts(name: str, formula: Formula, sweeps: Sequence[Sweep]) -> list[Result]:
    """A result for each device and temperature, at each value of the biases that it names."""
    conditions = [each for each in ("T", *formula.names) if each not in keys.FACTS]
    by_device: dict[object, list[Sweep]] = {}
    for sweep in sweeps:
        if not sweep.excluded and sweep.kind != "screen":
            device = replace(sweep.device, polarity=keys.polarity_of(sweep))
            by_device.setdefault((device, device.label), []).append(replace(sweep, device=device))
    parts = (part for own in by_device.values() for _, part in keys.split_by(own, conditions))
    return [result_of_facts(name, formula, Group.of(part)) for part in parts]


def with_columns(
    sweeps: Sequence[Sweep], defined: Defined, results: Iterable[Result] = ()
) -> list[Sweep]:
    """The sweeps, each with those of the defined columns that it has the makings of."""
    if not (names := column_names(defined, sweeps)):
        return list(sweeps)
    by_sweep: dict[tuple[str, int], list[Result]] = {}
    for result in results:
        for origin in result.sweeps:
            by_sweep.setdefault(origin, []).append(result)
    made = []
    for sweep in sweeps:
        own = by_sweep.get((sweep.source, sweep.id), [])
        for name in names:
            is_new = name not in sweep.at and name not in sweep.columns
            if is_new and (found := column_of(defined[name], sweep, defined, own)):
                columns, units = {**sweep.columns, name: found[0]}, {**sweep.units, name: found[1]}
                sweep = replace(sweep, columns=columns, units=units)
        made.append(sweep)
    return made
