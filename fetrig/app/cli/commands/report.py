"""`fetrig report`: one self-contained HTML page."""

from pathlib import Path

import click

from fetrig.analysis.options import Options
from fetrig.app.choices import describe_choices
from fetrig.app.cli.extracting import ask, extraction_options, progress, start_workers
from fetrig.app.cli.messages import say
from fetrig.app.cli.reading import exit_on_failures, read_inputs, reading_options
from fetrig.app.output_file import check_output
from fetrig.app.report import SUFFIXES, prepare_drawing, write_report
from fetrig.data.readers import Hints


@click.command("report")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="The page to write.",
)
@extraction_options
@reading_options
def command(paths: tuple[str, ...], out: Path, options: Options, hints: Hints) -> None:
    """Write one HTML page with the conditions, statistics, figures, results, warnings and log.

    Its numbers are those of `fetrig extract` with the same options.
    """
    check_output(out, SUFFIXES, paths)
    start_workers(paths)
    reading = read_inputs(paths, hints)
    check_output(out, SUFFIXES, [dataset.source for dataset in reading.datasets])
    prepare_drawing()  # while this process alone sorts the sweeps into devices
    answer = ask(reading.datasets, options).with_names()
    remarks = [f"Not read: {each.message}" for each in (*reading.failures, *reading.strays)]
    remarks += describe_choices(options, {dataset.source: hints for dataset in reading.datasets})
    write_report(
        reading.datasets,
        answer.results,
        out,
        remarks=remarks,
        sweeps=answer.sweeps,
        named=options.results,
        progress=progress("Drawing"),
    )
    say(f"Wrote {out}")
    exit_on_failures(reading)
