"""Series resistance, length and width offsets and the body factor, from several devices.

Curves are (vg, ids) pairs in n-channel polarity, with strictly rising Vg, at one low drain bias.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import TWO_POINTS, Estimate, ExtractionError, Window
from fetrig.analysis.iv.yfunction import strong_inversion, y_function
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import fit_line, fit_lines, span, within
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

Curves = Sequence[tuple[FloatArray, FloatArray]]
_XY = Axis("x", ""), Axis("y", "")


@dataclass(frozen=True, eq=False)
class TransferLength:
    """The series resistance and the length offset, from the transfer-length method."""

    rsd: Estimate
    delta_l: Estimate


@dataclass(frozen=True, eq=False)
class ThetaBeta:
    """The series resistance and θ0, from θ1 against β."""

    rsd: Estimate
    theta0: Estimate


def comparable_thresholds(curves: Curves, vths: Sequence[Estimate], *, vd: float) -> FloatArray:
    """The Y-function thresholds [V] again, each over the same range of overdrive.

    Y is never quite straight, so its intercept moves with the window, and the windows found for
    single curves move with Rsd. A few millivolts of that would shift ΔL by nanometres.
    """
    found = np.array([vth.value for vth in vths])
    least = float(np.median([vth.window[0] - vth.value for vth in vths if vth.window]))
    fitted: dict[tuple[int, bytes], float] = {}
    for _ in range(3):
        most = min(vg[-1] - vth for (vg, _), vth in zip(curves, found, strict=True))
        for index, (vg, ids) in enumerate(curves):
            window = found[index] + min(least, 0.6 * most), found[index] + most
            # A window that has moved by less than a step holds the same points.
            if (key := (index, within(vg, window).tobytes())) not in fitted:
                points = strong_inversion(vg, ids, vd=vd, window=window)
                fitted[key] = y_function(points, vd=vd).vth.value
            found[index] = fitted[key]
    return found


def transfer_length(
    curves: Curves, *, lengths: FloatArray, vths: FloatArray, vd: float
) -> TransferLength:
    """Rsd [ohm] and ΔL [m]: where the lines Vd/Id = Rsd + ρ·(L − ΔL)/W of several overdrives cross.

    The devices are compared at equal Vg − Vth, over the upper 60 % of the overdrive that all
    reach. The variance of a resistance is taken to grow as the resistance: between the scatter of
    contacts, which is fixed, and that of channels, which is in proportion. The errors come from
    leaving out each device in turn.
    """
    _require_distinct(lengths, "lengths")
    overdrives = _common_overdrive(curves, vths, vd, np.linspace(0.4, 1.0, 13))
    resistance = vd / _currents(curves, vths, overdrives)
    crossing, slopes = _crossing(lengths, resistance, np.ones(len(lengths)))
    rsd, delta_l = map(float, crossing)
    if (slopes <= 0).any():
        raise ExtractionError("the resistance does not grow with length")
    errors = np.full(2, math.nan)
    if len(set(lengths)) > 2:
        count = len(lengths)
        partial, _ = _crossing(lengths, resistance, 1 - np.eye(count))
        errors = np.std(partial, axis=1) * math.sqrt(count - 1)
    warnings = [TWO_POINTS] if len(set(lengths)) == 2 else []
    model = rsd + np.outer(lengths - delta_l, slopes)
    if np.sqrt(np.mean((model / resistance - 1) ** 2)) > 0.02:
        warnings.append(
            Code.POOR_FIT(
                "the lines have no common crossing: mobility or doping changes with length, so the "
                "result depends on the lengths chosen"
            )
        )
    if rsd < 0 or delta_l >= quick.smallest(lengths):
        warnings.append(
            Code.IMPLAUSIBLE("the crossing is unphysical: Rsd is negative or ΔL exceeds a length")
        )
    shown = slice(None, None, 4)
    longest = float(quick.largest(lengths))
    # One stroke draws the fan of lines, by going back to the crossing after each.
    fan = [(x, rsd + (x - delta_l) * rho) for rho in slopes[shown] for x in (delta_l, longest)]
    points = np.repeat(lengths, len(slopes[shown])), resistance[:, shown].ravel()
    x, y = np.array(fan).T
    fit = Fit(Axis("L", "m"), Axis("Vd/Id", "ohm"), points, (x, y))
    offset = Estimate(delta_l, errors[1], span(lengths), fit, tuple(warnings))
    if delta_l < -0.05 * quick.smallest(lengths):
        offset = offset.warned(
            Code.IMPLAUSIBLE("it is negative, as it reads when mobility falls in short devices")
        )
    return TransferLength(Estimate(rsd, errors[0], span(lengths), fit, tuple(warnings)), offset)


def _crossing(
    lengths: FloatArray, resistance: FloatArray, used: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Rsd with ΔL, and each line's slope, from a column of resistances for each overdrive.

    `used` is 1 for each device that counts, and may have a row for each choice of them.
    """
    intercepts, slopes = fit_lines(lengths, resistance.T, used[..., None, :] / resistance.T)
    rsd, tilt = fit_lines(slopes, intercepts, np.ones_like(slopes))
    return np.array([rsd, -tilt]), slopes


