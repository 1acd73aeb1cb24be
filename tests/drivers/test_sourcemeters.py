"""The SCPI SMUs' drivers against their simulators, judged from the side of a 1 kOhm resistor."""

import numpy as np
import pytest

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.models import DRIVERS
from fetrig.drivers.roles import CheckedAnalyzer, CurrentSource, Integration, OutOfRange
from fetrig.sims.circuit import Current
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.sourcemeters.profile import MODELS
from tests.sims.instruments.test_sourcemeters import simulated
from tests.wire import link_to, plain_client

approx = pytest.approx
DEFAULT = Integration()
OTHER_WAY = {
    "changes_switch_off": False,
    "range_limits_current": True,
    "least_compliance": 0.1,
    "fields_as_asked": True,
    "knows_unconfirmed_commands": False,
    "measure_switches_on": False,
    "abort_switches_off": True,
}
each_family = pytest.mark.parametrize("model", ["2400", "2450", "B2902"])
both_ways = pytest.mark.parametrize("switches", [{}, OTHER_WAY], ids=["usual", "other"])


def name_of(model):
    return f"keysight-{model.lower()}" if "B" in model else f"keithley-{model}"


class Bench:
    def __init__(self, model, bus="gpib", **switches):
        self.model = model
        self.sim = simulated(model, bus, **switches)
        self.circuit = self.sim.circuit
        self.seen = []
        self.circuit.watch(lambda t, volts: self.seen.append(volts[1]))

    def by_hand(self, *commands):
        """As another program would."""
        client = plain_client(self.sim)
        for command in commands:
            client.write(command)
        assert "No error" in client.query(":SYST:ERR?")

    def connected(self, model=None, **options):
        name = name_of(model or self.model)
        driver = DRIVERS[name](link_to(self.sim), name, **options)
        driver.connect()
        driver.take_control()
        return driver

    def biased(self, volts=0.5, compliance=0.01):
        driver = self.connected()
        driver.force("SMU1", volts, compliance)
        return driver

    @property
    def volts(self):
        return self.circuit.state("smu.SMU1").volts

    @property
    def is_on(self):
        return self.sim.channel()["on"]

    def limit(self, amps):
        return f":SOUR:VOLT:ILIM {amps}" if self.model == "2450" else f":SENS:CURR:PROT {amps}"


@both_ways
@pytest.mark.parametrize("model", MODELS)
def test_every_model_forces_and_measures_both_quantities(model, switches):
    bench = Bench(model, **switches)
    smu = bench.biased()
    assert isinstance(smu, CurrentSource) and isinstance(smu, CheckedAnalyzer)
    assert smu.measure_current("SMU1", DEFAULT) == (5e-4, Flag.NONE)
    smu.force("SMU1", 0.5, 1e-7)
    assert smu.measure_current("SMU1", Integration(10, 1e-3)) == (1e-7, Flag.COMPLIANCE)
    smu.force("SMU1", 0, 1e-7)
    smu.release("SMU1")
    smu.force_current("SMU1", -1e-3, 2)
    assert smu.measure_voltage("SMU1", DEFAULT) == (-1, Flag.NONE)
    assert (smu.present_current("SMU1"), smu.present_level("SMU1")) == (-1e-3, -1)
    smu.force_current("SMU1", 5e-3, 2)
    assert smu.measure_voltage("SMU1", DEFAULT) == (2, Flag.COMPLIANCE)
    smu.force_current("SMU1", 0, 2)
    assert bench.circuit.driven("smu.SMU1") == Current(0, 2)
    smu.release("SMU1")
    assert (bench.is_on, smu.present_current("SMU1"), smu.present_level("SMU1")) == (False, None, 0)
    assert bench.seen[-1] == 0  # held, also on a 2410 and a B2900, which would let it float


def test_each_channel_of_a_b2902_is_addressed():
    bench = Bench("B2902")
    smu = bench.biased()
    smu.force("SMU2", 1.5, 1e-6)
    assert [bench.circuit.driven(f"smu.SMU{n}")[:2] for n in (1, 2)] == [(0.5, 0.01), (1.5, 1e-6)]
    assert smu.measure_current("SMU2", Integration(range=1e-9)).value == 0
    assert bench.sim.channel("2")["floor CURR"] == 1e-7  # not the 1 uA that it starts with


@both_ways
@each_family
def test_an_output_that_was_left_on_is_found_and_ramped_from_there(model, switches):
    bench = Bench(model, **switches)
    killed = bench.connected()
    killed.require_output("SMU1", 5, 0.01)
    killed.force("SMU1", 3, 0.01)
    killed.close()
    bench.seen.clear()
    smu = bench.connected()
    assert smu.present_level("SMU1") == 3
    for volts in (3, 2, 1, 0):
        smu.force("SMU1", volts, 0.01)
    smu.release("SMU1")
    assert (bench.seen, bench.is_on) == ([2, 1, 0], False)


