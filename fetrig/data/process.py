"""Telling whether a process that a file names is still alive."""

import platform
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class ProcessId:
    """A process, told apart from a later one that got the same number."""

    host: str
    pid: int
    started: float
    after_boot: float

    @classmethod
    def current(cls) -> "ProcessId":
        process = psutil.Process()
        started = process.create_time()
        return cls(platform.node(), process.pid, started, started - psutil.boot_time())

    def is_alive(self) -> bool:
        if self.host != platform.node():
            return False
        try:
            process = psutil.Process(self.pid)
            started = process.create_time()
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.Error:
            return False
        # Setting the clock moves the start time on Linux, and the boot time on Windows.
        after_boot = started - psutil.boot_time()
        return abs(started - self.started) < 0.1 or abs(after_boot - self.after_boot) < 0.1
