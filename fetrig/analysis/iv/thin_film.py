"""The methods that are usual for thin-film, organic and 2-D transistors.

Every function takes one sweep in n-channel polarity: strictly rising `vg` [V] and `ids` [A].
"""

import math
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import ID, VG, Estimate, ExtractionError, Window
from fetrig.analysis.iv.transfer import LOW_VD, require_linear, transconductance
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.branches import STAYS_ON, is_ambipolar
from fetrig.analysis.numerics.fitting import (
    FittedLine,
    fit_line,
    fit_linear,
    require_points,
    span,
    within,
)
from fetrig.analysis.numerics.smoothing import Indices, derivative, point_noise, running_median
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_ROOT_ID = Axis("√Id", "√A")
_FOOT = 0.2  # of the saturated overdrive: below it the subthreshold tail bends √Id
_STRETCH = 0.4  # of the saturated overdrive: the length of the line
_BENT = 0.15  # the change of mobility between stretches at which √Id is not straight
_EXPONENTIAL = 0.34  # Id at the tangent's intercept, over Id: 1/e, but 0.33 for a fifth power
_NOISY = 0.25  # rms scatter of ln(Id) at which a current is lost in noise
_NOTCH = 5  # times the least current: the median around it is 8 times or more at a zero crossing


@dataclass(frozen=True, eq=False)
class SquareLaw:
    """The parameters of Id = (β/2)·(Vg − Vth)², the current in saturation."""

    vth: Estimate
    """[V]"""
    beta: Estimate
    """µ·Cox·W/L [A/V2], from which `mobility` gives `mu_sat`."""


