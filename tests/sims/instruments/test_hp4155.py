"""Exchanges written out from the manuals and public drivers, with 1 kOhm from SMU1 to SMU2."""

import itertools
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyvisa.errors import VisaIOError

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import NoData
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.hp4155 import Profile, Simulated4155
from fetrig.sims.server import Server
from tests.wire import plain_client

WIRING = {"drain": "hp.SMU1", "source": "hp.SMU2"}
NO_ERROR = '+0,"No error"'
SETUP = (
    "*RST",
    "*CLS",
    ":PAGE:CHAN:MODE SWE",
    ":PAGE:CHAN:ALL:DIS",
    ":PAGE:CHAN:SMU1:VNAM 'VD';INAM 'ID';MODE V;FUNC VAR1",
    ":PAGE:CHAN:SMU2:VNAM 'VS';INAM 'IS';MODE COMM;FUNC CONS",
    ":PAGE:MEAS:VAR1:STAR 0;STOP 1;STEP 0.5;COMP 0.01",
    ":PAGE:DISP:MODE LIST",
    ":PAGE:DISP:LIST:DEL:ALL",
    ":PAGE:DISP:LIST 'VD','ID'",
)
SAMPLING = (
    ":PAGE:CHAN:MODE SAMP",
    ":PAGE:CHAN:SMU1:FUNC CONS",
    ":PAGE:MEAS:SAMP:CONS:SMU1 0.1",
    ":PAGE:MEAS:SAMP:CONS:SMU1:COMP 0.01",
    ":PAGE:MEAS:SAMP:IINT 0.01;POIN 2",
    ":PAGE:MEAS:SAMP:PER:AUTO ON",
    ":PAGE:DISP:LIST:DEL:ALL",
    ":PAGE:DISP:LIST '@TIME','ID'",
)
FLEX_BIAS = ("FMT 1", "CN 1,2", "DV 2,0,0,0.01", "DV 1,0,0.5,0.01")


class Bench:
    def __init__(self, bus="gpib", device=None, **profile):
        self.clock = VirtualClock()
        self.circuit = Circuit(device or Resistor(1e3), WIRING, self.clock, noisy=False)
        self.client = plain_client(Simulated4155(self.circuit, "hp", bus, Profile(**profile)))
        self.client.timeout = 10_000
        self.ask = self.client.query
        self.drain_levels = []
        self.circuit.watch(lambda t, levels: self.drain_levels.append(levels[1]))

    def send(self, *messages):
        for message in messages:
            self.client.write(message)
        return self

    def run(self, *messages):
        self.send(*messages, ":PAGE:SCON:SING")
        assert self.ask("*OPC?") == "1"
        return self

    def values(self, name):
        return self.client.query_ascii_values(f":DATA? '{name}'")

    def error(self):
        return int(self.ask(":SYST:ERR?").split(",")[0])


@pytest.fixture(params=["gpib", "socket"])
def fresh(request):
    return Bench(request.param)


@pytest.fixture
def hp(fresh):
    return fresh.send(*SETUP)


def test_1_identity(fresh):
    assert fresh.ask("*IDN?") == "HEWLETT-PACKARD,4156C,0,03.04:04.05:01.00"


def test_2_an_unknown_header_is_a_command_error(fresh):
    assert fresh.send("*CLS", ":PAGE:NOPE 1").ask("*ESR?") == "+32"
    assert fresh.ask(":SYST:ERR?") == '-113,"Undefined header"'
    assert fresh.ask("SYST:ERR?") == NO_ERROR


@pytest.mark.parametrize("model", ["4155A", "4156A", "4155B", "4156B", "4155C", "4156C"])
def test_3_every_model_takes_the_set_up(model):
    hp = Bench(model=model).send(*SETUP)
    assert hp.ask(":SYST:ERR?") == NO_ERROR
    assert hp.ask("*IDN?").split(",")[1] == model


def test_4_long_forms_and_several_queries(hp):
    assert hp.ask(":page:measure:sweep:var1:spacing?;:PAGE:CHAN:MODE?;:FORM?") == "LIN;SWE;ASC"


def test_5_the_display_list_grows_and_knows_its_names(hp):
    assert hp.send(":PAGE:DISP:LIST 'IS'").ask(":PAGE:DISP:LIST?") == "VD,ID,IS"
    hp.send(":PAGE:DISP:GRAP:Y1:NAME 'NOPE'")
    assert hp.ask(":SYST:ERR?") == '+12,"Syntax error. Unknown variable name."'


