"""`fetrig.plot`: a figure for programs and notebooks."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fetrig.analysis.options import Options
from fetrig.app import api, figures
from fetrig.app.output_file import check_output
from fetrig.app.plotting import Page, plots_for
from fetrig.app.views import Drawing
from fetrig.data.readers import Hints

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure


def plot(*paths: Any, out: "str | PathLike[str] | None" = None, **keywords: Any) -> "Figure":
    """What `fetrig plot` draws of runs, lab files, folders and frames, as a matplotlib Figure.

    The keywords are the command's options, as in `x="L", y="vth_lin", color_by="T"`. With `out`
    the figure is saved too.
    """
    api.require_options(keywords, Drawing, Page, Options, Hints)
    if isinstance(keywords.get("sweep"), int):
        keywords["sweep"] = [keywords["sweep"]]
    drawing, page = api.take_options(Drawing, keywords), api.take_options(Page, keywords)
    datasets, options = api.read_asked(paths, keywords)
    if out is not None:
        check_output(Path(out), figures.SUFFIXES, [dataset.source for dataset in datasets])
    sweeps = [sweep for dataset in datasets for sweep in dataset.sweeps]
    plots, notes = plots_for(sweeps, drawing, page, options, api.extract_checked)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    if out is not None:
        figures.save_figure(plots, out, dpi=page.dpi, **page.layout)
    return figures.figure_of(plots, **page.layout)
