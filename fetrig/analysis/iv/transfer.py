"""Currents, transconductance and threshold from one transfer curve.

Every function takes one sweep in n-channel polarity: strictly rising `vg` [V] and `ids` [A].
"""

import math

import numpy as np

from fetrig.analysis.estimate import ID, VG, Estimate, ExtractionError, Window
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.branches import is_ambipolar
from fetrig.analysis.numerics.fitting import require_points, span, within
from fetrig.analysis.numerics.smoothing import Derivative, derivative, point_noise, steady
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit, changed
from fetrig.data.sweep import FloatArray

LOW_VD = 0.25
"""The drain bias [V] up to which any transistor in strong inversion counts as linear."""
_MANY_POINTS = 300


def transconductance(vg: FloatArray, ids: FloatArray) -> Derivative:
    """gm = dId/dVg [S]: central differences, smoothed only if they are noisy at their peak.

    Refuses a curve whose current the gate does not turn on.
    """
    gm = _transconductance(vg, ids)
    return Derivative(gm.values.copy(), gm.stderr.copy(), gm.reach, gm.kernel.copy())


@quick.per_curve
def _transconductance(vg: FloatArray, ids: FloatArray) -> Derivative:
    require_points(len(vg), 5)
    noise = point_noise(vg, ids)
    quarter = max(1, len(vg) // 4)
    rise = float(quick.mean(ids[-quarter:]) - quick.mean(ids[:quarter]))
    swing = max(abs(rise), float(ids[-1] - quick.median(ids)))
    usual = quick.median(noise)
    if swing < 4 * usual or swing < 1e-3 * quick.largest(np.abs(ids)):
        raise ExtractionError("the gate does not change the current")
    if rise < -4 * usual and not is_ambipolar(vg, ids):
        raise ExtractionError("the current falls as the gate drive rises; is the polarity right?")
    # Noise lifts the largest of many values. Where the steps are fine, smoothing costs nothing.
    if len(vg) > _MANY_POINTS:
        noise = steady(noise)
    gm = derivative(vg, ids, precision=0.05 * min(1.0, _MANY_POINTS / len(vg)) ** 1.5, noise=noise)
    if gm.reach == 1:
        # At the ends a chord is far less noisy than an extrapolated parabola.
        for end, inner in ((0, 1), (-1, -2)):
            gm.values[end] = (ids[inner] - ids[end]) / (vg[inner] - vg[end])
    elif len(vg) > _MANY_POINTS:
        # A parabola that is extrapolated over fine steps is so noisy that it may pass for the peak.
        whole = np.clip(np.arange(len(vg)), gm.reach, len(vg) - 1 - gm.reach)
        is_vague = gm.stderr > 0.02 * quick.largest(gm.values[whole])
        for column in (gm.values, gm.stderr):
            column[is_vague] = column[whole[is_vague]]
    return gm


def starts_wide(vg: FloatArray) -> bool:
    """Whether the off state is crossed in wider steps than the rest, as automatic steps do."""
    return bool(vg[1] - vg[0] > 2 * quick.smallest(quick.diff(vg)))


def on_current(vg: FloatArray, ids: FloatArray) -> Estimate:
    """|Id| [A] at the largest gate drive."""
    return Estimate(abs(ids[-1]), point_noise(vg[-20:], ids[-20:])[-1], (vg[-1], vg[-1]))


def gm_max(vg: FloatArray, ids: FloatArray, *, window: Window | None = None) -> Estimate:
    """The peak of gm [S], within `window` if one is given."""
    gm = transconductance(vg, ids)
    top = _top(vg, gm, window)
    used = _around(vg, top, gm.reach)
    level = (np.array(span(vg)), np.full(2, gm.values[top]))
    fit = Fit(VG, Axis("gm", "S"), (vg, gm.values), level)
    found = Estimate(gm.values[top], gm.stderr[top], window or span(vg[used]), fit, _spike(gm, top))
    if window is None and (edge := _edge(gm, top)):
        return found.bounded("lower", f"the sweep {edge} the peak of gm, so this is a lower bound")
    return found


def vth_max_gm(
    vg: FloatArray, ids: FloatArray, *, vd: float, window: Window | None = None
) -> Estimate:
    """Threshold voltage [V] from the tangent at the peak of gm: Vg − Id/gm − Vd/2.

    It holds in the linear region. Series resistance and mobility degradation both pull it low.
    With a `window`, the tangent is taken at the largest gm inside it.
    """
    gm = transconductance(vg, ids)
    top = _top(vg, gm, window)
    slope = gm.values[top]
    intercept = vg[top] - ids[top] / slope
    require_linear(vd, overdrive=vg[-1] - intercept)
    warnings = _spike(gm, top)
    if window is None:
        if edge := _edge(gm, top):
            raise ExtractionError(f"the sweep {edge} the peak of gm, so there is no tangent")
        require_off_state(ids)
        warnings += _tangent_doubts(vg, gm, top, intercept)
    elif edge := _edge(gm, int(gm.values.argmax())):
        warnings += (Code.SHORT_RANGE(f"the sweep {edge} the peak of gm"),)
    # Any point whose gm is within the noise of the peak might have been chosen in its place.
    rivals = within(vg, window) & (gm.values >= slope - 2 * gm.stderr[top]) & (gm.values > 0)
    stderr = math.hypot(
        ids[top] * gm.stderr[top] / slope**2,
        quick.deviation(vg[rivals] - ids[rivals] / gm.values[rivals]),
    )
    used = _around(vg, top, gm.reach)
    ends = np.array([intercept, min(vg[-1], intercept + 2.5 * (vg[top] - intercept))])
    fit = Fit(VG, ID, (vg[used], ids[used]), (ends, slope * (ends - intercept)))
    return Estimate(intercept - vd / 2, stderr, window or span(vg[used]), fit, warnings)


def require_linear(vd: float, *, overdrive: float) -> None:
    """Refuse a drain bias that is neither low nor small beside the sweep's largest overdrive."""
    if vd > 1.01 * LOW_VD and vd > 0.15 * overdrive:
        raise ExtractionError("Vd is too high: the curve is not in the linear region")


def require_off_state(ids: FloatArray) -> None:
    """Refuse a curve that passes the peak of gm on its way down, and yet goes on conducting."""
    if quick.smallest(ids) > 0.25 * quick.largest(ids):
        raise ExtractionError("the device never turns off, so it has no threshold")


def _top(vg: FloatArray, gm: Derivative, window: Window | None) -> int:
    inside = within(vg, window).nonzero()[0]
    require_points(len(inside), 1, "the window")
    top = int(inside[gm.values[inside].argmax()])
    if gm.values[top] <= 0:
        raise ExtractionError("the current does not rise within the window")
    return top


def _around(vg: FloatArray, index: int, reach: int) -> slice:
    return slice(max(0, index - reach), min(len(vg), index + reach + 1))


def _falls(gm: Derivative, top: int, side: slice) -> bool:
    """Whether gm is lower somewhere on one side of its peak by more than noise."""
    drop = gm.values[top] - gm.values[side]
    return bool((drop > 3 * np.hypot(gm.stderr[side], gm.stderr[top])).any())


def _edge(gm: Derivative, top: int) -> str | None:
    """How the sweep misses the peak of gm, if it does."""
    last = len(gm.values) - 1
    near_end = last - top <= max(gm.reach, last // 50)
    if top == last or (near_end and not _falls(gm, top, slice(top + 1, None))):
        return "ends before"
    if top == 0 or (gm.values[0] > 0.8 * gm.values[top] and not _falls(gm, top, slice(0, top))):
        return "starts above"
    return None


def _spike(gm: Derivative, top: int) -> tuple[str, ...]:
    """A warning if the peak of gm is narrow, as a jump in Id makes it. A true one falls slowly."""
    after = gm.values[top + 2 : top + 7]
    if len(gm.values) > 30 and len(after) == 5 and quick.largest(after) < 0.6 * gm.values[top]:
        return (
            Code.AMBIGUOUS(
                "the peak of gm is only a point or two wide; a jump in the current may set it"
            ),
        )
    return ()


def _tangent_doubts(vg: FloatArray, gm: Derivative, top: int, intercept: float) -> tuple[str, ...]:
    doubts = []
    if not _falls(gm, top, slice(top + 1, None)):
        doubts.append(
            Code.SHORT_RANGE("gm does not clearly fall after its peak, so the tangent is uncertain")
        )
    further = 3 * vg[top] - 2 * intercept
    if further <= vg[-1] and np.interp(further, vg, gm.values) < 0.4 * gm.values[top]:
        doubts.append(
            Code.SERIES_RESISTANCE(
                "gm collapses after its peak: series resistance pulls this threshold low"
            )
        )
    if np.count_nonzero(vg > intercept) < 5:
        doubts.append(Code.FEW_POINTS("the gate steps are too coarse to place the peak of gm"))
    return tuple(doubts)


def mobility(
    gain: Estimate, *, cox: Estimate, width: float, length: float, silicon: bool = True
) -> Estimate:
    """Mobility [m2/(V s)] from a gain factor [A/V2], which is β or gm/Vd: gain·L/(W·Cox)."""
    value = gain.value * length / (width * cox.value)
    stderr = None
    if gain.stderr is not None:
        stderr = value * math.hypot(gain.stderr / gain.value, (cox.stderr or 0.0) / cox.value)
    found = changed(gain, value=value, stderr=stderr).warned(*cox.warnings)
    if silicon and value < 1e-3:
        return found.warned(
            Code.IMPLAUSIBLE(
                "under 10 cm²/Vs is unphysical for silicon: a huge series resistance may hide the "
                "channel, or W, L or Cox is wrong; for other materials give `kind` thin-film"
            )
        )
    return found


def too_fast(value: float, temperature: float | None) -> bool:
    """Whether a mobility [m2/(V s)] is above that of electrons in pure silicon."""
    cooling = 300.0 / max(temperature or 300.0, 30.0)
    return bool(value > 0.15 * max(cooling, 1.0) ** 2.4)
