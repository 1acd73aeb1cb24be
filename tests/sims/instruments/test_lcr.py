"""The LCR meters' simulator: its protocol's exchanges and traps, and independent clients."""

import pytest
import pyvisa
from pymeasure.instruments.agilent import Agilent4284A, AgilentE4980

from fetrig.data.clock import VirtualClock
from fetrig.sims.circuit import GROUND, Circuit
from fetrig.sims.devices.passive import Capacitor
from fetrig.sims.instruments.lcr import Profile, SimulatedLcr, frequencies_of_4284a
from fetrig.sims.visa import SimulatedVisa
from tests.wire import ADDRESSES, plain_client

WIRING = {"gate": "cv.high", "drain": "cv.low", "source": "cv.low", "body": GROUND}
READING = "+1.00000E-11,+1.00000E-09,+0"
SET_UP = ":FUNC:IMP CPG | :FREQ 1e5 | :VOLT 0.03 | :TRIG:SOUR BUS | :INIT:CONT 1"
each_model = pytest.mark.parametrize("model", ["keysight-e4980", "hp-4284a"])


def simulated(model, siemens=1e-9, **switches):
    circuit = Circuit(Capacitor(10e-12, siemens), WIRING, VirtualClock(), noisy=False)
    return SimulatedLcr(circuit, "cv", "gpib", Profile(model, **switches))


def talk(sim, messages):
    """Sends messages that are joined by "|" on a new connection, and gives their replies."""
    client, replies = plain_client(sim), []
    for message in messages.split(" | "):
        client.write(message)
        if "?" in message or message == "*TRG":
            replies.append(client.read())
    client.close()
    return replies


@each_model
def test_the_conformance_exchanges(model):
    sim = simulated(model)
    assert talk(sim, ":BIAS:STAT? | :CORR:OPEN:STAT? | :SYST:ERR?") == ["0", "0", '+0,"No error"']
    done, *readings = talk(sim, f"{SET_UP} | :TRIG:IMM | *OPC? | :FETC? | *TRG")
    assert int(done) == 1 and readings == [READING] * 2
    talk(sim, ":OUTP:HPOW 1 | " * (model == "hp-4284a") + ":BIAS:VOLT -3 | :BIAS:STAT 1")
    assert list(map(float, talk(sim, ":BIAS:STAT? | :BIAS:VOLT?"))) == [1, -3]
    assert sim.circuit.driven("cv.high").volts == -3
    assert talk(sim, ":COMP ON | *TRG")[0].count(",") == 3
    assert list(map(float, talk(sim, "*RST | :VOLT? | :BIAS:STAT?"))) == [1, 0]
    assert sim.circuit.driven("cv.high").volts == 0


def test_a_leak_overloads_the_highest_ranges():
    sim = simulated("keysight-e4980", siemens=1e-5)
    replies = talk(sim, f"{SET_UP} | :BIAS:VOLT 3 | :BIAS:STAT 1 | *TRG")
    assert replies == ["+9.90000E+37,+9.90000E+37,+1"]


@each_model
@pytest.mark.parametrize("clamps", [False, True])
def test_without_option_001_there_is_no_negative_bias(model, clamps):
    sim = simulated(model, has_option_001=False, clamps=clamps)
    assert list(map(float, talk(sim, ":BIAS:VOLT -3 | :BIAS:VOLT?"))) == [0]
    assert "001" not in talk(sim, "*OPT?")[0]


def test_the_4284a_has_8610_frequencies_and_rounds_to_them_in_silence():
    assert len(frequencies_of_4284a()) == 8610
    hertz, error = talk(simulated("hp-4284a"), ":FREQ 630KHZ | :FREQ? | :SYST:ERR?")
    assert float(hertz) == 640e3 and error.startswith("+0")


def test_the_traps():
    sim = simulated("keysight-e4980")
    assert talk(sim, f"{SET_UP} | *TRG | :FUNC:IMP CPD | :FETC?") == [READING] * 2
    assert talk(sim, ":DISP:PAGE LIST | :FETC?")[0].count(",") == 3
    with pytest.raises(pyvisa.VisaIOError):
        talk(sim, ":CURR 1MA | :VOLT?")


def client_of(kind, sim):
    address = ADDRESSES["gpib"]
    library = SimulatedVisa.serving({address: sim})
    return kind(address, visa_library=library, read_termination="\n", write_termination="\n")


@pytest.mark.filterwarnings("ignore:It is not known whether this device:FutureWarning")
def test_pymeasures_e4980_reads_the_capacitor():
    sim = simulated("keysight-e4980")
    client = client_of(AgilentE4980, sim)
    client.mode, client.frequency, client.ac_voltage = "CPG", 1e5, 0.03
    client.aperture("MED", 1)
    assert client.impedance == [1e-11, 1e-9]
    assert (client.frequency, client.ac_voltage, client.aperture()) == (1e5, 0.03, ("MED", 1))
    assert talk(sim, ":SYST:ERR?")[0].startswith("+0")


def test_pymeasures_4284a_biases_and_reads_the_capacitor():
    sim = simulated("hp-4284a")
    client = client_of(Agilent4284A, sim)
    client.high_power_enabled = True
    client.impedance_mode, client.frequency, client.ac_voltage = "CPG", 1e5, 0.03
    client.bias_voltage, client.bias_enabled, client.trigger_source = 1, True, "BUS"
    assert client.trigger()[:2] == [1e-11, 1e-9]
    assert sim.circuit.driven("cv.high").volts == 1 and client.high_power_enabled
    assert talk(sim, ":SYST:ERR?")[0].startswith("+0")
