"""The Keithley 2600's and the B1500's drivers, across 1 kOhm: each trap of their protocols."""

import math

import numpy as np
import pytest

from fetrig.data.clock import VirtualClock
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.models import DRIVERS
from fetrig.drivers.roles import CheckedAnalyzer, CurrentSource, Integration, OutOfRange
from fetrig.sims.circuit import Circuit, Current, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments import b1500, keithley2600, sourcemeters
from fetrig.sims.instruments.base import BusFault
from tests.rehearsal import runs_of
from tests.wire import link_to, plain_client

approx = pytest.approx
EACH = [
    ("2636B", {}),
    ("2602A", {"unknown_is_nil": False, "sense_switches_off": False, "error_has_node": False}),
    ("2612", {"loses_hasty_writes": True}),
    ("B1500", {}),
    ("B1500", {"slots": ["B1525A", "0", "B1510A", "B1520A/N1301A", "B1511B"]}),
    (
        "B1500",
        {
            "range_change_passes_zero": False,
            "repeated_cn_zeroes": False,
            "ti_follows_ri": True,
            "range_above_compliance_is_refused": True,
        },
    ),
]
each = pytest.mark.parametrize(("model", "switches"), EACH, ids=str)
both = pytest.mark.parametrize("model", ["2636B", "B1500"])


class Bench:
    """The resistor is from SMU1 to ground. `left` is what another program sent before."""

    def __init__(self, model, switches=None, left="", ohms=1e3, called=None):
        wiring = {"drain": "a.SMU1", "source": "ground"}
        self.circuit = Circuit(Resistor(ohms), wiring, VirtualClock(), noisy=False)
        if model == "B1500":
            name, profile = "keysight-b1500", b1500.Profile(**switches or {})
            self.sim = b1500.SimulatedB1500(self.circuit, "a", "gpib", profile)
        else:
            name, profile = f"keithley-{model[:4]}", keithley2600.Profile(model, **switches or {})
            self.sim = keithley2600.Simulated2600(self.circuit, "a", "gpib", profile)
        self.by_hand(left)
        self.volts, self.sent = [], []
        self.circuit.watch(lambda t, volts: self.volts.append(volts[1] or 0.0))
        link = link_to(self.sim, transcript=self.sent.append)
        self.driver = DRIVERS[called or name](link, called or name)
        self.facts = self.driver.connect()

    def by_hand(self, messages):
        client = plain_client(self.sim)
        for message in filter(None, messages.split(" | ")):
            client.write(message)

    @property
    def output(self):
        return self.circuit.driven("a.SMU1")

    @property
    def largest_step(self):
        return np.abs(np.diff(self.volts)).max(initial=0)

    def ramp(self, *levels, compliance=0.01):
        for volts in levels:
            self.driver.force("SMU1", float(volts), compliance)

    def current(self, **integration):
        return self.driver.measure_current("SMU1", Integration(**integration))


@each
def test_a_voltage_is_forced_and_its_current_flagged(model, switches):
    bench = Bench(model, switches)
    assert isinstance(bench.driver, CurrentSource) and isinstance(bench.driver, CheckedAnalyzer)
    bench.ramp(0, 1)
    assert bench.current(range=0.1) == (approx(1e-3), Flag.NONE)
    assert bench.driver.read_output("SMU1").value == bench.driver.present_level("SMU1") == 1
    value, flag = bench.current(range=1e-6, fixed=True)
    assert math.isnan(value) and flag == Flag.OVERFLOW and bench.output == Voltage(1, 0.01)
    bench.ramp(1, compliance=1e-4)
    assert bench.current() == (approx(1e-4), Flag.COMPLIANCE)
    assert bench.current(range=1e-6, fixed=True).flag == Flag.OVERFLOW | Flag.COMPLIANCE
    assert bench.driver.present_level("SMU1") == approx(0.1)
    bench.ramp(0)
    bench.driver.release("SMU1")
    assert bench.driver.read_output("SMU1") == "off"
    with pytest.raises(InstrumentError, match="is off"):
        bench.current()


@each
def test_a_current_is_forced_within_its_compliance(model, switches):
    bench = Bench(model, switches)
    driver = bench.driver
    driver.force_current("SMU1", 0, 2)
    assert bench.output == Current(0, 2) and not any(bench.volts)
    driver.force_current("SMU1", -1e-3, 2)
    assert driver.measure_voltage("SMU1", Integration(10)) == (approx(-1), Flag.NONE)
    assert bench.current().value == approx(-1e-3)
    assert (driver.present_current("SMU1"), driver.present_current("SMU2")) == (-1e-3, None)
    with pytest.raises(InstrumentError, match="ramped to zero"):
        bench.ramp(0.5)
    driver.force_current("SMU1", 5e-3, 2)
    assert driver.read_output("SMU1") == (approx(2), Flag.COMPLIANCE)
    driver.force_current("SMU1", 0, 2)
    driver.release("SMU1")
    assert driver.present_current("SMU1") is None


