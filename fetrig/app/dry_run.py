"""A dry run: the same plan on the simulators, watched from the device's side."""

import dataclasses
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from fetrig.app.shortcuts import RunClock, take_shortcuts
from fetrig.app.simulation import Chip, Simulation, build_simulator, in_process
from fetrig.bench.bench_file import Bench
from fetrig.bench.safety.ledger import Ledger
from fetrig.data.clock import VirtualClock
from fetrig.data.dataset import Event
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.sweep import Sweep
from fetrig.data.units import counted, format_duration
from fetrig.engine.engine import Engine
from fetrig.engine.journal import Listener
from fetrig.sequences.acquire import RunEnded, acquire
from fetrig.sequences.cautions import HAZARDOUS_VOLTS, hazardous
from fetrig.sequences.plan import Plan
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.presets import build_preset
from fetrig.sims.devices.stand_in import StandIn

_STAND_IN_SPAN = (-0.2, 1.4)  # the gate voltages that take the `inversion` preset from off to on
_LEAST_SIZE = 100e-9
_MOST_QUESTIONS_SHOWN = 30
_TOLERANCE = 1e-4  # of a current, which is the noise of a usual reading


@dataclass
class Extremes:
    low: float = 0.0
    high: float = 0.0
    jump: float = 0.0
    """The largest change at once."""


