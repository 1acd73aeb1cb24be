"""What was asked for: the selected sweeps and results, with the user's own among them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from fetrig.analysis.options import Options, Selection, parse_definition
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.definitions import (
    Defined,
    column_names,
    first_mistake,
    results_named,
    with_columns,
    with_results,
)
from fetrig.analysis.questions.names import named, names_from_files
from fetrig.analysis.questions.where import Where
from fetrig.analysis.table import quantities
from fetrig.data.dataset import Dataset, saved_windows
from fetrig.data.errors import InputError, suggest
from fetrig.data.messages import Code
from fetrig.data.readers.facts.definitions import written_definitions
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

Extractor = Callable[[Sequence[Sweep], Options], list[Result]]


@dataclass(frozen=True)
class Answer:
    """The sweeps and the results that a user's options select."""

    sweeps: list[Sweep]
    """With the defined columns, and with the names and tags that tell their devices apart."""
    results: list[Result]
    warnings: list[str] = field(default_factory=list)
    """What was asked for and not found."""
    all_sweeps: Sequence[Sweep] = ()
    """Those that were not selected too."""
    beyond: Sequence[str] = ()
    """The results that are not shown because they also rest on sweeps outside the selection."""

    def with_names(self) -> "Answer":
        """The same for tables and figures, where a device with no name is called by its files."""
        names = names_from_files(self.all_sweeps)
        return replace(self, sweeps=named(self.sweeps, names), results=named(self.results, names))


def where_of(selection: Selection) -> Where:
    """All that `where` was given, as one."""
    return Where(tuple(each for where in selection.where for each in where.comparisons))


def with_saved(options: Options, datasets: Sequence[Dataset]) -> Options:
    """The options, with the fit windows and the formulas that are kept with the files."""
    return replace(
        options, saved_windows=saved_windows(datasets), saved_define=saved_definitions(datasets)
    )


def saved_definitions(datasets: Iterable[Dataset]) -> dict[str, Defined]:
    """The formulas of each file that has any, from its recipe and from each fetrig.toml."""
    parsed: dict[tuple[str, str], Defined] = {}
    saved: dict[str, Defined] = {}
    for source, origin, name, text in written_definitions(datasets):
        try:
            if (name, text) not in parsed:
                parsed[name, text] = dict([parse_definition((name, text))])
        except ValueError as error:
            raise InputError(f"{origin}: define.{name}: {error}") from None
        saved[source] = {**saved.get(source, {}), **parsed[name, text]}
    return saved


def answer(sweeps: Iterable[Sweep], options: Options, extract: Extractor) -> Answer:
    """Extract from all the sweeps, add the defined results and columns, and then select."""
    given = list(sweeps)
    every = labelled(given, options)
    chosen = where_of(options).select(every)
    require_known(options, given)
    found = _defined_results(extract(given, for_extraction(options)), every, options)
    chosen, results = with_defined_columns(chosen, found, options), _selected(found, every, options)
    beyond = _beyond(found, chosen, results, options)
    return Answer(chosen, results, [*_not_found(chosen, results, beyond, options)], every, beyond)


def selected_sweeps(sweeps: Iterable[Sweep], options: Options, extract: Extractor) -> list[Sweep]:
    """The sweeps of `answer`. It extracts only the results that a defined column names."""
    given = list(sweeps)
    every = labelled(given, options)
    chosen = where_of(options).select(every)
    require_known(options, given)
    needed = {
        name: None
        for defined, own in _by_definitions(chosen, options)
        for column in column_names(defined, own)
        for name in results_named([column], defined)
    }
    found = extract(given, replace(options, results=tuple(needed))) if needed else []
    return with_defined_columns(chosen, _defined_results(found, every, options), options)


def selected_datasets(
    datasets: Sequence[Dataset], options: Options, extract: Extractor
) -> list[Dataset]:
    """The datasets with only `selected_sweeps`, each with its own device, and none left empty."""
    sweeps = [sweep for dataset in datasets for sweep in dataset.sweeps]
    chosen = {(s.source, s.id): s for s in selected_sweeps(sweeps, options, extract)}
    kept = []
    for dataset in datasets:
        pairs = ((sweep, chosen.get((sweep.source, sweep.id))) for sweep in dataset.sweeps)
        own = [
            replace(old, columns=new.columns, units=new.units)
            for old, new in pairs
            if new is not None
        ]
        if own or not options.where:
            kept.append(replace(dataset, sweeps=tuple(own)))
    return kept


def for_extraction(options: Options) -> Options:
    """The options for `extract`, whose `results` hold what the wanted formulas need."""
    every = [{**saved, **options.define} for saved in ({}, *options.saved_define.values())]
    wanted = (*options.results, *options.define) if options.results else ()
    needed = dict.fromkeys(name for defined in every for name in results_named(wanted, defined))
    return replace(options, results=tuple(needed) or (("ion",) if wanted else ()))


