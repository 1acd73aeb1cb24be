"""C-V curves by themselves, and with the I-V curves that go with them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fetrig.analysis.cv import capacitance, depletion, split_cv
from fetrig.analysis.cv.capacitance import ChannelCapacitance
from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.iv.transfer import LOW_VD
from fetrig.analysis.numerics.fitting import span, within
from fetrig.analysis.pipeline.context import (
    Context,
    Findings,
    attempt,
    dimensions,
    film_thickness,
    temperature,
)
from fetrig.analysis.pipeline.grouping import Group, cv_with_iv, same_condition
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import MOBILITY, Quantity
from fetrig.data.constants import EPS_OX
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray, Sweep

COX = Quantity("cox", "F/m2", "Cox", 1)
EOT = Quantity("eot", "m", "EOT", 2, fit="cox")
DOPING = Quantity("nd_maserjian", "1/m3", "Nd Maserjian", 5)
_field = partial(Quantity, window="V/m", optional=True)
_CORRECTIONS = ("mu_eff_diffusion", "mu_eff_lateral", "mu_eff_corrected")
_FIELD_LAW = ("mu0_field", "critical_field", "field_exponent")
_NOT_CGC = "Cgg includes the body's charge; the channel's needs Cgc (gate to source and drain)"


def channel_of(sweep: Sweep, context: Context) -> ChannelCapacitance:
    """The sweep's Cgc less its floor, or a refusal."""
    if "cgc" not in sweep.columns:
        raise ExtractionError(_NOT_CGC)
    curve = context.curve(sweep, "cgc")
    window = context.window(Group.of([sweep]), "ns_vs_vg")
    return context.once(
        ("channel", sweep), lambda: capacitance.channel_capacitance(curve.x, curve.y, window=window)
    )


def gate_area(sweep: Sweep) -> float:
    return sweep.device.gate_area or math.prod(dimensions(sweep.device))


def area_doubts(sweep: Sweep, context: Context) -> tuple[str, ...]:
    """Warnings for a number that divides the sweep's Cgc by its gate area."""
    return capacitance.area_doubts(float(np.max(channel_of(sweep, context).c)), gate_area(sweep))


