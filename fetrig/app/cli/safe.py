"""`fetrig safe`."""

import contextlib
import time
from pathlib import Path

import click

from fetrig.app.cli.attending import attended
from fetrig.app.cli.options import bench_option
from fetrig.app.cli.requesting import request
from fetrig.data.errors import FetrigError, InputError
from fetrig.sequences.bench import Bench, load_bench
from fetrig.sequences.claim import BenchBusy
from fetrig.sequences.make_safe import make_safe

_PATIENCE = 10.0


@click.command("safe")
@bench_option
def command(bench: Path) -> None:
    """Ramp every output of the bench to zero, and switch it off. A live run is aborted first.

    Temperature control is left alone.
    """
    failures = _make_safe(load_bench(bench))
    if failures:
        raise FetrigError("\n".join(["not every output is known to be off:", *map(str, failures)]))
    click.echo("Every output is at zero.", err=True)


def _make_safe(bench: Bench) -> list[FetrigError]:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            with attended(bench, "safe") as rig:
                return make_safe(rig)
        except BenchBusy as busy:
            if busy.run is None or time.monotonic() > deadline:
                raise
            with contextlib.suppress(InputError):  # it has not begun yet, or has just ended
                request(Path(busy.run), "abort")
                deadline = time.monotonic() + _PATIENCE
            time.sleep(0.1)
