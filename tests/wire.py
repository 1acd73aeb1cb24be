"""Ways for a test to reach a simulated instrument, or to stand in for one."""

import collections
import contextlib

import pytest
import pyvisa

from fetrig.data.clock import VirtualClock
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.drivers.bus.link import Link
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Model
from fetrig.sims.instruments.base import SimulatedInstrument
from fetrig.sims.visa import SimulatedVisa

ADDRESSES = {
    "gpib": "GPIB0::17::INSTR",
    "socket": "TCPIP0::127.0.0.1::1225::SOCKET",
    "serial": "ASRL1::INSTR",
}


def plain_client(instrument, **attributes):
    """A bare PyVISA resource on a simulated instrument in this process."""
    address = ADDRESSES[instrument.bus]
    library = SimulatedVisa.serving({address: instrument})
    attributes = {"read_termination": "\n", "write_termination": "\n", **attributes}
    return pyvisa.ResourceManager(library).open_resource(address, **attributes)


def link_to(instrument, **options):
    """A driver's link to a simulated instrument in this process."""
    address, clock = ADDRESSES[instrument.bus], instrument.circuit.scheduler.clock
    opener = visa_opener(SimulatedVisa.serving({address: instrument}), clock)
    return Link(instrument.name, address, clock, opener, **options)


class _Script(SimulatedInstrument):
    """Answers from a list. It fails by `pytest.fail`, which a link does not take for a fault."""

    def __init__(self, exchange, bus):
        super().__init__(Circuit(Model(), {}, VirtualClock()), "instrument", bus)
        self.exchange = collections.deque(exchange)

    def receive(self, data):
        if self.output:
            pytest.fail(f"{data!r} was sent while the reply {self.output[0]!r} was unread")
        if not self.exchange:
            pytest.fail(f"{data!r} was sent after the end of the script")
        sent, reply = self.exchange.popleft()
        end = data[len(sent) :]
        if not data.startswith(sent.encode("latin-1")) or end not in (b"\n", b"\r\n", b"\0"):
            pytest.fail(f"{data!r} was sent in place of {sent!r} and a terminator")
        if reply is not None:
            self.output.append(reply if isinstance(reply, bytes) else reply.encode("latin-1") + end)


@contextlib.contextmanager
def scripted_link(exchange, bus="socket"):
    """A link, through the adapter of real runs, that expects exactly these (sent, reply) pairs.

    A reply in text ends as its command did. One in bytes is sent as it is, and None is silence.
    """
    script = _Script(exchange, bus)
    yield link_to(script)
    assert not script.exchange, f"never sent: {script.exchange[0][0]!r}"
    assert not script.output, f"never read: {script.output[0]!r}"
