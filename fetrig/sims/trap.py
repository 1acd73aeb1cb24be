"""A single trap as an SMU sees it: one reading at a time, each a mean over its integration."""

import math

import numpy as np

from fetrig.sims.devices.model import Telegraph

_MANY_DWELLS = 30
"""In a reading, beyond which their mean is as good as Gaussian."""


class Trap:
    """A trap that keeps its state from one reading to the next."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._seen = -math.inf
        self._is_high = False

    def excess(self, signal: Telegraph, now: float, seconds: float) -> float:
        """What it adds to the size of the mean current, in a reading of `seconds` up to `now`."""
        rate = 1 / signal.tau_high + 1 / signal.tau_low
        duty = signal.tau_high / (signal.tau_high + signal.tau_low)
        memory = math.exp(-rate * max(now - seconds - self._seen, 0.0))
        self._is_high = bool(self._rng.random() < duty + (self._is_high - duty) * memory)
        self._seen = now
        if rate * seconds > _MANY_DWELLS:
            spread = math.sqrt(2 * duty * (1 - duty) / (rate * seconds))
            return signal.amplitude * spread * self._rng.standard_normal()
        return signal.amplitude * (self._share_high(signal, seconds) - duty)

    def _share_high(self, signal: Telegraph, seconds: float) -> float:
        left, high = seconds, 0.0
        while True:
            dwell = self._rng.exponential(signal.tau_high if self._is_high else signal.tau_low)
            high += min(dwell, left) * self._is_high
            if dwell >= left:
                return high / seconds
            left -= dwell
            self._is_high = not self._is_high
