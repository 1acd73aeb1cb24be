"""Junctionless films, and width series of C-V curves with the tri-gate methods."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from fetrig.analysis.cv import junctionless, trigate
from fetrig.analysis.cv.apply_split_cv import DOPING, area_doubts, channel_of, gate_area
from fetrig.analysis.cv.capacitance import ChannelCapacitance
from fetrig.analysis.estimate import Estimate, ExtractionError, Window
from fetrig.analysis.iv.apply_transfer import turn_on
from fetrig.analysis.iv.channel import require_alive
from fetrig.analysis.iv.transfer import LOW_VD
from fetrig.analysis.pipeline.context import Context, Findings, attempt, dimensions, film_thickness
from fetrig.analysis.pipeline.grouping import Catalog, Group, at_zero_vd, width_series
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import MOBILITY, Quantity
from fetrig.data.device import SAMPLE_FACTS, Device
from fetrig.data.messages import Code, has_code, repeated
from fetrig.data.sweep import Sweep

_T = TypeVar("_T")

_RESISTIVE = Code.SERIES_RESISTANCE(
    "series resistance bends gm and can move this far: use a longer device"
)
_NARROW = 2e-6  # metres; below it a ΔW of 50 nm costs Nd more than 5 %
_GUESSED = Code.ASSUMED_JUNCTIONLESS(
    "two peaks suggest a junctionless film, for which vth_lin and vth_y do not hold"
)


@method("cv", Quantity("vfb_dc", "V", "Vfb dC", 4, signed=True))
def flat_band_from_cv(group: Group, context: Context) -> Findings:
    if "cgc" in group.sweep.columns and _is_film(group.sweep, context):
        yield "vfb_dc", _flat_band(group, context, "vfb_dc")


@method("transfer", Quantity("vfb_dgm", "V", "Vfb dgm", 14, signed=True))
def flat_band_from_gm(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    linear = abs(sweep.at.get("vd", 0.0)) <= LOW_VD and not at_zero_vd(sweep)
    if linear and _is_film(sweep, context):
        require_alive(sweep, context)
        yield "vfb_dgm", _flat_band(group, context, "vfb_dgm")


@method("cv", DOPING, Quantity("nd_flatband", "1/m3", "Nd flat band", 6))
def film_doping(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if not context.entries("vfb_dc", sweep):
        return
    channel, area = channel_of(sweep, context), gate_area(sweep)
    doubts = (*_film_doubts(group.device), *area_doubts(sweep, context))

    def maserjian() -> Estimate:
        window = context.window(group, "nd_maserjian")
        peaks = _between_peaks(sweep, context, window)
        found = junctionless.doping_maserjian(channel, area=area, peaks=peaks, window=window)
        return found.warned(*doubts)

    yield "nd_maserjian", attempt(maserjian)
    if window := context.window(group, "nd_flatband"):
        vfb = _peaks(sweep, context, window)[-1]
    else:
        vfb = context.need("vfb_dc", sweep)
    found = junctionless.doping_at_flat_band(
        channel, vfb, area=area, tsi=film_thickness(group.device)
    )
    yield "nd_flatband", found.warned(*doubts)


@method(
    "transfer",
    Quantity("mu_bulk", MOBILITY, "µbulk", 15),
    Quantity("vfb_gm2", "V", "Vfb 1/gm²", 17, fit="mu_bulk", signed=True),
    Quantity("mu_bulk_maserjian", MOBILITY, "µbulk Maserjian", 16),
    live=False,
)
def bulk_mobility(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if not context.entries("vfb_dgm", sweep):
        return
    curve, (width, length) = context.curve(sweep), dimensions(group.device)
    nd, basis = _known_doping(group, context)
    nd, cox = nd.warned(*_film_doubts(group.device)), attempt(context.cox, sweep)
    window = context.window(group, "mu_bulk")

    def film(compute: Callable[..., _T], rsd: float, window: Window | None) -> _T:
        """A bulk method's result for the current that would flow without `rsd` [ohm]."""
        return compute(
            curve.x,
            curve.y / (1 - curve.y * rsd / curve.vd),
            vd=curve.vd,
            aspect=width / length,
            doping=nd,
            peaks=_between_peaks(sweep, context, window),
            window=window,
        )

    conduction = partial(
        junctionless.bulk_conduction, cox=cox.value if isinstance(cox, Estimate) else None
    )
    rsd, most = _series_resistance(sweep, context)
    found, other = film(conduction, rsd, window), attempt(film, conduction, most, window)
    sure = not isinstance(other, ExtractionError) and (
        abs(other.mu_bulk.value / found.mu_bulk.value - 1) < 0.05
    )
    doubts = () if sure else (_RESISTIVE,)
    yield "mu_bulk", found.mu_bulk.warned(*doubts), basis
    if found.vfb and isinstance(cox, Estimate):
        yield "vfb_gm2", found.vfb.warned(*doubts, *cox.warnings), basis
    else:
        yield "vfb_gm2", cox, basis
    window = context.window(group, "mu_bulk_maserjian", "mu_bulk")
    mobility = film(junctionless.bulk_mobility_maserjian, rsd, window)
    yield "mu_bulk_maserjian", mobility.warned(*doubts), basis


