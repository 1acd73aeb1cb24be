import numpy as np
import pytest
from pymeasure.instruments.srs import SR570 as PyMeasureSR570

from fetrig.data.constants import BOLTZMANN
from fetrig.sims.circuit import GROUND
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.sr570 import Profile
from fetrig.sims.visa import SimulatedVisa
from tests.noise_chain import NoisyResistor, noise_chain
from tests.wire import ADDRESSES, plain_client

KILOHERTZ = np.array([1e3])


@pytest.mark.parametrize("echo", [True, False])
def test_the_conformance_exchange(echo):
    circuit, unit, _ = noise_chain(amplifier_profile=Profile(echo=echo))
    client = plain_client(unit, read_termination="\r\n", write_termination="\r\n")

    def send(message):
        client.write(message)
        assert client.read() == message if echo else not unit.output

    send("*RST")
    assert (unit.sensitivity, unit.offset_current, unit.settings["FLTT"]) == (1e-6, 0, 5)
    send("SENS 21")
    assert unit.sensitivity == pytest.approx(1e-5)
    send("BSLV 50")
    send("IOSN0;IOLV20")
    assert (circuit.driven(unit.port).volts, unit.offset_current) == (0, 0)
    send("BSON 1;IOON 1")
    assert circuit.driven(unit.port).volts == 0.05
    assert unit.offset_current == pytest.approx(-5e-6)
    for bad in ("SENS 28", "*IDN?", "HFRQ 15", "BSLV 5001", "BSLV 1.5", "\xa7"):
        before = dict(unit.settings)
        client.write_raw(f"{bad}\r\n".encode("latin-1"))
        unit.output.clear()
        assert unit.error_lamp and unit.settings == before
        send("ROLD")
        assert not unit.error_lamp


@pytest.mark.filterwarnings("ignore:It is not known whether this device")
def test_pymeasure_sets_it_up():
    circuit, unit, _ = noise_chain()
    address = ADDRESSES["serial"]
    client = PyMeasureSR570(
        address, visa_library=SimulatedVisa.serving({address: unit}), write_termination="\r\n"
    )
    client.sensitivity = 2e-5
    client.gain_mode = "High Bandwidth"
    client.filter_type = "6dB Lowpass"
    client.low_freq = 1e3
    client.bias_level = 0.101
    client.enable_bias()
    assert not unit.error_lamp
    assert circuit.state(unit.port).amps == pytest.approx(1e-5)
    assert unit.signal().dc == pytest.approx(-0.5)
    assert unit.signal().response(KILOHERTZ) == pytest.approx(0.5, rel=1e-3)
    client.disable_bias()
    assert circuit.state(unit.port).volts == 0


def test_a_10_kohm_channel_on_100_na_per_volt_loses_half_its_signal():
    chain = noise_chain()
    chain.tell_amplifier("SENS 15;BSLV 4;BSON 1")
    signal = chain.amplifier.signal()
    assert chain.circuit.state("amplifier.input").volts == pytest.approx(2e-3)
    assert signal.dc == pytest.approx(-2.0)
    assert signal.noise(KILOHERTZ) * 1e-14 / 1e-20 == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize(("mode", "corner", "floor"), [(0, 200, 60e-15), (1, 2e3, 100e-15)])
def test_bandwidth_and_floor_at_10_na_per_volt(mode, corner, floor):
    chain = noise_chain(model=Resistor(1e7))
    chain.tell_amplifier(f"SENS 12;GNMD {mode}")
    signal = chain.amplifier.signal()
    expected = np.hypot(floor, np.sqrt(4 * BOLTZMANN * 300 / 1e7))
    assert signal.response(np.array([float(corner)])) == pytest.approx(0.5)
    assert np.sqrt(signal.noise(KILOHERTZ)) * 1e-8 / expected == pytest.approx(1, rel=0.01)


def test_a_saturated_amplifier_is_quiet_and_a_high_pass_hides_it():
    chain = noise_chain()
    chain.tell_amplifier("BSLV 10;BSON 1")
    linear = chain.amplifier.signal().noise(KILOHERTZ)
    chain.tell_amplifier("BSLV 100")
    assert chain.amplifier.signal().dc == -5
    chain.tell_amplifier("FLTT 0")
    assert chain.amplifier.signal().dc == 0
    assert 0 < chain.amplifier.signal().noise(KILOHERTZ) < 1e-4 * linear


@pytest.mark.parametrize(
    "wiring", [{"drain": GROUND, "source": GROUND}, {"drain": "amplifier.input"}]
)
def test_a_wrong_cabling_leaves_only_the_floor(wiring):
    chain = noise_chain()
    chain.circuit.connect(NoisyResistor(), wiring)
    chain.tell_amplifier("BSLV 10;BSON 1")
    signal = chain.amplifier.signal()
    assert signal.dc == 0
    assert np.sqrt(signal.noise(KILOHERTZ)) == pytest.approx(600e-15 / 1e-6)


@pytest.mark.parametrize(("positive", "volts"), [(1, 0.0), (0, -2.0)])
def test_the_disputed_sign_of_the_offset(positive, volts):
    chain = noise_chain(model=Resistor(9900), amplifier_profile=Profile(positive_offset=positive))
    chain.tell_amplifier("BSLV 10;BSON 1;IOLV 18;IOSN 0;IOON 1")
    assert chain.amplifier.signal().dc == pytest.approx(volts, abs=1e-6)
