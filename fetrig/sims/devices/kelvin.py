"""A resistor with two contacts at each end, for a four-probe measurement."""

from collections.abc import Mapping
from dataclasses import dataclass

from fetrig.sims.devices.model import Model
from fetrig.sims.devices.parameters import Parameters, parameter

_ENDS = (("hi", "sense_hi"), ("lo", "sense_lo"))
_RESIDUAL = 0.2  # the share of the resistance at 300 K that remains at 0 K


@dataclass(frozen=True)
class KelvinParameters(Parameters):
    resistance: float = parameter(100.0, "ohm", 1e-6, 1e12)
    """At 300 K."""
    r_contact: float = parameter(20.0, "ohm", 0, 1e12)
    """Of each of the four."""


class KelvinResistor(Model):
    terminals = ("hi", "lo", "sense_hi", "sense_lo")

    def __init__(self, parameters: KelvinParameters) -> None:
        self.parameters = parameters

    def flow(self, volts: Mapping[str, float], kelvin: float) -> Mapping[str, float]:
        contact = max(self.parameters.r_contact, 1e-4)
        ohms = self.parameters.resistance * (_RESIDUAL + (1 - _RESIDUAL) * kelvin / 300)
        ends = [probes for end in _ENDS if (probes := [name for name in end if name in volts])]
        # The probes on one end act as one source at their mean voltage.
        means = [sum(volts[name] for name in probes) / len(probes) for probes in ends]
        through = 0.0
        if len(ends) == 2:
            through = (means[0] - means[1]) / (ohms + sum(contact / len(probes) for probes in ends))
        return {
            name: (volts[name] - mean) / contact + sign * through / len(probes)
            for probes, mean, sign in zip(ends, means, (1, -1), strict=False)
            for name in probes
        }
