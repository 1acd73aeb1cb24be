"""What a rough transfer curve says of the steps and the precision that its results need."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fetrig.data.sweep import FloatArray

Settable = Callable[[Sequence[float]], Sequence[float]]
"""Gives the nearest levels that the source has."""

LOOK_PLC = 0.1
_LEAST_FLOOR = 3.2e-12  # amperes: five times the noise that such a reading is assumed to have
_QUICK_NOISE = 5e-4  # of the current
FAINT = 4e-10
"""The current [A] below which a precise reading is slow."""

# The steps that the whole range would take, at the widest step of each part of a curve.
_STEPS_OFF, _STEPS_FAINT, _STEPS_ON = 4, 20, 60
_STRONG, _STEPS_STRONG = 0.05, 40  # a share of the top current, and the fewest steps above it
# The most that one step may add to ln Id, and to gm as a share of its peak.
RISE, _STRAIGHT_RISE, _BEND = 0.7, 1.55, 0.065
# How much wider than the last a step may be.
_GROWTH_OFF, _GROWTH = 8.0, 0.2
_FOOT = 2.7  # how far, in ln Id, the fine steps go on below the floor of the look
_STRAIGHT = 0.015  # the share by which the swings of one straight line may differ
_GM_ERROR, _VTH_ERROR = 0.002, 1e-3  # a share of the peak of gm, and volts of `vth_lin`
_CLOSEST, _CLOSE = 7.1e-5, 2.3e-4  # the rms errors of readings of 2 and of 0.2 PLC
_BETA_ERROR, _CLOSEST_FOR_BETA = 0.006, 1.5e-4  # a share of β, and the rms error of 0.5 PLC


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

    def at(self, volts: Sequence[float] | FloatArray) -> FloatArray:
        """The currents between the points."""
        return np.asarray(np.exp(np.interp(volts, self.volts, np.log(self.amps))))

    def rises(self) -> FloatArray:
        """The change of ln Id over each interval."""
        return np.abs(np.diff(np.log(self.amps)))

    def gm(self) -> tuple[FloatArray, FloatArray]:
        """The slope over each interval, and its noise."""
        widths = np.diff(self.volts)
        return np.diff(self.amps) / widths, (_QUICK_NOISE * self.amps[1:] + self.floor / 5) / widths

    def bends(self) -> FloatArray:
        """The change of gm over each interval, beyond noise, as a share of its peak."""
        widths, (gm, noise) = np.diff(self.volts), self.gm()
        peak = np.max(np.abs(gm) - 3 * noise, initial=0.0)
        if peak <= 0:
            return np.zeros(len(widths))
        change = np.maximum(np.abs(np.diff(gm)) - 3 * (noise[1:] + noise[:-1]), 0.0)
        rate = np.pad(2 * change / (widths[1:] + widths[:-1]), 1)
        return np.asarray(np.maximum(rate[1:], rate[:-1]) * widths / peak)

    def faint_rise(self) -> float:
        """How much ln Id may rise in a step between faint currents.

        It is more if they only continue the straight line of the larger currents, and less if the
        device has few decades between its floor and its threshold.
        """
        spare = max((math.log(self.amps.max() / self.floor) - 6) / 5, 0.25)
        if spare < RISE:
            return spare
        order = slice(None, None, 1 if self.amps[-1] > self.amps[0] else -1)
        volts, amps = self.volts[order], np.minimum.accumulate(self.amps[order][::-1])[::-1]
        lows = amps[(amps > 1.5 * self.floor) & (10 * amps <= amps[-1])]
        if (is_faint := lows < FAINT).all():
            return RISE
        starts, stops = (np.interp(np.log(k * lows), np.log(amps), volts) for k in (1, 10))
        swings, errors = np.abs(stops - starts), self.floor / 5 / lows / math.log(10)
        misses = np.abs(swings / swings[~is_faint].min() - 1) - 2 * errors
        return RISE if (misses[is_faint] > _STRAIGHT).any() else _STRAIGHT_RISE

    def peak(self) -> tuple[FloatArray, float]:
        """Each interval's gm as a share of the peak, and the error that this peak may have.

        A tangent that meets zero far away needs a smaller one.
        """
        gm, noise = self.gm()
        top = int(np.argmax(np.abs(gm) - 3 * noise))
        size = abs(gm[top]) + noise[top]
        lever = float(self.amps[top : top + 2].mean() / size)
        return np.abs(gm) / size, float(np.clip(_VTH_ERROR / lever, _GM_ERROR / 2, _GM_ERROR))

    @property
    def middles(self) -> FloatArray:
        return np.asarray(self.volts[1:] + self.volts[:-1]) / 2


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
    slopes, is_strong = outline.rises() / widths, size > _STRONG * amps.max()
    is_faint, faint_rise = np.sqrt(amps[1:] * amps[:-1]) < FAINT, outline.faint_rise()
    density = np.max(
        [
            slopes / np.where(is_faint, faint_rise, min(faint_rise, RISE)),
            outline.bends() / widths / _BEND,
            _peak_density(outline, grid),
            np.where(is_faint, _STEPS_FAINT, _STEPS_ON) / span.width,
            is_strong * _STEPS_STRONG / min(widths[is_strong].sum(), max(span.width / 3, 0.8)),
        ],
        axis=0,
    )
    interval = np.clip(np.searchsorted(volts, grid) - 1, 0, len(widths) - 1)
    steps = np.where((size > 1.5 * outline.floor)[interval], 1 / density[interval], np.inf)
    # Beside the floor a slope is cut short, so the one that counts is the steepest near it.
    for low in np.flatnonzero((size > 1.5 * outline.floor) & (size < 30 * outline.floor)):
        if slopes[low] > 0:
            depth = math.log(min(amps[low : low + 2]) / outline.floor) + _FOOT
            below = volts[low] - grid if amps[low + 1] > amps[low] else grid - volts[low + 1]
            hidden = (below >= 0) & (below <= depth / slopes[low])
            steps[hidden] = np.minimum(steps[hidden], faint_rise / slopes[low])
    steps, is_on = np.maximum(steps, span.finest), (is_strong | ~is_faint)[interval]
    steps = np.where(is_on, _graded(grid, np.where(is_on, steps, np.inf), _GROWTH), steps)
    return np.minimum(_graded(grid, steps, _GROWTH_OFF), span.width / _STEPS_OFF)


def _peak_density(outline: Outline, grid: FloatArray) -> FloatArray:
    """The points per volt at which a central difference does not cut off the peak of gm."""
    shares, error = outline.peak()
    is_top = np.interp(grid, outline.middles, shares) > 0.9 * shares.max()
    # A peak that seems very narrow may be noise. If it is not, `bends` gives it points.
    reach = max(float(is_top.mean()), 0.04) * np.ptp(grid) / 2
    curvature = 2 * 0.1 / reach**2  # of a parabola that falls by a tenth so far from its top
    return np.asarray((shares > 0.95) * math.sqrt(curvature / (6 * error)))


def precision(levels: FloatArray, outline: Outline) -> FloatArray:
    """The relative rms error of Id that the results need at each of the rising `levels`.

    It is least at the peak of gm, which rests on few points, and infinite in weak inversion.
    """
    if outline.is_blank:
        return np.full(len(levels), np.inf)
    (shares, error), amps = outline.peak(), outline.at(levels)
    below = np.maximum(0.97 - np.interp(levels, outline.middles, shares), 0.0)
    allowed = (error + below / 8) * math.sqrt(2) * np.abs(np.gradient(amps)) / amps
    allowed = np.minimum(allowed, _precision_for_beta(levels, outline))
    return np.where(amps > _STRONG * amps.max(), np.clip(allowed, _CLOSEST, _CLOSE), np.inf)


def _precision_for_beta(levels: FloatArray, outline: Outline) -> FloatArray:
    """The relative error of Id that fixes the slope of Y = Id/√gm, beyond the peak of gm.

    That slope rests on the curvature of Id, which is small where resistance flattens the curve.
    """
    peak = outline.middles[outline.peak()[0].argmax()]
    end = levels[-1 if outline.amps[-1] > outline.amps[0] else 0]
    way = (levels - peak) / ((end - peak) or math.inf)
    count = np.count_nonzero(way > 0.5)
    marks = peak + (end - peak) * np.array([0.5, 0.75, 1.0])
    low, middle, high = np.interp(marks, outline.volts, outline.amps)
    if count < 5 or not low < middle < high:
        return np.full(len(levels), np.inf)
    y_rise = math.log(high / (high - middle) * (middle - low) / low) / 2
    # The second difference of a parabola through `count` points has this many times their error.
    gain = math.sqrt(45 / count)
    allowed = _BETA_ERROR * y_rise * (high - low) / (2 * middle) / gain
    return np.where(way > 0.4, max(allowed, _CLOSEST_FOR_BETA), np.inf)


def _graded(grid: FloatArray, steps: FloatArray, growth: float) -> FloatArray:
    """The widest steps within `steps` that change by no more than `growth` times the distance."""
    slope = growth * grid
    rising = np.minimum.accumulate(steps - slope) + slope
    falling = np.minimum.accumulate((steps + slope)[::-1])[::-1] - slope
    return np.asarray(np.minimum(rising, falling))
