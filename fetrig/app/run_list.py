"""Finding runs in folders, and choosing among them, without reading their points."""

import contextlib
import fnmatch
import operator
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fetrig.analysis.questions.where import Comparison, Where
from fetrig.data.errors import InputError
from fetrig.data.runfile import is_run
from fetrig.data.runfile.reader import read_headings
from fetrig.data.runfile.results import KeptResults, read_results
from fetrig.data.sweep import Sweep

_OF_THE_RUN = ("created", "status")
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DATE = re.compile(r"\d{4}(-\d\d(-\d\d(T\d\d(:\d\d){0,2})?)?)?")
_DRAFT = re.compile(r".*-draft\d+")


@dataclass(frozen=True)
class ListedRun:
    """What a run says of itself. Its sweeps have no points."""

    path: Path
    status: str
    """A run's status, or "damaged" for one that cannot be read."""
    created: str | None = None
    sweeps: Sequence[Sweep] = ()
    error: str | None = None


def list_runs(paths: Iterable[Path]) -> list[ListedRun]:
    """The runs in folders and under them, oldest first. A run may be named itself, too."""
    files = {file.resolve(): file for path in paths for file in _candidates(path)}
    runs = [_read(file) for file in files.values()]
    return sorted(runs, key=lambda run: (run.created is None, run.created or "", run.path))


def _candidates(path: Path) -> Iterator[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such folder")
    if not path.is_dir():
        yield path
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        for name in names:
            file = Path(folder, name)
            # Never a pipe or a device, which would block whoever opens it.
            if name.startswith("._") or _DRAFT.fullmatch(name) or not file.is_file():
                continue
            if file.suffix.lower() == ".fetrig" or is_run(file):
                yield file


def _read(path: Path) -> ListedRun:
    try:
        run = read_headings(path)
    except InputError as error:
        return ListedRun(path, "damaged", error=str(error))
    created = run.facts.get("created")
    return ListedRun(path, run.status, created if isinstance(created, str) else None, run.sweeps)


def select_runs(runs: Sequence[ListedRun], where: Where) -> list[ListedRun]:
    """The runs that have a sweep which matches.

    `created` and `status` are keys too. If no run matches, an `InputError` says what there is.
    """
    chosen = list(runs)
    for each in where.comparisons:
        if (key := each.key.lower()) in _OF_THE_RUN and chosen:
            present = sorted({(getattr(run, key) or "unknown")[:11].rstrip("T") for run in chosen})
            chosen = [run for run in chosen if _holds(each, getattr(run, key))]
            if not chosen:
                span = f"{present[0]} to {present[-1]}" if len(present) > 8 else ", ".join(present)
                raise InputError(f"nothing matches {each.text}: {key} is {span}")
    if not (rest := _of_sweeps(where)):
        return chosen
    matching = set(rest.select(sweep for run in chosen for sweep in run.sweeps))
    return [run for run in chosen if matching.intersection(run.sweeps)]


def kept_by(run: ListedRun, where: Where) -> KeptResults | None:
    """Those of a run's kept results that match. None if it keeps none that can be read."""
    with contextlib.suppress(InputError):
        if kept := read_results(run.path):
            return replace(kept, results=tuple(_of_sweeps(where).filter(kept.results, run.sweeps)))
    return None


def _of_sweeps(where: Where) -> Where:
    return Where(tuple(each for each in where.comparisons if each.key.lower() not in _OF_THE_RUN))


def _holds(comparison: Comparison, value: str | None) -> bool:
    """A date is compared as far as it is written, so that 2026-11 is the whole month."""
    met = False
    for written in comparison.values:
        wanted, own = written.lower(), value or ""
        if comparison.key.lower() == "created" and "*" not in written:
            if not _DATE.fullmatch(wanted := written.replace(" ", "T")):
                raise InputError(
                    f"{comparison.text}: expected a date such as 2026-11 or 2026-11-03"
                )
            own = own[: len(wanted)]
        compare = _ORDER.get(comparison.operator, fnmatch.fnmatchcase)
        met = met or (value is not None and compare(own, wanted))
    return met != (comparison.operator == "!=")
