"""Importing unclear tables: finding them, and keeping what was chosen in a fetrig.toml."""

import glob
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import tomlkit
from tomlkit.exceptions import TOMLKitError

from fetrig.app.output_file import write_whole
from fetrig.data.errors import InputError
from fetrig.data.readers import FilesRead, Hints
from fetrig.data.readers.facts import sidecar
from fetrig.data.readers.preview import has_huge_current, preview
from fetrig.data.readers.source import Source
from fetrig.data.runfile import is_run

Scope = Literal["columns", "all", "file"]
"""What the folder's other tables with the same headings get: the columns, all, or nothing."""


@dataclass(frozen=True)
class ImportChoice:
    """What the user has said of a table."""

    path: Path
    columns: Mapping[str, str]
    facts: Mapping[str, str]
    """By the options' names, as they were typed."""
    scope: Scope = "columns"
    keep: bool = False


def unclear_files(reading: FilesRead, hints_of: Callable[[str], Hints]) -> list[Path]:
    """The tables of a reading that were refused, or whose current seems to lack its unit."""
    suspects = [each.path for each in (*reading.failures, *reading.strays)]
    plain = (dataset for dataset in reading.datasets if dataset.format in ("table", "workbook"))
    suspects += [dataset.source for dataset in plain if has_huge_current(dataset)]
    files = (name for name in suspects if Path(name).is_file() and not is_run(Path(name)))
    return [Path(name) for name in files if preview(Path(name), hints_of(name)).is_unclear]


def tables_like(path: Path, look: Callable[[], None] = lambda: None) -> list[Path]:
    """The other files of its folder and type with the same headings. `look` may raise, to stop."""

    def headings(file: Path) -> tuple[str, ...]:
        look()
        return preview(file, Hints()).headings

    own = headings(path)
    others = (file for file in _of_its_type(path) if file.name != path.name)
    return [file for file in others if own and headings(file) == own]


def keep(choice: ImportChoice, alike: Sequence[Path]) -> Path:
    """Add the choice to the end of the folder's fetrig.toml, and give that file."""
    own = _only(choice.path)
    shared = own if choice.scope == "file" else _shared_glob(choice, alike)
    facts: dict[str, Any] = dict(choice.facts)
    columns = {"columns": dict(choice.columns)} if choice.columns else {}
    if choice.scope == "all" or shared == own:
        entries = [{"glob": shared, **columns, **facts}]
    else:
        entries = [{"glob": shared, **columns}, {"glob": own, **facts}]
    file = choice.path.parent / sidecar.NAME
    _append(file, [entry for entry in entries if len(entry) > 1])
    return file


def _of_its_type(path: Path) -> list[Path]:
    files = (each for each in path.parent.iterdir() if each.suffix.lower() == path.suffix.lower())
    return sorted(each for each in files if each.is_file() and not each.name.startswith("."))


def _only(path: Path) -> str:
    return f"/{glob.escape(path.name)}"


def _shared_glob(choice: ImportChoice, alike: Sequence[Path]) -> str | list[str]:
    """One that covers later files too, unless it would reach a file of another layout.

    A position fits any table, so columns that are chosen by it go only to the files in hand.
    """
    path = choice.path
    by_position = any(name.lstrip("-").split()[0].isdecimal() for name in choice.columns.values())
    has_folders = any(each.is_dir() and each.name[0] != "." for each in path.parent.iterdir())
    if path.suffix and not (by_position or has_folders or len(_of_its_type(path)) > len(alike) + 1):
        return f"*{glob.escape(path.suffix)}"
    return [_only(each) for each in sorted([path, *alike])] if alike else _only(path)


def _append(file: Path, entries: Sequence[dict[str, Any]]) -> None:
    try:
        exists = file.exists() and file.stat().st_size > 3
        text = Source(file).text if exists else ""
        line_end = "\r\n" if exists and b"\r" in file.read_bytes() else "\n"
        if not entries or tomllib.loads(text).get("files", [])[-len(entries) :] == entries:
            return
        document = tomlkit.parse(text)
        if isinstance(listed := document.get("files"), tomlkit.items.Array):
            listed.extend(entries)
            text = tomlkit.dumps(document)
        else:
            text = "\n\n".join(filter(None, [text.rstrip("\n"), *map(_written, entries)])) + "\n"
        tomllib.loads(text)
    except (ValueError, TypeError, KeyError, TOMLKitError, OSError, InputError) as error:
        raise InputError(f"{file}: {error}; the choice was not kept") from None
    write_whole(file.resolve(), text.replace("\n", line_end).encode("utf-8"))


def _written(entry: Mapping[str, Any]) -> str:
    lines = ["[[files]]"]
    for name, value in entry.items():
        item = tomlkit.inline_table() if isinstance(value, dict) else tomlkit.item(value)
        if isinstance(item, tomlkit.items.InlineTable):
            item.update(value)
        lines.append(f"{name} = {item.as_string()}")
    return "\n".join(lines)
