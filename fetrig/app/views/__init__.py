"""What to draw, described once for the dashboard, the figures and the report.

A view turns sweeps and results into a `Plot`. Nothing here imports Qt or matplotlib.

    drawing = parse_options(Drawing, {"x": "L", "y": "vth_lin", "color_by": "T"})
    names = results_needed(drawing)                 # what to extract for it
    plots = plots_of(drawing, sweeps, results)      # anything that `fetrig plot` draws

    plot = build("transfer-log", sweeps, results)   # a key of `VIEWS`
    plot = build("ss-vs-T", sweeps, results)        # any number against a key
    plot = build("ns_vs_vg", sweeps, results)       # any result that is a curve
    plot = fit_plot(result, sweeps)                 # how one result was found
    names = available(sweeps, results)              # the keys of `VIEWS` that the data has

What a renderer can rely on:

- Arrays and windows are in SI. Draw `series.x * plot.x.factor`, or scale only the tick labels,
  under the heading `plot.x.text`. A window dragged to `drawn` is `drawn / plot.x.factor` in SI.
- The arrays are the sweeps' own or are cached, so never write to them. They may hold NaN, which
  is a gap. On a log axis every other value is above zero, and the values are not logarithms.
- While a `Sweep` object lives, its series have the same array objects at each call, so `is`
  tells what needs no redrawing. The caches hold no sweep alive; a `Plot` does.
- The legend is the series that have a `label`, in the order of `Plot.legend`. It is short and
  never repeats. `Plot.caption` gives what the curves share, and what the legend leaves out.
- A plot with no series has a `reason`. Excluded sweeps are not drawn, and the caption counts them.
- All text is plain, and may come from a user: never read it as markup. `axis_runs` and
  `legend_runs` split a label into stretches of text, symbols and subscripts, for typesetting.
- `Axis.limits` overrule the data's range. An axis with `categories` has those texts for ticks.
- `Series.pattern` picks the dashes and the marker. A series with no points only adds an entry,
  such as what a pattern stands for, to the legend.
- A series with a `box` is the box and its points. A series with `cells` is a colour map or a wafer
  map: `Plot.z` is its colour bar, along `COLOUR_SCALE`, and its `flagged` points are crossed.
"""

from fetrig.app.views.asked import plots_of, results_needed
from fetrig.app.views.drawing import Drawing
from fetrig.app.views.model import Axis, Box, Cells, Plot, Series, Window
from fetrig.app.views.numbers import parameter_plot
from fetrig.app.views.results import fit_plot
from fetrig.app.views.sweeps import temperature_changes
from fetrig.app.views.symbols import axis_runs, legend_runs, title_runs
from fetrig.app.views.table import VIEWS, View, available, build, check_name, trends

__all__ = [
    "VIEWS",
    "Axis",
    "Box",
    "Cells",
    "Drawing",
    "Plot",
    "Series",
    "View",
    "Window",
    "available",
    "axis_runs",
    "build",
    "check_name",
    "fit_plot",
    "legend_runs",
    "parameter_plot",
    "plots_of",
    "results_needed",
    "temperature_changes",
    "title_runs",
    "trends",
]
