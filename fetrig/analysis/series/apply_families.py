"""The methods of length, width, body-bias and temperature series."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.numerics.fitting import within
from fetrig.analysis.pipeline.context import Context, Findings, attempt
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import (
    Catalog,
    Group,
    body_series,
    drain_series,
    length_series,
    temperature_series,
    width_series,
)
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import MOBILITY, Quantity
from fetrig.analysis.series import families, temperature
from fetrig.data.messages import Code, has_code, repeated
from fetrig.data.result import Axis
from fetrig.data.sweep import FloatArray, Sweep

_T = Axis("T", "K")

_BIASED = (Code.Y_NOT_STRAIGHT, Code.SERIES_RESISTANCE, Code.AMBIGUOUS, Code.SHORT_RANGE)

_Members = dict[Sweep, Estimate]


def _values(sweeps: Sequence[Sweep] | _Members, key: str) -> FloatArray:
    """Each sweep's "L", "W", "T" or (in n-channel polarity) "vb"."""
    if key == "vb":
        return np.array([sign_of(s.device) * s.at.get("vb", 0.0) for s in sweeps])
    return np.array([s.at["T"] if key == "T" else getattr(s.device, key) for s in sweeps])


def _in_window(group: Group, context: Context, key: str, name: str) -> list[Sweep]:
    """The sweeps whose `key` lies in the user's window for the result `name`."""
    inside = within(_values(group.sweeps, key), context.window(group, name))
    return [sweep for sweep, kept in zip(group.sweeps, inside, strict=True) if kept]


def _members(sweeps: Sequence[Sweep], context: Context, *names: str) -> tuple[str, _Members]:
    """The first of `names` that nearly as many sweeps give as any other, with its estimates."""
    found = {
        name: {sweep: each for sweep in sweeps if (each := context.find(name, sweep))}
        for name in names
    }
    most = max(map(len, found.values()))
    return next(item for item in found.items() if len(item[1]) >= 0.75 * most)


def _soundest(sweeps: Sequence[Sweep], context: Context, *names: str) -> tuple[str, _Members]:
    """As `_members`, but passing over a threshold whose bias changes from curve to curve."""
    first = _members(sweeps, context, *names)
    for name in names[names.index(first[0]) :]:
        members = _members(sweeps, context, name)[1]
        sound = not any(has_code(each.warnings, *_BIASED) for each in members.values())
        if sound and len(members) >= 0.75 * len(first[1]):
            return name, members
    return first


def _inherited(name: str, members: _Members, sweeps: Sequence[Sweep]) -> tuple[str, ...]:
    """The members' doubts, as a result that rests on them repeats them."""
    doubts = repeated(name, (warning for each in members.values() for warning in each.warnings))
    return (*dict.fromkeys(doubts), *_left_out(name, members, sweeps))


def _left_out(name: str, members: _Members, sweeps: Sequence[Sweep]) -> tuple[str, ...]:
    return (
        (Code.LEFT_OUT(f"curves that give no {name} were left out"),)
        if len(members) < len(sweeps)
        else ()
    )


def _curves(members: _Members, context: Context) -> list[tuple[FloatArray, FloatArray]]:
    """Each member's curve, with the current of one channel."""
    curves = ((context.curve(sweep), sweep.device.channels) for sweep in members)
    return [(curve.x, curve.y / channels) for curve, channels in curves]


def _numbers(members: _Members) -> FloatArray:
    return np.array([each.value for each in members.values()])


@method(
    length_series,
    Quantity("rsd_tlm", "ohm", "Rsd TLM", 1, window="m"),
    Quantity("rsd_w", "ohm m", "Rsd·W", 2, window="m", fit="rsd_tlm", optional=True),
    Quantity("delta_l", "m", "ΔL", 3, window="m", fit="rsd_tlm"),
)
def transfer_length(group: Group, context: Context) -> Findings:
    sweeps = _in_window(group, context, "L", "rsd_tlm")
    name, vths = _members(sweeps, context, "vth_y", "vth_lin")
    curves = [(curve.x, curve.y) for curve in map(context.curve, vths)]
    vd, thresholds = context.curve(group.sweep).vd, _numbers(vths)
    if name == "vth_y" and vths:
        with suppress(ExtractionError):
            thresholds = families.comparable_thresholds(curves, list(vths.values()), vd=vd)
    found = families.transfer_length(curves, lengths=_values(vths, "L"), vths=thresholds, vd=vd)
    # A bias that the thresholds share drops out, and the crossing itself shows any other.
    doubts = _left_out(name, vths, sweeps)
    yield "rsd_tlm", found.rsd.warned(*doubts), Group.of(vths)
    if width := group.device.total_width:
        stderr = found.rsd.stderr and found.rsd.stderr * width
        per_width = replace(found.rsd, value=found.rsd.value * width, stderr=stderr)
        yield "rsd_w", per_width.warned(*doubts), Group.of(vths)
    yield "delta_l", found.delta_l.warned(*doubts), Group.of(vths)


