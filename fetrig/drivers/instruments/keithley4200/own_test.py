"""Starting, watching and stopping a test that the instrument runs by itself."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from fetrig.data.errors import FetrigError
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments.keithley4200.kxci import BUSY, READY, REFUSED, Kxci
from fetrig.drivers.roles import Wait

MOST_POINTS = 4096
"""What the instrument's buffer holds."""

_START_SECONDS = 3.0  # for the busy bit to show
_STOP_SECONDS = 60.0  # an abort may have to wait for a reading on the lowest range
_STOP_POLL = 0.02

_Point = TypeVar("_Point")


class OwnTest(NamedTuple):
    start: str
    abort: str
    least_seconds: float
    most_seconds: float


def run_test(
    kxci: Kxci,
    test: OwnTest,
    wait: Wait,
    *,
    fetch: Callable[[bool], list[_Point]],
    switch_off: Callable[[bool], None],
) -> Iterator[_Point]:
    """Yield a test's points once its outputs are off, and only then raise what went wrong.

    `fetch` and `switch_off` are told whether the test ran to its end.
    """
    failure = _run(kxci, test, wait)
    finished = failure is None
    points: list[_Point] = []
    try:
        points = fetch(finished)
    except BaseException as error:
        if not kxci.link.is_open:
            raise
        kxci.link.drain()
        failure = failure or error
    try:
        switch_off(finished)
    except FetrigError as error:
        failure = error  # outputs that may be on matter more than why the test ended
    yield from points
    if failure is not None:
        raise failure


def _run(kxci: Kxci, test: OwnTest, wait: Wait) -> BaseException | None:
    """Returns what cut the test short, if anything did."""
    kxci.forget()  # a READY left from an earlier reading would pass for this test's end
    try:
        kxci.send(test.start)
        _watch(kxci, test, wait)
    except BaseException as failure:
        if not kxci.link.is_open:
            raise
        kxci.link.drain()  # an interrupt may have come between a poll and its reply
        stop_test(kxci, test.abort)
        kxci.forget_errors()
        return failure
    return None


def stop_test(kxci: Kxci, *aborts: str) -> None:
    """Abort, and wait until the instrument is idle. Outputs may stay on, and an error behind."""
    waited = 0.0
    for abort in aborts:
        kxci.send(abort)
    while kxci.poll() & BUSY:
        if waited > _STOP_SECONDS:
            raise InstrumentError(
                f"{kxci.link.name} is still running a test {_STOP_SECONDS:g} s after an abort; "
                "its outputs may be on"
            )
        kxci.link.clock.sleep(_STOP_POLL)
        waited += _STOP_POLL


def _watch(kxci: Kxci, test: OwnTest, wait: Wait) -> None:
    waited = last_busy = 0.0  # not the clock's time, which also runs while this computer stalls
    interval = min(max(test.least_seconds / 100, 0.02), 0.25)
    while True:
        status = kxci.poll()
        if status & BUSY:
            last_busy = waited
            if waited > test.most_seconds + _START_SECONDS:
                raise InstrumentError(
                    f"{kxci.link.name} has not finished its sweep after {waited:.0f} s"
                )
        elif status & (READY | REFUSED) or waited - last_busy > _START_SECONDS:
            kxci.check(test.start)
            if status & READY:
                return
            raise InstrumentError(f"{kxci.link.name} stopped its sweep without finishing it")
        wait(interval)
        waited += interval
