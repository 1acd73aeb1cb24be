import numpy as np
import pytest

from fetrig.sims.devices.model import Telegraph
from fetrig.sims.instruments.hp35670a import Profile, Simulated35670A
from tests.noise_chain import NoisyResistor, noise_chain
from tests.wire import plain_client

DENSITY = 1e-20 / 1e-6**2 / 1.01**2
SET_UP = [
    "INP2 OFF",
    "FREQ:SPAN 1600",
    "WIND HANN",
    "AVER ON",
    "AVER:COUN 50",
    "CALC1:FORM MLIN",
    "CALC1:UNIT:VOLT 'V2/HZ'",
    "VOLT1:RANG -11",
]


def measured(commands, chain=None):
    chain = chain or noise_chain(Simulated35670A)
    client = plain_client(chain.analyzer, timeout=1e6)
    for command in commands:
        client.write(command)
    assert client.query("ABOR;:INIT;*OPC?") == "+1"
    assert client.query("SYST:ERR?") == '+0,"No error"'
    return np.array(client.query_ascii_values("CALC1:DATA?"))


def test_the_conformance_exchange():
    chain = noise_chain(Simulated35670A)
    chain.tell_amplifier("SENS 21;BSLV 10;BSON 1")  # 0.1 V, on a range of 0.16 V
    client = plain_client(chain.analyzer)
    write, ask = client.write, client.query
    write("*RST;*CLS")
    assert ask("FREQ:SPAN:LINK?") == "CENT"
    assert ask("CALC1:FORM?") == "MLOG"
    write("INP2 OFF;:FREQ:SPAN:LINK STAR;:FREQ:STAR 0")
    write("FREQ:SPAN 1600;:FREQ:RES 400")
    assert float(ask("SWE:TIME?")) == 0.25
    write("VOLT1:RANG -20 DBVRMS")
    assert float(ask("VOLT1:RANG?")) == -19
    assert ask("VOLT1:RANG:AUTO?") == "+0"
    assert ask("CALC1:FEED 'XFR:POW 1';*OPC?") == "+1"
    assert ask("CALC1:FORM MLIN;:CALC1:UNIT:VOLT 'V2/HZ';*OPC?") == "+1"
    assert ask("CALC1:UNIT:VOLT?") == '"V2/HZ"'
    write("AVER ON;:AVER:COUN 20;:AVER:TCON FRE")
    write("ABOR;:INIT;*OPC")
    chain.clock.sleep(4.9)
    assert ask("*ESR?") == "+0"
    chain.clock.sleep(0.1)
    assert ask("*ESR?") == "+1"
    assert ask("STAT:QUES:VOLT:COND?") == "+256"
    assert ask("CALC1:DATA:HEAD:POIN?") == "+401"
    assert client.query_ascii_values("CALC1:X:DATA?") == list(range(0, 2049, 4))
    text = client.query_ascii_values("CALC1:DATA?")
    write("FORM:DATA REAL,64;:CALC1:DATA?")
    reply = client.read_bytes(6 + 3208 + 1)
    assert (reply[:6], reply[-1:]) == (b"#43208", b"\n")
    np.testing.assert_allclose(np.frombuffer(reply[6:-1], ">f8"), text, rtol=1e-10)
    assert ask("TCAP:LENG 1500 PNT;:TCAP;*OPC?") == "+1"
    assert ask("SENS:DATA:HEAD:POIN? TCAP1") == "+2048"
    write("FORM:DATA REAL,16")
    assert ask("SYST:ERR?").startswith('-224,"')
    assert ask("SYST:ERR?") == '+0,"No error"'


