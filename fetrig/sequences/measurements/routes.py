"""The levels of a sweep in order: fixed ones, or those that `step = "auto"` chooses."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fetrig.data.sweep import FloatArray

Settable = Callable[[Sequence[float]], Sequence[float]]
"""Gives the nearest levels that the source has."""

USUAL_POINTS = 100
"""About how many points `plan` gives."""

_LEAST_FLOOR = 7e-12  # amperes: five times the noise that a quick reading is assumed to have
_QUICK_NOISE = 1e-3  # of the current
_FAINT = 1e-10  # amperes, below which a precise reading is slow

# The steps that the whole range would take, at the widest step of each part of a curve.
_STEPS_OFF, _STEPS_FAINT, _STEPS_ON = 10, 36, 60
_STRONG, _STEPS_STRONG = 0.05, 40  # a share of the top current, and the fewest steps above it
# The most that one step may add to ln Id, and to gm as a share of its peak.
_LOOK_RISE, _LOOK_BEND = 1.6, 0.2
_FAINT_RISE, _RISE, _BEND = 1.5, 0.7, 0.065
_MISSED_RISE = 4.0
# How much wider than the last a step may be.
_GROWTH_OFF, _GROWTH = 1.5, 0.2
_FOOT = 3.0  # how far, in ln Id, the fine steps go on below the floor of the look
_GM_ERROR = 0.002
_CLOSEST, _CLOSE = 1.01e-4, 3.2e-4  # the rms errors of readings of 1 and of 0.1 PLC
_MOST_LOOKS = 100


class Route:
    """Fixed levels. A subclass chooses each from the currents that it has been shown."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.levels = levels
        self.planned = len(levels)
        self.is_at_end = False
        """Whether the level that was just given is known to be the last."""
        self.closer = (math.inf, 0.0)
        """A current, and the relative rms error that the results need of larger ones."""

    def __iter__(self) -> Iterator[float]:
        for count, volts in enumerate(self.levels, start=1):
            self.is_at_end = count == len(self.levels)
            yield volts

    def see(self, volts: float, amps: float) -> None:
        """Hear the current at the level that was just given."""

    def doubts(self) -> Sequence[str]:
        """Where the steps turned out too wide."""
        return ()


@dataclass(frozen=True)
class Outline:
    """A rough transfer curve, of either polarity."""

    volts: FloatArray
    """Strictly rising."""
    amps: FloatArray
    """Sizes, and no less than the floor."""
    floor: float

    @classmethod
    def of(cls, volts: Sequence[float] | FloatArray, amps: Sequence[float] | FloatArray) -> Self:
        known = np.isfinite(amps)
        levels, first = np.unique(np.asarray(volts)[known], return_index=True)
        signed = np.asarray(amps)[known][first]
        # Readings of the wrong sign show the noise and the hum that this bench really has.
        wrong = np.abs(signed[signed * signed.sum() < 0])
        floor = max(_LEAST_FLOOR, 5 * float(np.median(wrong)) if len(wrong) else 0.0)
        return cls(levels, np.maximum(np.abs(signed), floor), floor)

    @property
    def is_blank(self) -> bool:
        """Whether the current is too faint for quick readings to show its shape."""
        return len(self.volts) < 3 or bool(self.amps.max() < 10 * self.floor)

    def rises(self) -> FloatArray:
        """The change of ln Id over each interval."""
        return np.abs(np.diff(np.log(self.amps)))

    def bends(self) -> FloatArray:
        """The change of gm over each interval, beyond noise, as a share of its peak."""
        widths = np.diff(self.volts)
        gm = np.diff(self.amps) / widths
        noise = (_QUICK_NOISE * self.amps[1:] + self.floor / 5) / widths
        peak = np.max(np.abs(gm) - 3 * noise, initial=0.0)
        if peak <= 0:
            return np.zeros(len(widths))
        change = np.maximum(np.abs(np.diff(gm)) - 3 * (noise[1:] + noise[:-1]), 0.0)
        rate = np.pad(2 * change / (widths[1:] + widths[:-1]), 1)
        return np.asarray(np.maximum(rate[1:], rate[:-1]) * widths / peak)


class Span:
    """The ends of a range, and the levels that may lie between them."""

    def __init__(self, start: float, stop: float, settable: Settable) -> None:
        self.start, self.stop = settable([start, stop])
        self.low, self.high = sorted((self.start, self.stop))
        self.width = abs(stop - start)
        self.finest = max(min(1e-3, self.width / 100), self.width / 5000)
        self._digits = 1 - math.floor(math.log10(self.finest))
        self._settable = settable

    def levels(self, volts: Sequence[float] | FloatArray) -> list[float]:
        """Tidy, settable and distinct, and in the direction of the sweep."""
        tidy = [v if v in (self.low, self.high) else round(float(v), self._digits) for v in volts]
        inside = {min(max(float(v), self.low), self.high) + 0.0 for v in self._settable(tidy)}
        return sorted(inside, reverse=self.stop < self.start)


