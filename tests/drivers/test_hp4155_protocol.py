"""Exchanges written out by hand, since a driver and a simulator can agree and both be wrong."""

import contextlib
import math

import pytest

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.instruments.hp4155 import HP4155
from fetrig.drivers.roles import Integration, Level, SweepPlan
from tests.wire import scripted_link

FINE = (":SYST:ERR?", '+0,"No error"')
IDENTITY = ("*IDN?", "HEWLETT-PACKARD,4156C,0,03.10:04.08:01.00")
IN_SCPI = [IDENTITY, ("CMD?", "+0"), FINE, (":PAGE:SCON:STAT?", "IDLE")]
IN_FLEX = [IDENTITY, ("CMD?", "1"), FINE]
IN_4145 = [("ID", "HEWLETT-PACKARD,4155A,0,01.04:01.04:01.00\r")]


def sent(*commands):
    return [(command, None) for command in commands]


@contextlib.contextmanager
def connected(exchange, model="hp-4156c", **options):
    with scripted_link(exchange) as link:
        hp = HP4155(link, model, **options)
        hp.connect()
        yield hp


def test_a_flex_point_from_start_to_end():
    exchange = [
        *IN_SCPI,
        *[("US", None), ("CMD?", "+1"), FINE],
        *[*sent("CN 2", "DV 2,0,1.2,1E-05"), FINE],
        *[*sent("FMT 1", "AV 1", "SIT 3,0.1", "SLI 3"), FINE],
        ("TI? 2,9", "128BI+1.234567E-06"),
        ("TI? 2,-14", "000BI+1.234567E-07"),
        *[("DV 2,0,0,1E-05", None), FINE, ("CL 2", None), FINE],
    ]
    with connected(exchange, line_frequency=60) as hp:
        hp.force("SMU2", 1.2, 1e-5)
        assert hp.measure_current("SMU2", Integration(6, 1e-11)) == (1.234567e-6, Flag.NONE)
        assert hp.measure_current("SMU2", Integration(6, 3e-7, fixed=True)).value == 1.234567e-7
        hp.force("SMU2", -1e-17, 1e-5)
        hp.release("SMU2")


def flex_reading(reply):
    exchange = [*IN_FLEX, *sent("FMT 1", "AV 1", "SLI 2"), FINE, ("TI? 1,11", reply)]
    with connected(exchange) as hp:
        return hp.measure_current("SMU1", Integration())


def user_mode_reading(reply):
    exchange = [*IN_4145, ("IT2", None), ("TV 1", "NAV+0.0000E+00"), ("TI 1", reply)]
    with connected(exchange, "hp-4155a") as hp:
        return hp.measure_current("SMU1", Integration())


@pytest.mark.parametrize(
    ("read", "reply", "value", "flag"),
    [
        (flex_reading, "136AI+1.000000E-03", 1e-3, Flag.COMPLIANCE),
        (flex_reading, "006AI-1.000000E-03", -1e-3, Flag.OSCILLATION | Flag.OTHER_COMPLIANCE),
        (flex_reading, "001AI+1.999990E+99", math.nan, Flag.OVERFLOW),
        (flex_reading, "000AI+9.910000E+307", math.nan, Flag.INVALID),
        (user_mode_reading, "NAI 12.345E-006\r", 12.345e-6, Flag.NONE),
        (user_mode_reading, "XAI-1.2345E-06", -1.2345e-6, Flag.OSCILLATION),
        (user_mode_reading, "VAI+9.9999E+00", math.nan, Flag.OVERFLOW),
    ],
)
def test_a_reading_keeps_its_status(read, reply, value, flag):
    assert read(reply) == (pytest.approx(value, nan_ok=True), flag)


@pytest.mark.parametrize(
    ("read", "reply"),
    [
        (flex_reading, "000BI+1.000000E-03"),
        (flex_reading, "000AV+1.000000E-03"),
        (flex_reading, "000AI+1.000000E-0"),
        (user_mode_reading, "NAI+1.2345"),
        (user_mode_reading, "NBI+1.2345E-06"),
    ],
)
def test_a_cut_reading_or_another_channels_is_an_error(read, reply):
    with pytest.raises(LinkError, match="unexpected reply"):
        read(reply)


