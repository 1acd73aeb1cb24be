"""The driver against the simulator, judged from the device's side."""

import contextlib
import itertools
import math

import numpy as np
import pytest

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.addresses import on_prologix, prologix_port
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError
from fetrig.drivers.instruments.hp4155 import HP4155
from fetrig.drivers.roles import Integration, Level, SourceMeasure, SweepPlan
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import NoData
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.hp4155 import Profile, Simulated4155
from tests.adapters import Gateway, Prologix
from tests.wire import link_to

WIRING = {"drain": "hp.SMU1", "source": "hp.SMU2"}
DEFAULT = Integration()
MODELS = ["4155A", "4156A", "4155B", "4156B", "4155C", "4156C"]
FLIPPED = {name: not value for name, value in vars(Profile()).items() if isinstance(value, bool)}
FLIPPED |= {"start_lag": 0.3, "maker": "Agilent Technologies", "command_set": "4145"}
# Without these two, mixed runs end in an instruction; and the 4145 set needs one way to be found.
STUCK = ("page_leaves_flex", "reset_leaves_4145")
SWITCHES = [{}, *({name: value} for name, value in FLIPPED.items() if name != "answers_id")]
SWITCHES += [{"answers_id": False, "always_answers_cmd": True}]
SWITCHES += [{k: v for k, v in FLIPPED.items() if k not in STUCK}]

each_kind = pytest.mark.parametrize("model", ["4155A", "4156C"])
each_bus = pytest.mark.parametrize("bus", ["gpib", "socket"])
each_switch = pytest.mark.parametrize(
    "switch", SWITCHES, ids=lambda s: "all" if len(s) > 2 else "+".join(s) or "default"
)


class Killed(BaseException):
    pass


class KnownUpToHalfAVolt(Resistor):
    def require_known(self, volts, kelvin):
        if volts.drain > 0.5:
            raise NoData("nothing here")


class Bench:
    """A resistor from SMU1 to SMU2."""

    def __init__(self, model="4156C", bus="gpib", device=None, **switches):
        self.model = model
        self.clock = VirtualClock()
        self.circuit = Circuit(device or Resistor(1e3), WIRING, self.clock, noisy=False)
        self.sim = Simulated4155(self.circuit, "hp", bus, Profile(model, **switches))
        self.seen = []
        self.circuit.watch(lambda t, levels: self.seen.append(levels[1:3]))

    def driver(self, **options):
        self.link = link_to(self.sim, **options)
        return HP4155(self.link, f"hp-{self.model.lower()}")

    def connected(self, **options):
        hp = self.driver(**options)
        hp.connect()
        return hp

    def biased(self, volts=0.5, compliance=0.01):
        hp = self.connected()
        hp.take_control()
        hp.force("SMU2", 0, 0.1)
        hp.force("SMU1", volts, compliance)
        return hp

    def sweep(self, hp, *arguments, **options):
        return list(hp.run_sweep(plan(*arguments, **options), self.clock.sleep))

    def told(self, *messages):
        """What another program did."""
        for message in messages:
            self.sim.receive(f"{message}\n".encode())

    def largest_step(self):
        drain = [levels[0] or 0.0 for levels in self.seen]
        return max((abs(b - a) for a, b in itertools.pairwise(drain)), default=0.0)


def plan(values=(0, 0.5, 1), compliance=0.01, integration=DEFAULT, **options):
    measured = dict.fromkeys(("SMU1", "SMU2"), integration)
    settings = {"constants": {"SMU2": Level(0, 0.1)}, "measured": measured, **options}
    return SweepPlan("SMU1", values, compliance, **settings)


def amps(points):
    return [point.currents["SMU1"].value for point in points]


