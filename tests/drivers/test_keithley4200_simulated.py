"""The driver on every bus and generation, and on the far side of each unconfirmed fact."""

import contextlib
import itertools
import json
from dataclasses import fields, replace

import pytest

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply
from fetrig.drivers.instruments.keithley4200 import Keithley4200
from fetrig.drivers.roles import (
    AcSignal,
    CapacitanceMeter,
    Integration,
    Level,
    SourceMeasure,
    SweepPlan,
)
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import NoData
from fetrig.sims.devices.passive import Capacitor, Resistor
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.keithley4200 import Profile, Simulated4200
from fetrig.sims.server import Server
from fetrig.sims.visa import SimulatedVisa
from tests.wire import ADDRESSES

SMUS = {"gate": "k.SMU3", "drain": "k.SMU1", "source": "k.SMU2", "body": "k.SMU4"}
CVU = {"gate": "k.high", "drain": "k.low", "source": "k.low"}
RESOURCES = {**ADDRESSES, "hislip": "TCPIP0::127.0.0.1::hislip0,1225::INSTR"}
GENERATIONS = ["4200-SCS", "V1.12", "V1.14", "V1.15"]
SWITCHES = [
    {"cards": "SMU1,SMU2,HPSMU3,SMU4,CVU1,VS1,,"},
    {"cvu": "4215"},
    {"interlock": "open, refusing"},
    {"emulates_4145": True},
    {"terminator": "\r\n", "delimiter": "\r\n", "trailing_delimiter": True},
    {"terminator": "", "delimiter": "\x0e"},
    {"ack": ""},
    {"quoted_options": True, "engineering_exponents": False},
    {"no_error_reply": "No error (0)"},
    {"joins_error_query": False},
    {"carries_on_after_error": False},
    {"generation": "4200-SCS", "has_idn_and_rst": False, "has_rd": False, "ack": ""},
    {"argument_errors_set_bit": True, "page_errors_set_bit": False},
    {"busy_after": 0.2},
    {"ready_after_abort": True},
    {"off_is_open": False},
    {"standby_by_default": True},
    {"standby_on_abort": True},
    {"last_channel_first": True},
    {"voltmeter_when_off": "refuses"},
    {"voltmeter_when_off": "switches on"},
    {"needs_source_repeated": True},
    {"predefined_channels": False},
    {"exits_on_compliance": True},
    {"lists_add_up": True, "step_needs_sign": True, "fixed_range_holds": False},
    {"clear_resets_setup": True},
    {"pads_unmeasured": False},
    {"timestamps_from": "first point"},
    {"timestamps_from": "power on"},
    {"low_range_seconds": 5.0},
    {"abort_spoils_cv": True},
]
KINDS = [
    *itertools.product(["socket", "gpib"], [{"generation": g} for g in GENERATIONS]),
    *[("hislip", {"generation": "V1.15", "acks_without_socket": acks}) for acks in (False, True)],
]
VARIANTS = [*KINDS, *itertools.product(["socket", "gpib"], SWITCHES)]


def on_each(variants):
    names = [f"{bus}-{'-'.join(f'{k}={v!r}' for k, v in s.items())}" for bus, s in variants]
    return pytest.mark.parametrize(("bus", "switches"), variants, ids=names)


on_both_buses = pytest.mark.parametrize("bus", ["socket", "gpib"])


class Stop(Exception):
    pass


class Killed(BaseException):
    pass


