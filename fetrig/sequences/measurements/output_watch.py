"""Noticing an output that was switched off or changed from outside, and measuring again."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Generic, TypeVar, cast

from fetrig.data.errors import FetrigError
from fetrig.data.messages import Code
from fetrig.data.sweep import Flag
from fetrig.data.terminals import USUAL_TERMINALS, Terminal
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.roles import ReadableSource, Reading
from fetrig.engine.context import StepContext
from fetrig.engine.journal import Recording

_ATTEMPTS = 3
_INTERVAL = 2.0  # seconds between two checks of every output
_NOISE = 1e-11  # amperes, below which a change of current means nothing
_SURPRISE = 1.3  # the factor by which a current may leave the trend of the two before it
_COLLAPSE = 100.0

_Value = TypeVar("_Value")


class OutputLost(FetrigError):
    """Outputs were not where they had been set. All have since been switched on again at 0 V."""

    def __init__(self, terminals: Collection[Terminal], message: str) -> None:
        super().__init__(message)
        self.terminals = set(terminals)


class OutputCheck:
    """Reads back the outputs of the present cabling, where their instruments can tell."""

    def __init__(self, context: StepContext) -> None:
        self._outputs, instruments = context.outputs, context.instruments
        self.sources: dict[Terminal, tuple[ReadableSource, str]] = {
            terminal: (cast(ReadableSource, instruments.drivers[port.instrument]), port.channel)
            for terminal in _in_order(context.outputs.modes)
            if (port := context.outputs.port(terminal))
            and instruments.fills(port.instrument, ReadableSource)
        }

    def require(
        self, terminals: Collection[Terminal] | None = None, measured: Collection[Terminal] = ()
    ) -> None:
        """Raise `OutputLost` unless each is at its level. Some were just `measured`."""
        lost = self._find(self.sources if terminals is None else terminals, measured)
        if lost:
            lost = self._find(self.sources, ())  # a second look, and at the others too
        if lost:
            levels = self._outputs.levels()
            what = " and ".join(
                f"the {terminal} ({self._outputs.port(terminal)}) was found "
                + (f"at {volts:.4g} V in place of {levels[terminal]:g} V" if volts else "off")
                for terminal, volts in lost.items()
            )
            self._outputs.restart(lost)
            raise OutputLost(lost, what)

    def explain(self, error: InstrumentError) -> None:
        """Raise `OutputLost` if that is what an instrument's complaint comes from."""
        try:
            self.require()
        except OutputLost as lost:
            raise lost from error
        except FetrigError:
            pass  # the first error is the one to tell

    def _find(
        self, terminals: Collection[Terminal], measured: Collection[Terminal]
    ) -> dict[Terminal, float]:
        levels, lost = self._outputs.levels(), {}
        for terminal, (driver, channel) in self.sources.items():
            if terminal in terminals and (terminal in levels or self._outputs.is_on(terminal)):
                found = driver.read_output(channel, was_measured=terminal in measured)
                if found == "off":
                    lost[terminal] = 0.0
                elif (
                    found is not None
                    and terminal in levels
                    and _is_elsewhere(found, levels[terminal])
                ):
                    lost[terminal] = round(found.value, 4) if abs(found.value) > 1e-3 else 0.0
        return lost


def retaking(context: StepContext, what: str, take: Callable[[], _Value]) -> _Value:
    """Do `take`, and again from its start if an output is lost. `what` names it for the log."""
    for _ in range(_ATTEMPTS):
        try:
            try:
                return take()
            except InstrumentError as error:
                OutputCheck(context).explain(error)
                raise
        except OutputLost as lost:
            cause = str(lost)
            context.log("warning", f"{context.specimen.label}: {cause}; taking {what} again")
    raise _gave_up(cause)


def require_outputs(context: StepContext, recording: Recording | None = None) -> None:
    """Raise `OutputLost` unless every output is at its level, and say so in a `recording`."""
    try:
        OutputCheck(context).require()
    except OutputLost as lost:
        if recording is not None:
            recording.heading.warnings.append(_spoiled(lost))
        raise


class _Trend:
    """Follows a current, to tell a reading that does not continue the ones before it."""

    def __init__(self) -> None:
        self.last = self.before = math.nan

    def is_broken_by(self, amps: float) -> bool:
        expected = self.last * self.last / self.before if self.before > 0 else self.last
        size = abs(amps) + _NOISE
        return size * _SURPRISE < expected or size > expected * _SURPRISE

    def has_collapsed_to(self, amps: float) -> bool:
        """Whether a current that was not falling has all but vanished."""
        return self.last > 0.95 * self.before and (abs(amps) + _NOISE) * _COLLAPSE < self.last

    def add(self, amps: float) -> None:
        self.before, self.last = self.last, abs(amps) + _NOISE


