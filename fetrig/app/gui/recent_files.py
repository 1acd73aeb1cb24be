"""The files that were used last: those that were opened, and the Set up page's recipes."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from PyQt6.QtCore import QSettings

from fetrig.bench.state_folder import state_folder
from fetrig.data.errors import FetrigError

_MOST = 8


def recent_data() -> list[Path]:
    """Runs, lab files and folders that still exist, the latest first."""
    return _listed("dashboard.ini")


def recent_recipes() -> list[Path]:
    return _listed("setup.ini")


def note_opened(paths: Iterable[str | os.PathLike[str]]) -> None:
    with contextlib.suppress(FetrigError):  # the list is not worth an error
        settings = _settings("dashboard.ini")
        names = [
            *(str(Path(path).absolute()) for path in paths),
            *settings.value("recent", [], list),
        ]
        settings.setValue("recent", list(dict.fromkeys(names))[:_MOST])


def _listed(file: str) -> list[Path]:
    with contextlib.suppress(FetrigError):
        names = map(str, _settings(file).value("recent", [], list))
        return [Path(name) for name in filter(os.path.exists, names)]
    return []


def _settings(file: str) -> QSettings:
    return QSettings(str(state_folder() / file), QSettings.Format.IniFormat)
