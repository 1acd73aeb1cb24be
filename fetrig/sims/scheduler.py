"""The scheduler, which runs a simulated bench's activities in order of time."""

import heapq
import itertools
import math
import time
from collections.abc import Generator
from typing import TypeAlias

from fetrig.data.clock import Clock

Activity: TypeAlias = Generator["float | Task", None, None]
"""Yields the seconds that it waits, or a task whose end it waits for."""


class Task:
    def __init__(self, scheduler: "Scheduler", activity: Activity) -> None:
        self.running = True
        self._scheduler = scheduler
        self._activity = activity
        self._waiting: list[Task] = []

    def cancel(self) -> None:
        """End the activity where it waits. Its `finally` blocks run."""
        if self.running:
            self._activity.close()
            self._end()

    def step(self) -> None:
        if not self.running:
            return
        awaited = next(self._activity, None)
        if awaited is None:
            self._end()
        elif not isinstance(awaited, Task):
            self._scheduler.wake(self, after=awaited)
        elif awaited.running:
            awaited._waiting.append(self)
        else:
            self._scheduler.wake(self, after=0.0)

    def _end(self) -> None:
        self.running = False
        for task in self._waiting:
            self._scheduler.wake(task, after=0.0)


class Scheduler:
    """Runs activities late but in order, each at its own time, whenever `catch_up` is called."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.now = clock.now()
        """The time of what is being simulated, which may lag behind the clock."""
        self.longest_catch_up = math.inf
        """Real seconds, after which the simulation stays behind a clock that outruns it."""
        self._queue: list[tuple[float, int, Task]] = []
        self._order = itertools.count()

    def start(self, activity: Activity) -> Task:
        """Run `activity` up to its first wait, and the rest as time passes."""
        task = Task(self, activity)
        task.step()
        return task

    def wake(self, task: Task, *, after: float) -> None:
        heapq.heappush(self._queue, (self.now + after, next(self._order), task))

    def next_due(self) -> float | None:
        return self._queue[0][0] if self._queue else None

    def catch_up(self) -> None:
        present = self.clock.now()
        give_up = time.perf_counter() + self.longest_catch_up if self._queue else math.inf
        # The allowance absorbs the rounding of a sleep until `next_due`.
        while self._queue and self._queue[0][0] <= present + 1e-9:
            self.now, _, task = heapq.heappop(self._queue)
            task.step()
            if time.perf_counter() > give_up:
                return
        self.now = max(self.now, present)
