"""DIBL, the zero-bias conductance, and the parameters of output curves.

Everything is in n-channel polarity, with strictly rising voltages [V] and currents in A.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import ID, CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.iv.subthreshold import TurnOn, threshold_shift
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import (
    fit_line,
    fit_linear,
    require_points,
    shared_points,
    span,
    within,
)
from fetrig.analysis.numerics.smoothing import derivative, point_noise
from fetrig.data.constants import BOLTZMANN, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit, changed
from fetrig.data.sweep import FloatArray

G0_MOST_VD = 0.101
"""The highest drain bias [V] from which the conductance is extrapolated to zero."""

_CORRECTION_ERROR = 0.2
"""How far DIBL's correction for an unsaturated current may be off, as a share of it."""
_DOWN, _EFOLDS = np.linspace(1, 0, 12), np.linspace(0, 12, 241)
_VD = Axis("vd", "V")


def dibl(
    low: TurnOn,
    high: TurnOn,
    *,
    vds: Window,
    level: float | None,
    temperature: float = 300.0,
    window: Window | None = None,
) -> Estimate:
    """−ΔVth/ΔVd [V/V] between curves at the two drain biases `vds`, at the current `level` [A].

    Weak inversion needs a few kT/q to saturate, which moves the threshold of any device. That
    part of the shift is taken off.
    """
    _require_saturation(vds[1])
    shift, step = threshold_shift(high, low, level=level, window=window), vds[1] - vds[0]
    assert shift.fit
    unsaturated = _unsaturated_shift(high, float(shift.fit.line[1][0]), vds[0], temperature)
    stderr = math.hypot(shift.stderr or 0.0, _CORRECTION_ERROR * unsaturated)
    found = changed(shift, value=(shift.value - unsaturated) / step, stderr=stderr / step)
    if _CORRECTION_ERROR * unsaturated / step > max(0.003, found.value / 10):
        return found.warned(
            Code.SHORT_RANGE("at so low a Vd the shift is largely the current saturating, not DIBL")
        )
    if found.value < -2 * (found.stderr or 0.0):
        return found.warned(
            Code.IMPLAUSIBLE("the threshold rises with Vd: the device may have drifted")
        )
    return found


def _unsaturated_shift(saturated: TurnOn, level: float, vd: float, temperature: float) -> float:
    """How much more Vg [V] the current `level` needs at `vd` than in saturation, with no DIBL.

    The current at any Vd is Isat(Vg) − Isat(Vg − n·Vd), where n is the swing over its ideal value.
    """
    vg, logs = saturated.vg, np.log(saturated.ids)
    lows = math.log(level) + math.log(min(saturated.least / level, 1.0)) * _DOWN
    rises = np.interp(lows + 2, logs, vg) - np.interp(lows, logs, vg)
    thermal = BOLTZMANN * temperature / Q
    efold = max(float(quick.smallest(rises)) / 2, thermal)  # the Vg that raises a weak current by e
    start = float(np.interp(math.log(level), logs, vg))
    trials = start + efold * _EFOLDS
    # Below the measured range, and in its noise, the exponential goes on.
    foot = float(np.interp(lows[0], logs, vg))
    drains = trials - vd * efold / thermal
    back = np.interp(np.maximum(drains, foot), vg, logs) + np.minimum(drains - foot, 0) / efold
    currents = np.exp(np.interp(trials, vg, logs)) - np.exp(back)
    return float(np.interp(level, np.maximum.accumulate(currents), trials)) - start


def _require_saturation(highest_vd: float) -> None:
    if highest_vd < 0.25:
        raise ExtractionError("no curve is in saturation; add one at a Vd of 0.25 V or more")


def dibl_vs_vg(
    low: TurnOn, high: TurnOn, *, vds: Window, window: Window | None = None
) -> CurveEstimate:
    """gd/gm [V/V] against Vg, wherever both curves are saturated.

    gd/gm is −dVg/dVd at constant current, so it is read as the gap between the two curves.
    """
    _require_saturation(vds[1])
    used = (low.ids >= max(low.least, high.least)) & (low.ids <= high.ids[-1])
    if window is not None:
        used &= within(low.vg, window)
    else:
        used &= low.vg <= low.knee + (vds[0] / 2 if vds[0] > 0.1 else 0.0)
    require_points(np.count_nonzero(used), 2, "in saturation the curve")
    vg = low.vg[used]
    ratio = (vg - high.gate_voltage(low.ids[used])) / (vds[1] - vds[0])
    found = CurveEstimate({"vg": vg, "dibl": ratio}, window or span(vg))
    if vds[0] <= 0.1:
        return found.warned(
            Code.SHORT_RANGE("the lower Vd barely saturates even weak inversion; add a third Vd")
        )
    return found


