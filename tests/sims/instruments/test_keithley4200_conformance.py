"""KXCI exchanges written out from the protocol's facts, and PyMeasure as an outside client."""

import itertools
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymeasure.instruments.keithley import Keithley4200
from pyvisa.errors import VisaIOError

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import NoData
from fetrig.sims.devices.passive import Capacitor, Resistor
from fetrig.sims.instruments.keithley4200 import Profile, Simulated4200
from fetrig.sims.server import Server
from tests.wire import plain_client

PROFILE = Profile(cards="SMUPA1,SMUPA2,SMU3,SMU4,CVU1,,,")
RESISTOR = {"drain": "k.SMU1", "source": "k.SMU2"}
CAPACITOR = {"gate": "k.high", "drain": "k.low", "source": "k.low"}
NESTED = (
    "DE | CH3 | CH4 | CH1,'V1','I1',1,1 | CH2,'V2','I2',1,2 | SS | VR1,0,1,0.5,0.01"
    " | VP 0.2,0.1,2,0.01 | DT 1 | SM | DM2 | LI 'V1','I1','V2' | BC | MD"
)
CURRENTS = "N-200.00E-06,N 300.00E-06,N 800.00E-06,N-300.00E-06,N 200.00E-06,N 700.00E-06"
SPOT = "US | DV2,0,0,0.01 | DV1,0,0.5,0.01"


class Bench:
    def __init__(self, model=None, wiring=RESISTOR, bus="socket", noisy=False, **switches):
        self.clock = VirtualClock()
        self.circuit = Circuit(model or Resistor(1e3), wiring, self.clock, noisy=noisy)
        self.instrument = Simulated4200(self.circuit, "k", bus, replace(PROFILE, **switches))
        ends = ("\0", "\0") if bus == "socket" else (None, "\r\n")
        self.client = plain_client(
            self.instrument, read_termination=ends[0], write_termination=ends[1]
        )
        self.query = self.client.query

    def says(self, exchange):
        """Frames joined by |, each `command => reply`, or only a command that gets ACK."""
        for frame in exchange.split(" | "):
            sent, arrow, reply = frame.partition(" =>")
            assert (sent, self.query(sent)) == (sent, reply[1:] if arrow else "ACK")

    def error(self):
        number = re.search(r"\((-\d+)\)$", self.query(":ERROR:LAST:GET"))
        return number and int(number[1])

    def finish(self, seconds=10):
        self.clock.sleep(seconds)
        self.says("SP => 1")

    def level(self, smu):
        source = self.circuit.driven(f"k.SMU{smu}")
        return source and source.volts


@pytest.fixture
def bench():
    return Bench()


def test_1_identity(bench):
    bench.says(
        "ID => KI4200A V1.14 | *IDN? => KEITHLEY INSTRUMENTS,KI4200A,0000000,V1.14"
        " | *OPT? => SMUPA1,SMUPA2,SMU3,SMU4,CVU1,,,"
    )


def test_2_a_line_feed_ends_no_frame(bench):
    bench.client.write_raw(b"BC\n")
    with pytest.raises(VisaIOError):
        bench.client.read()


@pytest.mark.parametrize("cut", range(6))
def test_2_frames_may_be_split_anywhere(bench, cut):
    bench.client.write_raw(b"BC\0SP\0"[:cut])
    bench.client.write_raw(b"BC\0SP\0"[cut:])
    assert b"".join(bench.instrument.output) == b"ACK\x000\0"


def test_3_an_unknown_command_is_acknowledged_and_stored(bench):
    stored = ":ERROR:LAST:GET => KXCI command error. (-992)"
    bench.says(f"QQ7 | SP => 66 | SP => 0 | {stored} | {stored}")
    bench.says(":ERROR:LAST:CLEAR | :ERROR:LAST:GET =>")


def test_4_a_bad_argument_leaves_the_status_byte_clean(bench):
    bench.says("RG 3,1e-9 | SP => 0")
    assert bench.error() == -993