@each
def test_the_range_is_fixed_at_zero_for_all_that_will_be_needed(model, switches):
    bench = Bench(model, switches, ohms=1e6)
    bench.driver.require_output("SMU1", 7, 0.01)
    bench.ramp(*np.linspace(0, 7, 71))
    assert bench.largest_step == approx(0.1)


@pytest.mark.parametrize(
    ("model", "left"),
    [
        (
            "2636B",
            "smua.source.levelv = 2.5 | smua.source.output = 1 | smua.measure.count = 9999"
            " | localnode.prompts = 1 | localnode.showerrors = 1 | nonsense | print(1)",
        ),
        ("B1500", "CN 1 | DV 1,0,2.5,0.01 | FMT 21,1 | nonsense | TI 1"),
        ("B1500", "CN 1 | DV 1,1000,2.5,0.01 | FMT 5"),
        ("B1500", "CN 1 | MM 2,1 | WV 1,1,0,0,2.5,2,0.01 | WM 1,2 | XE"),
    ],
)
def test_an_output_that_was_left_on_is_found_and_ramped_from_where_it_is(model, left):
    bench = Bench(model, left=left)
    assert bench.volts[-1] == 2.5 and not any("device clear" in line for line in bench.sent)
    del bench.volts[:-1]
    bench.driver.take_control()
    assert bench.driver.present_level("SMU1") == 2.5 and bench.volts == [2.5]
    bench.ramp(*np.linspace(2.5, 0, 26))
    bench.driver.release("SMU1")
    assert bench.largest_step == approx(0.1) and bench.volts[-1] == 0


def test_a_b1500s_sweep_is_aborted_only_on_taking_control():
    left = "CN 1 | MM 2,1 | WV 1,1,0,0.5,1,11,0.01 | WT 0,10 | XE"
    bench = Bench("B1500", {"sweep_holds_replies": False}, left)
    bench.circuit.scheduler.clock.sleep(15)
    bench.driver.connect()
    assert bench.volts == [0.5, 0.55]
    bench.driver.take_control()
    assert bench.driver.present_level("SMU1") == 0.5
    with pytest.raises(LinkError, match="no reply"):
        Bench("B1500", left=left)


def test_nothing_that_another_program_left_in_a_2600_comes_back():
    left = (
        "smua.source.rangev = 0.2 | smua.source.levelv = 5 | smua.source.leveli = 1e-3"
        " | smua.source.func = 0 | smua.source.limitp = 1e-9 | smua.source.offmode = 2"
        " | smua.source.offfunc = 0 | smua.measure.rangei = 1e-9 | smua.sense = 1"
    )
    bench = Bench("2636B", left=left, ohms=1e9)
    bench.ramp(0, compliance=1e-7)
    assert not any(bench.volts) and bench.output == Voltage(0, 1e-7)
    bench.ramp(2, compliance=1e-7)
    assert bench.current() == (approx(2e-9), Flag.NONE) and not bench.sim.smus["smua"]["sense"]
    bench.ramp(0)
    bench.driver.release("SMU1")
    assert isinstance(bench.output, Voltage) and bench.output.volts == 0


@pytest.mark.parametrize(
    ("kind", "on", "error"),
    [("refused", "limiti =", "refused.*1101"), ("dead", "limiti =", "has 0.1 after")],
)
def test_a_2600_is_not_switched_on_without_its_compliance(kind, on, error):
    bench = Bench("2636B")
    bench.sim.faults.append(BusFault(kind, on, seconds=1e-9))
    with pytest.raises(InstrumentError, match=error):
        bench.ramp(0, compliance=1e-7)
    assert not bench.sim.smus["smua"]["source.output"]


@both
def test_a_refused_reading_is_told_from_a_lost_one(model):
    bench = Bench(model)
    bench.ramp(0, 1)
    for kind in ("lost", "garbled"):
        bench.sim.faults.append(BusFault(kind, r"^TI|measure\.i"))
        with pytest.raises(LinkError):
            bench.current()
        bench.driver.connect()

    def refuse(volts, kelvin):
        raise NoData("none")

    bench.circuit.model.require_known = refuse
    with pytest.raises(InstrumentError, match=r"refused a reading: (-286|120)"):
        bench.current()
    assert runs_of(bench.volts) == [0, 1]


@both
def test_an_output_that_was_switched_off_is_noticed_and_comes_back_at_zero(model):
    bench = Bench(model)
    bench.ramp(0, 1)
    bench.current(plc=10)
    bench.by_hand("*RST")
    assert bench.driver.read_output("SMU1") == "off"
    bench.ramp(0, 0.1)
    start = bench.circuit.scheduler.clock.now()
    assert bench.current(plc=10).value == approx(1e-4)
    assert bench.circuit.scheduler.clock.now() - start > 0.2
    assert runs_of(bench.volts) == [0, 1, 0, 0.1]


