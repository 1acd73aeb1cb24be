import re
import socket

import pytest

from fetrig.data.clock import RealClock, VirtualClock
from fetrig.drivers.adapter import Framing, visa_opener
from fetrig.drivers.link import Link, LinkError, NoReply
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.instrument import Commands, Fault, SimulatedInstrument, command
from fetrig.sims.server import Server
from tests.wire import link_to, scripted_link

NUMBER = re.compile(r"\d\.\d+E-\d\d")


class Meter(SimulatedInstrument):
    def __init__(self, bus, clock=None):
        super().__init__(Circuit(Model(), {}, clock or VirtualClock()), "meter", bus)

    def respond(self, message):
        answer = yield from Commands(self).run(message, lambda text: None)
        return b"" if answer is None else f"{answer}\n".encode()

    @command(r"READ (?P<digit>\d)")
    def read(self, digit):
        return f"{digit}.234E-09"

    @command(r"ALL")
    def everything(self):
        return "µ," * 30_000

    @command(r"SLOW")
    def slow(self):
        yield 600.0
        return "done"


def opened(meter, **options):
    link = link_to(meter, **options)
    link.open(Framing())
    return link


@pytest.mark.parametrize("bus", ["gpib", "socket", "serial"])
@pytest.mark.parametrize("kind", ["late", "garbled", "half", "lost", "cut"])
def test_a_spoiled_reply_never_answers_a_later_query(bus, kind):
    meter = Meter(bus)
    link = opened(meter)
    meter.faults.append(Fault(kind, seconds=5))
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
