import math

import pytest
import pyvisa
from pymeasure.instruments.agilent.agilent4294A import Agilent4294A

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.sims.bridge import Short, Strays
from fetrig.sims.circuit import GROUND, Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.passive import Capacitor
from fetrig.sims.instruments.hp4294a import Profile, Simulated4294A
from fetrig.sims.server import Server
from tests.wire import plain_client

WIRING = {"gate": "cv.high", "drain": "cv.low", "source": "cv.low", "body": GROUND}
DEVICE = Capacitor(lambda vg: (1.5 + 0.5 * vg) * 1e-12, conductance=1e-9)
SETUP = [
    "*RST",
    "*CLS",
    "TRGS INT;MEAS CPG;POWMOD VOLT;POWE 0.05;CWFREQ 100E3",
    "DCMOD VOLT;DCRNG M1;SWPP DCB;SWPT LIN;STAR -1;STOP 1;POIN 3",
]


def meter(bus="gpib", clock=None, **switches):
    circuit = Circuit(DEVICE, WIRING, clock or VirtualClock(), noisy=False)
    return Simulated4294A(circuit, "cv", bus, Profile(**switches))


def set_up(sim):
    client = plain_client(sim)
    for message in SETUP:
        client.write(message)
    assert client.query("OUTPERRO?") == '0,"No error"'
    return client


def run(client):
    client.write("DCO ON")
    client.write("SING")
    assert client.query("*OPC?") == "1"


def picofarads(client):
    return [farads * 1e12 for farads in client.query_ascii_values("OUTPDTRC?")[::2]]


def error_number(client):
    return int(client.query("OUTPERRO?").split(",")[0])


@pytest.fixture(params=["gpib", "socket"])
def sim(request):
    return meter(request.param)


@pytest.fixture
def client(sim):
    return set_up(sim)


def test_identity_and_presets(client):
    assert client.query("*IDN?") == "HEWLETT-PACKARD,4294A,MY00000000,REV1.11"
    client.write("*RST")
    queries = ["MEAS?", "SWPP?", "POIN?", "DCO?", "TRAC?", "CONT?"]
    assert [client.query(query) for query in queries] == ["IMPH", "FREQ", "201", "0", "A", "0"]
    assert float(client.query("POWE?")) == 0.5
    client.write("PRES")
    assert client.query("CONT?") == "1"


def test_scpi_gets_no_reply(client):
    with pytest.raises(pyvisa.VisaIOError, match="Timeout"):
        client.query("SYST:ERR?")
    assert client.query("OUTPERRO?") == '-113,"Undefined header"'
    assert client.query("OUTPERRO?") == '0,"No error"'


def test_settings_read_back(client):
    assert client.query("SWPP?") == "DCB"
    assert [float(client.query(query)) for query in ("STAR?", "stop?", "CWFREQ?")] == [-1, 1, 1e5]
    assert client.query("MEAS CPD;MEAS?") == "CPD"


def test_a_bias_sweep_fills_the_axis_and_both_traces(client):
    run(client)
    assert client.query("OUTPSWPRM?") == "-1.00000000000E+00,+0.00000000000E+00,+1.00000000000E+00"
    client.write("TRAC A")
    assert client.query("OUTPDTRC?") == (
        "+1.000000E-12,+0.000000E+00,+1.500000E-12,+0.000000E+00,+2.000000E-12,+0.000000E+00"
    )
    client.write("TRAC B")
    assert client.query_ascii_values("OUTPDTRC?") == [1e-9, 0, 1e-9, 0, 1e-9, 0]


def test_raw_data_are_impedances(client):
    client.write("POIN 2")
    run(client)
    expected = [2533.02, -1591545, 633.257, -795774]
    assert client.query_ascii_values("OUTPDATA?") == pytest.approx(expected, rel=2e-6)


def test_binary_formats(client):
    client.write("POIN 2")
    run(client)
    client.write("FORM3")
    options = {"datatype": "d", "is_big_endian": True}
    values = client.query_binary_values("OUTPDTRC?", **options)
    assert values == pytest.approx([1e-12, 0, 2e-12, 0], rel=1e-7, abs=0)
    client.write("OUTPDTRC?")
    # The last digits differ, by the leakage's drop across the source's 25 ohm.
    reply = client.read_bytes(41)
    assert (reply[:12], reply[-9:]) == (b"#6000032" + bytes.fromhex("3D719799"), bytes(8) + b"\n")
    assert client.query("POIN?") == "2"
    for form, first in (("FORM2", "2B8CBCCC"), ("FORM5", "CCBC8C2B")):
        client.write(form)
        client.write("OUTPDTRC?")
        assert client.read_bytes(25)[:12] == b"#6000016" + bytes.fromhex(first)


def test_the_end_of_a_sweep_shows_in_the_status_byte(sim, client):
    for message in ("DCO ON", "ESNB 1;*SRE 4;*CLS", "SING"):
        client.write(message)
    assert not int(client.query("*STB?")) & 4
    sim.circuit.scheduler.clock.sleep(1)
    assert int(client.query("*STB?")) & 68 == 68
    assert [client.query("ESB?") for _ in range(2)] == ["1", "0"]


