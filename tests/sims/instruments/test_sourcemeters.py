"""The SCPI SMUs' simulators: their protocols' exchanges and traps, and independent clients."""

import pytest
import pyvisa

from fetrig.data.clock import VirtualClock
from fetrig.sims.circuit import GROUND, Circuit, Voltage
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.sourcemeters import (
    Profile,
    Simulated2400,
    Simulated2450,
    SimulatedB2900,
)
from fetrig.sims.visa import SimulatedVisa
from tests.wire import ADDRESSES, plain_client

approx = pytest.approx


def simulated(model, bus="gpib", **switches):
    """With 1 kOhm from its first channel to ground."""
    wiring = {"drain": "smu.SMU1", "source": GROUND}
    circuit = Circuit(Resistor(1e3), wiring, VirtualClock(), noisy=False)
    kind = SimulatedB2900 if "B" in model else Simulated2400 if model < "2450" else Simulated2450
    return kind(circuit, "smu", bus, Profile(model, **switches))


class Talk:
    """Sends messages that are joined by "|", and gives the numbers in the last one's reply."""

    def __init__(self, model, **switches):
        self.sim = simulated(model, **switches)
        self.client = plain_client(self.sim)

    def __call__(self, messages):
        *first, last = messages.split(" | ")
        for message in first:
            self.client.write(message)
        if "?" not in last:
            self.client.write(last)
            return None
        fields = self.client.query(last).split(",")
        numbers = [float(field) for field in (fields[:1] if "ERR" in last else fields)]
        return numbers if len(numbers) > 1 else numbers[0]

    @property
    def output(self):
        return self.sim.circuit.driven("smu.SMU1")


def bits(status, *numbers):
    return [number for number in numbers if int(status) >> number & 1]


def test_the_2400s_exchanges():
    talk = Talk("2400")
    talk(":FORM:ELEM VOLT,CURR,STAT | :SENS:CURR:PROT 0.01 | :SOUR:VOLT 1 | :OUTP 1")
    volts, amps, status = talk(":READ?")
    assert (volts, amps, bits(status, 3, 16)) == (1, 1e-3, [])
    volts, amps, status = talk(":SENS:CURR:PROT 1e-4 | :READ?")
    assert (amps, bits(status, 3, 16)) == (1e-4, [3])
    assert volts == 1  # not measured, and so the programmed value
    assert talk(":SENS:CURR:PROT:TRIP?") == 1
    assert talk(":SENS:CURR:RANG 1e-3 | :SYST:ERR?") == 824
    _, amps, status = talk(":SENS:CURR:RANG 1e-5 | :READ?")
    assert (amps, bits(status, 3, 16)) == (1.05e-5, [16])
    with pytest.raises(pyvisa.VisaIOError):
        talk(":OUTP 0 | :READ?")
    assert talk(":SYST:ERR?") == 803
    assert talk(":MEAS:CURR?")[1] == 1e-4
    assert talk(":OUTP?") == 1


def test_the_2400_refuses_settings_that_conflict():
    talk = Talk("2400")
    assert talk(":SENS:CURR:RANG?") == 1.05e-4
    assert talk(":SENS:VOLT:RANG 2 | :SYST:ERR?") == 823
    assert talk(":SENS:CURR:RANG 1e-4 | :SENS:CURR:PROT 1e-8 | :SYST:ERR?") == 822
    assert talk(":SENS:CURR:PROT 1 | :SOUR:VOLT 100 | :SYST:ERR?") == 826


def test_the_2400_pulses_its_output_or_runs_its_list_when_told_to():
    talk, seen = Talk("2400"), []
    talk.sim.circuit.watch(lambda t, volts: seen.append(volts[1]))
    assert talk(":FORM:ELEM CURR | :SOUR:VOLT 0.1 | :SOUR:CLE:AUTO 1 | :READ?") == 1e-4
    assert seen == [0, 0.1, 0]
    talk(":SOUR:CLE:AUTO 0 | :SOUR:VOLT:MODE LIST | :SOUR:LIST:VOLT 0.01,0.02 | :TRIG:COUN 2")
    assert talk(":OUTP 1 | :READ?") == [1e-5, 2e-5]


def test_the_2450s_exchanges():
    talk = Talk("2450")
    assert talk(":SOUR:VOLT:ILIM 1e-4 | :SOUR:VOLT 1 | :OUTP 1 | :READ?") == 1e-4
    assert talk(":SOUR:VOLT:ILIM:TRIP?") == 1
    talk.client.close()
    talk.client = plain_client(talk.sim)
    assert (talk(":OUTP?"), talk(":SOUR:VOLT?")) == (1, 1)
    assert talk(":SENS:CURR:PROT 1e-3 | :SYST:ERR?") == -113
    assert talk.client.query(":SYST:ERR?") == '0,"No error;0;0 0"'
    assert talk(':READ? "defbuffer1",READ,SOUR') == [1e-4, 0.1]
    assert talk(':SOUR:VOLT:READ:BACK 0 | :READ? "defbuffer1",SOUR') == 1


def test_a_2450s_range_change_overshoots_and_rewrites_the_limit():
    talk, seen = Talk("2450"), []
    talk(":SOUR:VOLT:ILIM 1 | :SOUR:VOLT 1 | :OUTP 1")
    talk.sim.circuit.watch(lambda t, volts: seen.append(volts[1]))
    assert talk(":SOUR:VOLT:RANG 200 | :SYST:ERR?") == 0
    assert (seen, talk(":SOUR:VOLT:ILIM?")) == ([1, 1.25, 1], 0.105)


