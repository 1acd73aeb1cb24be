"""Run every method that applies, and turn its findings into results."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, opposite
from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.context import Context, EarlierResult
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Catalog
from fetrig.analysis.pipeline.parallel import in_parallel
from fetrig.analysis.pipeline.schedule import Schedule, Step
from fetrig.analysis.table import methods, plug_in_results, quantities, quantity
from fetrig.data.hints import Hints
from fetrig.data.messages import Code, has_code, message
from fetrig.data.options import Wording, options_of, worded
from fetrig.data.result import Fit, Result
from fetrig.data.sweep import Sweep

__all__ = ["Options", "extract", "extract_curve"]

Watcher = Callable[[Result], object]

_DEFAULTS = Options()
_OPTIONS = (*options_of(Options), *options_of(Hints))


def extract(
    sweeps: Iterable[Sweep], options: Options = _DEFAULTS, watch: Watcher | None = None
) -> list[Result]:
    """Every result that the sweeps give, for each curve, each device and each family.

    A method that the data cannot support gives a result with no value, and its reason. With
    `options.results`, only those results are given, and only the methods that they need are run.
    `watch` is called with each result as it is found, which may yet lose a repeated warning.
    """
    return _run(list(methods()), sweeps, options, watch)


def extract_curve(sweep: Sweep, options: Options = _DEFAULTS) -> list[Result]:
    """The results of one curve by itself: quick enough to call as each curve ends."""
    return _run([name for name, method in methods().items() if method.live], [sweep], options)


@np.errstate(all="ignore")
def _run(
    available: Sequence[str],
    sweeps: Iterable[Sweep],
    options: Options,
    watch: Watcher | None = None,
) -> list[Result]:
    catalog, wanted = Catalog(sweeps, options), set(options.results)
    schedule = _schedule(available, catalog)
    names = [n for n in available if not wanted or wanted & {q.name for q in methods()[n].gives}]
    order = {sweep: number for number, sweep in enumerate(catalog.sweeps)}
    report = options.progress or (lambda done, total: None)
    found = {}
    with contextlib.closing(in_parallel(schedule, names, partial(_schedule, available))) as curves:
        ready = order[first] if (first := next(curves, None)) is not None else len(order)
        steps = [step for name in names for step in schedule.steps(methods()[name])]
        # Curve by curve, a series is analysed while other processes are at the curves after it.
        last = _last_needed(steps, order)
        for done, step in enumerate(sorted(steps, key=last.__getitem__), 1):
            while ready < last[step]:
                ready = len(order) if (curve := next(curves, None)) is None else order[curve]
            entries = [each for each in schedule.run(step) if not wanted or each.name in wanted]
            found[step] = [(entry, _result(entry, schedule.context)) for entry in entries]
            if watch:
                for _, result in found[step]:
                    watch(result)
            report(done, len(steps))
    return list(_polarity_said_once((pair for step in steps for pair in found[step]), catalog))


def _schedule(names: Iterable[str], catalog: Catalog) -> Schedule:
    chosen = {name: methods()[name] for name in names}
    return Schedule(catalog, chosen, quantities(), plug_in_results())


def _last_needed(steps: Iterable[Step], order: Mapping[Sweep, int]) -> dict[Step, int]:
    """For each step the last sweep that it may rest on, itself or through an earlier step."""
    last, reach = {}, dict(order)
    for step in steps:
        last[step] = max([reach.get(sweep, 0) for sweep in step.group.sweeps])
        for sweep in step.group.sweeps:
            reach[sweep] = last[step]
    return last


def _polarity_said_once(
    found: Iterable[tuple[EarlierResult, Result]], catalog: Catalog
) -> Iterator[Result]:
    """The results, without the warning of a guessed polarity after a sweep's first value."""
    guessed = {s for s in catalog.sweeps if has_code(s.warnings, Code.ASSUMED_POLARITY)}
    said: set[Sweep] = set()
    for entry, result in found:
        if (own := guessed.intersection(entry.group.sweeps)) and own <= said:
            kept = (each for each in result.warnings if not has_code([each], Code.ASSUMED_POLARITY))
            yield replace(result, warnings=tuple(kept))
            continue
        if own and isinstance(entry.outcome, Estimate):
            said |= own
        yield result


def _result(entry: EarlierResult, context: Context) -> Result:
    """The outcome as the user sees it, with a p-channel device's signs restored."""
    name, group, outcome = entry.name, entry.group, entry.outcome
    about, sign = quantity(name), sign_of(group.device)
    own = (outcome.reason,) if isinstance(outcome, ExtractionError) else outcome.warnings
    warnings = [*own, *context.joined(group.sweeps)]
    for sweep in group.sweeps:
        warnings += context.doubts(sweep, name, outcome)
    value = stderr = window = curve = fit = bound = None
    if isinstance(outcome, Estimate):
        value = float(outcome.value) * (sign if about.signed else 1) + 0.0
        stderr = None if outcome.stderr is None else float(outcome.stderr)
    if isinstance(outcome, CurveEstimate):
        curve = {
            column: sign * values + 0.0 if _is_voltage_column(column) else values
            for column, values in outcome.columns.items()
        }
    if not isinstance(outcome, ExtractionError):
        fit = _mirrored(outcome.fit) if outcome.fit and sign < 0 else outcome.fit
        bound = opposite(outcome.bound) if about.signed and sign < 0 else outcome.bound
        if outcome.window is not None:
            factor = sign if about.window in ("V", None) else 1
            low, high = sorted([factor * float(end) + 0.0 for end in outcome.window])
            window = low, high
    return Result(
        name=name,
        value=value,
        unit=about.unit,
        device=group.device,
        at=group.at,
        stderr=stderr,
        window=window,
        sweeps=tuple([(sweep.source, sweep.id) for sweep in group.sweeps]),
        warnings=_each_once(warnings, context.catalog.options.wording) if warnings else (),
        curve=curve,
        fit=fit,
        bound=bound,
    )


def _each_once(warnings: Sequence[str], wording: Wording) -> tuple[str, ...]:
    texts = [_worded(w, message(w).code, wording) if "`" in w else w for w in warnings]
    return tuple(dict.fromkeys(texts))


@lru_cache(maxsize=1024)
def _worded(text: str, code: Code, wording: Wording) -> str:
    """`code` keeps apart equal texts that have different codes."""
    return worded(text, wording, _OPTIONS)


@lru_cache(maxsize=256)
def _is_voltage_column(name: str) -> bool:
    """Whether a curve's column is a signed voltage, such as "vg" or "vth_y"."""
    return (
        name.partition("_")[0] in ("vg", "vd", "vb", "vth", "dvth", "vfb") and "stderr" not in name
    )


def _mirrored(fit: Fit) -> Fit:
    x, y = (axis.unit == "V" and not axis.log for axis in (fit.x, fit.y))
    points, line = ((-a if x else a, -b if y else b) for a, b in (fit.points, fit.line))
    return Fit(fit.x, fit.y, points, line)
