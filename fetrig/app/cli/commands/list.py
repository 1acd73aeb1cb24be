"""`fetrig list`: a line for each run in a folder."""

import json
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
from rich.console import Console

from fetrig.analysis.options import Selection
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.answers import where_of
from fetrig.app import display
from fetrig.app.cli.messages import say
from fetrig.app.cli.reading import selection_options
from fetrig.app.run_list import ListedRun, kept_by, list_runs, select_runs
from fetrig.app.terminal.layout import Page
from fetrig.data.runfile.results import KeptResults

_MOST_NAMED = 3


@click.command("list")
@click.argument(
    "folders", metavar="FOLDER...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of runs.")
@click.option("--kept", is_flag=True, help="Add the results that each run kept when it finished.")
@click.option("--all", "everything", is_flag=True, help="With --kept, show every one of them.")
@selection_options
def command(
    folders: tuple[Path, ...], as_json: bool, kept: bool, everything: bool, selection: Selection
) -> None:
    """List the runs in a folder and under it, oldest first, without reading their points.

    --where keeps the runs that have a matching sweep. It also knows `status` and `created`, as in
    'created=2026-11, sample=W7'.
    """
    every = list_runs(folders)
    for error in (run.error for run in every if run.error):
        say(f"Warning: {error}")
    where, console = where_of(selection), Console(highlight=False)
    runs = select_runs(every, where)
    if as_json:
        rows = (_as_json(run) | (_kept_json(kept_by(run, where)) if kept else {}) for run in runs)
        click.echo("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]")
    elif runs:
        headings = ("run", "created", "status", "samples", "devices", "T", "kinds", "sweeps")
        columns = [list(column) for column in zip(headings, *map(_cells, runs), strict=True)]
        Page(console).grid(columns, headings=1, left=range(len(headings) - 1))
        for run in runs if kept else ():
            _print_kept(run, kept_by(run, where), console, everything)
    else:
        click.echo("No runs here. `fetrig show` lists lab files.", err=True)


def _as_json(run: ListedRun) -> dict[str, object]:
    return {
        "path": str(run.path),
        "created": run.created,
        "status": run.status,
        "samples": _distinct(sweep.device.sample for sweep in run.sweeps),
        "devices": _devices(run),
        "kinds": _distinct(sweep.kind for sweep in run.sweeps),
        "sweeps": len(run.sweeps),
        "dies": _dies(run),
        "T": _temperatures(run),
        "error": run.error,
    }


def _kept_json(kept: KeptResults | None) -> dict[str, object]:
    if kept is None:
        return {"kept": None}
    from fetrig.app.cli.commands.extract import result_json

    return {"kept": vars(kept) | {"results": [result_json(each) for each in kept.results]}}


def _print_kept(
    run: ListedRun, kept: KeptResults | None, console: Console, everything: bool
) -> None:
    from fetrig.app.terminal.tables import print_results

    console.print()
    page = Page(console)
    if kept is None:
        page.heading(f"{run.path} keeps no results; `fetrig extract` finds them")
        return
    page.heading(f"{run.path}: found by {kept.program} on {kept.time[:10]}")
    if not kept.whole:
        page.remark(
            "These are only what each curve gave as it ended, since any resume; "
            "`fetrig extract` finds all."
        )
    if kept.corrected_since:
        page.remark("They do not reflect the run's corrections; `fetrig extract` does.")
    if kept.results:
        console.print()
        print_results(kept.results, console, everything=everything)


def _cells(run: ListedRun) -> list[str]:
    dies, kelvins = len(_dies(run)), [display.format_kelvin(T) for T in _temperatures(run)]
    return [
        str(run.path),
        (run.created or "")[:16].replace("T", " "),
        run.status,
        _in_brief(_distinct(sweep.device.sample for sweep in run.sweeps)),
        _in_brief(_devices(run)) + f" on {dies} dies" * (dies > 1),
        "–".join(_distinct(kelvins[:1] + kelvins[-1:])) + " K" * bool(kelvins),
        ", ".join(_distinct(sweep.kind for sweep in run.sweeps)),
        "" if run.error else str(len(run.sweeps)),
    ]


def _devices(run: ListedRun) -> list[str]:
    devices = dict.fromkeys(sweep.device for sweep in run.sweeps)
    return _distinct(device.name or display.describe_device(device) for device in devices)


def _dies(run: ListedRun) -> list[tuple[int, int]]:
    return sorted({sweep.device.die for sweep in run.sweeps if sweep.device.die})


def _temperatures(run: ListedRun) -> list[float]:
    parts = (part for _, part in keys.split_by((s for s in run.sweeps if "T" in s.at), ["T"]))
    return [statistics.median(sweep.at["T"] for sweep in part) for part in parts]


def _distinct(texts: Iterable[str | None]) -> list[str]:
    return list(dict.fromkeys(filter(None, texts)))


def _in_brief(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    return f"{names[0]} and {len(names) - 1} more"
