"""A clock that leaps, as a sped-up one does whenever the computer stalls, is no time-out."""

import pytest

from fetrig.data.clock import VirtualClock
from fetrig.drivers.instruments.hp4155 import HP4155
from fetrig.drivers.instruments.hp35670a import HP35670A
from fetrig.drivers.instruments.keithley4200 import Keithley4200
from fetrig.drivers.roles import Integration, Level, SweepPlan
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.hp4155 import Simulated4155
from fetrig.sims.instruments.hp35670a import Simulated35670A
from fetrig.sims.instruments.keithley4200 import Simulated4200
from tests.noise_chain import noise_chain
from tests.wire import link_to


class Leaping:
    """The driver's view of a clock: an hour further ahead of the instrument at each look."""

    def __init__(self, clock):
        self.sleep, self._now, self._ahead = clock.sleep, clock.now, 0.0

    def now(self):
        self._ahead += 3600
        return self._now() + self._ahead


def leaping_link(instrument):
    link = link_to(instrument)
    link.clock = Leaping(link.clock)
    return link


@pytest.mark.parametrize(
    ("simulator", "driver", "model"),
    [(Simulated4200, Keithley4200, "keithley-4200"), (Simulated4155, HP4155, "hp-4156c")],
)
def test_an_instruments_own_sweep_is_waited_for(simulator, driver, model):
    circuit = Circuit(Resistor(1e3), {"drain": "a.SMU1", "source": "a.SMU2"}, VirtualClock())
    link = leaping_link(simulator(circuit, "a", "gpib"))
    analyzer = driver(link, model)
    analyzer.connect()
    held, measured = {"SMU2": Level(0, 0.01)}, {"SMU1": Integration()}
    plan = SweepPlan("SMU1", [0, 0.1, 0.2], 0.01, held, measured, delay=1.0)
    assert len(list(analyzer.run_sweep(plan, link.clock.sleep))) == 3


def test_an_average_is_waited_for():
    link = leaping_link(noise_chain(Simulated35670A).analyzer)
    analyzer = HP35670A(link)
    analyzer.connect()
    analyzer.set_input("ac", analyzer.ranges[-1])
    assert len(analyzer.measure_spectrum(1600, 4, link.clock.sleep).density) == 800
