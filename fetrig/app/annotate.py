"""Correcting, excluding and remarking on a run, live or finished.

Each function adds one entry to the run's log of edits and returns it, or raises `InputError`.
The measured points never change, and `undo` takes any entry back.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fetrig.analysis.pipeline.grouping import same_condition
from fetrig.data.dataset import Dataset
from fetrig.data.device import SAMPLE_FACTS
from fetrig.data.errors import InputError, suggest
from fetrig.data.hints import parse_hint
from fetrig.data.runfile import is_run, read_run, schema
from fetrig.data.runfile.edits import Action, Edit, Edits, add_edit, list_edits
from fetrig.data.runfile.reader import read_sweep
from fetrig.data.sweep import Sweep

FACTS = (
    *("W", "L", "area", "eot", "cox", "tsi", "polarity", "kind", "channels", "name", "T"),
    *SAMPLE_FACTS,
)
"""What `amend` can correct."""


def amend(
    run: Path, facts: Mapping[str, object], *, device: str | None = None, every: bool = False
) -> Edit:
    """Correct `facts`, written as for the reading options, such as {"L": "130 nm"}.

    Where the run has several devices, name one `device`, or choose `every` one.
    """
    parsed = _parse(facts)
    dataset = _read(run)
    devices = _by_measured_name(run, dataset.sweeps)
    if every and device is not None:
        raise InputError("name one device or take all of them, not both")
    measured = None if every else _choose(run, devices, device)
    sweeps = dataset.sweeps if measured is None else devices[measured]
    labels = [
        _label_after(part[0], parsed if every or key == measured else {})
        for key, part in devices.items()
    ]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"{run}: two devices would be named {twice[0]!r}")
    if "T" in parsed:
        _require_one_temperature(run, sweeps)
    return add_edit(run, "amend", device=measured, facts=_per_channel(run, parsed, sweeps))


def exclude(run: Path, sweeps: Iterable[int], reason: str = "") -> Edit:
    """Leave these sweeps out of extraction and figures."""
    _read(run)
    return add_edit(run, "exclude", sweeps=_numbers(sweeps), reason=reason.strip())


def include(run: Path, sweeps: Iterable[int], reason: str = "") -> Edit:
    """Bring excluded sweeps back."""
    numbers = _numbers(sweeps)
    for sweep in _read(run).sweeps:
        if sweep.id in numbers and not sweep.excluded:
            raise InputError(f"{run}: sweep {sweep.id} is not excluded")
    return add_edit(run, "include", sweeps=numbers, reason=reason.strip())


def note(run: Path, text: str) -> Edit:
    if not text.strip():
        raise InputError("the note is empty")
    _read(run)
    return add_edit(run, "note", text=text.strip())


def undo(run: Path, *actions: Action, number: int | None = None) -> Edit:
    """Take back edit `number`, or else the last that stands; of these `actions` only, if any.

    Returns the edit that was taken back.
    """
    standing = [e for e in edits(run).standing if not actions or e.action in actions]
    wanted = [edit for edit in standing if number in (None, edit.id)]
    if not wanted:
        kind = f"{actions[0]} edit" if actions else "edit"
        which = "" if number is None else f" {number}"
        known = f"; choose from {', '.join(str(e.id) for e in standing)}" if standing else ""
        raise InputError(f"{run}: there is no {kind}{which} to undo{known}")
    add_edit(run, "undo", edit=wanted[-1].id)
    return wanted[-1]


def edits(run: Path) -> Edits:
    """Every edit so far, and those of them that stand."""
    _read(run)
    return list_edits(run)


def _read(run: Path) -> Dataset:
    """Reading first also closes a crashed run, as it must be before it is written to."""
    if not run.exists():
        raise InputError(f"{run}: no such file")
    if not run.is_file() or not is_run(run):
        raise InputError(
            f"{run}: only a run can be annotated; give a lab file's facts as options such as --L,"
            " or in a fetrig.toml beside it"
        )
    dataset = read_run(run)
    if not schema.is_sealed(run) and dataset.warnings:
        # Writing would start a new log, and the one with the last points could never be joined.
        raise InputError(f"{run}: {dataset.warnings[0]}")
    return dataset


def _numbers(sweeps: Iterable[int]) -> list[int]:
    if not (numbers := sorted(set(sweeps))):
        raise InputError("name at least one sweep")
    return numbers


def _parse(facts: Mapping[str, object]) -> dict[str, Any]:
    if not facts:
        raise InputError("give at least one fact to correct")
    if {"cox", "eot"} <= facts.keys():
        raise InputError("give cox or eot, not both")
    parsed = {}
    for key, written in facts.items():
        if key not in FACTS:
            raise InputError(f"'{key}' cannot be amended; {suggest(key, FACTS)}")
        if not str(written).strip():
            raise InputError(f"{key}: the value is empty")
        try:
            name, value = parse_hint(key, written)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        parsed[name] = value
    return parsed


def _label_after(sweep: Sweep, facts: Mapping[str, Any]) -> str:
    changed = {key: facts[key] for key in ("name", *SAMPLE_FACTS) if key in facts}
    changed["tags"] = {**sweep.device.tags, **facts.get("tags", {})}
    return replace(sweep.device, **changed).label


def _by_measured_name(run: Path, sweeps: Sequence[Sweep]) -> dict[str | None, list[Sweep]]:
    """The sweeps as they are now, by the label that their device had when it was measured."""
    devices: dict[str | None, list[Sweep]] = {}
    with schema.visit(run, "mode=ro") as connection:
        for sweep in sweeps:
            measured = read_sweep(connection, sweep.id, sweep.source) if _renamed(sweep) else sweep
            devices.setdefault(measured.device.label or None, []).append(sweep)
    return devices


def _renamed(sweep: Sweep) -> bool:
    return any(sweep.origins.get(key, "").startswith("edit") for key in ("name", *SAMPLE_FACTS))


def _choose(
    run: Path, devices: Mapping[str | None, Sequence[Sweep]], wanted: str | None
) -> str | None:
    """The measured label of the device whose name or label is `wanted`, or once was."""
    if not devices:
        raise InputError(f"{run}: nothing has been measured yet; --all amends what is to come")
    now = {measured: part[0].device for measured, part in devices.items()}
    short = [device.name or "(unnamed)" for device in now.values()]
    names = short if len(set(short)) == len(short) else [f"'{d.label}'" for d in now.values()]
    if wanted is None:
        if len(devices) > 1:
            raise InputError(f"{run} has the devices {', '.join(names)}; give --device, or --all")
        return next(iter(devices))
    found = [measured for measured, device in now.items() if device.label == wanted]
    found = found or [measured for measured, device in now.items() if device.name == wanted]
    if len(found) != 1 and wanted in devices:
        return wanted
    if len(found) > 1:
        raise InputError(f"{run}: several devices are named {wanted!r}; give {' or '.join(names)}")
    if not found:
        raise InputError(f"{run}: no device is named {wanted!r}; {suggest(wanted, names)}")
    return found[0]


def _require_one_temperature(run: Path, sweeps: Sequence[Sweep]) -> None:
    known = [sweep.at["T"] for sweep in sweeps if "T" in sweep.at]
    if known and not same_condition("T", min(known), max(known)):
        raise InputError(
            f"{run}: the sweeps are at {min(known):.4g} to {max(known):.4g} K,"
            " and one T would replace them all"
        )


def _per_channel(run: Path, facts: dict[str, Any], sweeps: Sequence[Sweep]) -> dict[str, Any]:
    """A W given without `channels` is that of all channels together, as in the reading options."""
    if "W" not in facts or "channels" in facts:
        return facts
    counts = {sweep.device.channels for sweep in sweeps} or {1}
    if len(counts) > 1:
        raise InputError(f"{run}: the devices differ in their channels; give the channels with W")
    return {**facts, "W": facts["W"] / counts.pop()}
