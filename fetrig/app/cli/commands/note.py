"""`fetrig note`: add a remark to a run's log."""

from pathlib import Path

import click

from fetrig.app import annotate
from fetrig.app.cli.annotation_options import confirm, require_undo, take_back, undo_options


@click.command("note")
@click.argument("run", type=click.Path(path_type=Path))
@click.argument("words", metavar="TEXT", nargs=-1)
@undo_options
def command(run: Path, words: tuple[str, ...], undo: bool, edit: int | None) -> None:
    """Add a remark to a run's log, which `show` and `report` print.

    `--undo` takes back the last note, and `--undo N` that with the edit number N.
    """
    require_undo(undo, edit)
    text = " ".join(words)
    if not undo:
        confirm(annotate.note(run, text))
    elif not text or (text.isdecimal() and edit is None):
        take_back(run, click.INT(text) if text else edit, "note")
    else:
        raise click.UsageError("--undo takes only an edit's number")
