"""`fetrig.plot`: a figure for programs and notebooks."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fetrig.analysis.options import Options
from fetrig.app import api, figures
from fetrig.app.output_file import check_output
from fetrig.app.plotting import Page, plots_for
from fetrig.app.views import Drawing
from fetrig.data.errors import InputError, suggest
from fetrig.data.options import find_option, options_of
from fetrig.data.readers import Hints

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure


def plot(*paths: Any, out: "str | PathLike[str] | None" = None, **keywords: Any) -> "Figure":
    """What `fetrig plot` draws of runs, lab files, folders and frames, as a matplotlib Figure.

    The keywords are the command's options, as in `x="L", y="vth_lin", color_by="T"`. With `out`
    the figure is saved too.
    """
    models = Drawing, Page, Options, Hints
    for key in keywords:
        if not any(find_option(model, key) for model in models):
            known = [name for model in models for name in options_of(model)]
            raise InputError(f"unknown option '{key}'; {suggest(key, known)}")
    if isinstance(keywords.get("sweep"), int):
        keywords["sweep"] = [keywords["sweep"]]
    drawing, page = (
        api.parsed(Drawing, _taken(Drawing, keywords)),
        api.parsed(Page, _taken(Page, keywords)),
    )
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


def _taken(model: type, keywords: dict[str, Any]) -> dict[str, Any]:
    return {key: keywords.pop(key) for key in [*keywords] if find_option(model, key)}
