"""The Y-function methods of one transfer curve."""

import math
from dataclasses import replace

import numpy as np

from fetrig.analysis.cv import junctionless
from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.analysis.iv import yfunction
from fetrig.analysis.iv.apply_transfer import (
    biased_curve,
    cross_checked,
    mobility,
    threshold_doubts,
)
from fetrig.analysis.iv.transfer import starts_wide
from fetrig.analysis.iv.yfunction import Extension, StrongInversion, YFunction
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import span
from fetrig.analysis.numerics.smoothing import point_noise
from fetrig.analysis.pipeline.context import Context, Findings, attempt
from fetrig.analysis.pipeline.curves import PreparedCurve
from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import MOBILITY, Quantity
from fetrig.data.constants import BOLTZMANN, Q
from fetrig.data.messages import Code, has_code

_COLD = 150.0
"""Below this temperature [K] the exponent may be fitted without being asked for."""
_BENT = Code.Y_NOT_STRAIGHT("Y is not straight, so the result depends on the window; try `mclarty`")
_THIN_OXIDE = Code.Y_NOT_STRAIGHT(
    "Y is not straight: it bends up, as on thin oxides, so this reads high; try `mclarty`"
)
_VAGUE = Code.FEW_POINTS("β is uncertain by over 2 %; integrate for longer, or give a fine step")


def _points(group: Group, context: Context, *own: str, cold: bool = False) -> StrongInversion:
    curve, window = biased_curve(group.sweep, context), context.window(group, *own, "vth_y")
    if window is None and (flat_band := context.find("vfb_dgm", group.sweep)):
        return context.once(("accumulation", group.sweep), lambda: _accumulated(curve, flat_band))
    # Band tails keep a real device's threshold as blunt as at 50 K, however cold it is.
    bend = 4 * BOLTZMANN * max(group.at.get("T", _COLD), 50.0) / Q if cold else math.inf
    return context.once(
        ("strong inversion", group.sweep, window, bend),
        lambda: yfunction.strong_inversion(
            curve.x, curve.y, vd=curve.bias or 0.0, window=window, bend=bend
        ),
    )


def _accumulated(curve: PreparedCurve, flat_band: Estimate) -> StrongInversion:
    """A film's points in accumulation: of Y's two slopes, only the upper one is that of Cox."""
    window = junctionless.accumulation(curve.x, curve.y, flat_band.value)
    points = yfunction.strong_inversion(curve.x, curve.y, vd=curve.bias or 0.0, window=window)
    near = (Code.SHORT_RANGE("the sweep ends near flat band, so Y is not yet straight"),)
    warnings = near if window[0] - flat_band.value < junctionless.PAST_FLAT_BAND else ()
    return replace(points, window=span(points.vg), warnings=warnings)


def _is_cold(group: Group, context: Context) -> bool:
    return group.at.get("T", _COLD) < _COLD or context.options.y_exponent not in (None, 2)


@method(
    "transfer",
    Quantity("vth_y", "V", "Vth Y", 7, signed=True),
    Quantity("beta", "A/V2", "β", 9, fit="vth_y"),
    Quantity("mu0", MOBILITY, "µ0", 8, fit="vth_y"),
    Quantity("theta1", "1/V", "θ1", 10, fit="vth_y"),
    Quantity("theta2", "1/V2", "θ2", 18),
    Quantity("y_exponent", "", "Y exponent", 19),
)
def y_function(group: Group, context: Context) -> Findings:
    curve = biased_curve(group.sweep, context)
    vd, cold = curve.bias or 0.0, _is_cold(group, context)
    theta2 = attempt(
        lambda: yfunction.second_order_degradation(_points(group, context, "theta2"), vd=vd)
    )
    exponent = attempt(
        lambda: yfunction.y_exponent(_points(group, context, "y_exponent", cold=cold))
    )
    fit = attempt(_chosen_fit, vd, group, context, theta2, exponent)
    if isinstance(fit, ExtractionError):
        yield from ((name, fit) for name in ("vth_y", "beta", "mu0", "theta1"))
    else:
        doubts = threshold_doubts(group.sweep, context)
        yield "vth_y", cross_checked("vth_y", fit.vth, group.sweep, context).warned(*doubts)
        if context.find("vfb_dgm", group.sweep) and not context.window(group, "vth_y"):
            # It was fitted in accumulation.
            doubts = tuple(d for d in doubts if not has_code([d], Code.MIXED_THRESHOLD))
        if isinstance(unknown := attempt(lambda: curve.vd), ExtractionError):
            yield from (("beta", unknown), ("mu0", unknown))
        else:
            beta = fit.beta.warned(*doubts)
            if (
                not beta.warnings
                and (beta.stderr or 0.0) > 0.02 * beta.value
                and starts_wide(curve.x)
            ):
                beta = beta.warned(_VAGUE)
            yield "beta", beta
            yield "mu0", attempt(mobility, beta, group, context)
        theta1 = fit.theta1.warned(*doubts)
        if theta1.value < -2 * (theta1.stderr or 0.0):
            theta1 = theta1.warned(
                Code.IMPLAUSIBLE("θ1 is negative: the mobility rises with Vg here")
            )
        yield "theta1", theta1
    yield "theta2", theta2.estimate if isinstance(theta2, Extension) else theta2
    if isinstance(exponent, ExtractionError):
        raise exponent
    n = exponent.estimate
    if group.at.get("T", 0.0) >= 200 and abs(n.value - 2) > 0.2:
        n = n.warned(
            Code.POOR_FIT("in a warm device an exponent other than 2 only reflects a bend in Y")
        )
    yield "y_exponent", n


