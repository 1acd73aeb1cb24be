"""The levels of a sweep in order: fixed ones, or those that `step = "auto"` chooses."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fetrig.data.sweep import FloatArray
from fetrig.sequences.measurements.auto_integration import NO_HINT, Hint
from fetrig.sequences.measurements.outline import FAINT, RISE, Outline, Span, precision

USUAL_POINTS = 100
"""About how many points automatic steps take."""

_LOOK_STEPS, _MOST_LOOKS = 16, 100
# The most that one step of the look may add to ln Id, and to gm as a share of its peak.
_LOOK_RISE, _LOOK_BEND = 1.6, 0.2
_MISSED_RISE = 4.0


class Route:
    """Fixed levels. A subclass chooses each from the currents that it has been shown."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels = levels
        self.planned = len(levels)
        self.is_at_end = False
        """Whether the level that was just given is known to be the last."""

    def __iter__(self) -> Iterator[float]:
        for count, volts in enumerate(self.levels, start=1):
            self.is_at_end = count == len(self.levels)
            yield volts

    def hint(self, volts: float) -> Hint:
        """What is known of the reading at the level that was just given."""
        return NO_HINT

    def see(self, volts: float, amps: float) -> None:
        """Hear the current at the level that was just given."""

    def doubts(self) -> Sequence[str]:
        """Where the steps turned out too wide."""
        return ()


class Look(Route):
    """Crosses a span in wide steps, then halves those over which the curve rises or bends.

    A few readings come first if there is an `earlier` curve, and are all if it has not moved.
    """

    def __init__(self, span: Span, earlier: Outline | None) -> None:
        super().__init__(span.levels(np.linspace(span.start, span.stop, _LOOK_STEPS + 1)))
        self.planned = USUAL_POINTS
        self.outline = Outline.of([], [])
        self._span, self._earlier = span, earlier
        self._seen: dict[float, float] = {}

    def __iter__(self) -> Iterator[float]:
        if (earlier := self._earlier) is not None and not earlier.is_blank:
            yield from self._span.levels(_landmarks(earlier))
            if self._agrees_with(earlier):
                self.outline = earlier
                return
        levels = self.levels
        while levels:
            yield from (volts for volts in levels if volts not in self._seen)
            self.outline = Outline.of(list(self._seen), list(self._seen.values()))
            levels = self._halves()

    def see(self, volts: float, amps: float) -> None:
        self._seen[volts] = amps

    def _agrees_with(self, earlier: Outline) -> bool:
        expected = np.log(earlier.at(list(self._seen)))
        found = np.log(np.maximum(np.abs(list(self._seen.values())), earlier.floor))
        return bool((np.abs(found - expected) < RISE / 2).all())

    def _halves(self) -> list[float]:
        outline = self.outline
        widths = np.diff(outline.volts)
        # A rise from the floor may hide any slope, so it is followed further down.
        is_foot = np.minimum(outline.amps[1:], outline.amps[:-1]) <= outline.floor
        rises = outline.rises() / np.where(is_foot, RISE, _LOOK_RISE)
        need = np.maximum(rises, outline.bends() / _LOOK_BEND)
        wide = np.flatnonzero((need > 1) & (widths > 2 * self._span.finest))
        # The largest currents first, so that a ragged floor cannot use the readings up.
        size = np.maximum(outline.amps[wide], outline.amps[wide + 1])
        wide = wide[np.argsort(-size)][: max(_MOST_LOOKS - len(self._seen), 0)]
        halves = self._span.levels(outline.volts[wide] + widths[wide] / 2)
        return [volts for volts in halves if volts not in self._seen]


def _landmarks(outline: Outline) -> FloatArray:
    """The ends of a curve, and six levels that share out its rise."""
    risen = np.append(0.0, np.cumsum(outline.rises()))
    inner = np.searchsorted(risen, risen[-1] * np.linspace(0.1, 0.95, 6))
    return np.asarray(outline.volts[[0, *inner, -1]])


class Guided(Route):
    """Planned levels, and more between them where the curve turns out steeper than its outline."""

    def __init__(self, levels: Sequence[float], span: Span, outline: Outline) -> None:
        super().__init__(levels)
        self._span, self._floor = span, outline.floor
        self._faint_rise = RISE if outline.is_blank else max(outline.faint_rise(), RISE)
        self._hints: dict[float, Hint] = {}
        if not outline.is_blank:
            volts = np.unique(levels)
            hints = map(Hint, outline.at(volts).tolist(), precision(volts, outline).tolist())
            self._hints = dict(zip(volts.tolist(), hints, strict=True))
        self._last: tuple[float, float] | None = None
        self._step = math.inf
        self._missed: list[tuple[float, float]] = []

    def __iter__(self) -> Iterator[float]:
        for count, target in enumerate(self.levels, start=1):
            while (volts := self._before(target)) is not None:
                yield volts
            self.is_at_end = count == len(self.levels)
            yield target

    def hint(self, volts: float) -> Hint:
        return self._hints.get(volts, NO_HINT)

    def see(self, volts: float, amps: float) -> None:
        last, self._step = self._last, math.inf
        size = max(abs(amps), self._floor)
        self._last = (volts, size) if math.isfinite(amps) else None
        if last is None or self._last is None or volts == last[0]:
            return
        width, rise = abs(volts - last[0]), abs(math.log(size / last[1]))
        if rise > _MISSED_RISE and width > 3 * self._span.finest:
            self._missed.append((last[0], volts))
        if rise and size > self._floor:
            allowed = self._faint_rise if min(size, last[1]) < FAINT else RISE
            self._step = max(width * allowed / rise, self._span.finest)

    def doubts(self) -> Sequence[str]:
        return [
            f"the curve moved after the quick look, and its steep part from {first:g} to "
            f"{second:g} V was stepped over; give a fixed step"
            for first, second in self._missed[:1]
        ]

    def _before(self, target: float) -> float | None:
        if self._last is None or abs(target - (here := self._last[0])) < 1.7 * self._step:
            return None
        (volts,) = self._span.levels([here + math.copysign(self._step, target - here)])
        return volts if min(here, target) < volts < max(here, target) else None
