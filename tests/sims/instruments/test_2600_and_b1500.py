"""The 2600's and the B1500's simulators: their protocols' exchanges, and independent clients."""

import pytest
import pyvisa

from fetrig.data.clock import VirtualClock
from fetrig.sims.circuit import GROUND, Circuit, Voltage
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments import b1500, keithley2600
from fetrig.sims.visa import SimulatedVisa
from tests.rehearsal import runs_of
from tests.wire import ADDRESSES, plain_client

approx = pytest.approx


def a_2600(model="2636B", **switches):
    circuit = Circuit(
        Resistor(1e3), {"drain": "a.SMU1", "source": GROUND}, VirtualClock(), noisy=False
    )
    return keithley2600.Simulated2600(circuit, "a", "gpib", keithley2600.Profile(model, **switches))


def a_b1500(**switches):
    wiring = {"drain": "a.SMU1", "source": "a.SMU2"}
    circuit = Circuit(Resistor(1e3), wiring, VirtualClock(), noisy=False)
    return b1500.SimulatedB1500(circuit, "a", "gpib", b1500.Profile(["B1517A"] * 2, **switches))


def exchange(sim, *lines):
    """Each is "message | message => reply | ...", with _ for a tab and ... for any ending."""
    client = plain_client(sim)
    for step in " | ".join(lines).split(" | "):
        message, _, expected = step.partition(" => ")
        client.write(message)
        if expected:
            reply = client.read().removesuffix("\r").replace("\t", "_")
            start, is_open, _ = expected.partition("...")
            assert (reply[: len(start)] if is_open else reply) == start, message
        sim.circuit.scheduler.catch_up()
        assert not sim.output, message
    client.close()


def test_the_2600s_exchanges():
    sim = a_2600()
    exchange(
        sim,
        "print(smua.source.output) => 0.00000e+00 | smua.source.levelv = 1",
        "smua.source.limiti = 0.01 | smua.source.output = 1",
        "print(smua.measure.iv()) => 1.00000e-03_1.00000e+00 | smua.source.limiti = 1e-4",
        "print(smua.measure.i(), smua.source.compliance) => 1.00000e-04_true",
        "smua.measure.rangei = 1e-6 | print(smua.measure.i()) => 9.91000e+37",
        "print(smua.measure.autorangei) => 0.00000e+00 | smua.source.limiti = 0",
        "print(errorqueue.next()) => 1.10200e+03_... | print(smua.source.limiti) => 1.00000e-04",
        "print(errorqueue.next()) => 0.00000e+00_Queue Is Empty_0.00000e+00_0.00000e+00",
    )
    client = plain_client(sim)
    client.clear()
    exchange(sim, "print(smua.source.output, smua.source.levelv) => 1.00000e+00_1.00000e+00")
    exchange(sim, "localnode.prompts = 1 => TSP>")
    assert (client.query("print(1)"), client.read()) == ("1.00000e+00", "TSP>")
    exchange(
        a_2600("2635B"), "print(smub.source.output) | print(errorqueue.next()) => -2.86000e+02_..."
    )


def test_the_2600s_traps():
    sim, seen = a_2600(), []
    sim.circuit.watch(lambda t, volts: seen.append(volts[1]))
    exchange(
        sim,
        "smua.source.rangev = 2 | smua.source.levelv = 3 | print(errorqueue.next()) => 0.0...",
        "smua.source.output = 1 | print(errorqueue.next()) => 5.00500e+03_...",
        "smua.source.levelv = 1 | smua.source.output = 1 | smua.source.rangev = 20",
        "smua.source.limitp = 1e-4",
        "print(smua.measure.i(), smua.source.limiti) => 1.00000e-04_1.00000e-01",
        "smua.source.limitp = 0 | smua.source.leveli = 2e-3 | smua.source.func = 0",
        "smua.sense = 1 | print(smua.measure.i(), smua.source.output) => 0.00000e+00_0.00000e+00",
        "smua.source.output = smua.OUTPUT_HIGH_Z | print(smua.source.output) => 0.00000e+00",
        "SMUA.reset() | print(errorqueue.next()) => -2.86... | print(smua.nothing) => nil",
        ":OUTP 1 | print(errorqueue.next()) => -2.85...",
    )
    assert seen == [0, 1, 1.3, 1, approx(2), 0, None]
    exchange(
        a_2600(interlock_closed=False),
        "smua.source.levelv = 21 | smua.source.output = 1",
        "print(status.measurement.condition, errorqueue.next()) => 0.00000e+00_8.02000e+02_...",
    )


def test_the_b1500s_exchanges():
    sim = a_b1500()
    exchange(
        sim,
        'DV 1,0,1,0.01 | ERRX? => 200,... | ERRX? => +0,"No Error."',
        "FMT 1,0 | CN 1,2 | DV 2,0,0,0.01 | DV 1,0,1,0.01 | TI 1,0 => NAI+1.00000E-03",
        "TI 1,-14 => VAI+199.999E+99",
        "DV 1,0,1,1E-4 | TI 1,0 => CAI+100.000E-06 | TI 2,0 => TBI-100.000E-06",
        "FMT 1,1 | MM 2,1 | WV 1,1,0,0.5,1,2,0.01 | WM 1,1",
        "XE => NAI+500.000E-06,WAV+500.000E-03,NAI+1.00000E-03,EAV+1.00000E+00",
    )
    exchange(sim, "TV 1 => NAV+500.000E-03 | *LRN? 0 => CN1,2")
    plain_client(sim).clear()
    exchange(sim, "LOP? => LOP00,00,00,00,00,00,00,00,00,00")
    exchange(a_b1500(interlock_closed=False), "CN 1 | DV 1,0,50,1E-3 | ERRX? => 202,...")


