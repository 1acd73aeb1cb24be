"""A serial port or a socket as a stream of bytes, from which a time-out loses nothing."""

import contextlib
import socket
import time
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from pymeasure.adapters import VISAAdapter
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.resources import SerialInstrument

from fetrig.data.clock import Clock

_BITS_PER_BYTE = 12  # at most, with start, parity and stop bits
_USB_LATENCY = 0.02
_SERIAL_TIMEOUT_MS = 3000
_SERIAL_CHUNK = 256
_SOCKET_TIMEOUT_MS = 20
_SOCKET_CHUNK = 4096


@contextlib.contextmanager
def opening(
    resource: str, library: str | VisaLibraryBase, serial: Mapping[str, object]
) -> Iterator[VISAAdapter]:
    """Open a resource, and close it again only if the block that sets it up fails.

    Windows would refuse to open a serial port a second time. `serial` has a port's attributes.
    """
    opened = VISAAdapter(resource, visa_library=library)
    try:
        connection: Any = opened.connection
        if isinstance(connection, SerialInstrument):
            for name, value in serial.items():
                getattr(type(connection), name).__set__(connection, value)  # refuses a misspelling
        if isinstance(raw := underneath(opened), socket.socket):
            # With Nagle's algorithm a write and a query take 40 ms. VISA's attribute raises.
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield opened
    except BaseException:
        with contextlib.suppress(Exception):
            close_visa(opened)
        raise


def underneath(opened: VISAAdapter) -> Any:
    """pyvisa-py's socket or GPIB device; None with another library."""
    connection: Any = opened.connection
    session = getattr(connection.visalib, "sessions", {}).get(connection.session)
    return getattr(session, "interface", None)


def close_visa(opened: VISAAdapter) -> None:
    try:
        opened.close()
    finally:
        # Or a close that failed would be tried again by `__del__`, which prints a traceback.
        opened.connection.session = None


class StillSending(TimeoutError):
    """The time ran out in the middle of a reply."""


def timed_out(error: Exception) -> bool:
    if isinstance(error, VisaIOError):
        return error.error_code == StatusCode.error_timeout
    return isinstance(error, TimeoutError)


class Stream(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self, seconds: float, end: bytes = b"\n") -> bytes:
        """Some bytes, or none after `seconds`. Those up to an `end` are not held back."""

    def close(self) -> None: ...


class SerialStream:
    """A serial port that is configured once.

    Even a new time-out reconfigures a port, which on Windows garbles the bytes on their way through
    common USB cables. So only bytes that have arrived are read, and the waiting is done here.
    """

    def __init__(self, opened: VISAAdapter, clock: Clock) -> None:
        self._opened = opened
        self._port: Any = opened.connection
        self._clock = clock
        self._port.timeout = _SERIAL_TIMEOUT_MS
        self._byte_time = _BITS_PER_BYTE / self._port.baud_rate
        self._sent_by = clock.now() - _USB_LATENCY

    def send(self, data: bytes) -> None:
        self._sent_by = max(self._sent_by, self._clock.now()) + len(data) * self._byte_time
        self._port.write_raw(data)

    def receive(self, seconds: float, end: bytes = b"\n") -> bytes:
        start = self._clock.now()
        deadline = max(start, self._sent_by) + seconds
        while True:
            now = self._clock.now()
            if waiting := self._port.bytes_in_buffer:
                return bytes(self._port.read_bytes(min(waiting, _SERIAL_CHUNK)))
            if now >= deadline:
                return b""
            self._clock.sleep(min(5e-4 + (now - start) / 20, 0.02))

    def close(self) -> None:
        """Once the last command has left, since opening the port again configures it."""
        try:
            self._clock.sleep(self._sent_by + _USB_LATENCY - self._clock.now())
        finally:
            close_visa(self._opened)


class SocketStream:
    """A socket of pyvisa-py, which is told to hand over what it has whenever the bytes pause."""

    def __init__(self, opened: VISAAdapter) -> None:
        self._opened = opened
        self._socket: Any = opened.connection
        self._socket.timeout = _SOCKET_TIMEOUT_MS
        self._socket.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        self._end = b""

    def send(self, data: bytes) -> None:
        self._socket.write_raw(data)

    def receive(self, seconds: float, end: bytes = b"\n") -> bytes:
        if end != self._end:
            self._socket.read_termination, self._end = end.decode("latin-1"), end
        deadline = time.monotonic() + seconds
        while True:
            late = time.monotonic() >= deadline
            try:
                return bytes(self._socket.read_bytes(_SOCKET_CHUNK, break_on_termchar=True))
            except VisaIOError as error:
                if not timed_out(error):
                    raise
            if late:
                return b""

    def close(self) -> None:
        close_visa(self._opened)
