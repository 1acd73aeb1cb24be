"""The entry point: the table of subcommands, and errors turned into exit statuses."""

import importlib
import io
import sys

import click

from fetrig.data.errors import FetrigError, InputError
from fetrig.data.version import __version__
from fetrig.data.workers import allow_workers

# Each subcommand is the `command` of the module with its name, imported only when it is called.
_SECTIONS = {
    "Start": {
        "demo": "Watch a simulated transistor being measured.",
        "init": "Write a bench file, a recipe and a script to start from.",
        "gui": "Open the dashboard.",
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
        "show": "List what a run, a lab file or a folder holds.",
        "extract": "Extract parameters with every method that applies.",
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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in _SECTIONS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = "continue_" if cmd_name == "continue" else cmd_name
        command: click.Command = importlib.import_module(f"fetrig.app.cli.{module}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(10), text) for name, text in section.items()])

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except FetrigError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fetrig")
def cli() -> None:
    """Measure transistors on a cryogenic bench and extract their parameters."""


def main() -> None:
    # A Windows pipe may have a code page without Ω or θ, which must not end a command.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    allow_workers()
    cli(prog_name="fetrig")
