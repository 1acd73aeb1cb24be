import itertools
import json
import math
import statistics

import pytest

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError
from fetrig.drivers.instruments.hp4294a import HP4294A
from fetrig.drivers.roles import AcSignal, CapacitanceMeter
from fetrig.sims.bridge import Short, Strays
from fetrig.sims.circuit import GROUND, Circuit
from fetrig.sims.devices.model import Model, NoData
from fetrig.sims.devices.passive import Capacitor
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.hp4294a import Profile, Simulated4294A
from fetrig.sims.server import Server
from tests.wire import link_to, plain_client, scripted_link

WIRING = {"gate": "cv.high", "drain": "cv.low", "source": "cv.low", "body": GROUND}
SIGNAL = AcSignal(500e3, 0.05)
LEVELS = [round(-0.2 + 0.04 * n, 2) for n in range(31)]
ANY = math.inf
NO_ERROR = ("OUTPERRO?", '+0,"No error"')
SWITCHES = [
    {},
    {"down_in_time_order": False},
    {"clamps": False, "limits_drag": False},
    {"limits_drag": False},
    {"cls_empties_errors": False},
    {"signed": True, "exponent_digits": 3},
    {"bias_returns_to_start": True},
    {"bias_waits_at_start": True},
    {"bias_on_holds": True},
    {"sweep_clears_data": True},
    {"preset_keeps_compensation": True},
]
each_switch = pytest.mark.parametrize("switches", SWITCHES, ids=str)


def true_farads(vg):
    return (1.5 + 0.5 * vg) * 1e-12


class Stopped(BaseException):
    pass


class Bench:
    def __init__(self, switches=None, bus="gpib", left=""):
        self.clock = VirtualClock()
        self.wait = self.clock.sleep
        self.circuit = Circuit(Capacitor(true_farads, 1e-7), WIRING, self.clock)
        profile = Profile(**switches or {}, strays=Strays())
        self.sim = Simulated4294A(self.circuit, "cv", bus, profile)
        if left:
            self.panel(left)
        self.gate = []
        self.circuit.watch(lambda time, volts: self.gate.append(volts[0]))
        self.link = link_to(self.sim)
        self.meter = HP4294A(self.link, "hp-4294a")
        self.settings = self.meter.connect()

    def panel(self, message):
        client = plain_client(self.sim)
        client.write(message)
        client.close()

    def ready(self):
        self.meter.take_control()
        self.meter.set_signal(SIGNAL)
        return self.meter

    def read_at(self, volts):
        self.meter.force("high", volts, ANY)
        return self.meter.measure_admittance(self.wait)

    def sweep(self, levels, wait=None):
        return self.meter.run_bias_sweep(levels, wait or self.wait, hold=0.1, delay=0.01)

    def stop_after(self, seconds):
        deadline = self.clock.now() + seconds

        def wait(seconds):
            self.clock.sleep(seconds)
            if self.clock.now() > deadline:
                raise Stopped

        return wait

    def guard(self):
        """What the guardian does. Returns the level that it found."""
        guardian = HP4294A(link_to(self.sim), "hp-4294a")
        guardian.connect()
        guardian.take_control()
        level = guardian.present_level("high")
        steps = math.ceil(abs(level or 0) / 0.1)
        for n in reversed(range(steps or 1)):
            guardian.force("high", n and level * n / steps, ANY)
        guardian.release("high")
        return level


def doomed_link(sim, survives):
    """The link of a process that is killed after so many messages."""
    messages = itertools.count()

    def before_wait(seconds):
        if next(messages) == survives:
            link.close()
            raise Stopped

    link = link_to(sim, before_wait=before_wait)
    return link


def assert_true(points, levels):
    assert [volts for volts, _ in points] == pytest.approx(levels)
    for volts, reading in points:
        assert reading.farads == pytest.approx(true_farads(volts), abs=2e-15)
        assert reading.siemens == pytest.approx(1e-7, abs=6e-9)
        assert reading.flag == Flag.NONE


