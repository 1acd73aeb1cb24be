"""`fetrig plugins`."""

import json
from typing import Any

import click

from fetrig.analysis.table import METHODS
from fetrig.data.formats import FORMATS
from fetrig.data.registry import BrokenPlugin, Registry
from fetrig.drivers.models import DRIVERS
from fetrig.sequences.kinds import SEQUENCES


@click.command("plugins")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list.")
def command(as_json: bool) -> None:
    """List the drivers, sequences, methods and formats, fetrig's own included.

    A broken plug-in is listed with its error.
    """
    registries: list[Registry[Any]] = [DRIVERS, SEQUENCES, METHODS, FORMATS]
    rows = [row for registry in registries for row in _rows(registry)]
    if as_json:
        click.echo(json.dumps(rows, indent=1))
    else:
        for row in rows:
            click.echo(f"{row['kind']:<9} {row['name']:<34} {row['package']}")
    for row in rows:
        if "error" in row:
            click.echo(f"Warning: {row['error']}", err=True)


def _rows(registry: Registry[Any]) -> list[dict[str, str]]:
    rows = []
    for found in registry.registrations():
        rows.append({"kind": found.kind, "name": found.name, "package": found.package})
        try:
            registry.load(found)
        except BrokenPlugin as error:
            rows[-1]["error"] = str(error)
    return rows
