"""Sending `pause`, `abort` or `continue` to a run, and waiting for the effect."""

from pathlib import Path

import click

from fetrig.data.errors import FetrigError, InputError
from fetrig.data.process import HEARING_TIME, ProcessId, wait_until
from fetrig.data.runfile.reader import LIVE, read_status
from fetrig.data.runfile.requests import Request, is_pending, send_request, take_request

_PATIENCE = 60.0


def request(run: Path, what: Request) -> None:
    def has_ended() -> bool:
        return read_status(run)[0] not in LIVE

    try:
        send_request(run, what)
        patience = HEARING_TIME * (1 if what == "abort" else 4)
        if not wait_until(lambda: not is_pending(run) or has_ended(), patience):
            take_request(run)  # or it would be acted on long after it was given up
            raise FetrigError(f"{run}: the run does not answer; `fetrig abort` ends it")
    except FetrigError as error:
        if isinstance(error, InputError) or what != "abort":
            raise
        click.echo(f"{run} does not answer, so its process is ended.", err=True)
        ProcessId(**read_status(run)[1]["process"]).end(has_ended)
    if what != "continue" and not wait_until(has_ended, _PATIENCE):
        raise FetrigError(f"{run}: the run has heard, but has not stopped; `fetrig safe` ends it")
    status = read_status(run)[0]
    click.echo(f"{run} {'carries on' if status in LIVE else f'is {status}'}.", err=True)
