"""The options that say what to simulate, as one record."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from fetrig.app.cli.options import FILE, QuantityType
from fetrig.app.simulation import Simulation, simulated_bench
from fetrig.bench.bench_file import Bench
from fetrig.data.terminals import Terminal
from fetrig.sims.mishaps import Mishap


@dataclasses.dataclass(frozen=True)
class SimulationOptions:
    analyzer: str | None
    bridge: str | None
    like: Path | None
    changes: dict[str, str]
    speed: float | None
    faults: tuple[str, ...]
    seed: int | None

    def simulation(self, source: str | None, *, dry: bool = False) -> Simulation | None:
        """Of `--sim SOURCE`. Without that, only a dry run takes options, and only the bench's."""
        mishaps = [Mishap.parse(text) for text in self.faults]
        if source:
            return Simulation(source, self.changes, self.seed or 0, self.speed, mishaps)
        if self.changes or self.faults or (not dry and any(vars(self).values())):
            raise click.UsageError(
                "--analyzer, --bridge, --like, --set, --speed, --fault and --seed go with --sim"
            )
        return None

    def bench(self, like: Bench | None, terminals: Sequence[Terminal]) -> Bench:
        return simulated_bench(like, self.analyzer, terminals, self.bridge)


def _changes(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> object:
    pairs = [text.partition("=") for text in texts]
    if any(not name or not value for name, _, value in pairs):
        raise click.BadParameter("expected NAME=VALUE, such as vth=0.3")
    return {name.strip(): value.strip() for name, _, value in pairs}


_OPTIONS = (
    click.option(
        "--analyzer",
        type=str.lower,
        metavar="MODEL",
        help="The simulated analyzer, such as hp-4156b.  [default: keithley-4200]",
    ),
    click.option(
        "--bridge",
        type=str.lower,
        metavar="MODEL",
        help="The simulated capacitance meter, such as hp-4284a.  [default: hp-4294a]",
    ),
    click.option("--like", type=FILE, help="Simulate this bench file's instruments and cables."),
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


def simulation_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds `simulated`, the `SimulationOptions`."""

    @functools.wraps(command)
    def with_record(**given: Any) -> None:
        own = {field.name: given.pop(field.name) for field in dataclasses.fields(SimulationOptions)}
        command(simulated=SimulationOptions(**own), **given)

    wrapped: Callable[..., None] = with_record
    for option in reversed(_OPTIONS):
        wrapped = option(wrapped)
    return wrapped
