import struct

import numpy as np
import pytest

from fetrig.data.clock import RealClock
from fetrig.data.errors import InputError
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError
from fetrig.drivers.instruments.hp35670a import HP35670A
from fetrig.drivers.instruments.sr785 import SR785
from fetrig.drivers.noise_roles import SpectrumAnalyzer
from fetrig.sims.instruments import hp35670a, sr785
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.hp35670a import Simulated35670A
from fetrig.sims.instruments.sr785 import SimulatedSR785
from fetrig.sims.server import Server
from tests.adapters import Cable, Prologix, needs_pty
from tests.noise_chain import noise_chain
from tests.wire import link_to, scripted_link

DENSITY = 1e-20 / 1e-6**2 / 1.01**2
DRIVERS = {Simulated35670A: HP35670A, SimulatedSR785: SR785}
NO_ERROR = (":SYST:ERR?", '+0,"No error"')
MEDDLING = {
    Simulated35670A: "*RST;:INST:SEL OCT;:FREQ:SPAN 400;:FORM:DATA REAL,32;:AVER:TCON REP;"
    ":AVER:TYPE TIME;:CALC1:UNIT:AMPL PEAK;:VOLT1:RANG:UNIT:USER ON;:FEED TCAP;:NONSENSE\n*IDN?",
    SimulatedSR785: "OUTX0;FBAS2,0;FSPN2,400;FSTR2,900;MEAS0,2;VIEW0,2;UNPK0,3;FAVM2,1;OOPS;*IDN?"
    "\nISRC1;I1AW1",
}
either = pytest.mark.parametrize("simulator", DRIVERS)


def connected(chain):
    driver = DRIVERS[type(chain.analyzer)](link_to(chain.analyzer))
    driver.connect()
    return driver


def at_least(driver, volts):
    return next(peak for peak in driver.ranges if peak >= volts)


def level(driver, chain, span=1600):
    driver.set_input("ac", at_least(driver, 0.3))
    return np.nanmean(driver.measure_spectrum(span, 20, chain.clock.sleep).density[5:]) / DENSITY


def test_a_35670a_spectrum_as_the_manual_has_it():
    exchange = [
        ("*IDN?", "Agilent Technologies,35670A,MY42506778,A.01.11"),
        ("*OPT?", '"1D4,AY6"'),
        (":SYST:ERR?", '-420,"Query UNTERMINATED"'),
        NO_ERROR,
        *[("ABOR;:FEED INP", None), (":SYST:ERR?", '-113,"Undefined header"'), NO_ERROR],
        ("ABOR;:FREQ:SPAN 1600", None),
        ("AVER ON;:AVER:COUN 2", None),
        ("CALC1:FEED 'XFR:POW 1';*WAI;:CALC1:FORM MLIN;*WAI", None),
        ("CALC1:UNIT:VOLT 'V2/HZ';*WAI;:CALC1:UNIT:AMPL RMS;*WAI", None),
        NO_ERROR,
        ("FREQ:SPAN?", "+1.6E+003"),
        ("*CLS", None),
        ("STAT:QUES:VOLT:EVEN?", "+1"),
        ("ABOR;:INIT;*OPC", None),
        *[("*ESR?", "+0"), ("STAT:QUES:VOLT:EVEN?", "+0"), ("STAT:QUES:VOLT:COND?", "+256")],
        *[("*ESR?", "+1"), ("STAT:QUES:VOLT:EVEN?", "+2"), ("STAT:QUES:VOLT:COND?", "+0")],
        ("FORM:DATA ASC,7;:CALC1:DATA?", "+1E-003,-3.4E+038" + ",+2.5E-012" * 799),
    ]
    with scripted_link(exchange) as link:
        analyzer = HP35670A(link, "hp-35670a")
        assert isinstance(analyzer, SpectrumAnalyzer)
        analyzer.connect()
        assert analyzer.spans[-1] == 51200
        hertz, density = analyzer.measure_spectrum(1600, 2, link.clock.sleep)
    assert (hertz[0], hertz[-1], density[1]) == (2, 1600, 2.5e-12)
    assert np.isnan(density[0])


