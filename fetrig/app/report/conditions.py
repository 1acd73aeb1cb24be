"""What was measured, how and with what, as the report states it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fetrig.app import display
from fetrig.app.arranging import identity, split
from fetrig.app.report.tables import Cell, ReportTable
from fetrig.data.dataset import Dataset, Event
from fetrig.data.runfile.reader import LIVE, documents_of
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_duration, format_quantity

_FACTS = {"reason": "Reason", "created": "Started", "ended": "Ended", "program": "Measured with"}
_KINDS = {"cv": "C-V"}


@dataclass(frozen=True)
class RunRecord:
    source: str
    facts: Sequence[tuple[str, str]]
    instruments: ReportTable | None
    documents: Sequence[tuple[str, str]]
    """A heading and the text of each recipe and bench file that the run has used."""
    log: Sequence[tuple[Event, str]]
    """Each line, with its time into the run."""


def run_record(run: Dataset) -> RunRecord:
    facts = [("Status", str(run.status))]
    facts += [(title, str(run.facts[key])) for key, title in _FACTS.items() if run.facts.get(key)]
    if isinstance(simulation := run.facts.get("simulation"), Mapping):
        facts.append(("Simulated", f"{simulation.get('source')}, seed {simulation.get('seed')}"))
    documents = [
        (f"{title[0].upper()}{title[1:]}: {file.get('path')}", str(file["text"]))
        for title, file in documents_of(run)
        if file.get("text")
    ]
    log = [(event, "" if event.t is None else format_duration(event.t)) for event in run.log]
    return RunRecord(run.source, facts, _instruments(run.facts.get("instruments")), documents, log)


def _instruments(instruments: object) -> ReportTable | None:
    if not isinstance(instruments, Mapping) or not instruments:
        return None
    rows = [
        [name, *(facts.get(key) or "" for key in ("model", "identity", "resource"))]
        for name, facts in instruments.items()
    ]
    return _text_table("Instruments", ("Name", "Model", "Identity", "Address"), rows)


def _text_table(
    title: str, headings: Sequence[str], rows: Sequence[Sequence[object]]
) -> ReportTable:
    used = [place for place in range(len(headings)) if any(row[place] for row in rows)]
    cells = [[Cell(str(row[place])) for place in used] for row in rows]
    return ReportTable(title, [(headings[place], "") for place in used], cells, len(used))


def devices(sweeps: Sequence[Sweep]) -> ReportTable:
    rows = []
    for own in split(sorted(sweeps, key=lambda s: identity(s.device)), lambda s: s.device):
        device = own[0].device
        sizes = (format_quantity(size, "m") if size else "" for size in (device.eot, device.tsi))
        rows.append([display.describe_device(device), *sizes, _temperatures(own), _counts(own)])
    return _text_table("Devices", ("Device", "EOT", "tsi", "T", "Sweeps"), rows)


def _temperatures(sweeps: Sequence[Sweep]) -> str:
    known = [sweep.at["T"] for sweep in sweeps if "T" in sweep.at]
    if not known:
        return "unknown"
    return " to ".join(dict.fromkeys(map(display.format_kelvin, (min(known), max(known))))) + " K"


def _counts(sweeps: Sequence[Sweep]) -> str:
    kinds = Counter(_KINDS.get(sweep.kind, sweep.kind) for sweep in sweeps)
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items())


def lab_files(datasets: Sequence[Dataset]) -> ReportTable | None:
    rows = [
        [file.source, file.format, _counts(file.sweeps), "; ".join(file.warnings)]
        for file in datasets
        if file.format != "run"
    ]
    return _text_table("", ("File", "Format", "Sweeps", "Warnings"), rows) if rows else None


def cautions(datasets: Sequence[Dataset]) -> list[str]:
    """What a reader must know before trusting any number on the page."""
    lines = []
    for dataset in datasets:
        lead = f"{dataset.source}: " * (len(datasets) > 1)
        said = list(dataset.warnings) if dataset.format == "run" else []
        if dataset.facts.get("simulation"):
            said.append("these data come from a simulator")
        if dataset.status in LIVE:
            said.append("the run was still going when this page was written")
        elif dataset.status not in ("finished", "imported"):
            said.append(f"the run did not finish; its status is {dataset.status}")
        if faults := sum(event.level == "fault" for event in dataset.log):
            said.append(f"faults in the log: {faults}")
        if excluded := [str(sweep.id) for sweep in dataset.sweeps if sweep.excluded]:
            said.append(f"sweeps left out of every figure and number: {', '.join(excluded)}")
        origins = (origin for sweep in dataset.sweeps for origin in sweep.origins.items())
        if amended := sorted({fact for fact, origin in origins if origin.startswith("edit")}):
            said.append(f"amended after measuring, as the log shows: {', '.join(amended)}")
        if dataset.windows:
            names = sorted({display.label(name) for _, name in dataset.windows})
            said.append(f"fit windows chosen by the user: {', '.join(names)}")
        lines += [lead + text if lead else text[:1].upper() + text[1:] for text in said]
    return lines
