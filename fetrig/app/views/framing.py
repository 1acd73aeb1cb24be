"""The range of a plot's y axis."""

from dataclasses import replace

import numpy as np

from fetrig.app.views.model import Plot, Series
from fetrig.data.sweep import FloatArray
from fetrig.data.units import counted

# How far beyond the sound points a marked one may lie and still be shown, in units of their range.
_REACH_OF_READINGS, _REACH_OF_RESULTS = 0.25, 3.0
_MARGIN = 0.05


def framed(plot: Plot) -> Plot:
    """The plot with a y range that no stray flagged point sets. The caption counts such points."""
    marked = [series for series in plot.series if series.flagged is not None]
    if not marked or plot.z or plot.y.limits != (None, None):
        return plot
    data = [series for series in plot.series if series.style not in ("fit", "floor")]
    sound = _heights([unflagged(series) for series in data], log=plot.y.log)
    doubtful = _heights([series.y[series.flagged] for series in marked], log=plot.y.log)
    if len(sound) < max(3, len(doubtful) * (marked[0].sweep is None)) or not np.ptp(sound):
        return plot
    reach = np.ptp(sound) * (_REACH_OF_READINGS if marked[0].sweep else _REACH_OF_RESULTS)
    under, over = doubtful < sound.min() - reach, doubtful > sound.max() + reach
    if not (strays := int(np.sum(under | over))):
        return plot
    shown = np.concatenate([sound, doubtful[~(under | over)]])
    ends = np.array([shown.min(), shown.max()]) + np.ptp(shown) * np.array([-_MARGIN, _MARGIN])
    low, high = map(float, 10**ends if plot.y.log else ends)
    what = counted(strays, "flagged point" if marked[0].sweep else "doubtful result")
    return replace(plot, y=replace(plot.y, limits=(low, high))).remarked(f"{what} off the scale")


def unflagged(series: Series) -> FloatArray:
    """The y of the points that are not marked."""
    return series.y if series.flagged is None else np.delete(series.y, series.flagged)


def _heights(arrays: list[FloatArray], *, log: bool) -> FloatArray:
    values = np.concatenate([np.empty(0), *arrays])
    values = np.log10(values[values > 0]) if log else values
    return values[np.isfinite(values)]
