"""Waiting, and hearing that a run must stop: from a signal, another terminal, or the dashboard."""

import contextlib
import math
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Literal

from fetrig.bench import windows
from fetrig.data.clock import Clock
from fetrig.data.runfile.requests import Inbox

_POLL = 0.1  # real seconds between looks at the request file
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Stopped(BaseException):
    """The run was asked to end. Not an `Exception`, so that a script's `except` lets it pass."""

    def __init__(self, status: Literal["paused", "aborted"], reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Control:
    """Waits, and hears requests to stop.

    A signal only leaves a note, which `check` acts on between two exchanges on the bus.
    So no reply is left half read, and a second Ctrl-C cannot interrupt the ramp-down.
    `speed` is the clock's against real time, or None if it does not wait at all.
    """

    def __init__(
        self,
        clock: Clock,
        speed: float | None,
        beat: Callable[[float], None],
        on_poll: Callable[[], None],
    ) -> None:
        self.clock = clock
        self.answered = False
        """Set by a `continue` request."""
        self.beat = beat
        """Tells the guardian that all is well for that many real seconds."""
        self._on_poll = on_poll
        self._slice = math.inf if speed is None else _POLL * speed
        self._stop: Stopped | None = None
        self._inbox: Inbox | None = None
        self._pending = deque[Callable[[], None]]()
        self._next_poll = 0.0
        self._in_script = self._has_raised = False

    def hear_requests(self, run: Path) -> None:
        self._inbox = Inbox(run)

    def later(self, action: Callable[[], None]) -> None:
        """From another thread, have the measuring thread do something."""
        self._pending.append(action)

    def catch_up(self) -> None:
        """Do what was left for `later`."""
        while self._pending:
            self._pending.popleft()()

    def stop(self, cause: str) -> None:
        self._stop = self._stop or Stopped("aborted", f"aborted by {cause}")

    def check(self) -> None:
        """Raise `Stopped` if the run must end."""
        if time.monotonic() >= self._next_poll:
            self._poll()
        if self._stop is not None:
            self._has_raised = True
            raise self._stop

    def insist(self) -> None:
        """Raise `Stopped` again, if a script has swallowed it and so left something undone."""
        if self._has_raised:
            self.check()

    def wait(self, seconds: float) -> None:
        """Let the bench's time pass, unless the run must end."""
        end = self.clock.now() + seconds
        self.check()
        while (left := end - self.clock.now()) > 1e-9:
            self.clock.sleep(min(left, self._slice))
            self.check()

    @contextlib.contextmanager
    def in_script(self, inside: bool) -> Iterator[None]:
        """Mark a user's code, which may take any time and which a stop interrupts at once.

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
        is_main = threading.current_thread() is threading.main_thread()
        with contextlib.ExitStack() as restore:
            for name in _SIGNALS if is_main else ():
                number = getattr(signal, name, None)
                under_nohup = (
                    name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
                )
                if number and not under_nohup:
                    restore.callback(signal.signal, number, signal.signal(number, self._on_signal))
            restore.enter_context(windows.hearing_console_close(self.stop))
            restore.enter_context(repeating(lambda: self._listen(is_main), _POLL))
            yield

    def _enter(self, script: bool) -> None:
        self._in_script = script
        self.beat(math.inf if script else _POLL)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.stop("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if self._in_script and self._stop is not None:
            self._in_script, self._has_raised = False, True
            raise self._stop

    def _listen(self, may_interrupt: bool) -> None:
        """A script that sleeps or computes never calls `check`, so a stop must reach it."""
        self._hear_request()
        if may_interrupt and self._in_script and self._stop is not None and not self._has_raised:
            _interrupt_main_thread()

    def _poll(self) -> None:
        self._next_poll = time.monotonic() + _POLL
        self.beat(_POLL)
        self._hear_request()
        self.catch_up()
        self._on_poll()

    def _hear_request(self) -> None:
        match self._inbox and self._inbox.take():
            case "pause":
                self._stop = self._stop or Stopped("paused", "paused by request")
            case "abort":
                self.stop("request")
            case "continue":
                self.answered = True


@contextlib.contextmanager
def repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Do something again and again in another thread, until the block ends."""
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _interrupt_main_thread() -> None:
    """With a real signal, since `_thread.interrupt_main` does not end a `time.sleep`."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
