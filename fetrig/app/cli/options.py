"""Options that the measuring commands share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from fetrig.data import options
from fetrig.data.units import parse_quantity

_Command = TypeVar("_Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)


class QuantityType(click.ParamType[float]):
    """A number in SI, or text with a unit."""

    name = "quantity"

    def __init__(self, unit: str, *, positive: bool = False) -> None:
        self._parse = options.positive(unit) if positive else partial(parse_quantity, unit=unit)

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


run_argument = click.argument("run", type=FILE)
bench_option = click.option("--bench", type=FILE, required=True, help="The bench file.")


def target_options(command: _Command) -> _Command:
    """Adds `bench` and `source`."""
    bench = click.option("--bench", type=FILE, help="The bench file.")
    source = click.option(
        "--sim", "source", metavar="SOURCE", help="Simulate a preset, or replay a file."
    )
    return bench(source(command))
