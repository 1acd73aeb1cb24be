"""Junctionless films between threshold and flat band, where the neutral bulk conducts.

There the depletion layer is in series with the oxide, so 1/C² falls along a line whose slope is
the doping, and gm = (W/L)·µbulk·Vd·C follows it (D.-Y. Jeon, doctoral thesis).
"""

from dataclasses import dataclass

import numpy as np

from fetrig.analysis.cv import depletion
from fetrig.analysis.cv.capacitance import ChannelCapacitance
from fetrig.analysis.cv.depletion import Depletion, depletion_line
from fetrig.analysis.estimate import VG, Estimate, ExtractionError, Window
from fetrig.analysis.iv.subthreshold import TurnOn, ideal_swing, swing
from fetrig.analysis.iv.ymodels import fit_ratio
from fetrig.analysis.numerics.fitting import require_points, within
from fetrig.analysis.numerics.smoothing import derivative
from fetrig.data.constants import EPS_SI, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

PAST_FLAT_BAND = 0.25
"""How far [V] above the second peak of dgm/dVg the accumulation layer has taken over."""
WIDEST_BULK = 2.5
"""The most that Vfb lies above Vth [V] in a film whose two stairs can be told apart.

Its depletion layer holds no more than the band gap, and an oxide that took much more than that
would hide the layer's capacitance.
"""
_SLOWEST_SWING = 1.7  # times the ideal: a crystalline film is near 1, and traps slow the others
_LEVELLED = 1.6  # gm's growth beyond the second peak, where Cgc is already about 3/4 of Cox


@dataclass(frozen=True, eq=False)
class BulkConduction:
    """A film's bulk mobility and flat-band voltage."""

    mu_bulk: Estimate
    """[m2/(V s)]"""
    vfb: Estimate | None
    """[V]; None without Cox."""


def has_bulk_channel(vg: FloatArray, integral: FloatArray, peaks: Window) -> bool:
    """Whether the slope of Id or of the charge climbs in two stairs, unlike ripple or a kink."""
    between = within(vg, peaks)
    if between.sum() < 12:
        return False
    slope = derivative(vg, integral, reach=int(between.sum()) // 12).values
    quarter, half, most, second = np.interp(np.linspace(*peaks, 5)[1:], vg, slope)
    return bool(0.15 * np.max(slope) < quarter < half < most < second and quarter < 0.7 * second)


def is_crystalline_film(curve: TurnOn, flat_band: float, *, temperature: float | None) -> bool:
    """Whether a transfer curve turns on as sharply as doped silicon, and gm then levels off.

    A mobility that rises with Vg also makes stairs in gm, as in oxide and organic transistors.
    """
    if swing(curve).value > _SLOWEST_SWING * ideal_swing(max(temperature or 0.0, 300.0)):
        return False
    gm = derivative(curve.vg, curve.ids, reach=max(1, len(curve.vg) // 25)).values
    return bool(np.max(gm) < _LEVELLED * np.interp(flat_band, curve.vg, gm))


def conducts_long_before(vg: FloatArray, ids: FloatArray, peak: float) -> bool:
    """Whether the film conducts too far below a `peak` [V] of dgm/dVg for it to be threshold."""
    return bool(peak - vg[0] > 0.2 and ids[0] > 0.03 * np.interp(peak, vg, ids))


def accumulation(vg: FloatArray, ids: FloatArray, flat_band: float) -> Window:
    """The gate voltages, well above `flat_band` [V], at which Cgc has levelled off.

    They are the upper half of that range, or more if the Y-function's model fits to within noise.
    """
    end = float(vg[-1])
    if end - flat_band < 0.2:
        raise ExtractionError("the sweep ends too near flat band to fit the accumulation layer")
    middle = (flat_band + end) / 2
    for start in np.arange(flat_band + PAST_FLAT_BAND, middle - 0.05, 0.1):
        used = (vg >= start) & (ids > 0)
        if used.sum() >= 20 and fit_ratio(vg[used], ids[used]).is_white:
            # A bend that has only just sunk into the noise still biases the fit.
            return start + 0.05, end
    return middle, end


def has_hidden_bulk_channel(vg: FloatArray, ids: FloatArray, peaks: Window) -> bool:
    """Whether gm climbs in two stairs once the resistance θ1/β that bends it is taken out."""
    used = within(vg, accumulation(vg, ids, peaks[1])) & (ids > 0)
    require_points(int(used.sum()), 5, "accumulation")
    model = fit_ratio(vg[used], ids[used])
    _, rise, bend = model.solution.values
    # A film's Y meets zero well on the way to flat band; one with a mere glitch, near threshold.
    if model.parameters(0.0)[0][0] < peaks[0] + 0.45 * (peaks[1] - peaks[0]):
        return False
    # A thin oxide's θ2 also makes Y meet zero late, but then one law fits the whole curve.
    on = (vg > peaks[0] + 0.15 * (peaks[1] - peaks[0])) & (ids > 0)
    if fit_ratio(vg[on], ids[on], degree=2).misfit < 0.003:
        return False
    load = ids * bend / rise
    return bool(0 < np.max(load) < 1) and has_bulk_channel(vg, ids / (1 - load), peaks)


def doping_maserjian(
    channel: ChannelCapacitance, *, area: float, peaks: Window, window: Window | None = None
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
    error = channel.floor_stderr / area
    found = depletion.doping(
        channel.vg, channel.c / area, floor_stderr=error, peaks=peaks, window=window
    )
    return found.warned(*channel.warnings)


def doping_at_flat_band(
    channel: ChannelCapacitance, vfb: Estimate, *, area: float, tsi: float
) -> Estimate:
    """Nd [1/m3] = ns(Vfb)/tsi: at flat band the whole film, `tsi` [m] thick, is neutral."""
    if not channel.foot < vfb.value <= channel.vg[-1]:
        raise ExtractionError("Vfb lies outside the part of the sweep where the film conducts")
    per_charge = 1 / (Q * area * tsi)
    doping = per_charge * float(channel.charge(np.array([vfb.value]))[0])
    per_volt = per_charge * float(np.interp(vfb.value, channel.vg, channel.c))
    points = (channel.vg, per_charge * channel.charge(channel.vg))
    mark = (np.array([channel.vg[0], vfb.value, vfb.value]), np.array([doping, doping, 0.0]))
    warning = Code.APPROXIMATION(
        "it rests on Vfb from the second peak of dCgc/dVg, which can lie 0.1 V short: "
        "that would add {}",
        0.1 * per_volt / doping,
    )
    return Estimate(
        doping,
        per_volt * (vfb.stderr or 0.0),
        vfb.window,
        Fit(VG, Axis("ns/tsi", "1/m3"), points, mark),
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
        if error > 0.04:
            vfb = vfb.warned(
                Code.SHORT_RANGE("the line is extrapolated far beyond its noisy or bent points")
            )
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
        VG,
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
) -> Depletion:
    reach = max(1, int(within(vg, peaks).sum()) // 30)
    gm = derivative(vg, ids, reach=reach)
    return depletion_line(vg, gm.values, peaks, window, Axis("1/gm²", "1/S2"))
