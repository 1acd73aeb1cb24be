"""Bringing every output of a bench to zero."""

from fetrig.data.errors import FetrigError
from fetrig.drivers.roles import VoltageSource
from fetrig.sequences.rig import Rig
from fetrig.sequences.specimen import Limits


def make_safe(rig: Rig) -> list[FetrigError]:
    """Ramp down what the ledgers and the instruments say is on. Returns what failed."""
    failures = []
    try:
        rig.get_ready()
    except FetrigError as error:
        failures.append(error)
    ports = {p: t for setup in rig.bench.setups.values() for t, p in setup.sources().items()}
    for name in rig.rack.names_of(VoltageSource):
        try:
            own = {port: terminal for port, terminal in ports.items() if port.instrument == name}
            rig.outputs.inspect(own, Limits(), unreadable_too=True)
            rig.outputs.release(among=own)
        except FetrigError as error:
            failures.append(error)
    return failures
