"""Width series of C-V curves, and the top and sidewalls of tri-gate devices (D.-Y. Jeon's thesis).

Widths are one channel's mask width [m], and each capacitance and current is one channel's share.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.cv.capacitance import ChannelCapacitance
from fetrig.analysis.estimate import (
    TWO_POINTS,
    VG,
    CurveEstimate,
    Estimate,
    ExtractionError,
    Window,
)
from fetrig.analysis.numerics.fitting import fit_line, require_points, shared_points, span, within
from fetrig.data.constants import Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_W = Axis("W", "m")


@dataclass(frozen=True, eq=False)
class TrigateFlatBand:
    """A tri-gate film's flat-band voltage and doping."""

    vfb: Estimate
    """[V]"""
    doping: Estimate
    """[1/m3]"""


def width_offset_cv(
    widths: FloatArray, channels: Sequence[ChannelCapacitance], *, window: Window | None = None
) -> Estimate:
    """ΔW [m], where Cgc(W) in strong inversion or accumulation meets zero.

    Cgc is averaged over `window` [V]: by default the last tenth of the on state that all share.
    """
    vg = shared_points([channel.vg for channel in channels])
    foot = max(channel.foot for channel in channels)
    used = within(vg, window or (vg[-1] - 0.1 * (vg[-1] - foot), vg[-1])) & (vg > foot)
    require_points(int(used.sum()), 1, "the window")
    plateaus = np.array([np.mean(np.interp(vg[used], ch.vg, ch.c)) for ch in channels])
    line = fit_line(widths, plateaus, plateaus)
    if line.slope <= 0:
        raise ExtractionError("Cgc does not grow with W; check each device's W and channels")
    warnings = tuple(dict.fromkeys(w for channel in channels for w in channel.warnings))
    spare = len(widths) > 2
    if not spare:
        warnings += (TWO_POINTS,)
    elif np.max(np.abs(line.residuals)) > 0.03:
        warnings += (
            Code.POOR_FIT("Cgc(W) is not a line: the devices differ in more than their width"),
        )
    fit = Fit(_W, Axis("cgc", "F"), (widths, plateaus), line.through(line.root, widths.max()))
    return Estimate(line.root, line.root_stderr if spare else None, span(vg[used]), fit, warnings)


def trigate_flat_band(
    widths: FloatArray,
    channels: Sequence[ChannelCapacitance],
    delta_w: Estimate,
    *,
    tsi: float,
    length: float,
    window: Window | None = None,
) -> TrigateFlatBand:
    """Vfb and Nd of junctionless tri-gate devices from the charge at several widths.

    At each Vg the charge Q(W) is a line that meets zero at ΔW′. At flat band the sidewalls neither
    deplete nor accumulate, so ΔW′ is the top's own ΔWtop = ΔW + 2·tsi, and dQ/dW = q·Nd·L·tsi.
    The crossing is sought in `window` [V].
    """
    vg = shared_points([channel.vg for channel in channels])
    charges = np.array([channel.charge(vg) for channel in channels])
    used = within(vg, window) & np.all(charges > 0.05 * np.abs(charges[:, -1:]), axis=0)
    require_points(int(used.sum()), 3, "the range where every device conducts")
    vg, charges = vg[used], charges[:, used]
    top_offset = delta_w.value + 2 * tsi
    slopes, intercepts = np.polyfit(widths, charges, 1, w=1 / charges[:, -1])
    offsets = -intercepts / slopes
    crossings = np.flatnonzero((offsets[:-1] > top_offset) & (offsets[1:] <= top_offset))
    if len(crossings) == 0:
        raise ExtractionError(
            f"ΔW′ never crosses ΔW + 2·tsi = {top_offset * 1e9:.3g} nm: check tsi, and that the "
            "sweep passes flat band and the sidewalls are gated"
        )
    pair = slice(crossings[-1], crossings[-1] + 2)
    crossing = fit_line(vg[pair], offsets[pair] - top_offset)
    vfb = crossing.root
    at_flat_band = np.array([np.interp(vfb, vg, charge) for charge in charges])
    line = fit_line(widths, at_flat_band, at_flat_band)
    per_slope = 1 / (Q * length * tsi)
    vfb_error = doping_error = None
    if delta_w.stderr is not None:
        vfb_error = float(np.hypot(line.root_stderr, delta_w.stderr)) / abs(crossing.slope)
        moved = vfb_error * fit_line(vg[pair], slopes[pair]).slope
        doping_error = per_slope * float(np.hypot(line.slope_stderr, moved))
    ends = span(vg)
    level = (np.array(ends), np.full(2, top_offset))
    by_vg = Fit(VG, Axis("ΔW′", "m"), (vg, offsets), level)
    by_width = Fit(
        _W, Axis("Q at Vfb", "C"), (widths, at_flat_band), line.through(line.root, widths.max())
    )
    return TrigateFlatBand(
        Estimate(vfb, vfb_error, ends, by_vg, delta_w.warnings),
        Estimate(per_slope * line.slope, doping_error, ends, by_width, delta_w.warnings),
    )


def top_and_side_currents(
    top_widths: FloatArray,
    curves: Sequence[tuple[FloatArray, FloatArray]],
    *,
    window: Window | None = None,
) -> tuple[CurveEstimate, CurveEstimate]:
    """The slope [A/m] and the intercept [A] of Id against the top width W − ΔWtop, at each Vg.

    `curves` holds each device's rising Vg [V] and Id [A].
    """
    if np.min(top_widths) <= 0:
        raise ExtractionError("the narrowest device has no top: W is less than ΔW + 2·tsi")
    vg = shared_points([vg for vg, _ in curves])
    vg = vg[within(vg, window)]
    require_points(len(vg), 1, "the window")
    currents = np.array([np.interp(vg, *curve) for curve in curves])
    largest = currents.max(axis=1)
    if largest.min() <= 0:
        raise ExtractionError("one of the devices carries no current")
    top, side = np.polyfit(top_widths, currents, 1, w=1 / largest)

    def curve(axis: Axis, values: FloatArray) -> CurveEstimate:
        fit = Fit(VG, axis, (vg, values), (vg, values))
        return CurveEstimate({"vg": vg, axis.name: values}, span(vg), fit)

    return curve(Axis("id_top", "A/m"), top), curve(Axis("id_side", "A"), side)
