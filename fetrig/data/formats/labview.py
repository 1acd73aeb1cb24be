"""LabVIEW's measurement files (.lvm): segments of channels, each under a header of its own."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from fetrig.data.dataset import Dataset
from fetrig.data.formats import Format
from fetrig.data.formats.text_table import require_whole_last_row, split_lines
from fetrig.data.hints import Hints
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.grid import find_blocks, read_blocks


def recognises(source: Source) -> bool:
    return source.head.startswith("LabVIEW Measurement")


def read(source: Source, hints: Hints) -> Dataset:
    separator = "," if re.search(r"(?m)^Separator.Comma", source.head) else "\t"
    require_whole_last_row(source.lines, separator)
    warnings: list[str] = []
    tables = read_blocks(find_blocks(_table_rows(source.lines, separator)), "", warnings)
    return assemble(source, "labview", tables, hints, warnings=warnings)


def _table_rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of names and of data, without the headers and the last column's comments."""
    units: list[str] = []
    width = 0
    for line, row in split_lines(lines, separator):
        if row[0] == "Y_Unit_Label":
            units = ["", *row[1:]]
        elif row[0] == "X_Value":
            names = row[: row.index("Comment")] if "Comment" in row else row
            width = len(names)
            yield line, [_heading(*pair) for pair in zip_longest(names, units[:width])]
        elif width and not re.match(r"[A-Z*][\w*]{3,}|[XY]0", row[0]):
            yield line, row[:width]


def _heading(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit and name != "X_Value" and not split_unit(name)[1] else name


FORMAT = Format("LabVIEW measurement", recognises, read)