def test_6_a_sweep_gives_its_data(hp):
    assert hp.run().ask(":DATA? 'ID'") == "+0.000000E+000,+5.000000E-004,+1.000000E-003"
    assert hp.ask(":TRAC? VD") == "+0.000000E+000,+5.000000E-001,+1.000000E+000"
    assert hp.drain_levels == [0, 0.5, 1, 0]


def test_7_a_sweep_runs_in_the_background(hp):
    assert hp.send("*CLS", ":PAGE:SCON:MEAS:SING", "*OPC").ask(":PAGE:SCON:STAT?") == "MEAS"
    assert hp.ask("*ESR?") == "+0"
    hp.clock.sleep(1)
    assert (hp.ask("*ESR?"), hp.ask(":PAGE:SCON:STAT?")) == ("+1", "IDLE")


def test_8_a_double_sweep_has_its_turning_point_twice(hp):
    assert hp.run(":PAGE:MEAS:VAR1:MODE DOUB").values("VD") == [0, 0.5, 1, 1, 0.5, 0]


def test_9_var1_runs_fastest(hp):
    hp.run(":PAGE:CHAN:SMU2:MODE V;FUNC VAR2", ":PAGE:MEAS:VAR2:STAR 0;STEP 0.1;POIN 2;COMP 0.01")
    assert hp.values("ID") == [0, 5e-4, 1e-3, -1e-4, 4e-4, 9e-4]


def test_10_compliance_shows_in_the_status(hp):
    assert hp.run(":PAGE:MEAS:VAR1:COMP 7E-4").values("ID") == [0, 5e-4, 7e-4]
    assert (hp.ask(":DATA:STAT? 'ID'"), hp.ask(":STAT:MEAS?")) == ("+0,+0,+128", "+8")


def test_11_a_stop_at_compliance_pads_the_list(hp):
    hp.run(":PAGE:MEAS:VAR1:COMP 3E-4", ":PAGE:MEAS:SST COMP")
    assert hp.ask(":DATA? 'ID'") == "+0.000000E+000,+3.000000E-004,+9.910000E+307"


def test_12_binary_data_come_in_a_block(hp):
    hp.run().send(":FORM REAL,64;:FORM:BORD NORM", ":DATA? 'VD'")
    payload = bytes.fromhex("0000000000000000 3FE0000000000000 3FF0000000000000")
    assert hp.client.read_bytes(29) == b"#224" + payload + b"\n"
    hp.send(":FORM REAL,32;:FORM:BORD SWAP", ":DATA? 'VD'")
    assert hp.client.read_bytes(17) == b"#212" + struct.pack("<3f", 0, 0.5, 1) + b"\n"


def test_13_too_many_points_run_nothing(hp):
    assert hp.send(":PAGE:MEAS:VAR1:STEP 1E-4", ":PAGE:SCON:SING").error() != 0
    hp.clock.sleep(1)
    assert hp.ask(":PAGE:SCON:STAT?") == "IDLE"
    assert hp.drain_levels == [0]


def test_14_sampling(hp):
    assert hp.run(*SAMPLING).ask(":DATA? 'ID'") == "+1.000000E-004,+1.000000E-004"
    assert hp.values("@TIME") == [0, 0.01]


def test_15_a_flex_spot_reading(fresh):
    assert fresh.send("US").ask("CMD?") == "+1"
    assert fresh.send(*FLEX_BIAS).ask("TI? 1,0") == "000AI+5.000000E-04"


def test_16_a_flex_sweep_waits_in_the_buffer(fresh):
    hp = fresh.send("US", *FLEX_BIAS, "MM 2,1", "WV 1,1,0,0,1,3,0.01", "XE")
    assert (hp.ask("*OPC?"), hp.ask("NUB?")) == ("1", "+3")
    assert hp.ask("RMD?") == "000AI+0.000000E+00,000AI+5.000000E-04,128AI+1.000000E-03"
    assert hp.send("CL", ":PAGE").ask("CMD?") == "+0"


def test_17_flex_forces_only_through_a_closed_relay(fresh):
    assert fresh.send("US", "DV 1,0,0.5,0.01").error() == 525


def test_18_an_a_has_no_flex():
    assert Bench(model="4155A").send("US").ask(":SYST:ERR?") == '-113,"Undefined header"'


