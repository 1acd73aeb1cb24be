"""The owner of an instrument's bus: framing, time-outs, the transcript, getting back in step."""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any

from pyvisa.constants import StatusCode
from pyvisa.errors import Error as VisaError
from pyvisa.errors import VisaIOError

from fetrig.data.clock import Clock
from fetrig.data.errors import FetrigError
from fetrig.drivers.adapter import Adapter, Framing, Opener

PATIENCE = 3.0
"""Seconds to wait for a reply, on top of what the command itself may take."""
_DRAIN_TIMEOUT = 0.03
_MOST_STALE_REPLIES = 100


class LinkError(FetrigError):
    """A reply was late, garbled or lost. The link refuses all use until it is opened again."""


class NoReply(LinkError):
    """Nothing complete arrived in time."""


class InstrumentError(FetrigError):
    """The instrument answered, and refused a command or reported a fault."""


class Link:
    """A connection to one instrument, for one thread.

    After a time-out the late reply would answer the next query, and the tail of half a reply
    can read as a number. So any failure closes the link, and nothing is ever sent twice.

    `before_wait` hears how many seconds each exchange may block; `transcript` gets a line for
    everything sent and received.
    """

    def __init__(
        self,
        name: str,
        resource: str,
        clock: Clock,
        opener: Opener,
        *,
        before_wait: Callable[[float], None] | None = None,
        transcript: Callable[[str], None] | None = None,
    ) -> None:
        self.name = name
        self.resource = resource
        self.clock = clock
        self._opener = opener
        self._before_wait = before_wait
        self._transcript = transcript
        self._adapter: Adapter | None = None
        self._timeout: float | None = None

    @property
    def is_socket(self) -> bool:
        """Whether this is a raw socket, which has no EOI, serial poll or device clear."""
        return self.resource.upper().endswith("::SOCKET")

    @property
    def is_gpib(self) -> bool:
        return self.resource.upper().startswith("GPIB")

    @property
    def is_open(self) -> bool:
        return self._adapter is not None

    def open(self, framing: Framing) -> None:
        """Connect, or connect again. Sends nothing."""
        self.close()
        if self._before_wait:
            self._before_wait(10.0)
        try:
            self._adapter = self._opener(self.resource, framing)
        except Exception as error:  # VISA back ends raise anything, down to a bare Exception
            cause = " ".join(str(error).split())
            raise LinkError(f"{self.name}: cannot open {self.resource}: {cause}") from error
        self._timeout = None
        self._note("*", f"opened {self.resource}")

    def close(self) -> None:
        adapter, self._adapter = self._adapter, None
        if adapter is not None:
            with contextlib.suppress(VisaError, OSError):
                adapter.close()

    def write(self, command: str) -> None:
        """Send a command that has no reply. Success does not show that it arrived."""
        adapter = self._ready(PATIENCE)
        self._note(">", command)
        try:
            adapter.write(command)
        except (VisaError, OSError) as error:
            raise self._failure(command, error) from error

    def query(self, command: str, *, takes: float = 0.0, timeout: float | None = None) -> str:
        """Send a command that needs at most `takes` seconds, and return its reply.

        `timeout` replaces the whole wait, for a query that may well get no answer.
        """
        adapter = self._ready(PATIENCE + takes if timeout is None else timeout)
        self._note(">", command)
        try:
            adapter.write(command)
            reply = adapter.read()
        except (VisaError, OSError) as error:
            raise self._failure(command, error) from error
        self._note("<", reply)
        return reply

    def ask(
        self,
        command: str,
        expect: re.Pattern[str],
        *,
        takes: float = 0.0,
        timeout: float | None = None,
    ) -> re.Match[str]:
        """`query`, with a reply that must match `expect` whole, but for blanks at its ends."""
        reply = self.query(command, takes=takes, timeout=timeout)
        match = expect.fullmatch(reply.strip())
        if match is None:
            raise self.garbled(command, reply)
        return match

    def read_bytes(self, count: int, *, after: str, takes: float = 0.0) -> bytes:
        """Exactly `count` bytes of the reply to the command `after`, which was already written."""
        adapter = self._ready(PATIENCE + takes)
        try:
            data = adapter.read_bytes(count)
        except (VisaError, OSError) as error:
            raise self._failure(after, error) from error
        self._note("<", f"{len(data)} bytes: {data[:32].hex()}")
        return data

    def garbled(self, command: str, reply: str) -> LinkError:
        """Close the link, and give the error to raise for a reply that makes no sense."""
        self.close()
        return LinkError(f"{self.name}: unexpected reply {reply[:80]!r} to {command!r}")

    def drain(self) -> None:
        """Throw away replies that an earlier program, or an earlier time-out, left unread."""
        adapter = self._ready(_DRAIN_TIMEOUT)
        for _ in range(_MOST_STALE_REPLIES):
            try:
                self._note("<", f"{adapter.read()} (stale)")
            except (VisaError, OSError) as error:
                if _timed_out(error):
                    return
                raise self._failure("connecting", error) from error
        raise self.garbled("connecting", "replies without end")

    def clear(self) -> None:
        """Device clear on GPIB and HiSLIP; not on a raw socket, where it may never return."""
        if self.is_gpib or "HISLIP" in self.resource.upper():
            with self._bus_message("device clear") as connection:
                connection.clear()

    def serial_poll(self) -> int:
        """The status byte. Not on a socket."""
        with self._bus_message("serial poll") as connection:
            status = int(connection.read_stb())
        self._note("<", str(status))
        return status

    @contextlib.contextmanager
    def _bus_message(self, what: str) -> Iterator[Any]:
        connection = self._ready(PATIENCE).connection
        self._note(">", f"({what})")
        try:
            yield connection
        except (VisaError, OSError) as error:
            raise self._failure(what, error) from error

    def _ready(self, timeout: float) -> Adapter:
        if self._adapter is None:
            raise LinkError(f"{self.name}: not connected to {self.resource}")
        if timeout != self._timeout:
            self._adapter.connection.timeout = round(timeout * 1000)
            self._timeout = timeout
        if self._before_wait:
            self._before_wait(timeout)
        return self._adapter

    def _failure(self, command: str, error: Exception) -> LinkError:
        self.close()
        self._note("*", f"{type(error).__name__}: {error}")
        if _timed_out(error):
            return NoReply(f"{self.name}: no reply to {command!r} within {self._timeout:.3g} s")
        return LinkError(f"{self.name}: no connection to {self.resource} at {command!r}: {error}")

    def _note(self, direction: str, text: str) -> None:
        if self._transcript:
            self._transcript(f"{self.clock.now():10.3f} {self.name} {direction} {text!r}")


def _timed_out(error: Exception) -> bool:
    return isinstance(error, VisaIOError) and error.error_code == StatusCode.error_timeout
