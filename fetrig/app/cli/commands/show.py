"""`fetrig show`: what a run, a lab file or a folder holds, and where each fact came from."""

import json
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path

import click

from fetrig.analysis.options import Selection
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions.answers import where_of
from fetrig.app.cli.reading import (
    exit_on_failures,
    read_inputs,
    reading_options,
    selection_options,
)
from fetrig.app.terminal.contents import describe_contents
from fetrig.app.terminal.encoding import printable
from fetrig.data.messages import repeated
from fetrig.data.readers import FilesRead, Hints
from fetrig.data.writers.json import dataset_json, sweep_json, warnings_json


@click.command("show")
@click.argument("path", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in SI.")
@click.option("--full", is_flag=True, help="Add a run's recipe, bench file and instrument details.")
@selection_options
@reading_options
def command(path: Path, as_json: bool, full: bool, selection: Selection, hints: Hints) -> None:
    """List what a run, a lab file or a folder holds, and where each fact came from."""
    reading = read_inputs([path], hints)
    named = labelled(sweep for dataset in reading.datasets for sweep in dataset.sweeps)
    sweeps, chosen = iter(named), set(where_of(selection).select(named))
    datasets = []
    for dataset in reading.datasets:
        own = tuple(sweep for sweep in islice(sweeps, len(dataset.sweeps)) if sweep in chosen)
        if own or not (selection.where and chosen):
            datasets.append(replace(dataset, sweeps=own))
    reading = replace(reading, datasets=tuple(datasets))
    if as_json:
        shown = _folder_json(reading) if path.is_dir() else dataset_json(reading.datasets[0])
        click.echo(json.dumps(shown, indent=2, allow_nan=False))
    else:
        for index, dataset in enumerate(reading.datasets):
            lines = describe_contents(dataset, with_facts=full or not path.is_dir(), full=full)
            click.echo("\n" * bool(index) + "\n".join(map(printable, lines)))
    exit_on_failures(reading)


def _folder_json(reading: FilesRead) -> dict[str, object]:
    datasets = reading.datasets
    return {
        "status": "imported",
        "sweeps": [sweep_json(sweep) for dataset in datasets for sweep in dataset.sweeps],
        "files": [{k: v for k, v in dataset_json(d).items() if k != "sweeps"} for d in datasets],
        **warnings_json([text for d in datasets for text in repeated(d.source, d.warnings)]),
        "failures": [asdict(problem) for problem in reading.failures],
        "left_out": [asdict(problem) for problem in (*reading.strays, *reading.passed_over)],
    }
