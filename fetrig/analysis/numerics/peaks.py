"""The peaks of dgm/dVg and of dCgc/dVg: threshold and, in a junctionless film, flat band."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from fetrig.analysis.estimate import VG, Estimate, ExtractionError, Window
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import require_points, span, within
from fetrig.analysis.numerics.smoothing import Derivative, derivative, point_noise, steady
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_VAGUE = 0.025  # V: a position less sure than kT/q at room temperature gets a warning
_SIGNIFICANT = 5  # standard errors, which noise alone does not reach in thousands of points
_CERTAIN = 10  # standard errors, past which a peak needs no confirming by further smoothing
_RIPPLE = 0.15  # of a peak's height or the curve's mean: a shallower dip does not part two peaks
_DWARFED = 0.01  # of the maximum: small, as at 4 K the first peak is as sharp as the step allows
_SPIKE = 0.15  # of the tallest peak: a range change leaves a lower one below threshold
_ABOVE_ZERO = 1 / 3  # of its prominence: a lower top is only a recovery from a negative dip
_TOP = 0.1  # of the prominence: so far down, a peak is still a parabola
# Noise as a share of the signal. Smoothing moves a peak, so it ends when these are reached.
_NOISE_TO_FIND, _NOISE_TO_PLACE_FIRST, _NOISE_TO_PLACE_SECOND = 0.03, 0.02, 0.015
_APART = 0.35  # of the distance between two peaks: smoothing that reaches further merges them
# The reach of smoothing, as a divisor of the sweep's points. The second peak is the broader.
_WIDEST_FOR_FIRST, _WIDEST_TO_FIND_SECOND, _WIDEST_TO_PLACE_SECOND = 16, 8, 5
_GLANCES = (40, 12)  # a fine and a coarse look, which between them show any second peak
_LONGEST_REACH = 200  # points, which bounds the time that a very fine sweep takes


@dataclass(frozen=True, eq=False)
class _Peak:
    vg: float
    stderr: float
    height: float
    prominence: float
    """How far the curve falls, on the side where it falls less, before it rises higher."""
    noise: float
    """Of the derivative at the top."""
    window: Window
    """The points that placed it."""
    slope: Derivative


class Peaks:
    """Finds the peaks of one curve's derivative, each with the least smoothing that it needs.

    Parameters
    ----------
    vg, y
        A rising sweep in n-channel polarity.
    order, axis
        Which derivative peaks, and its name.
    window
        The gate voltages in which to look [V].
    film
        The device is junctionless, so a lone peak counts even if series resistance sinks it.
    """

    def __init__(
        self,
        vg: FloatArray,
        y: FloatArray,
        order: int,
        axis: Axis,
        window: Window | None,
        *,
        film: bool = False,
    ) -> None:
        require_points(len(vg), 8)
        self._vg, self._axis, self._window = vg, axis, window
        self._slope = partial(derivative, vg, y, order, noise=steady(point_noise(vg, y)))
        self._step = float(quick.median(quick.diff(vg)))
        self._found: dict[int, list[_Peak]] = {}
        self._first, self._crowded = self._find_first(film=film)

    def first(self) -> Estimate:
        """The gate voltage [V] of the first peak, which is at threshold."""
        found = self._estimate(self._first)
        if self._crowded:
            return found.warned(
                Code.AMBIGUOUS(f"{self._axis.name} has many peaks; check which was taken")
            )
        return found

    def second(self, *, positive: bool = False) -> Estimate | None:
        """The gate voltage [V] of the clearest later peak, which is a little under flat band.

        Series resistance can hold that peak below zero; `positive` passes over such a one.
        """
        glances = {max(1, len(self._vg) // share) for share in _GLANCES}
        if positive and not any(self._later(reach, positive=True) for reach in glances):
            return None  # most curves end here, at a fraction of the cost
        best = last = None
        for reach in self._reaches(min(len(self._vg) // _WIDEST_TO_PLACE_SECOND, _LONGEST_REACH)):
            if best and reach * self._step > _APART * (best.vg - self._first.vg):
                break
            if last is None and reach > len(self._vg) // _WIDEST_TO_FIND_SECOND:
                break
            top = self._later(reach, positive=positive)
            # Noise can fake a peak, but not a large one, nor the same one when smoothed further.
            again = top and last and abs(top.vg - last.vg) < reach * self._step
            if top and (again or top.prominence > _CERTAIN * top.noise):
                best = top
                if top.noise < _NOISE_TO_PLACE_SECOND * top.prominence:
                    break
            elif best and best.prominence < _CERTAIN * best.noise:
                best = None
            last = top
        return self._estimate(best) if best else None

    def _later(self, reach: int, *, positive: bool) -> _Peak | None:
        start = self._first.window[1] + reach * self._step / 2
        peaks = self._positive(reach) if positive else self._at(reach)
        later = [peak for peak in peaks if peak.window[0] > start]
        return max(later, key=lambda peak: peak.prominence, default=None)

    def _find_first(self, *, film: bool) -> tuple[_Peak, bool]:
        """The first peak that survives smoothing, and whether many others do too."""
        reach = self._slope(precision=_NOISE_TO_FIND).reach
        peaks = self._positive(reach)
        while len(peaks) > 1 and 2 * reach <= len(self._vg) // _WIDEST_FOR_FIRST:
            fewer = self._positive(2 * reach)
            if not fewer or len(fewer) == len(peaks) == 2:
                break
            reach, peaks = 2 * reach, fewer
        if not peaks and film and (sunk := self._at(reach)):
            return max(sunk, key=lambda peak: peak.prominence), False
        if not peaks:
            where = "window" if self._window else "sweep"
            raise ExtractionError(f"{self._axis.name} has no peak inside the {where}")
        tall = [peak for peak in peaks if peak.height > _SPIKE * max(p.height for p in peaks)]
        # Smoothing drags a lopsided peak along, and the noise at threshold is the least.
        for finer in self._reaches(reach - 1):
            near = [p for p in self._at(finer) if abs(p.vg - tall[0].vg) < reach * self._step]
            if len(near) == 1 and near[0].noise < _NOISE_TO_PLACE_FIRST * near[0].height:
                return near[0], len(tall) > 2
        return tall[0], len(tall) > 2

    @staticmethod
    def _reaches(most: int) -> Iterator[int]:
        reach = 1
        while reach <= most:
            yield reach
            reach = max(reach + 1, round(1.5 * reach))

    def _positive(self, reach: int) -> list[_Peak]:
        clear = (p for p in self._at(reach) if p.height > _SIGNIFICANT * p.noise)
        return [p for p in clear if p.height > _ABOVE_ZERO * p.prominence]

    def _at(self, reach: int) -> list[_Peak]:
        if reach not in self._found:
            peaks = _stand_out(self._vg, self._slope(reach=reach))
            inside = within(np.array([peak.vg for peak in peaks]), self._window)
            self._found[reach] = list(compress(peaks, inside))
        return self._found[reach]

    def _estimate(self, peak: _Peak) -> Estimate:
        mark = np.full(2, peak.vg), np.array([0.0, peak.height])
        fit = Fit(VG, self._axis, (self._vg, peak.slope.values), mark)
        found = Estimate(peak.vg, peak.stderr, self._window or peak.window, fit)
        if peak.stderr > max(_VAGUE, self._step / 2):
            return found.warned(
                Code.NOISE_FLOOR(
                    f"noise blurs this peak of {self._axis.name}; integrate for longer"
                )
            )
        return found


def gm_peaks(
    vg: FloatArray, ids: FloatArray, *, window: Window | None = None, film: bool = False
) -> Peaks:
    """The peaks of dgm/dVg. Refuses a curve that has none."""
    return Peaks(vg, ids, 2, Axis("dgm/dVg", "S/V"), window, film=film)


def capacitance_peaks(vg: FloatArray, cgc: FloatArray, *, window: Window | None = None) -> Peaks:
    """The peaks of dCgc/dVg. Refuses a curve that has none."""
    return Peaks(vg, cgc, 1, Axis("dCgc/dVg", "F/V"), window)


def _stand_out(vg: FloatArray, slope: Derivative) -> list[_Peak]:
    """The peaks that stand out of the noise and of the curve's ripple, in order of Vg."""
    y = slope.values
    ripple = max(_DWARFED * quick.largest(y), _RIPPLE * quick.mean(np.abs(y)))
    least = np.maximum(_SIGNIFICANT * slope.stderr, np.maximum(ripple, _RIPPLE * y))
    tops = [(top, _prominence(y, top)) for top in _tops(y, quick.smallest(y) + least)]
    return [_placed(vg, slope, top, height) for top, height in tops if height >= least[top]]


