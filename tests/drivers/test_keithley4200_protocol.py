"""What the driver sends and accepts, written out by hand. No simulator takes part."""

import contextlib
import math

import pytest

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.instruments.keithley4200 import Keithley4200
from fetrig.drivers.roles import AcSignal, Integration, Level, SweepPlan
from tests.wire import scripted_link

CARDS = "SMUPA1,SMUPA2,SMU3,HPSMU5,CVU1,VM1,,"
CONNECT = [
    ("SP", "0"),
    ("ID", "KI4200A V1.14"),
    (":ERROR:LAST:CLEAR", "ACK"),
    ("SP", "0"),
    ("DR0", "ACK"),
    ("DR0;:ERROR:LAST:GET", ""),
    ("*OPT?", CARDS),
]


def accepted(commands):
    return [(f"{command};:ERROR:LAST:GET", "") for command in commands.split(" | ")]


@contextlib.contextmanager
def connected(exchange, greeting=CONNECT, **options):
    with scripted_link([*greeting, *exchange]) as link:
        analyzer = Keithley4200(link, **options)
        analyzer.connect()
        yield analyzer


def answering(reply):
    return connected([*accepted("US | RS 7 | IT2 | RG 2,1e-09"), ("TI2", reply)])


def test_a_point_takes_two_round_trips_once_the_settings_are_sent():
    exchange = [
        *accepted("US | DV2,0,0.3,0.001 | RS 7 | IT2 | RG 2,1e-09"),
        ("TI2", "NBI 1.000000E-06"),
        *accepted("DV2,0,-1.23457e-12,0.001"),
        ("TI2", "NBI 2.000000E-06"),
        *accepted("DV2"),
    ]
    with connected(exchange) as analyzer:
        for volts, amps in [(0.1 + 0.2, 1e-6), (-1.23456789e-12, 2e-6)]:
            analyzer.force("SMU2", volts, 1e-3)
            assert analyzer.measure_current("SMU2", Integration()).value == amps
        analyzer.release("SMU2")


@pytest.mark.parametrize(
    ("reply", "amps", "flag"),
    [
        ("NBI-14.74702E-12", -14.74702e-12, Flag.NONE),
        ("NBI 2.994974E-09\r\n", 2.994974e-9, Flag.NONE),
        ("CBI+1.0000 E-03", 1e-3, Flag.COMPLIANCE),
        ("TBI 1.0000e-03", 1e-3, Flag.OTHER_COMPLIANCE),
        ("XBI 1.0000E-03", 1e-3, Flag.OSCILLATION),
        ("LBI 1.0000E-03", 1e-3, Flag.INVALID),
        ("VBI 1.0000E-03", math.nan, Flag.OVERFLOW),
        ("NBI 1.0E+22", math.nan, Flag.OVERFLOW),
    ],
)
def test_a_reading_keeps_its_flag(reply, amps, flag):
    with answering(reply) as analyzer:
        reading = analyzer.measure_current("SMU2", Integration())
    assert reading == (pytest.approx(amps, nan_ok=True, abs=0), flag)


@pytest.mark.parametrize(
    "reply",
    ["NBI 1.00E", "NBI 1.00", "NBI 1.00E-0", "-09", "NAI 1.0E-03", "NBV 1.0E-03", "UNAVAILABLE"],
)
def test_a_reply_that_is_cut_or_out_of_step_is_an_error_that_quotes_it(reply):
    with answering(reply) as analyzer, pytest.raises(LinkError, match=reply):
        analyzer.measure_current("SMU2", Integration())


def test_smu5_is_voltmeter_7():
    with connected([*accepted("US | RS 7 | IT1"), ("TV7", "NGV 1.5000E+00")]) as analyzer:
        assert analyzer.present_level("SMU5") == 1.5


def test_a_refusal_is_quoted_and_cleared():
    error = "KXCI command error. (-992)"
    exchange = [
        *accepted("US"),
        ("DV1,0,1,0.01;:ERROR:LAST:GET", error),
        (":ERROR:LAST:GET", error),
        (":ERROR:LAST:CLEAR", "ACK"),
        ("SP", "66"),
    ]
    with connected(exchange) as analyzer, pytest.raises(InstrumentError, match=r"DV1.*-992"):
        analyzer.force("SMU1", 1, 0.01)


