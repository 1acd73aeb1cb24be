import math

import numpy as np
import pytest

from fetrig.data.clock import VirtualClock
from fetrig.data.device import Device
from fetrig.sims.bridge import Short, seen_admittance
from fetrig.sims.circuit import GROUND, Circuit, Voltage
from fetrig.sims.devices.model import GateAdmittance, Model, NoData
from fetrig.sims.devices.passive import Capacitor, Resistor
from fetrig.sims.devices.replay import Replay
from tests.sims.devices.measure import sweep

HERTZ = 1e6
OMEGA = 2 * math.pi * HERTZ
CGC = {"gate": "high", "drain": "low", "source": "low", "body": GROUND}
CGB = {"gate": "high", "drain": GROUND, "source": GROUND, "body": "low"}


class TwoPlates(Model):
    def admittance(self, volts, kelvin, hertz):
        return GateAdmittance(2e-12j * OMEGA, 1e-12j * OMEGA)


def wired(model, wiring, noisy=False):
    circuit = Circuit(model, wiring, VirtualClock(), noisy=noisy)
    circuit.drive("high", Voltage(0.0, series=25.0))
    circuit.drive("low", Voltage(0.0))
    return circuit


def seen(model, wiring, noisy=False):
    return seen_admittance(wired(model, wiring, noisy), "high", "low", HERTZ)


@pytest.mark.parametrize(
    ("wiring", "picofarads"),
    [
        (CGC, 2),
        (CGB, 1),
        ({**CGC, "body": "low"}, 3),
        ({"gate": "low", "drain": "high", "source": "high", "body": "high"}, 3),
        ({**CGC, "gate": GROUND}, 0),
        ({"gate": "high"}, 0),
    ],
)
def test_the_cabling_decides_which_capacitance_shows(wiring, picofarads):
    assert seen(TwoPlates(), wiring).imag / OMEGA * 1e12 == pytest.approx(picofarads)


def test_conduction_shows_once():
    assert seen(Resistor(1e3), {"drain": "high", "source": "low"}) == pytest.approx(1e-3)
    assert seen(Capacitor(0.0, 1e-6), CGC) == pytest.approx(1e-6)


def test_open_and_short_correction_removes_the_strays():
    device = Capacitor(20e-12, 1e-6)
    zm, zo, zs = (1 / seen(model, CGC, noisy=True) for model in (device, Model(), Short()))
    assert 2 < zs.real < 4
    assert (1 / zo).imag / OMEGA * 1e12 == pytest.approx(0.3, rel=0.21)
    corrected = 1 / (zm - zs) - 1 / (zo - zs)
    assert corrected == pytest.approx(complex(1e-6, 20e-12 * OMEGA), rel=1e-5)


def test_each_cabling_has_strays_of_its_own():
    assert seen(Model(), CGC, noisy=True) != seen(Model(), CGB, noisy=True)


@pytest.mark.parametrize(("has", "lacks"), [("cgc", "Cgb"), ("cgb", "Cgc")])
def test_a_replay_refuses_aloud_the_part_that_it_lacks(has, lacks):
    columns = {"vg": np.array([-1.0, 1.0]), has: np.full(2, 1e-12)}
    replay = Replay([sweep("cv", Device("D1"), {}, **columns)], "cv.csv")
    right, wrong = (CGC, CGB) if has == "cgc" else (CGB, CGC)
    assert seen(replay, right).imag / OMEGA * 1e12 == pytest.approx(1)
    for wiring in (wrong, {**CGC, "body": "low"}):
        circuit, heard = wired(replay, wiring), []
        circuit.on_refusal = heard.append
        with pytest.raises(NoData):
            seen_admittance(circuit, "high", "low", HERTZ)
        assert [str(refusal) for refusal in heard] == [f"cv.csv has no {lacks} sweep to replay"]
