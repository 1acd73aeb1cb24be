"""Things that go wrong on a simulated bench at a chosen time, to rehearse a night's faults."""

from collections.abc import Callable
from typing import NamedTuple, cast, get_args

from fetrig.data.errors import InputError, suggest
from fetrig.data.units import parse_quantity
from fetrig.sims.bench import BenchSimulator
from fetrig.sims.devices.model import Model, Terminals
from fetrig.sims.instruments.base import BusFault, BusFaultKind
from fetrig.sims.instruments.lakeshore import SimulatedLakeShore
from fetrig.sims.scheduler import Activity

_ON_THE_BUS = get_args(BusFaultKind)
_LEVEL = r"^(DV|DCV|:BIAS:VOLT |:SOUR\d?:(VOLT|CURR) |smu.\.source\.level)"
_BROKEN_OXIDE = 2e3  # ohms
_HEAT_LEAK = 0.05  # K/s


class Mishap(NamedTuple):
    kind: str
    seconds: float
    """Of simulated time, from the start."""
    instrument: str | None = None
    """For a fault on the bus; by default the bench's first."""

    @classmethod
    def parse(cls, text: str) -> "Mishap":
        """From "KIND@TIME" or "KIND:INSTRUMENT@TIME"."""
        what, _, when = text.partition("@")
        kind, _, instrument = what.strip().partition(":")
        if kind not in KINDS:
            raise InputError(f"unknown fault '{kind}'; {suggest(kind, KINDS)}")
        try:
            return cls(kind, parse_quantity(when, "s"), instrument or None)
        except ValueError as error:
            raise InputError(f"fault {text!r}: after the @, {error}") from None


def schedule(simulator: BenchSimulator, mishap: Mishap) -> None:
    names = list(simulator.layout.instruments)
    name = mishap.instrument or names[0]
    if name not in names:
        raise InputError(f"a fault names no instrument '{name}'; {suggest(name, names)}")
    if mishap.kind in ("sensor", "heater"):
        _controller(simulator)
    if mishap.kind == "breakdown" and "gate" not in simulator.circuit.terminals:
        raise InputError("that fault needs a device with a gate")

    def activity() -> Activity:
        yield max(mishap.seconds - simulator.circuit.scheduler.now, 0.0)
        if mishap.kind in _ON_THE_BUS:
            # Only a query has a reply to spoil, and only a level is refused in mid-sweep.
            on = _LEVEL if mishap.kind == "refused" else r"\?|^T[IV]|^print"
            simulator.instruments[name].faults.append(BusFault(cast(BusFaultKind, mishap.kind), on))
        else:
            _OFF_THE_BUS[mishap.kind](simulator)

    simulator.circuit.scheduler.start(activity())


class _BrokenGate(Model):
    def __init__(self, model: Model) -> None:
        self._model = model

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        amps = self._model.currents(volts, kelvin)
        leak = (volts.gate - volts.source) / _BROKEN_OXIDE
        return amps._replace(gate=amps.gate + leak, source=amps.source - leak)


def _controller(simulator: BenchSimulator) -> SimulatedLakeShore:
    if (controller := simulator.find(SimulatedLakeShore)) is None:
        raise InputError("that fault needs a temperature controller on the bench")
    return controller


_OFF_THE_BUS: dict[str, Callable[[BenchSimulator], None]] = {
    "breakdown": lambda simulator: simulator.damage(_BrokenGate),
    "open": lambda simulator: simulator.carry_out({"probes": "up"}),
    "sensor": lambda simulator: _controller(simulator).break_sensor("B"),
    "heater": lambda simulator: _controller(simulator).break_heater("open"),
    "warming": lambda simulator: simulator.cryostat.drift(
        simulator.cryostat.stage + 20, _HEAT_LEAK
    ),
}
KINDS = (*_ON_THE_BUS, *_OFF_THE_BUS)
