"""Reading something again and again in a background thread."""

from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

from PyQt6.QtCore import QTimer

from fetrig.app.gui.worker import Worker

_Found = TypeVar("_Found")
_POLL_MS = 250


class Poller(Generic[_Found]):
    """Has `worker` do the job that `prepare` gives, and passes what it finds to `take`.

    `take` hears of a finding that differs from the last one, or that was asked for by `refresh`.
    """

    def __init__(
        self,
        worker: Worker,
        prepare: Callable[[], Callable[[], _Found]],
        take: Callable[[_Found], None],
    ) -> None:
        self._worker, self._prepare, self._take = worker, prepare, take
        self._asked = self._answered = 0
        self._found: _Found | None = None
        self._timer = QTimer(worker)
        self._timer.timeout.connect(self._look)
        self._timer.start(_POLL_MS)
        self.refresh()

    @property
    def settled(self) -> bool:
        """Whether the last finding is from after the last `refresh`."""
        return self._answered == self._asked

    def refresh(self) -> None:
        self._asked += 1
        self._look()

    def stop(self) -> None:
        self._timer.stop()

    def _look(self) -> None:
        self._worker.submit(self._prepare(), partial(self._answer, self._asked), key=self)

    def _answer(self, asked: int, found: _Found) -> None:
        is_news = asked > self._answered or found != self._found
        self._answered, self._found = asked, found
        if is_news:
            self._take(found)
