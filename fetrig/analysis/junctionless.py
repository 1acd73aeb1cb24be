"""Junctionless films between threshold and flat band, where the neutral bulk conducts.

There the depletion layer is in series with the oxide, so 1/C² falls along a line whose slope is
the doping, and gm = (W/L)·µbulk·Vd·C follows it (D.-Y. Jeon, doctoral thesis).
"""

from dataclasses import dataclass

import numpy as np

from fetrig.analysis.capacitance import Channel, derivative_peaks
from fetrig.analysis.estimate import Estimate, ExtractionError, Window
from fetrig.analysis.fitting import (
    Line,
    derivative,
    fit_line,
    fit_linear,
    require_points,
    span,
    within,
)
from fetrig.data.constants import EPS_SI, Q
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_VG = Axis("vg", "V")
_PLATEAU_SHARE = 0.25  # of the distance between the peaks; their tails take up the rest


@dataclass(frozen=True, eq=False)
class BulkConduction:
    mu_bulk: Estimate
    """[m2/(V s)]"""
    vfb: Estimate | None
    """[V]; None without Cox."""


@dataclass(frozen=True, eq=False)
class _Depletion:
    """The straight stretch of 1/y² against Vg, for a y that is proportional to Cgc."""

    line: Line
    window: Window
    fit: Fit
    warnings: tuple[str, ...]


def gm_peaks(vg: FloatArray, ids: FloatArray, *, window: Window | None = None) -> list[Estimate]:
    """The gate voltages [V] of the peaks of dgm/dVg: threshold, then (a little under) flat band."""
    return derivative_peaks(vg, ids, 2, Axis("dgm/dVg", "S/V"), window)