def largest_step(levels):
    return max((abs(b - a) for a, b in itertools.pairwise(levels)), default=0)


def settings(message, *replies):
    """A message of settings, and each one's read-back."""
    queries = [f"{part.split()[0]}?" for part in message.split(";")]
    return [(message, None), *zip(queries, replies, strict=True)]


CONNECTING = [
    ("*IDN?", "HEWLETT-PACKARD,4294A,MY43201234,REV1.11"),
    ("OUTPERRO?", '-113,"Undefined header"'),
    NO_ERROR,
    ("COMSTA?", "1"),
    ("COMSTB?", "+1"),
    ("COMSTC?", "0"),
    ("E4TP?", "M1"),
    ("CALP?", "USER"),
]
TAKING_CONTROL = [
    ("FORM4", None),
    ("DCO?", "0"),
    ("HOLD", None),
    ("POWMOD VOLT;POWE 0.05", None),
    ("DCO?", "0"),
    NO_ERROR,
]


def test_connecting_only_asks_and_records_the_calibration():
    with scripted_link(CONNECTING) as link:
        meter = HP4294A(link, "hp-4294a")
        found = json.loads(json.dumps(meter.connect()))
    assert isinstance(meter, CapacitanceMeter)
    assert (found["adapter"], found["compensation"]) == ("M1", ["open", "short"])
    assert "user points" in found["notice"]


def test_one_reading_from_start_to_finish():
    exchange = [
        *CONNECTING,
        *TAKING_CONTROL,
        *settings("SWPP FREQ;DCMOD VOLT", "FREQ", "VOLT"),
        *settings("POWMOD VOLT;POWE 0.05;CWFREQ 100000;MEAS CPG", "VOLT", "5E-2", "1E+05", "CPG"),
        *settings("BWFACT 3;PAVER OFF;PAVERFACT 1;AVER OFF", "3", "0", "+1", "0"),
        *settings("TRGS INT;SWPT LIN;DCRNG M1;ESNB 1", "INT", "LIN", "M1", "1"),
        NO_ERROR,
        *settings("DCV -1", "-1.00000000000E+00"),
        *settings("DCRNG M1", "M1"),
        *settings("DCO ON", "1"),
        ("DCO?", "1"),
        NO_ERROR,
        ("STOP?", "+1.0E+003"),
        *settings("STOP 100000.1;STAR 100000", "1.000001E+05", "1E5"),
        *settings("POIN 2;SWED UP;PDELT 0;SDELT 0", "2", "UP", "0", "0"),
        NO_ERROR,
        *[("*CLS", None), ("*STB?", "0"), ("SING", None)],
        *[("*STB?", "0"), NO_ERROR, ("*STB?", "+68"), NO_ERROR],
        ("OUTPDATA?", "+2.53302E+03,-1.591545E+06,+2.53302E+003,-1.591545E+006"),
        *[("HOLD;DCO OFF", None), ("DCO?", "0"), NO_ERROR],
    ]
    with scripted_link(exchange) as link:
        meter = HP4294A(link, "hp-4294a")
        meter.connect()
        assert meter.set_signal(AcSignal(100e3, 0.0502, plc=1.2)) == AcSignal(100e3, 0.05, plc=1)
        meter.force("high", -1.0, ANY)
        reading = meter.measure_admittance(link.clock.sleep)
        meter.release("high")
    assert reading[:2] == pytest.approx((1e-12, 1e-9), rel=1e-5, abs=0)


def test_a_bias_that_was_clamped_is_never_switched_on():
    clamped = [*settings("DCV 3", "+2.0E+00"), ("DCV?", "+2.0E+00"), NO_ERROR]
    exchange = [*CONNECTING, *TAKING_CONTROL, *clamped]
    with scripted_link(exchange) as link:
        meter = HP4294A(link, "hp-4294a")
        meter.connect()
        with pytest.raises(InstrumentError, match="did not take DCV 3: it reads back 2"):
            meter.force("high", 3.0, ANY)


