"""What the commands share that work on a bench outside a run, with a person at the terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

import click

from fetrig.app.terminal import TerminalListener
from fetrig.data.dataset import Event, Level
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.schema import wall_time
from fetrig.sequences.bench import Bench
from fetrig.sequences.control import Stopped
from fetrig.sequences.operator import PROMPT
from fetrig.sequences.rig import Rig, Site, open_rig


@contextlib.contextmanager
def attended(
    bench: Bench, command: str, transcript: Callable[[str], None] | None = None
) -> Iterator[Rig]:
    terminal = TerminalListener()

    def log(level: Level, text: str) -> None:
        terminal.event(Event(wall_time(), None, level, text))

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
