"""Curves that stand side by side in one table, and what each one's columns say of it."""

import re
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.column_roles import role_of
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from fetrig.data.readers.tables.notes import apply_note, respelled

GROUP = re.compile(r"(.*\S)\s*\((\d{1,6})\)")
_NUMBER = r"[-+]?(?:\d+(?:[.,p]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_CONDITION = re.compile(
    rf"(?i)(?<![a-z\d.])(?:(v_?[gdb]s?|T(?=\s*=))(\s*=\s*|[ _]?))?({_NUMBER})"
    r"(?: ?(m?V|K|°?C))?(?![a-z\d.])"
)
_VOLTS = re.compile(rf"(?i){_NUMBER} ?m?V")
_ANY_CURRENT = ("", "i", "current")


def split_conditions(headings: Sequence[str]) -> list[tuple[str, tuple[str, ...]]]:
    """Each heading without the conditions in it, and those: "Id (Vd=1V)" is "Id" at "Vd = 1 V"."""
    # Id_Vd1 may be the first of several, unless a neighbour such as Id_Vd0.1 shows it is a value.
    matches = [match for heading in headings for match in _CONDITION.finditer(heading)]
    values = any(match[1] and (match[4] or not match[3].isdecimal()) for match in matches)
    parts = [_split_heading(heading, values=values) for heading in headings]
    if any(notes and _is_reading(rest) for rest, notes in parts):
        return parts
    return [(heading, ()) for heading in headings]


def _split_heading(heading: str, *, values: bool) -> tuple[str, tuple[str, ...]]:
    rest, notes = heading, []
    for match in _CONDITION.finditer(heading):
        name, sign, number, unit = match.groups("")
        in_name = _is_reading(_tidy(heading[: match.start()])) and (match.start() or unit)
        if "=" in sign or (in_name and (values if name else unit[-1:] in ("V", "v"))):
            value = f"{re.sub('[,pP]', '.', number)} {unit.replace('v', 'V')}".strip()
            notes.append(f"{name} = {value}" if name else value)
            rest = rest.replace(match[0], "", 1)
    return (_tidy(rest), tuple(notes)) if notes else (heading, ())


def _tidy(rest: str) -> str:
    rest = re.sub(r"[(\[][\s,;]*[)\]]|@|\bat\b", " ", rest)
    return re.sub(r"[\s,;_]+(?=[)\]])", "", rest).strip(" _,;").rstrip("([ ").replace("_ ", " ")


def _is_reading(heading: str) -> bool:
    name = "" if heading[:1] in "([" else split_unit(heading)[0]
    return name.lower() in _ANY_CURRENT or (role_of(name) or "v")[0] != "v"


