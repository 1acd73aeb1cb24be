"""Exporting: putting a format's files in a folder without harming any other file."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from fetrig.data.dataset import Dataset
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.file_names import WINDOWS_DEVICE, require_usable
from fetrig.data.formats import Format, writable
from fetrig.data.whole_file import replace_file


def export(
    datasets: Sequence[Dataset],
    folder: str | os.PathLike[str],
    format: str = "csv",
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write the sweeps into `folder`, and return the files.

    Nothing is written if a file there has the same name and another content, unless `overwrite`.
    A file that the sweeps were read from is never replaced.
    """
    if format not in (formats := writable()):
        raise InputError(f"unknown format '{format}'; choose from {', '.join(formats)}")
    files = {Path(folder, name): data for name, data in _named_files(datasets, formats[format])}
    for path in (Path(folder), *files):
        require_usable(path)
    try:
        new = {path: data for path, data in files.items() if not _holds(path, data)}
        for path in filter(os.path.lexists, new):
            _require_replaceable(path, datasets, overwrite=overwrite)
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, data in new.items():
            replace_file(path, data)
    except FileExistsError as error:
        raise InputError(f"{error.filename} is a file; export needs a folder") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror or error}") from None
    return list(files)


def _named_files(datasets: Sequence[Dataset], format: Format) -> Iterator[tuple[str, bytes]]:
    taken: set[str] = set()
    for dataset in datasets:
        try:
            assert format.write
            files = [
                (str(title), memoryview(data).tobytes()) for title, data in format.write(dataset)
            ]
        except FetrigError:
            raise
        except Exception as error:  # a plug-in may raise anything
            cause = f"{type(error).__name__}: {error}"
            raise FetrigError(f"{dataset.source}: {format.title} failed on it ({cause})") from error
        for title, data in files:
            parts = (_safe(Path(dataset.source).stem, 110), _safe(title, 110))
            base = "_".join(filter(None, parts)) or "sweeps"
            name = base = f"{base}_" if WINDOWS_DEVICE.fullmatch(base) else base
            copies = 1
            while name.casefold() in taken:
                copies += 1
                name = f"{base}-{copies}"
            taken.add(name.casefold())
            yield name + format.suffix, data


def _safe(text: str, most_bytes: int) -> str:
    """`text` in letters, digits, _ and -, which every file system and shell takes."""
    text = re.sub(r"(?<=\d)\.(?=\d)", "p", unicodedata.normalize("NFC", text))
    text = re.sub(r"[^\w-]+", "_", text).strip("_-")
    return text.encode("utf-8")[:most_bytes].decode("utf-8", errors="ignore")


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _require_replaceable(path: Path, datasets: Sequence[Dataset], *, overwrite: bool) -> None:
    sources = [Path(dataset.source) for dataset in datasets]
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path} is a file that was read; export to another folder")
    if not overwrite:
        raise InputError(
            f"{path} exists with another content, so nothing was written;"
            " export to another folder, or replace it with --force"
        )
