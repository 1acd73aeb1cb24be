"""Run every method that applies, and turn its findings into results."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import within
from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.context import Context, Entry, Outcome, attempt
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Catalog, Group
from fetrig.analysis.pipeline.parallel import in_parallel
from fetrig.analysis.pipeline.quantities import QUANTITIES, is_voltage_column
from fetrig.analysis.table import EACH_CV, EACH_TRANSFER, METHODS, Method
from fetrig.data.result import Fit, Result
from fetrig.data.sweep import Sweep

__all__ = ["Options", "extract", "extract_curve"]

_Shared = dict[int, list[tuple[str, Outcome]]]
"""One curve's findings, by row of `METHODS`."""

_DEFAULTS = Options()
_log = logging.getLogger(__name__)


def extract(sweeps: Iterable[Sweep], options: Options = _DEFAULTS) -> list[Result]:
    """Every result that the sweeps give, for each curve, each device and each family.

    A method that the data cannot support gives a result with no value, and its reason.
    """
    return _run(METHODS, sweeps, options)


def extract_curve(sweep: Sweep, options: Options = _DEFAULTS) -> list[Result]:
    """The results of one curve by itself: quick enough to call as each curve ends."""
    return _run([method for method in METHODS if method.per_curve], [sweep], options)


def _run(methods: Sequence[Method], sweeps: Iterable[Sweep], options: Options) -> list[Result]:
    context = Context(Catalog(sweeps, options))
    steps = [(m, group) for m in methods for group in m.groups(context.catalog) if group.sweeps]
    report = options.progress or (lambda done, total: None)
    ready: dict[tuple[Method, Sweep], list[tuple[str, Outcome]]] = {}
    for sweep, shared in in_parallel(_transfer_curves, context.catalog):
        attempt(context.curve, sweep)  # for the warnings that every result from it repeats
        ready |= {(METHODS[row], sweep): found for row, found in shared.items()}
        report(len(ready), len(steps))
    results, done = [], len(ready)
    for method, group in steps:
        known = ready.get((method, group.sweep))
        findings = (
            _findings(method, group, context)
            if known is None
            else ((name, outcome, group) for name, outcome in known)
        )
        results += [entry.result for entry in _recorded(findings, context)]
        done += known is None
        report(done, len(steps))
    return results


def _recorded(findings: Iterable[tuple[str, Outcome, Group]], context: Context) -> list[Entry]:
    entries = []
    # Methods test their own numbers, and `_checked` catches what they miss.
    with np.errstate(all="ignore"):
        for name, outcome, basis in findings:
            outcome = _as_asked(_checked(outcome), context.window(basis, name))
            entries.append(Entry(basis, outcome, _result(name, outcome, basis, context)))
            context.record(entries[-1])
    return entries


def _transfer_curves(catalog: Catalog) -> Callable[[Sweep], _Shared]:
    """A worker's task: one transfer curve's own results, with Cox from any of the C-V curves."""
    context = Context(catalog)
    for method in METHODS:
        if method.per_curve and method.groups is EACH_CV:
            for group in method.groups(catalog):
                _recorded(_findings(method, group, context), context)

    def work(sweep: Sweep) -> _Shared:
        shared: _Shared = {}
        for row, method in enumerate(METHODS):
            if method.per_curve and method.groups is EACH_TRANSFER:
                entries = _recorded(_findings(method, Group.of([sweep]), context), context)
                shared[row] = [(entry.result.name, entry.outcome) for entry in entries]
        return shared

    return work


def _findings(
    method: Method, group: Group, context: Context
) -> Iterator[tuple[str, Outcome, Group]]:
    """What the adapter yields. If it stops early, each result that it still owes says why."""
    owed = list(method.gives)
    try:
        for finding in method.apply(group, context):
            if finding[0] in owed:
                owed.remove(finding[0])
            yield finding[0], finding[1], finding[2] if len(finding) == 3 else group
    except ExtractionError as error:
        refusal = error.with_traceback(None)
    except Exception as error:
        _log.debug("%s failed", method.gives, exc_info=True)
        refusal = ExtractionError(f"the method failed ({type(error).__name__}: {error})")
        owed = owed or list(method.gives[-1:])
    else:
        return
    for name in owed:
        yield name, refusal, group


def _checked(outcome: Outcome) -> Outcome:
    if not isinstance(outcome, Estimate):
        return outcome
    if not math.isfinite(outcome.value):
        return ExtractionError("the data give no finite value")
    if outcome.stderr is not None and not math.isfinite(outcome.stderr):
        return replace(outcome, stderr=None)
    return outcome


def _as_asked(outcome: Outcome, window: Window | None) -> Outcome:
    """Report the user's own window, and not the span of the points that fell in it."""
    if window is None or isinstance(outcome, ExtractionError) or outcome.window is None:
        return outcome
    honoured = within(np.array(outcome.window), window).all()
    return replace(outcome, window=window) if honoured else outcome


def _result(name: str, outcome: Outcome, group: Group, context: Context) -> Result:
    """The outcome as the user sees it, with a p-channel device's signs restored."""
    quantity, sign = QUANTITIES[name], sign_of(group.device)
    own = (str(outcome),) if isinstance(outcome, ExtractionError) else outcome.warnings
    doubts = (doubt for sweep in group.sweeps for doubt in context.doubts(sweep))
    value = stderr = window = curve = fit = None
    if isinstance(outcome, Estimate):
        value = float(outcome.value) * (sign if quantity.signed else 1) + 0.0
        stderr = None if outcome.stderr is None else float(outcome.stderr)
    if isinstance(outcome, CurveEstimate):
        curve = {
            column: sign * values + 0.0 if is_voltage_column(column) else values
            for column, values in outcome.columns.items()
        }
    if not isinstance(outcome, ExtractionError):
        fit = _mirrored(outcome.fit) if outcome.fit and sign < 0 else outcome.fit
        if outcome.window is not None:
            factor = sign if quantity.window in ("V", None) else 1
            low, high = sorted(factor * float(end) + 0.0 for end in outcome.window)
            window = low, high
    return Result(
        name=name,
        value=value,
        unit=quantity.unit,
        device=group.device,
        at=group.at,
        stderr=stderr,
        window=window,
        sweeps=tuple((sweep.source, sweep.id) for sweep in group.sweeps),
        warnings=tuple(dict.fromkeys((*own, *doubts))),
        curve=curve,
        fit=fit,
    )


def _mirrored(fit: Fit) -> Fit:
    x, y = (-1 if axis.unit == "V" else 1 for axis in (fit.x, fit.y))
    points, line = ((x * pair[0], y * pair[1]) for pair in (fit.points, fit.line))
    return replace(fit, points=points, line=line)
