"""The Settings sheet of a KITE or Clarius workbook: the biases that the data sheets leave out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fetrig.data.messages import Code
from fetrig.data.readers.tables.column_roles import key, role_of
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from fetrig.data.readers.tables.grid import Row
from fetrig.data.sweep import FloatArray

_CLARIUS_NAMES = {
    "Operation Mode": "Forcing Function",
    "Start/Bias": "Start/Level",
    "Dual Sweep": "Dual Sweep Mode",
}


@dataclass
class RunSettings:
    """One run's block of the sheet."""

    title: str
    facts: dict[str, object] = field(default_factory=dict)
    terminals: list[dict[str, str]] = field(default_factory=list)
    formulas: set[str] = field(default_factory=set)


def read_settings(rows: Sequence[Row]) -> list[RunSettings]:
    texts = [[str(cell).strip() for cell in row] + [""] for row in rows]
    runs: list[RunSettings] = []
    for index, (label, *values) in enumerate(texts):
        if label == "Test Name":
            titled = index >= 2 and texts[index - 1][0].startswith("===")
            runs.append(RunSettings(texts[index - 2][0] if titled else ""))
        if not runs or not label or label.startswith("==="):
            continue
        run = runs[-1]
        if label == "Device Terminal":
            run.terminals = [{label: value} for value in values]
        elif "=" in label and not any(values):
            run.formulas.add(label.partition("=")[0].strip().lower())
        elif run.terminals:
            for terminal, value in zip(run.terminals, values, strict=False):
                terminal.setdefault(_CLARIUS_NAMES.get(label, label), value)
        elif values[0]:
            run.facts[label] = values[0]
    return runs


def pair_with_sheets(
    runs: Sequence[RunSettings], sheets: Sequence[str], warnings: list[str]
) -> list[tuple[str, RunSettings | None]]:
    """Each data sheet with its own run's settings, since a bias can differ from run to run."""
    by_title = {key(run.title[:31]).replace("latestrun", "data"): run for run in runs}
    paired = {name: by_title.get(key(name)) for name in sheets}
    spare = [run for run in runs if not any(run is other for other in paired.values())]
    unpaired = [name for name in sheets if paired[name] is None]
    if len(spare) == len(unpaired) or (len(runs) == len(spare) == 1 and not runs[0].title):
        paired |= zip(unpaired, spare, strict=False)
        if len(spare) > 1 and any(run.title for run in spare):
            pairs = ", ".join(f"'{n}' with {r.title}" for n, r in zip(unpaired, spare, strict=True))
            warnings.append(
                Code.ASSUMED(f"renamed sheets are paired with their settings by order: {pairs}")
            )
    return list(paired.items())


def apply_settings(record: FileTable, run: RunSettings) -> None:
    if not len(record):
        return
    record.marks.settings |= run.facts
    for terminal in run.terminals:
        if terminal["Device Terminal"]:
            _apply_terminal(record, terminal)
    measured = {role_of(c.name) for c in record.columns if c.name.lower() not in run.formulas}
    for column in record.columns:
        role = role_of(column.name)
        if column.name.lower() in run.formulas and (role in measured or role != "id"):
            column.role = ""


def _number(terminal: dict[str, str], row: str) -> float | None:
    try:
        number = float(terminal.get(row, "").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _apply_terminal(record: FileTable, terminal: dict[str, str]) -> None:
    label, mode = terminal["Device Terminal"], terminal.get("Forcing Function", "").lower()
    if not mode.startswith(("voltage", "common")):
        return
    name = terminal.get("Name", "")
    name = f"{label}V" if name in ("", "N/A") else name
    levels = _levels(terminal, mode, record)
    if levels is not None:
        voltage = record.add_setting(name, levels, "Settings sheet")
        if "sweep" not in mode:
            _prefer_the_set_level(voltage, float(levels[0]))
    if (found := record.find(name)) is None:
        return
    if role_of(name) is None:
        found.role = role_of(f"{label}V")
    if current := record.find(f"{label}I") or _current_of(record, found):
        current.partner = found.name
        current.compliance = _number(terminal, "Compliance")
    if "sweep" in mode:
        if record.swept is None:
            record.swept, record.curve_length = found.name, len(record)
        if len(record) < (_number(terminal, "Number of Points") or 0):
            record.marks.complete = False


def _current_of(record: FileTable, voltage: FileColumn) -> FileColumn | None:
    role = f"i{(voltage.role or role_of(voltage.name) or 'v?')[1:]}"
    return next((column for column in record.columns if role_of(column.name) == role), None)


def _levels(terminal: dict[str, str], mode: str, record: FileTable) -> FloatArray | None:
    """The voltage that was set at each row, where the settings tell it."""
    start, stop, step = (_number(terminal, row) for row in ("Start/Level", "Stop", "Step"))
    rows = np.arange(len(record), dtype=np.float64)
    if mode == "common":
        return np.zeros_like(rows)
    if mode == "voltage bias" and start is not None:
        return np.full_like(rows, start)
    if start is None or stop is None or not step:
        return None
    step = math.copysign(step, stop - start)
    if mode == "voltage step":
        return np.full_like(rows, round(start + step * ((record.group or 1) - 1), 12))
    if mode not in ("voltage sweep", "voltage linear sweep"):
        return None
    if terminal.get("Dual Sweep Mode") == "Enabled":
        rows = np.minimum(rows, 2 * np.round((stop - start) / step) + 1 - rows)
    return np.round(start + step * rows, 12)


def _prefer_the_set_level(voltage: FileColumn, level: float) -> None:
    """Replace a bias that was read back with the one that was set.

    A bias read back on a coarse range jitters by millivolts around the one that was set.
    """
    if np.all(np.abs(voltage.values - level) <= 5e-3 + 0.01 * abs(level)):
        voltage.values = np.full_like(voltage.values, level)
        voltage.origin = "Settings sheet"