def test_a_35670a_capture_is_big_endian_and_may_hold_line_feeds():
    value = struct.unpack(">d", b"\x3f\xf0\n\n\n\n\n\n")[0]
    exchange = [
        ("*IDN?", "HEWLETT-PACKARD,35670A,1,1"),
        ("*OPT?", '""'),
        NO_ERROR,
        *[("ABOR;:FEED INP", None), NO_ERROR],
        ("ABOR;:FREQ:SPAN 102400", None),
        ("TCAP:LENG 3 BLK", None),
        NO_ERROR,
        ("FREQ:SPAN?", "+1.024E+005"),
        ("*CLS", None),
        ("STAT:QUES:VOLT:EVEN?", "+0"),
        ("TCAP;*OPC", None),
        *[("*ESR?", "+1"), ("STAT:QUES:VOLT:EVEN?", "+0"), ("STAT:QUES:VOLT:COND?", "+0")],
        (
            "FORM:DATA REAL,64;:SENS:DATA? TCAP1",
            b"#524576" + struct.pack(">d", value) * 3072 + b"\n",
        ),
        ("TCAP:DEL", None),
        NO_ERROR,
    ]
    with scripted_link(exchange) as link:
        analyzer = HP35670A(link)
        analyzer.connect()
        interval, volts = analyzer.measure_record(102400, 3000, link.clock.sleep)
    assert interval == 1 / 262144 and volts.tolist() == [value] * 3000


def test_an_sr785_spectrum_is_squared_and_stale_flags_are_cleared():
    accepted = ("*ESR?", "0")
    exchange = [
        ("OUTX 0", None),
        ("*IDN?", "Stanford_Research_Systems,SR785,s/n69123,ver116"),
        ("*ESR?", "128"),
        *[("FSPN 2,800;FSTR 2,0", None), accepted],
        *[("MEAS 0,0;VIEW 0,1;PSDU 0,1;UNDB 0,0;UNPK 0,2", None), accepted],
        *[("FAVG 2,1;FAVN 2,20", None), accepted],
        *[("FSPN? 0", "800"), ("DSPS?", "3"), ("INPS?", "4"), ("STRT", None), accepted],
        *[("DSPS? 1", "0"), ("INPS?", "0"), ("INPC? 0", "1")],
        *[("DSPS? 1", "1"), ("NAVG? 0", "20"), ("INPS?", "0"), ("INPC? 0", "0")],
        ("DSPY? 0", ",".join(["3.0e-006"] * 801)),
    ]
    with scripted_link(exchange) as link:
        analyzer = SR785(link, "sr785")
        assert isinstance(analyzer, SpectrumAnalyzer)
        analyzer.connect()
        hertz, density = analyzer.measure_spectrum(800, 20, link.clock.sleep)
    assert hertz.tolist() == list(range(1, 801))
    np.testing.assert_allclose(density, 9e-12)


def test_a_35670a_is_sent_feed_only_when_a_capture_may_be_its_source():
    chain, lines = noise_chain(Simulated35670A), []
    analyzer = HP35670A(link_to(chain.analyzer, transcript=lines.append))
    analyzer.connect()
    for _ in range(2):
        level(analyzer, chain)
    assert sum(":FEED INP" in line for line in lines) == 1
    assert any("AVER:TCON FRE;" in line for line in lines)


def test_a_35670a_with_less_capture_memory_than_the_bench_file_says_refuses():
    chain = noise_chain(Simulated35670A, hp35670a.Profile(capture_blocks=4))
    with pytest.raises(InstrumentError, match="refused the measurement: -222"):
        connected(chain).measure_record(1600, 5000, chain.clock.sleep)


def test_an_sr780_is_refused():
    profile = sr785.Profile(identity="Stanford_Research_Systems,SR780,1,1")
    with pytest.raises(InstrumentError, match=r"expected an SR785.*SR780"):
        connected(noise_chain(SimulatedSR785, profile))


def test_the_wrong_analyzer_is_named():
    with pytest.raises(InstrumentError, match=r"expected an SR785.*35670A"):
        SR785(link_to(noise_chain(Simulated35670A).analyzer)).connect()


@either
@pytest.mark.parametrize("bus", ["gpib", "socket"])
def test_an_earlier_users_settings_errors_and_replies_do_no_harm(simulator, bus):
    chain = noise_chain(simulator, bus=bus)
    for message in MEDDLING[simulator].split("\n"):
        chain.analyzer.receive(f"{message}\n".encode())
    assert chain.analyzer.output
    assert level(connected(chain), chain) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("baud_rate", [1200, 9600])