def make_safe(hp):
    """What a guardian does."""
    hp.connect()
    hp.take_control()
    for channel in ("SMU1", "SMU2"):
        level = hp.present_level(channel) or 0.0
        for volts in np.linspace(level, 0, math.ceil(abs(level) / 0.1 - 1e-9) + 1)[1:]:
            hp.force(channel, volts, 0.01)
    for channel in ("SMU1", "SMU2"):
        hp.release(channel)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_measures_at_the_default_settings_in_both_ways(model):
    bench = Bench(model)
    hp = bench.connected()
    assert isinstance(hp, SourceMeasure)
    assert hp.nearest_integration("SMU1", DEFAULT) == DEFAULT
    assert amps(bench.sweep(hp)) == [0, 5e-4, 1e-3]
    assert bench.biased().measure_current("SMU1", DEFAULT) == (5e-4, Flag.NONE)


@each_switch
@each_bus
@each_kind
def test_stepping_survives_each_switch_and_a_reconnection(model, bus, switch):
    bench = Bench(model, bus, **switch)
    hp = bench.biased(0.5, compliance=7e-4)
    assert hp.measure_current("SMU2", DEFAULT) == (-5e-4, Flag.NONE)
    del bench.seen[:]
    hp.connect()
    hp.take_control()
    hp.force("SMU2", 0, 0.1)
    hp.force("SMU1", 1.0, 7e-4)
    assert bench.seen == [(1.0, 0.0)]
    assert hp.measure_current("SMU1", DEFAULT) == (7e-4, Flag.COMPLIANCE)
    assert hp.measure_current("SMU2", DEFAULT).flag == Flag.OTHER_COMPLIANCE
    hp.force("SMU1", 0, 7e-4)
    hp.release("SMU1")
    hp.release("SMU2")
    assert bench.seen[-1] == (None, None)
    assert bench.biased().measure_current("SMU1", DEFAULT).value == 5e-4  # the next run


@each_switch
@each_bus
@each_kind
def test_sweeps_survive_each_switch(model, bus, switch):
    bench = Bench(model, bus, **switch)
    hp = bench.connected()
    points = bench.sweep(hp, (1, 0.5, 0, 0.5, 1), compliance=7e-4)
    assert [point.volts for point in points] == [1, 0.5, 0, 0.5, 1]
    assert amps(points) == [7e-4, 5e-4, 0, 5e-4, 7e-4]
    assert [[reading.flag for reading in point.currents.values()] for point in points[:2]] == [
        [Flag.COMPLIANCE, Flag.OTHER_COMPLIANCE],
        [Flag.NONE, Flag.NONE],
    ]
    points = bench.sweep(hp, integration=Integration(range=1e-4, fixed=True))
    assert [point.currents["SMU1"].flag for point in points] == [0, Flag.OVERFLOW, Flag.OVERFLOW]
    assert math.isnan(amps(points)[-1])
    assert bench.seen[-1] == (0, 0)


@pytest.mark.parametrize(("twice", "turn"), [(True, [1, 1]), (False, [1])])
def test_a_turning_point_is_never_made_up(twice, turn):
    bench = Bench(turning_point_twice=twice)
    assert [p.volts for p in bench.sweep(bench.connected(), (0, 1, 1, 0))] == [0, *turn, 0]


@each_kind
@pytest.mark.parametrize("can_return", [True, False])
def test_a_sweep_after_stepping_works_or_says_what_to_press(model, can_return):
    bench = Bench(model, **dict.fromkeys(STUCK, can_return))
    hp = bench.biased(0)
    hp.release("SMU1")
    hp.release("SMU2")
    if not can_return:
        with pytest.raises(InstrumentError, match="COMMAND SET"):
            bench.sweep(hp)
        bench.sim.select("scpi")
        hp.connect()
    assert amps(bench.sweep(hp)) == [0, 5e-4, 1e-3]
    hp.take_control()
    hp.force("SMU1", 0.1, 0.01)
    assert bench.seen[-1] == (0.1, None)


