import json
import math

import pytest
from pyvisa.constants import Parity

from fetrig.data.clock import VirtualClock
from fetrig.data.errors import InputError
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.instruments.lakeshore import LakeShore33x
from fetrig.drivers.roles import ControlState, TemperatureController
from fetrig.sims.circuit import Circuit
from fetrig.sims.cryostat import Cryostat
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.lakeshore import Profile, SimulatedLakeShore
from tests.wire import link_to, plain_client, scripted_link

RATE = 5 / 60
STATE = "KRDG? A;RDGST? A;RAMPST? 1;SETP? 1;HTR? 1;HTRST? 1;RANGE? 1;*ESR?"
SWITCHES = [
    {},
    {"model": "335"},
    {"curve_limit": 325},
    {"padded": False},
    {"clamps": True},
    {"loses_hasty_messages": True},
    {"stale_read_back": True},
    {"moving_setpoint": False},
    {"faulty_sensor_reads_zero": False},
    {"trip_clears_range": False},
]
each_switch = pytest.mark.parametrize("switches", SWITCHES, ids=str)


class Bench:
    def __init__(self, switches=None, kelvin=300.0, bus="serial", **options):
        self.clock = VirtualClock()
        circuit = Circuit(Model(), {}, self.clock)
        self.cryostat = Cryostat(circuit, kelvin)
        profile = Profile(**switches or {})
        self.sim = SimulatedLakeShore(circuit, "cryostat", bus, self.cryostat, profile)
        self.sent = []
        self.link = link_to(self.sim, transcript=self.sent.append)
        self.driver = LakeShore33x(self.link, f"lakeshore-{profile.model}", **options)
        self.settings = self.driver.connect()

    def panel(self, message):
        """What someone else does to the controller."""
        self.clock.sleep(1)
        reply = plain_client(self.sim).query(f"{message};*OPC?")
        self.clock.sleep(1)
        return reply.strip().removesuffix(";1")

    def poll(self, seconds, every=10):
        states = []
        for _ in range(seconds // every):
            self.clock.sleep(every)
            states.append(self.driver.control_state())
        return states


def scripted(link, **options):
    link.open(Framing())
    return LakeShore33x(link, "lakeshore-336", **options)


def test_connecting_only_asks():
    exchange = [
        ("*IDN?", "LSCI,MODEL336,LSA0001/#######,2.9\r"),
        ("*ESR?", "160\r"),
        ("OUTMODE? 1;RANGE? 1;PID? 1;*ESR?", "1,1,0;2;+0050.0,+0020.0,+000.0;000\r"),
    ]
    with scripted_link(exchange) as link:
        driver = LakeShore33x(link, "lakeshore-336")
        settings = json.loads(json.dumps(driver.connect()))
    assert isinstance(driver, TemperatureController)
    assert (settings["mode"], settings["pid"]) == ("closed loop", [50, 20, 0])


def test_a_ramp_starts_from_the_present_reading():
    exchange = [
        ("OUTMODE? 1;MOUT? 1;RANGE? 1;INTYPE? A;*ESR?", "1,1,0;+000.00;0;1,0,0,0,1;000"),
        ("INCRV? A;TLIMIT? A;*ESR?", "21;+360.0;000"),
        ("CRVHDR? 21;*ESR?", "CX-1050; 2,a   ,X12345    ,4,+325.000,1;000"),
        ("KRDG? A;RDGST? A;*ESR?", "+010.012;000;000"),
        ("RAMP? 1;HTRST? 1;*ESR?", "1,+001.0;0;000"),
        ("RAMP 1,0,5;SETP 1,10.012;*ESR?", "000"),
        ("SETP? 1;*ESR?", "+010.012;000"),
        ("RANGE 1,2;*ESR?", "000"),
        ("RANGE? 1;*ESR?", "2;000"),
        ("RAMP 1,1,5;*ESR?", "000"),
        ("RAMP? 1;*ESR?", "1,+005.0;000"),
        ("SETP 1,20.000;*ESR?", "000"),
        (STATE, "+010.500;000;1;+010.600;+012.5;0;2;000"),
        ("RANGE 1,0;*ESR?", "000"),
        ("RANGE? 1;*ESR?", "0;000"),
    ]
    with scripted_link(exchange) as link:
        driver = scripted(link, sample="a", heater_range="medium")
        driver.go_to(20, RATE)
        assert driver.control_state() == ControlState(10.5, True, 0.125)
        driver.heater_off()


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        ("+077.350;032;000", InstrumentError, "input B is faulty .above its curve"),
        ("+000.000;000;000", InstrumentError, "0 K with status 0"),
        ("+077.350;000", LinkError, "unexpected"),
        ("nan;000;000", LinkError, "unexpected"),
        ("+077.350;000;0\xa70", LinkError, "unexpected"),
    ],
)
def test_a_doubtful_reading_is_never_a_number(reply, error, words):
    exchange = [("KRDG? B;RDGST? B;*ESR?", reply)]
    with scripted_link(exchange) as link, pytest.raises(error, match=words):
        scripted(link).read_kelvin()