def test_a_bus_trigger_starts_the_sweep(sim, client):
    for message in ("DCO ON", "TRGS BUS", "*CLS", "SING"):
        client.write(message)
    sim.circuit.scheduler.clock.sleep(1)
    assert picofarads(client) == [0, 0, 0]
    client.write("*TRG")
    assert client.query("*OPC?") == "1"
    assert picofarads(client) == pytest.approx([1, 1.5, 2])


def test_the_curve_is_flat_with_the_bias_off(client):
    client.write("SING")
    assert client.query("*OPC?") == "1"
    assert picofarads(client) == pytest.approx([1.5] * 3)


@pytest.mark.parametrize(("in_time_order", "axis"), [(True, [1, 0, -1]), (False, [-1, 0, 1])])
def test_a_downward_sweep_keeps_levels_and_data_paired(in_time_order, axis):
    sim = meter(down_in_time_order=in_time_order)
    client, levels = set_up(sim), []
    sim.circuit.watch(lambda time, volts: levels.append(volts[0]))
    client.write("SWED DOWN")
    run(client)
    assert levels == [0, 1, 0, -1]
    assert client.query_ascii_values("OUTPSWPRM?") == axis
    assert picofarads(client) == pytest.approx([1.5 + volts / 2 for volts in axis])


@pytest.mark.parametrize(("clamps", "found"), [(True, (801, 1, 0)), (False, (3, 0.05, -222))])
def test_numbers_out_of_range(clamps, found):
    client = set_up(meter(clamps=clamps))
    client.write("POIN 1000")
    client.write("POWE 2")
    assert (int(client.query("POIN?")), float(client.query("POWE?")), error_number(client)) == found


def test_open_compensation_removes_the_stray_capacitance():
    sim = meter(strays=Strays(farads=0.3e-12))
    client = set_up(sim)
    client.write("COMSTA ON")
    assert client.query("COMSTA?") == "0"
    sim.circuit.connect(Model(), WIRING)
    client.write("CALP FIXED")
    client.write("COMA")
    assert (client.query("*OPC?"), client.query("COMSTA?")) == ("1", "1")
    sim.circuit.connect(DEVICE, WIRING)
    run(client)
    assert picofarads(client) == pytest.approx([1, 1.5, 2])
    client.write("COMSTA OFF")
    run(client)
    assert picofarads(client) == pytest.approx([1.3, 1.8, 2.3])


def test_short_compensation_removes_the_leads():
    sim = meter(strays=Strays(ohms=1e4))
    client = set_up(sim)
    sim.circuit.connect(Short(), WIRING)
    client.query("COMB;*OPC?")
    sim.circuit.connect(DEVICE, WIRING)
    run(client)
    assert client.query_ascii_values("TRAC B;OUTPDTRC?")[0] == pytest.approx(1e-9, rel=1e-5)


def test_a_shorted_gate_overloads_the_bias(sim, client):
    sim.circuit.connect(Short(), WIRING)
    for message in ("SWPP FREQ", "DCV 1", "DCO ON"):
        client.write(message)
    assert error_number(client) == 137


def test_the_one_metre_adapter_takes_no_open(client):
    client.write("E4TP M1")
    assert client.query("E4TP?") == "M1"
    client.write("ECALA")
    assert error_number(client) != 0


def test_data_read_too_early_are_the_last_sweeps(sim, client):
    run(client)
    sim.circuit.connect(Capacitor(5e-12), WIRING)
    client.write("PDELT 1;SING")
    sim.circuit.scheduler.clock.sleep(1.5)
    assert picofarads(client) == pytest.approx([5, 1.5, 2])


@pytest.mark.parametrize(
    ("code", "a", "b"),
    [("CPD", 1e-12, 1e-9 / (2e-7 * math.pi)), ("CSR", 1e-12, 2533.02), ("IMPH", 1591547, -89.9088)],
)
def test_other_parameters_come_from_the_same_impedance(client, code, a, b):
    run(client)
    client.write(f"MEAS {code}")
    found = [client.query_ascii_values(f"TRAC {trace};OUTPDTRCP? 1")[0] for trace in "AB"]
    assert found == pytest.approx([a, b], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "message", ["POIN", "POIN x", "DCV 1e999", "FORM1", "OUTPDATAP? 9", "E4TP"]
)
def test_nonsense_queues_an_error(client, message):
    client.write(message)
    assert error_number(client) < 0


def test_pymeasure_reads_a_frequency_sweep_over_a_socket():
    with Server([meter("socket", RealClock())]).in_background() as server:
        client = Agilent4294A(server.resources["cv"], visa_library="@py", timeout=60_000)
        client.reset()
        client.start_frequency, client.stop_frequency, client.num_points = 1e5, 3e5, 3
        client.write("MEAS CPG;SING")
        assert client.complete == "1"
        assert client.measurement_type == "CPG"
        data = client.get_data().to_numpy().T.tolist()
        client.adapter.close()
    assert data == [[1e5, 2e5, 3e5], [1.5e-12] * 3, [0] * 3, [1e-9] * 3, [0] * 3]
