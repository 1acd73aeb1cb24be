"""Writing one file for the user, without harming any other."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from fetrig.data.errors import InputError
from fetrig.data.file_names import require_usable
from fetrig.data.runfile import is_run
from fetrig.data.whole_file import draft_beside, replace_file


def check_output(
    path: Path, suffixes: Sequence[str], inputs: Iterable[str | os.PathLike[str]] = ()
) -> None:
    """Raise `InputError` unless `path` can be written, and is neither a run nor one of `inputs`."""
    require_usable(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; give a file's name")
        read = filter(os.path.exists, inputs) if path.exists() else ()
        if is_run(path) or any(map(path.samefile, read)):
            raise InputError(f"{path} holds measurements; choose another name")
        draft_beside(path).touch()
        draft_beside(path).unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` in one step, so that a failure leaves the earlier file as it was."""
    require_usable(path)
    try:
        replace_file(path, data)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}")
