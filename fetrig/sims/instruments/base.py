"""The base class of simulated instruments, and faults on their buses."""

import functools
import inspect
import re
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from types import GeneratorType
from typing import Any, ClassVar, Literal, Protocol, Self, TypeAlias, TypeVar

from fetrig.sims.circuit import Circuit
from fetrig.sims.cryostat import Cryostat
from fetrig.sims.scheduler import Activity, Task

Bus = Literal["gpib", "socket", "serial"]
BusFaultKind = Literal["late", "garbled", "half", "lost", "cut", "refused", "dead"]
Answer: TypeAlias = str | bytes | None
Slow: TypeAlias = Generator[float | Task, None, Answer]
"""A handler that takes time: it yields its waits, as an `Activity` does, and returns its answer."""

_Instrument = TypeVar("_Instrument")
_Handler = TypeVar("_Handler", bound=Callable[..., Answer | Slow])


def command(pattern: str) -> Callable[[_Handler], _Handler]:
    """Mark a method as the handler of commands that match `pattern` whole, in either case.

    The pattern's named groups become its keyword arguments, as text.
    """

    def mark(handler: _Handler) -> _Handler:
        handler.__dict__.setdefault("patterns", []).append(re.compile(pattern, re.I | re.S))
        return handler

    return mark


class Commands:
    """The `@command` methods of some objects, so that a large command set can span modules."""

    def __init__(self, *owners: object) -> None:
        self._handlers = [
            (pattern, getattr(owner, name))
            for owner in owners
            for name, member in inspect.getmembers(type(owner), inspect.isfunction)
            for pattern in getattr(member, "patterns", ())
        ]
        self._find = functools.lru_cache(256)(self._match)

    def run(self, text: str, unknown: Callable[[str], Answer]) -> Slow:
        """Carry out one command, or pass it to `unknown`."""
        if (found := self._find(text)) is None:
            return unknown(text)
        outcome = found()
        answer: Answer = (yield from outcome) if type(outcome) is GeneratorType else outcome
        return answer

    def _match(self, text: str) -> Callable[[], Any] | None:
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(text):
                return functools.partial(handler, **match.groupdict())
        return None


@dataclass
class BusFault:
    """A mishap that waits for a message matching `on`, after letting `skip` of them pass.

    late: the reply comes `seconds` later. garbled: a byte of it is hit. half: it stops in the
    middle, and the rest comes `seconds` later. lost: it never comes. cut: the connection closes
    in its place. refused: the instrument rejects the message. dead: this and all later messages
    vanish, for `seconds`.
    """

    kind: BusFaultKind
    on: str = ""
    skip: int = 0
    seconds: float = 20.0


class Surroundings(Protocol):
    """What an instrument can use of the simulated bench that it is on."""

    circuit: Circuit
    cryostat: Cryostat
    routes: frozenset[tuple[int, int]]
    """The matrix's closed relays, as inputs and outputs."""

    def switch(self, routes: frozenset[tuple[int, int]]) -> None: ...

    def find(self, kind: type[_Instrument]) -> _Instrument | None:
        """The first instrument of a class. Only amplifiers are sure to be built already."""


class SimulatedInstrument:
    """An instrument that speaks a protocol and drives the circuit. Bad input never raises.

    A subclass implements `respond` and `refuse`. Its ports are named "<name>.<channel>".
    """

    message_end: ClassVar[bytes] = b"\n"
    """What ends a message on a socket or a serial line. On GPIB each write is a message."""
    longest_message: ClassVar[int] = 8192
    """A longer one is refused."""

    def __init__(self, circuit: Circuit, name: str, bus: Bus) -> None:
        self.circuit = circuit
        self.name = name
        self.bus = bus
        self.output: deque[bytes] = deque()
        """Replies not yet read. On GPIB each ends with EOI."""
        self.faults: list[BusFault] = []
        self.hung_up = False
        self._unfinished = b""
        self._messages: deque[tuple[str, int]] = deque()
        self._connection = 0
        self._worker: Task | None = None
        self._in_hand = ""
        self._dead_until = -1.0

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        """Build the simulator of a `model`, as part of a simulated bench."""
        return cls(bench.circuit, name, bus)

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        """Carry out one message, and return the whole reply with its terminator, or b""."""
        raise NotImplementedError

    def refuse(self, message: str) -> bytes:
        """Reject a message as if its argument were bad: an injected fault, or too long."""
        raise NotImplementedError

    def status_byte(self) -> int:
        """The answer to a serial poll."""
        return 16 if self.output else 0

    def device_clear(self) -> None:
        """Drop what is waiting in either direction. An activity of the instrument goes on."""
        self._messages.clear()
        self.output.clear()
        if self._worker is not None:
            self._worker.cancel()

    def disconnect(self) -> None:
        """The client has gone. On GPIB unread replies stay, for the next program to trip over."""
        self.hung_up = False
        self._unfinished = b""
        if self.bus == "socket":
            self._connection += 1
            self.output.clear()
            # An answer that may never come would keep the next client waiting too.
            if self._worker is not None and self._in_hand.upper().endswith("*OPC?"):
                self._worker.cancel()
                self._start_work()

    def receive(self, data: bytes) -> None:
        self.circuit.scheduler.catch_up()
        messages: Iterable[bytes]
        if self.bus == "gpib":
            messages = [data]
        else:
            *messages, self._unfinished = (self._unfinished + data).split(self.message_end)
            self._unfinished = self._unfinished[: self.longest_message + 1]
        for message in messages:
            self._messages.append((message.decode("latin-1").strip("\r\n\0 "), self._connection))
        self._start_work()

    def _start_work(self) -> None:
        if self._worker is None or not self._worker.running:
            self._worker = self.circuit.scheduler.start(self._work())

    def _work(self) -> Activity:
        while self._messages:
            message, connection = self._messages.popleft()
            self._in_hand = message
            fault = self._fault_for(message)
            if fault is not None and fault.kind == "dead":
                self._dead_until = self.circuit.scheduler.now + fault.seconds
            if self.circuit.scheduler.now < self._dead_until:
                continue
            if len(message) > self.longest_message or (fault and fault.kind == "refused"):
                reply = self.refuse(message)
            else:
                reply = yield from self.respond(message)
            if fault is not None:
                reply = yield from self._spoil(reply, fault)
            if reply and connection == self._connection:
                self.output.append(reply)

    def _fault_for(self, message: str) -> BusFault | None:
        for fault in self.faults:
            if re.search(fault.on, message):
                fault.skip -= 1
                if fault.skip < 0:
                    self.faults.remove(fault)
                    return fault
        return None

    def _spoil(self, reply: bytes, fault: BusFault) -> Generator[float, None, bytes]:
        middle = (len(reply) - 1) // 2
        match fault.kind:
            case "late":
                yield fault.seconds
            case "garbled" if reply:
                return reply[:middle] + b"\xa7" + reply[middle + 1 :]
            case "half" if reply:
                self.output.append(Unfinished(reply[:middle]))
                yield fault.seconds
                return reply[middle:]
            case "lost":
                return b""
            case "cut":
                self.hung_up = True
                return b""
        return reply


class Unfinished(bytes):
    """Part of a reply, which carries no EOI."""
