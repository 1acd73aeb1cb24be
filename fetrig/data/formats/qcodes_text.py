"""The .dat of the older QCoDeS loops: comments with names, labels and the shape, then numbers."""

import re

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.formats.text_table import read_tables
from fetrig.data.hints import Hints
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.column_roles import role_of

_HEADER = re.compile(r'# (.+)\n# (".*")[ \t]*\n# \d+(\s\d+)*[ \t]*\n')


def recognises(source: Source) -> bool:
    return _HEADER.match(source.head) is not None


def read(source: Source, hints: Hints) -> Dataset:
    names = source.lines[0][2:].split()
    labels = re.findall(r'"((?:[^"\\]|\\.)*)"', source.lines[1])
    if len(names) != len(labels):
        raise InputError(f"line 2: {len(labels)} labels for {len(names)} columns")
    warnings: list[str] = []
    tables = read_tables(["\t".join(names), "", "", *source.lines[3:]], warnings)
    described = dict(zip((split_unit(name)[0] for name in names), labels, strict=True))
    for column in (column for table in tables for column in table.columns):
        label, unit = split_unit(described.get(column.name, ""))
        column.unit = unit or column.unit
        column.role = role_of(column.name.removesuffix("_set"), unit) or role_of(label, unit)
    return assemble(source, "qcodes", tables, hints, warnings=warnings)


FORMAT = Format("QCoDeS .dat", recognises, read)
