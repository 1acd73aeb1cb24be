"""The Y-function family: threshold, gain factor and mobility degradation, free of Rsd.

The model is Id = β·Vd·(Vg − Vt − Vd/2)/(1 + θ1·(Vg − Vt)), for which Y = Id/√gm and X = 1/√gm
are straight lines. It is fitted to Id itself: that gives the same lines, and the errors stay
honest because no noise has been differentiated. Curves are in n-channel polarity, with strictly
rising `vg` [V], `ids` [A] and `vd` [V] in the linear region.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import ID, VG, CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.iv.transfer import (
    require_linear,
    require_off_state,
    starts_wide,
    transconductance,
)
from fetrig.analysis.iv.ymodels import NO_FIT, PowerLaw, fit_power_law, fit_ratio
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import Mask, fit_line, require_points, span, within
from fetrig.analysis.numerics.smoothing import derivative, point_noise
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_LEAST_POINTS = 5
_ENOUGH_TO_JUDGE = 20
_MANY_POINTS = 300
_UPPER_PART = 0.15
"""Of the largest current."""
_WARM_BEND = 0.3
"""The overdrive [V] that clears the bend at threshold at room temperature: about 12 kT/q."""
_DRIFT = 0.025
"""The share by which β may change with the start of its window."""
_Y = Axis("Id/√gm", "√(A·V)")
_X = Axis("1/√gm", "√(V/A)")


@dataclass(frozen=True, eq=False)
class StrongInversion:
    """The points of a curve that the Y-function is fitted to."""

    vg: FloatArray
    ids: FloatArray
    gm: FloatArray
    window: Window
    warnings: tuple[str, ...] = ()
    drifts: bool = False
    """Whether the plain model's β was seen to change with the start of the window."""


@dataclass(frozen=True, eq=False)
class YFunction:
    """The results of a Y-function fit."""

    vth: Estimate
    beta: Estimate
    theta1: Estimate
    misfit: float
    """The rms deviation of Id from the model, as a fraction of Id."""

    def warned(self, warning: str) -> "YFunction":
        """A copy with a further warning on each estimate."""
        vth, beta, theta1 = (each.warned(warning) for each in (self.vth, self.beta, self.theta1))
        return YFunction(vth, beta, theta1, self.misfit)


@dataclass(frozen=True, eq=False)
class Extension:
    """A parameter that extends the plain model, and the misfit of the extended one."""

    estimate: Estimate
    misfit: float
    fit: YFunction | None = None
    """Vt, β and θ1 of the extended model, where they mean what the plain model's do."""


