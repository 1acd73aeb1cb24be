"""The state of a run, which the queue and both pages of the dashboard all take from here."""

import contextlib
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fetrig.data.errors import FetrigError
from fetrig.data.runfile.reader import LIVE, read_status
from fetrig.settings.document import Document

_RESUMABLE = ("paused", "aborted", "failed", "interrupted")
_INTERRUPTED = "its process ended without closing the run. What was measured is kept."


@dataclass(frozen=True)
class RunState:
    path: Path
    status: str
    """As `fetrig show` says it, or "unreadable"; in the queue also "queued", "starting",
    "resuming" or "not started"."""
    reason: str | None = None
    """Why it ended, or what it waits for."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    resume_failed: bool = False

    @classmethod
    def of(cls, path: Path, status: str, facts: Mapping[str, Any]) -> "RunState":
        reason = facts.get("question" if status == "waiting" else "reason")
        usual = _INTERRUPTED if status == "interrupted" else None
        return cls(path, status, str(reason) if reason else usual, facts)

    @property
    def is_live(self) -> bool:
        return self.status in LIVE

    @property
    def is_going(self) -> bool:
        """Whether it is live or about to be, so that no other should start."""
        return self.is_live or self.status in ("starting", "resuming")

    @property
    def can_resume(self) -> bool:
        return self.status in _RESUMABLE

    @property
    def title(self) -> str:
        """The status in the dashboard's words."""
        return "Needs you" if self.status == "waiting" else as_shown(self.status).capitalize()

    @property
    def bench(self) -> Path | None:
        """The bench file that it was measured with. None on a simulator."""
        path = None if self.facts.get("simulation") else self.table("bench").get("path")
        return Path(str(path)) if path else None

    def edited_bench(self) -> Path | None:
        """Its bench file, if that now says something else than the copy in the run."""
        with contextlib.suppress(FetrigError):
            own = Document("", str(self.table("bench").get("text")))
            if self.bench and Document.read(self.bench).toml() != own.toml():
                return self.bench
        return None

    def table(self, fact: str) -> Mapping[str, Any]:
        """A fact such as "progress", "plan" or "bench". Empty if the run has none."""
        found = self.facts.get(fact)
        return found if isinstance(found, Mapping) else {}


def as_shown(text: str) -> str:
    """The dashboard's button is Stop, so there a run that was aborted is called stopped."""
    return re.sub(r"(?<![\w./\\-])aborted(?![\w/\\-]|\.\w)", "stopped", text)


def read_state(path: Path) -> RunState:
    """What the run's file says now. That of an ended run is opened again only if it changes."""
    try:
        state = _read_once(path, _stamp(path), _stamp(Path(f"{path.resolve()}-wal")))
        return RunState.of(path, *read_status(path)) if state.is_live else state
    except (FetrigError, OSError) as error:
        return RunState(path, "unreadable", str(error))


@functools.lru_cache(maxsize=64)
def _read_once(path: Path, *stamps: object) -> RunState:
    return RunState.of(path, *read_status(path))


def _stamp(file: Path) -> tuple[int, ...] | None:
    with contextlib.suppress(OSError):
        stat = file.stat()
        return stat.st_ino, stat.st_mtime_ns, stat.st_size
    return None
