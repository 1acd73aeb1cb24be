"""Messages to and from one instrument, on whichever bus its address names."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from pymeasure.adapters import VISAAdapter
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.resources import SerialInstrument

from fetrig.data.clock import Clock, RealClock
from fetrig.drivers.bus.addresses import split_prologix
from fetrig.drivers.bus.prologix import PrologixAdapter
from fetrig.drivers.bus.streams import SerialStream, StillSending, close_visa, opening, underneath

_ENCODING = "latin-1"  # never fails, so a garbled reply can be quoted
# Over VXI-11, pyvisa-py misses the end of a reply that fills its last chunk. No list of numbers of
# one width is a prime number of bytes long.
_CHUNK = 65521
_EOS_ENDS_READ, _EOS_HAS_8_BITS, _EOS_BYTE = 0xC, 0xE, 0xF  # options of GPIB's ibconfig


@dataclass(frozen=True)
class Framing:
    """How an instrument's messages end. A `read_end` of None reads up to GPIB's EOI."""

    write_end: str = "\n"
    read_end: str | None = "\n"
    serial: Mapping[str, object] = field(default_factory=dict)
    """PyVISA attributes such as `baud_rate`, which apply only on a serial port."""


class Adapter(Protocol):
    """A connection on one bus. Time-outs are in seconds, and a method may raise anything."""

    @property
    def is_open(self) -> bool:
        """False once a connection that it shares has failed for another instrument."""

    def write(self, command: str, timeout: float) -> None: ...

    def read(self, timeout: float) -> str: ...

    def read_bytes(self, count: int, timeout: float) -> bytes:
        """Exactly so many, whatever ends of line they hold."""

    def clear(self, timeout: float) -> None: ...

    def serial_poll(self, timeout: float) -> int: ...

    def close(self) -> None: ...


class VisaAdapter:
    """A PyVISA resource that does its own waiting."""

    is_open = True

    def __init__(self, opened: VISAAdapter, framing: Framing) -> None:
        self.connection: Any = opened.connection
        self.connection.read_termination = framing.read_end
        self._write_end, self._read_end = framing.write_end, framing.read_end or ""
        self._timeout: float | None = None
        # On a GPIB card pyvisa-py ignores the terminator, and a 4155 in 4145 mode may send no EOI.
        if framing.read_end and hasattr(device := underneath(opened), "ibsta"):
            device.config(_EOS_BYTE, ord(framing.read_end[-1]))
            device.config(_EOS_HAS_8_BITS, 1)
            device.config(_EOS_ENDS_READ, 1)
        self._opened = opened

    def write(self, command: str, timeout: float) -> None:
        self._allow(timeout)
        self.connection.write_raw((command + self._write_end).encode(_ENCODING))

    def read(self, timeout: float) -> str:
        data = self._read_some(partial(self.connection.read_raw, _CHUNK), timeout)
        return data.decode(_ENCODING).removesuffix(self._read_end)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        data = bytearray()
        while len(data) < count:
            rest = count - len(data)
            read = partial(self.connection.read_bytes, rest, _CHUNK, break_on_termchar=True)
            data += self._read_some(read, timeout)
        return bytes(data)

    def clear(self, timeout: float) -> None:
        self._allow(timeout)
        self.connection.clear()

    def serial_poll(self, timeout: float) -> int:
        self._allow(timeout)
        return int(self.connection.read_stb())

    def close(self) -> None:
        close_visa(self._opened)

    def _allow(self, timeout: float) -> None:
        if timeout != self._timeout:
            self.connection.timeout = round(timeout * 1000)
            self._timeout = timeout

    def _read_some(self, read: Callable[[], bytes], timeout: float) -> bytes:
        """At least one byte. Over HiSLIP, pyvisa-py returns none at once when nothing waits."""
        self._allow(timeout)
        deadline = time.monotonic() + timeout
        while not (found := read()):
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(0.005)
        return found


class SerialAdapter:
    """A serial port, whose settings and time-out never change while it is open."""

    is_open = True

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
                part, self._received = self._received, bytearray()
                raise StillSending if part else TimeoutError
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
        with opening(resource, library, framing.serial) as opened:
            if isinstance(opened.connection, SerialInstrument):
                return SerialAdapter(opened, framing, clock or RealClock())
            return VisaAdapter(opened, framing)

    return open_adapter