def test_an_sr785_works_on_rs_232(baud_rate):
    chain = noise_chain(SimulatedSR785, sr785.Profile(baud_rate=baud_rate), bus="serial")
    analyzer = SR785(link_to(chain.analyzer), baud_rate=baud_rate)
    analyzer.connect()
    assert level(analyzer, chain) == pytest.approx(1, rel=0.03)
    chain.tell_amplifier("BSLV 10;BSON 1")
    analyzer.set_input("dc", at_least(analyzer, 1.2))
    volts = analyzer.measure_record(1600, 2048, chain.clock.sleep).volts
    assert len(volts) == 2048 and volts.mean() == pytest.approx(-0.99, abs=0.01)


def test_a_stop_is_heard_in_a_trace_on_rs_232_and_its_rest_is_thrown_away():
    chain, lines, asked = noise_chain(SimulatedSR785, bus="serial"), [], []
    analyzer = SR785(link_to(chain.analyzer, transcript=lines.append))
    analyzer.connect()
    analyzer.set_input("ac", analyzer.ranges[-1])

    def wait(seconds):
        chain.clock.sleep(seconds)
        asked.append(chain.clock.now())
        if sum("bytes" in line for line in lines) == 10:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analyzer.measure_spectrum(1600, 2, wait)
    assert np.diff(asked[-10:]).max() < 0.5
    analyzer.connect()
    assert level(analyzer, chain) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("kind", ["garbled", "half", "lost"])
def test_a_spoiled_trace_on_rs_232_gives_no_spectrum(kind):
    chain = noise_chain(SimulatedSR785, bus="serial")
    analyzer = connected(chain)
    chain.analyzer.faults.append(BusFault(kind, on="DSPY"))
    with pytest.raises(LinkError, match="DSPY"):
        level(analyzer, chain)


@needs_pty
def test_an_sr785_works_through_pyserial():
    profile = sr785.Profile(baud_rate=57600)
    chain = noise_chain(SimulatedSR785, profile, bus="serial", clock=RealClock(speed=200))
    with Cable(chain.analyzer) as cable:
        link = Link("fft", f"ASRL{cable.plug_in()}::INSTR", chain.clock, visa_opener("@py"))
        analyzer = SR785(link, baud_rate=57600)
        analyzer.connect()
        assert level(analyzer, chain) == pytest.approx(1, rel=0.03)
        analyzer.close()


def test_a_35670a_gives_a_capture_through_a_prologix_adapter():
    chain = noise_chain(Simulated35670A, clock=RealClock(speed=200))
    chain.tell_amplifier("BSLV 10;BSON 1")
    with Prologix({11: chain.analyzer}) as adapter:
        resource = f"GPIB0::11::INSTR via TCPIP0::127.0.0.1::{adapter.listen()}::SOCKET"
        analyzer = HP35670A(Link("fft", resource, chain.clock, visa_opener("@py")))
        analyzer.connect()
        analyzer.set_input("dc", at_least(analyzer, 1.2))
        volts = analyzer.measure_record(1600, 20_000, chain.clock.sleep).volts
        assert len(volts) == 20_000 and volts.mean() == pytest.approx(-0.99, abs=0.01)
        assert level(analyzer, chain) == pytest.approx(1, rel=0.03)
        analyzer.close()


@pytest.mark.parametrize(
    "profile",
    [
        hp35670a.Profile(maker="Agilent Technologies", decimals=3, span_rounds_up=False),
        hp35670a.Profile(four_channels=True, missing_bins=(7, 300), capture_becomes_source=False),
        hp35670a.Profile(knows_feed=False, capture_becomes_source=False),
        hp35670a.Profile(),
    ],
)
def test_a_35670a_measures_its_input_after_a_capture_whatever_its_habits(profile):
    chain = noise_chain(Simulated35670A, profile)
    chain.tell_amplifier("BSLV 10;BSON 1")
    analyzer = connected(chain)
    analyzer.set_input("dc", at_least(analyzer, 1.2))
    volts = analyzer.measure_record(1600, 5000, chain.clock.sleep).volts
    assert volts.mean() == pytest.approx(-0.99, abs=0.01)
    assert volts.var() == pytest.approx(DENSITY * 1600 * 1.12, rel=0.1)
    chain.tell_amplifier("BSON 0")
    assert level(analyzer, chain, span=102400 / 2**12) == pytest.approx(0.94, rel=0.05)  # AC loss


