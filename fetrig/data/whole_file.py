"""Writing a file whole or not at all."""

import contextlib
import os
from pathlib import Path


def draft_beside(path: Path) -> Path:
    return path.with_name(f".fetrig-{os.getpid()}.part")


def replace_file(path: Path, data: bytes) -> None:
    """Replace `path` in one step. An `OSError`, as on a full disk, leaves it as it was."""
    draft = draft_beside(path)
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