def has_bulk_channel(vg: FloatArray, integral: FloatArray, peaks: Window) -> bool:
    """Whether the slope of Id or of the charge climbs in two stairs, unlike ripple or a kink."""
    between = within(vg, peaks)
    if between.sum() < 12:
        return False
    slope = derivative(vg, integral, reach=int(between.sum()) // 12).values
    quarter, half, most, second = np.interp(np.linspace(*peaks, 5)[1:], vg, slope)
    return bool(0.15 * np.max(slope) < quarter < half < most < second and quarter < 0.8 * second)


def doping_maserjian(
    channel: Channel, *, area: float, peaks: Window, window: Window | None = None
) -> Estimate:
    """Nd [1/m3] = 1/(q·εsi·Y) on the plateau of Maserjian's Y = (1/C³)·dC/dVg = −½·d(1/C²)/dVg.

    Parameters
    ----------
    channel, area
        Cgc of a film with the gate area `area` [m2].
    peaks
        The gate voltages of the two peaks of dCgc/dVg [V].
    window
        The stretch to fit [V]; by default the straightest between the peaks.
    """
    c = channel.c / area
    axis = Axis("1/C²", "m4/F2")
    found = _depletion(channel.vg, c, peaks, window, axis)
    doping = -2 / (Q * EPS_SI * found.line.slope)
    # The floor shifts every C alike, and Nd goes as C³.
    from_floor = 3 * channel.floor_stderr / np.interp(found.window[0], channel.vg, channel.c)
    error = doping * float(np.hypot(found.line.slope_stderr / found.line.slope, from_floor))
    return Estimate(doping, error, found.window, found.fit, found.warnings + channel.warnings)


def doping_at_flat_band(channel: Channel, vfb: Estimate, *, area: float, tsi: float) -> Estimate:
    """Nd [1/m3] = ns(Vfb)/tsi: at flat band the whole film, `tsi` [m] thick, is neutral."""
    if not channel.foot < vfb.value <= channel.vg[-1]:
        raise ExtractionError("Vfb lies outside the part of the sweep where the film conducts")
    per_charge = 1 / (Q * area * tsi)
    doping = per_charge * float(channel.charge(np.array([vfb.value]))[0])
    per_volt = per_charge * float(np.interp(vfb.value, channel.vg, channel.c))
    points = (channel.vg, per_charge * channel.charge(channel.vg))
    mark = (np.array([channel.vg[0], vfb.value, vfb.value]), np.array([doping, doping, 0.0]))
    warning = (
        f"it rests on Vfb from the second peak of dCgc/dVg, which can lie 0.1 V short: "
        f"that would add {0.1 * per_volt / doping:.0%}"
    )
    return Estimate(
        doping,
        per_volt * (vfb.stderr or 0.0),
        (channel.foot, vfb.value),
        Fit(_VG, Axis("ns/tsi", "1/m3"), points, mark),
        (warning, *channel.warnings),
    )


def bulk_conduction(
    vg: FloatArray,
    ids: FloatArray,
    *,
    vd: float,
    aspect: float,
    doping: Estimate,
    cox: float | None,
    peaks: Window,
    window: Window | None = None,
) -> BulkConduction:
    """Fit 1/gm² = 1/(k·Cox)² − 2·(Vg − Vfb)/(k²·q·εsi·Nd), with k = (W/L)·µbulk·Vd.

    Parameters
    ----------
    vg, ids, vd
        One rising sweep in the linear region, in n-channel polarity [V, A, V].
    aspect, doping, cox
        W/L, Nd [1/m3] and the oxide capacitance [F/m2], which only Vfb needs.
    peaks
        The gate voltages of the two peaks of dgm/dVg [V].
    window
        The stretch to fit [V]; by default the straightest between the peaks.
    """
    found = _gm_depletion(vg, ids, peaks, window)
    line, strength = found.line, Q * EPS_SI * doping.value
    mobility, stderr = _bulk_mobility(-line.slope / 2, line.slope_stderr / 2, doping, aspect * vd)
    shown = (found.window, found.fit, found.warnings + doping.warnings)
    vfb = None
    if cox is not None:
        shortfall = strength / (2 * cox**2)
        error = np.hypot(line.root_stderr, shortfall * (doping.stderr or 0.0) / doping.value)
        vfb = Estimate(line.root - shortfall - vd / 2, float(error), *shown)
    return BulkConduction(Estimate(mobility, stderr, *shown), vfb)


def bulk_mobility_maserjian(
    vg: FloatArray,
    ids: FloatArray,
    *,
    vd: float,
    aspect: float,
    doping: Estimate,
    peaks: Window,
    window: Window | None = None,
) -> Estimate:
    """µbulk [m2/(V s)] from the plateau of (1/gm³)·dgm/dVg = 1/(k²·q·εsi·Nd).

    The arguments are those of `bulk_conduction`.
    """
    found = _gm_depletion(vg, ids, peaks, window)
    used = within(vg, found.window)
    reach = max(1, int(used.sum()) // 3)
    gm, bend = (derivative(vg, ids, order, reach=reach).values for order in (1, 2))
    function = bend / gm**3
    plateau = float(np.mean(function[used]))
    if plateau <= 0:
        raise ExtractionError("gm does not rise between the two peaks")
    between = (within(vg, peaks) | used) & (function < 3 * plateau)
    fit = Fit(
        _VG,
        Axis("(dgm/dVg)/gm³", "V/A2"),
        (vg[between], function[between]),
        (np.array(found.window), np.full(2, plateau)),
    )
    # The same points fix the slope of 1/gm², which is this plateau, so its error holds here.
    mobility = _bulk_mobility(plateau, found.line.slope_stderr / 2, doping, aspect * vd)
    return Estimate(*mobility, found.window, fit, found.warnings + doping.warnings)


def _bulk_mobility(
    plateau: float, stderr: float, doping: Estimate, drive: float
) -> tuple[float, float]:
    mobility = float(1 / np.sqrt(plateau * Q * EPS_SI * doping.value) / drive)
    relative = float(np.hypot(stderr / plateau, (doping.stderr or 0.0) / doping.value))
    return mobility, mobility * relative / 2


def _gm_depletion(
    vg: FloatArray, ids: FloatArray, peaks: Window, window: Window | None
) -> _Depletion:
    reach = max(1, int(within(vg, peaks).sum()) // 30)
    gm = derivative(vg, ids, reach=reach)
    return _depletion(vg, gm.values, peaks, window, Axis("1/gm²", "1/S2"))


def _depletion(
    vg: FloatArray,
    y: FloatArray,
    peaks: Window,
    window: Window | None,
    axis: Axis,
) -> _Depletion:
    conducting = y > 0
    vg, inverse = vg[conducting], y[conducting] ** -2
    between = within(vg, peaks)
    if window is None:
        require_points(int(between.sum()), 8, "the stretch between the two peaks")
        window = _straightest(vg[between], inverse[between])
    used = within(vg, window)
    require_points(int(used.sum()), 3, "the window")
    line = fit_line(vg[used], inverse[used])
    if line.slope > -3 * line.slope_stderr:
        raise ExtractionError(f"{axis.name} does not fall clearly between the two peaks")
    warnings: tuple[str, ...] = ()
    if used.sum() >= 5:
        change, error = _slope_change(vg[used], inverse[used])
        if abs(change) > max(0.2, 3 * error):
            warnings = (
                f"{axis.name} is not straight (its slope changes by {abs(change):.0%} across the "
                "window): the film may be too thin or lightly doped for a neutral bulk",
            )
    shown = (vg >= min(peaks[0], window[0])) & (inverse < 2 * np.max(inverse[used]))
    ends = span(vg[used])
    fit = Fit(_VG, axis, (vg[shown], inverse[shown]), line.through(ends[0], line.root))
    return _Depletion(line, ends, fit, warnings)


def _straightest(vg: FloatArray, inverse: FloatArray) -> Window:
    """The stretch whose slope differs least from that of its neighbours on both sides."""
    count = max(4, round(_PLATEAU_SHARE * len(vg)))
    starts = np.unique(np.linspace(0, len(vg) - count, 40).astype(int))
    parts = [slice(start, start + count) for start in starts]
    slopes = np.array([-fit_line(vg[part], inverse[part]).slope for part in parts])
    shift = max(1, round(len(starts) * _PLATEAU_SHARE / (1 - _PLATEAU_SHARE) / 2))
    shift = min(shift, (len(starts) - 1) // 2)
    steepness = np.log(np.maximum(slopes, 1e-6 * np.max(np.abs(slopes))))
    before, here, after = steepness[: -2 * shift], steepness[shift:-shift], steepness[2 * shift :]
    best = parts[shift + int(np.argmin((before - here) ** 2 + (after - here) ** 2))]
    return span(vg[best])


def _slope_change(x: FloatArray, y: FloatArray) -> tuple[float, float]:
    """By what fraction the slope changes from one end to the other, and the error of that."""
    offset = (x - x.mean()) / np.ptp(x)
    solution = fit_linear(np.column_stack([np.ones_like(x), offset, offset**2]), y)
    slope = abs(float(solution.values[1]))
    return 2 * float(solution.values[2]) / slope, 2 * float(solution.stderr[2]) / slope
