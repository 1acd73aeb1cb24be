"""The table of formats, and reading one file."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.file_names import require_usable
from fetrig.data.hints import NO_HINTS, Hints
from fetrig.data.readers import easyexpert, hp4155, hp4294a, hp35670a, mdm, run, table, workbook
from fetrig.data.readers.fit_windows import read_windows
from fetrig.data.readers.names import facts_in_name
from fetrig.data.readers.overrides import OWN_FORMATS, complete
from fetrig.data.readers.sidecar import sidecar_hints
from fetrig.data.readers.source import SIZE_LIMIT, ForeignFileError, Source

# The first format that recognises a file's content reads it.
_FORMATS: tuple[tuple[Callable[[Source], bool], Callable[[Source, Hints], Dataset]], ...] = (
    (run.recognises, run.read),
    (workbook.recognises, workbook.read),
    (mdm.recognises, mdm.read),
    (easyexpert.recognises, easyexpert.read),
    (hp4294a.recognises, hp4294a.read),
    (hp4155.recognises, hp4155.read),
    (hp35670a.recognises, hp35670a.read),
    (table.recognises, table.read),
)

_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"\x1f\x8b": "a gzip archive",
    b"SQLite format": "an SQLite database, but no run",
}


def read_file(path: str | PathLike[str], hints: Hints = NO_HINTS) -> Dataset:
    """Read a run or a lab file. Raises `InputError`, naming the file, the place and the cause.

    A fact comes from `hints`, else from a fetrig.toml, else from the file, else from its name.
    """
    require_usable(path)
    path = Path(path)
    try:
        layers = [*sidecar_hints(path), ("option", hints)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    columns = {role: name for _, layer in layers for role, name in layer.columns.items()}
    try:
        with np.errstate(all="ignore"):
            dataset = _read(Source(path), replace(hints, columns=columns))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{path}: {error}") from None
    if dataset.format != "run" and (windows := read_windows(path)):
        dataset = replace(dataset, windows=windows)
    from_name = {} if dataset.format in OWN_FORMATS else facts_in_name(path.stem)
    return complete(dataset, from_name, layers)


def _read(source: Source, hints: Hints) -> Dataset:
    for recognises, read in _FORMATS:
        if recognises(source):
            return read(source, hints)
    kinds = (kind for start, kind in _FOREIGN.items() if source.start.startswith(start))
    kind = next(kinds, "not text, a workbook or a run")
    beyond = ", and beyond the limit of 1 GB" if source.size > SIZE_LIMIT else ""
    raise ForeignFileError(f"by its first bytes it is {kind}: no layout that fetrig reads{beyond}")
