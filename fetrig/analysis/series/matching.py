"""Pelgrom's law for the mismatch of equal devices: σ(ΔVth) = A/√(W·L)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray
from fetrig.data.units import counted

_AXES = Axis("1/√(W·L)", "1/m"), Axis("σ(ΔVth)", "V")
_LEAST_PAIRS, _ENOUGH_PAIRS = 3, 10
_STRAY = 6.0  # robust σ: a defect or a bad contact, and no mismatch
_SIGMA_PER_MEDIAN = 1.4826
_OFF_THE_LINE = 3.5  # standard errors of one size's σ


def differences(thresholds: Sequence[float]) -> list[float]:
    """Independent differences of equal devices on one die, each with the variance of a pair's.

    Two devices give their difference, and k devices their k − 1 Helmert contrasts.
    """
    return [
        math.sqrt(2 * count / (count + 1)) * (sum(thresholds[:count]) / count - thresholds[count])
        for count in range(1, len(thresholds))
    ]


def pelgrom(by_area: Mapping[float, Sequence[float]]) -> Estimate:
    """A [V m], from the pairs' differences [V] at each gate area [m2].

    Each size's σ is about its own mean, so that an offset of the layout is not taken for mismatch.
    """
    scaled = {a: np.array(each) * math.sqrt(a) for a, each in by_area.items() if len(each) > 1}
    kept = {area: each for area, each in _without_strays(scaled).items() if len(each) > 1}
    pairs = sum(map(len, kept.values()))
    if pairs < _LEAST_PAIRS:
        raise ExtractionError(
            Code.FEW_POINTS(f"it needs {_LEAST_PAIRS} working pairs, and two or more of a size")
        )
    freedom = np.array([len(each) - 1 for each in kept.values()])
    own = np.array([np.std(each, ddof=1) for each in kept.values()])
    slope = float(np.sqrt(np.average(own**2, weights=freedom)))
    if not slope:
        raise ExtractionError("the devices of each pair have the same curve")
    warnings = []
    if strays := sum(map(len, scaled.values())) - pairs:
        text = f"left out {counted(strays, 'pair')} whose mismatch is over {_STRAY:g} σ"
        warnings.append(Code.LEFT_OUT(text))
    if pairs < _ENOUGH_PAIRS:
        warnings.append(Code.FEW_POINTS(f"it rests on only {pairs} pairs"))
    if np.any(np.abs(own / slope - 1) * np.sqrt(2 * freedom) > _OFF_THE_LINE):
        warnings.append(Code.POOR_FIT("σ(ΔVth) does not follow 1/√(W·L)"))
    x = 1 / np.sqrt(np.array(list(kept)))
    ends = np.array([0.0, x.max()])
    fit = Fit(*_AXES, points=(x, own * x), line=(ends, slope * ends))
    return Estimate(slope, slope / math.sqrt(2 * freedom.sum()), fit=fit).warned(*warnings)


def _without_strays(scaled: Mapping[float, FloatArray]) -> Mapping[float, FloatArray]:
    """Judged within each size that has enough pairs, since a size may be off the law."""
    gaps = {area: np.abs(each - np.median(each)) for area, each in scaled.items()}
    if sum(map(len, gaps.values())) < _ENOUGH_PAIRS:
        return scaled
    usual = np.median(np.concatenate(list(gaps.values())))
    kept = {}
    for area, gap in gaps.items():
        own = np.median(gap) if len(gap) >= _ENOUGH_PAIRS else 0.0
        limit = _STRAY * _SIGMA_PER_MEDIAN * max(usual, own)
        kept[area] = scaled[area][gap <= (limit or math.inf)]
    return kept