def width_offset(curves: Curves, *, widths: FloatArray, vths: FloatArray, vd: float) -> Estimate:
    """ΔW [m]: the mask width at which one channel's current, at equal overdrive, meets zero."""
    _require_distinct(widths, "widths")
    overdrives = _common_overdrive(curves, vths, vd, np.linspace(0.7, 1.0, 7))
    currents = np.mean(_currents(curves, vths, overdrives), axis=1)
    line = fit_line(widths, currents, currents)
    if line.slope <= 0:
        raise ExtractionError("the current does not grow with width")
    fit = Fit(
        Axis("W", "m"), Axis("Id", "A"), (widths, currents), line.through(line.root, widths.max())
    )
    if len(widths) == 2:
        return Estimate(line.root, None, span(widths), fit, (TWO_POINTS,))
    found = Estimate(line.root, line.root_stderr, span(widths), fit)
    if quick.largest(np.abs(line.residuals)) > 0.05:
        return found.warned(Code.POOR_FIT("the current is not a straight line against width"))
    return found


def _require_distinct(sizes: FloatArray, what: str) -> None:
    if len(set(sizes)) < 2:
        raise ExtractionError(f"it needs a threshold in the linear region at two or more {what}")


def _common_overdrive(
    curves: Curves, vths: FloatArray, vd: float, fractions: FloatArray
) -> FloatArray:
    """These fractions of the largest overdrive of all curves, kept within every sweep."""
    most = min(vg[-1] - vth for (vg, _), vth in zip(curves, vths, strict=True))
    least = max(vg[0] - vth for (vg, _), vth in zip(curves, vths, strict=True))
    least = max(least, 1.5 * vd, fractions[0] * most)
    if most <= 1.1 * least:
        raise ExtractionError("the curves share too little overdrive in the linear region")
    return np.linspace(least, most, len(fractions))


def _currents(curves: Curves, vths: FloatArray, overdrives: FloatArray) -> FloatArray:
    rows = [np.interp(vth + overdrives, *curve) for curve, vth in zip(curves, vths, strict=True)]
    if np.min(rows) <= 0:
        raise ExtractionError("a device does not conduct above its threshold")
    return np.array(rows)


def rsd_from_theta(
    betas: Sequence[Estimate], thetas: Sequence[Estimate], *, vd: float
) -> ThetaBeta:
    """Rsd [ohm] and θ0 [1/V]: the slope and the intercept of θ1 = θ0 + β·Rsd.

    `vd` is the largest drain bias. β must vary by more than its errors, and by more than the
    fraction θ1·Vd/2 that the Y-function's approximations can move it.
    """
    if len(betas) < 2:
        raise ExtractionError("it needs β and θ1 from two or more curves in the linear region")
    beta, theta = (np.array([each.value for each in column]) for column in (betas, thetas))
    beta_error, theta_error = (
        np.array([each.stderr or 0.0 for each in column]) for column in (betas, thetas)
    )
    low, high = int(beta.argmin()), int(beta.argmax())
    bias = max(0.02, float(quick.smallest(np.abs(theta))) * vd / 2) * beta[high]
    if quick.extent(beta) <= bias + 3 * math.hypot(beta_error[low], beta_error[high]):
        raise ExtractionError("β changes by no more than its error or the method's θ1·Vd/2 bias")
    line = fit_line(beta, theta)
    errors, warnings = line.stderr, []
    if len(beta) == 2:
        errors = fit_line(beta, theta, theta_error + 1e-12).stderr
        warnings.append(TWO_POINTS)
    elif line.slope_stderr > 0.15 * abs(line.slope):
        warnings.append(Code.POOR_FIT("θ1 is not a straight line against β"))
    if line.slope < 0:
        warnings.append(
            Code.IMPLAUSIBLE("Rsd is negative, which is unphysical: θ0 differs between the curves")
        )
    negative = (
        [Code.IMPLAUSIBLE("θ0 is negative, which is an artefact of the fit")]
        if line.intercept < 0
        else []
    )
    if line.intercept < -0.1 * quick.extent(theta):  # enough to tilt the line
        warnings += negative
    fit = Fit(Axis("β", "A/V2"), Axis("θ1", "1/V"), (beta, theta), line.through(0, beta[high]))
    return ThetaBeta(
        Estimate(line.slope, errors[1], span(beta), fit, tuple(warnings)),
        Estimate(line.intercept, errors[0], span(beta), fit, (*warnings, *negative)),
    )


def trend(
    x: FloatArray, estimates: Sequence[Estimate], *, axes: tuple[Axis, Axis] = _XY
) -> Estimate:
    """The slope of a line through estimates, such as Vth against Vb or against T."""
    if len(set(x)) < 2:
        raise ExtractionError(f"it needs {axes[1].name} at two or more values of {axes[0].name}")
    y = np.array([estimate.value for estimate in estimates])
    errors = np.array([estimate.stderr or 0.0 for estimate in estimates])
    line = fit_line(x, y)
    offsets = x - quick.mean(x)
    carried = float(np.linalg.norm(offsets * errors) / (offsets @ offsets))
    window: Window = span(x)
    fit = Fit(*axes, (x, y), line.through(*window))
    found = Estimate(line.slope, float(np.fmax(carried, line.slope_stderr)), window, fit)
    if quick.largest(np.abs(line.residuals) - 3 * errors) > 0.1 * quick.extent(y):
        return found.warned(
            Code.POOR_FIT("the points are not on a straight line: this is their mean slope")
        )
    return found