def test_5_a_command_needs_its_page(bench):
    bench.says("DE | VC1,0,0.01 | SP => 66")
    assert bench.error() == -989


def test_6_spot_readings(bench):
    bench.says(f"{SPOT} | TI1 => NAI 500.00E-06 | SP => 1 | TI2 => NBI-500.00E-06 | DV1 | DV2")


def test_7_compliance_shows_on_both_channels(bench):
    bench.says("US | DV2,0,0,0.01 | DV1,0,1,1e-4 | TI1 => CAI 100.00E-06")
    bench.says("TI2 => TBI-100.00E-06 | DV1 | DV2")


def test_8_a_compound_frame_gets_one_reply(bench):
    bench.says("US;DV2,0,0,0.01 | US;DV1,0,0.5,0.01 | US;TV1 => NAV 500.00E-03")
    assert not bench.instrument.output


def test_9_nested_sweep(bench):
    bench.says(f"{NESTED} | ME1 | SP => 16")
    bench.finish()
    bench.says(f"SP => 0 | DO 'I1' => {CURRENTS}")
    assert bench.query("DO 'V2'").split(",") == ["N 200.00E-03"] * 3 + ["N 300.00E-03"] * 3
    times = [float(field) for field in bench.query("DO 'CH1T'").split(",")]
    assert len(times) == 6
    assert all(a < b for a, b in itertools.pairwise(times))


def test_10_points_can_be_read_during_a_test(bench):
    bench.says(f"{NESTED} | ME1 | RD 'CH1T',2 => 0")
    bench.clock.sleep(3)
    assert float(bench.query("RD 'CH1T',2")) > 0
    bench.says("RD 'I1',2 =>  300.00E-06 | RD 'I1',6 => 0")
    bench.finish()
    bench.says("RD 'V1',1 =>  0.0000E+00 | RD 'I1',7 => 0")


def test_11_a_current_that_is_not_listed_reads_zero(bench):
    bench.says(f"{NESTED} | ME1")
    bench.finish()
    assert bench.query("DO 'I2'").split(",") == ["N 0.0000E+00"] * 6
    assert bench.error() is None


def test_12_abort_works_although_the_page_command_is_refused(bench):
    bench.says(f"{NESTED} | ME1 | MD | ME4")
    assert not int(bench.query("SP")) & 16
    assert bench.error() == -980
    assert bench.level(2) == 0.2
    bench.says("US | DV2 | DV1")
    assert bench.level(2) is None


def test_13_list_sweep(bench):
    bench.says(
        "DE | CH3 | CH4 | CH1,'V1','I1',1,1 | CH2,'V2','I2',3,3 | SS | VL1,1,0.01,0.1,0.4,0.1"
        " | SM DM2 | LI 'I1' | MD | ME1"
    )
    bench.finish()
    bench.says("DO 'I1' => N 100.00E-06,N 400.00E-06,N 100.00E-06")


def test_14_standby(bench):
    bench.says(f"{NESTED} | SS | ST 1,0 | ST 2,1 | MD | ME1")
    bench.finish()
    assert (bench.level(1), bench.level(2)) == (1, None)
    bench.says("US | DV1")
    assert bench.level(1) is None


@pytest.mark.parametrize(
    "excess",
    [
        "VR1,0,1.024,0.001,0.01",
        "VP 0,0.1,33,0.01",
        "DT 7",
        "VC2,0.30000000000000004,0.01",
        "DE | CH1,'VDRAIN1','I1',1,1",
    ],
)
def test_15_limits(bench, excess):
    bench.says("SS | VR1,0,1.023,0.001,0.01")
    assert bench.error() is None
    bench.says(excess)
    assert bench.error() in (-992, -993)


