"""Plain components to put between the probes, for checking instruments and cabling."""

import math
from collections.abc import Callable

import numpy as np

from fetrig.data.constants import BOLTZMANN
from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray
from fetrig.sims.devices.model import GateAdmittance, Model, Terminals


class Resistor(Model):
    """A resistor between drain and source, with its thermal noise."""

    def __init__(self, ohms: float) -> None:
        if not ohms > 0:
            raise InputError(f"a resistor needs more than 0 ohm, found {ohms:g}")
        self.ohms = ohms

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        amps = (volts.drain - volts.source) / self.ohms
        return Terminals(0.0, amps, -amps, 0.0)

    def noise(self, volts: Terminals, kelvin: float, hertz: FloatArray) -> FloatArray:
        return np.full(np.shape(hertz), 4 * BOLTZMANN * kelvin / self.ohms)


class Capacitor(Model):
    """A capacitor from the gate to source and drain, with a conductance [S] in parallel.

    `farads` is a number, or a function of the gate's voltage against the channel.
    """

    def __init__(self, farads: float | Callable[[float], float], conductance: float = 0.0) -> None:
        self.farads = farads
        self.conductance = conductance

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        to_drain = self.conductance * (volts.gate - volts.drain) / 2
        to_source = self.conductance * (volts.gate - volts.source) / 2
        return Terminals(to_drain + to_source, -to_drain, -to_source, 0.0)

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        vg = volts.gate - (volts.drain + volts.source) / 2
        farads = self.farads(vg) if callable(self.farads) else self.farads
        return GateAdmittance(complex(self.conductance, 2 * math.pi * hertz * farads), 0j)
