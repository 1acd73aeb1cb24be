"""`fetrig compensate`."""

from pathlib import Path

import click

from fetrig.app.cli.operator_prompt import attended
from fetrig.app.cli.options import bench_option
from fetrig.bench.bench_file import load_bench
from fetrig.bench.compensation import FREQUENCIES, compensate, keep, meter_port
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Thermometer
from fetrig.settings.specimen import Specimen


@click.command("compensate")
@bench_option
@click.option("--setup", required=True, metavar="NAME", help="The cabling: cgc, cgb or cgg.")
@click.option(
    "--open-only", is_flag=True, help="Leave the short out, where there is no pad for it."
)
def command(bench: Path, setup: str, open_only: bool) -> None:
    """Measure a C-V cabling open and shorted, and keep that for later runs to take off.

    The meter's own corrections and settings memory are not touched.
    """
    described = load_bench(bench)
    meter_port(described, setup)
    with attended(described, "compensate") as session:
        session.get_ready()
        thermometers = session.instruments.names_of(Thermometer)
        kelvin = (
            session.instruments.get(thermometers[0], Thermometer).read_kelvin()
            if thermometers
            else None
        )
        taken = compensate(session, setup, Specimen(), FREQUENCIES, kelvin, short=not open_only)
        keep(described, setup, taken)
        session.operator.mention({"probes": "down"})
    at = taken.at(100e3)
    click.echo(
        f"Kept for '{setup}'{f' at {kelvin:.1f} K' if kelvin else ''}: at 100 kHz the cables add "
        f"{format_quantity(at.farads, 'F', 3)}, and {format_quantity(at.ohms, 'Ω', 3)} in series."
    )
