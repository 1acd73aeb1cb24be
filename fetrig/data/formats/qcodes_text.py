"""The .dat of the older QCoDeS loops: comments with names, labels and the shape, then numbers."""

import re

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.formats.text_table import find_separator, read_tables, split_line
from fetrig.data.hints import Hints
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.column_roles import role_of

# A spreadsheet that saves the file again moves the quotes, and may change the separator.
_HEADER = re.compile(r'(?m)^("?# .+)[\s,;]*\n("?# ".*)[\s,;]*\n"?# \d[\d\t ,;"]*$')


def recognises(source: Source) -> bool:
    return _HEADER.search(source.head[:4000]) is not None


def read(source: Source, hints: Hints) -> Dataset:
    header = _HEADER.search(source.head)
    assert header
    separator = "\t" if "\t" in header[1] else find_separator(source.lines)
    names, labels = (
        [cell.removeprefix("# ").strip('" ') for cell in split_line(line, separator)]
        for line in (text.removeprefix("# ").rstrip() for text in header.groups())
    )
    if len(names) != len(labels):
        raise InputError(f"the header has {len(labels)} labels for {len(names)} columns")
    warnings: list[str] = []
    bare = separator.join(names) + "\n" * header[0].count("\n")
    tables = read_tables(source.text.replace(header[0], bare, 1).split("\n"), warnings)
    described = dict(zip((split_unit(name)[0] for name in names), labels, strict=True))
    for column in (column for table in tables for column in table.columns):
        label, unit = split_unit(described.get(column.name, ""))
        column.unit = unit or column.unit
        column.role = role_of(re.sub(r"(?i)[_ ]set$", "", column.name), unit) or role_of(
            label, unit
        )
    return assemble(source, "qcodes", tables, hints, warnings=warnings)


FORMAT = Format("QCoDeS .dat", recognises, read)
