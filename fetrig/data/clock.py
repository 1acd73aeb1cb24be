"""Time, passed in, so that a simulated night takes seconds and repeats exactly."""

import math
import time
from typing import Protocol


class Clock(Protocol):
    """A source of time that can also wait."""

    def now(self) -> float:
        """Seconds since an arbitrary start. Never goes back."""

    def sleep(self, seconds: float) -> None:
        """Let `seconds` of this clock's time pass."""


class RealClock:
    """Wall time, or `speed` times faster."""

    def __init__(self, speed: float = 1.0) -> None:
        self._speed = speed
        self._start = time.perf_counter()

    def now(self) -> float:
        return (time.perf_counter() - self._start) * self._speed

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds / self._speed)


class VirtualClock:
    """Time that moves only when someone sleeps.

    With a `speed`, sleeping also waits so that it runs no faster than that many times real time,
    but never for more than `longest` real seconds at once. Its times are the same at any speed.
    """

    def __init__(self, speed: float | None = None, longest: float = math.inf) -> None:
        self._longest = longest
        self._speed = speed
        self._now = 0.0
        self._due = time.perf_counter()

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        self._now += seconds
        if self._speed is not None:
            real = time.perf_counter()
            # Short sleeps overshoot, so they are paid from a little credit.
            self._due = max(self._due, real - 0.02) + min(seconds / self._speed, self._longest)
            if self._due > real:
                time.sleep(self._due - real)
