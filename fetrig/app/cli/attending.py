"""What the commands share that work on a bench outside a run, with a person at the terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

import click

from fetrig.app.terminal import TerminalListener
from fetrig.data.dataset import Event
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.schema import wall_time
from fetrig.sequences.bench import Bench
from fetrig.sequences.control import Stopped
from fetrig.sequences.operator import PROMPT
from fetrig.sequences.outputs import Log
from fetrig.sequences.rig import Rig, Site, open_rig


def log_to_terminal() -> Log:
    terminal = TerminalListener()
    return lambda level, text: terminal.event(Event(wall_time(), None, level, text))


@contextlib.contextmanager
def attended(
    bench: Bench, command: str, transcript: Callable[[str], None] | None = None
) -> Iterator[Rig]:
    log = log_to_terminal()

    def ask(question: str) -> None:
        click.echo(PROMPT, err=True)
        with rig.control.in_script(True):  # the outputs are off, and Ctrl-C may interrupt
            if not sys.stdin.readline():
                raise FetrigError("nobody is there to answer")

    try:
        with open_rig(
            Site.of(bench), f"`fetrig {command}`", log, ask, transcript=transcript
        ) as rig:
            yield rig
    except Stopped as stop:
        raise FetrigError(f"{stop}; the outputs are off") from None
