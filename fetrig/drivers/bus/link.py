"""The owner of an instrument's bus: framing, time-outs, the transcript, getting back in step."""

import contextlib
import functools
import re
from collections.abc import Callable

from fetrig.data.clock import Clock
from fetrig.data.errors import FetrigError
from fetrig.drivers.bus import addresses
from fetrig.drivers.bus.adapter import Adapter, Framing, Opener
from fetrig.drivers.bus.streams import StillSending, timed_out

PATIENCE = 3.0
"""Seconds to wait for a reply, on top of what the command itself may take."""
_DRAIN_TIMEOUT = 0.03
_MOST_STALE_REPLIES = 100
_LONGEST_STALE_REPLY = 60.0  # seconds: a trace takes half of that on RS-232
_OPENING = 20.0  # seconds to connect, and for an adapter to answer
_GPIB_TIMEOUTS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)
"""All that GPIB's drivers know. They round any other up."""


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
    VISA's back ends raise anything, down to a bare `Exception`, and all of it is a `LinkError`.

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
        self._timeout = PATIENCE
        self._is_gpib = addresses.is_gpib(resource)
        # Where a busy instrument holds up a write, a query can take its time-out twice.
        self._waits_per_query = 1 if self.is_socket or self.is_serial else 2

    @property
    def is_socket(self) -> bool:
        """Whether this is a raw socket, which has no EOI, serial poll or device clear."""
        return addresses.is_socket(self.resource)

    @property
    def is_gpib(self) -> bool:
        """Whether the instrument is on GPIB, be it behind an adapter or a gateway."""
        return self._is_gpib

    @property
    def is_serial(self) -> bool:
        return addresses.is_serial(self.resource)

    @property
    def is_open(self) -> bool:
        return self._adapter is not None and self._adapter.is_open

    def open(self, framing: Framing) -> None:
        """Connect, or connect again. Sends nothing."""
        self.close()
        if self._before_wait:
            self._before_wait(_OPENING)
        try:
            self._adapter = self._opener(self.resource, framing)
        except Exception as error:
            cause = _cause(error)
            self._note("*", f"cannot open {self.resource}: {cause}")
            raise LinkError(f"{self.name}: cannot open {self.resource}: {cause}") from error
        self._note("*", f"opened {self.resource}")

    def close(self) -> None:
        adapter, self._adapter = self._adapter, None
        if adapter is not None:
            with contextlib.suppress(Exception):
                adapter.close()

    def write(self, command: str) -> None:
        """Send a command that has no reply. Success does not show that it arrived."""
        adapter = self._ready(PATIENCE)
        self._note(">", command)
        try:
            adapter.write(command, PATIENCE)
        except Exception as error:
            raise self._failure(command, error) from error

    def query(self, command: str, *, takes: float = 0.0, timeout: float | None = None) -> str:
        """Send a command that needs at most `takes` seconds, and return its reply.

        `timeout` replaces the whole wait, for a query that may well get no answer.
        """
        timeout = PATIENCE + takes if timeout is None else timeout
        adapter = self._ready(timeout, self._waits_per_query)
        self._note(">", command)
        try:
            adapter.write(command, timeout)
            reply = adapter.read(timeout)
        except Exception as error:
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

    def query_until(self, command: str, last: str) -> None:
        """Send a command, and throw away every line up to its known reply, `last`."""
        reply = self.query(command)
        for _ in range(_MOST_STALE_REPLIES):
            if reply.strip() == last:
                return
            adapter = self._ready(PATIENCE)
            try:
                reply = adapter.read(PATIENCE)
            except Exception as error:
                raise self._failure(command, error) from error
            self._note("<", reply)
        raise self.garbled(command, reply)

    def read_bytes(self, count: int, *, after: str, takes: float = 0.0) -> bytes:
        """Exactly `count` bytes of the reply to the command `after`, which was already written."""
        adapter = self._ready(PATIENCE + takes)
        try:
            data = adapter.read_bytes(count, PATIENCE + takes)
        except Exception as error:
            raise self._failure(after, error) from error
        self._note("<", f"{len(data)} bytes: {data[:32].hex()}")
        return data

    def garbled(self, command: str, reply: str) -> LinkError:
        """Close the link, and give the error to raise for a reply that makes no sense."""
        self.close()
        return LinkError(f"{self.name}: unexpected reply {reply[:80]!r} to {command!r}")

    def drain(self) -> None:
        """Throw away replies that an earlier program, or an earlier time-out, left unread."""
        count, deadline = 0, self.clock.now() + _LONGEST_STALE_REPLY
        while count < _MOST_STALE_REPLIES:
            adapter = self._ready(_DRAIN_TIMEOUT)
            try:
                stale = adapter.read(_DRAIN_TIMEOUT)
            except StillSending:
                if self.clock.now() > deadline:
                    break
                continue
            except Exception as error:
                if timed_out(error):
                    return
                raise self._failure("connecting", error) from error
            self._note("<", f"{stale} (stale)")
            count += 1
        raise self.garbled("connecting", "replies without end")

    def clear(self) -> None:
        """Device clear on GPIB and HiSLIP; not on a raw socket, where it may never return."""
        if self.is_gpib or "::HISLIP" in self.resource.upper():
            adapter = self._ready(PATIENCE, waits=2)
            self._note(">", "(device clear)")
            try:
                adapter.clear(PATIENCE)
            except Exception as error:
                raise self._failure("device clear", error) from error

    def serial_poll(self) -> int:
        """The status byte. Not on a socket."""
        adapter = self._ready(PATIENCE)
        self._note(">", "(serial poll)")
        try:
            status = adapter.serial_poll(PATIENCE)
        except Exception as error:
            raise self._failure("serial poll", error) from error
        self._note("<", str(status))
        return status

    def _ready(self, timeout: float, waits: int = 1) -> Adapter:
        """The adapter, for an exchange of so many `waits` that may each take the `timeout`."""
        if self._adapter is None:
            raise LinkError(f"{self.name}: not connected to {self.resource}")
        self._timeout = timeout
        if self._before_wait:
            if self._is_gpib:
                timeout = _on_gpib(timeout)
            self._before_wait(waits * timeout)
        return self._adapter

    def _failure(self, command: str, error: Exception) -> LinkError:
        self.close()
        self._note("*", f"{type(error).__name__}: {error}")
        if timed_out(error):
            return NoReply(f"{self.name}: no reply to {command!r} within {self._timeout:.3g} s")
        return LinkError(
            f"{self.name}: no connection to {self.resource} at {command!r}: {_cause(error)}"
        )

    def _note(self, direction: str, text: str) -> None:
        if self._transcript:
            self._transcript(f"{self.clock.now():10.3f} {self.name} {direction} {text!r}")


@functools.lru_cache
def _on_gpib(timeout: float) -> float:
    return next((step for step in _GPIB_TIMEOUTS if step >= timeout), timeout)


def _cause(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
