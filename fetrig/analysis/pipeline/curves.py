"""A sweep made ready for the methods: trusted points only, n-channel polarity, rising order."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.branches import is_ambipolar
from fetrig.analysis.numerics.fitting import require_points
from fetrig.analysis.numerics.glitches import mended
from fetrig.analysis.numerics.smoothing import Indices
from fetrig.analysis.pipeline import gate_leak
from fetrig.data.device import Device, Polarity
from fetrig.data.messages import Code
from fetrig.data.sweep import AXES, Flag, FlagArray, FloatArray, Sweep

_MOST_POINTS = 2001
"""A bias sweep with more resolves nothing further, so its neighbouring points are averaged."""
_SLIGHT_STEP, _NOTABLE_STEP = 0.005, 0.025
_STRAY = Code.GLITCH("a reading near here lies far off the curve, and was left out")
_STEP = Code.GLITCH("the current has a step, as at a change of range, which was taken out")


@dataclass(frozen=True)
class Flaw:
    """A stretch of a curve, and the warning for results that are read from it."""

    low: float
    high: float
    """Infinite for a flaw that changes the current from `low` on."""
    warning: str


@dataclass(frozen=True, eq=False)
class PreparedCurve:
    """One leg of a sweep, as an n-channel device would have given it."""

    x: FloatArray
    """The swept quantity, strictly rising."""
    y: FloatArray
    """The reading. A drain current is positive when on, and corrected for its `flaws`."""
    measured: FloatArray
    """`y` without the corrections for gate leakage and for steps of gain."""
    bias: float | None
    """The size of the fixed drain voltage [V], where it is known."""
    warnings: tuple[str, ...] = ()
    flaws: tuple[Flaw, ...] = ()
    leak: FloatArray | float = 0.0
    """The part of `y` that was given back for gate leakage."""

    @property
    def vd(self) -> float:
        """The drain voltage [V], for a method that cannot do without it."""
        if self.bias is None:
            raise ExtractionError(Code.MISSING_FACT("the drain voltage is unknown; give `vd`"))
        return self.bias


def sign_of(device: Device) -> int:
    """The factor between a device's voltages and those of its n-channel twin."""
    return -1 if device.polarity == "p" else 1


def prepare(
    sweep: Sweep, column: str = "id", leg: int | None = None, gate_correction: str = "auto"
) -> PreparedCurve:
    """`column` against the swept quantity, along one leg: by default the first full one."""
    axis = AXES.get(sweep.kind, "")
    for name in (axis, column):
        if name not in sweep.columns:
            raise ExtractionError(f"the sweep has no column '{name}'")
    sign = sign_of(sweep.device)
    legs = sweep.legs()
    full = sweep.full_legs() if len(legs) > 1 else [0]
    part = legs[full[0] if leg is None else leg]
    x, y, flags = sweep.columns[axis][part], sweep.columns[column][part], sweep.flags[part]
    good = ((flags == 0) & np.isfinite(x) & np.isfinite(y)).nonzero()[0]
    require_points(len(good), 2)
    x = (sign * x if axis.startswith("v") else x)[good] + 0.0
    most = _MOST_POINTS if axis.startswith("v") else len(x)
    rising, measured = _in_rising_order(x, y[good], most)
    if len(rising) < 2:
        raise ExtractionError(f"{axis} does not change along the sweep")
    bias = abs(sweep.at["vd"]) if "vd" in sweep.at else None
    warnings = _left_out(flags, len(good))
    if len(full) > 2:
        warnings += (Code.LEFT_OUT("the sweep holds several loops, and only the first is used"),)
    reversed_vd = sweep.kind == "transfer" and sign * sweep.at.get("vd", 0.0) < -1e-3
    if reversed_vd and not is_ambipolar(rising, np.abs(measured)):
        warnings += (
            Code.ASSUMED(
                "Vd has the wrong sign for the polarity, so its size is used; if the source was "
                "not at 0 V, give `vs`"
            ),
        )
    direction = _current_direction(rising, measured, sweep) if column == "id" else 1
    curve = PreparedCurve(rising, direction * measured, direction * measured, bias, warnings)
    if column != "id" or sweep.kind != "transfer":
        return curve
    if "ig" in sweep.columns and gate_correction != "off":
        ig = sign * sweep.columns["ig"][part][good]
        _, ig = _in_rising_order(x, ig if np.isfinite(ig).all() else np.nan_to_num(ig), most)
        # A file that holds |Id| has lost the sign that the correction relies on.
        curve = _without_leak(curve, ig, signed=direction == sign, forced=gate_correction == "on")
    return _without_glitches(curve)


def _without_leak(
    curve: PreparedCurve, ig: FloatArray, *, signed: bool, forced: bool
) -> PreparedCurve:
    """The curve with the share of the gate leak that reaches the drain given back."""
    vg, ids, ig = curve.x, curve.y, gate_leak.clear_of_noise(curve.x, ig)
    start = gate_leak.matters_from(vg, ids, ig)
    if start is None:
        return replace(curve, y=ids + ig / 2, leak=ig / 2) if forced and signed else curve
    share = 0.5 if forced else gate_leak.share_while_off(ids, ig)
    if share is None and gate_leak.tunnels_into_channel(vg, ids, ig, curve.bias):
        share = 0.5
    if share == 0:
        return curve
    if signed and share is not None and 0 < share < 1.1:
        warning = Code.GATE_LEAK(
            "{} of the gate current is added to Id; see `gate_correction`", share
        )
        return replace(
            curve, y=ids + share * ig, leak=share * ig, flaws=(Flaw(start, math.inf, warning),)
        )
    warning = Code.GATE_LEAK(
        "the gate leaks, and Id is not corrected for it; see `gate_correction`"
    )
    return replace(curve, flaws=(Flaw(start, math.inf, warning),))


