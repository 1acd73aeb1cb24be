"""What was asked for: the selected sweeps and results, with the user's own among them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fetrig.analysis.options import Options, Selection
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.formulas import DERIVED_COLUMNS, Formula, column_of, results_of
from fetrig.analysis.questions.where import Where
from fetrig.analysis.table import quantities
from fetrig.data.errors import InputError, suggest
from fetrig.data.result import Result
from fetrig.data.sweep import UNITS, Sweep

Extractor = Callable[[Sequence[Sweep], Options], list[Result]]


@dataclass(frozen=True)
class Answer:
    """The sweeps and the results that a user's options select."""

    sweeps: list[Sweep]
    """With the defined columns, and with the names and tags that tell their devices apart."""
    results: list[Result]


def where_of(selection: Selection) -> Where:
    """All that `where` was given, as one."""
    return Where(tuple(each for where in selection.where for each in where.comparisons))


def answer(sweeps: Iterable[Sweep], options: Options, extract: Extractor) -> Answer:
    """Extract from all the sweeps, add the defined results and columns, and then select."""
    given = list(sweeps)
    named = labelled(given, options)
    where, defined = where_of(options), options.define
    chosen = where.select(named)
    require_known(options, given)
    found = extract(given, replace(options, results=needed_results(options.results, defined)))
    found = with_results(found, defined, named)
    wanted = [each for each in found if not options.results or each.name in options.results]
    return Answer(with_columns(chosen, defined, found), where.filter(wanted, named))


def selected_sweeps(sweeps: Iterable[Sweep], options: Options, extract: Extractor) -> list[Sweep]:
    """The sweeps of `answer`. It extracts only the results that a defined column names."""
    given = list(sweeps)
    chosen = where_of(options).select(labelled(given, options))
    require_known(options, given)
    columns = tuple(column_names(options.define, given))
    needed = needed_results(columns, options.define) if columns else ()
    needed = tuple(name for name in needed if name in quantities())
    found = extract(given, replace(options, results=needed)) if needed else []
    return with_columns(chosen, options.define, with_results(found, options.define, ()))


def needed_results(wanted: Sequence[str], defined: Mapping[str, Formula]) -> tuple[str, ...]:
    """The results to compute for those `wanted`. With none wanted it is empty, which means all."""
    names = list(wanted)
    for name in names:
        if name in defined:
            names += [n for n in defined[name].names if n not in (*names, *DERIVED_COLUMNS)]
    return tuple(name for name in names if name in quantities()) or tuple(wanted)


def column_names(defined: Mapping[str, Formula], sweeps: Iterable[Sweep]) -> list[str]:
    """The definitions that make columns: those that name a column, and are no single number."""
    sweeps = list(sweeps)
    varying = {*DERIVED_COLUMNS, *(name for sweep in sweeps for name in sweep.columns)}
    fixed = {*keys.CONDITIONS, *(name for sweep in sweeps for name in sweep.at)}
    columns: list[str] = []
    for name, formula in defined.items():
        used = varying.intersection(formula.names)
        if used or formula.has_derivative or any(each in columns for each in formula.names):
            of_results = any(each in quantities() or each in defined for each in formula.names)
            # Vd is fixed in one sweep and varies in another, so "ion/vd" is a result.
            if not (of_results and used and used <= fixed - {"vg", "id"}) or set(columns) & {
                *formula.names
            }:
                columns.append(name)
    return columns


def require_known(options: Options, sweeps: Sequence[Sweep]) -> None:
    """Refuse a name in `results` or in a definition that stands for nothing."""
    if options.define:
        columns = dict.fromkeys(name for sweep in sweeps for name in sweep.columns)
        known = [*quantities(), *columns, *DERIVED_COLUMNS, *UNITS, *keys.known_keys(sweeps)]
        known += [*keys.NUMBER_FACTS, *keys.CONDITIONS]
        for name, formula in options.define.items():
            for each in formula.names:
                if each not in known:
                    hint = "define it first" if each in options.define else suggest(each, known)
                    raise InputError(f"the formula of {name}: nothing is named {each!r}; {hint}")
            known.append(name)
    for name in options.results:
        if name not in (known := [*quantities(), *options.define]):
            cause = f"no result is named {name!r}; {suggest(name, known)}"
            raise InputError(f"{options.wording('results')}: {cause}")


def with_results(
    results: Sequence[Result], defined: Mapping[str, Formula], sweeps: Iterable[Sweep]
) -> list[Result]:
    """The results, followed by those that the definitions make of them."""
    found = list(results)
    columns = column_names(defined, sweeps) if defined else []
    for name, formula in defined.items():
        if name not in columns:
            found += results_of(name, formula, found)
    return found


def with_columns(
    sweeps: Sequence[Sweep], defined: Mapping[str, Formula], results: Iterable[Result] = ()
) -> list[Sweep]:
    """The sweeps, each with the defined columns that it has the makings of."""
    if not (names := column_names(defined, sweeps) if defined else []):
        return list(sweeps)
    by_sweep: dict[tuple[str, int], list[Result]] = {}
    for result in results:
        for origin in result.sweeps:
            by_sweep.setdefault(origin, []).append(result)
    made = []
    for sweep in sweeps:
        own = by_sweep.get((sweep.source, sweep.id), [])
        for name in names:
            if column := column_of(defined[name], sweep, defined, own):
                columns, units = (
                    {**sweep.columns, name: column[0]},
                    {**sweep.units, name: column[1]},
                )
                sweep = replace(sweep, columns=columns, units=units)
        made.append(sweep)
    return made
