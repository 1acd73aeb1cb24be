"""Corrections, exclusions, notes and fit windows: a log on top of data that never changes."""

import dataclasses
import json
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from fetrig.data.dataset import Event
from fetrig.data.device import FORMAT_1_FACTS, Device, format_area, format_cox
from fetrig.data.errors import InputError
from fetrig.data.runfile import schema
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity

Action = Literal["amend", "exclude", "include", "note", "window", "undo"]
_UNITS = {"W": "m", "L": "m", "tsi": "m", "T": "K"}


@dataclass(frozen=True)
class Edit:
    """One entry. The `details` of each action:

    amend: "facts" (fields of `Device`, or "T"), and "device" (its label as measured; None for all).
    exclude, include: "sweeps" (ids) and "reason". note: "text". undo: "edit" (an id).
    window: "sweep", "name" (of a result), and "window" (two numbers; None for the automatic one).
    """

    id: int
    time: str
    action: Action
    details: Mapping[str, Any]

    def describe(self) -> str:
        details = self.details
        match self.action:
            case "amend":
                facts = ", ".join(_fact(key, value) for key, value in details["facts"].items())
                return f"amended {details['device'] or 'every device'}: {facts}"
            case "exclude" | "include":
                sweeps = ", ".join(str(number) for number in details["sweeps"])
                reason = f": {details['reason']}" if details["reason"] else ""
                return f"{self.action}d sweep{'s' * (len(details['sweeps']) > 1)} {sweeps}{reason}"
            case "window":
                window = details["window"]
                span = f"{window[0]:.10g} to {window[1]:.10g}" if window else "automatic"
                return f"window of {details['name']} on sweep {details['sweep']}: {span}"
            case "undo":
                return f"undid edit {details['edit']}"
            case "note":
                return str(details["text"])


def _fact(name: str, value: Any) -> str:
    if name == "cox":
        return f"Cox = {format_cox(value)}"
    if name == "area":
        return f"area = {format_area(value)}"
    if name == "tags":
        return ", ".join(f"{tag} = {text}" for tag, text in value.items())
    if name == "die":
        return f"die = {tuple(value)}"
    unit = _UNITS.get(name)
    return f"{name} = {format_quantity(value, unit, digits=6) if unit else value}"


@dataclass(frozen=True)
class Edits:
    """A run's log of corrections, exclusions, notes and fit windows."""

    entries: tuple[Edit, ...] = ()
    standing: tuple[Edit, ...] = field(init=False)
    """Those that were not undone, oldest first."""

    def __post_init__(self) -> None:
        undone = {edit.details["edit"] for edit in self.entries if edit.action == "undo"}
        standing = (e for e in self.entries if e.action != "undo" and e.id not in undone)
        object.__setattr__(self, "standing", tuple(standing))

    @property
    def events(self) -> list[Event]:
        return [Event(e.time, None, "note", f"edit {e.id}: {e.describe()}") for e in self.entries]

    @property
    def windows(self) -> dict[tuple[int, str], tuple[float, float]]:
        chosen = [edit.details for edit in self.standing if edit.action == "window"]
        latest = {(details["sweep"], details["name"]): details["window"] for details in chosen}
        return {key: (window[0], window[1]) for key, window in latest.items() if window}

    def apply(self, measured: Sweep) -> Sweep:
        sweep = measured
        for edit in self.standing:
            details = edit.details
            if edit.action == "amend" and details["device"] in (None, measured.device.label):
                facts = dict(details["facts"])
                origins = {**sweep.origins, **dict.fromkeys(facts, f"edit {edit.id}")}
                at = {**sweep.at, "T": facts.pop("T")} if "T" in facts else sweep.at
                facts["tags"] = {**sweep.device.tags, **facts.get("tags", {})}
                device = dataclasses.replace(sweep.device, **facts)
                sweep = dataclasses.replace(sweep, device=device, at=at, origins=origins)
            elif edit.action in ("exclude", "include") and sweep.id in details["sweeps"]:
                sweep = dataclasses.replace(sweep, excluded=edit.action == "exclude")
        return sweep


def read_edits(connection: sqlite3.Connection) -> Edits:
    rows = connection.execute("SELECT * FROM edits ORDER BY id")
    return Edits(tuple(Edit(n, time, action, json.loads(text)) for n, time, action, text in rows))


def list_edits(path: Path) -> Edits:
    with schema.visit(path, "mode=ro") as connection:
        return read_edits(connection)


def add_edit(path: Path, action: Action, **details: Any) -> Edit:
    """Append an entry, also while the run is live. `InputError` if it names what the run lacks."""
    try:
        with schema.visit_to_write(path) as connection:
            _require_targets(connection, action, details, path)
            if details.get("facts", {}).keys() - {*FORMAT_1_FACTS, "T"}:
                connection.execute(f"PRAGMA user_version = {schema.FORMAT_VERSION}")
            time = schema.wall_time()
            cursor = connection.execute(
                "INSERT INTO edits VALUES (NULL, ?, ?, ?)", (time, action, json.dumps(details))
            )
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot write to the run ({error})") from error
    return Edit(cursor.lastrowid or 0, time, action, details)


def _require_targets(
    connection: sqlite3.Connection, action: Action, details: Mapping[str, Any], path: Path
) -> None:
    rows = connection.execute("SELECT id, device FROM sweeps").fetchall()
    names = {number: Device(**json.loads(device)).label or None for number, device in rows}
    for number in [details["sweep"]] if action == "window" else details.get("sweeps", ()):
        if number not in names:
            raise InputError(f"{path}: there is no sweep {number}; the run has {len(names)}")
    if action == "amend" and details["device"] not in (None, *names.values()):
        known = ", ".join(sorted({str(name) for name in names.values()}))
        raise InputError(f"{path}: no device was measured as {details['device']!r}, only {known}")
    if action == "undo" and all(e.id != details["edit"] for e in read_edits(connection).standing):
        raise InputError(f"{path}: there is no edit {details['edit']} to undo")