def _series_resistance(sweep: Sweep, context: Context) -> tuple[float, float]:
    """The resistance to take out [ohm], and the most that it could be."""
    known = context.find("rsd_tlm", sweep)
    if known and known.stderr is not None and known.stderr < 0.1 * known.value:
        return known.value, known.value + max(known.stderr, 0.01 * known.value)
    # θ1/β is Rsd if θ0 is zero.
    beta, theta1 = context.find("beta", sweep), context.find("theta1", sweep)
    return 0.0, max(theta1.value / beta.value, 0.0) if beta and theta1 else 0.0


def _peaks(sweep: Sweep, context: Context, window: Window | None = None) -> list[Estimate]:
    """The one or two peaks of dCgc/dVg or of dgm/dVg."""

    def find() -> list[Estimate]:
        if sweep.kind == "cv":
            channel_of(sweep, context)  # refuses what is not Cgc
        peaks = context.peaks(sweep, window)
        # A device that is not said to be junctionless must show it clearly.
        second = peaks.second(positive=sweep.device.kind is None)
        return [peaks.first(), second] if second else [peaks.first()]

    return context.once(("film peaks", sweep, window), find)


def _is_film(sweep: Sweep, context: Context) -> bool:
    """Whether the device is said to be junctionless, or has no kind and clearly looks it."""
    if sweep.device.kind is not None:
        return sweep.device.kind == "junctionless"
    peaks = attempt(_between_peaks, sweep, context, None)
    if isinstance(peaks, ExtractionError) or peaks[1] - peaks[0] > junctionless.WIDEST_BULK:
        return False
    if sweep.kind == "transfer":
        crystalline = partial(junctionless.is_crystalline_film, temperature=sweep.at.get("T"))
        if attempt(lambda: crystalline(turn_on(sweep, context), peaks[1])) is not True:
            return False
        curve = context.curve(sweep)
        tests = (junctionless.has_bulk_channel, junctionless.has_hidden_bulk_channel)
        return any(attempt(test, curve.x, curve.y, peaks) is True for test in tests)
    channel = channel_of(sweep, context)
    return junctionless.has_bulk_channel(channel.vg, channel.charge(channel.vg), peaks)


def _flat_band(group: Group, context: Context, name: str) -> Estimate:
    sweep, window = group.sweep, context.window(group, name)
    last = _peaks(sweep, context, window)[-1]
    if window is None and not _starts_conducting(sweep, last, context):
        _between_peaks(sweep, context, None)  # refuses a curve with one peak
    return last.warned(*_kind_doubts(group.device))


def _starts_conducting(sweep: Sweep, peak: Estimate, context: Context) -> bool:
    """Whether threshold lies before a transfer sweep, so that a lone peak is flat band's."""
    if sweep.kind != "transfer":
        return False
    curve = context.curve(sweep)
    return junctionless.conducts_long_before(curve.x, curve.y, peak.value)


def _between_peaks(sweep: Sweep, context: Context, window: Window | None) -> Window:
    """Where the two peaks lie. With a user's window the methods can do without them."""
    peaks = _peaks(sweep, context)
    if len(peaks) == 2:
        return peaks[0].value, peaks[1].value
    if window is None:
        curve = "dgm/dVg" if sweep.kind == "transfer" else "dCgc/dVg"
        raise ExtractionError(f"{curve} has one peak only; sweep from below Vth to above Vfb")
    return window


def _kind_doubts(device: Device) -> tuple[str, ...]:
    return () if device.kind else (_GUESSED,)


def _film_doubts(device: Device) -> tuple[str, ...]:
    """Warnings for the formulas of a wide, planar film."""
    narrow = Code.APPROXIMATION(
        "the device is narrow, and this planar formula ignores its sidewalls and ΔW"
    )
    return (*_kind_doubts(device), *([narrow] if device.W and device.W < _NARROW else []))