def _chosen_fit(
    vd: float,
    group: Group,
    context: Context,
    theta2: Extension | ExtractionError,
    exponent: Extension | ExtractionError,
) -> YFunction:
    """The form that the user asked for; else the plain one, unless a cold curve rejects it."""
    asked, tangent = context.options.y_exponent, context.options.tangent
    if context.options.mclarty:
        return yfunction.mclarty(_points(group, context, "theta2"), vd=vd)[0]
    if asked == "fit" and isinstance(exponent, ExtractionError):
        raise exponent
    if asked != 2 and _is_cold(group, context):
        points = _points(group, context, cold=True)
        if asked or (not tangent and _follows_cold_law(points, vd, exponent)):
            n = None if isinstance(asked, str) else asked
            return yfunction.cold_y_function(points, vd=vd, exponent=n)
    points = _points(group, context)
    fit = (yfunction.y_function_tangent if tangent else yfunction.y_function)(points, vd=vd)
    gap, early = _beside_threshold(fit, group, context)
    # Weak inversion alone gives up to 2.3 kT/q of either.
    usual = 2.6 * BOLTZMANN * max(group.at.get("T", 0.0), 300.0) / Q
    if bend := _bend(points, fit, theta2, evidence=1.0 if gap > usual else 2.5):
        return fit.warned(bend)
    if min(gap, early) > usual:
        return fit.warned(_THIN_OXIDE)
    return fit.warned(_BENT) if points.drifts else fit


def _follows_cold_law(
    points: StrongInversion, vd: float, exponent: Extension | ExtractionError
) -> bool:
    """Whether n is clearly above 2, and fits to within the noise and better than θ2 does."""
    if isinstance(exponent, ExtractionError):
        return False
    if exponent.estimate.value - 3 * (exponent.estimate.stderr or 0.0) < 2.2:
        return False
    if exponent.misfit > max(0.001, 2 * _relative_noise(points)):
        return False
    rival = attempt(yfunction.second_order_degradation, points, vd=vd)
    return isinstance(rival, ExtractionError) or exponent.misfit < rival.misfit


def _bend(
    points: StrongInversion, fit: YFunction, theta2: Extension | ExtractionError, *, evidence: float
) -> str | None:
    """A warning if a θ2 of `evidence` standard errors changes the results, or no model fits."""
    if isinstance(theta2, Extension) and (bent := theta2.fit):
        shift, change = bent.vth.value - fit.vth.value, bent.beta.value / fit.beta.value - 1
        clear = abs(theta2.estimate.value) > evidence * (theta2.estimate.stderr or 0.0)
        allowed = max(0.025, 0.02 * (points.vg[-1] - fit.vth.value))
        # Where many points clearly miss the plain model, a lesser change is sure to be real.
        is_missed = len(points.vg) >= 20 and fit.misfit > 0.003
        if clear and (abs(shift) > allowed or abs(change) > (0.12 if is_missed else 0.15)):
            return _THIN_OXIDE if change < 0 else _BENT
        if theta2.misfit < 0.003:
            return None
    return _BENT if fit.misfit > max(0.003, 3 * _relative_noise(points)) else None


def _beside_threshold(fit: YFunction, group: Group, context: Context) -> tuple[float, float]:
    """Two signs of a bend that noise cannot hide [V].

    They are how far Vt lies above `vth_lin`, and the overdrive that the model would need for the
    current that already flows at Vt. Series resistance adds to the first only.
    """
    curve, tangent = context.curve(group.sweep), context.find("vth_lin", group.sweep)
    at_peak = tangent and not has_code(tangent.warnings, Code.EXTRAPOLATED)
    if tangent is None or not at_peak or context.find("vfb_dgm", group.sweep):
        return 0.0, 0.0
    vd, gap = curve.bias or math.nan, fit.vth.value - tangent.value
    ids = float(np.interp(fit.vth.value + vd / 2, curve.x, curve.y))
    return gap, ids / (fit.beta.value * vd - fit.theta1.value * ids) if curve.bias else 0.0


def _relative_noise(points: StrongInversion) -> float:
    return float(quick.median(point_noise(points.vg, points.ids) / points.ids))


@method("transfer", Quantity("rsd_vs_vg", "ohm", "Rsd(Vg)", 22, curve=True), live=False)
def series_resistance_vs_vg(group: Group, context: Context) -> Findings:
    vth, points = context.need("vth_y", group.sweep), _points(group, context, "rsd_vs_vg")
    given = context.options.theta0
    theta0 = context.find("theta0", group.sweep) if given is None else Estimate(given)
    if theta0 is None:
        raise ExtractionError(
            Code.MISSING_FACT("θ0 is unknown; give `theta0`, or add a length series")
        )
    vd = context.curve(group.sweep).vd
    rsd = yfunction.series_resistance_vs_vg(points, vd=vd, vth=vth.value, theta0=theta0.value)
    yield "rsd_vs_vg", rsd.warned(*vth.warnings, *theta0.warnings)
