"""A MOS capacitor's C-V curve: the oxide, the substrate's doping and flat band.

The curve is `vg` [V], rising, and `c` per area [F/m2], on a substrate of either type.
"""

import math
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.cv.depletion import slope_change
from fetrig.analysis.estimate import (
    TWO_POINTS,
    VG,
    CurveEstimate,
    Estimate,
    ExtractionError,
    Window,
)
from fetrig.analysis.numerics.fitting import Mask, fit_line, require_points, span, within
from fetrig.analysis.numerics.smoothing import derivative, point_noise
from fetrig.data.constants import BOLTZMANN, EPS_SI, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_PER_AREA = Axis("C per area", "F/m2")
_DEPLETED = 0.45, 0.82
"""The shares of the greatest depth between which neither kind of carrier adds to C."""
_LEAST_DEPTH = 2.7  # Debye lengths; nearer the surface the majority carriers bend 1/C²


@dataclass(frozen=True, eq=False)
class Flank:
    """A C-V curve from accumulation to its least capacitance."""

    vg: FloatArray
    """In that order, so falling for an n-type substrate."""
    c: FloatArray
    smooth: FloatArray
    noise: FloatArray
    side: int
    """+1 for a p-type substrate, which accumulates at negative bias; −1 for an n-type one."""
    levels_off: bool
    """It ends on the plateau of inversion at high frequency."""
    warnings: tuple[str, ...] = ()

    @property
    def steepest(self) -> int:
        """The point before the steepest fall, which lies near flat band."""
        return int(np.argmin(np.diff(self.smooth) / np.abs(np.diff(self.vg))))

    def depth(self, cox: float) -> FloatArray:
        """Of the depletion layer [m], at each point."""
        return EPS_SI * (1 / self.smooth - 1 / cox)