def _known_doping(group: Group, context: Context) -> tuple[Estimate, Group]:
    """Nd as given, or else from C-V: this curve's partner, or the largest of its process."""
    if context.options.nd:
        return Estimate(context.options.nd), group
    catalog, sweep = context.catalog, group.sweep
    near = [*catalog.like(sweep, ("cv",), *SAMPLE_FACTS, "polarity"), *catalog.partners(sweep)]
    films = [cv for cv in near if context.entries("vfb_dc", cv)]
    measured = {cv: nd for cv in films if (nd := context.find("nd_maserjian", cv))}
    partners = [cv for cv in catalog.partners(sweep) if cv in measured]
    family = next(part for part in catalog.families([sweep, *measured]) if sweep in part)[1:]
    if not partners and not family:
        raise ExtractionError(
            Code.MISSING_FACT("the doping is unknown; give `nd`, or add a C-V curve")
        )
    cv = max(partners or family, key=lambda s: (gate_area(s), -abs(s.at.get("vb", 0.0))))
    own = (w for w in measured[cv].warnings if not has_code([w], Code.ASSUMED_JUNCTIONLESS))
    doubts = repeated("Nd", own)
    if not partners:
        doubts.append(
            Code.ASSUMED("Nd is from the C-V of another device, temperature or back bias")
        )
    return replace(measured[cv], warnings=tuple(doubts)), replace(group, sweeps=(sweep, cv))


def cv_width_series(catalog: Catalog) -> Iterator[Group]:
    """A Cgc curve for each width, at one L, T, Vb and frequency, by rising W."""
    sized = [s for s in catalog.of_kind("cv") if "cgc" in s.columns and s.device.W]
    for family in catalog.families(sized, "L", "T", "vb"):
        for frequency in dict.fromkeys(f"{s.at.get('f', 0.0):.3g}" for s in family):
            part = [s for s in family if f"{s.at.get('f', 0.0):.3g}" == frequency]
            if catalog.count(part, "W") > 1:
                yield Group.of(sorted(catalog.one_each(part, "W"), key=lambda s: s.device.W or 0.0))


@method(cv_width_series, Quantity("delta_w_cv", "m", "ΔW C-V", 2), section="Width series")
def widths_by_capacitance(group: Group, context: Context) -> Findings:
    widths = np.array([sweep.device.W for sweep in group.sweeps])
    channels = [_one_channel(sweep, context) for sweep in group.sweeps]
    delta_w = trigate.width_offset_cv(widths, channels, window=context.window(group, "delta_w_cv"))
    yield "delta_w_cv", delta_w


@method(
    cv_width_series,
    Quantity("vfb_trigate", "V", "Vfb tri-gate", 3, signed=True),
    Quantity("nd_trigate", "1/m3", "Nd tri-gate", 4, fit="vfb_trigate"),
    section="Width series",
)
def trigate_doping(group: Group, context: Context) -> Findings:
    if not _is_junctionless(group, context, "vfb_dc"):
        return
    if not group.device.L:
        raise ExtractionError(Code.MISSING_FACT("L is unknown; give `L`"))
    found = trigate.trigate_flat_band(
        np.array([sweep.device.W for sweep in group.sweeps]),
        [_one_channel(sweep, context) for sweep in group.sweeps],
        context.need("delta_w_cv", group.sweep).warned(*_kind_doubts(group.device)),
        tsi=film_thickness(group.device),
        length=group.device.L,
        window=context.window(group, "vfb_trigate"),
    )
    yield "vfb_trigate", found.vfb
    yield "nd_trigate", found.doping


@method(
    width_series,
    Quantity("id_top_vs_vg", "A/m", "Id top(Vg)", 5, curve=True),
    Quantity("id_side_vs_vg", "A", "Id side(Vg)", 6, curve=True, fit="id_top_vs_vg"),
)
def trigate_currents(group: Group, context: Context) -> Findings:
    """The currents of the top and of the sidewalls, from transfer curves at several widths."""
    if not _is_junctionless(group, context, "vfb_dgm"):
        return
    catalog = context.catalog
    measured = [cv for cv in catalog.of_kind("cv") if context.find("delta_w_cv", cv)]
    family = next(
        part for part in catalog.families([group.sweep, *measured]) if group.sweep in part
    )
    if len(family) > 1:
        delta_w = context.need("delta_w_cv", family[1])
    else:
        delta_w = context.need("delta_w_iv", group.sweep).warned(
            Code.ASSUMED("ΔW is from I-V; C-V is surer")
        )
    curves = [(context.curve(sweep), sweep.device.channels) for sweep in group.sweeps]
    top, side = trigate.top_and_side_currents(
        np.array([sweep.device.W for sweep in group.sweeps])
        - delta_w.value
        - 2 * film_thickness(group.device),
        [(curve.x, curve.y / channels) for curve, channels in curves],
        window=context.window(group, "id_top_vs_vg"),
    )
    yield "id_top_vs_vg", top.warned(*delta_w.warnings)
    yield "id_side_vs_vg", side.warned(*delta_w.warnings)


def _is_junctionless(group: Group, context: Context, second_peak: str) -> bool:
    return group.device.kind == "junctionless" or all(
        context.find(second_peak, sweep) for sweep in group.sweeps
    )


def _one_channel(sweep: Sweep, context: Context) -> ChannelCapacitance:
    channel, count = channel_of(sweep, context), sweep.device.channels
    return replace(
        channel,
        c=channel.c / count,
        floor=channel.floor / count,
        floor_stderr=channel.floor_stderr / count,
    )
