"""The Lake Shore 340: where its protocol differs from the 336's."""

import pytest
import pyvisa

from fetrig.data.clock import VirtualClock
from fetrig.data.errors import InputError
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments.lakeshore import LakeShore340
from fetrig.drivers.roles import TemperatureController
from fetrig.sims.circuit import Circuit
from fetrig.sims.cryostat import Cryostat
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.lakeshore import Profile, SimulatedLakeShore
from fetrig.sims.instruments.lakeshore340 import SimulatedLakeShore340
from tests.drivers.test_lakeshore import RATE, SWITCHES
from tests.rehearsal import Rehearsal, bench_with, complete, recipe
from tests.wire import link_to, plain_client


class Bench:
    def __init__(self, switches=None, model="340", **options):
        self.clock = VirtualClock()
        circuit = Circuit(Model(), {}, self.clock, noisy=False)
        kind = SimulatedLakeShore340 if model == "340" else SimulatedLakeShore
        profile = Profile(model, **switches or {})
        self.sim = kind(circuit, "cryostat", "serial", Cryostat(circuit, 295.0), profile)
        self.sent = []
        link = link_to(self.sim, transcript=self.sent.append)
        self.driver = LakeShore340(link, "lakeshore-340", **options)
        self.settings = self.driver.connect()

    def panel(self, message):
        self.clock.sleep(1)
        client = plain_client(self.sim)
        client.write(message)
        reply = client.read().strip() if "?" in message else None
        self.clock.sleep(1)
        return reply


def test_the_simulators_exchanges():
    panel = Bench().panel
    assert (panel("KRDG? A"), panel("RANGE 3;RANGE?")) == ("+295.000E+0", "3")
    assert len(panel("HTR?")) == 5 and panel("HTRST?") == "00"
    assert panel("RANGE 1,0;RANGE?") == "1"  # the 336's "heater off"
    assert panel("CLIMIT 1,320;SETP 1,350;SETP? 1") == "+320.000E+0"
    for line in ("KRDG? A;KRDG? B", "OUTMODE? 1", "RANGE? 1", "RANGE 1;" * 8 + "RANGE?"):
        with pytest.raises(pyvisa.VisaIOError):
            panel(line)


def test_connecting_only_asks():
    bench = Bench()
    assert isinstance(bench.driver, TemperatureController)
    assert (bench.settings["mode"], bench.settings["heater_range"]) == ("closed loop", 5)
    assert all("?" in line for line in bench.sent if " > " in line)
    with pytest.raises(InstrumentError, match=r"expected a Lake Shore 340 .*MODEL336"):
        Bench(model="336")


@pytest.mark.parametrize("switches", [s for s in SWITCHES if "model" not in s], ids=str)
def test_it_ramps_from_the_present_temperature_and_switches_the_heater_off(switches):
    bench = Bench(switches, heater_range={"4": "20 K", "high": 400})
    bench.panel("RANGE 0;SETP 1,20")
    bench.driver.go_to(300, RATE)
    states = []
    for _ in range(30):
        bench.clock.sleep(10)
        states.append(bench.driver.control_state())
    assert states[0].ramping and not states[-1].ramping and min(states).kelvin > 294
    assert bench.driver.read_kelvin() == pytest.approx(300, abs=0.2)
    bench.driver.heater_off()
    assert bench.panel("RANGE?") == "0"


@pytest.mark.parametrize(
    ("panel", "cause"),
    [
        ("CSET 1,A,1,0", "not in closed loop"),
        ("CSET 1,B,1,1", "not in closed loop"),
        ("CMODE 1,3", "not in closed loop"),
        ("CSET 1,A,2,1", "not kelvin"),
        ("MOUT 1,5", "manual output"),
        ("CLIMIT 1,305", "temperature limit"),
        ("RANGE 0", "is off"),
    ],
)
def test_a_loop_that_cannot_do_it_is_refused_before_any_change(panel, cause):
    bench = Bench()
    bench.panel(panel)
    with pytest.raises(InputError, match=cause):
        bench.driver.go_to(310, RATE)
    assert all("?" in line for line in bench.sent if " > " in line)


def test_faults_are_errors_but_an_old_reading_is_none():
    bench = Bench(heater_range=5)
    bench.driver.go_to(296, None)
    bench.sim.sensor_faults["B"] = 128
    with pytest.raises(InstrumentError, match="sample sensor"):
        bench.driver.read_kelvin()
    bench.sim.break_heater("open")
    with pytest.raises(InstrumentError, match="open circuit"):
        bench.driver.control_state()
    old = Bench({"faulty_sensor_reads_zero": False})
    old.sim.break_sensor("B", 2)
    assert old.driver.read_kelvin() == pytest.approx(295, abs=0.2)


def test_a_run_measures_at_each_temperature(tmp_path):
    bench = bench_with(
        lambda tables: tables["instruments"]["cryostat"].update(model="lakeshore-340")
    )
    text = recipe(temperature={"points": [300, 280], "rate": "10 K/min", "hold": 60})
    rehearsal = Rehearsal(tmp_path, text, bench=bench)
    kelvin = [sweep.at["T"] for sweep in complete(rehearsal.run(), "transfer")]
    assert kelvin == pytest.approx([300, 280], abs=0.5)