def _tops(y: FloatArray, least: FloatArray) -> list[int]:
    """The local maxima that reach `least`. That of a level stretch is its middle."""
    steps = quick.diff(y)
    moving = steps.nonzero()[0]
    turns = ((steps[moving[:-1]] > 0) & (steps[moving[1:]] < 0)).nonzero()[0]
    tops = (moving[turns] + 1 + moving[turns + 1]) // 2
    return list(tops[y[tops] >= least[tops]].tolist())


def _prominence(y: FloatArray, top: int) -> float:
    bases = []
    for side in (y[top::-1], y[top:]):
        higher = int((side > y[top]).argmax())
        bases.append(quick.smallest(side[: higher or None]))
    return float(y[top] - max(bases))


@quick.per_grid
def _parabola_through(x: FloatArray) -> FloatArray:
    """The weights that give a fitted parabola's coefficients, the constant first."""
    design = np.array([np.ones_like(x), x, x**2])
    return np.linalg.solve(design @ design.T, design)


def _placed(vg: FloatArray, slope: Derivative, top: int, prominence: float) -> _Peak:
    """The peak at the vertex of a parabola through its top."""
    y, noise = slope.values, float(slope.stderr[top])
    below = y < y[top] - min(max(_TOP * prominence, 3 * noise), prominence / 2)
    before = int(below[top::-1].argmax()) or top + 1
    after = int(below[top:].argmax()) or len(vg) - top
    used = slice(top - max(1, before - 1), top + max(2, after))
    offset, window = vg[used] - vg[top], span(vg[used])
    rough = _Peak(
        float(vg[top]), quick.extent(offset) / 4, y[top], prominence, noise, window, slope
    )
    inverse = _parabola_through(offset)
    _, tilt, bend = inverse @ y[used]
    if bend >= 0 or not offset[0] <= (shift := -tilt / (2 * bend)) <= offset[-1]:
        return rough
    # Smoothed neighbours share their noise, which the kernel traces back to the readings.
    weights = (inverse[1] + 2 * shift * inverse[2]) * slope.stderr[used] / (2 * bend)
    from_noise = float(np.linalg.norm(np.convolve(weights, slope.kernel)))
    # The peak is lopsided, so smoothing moves it by a fraction of its reach.
    from_shape = slope.reach * float(vg[top + 1] - vg[top - 1]) / 24
    return replace(rough, vg=float(vg[top] + shift), stderr=math.hypot(from_noise, from_shape))