@dataclass
class Forecast(Listener):
    seconds: float = 0.0
    sweeps: int = 0
    points: int = 0
    terminals: dict[str, Extremes] = field(default_factory=dict)
    questions: list[tuple[float, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None
    """Why the simulated run ended early, if it did."""
    unconnected: list[str] = field(default_factory=list)
    """Those of the `terminals` that nothing holds at any time, such as a body with no cable."""

    def event(self, event: Event) -> None:
        if event.level == "question":
            self.questions.append((event.t or 0.0, event.text))
        elif event.level == "fault":
            self.warnings.append(f"on the simulated device, {event.text}")

    def sweep(self, sweep: Sweep) -> None:
        self.sweeps += 1
        self.points += len(sweep)

    def describe(self) -> str:
        in_seconds = f" ({self.seconds:.0f} s)" if self.seconds >= 60 else ""
        width = max([10, *(len(name) + 1 for name in self.terminals)])
        lines = [
            f"Duration: {format_duration(self.seconds)}{in_seconds}, without the operator's time; "
            f"{counted(self.sweeps, 'sweep')}, {self.points} points",
            "",
            f"{'Terminal':<{width}}{'lowest':>10}{'highest':>10}{'largest jump':>15}",
            *(
                f"{name:<{width}}{e.low:>8.4g} V{e.high:>8.4g} V{e.jump:>13.4g} V"
                for name, e in self.terminals.items()
                if name not in self.unconnected
            ),
            "",
            "The operator must be there:" if self.questions else "The operator is not needed.",
            *(
                f"  after {format_duration(seconds):<12} {text}"
                for seconds, text in self.questions[:_MOST_QUESTIONS_SHOWN]
            ),
        ]
        if (more := len(self.questions) - _MOST_QUESTIONS_SHOWN) > 0:
            last = format_duration(self.questions[-1][0])
            lines.append(f"  and {more} more times, the last after {last}")
        return "\n".join([*lines, *(f"\nWarning: {text}" for text in dict.fromkeys(self.warnings))])


class _NoLedger(Ledger):
    def note(self, channel: str, volts: float, amps: float = 0.0) -> None:
        """No other process will ever ramp these outputs down."""


def dry_run(plan: Plan, bench: Bench, simulation: Simulation | None) -> Forecast:
    """`bench` is a simulated one. Without a `simulation`, a stand-in takes the device's place."""
    chip = _roughly(simulation.chip()) if simulation else _stand_in(plan)
    # A script may go on to devices with other terminals, which the bench then has.
    cabled = (terminal for setup in bench.setups.values() for terminal in setup.wiring())
    terminals = list(dict.fromkeys([*plan.terminals, *cabled]))
    first = plan.specimens[0].device
    simulator = build_simulator(bench, chip, first, VirtualClock(), seed=0, terminals=terminals)
    clock = RunClock(simulator.circuit)
    if plan.coldest is not None and plan.coldest < simulator.cryostat.base:
        simulator.cryostat.base = plan.coldest / 2  # the real one is taken to get there
    forecast = Forecast(terminals={name: Extremes() for name in terminals})
    all_extremes, connected = list(forecast.terminals.values()), set[int]()
    levels: list[float | None] = [None] * len(terminals)

    def witness(_: float, volts: tuple[float | None, ...]) -> None:
        for index, before in enumerate(levels):
            if (level := volts[index]) != before:
                connected.add(index)
                levels[index], extremes = level, all_extremes[index]
                level, before = level or 0.0, before or 0.0
                if not extremes.low <= level <= extremes.high:
                    extremes.low = min(extremes.low, level)
                    extremes.high = max(extremes.high, level)
                if abs(level - before) > extremes.jump + 1e-10:
                    extremes.jump = round(abs(level - before), 9)

    simulator.circuit.watch(witness)
    silent = dataclasses.replace(plan, on_fault=plan.on_fault.replace(notify=()))
    with tempfile.TemporaryDirectory() as folder:
        try:
            access = dataclasses.replace(
                in_process(simulator, bench), clock=clock, has_stand_in=not simulation
            )
            with acquire(silent, access, Path(folder) / "dry-run", forecast, kept=False) as engine:
                take_shortcuts(engine.session.instruments, simulator.circuit, clock)
                engine.outputs.ledgers = {name: _NoLedger(None) for name in engine.outputs.ledgers}
                try:
                    plan.perform(engine)
                finally:
                    forecast.warnings[:0] = engine.cautions
                forecast.warnings += _cautions(engine, forecast)
        except RunEnded as ended:
            if isinstance(ended.__cause__, InputError):
                raise ended.__cause__ from None
            advice = "" if simulation else ". That was a stand-in device; --sim chooses another"
            forecast.failure = f"{ended.__cause__}{advice}"
    forecast.seconds = clock.now()
    forecast.unconnected = [name for index, name in enumerate(terminals) if index not in connected]
    return forecast


def _cautions(engine: Engine, forecast: Forecast) -> list[str]:
    instruments = engine.session.instruments
    ports = {
        port for setup in instruments.bench.setups.values() for port in setup.sources().values()
    }
    cautions = [
        f"{port} ({instruments.facts[port.instrument]['model']}) has no compliance, so "
        "current limits cannot hold there"
        for port in sorted(ports & engine.outputs.used)
        if instruments.bench.kind_of(port) != "smu"
    ]
    cautions += [
        hazardous(f"the {terminal} reaches", volts)
        for terminal, extremes in forecast.terminals.items()
        if abs(volts := max(extremes.low, extremes.high, key=abs)) > HAZARDOUS_VOLTS
    ]
    followers = engine.outputs.ever_at_a_current  # whose voltage is the device's doing
    jump, allowed = (
        max((e.jump for t, e in forecast.terminals.items() if t not in followers), default=0.0),
        engine.specimen.limits.max_step,
    )
    if jump > allowed + 1e-6:
        cautions.append(
            f'with sweep = "instrument" an output jumps by up to {jump:g} V, over max_step = '
            f"{allowed:g} V; an abort can make it jump from any level"
        )
    return cautions


def _roughly(chip: Chip) -> Chip:
    def rough(device: Device) -> Model:
        model = chip(device)
        model.tolerance = _TOLERANCE
        return model

    return rough


def _stand_in(plan: Plan) -> Chip:
    first = plan.specimens[0]

    def chip(device: Device) -> Model:
        W, L = (size and max(size, _LEAST_SIZE) for size in (device.W, device.L))
        model = build_preset("inversion", dataclasses.replace(device, W=W, L=L))
        model.tolerance = _TOLERANCE
        specimen = next((each for each in plan.specimens if each.device == device), first)
        span = plan.gate_span(specimen) or specimen.limits.vg
        low, high = _STAND_IN_SPAN
        own_span = (-high, -low) if device.polarity == "p" else (low, high)
        return StandIn(model, span if span[1] - span[0] > 0.1 else own_span, own_span)

    return chip
