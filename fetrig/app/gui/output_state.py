"""Which outputs are on, may be on or are in doubt, found without touching an instrument.

The evidence is the state folder's claims and ledgers, which cover every process of this user,
and the runs that are open. Nothing here writes, locks or repairs a file.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

from fetrig.bench.bench_file import parse_bench
from fetrig.bench.safety.claim import Holder, purpose_of, read_holders
from fetrig.bench.safety.ledger import LedgerEntry, read_ledgers
from fetrig.bench.state_folder import instrument_key, state_folder
from fetrig.data.dataset import Dataset
from fetrig.data.errors import FetrigError
from fetrig.data.process import ProcessId
from fetrig.data.runfile.reader import LIVE
from fetrig.data.units import format_quantity
from fetrig.settings.document import Document

State = Literal["Output state unknown", "Outputs are ON", "Outputs may be on"]
UNKNOWN: State = "Output state unknown"
ON: State = "Outputs are ON"
MAYBE: State = "Outputs may be on"

_USES = {
    purpose_of("probe"): "Landing probes",
    purpose_of("check --wiring"): "The wiring check",
    purpose_of("compensate"): "Compensation for C-V",
}


@dataclass(frozen=True)
class Notice:
    """One reason why outputs are not known to be off."""

    state: State
    cause: str
    levels: str = ""
    bench: Path | None = None
    """The bench file of the instruments concerned, if the window knows of one."""
    run: Path | None = None
    """The live run to abort."""
    process: ProcessId | None = None
    """The command to end."""


class RunOutputs(NamedTuple):
    """What an open run says of its outputs."""

    path: Path
    state: State
    simulated: bool
    bench: Document | None


def outputs_of(run: Dataset) -> RunOutputs | None:
    """None for a run that brought its outputs to zero, or whose guardian says that it did."""
    simulated, stored = bool(run.facts.get("simulation")), run.facts.get("bench")
    bench = None
    if isinstance(stored, Mapping) and not simulated:
        bench = Document(str(stored.get("path")), str(stored.get("text")))
    if run.status in LIVE:
        return RunOutputs(Path(run.source), MAYBE, simulated, bench)
    if bench is None or run.status not in ("interrupted", "failed") or run.facts.get("outputs_off"):
        return None
    return RunOutputs(Path(run.source), UNKNOWN, simulated, bench)


def survey(
    runs: Sequence[RunOutputs], benches: Iterable[Path], commands: Mapping[str, Path]
) -> list[Notice]:
    """Every notice, the gravest first. `commands` are the window's own, each with its bench."""
    paths = [*commands.values(), *benches, *(Path(run.bench.path) for run in runs if run.bench)]
    known = {path: _instruments(path) for path in dict.fromkeys(paths)}

    def bench_of(keys: set[str]) -> Path | None:
        return next((path for path, own in known.items() if own & keys), None)

    notices = []
    try:
        claims = read_holders()  # before and after, since a command may begin or end meanwhile
        ledgers = read_ledgers(state_folder())
        claims |= read_holders()
    except (FetrigError, OSError) as error:
        claims, ledgers = {}, {}
        notices.append(Notice(UNKNOWN, f"The bench's state cannot be read: {error}."))
    biasing = {key: claim for key, claim in claims.items() if claim.may_bias}
    for claim in dict.fromkeys(biasing.values()):
        keys = {key for key in biasing if biasing[key] == claim}
        levels = [level for key in sorted(keys) for level in ledgers.get(key) or ()]
        notices.append(replace(_in_use(claim, levels), bench=bench_of(keys)))
    for key, left in ledgers.items():
        if left != [] and key not in biasing:
            notices.append(replace(_left_on(claims.get(key), left), bench=bench_of({key})))
    for command, bench in commands.items():
        if not known[bench] & biasing.keys():
            notices.append(Notice(MAYBE, f"{_USES[purpose_of(command)]}.", bench=bench))
    for run in runs:
        keys = _instruments(run.bench) if run.bench else set()
        if run.state == UNKNOWN and not keys & ledgers.keys():  # a ledger knows better
            cause = f"{run.path.name} ended without a record that its outputs were ramped down."
            notices.append(Notice(UNKNOWN, cause, bench=bench_of(keys)))
        elif run.state == MAYBE and all(n.run != run.path.resolve() for n in notices):
            cause = f"The run {run.path.name} is live{', on a simulator' * run.simulated}."
            notices.append(Notice(MAYBE, cause, bench=bench_of(keys), run=run.path.resolve()))
    return sorted(dict.fromkeys(notices), key=lambda n: (UNKNOWN, ON, MAYBE).index(n.state))


def _in_use(claim: Holder, levels: Sequence[LedgerEntry]) -> Notice:
    state = ON if levels else MAYBE
    if claim.run:  # its levels change faster than they can be read
        return Notice(state, f"The run {Path(claim.run).name} is live.", run=Path(claim.run))
    cause = f"{_USES.get(claim.purpose, f'The bench is in use by {claim.purpose}')}."
    return Notice(state, cause, _describe(levels), process=claim.process)


def _left_on(claim: Holder | None, levels: Sequence[LedgerEntry] | None) -> Notice:
    if levels is None:
        return Notice(UNKNOWN, "The record of an instrument's outputs cannot be read.")
    cause = "A run or a command ended without ramping down."
    more = f" The bench is in use by {claim.purpose}." if claim else ""
    return Notice(UNKNOWN, cause + more, _describe(levels))


def _describe(levels: Sequence[LedgerEntry]) -> str:
    """Without zeros: a ledger also has 0 V for an output that its instrument is sweeping."""
    ordered = sorted(levels, key=lambda level: level.terminal != "gate")
    forced = (
        (o.terminal, o.volts, "V") if o.mode == "voltage" else (o.terminal, o.amps, "A")
        for o in ordered
    )
    biased = [f"{name} {format_quantity(level, unit, 3)}" for name, level, unit in forced if level]
    return f"Last set: {', '.join(biased)}." if biased else ""


def _instruments(bench: Path | Document) -> set[str]:
    """The key of each instrument in a bench file, or none if it cannot be read."""
    with contextlib.suppress(FetrigError):
        document = Document.read(bench) if isinstance(bench, Path) else bench
        return set(map(instrument_key, parse_bench(document, any_model=True).exclusive_resources()))
    return set()
