"""`fetrig demo`."""

from pathlib import Path

import click
from rich.console import Console

from fetrig.analysis.extraction import extract
from fetrig.app.cli.commands.run import carry_out
from fetrig.app.launch_dashboard import unused_demo_name, why_no_dashboard
from fetrig.app.launch_run import RunTarget
from fetrig.app.simulation import Simulation, simulated_bench
from fetrig.app.templates import template
from fetrig.app.terminal.tables import print_results
from fetrig.data.clock import VirtualClock
from fetrig.data.runfile import read_run
from fetrig.data.runfile.writer import require_new_run
from fetrig.sequences.plan import parse_plan

# Slow enough to watch a curve grow, while the hours of cooling pass in seconds.
_SPEED = 2.0
_LONGEST_WAIT = 0.008


@click.command("demo")
@click.option("--headless", is_flag=True, help="Stay in the terminal, and do not wait.")
@click.option(
    "--out", type=click.Path(path_type=Path), help="The run's file.  [default: demo.fetrig]"
)
@click.option("--watched", is_flag=True, hidden=True, help="An open dashboard will show it.")
def command(headless: bool, watched: bool, out: Path | None) -> None:
    """Watch a simulated transistor being cooled and measured through the real drivers."""
    out = out or unused_demo_name()
    require_new_run(out)
    if not (headless or watched) and (why := why_no_dashboard()):
        click.echo(f"Running in the terminal, because {why}.", err=True)
        headless = True
    clock = None if headless else VirtualClock(_SPEED, _LONGEST_WAIT)
    target = RunTarget(simulated_bench(), Simulation("inversion"), clock)
    carry_out(parse_plan(template("demo.toml")), target, out, gui=not (headless or watched))
    print_results(extract(read_run(out).sweeps), Console(highlight=False))
