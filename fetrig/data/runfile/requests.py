"""Asking a live run to pause, abort or continue, through a small file beside it."""

import contextlib
import os
import weakref
from functools import partial
from pathlib import Path
from typing import Literal, get_args

from fetrig.data.errors import FetrigError, InputError
from fetrig.data.runfile.reader import LIVE, read_status
from fetrig.data.runfile.schema import side_file

Request = Literal["pause", "abort", "continue"]


def send_request(path: Path, request: Request) -> None:
    status, _ = read_status(path)
    if status not in LIVE:
        raise InputError(f"{path}: the run is {status}, not live")
    if request == "continue" and status != "waiting":
        raise InputError(f"{path}: the run is not waiting for an answer")
    draft = side_file(path, f"request{os.getpid()}")
    try:
        draft.write_text(request, encoding="ascii")
        draft.replace(side_file(path, "request"))
    except OSError as error:
        raise FetrigError(f"{path}: cannot write a request beside the run ({error})") from error


def take_request(path: Path) -> Request | None:
    """The request that is waiting, if any, which is thereby used up."""
    return _take(side_file(path, "request"))


def is_pending(path: Path) -> bool:
    return side_file(path, "request").exists()


class Inbox:
    """Where a live run finds its requests, also after its folder has been renamed."""

    def __init__(self, run: Path) -> None:
        self._file = side_file(run, "request")
        self._folder: int | None = None
        with contextlib.suppress(OSError):  # Windows opens no folder, and renames none in use
            self._folder = os.open(self._file.parent, os.O_RDONLY)
            weakref.finalize(self, os.close, self._folder)

    def take(self) -> Request | None:
        request = _take(self._file)
        if request is None and self._folder is not None:
            return _take(Path(self._file.name), self._folder)
        return request


def _take(file: Path, folder: int | None = None) -> Request | None:
    with contextlib.suppress(OSError):
        with open(file, "rb", opener=partial(os.open, dir_fd=folder)) as stream:
            text = stream.read().decode(errors="replace")
        os.unlink(file, dir_fd=folder)
        return next((request for request in get_args(Request) if request == text), None)
    return None