def test_it_takes_the_spellings_of_other_programs():
    chain = noise_chain(Simulated35670A)
    client = plain_client(chain.analyzer)
    for command in (
        "++addr 11",
        "SYSTem:PRESet",
        "SENS:FREQ:SPAN 1600.000000",
        "SENS:VOLT1:DC:RANG:AUTO ON",
        'CALC1:UNIT:VOLT "V2/HZ"',
        "FORMat:DATA ASCii",
        "FORM:DATA REAL, 32",
        "*CLS;*ESE 1",
        "ABOR;INIT:IMM;*OPC",
    ):
        client.write(command)
    assert client.query("STATus:OPERation:CONDition?") == "+16"
    assert not client.read_stb() & 32
    chain.clock.sleep(1)
    assert int(client.query("*STB?")) & 32
    assert client.query("*ESR?") == "+1"
    assert len(client.query_binary_values("CALC1:DATA?", is_big_endian=True)) == 401


def test_a_spectrum_has_the_devices_density_and_the_scatter_of_its_averages():
    trace = measured(SET_UP)[2:] / DENSITY
    assert trace.mean() == pytest.approx(1, rel=0.03)
    assert trace.std() == pytest.approx(50**-0.5, rel=0.15)


@pytest.mark.parametrize(
    ("forgotten", "expected"),
    [
        ("CALC1:FORM MLIN", 10 * np.log10(DENSITY)),
        ("CALC1:UNIT:VOLT 'V2/HZ'", DENSITY * 4 * 1.5),
        ("AVER ON", DENSITY * np.log(2)),
    ],
)
def test_a_forgotten_command_gives_wrong_numbers(forgotten, expected):
    trace = measured([command for command in SET_UP if command != forgotten])
    assert np.median(trace) / expected == pytest.approx(1, rel=0.15)


def test_after_a_reset_a_span_zooms_around_the_centre():
    client = plain_client(noise_chain(Simulated35670A).analyzer)
    client.write("*RST;:FREQ:SPAN 1600")
    assert client.query_ascii_values("CALC1:X:DATA?")[0] == 50400


@pytest.mark.parametrize(("up", "span"), [(True, 1600), (False, 800)])
def test_an_illegal_span_moves_to_a_legal_one(up, span):
    client = plain_client(noise_chain(Simulated35670A, Profile(span_rounds_up=up)).analyzer)
    assert float(client.query("FREQ:SPAN 1000;:FREQ:SPAN?")) == span


def test_with_rejection_a_steady_overload_never_finishes():
    chain = noise_chain(Simulated35670A)
    client = plain_client(chain.analyzer)
    client.write("*CLS;:VOLT1:RANG -51;:FREQ:SPAN 100;:AVER ON;:REJ:STAT ON;:INIT;*OPC")
    chain.clock.sleep(1000)
    assert client.query("*ESR?;:STAT:QUES:VOLT:COND?") == "+0;+257"


def test_a_query_whose_reply_was_not_read_is_interrupted():
    client = plain_client(noise_chain(Simulated35670A).analyzer)
    client.write("*IDN?")
    assert client.query("SYST:ERR?").startswith("-410")


def test_mains_lines_carry_their_power():
    chain = noise_chain(Simulated35670A, model=NoisyResistor(1e9, 0.0))
    trace = measured([*SET_UP, "FREQ:SPAN 100", "VOLT1:RANG -51"], chain)
    assert np.argmax(trace[10:]) + 10 == 200
    assert trace[196:205].sum() * 0.25 / (20e-12 / 1e-6) ** 2 == pytest.approx(1, rel=0.05)


def test_a_time_record_and_a_spectrum_show_the_same_trap():
    model = NoisyResistor(density=1e-22, trap=Telegraph(1e-9, 0.02, 0.01))
    chain = noise_chain(Simulated35670A, model=model)
    spectrum = measured(SET_UP, chain)[1:]
    client = plain_client(chain.analyzer, timeout=1e6)
    client.query("TCAP:LENG 40 S;:TCAP;:FORM:DATA REAL,64;*OPC?")
    volts = np.array(client.query_binary_values("SENS:DATA? TCAP1", "d", is_big_endian=True))
    variance = (1e-3 / 1.01) ** 2 * 2 / 9 + 1e-10 * 1600
    assert volts.var() / variance == pytest.approx(1, rel=0.07)
    assert spectrum[1:].sum() * 4 / variance == pytest.approx(0.91, rel=0.1)  # from 6 Hz up
