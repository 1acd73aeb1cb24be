"""`fetrig` commands, run so that they do not block the window."""

import contextlib
import itertools
import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from PyQt6.QtCore import QObject, QTimer, pyqtSignal

from fetrig.app.command_events import SETTING, CommandEvent, parse_events
from fetrig.bench.detach import start_detached

_POLL_MS = 30


class JobOutcome(NamedTuple):
    status: int
    output: str
    messages: str
    error: str = ""

    @property
    def complaint(self) -> str:
        """The error that the command reported, or else all that it printed before it failed."""
        return self.error or self.messages.strip() or f"the command ended with status {self.status}"


class Command(QObject):
    """One `fetrig` command at a time, in a process of its own.

    It prints to files and not to pipes, so a window that dies cannot interrupt a ramp-down.
    """

    printed = pyqtSignal(arguments=[])
    ended = pyqtSignal(JobOutcome, arguments=["outcome"])

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self._process: subprocess.Popen[bytes] | None = None
        self._folder: Path | None = None
        self._printed = {"output": b"", "messages": b"", "events": b""}
        self._answered = 0
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look)

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def output(self) -> str:
        return self._text("output")

    @property
    def messages(self) -> str:
        return self._text("messages")

    @property
    def question(self) -> str | None:
        """What the command is waiting for the operator to do."""
        asked = [event.text for event in self._events() if event.kind == "waiting"]
        return asked[-1] if self.running and len(asked) > self._answered else None

    @property
    def latest(self) -> str:
        """The log since the last question."""
        since = itertools.takewhile(lambda e: e.kind != "waiting", reversed(self._events()))
        return "\n".join(reversed([event.text for event in since]))

    def start(self, *words: str | Callable[[Path], str], with_input: bool = False) -> None:
        """A word that is a function gets a scratch folder, which lasts as long as the command."""
        self.cancel()
        self._printed, self._answered = dict.fromkeys(self._printed, b""), 0
        try:
            folder = self._folder = Path(tempfile.mkdtemp(prefix="fetrig-"))
            with (folder / "output").open("wb") as out, (folder / "messages").open("wb") as err:
                self._process = start_detached(
                    "fetrig",
                    *(word if isinstance(word, str) else word(folder) for word in words),
                    stdin=subprocess.PIPE if with_input else subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    env=os.environ | {"PYTHONIOENCODING": "utf-8", SETTING: str(folder / "events")},
                )
        except (OSError, ValueError) as error:
            self._tidy()
            self.ended.emit(JobOutcome(1, "", f"cannot start the command ({error})"))
            return
        self._timer.start(_POLL_MS)

    def answer(self) -> None:
        self._answered += 1
        if self._process and (pipe := self._process.stdin) and not pipe.closed:
            with contextlib.suppress(OSError):
                pipe.write(b"\n")
                pipe.flush()

    def close_input(self) -> None:
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def kill(self) -> None:
        """`ended` follows."""
        if self._process:
            self._process.kill()

    def cancel(self) -> None:
        """End it, and hear no more of it."""
        if self._process:
            self._process.terminate()
            threading.Thread(target=self._process.wait, daemon=True).start()
        self._tidy()

    def _look(self) -> None:
        if self._process is None or self._folder is None:
            return
        status, grown = self._process.poll(), False
        for name, known in self._printed.items():
            with contextlib.suppress(OSError), (self._folder / name).open("rb") as file:
                file.seek(len(known))
                if more := file.read():
                    self._printed[name], grown = known + more, True
        if status is not None:
            # The scratch folder means nothing to the user.
            error = "".join(event.text for event in self._events() if event.kind == "error")
            texts = [text.replace(f"{self._folder}{os.sep}", "") for text in (self.messages, error)]
            self._tidy()
            self.ended.emit(JobOutcome(status, self.output, *texts))
        elif grown:
            self.printed.emit()

    def _events(self) -> list[CommandEvent]:
        return parse_events(self._text("events"))

    def _text(self, name: str) -> str:
        return self._printed[name].decode("utf-8", "replace").replace("\r\n", "\n")

    def _tidy(self) -> None:
        self.close_input()
        self._timer.stop()
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._process = self._folder = None
