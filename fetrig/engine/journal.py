"""A run's record as it is made: steps that a resume replays, sweeps, and the log."""

import contextlib
import json
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fetrig.data.clock import Clock
from fetrig.data.dataset import Event, Level
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.schema import wall_time
from fetrig.data.runfile.writer import RunWriter, Step, StorageError
from fetrig.data.sweep import Flag, FlagArray, FloatArray, Sweep
from fetrig.engine.progress import Progress

_LONGEST_LIST = 8


class Listener:
    """Hears a run as it goes. Whatever it raises or waits for, the run does too."""

    def began(self, progress: Progress) -> None:
        """The run's file exists, and nothing has been switched on yet."""

    def event(self, event: Event) -> None:
        pass

    def sweep(self, sweep: Sweep) -> None:
        """A sweep is complete, and the outputs are at zero."""

    def asked(self) -> None:
        """The last event was a question, and a person must answer it."""

    def answered(self) -> bool:
        """Whether the operator has answered the last question here. Never waits."""
        return False


class Recording:
    """A sweep being stored. Each point is committed before `add` returns."""

    def __init__(
        self, writer: RunWriter, heading: Heading, step: int, progress: Progress, planned: int
    ) -> None:
        self.heading = heading
        """Its `at`, `settings` and `warnings` may be added to until the sweep ends."""
        self.id: int | None = None
        self._writer = writer
        self._step = step
        self._progress = progress
        self._share = 1 / max(planned, 1)
        self._row = struct.Struct(f"<{len(heading.columns) + 1}d")

    def add(self, *values: float, flag: Flag = Flag.NONE) -> None:
        """One point, in the order of the columns."""
        self._store(self._row.pack(*values, flag), 1)

    def add_all(self, *columns: FloatArray, flags: FlagArray | None = None) -> None:
        """Many points that an instrument gave at once, such as a spectrum."""
        count = len(columns[0])
        table = np.column_stack([*columns, np.zeros(count) if flags is None else flags])
        self._store(table.astype("<f8").tobytes(), count)

    def _store(self, points: bytes, count: int) -> None:
        if self.id is None:
            self.id = self._writer.begin_sweep(self.heading, self._step, points)
        else:
            self._writer.add_points(self.id, points)
        self._progress.curves += count * self._share


class Journal:
    """The record of a run's steps and log. `elapsed` is how long it ran before a resume."""

    def __init__(
        self, writer: RunWriter, clock: Clock, listener: Listener, elapsed: float = 0.0
    ) -> None:
        self.writer = writer
        self.listener = listener
        self.completed: list[int] = []
        """The sweeps that the present step has finished."""
        self._clock = clock
        self._origin = clock.now() - elapsed
        self._earlier = writer.finished_steps()
        self.position = 0
        """The number of steps before the present one."""

    @property
    def live(self) -> bool:
        """False while the next step is one that an earlier process finished."""
        return self.position >= len(self._earlier)

    def now(self) -> float:
        """Seconds into the run, not counting the time for which it was stopped."""
        return self._clock.now() - self._origin

    def log(self, level: Level, text: str) -> None:
        event = Event(wall_time(), self.now(), level, text)
        self.listener.event(event)
        self.writer.log(event)

    def replay(self, call: str, arguments: Mapping[str, object]) -> Any:
        """The outcome of the next step, which must be this call. Only while not `live`."""
        earlier = self._earlier[self.position]
        self.require_same(earlier, call, arguments)
        self.position += 1
        return earlier.outcome

    def require_same(self, earlier: Step, call: str, arguments: Mapping[str, object]) -> None:
        """Raise unless the next step is the one that an earlier process had in its place."""
        asked = summary(arguments)
        if (earlier.call, earlier.arguments) != (call, asked):
            raise FetrigError(
                f"cannot resume: step {self.position + 1} was {_describe(earlier, asked)}, and is "
                f"now {_describe(Step(call, asked, None), earlier.arguments)}"
            )

    def finish(self, call: str, arguments: Mapping[str, object], outcome: object) -> None:
        step = Step(call, summary(arguments), outcome)
        self.writer.finish_step(self.position, step, self.completed)
        self.position += 1

    @contextlib.contextmanager
    def recording(self, heading: Heading, progress: Progress, planned: int) -> Iterator[Recording]:
        recording = Recording(self.writer, heading, self.position, progress, planned)
        try:
            yield recording
        except BaseException:
            if recording.id is not None:
                with contextlib.suppress(StorageError):  # the first error is the one to tell
                    self.writer.end_sweep(recording.id, heading)
            raise
        if recording.id is not None:
            self.writer.end_sweep(recording.id, heading)
            self.completed.append(recording.id)


def summary(arguments: Mapping[str, object]) -> Any:
    """The arguments as they read back from JSON, with a long list reduced to a fingerprint."""

    def short(value: object) -> object:
        if (
            isinstance(value, Sequence)
            and not isinstance(value, str)
            and len(value) > _LONGEST_LIST
        ):
            checksum = zlib.crc32(np.asarray(value, "<f8").tobytes())
            return f"{len(value)} values from {value[0]:g} to {value[-1]:g} (crc {checksum:08x})"
        return value

    return json.loads(json.dumps({key: short(value) for key, value in arguments.items()}))


def _describe(step: Step, other: Mapping[str, object]) -> str:
    """A call, with those of its arguments that differ from the `other`'s."""
    differing = [f"{k}={v!r}" for k, v in step.arguments.items() if other.get(k) != v]
    return f"{step.call}({', '.join(differing)})"
