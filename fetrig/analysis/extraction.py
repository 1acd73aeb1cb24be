"""Run every method that applies, and turn its findings into results."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, Window, opposite
from fetrig.analysis.numerics.fitting import within
from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.context import Context, EarlierResult, Outcome, attempt
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Catalog, Group
from fetrig.analysis.pipeline.method import Method
from fetrig.analysis.pipeline.parallel import in_parallel
from fetrig.analysis.table import methods, quantities, quantity
from fetrig.data.hints import Hints
from fetrig.data.messages import Code
from fetrig.data.options import options_of, worded
from fetrig.data.result import Fit, Result
from fetrig.data.sweep import Sweep

__all__ = ["Options", "extract", "extract_curve"]

_Shared = dict[str, list[tuple[str, Outcome]]]
"""One curve's findings, by the name of their method."""

_DEFAULTS = Options()
_OPTIONS = (*options_of(Options), *options_of(Hints))
_log = logging.getLogger(__name__)


def extract(sweeps: Iterable[Sweep], options: Options = _DEFAULTS) -> list[Result]:
    """Every result that the sweeps give, for each curve, each device and each family.

    A method that the data cannot support gives a result with no value, and its reason.
    """
    return _run(methods().values(), sweeps, options)


def extract_curve(sweep: Sweep, options: Options = _DEFAULTS) -> list[Result]:
    """The results of one curve by itself: quick enough to call as each curve ends."""
    return _run([method for method in methods().values() if method.live], [sweep], options)


def _run(chosen: Iterable[Method], sweeps: Iterable[Sweep], options: Options) -> list[Result]:
    context = Context(Catalog(sweeps, options), quantities())
    steps = [step for method in chosen for step in _steps(method, context.catalog)]
    report = options.progress or (lambda done, total: None)
    ready: dict[tuple[Method, Sweep], list[tuple[str, Outcome]]] = {}
    for sweep, shared in in_parallel(_transfer_curves, context.catalog):
        attempt(context.curve, sweep)  # for the warnings that every result from it repeats
        ready |= {(methods()[name], sweep): found for name, found in shared.items()}
        report(len(ready), len(steps))
    results, done = [], len(ready)
    for method, group in steps:
        if (known := ready.get((method, group.sweep))) is None:
            entries, done = _apply(method, group, context), done + 1
        else:
            entries = [_record(name, outcome, group, context) for name, outcome in known]
        results += [entry.result for entry in entries]
        report(done, len(steps))
    return results


def _steps(method: Method, catalog: Catalog) -> list[tuple[Method, Group]]:
    """The method with each of its groups. If grouping fails, one step that refuses its results."""
    try:
        return [(method, group) for group in method.groups(catalog) if group.sweeps]
    except (Exception, SystemExit) as error:
        refusals = [(each.name, _refusal(error)) for each in method.gives]
        refusing = replace(method, apply=lambda *_: iter(refusals))
        return [(refusing, Group.of(catalog.sweeps))] if catalog.sweeps else []


def _transfer_curves(catalog: Catalog) -> Callable[[Sweep], _Shared]:
    """A worker's task: one transfer curve's own results, with Cox from any of the C-V curves."""
    context = Context(catalog, quantities())
    for method in methods().values():
        if method.live and method.takes in ("cv", "capacitor"):
            for group in method.groups(catalog):
                _apply(method, group, context)
    return lambda sweep: {
        name: [(each.result.name, each.outcome) for each in _apply(m, Group.of([sweep]), context)]
        for name, m in methods().items()
        if m.live and m.takes == "transfer"
    }


def _apply(method: Method, group: Group, context: Context) -> list[EarlierResult]:
    """Run a method on a group. If it stops early, each result that it still owes says why."""
    entries = []
    try:
        # Methods test their own numbers, and `_checked` catches what they miss.
        with np.errstate(all="ignore"):
            for finding in method.apply(group, context):
                name, outcome = str(finding[0]), finding[1]
                if all(name != each.name for each in method.gives):
                    outcome = _refusal(LookupError(f"it does not declare a result {name!r}"))
                basis = finding[2] if len(finding) == 3 else group
                entries.append(_record(name, outcome, basis, context))
    except (Exception, SystemExit) as error:  # a plug-in may raise anything
        given = {entry.result.name for entry in entries}
        owed = [each.name for each in method.gives if not each.optional and each.name not in given]
        if not owed and not isinstance(error, ExtractionError):
            owed = [method.gives[-1].name]
        entries += [_record(name, _refusal(error), group, context) for name in owed]
    return entries


def _refusal(error: BaseException) -> ExtractionError:
    if isinstance(error, ExtractionError):
        return error.with_traceback(None)
    _log.debug("a method failed", exc_info=error)
    return ExtractionError(
        Code.METHOD_FAILED(f"the method failed ({type(error).__name__}: {error})")
    )


def _record(name: str, outcome: Outcome, group: Group, context: Context) -> EarlierResult:
    outcome = _checked(outcome)
    if name in quantities():
        outcome = _as_asked(outcome, context.window_given_for(group, [name]))
    entry = EarlierResult(group, outcome, _result(name, outcome, group, context))
    context.record(entry)
    return entry


def _checked(outcome: Outcome) -> Outcome:
    if isinstance(outcome, CurveEstimate):
        columns = {name: np.asarray(values, float) for name, values in outcome.columns.items()}
        return replace(outcome, columns=columns)
    if isinstance(outcome, ExtractionError):
        return outcome
    if not isinstance(outcome, Estimate):
        raise TypeError(f"expected an Estimate or a CurveEstimate, found {outcome!r:.40}")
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
    about, sign = quantity(name), sign_of(group.device)
    own = (outcome.reason,) if isinstance(outcome, ExtractionError) else outcome.warnings
    doubts = (doubt for sweep in group.sweeps for doubt in context.doubts(sweep, name, outcome))
    joined = context.once(("joined", group.sweeps), lambda: context.catalog.doubts(group.sweeps))
    wording = context.catalog.options.wording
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
            low, high = sorted(factor * float(end) + 0.0 for end in outcome.window)
            window = low, high
    return Result(
        name=name,
        value=value,
        unit=about.unit,
        device=group.device,
        at=group.at,
        stderr=stderr,
        window=window,
        sweeps=tuple((sweep.source, sweep.id) for sweep in group.sweeps),
        warnings=tuple(
            dict.fromkeys(worded(w, wording, _OPTIONS) for w in (*own, *joined, *doubts))
        ),
        curve=curve,
        fit=fit,
        bound=bound,
    )


def _is_voltage_column(name: str) -> bool:
    """Whether a curve's column is a signed voltage, such as "vg" or "vth_y"."""
    return (
        name.partition("_")[0] in ("vg", "vd", "vb", "vth", "dvth", "vfb") and "stderr" not in name
    )


def _mirrored(fit: Fit) -> Fit:
    x, y = (-1 if axis.unit == "V" else 1 for axis in (fit.x, fit.y))
    points, line = ((x * pair[0], y * pair[1]) for pair in (fit.points, fit.line))
    return replace(fit, points=points, line=line)
