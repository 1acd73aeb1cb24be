"""Recognition of an ambipolar transfer curve, which has a branch on each side of its minimum."""

from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.smoothing import point_noise, running_median
from fetrig.data.sweep import FloatArray

STAYS_ON = 0.03
"""The share of its largest current above which a channel is not off."""
_BRANCH = 0.05  # of the stronger branch's rise: junction and gate leaks stay below it


@quick.per_curve
def is_ambipolar(vg: FloatArray, ids: FloatArray) -> bool:
    """Whether the current clearly rises on both sides of its minimum."""
    if len(vg) < 9:
        return False
    smooth = running_median(ids)
    low = int(smooth.argmin())
    if not 4 <= low < len(vg) - 4:
        return False
    least = max(float(smooth[low]), 0.0)
    weak, strong = sorted(float(quick.median(end)) - least for end in (ids[:5], ids[-5:]))
    if weak < max(8 * float(quick.median(point_noise(vg, ids))), 0.02 * least):
        return False
    return weak > _BRANCH * strong or least > STAYS_ON * (least + strong)
