"""`fetrig extract`: every method that applies, as tables, JSON or CSV."""

import csv
import io
import json
import re
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import click

from fetrig.analysis.estimate import Window
from fetrig.analysis.extraction import extract
from fetrig.analysis.grouping import matches
from fetrig.analysis.names import QUANTITIES
from fetrig.analysis.options import GROUP_KEYS, Options
from fetrig.app.cli.reading import exit_on_failures, read_inputs, reading_options
from fetrig.data.errors import InputError, suggest
from fetrig.data.readers import Hints
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.units import parse_quantity
from fetrig.data.writers.json import device_json, plain

_PATIENCE = 2.0  # seconds between reports of progress
# Some spreadsheets split cells at semicolons and tabs, whatever the quoting.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])")
_DEVICE_COLUMNS = ("polarity", "W", "L", "channels")
_CONDITION_COLUMNS = ("T", "vd", "vg", "vb")


class _Parsed(click.ParamType[Any]):
    """An option's value, read by a function that raises `ValueError`."""

    name = "value"

    def __init__(self, parse: Callable[[str], object]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _positive(unit: str) -> _Parsed:
    def parse(text: str) -> float:
        if (value := parse_quantity(text, unit)) <= 0:
            raise ValueError(f"expected a value above zero, found {text!r}")
        return value

    return _Parsed(parse)


def _window(text: str) -> tuple[str, Window]:
    name, _, ends = (part.strip() for part in text.partition("="))
    if ends.count(":") != 1:
        raise ValueError(f"expected NAME=LOW:HIGH, such as vth_y=0.7:1.3, found {text!r}")
    if name not in QUANTITIES:
        raise ValueError(f"no result is named '{name}'; {suggest(name, QUANTITIES)}")
    if (unit := QUANTITIES[name].window) is None:
        raise ValueError(f"{name} has no fit window")
    low, high = sorted(parse_quantity(end, unit) for end in ends.split(":"))
    if low == high:
        raise ValueError(f"the window {text!r} has no width")
    return name, (low, high)


def _pair(text: str) -> tuple[str, str]:
    cv, _, iv = text.partition("=")
    if not cv or not iv:
        raise ValueError(f"expected CV=IV, such as 'cgc.csv=idvg*.csv', found {text!r}")
    return cv, iv


def _group_keys(text: str) -> tuple[str, ...]:
    known = {key.lower(): key for key in GROUP_KEYS}
    words = [word.strip() for word in text.split(",")]
    for word in words:
        if word.lower() not in known:
            raise ValueError(f"cannot group by '{word}'; {suggest(word, GROUP_KEYS)}")
    return tuple(known[word.lower()] for word in words)


def _exponent(text: str) -> float | Literal["fit"]:
    if text.lower() == "fit":
        return "fit"
    if not 1.2 <= (exponent := parse_quantity(text, "")) <= 5:
        raise ValueError(f"expected 'fit' or a number from 1.2 to 5, found {text!r}")
    return exponent


@click.command("extract")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of results, in SI.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each result, in SI.")
@click.option("--all", "everything", is_flag=True, help="Show every body bias in the tables.")
@click.option(
    "--window",
    "windows",
    type=_Parsed(_window),
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="A result's fit window, such as vth_y=0.7:1.3. May be repeated.",
)
@click.option(
    "--pair",
    type=_Parsed(_pair),
    multiple=True,
    metavar="CV=IV",
    help="Use this C-V with this I-V: file names, device names or globs. May be repeated.",
)
@click.option(
    "--group-by",
    type=_Parsed(_group_keys),
    metavar="KEY,...",
    help=f"What the sweeps of one device share, from {', '.join(GROUP_KEYS)}. "
    "Default: name,polarity,W,L.",
)
@click.option(
    "--vth-cc-level",
    type=_positive("A"),
    metavar="CURRENT",
    help="vth_cc is read at this current times W/L. Default: 100nA.",
)
@click.option(
    "--y-exponent",
    type=_Parsed(_exponent),
    metavar="N|fit",
    help="The cold Y-function's exponent; 2 is the plain form.",
)
@click.option("--tangent", is_flag=True, help="Take the Y-function's tangent in place of a fit.")
@click.option(
    "--mclarty", is_flag=True, help="Take vth_y, beta and theta1 from the fit with theta2."
)
@click.option(
    "--theta0",
    type=_Parsed(lambda text: parse_quantity(text, "1/V")),
    metavar="1/V",
    help="Intrinsic mobility degradation, for rsd_vs_vg.",
)
@click.option(
    "--cd",
    type=_positive("F/m2"),
    metavar="C/AREA",
    help="Depletion capacitance, for dit, such as '0.3 uF/cm2'.",
)
@click.option(
    "--nd",
    type=_positive("1/m3"),
    metavar="DOPING",
    help="A junctionless film's doping, such as '1e19 /cm3'.",
)
@click.option("--corrections", is_flag=True, help="Add the split C-V mobility's corrections.")
@reading_options
def command(
    paths: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    everything: bool,
    windows: tuple[tuple[str, Window], ...],
    hints: Hints,
    **choices: Any,
) -> None:
    """Extract parameters from runs, lab files and folders, with every method that applies.

    Each curve, each device and each length, width or temperature series is analysed. A method
    that the data cannot support gives its reason in place of a number.
    """
    if as_json and as_csv:
        raise click.UsageError("give --json or --csv, not both")
    options = Options(dict(windows), **{k: v for k, v in choices.items() if v is not None})
    if options.tangent + options.mclarty + (options.y_exponent not in (None, 2)) > 1:
        raise click.UsageError("give only one of --tangent, --mclarty and --y-exponent")
    reading = read_inputs(paths, hints)
    sweeps = [sweep for dataset in reading.datasets for sweep in dataset.sweeps]
    _check_pairs(options, sweeps)
    saved = {
        (dataset.source, sweep, name): window
        for dataset in reading.datasets
        for (sweep, name), window in dataset.windows.items()
    }
    results = extract(sweeps, replace(options, saved_windows=saved, progress=_progress()))
    for name in sorted(options.windows.keys() - {result.name for result in results}):
        click.echo(f"Warning: --window {name} was not used: nothing here gives it", err=True)
    if as_json:
        rows = (json.dumps(result_json(result), allow_nan=False) for result in results)
        click.echo("[\n" + ",\n".join(rows) + "\n]")
    elif as_csv:
        click.echo(results_csv(results).encode("utf-8"), nl=False)
    else:
        from rich.console import Console

        from fetrig.app.tables import print_results

        print_results(results, Console(highlight=False), everything=everything)
    exit_on_failures(reading)


def _check_pairs(options: Options, sweeps: Sequence[Sweep]) -> None:
    for pair in options.pair:
        for pattern, kind, word in zip(pair, ("cv", "transfer"), ("C-V", "transfer"), strict=True):
            if not any(sweep.kind == kind and matches(sweep, pattern) for sweep in sweeps):
                raise InputError(f"--pair: no {word} curve has the file or device name {pattern!r}")


def _progress() -> Callable[[int, int], None]:
    due = time.monotonic() + _PATIENCE

    def show(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due and done < total:
            due = time.monotonic() + _PATIENCE
            print(f"Extracting: {100 * done // total} %", file=sys.stderr)

    return show


def result_json(result: Result) -> dict[str, object]:
    """A result as `extract --json` prints it."""
    row = {
        "name": result.name,
        "value": result.value,
        "stderr": result.stderr,
        "unit": result.unit,
        "at": plain(result.at),
        "device": device_json(result.device),
        "window": plain(result.window),
        "sources": list(result.sources),
        "sweeps": [{"source": source, "id": number} for source, number in result.sweeps],
        "warnings": list(result.warnings),
    }
    return row if result.curve is None else {**row, "curve": plain(result.curve)}


def results_csv(results: Sequence[Result]) -> str:
    """A row for each result. A curve's row names its columns, whose points are in the JSON."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    facts = ("device", *_DEVICE_COLUMNS, *_CONDITION_COLUMNS, "window_low", "window_high")
    writer.writerow(("name", "value", "stderr", "unit", *facts, "curve", "sources", "warnings"))
    for result in results:
        cells = (
            *(result.name, result.value, result.stderr, result.unit, result.device.name),
            *(getattr(result.device, name) for name in _DEVICE_COLUMNS),
            *(result.at.get(name) for name in _CONDITION_COLUMNS),
            *(result.window or (None, None)),
            " ".join(result.curve or ()),
            "; ".join(result.sources),
            "; ".join(result.warnings),
        )
        writer.writerow(map(_as_text, cells))
    return text.getvalue()


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from taking a name for a formula."""
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