@method(
    "cv",
    COX,
    EOT,
    Quantity("vth_dc", "V", "Vth dC", 3, signed=True),
    Quantity("ns_vs_vg", "1/m2", "ns(Vg)", 7, curve=True),
)
def gate_capacitance(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if "cgc" not in sweep.columns and "cgg" not in sweep.columns:
        if "cgb" in sweep.columns:
            return
        raise ExtractionError(
            Code.MISSING_FACT("say which capacitance this is: `cv` cgc, cgb or cgg")
        )
    cox = attempt(_cox, group, context)
    yield "cox", cox
    yield "eot", capacitance.equivalent_thickness(cox) if isinstance(cox, Estimate) else cox
    channel = channel_of(sweep, context)
    yield "vth_dc", attempt(_threshold, group, context)
    density = capacitance.sheet_density(channel, area=gate_area(sweep))
    yield "ns_vs_vg", density.warned(*area_doubts(sweep, context))


@method("cv", DOPING)
def substrate_doping(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if "cgb" in sweep.columns and sweep.device.kind != "junctionless" and not sweep.device.tsi:
        curve, window = context.curve(sweep, "cgb"), context.window(group, "nd_maserjian")
        area = gate_area(sweep)
        yield "nd_maserjian", depletion.substrate_doping(curve.x, curve.y, area=area, window=window)


def _threshold(group: Group, context: Context) -> Estimate:
    return context.peaks(group.sweep, context.window(group, "vth_dc")).first()


def _cox(group: Group, context: Context) -> Estimate:
    sweep, window = group.sweep, context.window(group, "cox")
    if "cgc" in sweep.columns:
        channel = channel_of(sweep, context)
        vg, c, doubts = channel.vg, channel.c, channel.warnings
    else:
        curve = context.curve(sweep, "cgg")
        vg, c = curve.x, curve.y
        doubts = (
            Code.APPROXIMATION("from Cgg, which still holds the overlap and stray capacitance"),
        )
        if np.min(c) > 0.9 * np.max(c):
            raise ExtractionError("the capacitance hardly changes with Vg, so it is mostly stray")
    cox = capacitance.oxide_capacitance(vg, c, area=gate_area(sweep), window=window)
    given = sweep.device.cox
    if given and not 0.75 < cox.value / given < 1.1:
        doubts += (
            Code.IMPLAUSIBLE(
                f"it is {cox.value / given:.2g} times the Cox that was given, which is used"
            ),
        )
    # Stray capacitance raises Cgg, so that gives no lower bound.
    return (cox if "cgc" in sweep.columns else replace(cox, bound=None)).warned(*doubts)


@method(
    cv_with_iv,
    Quantity("mu_eff", MOBILITY, "µeff(ns)", 13, curve=True),
    Quantity("mu_eff_peak", MOBILITY, "µeff peak", 3),
    _field("mu_eff_vs_field", MOBILITY, "µeff(Eeff)", 17, curve=True),
    _field("mu0_field", MOBILITY, "µ0 of µeff(Eeff)", 4, fit="mu_eff_vs_field"),
    _field("critical_field", "V/m", "Ec", 5, fit="mu_eff_vs_field"),
    _field("field_exponent", "", "Field exponent", 6, fit="mu_eff_vs_field"),
    Quantity("lateral_b", "", "Lateral-field b", 7, window=None, optional=True),
    Quantity("mu_eff_diffusion", MOBILITY, "µeff with diffusion", 14, curve=True, optional=True),
    Quantity("mu_eff_lateral", MOBILITY, "µeff with lateral field", 15, curve=True, optional=True),
    Quantity("mu_eff_corrected", MOBILITY, "µeff with both", 16, curve=True, optional=True),
)
def effective_mobility(group: Group, context: Context) -> Findings:
    """The split C-V mobility, from one device's transfer curves at one Vb and T and their C-V."""
    partners = [sweep for sweep in group.only("cv") if "cgc" in sweep.columns]
    if not partners:
        raise ExtractionError(_NOT_CGC)
    vg, conductance, curves, doubts = _conductance(group, context)
    width, length = dimensions(group.device)
    for cv in partners:
        at = {name: value for name, value in group.at.items() if name != "vd"}
        at |= {name: value for name, value in Group.of(curves).at.items() if name == "vd"}
        at |= {name: value for name, value in cv.at.items() if name == "f"}
        basis = Group((*curves, cv), group.device, at)
        try:
            curve = split_cv.effective_mobility(
                vg,
                conductance,
                channel_of(cv, context),
                width=width,
                length=length,
                cv_area=gate_area(cv),
                window=context.window(basis, "mu_eff", *_CORRECTIONS),
            ).warned(*doubts, *area_doubts(cv, context))
        except ExtractionError as refusal:
            yield from ((name, refusal, basis) for name in ("mu_eff", "mu_eff_peak"))
            continue
        yield "mu_eff", curve, basis
        threshold = context.find("vth_dc", cv)
        peak = attempt(
            split_cv.peak_mobility,
            curve,
            threshold=threshold.value if threshold else None,
            window=context.window(basis, "mu_eff_peak"),
        )
        yield "mu_eff_peak", peak, basis
        if group.device.kind != "junctionless":
            yield from _against_field(curve, basis, group, context)
        if context.options.corrections or context.options.tbox:
            yield from _corrections(curve, basis, context)


def _conductance(
    group: Group, context: Context
) -> tuple[FloatArray, FloatArray, list[Sweep], list[str]]:
    """Vg, the conductance at the least drain bias, the curves that it rests on, and any doubts."""
    lowest = context.catalog.at_lowest_vd(group.only("transfer"))
    if not lowest:
        raise ExtractionError("no transfer curve has a drain bias")
    (sweep,) = context.catalog.one_each(lowest, "device")
    for entry in context.entries("g0_vs_vg", sweep):
        if isinstance(entry.outcome, CurveEstimate):
            vg, conductance, *_ = entry.outcome.columns.values()
            curves, doubts = list(entry.group.sweeps), list(entry.outcome.warnings)
            break
    else:
        curve = context.curve(sweep)
        if not 0 < curve.vd <= LOW_VD:
            raise ExtractionError(f"|Vd| = {abs(curve.vd):.3g} V is outside the linear region")
        vg, conductance, curves = curve.x, curve.y / curve.vd, [sweep]
        doubts = [
            Code.APPROXIMATION(
                f"from Id/Vd at {curve.vd * 1e3:.3g} mV, which reads low near threshold; "
                "measure several Vd under 100 mV"
            )
        ]
    access = context.find("rsd_tlm", sweep)
    if access and (share := access.value * np.nanmax(conductance)) > 0.05:
        doubts.append(
            Code.SERIES_RESISTANCE("the access resistance lowers it by up to {}", min(share, 1))
        )
    known = np.isfinite(conductance)
    return vg[known], conductance[known], curves, doubts


def _against_field(curve: CurveEstimate, basis: Group, group: Group, context: Context) -> Findings:
    polarity = group.device.polarity or "n"
    try:
        qdep, body, doubts = _depletion(basis.sweeps[-1], curve.columns["vg"], group, context)
    except ExtractionError as refusal:
        yield "mu_eff_vs_field", refusal, basis
        return
    basis = replace(basis, sweeps=tuple(dict.fromkeys((*basis.sweeps, *body))))
    versus = split_cv.mobility_vs_field(curve, qdep, polarity=polarity).warned(*doubts)
    window = context.window(basis, "mu_eff_vs_field")
    law = attempt(
        split_cv.field_law, versus.columns["field"], versus.columns["mu_eff"], window=window
    )
    if isinstance(law, ExtractionError):
        yield "mu_eff_vs_field", versus, basis
        yield from ((name, law, basis) for name in _FIELD_LAW)
        return
    yield "mu_eff_vs_field", replace(versus, window=law.mu0.window, fit=law.mu0.fit), basis
    for name, term in zip(_FIELD_LAW, (law.mu0, law.critical_field, law.exponent), strict=True):
        yield name, term.warned(*versus.warnings), basis


def _depletion(
    cv: Sweep, vg: FloatArray, group: Group, context: Context
) -> tuple[FloatArray | float, list[Sweep], tuple[str, ...]]:
    """Qdep per area at each of `vg`, from the same structure's Cgb, or else its Cgg less Cgc."""
    catalog = context.catalog
    bodies = [
        (sweep, column)
        for column in ("cgb", "cgg")
        for sweep in group.only("cv")
        if column in sweep.columns and catalog.fact(sweep, "device") == catalog.fact(cv, "device")
    ]
    if not bodies:
        doubt = "with no Cgb the depletion charge is taken as zero, as in an undoped film"
        return 0.0, [], (Code.ASSUMED(doubt),)
    frequency = cv.at.get("f", 0.0)
    sweep, column = max(bodies, key=lambda b: same_condition("f", b[0].at.get("f", 0.0), frequency))
    curve, channel = context.curve(sweep, column), channel_of(cv, context)
    axis, cgb = curve.x, curve.y
    if column == "cgg":
        shared, cgc = within(axis, span(channel.vg)), context.curve(cv, "cgc")
        axis, cgb = axis[shared], (cgb - np.interp(axis, cgc.x, cgc.y))[shared]
    charge = capacitance.depletion_charge(axis, cgb, channel, temperature=temperature(group))
    return np.interp(vg, axis, charge.columns["qdep"]) / gate_area(cv), [sweep], charge.warnings


def _lateral_b(basis: Group, context: Context) -> Estimate:
    if tbox := context.options.tbox:
        cox, tsi = context.cox(basis.sweeps[-1]), film_thickness(basis.device)
        b = split_cv.back_coupling(cox=cox.value, tsi=tsi, cbox=EPS_OX / tbox)
        return Estimate(b, cox.stderr and (b - 1) * cox.stderr / cox.value).warned(*cox.warnings)
    # A film's b − 1 and its threshold's slope against the back gate are the same divider.
    factors = (context.find("body_factor", sweep) for sweep in basis.sweeps)
    if factor := next(filter(None, factors), None):
        return Estimate(1 + abs(factor.value), factor.stderr)
    return Estimate(1.0).warned(
        Code.ASSUMED("b is taken as 1; give `tbox`, or curves at two or more Vb")
    )


def _corrections(curve: CurveEstimate, basis: Group, context: Context) -> Findings:
    b = attempt(_lateral_b, basis, context)
    yield "lateral_b", b, basis
    if isinstance(b, ExtractionError):
        yield from ((name, b, basis) for name in _CORRECTIONS)
        return
    try:
        found = split_cv.corrected_mobility(
            curve,
            cox=context.cox(basis.sweeps[-1]).value,
            temperature=temperature(basis),
            polarity=basis.device.polarity or "n",
            b=b.value,
        )
    except ExtractionError as refusal:
        yield from ((name, refusal, basis) for name in _CORRECTIONS)
        return
    yield "mu_eff_diffusion", found.diffusion, basis
    yield "mu_eff_lateral", found.lateral.warned(*b.warnings), basis
    yield "mu_eff_corrected", found.both.warned(*b.warnings), basis
