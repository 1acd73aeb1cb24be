"""`fetrig check`."""

import json
import platform
import tempfile
from pathlib import Path

import click

from fetrig.app.cli.limit_options import RecipeLimits, recipe_option
from fetrig.app.cli.operator_prompt import attended
from fetrig.app.cli.options import FILE, QuantityType, bench_option
from fetrig.app.terminal.encoding import printable
from fetrig.bench.bench_file import load_bench
from fetrig.bench.contact_tests import check_wiring
from fetrig.bench.session import BenchSession
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.version import __version__
from fetrig.drivers.hints import hints_for


@click.command("check")
@bench_option
@click.option("--wiring", is_flag=True, help="Also test the I-V cabling against a resistor.")
@click.option(
    "--ohms", type=QuantityType("ohm", positive=True), help="What the resistor should read."
)
@recipe_option
@click.option("--transcript", type=FILE, help="Write all that went over the bus to this file.")
@click.option("--json", "as_json", is_flag=True, help="Print what was found as JSON.")
def command(
    bench: Path,
    wiring: bool,
    ohms: float | None,
    recipe: Path | None,
    transcript: Path | None,
    as_json: bool,
) -> None:
    """Ask each instrument who it is. Without --wiring, no voltage is applied.

    If something fails, a transcript of the bus is kept even without --transcript.
    """
    described, limits = load_bench(bench), RecipeLimits(recipe).limits
    lines = [f"fetrig {__version__}, Python {platform.python_version()}, {platform.platform()}"]
    passed = False
    try:
        with attended(described, "check --wiring" if wiring else "check", lines.append) as session:
            found = [_identify(session, name, quietly=as_json) for name in described.instruments]
            if as_json:
                click.echo(json.dumps(found))
            if silent := [str(entry["name"]) for entry in found if entry["error"]]:
                raise FetrigError(f"no proper answer from {', '.join(silent)}")
            if wiring:
                finding = check_wiring(session, ohms, limits)
                click.echo(f"The cabling is right: {finding}.", err=as_json)
            passed = True
    finally:
        if transcript is not None or (not passed and len(lines) > 1):
            _keep(lines, transcript)


def _identify(session: BenchSession, name: str, *, quietly: bool) -> dict[str, object]:
    entry = session.bench.instruments[name]
    facts, error, hints = {}, None, []
    try:
        session.control.check()
        session.instruments.connect(name)
        facts = dict(session.instruments.facts[name])
    except FetrigError as failure:
        error, hints = str(failure), hints_for(entry.model, entry.resource, str(failure))
    if not quietly:
        modules = facts.get("modules")
        remarks = hints or [
            *(map(str, modules) if isinstance(modules, list) else ()),
            *(str(facts[key]) for key in ("notice",) if key in facts),
        ]
        state = f"FAILED: {error}" if error else f"ok: {facts.get('identity')}"
        for line in (f"{name} ({entry.model}): {state}", *(f"    {text}" for text in remarks)):
            click.echo(printable(line))
    return {"name": name, "model": entry.model, **facts, "error": error, "hints": hints}


def _keep(lines: list[str], path: Path | None) -> None:
    path = path or Path(tempfile.mkdtemp(prefix="fetrig-")) / "transcript.txt"
    try:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the transcript ({error.strerror})") from None
    click.echo(f"The bus transcript is in {path}; send it with a report of a problem.", err=True)
