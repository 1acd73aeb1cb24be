"""One noise spectrum: its 1/f part, its white part and any Lorentzian."""

from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.noise.spurs import find_spurs
from fetrig.analysis.noise.telegraph import evenly_sampled
from fetrig.analysis.numerics.fitting import Solution, fit_model, require_points, span, within
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray
from fetrig.data.units import format_quantity

REFERENCE_FREQUENCY = 10.0
"""Where the 1/f level is quoted [Hz]."""

_F, _SID = Axis("f", "Hz", log=True), Axis("sid", "A2/Hz", log=True)
_BANDS_PER_DECADE = 24
_EVIDENCE = 16.0  # the gain in χ² that a further term must bring: about four standard deviations
_SHAPE_ERROR = 0.01  # no real spectrum follows the model better, however many bins are averaged


@dataclass(frozen=True, eq=False)
class Flicker:
    """The 1/f part of a spectrum: its slope and its level."""

    gamma: Estimate
    sid_10hz: Estimate
    """The 1/f part alone, at 10 Hz [A2/Hz]."""
    band: Window
    """The frequencies that were fitted [Hz]."""
    white: float
    """[A2/Hz]"""
    corner: float | None
    """The Lorentzian's corner frequency [Hz], where there is one."""


@dataclass(frozen=True, eq=False)
class _Bands:
    """A spectrum averaged over equal steps of log f, in units of `scale`."""

    f: FloatArray
    level: FloatArray
    floor: FloatArray
    error: FloatArray
    """Relative to level + floor."""
    scale: float


@dataclass(frozen=True, eq=False)
class _Shape:
    """A fitted model. Its parameters are ln(white), then ln(S10) and γ, then ln(S0) and ln(fc)."""

    solution: Solution
    flicker: bool
    misfit: float


def flicker_noise(
    f: FloatArray,
    sid: FloatArray,
    *,
    floor: FloatArray | None = None,
    window: Window | None = None,
) -> Flicker:
    """Fit S = S10·(10 Hz/f)^γ + white, plus S0/(1 + (f/fc)²) where the data call for it.

    Mains lines and other spurs are found and left out. The fit is made on the densities, not on
    their logarithms, so it is unbiased for few averages and can keep the negative bins that
    subtracting a background leaves.

    Parameters
    ----------
    f, sid
        Frequency [Hz], in any order and spacing, and the current noise density [A2/Hz].
    floor
        The system's noise that was subtracted from `sid` [A2/Hz]. It sets each bin's weight.
    window
        The band to fit [Hz]; by default all.
    """
    f, sid, floor = _usable_bins(f, sid, floor)
    spurs = find_spurs(f, sid + floor)
    used = ~spurs.mains & ~spurs.other & within(f, window)
    require_points(len(np.unique(f[used])), 10, "the spectrum")
    band = span(f[used])
    if band[1] < 3 * band[0]:
        raise ExtractionError("the spectrum spans less than half a decade, too little for a slope")
    bands = _averaged(f[used], sid[used], floor[used])
    shape = _best_shape(bands)
    values, errors = shape.solution.values, shape.solution.stderr
    level = float(np.exp(values[1])) * bands.scale
    corner = float(np.exp(values[4])) if len(values) == 5 else None
    line = np.geomspace(*band, 200)
    fit = Fit(
        _F,
        _SID,
        (f[used], sid[used]),
        (line, _model(values, line, flicker=True)[0] * bands.scale),
    )
    warnings = _doubts(bands, shape, corner)
    beyond: tuple[str, ...] = ()
    if not band[0] / 3 <= REFERENCE_FREQUENCY <= band[1] * 3:
        beyond = (
            Code.SHORT_RANGE(
                f"10 Hz lies outside the fitted band, {band[0]:.4g} to {band[1]:.4g} Hz"
            ),
        )
    return Flicker(
        Estimate(float(values[2]), float(errors[2]), band, fit, warnings),
        Estimate(level, level * float(errors[1]), band, fit, warnings + beyond),
        band,
        float(np.exp(values[0])) * bands.scale,
        corner,
    )


