"""Measure transistors on a cryogenic bench and extract their parameters.

The names in `__all__` are the public API, with those of `fetrig.methods` and `fetrig.plugin`.
Everything else is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING

from fetrig.data.errors import FetrigError, InputError
from fetrig.data.version import __version__

if TYPE_CHECKING:
    from fetrig.app.api import command, extract, load, measure, results
    from fetrig.app.plot_function import plot
    from fetrig.data.result import Result
    from fetrig.sequences.script import Curve, Run

__all__ = [
    "Curve",
    "FetrigError",
    "InputError",
    "Result",
    "Run",
    "__version__",
    "command",
    "extract",
    "load",
    "measure",
    "plot",
    "results",
]

# Imported on first use, so that `fetrig --help` does not wait for numpy.
_HOMES = {
    "fetrig.app.api": ("command", "extract", "load", "measure", "results"),
    "fetrig.app.plot_function": ("plot",),
    "fetrig.data.result": ("Result",),
    "fetrig.sequences.script": ("Curve", "Run"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'fetrig' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