class Bench:
    """1 kOhm from SMU1 to SMU2, or a capacitor on the CVU, with a record of what it saw."""

    def __init__(self, bus, switches=None, model=None, wiring=SMUS):
        self.clock = VirtualClock()
        self.circuit = Circuit(model or Resistor(1e3), wiring, self.clock, noisy=False)
        self.profile = Profile(**switches or {})
        self.instrument = Simulated4200(
            self.circuit, "k", "gpib" if bus == "hislip" else bus, self.profile
        )
        self.seen = []
        self.circuit.watch(lambda seconds, volts: self.seen.append([v or 0.0 for v in volts]))
        self.resource = RESOURCES[bus]
        self.opener = visa_opener(SimulatedVisa.serving({self.resource: self.instrument}))

    def driver(self, **options):
        self.link = Link("k", self.resource, self.clock, self.opener, **options)
        driver = Keithley4200(self.link)
        json.dumps(driver.connect())
        return driver

    def biased(self, volts):
        driver = self.driver()
        driver.take_control()
        driver.force("SMU2", 0, 0.01)
        driver.force("SMU1", volts, 0.01)
        return driver

    def stop_after(self, seconds):
        end = self.clock.now() + seconds

        def wait(interval):
            self.clock.sleep(interval)
            if self.clock.now() > end:
                raise Stop

        return wait

    def largest_step(self, since):
        rows = itertools.pairwise(self.seen[since - 1 :])
        return max(
            (round(abs(a - b), 9) for old, new in rows for a, b in zip(old, new, strict=True)),
            default=0,
        )

    def assert_off(self):
        self.clock.sleep(1000)
        self.circuit.scheduler.catch_up()
        assert self.seen[-1] == [0, 0, 0, 0]
        if self.profile.off_is_open:
            assert not any(map(self.circuit.driven, self.circuit.wiring.values()))


def capacitor_bench(bus, switches=None):
    return Bench(bus, switches, Capacitor(lambda vg: (10 + vg) * 1e-12, 1e-7), CVU)


def plan(values, **changes):
    measured = {"SMU1": Integration(), "SMU2": Integration(0.1, 1e-12)}
    return replace(
        SweepPlan("SMU1", values, 1.25e-3, {"SMU2": Level(0, 0.01)}, measured), **changes
    )


def ramp(start, stop, count):
    return [start + (stop - start) * index / (count - 1) for index in range(count)]


def until_stopped(points, error=Stop, match=None):
    kept = []
    with pytest.raises(error, match=match):
        for point in points:
            kept.append(point)
    return kept


def guard(bench, channels):
    """What a guardian does. Returns the seconds that it took."""
    start = bench.clock.now()
    driver = bench.driver()
    driver.take_control()
    for channel in channels:
        volts = driver.present_level(channel) or 0.0
        steps = int(abs(volts) / 0.1) + 1
        for left in reversed(range(steps)):
            driver.force(channel, volts * left / steps, 0.01)
    for channel in channels:
        driver.release(channel)
    return bench.clock.now() - start


def test_every_switch_is_tried():
    tried = {name for _, switches in VARIANTS for name in switches}
    assert tried == {field.name for field in fields(Profile)}


def test_it_fills_both_roles():
    driver = Bench("socket").driver()
    assert isinstance(driver, SourceMeasure)
    assert isinstance(driver, CapacitanceMeter)


@on_each(VARIANTS)
def test_host_stepped_readings(bus, switches):
    bench = Bench(bus, switches)
    driver = bench.biased(0.1234567)
    assert driver.measure_current("SMU1", Integration()) == (123.457e-6, Flag.NONE)
    assert driver.present_level("SMU1") == 0.123457
    assert driver.measure_current("SMU1", Integration(2.5, 1e-6)).value == 123.457e-6
    driver.force("SMU3", 1, 1e-6)
    assert driver.measure_current("SMU3", Integration(1, 1e-12)) == (0, Flag.NONE)
    driver.force("SMU1", -1, 1e-4)
    assert driver.measure_current("SMU1", Integration()) == (-1e-4, Flag.COMPLIANCE)
    assert driver.measure_current("SMU2", Integration()) == (1e-4, Flag.OTHER_COMPLIANCE)
    assert driver.present_level("SMU4") in (0, None)
    assert bench.seen[-1] == [1, -1, 0, 0]
    for channel in ("SMU1", "SMU2", "SMU3", "SMU4"):
        driver.release(channel)
    assert driver.present_level("SMU1") == 0
    bench.assert_off()


