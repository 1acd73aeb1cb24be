"""A device, a simulated SR570 and a simulated FFT analyzer, wired as for a noise measurement."""

from typing import NamedTuple

import numpy as np

from fetrig.data.clock import VirtualClock
from fetrig.sims.circuit import GROUND, Circuit
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.base import SimulatedInstrument
from fetrig.sims.instruments.sr570 import SimulatedSR570


class NoisyResistor(Resistor):
    """White current noise far above every floor, and a trap if one is given."""

    def __init__(self, ohms=1e4, density=1e-20, trap=None):
        super().__init__(ohms)
        self.density, self.trap = density, trap

    def noise(self, volts, kelvin, hertz):
        return np.full_like(hertz, self.density)

    def telegraph(self, volts, kelvin):
        return self.trap


class Chain(NamedTuple):
    circuit: Circuit
    amplifier: SimulatedSR570
    analyzer: SimulatedInstrument | None

    @property
    def clock(self):
        return self.circuit.scheduler.clock

    def tell_amplifier(self, message):
        self.amplifier.receive(f"{message}\r\n".encode())
        self.amplifier.output.clear()


def noise_chain(
    analyzer=None,
    profile=None,
    *,
    model=None,
    bus="gpib",
    amplifier_bus="serial",
    amplifier_profile=None,
    clock=None,
    noisy=True,
):
    wiring = {"gate": GROUND, "drain": "amplifier.input", "source": GROUND, "body": GROUND}
    circuit = Circuit(model or NoisyResistor(), wiring, clock or VirtualClock(), noisy=noisy)
    amplifier = SimulatedSR570(circuit, "amplifier", amplifier_bus, amplifier_profile)
    return Chain(circuit, amplifier, analyzer and analyzer(circuit, "fft", bus, amplifier, profile))
