"""Messages to and from one instrument, on whichever bus its address names."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from pymeasure.adapters import VISAAdapter
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.resources import SerialInstrument

from fetrig.data.clock import Clock, RealClock
from fetrig.drivers.addresses import split_prologix
from fetrig.drivers.prologix import PrologixAdapter
from fetrig.drivers.streams import SerialStream, open_visa

_ENCODING = "latin-1"  # never fails, so a garbled reply can be quoted


@dataclass(frozen=True)
class Framing:
    """How an instrument's messages end. A `read_end` of None reads up to GPIB's EOI."""

    write_end: str = "\n"
    read_end: str | None = "\n"
    serial: Mapping[str, object] = field(default_factory=dict)
    """PyVISA attributes such as `baud_rate`, which apply only on a serial port."""


class Adapter(Protocol):
    """Time-outs are in seconds. Each method may raise whatever its back end does."""

    def write(self, command: str, timeout: float) -> None: ...

    def read(self, timeout: float) -> str: ...

    def read_bytes(self, count: int, timeout: float) -> bytes:
        """Exactly so many, whatever ends of line they hold."""

    def clear(self, timeout: float) -> None: ...

    def serial_poll(self, timeout: float) -> int: ...

    def close(self) -> None: ...


class VisaAdapter:
    """A PyVISA resource that does its own waiting."""

    def __init__(self, opened: VISAAdapter, framing: Framing) -> None:
        self._opened = opened
        self.connection: Any = opened.connection
        self.connection.read_termination = framing.read_end
        self._write_end, self._read_end = framing.write_end, framing.read_end or ""
        self._timeout: float | None = None

    def write(self, command: str, timeout: float) -> None:
        self._within(timeout).write_raw((command + self._write_end).encode(_ENCODING))

    def read(self, timeout: float) -> str:
        read = self._within(timeout).read_raw
        data = read() or _first_bytes(read, timeout)
        return str(data.decode(_ENCODING).removesuffix(self._read_end))

    def read_bytes(self, count: int, timeout: float) -> bytes:
        connection, data = self._within(timeout), bytearray()

        def read() -> bytes:
            return bytes(connection.read_bytes(count - len(data), break_on_termchar=True))

        while len(data) < count:
            data += read() or _first_bytes(read, timeout)
        return bytes(data)

    def clear(self, timeout: float) -> None:
        self._within(timeout).clear()

    def serial_poll(self, timeout: float) -> int:
        return int(self._within(timeout).read_stb())

    def close(self) -> None:
        self._opened.close()

    def _within(self, timeout: float) -> Any:
        if timeout != self._timeout:
            self.connection.timeout = round(timeout * 1000)
            self._timeout = timeout
        return self.connection


def _first_bytes(read: Callable[[], bytes], timeout: float) -> bytes:
    """Keep reading: over HiSLIP, pyvisa-py returns no bytes at once when nothing waits."""
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        time.sleep(0.005)
        if data := read():
            return data
    raise TimeoutError


class SerialAdapter:
    def __init__(self, opened: VISAAdapter, framing: Framing, clock: Clock) -> None:
        self.connection: Any = opened.connection
        self._stream = SerialStream(opened, clock)
        self._clock = clock
        self._write_end = framing.write_end
        self._read_end = (framing.read_end or "\n").encode(_ENCODING)
        self._received = bytearray()

    def write(self, command: str, timeout: float) -> None:
        self._stream.send((command + self._write_end).encode(_ENCODING))

    def read(self, timeout: float) -> str:
        end = self._read_end[-1:]
        reply = self._take(lambda: self._received.find(end) + 1, timeout)
        return reply.removesuffix(self._read_end).decode(_ENCODING)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        return self._take(lambda: count if len(self._received) >= count else 0, timeout)

    def clear(self, timeout: float) -> None:
        raise OSError("a serial port has no device clear")

    def serial_poll(self, timeout: float) -> int:
        raise OSError("a serial port has no serial poll")

    def close(self) -> None:
        self._stream.close()

    def _take(self, length: Callable[[], int], timeout: float) -> bytes:
        """The first `length()` bytes, which is 0 until they have all arrived."""
        deadline = self._clock.now() + timeout
        while not (count := length()):
            left = deadline - self._clock.now()
            # What came while this computer stalled is still read, but not a babble without end.
            data = self._stream.receive(left) if left > -1 - timeout else b""
            if not data:
                self._received.clear()
                raise TimeoutError
            self._received += data
        data = bytes(self._received[:count])
        del self._received[:count]
        return data


Opener = Callable[[str, Framing], Adapter]


def visa_opener(library: str | VisaLibraryBase = "", clock: Clock | None = None) -> Opener:
    """Opens resources through a VISA library; "" is the vendor's if installed, else pyvisa-py.

    `clock` is the time of the library's serial ports, if that is not real time.
    """

    def open_adapter(resource: str, framing: Framing) -> Adapter:
        if prologix := split_prologix(resource):
            return PrologixAdapter(*prologix, framing.write_end, framing.read_end)
        opened = open_visa(resource, library, framing.serial)
        if isinstance(opened.connection, SerialInstrument):
            return SerialAdapter(opened, framing, clock or RealClock())
        return VisaAdapter(opened, framing)

    return open_adapter
