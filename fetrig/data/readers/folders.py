"""Reading many files: walking folders, and keeping one bad file from hiding the others."""

import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.file_names import require_usable
from fetrig.data.formats import hp35670a
from fetrig.data.hints import NO_HINTS, Hints
from fetrig.data.readers.facts import saved_windows, sidecar
from fetrig.data.readers.one_file import read_file
from fetrig.data.readers.source import ForeignFileError, NoTableError
from fetrig.data.workers import available_workers, has_kept_workers, shared

_DOCUMENTS = re.compile(
    r"(?i)(licen[cs]e|readme|copying|notice)[-\w]*(\.txt)?"
    r"|.*\.(md|rst|toml|py|ipynb|m|tex|html?|pdf|rtf|docx?|pptx?|od[tp])"
)
_PICTURES = re.compile(r".*\.(png|jpe?g|gif|bmp|tiff?|webp|heic|svg|eps|[ew]mf|mp4|avi|mov)")
_SYSTEM_FILES = re.compile(r"(?i)(\.|~\$).*|thumbs\.db|desktop\.ini|__macosx|__pycache__")
_SIDE_FILES = ("-wal", "-shm", "-journal", "-lock", "-request", "-log")

_WORTH_A_POOL = 1.5  # seconds of reading left; starting the workers takes about half of one


@dataclass(frozen=True)
class FileProblem:
    """A file that was not read, and why."""

    path: str
    message: str
    """It names the file."""


@dataclass(frozen=True)
class FilesRead:
    """The datasets and problems from reading some paths, each in the order of the files."""

    datasets: tuple[Dataset, ...] = ()
    failures: tuple[FileProblem, ...] = ()
    """Files that were named but cannot be read, and damaged data files in folders."""
    strays: tuple[FileProblem, ...] = ()
    """Tables in folders that hold no measurement, and entries of a fetrig.toml that match none."""
    passed_over: tuple[FileProblem, ...] = ()
    """Files in folders that are not meant to be read: pictures, documents, side files."""


def read_paths(
    paths: Iterable[str | os.PathLike[str]],
    hints: Hints = NO_HINTS,
    progress: Callable[[int, int], None] | None = None,
) -> FilesRead:
    """Read files, and all files under folders. `progress` gets the files done and their total."""
    given: list[Path] = []
    failures: list[FileProblem] = []
    for path in map(Path, paths):
        try:
            require_usable(path)
            given.append(_main_file(path))
        except InputError as error:
            failures.append(FileProblem(str(path), str(error)))
    named = {os.path.realpath(path) for path in given}
    files: dict[str, Path] = {}
    passed_over: list[FileProblem] = []
    for path in given:
        for file in _walk(path, passed_over, failures) if path.is_dir() else [path]:
            files.setdefault(os.path.realpath(file), file)
    sidecars = [files.pop(real) for real in list(files) if files[real].name == sidecar.NAME]
    datasets = []
    strays = [
        FileProblem(str(file), f"{file}: {entry}, since it matches no file")
        for file in sidecars
        for entry in sidecar.unused_entries(file, files.values())
    ]
    outcomes = _read_all(list(files.values()), hints)
    for done, ((real, file), outcome) in enumerate(zip(files.items(), outcomes, strict=True), 1):
        if isinstance(outcome, Dataset):
            datasets.append(outcome)
        elif isinstance(outcome, NoTableError) and real not in named:
            passed_over.append(FileProblem(str(file), str(outcome)))
        elif isinstance(outcome, ForeignFileError) and real not in named:
            strays.append(FileProblem(str(file), str(outcome)))
        elif all(failure.message != str(outcome) for failure in failures):
            failures.append(FileProblem(str(file), str(outcome)))
        if progress:
            progress(done, len(files))
    if not datasets and not failures:
        failures = [
            FileProblem(str(path), f"{path}: no measurements in this folder") for path in given
        ]
    return FilesRead(tuple(datasets), tuple(failures), tuple(strays), tuple(passed_over))


def _main_file(path: Path) -> Path:
    """The file that a companion is read with, or else `path`."""
    if path.name.endswith(saved_windows.SUFFIX) and path.name != saved_windows.SUFFIX:
        return path.with_name(path.name.removesuffix(saved_windows.SUFFIX))
    is_companion = path.suffix.lower() in hp35670a.COMPANIONS and path.is_file()
    return (hp35670a.sibling(path, ".txt") if is_companion else None) or path


def _walk(top: Path, passed_over: list[FileProblem], failures: list[FileProblem]) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        failures.append(FileProblem(error.filename, f"{error.filename}: {error.strerror}"))

    for folder, subfolders, names in os.walk(top, onerror=unreadable):
        subfolders[:] = sorted(n for n in subfolders if not _SYSTEM_FILES.fullmatch(n))
        siblings = {name.lower() for name in names}
        for name in sorted(names):
            path = Path(folder, name)
            if reason := _reason_to_pass(name.lower(), siblings):
                passed_over.append(FileProblem(str(path), f"{path}: {reason}"))
            else:
                yield path


def _reason_to_pass(name: str, siblings: set[str]) -> str | None:
    stem, _, extension = name.rpartition(".")
    if f".{extension}" in hp35670a.COMPANIONS and f"{stem}.txt" in siblings:
        return "read with its .TXT file"
    if name.endswith(_SIDE_FILES) and name.rpartition("-")[0] in siblings:
        return "a run's side file"
    if name.endswith(saved_windows.SUFFIX):
        return "a lab file's saved fit windows"
    if _SYSTEM_FILES.fullmatch(name):
        return "a hidden or system file"
    if _PICTURES.fullmatch(name):
        return "a picture"
    return "a document" if _DOCUMENTS.fullmatch(name) and name != sidecar.NAME else None


def _try_file(path: Path, hints: Hints) -> Dataset | InputError:
    try:
        return read_file(path, hints)
    except InputError as error:
        return error


def _read_all(files: Sequence[Path], hints: Hints) -> Iterator[Dataset | InputError]:
    """Read here, and hand the rest to other processes once the pace shows that it pays."""
    started, worth = time.perf_counter(), _WORTH_A_POOL / (4 if has_kept_workers() else 1)
    for done, file in enumerate(files, 1):
        yield _try_file(file, hints)
        elapsed, left = time.perf_counter() - started, len(files) - done
        if elapsed > 0.2 and left > 1 and elapsed / done * left > worth:
            yield from _read_in_parallel(files[done:], hints)
            return


def _read_in_parallel(files: Sequence[Path], hints: Hints) -> Iterator[Dataset | InputError]:
    read = partial(_try_files, hints=hints)
    size = max(1, min(16, len(files) // (16 * available_workers())))
    batches = [files[start : start + size] for start in range(0, len(files), size)]
    with shared(batches, min(available_workers(), len(files)), read) as outcomes:
        yield from chain.from_iterable(outcomes)


def _try_files(files: Sequence[Path], hints: Hints) -> list[Dataset | InputError]:
    return [_try_file(file, hints) for file in files]