def zero_bias_conductance(
    curves: Sequence[tuple[FloatArray, FloatArray]],
    vds: Sequence[float],
    *,
    temperature: float | None = None,
    window: Window | None = None,
) -> CurveEstimate:
    """The conductance at Vd → 0, from (vg, ids) curves at two or more low drain biases `vds`.

    The columns are `vg`, `g0` [S] and `log_slope` [1/V], the slope of ln(gd) against Vd. That
    slope is −q/kT below threshold, where g0 is the intercept of ln(gd). Above threshold it is
    small, and g0 is the intercept of Id/Vd over the biases that stay in the linear region.
    """
    if len(curves) < 2:
        raise ExtractionError("it needs curves at two or more Vd of 100 mV or less")
    order = np.argsort(vds)
    vd = np.asarray(vds, dtype=float)[order]
    vg, currents = _on_common_grid([curves[index] for index in order], window)
    decay = _decay_rate(currents[1] / currents[0], vd[0], vd[1])
    thermal_rate = Q / (BOLTZMANN * (temperature or 300.0))
    weak = (decay > thermal_rate / 2) | (decay * vd[1] > 1)
    weak |= currents[0] < quick.median(currents[0, weak]) if weak.any() else False

    rate = np.clip(decay, 1e-9, thermal_rate if temperature else None)
    below = np.mean(currents[:2] * rate / -np.expm1(-vd[:2, None] * rate), axis=0)

    linear = (vd[:, None] * decay <= 0.3) | (np.arange(len(vd)) < 2)[:, None]
    chords, count = currents / vd[:, None], np.sum(linear, axis=0)
    mean_vd = np.sum(linear * vd[:, None], axis=0) / count
    offsets = linear * (vd[:, None] - mean_vd)
    slope = np.sum(offsets * chords, axis=0) / np.sum(offsets**2, axis=0)
    above = np.sum(linear * chords, axis=0) / count - slope * mean_vd

    g0 = np.where(weak, below, above)
    found = CurveEstimate({"vg": vg, "g0": g0, "log_slope": -decay}, window or span(vg))
    if thermal_rate * vd[1] > 3:
        found = found.warned(
            Code.APPROXIMATION("near threshold these Vd are not small beside kT/q, so g0 is rough")
        )
    deep = g0 < 1e-4 * quick.largest(g0)
    resolved = temperature and thermal_rate * vd[0] < 2 and np.count_nonzero(deep) >= 3
    if resolved and abs(quick.median(decay[deep]) / thermal_rate - 1) > 0.3:
        return found.warned(
            Code.POOR_FIT("below threshold the slope of ln(gd) against Vd is not −q/kT")
        )
    return found


def _on_common_grid(
    curves: Sequence[tuple[FloatArray, FloatArray]], window: Window | None
) -> tuple[FloatArray, FloatArray]:
    """The first curve's Vg where all are above their noise, and a row of currents for each."""
    clear = []
    for vg, ids in curves:
        lost = (ids[: ids.argmax()] <= 0).nonzero()[0]
        start = lost[-1] + 1 if len(lost) else 0
        floor = 50 * quick.deviation(ids[max(0, start - 20) : start + 1])
        kept = (np.arange(len(vg)) >= start) & (ids > floor)
        require_points(np.count_nonzero(kept), 3, "above its noise floor a curve")
        clear.append((vg[kept], np.log(ids[kept])))
    grid = shared_points([vg for vg, _ in clear], window)
    return grid, np.exp([np.interp(grid, vg, logs) for vg, logs in clear])


def _decay_rate(ratio: FloatArray, first: float, second: float) -> FloatArray:
    """The k [1/V] for which Id ∝ 1 − exp(−k·Vd) has this ratio between two drain biases."""
    rates = np.sinh(np.linspace(-2.0, 4.0, 601) + 1e-6) * min(1 / second, 0.3 / first)
    rates = np.concatenate([rates, np.linspace(rates[-1], rates[-1] + 10 / first, 50)[1:]])
    ratios = np.expm1(-rates * second) / np.expm1(-rates * first)
    return np.asarray(np.interp(-ratio, -ratios, rates))


