"""Rows of cells, from text or from a sheet, as tables: titles, names, units, data and footers."""

import re
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest

import numpy as np

from fetrig.data.errors import InputError
from fetrig.data.readers.tables.cells import (
    decimal_mark,
    is_marker,
    is_number,
    parse_column,
    split_unit,
)
from fetrig.data.readers.tables.column_roles import role_of
from fetrig.data.readers.tables.file_table import FileColumn, FileTable
from fetrig.data.readers.tables.notes import apply_note

Row = Sequence[object]

_UNIT = re.compile(r"(?i)[\[(]?(|-|1|[afpnuµμmk]?([VAFSK]|Hz|sec|ohm|Ω)|°?C|.{1,5}/.*Hz.?)[\])]?")
_GROUP = re.compile(r"(.*\S)\s*\((\d{1,6})\)")
_OWN_BIAS = re.compile(r"(.+?)\s*[@(\[,_ ]\s*(v[gdb]s?\s*=\s*[^)\]]+)[)\]]?", re.IGNORECASE)


@dataclass
class Block:
    """Rows of data, with the lines of text above them."""

    above: list[tuple[int, Row]] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    numbers: np.ndarray | None = None
    """All the rows at once, where they are plain numbers; `rows` then has only the first few."""


def is_data(row: Row) -> bool:
    """Whether a row holds readings, as against names, units or a remark."""
    if isinstance(row[0], str) and row[0].lstrip().startswith(("# ", "!", "%")):
        return False
    numbers = sum(map(is_number, row))
    words = sum(not is_number(cell) and not is_marker(cell) for cell in row)
    return numbers > words or numbers >= 2 or (numbers == 1 and is_number(row[0]) and words == 1)


def find_blocks(rows: Iterable[tuple[int, Row]]) -> list[Block]:
    blocks = [Block()]
    for line, row in rows:
        block = blocks[-1]
        if block.rows and _starts_with_numbers(row):
            data = True
        elif all(cell == "" or (isinstance(cell, str) and cell.isspace()) for cell in row):
            continue
        elif block.rows and _is_remark(row):
            data = False
        elif block.rows and len(row) == len(block.rows[-1]):
            data = any(map(is_number, row)) or all(map(is_marker, row))
        else:
            data = is_data(row) and (bool(block.rows) or sum(map(is_number, row)) > 1)
            data = data or (is_data(row) and len(row) > 1 and _follows_names(block))
        if data:
            block.rows.append(row)
            block.lines.append(line)
        elif block.rows:
            blocks.append(Block([(line, row)]))
        else:
            block.above.append((line, row))
    return blocks


def read_blocks(blocks: Sequence[Block], where: str, warnings: list[str]) -> list[FileTable]:
    """The tables in `blocks`. `where` is put before line numbers, such as "sheet 'Data', "."""
    tables: list[tuple[FileTable, list[str], Block]] = []
    stated = FileTable("", [])
    blocks = [_upright(block) for block in _without_header_numbers(blocks)]
    opening: set[str] = set()
    for block in blocks:
        headings, line, rest = _headings(block)
        before = deepcopy(stated.facts)
        for number, row in rest:
            known = _apply_notes(stated, row, f"{where}line {number}", warnings)
            if not known and (tables or (headings and number > line)):
                warnings.append(f"{where}line {number} is not data: '{_joined(row):.60}'")
        if not tables:
            opening = set(stated.facts)
        if not block.rows:
            if len(tables) == 1 and not headings:  # facts below the only table are its own
                tables[0][0].facts |= {k: v for k, v in stated.facts.items() if k not in opening}
            elif tables and (
                below := sorted(
                    k for k in stated.facts.keys() - opening if stated.facts[k] != before.get(k)
                )
            ):
                warnings.append(
                    f"{where}{', '.join(below)} below the last table is not used; each such line"
                    " applies to the table under it, so move them above their tables"
                )
            if headings and not tables:
                tables.append((FileTable(f"{where}line {line}", []), headings, block))
            continue
        if tables and headings in (None, tables[-1][1]) and stated.facts == before:
            # A remark, or the names again at the top of a page, does not end a curve.
            tables[-1][2].rows += block.rows
            tables[-1][2].lines += block.lines
            continue
        if headings is None:
            numbered = [str(index + 1) for index in range(len(block.rows[0]))]
            headings = tables[-1][1] if tables else numbered
        tables.append((replace(deepcopy(stated), place=f"{where}line {line}"), headings, block))
    records: list[FileTable] = []
    for record, headings, block in tables:
        record.columns = _columns(headings, block, where) if block.rows else []
        records += _side_by_side(record, warnings)
    return records


