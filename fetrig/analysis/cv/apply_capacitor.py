"""The methods of a MOS capacitor, and of a transistor's whole gate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.cv import capacitance, capacitor, conductance
from fetrig.analysis.cv.apply_split_cv import COX, EOT
from fetrig.analysis.cv.capacitor import Flank
from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.numerics.fitting import require_points
from fetrig.analysis.pipeline.context import Context, Findings, Outcome, attempt
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Catalog, Group
from fetrig.analysis.pipeline.method import SEVERAL_CURVES, method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.messages import Code, has_code, repeated
from fetrig.data.sweep import FloatArray, Sweep

_SUBSTRATE = (
    Quantity("n_sub", "1/m3", "N substrate", 3),
    Quantity("vfb_cv", "V", "Vfb C-V", 4, window=None, signed=True),
    Quantity("substrate_type", "", "Type (p 1, n −1)", 5, window=None, signed=True, optional=True),
    Quantity("doping_vs_depth", "1/m3", "Doping(depth)", 8, curve=True, window=None, log=True),
)
_DIT = Quantity("dit_conductance", "1/(m2 eV)", "Dit conductance", 30, window="Hz")
_LOSS = Quantity("gp_vs_f", "F/m2", "Gp/ω(f)", 31, curve=True, window=None, optional=True)
_ROOM = 300.0
_LEAST_FREQUENCIES = 5


def capacitance_column(sweep: Sweep) -> str | None:
    """The column of a whole gate's capacitance. A capacitor has only one, whatever its name."""
    names = ("cgg", "cgb", "cgc") if sweep.device.is_capacitor else ("cgg",)
    return next((name for name in names if name in sweep.columns), None)


def _area(sweep: Sweep) -> float:
    if not (area := sweep.device.gate_area):
        raise ExtractionError(Code.MISSING_FACT("the area is unknown; give `area`, or `W` and `L`"))
    return area


def _flank(sweep: Sweep, context: Context) -> Flank:
    """The curve per area. A transistor's polarity tells the substrate, and a capacitor's shape."""
    curve = context.curve(sweep, capacitance_column(sweep) or "cgg")
    side = None if sweep.device.is_capacitor else 1
    return context.once(
        ("flank", sweep), lambda: capacitor.flank_of(curve.x, curve.y / _area(sweep), side=side)
    )


def _conductance_along(flank: Flank, sweep: Sweep, context: Context) -> FloatArray | None:
    if "g" not in sweep.columns or not sweep.at.get("f"):
        return None
    if isinstance(curve := attempt(context.curve, sweep, "g"), ExtractionError):
        return None
    return np.asarray(np.interp(flank.vg, curve.x, curve.y) / _area(sweep))


def _loss_doubts(sweep: Sweep, context: Context, doping: Estimate | None = None) -> list[str]:
    flank = _flank(sweep, context)
    if (g := _conductance_along(flank, sweep, context)) is None:
        return []
    depletion = doping.window if doping else None
    return capacitor.loss_doubts(flank, g, frequency=sweep.at["f"], depletion=depletion)


@method("capacitor", COX, EOT)
def capacitor_oxide(group: Group, context: Context) -> Findings:
    sweep, given = group.sweep, group.device.cox
    flank, kelvin = _flank(sweep, context), group.at.get("T") or _ROOM
    cox = capacitor.oxide(flank, temperature=kelvin, window=context.window(group, "cox"))
    cox = cox.warned(*capacitance.area_doubts(cox.value, 1.0), *_loss_doubts(sweep, context))
    if given and not cox.bound and not 0.9 < cox.value / given < 1.1:
        ratio = f"{cox.value / given:.2g}"
        cox = cox.warned(Code.IMPLAUSIBLE(f"C gives {ratio} times the Cox that was given"))
    yield "cox", cox
    yield "eot", capacitance.equivalent_thickness(cox)