@on_each(VARIANTS)
def test_own_sweeps_keep_order_and_flags(bus, switches):
    bench = Bench(bus, switches)
    driver = bench.driver()
    for values in ([2, 1.5, 1, 0.5, 0], [0, 2e-4, 1.5, 2e-4, 0], [0.0]):
        points = list(driver.run_sweep(plan(values, hold=2, delay=0.5), bench.clock.sleep))
        assert [point.volts for point in points] == values
        assert [point.currents["SMU1"] for point in points] == [
            (1.25e-3, Flag.COMPLIANCE) if v > 1.25 else (pytest.approx(v / 1e3), Flag.NONE)
            for v in values
        ]
        assert points[0].seconds == 2.5
        assert all(b.seconds - a.seconds > 0.5 for a, b in itertools.pairwise(points))
        bench.assert_off()
    assert {(gate, body) for gate, _, _, body in bench.seen} == {(0, 0)}


@on_each(VARIANTS)
def test_a_stopped_sweep_gives_its_points_and_ramps_down(bus, switches):
    bench = Bench(bus, switches)
    driver = bench.driver()
    values = ramp(0.02, 1, 50)
    points = until_stopped(driver.run_sweep(plan(values, delay=1), bench.stop_after(21.4)))
    assert [point.currents["SMU1"].value * 1e3 for point in points] == pytest.approx(values[:20])
    assert bench.largest_step(1) <= 0.05 or bench.profile.standby_on_abort
    bench.assert_off()


@on_each(VARIANTS)
def test_capacitance_point_by_point_and_swept(bus, switches):
    bench = capacitor_bench(bus, switches)
    meter = bench.driver()
    meter.take_control()
    assert meter.set_signal(AcSignal(104e3, 0.03)) == AcSignal(100e3, 0.03)
    for values in ([1, 0, -1], [0, 5e-4, 1e-3]):
        meter.force("high", -2, 0)
        assert meter.measure_admittance(bench.clock.sleep) == (8e-12, 1e-7, Flag.NONE)
        meter.release("high")
        assert list(meter.run_bias_sweep(values, bench.clock.sleep, hold=1, delay=0.1)) == [
            (v, (pytest.approx((10 + v) * 1e-12, rel=1e-6, abs=0), 1e-7, Flag.NONE)) for v in values
        ]
        bench.assert_off()
    stopped = meter.run_bias_sweep(ramp(1, 2, 11), bench.stop_after(3.5), hold=0, delay=1)
    flags = [admittance.flag for _, admittance in until_stopped(stopped)]
    assert flags == ([] if bench.profile.abort_spoils_cv else [Flag.INVALID] * 3)
    bench.assert_off()


def kill(bench, work, messages):
    """End `work` with no clean-up, as it is about to send or read after so many messages."""
    count = itertools.count()

    def die(line):
        if next(count) == messages:
            bench.link.close()
            raise Killed

    try:
        work(bench.driver(transcript=die))
    except Killed:
        return True
    bench.link.close()
    return False


def sweep_forever(bench):
    def work(driver):
        list(driver.run_sweep(plan(ramp(0, 1, 101), delay=1), bench.clock.sleep))

    return work


@on_each(VARIANTS)
def test_a_guardian_ramps_down_from_the_middle_of_a_sweep(bus, switches):
    bench = Bench(bus, {**switches, "low_range_seconds": 0})
    assert kill(bench, sweep_forever(bench), messages=600)
    before = len(bench.seen)
    assert bench.seen[-1][1] > 0.2
    assert guard(bench, ["SMU1", "SMU2", "SMU3", "SMU4"]) < 1.5
    assert bench.largest_step(before) <= 0.1 or bench.profile.standby_on_abort
    bench.assert_off()


@on_each(KINDS)
def test_a_guardian_stops_a_cv_sweep(bus, switches):
    bench = capacitor_bench(bus, switches)

    def work(meter):
        meter.set_signal(AcSignal(1e5, 0.03))
        list(meter.run_bias_sweep(ramp(1, 2, 101), bench.clock.sleep, hold=0, delay=1))

    assert kill(bench, work, messages=200)
    assert bench.seen[-1][0] > 1
    assert guard(bench, ["high"]) < 1
    bench.assert_off()


