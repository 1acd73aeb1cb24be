"""`fetrig amend`: correct a device's facts in a run."""

from collections.abc import Callable
from pathlib import Path

import click

from fetrig.app import annotate
from fetrig.app.cli.annotation_options import confirm, require_undo, take_back, undo_options
from fetrig.app.cli.messages import say
from fetrig.app.terminal.encoding import printable
from fetrig.data.hints import Hints
from fetrig.data.options import flag, options_of, worded

_OWN_HELP = {
    "name": "A new name for the device.",
    "T": "Temperature, where all its sweeps were taken at one.",
}


def _fact_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading option of each fact that can be amended, but for the tags."""
    options = options_of(Hints)
    for key in reversed([key for key in annotate.FACTS if key != "tags"]):
        text = _OWN_HELP.get(key) or worded(options[key].help, flag)
        command = click.option(flag(key), key, metavar=options[key].metavar, help=text)(command)
    return command


@click.command("amend")
@click.argument("run", type=click.Path(path_type=Path))
@click.argument("number", metavar="[N]", type=int, required=False)
@click.option("--device", metavar="NAME", help="Which device, where the run has several.")
@click.option("--all", "every", is_flag=True, help="Amend every device of the run.")
@_fact_options
@click.option("--tag", "tags", metavar="NAME=VALUE", multiple=True, help="Add or change a tag.")
@undo_options
def command(
    run: Path,
    number: int | None,
    device: str | None,
    every: bool,
    undo: bool,
    edit: int | None,
    tags: tuple[str, ...],
    **written: str | None,
) -> None:
    """Correct a device's facts. With none, list the run's edits.

    The correction is logged and the measured points stay as they are. `--undo` takes back the
    last amendment, and `--undo N` that with the number N.
    """
    facts: dict[str, object] = {key: text for key, text in written.items() if text is not None}
    facts |= {"tags": tags} if tags else {}
    edit = number if edit is None else edit
    require_undo(undo, edit)
    if undo and (facts or device or every):
        raise click.UsageError("--undo takes only an edit's number")
    if undo:
        take_back(run, edit, "amend")
    elif facts or device or every:
        confirm(annotate.amend(run, facts, device=device, every=every))
    else:
        _list(run)


def _list(run: Path) -> None:
    edits = annotate.edits(run)
    if not edits.entries:
        say(f"{run} has no edits.")
    for edit in edits.entries:
        undone = "" if edit.action == "undo" or edit in edits.standing else " (undone)"
        click.echo(printable(f"{edit.id:3}  {edit.time}  {edit.describe()}{undone}"))
