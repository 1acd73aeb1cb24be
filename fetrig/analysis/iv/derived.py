"""Curves that are derived from a transfer sweep only to be looked at."""

from dataclasses import replace

import numpy as np

from fetrig.analysis.iv.transfer import transconductance
from fetrig.analysis.pipeline.curves import PreparedCurve, infer_polarity, prepare, sign_of
from fetrig.data.sweep import FloatArray, Sweep


def gm_curve(sweep: Sweep) -> tuple[FloatArray, FloatArray]:
    """Vg [V] with its sign, and gm [S] along the first leg, smoothed as the methods smooth it."""
    sign, curve = _prepared(sweep)
    return sign * curve.x, transconductance(curve.x, curve.y).values


def y_curve(sweep: Sweep) -> tuple[FloatArray, FloatArray]:
    """Vg [V] with its sign, and Y = Id/√gm [√(A·V)]; NaN where gm is lost in its noise."""
    sign, curve = _prepared(sweep)
    gm = transconductance(curve.x, curve.y)
    clear = np.where(gm.values > 3 * np.abs(gm.stderr), gm.values, np.nan)
    return sign * curve.x, curve.y / np.sqrt(clear)


def _prepared(sweep: Sweep) -> tuple[int, PreparedCurve]:
    if sweep.device.polarity is None:
        sweep = replace(sweep, device=replace(sweep.device, polarity=infer_polarity(sweep)))
    return sign_of(sweep.device), prepare(sweep)
