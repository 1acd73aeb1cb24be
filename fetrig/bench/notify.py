"""Running the user's `notify` command."""

import os
import subprocess
import threading
from collections.abc import Sequence
from pathlib import Path


def notify(command: Sequence[str], run: Path, event: str, message: str) -> str | None:
    """Start `command`, never through a shell, and do not wait for it.

    The message is its last argument, and is in the environment too. Returns why it could not
    be started, if so.
    """
    if not command:
        return None
    text = f"fetrig {run.name}: {event}: {message}".replace("\0", "")
    environment = {"FETRIG_RUN": str(run.resolve()), "FETRIG_EVENT": event, "FETRIG_MESSAGE": text}
    # Windows runs a batch file through its shell, whatever we ask, so that gets no argument.
    is_batch = command[0].lower().endswith((".bat", ".cmd"))
    try:
        process = subprocess.Popen(
            [*command] if is_batch else [*command, text],
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except (OSError, ValueError) as error:
        return f"on_fault.notify could not start {command[0]!r}: {error}"
    threading.Thread(target=process.wait, daemon=True).start()
    return None
