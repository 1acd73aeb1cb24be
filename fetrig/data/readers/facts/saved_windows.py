"""Fit windows saved for a lab file, in a small file beside it, since the lab file never changes."""

import json
import math
import os
from pathlib import Path

from fetrig.data.errors import InputError
from fetrig.data.whole_file import replace_file

SUFFIX = ".fetrig-windows.json"
VERSION = 1

Windows = dict[tuple[int, str], tuple[float, float]]


def read_windows(lab_file: Path) -> Windows:
    """The windows saved for `lab_file`, by sweep id and result name."""
    path = _side_file(lab_file)
    try:
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for too long a name)
            return {}
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        if content["version"] > VERSION:
            raise InputError(f"{path}: written by a newer fetrig; upgrade fetrig")
        return {
            (int(entry["sweep"]), str(entry["name"])): _ends(*entry["window"])
            for entry in content["windows"]
        }
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: the saved fit windows cannot be read ({type(error).__name__}: {error}); "
            "delete this file to go back to the automatic ones"
        ) from None


def write_window(lab_file: Path, sweep: int, name: str, window: tuple[float, float] | None) -> None:
    """Save one window, or with None remove it. The side file goes with its last window."""
    path = _side_file(lab_file)
    windows = {**read_windows(lab_file), (sweep, name): window}
    entries = [
        {"sweep": n, "name": of, "window": ends} for (n, of), ends in windows.items() if ends
    ]
    try:
        if entries:
            text = json.dumps({"version": VERSION, "windows": entries}, indent=1)
            replace_file(path, f"{text}\n".encode())
        else:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: the window cannot be saved ({error.strerror})") from None


def _side_file(lab_file: Path) -> Path:
    return lab_file.with_name(lab_file.name + SUFFIX)


def _ends(low: float, high: float) -> tuple[float, float]:
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError("a window needs two finite numbers")
    return float(low), float(high)
