"""Replies that SCPI and IEEE 488.2 instruments share. One that does not parse is a `LinkError`."""

import re
from collections.abc import Mapping, Sequence

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[Ee][+-]?[0-9]+)?")
"""Stricter than `float`, which also takes "nan", "inf" and "1_0"."""
_INTEGER = re.compile(r"[+-]?[0-9]+")
_ERROR = re.compile(r"(?P<code>[+-]?[0-9]+)\s*,\s*(?P<text>[ -~]*)")
_IDENTITY = re.compile(r"[ -~]+")
_MOST_ERRORS = 100


def ask_integer(link: Link, command: str, *, takes: float = 0.0) -> int:
    return int(link.ask(command, _INTEGER, takes=takes)[0])


def ask_number(link: Link, command: str) -> float:
    return float(link.ask(command, NUMBER)[0])


def ask_confirmed(link: Link, query: str, expected: float | None = None) -> float:
    """A number that is the `expected` one or came twice, since 7.5E-01 cut short reads as 7.5."""
    reply = link.ask(query, NUMBER)[0]
    if float(reply) != expected:
        confirm(link, query, reply)
    return float(reply)


def confirm(link: Link, query: str, reply: str, *, takes: float = 0.0) -> None:
    """Ask again, before a reply is believed that may have lost some bytes and still make sense."""
    if link.query(query, takes=takes).strip() != reply:
        raise link.garbled(query, reply)


def may_be_cut(fields: Sequence[str]) -> bool:
    """Whether a list's last exponent is its shortest, as when 1.7E+06 arrives as 1.7E+0."""
    lengths = [len(field.upper().partition("E")[2].strip("+- ")) for field in fields]
    return len(lengths) > 1 and lengths[-1] < min(lengths[:-1])


def ask_numbers(link: Link, command: str, *, takes: float = 0.0, least: int = 0) -> list[float]:
    """A comma-separated list, which may be empty. Marks for missing values stay as they are.

    Fewer than `least` values, or a last one that may be cut, must come twice to be believed.
    """
    reply = link.query(command, takes=takes).strip()
    fields = [field.strip() for field in reply.split(",")] if reply else []
    if not all(NUMBER.fullmatch(field) for field in fields):
        raise link.garbled(command, reply)
    if len(fields) < least or may_be_cut(fields):
        confirm(link, command, reply, takes=takes)
    return [float(field) for field in fields]


def read_errors(link: Link, query: str = ":SYST:ERR?", *, takes: float = 0.0) -> list[str]:
    """Empty the error queue, and return its entries such as "-222 Data out of range".

    `takes` is the time that the commands before it may still need.
    """
    errors: list[str] = []
    for _ in range(_MOST_ERRORS):
        entry = link.ask(query, _ERROR, takes=takes)
        if int(entry["code"]) == 0:
            return errors
        errors.append(f"{int(entry['code'])} " + entry["text"].strip('"'))
    raise InstrumentError(f"{link.name}: its error queue never empties; it began with {errors[0]}")


def refusals(errors: Sequence[str]) -> str:
    """The errors that explain a silence. The -400s only say that we read with no reply there."""
    return "; ".join(error for error in errors if not re.match(r"-4\d\d ", error))


def require_no_error(link: Link, doing: str, *, takes: float = 0.0) -> None:
    """Raise `InstrumentError` for any queued error. `doing` names what was asked of it.

    The answer also shows that every earlier command has arrived.
    """
    if errors := read_errors(link, takes=takes):
        raise InstrumentError(f"{link.name} refused {doing}: {'; '.join(dict.fromkeys(errors))}")


def flags_of(status: float, meanings: Mapping[int, Flag]) -> Flag:
    """The flags of a status word. `meanings` gives the flag for each mask of bits."""
    return Flag(sum({flag for bits, flag in meanings.items() if int(status) & bits}))


def open_and_identify(link: Link, model: str, expected: str) -> str:
    """`identify`, on a link that is opened afresh. Its device clear must change no output."""
    link.open(Framing())
    link.clear()
    link.drain()
    return identify(link, model, expected)


def identify(link: Link, model: str, expected: str) -> str:
    """The reply to *IDN?, whose model field must match the pattern `model` whole.

    The maker is ignored, since HP became Agilent and then Keysight. `expected` names the instrument
    for the user. A reply that is no identity at all is taken for a stale or garbled one.
    """
    identity = link.ask("*IDN?", _IDENTITY)[0]
    fields = [field.strip() for field in identity.split(",")]
    if len(fields) < 2 or not re.match("[A-Za-z]", fields[0]):
        raise link.garbled("*IDN?", identity)
    if not re.fullmatch(model, fields[1], re.I):
        link.clock.sleep(0.1)  # a Lake Shore loses a hasty message
        confirm(link, "*IDN?", identity)
        link.close()
        raise InstrumentError(
            f"{link.name}: expected {expected} at {link.resource}, but {identity!r} answered; "
            "check the model and the resource in the bench file"
        )
    return identity