def square_law(
    vg: FloatArray, ids: FloatArray, *, vd: float, window: Window | None = None
) -> SquareLaw:
    """Vth and β = 2·slope² from the line of √Id against Vg, in saturation (Vg − Vth ≤ Vd).

    With no `window` the line is the steepest that spans 40 % of the saturated overdrive.
    """
    if vd <= LOW_VD:
        raise ExtractionError("Vd is too low: the curve is not in saturation")
    transconductance(vg, ids)  # refuses a current that the gate does not turn on
    root = np.sqrt(np.maximum(ids, 0.0))
    used, line = within(vg, window).nonzero()[0], None
    if window is None:
        slope = derivative(vg, root, reach=max(1, len(vg) // 25)).values
        top = int(slope.argmax())
        vth = float(vg[top] - root[top] / slope[top])
        for _ in range(3):
            runs, slopes = _stretches(vg, root, vth, vd)
            before, used = used, runs[slopes.argmax()]
            if line and np.array_equal(before, used):
                break
            line = fit_line(vg[used], root[used])
            vth = line.root
    require_points(len(used), 3, "the window")
    line = line or fit_line(vg[used], root[used])
    if line.slope <= 0:
        raise ExtractionError("the current does not rise in saturation")
    ends = span(vg[used])
    warnings = _square_law_doubts(vg, root, line, ends, vd)
    shown = window or ends, Fit(VG, _ROOT_ID, (vg, root), line.through(line.root, ends[1]))
    return SquareLaw(
        Estimate(line.root, line.root_stderr, *shown, warnings),
        Estimate(2 * line.slope**2, 4 * line.slope * line.slope_stderr, *shown, warnings),
    )


def _stretches(
    vg: FloatArray, root: FloatArray, vth: float, vd: float
) -> tuple[Indices, FloatArray]:
    """Overlapping runs of points that cover the saturated part of the curve, with their slopes."""
    overdrive = min(vd, float(vg[-1]) - vth)
    points = ((vg >= vth + _FOOT * overdrive) & (vg <= vth + 1.001 * overdrive)).nonzero()[0]
    require_points(len(points), 4, "in saturation the curve")
    runs, weights = _slope_weights(vg[points])
    runs = runs + points[0]
    return runs, np.vecdot(weights, root[runs])


@quick.per_grid
def _slope_weights(vg: FloatArray) -> tuple[Indices, FloatArray]:
    count = max(3, round(len(vg) * _STRETCH / (1 - _FOOT)))
    starts = np.unique(np.linspace(0, len(vg) - count, 7).round().astype(int))
    runs = starts[:, None] + np.arange(count)
    offsets = vg[runs] - np.mean(vg[runs], axis=1, keepdims=True)
    return runs, offsets / np.vecdot(offsets, offsets)[:, None]


def _square_law_doubts(
    vg: FloatArray, root: FloatArray, line: FittedLine, ends: Window, vd: float
) -> tuple[str, ...]:
    doubts = []
    try:
        slopes = [*_stretches(vg, root, line.root, vd)[1].tolist(), line.slope]
    except ExtractionError:
        doubts.append(Code.FEW_POINTS("too few points lie in saturation to check the line"))
    else:
        if min(slopes) < math.sqrt(1 - _BENT) * max(slopes):
            doubts.append(Code.POOR_FIT("√Id is not straight, so this depends on the window"))
    if ends[1] - line.root > 1.1 * vd:
        doubts.append(Code.APPROXIMATION("the window reaches beyond saturation"))
    elif vg[-1] - line.root > 2 * vd:
        doubts.append(Code.SHORT_RANGE("only the foot of the curve is in saturation; raise Vd"))
    if quick.smallest(running_median(root)) ** 2 > STAYS_ON * quick.largest(root) ** 2:
        doubts.append(Code.SHORT_RANGE("the device never turns off, so the line is extrapolated"))
    return tuple(doubts)


def vth_extrapolated(vg: FloatArray, ids: FloatArray, *, vd: float) -> Estimate:
    """Threshold voltage [V] from the steepest tangent, for a curve that `vth_max_gm` refuses.

    That is one whose gm rises to the end of the sweep, or which never turns off. The value depends
    on the range of the sweep, so it always has a warning.
    """
    smooth = running_median(ids)
    stays_on = quick.smallest(smooth) > STAYS_ON * quick.largest(smooth)
    # The further a line is carried, the more points its slope needs.
    reach = max(transconductance(vg, ids).reach, len(vg) // (10 if stays_on else 50))
    gm = derivative(vg, ids, reach=reach)
    top = int(gm.values.argmax())
    slope = float(gm.values[top])
    if slope <= 0:
        raise ExtractionError("the current does not rise")
    lever = float(ids[top]) / slope
    intercept = float(vg[top]) - lever
    if lever < 3 * vd:
        require_linear(vd, overdrive=vg[-1] - intercept)
    if stays_on:
        reason = "the device never turns off, so this is where its steepest line would meet zero"
    elif top < len(vg) - 1 - 2 * reach:
        reason = "gm has no clear peak in the linear region, so this is the steepest tangent"
    elif np.interp(intercept, vg, ids) > _EXPONENTIAL * ids[top]:
        raise ExtractionError("the sweep ends before threshold, so there is no tangent")
    else:
        reason = "gm rises to the end of the sweep, so this tangent moves with the sweep's range"
    used = slice(max(0, top - reach), top + reach + 1)
    ends = np.array([intercept, vg[used][-1]])
    return Estimate(
        intercept - vd / 2,
        lever * float(gm.stderr[top]) / slope,
        span(vg[used]),
        Fit(VG, ID, (vg[used], ids[used]), (ends, slope * (ends - intercept))),
        (Code.EXTRAPOLATED(reason),),
    )


def on_off_ratio(vg: FloatArray, ids: FloatArray) -> Estimate:
    """The largest over the least |Id| of the sweep; a lower bound if the least is in the noise."""
    require_points(len(vg), 5)
    size = np.abs(ids)
    smooth = running_median(size)
    # The median passes over a stray reading, but it also blunts a true extreme.
    high, low = int(smooth.argmax()), int(smooth.argmin())
    largest = float(quick.largest(size[max(0, high - 2) : high + 3]))
    if largest == 0:
        raise ExtractionError("no current flows")
    near = slice(max(0, low - 7), low + 8)
    scatter = math.inf
    if (ids[near] > 0).all():
        scatter = float(quick.median(point_noise(vg[near], np.log(ids[near]))))
    least = float(quick.smallest(size[max(0, low - 2) : low + 3]))
    # In a file of |Id|, a notch is all that shows of a leak that takes the current through zero.
    notch = low > 2 and quick.median(size[near]) > _NOTCH * least
    if scatter < _NOISY and not notch:
        return Estimate(largest / least, scatter * largest / least)
    # Three times the median size of pure noise is twice its rms. Readings of 0 hide one count.
    floor = max(3 * float(quick.median(size[near])), float(quick.smallest(size[size > 0])))
    return Estimate(max(largest / floor, 1.0)).bounded(
        "lower", "the least current is lost in noise or leakage, so this is a lower bound"
    )


def dirac_point(vg: FloatArray, ids: FloatArray, *, window: Window | None = None) -> Estimate:
    """The gate voltage [V] of an ambipolar channel's least current, from a parabola through it.

    A `window` says where to look, and takes any minimum inside it.
    """
    if window is None and not is_ambipolar(vg, ids):
        raise ExtractionError("the current does not rise on both sides of a minimum")
    vg, ids = vg[within(vg, window)], ids[within(vg, window)]
    require_points(len(vg), 5, "the window")
    smooth = running_median(np.abs(ids))
    low = int(smooth.argmin())
    if not 2 <= low < len(vg) - 2:
        raise ExtractionError("the current has no minimum inside the window")
    if (ratio := on_off_ratio(vg, ids)).bound:
        gap = span(vg[smooth <= max(3 * quick.largest(np.abs(ids)) / ratio.value, smooth[low])])
        hidden = Code.NOISE_FLOOR("noise hides the minimum: this is the middle of its valley")
        return Estimate(sum(gap) / 2, (gap[1] - gap[0]) / 2, window or gap, None, (hidden,))
    # The branches differ, so the parabola takes no more of them than the noise calls for.
    rise = min(float(quick.largest(smooth[:low])), float(quick.largest(smooth[low:]))) - smooth[low]
    level = smooth[low] + max(0.05 * min(rise, smooth[low]), 8 * point_noise(vg, ids)[low])
    above = (smooth > level).nonzero()[0]
    start = min(low - 2, int(np.max(above[above < low], initial=0)))
    used = slice(start, max(low + 2, int(np.min(above[above > low], initial=len(vg)))) + 1)
    x = vg[used] - vg[low]
    parabola = fit_linear(np.vander(x, 3), ids[used])
    bend, tilt, _ = parabola.values
    if bend <= 0 or not x[0] < (shift := -tilt / (2 * bend)) < x[-1]:
        vague = Code.POOR_FIT("the minimum is flat or uneven: this is its lowest point")
        return Estimate(vg[low], quick.extent(x) / 4, window or span(vg[used]), None, (vague,))
    fit = Fit(VG, ID, (vg, ids), (vg[used], np.polyval(parabola.values, x)))
    stderr = parabola.stderr_of(shift / bend, 1 / (2 * bend), 0.0)
    return Estimate(vg[low] + shift, stderr, window or span(vg[used]), fit)
