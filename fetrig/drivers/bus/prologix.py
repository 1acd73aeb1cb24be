"""GPIB through a Prologix adapter, whose one connection serves every instrument on it.

pyvisa-py's own support is not used: it gives an instrument 50 ms to answer, makes it talk after a
serial poll, and never returns from a write once the adapter has closed the connection.
"""

import contextlib
import os
import re
import time
import weakref
from collections.abc import Iterator, Sequence

from fetrig.data.clock import RealClock
from fetrig.drivers.bus import addresses
from fetrig.drivers.bus.streams import SerialStream, SocketStream, Stream, opening

_ENCODING = "latin-1"
_LONGEST_READ = 3.0
"""Seconds of silence after which the adapter gives a read up, at most."""
_LATENCY = 0.02
_EOI_MARK = b"\x04"
_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_VERSION = re.compile(rb"(?:Prologix|AR488|GPIB)[ -~]*\r?\n\Z", re.I)
_MOST_UNREAD = 2**26  # more than a 35670A's largest capture
# Without "savecfg 0" each change of address would be written to its EEPROM, and wear that out.
_SET_UP = b"++savecfg 0\n++mode 1\n++auto 0\n++eos 3\n++eoi 1\n++eot_char %d\n" % ord(_EOI_MARK)

_controllers: "weakref.WeakValueDictionary[str, _Controller]" = weakref.WeakValueDictionary()


class _Controller:
    """The connection to one adapter.

    Nothing marks the end of a read that an instrument left unanswered. So the adapter is then asked
    for its version, and whatever comes before that belongs to the read.
    """

    def __init__(self, port: str) -> None:
        self.users: weakref.WeakSet[PrologixAdapter] = weakref.WeakSet()
        self.is_socket = addresses.is_socket(port)
        with opening(port, "@py", {"baud_rate": 115200}) as opened:
            self._stream: Stream = (
                SocketStream(opened) if self.is_socket else SerialStream(opened, RealClock())
            )
        self.is_open = True
        self._settings: dict[str, object] = {}
        self._version = b""
        self._reading: bytearray | None = bytearray()
        """Where the bytes go of a read that may not have ended; at first, an earlier program's."""
        with self._in_step():
            self._stream.send(_SET_UP)
            self._end_read()

    def send(self, line: bytes, address: str, seconds: float, **settings: object) -> None:
        """A line for the adapter, after those of its settings that differ."""
        milliseconds = max(round(min(seconds, _LONGEST_READ) * 1000), 1)
        wanted = {"addr": address, "read_tmo_ms": milliseconds, **settings}
        changes = "".join(f"++{k} {v}\n" for k, v in wanted.items() if self._settings.get(k) != v)
        with self._in_step():
            self._end_read()
            self._stream.send(changes.encode() + line + b"\n")
            self._settings |= wanted

    def fetch(
        self,
        request: bytes,
        address: str,
        timeout: float,
        into: bytearray,
        until: bytes | int,
    ) -> None:
        """Send `request`, again whenever the adapter gives up, until `into` has an end or a size.

        Raises `TimeoutError` if the instrument is silent, which leaves the adapter fit for use.
        """
        is_text = isinstance(until, bytes)
        end = until if isinstance(until, bytes) else b"\n"
        deadline = time.monotonic() + timeout

        def complete() -> bool:
            return until in into if isinstance(until, bytes) else len(into) >= until

        while not complete():
            seconds = min(max(deadline - time.monotonic(), 0.0), _LONGEST_READ)
            if is_text and self._reading is into:  # the end of a block, which nothing marks
                with self._in_step():
                    self._end_read()
                continue
            if self._reading is not into:
                rounded = max(round(seconds, 2), 0.01)  # so that it is mostly the last one's
                self.send(request, address, rounded, eot_enable=int(until == _EOI_MARK))
                self._reading = into
            with self._in_step():
                while not complete() and (data := self._stream.receive(seconds + _LATENCY, end)):
                    into += data
                    if time.monotonic() > deadline + _LONGEST_READ:
                        break
                if not complete():
                    self._end_read()
                elif is_text:
                    self._reading = None
            if not complete() and time.monotonic() >= deadline:
                raise TimeoutError

    def still_answers(self) -> bool:
        """A network drops an idle connection without a word, so the adapter is asked."""
        if self.is_socket:
            with contextlib.suppress(Exception), self._in_step():
                self._reading = bytearray() if self._reading is None else self._reading
                self._end_read()
        return self.is_open

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._stream.close()

    def _end_read(self) -> None:
        if self._reading is None:
            return
        self._stream.send(b"++ver\n")
        heard = bytearray()
        while not (self._version and heard.endswith(self._version)):
            # A write to a busy instrument, and then the read, may each take their time first.
            data = self._stream.receive(2 * _LONGEST_READ + 1)
            if not data or len(heard) > _MOST_UNREAD:
                raise ConnectionError("no Prologix adapter answers there")
            heard += data
            if not self._version and (version := _VERSION.search(heard[-200:])):
                self._version = bytes(version[0])
        self._reading += heard.removesuffix(self._version)
        self._reading = None

    @contextlib.contextmanager
    def _in_step(self) -> Iterator[None]:
        """A failure here is the adapter's own, and ends the connection for all who share it.

        So does an interrupt, after which nobody knows what is still on its way.
        """
        if not self.is_open:
            raise ConnectionError("the connection to its Prologix adapter was lost")
        try:
            yield
        except BaseException:
            with contextlib.suppress(Exception):
                self.close()
            raise


