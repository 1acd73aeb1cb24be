"""Forcing a current and sensing a voltage on the parameter analyzers, across 1 kOhm."""

import pytest

from fetrig.data.clock import VirtualClock
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments.hp4155 import HP4155
from fetrig.drivers.instruments.keithley4200 import Keithley4200
from fetrig.drivers.roles import CurrentSource, Integration, OutOfRange
from fetrig.sims.circuit import Circuit, Current
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments import hp4155, keithley4200
from tests.wire import link_to

ANALYZERS = [
    ("4200", {}),
    ("4200", {"generation": "4200-SCS", "needs_source_repeated": True}),
    ("4156C", {}),
    ("4156C", {"reads_off_channel": not hp4155.Profile().reads_off_channel}),
    ("4155A", {}),
]
each_analyzer = pytest.mark.parametrize(("model", "switches"), ANALYZERS)


def grounded(model, switches):
    """The circuit, and a driver whose SMU2 holds the resistor's far end at 0 V."""
    wiring = {"drain": "a.SMU1", "source": "a.SMU2"}
    circuit = Circuit(Resistor(1e3), wiring, VirtualClock(), noisy=False)
    if model == "4200":
        sim = keithley4200.Simulated4200(circuit, "a", "gpib", keithley4200.Profile(**switches))
        driver = Keithley4200(link_to(sim))
    else:
        sim = hp4155.Simulated4155(circuit, "a", "gpib", hp4155.Profile(model, **switches))
        driver = HP4155(link_to(sim), f"hp-{model.lower()}")
    driver.connect()
    driver.take_control()
    driver.force("SMU2", 0, 0.1)
    return circuit, driver


@each_analyzer
def test_a_current_is_forced_within_its_compliance_and_released(model, switches):
    circuit, driver = grounded(model, switches)
    assert isinstance(driver, CurrentSource)
    driver.force_current("SMU1", -1e-3, 2)
    assert driver.measure_voltage("SMU1", Integration(10)) == (pytest.approx(-1), Flag.NONE)
    assert driver.measure_current("SMU1", Integration()).value == pytest.approx(-1e-3)
    assert driver.present_level("SMU1") == pytest.approx(-1)
    assert (driver.present_current("SMU1"), driver.present_current("SMU2")) == (-1e-3, None)
    driver.force_current("SMU1", 5e-3, 2)
    assert driver.measure_voltage("SMU1", Integration()) == (pytest.approx(2), Flag.COMPLIANCE)
    driver.force_current("SMU1", 0, 2)
    driver.release("SMU1")
    assert circuit.driven("a.SMU1") is None
    assert driver.present_current("SMU1") is None


@each_analyzer
def test_no_current_only_senses(model, switches):
    circuit, driver = grounded(model, switches)
    driver.force_current("SMU1", 0, 2)
    assert driver.read_output("SMU1").value == pytest.approx(0, abs=1e-9)
    driver.force("SMU2", 0.7, 0.01)
    assert driver.measure_voltage("SMU1", Integration()).value == pytest.approx(0.7)
    assert circuit.driven("a.SMU1") == Current(0, 2)


@each_analyzer
def test_a_current_beyond_the_smu_is_not_sent(model, switches):
    circuit, driver = grounded(model, switches)
    with pytest.raises(InputError, match="200 mA"):
        driver.force_current("SMU1", 0.2, 2)
    for amps, compliance in ((0.06, 30), (1e-3, 0), (1e-3, 300)):
        with pytest.raises(OutOfRange, match="compliance"):
            driver.force_current("SMU1", amps, compliance)
    assert circuit.driven("a.SMU1") is None


@pytest.mark.parametrize(
    ("model", "switches"),
    [
        ("4200", {"interlock": "open, refusing"}),
        ("4200", {"interlock": "open, clamping"}),
        ("4156C", {"interlock_closed": False}),
        ("4155A", {"interlock_closed": False}),
    ],
)
def test_an_open_interlock_is_named(model, switches):
    _, driver = grounded(model, switches)

    def push_into_an_open_probe():
        driver.force_current("SMU3", 1e-6, 50)
        driver.measure_voltage("SMU3", Integration())

    with pytest.raises(InstrumentError, match=r"(?i)interlock"):
        push_into_an_open_probe()