def _length_and_drain_series(catalog: Catalog) -> list[Group]:
    """The length series, whose θ0 is better and so is found first, and then the drain series."""
    return [*length_series(catalog), *drain_series(catalog)]


@method(
    _length_and_drain_series,
    Quantity("rsd_theta", "ohm", "Rsd θ(β)", 4, window="A/V2"),
    Quantity("theta0", "1/V", "θ0", 5, window="A/V2", fit="rsd_theta"),
    section="Length series",
)
def theta_against_beta(group: Group, context: Context) -> Findings:
    _, betas = _members(group.sweeps, context, "beta")
    inside = within(_numbers(betas), context.window(group, "rsd_theta"))
    betas = {sweep: betas[sweep] for sweep, kept in zip(betas, inside, strict=True) if kept}
    found = families.rsd_from_theta(
        list(betas.values()),
        [context.need("theta1", sweep) for sweep in betas],
        vd=max((abs(sweep.at["vd"]) for sweep in betas), default=0.0),
    )
    doubts = _inherited("beta", betas, list(betas))
    if group.device.L and "vd" not in group.at:
        doubts += (
            Code.APPROXIMATION(
                "from β changing with Vd on one device, which a length series should confirm"
            ),
        )
    yield "rsd_theta", found.rsd.warned(*doubts), Group.of(betas)
    yield "theta0", found.theta0.warned(*doubts), Group.of(betas)


@method(width_series, Quantity("delta_w_iv", "m", "ΔW I-V", 1, window="m"))
def width_offset(group: Group, context: Context) -> Findings:
    sweeps = _in_window(group, context, "W", "delta_w_iv")
    name, vths = _members(sweeps, context, "vth_y", "vth_lin")
    found = families.width_offset(
        _curves(vths, context),
        widths=_values(vths, "W"),
        vths=_numbers(vths),
        vd=context.curve(group.sweep).bias or 0.0,
    )
    yield "delta_w_iv", found.warned(*_left_out(name, vths, sweeps)), Group.of(vths)


@method(body_series, Quantity("body_factor", "V/V", "dVth/dVb", 2))
def body_factor(group: Group, context: Context) -> Findings:
    sweeps = _in_window(group, context, "vb", "body_factor")
    name, vths = _soundest(
        sweeps, context, "vth_cc", "vth_dgm" if _is_film(group) else "vth_lin", "vth_y"
    )
    axes = Axis("Vb", "V"), Axis(name, "V")
    found = families.trend(_values(vths, "vb"), list(vths.values()), axes=axes)
    yield "body_factor", found.warned(*_inherited(name, vths, sweeps)), Group.of(vths)


def _is_film(group: Group) -> bool:
    """Whether the device is stated to be junctionless."""
    return group.device.kind == "junctionless"


def _against(group: Group, context: Context, key: str, *names: str) -> CurveEstimate:
    """The members' results against `key`, a column for each name that any of them gives."""
    columns = {key: _values(group.sweeps, key)}
    doubts: list[str] = []
    bound = None
    for name in names:
        found = [context.find(name, sweep) for sweep in group.sweeps]
        if sum(each is not None for each in found) > 1:
            columns[name] = np.array([each.value if each else np.nan for each in found])
            doubts += repeated(name, (doubt for each in found if each for doubt in each.warnings))
            bound = next((each.bound for each in found if each and each.bound), bound)
    if len(columns) == 1:  # Refuse for the reason that a member gives.
        for sweep in group.sweeps:
            context.need(names[0], sweep)
    return CurveEstimate(columns, warnings=tuple(doubts), bound=bound)


