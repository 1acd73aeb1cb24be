"""Messages to and from one VISA resource."""

import contextlib
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pymeasure.adapters import VISAAdapter
from pyvisa.constants import StatusCode
from pyvisa.highlevel import VisaLibraryBase

_ENCODING = "latin-1"  # never fails, so a garbled reply can be quoted
_CHUNK = 20 * 1024
_MORE = StatusCode.success_max_count_read


@dataclass(frozen=True)
class Framing:
    """How an instrument's messages end. A `read_end` of None reads up to GPIB's EOI."""

    write_end: str = "\n"
    read_end: str | None = "\n"
    serial: Mapping[str, object] = field(default_factory=dict)
    """PyVISA attributes such as `baud_rate`, which apply only on a serial port."""


class Adapter:
    """PyMeasure's adapter opens the resource, and messages then go straight to the VISA library.

    The logging layers in between cost 2 % of a fast sweep.
    """

    def __init__(self, resource: str, framing: Framing, library: str | VisaLibraryBase) -> None:
        self._opened = VISAAdapter(
            resource,
            visa_library=library,
            write_termination=framing.write_end,
            read_termination=framing.read_end,
            asrl=dict(framing.serial),
        )
        self.connection: Any = self._opened.connection
        self._library: VisaLibraryBase = self.connection.visalib
        self._session = self.connection.session
        self._write_end, self._read_end = framing.write_end, framing.read_end or ""
        self._closing = contextlib.ExitStack()
        self._closing.callback(self._opened.close)
        self._closing.enter_context(
            self.connection.ignore_warning(_MORE, StatusCode.success_device_not_present)
        )
        self._send_at_once()

    def write(self, command: str) -> None:
        self._library.write(self._session, (command + self._write_end).encode(_ENCODING))

    def read(self) -> str:
        data, status = self._library.read(self._session, _CHUNK)
        while status == _MORE:
            more, status = self._library.read(self._session, _CHUNK)
            data += more
        return data.decode(_ENCODING).removesuffix(self._read_end)

    def read_bytes(self, count: int) -> bytes:
        """Exactly so many, whatever ends of line they hold."""
        data = b""
        while len(data) < count:
            data += self._library.read(self._session, min(count - len(data), _CHUNK))[0]
        return data

    def close(self) -> None:
        self._closing.close()

    def _send_at_once(self) -> None:
        """Switch Nagle's algorithm off, which pyvisa-py offers no attribute for.

        With it, a write followed by a query takes 40 ms.
        """
        session = getattr(self._library, "sessions", {}).get(self._session)
        raw = getattr(session, "interface", None)
        if isinstance(raw, socket.socket):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


Opener = Callable[[str, Framing], Adapter]


def visa_opener(library: str | VisaLibraryBase = "") -> Opener:
    """Opens resources through a VISA library; "" is the vendor's if installed, else pyvisa-py."""
    return lambda resource, framing: Adapter(resource, framing, library)
