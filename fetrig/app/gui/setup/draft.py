"""A TOML file that is being edited: its values, and the text that keeps its owner's comments."""

import contextlib
import copy
import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Self

import tomlkit
from tomlkit.container import OutOfOrderTableProxy
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from fetrig.settings.document import Document
from fetrig.settings.fields import Key

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}' r"|'''.*?'{3,5}" r'|"(?:\\.|[^"\\\n])*"' r"|'[^'\n]*'|(#[^\n]*)",
    re.DOTALL,
)
# A header, with the comment lines right above it, which are taken to be about its table.
_HEADER = re.compile(r"^(?:[ \t]*#.*\n)*[ \t]*(\[\[?) *([\w-]+) *(\]\]|\]|\.)", re.MULTILINE)
_ORDERED = "force"  # the table whose first entry is swept
_ORPHANS = "# Comments that have lost their place:"


class Number(float):
    """A float that is written as it was typed: 1e4 stays 1e4."""

    text: str

    @classmethod
    def typed(cls, text: str) -> Self:
        number = cls(text)
        number.text = text
        return number


class Draft:
    """A TOML file being edited. Its text changes only where `values` differ from the original."""

    def __init__(self, document: Document) -> None:
        self.values = document.toml()
        self._original = self._layout = document.text

    def copy(self) -> Self:
        return copy.deepcopy(self)

    def get(self, key: Key) -> Any:
        """None if it is left out."""
        value: Any = self.values
        for part in key:
            if isinstance(value, dict):
                value = value.get(part)
            elif isinstance(value, list) and isinstance(part, int) and part < len(value):
                value = value[part]
            else:
                return None
        return value

    def set(self, key: Key, value: object) -> None:
        """None leaves it out."""
        if value is None and self.get(key) is None:
            return
        table: Any = self.values
        for part in key[:-1]:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        if value is None:
            del table[key[-1]]
        else:
            table[key[-1]] = value

    def arrange(self, name: str, order: Sequence[int | dict[str, Any]]) -> None:
        """Rebuild the array of tables `name`, from the places of old ones and from new ones."""
        old = self.values.get(name, [])
        self.set((name,), [old[i] if isinstance(i, int) else i for i in order] or None)
        layout = _arranged(self._layout, name, order, len(old))
        with contextlib.suppress(ValueError):
            tomllib.loads(layout)
            self._layout = layout

    def rename(self, name: str, old: str, new: str) -> None:
        """Rename the table `[name.old]` where it stands, with its comments."""
        self.values[name] = {new if k == old else k: v for k, v in self.values[name].items()}
        header = rf"(?m)^([ \t]*\[ *{name}\.){re.escape(old)}(?= *[.\]])"
        layout = re.sub(header, lambda found: found[1] + tomlkit.key(new).as_string(), self._layout)
        with contextlib.suppress(ValueError):
            tomllib.loads(layout)
            self._layout = layout

    def text(self) -> str:
        text = self._patched() or tomlkit.dumps(_plain(self.values))
        if lost := list((_comments(self._original) - _comments(text)).elements()):
            heading = [] if _ORPHANS in text or _ORPHANS in lost else [_ORPHANS]
            text = "\n".join([text.rstrip("\n"), "", *heading, *lost, ""])
        return text

    def _patched(self) -> str | None:
        """None for a layout so unusual that patching it would change the meaning."""
        if _same(tomllib.loads(self._layout), self.values):
            return self._layout
        with contextlib.suppress(TOMLKitError, ValueError, KeyError, TypeError):
            document = tomlkit.parse(self._layout)
            _patch(document, tomllib.loads(self._layout), self.values, depth=0)
            text = tomlkit.dumps(document)
            if _same(tomllib.loads(text), self.values):
                return text
        return None


def as_toml(value: object) -> str:
    """On one line, as it would follow the equals sign."""
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(k).as_string()} = {as_toml(v)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return value.text if isinstance(value, Number) else tomlkit.item(value).as_string()


def _patch(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], depth: int) -> None:
    for name in old.keys() - new.keys():
        del table[name]
    for name, value in new.items():
        before = old.get(name)
        if _same(before, value, name):
            continue
        if isinstance(before, dict) and isinstance(value, dict) and not _is_inline(name, value):
            _patch(table[name], before, value, depth + 1)
        elif depth == 0 and _are_tables(before) and _are_tables(value) and before is not None:
            if len(before) != len(value):
                table[name] = _plain(value)
                continue
            for inner, was, now in zip(table[name], before, value, strict=True):
                _patch(inner, was, now, depth + 1)
        elif (depth == 0 and _are_tables(value)) or (
            isinstance(value, dict) and (depth == 0 or (depth == 1 and _has_only_headers(table)))
        ):
            table[name] = _plain(value)
        else:
            table[name] = tomlkit.value(as_toml(value))


def _plain(value: Any, name: str = "") -> Any:
    """For tomlkit to lay out, but with ranges on one line and numbers as typed."""
    if isinstance(value, dict) and not _is_inline(name, value):
        return {key: _plain(inner, key) for key, inner in value.items()}
    if _are_tables(value) and not any(map(_is_range, value)):
        return [_plain(inner) for inner in value]
    return tomlkit.value(as_toml(value))


def _has_only_headers(table: object) -> bool:
    """Whether it is written as `[table.one]`, `[table.two]` and so on."""
    is_table = isinstance(table, Table) and table.is_super_table()
    return is_table or isinstance(table, OutOfOrderTableProxy)


def _is_inline(name: str, table: Mapping[str, Any]) -> bool:
    return name == _ORDERED or _is_range(table)


def _is_range(table: Mapping[str, Any]) -> bool:
    return "start" in table or "stop" in table


def _are_tables(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _same(one: object, other: object, name: str = "") -> bool:
    """Unlike ==, this tells 1 from true, and finds nan equal to itself."""
    first, second = (
        json.dumps(_in_order(v, name), sort_keys=True, default=str) for v in (one, other)
    )
    return first == second


def _in_order(value: object, name: str) -> object:
    """With pairs in place of each table whose order counts."""
    if isinstance(value, dict):
        table = {key: _in_order(inner, key) for key, inner in value.items()}
        return list(table.items()) if name == _ORDERED else table
    return [_in_order(item, "") for item in value] if isinstance(value, list) else value


def _comments(text: str) -> Counter[str]:
    return Counter(found[1].rstrip() for found in _STRING_OR_COMMENT.finditer(text) if found[1])


def _arranged(text: str, name: str, order: Sequence[int | dict[str, Any]], count: int) -> str:
    """The text with whole `[[name]]` tables moved, so that their comments go with them."""
    text = text.rstrip("\n") + "\n"
    headers = list(_HEADER.finditer(text))
    ends = [*(header.start() for header in headers), len(text)]
    others, blocks, place = [text[: ends[0]]], list[str](), None
    for header, end in zip(headers, ends[1:], strict=True):
        block = text[header.start() : end]
        if header[2] == name and header[3] == "]]":
            place = place or len(others)
            blocks.append(block)
        elif header[2] == name and blocks:
            blocks[-1] += block
        else:
            others.append(block)
    if len(blocks) != count:
        return text
    moved = [blocks[i] if isinstance(i, int) else f"[[{name}]]" for i in order]
    place = place or len(others)
    pieces = [*others[:place], *moved, *others[place:]]
    return "\n\n".join(piece.rstrip("\n") for piece in pieces if piece.strip()) + "\n"
