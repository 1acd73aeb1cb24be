"""Bringing every output of a bench to zero, whoever holds it and whatever else has failed."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from fetrig.bench.bench_file import Bench, Port, parse_bench
from fetrig.bench.instruments import Instruments
from fetrig.bench.safety.claim import BenchBusy, Holder, purpose_of, read_holders
from fetrig.bench.safety.entries import turn_of
from fetrig.bench.safety.outputs import Log
from fetrig.bench.session import BenchAccess, BenchListener, BenchSession, open_bench
from fetrig.data.errors import FetrigError
from fetrig.drivers.models import DRIVERS
from fetrig.drivers.roles import VoltageSource
from fetrig.settings.document import Document
from fetrig.settings.limits import Limits

_MOST_HOLDERS = 5


def make_safe(bench_file: Path, log: Log) -> list[FetrigError]:
    """End whatever holds the bench, and ramp down all that is on. Returns what failed."""
    # By the file's name first, since it may have been edited or deleted under a live run.
    for holder in dict.fromkeys(read_holders().values()):
        if holder.may_bias and holder.bench == str(bench_file.resolve()):
            _end(holder, log)
    access = BenchAccess.of(parse_bench(Document.read(bench_file), any_model=True))
    failures: list[FetrigError] = []
    sources = _usable_sources(access, failures.append)
    purpose, listener = purpose_of("safe"), BenchListener(log)
    for attempt in range(_MOST_HOLDERS + 1):
        try:
            with open_bench(access, purpose, listener, rescue=sources) as session:
                _ramp_down(session, failures.append)
            break
        except BenchBusy as busy:
            if attempt == _MOST_HOLDERS:
                raise
            _end(busy.holder, log)
    return failures


def _end(holder: Holder, log: Log) -> None:
    log("info", f"stopping {holder.purpose} (process {holder.process.pid})")
    holder.end()
    time.sleep(0.3)  # if it had to be killed, its guardian knows the levels best


def _usable_sources(access: BenchAccess, report: Callable[[FetrigError], None]) -> list[str]:
    """The instruments that can apply a bias. Others' plug-ins are not even imported."""
    bench, names = access.bench, []
    for name in bench.instruments:
        if bench.sources_of(name) or DRIVERS.is_built_in(bench.instruments[name].model):
            with _reporting(name, report if bench.sources_of(name) else lambda error: None):
                names += Instruments(bench, access.clock, access.opener, only=[name]).names_of(
                    VoltageSource
                )
    return sorted(names, key=lambda name: _turn(bench, name))


def _turn(bench: Bench, name: str) -> float:
    return min(map(turn_of, bench.sources_of(name).values()), default=math.inf)


def _ramp_down(session: BenchSession, report: Callable[[FetrigError], None]) -> None:
    """First what the ledgers name, then what the instruments say. Only then is any switched off."""
    with _reporting("the bench", report):
        session.shut_down()
    at_zero: list[Port] = []
    for name in session.instruments.drivers:
        with _reporting(name, report):
            ports = session.bench.sources_of(name)
            try:
                session.outputs.inspect(ports, Limits(), unreadable_too=True)
            finally:
                session.outputs.zero(among=ports)
            at_zero += ports
    with _reporting("the bench", report):
        session.outputs.release(among=at_zero)


@contextlib.contextmanager
def _reporting(name: str, report: Callable[[FetrigError], None]) -> Iterator[None]:
    try:
        yield
    except FetrigError as error:
        report(error)
    except Exception as error:  # a user's own driver may raise anything
        report(FetrigError(f"{name}: {type(error).__name__}: {error}"))