class Look(Route):
    """Crosses a span in wide steps, then halves those over which the curve rises or bends.

    A few readings come first if there is an `earlier` curve, and are all if it has not moved.
    """

    def __init__(self, span: Span, earlier: Outline | None) -> None:
        super().__init__(span.levels(np.linspace(span.start, span.stop, _STEPS_OFF + 1)))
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
        expected = np.interp(list(self._seen), earlier.volts, np.log(earlier.amps))
        found = np.log(np.maximum(np.abs(list(self._seen.values())), earlier.floor))
        return bool((np.abs(found - expected) < _RISE / 2).all())

    def _halves(self) -> list[float]:
        outline = self.outline
        widths = np.diff(outline.volts)
        need = np.maximum(outline.rises() / _LOOK_RISE, outline.bends() / _LOOK_BEND)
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


def plan(span: Span, outline: Outline) -> list[float]:
    """The levels for a curve like `outline`. They include both ends, and 0 V for Ioff."""
    edges = [span.low, *([0.0] if span.low < 0 < span.high else []), span.high]
    grid = np.union1d(np.linspace(span.low, span.high, int(2 * span.width / span.finest)), edges)
    density = 1 / _steps(span, outline, grid)
    count = np.append(0.0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1]) / 2))
    marks = np.interp(edges, grid, count)
    inner = [
        np.interp(np.linspace(first, last, math.ceil(last - first - 1e-6) + 1)[1:-1], count, grid)
        for first, last in itertools.pairwise(marks)
    ]
    return span.levels(np.concatenate([edges, *inner]))


def _steps(span: Span, outline: Outline, grid: FloatArray) -> FloatArray:
    """The step that is wanted at each voltage of a fine `grid`."""
    volts, amps = outline.volts, outline.amps
    if outline.is_blank:
        return np.full(len(grid), span.width / _STEPS_ON)
    widths, size = np.diff(volts), np.maximum(amps[1:], amps[:-1])
    slopes, is_faint = outline.rises() / widths, size < _FAINT
    is_strong = size > _STRONG * amps.max()
    # A device with few decades of current has none to spare between its floor and its threshold.
    faint_rise = float(np.clip((math.log(amps.max() / outline.floor) - 5) / 8, 0.3, _FAINT_RISE))
    density = np.max(
        [
            slopes / np.where(is_faint, faint_rise, min(faint_rise, _RISE)),
            outline.bends() / widths / _BEND,
            np.where(is_faint, _STEPS_FAINT, _STEPS_ON) / span.width,
            is_strong * _STEPS_STRONG / min(widths[is_strong].sum(), max(span.width / 3, 0.8)),
        ],
        axis=0,
    )
    interval = np.clip(np.searchsorted(volts, grid) - 1, 0, len(widths) - 1)
    shows = (size > 1.5 * outline.floor)[interval]
    # Beside the floor a slope is cut short, so the one that counts is the steepest near it.
    foot = np.full(len(grid), np.inf)
    for low in np.flatnonzero((size > 1.5 * outline.floor) & (size < 30 * outline.floor)):
        depth = math.log(min(amps[low : low + 2]) / outline.floor) + _FOOT
        if slopes[low] > 0:
            is_rising = amps[low + 1] > amps[low]
            below = volts[low] - grid if is_rising else grid - volts[low + 1]
            hidden = (below >= 0) & (below <= depth / slopes[low])
            foot[hidden] = np.minimum(foot[hidden], faint_rise / slopes[low])
    on = np.where(shows, np.maximum(1 / density[interval], span.finest), np.inf)
    steps = np.where(shows, _graded(grid, on, _GROWTH), np.maximum(foot, span.finest))
    return np.minimum(_graded(grid, steps, _GROWTH_OFF), span.width / _STEPS_OFF)


def _precision(levels: Sequence[float], outline: Outline) -> float:
    """The relative error of Id that leaves gm precise near its peak, between these levels."""
    volts = np.unique(levels)
    amps = np.interp(volts, outline.volts, outline.amps)
    rises = np.abs(np.diff(amps))
    gm = rises / np.diff(volts)
    shares = (rises / amps[1:])[gm >= 0.95 * gm.max()]
    return float(np.clip(_GM_ERROR * math.sqrt(2) * np.median(shares), _CLOSEST, _CLOSE))


def _graded(grid: FloatArray, steps: FloatArray, growth: float) -> FloatArray:
    """The widest steps within `steps` that change by no more than `growth` times the distance."""
    slope = growth * grid
    rising = np.minimum.accumulate(steps - slope) + slope
    falling = np.minimum.accumulate((steps + slope)[::-1])[::-1] - slope
    return np.asarray(np.minimum(rising, falling))


class Guided(Route):
    """Planned levels, and more between them where the curve turns out steeper than its outline."""

    def __init__(self, levels: Sequence[float], span: Span, outline: Outline) -> None:
        super().__init__(levels)
        if not outline.is_blank:
            self.closer = _STRONG * float(outline.amps.max()), _precision(levels, outline)
        self._span, self._floor = span, outline.floor
        self._last: tuple[float, float] | None = None
        self._step = math.inf
        self._missed: list[tuple[float, float]] = []

    def __iter__(self) -> Iterator[float]:
        for count, target in enumerate(self.levels, start=1):
            while (volts := self._before(target)) is not None:
                yield volts
            self.is_at_end = count == len(self.levels)
            yield target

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
            allowed = _FAINT_RISE if min(size, last[1]) < _FAINT else _RISE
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