def strong_inversion(
    vg: FloatArray,
    ids: FloatArray,
    *,
    vd: float,
    window: Window | None = None,
    bend: float = math.inf,
) -> StrongInversion:
    """The points in `window`, or else those that are well clear of the bend at threshold.

    The bend's width is Id/gm where gm first nears its peak, so it follows the temperature and the
    oxide. The window starts 2.5 widths above that point, or a few more if only then the model fits
    to within the noise, and runs for as long as Id rises. `bend` [V] caps the width: in the cold
    model gm rises slowly because the mobility does, and that part belongs in the fit.
    """
    gm = transconductance(vg, ids)
    near_peak = 0.9 * quick.largest(gm.values[: len(vg) - gm.reach])
    knee = int((gm.values >= near_peak).argmax())
    at_knee, width = vg[knee], ids[knee] / gm.values[knee]
    if knee and starts_wide(vg):
        # Automatic steps resolve the bend, so its end need not wait for the next point.
        pair = slice(knee - 1, knee + 1)
        at_knee, amps = (np.interp(near_peak, gm.values[pair], each[pair]) for each in (vg, ids))
        width = amps / near_peak
    intercept = at_knee - width
    warnings: tuple[str, ...] = ()
    drifts = False
    if window is not None:
        used = within(vg, window) & (ids > 0)
        require_points(np.count_nonzero(used), 4, "the window")
        if vg[used][-1] - intercept < vd / 2:
            raise ExtractionError("the window is not in the linear region")
        if vg[used][0] < max(vg[knee], intercept + vd / 2):
            warnings = (
                Code.SHORT_RANGE("the window starts below strong inversion or the linear region"),
            )
    elif gm.values[-1] > 0.9 * gm.values[knee] and _straight_to_the_end(vg, ids, vd):
        used = ids >= _UPPER_PART * ids[-1]
    else:
        require_linear(vd, overdrive=vg[-1] - intercept)
        if gm.values[0] + 3 * gm.stderr[0] < 0.5 * gm.values[knee]:
            require_off_state(ids)
            width = min(width, bend)
            start = at_knee + 2.5 * width
        else:  # The bend lies before the sweep.
            start, width = intercept + _WARM_BEND, _WARM_BEND / 3
        earliest = max(vg[knee], intercept + vd)
        possible, latest = _possible(vg, ids, earliest, width)
        used = possible & (vg >= min(start, latest))
        if latest < start - 1.5 * width:
            warnings = (
                Code.SHORT_RANGE("gm is still levelling off here, so Y is not yet straight"),
            )
        elif bend == math.inf:
            # A bent Y passes as white by chance in a late window, so β would not repeat.
            is_resolved = len(vg) > _MANY_POINTS or starts_wide(vg)
            drifts = is_resolved and _drifts(vg[used], ids[used], latest)
            if not drifts:
                used = possible & (
                    vg >= _clear_start(vg[possible], ids[possible], start, latest, width)
                )
    window = window or span(vg[used])
    return StrongInversion(vg[used], ids[used], gm.values[used], window, warnings, drifts)


def _straight_to_the_end(vg: FloatArray, ids: FloatArray, vd: float) -> bool:
    """Whether the model holds although gm never falls, as when θ1 is zero or negative."""
    used = (ids >= _UPPER_PART * ids[-1]) & (ids > 0)
    if np.count_nonzero(used) < _ENOUGH_TO_JUDGE:
        return False
    model = fit_ratio(vg[used], ids[used])
    clearance = vg[used][0] - model.parameters(vd)[0][0]
    return (model.may_be_white or model.misfit < 1e-4) and clearance > _WARM_BEND + 2 * vd


def _possible(vg: FloatArray, ids: FloatArray, earliest: float, width: float) -> tuple[Mask, float]:
    """The points from `earliest` on for as long as Id rises, and the latest start among them."""
    highest = int(ids.argmax())
    falls = ids[highest] - ids[-1] > 5 * point_noise(vg[-20:], ids[-20:])[-1]
    end = vg[highest] if falls else vg[-1]
    possible = (vg >= earliest) & (vg <= end) & (ids > 0)
    if end - earliest < min(width, 0.3 * (end - earliest + width)):
        raise ExtractionError("the sweep ends too near threshold for the Y-function")
    require_points(np.count_nonzero(possible), _LEAST_POINTS, "strong inversion")
    return possible, min((earliest + end) / 2, vg[possible][-_LEAST_POINTS])


def _clear_start(
    vg: FloatArray, ids: FloatArray, start: float, latest: float, width: float
) -> float:
    """`start`, or a few widths later if only then the model fits to within the noise."""
    for later in np.unique(np.minimum(start + width * np.arange(5), latest)):
        used = vg >= later
        if np.count_nonzero(used) >= _ENOUGH_TO_JUDGE and fit_ratio(vg[used], ids[used]).is_white:
            # A bend that has only just sunk into the noise still biases the fit.
            return float(min(later + width * (later > start), latest))
    return min(start, latest)


