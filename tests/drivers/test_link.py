import gc
import re
import socket

import pytest
import serial
from pyvisa_py.protocols.rpc import RPCError

from fetrig.data.clock import RealClock
from fetrig.drivers.bus.adapter import Framing, visa_opener
from fetrig.drivers.bus.link import Link, LinkError, NoReply
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.server import Server
from fetrig.sims.visa import SimulatedVisa
from tests.meter import Meter
from tests.wire import link_to, scripted_link

NUMBER = re.compile(r"\d\.\d+E-\d\d")


def opened(meter, **options):
    link = link_to(meter, **options)
    link.open(Framing())
    return link


@pytest.mark.parametrize("bus", ["gpib", "socket", "serial"])
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_a_spoiled_reply_never_answers_a_later_query(bus, kind):
    meter = Meter(bus)
    link = opened(meter)
    meter.faults.append(BusFault(kind, seconds=5))
    with pytest.raises(LinkError):
        link.ask("READ 1", NUMBER)
    link.clock.sleep(10)
    with pytest.raises(LinkError, match="not connected"):
        link.query("READ 2")
    link.open(Framing())
    link.drain()
    assert link.query("READ 3") == "3.234E-09"


def test_a_slow_command_gets_its_time_and_a_dead_instrument_does_not():
    link = opened(Meter("gpib"))
    assert link.query("SLOW", takes=600) == "done"
    start = link.clock.now()
    with pytest.raises(NoReply, match="NOPE"):
        link.query("NOPE")
    assert link.clock.now() - start < 5


def test_a_timeout_replaces_the_whole_wait_for_one_query_only():
    link = opened(Meter("gpib"))
    with pytest.raises(NoReply, match=r"within 0\.25 s"):
        link.ask("NOPE", NUMBER, timeout=0.25)
    assert link.clock.now() == pytest.approx(0.25, abs=0.01)
    link.open(Framing())
    assert link.query("SLOW", takes=600) == "done"


def test_the_transcript_has_both_directions():
    lines = []
    opened(Meter("gpib"), transcript=lines.append).query("READ 1")
    assert [line.split(maxsplit=2)[2] for line in lines[1:]] == ["> 'READ 1'", "< '1.234E-09'"]


@pytest.mark.filterwarnings("error")
def test_a_reply_of_many_chunks_arrives_whole_as_text_and_as_bytes():
    clock, whole = RealClock(), ("µ," * 30_000 + "\n").encode()
    with Server([Meter("socket", clock)]).in_background() as server:
        link = Link("meter", server.resources["meter"], clock, visa_opener("@py"))
        link.open(Framing())
        link.write("ALL")
        assert link.read_bytes(len(whole), after="ALL") == whole
        assert link.query("ALL") == whole[:-1].decode("latin-1")
        link.close()


def test_a_garbled_reply_is_quoted():
    with scripted_link([("READ 1", "1.23E")]) as link:
        link.open(Framing())
        with pytest.raises(LinkError, match=r"'1\.23E' to 'READ 1'"):
            link.ask("READ 1", NUMBER)


def test_a_socket_sends_at_once_and_survives_a_neighbour_closing():
    clock = RealClock()
    opener = visa_opener("@py")
    adapters = []

    def keeping(resource, framing):
        adapters.append(opener(resource, framing))
        return adapters[-1]

    with Server([Meter("socket", clock)]).in_background() as server:
        first, second = (Link("meter", server.resources["meter"], clock, keeping) for _ in "12")
        first.open(Framing())
        second.open(Framing())
        first.close()
        assert second.query("READ 1") == "1.234E-09"
        connection = adapters[1].connection
        raw = connection.visalib.sessions[connection.session].interface
        assert raw.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        second.close()


def test_a_port_that_refuses_connections_is_a_link_error():
    with socket.socket() as bound_but_not_listening:
        bound_but_not_listening.bind(("127.0.0.1", 0))
        address = f"TCPIP0::127.0.0.1::{bound_but_not_listening.getsockname()[1]}::SOCKET"
        link = Link("meter", address, RealClock(), visa_opener("@py"))
        with pytest.raises(LinkError, match="meter"):
            link.open(Framing())
            link.query("READ 1")


USES = {
    "open": lambda link: link.open(Framing()),
    "write": lambda link: link.write("READ 1"),
    "read": lambda link: link.query("READ 1"),
    "read, of a block": lambda link: link.read_bytes(4, after="BLOCK"),
    "read, of stale replies": Link.drain,
    "read_stb": Link.serial_poll,
    "clear": Link.clear,
    "set_attribute": lambda link: link.query("READ 1", takes=7),
}


def break_back_end(monkeypatch, method, kind):
    def fail(*_):
        raise kind("the back end broke")

    monkeypatch.setattr(SimulatedVisa, method, fail)


@pytest.mark.parametrize("kind", [RuntimeError, RPCError, serial.SerialException, Exception])
@pytest.mark.parametrize("use", USES)
def test_whatever_a_back_end_raises_is_a_link_fault(monkeypatch, use, kind):
    link = opened(Meter("gpib"))
    with monkeypatch.context() as patch:
        break_back_end(patch, use.split(",")[0], kind)
        with pytest.raises(LinkError, match=r"meter: .*GPIB0.*the back end broke"):
            USES[use](link)
    assert not link.is_open
    link.open(Framing())
    link.drain()
    assert link.query("READ 2") == "2.234E-09"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bus", ["gpib", "serial"])
def test_a_back_end_that_fails_to_close_is_let_go(monkeypatch, bus):
    link = opened(Meter(bus))
    gc.collect()  # or what earlier tests left behind might be closed while closing is broken
    with monkeypatch.context() as patch:
        break_back_end(patch, "close", RuntimeError)
        link.open(Framing())
    assert link.query("READ 2") == "2.234E-09"


@pytest.mark.parametrize("bus", ["gpib", "serial"])
def test_a_port_that_opens_but_cannot_be_set_up_is_not_kept_open(monkeypatch, bus):
    meter, closed = Meter(bus), []
    meter.disconnect = lambda: closed.append(True)
    break_back_end(monkeypatch, "set_attribute", RuntimeError)
    with pytest.raises(LinkError, match="cannot open") as failure:
        opened(meter)
    assert closed and failure.value.__cause__  # whose frames would keep the port from being freed


@pytest.mark.parametrize(
    ("resource", "waits"),
    [
        ("GPIB0::17::INSTR", [6, 60, 200]),
        ("TCPIP0::gateway::gpib0,17::INSTR", [6, 60, 200]),
        ("TCPIP::gateway::hpib,17", [6, 60, 200]),
        ("TCPIP0::instrument::5025::SOCKET", [3, 13, 33]),
    ],
)
def test_the_announced_wait_allows_for_gpibs_rounded_timeouts(resource, waits):
    """On GPIB a busy instrument holds up the write, and then the read has its own time-out."""
    meter, heard = Meter("gpib"), []
    clock = meter.circuit.scheduler.clock
    opener = visa_opener(SimulatedVisa.serving({resource: meter}))
    link = Link("meter", resource, clock, opener, before_wait=heard.append)
    link.open(Framing())
    for takes in (0, 10, 30):
        link.query("READ 1", takes=takes)
    assert heard[1:] == waits