def test_a_level_that_was_cut_short_is_not_one_to_ramp_from():
    on = [("DCO?", "1"), ("SWPP?", "FREQ"), ("DCMOD?", "VOLT")]
    with scripted_link([*CONNECTING, *on, ("DCV?", "+7.5"), ("DCV?", "+7.5E-01")]) as link:
        meter = HP4294A(link, "hp-4294a")
        meter.connect()
        with pytest.raises(LinkError, match="unexpected reply"):
            meter.present_level("high")


def test_another_instrument_is_refused():
    exchange = [("*IDN?", "Keysight Technologies,E4990A,MY1,A.03")] * 2
    with scripted_link(exchange) as link, pytest.raises(InstrumentError, match="an HP 4294A"):
        HP4294A(link, "hp-4294a").connect()


@each_switch
def test_host_stepped_readings_put_only_the_levels_asked_for_on_the_gate(switches):
    bench = Bench(switches)
    meter, levels = bench.ready(), [0.1, 0.2, 0.1, 0.0]
    for hertz in (2e6, 110e6, 500e3):
        meter.set_signal(AcSignal(hertz, 0.05))
        bench.read_at(0.0)
    assert_true([(volts, bench.read_at(volts)) for volts in levels], levels)
    meter.release("high")
    assert bench.gate == [0.0, *levels]


@each_switch
def test_its_own_sweep_runs_either_way_and_ends_released(switches):
    bench = Bench(switches)
    bench.ready()
    for levels in (LEVELS, LEVELS[::-1], [1.5, 1.6], [-0.5, -0.6]):
        bench.gate.clear()
        assert_true(list(bench.sweep(levels)), levels)
        assert bench.gate[: len(levels)] == levels
        assert bench.gate[-1] == bench.meter.present_level("high") == 0
    bench.gate.clear()
    assert_true([(0.1, bench.read_at(0.1))], [0.1])
    assert bench.gate == [0.1]


@each_switch
@pytest.mark.parametrize("levels", [LEVELS, LEVELS[::-1]], ids=["up", "down"])
def test_a_stopped_sweep_yields_what_it_measured_and_nothing_stale(switches, levels):
    bench, points = Bench(switches), []
    bench.ready()
    list(bench.sweep([level + 1 for level in LEVELS]))
    with pytest.raises(Stopped):
        points.extend(bench.sweep(levels, bench.stop_after(0.4)))
    assert_true(points, levels[:13])  # in two polls of 0.25 s, after a hold of 0.1 s
    assert bench.gate[-1] == 0


@pytest.mark.parametrize("bus", ["gpib", "socket"])
@pytest.mark.parametrize(
    "left",
    [
        "FORM3;OUTPDTRC?",
        "FORM5;TRAC B;MEAS LSQ;AVER ON;PAVER ON;PDELT 30;SDELT 30",
        "SWPP OLEV;POWMOD CURR;SWED DOWN;TRGS BUS;SING",
        "SWPT LOG;TRGS EXT;ESNB 256;DCV 30;NONSENSE",
        "DCMOD CURR;SWPP DCB;STOP 0.01;CONT",
        "SWPP DCB;STOP 30;STAR 20;CONT",
    ],
)
def test_it_measures_whatever_state_it_was_left_in(bus, left):
    bench = Bench(bus=bus, left=left)
    bench.ready()
    assert_true([(0.1, bench.read_at(0.1)), (0.0, bench.read_at(0.0))], [0.1, 0.0])
    assert_true(list(bench.sweep([0.1, 0.2])), [0.1, 0.2])
    assert bench.gate == [0, 0.1, 0, 0.1, 0.2, 0]


def test_a_bias_left_on_stays_until_it_is_ramped_down():
    bench = Bench(left="DCV 1.2;DCO ON")
    bench.ready()
    assert bench.gate == [1.2]
    assert bench.guard() == 1.2
    assert bench.gate[-1] == 0
    assert largest_step(bench.gate) < 0.1001


