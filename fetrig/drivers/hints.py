"""Hints for when an instrument does not answer."""

from fetrig.drivers.bus.addresses import is_gpib, split_prologix
from fetrig.drivers.models import DRIVERS


def hints_for(model: str, resource: str, error: str) -> list[str]:
    own = getattr(DRIVERS.get(model), "hint", None)
    hints = [own] if own else []
    address = resource.upper()
    if split_prologix(resource) and "cannot open" in error:
        hints.append("Is this the Prologix adapter's host or port, and is no other program on it?")
    elif address.startswith("GPIB") and "cannot open" in error:
        hints.append("GPIB needs the adapter's own VISA library, or linux-gpib with gpib-ctypes.")
        hints.append('On a Prologix adapter, add prologix = "<its host or port>" to this table.')
    elif is_gpib(resource) and "cannot open" in error:
        hints.append("Is this the gateway's host, and its name for the bus (gpib0, or hpib)?")
    elif is_gpib(resource):
        hints.append("Is it switched on, and is this its address and no other instrument's?")
    elif address.startswith("TCPIP"):
        hints.append(
            "Is it switched on, are the host and port right, and is no other client on it?"
        )
    else:
        hints.append("Is this its serial port, and has no other program opened it?")
    return hints