@on_each(
    [*KINDS[2::4], *KINDS[0:5:4], ("socket", {"busy_after": 0.2}), ("gpib", {"busy_after": 0.2})]
)
def test_a_guardian_copes_with_a_kill_at_any_message(bus, switches):
    def work(driver):
        driver.force("SMU1", 0.08, 0.01)
        driver.measure_current("SMU1", Integration(10))
        driver.release("SMU1")
        list(driver.run_sweep(plan([0, 0.08, 0.16, 0.08, 0], hold=0.2), bench.clock.sleep))

    for messages in itertools.count():
        bench = Bench(bus, switches)
        if not kill(bench, work, messages):
            break
        assert guard(bench, ["SMU1", "SMU2"]) < 1
        assert bench.largest_step(1) <= 0.1
        bench.assert_off()
    assert messages > 100


@on_each(KINDS)
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_after_a_spoiled_reply_it_reconnects_without_a_glitch(bus, switches, kind):
    bench = Bench(bus, switches)
    driver = bench.biased(0.5)
    before = len(bench.seen)
    bench.instrument.faults.append(BusFault(kind, on="TI1", seconds=7))
    with pytest.raises(LinkError):
        driver.measure_current("SMU1", Integration())
    for _ in range(3):  # HiSLIP gets no device clear, so a late reply can spoil an attempt
        with contextlib.suppress(LinkError):
            driver.connect()
            break
    driver.take_control()
    driver.force("SMU1", 0.55, 0.01)
    assert driver.measure_current("SMU1", Integration()).value == 0.55e-3
    assert bench.seen[before:] == [[0, 0.55, 0, 0]]


@on_both_buses
def test_the_cvu_reconnects_without_a_glitch(bus):
    bench = capacitor_bench(bus)
    meter = bench.driver()
    meter.set_signal(AcSignal(1e5, 0.03))
    meter.force("high", 1, 0)
    before = len(bench.seen)
    meter.connect()
    meter.take_control()
    assert meter.present_level("high") is None
    meter.force("high", 1.1, 0)
    assert meter.measure_admittance(bench.clock.sleep).farads == 11.1e-12
    assert bench.seen[before:] == [[1.1, 0, 0, 0]]


@on_each(KINDS)
def test_connecting_forgets_old_errors_and_replies_and_changes_no_output(bus, switches):
    bench = Bench(bus, switches)
    bench.biased(0.5)
    for command in ("QQ7", "RG 1,1e-20", "TI1"):
        bench.link.write(command)
    bench.clock.sleep(1)
    bench.link.close()
    before = len(bench.seen)
    driver = bench.driver()
    driver.take_control()
    assert driver.measure_current("SMU2", Integration()).value == -0.5e-3
    assert len(bench.seen) == before


@on_each([*KINDS, ("socket", {"joins_error_query": False}), ("socket", {"ack": ""})])
@pytest.mark.parametrize("refused", ["DV1", "RG", "TI1"])
def test_a_refusal_is_an_instrument_error_after_which_it_still_works(bus, switches, refused):
    bench = Bench(bus, switches)
    driver = bench.biased(0.5)

    def point():
        driver.force("SMU1", 0.6, 0.01)
        return driver.measure_current("SMU1", Integration()).value

    bench.instrument.faults.append(BusFault("refused", on=refused))
    with pytest.raises(InstrumentError, match=f"refused '{refused}"):
        point()
    assert point() == 0.6e-3


@on_each(KINDS)
@pytest.mark.parametrize("refused", ["VR1", "LI", "ME1", "DO 'I1'"])
def test_a_refused_sweep_gives_no_point_and_leaves_nothing_on(bus, switches, refused):
    bench = Bench(bus, switches)
    driver = bench.driver()
    bench.instrument.faults.append(BusFault("refused", on=refused))
    points = driver.run_sweep(plan([0, 0.5, 1]), bench.clock.sleep)
    assert until_stopped(points, InstrumentError, refused) == []
    bench.assert_off()


