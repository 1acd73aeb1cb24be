"""The figures of analog design: gm/Id, and the intrinsic gain gm/gds. Curves are n-channel."""

from collections.abc import Sequence

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.iv.subthreshold import TurnOn
from fetrig.analysis.numerics.fitting import require_points, span
from fetrig.analysis.numerics.slopes import slope
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray

_CLEAR = 3.0
"""How many times its noise a change of current must be, to give gds."""
_LEAST_SATURATED_VD = 0.1  # V: 4 kT/q at room temperature
_COARSE_VG_STEP = 0.11  # V


def efficiency(curve: TurnOn) -> CurveEstimate:
    """gm/Id [1/V] against Id, where the current is clear of its floor."""
    kept = curve.ids >= curve.least
    require_points(int(kept.sum()), 3, "above its noise floor the curve")
    ratio = slope(curve.vg, curve.ids) / curve.ids
    columns = {"id": curve.ids[kept], "gm_over_id": ratio[kept], "vg": curve.vg[kept]}
    return CurveEstimate(columns, span(columns["vg"]))


def gain_between(
    low: TurnOn, high: TurnOn, efficiencies: Sequence[CurveEstimate], *, vds: tuple[float, float]
) -> CurveEstimate:
    """gm/gds against Id, midway between the drain biases of two curves with these gm/Id."""
    first, second = (each.columns for each in efficiencies)
    vg = first["vg"]
    shared = (vg >= second["vg"][0]) & (vg <= second["vg"][-1])
    log_high = np.interp(vg, second["vg"], np.log(second["id"]))
    rise = log_high - np.log(first["id"])
    noise = np.hypot(*(np.interp(vg, each.vg, each.noise / each.ids) for each in (low, high)))
    gm_over_id = (first["gm_over_id"] + np.interp(vg, second["vg"], second["gm_over_id"])) / 2
    kept = shared & (rise > _CLEAR * noise) & (gm_over_id > 0)
    # 2·Id/gm is the overdrive of a square law, and so the Vd at which the channel saturates.
    saturated = kept & (gm_over_id * vds[0] >= 2) & (vds[0] >= _LEAST_SATURATED_VD)
    warnings: tuple[str, ...] = ()
    if saturated.sum() >= 3:
        kept = saturated
    else:
        text = (
            "the lower Vd is not in saturation, so the gain reads low; add a curve at a middle Vd"
        )
        warnings = (Code.APPROXIMATION(text),)
    if kept.sum() < 3:
        raise ExtractionError(Code.NOISE_FLOOR("the current does not rise clearly with Vd"))
    gain = gm_over_id[kept] * (vds[1] - vds[0]) / rise[kept]
    columns = {"id": np.exp(log_high - rise / 2)[kept], "gain": gain, "vg": vg[kept]}
    return CurveEstimate(columns, span(vg[kept]), warnings=warnings)


def gain_of_family(vg: FloatArray, ids: FloatArray, gds: Sequence[Estimate]) -> CurveEstimate:
    """gm/gds against Id, from output curves at rising `vg`, each read at one Vd."""
    require_points(len(vg), 3, "the family of output curves")
    gm, slopes = slope(vg, ids), np.array([each.value for each in gds])
    sound = [not each.warnings and each.value > _CLEAR * (each.stderr or 0.0) for each in gds]
    kept = np.array(sound) & (gm > 0) & (ids > 0)
    kept[[0, -1]] = False  # gm needs a neighbour on each side
    if not kept.any():
        raise ExtractionError("no inner output curve gives gds in saturation")
    found = CurveEstimate({"id": ids[kept], "gain": gm[kept] / slopes[kept], "vg": vg[kept]})
    if np.max(np.diff(vg)) > _COARSE_VG_STEP:
        return found.warned(Code.FEW_POINTS("the steps of Vg are wide, so gm is rough"))
    return found