def _drifts(vg: FloatArray, ids: FloatArray, latest: float) -> bool:
    """Whether β changes, beyond its noise, if the fit starts at `latest` or a quarter way up."""
    late = vg >= max(latest, vg[0] + quick.extent(vg) / 4)
    if np.count_nonzero(late) < 2 * _LEAST_POINTS:
        return False
    try:
        fits = fit_ratio(vg, ids), fit_ratio(vg[late], ids[late])
    except ExtractionError:
        return False
    (whole, _), (part, errors) = (fit.parameters(0.0) for fit in fits)
    return bool(abs(part[1] - whole[1]) > max(_DRIFT * whole[1], 2 * errors[1]))


def y_function(points: StrongInversion, *, vd: float) -> YFunction:
    """Vt [V], β [A/V2] and θ1 = θ0 + β·Rsd [1/V] of the plain model."""
    model = fit_ratio(points.vg, points.ids)
    values, errors = model.parameters(vd)
    vth, gain, theta1, _ = values
    if not (gain > 2 * errors[1] and vth < points.vg[0]):
        raise ExtractionError(NO_FIT)
    ends = np.array([vth + vd / 2, points.vg[-1]])
    slope = math.sqrt(gain / (1 + theta1 * vd / 2))
    y_line = ends, slope * (ends - ends[0])
    x_line = ends, (1 + theta1 * (ends - vth)) * slope / gain
    return _package(points, values, errors, vd, model.misfit, _plots(points, y_line, x_line))


def y_function_tangent(points: StrongInversion, *, vd: float) -> YFunction:
    """The same from the tangents to Y and X at their largest slopes, which noise biases upward."""
    rising = points.gm > 0
    vg, root = points.vg[rising], np.sqrt(points.gm[rising])
    require_points(len(vg), _LEAST_POINTS, "strong inversion")
    lines = []
    for values in (points.ids[rising] / root, 1 / root):
        slopes = derivative(vg, values)
        reach = max(2, slopes.reach)
        top = reach + int(slopes.values[reach : len(vg) - reach].argmax())
        near = slice(top - reach, top + reach + 1)
        lines.append((fit_line(vg[near], values[near]), span(vg[near])))
    (y, y_window), (x, x_window) = lines
    if y.slope <= 0:
        raise ExtractionError(NO_FIT)
    y_plot, x_plot = _plots(points, y.through(y.root, vg[-1]), x.through(y.root, vg[-1]))
    warnings = (
        *points.warnings,
        Code.APPROXIMATION("a tangent at the largest slope is biased upward by noise"),
    )
    beta_error = 2 * y.slope * y.slope_stderr / (vd or math.nan)
    theta_error = math.hypot(x.slope * y.slope_stderr, y.slope * x.slope_stderr)
    return YFunction(
        Estimate(y.root - vd / 2, y.root_stderr, y_window, y_plot, warnings),
        Estimate(y.slope**2 / (vd or math.nan), beta_error, y_window, y_plot, warnings),
        Estimate(x.slope * y.slope, theta_error, x_window, x_plot, warnings),
        misfit=0.0,
    )


def mclarty(points: StrongInversion, *, vd: float) -> tuple[YFunction, Estimate]:
    """Vt, β and θ1, and θ2 [1/V2], of the model with a further θ2·(Vg − Vt)² in the denominator."""
    require_points(len(points.vg), 6, "strong inversion")
    model = fit_ratio(points.vg, points.ids, degree=2)
    values, errors = model.parameters(vd)
    if not (values[1] > 2 * errors[1] and values[0] < points.vg[0]):
        raise ExtractionError("the curve does not fix a second-order term")
    plot = Fit(VG, ID, (points.vg, points.ids), (points.vg, model.current.copy()))
    theta2 = Estimate(values[3], errors[3], points.window, plot, points.warnings)
    return _package(points, values, errors, vd, model.misfit, (plot, plot)), theta2


def second_order_degradation(points: StrongInversion, *, vd: float) -> Extension:
    """McLarty's θ2 [1/V2], with its fit."""
    fit, theta2 = mclarty(points, vd=vd)
    return Extension(theta2, fit.misfit, fit)


