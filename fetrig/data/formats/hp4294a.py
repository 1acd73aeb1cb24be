"""The ASCII files of the HP 4294A impedance analyzer."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.formats.text_table import find_separator, require_whole_last_row, split_lines
from fetrig.data.hints import Hints
from fetrig.data.messages import Code
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.file_table import FileColumn, FileTable, Marks
from fetrig.data.readers.tables.grid import Block, find_blocks, read_blocks
from fetrig.data.units import parse_quantity

_SETTING = re.compile(r'"?([^":\t]+):\s*(.*?)"?[\t,; ]*')
_Trace = tuple[FileTable, FileColumn]


def recognises(source: Source) -> bool:
    return re.search(r'(?m)^"?4294A REV', source.head[:500]) is not None


def read(source: Source, hints: Hints) -> Dataset:
    separator = find_separator(source.lines)
    require_whole_last_row(source.lines, separator)
    settings: dict[str, str] = {}
    traces: dict[str, _Trace] = {}
    warnings: list[str] = []
    for block in find_blocks(split_lines(source.lines, separator)):
        for number, _ in block.above:
            if match := _SETTING.fullmatch(source.lines[number - 1]):
                settings[match[1].strip().upper()] = match[2].strip()
        if trace := _read_trace(block, settings, warnings):
            traces.setdefault(settings.get("TRACE", "A"), trace)
    if not traces or settings.get("TRACE", "A") not in traces:
        raise InputError(
            f"line {len(source.lines)}: the file ends before a 'Data Trace Real' table"
        )
    if len(traces) == 1:
        warnings.append(
            Code.INCOMPLETE("the file has one trace where two are usual; it may be cut short")
        )
    facts = {name: text for name, text in settings.items() if name not in ("TRACE", "FORMAT")}
    record = _as_cv(traces, settings)
    records = [record] if record else [_as_trace(name, *trace) for name, trace in traces.items()]
    for record in records:
        record.marks.settings |= facts
    return assemble(source, "hp4294a", records, hints, facts, warnings)


def _read_trace(block: Block, settings: dict[str, str], warnings: list[str]) -> _Trace | None:
    if not block.rows:
        return None
    record = read_blocks([replace(block, above=block.above[-1:])], "", warnings)[0]
    values = record.find("Data Trace Real")
    if values is None:
        warnings.append(f"{record.place}: this table is not a data trace, and is left out")
        return None
    for column in (record.columns[0], values):
        if column.problem:
            raise InputError(column.problem)
    points = settings.get("NUMBER OF POINTS", "")
    if points.isdecimal() and len(record) < int(points):
        raise InputError(
            f"line {block.lines[-1]}: the trace ends after {len(record)} of {points} points;"
            " the file is cut short"
        )
    return record, values


def _as_trace(name: str, record: FileTable, values: FileColumn) -> FileTable:
    columns = [record.columns[0], replace(values, name=f"trace{name}")]
    imaginary = record.find("Data Trace Imag")
    if imaginary is not None and np.any(imaginary.values):
        columns.append(replace(imaginary, name=f"trace{name}_imaginary"))
    return FileTable(record.place, columns, kind="other")


def _as_cv(traces: dict[str, _Trace], settings: dict[str, str]) -> FileTable | None:
    """One C-V sweep from both traces, if the bias was swept and they give a capacitance."""
    if traces.keys() != {"A", "B"} or len(traces["A"][0]) != len(traces["B"][0]):
        return None
    (record, first), (_, second) = traces["A"], traces["B"]
    axis = record.columns[0]
    if "BIAS" not in f"{axis.name} {settings.get('SWEEP TYPE', '')}".upper():
        return None
    parameter = settings.get("MEASURE PARAMETER", "").upper()
    frequency = _frequency(settings)
    marks = Marks()
    if re.search(r"CAPACITANCE|\bC[PS]", parameter):
        columns = [replace(first, name="C", role="c"), replace(second, name="traceB")]
        if re.search(r"SERIES|\bCS", parameter):
            marks.warnings.append(Code.ASSUMED("the capacitance is that of the series model"))
        elif re.search(r"CONDUCTANCE|\bCP\W?G", parameter):
            columns[1].role = "g"
    elif frequency and re.search(r"IMPEDANCE MAG PHASE", parameter):
        phase = second.values if "RAD" in parameter else np.radians(second.values)
        admittance = np.exp(-1j * phase) / first.values
        capacitance = admittance.imag / (2 * np.pi * frequency)
        columns = [
            FileColumn("C", capacitance, role="c"),
            FileColumn("G", admittance.real, role="g"),
        ]
    else:
        return None
    facts = {"f": frequency} if frequency else {}
    return FileTable(record.place, [replace(axis, role="vg"), *columns], facts, marks=marks)


def _frequency(settings: dict[str, str]) -> float | None:
    for name, text in settings.items():
        if "FREQ" in name or name == "CW":
            with suppress(ValueError):
                return parse_quantity(text, "Hz")
    return None


FORMAT = Format("HP 4294A", recognises, read)