@pytest.mark.parametrize("delimiter", [",", "\n"])
def test_16_cv_sweep(delimiter):
    bench = Bench(Capacitor(10e-12), CAPACITOR, delimiter=delimiter)
    bench.says(
        ":CVU:RESET | :CVU:MODE 1 | :CVU:MODEL 2 | :CVU:ACZ:RANGE 0 | :CVU:SWEEP:DCV 1,-1,-1"
        " | :CVU:TEST:RUN | SP => 16"
    )
    bench.finish()
    assert bench.query(":CVU:DATA:VOLT?") == "1,0,-1,".replace(",", delimiter)
    assert bench.query(":CVU:DATA:Z?") == "1e-11;0,1e-11;0,1e-11;0,".replace(",", delimiter)


def test_17_cv_spot():
    Bench(Capacitor(10e-12), CAPACITOR).says(
        ":CVU:RESET | :CVU:MODE 0 | :CVU:MEASZ? => 0,-159155"
        " | :CVU:MODEL 2 | :CVU:MEASZ? => 1e-11,0"
    )


def test_18_the_4200_scs_has_no_error_text():
    Bench(generation="4200-SCS").says("ID => KI4200 V9.1-SP1\r\n | :ERROR:LAST:GET | SP => 66")


def test_19_gpib_has_no_ack_and_a_serial_poll():
    bench = Bench(bus="gpib")
    with pytest.raises(VisaIOError):
        bench.query("BC")
    for command in f"DR1 | {NESTED} | ME1".split(" | "):
        bench.client.write(command)
    assert bench.client.read_stb() == 16
    bench.clock.sleep(10)
    assert [bench.client.read_stb(), bench.client.read_stb()] == [65, 0]
    assert bench.query("DO 'I1'") == CURRENTS + "\n"


def test_pymeasure_drives_it_over_tcp():
    circuit = Circuit(Resistor(1e3), RESISTOR, RealClock(), noisy=False)
    with Server([Simulated4200(circuit, "k", "socket")]).in_background() as server:
        analyzer = Keithley4200(server.resources["k"], visa_library="@py", timeout=60_000)
        assert analyzer.id == "KI4200A V1.14"
        assert sorted(analyzer.smu) == [1, 2, 3, 4]
        analyzer.smu2.voltage_setpoint = (0, 0, 1e-2)
        analyzer.smu1.voltage_setpoint = (0, 0.05, 1e-4)
        assert analyzer.smu1.current == pytest.approx(50e-6)
        analyzer.smu1.current_setpoint = (0, 1e-6, 2)
        assert analyzer.smu1.voltage == pytest.approx(1e-3)
        assert analyzer.status == 1
        analyzer.clear()
        analyzer.smu1.disable()
        assert circuit.driven("k.SMU1") is None
        analyzer.adapter.close()


@pytest.mark.parametrize(("setting", "seconds"), [("IT1", 0.002), ("IT4,1,1,2.5", 0.05)])
def test_a_reading_takes_its_integration_time(bench, setting, seconds):
    bench.says(f"{SPOT} | {setting}")
    start = bench.clock.now()
    bench.query("TI1")
    assert bench.clock.now() - start == pytest.approx(seconds, abs=3e-4)


def test_a_higher_floor_is_noisier():
    bench = Bench(Resistor(1e12), noisy=True)

    def scatter(floor):
        bench.says(f"{SPOT} | RG 1,{floor}")
        amps = [float(bench.query("TI1")[3:]) - 0.5e-12 for _ in range(200)]
        return (sum(a * a for a in amps) / len(amps)) ** 0.5

    assert scatter("1e-9") == pytest.approx(200e-15, rel=0.2, abs=0)
    assert scatter("1e-3") == pytest.approx(2e-9, rel=0.2, abs=0)


def test_a_low_compliance_is_raised_in_silence(bench):
    bench.says("US | DV3,0,1,1e-9")
    assert (bench.circuit.driven("k.SMU3").compliance, bench.error()) == (1e-7, None)


def test_a_fixed_range_overflows(bench):
    bench.says(f"RI 1,1e-6,1e-6 | {SPOT} | TI1 => VAI 10.000E+21")


def test_a_start_below_a_millivolt_becomes_zero(bench):
    bench.says(f"{NESTED} | SS | VR1,0.0005,1,0.5,0.01 | MD | ME1")
    bench.finish()
    bench.says(f"DO 'I1' => {CURRENTS}")


