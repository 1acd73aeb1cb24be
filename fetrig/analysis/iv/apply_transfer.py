"""The methods of one transfer curve."""

from dataclasses import replace
from functools import partial

import numpy as np

from fetrig.analysis.cv.junctionless import conducts_long_before
from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.analysis.iv import cross_checks, subthreshold, thin_film, transfer
from fetrig.analysis.iv.channel import branch_doubts, may_be_silicon, require_alive
from fetrig.analysis.numerics import quick
from fetrig.analysis.pipeline.context import Context, Findings, attempt, dimensions, temperature
from fetrig.analysis.pipeline.curves import PreparedCurve, prepare, sign_of
from fetrig.analysis.pipeline.grouping import Group, at_zero_vd
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import MOBILITY, Quantity
from fetrig.data.device import Device
from fetrig.data.messages import Code, has_code
from fetrig.data.result import changed
from fetrig.data.sweep import Sweep

_MIXED = Code.MIXED_THRESHOLD(
    "in a junctionless device this mixes Vth and Vfb; see vth_dgm and vfb_dgm"
)


def biased_curve(sweep: Sweep, context: Context) -> PreparedCurve:
    """The prepared curve, unless it was taken with no drain bias or the device is dead."""
    return context.once(("biased", sweep), partial(_biased_curve, sweep, context))


def _biased_curve(sweep: Sweep, context: Context) -> PreparedCurve:
    if at_zero_vd(sweep):
        raise ExtractionError("at Vd = 0 no channel current flows")
    require_alive(sweep, context)
    return context.curve(sweep)


def turn_on(sweep: Sweep, context: Context) -> subthreshold.TurnOn:
    return context.once(("turn on", sweep), lambda: _turn_on(biased_curve(sweep, context)))


def _turn_on(curve: PreparedCurve) -> subthreshold.TurnOn:
    # Until a channel forms, the gate's leakage does not divide between source and drain.
    channel = np.maximum.accumulate(curve.measured) > 0.05 * quick.largest(curve.y)
    return subthreshold.turn_on(curve.x, np.where(channel, curve.y, curve.y - curve.leak))


def cross_checked(name: str, found: Estimate, sweep: Sweep, context: Context) -> Estimate:
    """A threshold or `gm_max`, with a warning where the rest of its curve speaks against it."""
    rise = attempt(turn_on, sweep, context)
    if isinstance(rise, ExtractionError) or found.warnings:
        return found
    curve = context.curve(sweep)
    if sweep.device.kind != "junctionless":  # whose gm has two peaks by nature
        dips = context.once(("dips", sweep), lambda: cross_checks.dips_in_gm(curve.x, curve.y))
        found = found.warned(*cross_checks.uneven_gm(name, found, rise, curve.x[dips]))
    if name == "gm_max":
        return found.warned(*cross_checks.vague_gm(found))
    if name != "vth_dgm":
        return found.warned(*cross_checks.extrapolation_doubts(found, rise))
    if sweep.device.kind != "junctionless":
        return found.warned(*cross_checks.far_from_knee(found, rise, vd=curve.bias or 0.0))
    return found


def threshold_current(device: Device, context: Context) -> float | None:
    """The current [A] at which `vth_cc` is read, if W and L are known."""
    if not device.total_width or not device.L:
        return None
    return context.options.vth_cc_level * device.total_width / device.L


def threshold_doubts(sweep: Sweep, context: Context) -> tuple[str, ...]:
    """Warnings for a threshold that is extrapolated from strong inversion."""
    doubts = list(branch_doubts(sweep, context))
    if "vd" not in sweep.at:
        doubts.append(
            Code.ASSUMED(
                "Vd is unknown, so it is taken as low and Vd/2 is not subtracted; give `vd`"
            )
        )
    if sweep.device.kind == "junctionless" or context.find("vfb_dgm", sweep):
        doubts.append(_MIXED)
    return tuple(doubts)