def test_19_user_mode_measures_and_gives_no_identity(fresh):
    fresh.send(":SYST:LANG COMP").clock.sleep(3)
    assert fresh.send("US", "DV 2,0,0,0.01", "DV 1,0,0.5,0.01").ask("TI 1") == "NAI+5.0000E-04"
    with pytest.raises(VisaIOError):
        fresh.ask("*IDN?")


@pytest.mark.parametrize(
    "messages",
    [
        [":PAGE:MEAS:VAR2:STOP 1"],
        [":PAGE:MEAS:VAR1:POIN 3"],
        ["CN 1"],
        [":PAGE:SCON:SING;*WAI;:DATA? 'IS'"],
        [":PAGE:MEAS:VAR1:STOP 41", ":PAGE:SCON:SING"],
        [":PAGE:MEAS:VAR1:STOP -1", ":PAGE:SCON:SING"],
        [":PAGE:CHAN:SMU2:MODE V;FUNC VAR1", ":PAGE:SCON:SING"],
        ["US", "CN 1", "DV 1,0,41,0.001"],
        ["US", "CN 1", "DV 1,0,1,1E-6", "TI 1,-17"],
    ],
)
def test_what_the_instrument_refuses_is_refused(messages):
    assert Bench().send(*SETUP, *messages).error() != 0


@pytest.mark.parametrize(
    ("model", "lowest", "cycles"),
    [("4156C", "1E-11", 50), ("4156C", "1E-10", 10), ("4156C", "1E-9", 5), ("4155C", "1E-9", 3)],
)
def test_a_low_range_stretches_the_integration(model, lowest, cycles):
    hp = Bench(device=Resistor(1e15), model=model).send(*SETUP)
    hp.send(":PAGE:MEAS:MSET:ITIM MED", f":PAGE:MEAS:MSET:SMU1:RANG {lowest}")
    assert hp.run().clock.now() == pytest.approx(3 * cycles * 0.02, abs=0.01)


def test_a_fixed_range_overflows(hp):
    hp.run(":PAGE:MEAS:MSET:SMU1:RANG:MODE FIX", ":PAGE:MEAS:MSET:SMU1:RANG 1E-4")
    assert hp.ask(":DATA:STAT? 'ID'") == "+0,+16,+16"


def test_standby_holds_a_marked_channel_at_its_start_value(hp):
    hp.run(":PAGE:MEAS:VAR1:STAR 0.5", ":PAGE:CHAN:SMU1:STAN ON", ":PAGE:SCON:STAN ON")
    assert hp.ask(":PAGE:SCON:STAT?") == "STAN"
    assert hp.send(":PAGE:SCON:STAN OFF").drain_levels == [0, 0.5, 1, 0.5, 0]


def test_sampling_beyond_its_points_thins_the_data(hp):
    hp.run(*SAMPLING, ":PAGE:MEAS:SAMP:POIN 4;PER 0.065")
    assert hp.values("@TIME") == [0, 0.02, 0.04, 0.06]


def test_on_gpib_an_unread_reply_is_lost_with_an_error():
    assert Bench("gpib").send("*IDN?").error() == -410


def test_a_reading_without_data_ends_the_sweep_with_an_error():
    class KnownUpToHalfAVolt(Resistor):
        def require_known(self, volts, kelvin):
            if volts.drain > 0.5:
                raise NoData("nothing here")

    hp = Bench(device=KnownUpToHalfAVolt(1e3)).run(*SETUP)
    assert hp.error() != 0
    assert hp.values("ID") == [0, 5e-4, 9.91e307]


