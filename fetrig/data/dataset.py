"""Everything that one run or one lab file holds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from fetrig.data.sweep import Sweep

Status = Literal[
    "running", "waiting", "paused", "finished", "aborted", "failed", "interrupted", "imported"
]
Level = Literal["info", "warning", "fault", "question", "note"]


@dataclass(frozen=True)
class Event:
    """A line of a run's log."""

    time: str
    """Wall time, in ISO 8601 with its offset."""
    t: float | None
    """Seconds into the run; None for what was added afterwards."""
    level: Level
    text: str


@dataclass(frozen=True)
class Dataset:
    """The sweeps of one run or lab file, with what the file says of itself."""

    source: str
    """The file's path, as it was given."""
    format: str
    """The layout that was recognised: "run", "mdm", ..."""
    sweeps: tuple[Sweep, ...]
    status: Status = "imported"
    facts: Mapping[str, object] = field(default_factory=dict)
    """What the file says of itself (date, instruments, recipe), as values that JSON can hold."""
    warnings: tuple[str, ...] = ()
    """What the reader had to assume or leave out."""
    log: tuple[Event, ...] = ()
    windows: Mapping[tuple[int, str], tuple[float, float]] = field(default_factory=dict)
    """Fit windows that the user saved, by sweep id and result name."""


def saved_windows(datasets: Iterable[Dataset]) -> dict[tuple[str, int, str], tuple[float, float]]:
    """The fit windows of several datasets, by source, sweep id and result name."""
    return {(d.source, *key): window for d in datasets for key, window in d.windows.items()}
