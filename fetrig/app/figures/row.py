"""Arranging one row of panels in a single pass, for a report's many pictures.

matplotlib's constrained layout measures every tick several times, in each of two passes.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ruler
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, offset_copy

_PAD = 0.05  # around each panel's labels [inch]


def arrange_row(figure: Figure) -> None:
    """Give the panels one size, with room for their labels. Their limits must then stay."""
    figure.set_layout_engine(None)
    pad, (width, height) = _PAD * figure.dpi, figure.bbox.size
    lefts, bottoms, rights, tops = zip(*map(_margins, figure.axes), strict=True)
    wide = max(pad, (width - sum(lefts) - sum(rights)) / len(lefts) - 2 * pad)
    tall = max(pad, height - max(bottoms) - max(tops) - 2 * pad)
    x, y = 0.0, max(bottoms) + pad
    for axes, left, right in zip(figure.axes, lefts, rights, strict=True):
        x += pad + left
        axes.set_position((x / width, y / height, wide / width, tall / height))
        x += wide + right + pad


def _margins(axes: Axes) -> tuple[float, float, float, float]:
    """What the labels take to the left, below, to the right and above [pixel]."""
    axes.apply_aspect()
    others = [each for each in (*axes.texts, *axes.child_axes, axes.get_legend()) if each]
    boxes = [each.get_tightbbox() for each in others if each.get_in_layout()]
    # An empty caption has a box with infinite corners.
    shown = [box for box in boxes if box and np.isfinite(box.extents).all()]
    inner = axes.bbox
    outer = Bbox.union([_fixed(axes.xaxis), _fixed(axes.yaxis), *shown])
    return inner.x0 - outer.x0, inner.y0 - outer.y0, outer.x1 - inner.x1, outer.y1 - inner.y1


def _fixed(ruler: Ruler) -> Bbox:
    """Fix the ticks and the heading where they are, and return their extent with the axes'."""
    axes, dpi = ruler.axes, ruler.axes.figure.dpi
    low, high = sorted(ruler.get_transform().transform(ruler.get_view_interval()))
    for minor in (False, True):
        places = ruler.get_ticklocs(minor=minor)
        shares = (ruler.get_transform().transform(places) - low) / (high - low)
        ruler.set_ticks(places[abs(shares - 0.5) < 0.5 + 1e-10], minor=minor)
    box = Bbox.union([axes.bbox, *(text.get_window_extent() for text in ruler.get_ticklabels())])
    is_x = ruler is axes.xaxis
    away = (box.p0 - axes.bbox.p0) / dpi - ruler.labelpad / 72
    shifted = offset_copy(axes.transAxes, axes.get_figure(root=True), *away * (not is_x, is_x))
    ruler.set_label_coords(0.5 * is_x, 0.5 * (not is_x), shifted)
    # No margin would help a heading that is longer than its axis.
    heading = ruler.label.get_window_extent()
    corner = (box.x0, heading.y0) if is_x else (heading.x0, box.y0)
    return Bbox([corner, box.p1])
