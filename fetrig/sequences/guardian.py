"""The process that ramps the outputs down when the one that measures dies or freezes.

`Guardian` is the measuring side. Run as a module, this is the guardian itself.
"""

import contextlib
import dataclasses
import json
import math
import mmap
import signal
import sqlite3
import struct
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil

from fetrig.data.clock import RealClock
from fetrig.data.dataset import Event
from fetrig.data.errors import FetrigError
from fetrig.data.process import ProcessId
from fetrig.data.runfile.schema import wall_time
from fetrig.data.runfile.writer import append_to_log
from fetrig.drivers.adapter import visa_opener
from fetrig.sequences.bench import Bench, parse_bench
from fetrig.sequences.claim import GUARDIAN, BenchBusy, claim
from fetrig.sequences.detach import start_detached
from fetrig.sequences.document import Document
from fetrig.sequences.notify import notify
from fetrig.sequences.outputs import Outputs, OutputsUnknown
from fetrig.sequences.rack import Rack
from fetrig.sequences.state import state_folder

GRACE = 15.0
"""Seconds past its deadline after which a silent process counts as frozen."""
_KEEPS_TRYING = 120.0
_TICK = 0.05
_PULSE = struct.Struct("<qd")  # a count of beats, and the seconds until the next is due
_DISMISSED = -1


class Guardian:
    """Starts the guardian, which watches until `dismiss`. It takes a second to get `ready`."""

    def __init__(self, bench: Bench, run: Path | None, notify: tuple[str, ...] = ()) -> None:
        process = ProcessId.current()
        self._file = state_folder() / f"{process.pid}-{time.time_ns()}.pulse"
        try:
            self._file.write_bytes(_PULSE.pack(0, math.inf))
            self._pulse = _map(self._file)
        except OSError as error:
            raise FetrigError(f"{self._file}: cannot start the guardian ({error})") from error
        self._beats = 0
        self._orders = {
            "process": dataclasses.asdict(process),
            "pulse": str(self._file),
            "bench": dataclasses.asdict(bench.document),
            "run": run and str(run.resolve()),
            "notify": notify,
            "grace": GRACE,
        }
        self._start()

    def ready(self) -> None:
        """Return once the guardian is watching. One that has died is replaced."""
        if self._process.poll() is not None:
            self._start()
        if self._process.stdout is not None and not self._process.stdout.closed:
            with self._process.stdout as pipe:
                if pipe.readline().strip() != b"ready":
                    raise FetrigError("the guardian did not start, so no output may be switched on")

    def beat(self, seconds: float) -> None:
        self._beats += 1
        self._pulse[:] = _PULSE.pack(self._beats, seconds)

    def dismiss(self) -> None:
        """End the guardian, now that every output is off."""
        self._pulse[:] = _PULSE.pack(_DISMISSED, math.inf)
        self._process.kill()
        self._process.wait()
        if self._process.stdout is not None:
            self._process.stdout.close()
        self._pulse.close()
        with contextlib.suppress(OSError):
            self._file.unlink()

    def hand_over(self) -> None:
        """Leave outputs that could not be reached to the guardian, which keeps trying."""
        self._pulse[:] = _PULSE.pack(_DISMISSED, 0.0)
        self._pulse.close()

    def _start(self) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = start_detached("fetrig.sequences.guardian", **pipes)
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            pipe.write(json.dumps(self._orders).encode())


def _map(file: Path) -> mmap.mmap:
    with file.open("r+b") as opened:
        return mmap.mmap(opened.fileno(), _PULSE.size)


def _watch(process: ProcessId, pulse: mmap.mmap, grace: float) -> str | None:
    """Wait until the guardian must act, and say why; None if it need not."""
    heard, silence, last_tick = None, 0.0, time.monotonic()
    while process.is_alive():
        beats, allowed = _PULSE.unpack(pulse[:])
        if beats == _DISMISSED:
            return None if allowed else "the run could not reach an output"
        # A long tick means that the guardian was suspended too, which is nobody's silence.
        now = time.monotonic()
        silence = silence + min(now - last_tick, 1.0) if beats == heard else 0.0
        heard, last_tick = beats, now
        if silence > allowed + grace:
            with contextlib.suppress(psutil.Error):
                psutil.Process(process.pid).kill()  # an instrument takes one client
            while process.is_alive():
                time.sleep(_TICK)
            return "the run froze, and the guardian ended it"
        time.sleep(_TICK)
    beats, _ = _PULSE.unpack(pulse[:])
    return "the run could not reach an output" if beats == _DISMISSED else "the run's process died"


def _ramp_down(bench: Bench, rack: Rack, clock: RealClock) -> str:
    deadline = time.monotonic() + _KEEPS_TRYING
    while True:
        try:
            with claim(bench, GUARDIAN), contextlib.closing(rack):
                outputs = Outputs(rack, clock, state_folder(), lambda *_: None, lambda: None)
                with contextlib.closing(outputs):
                    found = outputs.describe()
                    outputs.shut_down(patience=0.0)
            return f"the guardian ramped down {found}" if found else "every output was off"
        except BenchBusy as busy:
            return f"{busy.purpose} has taken over the bench"
        except OutputsUnknown as error:
            if time.monotonic() > deadline:
                return str(error)
            time.sleep(1.0)  # without the claim, so that `fetrig safe` or a resume can step in


def _guard(orders: dict[str, Any]) -> None:
    bench = parse_bench(Document(**orders["bench"]))
    clock = RealClock(bench.speed)
    rack = Rack(bench, clock, visa_opener(bench.visa_library))
    with _map(Path(orders["pulse"])) as pulse:
        with contextlib.suppress(OSError):
            print("ready", flush=True)
        cause = _watch(ProcessId(**orders["process"]), pulse, orders["grace"])
    if cause is not None:
        report = f"{cause}; {_ramp_down(bench, rack, clock)}"
        if orders["run"]:
            with contextlib.suppress(FetrigError, sqlite3.Error):
                append_to_log(Path(orders["run"]), Event(wall_time(), None, "fault", report))
            notify(orders["notify"], Path(orders["run"]), "interrupted", report)
    with contextlib.suppress(OSError):
        Path(orders["pulse"]).unlink()


if __name__ == "__main__":
    # A shutdown or `pkill python` signals both processes, and this one must be the last to go.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    _guard(json.load(sys.stdin))
