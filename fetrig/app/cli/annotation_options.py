"""The options of `amend`, `exclude` and `note`."""

from collections.abc import Callable
from pathlib import Path

import click

from fetrig.app import annotate
from fetrig.app.cli.messages import say
from fetrig.data.runfile.edits import Action, Edit


def undo_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `undo: bool` and `edit: int | None`."""
    text = "With --undo, the number of the edit to take back."
    command = click.option("--edit", type=int, metavar="N", help=text)(command)
    return click.option("--undo", is_flag=True, help="Take back the last such edit.")(command)


def confirm(edit: Edit) -> None:
    say(f"Edit {edit.id}: {edit.describe()}")


def take_back(run: Path, number: int | None, *actions: Action) -> None:
    edit = annotate.undo(run, *actions, number=number)
    say(f"Undid edit {edit.id}: {edit.describe()}")


def require_undo(undo: bool, edit: int | None) -> None:
    if edit is not None and not undo:
        raise click.UsageError("an edit's number goes with --undo")
