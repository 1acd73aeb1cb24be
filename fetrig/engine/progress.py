"""How far a run has come, and how long it still needs."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fetrig.data.clock import Clock
from fetrig.settings.fields import BadKey

MOST_CURVES = 100_000
MOST_POINTS = 20_000_000


class Workload(NamedTuple):
    """A guess at one part of a run, which experience with others of its `kind` corrects."""

    kind: str
    seconds: float
    curves: int = 0
    points: int = 0

    def require_bounded(self, repeats: int = 1) -> None:
        for what, count, most in (
            ("curves", self.curves * repeats, MOST_CURVES),
            ("points", self.points * repeats, MOST_POINTS),
        ):
            if count > most:
                raise BadKey((), f"{count:,} {what} in all; the limit is {most:,}")


class Snapshot(NamedTuple):
    activity: str
    fraction: float
    seconds_left: float
    """In real time."""
    whole_run: bool
    """False for a script, of which only the present call is known."""


class _Part(NamedTuple):
    workload: Workload
    started: float
    clock_started: float
    earlier: float
    """The guessed seconds of it that were done before a resume."""


class Progress:
    """A run's progress. The engine sets it, and a display may read it from another thread."""

    def __init__(self, clock: Clock, speed: float | None) -> None:
        self.activity = "starting"
        self.curves = 0.0
        """Done in the present part, with a fraction for the curve in progress."""
        self._clock = clock
        self._first_pace = 1 / speed if speed else 0.0
        self._left: defaultdict[str, float] = defaultdict(float)
        self._total = 0.0
        self._whole_run = False
        self._experience: dict[str, tuple[float, float]] = {}  # real and guessed seconds
        self._present: _Part | None = None
        self._to_go: float | None = None
        self._resumed_at = self._reached = 0.0

    def resume_at(self, fraction: float) -> None:
        """Carry on from the share of the whole run that an earlier process had done."""
        self.activity, self._resumed_at, self._reached = "resuming", fraction, fraction

    def expect(self, seconds: float) -> None:
        """Say how much of a wait is left, where that is known better than from the clock."""
        if self._resumed_at and self._to_go is None and (part := self._present) is not None:
            # A cryostat goes on cooling during a pause, which says nothing of this process's pace.
            self._present = part._replace(earlier=max(part.workload.seconds - seconds, 0.0))
        self._to_go = seconds

    def plan(self, parts: Iterable[Workload]) -> None:
        self._count(parts)
        self._whole_run = True

    @contextlib.contextmanager
    def part(self, workload: Workload, *, live: bool) -> Iterator[None]:
        if not self._whole_run:
            self._count([workload])
        started, passed = time.monotonic(), self._total - sum(self._left.values())
        earlier = min(max(self._resumed_at * self._total - passed, 0.0), workload.seconds)
        self.curves, self._to_go = 0.0, None
        self._present = _Part(workload, started, self._clock.now(), earlier)
        yield
        earlier, self._present = self._present.earlier, None
        self._left[workload.kind] -= workload.seconds
        if live:
            real, guessed = self._experience.get(workload.kind, (0.0, 0.0))
            real += time.monotonic() - started
            self._experience[workload.kind] = real, guessed + workload.seconds - earlier

    def snapshot(self) -> Snapshot:
        left, experience = dict(self._left), dict(self._experience)
        if (present := self._present) is not None:
            workload, started, clock_started, earlier = present
            if workload.curves:
                done = workload.seconds * min(self.curves / workload.curves, 1.0)
            elif (to_go := self._to_go) is not None:
                done = max(workload.seconds - to_go, 0.0)
            else:
                done = min(earlier + self._clock.now() - clock_started, 0.95 * workload.seconds)
            left[workload.kind] = left.get(workload.kind, 0.0) - done
            if done - earlier > 0.05 * workload.seconds:
                real, guessed = experience.get(workload.kind, (0.0, 0.0))
                real += time.monotonic() - started
                experience[workload.kind] = real, guessed + done - earlier
        pace = {kind: real / guessed for kind, (real, guessed) in experience.items() if guessed}
        seconds = sum(guess * pace.get(kind, self._first_pace) for kind, guess in left.items())
        fraction = 1 - sum(left.values()) / self._total if self._total else 0.0
        fraction, whole_run = min(max(fraction, 0.0), 1.0), self._whole_run or self._reached > 0
        if whole_run:  # replayed steps and a curve that is taken again do not set it back
            self._reached = max(self._reached, fraction)
            seconds *= (1 - self._reached) / (1 - fraction) if fraction < 1 else 0.0
            fraction = self._reached
        return Snapshot(self.activity, fraction, max(seconds, 0.0), whole_run)

    def _count(self, parts: Iterable[Workload]) -> None:
        left: defaultdict[str, float] = defaultdict(float)
        for part in parts:
            left[part.kind] += part.seconds
        self._left, self._total = left, sum(left.values())
