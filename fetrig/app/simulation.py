"""Putting a bench file and the simulators together."""

import itertools
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from fetrig.app.templates import template
from fetrig.bench.bench_file import Bench, Port, parse_bench
from fetrig.bench.session import BenchAccess
from fetrig.data.clock import Clock, VirtualClock
from fetrig.data.device import Device
from fetrig.data.errors import InputError, suggest
from fetrig.data.file_names import require_usable
from fetrig.data.readers import read_file
from fetrig.data.terminals import USUAL_TERMINALS, Terminal
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.addresses import is_serial, is_socket
from fetrig.drivers.models import (
    DRIVERS,
    is_analyzer,
    is_bridge,
    simulated_analyzers,
    simulated_bridges,
    suggest_model,
)
from fetrig.settings.document import Document
from fetrig.sims.bench import OPERATOR, BenchSimulator, Layout
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.presets import PRESETS, build_preset
from fetrig.sims.devices.replay import Replay, device_sweeps
from fetrig.sims.instruments.base import Bus, SimulatedInstrument
from fetrig.sims.mishaps import Mishap, schedule
from fetrig.sims.visa import SimulatedVisa

Chip = Callable[[Device], Model]

_SMUS = 4  # of the usual analyzer
_ADDRESSES: Mapping[Bus, str] = {
    "gpib": "GPIB0::{}::INSTR",
    "serial": "ASRL{}::INSTR",
    "socket": "TCPIP0::127.0.0.1::{}::SOCKET",
}


@dataclass(frozen=True)
class Simulation:
    """What to simulate. A run stores it, for a resume."""

    source: str
    """A preset's name, or the path of a measured file or a run."""
    changes: Mapping[str, object] = field(default_factory=dict)
    """To the preset's parameters."""
    seed: int = 0
    speed: float | None = None
    mishaps: Sequence[Mishap] = ()

    def __post_init__(self) -> None:
        require_usable(self.source)

    def stored(self) -> dict[str, object]:
        """Without the mishaps, which a resume should not meet again."""
        source = self.source if self.source in PRESETS else str(Path(self.source).resolve())
        return {"source": source, "changes": self.changes, "seed": self.seed, "speed": self.speed}

    @property
    def terminals(self) -> Sequence[Terminal]:
        return self.chip()(Device()).terminals if self.source in PRESETS else USUAL_TERMINALS

    def chip(self) -> Chip:
        if self.source in PRESETS:
            return lambda device: build_preset(self.source, device, self.changes)
        if not Path(self.source).exists():
            raise InputError(
                f"{self.source} is neither a file nor a preset; {suggest(self.source, PRESETS)}"
            )
        if self.changes:
            raise InputError(f"--set changes a preset's parameters, and {self.source} is a file")
        sweeps = read_file(Path(self.source)).sweeps
        return lambda device: Replay(device_sweeps(sweeps, device.name, self.source), self.source)


def simulated_bench(
    like: Bench | None = None,
    analyzer: str | None = None,
    terminals: Sequence[Terminal] = USUAL_TERMINALS,
    bridge: str | None = None,
) -> Bench:
    """A bench to simulate: the usual one, or one `like` the user's, with addresses of its own."""
    document = _usual_bench(terminals) if like is None else like.document
    tables = document.toml()
    instruments: dict[str, Any] = {}
    if analyzer and not is_analyzer(analyzer):
        raise InputError(
            f"unknown analyzer {analyzer!r}; {suggest_model(analyzer, simulated_analyzers())}"
        )
    if bridge and bridge not in simulated_bridges():
        raise InputError(f"unknown bridge {bridge!r}; {suggest_model(bridge, simulated_bridges())}")
    entries = parse_bench(document).instruments
    bridges = [n for n, e in entries.items() if is_bridge(e.model) and not is_analyzer(e.model)]
    if bridge and like and not bridges:
        raise InputError(f"{document.path} has no capacitance meter for --bridge to replace")
    for number, (name, entry) in enumerate(entries.items(), start=1):
        chosen = bridge if name in bridges else analyzer if is_analyzer(entry.model) else None
        model = chosen or entry.model
        if not hasattr(DRIVERS.get(model), "simulator"):
            continue  # a user's own instrument has no simulator; the controller stands in
        bus = _bus(entry.resource) if model == entry.model else "gpib"
        options = entry.options if model == entry.model else {}
        instruments[name] = {**options, "model": model, "resource": _ADDRESSES[bus].format(number)}
    for name in [name for name in instruments if instruments[name]["model"] == analyzer]:
        for extra in _spread(tables, name, instruments[name]["model"]):
            number = list(tables["instruments"]).index(extra) + 1
            instruments[extra] = {"model": analyzer, "resource": _ADDRESSES["gpib"].format(number)}
    tables.pop("visa_library", None)
    tables |= {
        "instruments": instruments,
        "simulation": {"operator": _ADDRESSES["socket"].format(99)},
    }
    return parse_bench(
        Document(document.path if like else "the simulated bench", tomlkit.dumps(tables))
    )


