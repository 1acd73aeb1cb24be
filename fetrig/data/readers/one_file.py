"""Reading one file, with the format that recognises it."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.file_names import require_usable
from fetrig.data.formats import BUILT_IN, FORMATS
from fetrig.data.hints import NO_HINTS, Hints
from fetrig.data.messages import Code
from fetrig.data.readers.facts.in_names import facts_in_name
from fetrig.data.readers.facts.overrides import OWN_FORMATS, complete
from fetrig.data.readers.facts.saved_windows import read_windows
from fetrig.data.readers.facts.sidecar import named_columns, sidecar_hints
from fetrig.data.readers.source import SIZE_LIMIT, NoTableError, Source
from fetrig.data.readers.tables.file_table import FileTable

_FOREIGN = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"\x1f\x8b": "a gzip archive",
    b"CDF": "netCDF older than version 4",
    b"<": "XML or HTML",
    b"{": "JSON",
    b"SQLite format": "an SQLite database, but no run",
}


def read_file(
    path: str | PathLike[str], hints: Hints = NO_HINTS, tables: list[FileTable] | None = None
) -> Dataset:
    """Read a run or a lab file. Raises `InputError`, naming the file, the place and the cause.

    A fact comes from `hints`, else from a fetrig.toml, else from the file, else from its name.
    `tables` gets the tables that were found, even if the file is then refused.
    """
    require_usable(path)
    path = Path(path)
    try:
        layers = [*sidecar_hints(path), ("option", hints)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    columns = named_columns(layer.columns for _, layer in layers)
    try:
        with np.errstate(all="ignore"):
            dataset = _read(Source(path, tables), replace(hints, columns=columns))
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
    """Read with the first format that recognises the file. One that crashes is passed over."""
    crashes: list[str] = []
    for name, format in sorted(FORMATS.working().items(), key=lambda each: each[1].general):
        claimed: object = False
        try:
            if claimed := format.recognises and format.recognises(source):
                assert format.read
                dataset = format.read(source, hints)
                return replace(dataset, warnings=(*dataset.warnings, *map(Code.ASSUMED, crashes)))
        except (Exception, SystemExit) as error:  # a plug-in may raise anything
            if claimed and isinstance(error, InputError):
                raise type(error)("; ".join([str(error), *crashes])) from None
            if name in BUILT_IN:
                raise
            crashes.append(f"the format {name!r} failed on it ({type(error).__name__}: {error})")
    kinds = (kind for start, kind in _FOREIGN.items() if source.start.startswith(start))
    kind = next(kinds, "not text, a workbook or a run")
    beyond = ", and beyond the limit of 1 GB" if source.size > SIZE_LIMIT else ""
    cause = f"by its first bytes it is {kind}: no layout that fetrig reads{beyond}"
    raise NoTableError("; ".join([cause, *crashes]))