def shown_results(
    extracted: Sequence[Result], sweeps: Sequence[Sweep], options: Options
) -> list[Result]:
    """The results of `answer`, for a caller that extracts by itself. There may be none."""
    return _selected(_defined_results(extracted, sweeps, options), sweeps, options)


def require_known(options: Options, sweeps: Sequence[Sweep]) -> None:
    """Refuse a name in `results` or in `define` that stands for nothing."""
    saved = [name for defined in options.saved_define.values() for name in defined]
    if options.define:
        own = [*dict.fromkeys(name for sweep in sweeps for name in sweep.columns)]
        if mistake := first_mistake(options.define, [*own, *keys.known_keys(sweeps), *saved]):
            raise InputError(
                "{}: the formula of {}: {}".format(options.wording("define"), *mistake)
            )
    known = [*quantities(), *options.define, *saved]
    for name in options.results:
        if name not in known:
            cause = f"no result is named {name!r}; {suggest(name, known)}"
            raise InputError(f"{options.wording('results')}: {cause}")


def _by_definitions(sweeps: Sequence[Sweep], options: Options) -> list[tuple[Defined, list[Sweep]]]:
    """The sweeps in sets that have the same formulas, without those that have none."""
    parts: dict[object, tuple[Defined, list[Sweep]]] = {}
    for sweep in sweeps:
        if defined := {**options.saved_define.get(sweep.source, {}), **options.define}:
            parts.setdefault(tuple(defined.items()), (defined, []))[1].append(sweep)
    return list(parts.values())


def _defined_results(
    results: Sequence[Result], sweeps: Sequence[Sweep], options: Options
) -> list[Result]:
    parts, found = _by_definitions(sweeps, options), list(results)
    for defined, own in parts:
        sources = {sweep.source for sweep in own}
        inside = [result for result in found if sources.intersection(result.sources[:1])]
        found = [result for result in found if sources.isdisjoint(result.sources[:1])]
        found += with_results(inside, defined, own)
    for name in {name for defined, _ in parts for name in defined}:
        if len({defined[name] for defined, _ in parts if name in defined}) > 1:
            doubt = Code.AMBIGUOUS(f"the files define {name} in different ways")
            found = [
                replace(r, warnings=(*r.warnings, doubt)) if r.name == name else r for r in found
            ]
    return found


def with_defined_columns(
    sweeps: Sequence[Sweep], results: Sequence[Result], options: Options
) -> list[Sweep]:
    """The sweeps, with the columns that the options and their files define."""
    made: dict[Sweep, Sweep] = {}
    for defined, own in _by_definitions(sweeps, options):
        made.update(zip(own, with_columns(own, defined, results), strict=True))
    return [made.get(sweep, sweep) for sweep in sweeps]


def _selected(results: Sequence[Result], sweeps: Sequence[Sweep], options: Options) -> list[Result]:
    wanted = [each for each in results if not options.results or each.name in options.results]
    return where_of(options).filter(wanted, sweeps)


def _beyond(
    found: Sequence[Result], sweeps: Sequence[Sweep], shown: Sequence[Result], options: Options
) -> list[str]:
    """The names of the results with a value that rest on selected sweeps, and are not shown."""
    origins, given = {(s.source, s.id) for s in sweeps}, {result.name for result in shown}
    hidden = (r for r in found if r.name not in given and r.value is not None)
    names = dict.fromkeys(r.name for r in hidden if not origins.isdisjoint(r.sweeps))
    return [name for name in names if not options.results or name in options.results]


def why_not_shown(names: Sequence[str]) -> str:
    """The words for `Answer.beyond`."""
    return (
        f"not shown, for resting on curves outside the selection too: {', '.join(names)}."
        " Selecting fits nothing again; give only the files that belong, or exclude sweeps"
    )


def _not_found(
    sweeps: Sequence[Sweep], results: Sequence[Result], beyond: Sequence[str], options: Options
) -> Iterator[str]:
    given = {result.name for result in results}
    columns = {name for sweep in sweeps for name in sweep.columns}
    asked: dict[str, str] = dict.fromkeys(options.results, "")
    for defined, own in _by_definitions(sweeps, options):
        mistake = first_mistake(defined, [*columns, *keys.known_keys(own)])
        if mistake and mistake[0] not in given | columns:
            asked[mistake[0]] = f": {mistake[1]}"
    for name in () if options.results else options.define:
        asked.setdefault(name, "")
    if options.results and beyond:
        yield why_not_shown(beyond)
    for name, cause in asked.items():
        if name not in given and name in columns and name in options.results:
            yield f"{name} is a column, and no result: export or plot it"
        elif name not in {*given, *columns, *beyond}:
            yield f"nothing here gives {name}{cause}"
