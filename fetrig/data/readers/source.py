"""A file's bytes and its text, whatever encoding and line ends it was saved with."""

import codecs
import re
import stat
from functools import cached_property
from pathlib import Path

from fetrig.data.errors import InputError
from fetrig.data.readers.tables.file_table import FileTable

SIZE_LIMIT = 10**9
"""Bytes, also once unzipped."""

_HEAD = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


class ForeignFileError(InputError):
    """A file that holds no measurement. In a folder it is a stray, not a failure."""


class NoTableError(ForeignFileError):
    """A file that is no table at all, such as a picture or prose. In a folder it is passed over."""


class Source:
    """A file that formats look at. Only its start is read until one of them asks for more."""

    def __init__(self, path: Path, tables: list[FileTable] | None = None) -> None:
        self.path = path
        self.tables = tables
        """Collects the tables that are found in it, for a preview."""
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ForeignFileError("not an ordinary file")
        if status.st_size <= len(codecs.BOM_UTF8):
            raise ForeignFileError("the file is empty")
        self.size = status.st_size

    @cached_property
    def start(self) -> bytes:
        # Not opened sooner: closing a live run here would drop this process's locks on it.
        with self.path.open("rb") as file:
            return file.read(_HEAD)

    @cached_property
    def data(self) -> bytes:
        require_within_limit(self.size, "the file")
        return self.path.read_bytes()

    @cached_property
    def head(self) -> str:
        """The start of the text; empty for a binary file."""
        text = _decode(self.start, whole=False)
        return "" if len(_CONTROL.findall(text[:2000])) > len(text[:2000]) // 50 else text

    @cached_property
    def text(self) -> str:
        """All of the text, with "\\n" for line ends."""
        text = _decode(self.data, whole=True)
        if (place := text.find("\0")) >= 0:
            line = text.count("\n", 0, place) + 1
            raise InputError(f"line {line}: zero bytes in the text; the file is damaged")
        return text

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")


def require_within_limit(size: int, what: str) -> None:
    if size > SIZE_LIMIT:
        raise InputError(f"{what} holds {size / 1e9:.2f} GB, and the limit is 1 GB; split it")


def _decode(data: bytes, *, whole: bool) -> str:
    try:
        text = codecs.getincrementaldecoder(_encoding(data))().decode(data, final=whole)
    except UnicodeError as error:
        if whole and _encoding(data) != "utf-8":
            raise InputError(f"the Unicode text is cut short or damaged ({error})") from None
        # 0xE6 is µ in the DOS code pages, and a letter that no unit has in the Windows ones.
        dos = re.search(rb"[\[( ]\xe6[AVFSsm]\b", data[:_HEAD])
        text = data.decode("cp850" if dos else "cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
