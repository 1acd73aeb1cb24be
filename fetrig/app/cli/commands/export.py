"""`fetrig export`: the sweeps as files that other programs read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from fetrig.analysis.options import Question
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.app.cli.extracting import ask_for_datasets
from fetrig.app.cli.messages import say
from fetrig.app.cli.reading import (
    exit_on_failures,
    question_options,
    read_inputs,
    reading_options,
)
from fetrig.app.terminal.encoding import printable
from fetrig.data.dataset import Dataset
from fetrig.data.formats import writable
from fetrig.data.readers import Hints
from fetrig.data.sweep import Sweep
from fetrig.data.writers.export import export


@click.command("export")
@click.argument("path", type=click.Path(path_type=Path))
@click.option("--to", "folder", required=True, metavar="DIR", help="The folder to write in.")
@click.option(
    "--format", "layout", type=click.Choice(list(writable())), default="csv", show_default=True
)
@click.option("--force", is_flag=True, help="Replace earlier exports of the same name.")
@question_options
@reading_options
def command(
    path: Path, folder: str, layout: str, force: bool, question: Question, hints: Hints
) -> None:
    """Write the sweeps of a run, a lab file or a folder as CSV, xlsx, mdm or for Origin.

    Prints the name of each file.
    """
    reading = read_inputs([path], hints)
    datasets = ask_for_datasets(_with_folders(reading.datasets), question)
    for name in question.define:
        if not any(name in sweep.columns for dataset in datasets for sweep in dataset.sweeps):
            say(f"Warning: {name} is no column of these sweeps, and is not written")
    for dataset in datasets:
        gaps = [f"sweep {sweep.id} has no points" for sweep in dataset.sweeps if not len(sweep)]
        for gap in gaps if dataset.sweeps else ["no sweeps to export"]:
            say(f"Warning: {dataset.source}: {gap}")
    for file in export(datasets, folder, layout, overwrite=force):
        click.echo(printable(str(file)))
    exit_on_failures(reading)


def _with_folders(datasets: Sequence[Dataset]) -> list[Dataset]:
    """The datasets with the folders that tell them apart as tags, since an export is flat."""
    labels = iter(labelled(sweep for dataset in datasets for sweep in dataset.sweeps))

    def tagged(sweep: Sweep) -> Sweep:
        found = {key: text for key, text in next(labels).device.tags.items() if key == "folder"}
        return replace(sweep, device=replace(sweep.device, tags={**sweep.device.tags, **found}))

    return [replace(dataset, sweeps=tuple(map(tagged, dataset.sweeps))) for dataset in datasets]
