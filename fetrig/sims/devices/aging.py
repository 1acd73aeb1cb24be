"""Bias-temperature instability: a threshold that shifts under gate bias, and partly recovers."""

import math

from fetrig.data.constants import BOLTZMANN, Q

_REFERENCE_SECONDS, _REFERENCE_VOLTS, _REFERENCE_KELVIN = 1000.0, 1.6, 300.0
_ONSET = 0.6  # volts, below which nothing ages
_VOLTAGE_POWER = 3
_EMISSION_TIMES = (1.0, 10.0, 100.0, 1000.0)  # of the traps that recover, one for each decade
_SHARE = 0.1  # of the shift, for each of them
_CAPTURE_TIME = 0.01  # in which they all fill


class Aging:
    """The threshold shift of an n-channel transistor, from the history of its gate voltage.

    At 1.6 V and 300 K it is `shift`·(t/1000 s)^`exponent`. `activation` is in eV.
    """

    def __init__(self, shift: float, exponent: float, activation: float) -> None:
        self.volts = 0.0
        """The shift now."""
        self._shift = shift
        self._exponent = exponent
        self._activation = activation
        self._dose = 0.0  # the seconds at 1.6 V and 300 K that would have done the same
        self._strongest = 0.0
        self._filled = [0.0] * len(_EMISSION_TIMES)

    def advance(self, gate: float, kelvin: float, seconds: float) -> None:
        """Let time pass with `gate` volts across the oxide."""
        strength = (max(gate - _ONSET, 0.0) / (_REFERENCE_VOLTS - _ONSET)) ** _VOLTAGE_POWER
        colder = 1 / max(kelvin, 1.0) - 1 / _REFERENCE_KELVIN
        warmth = math.exp(-self._activation * Q / BOLTZMANN * colder)
        self._dose += seconds * (strength * warmth) ** (1 / self._exponent)
        self._strongest = max(self._strongest, strength)
        level = strength / self._strongest if strength else 0.0
        for index, emission in enumerate(_EMISSION_TIMES):
            excess = self._filled[index] - level
            tau = emission if excess > 0 else _CAPTURE_TIME
            self._filled[index] = level + excess * math.exp(-seconds / tau)
        kept = 1 - _SHARE * sum(1 - filled for filled in self._filled)
        self.volts = self._shift * kept * (self._dose / _REFERENCE_SECONDS) ** self._exponent
