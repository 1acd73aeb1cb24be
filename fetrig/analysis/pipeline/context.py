"""The context that a method works in: options, prepared curves and earlier results."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ParamSpec, TypeVar

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.peaks import Peaks, capacitance_peaks, gm_peaks
from fetrig.analysis.pipeline.curves import Flaw, PreparedCurve, prepare, sign_of
from fetrig.analysis.pipeline.grouping import Catalog, Group, at_zero_vd, matches
from fetrig.analysis.pipeline.quantity import Quantity, sharing_a_fit
from fetrig.analysis.pipeline.subjects import Subject
from fetrig.data.device import SAMPLE_FACTS, Device
from fetrig.data.messages import Code, repeated
from fetrig.data.sweep import Sweep

_P = ParamSpec("_P")
_T = TypeVar("_T")
_AS_MEASURED = ("ion", "ioff")
_WITH_COX: tuple[Subject, ...] = ("cv", "capacitor")
_UNKNOWN = object()
_PORTABLE: tuple[tuple[Hashable, ...], ...] = (
    ("curve", "id"),
    ("alive",),
    ("ambipolar",),
    ("turn on",),
    ("efficiency",),
    ("strong inversion", None, math.inf),
)
"""The keys of `once`, less their sweep, that the methods of series ask for again."""

Memory = dict[tuple[Hashable, ...], object]
Outcome = Estimate | CurveEstimate | ExtractionError
Findings = Iterator[tuple[str, Outcome] | tuple[str, Outcome, Group]]
"""What a method yields: a result's name and its outcome, in n-channel polarity. A third item
says that it rests on another group than the one that the method was given."""


def attempt(
    method: Callable[_P, _T], /, *arguments: _P.args, **keywords: _P.kwargs
) -> _T | ExtractionError:
    """A function's answer or its refusal, so that a method can go on to its other results."""
    try:
        return method(*arguments, **keywords)
    except ExtractionError as refusal:
        return refusal.with_traceback(None)


def dimensions(device: Device) -> tuple[float, float]:
    """The width of all channels together and the length [m], or a refusal."""
    if not device.total_width or not device.L:
        raise ExtractionError(Code.MISSING_FACT("W or L is unknown; give `W` and `L`"))
    return device.total_width, device.L


def film_thickness(device: Device) -> float:
    """The silicon film's thickness [m], or a refusal."""
    if not device.tsi:
        raise ExtractionError(Code.MISSING_FACT("the film's thickness is unknown; give `tsi`"))
    return device.tsi


def temperature(group: Group) -> float:
    """The group's temperature [K], or a refusal."""
    if group.at.get("T", 0.0) <= 0:
        raise ExtractionError(Code.MISSING_FACT("the temperature is unknown; give `T`"))
    return group.at["T"]


@dataclass(eq=False, slots=True)
class EarlierResult:
    """An earlier result as its method gave it, in n-channel polarity."""

    name: str
    group: Group
    outcome: Outcome


