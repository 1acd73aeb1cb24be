"""One process at a time on each instrument."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

from fetrig.data.errors import FetrigError, InputError
from fetrig.data.process import ProcessId
from fetrig.sequences.bench import Bench
from fetrig.sequences.state import instrument_key, state_folder

GUARDIAN = "the guardian, which is ramping the outputs down"
_GUARDIAN_PATIENCE = 30.0


class BenchBusy(InputError):
    def __init__(self, bench: Bench, purpose: str, process: ProcessId, run: str | None) -> None:
        advice = f"; `fetrig abort {run}` stops it" if run else ""
        super().__init__(
            f"{bench.document.path}: the bench is in use by {purpose} (process {process.pid})"
            + advice
        )
        self.purpose = purpose
        self.run = run


@contextlib.contextmanager
def claim(bench: Bench, purpose: str, run: Path | None = None) -> Iterator[None]:
    """Hold every instrument of the bench, or raise `BenchBusy`.

    A claim names its process, so it lapses when that dies, whatever its children hold open.
    """
    folder = state_folder()
    files = [folder / f"{instrument_key(i.resource)}.claim" for i in bench.instruments.values()]
    deadline = time.monotonic() + _GUARDIAN_PATIENCE
    while True:
        try:
            _take(bench, files, purpose, run)
            break
        except BenchBusy as busy:
            if busy.purpose != GUARDIAN or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    try:
        yield
    finally:
        for file in files:
            with contextlib.suppress(OSError):
                file.unlink()


def _take(bench: Bench, files: list[Path], purpose: str, run: Path | None) -> None:
    mine = {
        "process": dataclasses.asdict(ProcessId.current()),
        "purpose": purpose,
        "run": run and str(run.resolve()),
    }
    try:
        with FileLock(state_folder() / "claims.lock"):
            for file in files:
                _require_free(bench, file)
            for file in files:
                file.write_text(json.dumps(mine), encoding="utf-8")
    except OSError as error:
        if purpose != GUARDIAN:  # a full disk must not keep the outputs on
            raise FetrigError(
                f"cannot claim the bench ({error}); FETRIG_STATE_DIR chooses another folder"
            ) from error


def _require_free(bench: Bench, file: Path) -> None:
    with contextlib.suppress(OSError, ValueError):
        holder = json.loads(file.read_text(encoding="utf-8"))
        if (process := ProcessId(**holder["process"])).is_alive():
            raise BenchBusy(bench, holder["purpose"], process, holder["run"])
