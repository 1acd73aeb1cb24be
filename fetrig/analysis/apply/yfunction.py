"""The Y-function methods of one transfer curve."""

import math

import numpy as np

from fetrig.analysis import yfunction
from fetrig.analysis.apply.transfer import biased_curve, mobility, threshold_doubts
from fetrig.analysis.context import Context, Findings, attempt
from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.analysis.fitting import point_noise
from fetrig.analysis.grouping import Group
from fetrig.analysis.yfunction import Extension, StrongInversion, YFunction
from fetrig.data.constants import BOLTZMANN, Q

_ONE_FIT = ("vth_y", "beta", "mu0", "theta1")
"""These come from one fit, so a window for any of them is the window of all."""
_COLD = 150.0
"""Below this temperature [K] the exponent may be fitted without being asked for."""


def _points(group: Group, context: Context, *own: str, cold: bool = False) -> StrongInversion:
    curve, window = biased_curve(group.sweep, context), context.window(group, *own, *_ONE_FIT)
    # Band tails keep a real device's threshold as blunt as at 50 K, however cold it is.
    bend = 4 * BOLTZMANN * max(group.at.get("T", _COLD), 50.0) / Q if cold else math.inf
    return context.once(
        ("strong inversion", group.sweep, window, bend),
        lambda: yfunction.strong_inversion(
            curve.x, curve.y, vd=curve.bias or 0.0, window=window, bend=bend
        ),
    )


def _is_cold(group: Group, context: Context) -> bool:
    return group.at.get("T", _COLD) < _COLD or context.options.y_exponent not in (None, 2)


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
        yield from ((name, fit) for name in _ONE_FIT)
    else:
        doubts = threshold_doubts(group.sweep)
        yield "vth_y", fit.vth.warned(*doubts)
        if isinstance(unknown := attempt(lambda: curve.vd), ExtractionError):
            yield from (("beta", unknown), ("mu0", unknown))
        else:
            yield "beta", fit.beta.warned(*doubts)
            yield "mu0", attempt(mobility, fit.beta.warned(*doubts), group, context)
        theta1 = fit.theta1.warned(*doubts)
        if theta1.value < -2 * (theta1.stderr or 0.0):
            theta1 = theta1.warned("θ1 is negative: the mobility rises with Vg here")
        yield "theta1", theta1
    yield "theta2", theta2.estimate if isinstance(theta2, Extension) else theta2
    if isinstance(exponent, ExtractionError):
        raise exponent
    n = exponent.estimate
    if group.at.get("T", 0.0) >= 200 and abs(n.value - 2) > 0.2:
        n = n.warned("in a warm device an exponent other than 2 only reflects a bend in Y")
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
    if _bends(points, fit, theta2):
        return fit.warned("Y is not straight, so the result depends on the window; try --mclarty")
    return fit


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


def _bends(points: StrongInversion, fit: YFunction, theta2: Extension | ExtractionError) -> bool:
    if isinstance(theta2, Extension):
        if yfunction.bend_of_y(points, theta2.estimate, fit.vth.value) > 0.1:
            return True
        if theta2.misfit < 0.003:
            return False
    return fit.misfit > max(0.003, 3 * _relative_noise(points))


def _relative_noise(points: StrongInversion) -> float:
    return float(np.median(point_noise(points.vg, points.ids) / points.ids))


def series_resistance_vs_vg(group: Group, context: Context) -> Findings:
    vth, points = context.need("vth_y", group.sweep), _points(group, context, "rsd_vs_vg")
    given = context.options.theta0
    theta0 = context.find("theta0", group.sweep) if given is None else Estimate(given)
    if theta0 is None:
        raise ExtractionError("θ0 is unknown; give --theta0, or add a length series")
    vd = context.curve(group.sweep).vd
    rsd = yfunction.series_resistance_vs_vg(points, vd=vd, vth=vth.value, theta0=theta0.value)
    yield "rsd_vs_vg", rsd.warned(*vth.warnings, *theta0.warnings)
