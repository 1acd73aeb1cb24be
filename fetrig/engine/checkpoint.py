"""The checkpoint of a step that cannot be taken again, from which a retry or a resume goes on."""

import copy
import dataclasses
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from fetrig.bench.session import BenchSession
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.writer import Step
from fetrig.engine.journal import Journal, summary

_VERSION = 1


class Checkpoint(NamedTuple):
    """What a step last saved, and what has happened since. Times are the bench's seconds."""

    state: Any
    age: float
    biased_for: float
    """How long a bias stayed on after the saving. It is never too short."""
    is_bound: bool
    """Whether nobody saw the outputs go to zero, so that `biased_for` is the whole `age`."""
    is_new_device: bool
    """Whether the device was simulated in the process that saved it, and ended with that."""


@dataclasses.dataclass
class _Saved:
    position: int
    call: str
    arguments: Any
    state: Any
    sweeps: list[int]
    wall_time: float
    speed: float
    in_process: bool
    biased_for: float | None = None
    is_bound: bool = False


class Checkpoints:
    """Keeps the latest checkpoint among the run's facts. It lapses when its step is finished."""

    def __init__(self, session: BenchSession, journal: Journal) -> None:
        self._session = session
        self._journal = journal
        self._step = Step("", {}, None)
        self._saved: _Saved | None = None
        self._saved_at: float | None = None  # by the clock, if this process saved it
        facts = journal.writer.facts()
        if stored := dict(facts.get("checkpoint") or {}):
            if stored.pop("version") != _VERSION:
                raise FetrigError("cannot resume: a newer fetrig began the unfinished step")
            saved = self._saved = _Saved(**stored)
            until_off = facts.get("ramped_down_at", 0.0) - saved.wall_time  # by the guardian
            if saved.biased_for is None and until_off >= 0:
                saved.biased_for = until_off * saved.speed
                self._store([])

    @property
    def sweeps(self) -> list[int]:
        """Those that the present step had completed at its checkpoint."""
        return list(saved.sweeps) if (saved := self._present()) else []

    def begin(self, call: str, arguments: Mapping[str, object]) -> None:
        """Name the step that comes next. One that was left at a checkpoint must be the same."""
        self._step = Step(call, arguments, None)
        if saved := self._present():
            self._journal.require_same(Step(saved.call, saved.arguments, None), call, arguments)

    def save(self, state: object, *, to_disk: bool = False) -> None:
        """Commit `state`, which must suit JSON, with the sweeps that the step has finished.

        That survives a kill. `to_disk` waits until it also survives a power cut.
        """
        access, journal, earlier = self._session.access, self._journal, self._present()
        self._saved_at = self._session.clock.now()
        self._saved = _Saved(
            journal.position,
            self._step.call,
            earlier.arguments if earlier else summary(self._step.arguments),
            copy.deepcopy(state),
            list(journal.completed),
            time.time(),
            access.speed or 1.0,
            access.in_process,
        )
        self._store(sorted({*journal.completed} - {*(earlier.sweeps if earlier else ())}))
        if to_disk:
            journal.writer.flush()

    def load(self) -> Checkpoint | None:
        """The present step's checkpoint, if it has one. Every output must be at zero."""
        self.note_zero()
        if (saved := self._present()) is None:
            return None
        state = copy.deepcopy(saved.state)
        is_new = saved.in_process and self._saved_at is None
        return Checkpoint(state, self._age(saved), saved.biased_for or 0.0, saved.is_bound, is_new)

    def note_zero(self) -> None:
        """Store how long the bias outlasted the checkpoint, now that every output is at zero."""
        saved, zeroed_at = self._present(), self._session.outputs.zeroed_at
        if saved is None or saved.biased_for is not None:
            return
        if self._saved_at is not None:
            saved.biased_for = max(zeroed_at - self._saved_at, 0.0)
        elif saved.in_process:
            saved.biased_for = 0.0  # the simulated bench ended with the process
        else:
            saved.biased_for, saved.is_bound = self._age(saved), True
        self._store([])

    def _present(self) -> _Saved | None:
        saved = self._saved
        return saved if saved and saved.position == self._journal.position else None

    def _age(self, saved: _Saved) -> float:
        if self._saved_at is not None:
            return self._session.clock.now() - self._saved_at
        return max(time.time() - saved.wall_time, 0.0) * saved.speed

    def _store(self, completed: list[int]) -> None:
        stored = {"version": _VERSION, **vars(self._saved)}
        self._journal.writer.complete_sweeps(completed, checkpoint=stored)
