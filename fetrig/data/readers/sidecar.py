"""fetrig.toml: what the files of a folder leave out, by glob and from their names."""

import re
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from fetrig.data.errors import InputError, suggest
from fetrig.data.readers.hints import KEYS, Hints, parse_hint, parse_role
from fetrig.data.readers.source import Source

NAME = "fetrig.toml"

_FIELD = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_WORDS = ("name", "kind", "polarity", "cv")
_NUMBER = r"[-+]?\d+(?:[.p]\d+)?(?:[eE][-+]?\d+)?"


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


def _read(sidecar: Path, relative: str) -> Hints:
    top = tomllib.loads(Source(sidecar).text) if sidecar.stat().st_size else {}
    entries = top.pop("files", [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError("write each entry under its own [[files]] line")
    facts: dict[str, Any] = {}
    columns: dict[str, str] = {}
    name = relative.rpartition("/")[2]
    for number, entry in enumerate([top, *entries]):
        try:
            glob = str(entry.pop("glob", "*")).lower()
            own_columns = _columns(entry.pop("columns", {}))
            from_name = _match(str(entry.pop("pattern", "")), name)
            own = dict(_fact(key, value) for key, value in entry.items())
        except ValueError as error:
            raise ValueError(f"[[files]] entry {number}: {error}" if number else error) from None
        globbed = any(fnmatchcase(text.lower(), glob) for text in (relative, name))
        if globbed and from_name is not None:
            facts |= own | from_name
            columns |= own_columns
    return Hints(**facts, columns=columns)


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


def _match(pattern: str, name: str) -> dict[str, Any] | None:
    """The facts that a pattern such as "L{L:nm}_{T}K" finds in `name`; None if it is not there."""
    expression, fields, end = "", [], 0
    for field in _FIELD.finditer(pattern):
        if field[1].lower() not in map(str.lower, KEYS):
            raise ValueError(f"pattern: unknown fact '{field[1]}'; {suggest(field[1], KEYS)}")
        word = r"([^_ .]+)" if field[1].lower() in _WORDS else f"({_NUMBER})"
        expression += _literal(pattern[end : field.start()]) + word
        fields.append((field[1], field[2] or ""))
        end = field.end()
    match = re.search(expression + _literal(pattern[end:]), name)
    if match is None:
        return None
    return dict(
        _fact(key, text if key.lower() in _WORDS else f"{text.replace('p', '.')} {unit}".strip())
        for (key, unit), text in zip(fields, match.groups(), strict=True)
    )


def _literal(text: str) -> str:
    return ".*?".join(map(re.escape, text.split("*")))
