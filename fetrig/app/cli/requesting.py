"""What `pause`, `abort`, `continue` and `safe` share: a request, and waiting for its effect."""

import time
from pathlib import Path

import click

from fetrig.data.errors import FetrigError
from fetrig.data.runfile.reader import LIVE, read_status
from fetrig.data.runfile.requests import Request, is_pending, send_request

_PATIENCE = 60.0


def request(run: Path, what: Request) -> None:
    send_request(run, what)
    deadline = time.monotonic() + _PATIENCE
    while (status := read_status(run)[0]) in LIVE and (what != "continue" or is_pending(run)):
        if time.monotonic() > deadline:
            raise FetrigError(f"{run}: the request is made, but the run has not acted on it yet")
        time.sleep(0.05)
    click.echo(f"{run} {'carries on' if status in LIVE else f'is {status}'}.", err=True)