def side_by_side(record: FileTable, warnings: list[str]) -> Iterator[FileTable]:
    """One record for each group of columns: DrainI(1), DrainI(2), or Id(Vd=0.1), Id(Vd=1)."""
    # pandas saves a repeated name as "GateV.1".
    names = [re.sub(r"\.\d+$", "", column.name) for column in record.columns if column.name]
    period = names.index(names[0], 1) if names[:1] and names[0] in names[1:] else 0
    repeated = period > 1 and names == names[:period] * (len(names) // period)
    groups: dict[str, list[FileColumn]] = {}
    shared = []
    for index, column in enumerate(column for column in record.columns if column.name):
        if match := GROUP.fullmatch(column.name):
            name, unit = split_unit(match[1])
            groups.setdefault(match[2], []).append(
                replace(column, name=name, unit=unit or column.unit)
            )
        elif repeated:
            group_number = str(index // period + 1)
            groups.setdefault(group_number, []).append(replace(column, name=names[index]))
        elif column.notes and (index or names.count(names[0]) > 1):
            groups.setdefault(f"'{', '.join(column.notes)}'", []).append(column)
        else:
            shared.append(column)
    has_roles = any(role_of(c.name) or c.notes for group in groups.values() for c in group)
    numbered = len(groups) > 1 and all(map(str.isdecimal, groups))
    if record.fixed is not None or not (has_roles or numbered):
        yield record
        return
    grouped = {column.name for group in groups.values() for column in group}
    if any(c.name in grouped for c in shared) and any(c.notes for c in record.columns):
        raise InputError(
            f"{record.place}: only some columns of one name have a condition or a comment;"
            " give each its own, as in 'Id (Vd=0.1V)'"
        )
    _share_units([column for group in groups.values() for column in group], record, warnings)
    for label, columns in groups.items():
        group = _group(record, label, columns, shared)
        _apply_conditions(group, columns, warnings)
        if label.isdecimal():
            group.group = int(label)
            if not repeated:
                group.curve_length = len(group)
                group.marks.complete = len(group) == len(record)
        yield group


def _share_units(columns: list[FileColumn], record: FileTable, warnings: list[str]) -> None:
    """Give a column that has no unit the one of its namesake to the left."""
    units: dict[str, str] = {}
    for column in columns:
        if column.unit:
            units[column.name] = column.unit
        elif column.name in units:
            column.unit = units[column.name]
            warnings.append(
                Code.ASSUMED(
                    f"{record.place}: not every column '{column.name}' has a unit;"
                    f" {column.unit} is taken for those that have none"
                )
            )


def _group(
    record: FileTable, label: str, columns: list[FileColumn], shared: list[FileColumn]
) -> FileTable:
    # A test that was stopped leaves a short group, whose formulas may still fill every row.
    readings = [c for c in columns if role_of(c.name) in ("id", "ig", "is", "c")] or columns
    present = [~np.isnan(c.values) | (c.problem is not None) for c in readings]
    filled = np.flatnonzero(np.any(present, axis=0))
    rows = slice(0, filled[-1] + 1 if len(filled) else 0)
    own = {column.name for column in columns}
    group = replace(record, facts=dict(record.facts), marks=deepcopy(record.marks))
    group.place = f"{record.place}, group {label}"
    group.columns = [
        replace(c, values=c.values[rows], flags=None if c.flags is None else c.flags[rows])
        for c in columns + [column for column in shared if column.name not in own]
    ]
    return group


def _apply_conditions(group: FileTable, columns: list[FileColumn], warnings: list[str]) -> None:
    """Give the group the facts in its columns' notes. A comment that states none is a tag."""
    roles = {role_of(column.name) for column in group.columns}
    stated = FileTable(group.place, [])
    notes = list(dict.fromkeys(note for column in columns for note in column.notes))
    for note in (part for text in notes for part in re.split(r", |;", text)):
        before = dict(stated.facts)
        if _VOLTS.fullmatch(note) and len(held := {"vg", "vd"} - roles - set(group.facts)) == 1:
            note = f"{held.pop()} = {note}"
            group.marks.warnings.append(
                Code.ASSUMED(f"the voltage above the column has no name, and is taken as {note}")
            )
        apply_note(stated, respelled(note), group.place, warnings)
        if any(stated.facts[name] != before[name] for name in before.keys() - {"tags"}):
            raise InputError(
                f"{group.place}: '{note}' contradicts another note on the same curve;"
                " put each in its column's name, as in 'Id (Vd=0.1V)'"
            )
    if notes and not stated.facts:
        apply_note(stated, f"tag comment: {', '.join(notes)}", group.place, warnings)
    if "tags" in stated.facts:
        stated.facts["tags"] = {**group.facts.get("tags", {}), **stated.facts["tags"]}
    group.facts |= stated.facts
    currents = [c for c in group.columns if c.notes and c.name.lower() in _ANY_CURRENT]
    if len(currents) == 1 and "id" not in roles:
        currents[0].role = "id"
        unit = "" if currents[0].unit else ', in A; --column "id=I [mA]" gives another unit'
        group.marks.warnings.append(
            Code.ASSUMED(f"the column at {', '.join(notes)} is taken as the drain current{unit}")
        )