@pytest.mark.parametrize(
    ("replies", "error"), [(["016", "016"], InstrumentError), (["+077", "+077.350;0;0"], LinkError)]
)
def test_a_refusal_is_told_from_a_reply_that_was_cut_short(replies, error):
    exchange = [("KRDG? B;RDGST? B;*ESR?", reply) for reply in replies]
    with scripted_link(exchange) as link, pytest.raises(error):
        scripted(link).read_kelvin()


@pytest.mark.parametrize(
    "identity", ["LSCI,MODEL340,340123,061407", "LSCI,MODEL331S,1,1", "HEWLETT-PACKARD,4294A,0,1"]
)
def test_another_instrument_is_refused_and_gets_no_heater_command(identity):
    with scripted_link([("*IDN?", identity)] * 2) as link:
        driver = LakeShore33x(link, "lakeshore-336")
        with pytest.raises(InstrumentError, match="expected a Lake Shore 336"):
            driver.connect()
        with pytest.raises(LinkError, match="not connected"):
            driver.heater_off()


def test_a_serial_port_is_set_to_57600_7o1():
    bench = Bench()
    port = bench.link._adapter.connection
    assert (port.baud_rate, port.data_bits, port.parity) == (57600, 7, Parity.odd)


@each_switch
def test_it_cools_at_the_rate_asked_for(switches):
    bench = Bench(switches)
    bench.driver.go_to(77, RATE)
    halfway = bench.poll(1200, every=60)[-1]
    assert halfway.ramping
    assert halfway.kelvin == pytest.approx(200, abs=0.3)
    assert not bench.poll(1800, every=60)[-1].ramping
    assert bench.driver.read_kelvin() == pytest.approx(77, abs=0.02)


@each_switch
def test_a_stale_set_point_does_not_heat_a_cold_stage(switches):
    bench = Bench(switches, kelvin=3.5, heater_range="high")
    bench.panel("RANGE 1,0;SETP 1,300;RAMP 1,1,1")
    bench.driver.go_to(20, RATE)
    assert max(state.kelvin for state in bench.poll(400)) == pytest.approx(20, abs=0.02)


@each_switch
def test_a_tripped_heater_is_noticed_even_across_a_reconnection(switches):
    bench = Bench(switches)
    bench.driver.go_to(320, RATE)
    bench.panel("TLIMIT B,305")
    bench.driver.connect()
    with pytest.raises(InstrumentError, match="shut down"):
        bench.poll(200)
    bench.clock.sleep(120)
    bench.driver.go_to(300, None)
    assert bench.poll(600)[-1].kelvin == pytest.approx(300, abs=0.02)


