"""Asking a live run to pause, abort or continue, through a small file beside it."""

import contextlib
import os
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
    file = side_file(path, "request")
    with contextlib.suppress(OSError):
        text = file.read_text(encoding="ascii", errors="replace")
        file.unlink()
        return next((request for request in get_args(Request) if request == text), None)
    return None


def is_pending(path: Path) -> bool:
    return side_file(path, "request").exists()