@method("capacitor", *_SUBSTRATE)
def capacitor_substrate(group: Group, context: Context) -> Findings:
    cox, given = context.need("cox", group.sweep), group.device.cox
    # Flat band is read from the curve, so the curve's own Cox suits it best.
    yield from _substrate(group, Estimate(given) if given and cox.bound else cox, context)


@method("cv", *_SUBSTRATE)
def whole_gate_cv(group: Group, context: Context) -> Findings:
    """The substrate under a bulk transistor's gate, where Cgg shows it accumulate and deplete."""
    sweep, device = group.sweep, group.device
    if "cgg" not in sweep.columns or device.tsi or device.kind in ("junctionless", "thin-film"):
        return
    cox, flank = context.find("cox", sweep), attempt(_flank, sweep, context)
    if cox and isinstance(flank, Flank) and np.max(flank.smooth) > 0.7 * cox.value:
        yield from _substrate(group, cox, context)


def _substrate(group: Group, cox: Estimate, context: Context) -> Findings:
    sweep, flank = group.sweep, _flank(group.sweep, context)
    kelvin = group.at.get("T") or _ROOM
    if sweep.device.is_capacitor:
        yield "substrate_type", Estimate(flank.side, warnings=flank.warnings)
    window = context.window(group, "n_sub")
    dit = _own_trap_density(sweep, context)
    doping = capacitor.substrate_doping(
        flank, cox=cox.value, temperature=kelvin, dit=dit, window=window
    )
    doping = doping.warned(*_loss_doubts(sweep, context, doping))
    of_cox = [doubt for doubt in cox.warnings if doubt not in doping.warnings]
    # The slope of 1/C² needs no Cox, but shares whatever spoils C itself.
    spoiled = [w for w in of_cox if not has_code([w], Code.BOUND, Code.EXTRAPOLATED)]
    yield "n_sub", doping.warned(*repeated("Cox", spoiled))
    doubts = [*doping.warnings, *repeated("Cox", of_cox)]
    guessed = [Code.ASSUMED("T is taken as 300 K; see `T`")] * ("T" not in group.at)
    vfb = attempt(capacitor.flat_band, flank, cox=cox, doping=doping, temperature=kelvin, dit=dit)
    yield "vfb_cv", vfb.warned(*doubts, *guessed) if isinstance(vfb, Estimate) else vfb
    profile = capacitor.doping_profile(
        flank, cox=cox.value, doping=doping.value, temperature=kelvin
    )
    yield (
        "doping_vs_depth",
        profile.warned(*(w for w in doubts if not has_code([w], Code.POOR_FIT))),
    )


def _own_trap_density(sweep: Sweep, context: Context) -> float:
    """The median of the device's `dit_conductance` at this temperature; zero if it has none."""
    own = context.catalog.like(sweep, ("admittance", "cv", "capacitor"), "device", "T", "age")
    outcomes = [entry.outcome for s in own for entry in context.entries("dit_conductance", s)]
    return float(np.median([each.value for each in outcomes if isinstance(each, Estimate)] or 0.0))