def trace_spectrum(t: FloatArray, ids: FloatArray) -> CurveEstimate:
    """The one-sided density `sid` [A2/Hz] against `f` [Hz] of a current [A] sampled at `t` [s].

    Welch's method, with at least 15 Hann-windowed segments that overlap by half.
    """
    t, ids = evenly_sampled(t, ids)
    interval = float(t[1] - t[0])
    length = min(2 ** int(np.log2(len(t) / 8)), 8192)
    segments = np.lib.stride_tricks.sliding_window_view(ids, length)[:: length // 2]
    taper = np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper)
    density = 2 * interval * np.mean(np.abs(spectra) ** 2, axis=0) / np.sum(taper**2)
    # Removing each segment's mean also takes power from the first bin.
    f = np.arange(len(density), dtype=float) / (length * interval)
    points = f[2:-1], density[2:-1]
    return CurveEstimate({"f": points[0], "sid": points[1]}, fit=Fit(_F, _SID, points, points))


def _usable_bins(
    f: FloatArray, sid: FloatArray, floor: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    known = np.flatnonzero(np.isfinite(f) & np.isfinite(sid) & (f > 0))
    known = known[np.argsort(f[known], kind="stable")]
    require_points(len(known), 10, "the spectrum")
    f, sid = f[known], sid[known]
    if np.mean(sid <= 0) > 0.6:
        raise ExtractionError("the spectrum is mostly zero or negative, so not a power density")
    floor = np.zeros_like(f) if floor is None else np.fmax(floor[known], 0.0)
    if np.any(sid + floor < 0):
        # Negative bins show how large the scatter of an unrecorded background was.
        floor = floor + 8 * np.median(-sid[sid < 0])
    return f, sid, floor


def _averaged(f: FloatArray, sid: FloatArray, floor: FloatArray) -> _Bands:
    """The spectrum averaged in log f, so that the top decade's many bins do not decide the fit."""
    total = sid + floor
    pairs = total[1:] + total[:-1]
    steps = 2 * np.diff(total)[pairs > 0] / pairs[pairs > 0]
    scatter = min(1.4826 * float(np.median(np.abs(np.diff(steps)))) / np.sqrt(6), 1.0)
    starts = np.flatnonzero(np.diff(np.floor(_BANDS_PER_DECADE * np.log10(f)), prepend=-np.inf))
    counts = np.diff(starts, append=len(f))
    centre, level, under = (np.add.reduceat(v, starts) / counts for v in (np.log(f), sid, floor))
    scale = float(np.median(np.abs(level)))
    error = np.sqrt(scatter**2 / counts + _SHAPE_ERROR**2)
    return _Bands(np.exp(centre), level / scale, under / scale, error, scale)


def _best_shape(bands: _Bands) -> _Shape:
    """The simplest model that the data do not reject; a refusal if it has no 1/f part."""
    f, size = bands.f, np.abs(bands.level) + 1e-3 * bands.floor + 1e-12
    third = max(len(f) // 3, 1)
    white = np.log(np.median(size[-third:]) / 2)
    level = np.log(np.median((size * f)[:third]) / REFERENCE_FREQUENCY)
    plain = _fit(bands, [white, level, 1.0], flicker=True)
    candidates = [_fit(bands, [white], flicker=False), plain]
    # A Lorentzian's largest S·f is at its corner, and the 1/f part cannot exceed the least S·f.
    least = np.log(np.quantile(size * f, 0.1) / REFERENCE_FREQUENCY / 2)
    if plain.misfit > 0.5 * len(f) or abs(plain.solution.values[2] - 1) > 0.3:
        for corner in np.geomspace(f[0], f[-1], 6)[:-1]:
            bump = [np.log(np.interp(corner, f, size)), np.log(corner)]
            candidates.append(_fit(bands, [white, *bump], flicker=False))
            candidates.append(_fit(bands, [white, least, 1.0, *bump], flicker=True))
    # Where nothing fits within the scatter, differences count for less.
    unit = max(1.0, min(shape.misfit for shape in candidates) / len(f))
    best = min(candidates, key=lambda shape: shape.misfit / unit + _cost(shape))
    if not best.flicker:
        if len(best.solution.values) == 1:
            raise ExtractionError("the spectrum is flat: no 1/f noise stands above the white floor")
        corner = format_quantity(float(np.exp(best.solution.values[-1])), "Hz", 2)
        raise ExtractionError(
            Code.APPROXIMATION(
                f"the spectrum is a Lorentzian (corner at {corner}) with no 1/f part"
            )
        )
    if best.solution.stderr[1] > 0.5:
        raise ExtractionError("the 1/f part is too weak to be told from the rest of the spectrum")
    return best


def _cost(shape: _Shape) -> float:
    # Of two equally good models with one term beside the white one, 1/f noise is the likelier.
    return _EVIDENCE * (len(shape.solution.values) // 2 - shape.flicker / 4)


def _fit(bands: _Bands, start: list[float], *, flicker: bool) -> _Shape:
    """Least squares, weighted again by each better model: the most likely fit to a periodogram."""
    values = np.array(start)
    expected = np.abs(bands.level) + bands.floor + 1e-12

    def model(trial: FloatArray) -> tuple[FloatArray, FloatArray]:
        density, jacobian = _model(trial, bands.f, flicker=flicker)
        # A loose tie to the start keeps a term that the data do not need from running away.
        return np.append(density, trial), np.vstack([jacobian, np.eye(len(trial))])

    target, slack = np.append(bands.level, start), np.full(len(start), 10.0)
    for _ in range(4):
        solution = fit_model(model, values, target, np.append(bands.error * expected, slack))
        values = solution.values
        expected = _model(values, bands.f, flicker=flicker)[0] + bands.floor
    ratio = np.maximum((bands.level + bands.floor) / expected, 1e-3)
    deviance = np.sum(2 * (ratio - 1 - np.log(ratio)) / bands.error**2)
    return _Shape(solution, flicker, float(deviance))


def _model(values: FloatArray, f: FloatArray, *, flicker: bool) -> tuple[FloatArray, FloatArray]:
    values = np.clip(values, -60, 60)
    density = np.full_like(f, np.exp(values[0]))
    slopes = [density]
    if flicker:
        log_f = np.log(f / REFERENCE_FREQUENCY)
        term = np.exp(np.clip(values[1] - values[2] * log_f, -60, 60))
        density, slopes = density + term, [*slopes, term, -log_f * term]
    if len(values) > len(slopes):
        square = (f / np.exp(values[-1])) ** 2
        term = np.exp(values[-2]) / (1 + square)
        density, slopes = density + term, [*slopes, term, 2 * term * square / (1 + square)]
    return density, np.column_stack(slopes)


def _doubts(bands: _Bands, shape: _Shape, corner: float | None) -> tuple[str, ...]:
    values, warnings = shape.solution.values, []
    lowest = np.exp(values[1]) * (REFERENCE_FREQUENCY / bands.f[0]) ** values[2]
    if lowest < np.median(bands.floor[:5]):
        warnings.append(Code.NOISE_FLOOR("the device's noise lies under the system's floor"))
    elif lowest < 2 * np.exp(values[0]):
        warnings.append(Code.NOISE_FLOOR("the 1/f noise barely rises above the white floor"))
    if corner is not None:
        warnings.append(
            Code.APPROXIMATION(
                f"a Lorentzian (corner at {format_quantity(corner, 'Hz', 2)}) was taken out"
            )
        )
    if abs(values[2] - 1) > 0.3:
        warnings.append(
            Code.POOR_FIT("the slope is far from 1/f: look for drift, a roll-off or a single trap")
        )
    if shape.misfit > 4 * len(bands.f) and np.sqrt(shape.misfit / np.sum(bands.error**-2)) > 0.1:
        warnings.append(
            Code.POOR_FIT("the spectrum departs from the fitted shape; choose a narrower window")
        )
    return tuple(warnings)