def test_an_a_warns_of_the_front_panel_and_is_left_in_scpi_when_idle():
    bench = Bench("4155A")
    assert "front panel" in bench.driver().connect()["notice"]
    make_safe(bench.driver())
    assert bench.sim.command_set == "scpi"
    assert "notice" not in Bench("4155B").driver().connect()


@each_bus
@each_kind
@pytest.mark.parametrize("switch", [{}, {"reads_off_channel": False, "auto_zero": True}])
def test_a_guardian_ramps_down_after_a_kill_at_any_message(model, bus, switch):
    for last in itertools.count(1):
        bench = Bench(model, bus, **switch)
        lines = itertools.count(1)

        def kill_at_the_last(line, lines=lines, last=last):
            if next(lines) == last:
                raise Killed

        with contextlib.suppress(Killed):
            hp = bench.connected(transcript=kill_at_the_last)
            hp.take_control()
            hp.force("SMU2", 0, 0.1)
            for volts in (0, 0.1, 0.2):
                hp.force("SMU1", volts, 0.01)
            hp.measure_current("SMU1", Integration(plc=16))
            break
        bench.link.close()
        start, was_biased = bench.clock.now(), bool(bench.seen[-1][0])
        make_safe(bench.driver())
        assert not any(bench.seen[-1])
        assert bench.largest_step() < 0.1001
        assert bench.clock.now() - start < (2.5 if was_biased else 5)
    assert last > 20


@each_bus
@each_kind
@pytest.mark.parametrize("switch", [{}, {"start_lag": 5.0}])
def test_a_guardian_stops_a_sweep_that_connect_left_running(model, bus, switch):
    bench = Bench(model, bus, **switch)

    def die(seconds):
        bench.clock.sleep(2.5)
        bench.link.close()
        raise Killed

    with pytest.raises(Killed):
        list(bench.connected().run_sweep(plan((1, 2), delay=60), die))
    hp = bench.connected()
    assert bench.seen[-1][0] == (0 if switch else 1)
    start = bench.clock.now()
    make_safe(hp)
    assert bench.clock.now() - start < 1
    del bench.seen[:-1]
    bench.clock.sleep(100)
    bench.circuit.scheduler.catch_up()
    assert bench.seen == [(0, 0)]


@each_bus
def test_a_flex_sweep_of_another_program_in_binary_is_taken_over(bus):
    bench = Bench(bus=bus, command_set="flex", binary=True)
    bench.told("CN", "MM 2,1", "WT 0,1", "WV 1,1,0,0.5,1,50,0.01", "XE", "TV? 1", "NOPE")
    bench.clock.sleep(3)
    hp = bench.connected()
    hp.take_control()
    assert hp.present_level("SMU1") == 0.5
    hp.force("SMU2", 0, 0.01)
    bench.clock.sleep(10)
    assert hp.measure_current("SMU1", DEFAULT) == (5e-4, Flag.NONE)


@pytest.mark.parametrize("reads_idle", [False, True])
def test_a_bias_held_in_standby_is_not_called_zero(reads_idle):
    bench = Bench(standby_reads_idle=reads_idle)
    bench.told(":PAGE:CHAN:SMU2:MODE V;FUNC CONS;STAN ON", ":PAGE:MEAS:CONS:SMU2 0.3")
    bench.told(":PAGE:SCON:STAN ON")
    hp = bench.connected()
    assert (bench.seen[-1], hp.present_level("SMU2")) == ((0, 0.3), None)
    hp.take_control()
    assert (bench.seen[-1], hp.present_level("SMU2")) == ((0, 0), 0)


def test_an_analyzer_blocked_by_another_programs_query_is_cleared():
    bench = Bench()
    bench.told(":PAGE:MEAS:DEL 60", ":PAGE:SCON:SING", "*OPC?")
    assert "one step" in bench.driver().connect()["notice"]


