"""Ways for a test to reach a simulated instrument, or to stand in for one."""

import contextlib

import pyvisa
from pymeasure.test import expected_protocol

from fetrig.data.clock import VirtualClock
from fetrig.drivers.adapter import visa_opener
from fetrig.drivers.link import Link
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
    address = ADDRESSES[instrument.bus]
    opener = visa_opener(SimulatedVisa.serving({address: instrument}))
    return Link(instrument.name, address, instrument.circuit.scheduler.clock, opener, **options)


class _ScriptedLink(Link):
    def drain(self):
        """A script holds no stale reply, and cannot time out."""


@contextlib.contextmanager
def scripted_link(exchange, bus="socket"):
    """A link that expects exactly these (sent, reply) pairs, written out by hand."""

    def build(adapter):
        return _ScriptedLink("instrument", ADDRESSES[bus], VirtualClock(), lambda *_: adapter)

    with expected_protocol(build, exchange) as link:
        yield link