@each_switch
@pytest.mark.parametrize("direction", ["UP", "DOWN"])
def test_a_sweep_left_running_is_caught_where_it_is(switches, direction):
    left = f"FORM3;SWPP DCB;STOP 2;STAR 1;POIN 51;SWED {direction};BWFACT 3;DCO ON;SING"
    bench = Bench(switches, left=left)
    bench.clock.sleep(0.5)
    level = bench.guard()
    swept = bench.gate[: bench.gate.index(level) + 1]
    assert 25 < len(swept) < 35
    assert bench.gate[-1] == 0
    assert largest_step(bench.gate) < 0.1001


@pytest.mark.parametrize("switches", [{}, {"bias_returns_to_start": True}], ids=str)
@pytest.mark.parametrize("own_sweep", [False, True])
def test_a_guardian_ends_the_bias_after_a_kill_at_any_message(switches, own_sweep):
    for survives in itertools.count(30):
        bench = Bench(switches, bus="socket")
        bench.meter = HP4294A(doomed_link(bench.sim, survives), "hp-4294a")
        try:
            bench.meter.connect()
            bench.ready()
            list(bench.sweep(LEVELS)) if own_sweep else [bench.read_at(v) for v in (0.1, 0.2)]
            break
        except Stopped:
            killed = bench.clock.now()
        bench.guard()
        assert bench.clock.now() - killed < 1.5
        bench.clock.sleep(10)
        bench.circuit.scheduler.catch_up()
        assert bench.gate[-1] == 0
        assert -0.2 <= min(bench.gate) <= max(bench.gate) <= 1
        assert own_sweep or largest_step(bench.gate) < 0.1001
    assert survives > 60


def test_a_shorted_gate_is_reported_and_does_not_block_the_way_down():
    bench = Bench()
    meter = bench.ready()
    bench.read_at(0.3)
    bench.circuit.connect(Short(), WIRING)
    with pytest.raises(InstrumentError, match="gate may be shorted"):
        meter.force("high", 0.4, ANY)
    meter.force("high", 0.2, ANY)
    bench.circuit.connect(Model(), WIRING)
    with pytest.raises(InstrumentError, match="error 137"):
        meter.measure_admittance(bench.wait)
    bench.circuit.connect(Short(), WIRING)
    assert bench.guard() == 0.2
    assert bench.gate[-1] == 0


def test_a_breakdown_ends_its_own_sweep_early_with_flagged_points():
    bench, points = Bench(), []
    bench.ready()

    def break_down(seconds):
        bench.wait(seconds)
        bench.circuit.scheduler.catch_up()
        if bench.gate[-1] > 0.1:
            bench.circuit.connect(Short(), WIRING)

    with pytest.raises(InstrumentError, match="gate may be shorted"):
        points.extend(bench.sweep(LEVELS, break_down))
    assert {reading.flag for _, reading in points} == {Flag.INVALID}
    assert (bench.gate[-1], max(bench.gate) < 0.8) == (0, True)


def test_a_sweep_that_cannot_begin_does_not_yield_the_one_before():
    bench, points = Bench(), []
    bench.ready()
    list(bench.sweep(LEVELS))
    bench.sim.faults.append(BusFault("refused", on="DCO ON"))
    with pytest.raises(InstrumentError, match="refused DCO ON"):
        points.extend(bench.sweep(LEVELS))
    assert points == []


def test_a_device_with_no_data_gives_no_reading():
    class OnlyCurrents(Model):
        def admittance(self, volts, kelvin, hertz):
            raise NoData("no C-V")

    bench = Bench()
    bench.ready()
    bench.read_at(0.0)
    bench.circuit.connect(OnlyCurrents(), WIRING)
    with pytest.raises(InstrumentError, match="-230"):
        bench.read_at(0.0)


@pytest.mark.parametrize("on", ["DCV", r"\*CLS", "SING"])
@pytest.mark.parametrize("kind", ["refused", "dead"])
def test_a_command_that_never_took_effect_gives_no_stale_reading(on, kind):
    bench = Bench()
    bench.ready()
    bench.read_at(0.1)
    bench.sim.faults.append(BusFault(kind, on=on, seconds=1e-5))
    with pytest.raises((InstrumentError, LinkError)):
        bench.read_at(0.2)


