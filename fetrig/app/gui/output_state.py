"""Which outputs are on, may be on or are in doubt, found without touching an instrument.

The evidence is the state folder's claims and ledgers, which cover every process of this user,
and the runs that are open. Nothing here writes, locks or repairs a file.
"""

import contextlib
import json
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

from fetrig.bench.safety.claim import GUARDIAN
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

_LEDGER_MAGIC = b"fetrig ledger 1\n"
_LEDGER_SLOT = struct.Struct("<16s8sd24x")  # channel, terminal, volts
_LEDGER_SLOTS = 16
_NEVER_BIAS = ("`fetrig check`", "`fetrig safe`", "the queue", GUARDIAN)
_USES = {
    "`fetrig probe`": "Landing probes",
    "`fetrig check --wiring`": "The wiring check",
    "`fetrig compensate`": "Compensation for C-V",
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


class RunState(NamedTuple):
    """What an open run says of its outputs."""

    path: Path
    state: State
    simulated: bool
    bench: Document | None


class _Claim(NamedTuple):
    process: ProcessId
    purpose: str
    run: str | None


_Levels = list[tuple[str, float]] | None  # None for a ledger that cannot be read


def run_state(run: Dataset) -> RunState | None:
    """None for a run that brought its outputs to zero, or whose guardian says that it did."""
    simulated, stored = bool(run.facts.get("simulation")), run.facts.get("bench")
    bench = None
    if isinstance(stored, Mapping) and not simulated:
        bench = Document(str(stored.get("path")), str(stored.get("text")))
    if run.status in LIVE:
        return RunState(Path(run.source), MAYBE, simulated, bench)
    if bench is None or run.status not in ("interrupted", "failed") or run.facts.get("outputs_off"):
        return None
    return RunState(Path(run.source), UNKNOWN, simulated, bench)


def survey(
    runs: Sequence[RunState], benches: Iterable[Path], commands: Mapping[str, Path]
) -> list[Notice]:
    """Every notice, the gravest first. `commands` are the window's own, each with its bench."""
    paths = [*commands.values(), *benches, *(Path(run.bench.path) for run in runs if run.bench)]
    known = {path: _instruments(path) for path in dict.fromkeys(paths)}

    def bench_of(keys: set[str]) -> Path | None:
        return next((path for path, own in known.items() if own & keys), None)

    notices = []
    try:
        claims, ledgers = _read_state_folder()
    except (FetrigError, OSError) as error:
        claims, ledgers = {}, {}
        notices.append(Notice(UNKNOWN, f"The bench's state cannot be read: {error}."))
    biasing = {key: claim for key, claim in claims.items() if claim.purpose not in _NEVER_BIAS}
    for claim in dict.fromkeys(biasing.values()):
        keys = {key for key in biasing if biasing[key] == claim}
        levels = [level for key in sorted(keys) for level in ledgers.get(key) or ()]
        notices.append(replace(_in_use(claim, levels), bench=bench_of(keys)))
    for key, left in ledgers.items():
        if left != [] and key not in biasing:
            notices.append(replace(_left_on(claims.get(key), left), bench=bench_of({key})))
    for command, bench in commands.items():
        if not known[bench] & biasing.keys():
            notices.append(Notice(MAYBE, f"{_USES[f'`fetrig {command}`']}.", bench=bench))
    for run in runs:
        keys = _instruments(run.bench) if run.bench else set()
        if run.state == UNKNOWN and not keys & ledgers.keys():  # a ledger knows better
            cause = f"{run.path.name} ended without a record that its outputs were ramped down."
            notices.append(Notice(UNKNOWN, cause, bench=bench_of(keys)))
        elif run.state == MAYBE and all(n.run != run.path.resolve() for n in notices):
            cause = f"The run {run.path.name} is live{', on a simulator' * run.simulated}."
            notices.append(Notice(MAYBE, cause, bench=bench_of(keys), run=run.path.resolve()))
    return sorted(dict.fromkeys(notices), key=lambda n: (UNKNOWN, ON, MAYBE).index(n.state))


def _in_use(claim: _Claim, levels: Sequence[tuple[str, float]]) -> Notice:
    state = ON if levels else MAYBE
    if claim.run:  # its levels change faster than they can be read
        return Notice(state, f"The run {Path(claim.run).name} is live.", run=Path(claim.run))
    cause = f"{_USES.get(claim.purpose, f'The bench is in use by {claim.purpose}')}."
    return Notice(state, cause, _describe(levels), process=claim.process)


def _left_on(claim: _Claim | None, levels: _Levels) -> Notice:
    if levels is None:
        return Notice(UNKNOWN, "The record of an instrument's outputs cannot be read.")
    cause = "A run or a command ended without ramping down."
    more = f" The bench is in use by {claim.purpose}." if claim else ""
    return Notice(UNKNOWN, cause + more, _describe(levels))


def _describe(levels: Sequence[tuple[str, float]]) -> str:
    """Without zeros: a ledger also has 0 V for an output that its instrument is sweeping."""
    ordered = sorted(levels, key=lambda level: level[0] != "gate")
    biased = [f"{name} {format_quantity(volts, 'V', 3)}" for name, volts in ordered if volts]
    return f"Last set: {', '.join(biased)}." if biased else ""


def _instruments(bench: Path | Document) -> set[str]:
    """The key of each instrument in a bench file, or none if it cannot be read."""
    with contextlib.suppress(FetrigError, KeyError, TypeError, AttributeError):
        document = Document.read(bench) if isinstance(bench, Path) else bench
        entries = document.toml()["instruments"].values()
        return {instrument_key(entry["resource"]) for entry in entries}
    return set()


def _read_state_folder() -> tuple[dict[str, _Claim], dict[str, _Levels]]:
    """The live claims and the outputs that are on, by the key of their instrument."""
    folder = state_folder()
    before = _claims(folder)  # and after, since a command may begin or end meanwhile
    ledgers: dict[str, _Levels] = {}
    for file in sorted(folder.glob("*.ledger")):
        key, levels = file.stem.partition("-")[0], _levels(file)
        others = ledgers.get(key, [])
        ledgers[key] = None if levels is None or others is None else others + levels
    return before | _claims(folder), ledgers


def _claims(folder: Path) -> dict[str, _Claim]:
    claims = {}
    for file in sorted(folder.glob("*.claim")):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            held = json.loads(file.read_text(encoding="utf-8"))
            if (process := ProcessId(**held["process"])).is_alive():
                claims[file.stem] = _Claim(process, held["purpose"], held["run"])
    return claims


def _levels(ledger: Path) -> _Levels:
    with contextlib.suppress(OSError, ValueError, struct.error):
        before, magic, slots = ledger.read_bytes().partition(_LEDGER_MAGIC)
        if magic and not before and len(slots) == _LEDGER_SLOTS * _LEDGER_SLOT.size:
            used = (slot for slot in _LEDGER_SLOT.iter_unpack(slots) if any(slot[0]))
            return [(terminal.rstrip(b"\0").decode(), volts) for _, terminal, volts in used]
    return None