@each_switch
def test_faulty_sensors_and_heaters_are_named(switches):
    bench = Bench(switches)
    bench.driver.go_to(290, RATE)
    bench.sim.break_heater("open")
    with pytest.raises(InstrumentError, match="open circuit"):
        bench.poll(10)
    bench.sim.break_sensor("B")
    with pytest.raises(InstrumentError, match=r"sample sensor on input B .*unplugged"):
        bench.driver.read_kelvin()
    bench.sim.break_sensor("A", 64)
    with pytest.raises(InstrumentError, match=r"control sensor on input A .*shorted"):
        bench.driver.control_state()


@pytest.mark.parametrize(
    ("switches", "panel", "kelvin", "rate", "words"),
    [
        ({"curve_limit": 325}, "*CLS", 350, RATE, "ends at 325 K"),
        ({"celsius": True}, "*CLS", 77, RATE, "not kelvin"),
        ({}, "TLIMIT B,340", 350, RATE, "limit of input B, 340 K"),
        ({}, "OUTMODE 1,3,1,0", 77, RATE, "not in closed loop"),
        ({}, "OUTMODE 1,1,2,0", 77, RATE, "not in closed loop on input A"),
        ({}, "MOUT 1,10", 77, RATE, "manual output of 10 %"),
        ({}, "RANGE 1,0", 77, RATE, "give heater_range"),
        ({}, "*CLS", 77, 5.0, "not at 300 K/min"),
        ({}, "*CLS", 77, 0.0, "not at 0 K/min"),
        ({}, "*CLS", math.nan, None, "above 0 K"),
    ],
)
def test_what_cannot_be_done_is_refused_with_nothing_changed(switches, panel, kelvin, rate, words):
    bench = Bench(switches)
    bench.panel(panel)
    with pytest.raises(InputError, match=words):
        bench.driver.go_to(kelvin, rate)
    commands = [line.split(" > ")[1] for line in bench.sent if " > " in line]
    assert all("?" in part for command in commands for part in command.split(";"))


def test_the_range_follows_the_set_point_through_a_table():
    bench = Bench(kelvin=80, heater_range={"high": 320, "low": "8 K", "medium": 50})
    bench.driver.go_to(4, RATE)
    ranges = []
    for seconds in (60, 600, 600):
        bench.poll(seconds)
        ranges.append(bench.panel("RANGE? 1"))
    assert ranges == ["3", "2", "1"]
    assert bench.driver.read_kelvin() == pytest.approx(4, abs=0.02)
    with pytest.raises(InputError, match="ends at 320 K"):
        bench.driver.require_target(350, None)


def test_a_set_point_changed_on_the_panel_is_noticed():
    bench = Bench()
    bench.driver.go_to(290, None)
    bench.panel("SETP 1,280")
    with pytest.raises(InstrumentError, match="280 K and not 290 K"):
        bench.driver.control_state()


def test_a_heater_that_was_switched_off_on_purpose_is_no_fault():
    bench = Bench()
    bench.driver.go_to(300, None)
    bench.driver.heater_off()
    assert bench.poll(100)[-1].heater == 0


@pytest.mark.parametrize("bus", ["serial", "socket", "gpib"])
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_reconnecting_gets_back_in_step(bus, kind):
    bench = Bench(bus=bus)
    bench.sim.faults.append(BusFault(kind, on="KRDG", seconds=8))
    with pytest.raises(LinkError):
        bench.driver.read_kelvin()
    for _ in range(5):
        try:
            bench.driver.connect()
            break
        except LinkError:
            bench.clock.sleep(1)
    assert bench.driver.read_kelvin() == pytest.approx(300, abs=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample": "C"}, "inputs A, B"),
        ({"control": "A;*RST"}, "control"),
        ({"output": 3}, "1 or 2"),
        ({"heater_range": "hihg"}, "did you mean 'high'"),
        ({"heater_range": {"low": "8 V"}}, "heater_range: low"),
    ],
)
def test_bad_options_are_refused(options, words):
    with scripted_link([]) as link, pytest.raises(InputError, match=words):
        LakeShore33x(link, "lakeshore-335", **options)
