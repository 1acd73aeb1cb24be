"""`fetrig plot`: a figure for a paper."""

from functools import partial
from pathlib import Path

import click

from fetrig.analysis.options import Options
from fetrig.app import figures
from fetrig.app.cli.extracting import completed, extract_and_warn, extraction_options, start_workers
from fetrig.app.cli.messages import say
from fetrig.app.cli.reading import (
    exit_on_failures,
    read_inputs,
    reading_options,
    with_options,
)
from fetrig.app.output_file import check_output
from fetrig.app.plotting import Page, plots_for
from fetrig.app.views import Drawing
from fetrig.data.readers import Hints

_drawing_options = partial(with_options, Drawing, "drawing")
_page_options = partial(with_options, Page, "page")


@click.command("plot")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FIGURE",
    help="The file to write: .pdf, .svg or .png.",
)
@_drawing_options
@_page_options
@extraction_options
@reading_options
def command(
    paths: tuple[str, ...], out: Path, drawing: Drawing, page: Page, options: Options, hints: Hints
) -> None:
    """Draw runs, lab files and folders as a figure in PDF, SVG or PNG."""
    check_output(out, figures.SUFFIXES, paths)
    start_workers(paths)
    reading = read_inputs(paths, hints)
    check_output(out, figures.SUFFIXES, [dataset.source for dataset in reading.datasets])
    sweeps = [sweep for dataset in reading.datasets for sweep in dataset.sweeps]
    options = completed(options, reading.datasets)
    plots, notes = plots_for(sweeps, drawing, page, options, extract_and_warn)
    for note in notes:
        say(f"Warning: {note}")
    figures.save_figure(plots, out, dpi=page.dpi, **page.layout)
    say(f"Wrote {out}")
    exit_on_failures(reading)