class PointWatch(Generic[_Value]):
    """Takes a curve's points, and gives none that it finds was read with an output off.

    Every output is read back at the first and the last point, every two seconds, and when the drain
    current leaves its trend. A biased body is at every point, and with `every_point` so are a
    biased gate and drain. `measure` takes a level, and whether it is reached from 0 V.
    """

    def __init__(
        self,
        context: StepContext,
        recording: Recording,
        measure: Callable[[float, bool], _Value],
        drain_current: Callable[[_Value], Reading] | None = None,
        *,
        every_point: bool = True,
        unit: str = "V",
    ) -> None:
        self._context = context
        self._recording = recording
        self._measure = measure
        self._drain_current = drain_current
        self._check = OutputCheck(context)
        self._unit = unit
        self._all = tuple(context.outputs.modes)
        self._routine = self._all if every_point else ("body",)
        self._measured: Collection[Terminal] = ("gate", "drain") if drain_current else ()
        self._trend = _Trend()
        self._levels: list[float] = []
        self._due = -math.inf
        self._sound: Collection[Terminal] = self._all
        """The terminals known to have been on at the last point."""

    def points(self, path: Sequence[float]) -> Iterator[tuple[float, _Value]]:
        """Raises `OutputLost` if earlier points may be spoiled too, for `retaking` the curve."""
        for index, volts in enumerate(path):
            yield volts, self.point(volts, not index, index == len(path) - 1)

    def point(self, volts: float, is_first: bool, is_last: bool) -> _Value:
        """One of `points`, for a path that is not known in advance."""
        if self._check.sources:
            return self._context.persist(partial(self._take, volts, is_first, is_last))
        return self._context.persist(partial(self._measure, volts, is_first))

    def _take(self, volts: float, is_first: bool, is_last: bool) -> _Value:
        for attempt in range(_ATTEMPTS):
            try:
                return self._attempt(volts, is_first or attempt > 0, is_last)
            except OutputLost as lost:
                if not lost.terminals <= set(self._sound):
                    self._recording.heading.warnings.append(_spoiled(lost))
                    raise
                cause = str(lost)
                self._warn(cause, volts)
        raise _gave_up(cause)

    def _attempt(self, volts: float, is_fresh: bool, is_last: bool) -> _Value:
        try:
            value = self._measure(volts, is_fresh)
        except InstrumentError as error:
            self._sound = {*self._sound, "gate", "drain"}  # they would have complained before
            self._check.explain(error)
            raise
        reading = self._drain_current(value) if self._drain_current else None
        is_surprise = reading is not None and self._trend.is_broken_by(reading.value)
        if is_surprise:
            self._sound = {*self._sound, "gate", "drain", "source"}  # the current was as expected
        now = self._context.now()
        if is_fresh or is_surprise or is_last or now >= self._due:
            self._check.require()
            self._sound, self._due = self._all, now + _INTERVAL
        else:
            biased = self._context.outputs.away_from_zero(self._routine)
            if biased:
                self._check.require(biased, self._measured)
            self._sound = biased
        if reading is not None:
            if is_surprise and self._has_collapsed(volts, reading):
                value, reading = self._after_restart(volts)
            self._trend.add(reading.value)
            self._levels = [*self._levels[-1:], volts]
        return value

    def _has_collapsed(self, volts: float, reading: Reading) -> bool:
        """Only in a sweep that goes on as it went, and has a drain bias."""
        if reading.flag or not self._trend.has_collapsed_to(reading.value):
            return False
        before, last = self._levels
        goes_on = 0 < (volts - last) * (last - before) <= 2 * (last - before) ** 2
        return goes_on and abs(self._context.outputs.levels().get("drain", 0.0)) >= 1e-3

    def _after_restart(self, volts: float) -> tuple[_Value, Reading]:
        """A source that is off may read 0 V, as if it were on. Only switching it on tells."""
        assert self._drain_current is not None
        self._context.outputs.restart({})
        value = self._measure(volts, True)
        reading = self._drain_current(value)
        if not self._trend.has_collapsed_to(reading.value):
            self._warn("the current vanished until the outputs were switched on again", volts)
        return value, reading

    def _warn(self, cause: str, volts: float) -> None:
        text = f"{cause}; the point at {volts:g} {self._unit} was taken again, by way of 0 V"
        self._context.warn(self._recording, Code.BIAS_INTERRUPTED(text))


def _in_order(terminals: Collection[Terminal]) -> list[Terminal]:
    return [t for t in dict.fromkeys([*USUAL_TERMINALS, *terminals]) if t in terminals]


def _is_elsewhere(found: Reading, volts: float) -> bool:
    if found.value == volts or (found.flag and Flag.COMPLIANCE in found.flag):
        return False
    has_vanished = abs(volts) >= 2e-3 and abs(found.value) < abs(volts) / 2
    # Well outside the accuracy of source and meter together.
    return has_vanished or abs(found.value - volts) > 5e-3 + 2e-3 * abs(volts)


def _spoiled(lost: OutputLost) -> str:
    return Code.BIAS_INTERRUPTED(f"{lost}, so the last points may be wrong")


def _gave_up(cause: str) -> FetrigError:
    return FetrigError(
        f"{cause}, {_ATTEMPTS} times in a row; is another program using the instrument?"
    )
