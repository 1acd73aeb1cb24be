"""`fetrig stats`: count, median, mean and σ of each result, over groups of devices."""

import json
from dataclasses import replace

import click
from rich.console import Console

from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions.answers import where_of
from fetrig.analysis.questions.statistics import Statistic, summarise
from fetrig.app.cli.extracting import ask, extraction_options, start_workers
from fetrig.app.cli.reading import exit_on_failures, read_inputs, reading_options
from fetrig.app.statistics_tables import telling
from fetrig.app.terminal.statistics import print_statistics
from fetrig.data.readers import Hints
from fetrig.data.writers.json import plain, warnings_json

_SHOWS_THE_DEAD = "ion"  # every transfer curve gives it, and says there whether it is dead


@click.command("stats")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--by",
    metavar="KEY,...",
    multiple=True,
    help="A group for each value of these facts, tags or conditions, such as sample,L.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of groups, in SI.")
@click.option(
    "--all", "everything", is_flag=True, help="Show every result, not only the main ones."
)
@extraction_options
@reading_options
def command(
    paths: tuple[str, ...],
    by: tuple[str, ...],
    as_json: bool,
    everything: bool,
    options: Options,
    hints: Hints,
) -> None:
    """Give the count, median, mean and standard deviation of each result over many devices.

    Dead devices, refusals and bounds are left out and counted. Results at different conditions,
    or of different polarity, always have groups of their own, and a device counts once.
    """
    start_workers(paths)
    reading = read_inputs(paths, hints)
    wanted = [key for words in by for key in words.split(",") if key.strip()]
    named = options.results
    sweeps = labelled((s for dataset in reading.datasets for s in dataset.sweeps), options)
    if named and any(s.kind == "transfer" for s in where_of(options).filter(sweeps)):
        options = replace(options, results=(*named, _SHOWS_THE_DEAD))
    answer = ask(reading.datasets, options)
    results = answer.with_names().results
    found = summarise(results, wanted, answer.all_sweeps) if results else []
    given = {each.name for each in found if set(each.reasons) - {"dead", "refused"} or each.n}
    found = [each for each in found if each.name in (named or {*given, *options.define})]
    if as_json:
        rows = (json.dumps(_as_json(each), allow_nan=False) for each in found)
        click.echo("[\n" + ",\n".join(rows) + "\n]")
    else:
        shown = found if everything or named else telling(found)
        more = len({each.name for each in found} - {each.name for each in shown})
        print_statistics(shown, Console(highlight=False), more=more)
    exit_on_failures(reading)


def _as_json(statistic: Statistic) -> object:
    figures = ("n", "left_out", "median", "mean", "sigma")
    further = ("unit", "reasons", "repeats", "pooled", "warned")
    warnings = dict.fromkeys(text for member in statistic.members for text in member.warnings)
    row = {name: getattr(statistic, name) for name in ("name", "group", *figures, *further)}
    return plain(row | warnings_json(list(warnings)))
