"""A command's messages to its user, which go to standard error."""

import click

from fetrig.app.terminal.encoding import printable


def say(text: str) -> None:
    click.echo(printable(text), err=True)
