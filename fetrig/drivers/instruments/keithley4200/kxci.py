"""A conversation with KXCI: what differs between buses and generations, and refusals.

On a socket every command is answered ACK, also a refused one, and a refused query gets ACK in
place of data. On GPIB neither is answered. So only the status byte, or from V1.13 on the last
error's text, shows that a command was accepted.
"""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NoReturn

from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply

READY, REFUSED, BUSY = 1, 2, 16
"""Bits of the status byte."""
USUAL_SECONDS = 2.0
"""Allowed for a setting and for a usual reading alike, since changing the time-out takes time."""

_GET_ERROR = ":ERROR:LAST:GET"
_ACKS = ("ACK", "")
_PADDING = " \r\n\0"
_IDENTITY = re.compile(r"KI4200(?P<a>A?) *V(?P<major>\d+)\.(?P<minor>\d+)[ -~]*")
_NO_ERROR = re.compile(r"|no error[ -~]*|[ -~]*\(0\)", re.I)
_ERROR = re.compile(r"[ -~]*\(-?\d+\)\.?")
_MOMENT = 0.3  # seconds to wait for a query that may never be answered


def number(value: float) -> str:
    """KXCI takes at most 12 characters, with two in the exponent."""
    return f"{value:.6g}" if abs(value) > 1e-30 else "0"


def last_digit(value: float) -> float:
    """The worth of the last digit that `number` sends."""
    return 10.0 ** (math.floor(math.log10(max(abs(value), 1e-6))) - 5)


def as_linear(levels: Sequence[float]) -> str | None:
    """The arguments "start,stop,step" that give these levels to a microvolt, if any do."""
    if len(levels) < 2:
        return None
    spacing = (levels[-1] - levels[0]) / (len(levels) - 1)
    words = [number(value) for value in (levels[0], levels[-1], spacing)]
    start, _, step = map(float, words)
    if abs(step) < 1e-3 or 0 < abs(start) < 1e-3:  # KXCI would silently make these zero
        return None
    even = all(abs(start + index * step - level) <= 1e-6 for index, level in enumerate(levels))
    return ",".join(words) if even else None


