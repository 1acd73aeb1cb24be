"""`fetrig probe`."""

import contextlib
import itertools
import json
import os
import sys
import threading
from pathlib import Path

import click

from fetrig.app.cli.limit_options import RecipeLimits, recipe_option
from fetrig.app.cli.operator_prompt import attended
from fetrig.app.cli.options import QuantityType, bench_option
from fetrig.bench.bench_file import load_bench
from fetrig.bench.contact_tests import probe
from fetrig.bench.control import Control, Stopped
from fetrig.data.units import format_quantity
from fetrig.data.writers.json import plain

_LARGEST_VD = 0.1
_LARGEST_VG = 2.0


@click.command("probe")
@bench_option
@recipe_option
@click.option(
    "--vd", type=QuantityType("V"), default="10 mV", show_default=True, help="Drain bias."
)
@click.option("--vg", type=QuantityType("V"), default="5 mV", show_default=True, help="Gate bias.")
@click.option("--count", type=click.IntRange(min=1), help="Stop after this many readings.")
@click.option("--json", "as_json", is_flag=True, help="Print each reading as a line of JSON.")
@click.option("--until-eof", is_flag=True, hidden=True, help="End when standard input closes.")
def command(
    bench: Path,
    recipe: Path | None,
    vd: float,
    vg: float,
    count: int | None,
    as_json: bool,
    until_eof: bool,
) -> None:
    """Show Id and Ig while you land probes, with a verdict: open, contact or short.

    A device that is well off at Vg near zero reads as open; once all probes are down, a larger
    --vg turns it on. Ctrl-C ends it, with the outputs off. So does a change to the --recipe.
    """
    if not 0 < abs(vd) <= _LARGEST_VD or abs(vg) > _LARGEST_VG:
        raise click.UsageError(
            f"--vd must be up to ±{_LARGEST_VD:g} V and not zero, and --vg up to ±{_LARGEST_VG:g} V"
        )
    allowed = RecipeLimits(recipe)
    allowed.require(vg=vg, vd=vd)
    in_place = sys.stdout.isatty()
    in_use = attended(load_bench(bench), "probe", poll=allowed.require_unchanged)
    with in_use as session, contextlib.suppress(Stopped):
        if until_eof:
            _stop_at_end_of_input(session.control)
        touches = probe(session, vg, vd, allowed.limits)
        for touch in itertools.islice(touches, count):
            if as_json:
                click.echo(json.dumps(plain(touch._asdict())))
                continue
            ids, ig = (format_quantity(amps, "A", 3) for amps in (touch.id, touch.ig))
            line = f"Id {ids:>9}   Ig {ig:>9}   {touch.verdict:<10}"
            click.echo(f"\r{line}" if in_place else line.rstrip(), nl=not in_place)
    click.echo("\n" * in_place + "The outputs are off.", err=True)


def _stop_at_end_of_input(control: Control) -> None:
    """How the dashboard ends a probe: it needs no signal, and works if the window is killed.

    What arrives before the end is passed on to a new standard input, for the operator's answers.
    """
    source = os.dup(0)
    answers, relay = os.pipe()
    os.dup2(answers, 0)
    os.close(answers)

    def watch() -> None:
        with contextlib.suppress(OSError):
            while data := os.read(source, 256):
                os.write(relay, data)
        control.stop("the dashboard")
        os.close(relay)

    threading.Thread(target=watch, daemon=True).start()