def on_resistance(vd: FloatArray, ids: FloatArray, *, window: Window | None = None) -> Estimate:
    """The inverse slope [ohm] of an output curve at Vd = 0, from a parabola near the origin."""
    require_points(len(vd), 4)
    slopes = _output_slopes(vd, ids)
    nearest = np.argsort(np.abs(vd), kind="stable")
    if window is not None:
        used = within(vd, window)
    else:
        if abs(vd[nearest[0]]) > 2.1 * quick.median(quick.diff(vd)):
            raise ExtractionError("the sweep does not come near Vd = 0")
        # The parabola holds until the slope has changed by about a third.
        bent = np.abs(slopes[nearest] / slopes[nearest[0]] - 1) > 0.3
        count = int(bent.argmax()) if bent.any() else len(vd)
        used = np.abs(vd) <= abs(vd[nearest[max(3, min(count, len(vd) // 3)) - 1]])
    x, y = vd[used], ids[used]
    require_points(len(x), 3, "the window")
    solution = fit_linear(np.column_stack([np.ones_like(x), x, x**2]), y)
    offset, slope, bend = solution.values
    if not slope > 0 or slope < 3 * solution.stderr[1]:
        raise ExtractionError("no slope is measurable at Vd = 0: the device is off, or not ohmic")
    ends = np.array([min(x[0], 0.0), 0.0, 2 * x[-1]])  # as |Id| is drawn, it has a corner
    fit = Fit(_VD, ID, (x, np.abs(y)), (ends, np.abs(offset + slope * ends)))
    # Three points leave no residual, so the error is then the gap to a plain chord.
    error = solution.stderr[1] if len(x) > 3 else abs(bend * (x[1] - x[0])) / 2
    found = Estimate(1 / slope, error / slope**2, window or span(x), fit)
    if np.max(slopes[vd <= vd[-1] / 3], initial=0.0) > 1.3 * slope:
        return found.warned(Code.POOR_FIT("the curve is not ohmic near Vd = 0"))
    if -2 * bend * x[-1] > 0.7 * slope:
        return found.warned(
            Code.FEW_POINTS("the drain steps are too coarse to resolve the linear region")
        )
    return found


def output_conductance(
    vd: FloatArray, ids: FloatArray, *, window: Window | None = None
) -> Estimate:
    """The slope [S] of an output curve in saturation, over at most its last third."""
    require_points(len(vd), 6)
    slopes = _output_slopes(vd, ids)
    forward = vd > 0
    require_points(np.count_nonzero(forward), 4, "at forward Vd the curve")
    steepest = max(float(quick.largest(slopes[forward])), float(ids[forward][0] / vd[forward][0]))
    if window is not None:
        used = within(vd, window)
    else:
        least = float(quick.quantile(slopes[vd >= 2 * vd[-1] / 3], 0.25))
        bending = (slopes > least + 0.02 * steepest + abs(least) / 2) & forward
        levelled = forward & ~bending & (vd > vd[np.where(forward, slopes, -np.inf).argmax()])
        start = vd[levelled.argmax()] if levelled.any() else vd[-1]
        used = vd >= max(start, 2 * vd[-1] / 3) if start > 0 else forward
        if least > 0.25 * steepest or np.count_nonzero(used) < 3:
            raise ExtractionError("the curve does not reach saturation")
    x, y = vd[used], ids[used]
    require_points(len(x), 3, "the window")
    line = fit_line(x, y)
    fit = Fit(_VD, ID, (x, np.abs(y)), line.through(x[0] / 2, x[-1]))
    found = Estimate(line.slope, line.slope_stderr, window or span(x), fit)
    if abs(line.slope) < 2 * line.slope_stderr:
        most = abs(line.slope) + 2 * line.slope_stderr
        return replace(found, value=most, stderr=None, bound="upper").warned(
            Code.NOISE_FLOOR("the slope in saturation is within its error of zero")
        )
    if line.slope < 0:
        return found.warned(
            Code.IMPLAUSIBLE("the current falls with Vd, as self-heating or drift makes it")
        )
    first, last = (quick.mean(half) for half in np.array_split(slopes[used], 2))
    if abs(last - first) > max(0.5 * line.slope, 8 * line.slope_stderr):
        return found.warned(
            Code.SHORT_RANGE(
                "the slope still changes here: saturation is incomplete, or has a kink"
            )
        )
    return found


def _output_slopes(vd: FloatArray, ids: FloatArray) -> FloatArray:
    noise = point_noise(vd, ids)
    if quick.extent(ids) < 20 * quick.median(noise):
        raise ExtractionError("the current is within the noise: the device is off")
    return derivative(vd, ids, noise=noise, precision=0.03).values
