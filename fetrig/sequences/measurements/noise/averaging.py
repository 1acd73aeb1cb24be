"""`averages = "auto"`: how many records make every octave of a spectrum as precise as asked."""

import math
from collections.abc import Sequence

import numpy as np

from fetrig.data.sweep import Flag
from fetrig.drivers.noise_roles import LINES, Spectrum
from fetrig.sequences.measurements.noise.stitching import Band, Corrected

MOST_AVERAGES = 32767
_FEWEST = 10  # with fewer, a mains line does not stand out of the scatter
_HANN = 35 / 18  # how many neighbouring bins tell as much as one independent bin
_MARGIN = 1.15  # for the slope of 1/f noise, and so that the last round is not a tiny one
_LEFT_OUT = int(Flag.MAINS | Flag.BELOW_FLOOR | Flag.INVALID)


def first_count(band: Band, narrowest_span: float, precision: float) -> int:
    """What the lowest octave needs if it is far above the floor and has no mains line."""
    bins = band[0] / narrowest_span * LINES
    return max(math.ceil(_MARGIN * _HANN / (bins * precision**2)), _FEWEST)


def worst_error(spectrum: Corrected, averages: int, of_background: int | None) -> float:
    """The largest relative rms error of Sid's mean over an octave that is clear of the floor."""
    f, sid = spectrum.columns["f"], spectrum.columns["sid"]
    variance = sid**2 / averages
    if of_background is not None:
        floor = spectrum.columns["sid_floor"]
        variance = (sid + floor) ** 2 / averages + floor**2 / of_background
    whole = max(math.floor(math.log2(f[-1] / f[0])), 1)
    octaves = np.minimum(np.log2(f / f[0]).astype(int), whole - 1)
    usable = spectrum.flags & _LEFT_OUT == 0
    errors = [
        math.sqrt(_HANN * variance[used].sum()) / abs(sid[used].sum())
        for octave in range(whole)
        if 2 * (used := usable & (octaves == octave)).sum() > (octaves == octave).sum()
    ]
    return max(errors, default=0.0)


def further_count(averages: int, error: float, precision: float) -> int:
    """How many more records should bring an `error` down to the `precision`."""
    return min(
        max(math.ceil(averages * (_MARGIN * (error / precision) ** 2 - 1)), 2), MOST_AVERAGES
    )


def pooled(
    first: Sequence[Spectrum], count: int, second: Sequence[Spectrum], more: int
) -> list[Spectrum]:
    """Each span's mean over two rounds, of `count` and of `more` records."""
    return [
        Spectrum(one.hertz, (count * one.density + more * other.density) / (count + more))
        for one, other in zip(first, second, strict=True)
    ]