@each_kind
@pytest.mark.parametrize("reads", [True, False])
def test_asking_a_level_switches_nothing_on(model, reads):
    bench = Bench(model, reads_off_channel=reads)
    bench.biased(0).release("SMU1")
    del bench.seen[:]
    assert not bench.connected().present_level("SMU1")
    assert bench.seen == []


@each_bus
@each_kind
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_a_spoiled_reading_is_a_link_error_and_the_bias_outlasts_it(model, bus, kind):
    bench = Bench(model, bus, clear_resets_outputs=True)
    hp = bench.biased()
    del bench.seen[:]
    bench.sim.faults.append(BusFault(kind, on="^TI", seconds=5))
    with pytest.raises(LinkError):
        hp.measure_current("SMU2", DEFAULT)
    assert not bench.link.is_open
    hp.connect()
    hp.take_control()
    hp.force("SMU1", 0.6, 0.01)
    assert hp.measure_current("SMU1", DEFAULT).value == 6e-4
    assert bench.seen == [(0.6, 0)]


@each_kind
@pytest.mark.parametrize("doing", ["force", "measure", "sweep", "connect"])
def test_a_dead_analyzer_is_noticed_in_seconds(model, doing):
    bench = Bench(model)
    hp = bench.connected() if doing == "sweep" else bench.biased()
    bench.sim.faults.append(BusFault("dead", on="ESR" if doing == "sweep" else "", seconds=1e6))
    start = bench.clock.now()
    with pytest.raises(LinkError):
        {
            "force": lambda: hp.force("SMU1", 0.6, 0.01),
            "measure": lambda: hp.measure_current("SMU1", DEFAULT),
            "sweep": lambda: bench.sweep(hp),
            "connect": hp.connect,
        }[doing]()
    assert bench.clock.now() - start < 6.5


@each_kind
def test_a_refused_level_is_an_instrument_error_and_changes_nothing(model):
    bench = Bench(model)
    bench.biased()
    hp = bench.connected()
    del bench.seen[:]
    bench.sim.faults.append(BusFault("refused", on="^DV"))
    with pytest.raises(InstrumentError, match=r"0\.6 V on SMU1"):
        hp.force("SMU1", 0.6, 0.01)
    with pytest.raises(InstrumentError, match="nterlock"):
        hp.force("SMU1", 41, 0.001)
    assert bench.seen == []


def test_in_user_mode_one_missed_command_leaves_no_terminal_floating():
    bench = Bench("4155A")
    bench.sim.faults.append(BusFault("refused", on="^DV 2"))
    assert bench.biased().measure_current("SMU1", DEFAULT).value == 5e-4


@each_kind
def test_a_refused_change_of_command_set_is_an_error_and_can_be_tried_again(model):
    bench = Bench(model)
    hp = bench.connected()
    bench.sim.faults.append(BusFault("refused", on="^US"))
    with pytest.raises(InstrumentError):
        hp.force("SMU1", 0, 0.01)
    hp.force("SMU1", 0.1, 0.01)
    assert bench.seen[-1] == (0.1, None)


@each_bus
@each_kind
def test_a_refused_reading_is_an_instrument_error_that_leaves_the_link_usable(model, bus):
    bench = Bench(model, bus, KnownUpToHalfAVolt(1e3))
    hp = bench.biased(0.6)
    with pytest.raises(InstrumentError, match="reading on SMU1"):
        hp.measure_current("SMU1", DEFAULT)
    hp.force("SMU1", 0.5, 0.01)
    assert hp.measure_current("SMU1", DEFAULT).value == 5e-4


@each_kind
@pytest.mark.parametrize("plc", [0.001, 0.05, 0.5, 1, 7.4, 1000])
def test_the_stated_integration_is_the_one_used(model, plc):
    bench = Bench(model)
    hp = bench.biased()
    wanted = Integration(plc)
    hp.measure_current("SMU1", wanted)
    start = bench.clock.now()
    hp.measure_current("SMU1", wanted)
    stated = hp.nearest_integration("SMU1", wanted)
    one_message = 2e-4
    assert bench.clock.now() - start == pytest.approx(stated.plc / 50 + one_message)
    assert hp.nearest_integration("SMU1", stated) == stated


