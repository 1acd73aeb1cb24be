import pytest
import pyvisa
from pymeasure.instruments.lakeshore import LakeShore3xx

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.sims.circuit import Circuit
from fetrig.sims.cryostat import Cryostat, Demand
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.lakeshore import Profile, SimulatedLakeShore
from fetrig.sims.server import Server
from tests.wire import plain_client


def controller(kelvin=295.0, bus="socket", clock=None, **switches):
    circuit = Circuit(Model(), {}, clock or VirtualClock(), noisy=False)
    cryostat = Cryostat(circuit, kelvin)
    return SimulatedLakeShore(circuit, "lakeshore", bus, cryostat, Profile(**switches))


def client_of(sim):
    return plain_client(sim, read_termination="\r\n", write_termination="\r\n")


def after(circuit, seconds):
    circuit.scheduler.clock.sleep(seconds)
    circuit.scheduler.catch_up()
    return circuit.kelvin()


@pytest.mark.parametrize("bus", ["serial", "socket", "gpib"])
def test_the_conformance_exchanges(bus):
    sim = controller(bus=bus)
    client = client_of(sim)
    assert client.query("*IDN?") == "LSCI,MODEL336,LSA0001/#######,2.9"
    assert client.query("*ESR?") == "128"
    assert client.query("*ESR?") == "000"
    assert client.query("KRDG? A;RDGST? A;*ESR?") == "+295.000;000;000"
    assert client.query("OUTMODE 1,1,1,0;*ESR?") == "000"
    assert client.query("OUTMODE? 1") == "1,1,0"
    client.write("RAMP 1,0,5")
    assert client.query("SETP 1,295.000;*OPC?") == "1"
    assert client.query("RAMP 1,1,5;RANGE 1,3;*ESR?") == "000"
    assert client.query("SETP 1, 300;*ESR?") == "000"
    assert client.query("RAMPST? 1") == "1"
    after(sim.circuit, 30)
    assert float(client.query("SETP? 1")) == pytest.approx(297.5, abs=0.005)
    after(sim.circuit, 30)
    assert client.query("RAMPST? 1") == "0"
    assert client.query("HTRST? 1") == "0"
    with pytest.raises(pyvisa.VisaIOError, match="Timeout"):
        client.query("SYST:ERR?")
    assert client.query("*ESR?") == "032"
    assert client.query("TLIMIT A,290;*ESR?") == "000"
    assert client.query("RANGE? 1") == "0"
    sim.break_sensor("B")
    assert client.query("RDGST? B") == "128"
    client.write("")
    assert client.query("KRDG? B;:RDGST? A;*ESR?") == "+000.000;000;000"


def test_a_ramp_runs_from_the_old_set_point_and_not_from_the_temperature():
    sim = controller(10.0)
    client_of(sim).query("RANGE 1,0;SETP 1,300;RAMP 1,1,5;RANGE 1,3;SETP 1,20;*OPC?")
    assert after(sim.circuit, 120) > 60


def test_a_temperature_limit_trips_while_nobody_is_asking():
    sim = controller()
    client = client_of(sim)
    client.query("TLIMIT A,310;SETP 1,350;*OPC?")
    assert after(sim.circuit, 600) < 250
    assert client.query("RANGE? 1;HTR? 1") == "0;+000.0"


def test_a_low_range_cannot_hold_a_warm_stage():
    sim = controller(77.0)
    client = client_of(sim)
    client.query("RANGE 1,1;*OPC?")
    assert after(sim.circuit, 3600) < 20
    assert client.query("HTR? 1") == "+100.0"


@pytest.mark.parametrize(("clamps", "reply"), [(False, "+295.000;144"), (True, "+325.000;128")])
def test_a_set_point_beyond_the_curve(clamps, reply):
    client = client_of(controller(curve_limit=325, clamps=clamps))
    assert client.query("SETP 1,350;SETP? 1;*ESR?") == reply


def test_a_hasty_write_is_lost_and_a_hasty_read_back_is_old():
    sim = controller(loses_hasty_messages=True, stale_read_back=True)
    client = client_of(sim)
    client.query("RANGE 1,2;*OPC?")
    client.write("RANGE 1,1")
    after(sim.circuit, 0.06)
    assert client.query("RANGE? 1") == "3"
    after(sim.circuit, 0.06)
    assert client.query("RANGE? 1") == "2"


@pytest.mark.parametrize(
    "message", ["SETP 9,1", "KRDG? Z", "RANGE 1,1e999", "SETP 1,nan", "PID 1", "\xff", "HTR? 3"]
)
def test_nonsense_sets_an_error_bit(message):
    client = client_of(controller())
    client.encoding = "latin-1"
    assert client.query(f"*CLS;{message};*ESR?") in ("016", "032")


def test_pymeasure_drives_it_over_a_socket():
    sim = controller(clock=RealClock(speed=100))
    with Server([sim], speed=100).in_background() as server:
        client = LakeShore3xx(server.resources["lakeshore"], visa_library="@py", timeout=60_000)
        assert client.input_A.kelvin == 295.0
        client.output_1.setpoint = 77
        client.output_1.range = "low"
        assert (client.output_1.setpoint, client.output_1.range) == (77.0, "low")
        assert client.output_1.output == 0.0
        client.adapter.close()


def cryostat_at(kelvin):
    circuit = Circuit(Model(), {}, VirtualClock())
    return circuit, Cryostat(circuit, kelvin)


@pytest.mark.parametrize("kelvin", [350.0, 300.0, 77.0, 4.0])
def test_the_cryostat_starts_at_rest(kelvin):
    circuit, _ = cryostat_at(kelvin)
    assert circuit.kelvin() == pytest.approx(kelvin, abs=0.02)
    assert circuit.kelvin() == after(circuit, 1e9)


def test_the_stage_follows_a_ramp_and_the_sample_trails_it():
    sim = controller(300.0)
    client_of(sim).query("RAMP 1,1,5;SETP 1,4;*OPC?")
    for minute in range(1, 59):
        sample = after(sim.circuit, 60)
        assert sim.cryostat.stage == pytest.approx(300 - 5 * minute, abs=0.01)
        assert 0.1 < sample - sim.cryostat.stage < 2.6
    assert after(sim.circuit, 300) == pytest.approx(4.0, abs=0.02)


def test_one_long_gap_gives_what_many_short_ones_give():
    ends = []
    for gaps in (1, 1234):
        circuit, cryostat = cryostat_at(300.0)
        cryostat.controller = lambda time: Demand(1.0)
        ends.append([after(circuit, 1000 / gaps) for _ in range(gaps)][-1])
    assert ends[0] == pytest.approx(ends[1], abs=0.01)
    after(circuit, 1e6)
    assert cryostat.stage == pytest.approx(3.5, abs=1e-4)


def test_a_dewar_is_set_by_hand_or_drifts():
    circuit, cryostat = cryostat_at(300.0)
    cryostat.set_by_hand(77.0)
    assert circuit.kelvin() == after(circuit, 3600) == pytest.approx(77.0, abs=0.02)
    cryostat.drift(towards=290.0, rate=1 / 60)
    assert after(circuit, 3600) == pytest.approx(137.0, abs=0.5)
    assert after(circuit, 36000) == pytest.approx(290.0, abs=0.02)
