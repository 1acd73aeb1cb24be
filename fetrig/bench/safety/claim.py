"""Claims, which give each instrument to one process at a time."""

import contextlib
import dataclasses
import json
import os
import time
import uuid
from collections.abc import Iterable, Iterator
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
_READER_PATIENCE = 1.0


def purpose_of(command: str) -> str:
    """The purpose for which a command claims a bench."""
    return f"`fetrig {command}`"


@dataclasses.dataclass(frozen=True)
class Holder:
    """A live process's claim. Those of its several instruments are equal."""

    process: ProcessId
    purpose: str
    run: str | None
    bench: str | None
    """The path of the bench file that it read."""
    _text: bytes
    _file: Path = dataclasses.field(compare=False)

    @classmethod
    def read(cls, file: Path) -> "Holder | None":
        """None if the claim is missing, damaged or lapsed."""
        with contextlib.suppress(ValueError, KeyError, TypeError):
            held = json.loads(text := _read(file))
            if (process := ProcessId(**held["process"])).is_alive():
                return cls(process, held["purpose"], held["run"], held.get("bench"), text, file)
        return None

    @property
    def may_bias(self) -> bool:
        return self.purpose not in (GUARDIAN, purpose_of("check"), purpose_of("safe"))

    def end(self) -> None:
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


class BenchBusy(InputError):
    """Another process holds an instrument of the bench."""

    def __init__(self, bench: Bench, holder: Holder) -> None:
        advice = f"; `fetrig abort {holder.run}` stops it" if holder.run else ""
        super().__init__(
            f"{bench.document.path}: the bench is in use by {holder.purpose} "
            f"(process {holder.process.pid}){advice}"
        )
        self.holder = holder


def read_holders() -> dict[str, Holder]:
    """Of every instrument that is in use, by its `instrument_key`. Changes no file."""
    files = sorted(state_path().glob("*.claim"))
    return {file.stem: holder for file in files if (holder := Holder.read(file))}


def holder_of(bench: Bench) -> Holder | None:
    """Who would keep a `claim` from succeeding. Changes no file, and so is in nobody's way."""

    def first() -> Holder | None:
        return next(filter(None, map(Holder.read, _files(bench.exclusive_resources()))), None)

    wait_until(lambda: not (holder := first()) or holder.purpose != GUARDIAN, _GUARDIAN_PATIENCE)
    return first()


class Claim:
    """A file for each instrument of a bench, which names the process that holds it.

    So a claim lapses when its process dies, whatever that one's children hold open.
    """

    def __init__(
        self, bench: Bench, purpose: str, run: Path | None, only: Iterable[str] | None = None
    ) -> None:
        self.folder = state_path()
        self._bench = bench
        self._files = _files(bench.exclusive_resources(only))
        holder = {
            "process": dataclasses.asdict(ProcessId.current()),
            "purpose": purpose,
            "run": run and str(run.resolve()),
            "bench": str(Path(bench.document.path).resolve()),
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
        requests = list(filter(os.path.exists, map(_stop_request, self._files)))
        for request in requests:
            _remove(request)
        return bool(requests)

    def release(self) -> None:
        for file in set(self._files).difference(self._not_held()):
            if not _remove(file):
                with contextlib.suppress(OSError):
                    file.write_bytes(b"")  # which claims nothing

    def _not_held(self) -> list[Path]:
        return [file for file in self._files if _read(file) != self._text]

    def _require_free(self, file: Path) -> None:
        if holder := Holder.read(file):
            raise BenchBusy(self._bench, holder)


@contextlib.contextmanager
def claim(
    bench: Bench,
    purpose: str,
    run: Path | None = None,
    *,
    rescue: bool = False,
    only: Iterable[str] | None = None,
) -> Iterator[Claim]:
    """Hold every instrument of the bench, or `only` some, or raise `BenchBusy`.

    A guardian is waited for. A `rescue` goes ahead even if its claim cannot be written.
    """
    mine = Claim(bench, purpose, run, only)
    deadline = time.monotonic() + _GUARDIAN_PATIENCE
    while True:
        try:
            mine.take()
        except BenchBusy as busy:
            if busy.holder.purpose != GUARDIAN or time.monotonic() > deadline:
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


def _files(resources: Iterable[str]) -> list[Path]:
    return [state_path() / f"{key}.claim" for key in sorted(set(map(instrument_key, resources)))]


def _remove(file: Path) -> bool:
    """Whether it is gone. Windows deletes no file while another program reads it."""

    def is_gone() -> bool:
        with contextlib.suppress(OSError):
            file.unlink(missing_ok=True)
            return True
        return False

    return wait_until(is_gone, _READER_PATIENCE)


def _stop_request(file: Path) -> Path:
    return file.with_suffix(".stop")


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:
        return b""