@pytest.mark.parametrize("bus", ["gpib", "socket"])
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_after_reconnecting_the_signal_is_sent_again(bus, kind):
    bench = Bench(bus=bus)
    bench.ready()
    bench.sim.faults.append(BusFault(kind, on="OUTPDATA", seconds=4))
    with pytest.raises(LinkError):
        bench.read_at(0.1)
    bench.panel("STAR 1000;FORM2")
    bench.meter.connect()
    assert_true([(0.2, bench.read_at(0.2))], [0.2])
    assert bench.gate == [0, 0.1, 0.2]


def test_a_bias_switched_off_on_the_panel_is_noticed():
    bench = Bench()
    bench.ready()
    bench.read_at(0.1)
    bench.panel("DCO OFF")
    with pytest.raises(InstrumentError, match="bias has gone off"):
        bench.read_at(0.2)


def test_the_meters_own_compensation_survives():
    bench = Bench(left="COMA")
    bench.clock.sleep(1)
    bench.ready()
    list(bench.sweep(LEVELS))
    assert bench.meter.own_corrections() == ["open"]


def test_noise_falls_with_the_level_and_the_time():
    bench = Bench()
    meter = bench.ready()

    def femtofarads(signal):
        meter.set_signal(signal)
        return 1e15 * statistics.stdev(bench.read_at(0.0).farads for _ in range(60))

    assert femtofarads(SIGNAL) == pytest.approx(0.23, rel=0.3)
    assert femtofarads(AcSignal(500e3, 0.2)) == pytest.approx(0.23 / 4, rel=0.3)
    assert femtofarads(AcSignal(500e3, 0.05, plc=100)) == pytest.approx(0.23 / 10, rel=0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.force("high", 41, ANY), "±40 V"),
        (lambda m: m.force("high", math.nan, ANY), "±40 V"),
        (lambda m: m.force("low", 1, ANY), "always at 0 V"),
        (lambda m: m.release("SMU1"), "high and low"),
        (lambda m: m.set_signal(AcSignal(10, 0.05)), "not at 10 Hz"),
        (lambda m: m.set_signal(AcSignal(1e6, 0.001)), "not 1 mV"),
        (lambda m: m.measure_admittance(None), "set a test signal"),
        (lambda m: m.run_bias_sweep([0.0], None, hold=0, delay=0), "2 to 801"),
        (lambda m: m.run_bias_sweep([0, 1, 0], None, hold=0, delay=0), "one way"),
        (lambda m: m.run_bias_sweep([0, 1e-4], None, hold=0, delay=0), "1 mV or more"),
        (lambda m: m.run_bias_sweep([0, 1], None, hold=60, delay=0), "up to 30 s"),
    ],
)
def test_what_it_cannot_do_is_refused_before_anything_is_sent(call, words):
    with scripted_link([]) as link, pytest.raises(InputError, match=words):
        call(HP4294A(link, "hp-4294a"))


def test_a_long_sweep_over_a_real_socket():
    clock, levels = RealClock(speed=100), [n / 1000 for n in range(801)]
    circuit = Circuit(Capacitor(true_farads, 1e-7), WIRING, clock)
    sim = Simulated4294A(circuit, "cv", "socket", Profile(strays=Strays()))
    with Server([sim], speed=100).in_background() as server:
        meter = HP4294A(Link("cv", server.resources["cv"], clock, visa_opener("@py")), "hp-4294a")
        meter.connect()
        meter.set_signal(SIGNAL)
        assert_true(list(meter.run_bias_sweep(levels, clock.sleep, hold=0, delay=0)), levels)
        meter.close()


@pytest.mark.parametrize("left", ["", "POWE 1", "POWMOD CURR"])
def test_a_large_signal_is_lowered_before_the_device_is_connected(left):
    bench = Bench(left=left)
    bench.meter.take_control()
    assert (bench.link.query("POWMOD?"), float(bench.link.query("POWE?"))) == ("VOLT", 0.05)
