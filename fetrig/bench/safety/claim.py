"""Claims, which give each instrument to one process at a time."""

import contextlib
import dataclasses
import json
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

from fetrig.bench.bench_file import Bench
from fetrig.bench.state_folder import instrument_key, state_path, unusable
from fetrig.data.errors import InputError
from fetrig.data.process import HEARING_TIME, ProcessId, wait_until

GUARDIAN = "the guardian, which is ramping the outputs down"
_GUARDIAN_PATIENCE = 30.0
_HOLDER_PATIENCE = 15.0  # to finish its reading and ramp down
_LOCK_PATIENCE = 5.0


class BenchBusy(InputError):
    """Another process holds an instrument of the bench."""

    def __init__(
        self, bench: Bench, file: Path, purpose: str, process: ProcessId, run: str | None
    ) -> None:
        advice = f"; `fetrig abort {run}` stops it" if run else ""
        super().__init__(
            f"{bench.document.path}: the bench is in use by {purpose} (process {process.pid})"
            + advice
        )
        self.purpose = purpose
        self.process = process
        self.run = run
        self._file, self._text = file, _read(file)

    def end_holder(self) -> None:
        """Ask it to ramp down and stop. If it does not, end its process."""

        def has_let_go() -> bool:
            # A live holder writes a deleted claim again, and is then found once more.
            return _read(self._file) != self._text or not self.process.is_alive()

        request = _stop_request(self._file)
        with contextlib.suppress(OSError):
            request.touch()  # empty, so that a full disk takes it
            is_heard = wait_until(lambda: has_let_go() or not request.exists(), HEARING_TIME)
            if is_heard and wait_until(has_let_go, _HOLDER_PATIENCE):
                return
        self.process.end(has_let_go)


class Claim:
    """A file for each instrument of a bench, which names the process that holds it.

    So a claim lapses when its process dies, whatever that one's children hold open.
    """

    def __init__(self, bench: Bench, purpose: str, run: Path | None) -> None:
        self.folder = state_path()
        self._bench = bench
        keys = {instrument_key(resource) for resource in bench.exclusive_resources}
        self._files = [self.folder / f"{key}.claim" for key in sorted(keys)]
        holder = {
            "process": dataclasses.asdict(ProcessId.current()),
            "purpose": purpose,
            "run": run and str(run.resolve()),
            "token": uuid.uuid4().hex,  # tells two claims of one process apart
        }
        self._text = json.dumps(holder).encode()

    def take(self) -> None:
        """Write the files that are not ours yet. Raises `BenchBusy`, or else perhaps `OSError`."""
        for file in self._not_held():
            self._require_free(file)  # before anything that can fail
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / "claims.lock", timeout=_LOCK_PATIENCE):
            files = self._not_held()
            for file in files:
                self._require_free(file)
            for file in files:
                _stop_request(file).unlink(missing_ok=True)
                file.write_bytes(self._text)

    def is_stored(self) -> bool:
        return not self._not_held()

    def take_stop_request(self) -> bool:
        """Whether another process has asked this one to stop. The request is thereby used up."""
        for file in self._files:
            with contextlib.suppress(OSError):
                _stop_request(file).unlink()
                return True
        return False

    def release(self) -> None:
        for file in set(self._files).difference(self._not_held()):
            with contextlib.suppress(OSError):
                file.unlink()

    def _not_held(self) -> list[Path]:
        return [file for file in self._files if _read(file) != self._text]

    def _require_free(self, file: Path) -> None:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # no claim, or a damaged one
            holder = json.loads(_read(file))
            if (process := ProcessId(**holder["process"])).is_alive():
                raise BenchBusy(self._bench, file, holder["purpose"], process, holder["run"])


@contextlib.contextmanager
def claim(
    bench: Bench, purpose: str, run: Path | None = None, *, rescue: bool = False
) -> Iterator[Claim]:
    """Hold every instrument of the bench, or raise `BenchBusy`. A guardian is waited for.

    A `rescue` goes ahead even if its claim cannot be written.
    """
    mine = Claim(bench, purpose, run)
    deadline = time.monotonic() + _GUARDIAN_PATIENCE
    while True:
        try:
            mine.take()
        except BenchBusy as busy:
            if busy.purpose != GUARDIAN or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
            continue
        except OSError as error:
            if not rescue:
                mine.release()
                raise unusable(mine.folder, error) from error
        break
    try:
        yield mine
    finally:
        mine.release()


def _stop_request(file: Path) -> Path:
    return file.with_suffix(".stop")


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:
        return b""
