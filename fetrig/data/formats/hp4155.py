"""The ASCII SAVE files of the HP 4155 and 4156."""

import re
from dataclasses import dataclass

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.formats.text_table import read_tables
from fetrig.data.hints import Hints
from fetrig.data.messages import Code
from fetrig.data.readers.source import ForeignFileError, Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import parse_number
from fetrig.data.readers.tables.curve_starts import curve_starts
from fetrig.data.readers.tables.file_table import FileTable

_GAP = r"""["',;\t ]+"""
_VALUE = r"[-+]?[\d.]+(?:E[-+]?\d+)?(?: ?[fpnumk]?[VAs]|[fpnumk])?"
_RANGE = re.compile(
    rf"""(?im)^["' ]*(@?\w+) ?=["',;\t ]*({_VALUE}){_GAP}to{_GAP}({_VALUE})"""
    rf"(?:{_GAP}in{_GAP}({_VALUE}))?"
)


@dataclass(frozen=True)
class _SavedVariable:
    """A swept variable, as the file's header describes it."""

    name: str
    start: float
    step: float | None
    count: int | None


def recognises(source: Source) -> bool:
    return _RANGE.search(source.head[:2000]) is not None


def read(source: Source, hints: Hints) -> Dataset:
    lines = [line.replace("'", '"') for line in source.lines]
    variables: list[_SavedVariable] = []
    facts = {}
    for index, line in enumerate(lines[:10]):
        if match := _RANGE.match(line):
            if not variables:
                facts["comment"] = " ".join(source.lines[:index]).strip("\"', ")
                lines[:index] = [""] * index
            variables.append(_variable(match, f"line {index + 1}"))
            lines[index] = ""
    warnings: list[str] = []
    try:
        records = read_tables(lines, warnings)
    except ForeignFileError:
        raise InputError(f"line {len(lines)}: the file ends before its data") from None
    for record in records:
        if len(record) and variables and not variables[0].name.startswith("@"):
            _describe(record, variables, warnings)
    return assemble(source, "hp4155", records, hints, facts, warnings)


def _variable(match: re.Match[str], place: str) -> _SavedVariable:
    start, stop = parse_number(match[2], place), parse_number(match[3], place)
    step = parse_number(match[4], place) if match[4] else None
    steps = abs((stop - start) / step) if step else None
    count = int(steps + 1.001) if steps is not None and steps < 1e6 else None
    return _SavedVariable(match[1], start, step and float(np.copysign(step, stop - start)), count)


def _describe(record: FileTable, variables: list[_SavedVariable], warnings: list[str]) -> None:
    """Cut the rows into curves, and rebuild VAR2 if it was not among the saved columns."""
    swept, *stepped = variables
    axis = record.find(swept.name)
    if axis is None:
        raise InputError(f"{record.place}: the swept {swept.name} is not among the saved columns")
    record.swept = axis.name
    first = [*curve_starts(axis.values, []), len(record)][1]
    length = first
    if swept.count:
        beyond = axis.values[swept.count - 1 : swept.count + 1]
        # A double sweep repeats its turning point where a single one starts again.
        double = len(beyond) == 2 and abs(beyond[1] - beyond[0]) < abs(swept.step or 0) / 2
        length = swept.count * (2 if double else 1) if first <= 2 * swept.count else first
    record.curve_length = length
    for variable in stepped[:1]:
        if variable.count and variable.step is not None:
            curves = np.arange(len(record), dtype=np.float64) // length
            levels = variable.start + variable.step * (curves % variable.count)
            record.add_setting(variable.name, np.round(levels, 12), "header")
            if curves[-1] + 1 < variable.count:
                warnings.append(
                    Code.INCOMPLETE(
                        f"only {curves[-1] + 1:.0f} of the {variable.count} steps of"
                        f" {variable.name} are there: the measurement was stopped, or the file"
                        " is cut short"
                    )
                )


FORMAT = Format("HP 4155/4156", recognises, read)
