"""Running jobs in a background thread, and passing their outcome to the window's."""

import contextlib
import ctypes
import gc
import sys
import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

from PyQt6.QtCore import QObject, QTimer

from fetrig.app.gui.signals import signal
from fetrig.data.errors import FetrigError

_T = TypeVar("_T")


class Cancelled(Exception):
    """Raised inside a job whose outcome is no longer wanted."""


class Worker(QObject):
    """One thread that takes its jobs in order."""

    failed = signal(str)
    _finished = signal(object)

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self._waiting: dict[Hashable, tuple[Callable[[], Any], Callable[[Any], None]]] = {}
        self._wake = threading.Condition()
        self._owed = 0
        self._closed = False
        self._finished.connect(self._deliver)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._owed > 0

    def submit(
        self,
        job: Callable[[], _T],
        then: Callable[[_T], None] = lambda outcome: None,
        *,
        key: Hashable = None,
    ) -> None:
        """Do `job`, and `then` on the window's thread. It replaces a waiting job of its `key`."""
        key = object() if key is None else key
        with self._wake:
            self._owed += key not in self._waiting
            self._waiting[key] = job, then
            self._wake.notify()

    def close(self, patience: float = 0.5) -> None:
        """Take no more jobs, and give those in hand `patience` seconds to finish."""
        with self._wake:
            self._closed = True
            self._wake.notify()
        self._thread.join(patience)
        with self._wake:
            self._waiting.clear()

    def _serve(self) -> None:
        while self._take_one():
            pass

    def _take_one(self) -> bool:
        with self._wake:
            self._wake.wait_for(lambda: self._waiting or self._closed)
            if not self._waiting:
                return False
            job, then = self._waiting.pop(next(iter(self._waiting)))
        delivery: Callable[[], None] | None
        try:
            delivery = partial(then, job())
        except Cancelled:
            delivery = None
        except (FetrigError, OSError) as error:
            delivery = partial(self._fail, str(error))
        except Exception as error:
            delivery = partial(_raise, error)
        with self._wake:
            if not self._closed:
                self._finished.emit(delivery)
        return True

    def _fail(self, message: str) -> None:
        self.failed.emit(message)

    def _deliver(self, delivery: Callable[[], None] | None) -> None:
        self._owed -= 1
        if delivery and not self._closed:
            delivery()


def _raise(error: Exception) -> None:
    """A bug in a job is raised where a bug in a slot would be, so that it is seen as one."""
    raise error


class Collector(QTimer):
    """Collects cycles on the window's thread only: Qt's items crash if freed on another."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._was_enabled = gc.isenabled()
        gc.disable()
        self.timeout.connect(self._collect)
        self.start(500)

    def hand_back(self) -> None:
        """Return what has been freed to the system, which glibc does not do by itself."""
        gc.collect()
        if sys.platform == "linux":
            with contextlib.suppress(AttributeError):
                ctypes.CDLL(None).malloc_trim(0)

    def _collect(self) -> None:
        _, middle, old = gc.get_count()
        gc.collect(2 if old >= 30 else 1 if middle >= 10 else 0)

    def close(self) -> None:
        self.stop()
        if self._was_enabled:
            gc.enable()