def test_the_b2900s_exchanges():
    talk = Talk("B2902")
    assert (talk(":OUTP1?"), talk(":SENS1:CURR:RANG:AUTO:LLIM?")) == (0, 1e-6)
    assert talk.client.query(":SYST:ERR?") == '+0,"No error"'
    talk(":FORM:ELEM:SENS STAT,CURR,VOLT | :SENS1:CURR:PROT 0.01 | :SOUR1:VOLT 1 | :OUTP1 1")
    assert talk.client.query(":MEAS? (@1)") == "+1.000000E+00,+1.000000E-03,+0.000000E+00"
    volts, amps, status = talk(":SENS1:CURR:PROT 1e-4 | :MEAS? (@1)")
    assert (volts, amps, bits(status, 1, 2)) == (0.1, 1e-4, [1])
    assert (talk(":SENS1:CURR:PROT:TRIP?"), talk(":SENS1:VOLT:PROT:TRIP?")) == (1, 0)
    assert (talk(":OUTP1?"), talk(":SOUR1:VOLT?"), talk(":OUTP2?")) == (1, 1, 0)
    assert len(talk(":OUTP1 0 | :READ? (@1)")) == 3
    assert talk(":OUTP1?") == 1
    assert talk(":OUTP1:PROT 1 | :SOUR1:VOLT 1 | :OUTP1 1 | :OUTP1?") == 0
    assert talk(":SOUR:VOLT:ILIM 1e-2 | :SYST:ERR?") == -113
    assert talk(":SOUR:VOLT 0.2 | :SOUR1:VOLT?") == 0.2  # no suffix means channel 1


def test_the_two_makers_tell_an_open_interlock_in_opposite_ways():
    assert Talk("B2902", interlock_closed=False)(":SYST:INT:TRIP?") == 1
    assert Talk("2450", interlock_closed=False)(":OUTP:INT:TRIP?") == 0


@pytest.mark.parametrize(
    ("model", "change"),
    [
        ("2400", ":SOUR:FUNC CURR"),
        ("2450", ":ROUT:TERM REAR"),
        ("2450", ":SENS:CURR:RSEN 1"),
        ("B2901", ":SENS1:REM 1"),
        ("2400", "*RST"),
    ],
)
def test_some_changes_switch_the_output_off(model, change):
    assert Talk(model)(f":SOUR:VOLT 0.05 | :OUTP 1 | {change} | :OUTP?") == 0


def test_off_holds_zero_or_floats_by_model():
    assert Talk("2400").output == approx(Voltage(0, 5e-7))
    assert Talk("2410").output is None
    assert Talk("B2902").output is None


def client_options(sim):
    return ADDRESSES["gpib"], SimulatedVisa.serving({ADDRESSES["gpib"]: sim})


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("model", ["2400", "2450"])
def test_pymeasure_measures_the_resistor(model, monkeypatch):
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    sim = simulated(model)
    address, library = client_options(sim)
    smu = getattr(keithley, f"Keithley{model}")(
        address, visa_library=library, read_termination="\n", write_termination="\n"
    )
    if model == "2400":
        smu.source_mode, smu.compliance_current, smu.current_nplc = "voltage", 1e-3, 1
    else:
        smu.apply_voltage(compliance_current=1e-3)
        smu.measure_current()
    smu.enable_source()
    smu.source_voltage = 0.5
    assert smu.current == approx(5e-4)
    assert smu.check_errors() == []
    smu.shutdown()
    assert sim.circuit.driven("smu.SMU1").volts == 0


@pytest.fixture
def qcodes_on():
    drivers = pytest.importorskip("qcodes.instrument_drivers.Keithley")
    keysight = pytest.importorskip("qcodes.instrument_drivers.Keysight")
    opened = []

    def open_instrument(model, name):
        sim = simulated(model)
        address, library = client_options(sim)
        kind = getattr(keysight if "B" in model else drivers, name)
        resource = pyvisa.ResourceManager(library).open_resource(address)
        opened.append(kind("smu", None, resource=resource))
        return opened[-1]

    yield open_instrument
    for instrument in opened:
        error = instrument.ask(":SYST:ERR?")
        instrument.close()
        assert "No error" in error


def test_qcodes_drives_the_2400(qcodes_on):
    smu = qcodes_on("2400", "Keithley2400")
    smu.mode("VOLT")
    smu.compliancei(1e-3)
    smu.output(1)
    smu.volt(0.5)
    assert smu.curr() == approx(5e-4)


def test_qcodes_drives_the_2450_and_its_sweep(qcodes_on):
    smu = qcodes_on("2450", "Keithley2450")
    smu.source.function("voltage")
    smu.sense.function("current")
    smu.source.limit(2e-3)
    smu.output_enabled(True)
    smu.source.voltage(0.5)
    assert smu.sense.current() == approx(5e-4)
    smu.source.sweep_setup(0, 1, 3)
    assert list(smu.sense.sweep()) == approx([0, 5e-4, 1e-3])


def test_qcodes_drives_the_b2900(qcodes_on):
    channel = qcodes_on("B2902", "KeysightB2962A").ch1
    channel.source_mode("voltage")
    channel.current_limit(1e-3)
    channel.source_voltage(0.5)
    channel.enable("on")
    assert (channel.current(), channel.voltage()) == approx((5e-4, 0.5))
