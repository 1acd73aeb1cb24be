"""`fetrig sim`."""

import contextlib
import dataclasses
import signal
from pathlib import Path
from typing import TextIO

import click

from fetrig.app.cli.options import FILE, QuantityType
from fetrig.app.cli.simulation_options import SimulationOptions, simulation_options
from fetrig.app.output_file import write_whole
from fetrig.app.simulation import Simulation, build_simulator, served_bench
from fetrig.bench.bench_file import load_bench
from fetrig.data.clock import RealClock
from fetrig.data.device import Device, Polarity
from fetrig.data.errors import InputError
from fetrig.data.terminals import TerminalQuantity
from fetrig.sims.circuit import Witness
from fetrig.sims.mishaps import Mishap, schedule
from fetrig.sims.server import Server

_LENGTH = QuantityType("m", positive=True)


@click.command("sim")
@click.argument("source")
@click.option("--write-bench", type=FILE, required=True, help="The bench file to write.")
@click.option("--witness", type=FILE, help="A CSV file for every voltage that the device sees.")
@click.option("--W", "width", type=_LENGTH, metavar="LENGTH", help="Channel width.")
@click.option("--L", "length", type=_LENGTH, metavar="LENGTH", help="Gate length.")
@click.option("--area", type=QuantityType("m2", positive=True), help="A capacitor's area.")
@click.option("--polarity", type=click.Choice(["n", "p"]), help="The channel's type.")
@click.option("--name", help="Which device to replay, of a run that has several.")
@simulation_options
def command(
    source: str,
    write_bench: Path,
    witness: Path | None,
    width: float | None,
    length: float | None,
    area: float | None,
    polarity: Polarity | None,
    name: str | None,
    simulated: SimulationOptions,
) -> None:
    """Serve a whole simulated bench on free loopback ports, in real time, until stopped.

    SOURCE is a preset (inversion, junctionless, utb, grc, finfet, dual-metal, diode, kelvin,
    capacitor), or a measured file or a run to replay. The bench file appears once the servers are
    ready.
    """
    speed = simulated.speed or 1.0
    _require_replaceable(write_bench, "[simulation]")
    simulation = Simulation(source, simulated.changes)
    header = ",".join(["t", *(TerminalQuantity("v", each).name for each in simulation.terminals)])
    if witness is not None:
        _require_replaceable(witness, header)
    like = load_bench(simulated.like) if simulated.like else None
    bench = simulated.bench(like, simulation.terminals)
    first = Device(name, polarity, width, length, area=area)
    build = simulation.chip()
    simulator = build_simulator(
        bench,
        lambda device: build(_completed(device, first)),
        first,
        RealClock(speed),
        seed=simulated.seed or 0,
        bus="socket",
    )
    simulator.circuit.on_refusal = lambda reason: click.echo(f"Replay: {reason}", err=True)
    for text in simulated.faults:
        schedule(simulator, Mishap.parse(text))
    server = Server(simulator.instruments.values(), speed)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: server.stop())
    with contextlib.ExitStack() as files:
        if witness is not None:
            try:
                file = files.enter_context(witness.open("w", encoding="ascii", newline=""))
                simulator.circuit.watch(_rows_to(file, header))
            except OSError as error:
                raise InputError(f"{witness}: cannot write there ({error.strerror})") from None
        write_whole(write_bench, served_bench(bench, server.resources, speed).encode())
        click.echo(f"Serving {source}; use --bench {write_bench}. Ctrl-C stops.", err=True)
        server.serve()


def _require_replaceable(path: Path, mark: str) -> None:
    if path.is_file() and path.stat().st_size and mark.encode() not in path.read_bytes():
        raise InputError(f"{path} exists, and was not written by `fetrig sim`; choose another name")


def _completed(device: Device, first: Device) -> Device:
    """What a recipe leaves out of one of its devices comes from the command line."""
    stated = {key: value for key, value in vars(device).items() if value is not None}
    return dataclasses.replace(first, **stated)


def _rows_to(file: TextIO, header: str) -> Witness:
    file.write(f"{header}\n")

    def write(seconds: float, volts: tuple[float | None, ...]) -> None:
        cells = ("" if level is None else f"{level + 0.0:.9g}" for level in volts)
        file.write(f"{seconds:.6f},{','.join(cells)}\n")
        file.flush()

    return write