class PrologixAdapter:
    """One instrument on the adapter at `port`, whose connection is open for as long as any is."""

    def __init__(
        self, address: Sequence[int], port: str, write_end: str, read_end: str | None
    ) -> None:
        primary, *secondary = address
        self._address = " ".join(map(str, [primary, *(96 + n for n in secondary)]))
        self._write_end = write_end
        self._read_end = read_end.encode(_ENCODING) if read_end else _EOI_MARK
        self._read_request = b"++read %d" % self._read_end[-1] if read_end else b"++read eoi"
        self._received = bytearray()
        controller = _controllers.get(port)
        if controller is None or not controller.still_answers():
            controller = _controllers[port] = _Controller(port)
        controller.users.add(self)
        self._controller = controller

    @property
    def is_open(self) -> bool:
        return self._controller.is_open

    def write(self, command: str, timeout: float) -> None:
        message = (command + self._write_end).encode(_ENCODING)
        self._controller.send(_SPECIAL.sub(b"\x1b\\g<0>", message), self._address, timeout)

    def read(self, timeout: float) -> str:
        end = self._read_end[-1:]
        try:
            self._controller.fetch(self._read_request, self._address, timeout, self._received, end)
        except TimeoutError:
            self._received.clear()
            raise
        reply = self._take(self._received.index(end) + 1)
        return reply.removesuffix(self._read_end).decode(_ENCODING)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        self._controller.fetch(b"++read eoi", self._address, timeout, self._received, count)
        return self._take(count)

    def clear(self, timeout: float) -> None:
        self._controller.send(b"++clr", self._address, timeout)
        self._received.clear()

    def serial_poll(self, timeout: float) -> int:
        status = bytearray()
        self._controller.fetch(b"++spoll", self._address, timeout, status, b"\n")
        return int(status)

    def close(self) -> None:
        self._controller.users.discard(self)
        if not self._controller.users:
            self._controller.close()

    def _take(self, count: int) -> bytes:
        data = bytes(self._received[:count])
        del self._received[:count]
        return data


def _let_go_in_child() -> None:
    """A script's forked child must not hold an adapter's one connection against the guardian."""
    for controller in _controllers.values():
        if controller.is_socket:
            controller.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
