"""Mains lines and other narrow spurs in a noise spectrum."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fetrig.data.sweep import FloatArray

_Mask = NDArray[np.bool_]

_MAINS = (50.0, 60.0)
_MAINS_DRIFT = 0.004  # a grid stays within 0.2 Hz of its nominal frequency
_NEIGHBOURS = 10  # bins on either side that set the baseline; a line is at most a few bins wide
# In standard deviations. A bin where a line is expected needs less evidence than any other.
_SPUR, _HARMONIC, _SHOULDER = 5.0, 3.0, 2.0


@dataclass(frozen=True, eq=False)
class Spurs:
    """Which bins of a spectrum hold a line, in the order that the bins were given."""

    mains_frequency: float | None
    """50 or 60 Hz, or None where no mains line stands out."""
    mains: _Mask
    other: _Mask


def find_spurs(f: FloatArray, density: FloatArray, *, mains: float | None = None) -> Spurs:
    """The bins that stand out of a spectrum as narrow lines, with their window leakage.

    Each bin is compared with the median of its neighbours, on the scale of the spectrum's own
    scatter, so the number of averages need not be known.

    Parameters
    ----------
    f, density
        Frequency [Hz], in any order and spacing, and a power density in any unit. Give the
        spectrum before a background is subtracted: bins that are not positive are passed over.
    mains
        The mains frequency [Hz]. By default it is 50 or 60, whichever explains more lines.
    """
    is_mains, is_other = np.zeros((2, len(f)), dtype=bool)
    valid = np.flatnonzero(np.isfinite(f) & np.isfinite(density) & (f > 0) & (density > 0))
    order = valid[np.argsort(f[valid], kind="stable")]
    if len(np.unique(f[order])) <= _NEIGHBOURS:
        return Spurs(None, is_mains, is_other)
    f = f[order]
    excess = _excess(f, density[order])
    strong = excess > _SPUR
    base = mains or _likely_mains(f, np.where(strong, excess, 0.0))
    lines = _near_harmonic(f, base) & (excess > _HARMONIC) if base else np.zeros_like(strong)
    lines = _with_shoulders(lines, excess)
    is_mains[order] = lines
    is_other[order] = _with_shoulders(strong & ~lines, excess) & ~lines
    return Spurs(base if lines.any() else None, is_mains, is_other)


def _excess(f: FloatArray, density: FloatArray) -> FloatArray:
    """How far each bin lies above its neighbours, in standard deviations."""
    log_f, level = np.log(f), np.log(density)
    # A median is biased on a steep slope, so the local power law is taken out first.
    level = level - _trend(log_f, level)
    baseline = _running_median(level, _NEIGHBOURS)
    # The cube root of an averaged periodogram is close to normal for any number of averages.
    deviation = np.exp((level - baseline) / 3) - 1
    scatter = 1.4826 * _running_median(np.abs(deviation), 10 * _NEIGHBOURS)
    return np.asarray(deviation / np.maximum(scatter, 0.01))


def _trend(log_f: FloatArray, level: FloatArray) -> FloatArray:
    """A broken line through the medians of groups of bins that widen with frequency."""
    edges = [0]
    while edges[-1] < len(log_f):
        start = edges[-1]
        octave = int(np.searchsorted(log_f, log_f[start] + np.log(2)))
        edges.append(max(octave, start + min(max(start, 5), 2 * _NEIGHBOURS)))
    groups = np.split(np.arange(len(log_f)), [edge for edge in edges[1:] if edge <= len(log_f) - 5])
    x = np.array([np.median(log_f[group]) for group in groups])
    y = np.array([np.median(level[group]) for group in groups])
    trend = np.interp(log_f, x, y)
    if len(x) > 1 and x[1] > x[0]:
        trend += np.minimum(log_f - x[0], 0) * (y[1] - y[0]) / (x[1] - x[0])
    return np.asarray(trend)


def _running_median(values: FloatArray, half: int) -> FloatArray:
    half = min(half, len(values) - 1)
    windows = sliding_window_view(np.pad(values, half, mode="reflect"), 2 * half + 1)
    stride = max(1, half // _NEIGHBOURS)
    index = np.arange(len(values), dtype=float)
    return np.asarray(np.interp(index, index[::stride], np.median(windows[::stride], axis=1)))


def _near_harmonic(f: FloatArray, base: float) -> _Mask:
    harmonic = np.maximum(np.round(f / base), 1) * base
    return np.asarray(np.abs(f - harmonic) <= 0.6 * np.gradient(f) + _MAINS_DRIFT * harmonic)


def _likely_mains(f: FloatArray, strength: FloatArray) -> float | None:
    """The mains frequency that fits the lines best.

    Low harmonics count most: up high, any frequency is close to some multiple of either.
    """
    peaks = strength * (strength >= np.roll(strength, 1)) * (strength >= np.roll(strength, -1))
    evidence = np.where(f < 20 * max(_MAINS), np.log1p(peaks) / f, 0.0)
    scores = [float(evidence[_near_harmonic(f, base)].sum()) for base in _MAINS]
    return _MAINS[int(np.argmax(scores))] if max(scores) > 0 else None


def _with_shoulders(lines: _Mask, excess: FloatArray) -> _Mask:
    """The lines' bins together with their neighbours.

    A window spreads a line over its neighbours: up to four on each side for a flat top.
    """
    for _ in range(4):
        padded = np.pad(lines, 1)
        lines = lines | ((padded[:-2] | padded[2:]) & (excess > _SHOULDER))
    return lines
