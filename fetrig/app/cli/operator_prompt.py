"""Using a bench outside a run, with the operator at the terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

import click

from fetrig.app.command_events import emit
from fetrig.app.terminal.live_run import TerminalListener
from fetrig.bench.bench_file import Bench
from fetrig.bench.control import Stopped
from fetrig.bench.safety.claim import purpose_of
from fetrig.bench.safety.outputs import Log
from fetrig.bench.session import BenchAccess, BenchListener, BenchSession, open_bench
from fetrig.data.dataset import Event, Level
from fetrig.data.errors import FetrigError
from fetrig.data.runfile.schema import wall_time


def log_to_terminal() -> Log:
    terminal = TerminalListener()

    def log(level: Level, text: str) -> None:
        emit(level, text)
        terminal.event(Event(wall_time(), None, level, text))

    return log


@contextlib.contextmanager
def attended(
    bench: Bench,
    command: str,
    transcript: Callable[[str], None] | None = None,
    *,
    poll: Callable[[], None] = lambda: None,
) -> Iterator[BenchSession]:
    class Terminal(BenchListener):
        def ask(self, question: str) -> None:
            emit("waiting", question)
            click.echo("Press Enter when that is done.", err=True)
            with session.control.in_script(True):  # the outputs are off, and Ctrl-C may interrupt
                if not sys.stdin.readline():
                    raise FetrigError("nobody is there to answer")

    try:
        with open_bench(
            BenchAccess.of(bench),
            purpose_of(command),
            Terminal(log_to_terminal(), poll),
            transcript=transcript,
        ) as session:
            yield session
    except Stopped as stop:
        raise FetrigError(f"{stop}; the outputs are off") from None
