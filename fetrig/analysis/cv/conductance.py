"""Interface traps by the conductance method, from C and G per area against rising frequency."""

import math
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import fit_linear, require_points, span, within
from fetrig.analysis.numerics.smoothing import point_noise
from fetrig.data.constants import Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_NOTABLE = 0.03  # the share of the peak that may come from elsewhere without a warning


@dataclass(frozen=True, eq=False)
class Loss:
    """The semiconductor's admittance per area, with the oxide taken off."""

    f: FloatArray
    gp: FloatArray
    """Gp/ω [F/m2]."""
    cp: FloatArray
    cox: float


def loss_of(f: FloatArray, c: FloatArray, g: FloatArray, *, cox: float) -> Loss:
    """Gp/ω = ω·Cox²·G/(G² + ω²·(Cox − C)²), from the parallel `c` [F/m2] and `g` [S/m2]."""
    if np.median(c) > 0.97 * cox:
        raise ExtractionError("C is as large as Cox: the bias is not in depletion, or Cox is wrong")
    measured = c - 1j * g / (2 * np.pi * f)
    inner = measured * cox / (cox - measured)
    return Loss(f, -inner.imag, inner.real, cox)


def trap_density(
    loss: Loss,
    *,
    cox_error: float = 0.0,
    series_resistance: float = 0.0,
    window: Window | None = None,
) -> Estimate:
    """Dit [1/(m2 eV)] as 2.5/q times the peak of Gp/ω, within `window` [Hz] if one is given.

    `series_resistance` [ohm m2] is what accumulation shows, if that was measured.
    """
    inside = within(loss.f, window)
    require_points(int(inside.sum()), 5, "the window" if window else "the band")
    x, y, cp = np.log(loss.f[inside]), loss.gp[inside], loss.cp[inside]
    top = _peak(x, y, cp)
    low, high = top - 1, top + 1
    while low > 0 and y[low - 1] > 0.8 * y[top] and x[top] - x[low - 1] < 1.2:
        low -= 1
    while high < len(y) - 1 and y[high + 1] > 0.8 * y[top] and x[high + 1] - x[top] < 1.2:
        high += 1
    near, heights = x[low : high + 1] - x[top], y[low : high + 1]
    parabola = fit_linear(np.vander(near, 3, increasing=True), np.log(heights))
    level, slope, bend = parabola.values
    place = float(np.clip(-slope / (2 * bend), near[0], near[-1])) if bend < 0 else 0.0
    peak, omega = math.exp(level + slope * place + bend * place**2), math.exp(x[top] + place)
    omega *= 2 * math.pi
    # An error of Cox counts twice, by the ratio of the two capacitances in series.
    leverage = 2 * cp[top] / loss.cox
    scatter = float(np.nan_to_num(parabola.stderr_of(1, place, place**2)))
    error = math.hypot(scatter, leverage * cox_error / loss.cox)
    doubts = _doubts(loss, peak, omega, float(cp[top]), series_resistance)
    if leverage > 8:
        doubts.append(
            Code.APPROXIMATION("C is near Cox, so each 1% of Cox moves it by {}", leverage / 100)
        )
    if scatter > 0.04:
        doubts.append(Code.NOISE_FLOOR("noise leaves the peak uncertain by {}", scatter))
    if np.max(np.diff(near)) > 1.7:
        doubts.append(Code.FEW_POINTS("the frequencies are too far apart to place the peak"))
    fine = np.linspace(near[0], near[-1], 25)
    line = np.exp(fine + x[top]), np.exp(level + slope * fine + bend * fine**2)
    fit = Fit(Axis("f", "Hz", log=True), Axis("Gp/ω", "F/m2"), (loss.f, loss.gp), line)
    dit = 2.5 * peak / Q
    return Estimate(dit, dit * error, span(line[0]), fit, tuple(doubts))


def _peak(x: FloatArray, y: FloatArray, cp: FloatArray) -> int:
    """The point that stands highest above the curve on both sides of it."""
    before, after = np.minimum.accumulate(y), np.minimum.accumulate(y[::-1])[::-1]
    standing = y - np.maximum(np.maximum(before, after), 0.0)
    # A meter's noise in G grows as 1/f here. With few points, the curve's bend would pass for it.
    noise = np.maximum(point_noise(x, y), point_noise(x, y * np.exp(x)) / np.exp(x))
    noise *= np.median(np.diff(x)) < 0.6
    clear = (standing > 0.04 * y) & (standing > 5 * noise) & (y > 0)
    clear &= (y >= np.roll(y, 1)) & (y >= np.roll(y, -1))
    clear[clear] = [_is_wide(x, y, int(top)) for top in np.flatnonzero(clear)]
    # A resistor in series with the layer has a peak too, as high as the capacitance under it.
    traps = clear & (y < 0.75 * cp)
    if traps.any():
        return int(np.argmax(np.where(traps, standing, 0.0)))
    if clear.any():
        raise ExtractionError(
            Code.SERIES_RESISTANCE("the peak of Gp/ω is that of a series resistance, not of traps")
        )
    highest = int(np.argmax(y))
    if y[highest] < 8 * noise[highest] or y[highest] <= 0:
        raise ExtractionError(Code.NOISE_FLOOR("Gp/ω has no peak above its noise"))
    where = (
        "above the band, or series resistance"
        if highest > len(y) / 2
        else "below the band, or leakage"
    )
    raise ExtractionError(Code.SHORT_RANGE(f"the peak of Gp/ω lies {where} hides it"))


def _is_wide(x: FloatArray, y: FloatArray, top: int) -> bool:
    """Whether a peak is about as wide as that of one time constant, which no true one is under."""
    step, away = np.max(np.diff(x[top - 1 : top + 2])), np.abs(x - x[top])
    near = away <= max(0.8, step)
    return bool(np.all(y[near] > 0.7 * y[top] / np.cosh(away[near] + step / 2)))


def _doubts(loss: Loss, peak: float, omega: float, cp: float, resistance: float) -> list[str]:
    """Leakage lifts Gp/ω as 1/f, and series resistance as f. Each shows at its end of the band."""
    y, omegas, doubts = loss.gp, 2 * np.pi * loss.f, []
    margin = 4 * point_noise(np.log(omegas), y)
    valley = np.min(y[omegas <= omega], initial=np.inf)
    leak = float(np.median((y * omegas)[:3])) / omega / peak
    if y[0] > 1.05 * valley + margin[0] and leak > _NOTABLE:
        doubts.append(Code.GATE_LEAK("leakage raises the peak by about {}", leak))
    if y[-1] > 1.05 * np.min(y[omegas >= omega], initial=np.inf) + margin[-1]:
        resistance = max(resistance, y[-1] / (omegas[-1] * (y[-1] ** 2 + loss.cp[-1] ** 2)))
    if (share := omega * resistance * cp**2 / peak) > _NOTABLE:
        wording = "series resistance raises the peak by up to {}"
        doubts.append(Code.SERIES_RESISTANCE(wording, min(share, 1.0)))
    return doubts