def test_an_a_has_more_integration_times_in_its_own_sweeps():
    bench = Bench("4156A")
    hp, wanted = bench.connected(), Integration(50, 1e-6)
    assert hp.nearest_integration("SMU1", wanted) == Integration(16, 1e-9)
    assert hp.nearest_sweep_integration("SMU1", wanted) == wanted
    start = bench.clock.now()
    bench.sweep(hp, integration=wanted)
    assert bench.clock.now() - start == pytest.approx(6 * 50 * 0.02, rel=0.1)


def test_the_slowest_reading_and_a_long_sweep_need_no_time_out_setting():
    bench = Bench(device=Resistor(1e12), auto_zero=True)
    slowest = Integration(100, 1e-11)
    points = bench.sweep(bench.connected(), np.linspace(0, 1, 101), integration=slowest)
    assert amps(points) == pytest.approx(np.linspace(0, 1e-12, 101), abs=1e-18)
    assert bench.clock.now() > 800
    assert bench.biased().measure_current("SMU1", slowest).value == 5e-13


def test_a_fixed_range_overflows_and_one_above_the_compliance_still_reads():
    hp = Bench().biased(0.5, compliance=1e-3)
    reading = hp.measure_current("SMU1", Integration(range=1e-4, fixed=True))
    assert math.isnan(reading.value) and reading.flag == Flag.OVERFLOW
    assert hp.measure_current("SMU1", Integration(range=0.1, fixed=True)).value == 5e-4


@pytest.mark.parametrize("switch", [{}, {"pads_lists": False}, {"has_status_list": False}])
@pytest.mark.parametrize("cause", ["wait", "front panel", "no data"])
def test_a_sweep_cut_short_yields_its_points_then_raises(cause, switch):
    bench = Bench(device=KnownUpToHalfAVolt(1e3) if cause == "no data" else None, **switch)

    def wait(seconds):
        bench.clock.sleep(seconds)
        if bench.seen[-1][0] == 1 and cause == "wait":
            raise Killed
        if bench.seen[-1][0] == 1 and cause == "front panel":
            bench.told(":PAGE:SCON:STOP")

    points = []
    with pytest.raises(Killed if cause == "wait" else InstrumentError):
        for point in bench.connected().run_sweep(plan(delay=1), wait):
            points.append(point)
    assert amps(points) == [0, 5e-4]
    assert bench.seen[-1] == (0, 0)


def test_a_double_sweep_that_lacks_only_its_last_point_is_not_complete():
    bench = Bench()

    def press_stop_on_the_way_back(seconds):
        bench.clock.sleep(seconds)
        if bench.seen[-2:] == [(1, 0), (0.5, 0)]:
            bench.told(":PAGE:SCON:STOP")

    sweep = bench.connected().run_sweep(plan((0.5, 1, 1, 0.5), delay=1), press_stop_on_the_way_back)
    with pytest.raises(InstrumentError, match="3 of 4 points"):
        list(sweep)


@pytest.mark.parametrize("mishap", ["stopped in the lag", "SCON:SING", "VAR1:STAR", "interlock"])
def test_a_sweep_that_never_ran_yields_none_of_the_last_ones_points(mishap):
    bench = Bench(start_lag=0.3)
    hp = bench.connected()
    bench.sweep(hp)
    del bench.seen[:]
    bench.sim.faults.append(BusFault("refused", on=mishap))

    def stop(seconds):
        raise Killed

    with pytest.raises(Killed if "lag" in mishap else InstrumentError):
        next(hp.run_sweep(plan((0, 50) if mishap == "interlock" else (0, 0.5, 1)), stop))
    bench.clock.sleep(10)
    bench.circuit.scheduler.catch_up()
    assert bench.seen == []


