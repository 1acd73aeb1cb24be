"""`fetrig plot`: a figure for a paper."""

import fnmatch
from collections.abc import Sequence
from pathlib import Path

import click

from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.table import quantities
from fetrig.app import figures, views
from fetrig.app.cli.extracting import extract_all, extraction_options
from fetrig.app.cli.reading import exit_on_failures, printable, read_inputs, reading_options
from fetrig.app.cli.sweep_numbers import sweep_numbers
from fetrig.app.output_file import check_output
from fetrig.data.errors import InputError, suggest
from fetrig.data.readers import Hints
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.units import parse_quantity

_FIT = "fit:"
_MOST_FITS = 12
_COLUMNS = {"single": figures.SINGLE_COLUMN, "double": figures.DOUBLE_COLUMN}


def _size(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None or text in _COLUMNS:
        return _COLUMNS.get(text or "")
    try:
        inches = text.endswith("in")
        size = parse_quantity(text[:-2], "") * 0.0254 if inches else parse_quantity(text, "m")
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    if not 0.04 <= size <= 1.2:
        raise click.BadParameter(f"expected 40mm to 1200mm with its unit, found {text!r}")
    return size


@click.command("plot")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FIGURE",
    help="The file to write: .pdf, .svg or .png.",
)
@click.option(
    "--view",
    "names",
    multiple=True,
    metavar="NAME",
    help=f"A panel: {', '.join(views.VIEWS)}; a number against T or L, as in ss-vs-T; a curve, "
    "as in ns_vs_vg; or how a number was found, as in fit:vth_y. May be repeated. "
    "Default: the views that the data has.",
)
@click.option(
    "--device", "devices", multiple=True, metavar="NAME", help="Only this device or glob."
)
@click.option("--sweep", "numbers", multiple=True, metavar="ID", help="Only these: 3, or 3-7.")
@click.option("--width", callback=_size, metavar="SIZE", help="single, double, 120mm or 3.4in.")
@click.option("--height", callback=_size, metavar="SIZE", help="Default: to suit the panels.")
@click.option("--panels-across", type=click.IntRange(1, 8), metavar="N", help="Panels in a row.")
@click.option("--dpi", type=click.IntRange(50, 2400), default=600, show_default=True, metavar="N")
@click.option("--no-fits", is_flag=True, help="Draw no tangents or fits on the measured curves.")
@click.option("--no-titles", is_flag=True, help="Leave only the letters above the panels.")
@extraction_options
@reading_options
def command(
    paths: tuple[str, ...],
    out: Path,
    names: tuple[str, ...],
    devices: tuple[str, ...],
    numbers: tuple[str, ...],
    width: float | None,
    height: float | None,
    panels_across: int | None,
    dpi: int,
    no_fits: bool,
    no_titles: bool,
    options: Options,
    hints: Hints,
) -> None:
    """Draw runs, lab files and folders as a figure in PDF, SVG or PNG."""
    check_output(out, figures.SUFFIXES, paths)
    for name in names:
        _check_view(name)
    wanted = sweep_numbers(numbers)
    reading = read_inputs(paths, hints)
    check_output(out, figures.SUFFIXES, [dataset.source for dataset in reading.datasets])
    sweeps = labelled((s for dataset in reading.datasets for s in dataset.sweeps), options)
    sweeps = _select(sweeps, devices, wanted)
    # The filters choose what is drawn. The numbers stay those that `extract` gives.
    chosen = {(sweep.source, sweep.id) for sweep in sweeps}
    plain = names and all(n in views.VIEWS and not views.VIEWS[n].takes_results for n in names)
    everything = [] if plain else extract_all(reading.datasets, options)
    results = [result for result in everything if chosen.intersection(result.sweeps)]
    plots = [
        plot
        for name in names or views.available(sweeps, results)
        for plot in _plots(name, sweeps, results, fits=not no_fits)
    ]
    if not any(plot.series for plot in plots):
        reasons = "; ".join(dict.fromkeys(plot.reason for plot in plots))
        raise InputError(printable(f"nothing to draw: {reasons or _why_none(sweeps)}"))
    for plot in plots:
        if not plot.series:
            click.echo(printable(f"Warning: {plot.title} is empty: {plot.reason}"), err=True)
    figures.save_figure(
        plots, out, width=width, height=height, columns=panels_across, dpi=dpi, titles=not no_titles
    )
    click.echo(printable(f"Wrote {out}"), err=True)
    exit_on_failures(reading)


def _check_view(name: str) -> None:
    if not name.startswith(_FIT):
        views.check_name(name)
    elif (result := name.removeprefix(_FIT)) not in quantities():
        raise InputError(f"no result is named '{result}'; {suggest(result, quantities())}")


def _select(sweeps: list[Sweep], devices: Sequence[str], numbers: set[int]) -> list[Sweep]:
    known = {sweep.device.name for sweep in sweeps if sweep.device.name}
    named: set[str] = set()
    for pattern in devices:
        if not (found := [pattern] if pattern in known else fnmatch.filter(known, pattern)):
            hint = suggest(pattern, sorted(known)) if known else "none here has a name"
            raise InputError(printable(f"--device: no device is named {pattern!r}; {hint}"))
        named.update(found)
    sweeps = [sweep for sweep in sweeps if not named or sweep.device.name in named]
    if missing := numbers - {sweep.id for sweep in sweeps}:
        whose = " of that device" if named else ""
        raise InputError(f"--sweep: there is no sweep {min(missing)}{whose}; see `fetrig show`")
    return [sweep for sweep in sweeps if not numbers or sweep.id in numbers]


def _plots(
    name: str, sweeps: Sequence[Sweep], results: Sequence[Result], *, fits: bool
) -> list[views.Plot]:
    if not name.startswith(_FIT):
        plot = views.build(name, sweeps, results)
        return [plot if fits else plot.without_fits()]
    name = name.removeprefix(_FIT)
    own = [result for result in results if result.name == name]
    found = [result for result in own if result.value is not None or result.curve] or own[:1]
    if len(found) > _MOST_FITS:
        raise InputError(f"{name} has {len(found)} fits; choose some with --device or --sweep")
    for warning in dict.fromkeys(w for r in found if r.value is not None for w in r.warnings):
        click.echo(printable(f"Warning: {name}: {warning}"), err=True)
    absent = views.Plot(name, reason=f"nothing here gives {name}")
    return [views.fit_plot(result, sweeps) for result in found] or [absent]


def _why_none(sweeps: Sequence[Sweep]) -> str:
    if not sweeps:
        return "there are no sweeps yet"
    if all(sweep.excluded for sweep in sweeps):
        return "every sweep is excluded"
    return "no view takes these sweeps; `fetrig show` lists their kinds and columns"
