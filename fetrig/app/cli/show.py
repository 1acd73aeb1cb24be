"""`fetrig show`: what a run, a lab file or a folder holds, and where each fact came from."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import click

from fetrig.app.cli.reading import exit_on_failures, printable, read_inputs, reading_options
from fetrig.data.dataset import Dataset
from fetrig.data.readers import Hints, Reading
from fetrig.data.sweep import AXES, UNITS, Sweep
from fetrig.data.units import format_quantity
from fetrig.data.writers.json import dataset_json, sweep_json

_LENGTHS = ("W", "L", "tsi")
_LONGEST_FACT = 120


@click.command("show")
@click.argument("path", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in SI.")
@reading_options
def command(path: Path, as_json: bool, hints: Hints) -> None:
    """List what a run, a lab file or a folder holds, and where each fact came from."""
    reading = read_inputs([path], hints)
    if as_json:
        shown = _folder_json(reading) if path.is_dir() else dataset_json(reading.datasets[0])
        click.echo(json.dumps(shown, indent=2, allow_nan=False))
    else:
        for index, dataset in enumerate(reading.datasets):
            lines = _describe(dataset, in_full=not path.is_dir())
            click.echo("\n" * bool(index) + "\n".join(map(printable, lines)))
    exit_on_failures(reading)


def _folder_json(reading: Reading) -> dict[str, object]:
    datasets = reading.datasets
    return {
        "status": "imported",
        "sweeps": [sweep_json(sweep) for dataset in datasets for sweep in dataset.sweeps],
        "files": [{k: v for k, v in dataset_json(d).items() if k != "sweeps"} for d in datasets],
        "warnings": [f"{d.source}: {warning}" for d in datasets for warning in d.warnings],
        "failures": [asdict(problem) for problem in reading.failures],
        "left_out": [asdict(problem) for problem in (*reading.strays, *reading.passed_over)],
    }


def _describe(dataset: Dataset, *, in_full: bool) -> Iterator[str]:
    count = len(dataset.sweeps)
    yield dataset.source
    yield f"  {dataset.format}, {dataset.status}, {count} sweep{'s' * (count != 1)}"
    for _, group in groupby(dataset.sweeps, key=lambda sweep: sweep.device):
        sweeps = list(group)
        yield ""
        yield from _aligned(_fact_rows(sweeps))
        yield ""
        yield from _aligned(_sweep_rows(sweeps))
        yield from _sweep_warnings(sweeps)
    if in_full and dataset.facts:
        yield ""
        yield "  About the run" if dataset.format == "run" else "  The file also says"
        yield from _aligned([["", *row] for row in _flattened(dataset.facts.items())])
    if in_full and dataset.log:
        yield ""
        yield "  Log"
        yield from _aligned([["", event.time, event.level, event.text] for event in dataset.log])


def _fact_rows(sweeps: Sequence[Sweep]) -> list[list[str]]:
    """The device's facts and the fixed conditions, each with where it came from."""
    device = sweeps[0].device
    values = {"name": device.name, "polarity": device.polarity, "kind": device.kind}
    for name in _LENGTHS:
        values[name] = (size := getattr(device, name)) and format_quantity(size, "m")
    values["channels"] = str(device.channels) if device.channels > 1 else None
    if device.cox and device.eot:
        values["cox"] = f"{device.cox * 100:.4g} µF/cm² (EOT {format_quantity(device.eot, 'm')})"
    for name in dict.fromkeys(name for sweep in sweeps for name in sweep.at):
        levels = list(
            dict.fromkeys(_condition(sweep, name) for sweep in sweeps if name in sweep.at)
        )
        values[name] = ", ".join(levels) if len(levels) <= 3 else f"{len(levels)} values"
    for sweep in sweeps:
        if "cv" in sweep.origins:
            values["cv"] = ", ".join(name for name in sweep.columns if UNITS.get(name) == "F")
        if "vs" in sweep.origins:
            values.setdefault("vs", "0 V")
    rows = [["fact", "value", "from"]]
    for name, value in values.items():
        origins = dict.fromkeys(sweep.origins[name] for sweep in sweeps if name in sweep.origins)
        if value or name in ("polarity", "W", "L"):
            rows.append([name, value or "unknown", ", ".join(origins)])
    return rows if "T" in values else [*rows, ["T", "unknown", ""]]


def _condition(sweep: Sweep, name: str) -> str:
    if name not in sweep.at:
        return ""
    if name == "T" or name not in UNITS:
        return f"{sweep.at[name]:.5g} {UNITS.get(name, '')}".strip()
    return format_quantity(sweep.at[name], UNITS[name])


def _sweep_rows(sweeps: Sequence[Sweep]) -> list[list[str]]:
    names = dict.fromkeys(name for sweep in sweeps for name in sweep.at)
    varied = [name for name in names if len({_condition(sweep, name) for sweep in sweeps}) > 1]
    rows = [["sweep", "kind", "points", "swept", *varied, "columns", ""]]
    for sweep in sweeps:
        others = [name for name in sweep.columns if name != AXES.get(sweep.kind)]
        shown = ", ".join(others[:6]) + (f" and {len(others) - 6} more" if len(others) > 6 else "")
        conditions = [_condition(sweep, name) for name in varied]
        start = [str(sweep.id), sweep.kind, str(len(sweep)), _span(sweep)]
        rows.append([*start, *conditions, shown, _remarks(sweep)])
    return rows


def _span(sweep: Sweep) -> str:
    name = AXES.get(sweep.kind, "")
    if name not in sweep.columns or not len(sweep):
        return ""
    legs = sweep.legs()
    ends = sweep.columns[name][legs[0] if len(legs) == 2 else slice(None)][[0, -1]]
    start, stop = (format_quantity(float(end), UNITS[name]) for end in ends)
    return f"{name} {start} to {stop}" + " and back" * (len(legs) == 2)


def _remarks(sweep: Sweep) -> str:
    flagged = int((sweep.flags != 0).sum())
    remarks = {
        "incomplete": not sweep.complete,
        "excluded": sweep.excluded,
        f"{flagged} flagged": flagged,
    }
    return ", ".join(text for text, applies in remarks.items() if applies)


def _sweep_warnings(sweeps: Sequence[Sweep]) -> Iterator[str]:
    for warning in dict.fromkeys(warning for sweep in sweeps for warning in sweep.warnings):
        numbers = ", ".join(str(sweep.id) for sweep in sweeps if warning in sweep.warnings)
        yield f"  Warning, sweep {numbers}: {warning}"


def _flattened(facts: Iterable[tuple[str, object]]) -> Iterator[list[str]]:
    """A row for each fact, and for each entry of one that is a table, such as the instruments."""
    for name, value in facts:
        entries = value.items() if isinstance(value, dict) else [("", value)]
        for entry, item in entries:
            if text := " ".join(_in_words(item).split()):
                cut = text if len(text) <= _LONGEST_FACT else f"{text[:_LONGEST_FACT]}..."
                yield [f"{name} {entry}".strip(), cut]


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        entries = ((name, _in_words(item)) for name, item in value.items())
        return "; ".join(f"{name} {text}" for name, text in entries if text)
    return "" if value is None else str(value)


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()