@pytest.mark.parametrize(("model", "highest"), [("2636B", 0), ("B1500", 42)])
def test_an_open_interlock_is_named(model, highest):
    bench = Bench(model, {"interlock_closed": False}, ohms=1e6)
    bench.driver.require_output("SMU1", 50, 0.01)
    with pytest.raises(InstrumentError, match="interlock is open"):
        bench.ramp(*range(51))
    assert max(bench.volts) == highest
    bench.ramp(*range(highest, -1, -1))
    bench.driver.release("SMU1")
    with pytest.raises(InstrumentError, match="interlock is open"):
        bench.driver.force_current("SMU1", 0, 50)


@both
@pytest.mark.parametrize("then", ["reading", "read-back"])
def test_an_interlock_that_opens_is_named_and_does_not_hinder_the_shut_down(model, then):
    bench = Bench(model, ohms=1e6)
    bench.ramp(0, 50)
    bench.sim.open_interlock()
    look = bench.current if then == "reading" else lambda: bench.driver.read_output("SMU1")
    with pytest.raises(InstrumentError, match="interlock is open"):
        look()
    assert bench.driver.present_level("SMU1") == 0
    bench.ramp(0)
    bench.driver.release("SMU1")


def test_a_2602_needs_no_interlock():
    bench = Bench("2602B", {"interlock_closed": False}, ohms=1e6)
    bench.ramp(40)
    assert bench.volts[-1] == 40


def test_a_b1500_that_senses_up_to_a_high_voltage_is_switched_off():
    bench = Bench("B1500")
    bench.driver.force_current("SMU1", 0, 60)
    bench.driver.release("SMU1")
    assert bench.output is None


def test_a_b1500s_channels_are_its_smus_from_the_lowest_slot():
    bench = Bench("B1500", {"slots": ["B1530A", "B1517A", "B1514A", "0", "B1510A"]})
    assert bench.facts["modules"][2] == "SMU3: B1510A in slot 5"
    bench.driver.force("SMU3", 1, 1)
    assert bench.circuit.driven("a.SMU3") == Voltage(1, 1) and bench.output is None
    for channel, error in (("SMU2", "is a B1514A"), ("SMU4", "it has SMU1, SMU2, SMU3")):
        with pytest.raises(InputError, match=error):
            bench.driver.force(channel, 0, 1e-3)


def test_a_b1500s_channels_share_one_integration_time():
    bench = Bench("B1500")
    driver, clock = bench.driver, bench.circuit.scheduler.clock
    asked = (1e-4, 0.1, 0.6, 2.4, 500)
    used = [driver.nearest_integration("SMU1", Integration(plc)).plc for plc in asked]
    assert used == [0.004, 0.1, 0.508, 2, 100]
    bench.ramp(1, compliance=1e-4)
    driver.force("SMU2", 0, 1e-3)
    for channel, plc in [("SMU1", 50), ("SMU2", 0.1)] * 2:
        start = clock.now()
        flag = driver.measure_current(channel, Integration(plc)).flag
        assert clock.now() - start == approx(plc / 50, abs=0.05)
    assert flag == Flag.OTHER_COMPLIANCE


@pytest.mark.parametrize(
    ("model", "channel", "volts", "compliance", "kind"),
    [
        ("2635B", "SMU2", 0, 1e-3, InputError),
        ("2602B", "SMU1", 41, 1e-3, InputError),
        ("2602B", "SMU1", 1, 1e-9, OutOfRange),
        ("2636B", "SMU1", 21, 0.2, OutOfRange),
        ("B1500", "SMU1", 101, 1e-3, InputError),
        ("B1500", "SMU1", 30, 0.06, OutOfRange),
    ],
)
def test_what_it_cannot_do_is_not_sent(model, channel, volts, compliance, kind):
    bench = Bench(model)
    bench.sent.clear()
    with pytest.raises(kind, match=channel):
        bench.driver.force(channel, volts, compliance)
    assert not bench.sent


@pytest.mark.parametrize(
    ("model", "left", "called"),
    [
        ("2636B", "localnode.prompts = 1", "keithley-2612"),
        ("2636B", "", "keysight-b1500"),
        ("B1500", "", "keithley-2636"),
    ],
)
def test_another_model_on_the_address_is_named(model, left, called):
    with pytest.raises(InstrumentError, match=f"expected a {called} at .*{model}"):
        Bench(model, left=left, called=called)


def test_a_2600_that_imitates_a_2400_is_refused():
    circuit = Circuit(Resistor(1e3), {}, VirtualClock())
    sim = sourcemeters.Simulated2400(circuit, "a", "gpib", sourcemeters.Profile("2400"))
    with pytest.raises(InstrumentError, match="MODEL 2400"):
        DRIVERS["keithley-2636"](link_to(sim), "keithley-2636").connect()


def test_a_2600s_complaint_about_a_lost_reply_is_no_refusal(monkeypatch):
    bench = Bench("2636B")
    bench.ramp(0.5)
    bench.current()
    monkeypatch.setitem(keithley2600._ERRORS, -420, "Query UNTERMINATED")
    bench.sim._errors.append(-420)
    bench.sim.faults.append(BusFault("lost", r"measure\.i\(\)"))
    with pytest.raises(LinkError):
        bench.current()
