"""`fetrig init`."""

from pathlib import Path

import click

from fetrig.app.templates import template
from fetrig.app.templates.bench_text import bench_text
from fetrig.data.errors import InputError


@click.command("init")
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=".")
@click.option(
    "--analyzer",
    "analyzers",
    metavar="MODEL",
    multiple=True,
    help="Your analyzer or SMU, such as hp-4156b or keithley-2636. Repeat it for a mix: the first "
    "serves the gate.  [default: keithley-4200]",
)
@click.option(
    "--controller", metavar="MODEL", help="Your temperature controller, such as lakeshore-336."
)
def command(folder: Path, analyzers: tuple[str, ...], controller: str | None) -> None:
    """Write a commented bench file, recipe and script into DIR. Nothing is overwritten.

    `fetrig plugins` lists the models.
    """
    files = {
        "bench.toml": bench_text(analyzers, controller),
        "recipe.toml": template("recipe.toml").text,
        "script.py": template("script.py.txt").text,
    }
    if taken := [str(folder / name) for name in files if (folder / name).exists()]:
        raise InputError(f"{', '.join(taken)}: already there, so nothing was written")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from None
    click.echo(
        f"Wrote {', '.join(str(folder / name) for name in files)}. Try:\n"
        f"  fetrig run {folder / 'recipe.toml'} --sim inversion --out trial.fetrig",
        err=True,
    )
