"""What a VISA address says of the bus, and the address of an instrument on a Prologix adapter."""

import re

from pyvisa import rname

VIA = " via "
_GPIB = re.compile(r"(VISA://.*/)?GPIB|TCPIP\d*::.*::[GH]PIB\d*,\d", re.I)
_SERIAL_PORT = re.compile(
    r"(?:PRLGX-ASRL\d*::|ASRL)?(?:COM)?(?P<port>\d+|/(?:(?!::).)+)(?:::INTFC|::INSTR)?", re.I
)
_HOST = re.compile(
    r"(?:(?:PRLGX-)?TCPIP\d*::)?(?P<host>[\w.-]+)(?:::?(?P<port>\d+))?(?:::INTFC|::SOCKET)?", re.I
)


def is_gpib(resource: str) -> bool:
    """On a card, on a Prologix adapter, or behind a LAN gateway ("TCPIP0::host::gpib0,17")."""
    return _GPIB.match(resource) is not None


def is_serial(resource: str) -> bool:
    return resource.upper().startswith(("ASRL", "COM"))


def is_socket(resource: str) -> bool:
    """Whether the instrument itself is on a raw socket: no EOI, serial poll or device clear."""
    return resource.upper().endswith("::SOCKET") and not is_gpib(resource)


def prologix_port(text: str) -> str:
    """The VISA address of an adapter's own serial port or socket, from any way to write it."""
    if port := _SERIAL_PORT.fullmatch(text):
        return f"ASRL{port['port']}::INSTR"
    if (host := _HOST.fullmatch(text)) and 0 < (number := int(host["port"] or 1234)) < 65536:
        return f"TCPIP0::{host['host']}::{number}::SOCKET"
    raise ValueError(
        f'{text!r} is neither a host, such as "192.168.1.50", nor a serial port, such as "COM3" '
        'or "/dev/ttyUSB0"'
    )


def on_prologix(resource: str, port: str) -> str:
    """One address for the instrument and its adapter, which tells it from those on any other."""
    try:
        parsed = rname.parse_resource_name(resource.upper())
    except rname.InvalidResourceName:
        parsed = None
    if isinstance(parsed, rname.GPIBInstr):
        numbers = [n for n in (parsed.primary_address, parsed.secondary_address) if n]
        if numbers and all(n.isdecimal() and int(n) <= 30 for n in numbers):
            return f"GPIB0::{'::'.join(str(int(n)) for n in numbers)}::INSTR{VIA}{port}"
    raise ValueError(
        f'on a Prologix adapter it is a GPIB address from 0 to 30, as in "GPIB0::17::INSTR", '
        f"not {resource!r}"
    )


def split_prologix(resource: str) -> tuple[list[int], str] | None:
    """The GPIB address, with any secondary one, and the adapter's port; None without an adapter."""
    instrument, via, port = resource.partition(VIA)
    return ([int(n) for n in instrument.split("::")[1:-1]], port) if via else None
