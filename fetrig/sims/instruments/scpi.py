"""SCPI syntax and IEEE 488.2 status reporting, for any simulated instrument.

A `ScpiInstrument` keeps a `Status` and a `Parser` over its `@scpi` methods, and passes each message
to `Parser.respond`. One that is not SCPI can write its flat words as headers
(`@scpi("FORM<n>")`), or give the parser only the commands that start with "*".
"""

import inspect
import math
import re
from collections import deque
from collections.abc import Callable, Generator
from functools import cache
from typing import Any, NamedTuple, TypeVar

from fetrig.sims.instruments.base import Answer, SimulatedInstrument, Slow
from fetrig.sims.scheduler import Task

_Handler = TypeVar("_Handler", bound=Callable[..., Answer | Slow])

_STANDARD_ERRORS = {
    -100: "Command error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -141: "Invalid character data",
    -200: "Execution error",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -241: "Hardware missing",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
}
_EVENT_BY_HUNDRED = {1: 32, 2: 16, 3: 8, 4: 4}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(E[+-]?[0-9]+)?", re.I)
_HEADER_PART = re.compile(r"<(\w+)(?::([^>]+))?>|([A-Za-z][A-Za-z0-9]*)|(.)")


class Rejected(Exception):
    """Raised by a handler to queue an error and send no reply. Standard codes need no text."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text


def scpi(*headers: str) -> Callable[[_Handler], _Handler]:
    """Mark a method as the handler of headers, written as manuals do: `[:SENSe]:VOLTage<n>?`.

    `<n>` takes digits (`[<n>]` if they may be left out, and the parameter's default applies) and
    `<unit:SMU|VSU>` one of the keywords, in short form. Both arrive as keyword arguments, so make
    them keyword-only. The command's parameters arrive in order, as text; the method's signature
    says how many it takes.
    """

    def mark(handler: _Handler) -> _Handler:
        handler.__dict__.setdefault("headers", []).extend(headers)
        return handler

    return mark


def _short(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


@cache
def _header_pattern(header: str) -> re.Pattern[str]:
    def either(keyword: str) -> str:
        return f"(?:{keyword.upper()}|{_short(keyword)})"

    def translate(part: re.Match[str]) -> str:
        name, words, keyword, sign = part.groups()
        if words:
            return f"(?P<{name}>{'|'.join(map(either, words.split('|')))})"
        if name:
            return f"(?P<{name}>[0-9]{{1,9}})"
        return either(keyword) if keyword else {"[": "(?:", "]": ")?"}.get(sign, re.escape(sign))

    rooted = header if header.startswith((":", "[:", "*")) else f":{header}"
    return re.compile(_HEADER_PART.sub(translate, rooted))


def split(text: str, separator: str) -> list[str]:
    """`text` cut at each separator outside quotes and brackets, each part stripped."""
    parts = [""]
    for piece in re.findall(r"""'[^']*'|"[^"]*"|\([^()]*\)|[^'"(,;]+|.""", text, re.S):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A numeric parameter within its limits, which MINimum and MAXimum stand for."""
    if _NUMBER.fullmatch(text):
        value = float(text)
    elif text.upper() in ("MIN", "MINIMUM"):
        value = low
    elif text.upper() in ("MAX", "MAXIMUM"):
        value = high
    else:
        raise Rejected(-104)
    if not (math.isfinite(value) and low <= value <= high):
        raise Rejected(-222)
    return value


def integer(text: str, low: float = -math.inf, high: float = math.inf) -> int:
    return round(number(text, low, high))


def choice(text: str, *keywords: str) -> str:
    """The short form of the keyword, such as "LINear", that `text` spells."""
    for keyword in keywords:
        if text.upper() in (keyword.upper(), _short(keyword)):
            return _short(keyword)
    raise Rejected(-141)


def with_unit(text: str, *units: str) -> tuple[float, str]:
    """A number and its suffix, which is the first of `units` if it is left out."""
    match = re.fullmatch(r"(.*[\d.])\s*([A-Za-z]*)", text)
    if match is None:
        raise Rejected(-104)
    return number(match[1]), choice(match[2] or units[0], *units)


def boolean(text: str) -> bool:
    return choice(text, "ON", "OFF", "1", "0") in ("ON", "1")


def string(text: str) -> str:
    """A string parameter without its quotes. A bare word is taken as it is."""
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted else text


def nr3(value: float, decimals: int = 6, exponent_digits: int = 3) -> str:
    """A real number as HP instruments send it, such as +1.000000E-003."""
    mantissa, exponent = f"{value + 0.0:+.{decimals}E}".split("E")
    return f"{mantissa}E{int(exponent):+0{exponent_digits + 1}d}"


def block(payload: bytes, digits: int = 1) -> bytes:
    """A definite-length block, whose byte count is padded to at least `digits` digits."""
    count = f"{len(payload):0{digits}d}"
    return f"#{len(count)}{count}".encode() + payload


class Status:
    """The error queue and the status registers, with the common commands that use them.

    `signed` says whether integers are sent as "+1" or as "1". Override `summary` and `clear` to
    add registers of the instrument's own.
    """

    def __init__(
        self, instrument: SimulatedInstrument, *, depth: int = 30, signed: bool = True
    ) -> None:
        self.errors: deque[tuple[int, str]] = deque()
        self.events = 0
        self.event_enable = 0
        self.service_enable = 0
        self.operation: Task | None = None
        """The overlapped operation that *OPC, *OPC? and *WAI wait for: see `begin`."""
        self.awaiting_completion = False
        """Whether an *OPC is pending."""
        self._instrument = instrument
        self._depth = depth
        self._sign = "+" if signed else ""

    def report(self, code: int, text: str = "") -> None:
        """Queue an error, and set the event bit of its class."""
        self.events |= _EVENT_BY_HUNDRED.get(-code // 100, 8)
        if len(self.errors) < self._depth:
            self.errors.append((code, text or _STANDARD_ERRORS.get(code, "Error")))
        else:
            self.errors[-1] = (-350, _STANDARD_ERRORS[-350])

    def next_error(self) -> str:
        """The reply to the instrument's error query, whose header the instrument gives."""
        code, text = self.errors.popleft() if self.errors else (0, "No error")
        return f'{code:{self._sign}d},"{text}"'

    def summary(self) -> int:
        """The instrument's own bits of the status byte."""
        return 0

    def byte(self) -> int:
        self._note_completion()
        byte = self.summary() | (16 if self._instrument.output else 0)
        byte |= 32 if self.events & self.event_enable else 0
        return byte | (64 if byte & self.service_enable else 0)

    def begin(self, operation: Task) -> None:
        """Note a new overlapped operation, after crediting an *OPC that awaited the last one."""
        self._note_completion()
        self.operation = operation

    def abort(self) -> bool:
        """Cancel the overlapped operation, and say whether one was running."""
        was_busy = self.busy
        if self.operation is not None:
            self.operation.cancel()
        return was_busy

    @property
    def busy(self) -> bool:
        return self.operation is not None and self.operation.running

    def _note_completion(self) -> None:
        if self.awaiting_completion and not self.busy:
            self.awaiting_completion = False
            self.events |= 1

    @scpi("*CLS")
    def clear(self) -> None:
        self.errors.clear()
        self.events = 0
        self.awaiting_completion = False

    @scpi("*ESR?")
    def read_events(self) -> str:
        self._note_completion()
        events, self.events = self.events, 0
        return f"{events:{self._sign}d}"

    @scpi("*STB?")
    def read_byte(self) -> str:
        return f"{self.byte():{self._sign}d}"

    @scpi("*ESE")
    def enable_events(self, mask: str) -> None:
        self.event_enable = integer(mask, 0, 255)

    @scpi("*ESE?")
    def enabled_events(self) -> str:
        return f"{self.event_enable:{self._sign}d}"

    @scpi("*SRE")
    def enable_service(self, mask: str) -> None:
        self.service_enable = integer(mask, 0, 255) & ~64

    @scpi("*SRE?")
    def enabled_service(self) -> str:
        return f"{self.service_enable:{self._sign}d}"

    @scpi("*OPC")
    def await_completion(self) -> None:
        self.awaiting_completion = True
        self._note_completion()

    @scpi("*WAI")
    def wait(self) -> Slow:
        while self.operation is not None and self.operation.running:
            yield self.operation
        return None

    @scpi("*OPC?")
    def completed(self) -> Slow:
        yield from self.wait()
        return f"{1:{self._sign}d}"