def mobility(gain: Estimate, group: Group, context: Context) -> Estimate:
    """The mobility that a gain factor [A/V2] implies for the group's device."""
    width, length = dimensions(group.device)
    cox, silicon = context.cox(group.sweep), may_be_silicon(group.sweep, context)
    found = transfer.mobility(gain, cox=cox, width=width, length=length, silicon=silicon)
    if silicon and transfer.too_fast(found.value, group.at.get("T")):
        return found.warned(
            Code.IMPLAUSIBLE("this is unphysically high for silicon; are W, L, Cox and Vd right?")
        )
    return found


@method(
    "transfer",
    Quantity("ion", "A", "Ion", 4, window=None),
    Quantity("ioff", "A", "Ioff", 5, window=None, log=True),
)
def on_off_currents(group: Group, context: Context) -> Findings:
    try:
        curve, dead = biased_curve(group.sweep, context), []
    except ExtractionError as error:
        if not has_code([error.reason], Code.DEAD) or (group.sweep.flags != 0).all():
            raise
        curve, dead = context.curve(group.sweep), [error.reason]  # its currents are still facts
    ion = transfer.on_current(curve.x, curve.measured)
    if isinstance(refusal := attempt(turn_on, group.sweep, context), ExtractionError):
        ion = ion.warned(refusal.reason)
    cut_short = not group.sweep.complete and len(group.sweep.legs()) == 1
    if cut_short or has_code(curve.warnings, Code.COMPLIANCE):
        ion = replace(ion, bound="lower")
    yield "ion", ion
    yield "ioff", subthreshold.off_current(curve.x, curve.measured).warned(*dead)


@method("transfer", Quantity("gm_max", "S", "gm max", 6))
def gm_peak(group: Group, context: Context) -> Findings:
    curve = biased_curve(group.sweep, context)
    gm = transfer.gm_max(curve.x, curve.y, window=context.window(group, "gm_max"))
    yield "gm_max", cross_checked("gm_max", gm, group.sweep, context)


@method("transfer", Quantity("vth_lin", "V", "Vth lin", 1, signed=True))
def tangent_threshold(group: Group, context: Context) -> Findings:
    curve, window = biased_curve(group.sweep, context), context.window(group, "vth_lin")
    doubts = threshold_doubts(group.sweep, context)
    try:
        vth = transfer.vth_max_gm(curve.x, curve.y, vd=curve.bias or 0.0, window=window)
    except ExtractionError as error:
        if window or not group.sweep.complete or not has_code([error.reason], Code.UNSUPPORTED):
            raise
        vth = thin_film.vth_extrapolated(curve.x, curve.y, vd=curve.bias or 0.0)
    yield "vth_lin", cross_checked("vth_lin", vth, group.sweep, context).warned(*doubts)


@method("transfer", Quantity("vth_cc", "V", "Vth cc", 2, signed=True))
def constant_current_threshold(group: Group, context: Context) -> Findings:
    curve, doubts = turn_on(group.sweep, context), branch_doubts(group.sweep, context)
    width, length = dimensions(group.device)
    level, window = context.options.vth_cc_level * width / length, context.window(group, "vth_cc")
    yield (
        "vth_cc",
        subthreshold.vth_constant_current(curve, level=level, window=window).warned(*doubts),
    )


@method("transfer", Quantity("vth_dgm", "V", "Vth dgm", 13, signed=True))
def dgm_threshold(group: Group, context: Context) -> Findings:
    curve, rise = biased_curve(group.sweep, context), turn_on(group.sweep, context)
    window, doubts = context.window(group, "vth_dgm"), branch_doubts(group.sweep, context)
    if window is None:
        transfer.require_linear(curve.bias or 0.0, overdrive=curve.x[-1] - rise.knee)
        if curve.y.min() > 0.25 * curve.y.max():
            raise ExtractionError("the device does not turn off in this sweep")
    vth = cross_checked("vth_dgm", context.peaks(group.sweep, window).first(), group.sweep, context)
    film = window is None and group.device.kind == "junctionless"
    if film and conducts_long_before(curve.x, curve.y, vth.value):
        raise ExtractionError("the film still conducts where the sweep starts; start below Vth")
    if film and curve.y[0] > 0.01 * curve.y[-1]:
        vth = vth.warned(
            Code.AMBIGUOUS("the film still conducts where the sweep starts: this may be Vfb's peak")
        )
    yield "vth_dgm", vth.warned(*doubts)


