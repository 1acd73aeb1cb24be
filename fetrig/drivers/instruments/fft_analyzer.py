"""Spans, checks and waiting, for the drivers of FFT analyzers."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments.scpi import NUMBER, ask_numbers, confirm
from fetrig.drivers.noise_roles import LINES, Spectrum
from fetrig.drivers.roles import Wait

SPANS = tuple(102400 / 2.0**n for n in reversed(range(20)))
DISPLAYED_SAMPLES = 2048
"""The time record behind one spectrum."""
_POLL = 0.4
_MISSING = 1e30
_TRANSFER_TIME = 3.0
_LONGEST_VALUE = 32


def place_in(choices: Sequence[float], value: float, link: Link, what: str, unit: str) -> int:
    """The index of `value`, which must be one of `choices`."""
    for index, choice in enumerate(choices):
        if math.isclose(choice, value, rel_tol=1e-6):
            return index
    raise InputError(f"{link.name} has no {what} of {value:g} {unit}")


def require_count(link: Link, what: str, count: int, least: int, most: int) -> None:
    if not least <= count <= most:
        raise InputError(f"{link.name} takes from {least} to {most} {what}, not {count}")


def require_ac_corner(link: Link, hertz: float) -> None:
    if not 0 < hertz <= 10:
        raise InputError(f"{link.name}: ac_corner must be above 0 and at most 10 Hz")


def confirm_span(link: Link, query: str, span: float) -> None:
    """An analyzer moves a span that it cannot use to another, without an error."""
    reply = link.ask(query, NUMBER)[0]
    if not math.isclose(found := float(reply), span, rel_tol=2e-3):
        confirm(link, query, reply)
        raise InstrumentError(f"{link.name} took a span of {found:g} Hz in place of {span:g} Hz")


def await_end(
    link: Link,
    seconds: float,
    wait: Wait,
    *,
    finished: Callable[[], bool],
    overloaded: Callable[[], bool],
) -> bool:
    """Poll a measurement that should take `seconds`. False as soon as the input overloads."""
    # On wide spans the processing of a record takes several times as long as the record.
    patience = 2 * seconds + 60 * min(seconds, 10.0) + 20.0
    waited = 0.0  # not the clock's time, which also runs while this computer stalls
    start = link.clock.now()
    while True:
        pause = min(max(seconds - (link.clock.now() - start), 0.05), _POLL)
        wait(pause)
        waited += pause
        done = finished()
        if overloaded():
            return False
        if done:
            return True
        if waited > patience:
            raise InstrumentError(
                f"{link.name} had not finished a measurement of {seconds:.3g} s after "
                f"{waited:.0f} s; is it waiting for a trigger?"
            )


def read_trace(link: Link, query: str, length: int) -> FloatArray:
    """A trace as text, in which a damaged byte shows, as it would not in binary."""
    return _trace(link, query, ask_numbers(link, query, takes=_TRANSFER_TIME), length)


def read_slow_trace(link: Link, query: str, length: int, chunk: int, wait: Wait) -> FloatArray:
    """`read_trace` over RS-232, where it ends in CR. A stop is heard after each `chunk` bytes."""
    link.write(query)
    text = b""
    try:
        while not text.endswith(b"\r") and len(text) < _LONGEST_VALUE * length:
            commas_to_come = length - 1 - text.count(b",")
            count = min(max(commas_to_come, 1), chunk)
            text += link.read_bytes(count, after=query, takes=_TRANSFER_TIME)
            wait(0.0)
    except BaseException:
        link.close()  # the rest of the trace would answer the next query
        raise
    fields = [field.strip() for field in text.decode("latin-1").split(",")]
    if not text.endswith(b"\r") or not all(map(NUMBER.fullmatch, fields)):
        raise link.garbled(query, ",".join(fields))
    return _trace(link, query, list(map(float, fields)), length)


def _trace(link: Link, query: str, numbers: list[float], length: int) -> FloatArray:
    values = np.array(numbers)
    if len(values) != length:
        raise link.garbled(query, f"{len(values)} values, not {length}")
    return np.where(np.abs(values) < _MISSING, values, np.nan)


def spectrum_of(link: Link, span: float, trace: FloatArray) -> Spectrum:
    """A trace without its bin at 0 Hz."""
    if np.any(trace < 0) or not np.any(trace > 0):
        raise InstrumentError(f"{link.name} sent a trace that is no power density")
    return Spectrum(np.arange(1, LINES + 1, dtype=np.float64) * (span / LINES), trace[1:])