@method("admittance", _DIT, _LOSS, section=SEVERAL_CURVES)
def conductance_peak(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if (column := capacitance_column(sweep)) is None:
        raise ExtractionError(Code.MISSING_FACT("it needs the whole gate's C; see `cv` and `kind`"))
    if "g" not in sweep.columns:
        raise ExtractionError(Code.MISSING_FACT("it needs the parallel conductance; see `column`"))
    f, c, g = (sweep.columns[name] for name in ("f", column, "g"))
    good = (sweep.flags == 0) & np.isfinite(f + c + g) & (f > 0)
    require_points(int(good.sum()), _LEAST_FREQUENCIES)
    f, places, counts = np.unique(f[good], return_inverse=True, return_counts=True)
    c, g = (np.bincount(places, values[good]) / counts for values in (c, g))
    lost = [] if good.all() else [Code.LEFT_OUT("flagged or empty points were left out")]
    for name, outcome in _traps(f, c, g, group, context):
        yield name, outcome if isinstance(outcome, ExtractionError) else outcome.warned(*lost)


def _traps(
    f: FloatArray, c: FloatArray, g: FloatArray, group: Group, context: Context
) -> Iterator[tuple[str, Outcome]]:
    """The trap density and the curve of Gp/ω at one bias, from C [F] and G [S]."""
    sweep = group.sweep
    area, cox = _area(sweep), context.cox(sweep)
    loss = conductance.loss_of(f, c / area, g / area, cox=cox.value)
    dit = attempt(
        conductance.trap_density,
        loss,
        cox_error=cox.stderr or 0.0,
        series_resistance=_series_resistance(sweep, context),
        window=context.window(group, "dit_conductance"),
    )
    yield "dit_conductance", dit.warned(*cox.warnings) if isinstance(dit, Estimate) else dit
    yield "gp_vs_f", CurveEstimate({"f": loss.f, "gp": loss.gp}, warnings=cox.warnings)


def _series_resistance(sweep: Sweep, context: Context) -> float:
    """Times the area [ohm m2], from accumulation in the device's fastest C-V curve; else zero."""
    own = context.catalog.like(sweep, ("cv", "capacitor"), "device", "T")
    for cv in sorted(own, key=lambda cv: -cv.at.get("f", 0.0)):
        flank = attempt(_flank, cv, context)
        if isinstance(flank, Flank) and (g := _conductance_along(flank, cv, context)) is not None:
            impedance = 1 / (g + 2j * math.pi * cv.at["f"] * flank.c)
            return max(0.0, float(np.median(impedance.real[: flank.steepest // 2 + 1])))
    return 0.0


def _frequency_series(catalog: Catalog) -> Iterator[Group]:
    """One device's C-V curves with G at five or more frequencies, by rising frequency."""
    curves = catalog.of_kind("cv", "capacitor")
    curves = [s for s in curves if s.at.get("f") and "g" in s.columns and capacitance_column(s)]
    for part in catalog.split(curves, "device", "T", "vb", "age"):
        latest = {sweep.at["f"]: sweep for sweep in part if sweep.complete}
        if len(latest) >= _LEAST_FREQUENCIES:
            yield Group.of(latest[f] for f in sorted(latest))


@method(_frequency_series, _DIT, _LOSS)
def conductance_peaks_of_cv(group: Group, context: Context) -> Findings:
    """The conductance method across C-V curves, at each bias whose peak is within their band."""
    sweeps = group.sweeps
    context.cox(group.sweep)  # without it, refuse for that reason
    vg = context.curve(group.sweep, "g").x
    f = np.array([sweep.at["f"] for sweep in sweeps])
    c = _at_biases(vg, sweeps, [capacitance_column(s) or "" for s in sweeps], context)
    g = _at_biases(vg, sweeps, ["g"] * len(sweeps), context)
    flank = _flank(sweeps[-1], context)
    # Only between flat band and inversion is the loss that of the traps alone.
    depleting = flank.smooth > flank.smooth[-1] + 0.03 * np.ptp(flank.smooth)
    ends = sorted((flank.vg[max(flank.steepest - 1, 0)], flank.vg[depleting][-1]))
    given = False
    for row in np.flatnonzero((vg >= ends[0]) & (vg <= ends[1]) & np.isfinite(c + g).all(axis=1)):
        basis = replace(group, at={**group.at, "vg": sign_of(group.device) * float(vg[row])})
        found = attempt(dict, _traps(f, c[row], g[row], basis, context))
        if isinstance(found, dict) and isinstance(found["dit_conductance"], Estimate):
            given = True
            yield from ((name, outcome, basis) for name, outcome in found.items())
    if not given:
        raise ExtractionError(Code.SHORT_RANGE("Gp/ω has no peak within the band at any bias"))


def _at_biases(
    vg: FloatArray, sweeps: Sequence[Sweep], columns: Sequence[str], context: Context
) -> FloatArray:
    """A row for each bias and a column for each sweep."""
    curves = map(context.curve, sweeps, columns)
    return np.column_stack([np.interp(vg, each.x, each.y, np.nan, np.nan) for each in curves])