@method(
    "transfer",
    Quantity("ss", "V/dec", "SS", 3),
    Quantity("ss_vs_id", "V/dec", "SS(Id)", 21, curve=True),
)
def swing(group: Group, context: Context) -> Findings:
    curve = turn_on(group.sweep, context)
    window = context.window(group, "ss")
    yield "ss", attempt(subthreshold.swing, curve, temperature=group.at.get("T"), window=window)
    yield "ss_vs_id", subthreshold.swing_vs_current(curve, window=context.window(group, "ss_vs_id"))


@method("transfer", Quantity("dit", "1/(m2 eV)", "Dit", 20, fit="ss"))
def trap_density(group: Group, context: Context) -> Findings:
    ss, kelvin = context.need("ss", group.sweep), temperature(group)
    subthreshold.require_thermal_swing(kelvin)
    cox = context.cox(group.sweep)
    dit = subthreshold.trap_density(ss, temperature=kelvin, cox=cox.value, cd=context.options.cd)
    yield "dit", dit.warned(*cox.warnings)


@method("transfer", Quantity("mu_fe", MOBILITY, "µFE", 12))
def field_effect_mobility(group: Group, context: Context) -> Findings:
    curve, rise = biased_curve(group.sweep, context), turn_on(group.sweep, context)
    transfer.require_linear(curve.vd, overdrive=curve.x[-1] - rise.knee)
    if window := context.window(group, "mu_fe"):
        gm = transfer.gm_max(curve.x, curve.y, window=window)
    else:
        gm = context.need("gm_max", group.sweep)
    gain = changed(gm, value=gm.value / curve.vd, stderr=(gm.stderr or 0.0) / curve.vd)
    beta = context.find("beta", group.sweep)
    if beta and not beta.warnings and gain.value < 0.6 * beta.value:
        gain = gain.warned(
            Code.SERIES_RESISTANCE(
                "series resistance or mobility degradation holds this far below µ0"
            )
        )
    yield "mu_fe", mobility(gain, group, context)


@method(
    "transfer",
    Quantity("hysteresis", "V", "Hysteresis", 11, window=None, signed=True, shown=("mV", 1e3)),
)
def hysteresis(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if "vg" not in sweep.columns or len(legs := sweep.legs()) < 2:
        return
    full, first = sweep.full_legs()[0], turn_on(sweep, context)
    vg = sign_of(sweep.device) * sweep.columns["vg"][legs[full]]
    level = threshold_current(group.device, context)

    def shift(leg: int) -> Estimate:
        second = _turn_on(prepare(sweep, "id", leg, context.options.gate_correction))
        rising, falling = (second, first) if vg[-1] < vg[0] else (first, second)
        return subthreshold.threshold_shift(rising, falling, level=level)

    # A loop that starts at rest runs the other way in two parts, and either may hold threshold.
    found = [attempt(shift, leg) for leg in (full + 1, full - 1) if 0 <= leg < len(legs)]
    outcome = next((each for each in found if isinstance(each, Estimate)), found[0])
    if rate := _sweep_rate(sweep, legs[full]):
        group = replace(group, at={**group.at, "sweep_rate": rate})
    yield "hysteresis", outcome, group


def _sweep_rate(sweep: Sweep, leg: slice) -> float | None:
    """The mean rate [V/s] along a leg, if the sweep has times."""
    if "t" not in sweep.columns:
        return None
    t, vg = sweep.columns["t"][leg], sweep.columns["vg"][leg]
    seconds, volts = float(t[-1] - t[0]), abs(float(vg[-1] - vg[0]))
    return float(f"{volts / seconds:.3g}") if seconds > 0 and volts > 0 else None