def test_every_level_of_a_test_reaches_the_device_at_its_time(bench):
    seen = []
    bench.says(NESTED)
    bench.circuit.watch(lambda seconds, volts: seen.append((round(seconds), volts[1])))
    bench.says("ME1")
    bench.finish()
    assert list(dict(seen).items()) == [(0, 0), (1, 0.5), (2, 1), (3, 0), (4, 0.5), (5, 1)]


def test_exit_on_compliance_leaves_zeros(bench):
    bench.says(f"{NESTED} | SS | VR1,0,1,0.5,2.5e-4 | EC 1 | MD | ME1")
    bench.finish()
    bench.says("DO 'I1' => N-200.00E-06,C 250.00E-06" + ",N 0.0000E+00" * 4)


def test_a_sampling_test_and_a_follower(bench):
    bench.says(f"{NESTED} | DE | CH2,'V2','I2',1,4 | SS | RT 0.5 | FS 0.1 | MD | ME1")
    bench.finish()
    bench.says("DO 'I1' => N-100.00E-06,N 150.00E-06,N 400.00E-06")
    bench.says("DE | CH1,'V1','I1',1,3 | CH2,'V2','I2',3,3 | SS | VC1,0.3,0.01")
    bench.says("SM | NR 2 | IN 1 | MD | ME1")
    bench.finish()
    bench.says("DO 'I1' => N 300.00E-06,N 300.00E-06")


def test_a_reading_without_data_is_refused():
    class Recorded(Resistor):
        def require_known(self, volts, kelvin):
            if volts.drain > 0.4:
                raise NoData("beyond the file")

    bench = Bench(Recorded(1e3))
    bench.says(f"{SPOT} | TI1 | SP => 66 | :ERROR:LAST:CLEAR | {NESTED} | ME1")
    bench.clock.sleep(10)
    bench.says("SP => 66 | RD 'I1',1 => -200.00E-06 | RD 'I1',2 => 0")
    assert bench.error() is not None


def test_the_cvu_rounds_its_frequency_and_uses_a_stored_open_correction():
    bench = Bench(Capacitor(1e-12), CAPACITOR)
    bench.client.timeout = 60_000
    bench.says(":CVU:FREQ 104000 | :CVU:MEASZ? => 0,-1.59155e+06 | :CVU:CABLE:COMP:OPEN 1.5")
    bench.circuit.connect(Capacitor(11e-12), CAPACITOR)
    bench.says(":CVU:MODEL 2 | :CVU:CORRECT 1,0,0 | :CVU:MEASZ? => 1e-11,0")


WORDS = (
    "DE SS SM MD US CH CH1, VR1, VR2, IR1, VL1,1, VP VC2, RT FS HT DT ST DM LI XN WT NR ME DV DV1,"
    " DI2, TI TV IT IT4, RS RG RI1, EC EM DO RD DR *RST :CVU:DCV :CVU:MODE :CVU:MODEL :CVU:MEASZ?"
    " :CVU:FREQ :CVU:SWEEP:DCV :CVU:SWEEP:FREQ :CVU:SWEEP:LISTDCV :CVU:TEST:RUN :CVU:DATA:Z?"
)
ARGUMENTS = st.sampled_from(["0", "1", "2", "-1", "0.5", "1e-99", "9e99", "'V1'", "", "nan", "é²"])
FRAMES = st.tuples(st.sampled_from(WORDS.split()), st.lists(ARGUMENTS, max_size=5))


@given(st.lists(FRAMES, min_size=20, max_size=40))
def test_any_frame_gets_exactly_one_reply(frames):
    bench = Bench()
    for word, arguments in frames:
        for page in ("DE", "SS", "SM", "MD", "US"):
            bench.client.write_raw(f"{page};{word}{','.join(arguments)}\0".encode("latin-1"))
            bench.client.read()
            assert not bench.instrument.output