def _spread(tables: dict[str, Any], name: str, model: str) -> list[str]:
    """Recable an analyzer's SMUs onto as many of a small model as they need, and name the others.

    The instrument `name` keeps the gate.
    """
    if not hasattr(DRIVERS[model], "channels"):
        return []
    smus = [channel for channel, kind in DRIVERS[model].channels(model).items() if kind == "smu"]
    setups = tables.get("setups", {})
    inputs = tables.get("matrix", {}).get("inputs", {})
    cablings = [setups.get("iv", {}), *setups.values()]
    ports = [cablings[0].get("gate", ""), *(p for c in cablings for p in c.values()), *inputs]
    used = [port for port in dict.fromkeys(ports) if port.startswith(f"{name}.SMU")]
    if all(Port.parse(port).channel in smus for port in used):
        return []
    free = (f"{name}{n}" for n in itertools.count(2) if f"{name}{n}" not in tables["instruments"])
    extras = list(itertools.islice(free, (len(used) - 1) // len(smus)))
    offered = [f"{each}.{channel}" for each in (name, *extras) for channel in smus]
    moved = dict(zip(used, offered, strict=False))
    for setup in setups.values():
        setup.update({terminal: moved.get(port, port) for terminal, port in setup.items()})
    if inputs:
        tables["matrix"]["inputs"] = {moved.get(port, port): n for port, n in inputs.items()}
    tables["instruments"] |= {extra: {} for extra in extras}
    return extras


def _usual_bench(terminals: Sequence[Terminal]) -> Document:
    """For other terminals than a transistor's, it is the cryostat and an SMU on each."""
    document = template("simulated-bench.toml")
    if set(terminals) <= set(USUAL_TERMINALS):
        return document
    usual = document.toml()["instruments"]
    instruments, setup = {}, {}
    for index, terminal in enumerate(terminals):
        count, smu = divmod(index, _SMUS)
        name = f"analyzer{count + 1}" if count else "analyzer"
        instruments[name], setup[terminal] = usual["analyzer"], f"{name}.SMU{smu + 1}"
    tables = {"instruments": instruments | {"cryostat": usual["cryostat"]}, "setups": {"iv": setup}}
    return Document(document.path, tomlkit.dumps(tables))


def simulator_of(model: str) -> type[SimulatedInstrument]:
    try:
        found: type[SimulatedInstrument] = pkgutil.resolve_name(DRIVERS[model].simulator)
    except Exception as error:  # a plug-in's import may raise anything
        raise InputError(f"the simulator of the {model} cannot be loaded: {error}") from error
    return found


def build_simulator(
    bench: Bench,
    chip: Chip,
    device: Device,
    clock: Clock,
    *,
    seed: int,
    bus: Bus | None = None,
    terminals: Sequence[Terminal] = (),
) -> BenchSimulator:
    """The simulators of a bench, each on its own bus or all on one. It starts cabled for I-V."""
    first = bench.setups.get("iv") or next(iter(bench.setups.values()), None)
    layout = Layout(
        {
            name: (simulator_of(i.model), i.model, bus or _bus(i.resource))
            for name, i in bench.instruments.items()
        },
        first.wiring() if first else {},
        bench.matrix.inputs if bench.matrix else {},
        bench.matrix.outputs if bench.matrix else {},
        terminals,
    )
    model = chip(device)
    kelvin = model.kelvin if isinstance(model, Replay) else None
    return BenchSimulator(layout, chip, device, clock, kelvin=kelvin or 300.0, seed=seed)


def in_process(simulator: BenchSimulator, bench: Bench, speed: float | None = None) -> BenchAccess:
    """Access to a simulated bench in this process, through a VISA library of its own."""
    addresses = {name: entry.resource for name, entry in bench.instruments.items()}
    assert bench.simulation is not None and bench.simulation.operator is not None
    addresses[OPERATOR] = bench.simulation.operator
    library = SimulatedVisa.serving({addresses[n]: i for n, i in simulator.instruments.items()})
    clock = simulator.circuit.scheduler.clock
    return BenchAccess(bench, visa_opener(library, clock), clock, speed, in_process=True)


def simulate(
    simulation: Simulation, bench: Bench, device: Device, clock: Clock | None = None
) -> tuple[BenchAccess, BenchSimulator]:
    clock = clock or VirtualClock(simulation.speed)
    simulator = build_simulator(bench, simulation.chip(), device, clock, seed=simulation.seed)
    for mishap in simulation.mishaps:
        schedule(simulator, mishap)
    return in_process(simulator, bench, simulation.speed), simulator


def served_bench(bench: Bench, resources: Mapping[str, str], speed: float) -> str:
    """The bench file of a simulated bench that is served over TCP."""
    tables = bench.document.toml()
    for name, entry in tables["instruments"].items():
        entry["resource"] = resources[name]
    simulation = {"speed": speed, "operator": resources[OPERATOR]}
    text = tomlkit.dumps({"visa_library": "@py", **tables, "simulation": simulation})
    return f"# Simulated instruments. These ports answer for as long as `fetrig sim` runs.\n{text}"


def _bus(resource: str) -> Bus:
    if is_socket(resource):
        return "socket"
    return "serial" if is_serial(resource) else "gpib"
