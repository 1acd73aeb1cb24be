"""Run every method that applies, and turn its findings into results."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.context import Context, Entry, Outcome
from fetrig.analysis.curves import sign_of
from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.grouping import Catalog, Group
from fetrig.analysis.names import QUANTITIES, is_voltage_column
from fetrig.analysis.options import Options
from fetrig.analysis.table import METHODS, Method
from fetrig.data.result import Fit, Result
from fetrig.data.sweep import Sweep

__all__ = ["Options", "extract", "extract_curve"]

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
    results = []
    # Methods test their own numbers, and `_checked` catches what they miss.
    with np.errstate(all="ignore"):
        for done, (method, group) in enumerate(steps, start=1):
            for name, outcome, basis in _findings(method, group, context):
                outcome = _checked(outcome)
                result = _result(name, outcome, basis, context)
                context.record(Entry(basis, outcome, result))
                results.append(result)
            if options.progress:
                options.progress(done, len(steps))
    return results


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
            factor = sign if quantity.window == "V" else 1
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
