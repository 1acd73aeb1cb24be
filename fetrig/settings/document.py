"""A recipe, a script or a bench file, as editors save it, with the line of each key."""

import codecs
import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fetrig.data.errors import InputError
from fetrig.settings.fields import Key

LARGEST_FILE = 1_000_000
DEEPEST_NESTING = 16

# The TOML parser takes quadratic time over a dotted key, so an endless one is found first.
_ENDLESS_KEY = re.compile(r"(?:\.[ \"']*+\w[^.,=\n]*+){64}")
_HEADER = re.compile(r"\s*(\[\[?)([\w.\"' -]+)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([\w.\"' -]+?)\s*=")


@dataclass(frozen=True)
class Document:
    path: str
    text: str

    @classmethod
    def read(cls, path: Path) -> "Document":
        try:
            with path.open("rb") as file:
                data = file.read(LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if len(data) > LARGEST_FILE:
            raise InputError(f"{path}: larger than the {LARGEST_FILE:,} bytes allowed")
        text = _decode(data)
        if "\0" in text:
            raise InputError(f"{path}: not a text file")
        return cls(str(path), re.sub(r"\r\n?", "\n", text))

    def toml(self) -> dict[str, Any]:
        too_deep = InputError(f"{self.path}: nested more than {DEEPEST_NESTING} deep")
        if _ENDLESS_KEY.search(self.text):
            raise too_deep
        try:
            tables = tomllib.loads(self.text)
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            raise InputError(f"{self.path}: {self._explain(str(error))}") from None
        level: list[Any] = [tables]
        for _ in range(DEEPEST_NESTING):
            groups = [item.values() if isinstance(item, dict) else item for item in level]
            level = [item for group in groups for item in group if isinstance(item, dict | list)]
        if level:
            raise too_deep
        return tables

    def place(self, key: Key) -> str:
        """The file, and the line that comes nearest to defining `key`."""
        lines = self._lines_of_keys()
        for length in range(len(key), 0, -1):
            if key[:length] in lines:
                return f"{self.path}, line {lines[key[:length]]}"
        return self.path

    def _lines_of_keys(self) -> dict[Key, int]:
        lines: dict[Key, int] = {}
        seen: Counter[Key] = Counter()
        table: Key = ()
        for number, line in enumerate(self.text.split("\n"), start=1):
            if header := _HEADER.fullmatch(line):
                first, *rest = names = _dotted(header[2])
                if header[1] == "[[":
                    seen[names] += 1
                table = (first, seen[first,] - 1, *rest) if (first,) in seen else names
                lines.setdefault(table, number)
            elif assignment := _ASSIGNMENT.match(line):
                lines.setdefault((*table, *_dotted(assignment[1])), number)
        return lines

    def _explain(self, complaint: str) -> str:
        found = re.search(r"at line (\d+)", complaint)
        if found is None:
            return complaint
        line = self.text.split("\n")[int(found[1]) - 1].strip()
        hint = ""
        if re.search("[“”‘’]", line):
            hint = "; use straight quotes"
        elif re.search(r"[=\[,]\s*[-+]?[\d.]+\s*[a-df-zA-Zµμ%]", line):
            hint = '; a quantity with a unit goes in quotes, as in "20 mV"'
        elif re.search(r"=\s*-?\d+,\d", line):
            hint = "; write numbers with a decimal point"
        return f"{complaint}: {line[:100]}{hint}"


def _dotted(text: str) -> Key:
    return tuple(part.strip("\"' ") for part in text.split("."))


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # Notepad's "ANSI", where µ is one byte
