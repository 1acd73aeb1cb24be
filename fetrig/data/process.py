"""Telling whether a process that a file names is still alive."""

import os
import platform
from dataclasses import dataclass

import psutil

_CANNOT_TELL = (OSError, RuntimeError)  # what psutil raises where the system lacks a call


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