@method(
    length_series,
    Quantity("vth_vs_l", "V", "Vth(L)", 6, curve=True, window=None),
    Quantity("ss_vs_l", "V/dec", "SS(L)", 7, curve=True, window=None),
    Quantity("dibl_vs_l", "V/V", "DIBL(L)", 8, curve=True, window=None),
    Quantity("mu0_vs_l", MOBILITY, "µ0(L)", 9, curve=True, window=None),
)
def against_length(group: Group, context: Context) -> Findings:
    thresholds = ("vth_dgm", "vth_cc") if _is_film(group) else ("vth_lin", "vth_cc", "vth_y")
    yield "vth_vs_l", attempt(_against, group, context, "L", *thresholds)
    for name in ("ss", "dibl", "mu0"):
        yield f"{name}_vs_l", attempt(_against, group, context, "L", name)


@method(
    temperature_series,
    Quantity("vth_vs_t", "V", "Vth(T)", 7, curve=True, window=None),
    Quantity("mu0_vs_t", MOBILITY, "µ0(T)", 8, curve=True, window=None),
)
def against_temperature(group: Group, context: Context) -> Findings:
    names = ("vth_dgm", "vfb_dgm", "vth_cc") if _is_film(group) else ("vth_y", "vth_lin", "vth_cc")
    yield "vth_vs_t", attempt(_against, group, context, "T", *names)
    yield "mu0_vs_t", attempt(_against, group, context, "T", "mu0")


def _drift(result: str, group: Group, context: Context, *names: str) -> Findings:
    sweeps = _in_window(group, context, "T", result)
    name, members = _soundest(sweeps, context, *names)
    found = families.trend(
        _values(members, "T"), list(members.values()), axes=(_T, Axis(name, "V"))
    )
    if name != names[0]:
        found = found.warned(
            Code.ASSUMED(f"from {name}, since too few curves give a sound {names[0]}")
        )
    yield result, found.warned(*_inherited(name, members, sweeps)), Group.of(members)


@method(temperature_series, Quantity("dvth_dt", "V/K", "dVth/dT", 1, window="K", signed=True))
def threshold_drift(group: Group, context: Context) -> Findings:
    names = ("vth_dgm", "vth_cc") if _is_film(group) else ("vth_y", "vth_lin", "vth_cc")
    yield from _drift("dvth_dt", group, context, *names)


@method(temperature_series, Quantity("dvfb_dt", "V/K", "dVfb/dT", 2, window="K", signed=True))
def flat_band_drift(group: Group, context: Context) -> Findings:
    if _is_film(group):
        yield from _drift("dvfb_dt", group, context, "vfb_dgm")


@method(temperature_series, Quantity("ztc_vg", "V", "ZTC Vg", 3, signed=True))
def zero_temperature_coefficient(group: Group, context: Context) -> Findings:
    _, working = _members([s for s in group.sweeps if s.complete], context, "gm_max")
    if context.catalog.count(working, "T") < 2:
        raise ExtractionError("it needs whole curves at two or more temperatures")
    found = temperature.zero_temperature_coefficient(
        _curves(working, context), _values(working, "T"), window=context.window(group, "ztc_vg")
    )
    yield "ztc_vg", found, Group.of(working)


@method(
    temperature_series,
    Quantity("mu_phonon", MOBILITY, "µ phonon", 4, window="K"),
    Quantity("mu_coulomb", MOBILITY, "µ Coulomb", 5, window="K", fit="mu_phonon"),
    Quantity("mu_neutral", MOBILITY, "µ neutral", 6, window="K", fit="mu_phonon"),
)
def scattering(group: Group, context: Context) -> Findings:
    sweeps = _in_window(group, context, "T", "mu_phonon")
    _, members = _members(sweeps, context, "mu0")
    if not members:
        context.need("mu0", group.sweep)
    if context.catalog.count(members, "T") < 3:
        raise ExtractionError("it needs µ0 at three or more temperatures")
    found = temperature.scattering_terms(_values(members, "T"), list(members.values()))
    doubts, basis = _inherited("mu0", members, sweeps), Group.of(members)
    yield "mu_phonon", found.phonon.warned(*doubts), basis
    yield "mu_coulomb", found.coulomb.warned(*doubts), basis
    yield "mu_neutral", found.neutral.warned(*doubts), basis
