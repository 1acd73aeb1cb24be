"""The process that ramps the outputs down when the one that measures dies or freezes.

`Guardian` is the measuring side. Run as a module, this is the guardian itself.
"""

import contextlib
import dataclasses
import math
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from fetrig.bench import windows
from fetrig.bench.bench_file import parse_bench
from fetrig.bench.detach import start_detached
from fetrig.bench.instruments import Instruments
from fetrig.bench.notify import notify
from fetrig.bench.safety.claim import GUARDIAN, BenchBusy, claim
from fetrig.bench.safety.ledger import Ledger
from fetrig.bench.safety.outputs import Outputs, OutputsUnknown, open_ledgers
from fetrig.bench.safety.shared_memory import SharedMemory
from fetrig.bench.state_folder import state_path
from fetrig.data.clock import RealClock
from fetrig.data.dataset import Event
from fetrig.data.errors import FetrigError
from fetrig.data.process import ProcessId
from fetrig.data.runfile.reader import read_status
from fetrig.data.runfile.schema import wall_time
from fetrig.data.runfile.writer import append_to_log
from fetrig.drivers.bus.adapter import visa_opener
from fetrig.settings.document import Document

GRACE = 15.0
"""Seconds past its deadline after which a silent process counts as frozen."""
_LONGEST_START = 60.0
_MOST_FAILED_STARTS = 3
_KEEPS_TRYING = 120.0
_TICK = 0.05
_DISMISSED = -1  # in place of the count of beats


class NoGuardian(FetrigError):
    """The guardian cannot be started, so no output may be on."""


class Guardian:
    """Starts the guardian, which watches until `dismiss`. It takes a second to get `ready`."""

    def __init__(
        self,
        bench: Document,
        ledgers: Mapping[str, Ledger],
        run: Path | None,
        notify: tuple[str, ...] = (),
    ) -> None:
        orders = {
            "process": dataclasses.asdict(ProcessId.current()),
            "bench": dataclasses.asdict(bench) | {"path": str(Path(bench.path).absolute())},
            "run": run and str(run.resolve()),
            "notify": notify,
            "grace": GRACE,
        }
        self.replaced = 0
        """How often it has died or frozen, and another was started."""
        self._beats = self._failed_starts = 0
        self._lock = threading.Lock()
        try:
            # A script may have changed both by the time that a guardian is replaced.
            self._folder, self._environment = Path.cwd(), dict(os.environ)
            self._shared = SharedMemory.create(orders, ledgers)
        except OSError as error:
            raise NoGuardian(f"cannot start the guardian ({error})") from error
        self._start()

    def ready(self) -> None:
        """Return once the guardian is watching, or raise `NoGuardian`."""
        self.revive()
        while not self._shared.ticks:
            time.sleep(0.01)
            self.beat(_TICK)
            self.revive()

    def revive(self) -> None:
        """Replace a guardian that has died or frozen, or raise `NoGuardian`. From any thread."""
        with self._lock:
            ticks = self._shared.ticks
            is_frozen = self._silence.since(ticks) > (GRACE if ticks else _LONGEST_START)
            if self._process.poll() is None and not is_frozen:
                return
            self._end_process()
            self._failed_starts = 0 if ticks else self._failed_starts + 1
            if self._failed_starts >= _MOST_FAILED_STARTS:
                raise NoGuardian("the guardian does not start, so no output may be switched on")
            self._start()
            self.replaced += 1

    def report_to(self, run: Path, identity: str) -> None:
        """Have its report added to the file at `run`, if that is then still the same run."""
        self._shared.set_run(run.resolve(), identity)

    def beat(self, seconds: float) -> None:
        self._beats += 1
        self._shared.set_pulse(self._beats, seconds)

    def dismiss(self) -> None:
        """End the guardian, now that every output is off."""
        self._shared.set_pulse(_DISMISSED, math.inf)
        self._end_process()
        self._shared.file.close()

    def hand_over(self) -> None:
        """Leave outputs that could not be reached to the guardian, which keeps trying."""
        with contextlib.suppress(NoGuardian):
            self.revive()
        self._shared.set_pulse(_DISMISSED, 0.0)
        self._shared.file.close()

    def _start(self) -> None:
        self._shared.ticks, self._silence = 0, _Silence()
        try:
            self._process = start_detached(
                "fetrig.bench.safety.guardian",
                stdin=self._shared.file,
                cwd=self._folder if os.path.isdir(self._folder) else None,  # noqa: PTH112 (never raises)
                env=self._environment,
            )
        except OSError as error:
            raise NoGuardian(f"cannot start the guardian ({error})") from error

    def _end_process(self) -> None:
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(GRACE)