class Kxci:
    def __init__(self, link: Link) -> None:
        self.link = link
        self._acknowledges = link.is_socket
        self._met_before = False
        self._identified = self._has_error_text = self._joins = False
        self._latched = 0

    def open(self) -> None:
        """Connect and get in step. Safe while a test runs."""
        self._open_link()
        self.link.clear()
        self.link.drain()
        self._identified = self._has_error_text = self._joins = False
        self._latched = 0

    def identify(self) -> str | None:
        """Learn the generation, leave 4145 emulation, and forget old errors.

        Gives None while a test runs, since KXCI then takes little but a poll and an abort.
        """
        if self.poll() & BUSY:
            return None
        if not self.link.is_socket and not self.link.is_gpib:
            self._learn_whether_it_acknowledges()
        identity = self._ask_identity()
        if identity is None:
            return None
        if not _IDENTITY.fullmatch(identity):
            self.send("EM 1,0")
            identity = self._exchange("ID")
        version = _IDENTITY.fullmatch(identity)
        if version is None and (self._met_before or identity in _ACKS):
            raise self.link.garbled("ID", identity)
        if version is None:
            self.link.close()
            raise InstrumentError(
                f"{self.link.name}: {self.link.resource} answers {identity[:60]!r}, which is not "
                "a Keithley 4200; check the model and the resource in the bench file"
            )
        release = int(version["major"]), int(version["minor"])
        self._has_error_text = bool(version["a"]) and release >= (1, 13)
        self.forget_errors()
        if self._has_error_text and self._acknowledges:
            self._learn_whether_it_joins()
        self._identified = self._met_before = True
        return identity

    @property
    def reports_arguments(self) -> bool:
        """Whether a bad argument is sure to show, which takes the last error's text."""
        return self._has_error_text

    def is_idle(self) -> bool:
        """Whether no test runs, nor has kept the instrument from being identified."""
        return self._identified and not self.poll() & BUSY

    def poll(self) -> int:
        """The status byte. A poll clears READY and REFUSED, so they are kept until `forget`."""
        if self.link.is_socket:
            reply = self._exchange("SP")
            if not (reply.isascii() and reply.isdigit() and int(reply) < 256):
                raise self.link.garbled("SP", reply)
            status = int(reply)
        else:
            status = self.link.serial_poll()
        self._latched |= status & (READY | REFUSED)
        return status | self._latched

    def forget(self) -> None:
        """Clear the status byte, here and in the instrument."""
        self._catch_up()
        self.poll()
        self._latched = 0

    def forget_errors(self) -> None:
        if self._has_error_text:
            self.send(":ERROR:LAST:CLEAR")
        self.forget()

    def send(self, command: str, *, takes: float = 0.0) -> None:
        """Send a command without learning whether it was accepted."""
        if not self._acknowledges:
            self.link.write(command)
        elif (reply := self._exchange(command, takes)) not in _ACKS:
            raise self.link.garbled(command, reply)

    def command(self, *commands: str) -> None:
        """Send commands, and raise `InstrumentError` at the first that is refused."""
        for command in commands:
            if self._joins:
                # One round trip. ACK, and not an empty reply, would show that KXCI stopped short.
                reply = self._exchange(f"{command};{_GET_ERROR}", USUAL_SECONDS)
                if not reply or _NO_ERROR.fullmatch(reply):
                    continue
                self.check(command)
                raise self.link.garbled(command, reply)
            self.send(command)
            self.check(command)

    def check(self, what: str) -> None:
        """Raise `InstrumentError` if anything was refused since the last check."""
        if not self._has_error_text:
            self._catch_up()
        if reason := self._take_error():
            raise self._refusal(what, reason)

    def ask(self, query: str, *, takes: float = 0.0) -> str:
        """The data that a query returns. A refusal is an `InstrumentError` on every bus."""
        try:
            reply = self._exchange(query, takes)
        except NoReply as silence:
            self._explain(query, silence)
        if reply in _ACKS:
            self.check(query)
            if reply:
                raise self._refusal(query, "it gave no data")
        return reply

    def ask_briefly(self, query: str) -> str:
        """`ask`, for a harmless query whose refusal should not cost a whole time-out."""
        if self._acknowledges:
            return self.ask(query)
        try:
            return self._exchange(query, timeout=_MOMENT)
        except NoReply:
            if reason := self._error_after_silence():
                raise self._refusal(query, reason) from None
        return self.ask(query)

    def _exchange(self, command: str, takes: float = 0.0, timeout: float | None = None) -> str:
        return self.link.query(command, takes=takes, timeout=timeout).strip(_PADDING)

    def _open_link(self) -> None:
        # Off a socket a reply is read up to its end, since LF may also separate readings.
        write_end = "\r\n" if self.link.is_gpib else "\0"
        self.link.open(Framing(write_end, "\0" if self.link.is_socket else None))

    def _ask_identity(self) -> str | None:
        """None if it is refused by a test so young that it did not yet show as busy."""
        try:
            identity = self._exchange("ID", timeout=None if self._acknowledges else _MOMENT)
            if identity not in _ACKS:
                return identity
            self.link.clock.sleep(_MOMENT)
        except NoReply:
            if self._acknowledges:
                raise
            self.open()
        return None if self.poll() & BUSY else self._exchange("ID")

    def _learn_whether_it_acknowledges(self) -> None:
        """Nobody has published whether KXCI sends ACK over HiSLIP."""
        self.link.drain()
        try:
            self._acknowledges = self._exchange("DR0", timeout=_MOMENT) in _ACKS
        except NoReply:
            self._acknowledges = False
            self._open_link()

    def _learn_whether_it_joins(self) -> None:
        """Whether a command and the question for its error can share a frame."""
        acks_in_words = self._exchange("DR0") == "ACK"
        if acks_in_words and _NO_ERROR.fullmatch(self._exchange(f"DR0;{_GET_ERROR}")):
            self._joins = True
        else:
            self.link.drain()
            self.forget_errors()

    def _catch_up(self) -> None:
        """A serial poll can overtake a command, which a query cannot."""
        if not self._acknowledges and not _IDENTITY.fullmatch(reply := self._exchange("ID")):
            raise self.link.garbled("ID", reply)

    def _take_error(self, timeout: float | None = None) -> str | None:
        """Why something was refused, if it was. The error is cleared."""
        text = ""
        if self._has_error_text:
            # The text comes first, since a bad argument may leave the status byte clean.
            text = self._exchange(_GET_ERROR, timeout=timeout)
            if _NO_ERROR.fullmatch(text):
                return None
            if not _ERROR.fullmatch(text):
                raise self.link.garbled(_GET_ERROR, text)
        elif not self.poll() & REFUSED:
            return None
        self.forget_errors()
        return text or "the KXCI window on the instrument shows why"

    def _error_after_silence(self) -> str | None:
        self._open_link()
        self.poll()  # before the device clear wipes the bit
        self.link.clear()
        self.link.drain()
        return self._take_error(_MOMENT)

    def _explain(self, query: str, silence: NoReply) -> NoReturn:
        """Without ACK, a refused query looks like a dead instrument until it is asked why."""
        if not self._acknowledges:
            with contextlib.suppress(LinkError):
                if reason := self._error_after_silence():
                    raise self._refusal(query, reason) from None
            self.link.close()
        raise silence

    def _refusal(self, what: str, reason: str) -> InstrumentError:
        shown = what if len(what) <= 60 else f"{what[:57]}..."
        return InstrumentError(f"{self.link.name} refused {shown!r}: {reason}")
