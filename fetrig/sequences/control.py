"""Waiting, and hearing that a run must stop: from a signal, another terminal, or the dashboard."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Literal

from fetrig.data.clock import Clock
from fetrig.data.runfile.requests import take_request
from fetrig.sequences import windows

_POLL = 0.1  # real seconds between looks at the request file
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Stopped(BaseException):
    """The run was asked to end. Not an `Exception`, so that a script's `except` lets it pass."""

    def __init__(self, status: Literal["paused", "aborted"], reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Control:
    """A signal only leaves a note, which `check` acts on between two exchanges on the bus.

    So no reply is left half read, and a second Ctrl-C cannot interrupt the ramp-down.
    `speed` is the clock's against real time, or None if it does not wait at all.
    """

    def __init__(self, clock: Clock, speed: float | None) -> None:
        self.clock = clock
        self.run: Path | None = None
        """The run whose requests are heard."""
        self.answered = False
        """Set by a `continue` request."""
        self.beat: Callable[[float], None] = lambda seconds: None
        """Tells the guardian that all is well for that many real seconds."""
        self.on_poll: Callable[[], None] = lambda: None
        self._slice = math.inf if speed is None else _POLL * speed
        self._stop: Stopped | None = None
        self._next_poll = 0.0
        self._in_script = False

    def stop(self, cause: str) -> None:
        self._stop = self._stop or Stopped("aborted", f"aborted by {cause}")

    def check(self) -> None:
        """Raise `Stopped` if the run must end."""
        if time.monotonic() >= self._next_poll:
            self._poll()
        if self._stop is not None:
            raise self._stop

    def wait(self, seconds: float) -> None:
        """Let the bench's time pass, unless the run must end."""
        end = self.clock.now() + seconds
        self.check()
        while (left := end - self.clock.now()) > 1e-9:
            self.clock.sleep(min(left, self._slice))
            self.check()

    @contextlib.contextmanager
    def in_script(self, inside: bool) -> Iterator[None]:
        """Mark a user's code, which may take any time and which a signal interrupts at once.

        Every output is at zero there. A call back into the engine marks its own stretch False.
        """
        before = self._in_script
        try:
            self._enter(inside)
            yield
        finally:
            self._enter(before)

    @contextlib.contextmanager
    def hearing_signals(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        with contextlib.ExitStack() as restore:
            for name in _SIGNALS:
                number = getattr(signal, name, None)
                under_nohup = (
                    name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
                )
                if number and not under_nohup:
                    restore.callback(signal.signal, number, signal.signal(number, self._on_signal))
            restore.enter_context(windows.hearing_console_close(self.stop))
            yield

    def _enter(self, script: bool) -> None:
        self._in_script = script
        self.beat(math.inf if script else _POLL)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.stop("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if self._in_script and self._stop is not None:
            self._in_script = False
            raise self._stop

    def _poll(self) -> None:
        self._next_poll = time.monotonic() + _POLL
        self.beat(_POLL)
        match self.run and take_request(self.run):
            case "pause":
                self._stop = self._stop or Stopped("paused", "paused by request")
            case "abort":
                self.stop("request")
            case "continue":
                self.answered = True
        self.on_poll()
