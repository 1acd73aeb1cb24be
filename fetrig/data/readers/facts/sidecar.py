"""fetrig.toml: what the files of a folder leave out, by glob and from their names."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from fetrig.data.errors import InputError, suggest
from fetrig.data.hints import KEYS, Hints, parse_hint, parse_role
from fetrig.data.readers.source import Source

NAME = "fetrig.toml"

_FIELD = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_WORDS = ("name", "kind", "polarity", "cv")
_NUMBER = r"[-+]?\d+(?:[.p]\d+)?(?:[eE][-+]?\d+)?"


class _Pattern:
    """A pattern that takes facts from a file's name, such as "L{L:nm}_{T}K"."""

    def __init__(self, text: str) -> None:
        if re.search(r"[{}\\]", _FIELD.sub("", text)):
            raise ValueError(f"pattern: expected fields as in 'L{{L:nm}}_{{T}}K', found '{text}'")
        self._fields: list[tuple[str, str]] = []
        expression, end = "", 0
        for field in _FIELD.finditer(text):
            if field[1].lower() not in map(str.lower, KEYS):
                raise ValueError(f"pattern: unknown fact '{field[1]}'; {suggest(field[1], KEYS)}")
            word = r"([^_ .]+)" if field[1].lower() in _WORDS else f"({_NUMBER})"
            expression += _literal(text[end : field.start()]) + word
            self._fields.append((field[1], field[2] or ""))
            end = field.end()
        self._expression = re.compile(expression + _literal(text[end:]))

    def search(self, relative: str) -> re.Match[str] | None:
        return self._expression.search(relative.rpartition("/")[2])

    def facts(self, relative: str) -> dict[str, Any]:
        match = self.search(relative)
        facts = []
        for (key, unit), text in zip(self._fields, match.groups() if match else (), strict=False):
            value = text if key.lower() in _WORDS else f"{text.replace('p', '.')} {unit}".strip()
            facts.append(_fact(key, value))
        return dict(facts)


@dataclass(frozen=True)
class _SidecarEntry:
    """One entry of a fetrig.toml: which files it is for, and their facts."""

    place: str
    globs: list[str]
    pattern: _Pattern
    facts: dict[str, Any]
    columns: dict[str, str]

    def covers(self, relative: str) -> bool:
        # EasyEXPERT puts brackets in its file names, so a glob may also be the name as it is.
        names = (relative.lower(), relative.lower().rpartition("/")[2])
        globbed = any(name == g or fnmatchcase(name, g) for name in names for g in self.globs)
        return globbed and self.pattern.search(relative) is not None


def sidecar_hints(path: Path) -> list[tuple[str, Hints]]:
    """What each fetrig.toml in the file's folder and above says of it, the nearest last."""
    path = path.parent.resolve() / path.name
    layers = []
    for folder in reversed(path.parents):
        sidecar = folder / NAME
        if sidecar.is_file():
            origin = "../" * (len(path.parent.parts) - len(folder.parts)) + NAME
            try:
                layers.append((origin, _read(sidecar, path.relative_to(folder).as_posix())))
            except (ValueError, InputError) as error:
                raise InputError(f"{sidecar}: {error}") from None
    return layers


def unused_entries(sidecar: Path, files: Iterable[Path]) -> list[str]:
    """The entries that apply to none of `files`, which is what a slip in a glob looks like."""
    folder = sidecar.parent
    names = [file.relative_to(folder).as_posix() for file in files if file.is_relative_to(folder)]
    try:
        return [e.place for e in _entries(sidecar) if e.place and not any(map(e.covers, names))]
    except (ValueError, InputError, OSError):
        return []  # reading any of the files reports it


def _read(sidecar: Path, relative: str) -> Hints:
    facts: dict[str, Any] = {}
    columns: dict[str, str] = {}
    for entry in _entries(sidecar):
        if entry.covers(relative):
            with _placed(entry.place):
                facts |= entry.facts | entry.pattern.facts(relative)
            columns |= entry.columns
    return Hints(**facts, columns=columns)


def _entries(sidecar: Path) -> Iterator[_SidecarEntry]:
    top = tomllib.loads(Source(sidecar).text) if sidecar.stat().st_size > 3 else {}
    tables = top.pop("files", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ValueError("write each entry under its own [[files]] line")
    for number, table in enumerate([top, *tables]):
        place = f"[[files]] entry {number}" if number else ""
        with _placed(place):
            globs = _globs(table.pop("glob", "*"))
            pattern = _Pattern(str(table.pop("pattern", "")))
            columns = _columns(table.pop("columns", {}))
            if {"cox", "eot"} <= {key.lower() for key in table}:
                raise ValueError("give cox or EOT, not both")
            facts = dict(_fact(key, value) for key, value in table.items())
        yield _SidecarEntry(place, globs, pattern, facts, columns)


@contextmanager
def _placed(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}" if place else error) from None


def _globs(written: object) -> list[str]:
    """The globs in lower case and with slashes. A * crosses folders, so **/ adds nothing."""
    globs = written if isinstance(written, list) else [written]
    slashed = (str(glob).lower().replace("\\", "/") for glob in globs)
    return [glob.removeprefix("./").replace("**/*", "*").removeprefix("**/") for glob in slashed]


def _fact(key: str, value: object) -> tuple[str, Any]:
    if key.lower() not in map(str.lower, KEYS):
        known = (*KEYS, "files", "glob", "pattern", "columns")
        raise ValueError(f"unknown key '{key}'; {suggest(key, known)}")
    try:
        return parse_hint(key, value)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _columns(table: object) -> dict[str, str]:
    if not isinstance(table, dict):
        raise ValueError('columns: expected a table such as { vg = "V2" }')
    return {parse_role(role): str(name) for role, name in table.items()}


def _literal(text: str) -> str:
    return ".*?".join(map(re.escape, text.split("*")))
