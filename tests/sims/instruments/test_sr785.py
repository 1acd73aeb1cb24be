import numpy as np
import pytest

from fetrig.sims.instruments.sr785 import Profile, SimulatedSR785
from tests.noise_chain import noise_chain
from tests.wire import plain_client

PER_ROOT_HERTZ = 1e-10 / 1e-6 / 1.01
SET_UP = ["FSPN2,1600", "FAVG2,1", "FAVT2,0", "FAVM2,2", "FAVN2,50", "VIEW0,1", "PSDU0,1"]
SET_UP += ["UNDB0,0", "UNPK0,2", "FWIN2,2"]


@pytest.mark.parametrize("bit", [16, 32])
def test_the_conformance_exchange(bit):
    chain = noise_chain(SimulatedSR785, Profile(both_displays_error=bit))
    client = plain_client(chain.analyzer)
    write, ask = client.write, client.query
    assert ask("OUTX 0;*IDN?").startswith("Stanford_Research_Systems,SR785,")
    write("FBAS 2,1;FSPN 2,1600;FSTR 2,0;FLIN 2,2")
    assert ask("FSPN? 0") == "1600"
    assert ask("DSPN? 0") == "401"
    write("FAVG 2,1;FAVT 2,0;FAVM 2,2;FAVN 2,20;*CLS;STRT")
    assert ask("DSPS? 1") == "0"
    chain.clock.sleep(5)
    assert [ask("DSPS? 1"), ask("DSPS? 1"), ask("NAVG? 0")] == ["1", "0", "20"]
    write("DSPB? 0")
    binary = np.frombuffer(client.read_bytes(1604), "<f4")
    assert not chain.analyzer.output
    np.testing.assert_allclose(binary, client.query_ascii_values("DSPY? 0"), rtol=1e-6)
    write("FSPN? 2")
    assert ask("*ESR?") == str(bit)


def test_it_is_silent_until_told_where_to_reply():
    analyzer = noise_chain(SimulatedSR785).analyzer
    plain_client(analyzer).write("*IDN?")
    assert not analyzer.output


@pytest.mark.parametrize(
    ("forgotten", "expected"),
    [
        (None, PER_ROOT_HERTZ),
        ("UNPK0,2", PER_ROOT_HERTZ * np.sqrt(2)),
        ("PSDU0,1", PER_ROOT_HERTZ * np.sqrt(4 * 1.5)),
        ("UNDB0,0", 20 * np.log10(PER_ROOT_HERTZ)),
    ],
)
def test_the_trace_follows_its_units(forgotten, expected):
    chain = noise_chain(SimulatedSR785)
    client = plain_client(chain.analyzer)
    client.write(";".join(["OUTX0", *(c for c in SET_UP if c != forgotten), "STRT"]))
    chain.clock.sleep(13)
    assert client.query("*ESR?") == "0"
    assert np.median(client.query_ascii_values("DSPY?0")) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("bus", "port", "end"), [("gpib", 0, "\n"), ("serial", 1, "\r")])
def test_chained_queries_are_answered_one_by_one_with_the_ports_own_end(bus, port, end):
    analyzer = noise_chain(SimulatedSR785, bus=bus).analyzer
    client = plain_client(analyzer)
    client.read_termination = end
    client.write(f"OUTX {port};FSPN 2,1600;FLIN 2,3;FSPN? 0;DSPN? 0")
    assert [client.read_raw(), client.read_raw()] == [f"{n}{end}".encode() for n in (1600, 801)]
    client.write("FSPN 2,800" + ";FSTR 2,0" * 28)  # more than its buffer holds
    assert client.query("FSPN? 0") == "1600"


def test_a_spectrum_takes_about_twelve_seconds_at_9600_baud():
    chain = noise_chain(SimulatedSR785, bus="serial")
    client = plain_client(chain.analyzer)
    client.read_termination, client.timeout = "\r", 20_000
    client.write(";".join(["OUTX1", "FLIN2,3", *SET_UP, "STRT"]))
    chain.clock.sleep(30)
    assert len(client.query_ascii_values("DSPY?0")) == 801
    assert chain.clock.now() - 30 == pytest.approx(12, abs=1.5)
