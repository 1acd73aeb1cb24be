"""Telling whether a process that a file names is still alive, and ending it."""

import os
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass

import psutil

from fetrig.data.errors import FetrigError

_CANNOT_TELL = (OSError, RuntimeError)  # what psutil raises where the system lacks a call
HEARING_TIME = 5.0
"""Seconds in which a process that is not stuck has taken up a request or a signal."""


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    """Whether the condition came true in that time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


@dataclass(frozen=True)
class ProcessId:
    """A process, told apart from a later one that got the same number."""

    host: str
    pid: int
    started: float
    """0 if the system would not tell. The number alone then names the process."""
    after_boot: float

    @classmethod
    def current(cls) -> "ProcessId":
        return cls.of(os.getpid())

    @classmethod
    def of(cls, pid: int) -> "ProcessId":
        try:
            started = psutil.Process(pid).create_time()
            return cls(platform.node(), pid, started, started - psutil.boot_time())
        except (psutil.Error, *_CANNOT_TELL):
            return cls(platform.node(), pid, 0.0, 0.0)

    def is_alive(self) -> bool:
        if self.host != platform.node():
            return False
        try:
            process = psutil.Process(self.pid)
            # Windows has no zombies, and there the status takes a list of every process.
            if psutil.POSIX and process.status() == psutil.STATUS_ZOMBIE:
                return False
            started = process.create_time()
            # Setting the clock moves the start time on Linux, and the boot time on Windows.
            return (
                not self.started
                or abs(started - self.started) < 0.1
                or abs(started - psutil.boot_time() - self.after_boot) < 0.1
            )
        except psutil.Error:
            return False
        except _CANNOT_TELL:
            return psutil.pid_exists(self.pid)

    def end(self, has_stopped: Callable[[], bool]) -> None:
        """Signal it to stop what it does, and `kill` it if that does not help."""
        self._send(psutil.Process.terminate)
        if not wait_until(lambda: has_stopped() or not self.is_alive(), HEARING_TIME):
            self.kill()

    def kill(self) -> None:
        self._send(psutil.Process.kill)
        if not wait_until(lambda: not self.is_alive(), HEARING_TIME):
            raise FetrigError(f"process {self.pid} does not end, even when it is killed")

    def _send(self, signal: Callable[[psutil.Process], None]) -> None:
        if self.pid == os.getpid():
            raise FetrigError(f"process {self.pid} is this one, and cannot end itself")
        try:
            if self.is_alive():
                signal(psutil.Process(self.pid))
        except psutil.NoSuchProcess:
            pass
        except psutil.Error:
            raise FetrigError(f"not allowed to end process {self.pid}") from None
