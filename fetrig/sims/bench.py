"""A whole simulated bench: instruments, cryostat, cables, probes and an operator."""

import json
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from fetrig.data.clock import Clock
from fetrig.data.device import Device
from fetrig.data.errors import FetrigError
from fetrig.sims.bridge import Short
from fetrig.sims.circuit import GROUND, Circuit
from fetrig.sims.cryostat import Cryostat
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.base import Bus, SimulatedInstrument
from fetrig.sims.instruments.sr570 import SimulatedSR570

OPERATOR = "the operator"
_DEWAR_DRIFT = 2 / 60  # K/s
_TEST_RESISTOR = 1e3
_Instrument = TypeVar("_Instrument")


@dataclass(frozen=True)
class Layout:
    """What is on a bench, and how it is cabled at first."""

    instruments: Mapping[str, tuple[type[SimulatedInstrument], str, Bus]]
    """Each one's simulator, model and bus, by name."""
    wiring: Mapping[str, str]
    """The port on each terminal, directly or through the matrix."""
    matrix_inputs: Mapping[str, int] = field(default_factory=dict)
    matrix_outputs: Mapping[str, int] = field(default_factory=dict)
    terminals: Sequence[str] = ()
    """Those that a witness hears of; by default the first device's."""


class BenchSimulator:
    """`chip` gives the model of a device when the probes land on it. They start on `device`."""

    def __init__(
        self,
        layout: Layout,
        chip: Callable[[Device], Model],
        device: Device,
        clock: Clock,
        *,
        kelvin: float = 300.0,
        seed: int = 0,
    ) -> None:
        self.layout = layout
        self._chip = chip
        self._device = chip(device)
        self._aged: dict[Device, Model] = {device: self._device} if self._device.ages else {}
        self._probes = "down"
        self._pins = layout.matrix_outputs
        inputs = layout.matrix_inputs
        switched = bool(inputs) and set(layout.wiring.values()) - {GROUND} <= inputs.keys()
        self._cables: Mapping[str, str] | None = None if switched else layout.wiring
        self.routes = frozenset(
            (inputs[port], self._pins[terminal])
            for terminal, port in layout.wiring.items()
            if switched and port in inputs and terminal in self._pins
        )
        self.circuit = Circuit(self._device, {}, clock, seed=seed, terminals=layout.terminals)
        self.cryostat = Cryostat(self.circuit, kelvin)
        self._exact = self._rounded = 0.0
        self.circuit.kelvin = self._kelvin
        self.instruments: dict[str, SimulatedInstrument] = {}
        # An amplifier comes before the analyzer that listens to it.
        ordered = sorted(layout.instruments.items(), key=lambda i: i[1][0] is not SimulatedSR570)
        for name, (kind, model, bus) in ordered:
            self.instruments[name] = kind.on_bench(self, name, model, bus)
        self.instruments[OPERATOR] = _Operator(self)
        self._rewire()

    def carry_out(self, effect: Mapping[str, Any]) -> None:
        """Do what the operator of a real bench would have been asked to."""
        if "cabling" in effect:
            self._cables = effect["cabling"] if isinstance(effect["cabling"], Mapping) else None
        if "device" in effect:
            device = Device(**effect["device"])
            self._device = self._aged.get(device) or self._chip(device)
            if self._device.ages:
                self._aged[device] = self._device
        if "pins" in effect:
            self._pins = effect["pins"] or self.layout.matrix_outputs
        if "kelvin" in effect:
            self.cryostat.set_by_hand(effect["kelvin"])
        if "drift_to" in effect:
            self.cryostat.drift(effect["drift_to"], _DEWAR_DRIFT)
        self._probes = effect.get("probes", self._probes)
        self._rewire()

    def damage(self, harm: Callable[[Model], Model]) -> None:
        """Change the device under the probes."""
        self._device = harm(self._device)
        self._rewire()

    def find(self, kind: type[_Instrument]) -> _Instrument | None:
        return next((i for i in self.instruments.values() if isinstance(i, kind)), None)

    def switch(self, routes: frozenset[tuple[int, int]]) -> None:
        self.routes = routes
        self._rewire()

    def _kelvin(self) -> float:
        """To the millikelvin, so that a settled device's operating point is not solved again."""
        if (exact := self.cryostat.sample_kelvin()) != self._exact:
            self._exact, self._rounded = exact, round(exact, 3)
        return self._rounded

    def _rewire(self) -> None:
        wiring = self._cables
        if wiring is None:
            ports = {number: port for port, number in self.layout.matrix_inputs.items()}
            on_output = {output: ports[input] for input, output in self.routes if input in ports}
            wiring = {t: on_output[pin] for t, pin in self._pins.items() if pin in on_output}
        if GROUND not in self.layout.matrix_inputs and self._cables is None:
            wiring = {t: p for t, p in self.layout.wiring.items() if p == GROUND} | dict(wiring)
        touched = {"down": self._device, "short": Short(), "resistor": Resistor(_TEST_RESISTOR)}
        self.circuit.connect(touched.get(self._probes, Model()), wiring)


class _Operator(SimulatedInstrument):
    """Takes an effect as a line of JSON, and answers "done"."""

    def __init__(self, simulator: BenchSimulator) -> None:
        super().__init__(simulator.circuit, OPERATOR, "socket")
        self._simulator = simulator

    def respond(self, message: str) -> Generator[float, None, bytes]:
        yield from ()
        try:
            self._simulator.carry_out(json.loads(message))
        except (FetrigError, ValueError, TypeError, AttributeError) as error:
            return f"cannot: {error}\n".encode("ascii", "replace")
        return b"done\n"
