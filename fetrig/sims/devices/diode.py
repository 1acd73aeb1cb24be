"""A junction diode behind a series resistance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fetrig.data.constants import BOLTZMANN, Q
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.parameters import Parameters, parameter

_BAND_GAP = 1.12  # volts


@dataclass(frozen=True)
class DiodeParameters(Parameters):
    ideality: float = parameter(1.35, "", 0.5, 10)
    i_sat: float = parameter(2e-11, "A", 1e-30, 1e-2)
    """At 300 K."""
    r_series: float = parameter(25.0, "ohm", 0, 1e9)


class Diode(Model):
    terminals = ("anode", "cathode")

    def __init__(self, parameters: DiodeParameters) -> None:
        self.parameters = parameters

    def flow(self, volts: Mapping[str, float], kelvin: float) -> Mapping[str, float]:
        from scipy.special import wrightomega  # slow to import

        if "anode" not in volts or "cathode" not in volts:
            return {}
        p = self.parameters
        slope = p.ideality * BOLTZMANN * kelvin / Q
        # As a logarithm, since the current itself underflows in the cold.
        log_sat = math.log(p.i_sat) + 3 / p.ideality * math.log(kelvin / 300)
        log_sat += _BAND_GAP / slope * (kelvin / 300 - 1)
        ohms, i_sat = max(p.r_series, 1e-6), math.exp(log_sat)
        across = volts["anode"] - volts["cathode"]
        drive = log_sat + math.log(ohms / slope) + (across + i_sat * ohms) / slope
        amps = slope / ohms * float(wrightomega(drive).real) - i_sat if across else 0.0
        return {"anode": amps, "cathode": -amps}