class Context:
    """The options, the prepared curves and the results so far."""

    def __init__(
        self,
        catalog: Catalog,
        quantities: Mapping[str, Quantity],
        earlier: Callable[[str, Sweep], list[EarlierResult]],
    ) -> None:
        self._quantities = quantities
        self.catalog = catalog
        self.options = catalog.options
        self._earlier = earlier
        self._memory: dict[Hashable, object] = {}
        self._curves: dict[Sweep, PreparedCurve] = {}

    def once(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """What `compute` returns or refuses, worked out only once for each `key`."""
        if (answer := self._memory.get(key, _UNKNOWN)) is _UNKNOWN:
            answer = self._memory[key] = attempt(compute)
        if isinstance(answer, ExtractionError):
            raise ExtractionError(*answer.args)
        return answer  # type: ignore[return-value]

    def portable(self, sweep: Sweep) -> Memory:
        """What is known of a transfer curve and worth sending to another process."""
        keys = {key: (key[0], sweep, *key[1:]) for key in _PORTABLE}
        return {key: self._memory[full] for key, full in keys.items() if full in self._memory}

    def adopt(self, sweep: Sweep, memory: Memory) -> None:
        """Take in what `portable` gave in another process."""
        self._memory |= {(key[0], sweep, *key[1:]): answer for key, answer in memory.items()}

    def curve(self, sweep: Sweep, column: str = "id") -> PreparedCurve:
        """The sweep's first full leg, prepared. Its warnings go onto the sweep's results."""
        how = self.options.gate_correction
        curve = self.once(("curve", sweep, column), lambda: prepare(sweep, column, None, how))
        self._curves[sweep] = curve
        return curve

    def peaks(self, sweep: Sweep, window: Window | None = None) -> Peaks:
        """The peaks of a transfer curve's dgm/dVg, or of a C-V curve's dCgc/dVg."""
        if sweep.kind == "cv":
            curve, find = self.curve(sweep, "cgc"), partial(capacitance_peaks, window=window)
        else:
            film = sweep.device.kind == "junctionless"
            curve, find = self.curve(sweep), partial(gm_peaks, window=window, film=film)
        return self.once(("peaks", sweep, window), lambda: find(curve.x, curve.y))

    def window(self, group: Group, *names: str) -> Window | None:
        """The user's window for the fit of the first of `names` that has one."""
        if not self.options.saved_windows and not self.options.windows:
            return None
        shared = (other for name in names for other in sharing_a_fit(name, self._quantities))
        return self.window_given_for(group, shared)

    def window_given_for(self, group: Group, results: Iterable[str]) -> Window | None:
        """The first window that the user gave under these names: n-channel, low end first."""
        saved = self.options.saved_windows
        if not saved and not self.options.windows:
            return None
        names = list(results)
        found = [(name, self.options.windows.get(name)) for name in names]
        found += [(name, saved.get((s.source, s.id, name))) for name in names for s in group.sweeps]
        for name, window in found:
            if window is not None:
                sign = sign_of(group.device) if self._quantities[name].window == "V" else 1
                low, high = sorted(sign * end for end in window)
                return low, high
        return None

    def entries(self, name: str, sweep: Sweep) -> list[EarlierResult]:
        """The earlier results of this name that rest on `sweep`, refusals included."""
        return self._earlier(name, sweep)

    def find(self, name: str, sweep: Sweep) -> Estimate | None:
        """An earlier number that rests on `sweep`, in n-channel polarity."""
        for entry in self._earlier(name, sweep):
            if isinstance(entry.outcome, Estimate):
                return entry.outcome
        return None

    def find_curve(self, name: str, sweep: Sweep) -> CurveEstimate | None:
        """An earlier curve that rests on `sweep`, in n-channel polarity."""
        outcomes = (entry.outcome for entry in self.entries(name, sweep))
        return next((outcome for outcome in outcomes if isinstance(outcome, CurveEstimate)), None)

    def need(self, name: str, sweep: Sweep) -> Estimate:
        """An earlier number that rests on `sweep`. If it was refused, refuse for that reason."""
        if estimate := self.find(name, sweep):
            return estimate
        for entry in self.entries(name, sweep):
            if isinstance(entry.outcome, ExtractionError):
                raise ExtractionError(entry.outcome.reason)
        raise ExtractionError(f"it needs {name}, which these curves do not give")

    def cox(self, sweep: Sweep) -> Estimate:
        """Cox [F/m2] as the user gave it, or else from C-V, with that result's warnings."""
        if sweep.device.cox:
            return Estimate(sweep.device.cox)
        return self.once(("cox", sweep), lambda: self._measured_cox(sweep))

    def _measured_cox(self, sweep: Sweep) -> Estimate:
        catalog = self.catalog
        # The curves of a device at one condition share their choice, unless they can be named.
        facts = [catalog.fact(sweep, key) for key in ("device", "T", "vb", "age")]
        alike = sweep if sweep.kind == "cv" or self.options.pair else (sweep.device, *facts)
        chosen, is_near = self.once(("cox from", alike), lambda: self._cox_source(sweep))
        cox = self.need("cox", chosen)
        warnings = repeated("Cox", cox.warnings)
        if chosen is not sweep:
            warnings += repeated("Cox", catalog.doubts([sweep, chosen]))
        if not is_near:
            warnings.append(
                Code.ASSUMED("Cox is from another device's C-V; give `cox` if the oxide differs")
            )
        return Estimate(cox.value, cox.stderr, warnings=tuple(warnings))

    def _cox_source(self, sweep: Sweep) -> tuple[Sweep, bool]:
        """The nearest C-V whose Cox has no warning, or else the nearest; and if it is its own."""
        catalog = self.catalog

        def best(curves: Iterable[Sweep]) -> list[Sweep]:
            found = {cv: cox for cv in curves if (cox := self.find("cox", cv))}
            return sorted(found, key=lambda cv: bool(found[cv].warnings))[:1]

        def of_family() -> list[Sweep]:
            piece = catalog.like(sweep, _WITH_COX, *SAMPLE_FACTS, "polarity")
            measured = [cv for cv in piece if self.find("cox", cv)]
            family = next(part for part in catalog.families([sweep, *measured]) if sweep in part)
            # Overlap and fringe capacitance matter least in the longest structure.
            return best(sorted(family[1:], key=lambda cv: -(cv.device.L or 0.0)))

        near = best([sweep, *catalog.partners(sweep), *catalog.like(sweep, _WITH_COX, "device")])
        paired = any(matches(sweep, iv) for _, iv in self.options.pair)
        if near and (paired or self.find("cox", sweep)):
            return near[0], True
        found = best(near + self.once(("cox of", catalog.family_facts(sweep)), of_family))
        if not found:
            raise ExtractionError(
                Code.MISSING_FACT("Cox is unknown; give `cox` or `eot`, or add a C-V curve")
            )
        return found[0], found == near

    def joined(self, sweeps: tuple[Sweep, ...]) -> list[str]:
        """The warnings of a result for resting on these sweeps together."""
        if len(sweeps) < 2:
            return []
        return self.once(("joined", sweeps), lambda: self.catalog.doubts(sweeps))

    def doubts(self, sweep: Sweep, name: str, outcome: Outcome) -> list[str]:
        """The warnings about `sweep` that a result repeats."""
        if sweep not in self._curves and sweep.kind == "transfer" and not at_zero_vd(sweep):
            attempt(self.curve, sweep)  # whichever methods have run
        doubts = list(sweep.warnings)
        if not sweep.complete:
            doubts.append(Code.INCOMPLETE("the sweep is incomplete"))
        if curve := self._curves.get(sweep):
            doubts += curve.warnings
            for flaw in curve.flaws:
                if self._rests_on(flaw, name, outcome):
                    doubts.append(flaw.warning)
        return doubts

    def _rests_on(self, flaw: Flaw, name: str, outcome: Outcome) -> bool:
        """Whether a result is read from the flawed stretch of its curve."""
        lasting = flaw.high == math.inf
        if isinstance(outcome, ExtractionError) or (lasting and name in _AS_MEASURED):
            return False
        about = self._quantities.get(name)
        if outcome.window is None or about is None or about.window not in ("V", None):
            return lasting
        return min(outcome.window) <= flaw.high and flaw.low <= max(outcome.window)