def test_a_4200_scs_is_checked_by_its_status_byte():
    greeting = [("SP", "66"), ("ID", "KI4200 V9.1-SP1\r\n"), ("SP", "0"), ("*OPT?", '"SMU1,SMU2"')]
    exchange = [("US", ""), ("SP", "1"), ("DV1,0,1,0.01", "ACK"), ("SP", "66"), ("SP", "0")]
    with connected(exchange, greeting) as analyzer, pytest.raises(InstrumentError, match="DV1"):
        analyzer.force("SMU1", 1, 0.01)


def test_4145_emulation_is_left_until_kxci_restarts_and_no_longer():
    greeting = [("SP", "0"), ("ID", "ID HP4145B 1.1,1.0"), ("EM 1,0", "ACK"), *CONNECT[1:]]
    with scripted_link(greeting) as link:
        assert Keithley4200(link).connect()["identity"] == "KI4200A V1.14"


def test_another_instrument_is_named():
    other = ("ID", "HEWLETT-PACKARD,4156B")
    exchange = [("SP", "0"), other, ("EM 1,0", "ACK"), other]
    with scripted_link(exchange) as link, pytest.raises(InstrumentError, match=r"4156B.*not a Kei"):
        Keithley4200(link).connect()


def test_a_running_test_gets_nothing_but_polls_and_aborts():
    exchange = [("SP", "16"), ("ME4", "ACK"), (":CVU:TEST:ABORT", "ACK"), ("SP", "82"), ("SP", "0")]
    with scripted_link([*exchange, *CONNECT, *accepted("US")]) as link:
        analyzer = Keithley4200(link)
        assert "running a test" in analyzer.connect()["notice"]
        analyzer.take_control()


def sweep_exchange(levels, currents, times):
    return [
        *accepted(
            "DE | CH1 | CH2 | CH3 | CH5 | VM1 | CH2,'V2','I2',1,3 | CH1,'V1','I1',1,1"
            f" | SS | {levels} | VC2,0.05,0.01 | HT 1 | DT 0.5 | ST 2,1 | ST 1,1"
            " | IT4,1,1,2 | RS 7 | EC 0 | RG 2,1e-11 | SM | DM2 | LI 'I2' | BC | MD"
        ),
        ("SP", "1"),
        ("ME1", "ACK"),
        *[("SP", status) for status in ("0", "16", "1")],
        (":ERROR:LAST:GET", ""),
        ("DO 'I2'", currents),
        ("DO 'CH2T'", times),
        *accepted("US | DV2 | DV1"),
    ]


def sweep(analyzer, values):
    constants, measured = {"SMU2": Level(0.05, 0.01)}, {"SMU2": Integration(2, 1e-11)}
    plan = SweepPlan("SMU1", values, 1e-6, constants, measured, hold=1, delay=0.5)
    return list(analyzer.run_sweep(plan, lambda seconds: None))


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([1, 0.5, 0], "VR1,1,0,-0.5,1e-06"),
        ([0, 1, 0], "VL1,1,1e-06,0,1,0"),
        ([0, 0.0005, 0.001], "VL1,1,1e-06,0,0.0005,0.001"),
        ([0.0005, 0.1005, 0.2005], "VL1,1,1e-06,0.0005,0.1005,0.2005"),
    ],
)
def test_a_sweep_is_linear_only_where_kxci_would_keep_its_levels(values, levels):
    currents = "N 1.0E-06\r\nC 10.0E-03\x0eN 0.00000E+00,"
    with connected(sweep_exchange(levels, currents, "2.0E+00,3.0E+00,4.0E+00")) as analyzer:
        assert sweep(analyzer, values) == [
            (values[0], {"SMU2": (1e-6, Flag.NONE)}, 1.5),
            (values[1], {"SMU2": (1e-2, Flag.COMPLIANCE)}, 2.5),
            (values[2], {"SMU2": (0, Flag.NONE)}, 3.5),
        ]