def _without_header_numbers(blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with a header's few lines of bare numbers counted as its text."""
    first, *later = blocks
    if not later or len(first.rows) > 4 or len(later[0].rows) < 5:
        return list(blocks)
    named = any(_role_count(row) > 1 for _, row in first.above[-2:])
    if named or all(len(_texts(row)) == len(_texts(later[0].rows[0])) for row in first.rows):
        return list(blocks)
    above = [*first.above, *zip(first.lines, first.rows, strict=True), *later[0].above]
    return _without_header_numbers([replace(later[0], above=above), *later[1:]])


def _upright(block: Block) -> Block:
    """The block with its curves in columns, where a few long rows hold them."""
    rows = block.rows
    if block.above or not 2 <= len(rows) <= 8 or min(map(len, rows)) < max(16, 4 * len(rows)):
        return block
    turned: list[Row] = list(zip_longest(*rows, fillvalue=""))
    above = [] if any(map(is_number, turned[0])) else [(block.lines[0], turned.pop(0))]
    return Block(above, turned, [block.lines[0]] * len(turned))


def _starts_with_numbers(row: Row) -> bool:
    try:
        float(row[0]), float(row[1])  # type: ignore[arg-type]
    except (ValueError, TypeError, IndexError):
        return False
    return True


def _is_remark(row: Row) -> bool:
    first = str(row[0]).strip()
    summary = re.match(r"(?i)(total|sum|mean|average|min|max)\b", first)
    return (
        bool(summary)
        or re.fullmatch(r"[A-Za-z][\w/ ()]*[=:]", first) is not None
        or (first.startswith("#") and not is_marker(first))
    )


def _follows_names(block: Block) -> bool:
    return bool(block.above) and _role_count(block.above[-1][1]) > 1


def _texts(row: Row) -> list[str]:
    texts = [f"{cell:g}" if isinstance(cell, float) else str(cell).strip() for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _joined(row: Row) -> str:
    return " ".join(text for text in _texts(row) if text)


def _role_count(row: Row) -> int:
    names = (_GROUP.sub(r"\1", text.lstrip("#%! ")) for text in _texts(row))
    return sum(role_of(*split_unit(name)) is not None for name in names)


def _apply_notes(record: FileTable, row: Row, place: str, warnings: list[str]) -> bool:
    texts = [text for text in _texts(row) if text]
    if len(texts) > 1 and all("=" in text[1:-1] for text in texts):
        return any([apply_note(record, text, place, warnings) for text in texts])  # noqa: C419
    if 2 <= len(texts) <= 3 and not re.search("[:=]", texts[0]) and is_number(texts[1]):
        texts[0] += ":"
    return apply_note(record, _respelled(" ".join(texts)), place, warnings)


def _respelled(note: str) -> str:
    """A note in fetrig's spelling: "V_DS = 1", "Drain voltage: 1 V" or "Width/um = 10"."""
    match = re.fullmatch(r"[#!%\s]*([^:=]{1,40}?)\s*[:=]\s*([-+.\d].*)", note)
    if match is None:
        return note
    size = re.fullmatch(r"(?i)(?:channel )?(width|length|W|L) ?[/(\[] ?(.?m)[)\]]?", match[1])
    name, unit = (size[1], size[2]) if size else split_unit(match[1])
    role = (
        role_of(name) if role_of(name) in ("vg", "vd", "vb") and name.lower()[:2] != "vs" else None
    )
    if not size and (not role or match[1].lower() == role):
        return note
    return f"{role or name}: {match[2]} {'' if match[2][-1].isalpha() else unit}"


def _headings(block: Block) -> tuple[list[str] | None, int, list[tuple[int, Row]]]:
    """The columns' headings, their line, and the other lines above the data."""
    above = block.above
    width = len(_texts(block.rows[0])) if block.rows else 2
    candidates = [
        index
        for index, (_, row) in enumerate(above)
        if sum(map(bool, _texts(row))) >= max(min(2, width), width // 3) or _role_count(row) > 1
        if not (index and len(_texts(above[index - 1][1])) > 1 and _is_units(row))
        if not re.match(r"[#!%].*:( |$)", str(row[0]))
        if not str(row[0]).endswith(":") or _role_count(row) > 1
        if not any(map(is_number, row)) or _role_count(row) > 1
        if not str(row[0]).startswith(("#", "%")) or _role_count(row) or _fits(row, width)
    ]
    if not candidates:
        return None, block.lines[0] if block.lines else 0, above
    index = max(candidates[-4:], key=lambda index: (_role_count(above[index][1]), index))
    line, row = above[index]
    headings = _texts(row)
    headings += [""] * (len(row) - len(headings))  # a column may have no name
    if headings[0] in ("#", "%") and len(_texts(row)) > width:
        del headings[0]
    headings[0] = headings[0].lstrip("#%! ")
    rest = above[:index]
    for number, below in above[index + 1 :]:
        if _is_units(below):
            units = _texts(below)
            if headings[0].upper() == "NO." and units[0] not in ("", "-"):
                units.insert(0, "")  # between spaces, the row number's blank unit is not seen
            pairs = zip_longest(headings, units, fillvalue="")
            headings = [_with_unit(heading, unit, number) for heading, unit in pairs]
        else:
            rest.append((number, below))
    return headings, line, rest


def _fits(comment: Row, width: int) -> bool:
    """Whether a comment has a word for each column, and so may name them."""
    texts = _texts(comment)
    return len(texts) - (texts[0] in ("#", "%")) == width


def _is_units(row: Row) -> bool:
    texts = [text for text in _texts(row) if text]
    units = sum(_UNIT.fullmatch(text) is not None for text in texts)
    return units > len(texts) / 2 and _role_count(row) < len(texts)


def _with_unit(heading: str, unit: str, line: int) -> str:
    name, own = split_unit(heading)
    unit = unit.strip("[]()-")
    if own and unit and own.lower() != unit.lower():
        raise InputError(f"line {line}: column '{heading}' is given a second unit, {unit}")
    return f"{name} [{unit}]" if name and unit else heading


def _columns(headings: list[str], block: Block, where: str) -> list[FileColumn]:
    if block.numbers is not None:
        cells: list[Sequence[object]] = list(np.ascontiguousarray(block.numbers.T))
    else:
        cells = list(zip_longest(*block.rows, fillvalue=""))
    if len(cells) == len(headings) + 1 and _counts_rows(cells[0]) and all(cells[-1][:1]):
        headings = ["", *headings]  # R and pandas can leave the row index without a heading
    for extra in cells[len(headings) :]:
        filled = [index for index, cell in enumerate(extra) if is_number(cell)]
        if filled:
            raise InputError(
                f"{where}line {block.lines[filled[0]]}: more values than the {len(headings)}"
                " column names; if commas mark decimals, separate the columns with ; or tabs"
            )
    mark = "."
    if block.numbers is None:
        sample = chain(*block.rows[:: len(block.rows) // 5000 + 1])
        mark = decimal_mark(cell for cell in sample if cell and is_number(cell))  # type: ignore[assignment]
    cells += [[""] * len(cells[0])] * (len(headings) - len(cells))
    columns = []
    for number, (heading, below) in enumerate(zip(headings, cells, strict=False), 1):
        if heading or (any(map(is_number, below[:20])) and not _counts_rows(below)):
            columns.append(parse_column(heading or str(number), below, block.lines, mark))
    names = [column.name for column in columns]
    for column in columns:
        if len(names) > 1 and "".join(names) == "ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: len(names)]:
            column.role = ""  # a spreadsheet's letters: C is no capacitance
        column.problem = column.problem and where + column.problem
    return columns


def _counts_rows(cells: Sequence[object]) -> bool:
    start = _texts(list(cells[:3]))
    return start in (["0", "1", "2"][: len(cells)], ["1", "2", "3"][: len(cells)])


def _side_by_side(record: FileTable, warnings: list[str]) -> Iterator[FileTable]:
    """One record for each group of columns: DrainI(1), DrainI(2), or Id(Vd=0.1), Id(Vd=1)."""
    # pandas saves a repeated name as "GateV.1".
    names = [re.sub(r"\.\d+$", "", column.name) for column in record.columns if column.name]
    period = names.index(names[0], 1) if names[:1] and names[0] in names[1:] else 0
    repeated = period > 1 and names == names[:period] * (len(names) // period)
    groups: dict[str, list[FileColumn]] = {}
    shared = []
    for index, column in enumerate(column for column in record.columns if column.name):
        if match := _GROUP.fullmatch(column.name) or _OWN_BIAS.fullmatch(column.name):
            name, unit = split_unit(match[1])
            groups.setdefault(match[2], []).append(
                replace(column, name=name, unit=unit or column.unit)
            )
        elif repeated:
            group_number = str(index // period + 1)
            groups.setdefault(group_number, []).append(replace(column, name=names[index]))
        else:
            shared.append(column)
    has_roles = any(role_of(column.name) for group in groups.values() for column in group)
    numbered = len(groups) > 1 and all(map(str.isdecimal, groups))
    if record.fixed is not None or not (has_roles or numbered):
        yield record
        return
    for label, columns in groups.items():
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
        if label.isdecimal():
            group.group = int(label)
            if not repeated:
                group.curve_length = len(group)
                group.marks.complete = len(group) == len(record)
        else:
            apply_note(group, label, group.place, warnings)
        yield group
