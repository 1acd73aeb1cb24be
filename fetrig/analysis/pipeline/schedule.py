"""The steps of an extraction, each run when it is first needed and only once."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import within
from fetrig.analysis.pipeline.context import Context, EarlierResult, Outcome
from fetrig.analysis.pipeline.grouping import Catalog, Group
from fetrig.analysis.pipeline.method import Method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.messages import Code
from fetrig.data.result import changed
from fetrig.data.sweep import Sweep

_log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class Step:
    """A method with one of its groups."""

    method: Method
    group: Group
    place: tuple[int, int]
    """That of the method in the table, and of the group among the method's."""
    entries: list[EarlierResult] | None = None
    """None until it runs."""


class Schedule:
    """Runs steps in any order, with the results that the order of the table would give.

    When a method looks up a result, the earlier steps that give it are run first. So no method
    declares what it depends on, and none runs that nothing needs.

    Parameters
    ----------
    methods
        By name, in the order of the table.
    plug_ins
        The names of results that may rest on any sweep, and not only on those of their group.
    """

    def __init__(
        self,
        catalog: Catalog,
        methods: Mapping[str, Method],
        quantities: Mapping[str, Quantity],
        plug_ins: Collection[str] = (),
    ) -> None:
        self.context = Context(catalog, quantities, self._earlier)
        self.methods = methods
        self._places = {method: place for place, method in enumerate(methods.values())}
        self._quantities, self._plug_ins = quantities, plug_ins
        self._declared = [{each.name for each in method.gives} for method in methods.values()]
        self._givers: dict[str, list[Method]] = {}
        for method in self._places:
            for quantity in method.gives:
                self._givers.setdefault(quantity.name, []).append(method)
        self._steps: dict[Method, list[Step]] = {}
        self._kinds: dict[Method, set[str]] = {}
        self._holding: dict[tuple[Method, Sweep], list[Step]] = {}
        self._found: dict[tuple[str, Sweep], list[tuple[tuple[int, int], EarlierResult]]] = {}
        self._has_windows = bool(catalog.options.windows or catalog.options.saved_windows)
        self._now = len(self._places), 0

    def steps(self, method: Method) -> list[Step]:
        """A step for each of the method's groups. If grouping fails, one that refuses."""
        if method not in self._steps:
            catalog, doer = self.context.catalog, method
            try:
                groups = [group for group in self._groups(method) if group.sweeps]
            except (Exception, SystemExit) as error:
                refusals = [(each.name, _refusal(error)) for each in method.gives]
                doer = replace(method, apply=lambda *_: iter(refusals))
                groups = [Group.of(catalog.sweeps)] if catalog.sweeps else []
            place = self._places[method]
            self._steps[method] = [Step(doer, each, (place, n)) for n, each in enumerate(groups)]
            self._kinds[method] = {sweep.kind for group in groups for sweep in group.sweeps}
            for step in self._steps[method]:
                for sweep in step.group.sweeps:
                    self._holding.setdefault((method, sweep), []).append(step)
        return self._steps[method]

    def holding(self, method: Method, sweep: Sweep) -> list[Step]:
        """The method's steps whose groups hold `sweep`."""
        if method not in self._steps:
            self.steps(method)
        return self._holding.get((method, sweep), [])

    def run(self, step: Step) -> list[EarlierResult]:
        """The step's findings. If its method stops early, each result that it owes says why.

        The caller silences NumPy: methods test their numbers, and `_checked` catches the rest.
        """
        if step.entries is not None:
            return step.entries
        step.entries, outer, self._now = [], self._now, step.place
        gives, declared = step.method.gives, self._declared[step.place[0]]
        try:
            for finding in step.method.apply(step.group, self.context):
                name, outcome = str(finding[0]), finding[1]
                if name not in declared:
                    outcome = _refusal(LookupError(f"it does not declare a result {name!r}"))
                self._record(step, name, outcome, finding[-1] if len(finding) == 3 else None)
        except (Exception, SystemExit) as error:  # a plug-in may raise anything
            given = {entry.name for entry in step.entries}
            owed = [each.name for each in gives if not each.optional and each.name not in given]
            if not owed and not isinstance(error, ExtractionError):
                owed = [gives[-1].name]
            for name in owed:
                self._record(step, name, _refusal(error))
        finally:
            self._now = outer
        return step.entries

    def adopt(self, step: Step, findings: Iterable[tuple[str, Outcome]]) -> None:
        """Take a step's findings from another process, in place of running it."""
        if step.entries is None:
            step.entries = []
            for name, outcome in findings:
                self._keep(step, EarlierResult(name, step.group, outcome))

    def _groups(self, method: Method) -> list[Group]:
        """Methods that take the same groups share them."""
        catalog = self.context.catalog
        return self.context.once(("groups", method.takes), lambda: list(method.groups(catalog)))

    def _earlier(self, name: str, sweep: Sweep) -> list[EarlierResult]:
        now = self._now
        for method in self._givers.get(name, ()):
            if self._places[method] > now[0]:
                break
            steps = self.holding(method, sweep)
            # A result may rest on sweeps that its method found for itself.
            if not method.live and (
                name in self._plug_ins or sweep.kind not in self._kinds[method]
            ):
                steps = self._steps[method]
            for step in steps:
                if step.entries is None and step.place < now:
                    self.run(step)
        return [entry for place, entry in self._found.get((name, sweep), ()) if place <= now]

    def _record(self, step: Step, name: str, outcome: Outcome, basis: Group | None = None) -> None:
        outcome, group = _checked(outcome), basis or step.group
        if self._has_windows and name in self._quantities:
            outcome = _as_asked(outcome, self.context.window_given_for(group, [name]))
        self._keep(step, EarlierResult(name, group, outcome))

    def _keep(self, step: Step, entry: EarlierResult) -> None:
        assert step.entries is not None
        for sweep in entry.group.sweeps:
            found = self._found.setdefault((entry.name, sweep), [])
            found.append((step.place, entry))
            if len(found) > 1:
                found.sort(key=lambda each: each[0])
        step.entries.append(entry)


def _refusal(error: BaseException) -> ExtractionError:
    if isinstance(error, ExtractionError):
        return error.with_traceback(None)
    _log.debug("a method failed", exc_info=error)
    return ExtractionError(
        Code.METHOD_FAILED(f"the method failed ({type(error).__name__}: {error})")
    )


def _checked(outcome: Outcome) -> Outcome:
    if isinstance(outcome, CurveEstimate):
        columns = {name: np.asarray(values, float) for name, values in outcome.columns.items()}
        return changed(outcome, columns=columns)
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