@each_family
def test_an_output_that_was_left_in_compliance_does_not_jump(model):
    bench = Bench(model)
    bench.by_hand(bench.limit(1e-4), ":SOUR:VOLT 5", ":OUTP 1")
    smu, real = bench.connected(), []
    bench.circuit._changed, changed = (
        lambda: (changed(), real.append(bench.volts)),
        bench.circuit._changed,
    )
    smu.force("SMU1", smu.present_level("SMU1"), 0.01)
    assert real and real == approx([0.1] * len(real))


@each_family
def test_a_current_that_was_left_on_comes_down_in_the_steps_of_a_voltage_ramp(model):
    bench = Bench(model)
    bench.connected().force_current("SMU1", 1e-3, 2)
    bench.seen.clear()
    smu = bench.connected()
    assert (smu.present_level("SMU1"), smu.present_current("SMU1")) == (1, 1e-3)
    with pytest.raises(InstrumentError, match="ramped to zero"):
        smu.force("SMU1", 3, 0.01)
    for volts in np.linspace(1, 0, 11):
        smu.force("SMU1", volts, 0.01)
    assert np.abs(np.diff([1, *bench.seen])).max() == approx(0.1)
    assert bench.volts == 0


@pytest.mark.parametrize(
    ("model", "left"),
    [
        ("2400", [":SOUR:CLE:AUTO 1", ":SOUR:VOLT:MODE LIST", ":SOUR:LIST:VOLT 9", ":TRIG:COUN 3"]),
        ("2400", [":SENS:CURR:RANG 1e-6", ":SENS:AVER 1", ":FORM:ELEM TIME", ":SYST:RSEN 1"]),
        ("2450", [":SENS:FUNC 'VOLT'", ":SOUR:VOLT:READ:BACK 0", ":SENS:CURR:RANG 1e-8"]),
        ("2450", [":SOUR:VOLT:ILIM 1", ":SOUR:FUNC CURR", ":SOUR:CURR 1e-3"]),
        ("B2902", [":OUTP1:PROT 1", ":OUTP1:OFF:AUTO 1", ":OUTP1:OFF:MODE HIZ", ":FUNC PULS"]),
    ],
)
def test_what_another_program_left_set_never_reaches_the_device(model, left):
    bench = Bench(model)
    bench.by_hand(":SOUR:VOLT 9", *left)
    bench.seen.clear()
    smu = bench.biased(0.5, 4e-4)
    assert smu.measure_current("SMU1", DEFAULT) == (4e-4, Flag.COMPLIANCE)
    assert [volts for volts in bench.seen if volts] == [0.5]
    assert bench.is_on and not bench.sim.channel()["four wire"]


def test_a_2450s_own_sweep_is_stopped_where_it_is():
    bench = Bench("2450")
    bench.by_hand(":SOUR:VOLT:ILIM 0.01", ":SOUR:SWE:VOLT:LIN 1,2,11,5", ":INIT")
    assert bench.connected().present_level("SMU1") == 1
    bench.circuit.scheduler.clock.sleep(60)
    bench.circuit.scheduler.catch_up()
    assert bench.volts == 1


@each_family
def test_no_range_changes_while_the_output_is_on(model):
    bench = Bench(model)
    smu = bench.biased(0)
    smu.require_output("SMU1", -5, 0.01)
    for volts in (0, -1, -3, -5):
        smu.force("SMU1", volts, 0.01)
    assert [volts for volts in bench.seen if volts] == [-1, -3, -5]


@each_family
def test_a_level_that_was_not_announced_is_still_reached(model):
    bench = Bench(model)
    bench.biased(1).force("SMU1", 3, 0.01)
    assert bench.volts == 3


@both_ways
@each_family
def test_a_fixed_range_is_a_floor_and_never_limits_the_current(model, switches):
    smu, fixed = Bench(model, **switches).biased(), Integration(1, 1e-6, fixed=True)
    assert smu.nearest_integration("SMU1", fixed) == Integration(1, 1e-6, fixed=False)
    assert smu.measure_current("SMU1", fixed) == (5e-4, Flag.NONE)


@each_family
def test_a_reading_never_switches_an_output_on(model):
    bench = Bench(model)
    smu = bench.biased()
    bench.by_hand("*RST")
    smu.force("SMU1", 0.6, 0.01)
    with pytest.raises(InstrumentError, match=r"smu\.SMU1 is off"):
        smu.measure_current("SMU1", DEFAULT)
    assert (smu.read_output("SMU1"), bench.is_on) == ("off", False)
    smu.force("SMU1", 0, 0.01)
    assert bench.is_on and 0.6 not in bench.seen


@each_family
def test_a_refused_compliance_leaves_the_output_off(model):
    bench = Bench(model)
    smu = bench.connected()
    bench.sim.faults.append(BusFault("refused", "(CURR:PROT|ILIM) "))
    with pytest.raises(InstrumentError, match="refused a compliance of 10 mA: -222"):
        smu.force("SMU1", 0.5, 0.01)
    assert not bench.is_on and not any(bench.seen)