class _Silence:
    """Times how long another process's counter has stood still."""

    def __init__(self) -> None:
        self._count: int | None = None
        self._seconds, self._last_look = 0.0, time.monotonic()

    def since(self, count: int) -> float:
        # A long gap means that this process was suspended too, which is nobody's silence.
        now = time.monotonic()
        gap = min(now - self._last_look, 1.0)
        self._seconds = self._seconds + gap if count == self._count else 0.0
        self._count, self._last_look = count, now
        return self._seconds


def _watch(shared: SharedMemory) -> str | None:
    """Wait until the guardian must act, and say why; None if it need not."""
    process, silence = ProcessId(**shared.orders["process"]), _Silence()
    while True:
        shared.ticks += 1
        is_alive = process.is_alive()
        beats, allowed = shared.pulse
        if beats == _DISMISSED:
            return None if allowed else "the run could not reach an output"
        if not is_alive:
            return "the run's process died"
        if silence.since(beats) > allowed + shared.orders["grace"]:
            with contextlib.suppress(FetrigError):
                process.kill()  # an instrument takes one client
            return "the run froze, and the guardian ended it"
        time.sleep(_TICK)


def _ramp_down(
    instruments: Instruments, clock: RealClock, shared: SharedMemory
) -> tuple[dict[str, object], str]:
    """The facts for the run's file, and a report."""
    deadline = time.monotonic() + _KEEPS_TRYING
    while True:
        try:
            # The sources alone, or whoever took the thermometer would keep a bias on.
            held = claim(instruments.bench, GUARDIAN, rescue=True, only=instruments.drivers)
            with held, contextlib.closing(instruments):
                ledgers = open_ledgers(instruments, state_path(), shared.copies())
                shared.follow(ledgers)
                outputs = Outputs(instruments, clock, ledgers, lambda *_: None, lambda: None)
                with contextlib.closing(outputs):
                    found = outputs.describe()
                    outputs.shut_down(patience=0.0)
            # A stress counts until the last bias was gone.
            ago = clock.now() - outputs.zeroed_at if outputs.zeroed_at > -math.inf else 0.0
            when = time.time() - ago / instruments.bench.speed
            outcome = f"the guardian ramped down {found}" if found else "every output was off"
            return {"outputs_off": True, "ramped_down_at": when}, outcome
        except BenchBusy as busy:
            return {"outputs_off": False}, f"{busy.holder.purpose} has taken over the bench"
        except OutputsUnknown as error:
            if time.monotonic() > deadline:
                return {"outputs_off": False}, str(error)
            time.sleep(1.0)  # without the claim, so that `fetrig safe` or a resume can step in


def _guard(shared: SharedMemory) -> None:
    orders = shared.orders
    bench = parse_bench(Document(**orders["bench"]), any_model=True)
    clock = RealClock(bench.speed)
    instruments = Instruments(bench, clock, visa_opener(bench.visa_library), only=orders["ledgers"])
    with windows.outlasting_shutdown():
        cause = _watch(shared)
        if cause is None:
            return
        facts, outcome = _ramp_down(instruments, clock, shared)
        report = f"{cause}; {outcome}"
    if orders["run"]:
        run, identity = shared.run or (Path(orders["run"]), None)
        with contextlib.suppress(FetrigError, sqlite3.Error, OSError):
            if identity and read_status(run)[1].get("id") == identity:
                append_to_log(run, Event(wall_time(), None, "fault", report), **facts)
        notify(orders["notify"], run, "interrupted", report)


if __name__ == "__main__":
    # A shutdown or `pkill python` signals both processes, and this one must be the last to go.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    # On Windows, mmap takes the descriptor 0 to mean no file.
    _guard(SharedMemory(os.fdopen(os.dup(sys.stdin.fileno()), "r+b")))
