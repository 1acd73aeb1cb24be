"""The entry point: the table of subcommands, and errors turned into exit statuses."""

import glob
import importlib
import itertools
import os
import sys
from typing import Any

import click

from fetrig.app.cli.messages import say
from fetrig.app.command_events import emit
from fetrig.app.terminal.encoding import use_utf8_when_redirected
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.file_names import require_usable
from fetrig.data.version import __version__
from fetrig.data.workers import allow_workers

# Each subcommand is the `command` of the module with its name, imported only when it is called.
_SECTIONS = {
    "Start": {
        "demo": "Watch a simulated transistor being measured.",
        "init": "Write a bench file, a recipe and a script to start from.",
        "gui": "Open the dashboard.",
        "plugins": "List the drivers, sequences, methods and formats.",
    },
    "Measure": {
        "run": "Run a recipe or a script.",
        "queue": "Line runs up, to start one after another.",
        "pause": "Ramp a live run down and end it, to be resumed.",
        "abort": "Stop a live run.",
        "continue": "Answer the question that a run is waiting on.",
        "resume": "Carry on after a pause, an abort, a fault or a crash.",
    },
    "Look after the bench": {
        "check": "Identify the instruments, or test the cabling.",
        "probe": "Show live currents while landing probes.",
        "compensate": "Take open and short corrections for C-V.",
        "safe": "Ramp every output to zero.",
        "sim": "Serve a simulated bench on loopback ports.",
    },
    "Read": {
        "list": "Find runs in a folder, a line each.",
        "show": "List what a run, a lab file or a folder holds.",
        "extract": "Extract parameters with every method that applies.",
        "stats": "Count, median, mean and sigma over many devices.",
        "export": "Write the sweeps as CSV, xlsx, mdm or for Origin.",
        "plot": "Draw a figure as PDF, SVG or PNG.",
        "report": "Write one self-contained HTML page.",
        "replay": "Play a run back in the dashboard.",
    },
    "Annotate a run": {
        "amend": "Correct a device's facts.",
        "exclude": "Leave a sweep out of extraction.",
        "note": "Add a remark.",
    },
}

_TAKE_MANY_FILES = ("extract", "stats", "list", "plot", "report", "gui")


class _UsablePath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        require_usable(value)
        return super().convert(value, param, ctx)


def _check_file_names(command: click.Command) -> None:
    """Have every `click.Path` of a command refuse a name that the system cannot use."""
    for parameter in command.params:
        if type(plain := parameter.type) is click.Path:
            parameter.type = _UsablePath()
            vars(parameter.type).update(vars(plain))
    for subcommand in command.commands.values() if isinstance(command, click.Group) else ():
        _check_file_names(subcommand)


def _load(name: str) -> click.Command:
    module = "continue_" if name == "continue" else name
    command: click.Command = importlib.import_module(f"fetrig.app.cli.commands.{module}").command
    _check_file_names(command)
    return command


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in _SECTIONS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return _load(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(10), text) for name, text in section.items()])

    def invoke(self, ctx: click.Context) -> None:
        use_utf8_when_redirected()
        try:
            super().invoke(ctx)
        except click.ClickException as error:
            emit("error", error.format_message())
            raise
        except FetrigError as error:
            _fail(ctx, str(error), 2 if isinstance(error, InputError) else 1)
        except OSError as error:
            if error.filename is None:
                raise
            _fail(ctx, f"{error.filename}: {error.strerror}", 1)


def _fail(ctx: click.Context, cause: str, status: int) -> None:
    emit("error", cause)
    for line in f"Error: {cause}".split("\n"):
        say(line.expandtabs())
    ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fetrig")
def cli() -> None:
    """Measure transistors on a cryogenic bench and extract their parameters."""


def main() -> None:
    allow_workers()
    words = sys.argv[1:]
    cli(expand_wildcards(words) if sys.platform == "win32" else words, prog_name="fetrig")


def expand_wildcards(words: list[str]) -> list[str]:
    """Do for `~`, `*` and `?` what Windows' shells leave to the program.

    click's own expansion would take the run "D[1]" for "D1", and change the text of a note.
    """
    expanded = []
    for before, word in itertools.pairwise(["", *words]):
        if word.startswith(("~/", "~\\")):
            word = os.path.expanduser(word)  # noqa: PTH111
        is_pattern = words[0] in _TAKE_MANY_FILES and ("*" in word or "?" in word)
        is_pattern = is_pattern and not _takes_a_value(words[0], before)  # as in --device "D*"
        pattern = word.replace("[", "[[]")
        matches = glob.glob(pattern, recursive=True) if is_pattern else []  # noqa: PTH207
        expanded += sorted(matches) or [word]
    return expanded


def _takes_a_value(command: str, flag: str) -> bool:
    options = (each for each in _load(command).params if isinstance(each, click.Option))
    return any(flag in option.opts and not option.is_flag for option in options)
