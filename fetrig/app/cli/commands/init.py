"""`fetrig init`."""

from pathlib import Path

import click

from fetrig.app.templates import template
from fetrig.data.errors import InputError

_FILES = {"bench.toml": "bench.toml", "recipe.toml": "recipe.toml", "script.py": "script.py.txt"}


@click.command("init")
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=".")
def command(folder: Path) -> None:
    """Write a commented bench file, recipe and script into DIR. Nothing is overwritten."""
    if taken := [str(folder / name) for name in _FILES if (folder / name).exists()]:
        raise InputError(f"{', '.join(taken)}: already there, so nothing was written")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, source in _FILES.items():
            (folder / name).write_text(template(source).text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from None
    click.echo(
        f"Wrote {', '.join(str(folder / name) for name in _FILES)}. Try:\n"
        f"  fetrig run {folder / 'recipe.toml'} --sim inversion --out trial.fetrig",
        err=True,
    )
