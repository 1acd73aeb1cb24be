"""Refusing a file name that the system cannot use, before anything is read or written."""

import ctypes
import os
import re
import sys
from pathlib import PureWindowsPath

from fetrig.data.errors import InputError

RUN_SIDE_FILES = len("-request4294967295")
"""The most characters that the files beside a live run add to its name."""

WINDOWS_DEVICE = re.compile(r"(?i)con|conin\$|conout\$|prn|aux|nul|(com|lpt)[\d¹²³]")
_WINDOWS_FORBIDS = re.compile(r'[<>:"|?*\x01-\x1f]')
_LONGEST_NAME = 255
_LONGEST_WINDOWS_PATH = 259


def require_usable(path: str | os.PathLike[str], spare: int = 0) -> None:
    """Raise `InputError` unless `path`, with `spare` more characters, can name a file here."""
    text = os.fspath(path)
    if why := _why_unusable(text, spare):
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
        raise InputError(f"{shown}: {why}")


def why_windows_refuses(path: str) -> str | None:
    """Windows takes some of these in silence: "a:b" hides the data in "a", "com1" is a port."""
    parsed = PureWindowsPath(path)
    if parsed.drive.startswith("\\\\?\\"):  # the form that switches these rules off
        return None
    for name in parsed.parts[bool(parsed.anchor) :]:
        if found := _WINDOWS_FORBIDS.search(name):
            return f"Windows does not allow {found[0]!r} in a name"
        if WINDOWS_DEVICE.fullmatch(stem := name.partition(".")[0].rstrip()):
            return f"on Windows, '{stem}' is a device and cannot name a file"
        if name != ".." and name.endswith((".", " ")):
            return "on Windows, a name cannot end in a dot or a space"
    return None


def _why_unusable(path: str, spare: int) -> str | None:
    if "\0" in path:
        return "a name cannot hold a zero byte"
    try:
        os.fsencode(path)
    except UnicodeEncodeError as error:
        character = path[error.start]
        return f"this system's file names ({error.encoding}) cannot hold {character!r}"
    if sys.platform == "win32" and (why := why_windows_refuses(path)):
        return why
    if not spare and os.path.lexists(path):
        return None
    whole = os.path.abspath(path)  # noqa: PTH100 (Path.resolve would raise for too long a name)
    *folders, name = map(_length, whole.split(os.sep))  # noqa: PTH206
    if (excess := max(*folders, name + spare) - _LONGEST_NAME) > 0:
        return f"the name is too long for this system, by {excess}; choose a shorter one"
    if (excess := _length(whole) + spare - _longest_path(whole)) > 0:
        return f"the whole path is too long for this system, by {excess}; choose a shorter one"
    return None


def _length(text: str) -> int:
    if sys.platform == "win32":
        return len(text.encode("utf-16-le", "surrogatepass")) // 2
    else:  # noqa: RET505 (mypy skips a platform's branch only in this form)
        return len(os.fsencode(text))


def _longest_path(path: str) -> int:
    if sys.platform == "win32":
        ask = getattr(ctypes.windll.ntdll, "RtlAreLongPathsEnabled", lambda: 0)
        return 32_766 if path.startswith("\\\\?\\") or ask() & 0xFF else _LONGEST_WINDOWS_PATH
    else:  # noqa: RET505
        return os.pathconf("/", "PC_PATH_MAX") - 1