def test_a_live_user_mode_output_is_moved_without_entering_the_mode_again():
    exchange = [
        *IN_4145,
        *[("IT2", None), ("TV 3", "NCV+1.0002E+00")],
        *[("DV 3,0,0.9,0.001", None), ("TV 3", "NCV+9.0030E-01")],
        *[("DV 3", None), *IN_4145],
    ]
    with connected(exchange, "hp-4155a") as hp:
        hp.take_control()
        assert hp.present_level("SMU3") == 1.0002
        hp.force("SMU3", 0.9, 1e-3)
        hp.release("SMU3")


def sweep_giving(volts):
    exchange = [
        *IN_SCPI,
        *[*sent(":PAGE:SCON:STOP", ":PAGE:SCON:STAN OFF"), (":PAGE:SCON:STAT?", "IDLE"), FINE],
        *[("*RST", None), FINE, (":CAL:AUTO OFF", None), FINE],
        *sent(
            ":PAGE:CHAN:MODE SWE",
            ":PAGE:CHAN:ALL:DIS",
            ":PAGE:CHAN:SMU1:VNAM 'V1N1';INAM 'I1N1';MODE V;FUNC VAR1",
            ":PAGE:CHAN:SMU2:VNAM 'V2N1';INAM 'I2N1';MODE V;FUNC CONS",
            ":PAGE:MEAS:VAR1:MODE SING;SPAC LIN",
            ":PAGE:MEAS:VAR1:STAR 1;STOP 0;STEP -0.5;COMP 1E-06",
            ":PAGE:MEAS:CONS:SMU2 0.05",
            ":PAGE:MEAS:CONS:SMU2:COMP 0.01",
            ":PAGE:MEAS:HTIM 2;DEL 0;SST OFF",
            ":PAGE:MEAS:MSET:ITIM MED",
            ":PAGE:MEAS:MSET:SMU2:RANG:MODE LIM",
            ":PAGE:MEAS:MSET:SMU2:RANG 1E-09",
            ":PAGE:DISP:MODE LIST",
            ":PAGE:DISP:LIST:DEL:ALL",
            ":PAGE:DISP:LIST 'V1N1','I2N1'",
            ":FORM ASC",
        ),
        FINE,
        *[*sent("*CLS", ":PAGE:SCON:SING", "*OPC"), ("*ESR?", "+0"), ("*ESR?", "+1"), FINE],
        (":DATA? 'V1N1'", volts),
        (":DATA? 'I2N1'", "+1.000000E-002,+5.000000E-004,-1.000000E-012"),
        (":DATA:STAT? 'I2N1'", "+128,+96,+0"),
    ]
    plan = SweepPlan(
        "SMU1", (1, 0.5, 0), 1e-6, {"SMU2": Level(0.05, 0.01)}, {"SMU2": Integration()}, 2
    )
    with connected(exchange) as hp:
        return list(hp.run_sweep(plan, lambda seconds: None))


def test_a_falling_sweep():
    points = sweep_giving("+1.000000E+000,+5.000000E-001,+0.000000E+000")
    assert [(point.volts, *point.currents["SMU2"]) for point in points] == [
        (1, 1e-2, Flag.COMPLIANCE),
        (0.5, 5e-4, Flag.OTHER_COMPLIANCE | Flag.OSCILLATION),
        (0, -1e-12, Flag.NONE),
    ]


def test_other_levels_than_those_asked_for_are_an_error():
    with pytest.raises(InstrumentError, match="not the 3 asked for"):
        sweep_giving("+1.000000E+000,+6.000000E-001,+2.000000E-001")


def test_another_kind_of_instrument_is_named():
    other = "HEWLETT-PACKARD,4294A,MY43200000,REV1.11"
    with (
        pytest.raises(InstrumentError, match=r"expected a 4156C.*4294A"),
        connected([("*IDN?", other)]),
    ):
        pass
