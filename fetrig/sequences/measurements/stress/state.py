"""How far a stress has come, as its checkpoints store it."""

from dataclasses import dataclass, field
from typing import Any

from fetrig.data.messages import Code
from fetrig.data.units import format_quantity
from fetrig.engine.checkpoint import Checkpoint


@dataclass
class State:
    """Its fields are part of the run file's format."""

    total: float = 0.0
    """The seconds under stress."""
    is_on: bool = False
    """Whether the stress is applied, or about to be."""
    off_for: float = 0.0
    """The seconds since it was last applied."""
    sensed: float | None = None
    """The `total` at the last sense; None before the fresh one."""
    reached: float = 0.0
    """The last of the times asked that has had its sense."""
    rested: float = 0.0
    """Likewise, of the recovery."""
    trace: int | None = None
    """The sweep that is taking the samples."""
    reference: list[Any] | None = None
    """A `stopping.Reference`."""
    has_held: bool = False
    """Whether the gate has been seen to bear the stress."""
    stopped: str | None = None
    """Why the stress ended before its last time."""
    is_over: bool = False
    """Whether only the recovery remains."""
    was_recovery_interrupted: bool = False
    has_broken_down: bool = False
    is_destroyed: bool = False
    """Whether the gate is in compliance, so that nothing more can be measured."""
    interruptions: list[list[float]] = field(default_factory=list)
    """Of each one that was not planned: the `total` then, and its seconds."""
    uncertain: float = 0.0
    """The part of `total` that was counted only because it cannot be ruled out."""
    doubts: dict[str, str] = field(default_factory=dict)
    """How the stress was not the one asked for, by code. Its own later sweeps carry them."""

    @classmethod
    def after(cls, checkpoint: Checkpoint) -> "State":
        """The state now, when the outputs have been at zero since some time after a checkpoint."""
        state = cls(**checkpoint.state)
        if state.is_on:
            state.total += checkpoint.biased_for
            state.uncertain += checkpoint.biased_for * checkpoint.is_bound
            state.is_on, state.off_for = False, max(checkpoint.age - checkpoint.biased_for, 0.0)
        else:
            state.off_for += checkpoint.age
        if checkpoint.is_new_device and state.total:
            state.doubts[Code.IMPLAUSIBLE.name] = (
                "the simulated device ended with its process, so a fresh one took over after "
                f"{_seconds(state.total)} of stress, and the shifts from then on are too small"
            )
        if state.is_over:
            state.was_recovery_interrupted = True
        elif state.total:
            # One that follows another with no stress in between only makes that longer.
            earlier = [each for each in state.interruptions if each[0] != state.total]
            state.interruptions = [*earlier, [state.total, state.off_for]]
        return state

    def warnings(self) -> list[str]:
        """For every sweep from now on."""
        if not self.interruptions:
            return []
        count, (total, _) = len(self.interruptions), self.interruptions[-1]
        text = (
            f"the stress was interrupted {f'{count} times, ' * (count > 1)}"
            f"for {_seconds(sum(seconds for _, seconds in self.interruptions))}"
            f"{' in all, last' * (count > 1)} after {_seconds(total)} of it, so the device may "
            "have recovered"
        )
        if self.uncertain:
            text += (
                f"; nobody saw the bias go off, so {_seconds(self.uncertain)} count as stress that "
                "may have been part of the interruption"
            )
        return [Code.STRESS_INTERRUPTED(text)]


def _seconds(seconds: float) -> str:
    return format_quantity(seconds, "s", 3) if seconds < 100 else f"{seconds:.0f} s"