@on_each(KINDS)
def test_a_sweep_that_the_instrument_ends_gives_its_points_and_an_error(bus, switches):
    class Recorded(Resistor):
        def require_known(self, volts, kelvin):
            if volts.drain > 0.6:
                raise NoData("beyond the file")

    bench = Bench(bus, switches, Recorded(1e3))
    points = bench.driver().run_sweep(plan([0, 0.5, 1]), bench.clock.sleep)
    assert [point.volts for point in until_stopped(points, InstrumentError)] == [0, 0.5]
    bench.assert_off()


@on_each(KINDS)
def test_a_dead_instrument_is_noticed_in_seconds_even_in_a_long_sweep(bus, switches):
    bench = Bench(bus, switches)
    driver = bench.biased(0.5)
    bench.instrument.faults.append(BusFault("dead", on="TI1", seconds=100))
    start = bench.clock.now()
    with pytest.raises(NoReply):
        driver.measure_current("SMU1", Integration())
    assert bench.clock.now() - start < 6
    bench.clock.sleep(100)
    driver.connect()
    start = bench.clock.now()

    def wait(seconds):
        bench.clock.sleep(seconds)
        bench.instrument.hung_up = bench.clock.now() > start + 30

    until_stopped(driver.run_sweep(plan(ramp(0, 1, 101), delay=6), wait), LinkError)
    assert bench.clock.now() - start < 36


@pytest.mark.parametrize("count", [1024, 1025, 4096])
def test_long_sweeps_need_no_time_out_setting(count):
    bench = Bench("socket")
    values = ramp(0, (count - 1) / 1000, count)
    whole = plan(values, compliance=0.01, delay=0.15)
    points = bench.driver().run_sweep(whole, bench.clock.sleep)
    assert [point.currents["SMU1"].value * 1e3 for point in points] == pytest.approx(values)


@pytest.mark.parametrize("interlock", ["open, refusing", "open, clamping"])
def test_an_open_interlock_is_never_taken_for_a_high_voltage(interlock):
    bench = Bench("socket", {"interlock": interlock}, Resistor(1e6))
    driver = bench.biased(20)
    with pytest.raises(InstrumentError):
        driver.force("SMU1", 21, 0.01)
    driver.release("SMU1")
    points = driver.run_sweep(plan([0, 15, 30]), bench.clock.sleep)
    assert until_stopped(points, InstrumentError) == []


def test_a_closed_interlock_allows_a_high_voltage():
    bench = Bench("socket", {"needs_source_repeated": True}, Resistor(1e6))
    driver = bench.biased(40)
    assert driver.measure_current("SMU1", Integration()).value == 40e-6
    *_, last = driver.run_sweep(plan([0, 15, 30]), bench.clock.sleep)
    assert last.currents["SMU1"].value == 30e-6


def test_a_cvu_overload_is_flagged():
    bench = Bench("socket", model=Capacitor(1e-6), wiring=CVU)
    meter = bench.driver()
    meter.set_signal(AcSignal(1e6, 0.03))
    meter.force("high", 0, 0)
    assert meter.measure_admittance(bench.clock.sleep).flag == Flag.OVERFLOW


def test_without_a_cvu_there_is_no_capacitance():
    with pytest.raises(InputError, match="no CVU among SMU1, SMU2"):
        Bench("socket", {"cards": "SMU1,SMU2,,"}).driver().require_signal(AcSignal(1e5, 0.03))


@on_both_buses
def test_silence_at_first_contact_comes_with_a_hint(bus):
    bench = Bench(bus)
    bench.instrument.faults.append(BusFault("dead"))
    with pytest.raises(NoReply, match="KXCI running"):
        bench.driver()


def test_it_measures_over_tcp():
    clock = RealClock()
    circuit = Circuit(Resistor(1e3), SMUS, clock, noisy=False)
    with Server([Simulated4200(circuit, "k", "socket")]).in_background() as server:
        driver = Keithley4200(Link("k", server.resources["k"], clock, visa_opener("@py")))
        driver.connect()
        *_, last = driver.run_sweep(plan([0, 0.5, 1]), clock.sleep)
        driver.take_control()
        driver.force("SMU2", 0, 0.01)
        driver.force("SMU1", 1, 0.01)
        assert driver.measure_current("SMU1", Integration()) == last.currents["SMU1"] == (1e-3, 0)
        driver.close()
