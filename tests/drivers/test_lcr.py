import math

import pytest

from fetrig.data.clock import VirtualClock
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.instruments.lcr import LcrMeter
from fetrig.drivers.roles import AcSignal, CapacitanceMeter, OutOfRange
from fetrig.sims.circuit import GROUND, Circuit
from fetrig.sims.devices.passive import Capacitor
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.lcr import Profile, SimulatedLcr
from tests.wire import link_to, plain_client

WIRING = {"gate": "cv.high", "drain": "cv.low", "source": "cv.low", "body": GROUND}
SIGNAL = AcSignal(100e3, 0.03)
ANY = math.inf
each_model = pytest.mark.parametrize("model", ["keysight-e4980", "hp-4284a"])


class Bench:
    def __init__(self, model="keysight-e4980", left="", bus="gpib", **switches):
        self.clock = VirtualClock()
        device = Capacitor(lambda vg: (10 + vg) * 1e-12, 1e-9)
        self.circuit = Circuit(device, WIRING, self.clock, noisy=False)
        self.sim = SimulatedLcr(self.circuit, "cv", bus, Profile(model, **switches))
        if left:
            self.panel(left)
        self.gate = []
        self.circuit.watch(lambda time, volts: self.gate.append(volts[0]))
        self.meter = LcrMeter(link_to(self.sim), model)
        self.facts = self.meter.connect()

    def panel(self, message):
        plain_client(self.sim).write(message)

    def read(self, volts):
        self.meter.force("high", volts, ANY)
        self.meter.set_signal(SIGNAL)
        return self.meter.measure_admittance(self.clock.sleep)


@each_model
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"bus": "socket"},
        {"clamps": True, "repeats_reading": False, "exponent_digits": 3},
        {"left": ":COMP ON;:DISP:PAGE LIST;:FUNC:IMP RX;:TRIG:DEL 60;:BIAS:VOLT 2"},
        {"left": ":CURR 1MA"},
    ],
    ids=str,
)
def test_each_reading_is_of_its_own_bias_whatever_was_left_behind(model, conditions):
    bench = Bench(model, **conditions)
    assert isinstance(bench.meter, CapacitanceMeter)
    for volts in (0, -0.1, -0.2, 0):
        assert bench.read(volts) == pytest.approx(((10 + volts) * 1e-12, 1e-9, 0), rel=1e-5, abs=0)
    bench.meter.release("high")
    assert bench.gate == [0, -0.1, -0.2, 0] and bench.clock.now() < 10


@each_model
def test_connecting_changes_nothing_and_taking_control_lowers_the_signal(model):
    bench = Bench(model, ":CORR:OPEN:STAT 1;:BIAS:VOLT 2;:BIAS:STAT 1")
    assert bench.facts["compensation"] == ["open"] and "1 V rms" in bench.facts["notice"]
    assert bench.sim.signal == 1
    bench.meter.take_control()
    assert bench.sim.signal == 0.05 and bench.meter.present_level("high") == 2
    assert bench.gate == [2]


@pytest.mark.parametrize(
    ("model", "has_option"), [("keysight-e4980", False), ("hp-4284a", False), ("hp-4284a", True)]
)
def test_a_coarse_bias_that_was_left_on_comes_down_by_the_levels_there_are(model, has_option):
    bench = Bench(model, ":BIAS:VOLT 2;:BIAS:STAT 1", has_option_001=has_option)
    for tenths in range(20, -1, -1):
        bench.meter.force("high", tenths / 10, ANY)
    assert bench.gate == [2, 1.5, 0]
    if has_option:
        assert bench.read(-0.1).farads == pytest.approx(9.9e-12, rel=1e-5, abs=0)
    else:
        assert "option 001" in bench.facts["notice"]
        with pytest.raises(InputError, match="needs option 001"):
            bench.meter.force("high", 1.5, ANY)


def test_what_the_meter_rounds_is_read_back():
    bench = Bench("hp-4284a", bias_step=0.004)
    assert bench.meter.set_signal(AcSignal(630e3, 0.0254, 10)) == AcSignal(640e3, 0.025, 9)
    bench.meter.force("high", 0.013, ANY)
    assert bench.meter.confirmed_level("high") == bench.gate[-1] == 0.012


def test_an_e4980al_refuses_or_clamps_a_frequency_beyond_its_option():
    signal = AcSignal(1e6, 0.05)
    assert Bench(highest_hertz=3e5, clamps=True).meter.set_signal(signal).hertz == 3e5
    with pytest.raises(OutOfRange, match="refused 1 MHz"):
        Bench(highest_hertz=3e5).meter.set_signal(signal)


@pytest.mark.parametrize(
    ("status", "flag"),
    [(-1, Flag.INVALID), (1, Flag.OVERFLOW), (2, Flag.INVALID), (4, Flag.INVALID)],
)
def test_a_bad_status_flags_the_reading(status, flag):
    bench = Bench()
    bench.sim.forced_status = status
    reading = bench.read(0)
    assert reading.flag == flag and math.isnan(reading.farads) == (status != 4)


def test_an_overloaded_source_is_a_fault_that_leaves_the_way_down_open():
    bench = Bench()
    bench.sim.forced_status = 3
    with pytest.raises(InstrumentError, match="may be shorted"):
        bench.read(0.1)
    bench.meter.force("high", 0, ANY)
    assert bench.gate[-1] == 0


@pytest.mark.parametrize("on", [":BIAS:VOLT ", ":BIAS:STAT ", ":TRIG:IMM", ":FUNC:IMP ", ":APER"])
def test_a_refusal_is_noticed_and_the_next_try_is_whole(on):
    bench = Bench()
    bench.sim.faults.append(BusFault("refused", on))
    with pytest.raises(InstrumentError, match="refused"):
        bench.read(0.1)
    assert bench.read(0.1).farads == pytest.approx(10.1e-12, rel=1e-5, abs=0)


@pytest.mark.parametrize("kind", ["garbled", "half", "lost"])
def test_a_spoiled_reading_is_never_a_number(kind):
    bench = Bench()
    bench.sim.faults.append(BusFault(kind, "FETC"))
    with pytest.raises(LinkError):
        bench.read(0)


def test_a_stop_in_a_long_reading_abandons_it():
    def stop(seconds):
        raise KeyboardInterrupt

    bench = Bench("hp-4284a")
    bench.meter.set_signal(AcSignal(1e3, 0.05, plc=5000))
    with pytest.raises(KeyboardInterrupt):
        bench.meter.measure_admittance(stop)
    assert not bench.sim._status.busy


def test_the_other_model_is_not_taken_for_this_one():
    with pytest.raises(InstrumentError, match="expected an HP 4284A"):
        LcrMeter(link_to(Bench().sim), "hp-4284a").connect()