def flank_of(vg: FloatArray, c: FloatArray, *, side: int | None = None) -> Flank:
    """Find the side of accumulation, unless it is given.

    Where inversion follows the signal too, accumulation is the side that C leaves more slowly.
    """
    require_points(len(vg), 8)
    noise = point_noise(vg, c)
    smooth = derivative(vg, c, 0, precision=0.002).values
    if np.ptp(smooth) < max(15 * np.median(noise), 0.01 * np.max(np.abs(c))):
        raise ExtractionError("the capacitance hardly changes with bias; check the contacts")
    if np.min(smooth) <= 0:
        raise ExtractionError("the capacitance is not positive; check the compensation and leakage")
    lowest = int(np.argmin(smooth))
    left, right = (np.max(p) - smooth[lowest] for p in (smooth[: lowest + 1], smooth[lowest:]))
    two_sided = min(left, right) > 0.3 * max(left, right)
    warnings: tuple[str, ...] = ()
    if side is None and two_sided:
        risen = np.flatnonzero(smooth > smooth[lowest] + min(left, right) / 3)
        below, above = vg[risen[risen < lowest][-1]], vg[risen[risen > lowest][0]]
        side = 1 if vg[lowest] - below > above - vg[lowest] else -1
        warnings = (Code.ASSUMED("C rises on both sides; the gentler is taken as accumulation"),)
    side = side or (1 if left > right else -1)
    if (left if side > 0 else right) < 0.1 * max(left, right):
        raise ExtractionError("the capacitance does not rise towards accumulation")
    rows = np.arange(lowest + 1) if side > 0 else np.arange(len(vg) - 1, lowest - 1, -1)
    require_points(len(rows), 6, "the curve from accumulation to its minimum")
    slopes = np.abs(np.gradient(smooth**-2, vg))
    tail = slopes[-max(3, len(vg) // 20) :] if side > 0 else slopes[: max(3, len(vg) // 20)]
    levels_off = min(left, right) < 0.03 * max(left, right)
    levels_off = bool(levels_off and np.median(tail) < 0.05 * np.max(slopes))
    return Flank(vg[rows], c[rows], smooth[rows], noise[rows], side, levels_off, warnings)


def oxide(flank: Flank, *, temperature: float, window: Window | None = None) -> Estimate:
    """Cox [F/m2], from 1/C against 1/Q in accumulation, extrapolated to infinite charge.

    The accumulation layer is in series with the oxide, and its capacitance is Q/(2kT/q).
    """
    vg, c, knee = flank.vg, flank.c, flank.steepest
    steps = (c[1:] + c[:-1]) / 2 * np.abs(np.diff(vg))
    charge = np.append(np.cumsum(steps[:knee][::-1])[::-1], np.zeros(len(c) - knee))
    used = (charge > 0) & (charge >= 0.5 * charge[0] if window is None else within(vg, window))
    top, thermal = float(np.max(flank.smooth)), 2 * BOLTZMANN * temperature / Q
    if window is None and (not used.any() or thermal * top > 0.12 * charge[0]):
        reason = "the sweep does not reach far enough into accumulation, so Cox reads low"
        return Estimate(top, None, (vg[0], vg[0])).bounded("lower", reason)
    require_points(int(used.sum()), 1, "accumulation within the window")
    x, y, slope = 1 / charge[used], 1 / c[used], thermal
    scatter = float(np.median(flank.noise[used])) / top / math.sqrt(used.sum())
    if used.sum() >= 4 and (line := fit_line(x, y)).slope_stderr < 0.25 * thermal:
        # Quantum confinement steepens the line, by up to a few times.
        slope = min(max(line.slope, 0.0), 3 * thermal)
    cox = 1 / float(np.mean(y - slope * x))
    error = math.hypot(scatter * cox, (cox - top) / 4)
    fit = Fit(VG, _PER_AREA, (vg, c), (np.array(span(vg[used])), np.full(2, cox)))
    found = Estimate(cox, error, span(vg[used]), fit)
    if flank.smooth[0] < 0.99 * top - 4 * flank.noise[0]:
        return found.warned(
            Code.GATE_LEAK("C falls again in accumulation, as with a leaking oxide: Cox reads low")
        )
    if cox > 1.05 * top:
        return found.warned(
            Code.EXTRAPOLATED("Cox lies {} above the largest C; sweep further", cox / top - 1)
        )
    return found


def debye_length(doping: float, temperature: float) -> float:
    return math.sqrt(EPS_SI * BOLTZMANN * temperature / (Q**2 * doping))


def substrate_doping(
    flank: Flank, *, cox: float, temperature: float, dit: float = 0.0, window: Window | None = None
) -> Estimate:
    """The doping [1/m3], 2/(q·εsi·|d(1/C²)/dV|), from a line in depletion or in `window` [V].

    `dit` [1/(m2 eV)] is the density of interface traps, if that is known. It only warns.
    """
    depth, inverse = flank.depth(cox), flank.c**-2
    used = _depleted(flank, cox) if window is None else within(flank.vg, window)
    require_points(int(used.sum()), 2, "depletion" if window is None else "the window")
    vg = flank.vg[used]
    line = fit_line(vg, inverse[used])
    error = float(np.nan_to_num(line.slope_stderr / abs(line.slope)))
    if flank.side * line.slope <= 0 or error > 1 / 3:
        raise ExtractionError("1/C² does not rise clearly in depletion")
    doping = 2 / (Q * EPS_SI * abs(line.slope))
    doubts = [*flank.warnings, *[TWO_POINTS] * (len(vg) == 2)]
    if error > 0.04:
        doubts.append(Code.NOISE_FLOOR("noise leaves the slope of 1/C² uncertain by {}", error))
    if np.median(depth[used]) < (_LEAST_DEPTH + 0.6) * debye_length(doping, temperature):
        doubts.append(Code.SHORT_RANGE("the depletion is too shallow, so the doping reads high"))
    if len(vg) >= 5:
        change, change_error = slope_change(vg, inverse[used])
        if abs(change) > max(0.2, 3 * change_error):
            wording = "the slope of 1/C² changes by {}: the doping is uneven, or traps stretch it"
            doubts.append(Code.POOR_FIT(wording, abs(change)))
    ratio, margin = _against_least_c(flank, cox, doping, temperature), 2 * error
    stretch = Q * dit * (cox - float(np.median(flank.c[used]))) / cox**2
    if ratio is not None and not 0.75 < ratio < 1.08 + margin:
        doubts.append(
            Code.IMPLAUSIBLE(
                f"it is {ratio:.2f} times the doping that the least C implies: interface traps"
                " stretch the curve, the doping is uneven, or stray capacitance adds to C"
            )
        )
    if stretch > 0.05 and (ratio is None or abs(ratio - 1) > min(stretch / 2, 0.06 + margin)):
        wording = (
            "the traps of dit_conductance stretch the curve, so the doping reads up to {} high"
        )
        doubts.append(Code.APPROXIMATION(wording, stretch))
    ends = span(vg)
    reach = 0.5 * (ends[1] - ends[0])
    shown = within(flank.vg, (ends[0] - 3 * reach, ends[1] + 3 * reach))
    points = flank.vg[shown], inverse[shown]
    fit = Fit(VG, Axis("1/C²", "m4/F2"), points, line.through(ends[0] - reach, ends[1] + reach))
    return Estimate(doping, doping * error or None, ends, fit, tuple(doubts))


def _depleted(flank: Flank, cox: float) -> Mask:
    depth = np.maximum.accumulate(flank.depth(cox))
    return within(depth, (_DEPLETED[0] * depth[-1], _DEPLETED[1] * depth[-1]))


def _against_least_c(flank: Flank, cox: float, doping: float, temperature: float) -> float | None:
    """About `doping` over the one that inversion's plateau implies; None without a plateau.

    The band bending there is 2·φF, and what the charge on the gate adds to that.
    """
    if not (flank.levels_off and 200 < temperature < 400):
        return None
    intrinsic = 5.29e25 * (temperature / 300) ** 2.54 * math.exp(-6726 / temperature)
    debye, thermal = debye_length(doping, temperature), BOLTZMANN * temperature / Q
    onset = max(2 * math.log(doping / intrinsic), 0.0)
    oxide_volts = abs(flank.vg[-1] - flank.vg[flank.steepest]) - thermal * onset
    field = cox * oxide_volts * debye / (EPS_SI * thermal)
    bending = onset + math.log(max(field**2 / 2 - onset, math.e**2))
    return float(flank.depth(cox)[-1] / debye) ** 2 / (2 * (bending - 1))


def flat_band(
    flank: Flank, *, cox: Estimate, doping: Estimate, temperature: float, dit: float = 0.0
) -> Estimate:
    """The bias [V] at which C = 1/(1/Cox + LD/εsi). `dit` [1/(m2 eV)] only warns."""
    layer = debye_length(doping.value, temperature) / EPS_SI
    level = 1 / (1 / cox.value + layer)
    above = np.flatnonzero(flank.smooth >= level)
    if not len(above) or above[-1] == len(flank.c) - 1:
        raise ExtractionError(Code.SHORT_RANGE("the sweep does not cross flat band"))
    pair = slice(above[-1], above[-1] + 2)
    line = fit_line(flank.vg[pair], flank.smooth[pair] - level)
    from_cox = (cox.stderr or 0.0) / cox.value**2
    from_doping = layer * (doping.stderr or 0.0) / (2 * doping.value)
    error = math.hypot(flank.noise[above[-1]], level**2 * math.hypot(from_cox, from_doping))
    mark = np.array([flank.vg[0], line.root, line.root]), np.array([level, level, flank.c[-1]])
    fit = Fit(VG, _PER_AREA, (flank.vg, flank.c), mark)
    found = Estimate(line.root, error / abs(line.slope), span(flank.vg[pair]), fit)
    with_traps = 1 / (1 / cox.value + 1 / (1 / layer + Q * dit))
    if with_traps - level > 0.05 * abs(line.slope):
        doubt = "the traps of dit_conductance move it by over 50 mV, if they follow the signal"
        found = found.warned(Code.APPROXIMATION(doubt))
    if error > 0.04 * abs(line.slope):
        return found.warned(
            Code.NOISE_FLOOR("C is so level here that it is uncertain by over 40 mV")
        )
    return found


def doping_profile(flank: Flank, *, cox: float, doping: float, temperature: float) -> CurveEstimate:
    """The doping [1/m3] against `depth` [m], from the local slope of 1/C².

    It starts three Debye lengths down, and ends before inversion sets in.
    """
    depth = flank.depth(cox)
    least, most = 3 * debye_length(doping, temperature), 0.85 * np.max(depth)
    used = (depth >= least) & (np.maximum.accumulate(depth) <= most)
    require_points(int(used.sum()), 5, "depletion")
    slope = derivative(flank.side * flank.vg[used], flank.c[used] ** -2, precision=0.03).values
    values = np.where(slope > 0, 2 / (Q * EPS_SI * slope), np.nan)
    return CurveEstimate({"depth": depth[used], "doping": values, "vg": flank.vg[used]})


def loss_doubts(
    flank: Flank, g: FloatArray, *, frequency: float, depletion: Window | None = None
) -> list[str]:
    """Warnings where the conductance per area `g` [S/m2], at the flank's points, spoils C.

    A resistance in series lowers C by the square of the dissipation factor G/(ωC). Its G follows
    C², and so is level in accumulation, where a leak goes on growing.
    """
    loss = g / (2 * math.pi * frequency * flank.c)
    knee = flank.steepest
    judged = np.arange(len(g)) <= knee // 2
    judged |= within(flank.vg, depletion) if depletion else False
    if (worst := float(np.max(loss[judged]))) < 0.14:
        return []
    if loss[0] > 1.5 * loss[knee // 2] or loss[0] < 0.8 * worst:
        return [Code.GATE_LEAK("G is up to {} of ωC: leakage or traps may spoil C", worst)]
    wording = "series resistance lowers C in accumulation by {}; measure at a lower frequency"
    return [Code.SERIES_RESISTANCE(wording, 1 - 1 / (1 + loss[0] ** 2))]