class ScpiInstrument(SimulatedInstrument):
    """An instrument whose messages go to its `Parser`, and injected refusals to its `Status`."""

    _status: Status
    _parser: "Parser"

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        return self._parser.respond(message)

    def refuse(self, message: str) -> bytes:
        self._status.report(-222)
        return b""

    def status_byte(self) -> int:
        return self._status.byte()

    def device_clear(self) -> None:
        super().device_clear()
        self._status.awaiting_completion = False


class _Call(NamedTuple):
    handler: Callable[..., Any]
    keywords: dict[str, str]
    fewest: int
    most: float


class Parser:
    """Carries out messages with the `@scpi` methods of `status` and of `owners`.

    Where two headers match, an owner's wins over the status's, and an earlier owner's over a later.
    """

    def __init__(self, status: Status, *owners: object) -> None:
        self._status = status
        self._handlers = [
            (header, getattr(owner, name))
            for owner in (*owners, status)
            for kind in type(owner).__mro__  # so that an override keeps its header
            for name, member in vars(kind).items()
            if inspect.isfunction(member)
            for header in getattr(member, "headers", ())
        ]
        self._calls: dict[str, _Call] = {}

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        """The replies to a message's queries, joined by ";" and ended by LF, or b"" if none."""
        replies = []
        path = ":"
        for unit in filter(None, split(message, ";")):
            header, *rest = unit.split(maxsplit=1)
            if not header.startswith("*"):
                header = header if header.startswith(":") else path + header
                path = header[: header.rindex(":") + 1]
            try:
                answer = yield from self._run(header.upper(), split(rest[0], ",") if rest else [])
            except Rejected as error:
                self._status.report(error.code, error.text)
                if -200 < error.code <= -100:
                    break  # after a syntax error the rest of the message cannot be trusted
                continue
            if answer is not None:
                replies.append(answer.encode("latin-1") if isinstance(answer, str) else answer)
        return b";".join(replies) + b"\n" if replies else b""

    def _run(self, header: str, parameters: list[str]) -> Slow:
        if header not in self._calls:
            self._calls[header] = self._find(header)
        call = self._calls[header]
        if len(parameters) < call.fewest:
            raise Rejected(-109)
        if len(parameters) > call.most:
            raise Rejected(-108)
        outcome = call.handler(*parameters, **call.keywords)
        answer: Answer = (yield from outcome) if inspect.isgenerator(outcome) else outcome
        return answer

    def _find(self, received: str) -> _Call:
        for header, handler in self._handlers:
            if match := _header_pattern(header).fullmatch(received):
                keywords = {name: text for name, text in match.groupdict().items() if text}
                for name, words in re.findall(r"<(\w+):([^>]+)>", header):
                    if name in keywords:
                        keywords[name] = choice(keywords[name], *words.split("|"))
                return _Call(handler, keywords, *_parameter_counts(handler))
        raise Rejected(-113)


def _parameter_counts(handler: Callable[..., Any]) -> tuple[int, float]:
    parameters = inspect.signature(handler).parameters.values()
    positional = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    unlimited = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in positional), math.inf if unlimited else len(positional)