def test_without_a_status_list_an_unmeasured_channels_compliance_still_shows():
    bench = Bench(has_status_list=False)
    points = bench.sweep(
        bench.connected(), constants={"SMU2": Level(0, 7e-4)}, measured={"SMU1": DEFAULT}
    )
    assert points[-1].currents["SMU1"] == (7e-4, Flag.OTHER_COMPLIANCE)


def test_a_step_off_the_voltage_grid_stays_inside_the_plan():
    bench = Bench()
    points = bench.sweep(bench.connected(), np.linspace(0, -2, 4))
    assert [point.volts for point in points] == [0, -0.6666, -1.3332, -1.9998]


@pytest.mark.parametrize(
    ("unfit", "cause"),
    [
        (plan(()), "2 to 1001"),
        (plan((1, 1)), "2 to 1001"),
        (plan(np.linspace(0, 1.001, 1002)), "2 to 1001"),
        (plan((0, 0.1, 0.3)), "evenly"),
        (plan((0, 0.5, 1, 0.5)), "evenly"),
        (plan((0, 5e-5, 1e-4)), "multiples of 100 µV"),
        (plan((0, 101)), "100 V"),
        (plan((0, math.nan)), "100 V"),
        (plan((0, 30), compliance=0.1), "50 mA"),
        (plan(hold=700), "hold"),
        (plan(delay=70), "delay"),
        (plan(measured={"SMU3": DEFAULT}), "drives"),
        (plan(measured={"SMU1": DEFAULT, "SMU2": Integration(10)}), "one integration"),
        (plan(constants={"SMU7": Level(0, 0.1)}), "no channel 'SMU7'"),
        (plan(integration=Integration(0)), "above zero"),
    ],
)
def test_a_sweep_beyond_the_analyzer_is_refused_without_a_connection(unfit, cause):
    with pytest.raises(InputError, match=cause):
        Bench().driver().require_sweep(unfit)


@pytest.mark.parametrize(("named", "real"), [("4156c", "4155C"), ("4155b", "4155A")])
def test_another_model_is_named_in_the_error(named, real):
    with pytest.raises(InstrumentError, match=f"expected a {named.upper()}.*{real}"):
        HP4155(link_to(Bench(real).sim), f"hp-{named}").connect()


@each_bus
def test_a_refusal_that_is_answered_leaves_no_stray_reply(bus):
    bench = Bench("4155A", bus, answers_error=True, reads_off_channel=False)
    bench.biased()
    bench.link.close()
    hp = bench.connected()
    assert hp.present_level("SMU3") is None
    bench.sim.faults.append(BusFault("refused", "^DV"))
    with pytest.raises(InstrumentError, match=r"refused 0\.6 V on SMU1"):
        hp.force("SMU1", 0.6, 0.01)
    assert hp.measure_current("SMU1", DEFAULT).value == pytest.approx(0.5e-3)


@pytest.mark.parametrize("adapter", [Prologix, Gateway])
def test_4145_mode_needs_no_eoi_behind_an_adapter(adapter):
    circuit = Circuit(Resistor(1e3), WIRING, clock := RealClock(10), noisy=False)
    profile = Profile("4155A", command_set="4145", omits_eoi=True, answers_error=True)
    with adapter({17: Simulated4155(circuit, "hp", "gpib", profile)}) as mock:
        port = mock.listen()
        resource = on_prologix("GPIB0::17::INSTR", prologix_port(f"127.0.0.1:{port}"))
        resource = mock.resource(port, 17) if adapter is Gateway else resource
        with contextlib.closing(Link("hp", resource, clock, visa_opener("@py"))) as link:
            hp = HP4155(link, "hp-4155a")
            hp.connect()
            hp.force("SMU2", 0, 0.1)
            hp.force("SMU1", 0.1, 0.01)
            assert hp.measure_current("SMU1", DEFAULT).value == pytest.approx(1e-4)
