"""Plain tables of text, and fetrig's CSV: `# key: value unit` lines over `name [unit]` columns."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.hints import Hints
from fetrig.data.messages import Code
from fetrig.data.readers.source import NoTableError, Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import is_number
from fetrig.data.readers.tables.file_table import FileTable
from fetrig.data.readers.tables.grid import Block, find_blocks, read_blocks
from fetrig.data.writers.stack import heading, stacks

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE = 60
_DOCUMENT = re.compile(r'%PDF|%!PS|<(\?xml|!DOCTYPE|html|svg)|\{\s*"', re.IGNORECASE)
_NOTE = re.compile(r'"?[#!%][^:]{1,62}:(?:\s|$)')
_SPACED_UNIT = re.compile(r"\s+(?=[\[(][^\])\s]*[\])](?:\s|$))")
_SPACED_CELL_UNIT = re.compile(r"(?<=\d) (?=[fpnuµm]?[VAFs](?: |$))")


def recognises(source: Source) -> bool:
    return bool(source.head) and not _DOCUMENT.match(source.head)


def read(source: Source, hints: Hints) -> Dataset:
    warnings: list[str] = []
    records = read_tables(source.lines, warnings)
    return assemble(source, "table", records, hints, warnings=warnings)


def read_tables(lines: Sequence[str], warnings: list[str]) -> list[FileTable]:
    separator = find_separator(lines)
    blocks = _plain_numbers(lines, separator) or find_blocks(split_lines(lines, separator))
    require_whole_last_row(lines, separator)
    warnings += _doubt_last_number(lines, separator)
    records = read_blocks(blocks, "", warnings)
    if not records:
        raise NoTableError("no table of numbers, and no other layout that fetrig reads")
    return records


def find_separator(lines: Sequence[str]) -> str:
    """The separator that makes the most of the lines into rows of numbers."""
    sample = [*lines[:_SAMPLE], *lines[_SAMPLE :: len(lines) // _SAMPLE + 1]]

    def score(separator: str) -> float:
        total = 0.0
        for line in sample:
            cells = [cell for cell in split_line(line[:2000], separator) if cell.strip()]
            numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
            total += numbers / len(cells) if numbers > 1 else 0.001 * (len(cells) > 1)
        return total

    best = max(_SEPARATORS, key=score)
    # Spaces also split a tab-separated table, but break its names apart.
    rows = [line for line in sample if "\t" in line.strip()]
    names = [line for line in rows if not any(map(is_number, line.split("\t")))]
    data = [line for line in rows if all(map(is_number, line.split()))]
    tabbed = (
        names and data and all(len(line.split()) == len(line.strip().split("\t")) for line in data)
    )
    return "\t" if best == " " and tabbed else best


def split_lines(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        yield number, split_line(line, separator)


def split_line(line: str, separator: str) -> list[str]:
    if line[:1] in '#!%"' and _NOTE.match(line):
        # A note is one cell, though a spreadsheet may have quoted and padded it.
        if line[0] == '"':
            line = separator.join(_split_quoted(line, separator))
        return [line.rstrip(separator)]
    if separator == " ":
        line = line.strip().replace("\t", " ")
        if "(" in line or "[" in line:
            line = _SPACED_UNIT.sub("", line)
        if '"' not in line:
            return _SPACED_CELL_UNIT.sub("", line).split() or [""]
    if '"' in line:
        return _split_quoted(line, separator)
    if separator == "," and "(" in line:
        return re.split(r",(?![^(),]*\))", line)  # IC-CAP's R:beta(1,1) is one name
    return line.split(separator)


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _plain_numbers(lines: Sequence[str], separator: str) -> list[Block] | None:
    """The usual large file, one table of bare numbers, read without a step for each cell."""
    block = Block()
    for size in (_SAMPLE, 100 * _SAMPLE):
        if not block.rows:
            block = find_blocks(split_lines(lines[:size], separator))[0]
    if not block.rows:
        return None
    body = lines[block.lines[0] - 1 :]
    if separator != "," and re.search(r"(?<![\d.])0,\d", "\n".join(body[:1000])):
        if any("." in line for line in body):
            return None
        body = [line.replace(",", ".") for line in body]
    try:
        delimiter = None if separator == " " else separator
        block.numbers = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return [block]


def require_whole_last_row(lines: Sequence[str], separator: str) -> None:
    """Refuse a last row that was cut short, as one with no line end may be."""
    *above, last = (split_line(line, separator) for line in lines[-4:])
    earlier = [_without_padding(row) for row in above if sum(map(is_number, row)) > 1]
    if not earlier or not re.match(r"\s*[-+\d.]|Data", lines[-1]):
        return
    width = min(map(len, earlier))
    if len(last) < width or (len(last) == width and _was_cut(earlier[-1][width - 1], last[-1])):
        raise InputError(
            f"line {len(lines)}: the file ends in the middle of a row; it is cut short"
        )


def _without_padding(row: list[str]) -> list[str]:
    while not row[-1].strip():
        row = row[:-1]
    return row


def _doubt_last_number(lines: Sequence[str], separator: str) -> list[str]:
    *earlier, last = (split_line(line, separator)[-1].strip() for line in lines[-4:])
    if not (earlier and is_number(last) and len(last) + 2 < min(map(len, earlier))):
        return []
    return [
        Code.INCOMPLETE(
            f"line {len(lines)}: the file ends with a short number, {last}; it may be cut short"
        )
    ]


def _was_cut(before: str, last: str) -> bool:
    """Whether `last` looks like a number such as `before` that was cut: 1.5e-0 after 1.4e-07."""
    if re.fullmatch(r"\s*-?0[.,]0*", last) and re.fullmatch(r"\s*-?0[.,]0+[1-9]\d{3,}", before):
        return True
    small = re.fullmatch(r"\s*[-+]?[\d.,]+[eE]-0*([3-9]|[1-9]\d)\s*", before)
    return bool(small and re.fullmatch(r"\s*(-|[-+]?[1-9][\d.,]*([eE]-?[01]?)?)", last))


def write(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
    for stack in stacks(dataset):
        text = io.StringIO()
        text.writelines(f"{note}\n" for note in stack.notes())
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(heading, stack.names()))
        for sweep in stack.sweeps:
            columns = (values.tolist() for values in stack.columns(sweep).values())
            writer.writerows(zip(*columns, strict=True))
        yield stack.title, text.getvalue().encode("utf-8")


FORMAT = Format("CSV", recognises, read, write, ".csv", general=True)