def _without_glitches(curve: PreparedCurve) -> PreparedCurve:
    """The curve with its stray readings left out, and its steps of gain taken out."""
    kept, gain, glitches = mended(curve.x, curve.y)
    if not glitches:
        return curve
    flaws = list(curve.flaws)
    for glitch in glitches:
        if glitch.step is None:
            flaws.append(Flaw(glitch.low, glitch.high, _STRAY))
        elif abs(glitch.step) > _SLIGHT_STEP:
            # Nothing tells which side of a step has the right gain.
            high = math.inf if abs(glitch.step) > _NOTABLE_STEP else glitch.high
            flaws.append(Flaw(glitch.low, high, _STEP))
    columns = (curve.x, gain * curve.y, curve.measured, gain * curve.leak)
    x, y, measured, leak = (column[kept] for column in columns)
    return replace(curve, x=x, y=y, measured=measured, leak=leak, flaws=tuple(flaws))


def _in_rising_order(x: FloatArray, y: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """At most `most` points by rising x, averaging repeated readings and then neighbours."""
    order, starts, counts, rising = _runs(x, most)
    return rising.copy(), np.add.reduceat(y[order], starts) / counts


@quick.per_grid
def _runs(x: FloatArray, most: int) -> tuple[Indices, Indices, Indices, FloatArray]:
    """The order of rising x, and in it the start, the length and the mean x of each run."""
    order = np.argsort(x, kind="stable")
    x = x[order]
    steps = quick.diff(x)
    moved = steps > 1e-2 * quick.quantile(steps, 0.75)
    starts = np.concatenate([[True], moved]).nonzero()[0]
    starts = starts[:: math.ceil(len(starts) / most)]
    counts = np.diff(starts, append=len(x))
    return order, starts, counts, np.add.reduceat(x, starts) / counts


def _current_direction(x: FloatArray, ids: FloatArray, sweep: Sweep) -> int:
    """The sign of the channel's current as the file has it: some hold −Id or |Id|."""
    if sweep.kind == "transfer":
        return -1 if quick.median(ids[np.abs(ids) >= quick.quantile(np.abs(ids), 0.8)]) < 0 else 1
    return -1 if (ids * x if sweep.kind == "output" else ids).sum() < 0 else 1


def _left_out(flags: FlagArray, kept: int) -> tuple[str, ...]:
    if kept == len(flags):
        return ()
    # Mains lines and the like are routine in a spectrum.
    routine = int(Flag.MAINS | Flag.BELOW_FLOOR | Flag.ROLL_OFF)
    if kept + np.count_nonzero(flags & routine) >= len(flags):
        return ()
    if (flags & int(Flag.COMPLIANCE | Flag.OTHER_COMPLIANCE)).any():
        return (Code.COMPLIANCE("points in compliance were left out"),)
    return (Code.LEFT_OUT("flagged or empty points were left out"),)


def infer_polarity(sweep: Sweep) -> Polarity | None:
    """The polarity that a sweep's shape shows, or None where it shows none."""
    column = {"transfer": "id", "output": "id", "cv": "cgc"}.get(sweep.kind, "")
    axis = AXES.get(sweep.kind, "")
    if column in sweep.columns and axis in sweep.columns:
        x, y = sweep.columns[axis], np.abs(sweep.columns[column])
        known = np.isfinite(x) & np.isfinite(y)
        x, y = x[known], y[known]
        if len(x) >= 3 and sweep.kind == "output":
            return _clearly_larger(float(np.max(x, initial=0)), float(-np.min(x, initial=0)))
        if len(x) >= 3 and abs(sweep.at.get("vd", 1.0)) > 1e-4:
            low, high = np.quantile(x, [0.25, 0.75])
            return _clearly_larger(float(quick.mean(y[x >= high])), float(quick.mean(y[x <= low])))
    return None


def _clearly_larger(n_side: float, p_side: float) -> Polarity | None:
    if n_side > 1.1 * p_side:
        return "n"
    return "p" if p_side > 1.1 * n_side else None


def with_polarity(sweeps: list[Sweep]) -> list[Sweep]:
    """The sweeps, with any unknown polarity taken from their shape or from their fellows."""
    if all(sweep.device.polarity for sweep in sweeps):
        return sweeps
    shown = {s: s.device.polarity or infer_polarity(s) for s in sweeps}
    fellows: dict[Device, set[Polarity]] = {}
    for sweep, polarity in shown.items():
        if polarity:
            fellows.setdefault(replace(sweep.device, polarity=None), set()).add(polarity)
    completed = []
    for sweep, polarity in shown.items():
        if sweep.device.polarity is None and sweep.kind != "iv" and not sweep.device.is_capacitor:
            if polarity is None and len(others := fellows.get(sweep.device, set())) == 1:
                (polarity,) = others
            polarity = polarity or ("p" if sweep.at.get("vd", 0.0) < 0 else "n")
            warning = Code.ASSUMED_POLARITY(
                f"the polarity was not given and is taken as {polarity}; see `polarity`"
            )
            device = replace(sweep.device, polarity=polarity)
            sweep = replace(sweep, device=device, warnings=(*sweep.warnings, warning))
        completed.append(sweep)
    return completed