@pytest.mark.parametrize(
    ("model", "switches"),
    [("2450", {}), ("2450", {"interlock_event_is_error": False}), ("B2902", {})],
)
def test_an_open_interlock_is_named_and_the_output_still_comes_down(model, switches):
    bench = Bench(model, interlock_closed=False, **switches)
    smu = bench.connected()
    smu.require_output("SMU1", 50, 0.1)
    smu.force("SMU1", 20, 0.1)
    with pytest.raises(InstrumentError, match="the interlock is open"):
        smu.force("SMU1", 50, 0.1)
    assert smu.present_level("SMU1") == 20
    smu.force("SMU1", 0, 0.1)
    smu.release("SMU1")
    with pytest.raises(InstrumentError, match="the interlock is open"):
        smu.force_current("SMU1", 1e-6, 50)
    assert not bench.is_on
    assert Bench(model).biased(50, 0.1).read_output("SMU1").value == 50


def test_a_2450_whose_interlock_opens_says_so_and_can_be_ramped_down():
    bench = Bench("2450")
    smu = bench.biased(50, 0.1)
    bench.sim.profile = type(bench.sim.profile)("2450", interlock_closed=False)
    with pytest.raises(InstrumentError, match="the interlock is open"):
        smu.read_output("SMU1")
    smu.force("SMU1", 30, 0.1)
    assert bench.volts == 30


@pytest.mark.parametrize(
    ("there", "named"), [("2450", "2400"), ("2400", "2450"), ("2401", "2400"), ("B2901", "B2902")]
)
def test_another_model_on_the_address_is_named(there, named):
    with pytest.raises(InstrumentError, match=f"expected a {name_of(named)} at .*{there}"):
        Bench(there).connected(named)


@pytest.mark.parametrize("language", ["TSP", "SCPI2400"])
def test_a_2450_in_another_command_set_is_left_to_the_user(language):
    with pytest.raises(InstrumentError, match=f"command set {language}; .* choose SCPI"):
        Bench("2450", language=language).connected()


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n", "\n\r"])
def test_a_2400_on_rs232_may_end_its_replies_in_any_way(end):
    smu = Bench("2400", "serial", serial_terminator=end).biased()
    assert smu.measure_current("SMU1", DEFAULT).value == 5e-4


@each_family
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost"])
def test_a_spoiled_reading_is_no_number_and_shifts_no_later_one(model, kind):
    bench = Bench(model)
    smu = bench.biased()
    bench.sim.faults.append(BusFault(kind, r"READ\?|MEAS\?", seconds=8))
    with pytest.raises(LinkError):
        smu.measure_current("SMU1", DEFAULT)
    smu.connect()
    smu.force("SMU1", 0.6, 0.01)
    assert smu.measure_current("SMU1", DEFAULT).value == 6e-4


@each_family
def test_a_refused_reading_is_explained(model, monkeypatch):
    def refuse(volts, kelvin):
        raise NoData("nothing here")

    bench = Bench(model)
    smu = bench.biased()
    monkeypatch.setattr(type(bench.circuit.model), "require_known", staticmethod(refuse))
    with pytest.raises(InstrumentError, match="refused a reading: -230"):
        smu.measure_current("SMU1", DEFAULT)


def test_the_bench_file_chooses_terminals_and_sensing():
    bench = Bench("2450")
    smu = bench.connected(terminals="rear", four_wire=True)
    assert bench.sim.channel()["terminals"] == "FRON"
    smu.force("SMU1", 0, 0.01)
    settings = bench.sim.channel()
    assert (settings["terminals"], settings["four wire CURR"], bench.is_on) == ("REAR", True, True)


def test_what_a_model_cannot_do_is_refused_beforehand():
    smu = Bench("2401").connected()
    with pytest.raises(InputError, match="reaches ±21 V"):
        smu.require_output("SMU1", 25, 1e-3)
    with pytest.raises(InputError, match="no channel 'SMU2'; a keithley-2401 has SMU1"):
        smu.require_output("SMU2", 1, 1e-3)
    smu = Bench("2410").connected()
    with pytest.raises(OutOfRange, match="1 nA to 21 mA at 25 V"):
        smu.require_output("SMU1", 25, 0.1)
    with pytest.raises(OutOfRange, match="to 21 V at 100 mA"):
        smu.require_current("SMU1", 0.1, 25)


@each_family
def test_a_high_voltage_of_an_earlier_device_leaves_room_for_a_large_current(model):
    bench = Bench(model)
    smu = bench.connected()
    smu.require_output("SMU1", 50, 1e-3)
    smu.force("SMU1", 1, 0.5)
    assert bench.sim.channel()["span VOLT"] == 20  # the 200 V range gives only 105 mA
