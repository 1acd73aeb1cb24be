"""Options that the measuring commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from fetrig.data.units import parse_quantity

_Command = TypeVar("_Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)
ONLY_SIMULATED = "--analyzer, --like, --set, --speed, --fault and --seed go with --sim"


class QuantityType(click.ParamType[float]):
    """A number in SI, or text with a unit."""

    name = "quantity"

    def __init__(self, unit: str, *, positive: bool = False) -> None:
        self._unit = unit
        self._least = 0.0 if positive else -math.inf

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = parse_quantity(value, self._unit)
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if number <= self._least:
            self.fail(f"expected a value above zero, found {value!r}", param, ctx)
        return number


def _changes(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> object:
    pairs = [text.partition("=") for text in texts]
    if any(not name or not value for name, _, value in pairs):
        raise click.BadParameter("expected NAME=VALUE, such as vth=0.3")
    return {name.strip(): value.strip() for name, _, value in pairs}


run_argument = click.argument("run", type=FILE)
bench_option = click.option("--bench", type=FILE, required=True, help="The bench file.")


def target_options(command: _Command) -> _Command:
    """Adds `bench` and `source`."""
    bench = click.option("--bench", type=FILE, help="The bench file.")
    source = click.option(
        "--sim", "source", metavar="SOURCE", help="Simulate a preset, or replay a file."
    )
    return bench(source(command))


def simulation_options(command: _Command) -> _Command:
    """Adds `analyzer`, `like`, `changes`, `speed`, `faults` and `seed`."""
    options = (
        click.option(
            "--analyzer",
            type=str.lower,
            metavar="MODEL",
            help="The simulated analyzer, such as hp-4156b.  [default: keithley-4200]",
        ),
        click.option(
            "--like", type=FILE, help="Simulate this bench file's instruments and cables."
        ),
        click.option(
            "--set",
            "changes",
            multiple=True,
            metavar="NAME=VALUE",
            callback=_changes,
            help="Change a parameter of the preset. May be repeated.",
        ),
        click.option(
            "--speed", type=QuantityType("", positive=True), metavar="X", help="X times real time."
        ),
        click.option(
            "--fault",
            "faults",
            multiple=True,
            metavar="KIND@TIME",
            help="Make something go wrong, as in garbled@10s or breakdown@2min. May be repeated.",
        ),
        click.option("--seed", type=click.IntRange(min=0), help="Of the simulated noise."),
    )
    for option in reversed(options):
        command = option(command)
    return command