@pytest.mark.parametrize(
    ("currents", "times", "count"),
    [
        ("N 1.0E-06,N 2.0E-06", "1,2", 2),
        ("N 1.0E-06,N 0.0E+00,N 0.0E+00", "1,0,0", 1),
        ("N 1.0E-06,N 2.0E-06,N 3.0E-06,N 4.0E-06", "1,2,3,4", 4),
    ],
)
def test_a_sweep_with_the_wrong_count_is_an_error(currents, times, count):
    exchange = sweep_exchange("VR1,0,1,0.5,1e-06", currents, times)
    if currents.count(",") < 2:  # a short list is asked for again
        exchange = [p for pair in exchange for p in [pair] * (1 + pair[0].startswith("DO "))]
    with (
        connected(exchange) as analyzer,
        pytest.raises(InstrumentError, match=f"{count} points of a sweep of 3"),
    ):
        sweep(analyzer, [0, 0.5, 1])


def test_a_capacitance_is_read_as_cp_and_gp_with_the_bench_files_corrections():
    signal = accepted(
        ":CVU:MODEL 2 | :CVU:ACZ:RANGE 0 | :CVU:SPEED 3,1,1,1 | :CVU:ACV 0.5 | :CVU:FREQ 1234000"
        " | :CVU:LENGTH 1.5 | :CVU:CORRECT 1,0,1"
    )
    options = {"cvu_model": "4215", "cvu_corrections": ["load", "open"], "cvu_cable": 1.5}
    with connected([*signal, (":CVU:MEASZ?", "1.24576e-12,3e-09")], **options) as meter:
        assert meter.set_signal(AcSignal(1234100, 0.5)) == AcSignal(1234000, 0.5)
        assert meter.own_corrections() == ["open", "load"]
        assert meter.measure_admittance(None) == (1.24576e-12, 3e-9, Flag.NONE)


@pytest.mark.parametrize(
    ("channel", "wanted", "nearest"),
    [
        ("SMU3", Integration(), Integration(1, 1e-7)),
        ("SMU1", Integration(100, 1e-15), Integration(10, 1e-12)),
        ("SMU1", Integration(0.001, 2e-6, fixed=True), Integration(0.01, 1e-5)),
        ("SMU1", Integration(1, 5), Integration(1, 0.1)),
        ("SMU5", Integration(1, 5), Integration(1, 1)),
    ],
)
def test_the_nearest_integration_depends_on_the_card(channel, wanted, nearest):
    with connected([]) as analyzer:
        assert analyzer.nearest_integration(channel, wanted) == nearest


@pytest.mark.parametrize(
    ("channel", "volts", "compliance", "cause"),
    [
        ("SMU4", 1, 1e-3, "no SMU 'SMU4'"),
        ("SMU1;*RST", 1, 1e-3, "no SMU"),
        ("SMU1", 211, 1e-3, "210 V"),
        ("SMU1", math.nan, 1e-3, "210 V"),
        ("SMU1", 1, 0.2, "105 mA"),
        ("SMU1", 22, 0.1, "10.5 mA"),
        ("SMU1", 1, 1e-11, "100 pA"),
        ("SMU3", 1, 1e-8, "no preamp.*100 nA"),
        ("high", -31, 1e-3, "30 V"),
    ],
)
def test_an_output_beyond_the_card_is_refused_before_anything_is_sent(
    channel, volts, compliance, cause
):
    with connected([]) as analyzer, pytest.raises(InputError, match=cause):
        analyzer.force(channel, volts, compliance)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"values": [0.0] * 4097}, "4096 points"),
        ({"values": []}, "4096 points"),
        ({"values": [0, math.nan]}, "a voltage for every point"),
        ({"values": [0, -211]}, "210 V"),
        ({"hold": 656}, "655.3"),
        ({"delay": 7}, "6.553"),
        ({"constants": {"SMU1": Level(0, 1e-3)}}, "both sweep"),
        ({"measured": {"SMU2": Integration()}}, "channels it drives"),
    ],
)
def test_a_sweep_beyond_the_instrument_is_refused_before_anything_is_sent(changes, cause):
    plan = {"values": [0, 1], "constants": {}, "measured": {"SMU1": Integration()}, **changes}
    with connected([]) as analyzer, pytest.raises(InputError, match=cause):
        analyzer.require_sweep(SweepPlan("SMU1", compliance=1e-3, **plan))


@pytest.mark.parametrize(
    ("signal", "cause"), [(AcSignal(100, 0.03), "1 kHz"), (AcSignal(1e5, 0.2), "100 mV")]
)
def test_a_signal_beyond_the_cvu_is_refused_before_anything_is_sent(signal, cause):
    with connected([]) as meter, pytest.raises(InputError, match=cause):
        meter.set_signal(signal)
