"""Events of a command as lines of JSON, for a dashboard that has started it."""

import contextlib
import json
import os
from typing import NamedTuple

SETTING = "FETRIG_EVENTS"
"""The environment variable that names the file to append to."""


class CommandEvent(NamedTuple):
    kind: str
    """A level of the log; "waiting" for a question that needs an answer; or "error" at the end."""
    text: str


def emit(kind: str, text: str) -> None:
    if path := os.environ.get(SETTING):
        with contextlib.suppress(OSError), open(path, "a", encoding="ascii") as file:  # noqa: PTH123
            file.write(json.dumps([kind, text]) + "\n")


def parse_events(lines: str) -> list[CommandEvent]:
    """Without a last line that is still being written."""
    return [CommandEvent(*json.loads(line)) for line in lines.split("\n")[:-1]]