def test_the_b1500s_traps():
    sim, seen = a_b1500(), []
    sim.circuit.watch(lambda t, volts: seen.append(volts[1]))
    exchange(
        sim,
        "cn;dv1,0,1,0.01;dv 2,0,0,.01 | DV 1,0,3 | CN 1 | DV 1,0,50,0.01 | CL 1 | ERRX? => 204,...",
        "FMT 21 | TI 1 => 008AI+10.00000E-03 | FMT 2 | TI 1 => +10.0000E-03",
        "DV 1,0,1,0 | ERRX? => 212,... | DV 3,0,0,1E-3 | ERRX? => 153,... | XE | ERRX? => 214,...",
        "DV 1,7,1,1E-3 | ERRX? => 124,... | MM 2,1 | XE | ERRX? => 220,... | CL | *LRN? 1 => CL1",
    )
    assert runs_of(seen) == [None, 0, 1, 0, 3, 0, 50, None]


def library_of(sim):
    return SimulatedVisa.serving({ADDRESSES["gpib"]: sim})


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_the_2600():
    keithley, sim = pytest.importorskip("pymeasure.instruments.keithley"), a_2600()
    ends = {"read_termination": "\n", "write_termination": "\n"}
    smu = keithley.Keithley2600(ADDRESSES["gpib"], visa_library=library_of(sim), **ends)
    smu.ChA.apply_voltage(compliance_current=1e-3)
    smu.ChA.measure_current()
    smu.ChA.source_output, smu.ChA.source_voltage = "ON", 0.5
    assert (smu.ChA.current, smu.next_error[0]) == (approx(5e-4), 0)
    smu.ChA.compliance_current = 1e-7  # which it sends as 0.000000
    assert (smu.next_error[0], sim.circuit.driven("a.SMU1")) == (1102, Voltage(0.5, 1e-3))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_the_b1500_and_its_sweep():
    agilent, sim = pytest.importorskip("pymeasure.instruments.agilent"), a_b1500()
    analyzer = agilent.AgilentB1500(ADDRESSES["gpib"], visa_library=library_of(sim))
    analyzer.initialize_all_smus()
    analyzer.data_format(1, mode=1)
    for smu, volts in ((analyzer.smu1, 0.5), (analyzer.smu2, 0)):
        smu.enable()
        smu.force("voltage", 0, volts, 2e-3)
    assert sim.circuit.driven("a.SMU1") == Voltage(0.5, 2e-3)
    analyzer.meas_mode("STAIRCASE_SWEEP", analyzer.smu1)
    analyzer.smu1.adc_type = "HRADC"
    analyzer.smu1.meas_range_current = "1 nA"
    analyzer.adc_setup("HRADC", "PLC", 1)
    analyzer.sweep_timing(0, 0.01)
    analyzer.sweep_auto_abort(False, post="START")
    analyzer.smu1.staircase_sweep_source("VOLTAGE", "LINEAR_SINGLE", 0, 0, 1, 2, 2e-3)
    analyzer.clear_buffer()
    analyzer.clear_timer()
    analyzer.send_trigger()
    assert analyzer.read().split(",")[2:] == ["NAI+1.00000E-03", "EAV+1.00000E+00"]
    analyzer.force_gnd()
    analyzer.smu1.disable()
    analyzer.check_errors()
    assert sim.circuit.driven("a.SMU1") is None


def resource_of(sim):
    return pyvisa.ResourceManager(library_of(sim)).open_resource(ADDRESSES["gpib"])


def test_qcodes_drives_the_2600(request):
    drivers = pytest.importorskip("qcodes.instrument_drivers.Keithley")
    smu = drivers.Keithley2636B("smu", None, resource=resource_of(a_2600()))
    request.addfinalizer(smu.close)
    smu.smua.mode("voltage")
    smu.smua.limiti(1e-3)
    smu.smua.nplc(1)
    smu.smua.output("on")
    smu.smua.volt(0.5)
    assert smu.smua.curr() == approx(5e-4)
    smu.smua.volt(1.5)
    assert smu.smua.curr() == approx(1e-3)
    assert "current compliance" in smu.smua.curr.measurement_status.value.lower()
    assert "Queue Is Empty" in smu.ask("errorqueue.next()")


def test_qcodes_drives_the_b1500(request):
    drivers = pytest.importorskip("qcodes.instrument_drivers.Keysight.keysightb1500")
    analyzer = drivers.KeysightB1500("analyzer", None, resource=resource_of(a_b1500()))
    request.addfinalizer(analyzer.close)
    for smu, volts in ((analyzer.smu1, 0.5), (analyzer.smu2, 0)):
        smu.enable_outputs()
        smu.source_config(drivers.constants.VOutputRange.AUTO, compliance=1e-3)
        smu.voltage(volts)
    assert (analyzer.smu1.current(), analyzer.smu2.current()) == approx((5e-4, -5e-4))
    analyzer.smu1.disable_outputs()
    assert not analyzer.smu1.is_enabled()
