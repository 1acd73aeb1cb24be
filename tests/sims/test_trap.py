import math

import numpy as np
import pytest

from fetrig.sims.devices.model import Telegraph
from fetrig.sims.trap import Trap


@pytest.mark.parametrize("seconds", [1e-3, 1.0, 10.0, 100.0])
def test_a_longer_reading_averages_a_trap_away(seconds):
    trap, signal = Trap(np.random.default_rng(0)), Telegraph(1.0, tau_high=3.0, tau_low=1.0)
    readings = [trap.excess(signal, 1e3 * n, seconds) for n in range(3000)]
    x = seconds * (1 / 3 + 1)
    variance = 3 / 16 * 2 * (x - 1 + math.exp(-x)) / x**2
    assert np.var(readings) == pytest.approx(variance, rel=0.1)
    assert np.mean(readings) == pytest.approx(0, abs=0.07 * math.sqrt(variance))
