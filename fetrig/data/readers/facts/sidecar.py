"""fetrig.toml: what the files of a folder leave out, by glob and from their names."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from fetrig.data.errors import InputError, suggest
from fetrig.data.hints import KEYS, NO_COLUMN, Hints, parse_hint, parse_role
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.cells import split_unit

NAME = "fetrig.toml"

_FIELD = re.compile(r"\{([\w.]+)(?::([^{}]*))?\}")
_WORDS = ("name", "kind", "polarity", "cv", "sample", "tag")
_DIE = ("die.x", "die.y")
_FIELDS = (*(key for key in KEYS if key not in ("die", "tags")), *_DIE, "tag.NAME")
_NUMBER = r"[-+]?\d+(?:[.p]\d+)?(?:[eE][-+]?\d+)?"


class _Pattern:
    """A pattern that takes facts from a file's name, such as "L{L:nm}_{T}K"."""

    def __init__(self, text: str) -> None:
        if re.search(r"[{}\\]", _FIELD.sub("", text)):
            raise ValueError(f"pattern: expected fields as in 'L{{L:nm}}_{{T}}K', found '{text}'")
        self._fields: list[tuple[str, str]] = []
        expression, end = "", 0
        for field in _FIELD.finditer(text):
            expression += _literal(text[end : field.start()]) + _expression_of(field[1])
            self._fields.append((field[1], field[2] or ""))
            end = field.end()
        if sum(any(key.lower() == axis for key, _ in self._fields) for axis in _DIE) == 1:
            raise ValueError("pattern: a die needs both {die.x} and {die.y}")
        self._expression = re.compile(expression + _literal(text[end:]))
        self._depth = text.count("/")

    def search(self, relative: str) -> re.Match[str] | None:
        """Search the file's name, with as many of its folders as the pattern has slashes."""
        return self._expression.search("/".join(relative.split("/")[-1 - self._depth :]))

    def facts(self, relative: str) -> dict[str, Any]:
        match = self.search(relative)
        facts: dict[str, Any] = {}
        die = {}
        for (key, unit), text in zip(self._fields, match.groups() if match else (), strict=False):
            if key.lower() in _DIE:
                die[key.lower()] = text
            elif key.lower().startswith("tag."):
                facts = _merged(facts, dict([_fact("tags", {key[4:]: text})]))
            else:
                number = f"{text.replace('p', '.')} {unit}".strip()
                facts.update([_fact(key, text if key.lower() in _WORDS else number)])
        return facts | dict([_fact("die", [die[axis] for axis in _DIE])] if die else [])


def _expression_of(field: str) -> str:
    """What a field of a pattern matches."""
    key = field.lower()
    if key in _DIE:
        return r"([-+]?\d+)"
    if key not in map(str.lower, _FIELDS) and not key.startswith("tag."):
        raise ValueError(f"pattern: unknown fact '{field}'; {suggest(field, _FIELDS)}")
    return r"([^_ ./]+)" if key.partition(".")[0] in _WORDS else f"({_NUMBER})"


def _merged(facts: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Later facts replace earlier ones, but tags add up."""
    return facts | later | {"tags": facts.get("tags", {}) | later.get("tags", {})}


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
        globbed = globbed or any(g[:1] == "/" and fnmatchcase(names[0], g[1:]) for g in self.globs)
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


def read_toml(sidecar: Path) -> dict[str, Any]:
    """The tables of a fetrig.toml, in any encoding. It may be empty."""
    return tomllib.loads(Source(sidecar).text) if sidecar.stat().st_size > 3 else {}


def named_columns(layers: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """The column of each role. One that a later layer gives a role loses its earlier one."""

    def bare(name: str) -> str:
        return split_unit(name.lstrip("-"))[0]

    columns: dict[str, str] = {}
    for layer in layers:
        taken = {bare(name) for role, name in layer.items() if role != "step"} - {NO_COLUMN}
        columns = {r: name for r, name in columns.items() if r == "step" or bare(name) not in taken}
        columns |= layer
    return columns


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
                facts = _merged(_merged(facts, entry.facts), entry.pattern.facts(relative))
            columns = named_columns([columns, entry.columns])
    return Hints(**facts, columns=columns)


def _entries(sidecar: Path) -> Iterator[_SidecarEntry]:
    top = read_toml(sidecar)
    top.pop("define", None)  # formulas are no facts; see `definitions`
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
        known = (*KEYS, "files", "glob", "pattern", "columns", "define")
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
