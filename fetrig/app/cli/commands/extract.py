"""`fetrig extract`: every method that applies, as tables, JSON or CSV."""

import csv
import io
import json
import re
from collections.abc import Sequence

import click

from fetrig.analysis.options import Options
from fetrig.app.cli.extracting import ask, extraction_options, start_workers
from fetrig.app.cli.reading import exit_on_failures, read_inputs, reading_options
from fetrig.data.readers import Hints
from fetrig.data.result import Result
from fetrig.data.writers.json import result_encoder

# Some spreadsheets split cells at semicolons and tabs, whatever the quoting.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])")
_LINES_AT_ONCE = 100
_DEVICE_COLUMNS = ("polarity", "W", "L", "channels")
_CONDITION_COLUMNS = ("T", "vd", "vg", "vb")
_RARER_CONDITIONS = ("f", "stress_time", "recovery_time", "sweep_rate")


@click.command("extract")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of results, in SI.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each result, in SI.")
@click.option("--all", "everything", is_flag=True, help="Show every device, bias and refusal.")
@extraction_options
@reading_options
def command(
    paths: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    everything: bool,
    options: Options,
    hints: Hints,
) -> None:
    """Extract parameters from runs, lab files and folders, with every method that applies.

    Each curve, each device and each length, width or temperature series is analysed. A method
    that the data cannot support gives its reason in place of a number. Many devices are summed
    up; --where, --results and --all show more.
    """
    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    start_workers(paths)
    reading = read_inputs(paths, hints)
    if as_json:
        line = result_encoder()
        # Results are encoded as they come, while other processes are still at work.
        results = ask(reading.datasets, options, None if options.where else line).results
        _print_list([line(result) for result in results])
    elif as_csv:
        results = ask(reading.datasets, options).results
        click.echo(results_csv(results).encode("utf-8"), nl=False)
    else:
        from rich.console import Console

        from fetrig.app.terminal.tables import print_results

        console, by_name = Console(highlight=False), bool(options.results)
        results = ask(reading.datasets, options).with_names().results
        if by_name:
            results.sort(key=lambda result: options.results.index(result.name))
        print_results(
            results, console, everything=everything, by_name=by_name, asked=options.windows
        )
    exit_on_failures(reading)


def _print_list(items: Sequence[str]) -> None:
    """A JSON list. It goes in parts and as bytes, or click would search it for colour codes."""
    click.echo(b"[")
    for start in range(0, len(items), _LINES_AT_ONCE):
        part, more = items[start : start + _LINES_AT_ONCE], start + _LINES_AT_ONCE < len(items)
        click.echo((",\n".join(part) + "," * more).encode("ascii"))
    click.echo(b"]")


def result_json(result: Result) -> dict[str, object]:
    """A result as `extract --json` prints it."""
    return dict(json.loads(result_encoder()(result)))


def results_csv(results: Sequence[Result]) -> str:
    """A row for each result. A curve's row names its columns, whose points are in the JSON."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    facts = ("device", *_DEVICE_COLUMNS, *_CONDITION_COLUMNS, "window_low", "window_high")
    notes = ("curve", "sources", "warnings", "warning_codes", "bound")
    rarer = [name for name in _RARER_CONDITIONS if any(name in result.at for result in results)]
    piece = ("sample", "die", "tags")
    writer.writerow(("name", "value", "stderr", "unit", *facts, *notes, *piece, *rarer))
    for result in results:
        cells = (
            *(result.name, result.value, result.stderr, result.unit, result.device.name),
            *(getattr(result.device, name) for name in _DEVICE_COLUMNS),
            *(result.at.get(name) for name in _CONDITION_COLUMNS),
            *(result.window or (None, None)),
            " ".join(result.curve or ()),
            "; ".join(result.sources),
            "; ".join(result.warnings),
            "; ".join(result.warning_codes),
            result.bound,
            result.device.sample,
            result.device.die and str(result.device.die),
            "; ".join(map("=".join, result.device.tags.items())),
            *(result.at.get(name) for name in rarer),
        )
        writer.writerow(map(_as_text, cells))
    return text.getvalue().encode(errors="backslashreplace").decode()  # a name that is no UTF-8


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from taking a name for a formula."""
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