def y_exponent(points: StrongInversion) -> Extension:
    """The n for which (Id²/gm)^(1/n) is straight: 2 when warm, and up to 3 at 4 K."""
    require_points(len(points.vg), 6, "strong inversion")
    law = fit_power_law(points.vg, points.ids)
    if not (law.exponent_stderr < 0.3 and 1.2 < law.exponent < 5):
        raise ExtractionError("the curve does not fix the Y-function's exponent")
    plot = _power_plot(points, law)
    found = Estimate(law.exponent, law.exponent_stderr, points.window, plot, points.warnings)
    return Extension(found, law.misfit)


def cold_y_function(points: StrongInversion, *, vd: float, exponent: float | None) -> YFunction:
    """Vt, β and θ of Id = β·Vd·u·(θu)^(n−2)/(1 + (θu)^(n−1)), u = Vg − Vt − Vd/2.

    For this model (Id²/gm)^(1/n) is straight. With `exponent` None, n is fitted too.
    """
    law = fit_power_law(points.vg, points.ids, exponent)
    values, errors = law.parameters(vd)
    plot = _power_plot(points, law)
    note = Code.APPROXIMATION(
        f"from (Id²/gm)^(1/n) with n = {law.exponent:.1f}: β and θ are not the plain model's"
    )
    noted = replace(points, warnings=(*points.warnings, note))
    return _package(noted, values, errors, vd, law.misfit, (plot, plot))


def series_resistance_vs_vg(
    points: StrongInversion, *, vd: float, vth: float, theta0: float
) -> CurveEstimate:
    """Rsd [ohm] at each Vg: (Vd/Y²)·u²·[(X·Y/u − 1)/(Vg − Vt) − θ0], u = Vg − Vt − Vd/2."""
    kept = points.gm > 0
    vg, ids, gm = points.vg[kept], points.ids[kept], points.gm[kept]
    require_points(len(vg), 2, "strong inversion")
    u = vg - vth - vd / 2
    rsd = vd * gm * (u / ids) ** 2 * ((ids / (gm * u) - 1) / (vg - vth) - theta0)
    found = CurveEstimate({"vg": vg, "rsd": rsd}, points.window)
    return (
        found.warned(Code.IMPLAUSIBLE("Rsd is negative; is θ0 right?"))
        if quick.median(rsd) < 0
        else found
    )


def _plots(
    points: StrongInversion,
    y_line: tuple[FloatArray, FloatArray],
    x_line: tuple[FloatArray, FloatArray],
) -> tuple[Fit, Fit]:
    kept = points.gm > 0
    vg, root = points.vg[kept], np.sqrt(points.gm[kept])
    return Fit(VG, _Y, (vg, points.ids[kept] / root), y_line), Fit(VG, _X, (vg, 1 / root), x_line)


def _power_plot(points: StrongInversion, law: PowerLaw) -> Fit:
    kept, n = points.gm > 0, law.exponent
    straightened = (points.ids[kept] ** 2 / points.gm[kept]) ** (1 / n)
    axis = Axis(f"(Id²/gm)^(1/{n:.2f})", "")
    return Fit(VG, axis, (points.vg[kept], straightened), law.line(points.vg[-1]))


def _package(
    points: StrongInversion,
    values: FloatArray,
    errors: FloatArray,
    vd: float,
    misfit: float,
    plots: tuple[Fit, Fit],
) -> YFunction:
    """The estimates of Vt, β·Vd and θ1, which `values` and `errors` hold in that order."""
    window, warnings, drain = points.window, points.warnings, vd or math.nan
    return YFunction(
        Estimate(values[0], errors[0], window, plots[0], warnings),
        Estimate(values[1] / drain, errors[1] / drain, window, plots[0], warnings),
        Estimate(values[2], errors[2], window, plots[1], warnings),
        misfit,
    )
