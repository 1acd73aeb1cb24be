"""Qt's signals, declared in a way that type-checks."""

from collections.abc import Callable

from PyQt6.QtCore import pyqtSignal

# Some releases of PyQt6 have stubs that demand a keyword which is optional.
signal: Callable[..., pyqtSignal] = pyqtSignal