@pytest.mark.parametrize(
    ("switch", "messages", "query", "replies"),
    [
        ({"other_signs": True}, [], "*OPC?;CMD?", ("1;+0", "+1;0")),
        ({"start_lag": 0.1}, [":PAGE:SCON:SING"], ":PAGE:SCON:STAT?", ("MEAS", "IDLE")),
        (
            {"standby_reads_idle": True},
            [":PAGE:SCON:STAN ON"],
            ":PAGE:SCON:STAT?",
            ("STAN", "IDLE"),
        ),
        ({"late_setup_errors": True}, [":PAGE:MEAS:DEL 99"], "*ESR?", ("+16", "+0")),
        ({"has_status_list": False}, [":DATA:STAT? 'ID'"], "*ESR?", ("+8", "+32")),
        ({"page_leaves_flex": False}, ["US", ":PAGE"], "CMD?", ("+0", "+1")),
        (
            {"pads_lists": False},
            [":PAGE:MEAS:VAR1:COMP 3E-4;:PAGE:MEAS:SST COMP;:PAGE:SCON:SING;*WAI"],
            ":DATA:STAT? 'ID'",
            ("+0,+128,+0", "+0,+128"),
        ),
        (
            {"turning_point_twice": False},
            [":PAGE:MEAS:VAR1:MODE DOUB;STEP 1;:PAGE:SCON:SING;*WAI"],
            ":DATA:STAT? 'ID'",
            ("+0,+0,+0,+0", "+0,+0,+0"),
        ),
        (
            {"repeats_reset_outputs": False},
            ["US", *FLEX_BIAS, "CN 1"],
            "TV? 1,0",
            ("000AV+0.000000E+00", "000AV+5.000000E-01"),
        ),
    ],
)
def test_a_switch_changes_the_reply(switch, messages, query, replies):
    benches = Bench(), Bench(**switch)
    assert tuple(hp.send(*SETUP, *messages).ask(query) for hp in benches) == replies


HEADERS = [
    *(message.split()[0] for message in SETUP + SAMPLING + FLEX_BIAS),
    *"DI WV WT MM XE TI? TV RMD? SIT RI TI IT3 US :DATA? :PAGE:MEAS:VAR1:STEP".split(),  # noqa: SIM905
]
ARGUMENTS = st.sampled_from(["0", "1", "2", "-1", "21", "1E999", "1E-320", "MAX", "'", "", "ID"])


@given(
    st.sampled_from(["scpi", "flex", "4145"]),
    st.lists(st.tuples(st.sampled_from(HEADERS), st.lists(ARGUMENTS, max_size=7)), max_size=12),
)
def test_nonsense_never_raises_and_the_analyzer_still_answers(command_set, commands):
    circuit = Circuit(Resistor(1e3), WIRING, VirtualClock())
    hp = Simulated4155(circuit, "hp", "socket", Profile(command_set=command_set))
    for header, arguments in commands:
        hp.receive(f"{header} {','.join(arguments)}\n:PAGE:SCON:SING\n".encode())
        circuit.scheduler.clock.sleep(0.01)
    hp.receive(b"*IDN?\nID\n")
    circuit.scheduler.clock.sleep(5)
    circuit.scheduler.catch_up()
    assert b"4156C" in hp.output[-1]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_it_over_tcp(monkeypatch):
    from pymeasure.instruments.agilent import agilent4156

    monkeypatch.setattr(agilent4156, "time", type("Instant", (), {"sleep": lambda seconds: None}))
    circuit = Circuit(Resistor(1e3), WIRING, RealClock(100), noisy=False)
    with Server([Simulated4155(circuit, "hp", "socket")], 100).in_background() as server:
        hp = agilent4156.Agilent4156(
            server.resources["hp"],
            visa_library="@py",
            timeout=60_000,
            read_termination="\n",
            write_termination="\n",
        )
        errors = []
        read_errors = hp.check_errors
        monkeypatch.setattr(
            type(hp).__mro__[1], "check_errors", lambda _: errors.extend(read_errors()) or []
        )
        hp.reset()
        hp.disable_all()
        hp.analyzer_mode = "SWEEP"
        for smu, name, function in ((hp.smu1, "D", "VAR1"), (hp.smu2, "S", "VAR2")):
            smu.voltage_name, smu.current_name = f"V{name}", f"I{name}"
            smu.channel_mode, smu.channel_function = "V", function
        hp.var1.start, hp.var1.stop, hp.var1.step, hp.var1.compliance = 0, 1, 0.5, 0.01
        hp.var2.start, hp.var2.step, hp.var2.points, hp.var2.compliance = 0, 0.1, 2, 0.01
        hp.var1.spacing, hp.integration_time = "LINEAR", "MEDIUM"
        hp.delay_time, hp.hold_time = 0.1, 1
        hp.save(["VD", "VS", "ID"])
        hp.measure()
        hp.read()  # PyMeasure leaves the reply to its *OPC? unread
        data = hp.get_data()
        hp.adapter.close()
    assert errors == []
    expected = [(vd - vs) / 1e3 for vs, vd in itertools.product((0, 0.1), (0, 0.5, 1))]
    assert list(data["ID"]) == pytest.approx(expected)