@either
def test_it_works_over_tcp(simulator):
    chain = noise_chain(simulator, bus="socket", clock=RealClock(speed=200))
    with Server([chain.analyzer], speed=200).in_background() as server:
        link = Link("fft", server.resources["fft"], chain.clock, visa_opener("@py"))
        analyzer = DRIVERS[simulator](link)
        analyzer.connect()
        assert level(analyzer, chain) == pytest.approx(1, rel=0.03)
        samples = min(analyzer.longest_record, 20_000)
        assert len(analyzer.measure_record(1600, samples, chain.clock.sleep).volts) == samples
        analyzer.close()


@pytest.mark.parametrize("latches", [True, False])
@pytest.mark.parametrize("module", [hp35670a, sr785])
def test_a_steady_overload_gives_no_data_and_no_long_wait(module, latches):
    simulator = SimulatedSR785 if module is sr785 else Simulated35670A
    chain = noise_chain(simulator, module.Profile(steady_overload_latches=latches))
    analyzer = connected(chain)
    analyzer.set_input("ac", analyzer.ranges[0])
    for _ in range(2):
        assert analyzer.measure_spectrum(100, 50, chain.clock.sleep) is None
        assert analyzer.measure_record(100, 2048, chain.clock.sleep) is None
    assert chain.clock.now() < 5
    assert level(analyzer, chain) == pytest.approx(1, rel=0.03)


@either
def test_a_stop_is_noticed_within_half_a_second(simulator):
    chain = noise_chain(simulator)
    analyzer = connected(chain)
    analyzer.set_input("ac", analyzer.ranges[-1])
    asked = [chain.clock.now()]

    def wait(seconds):
        asked.append(chain.clock.now())
        if len(asked) > 20:
            raise KeyboardInterrupt
        chain.clock.sleep(seconds)

    with pytest.raises(KeyboardInterrupt):
        analyzer.measure_spectrum(100, 50, wait)
    assert np.diff(asked).max() < 0.5
    assert level(analyzer, chain) == pytest.approx(1, rel=0.03)


@either
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_a_spoiled_trace_is_a_link_error_and_connecting_again_cures_it(simulator, kind):
    chain = noise_chain(simulator)
    analyzer = connected(chain)
    chain.analyzer.faults.append(BusFault(kind, on=r"DATA\?|DSPY"))
    with pytest.raises(LinkError):
        level(analyzer, chain)
    analyzer.connect()
    assert level(analyzer, chain) == pytest.approx(1, rel=0.03)


@either
@pytest.mark.parametrize("on", ["COUP|I1CP", "COUN|FAVN", "INIT|STRT"])
def test_a_refused_command_is_an_error(simulator, on):
    chain = noise_chain(simulator)
    analyzer = connected(chain)
    chain.analyzer.faults.append(BusFault("refused", on=on))
    with pytest.raises(InstrumentError, match="fft refused"):
        level(analyzer, chain)


def test_an_average_that_never_ends_is_an_error():
    chain = noise_chain(SimulatedSR785)
    analyzer = connected(chain)
    analyzer.set_input("ac", analyzer.ranges[-1])
    chain.analyzer.settings["FAVT"] = 1
    with pytest.raises(InstrumentError, match="had not finished"):
        analyzer.measure_spectrum(102400, 2, chain.clock.sleep)


@pytest.mark.parametrize("driver", DRIVERS.values())
def test_impossible_requests_are_refused_unsent(driver):
    with scripted_link([]) as link:
        analyzer = driver(link)
        for request in (
            lambda: analyzer.set_input("ac", 0.123),
            lambda: analyzer.measure_spectrum(1000, 10, None),
            lambda: analyzer.measure_spectrum(1600, 0, None),
            lambda: analyzer.measure_record(1600, analyzer.longest_record + 1, None),
            lambda: driver(link, ac_corner=0),
        ):
            with pytest.raises(InputError):
                request()
