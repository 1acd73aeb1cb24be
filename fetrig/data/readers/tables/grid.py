"""Rows of cells, from text or from a sheet, as tables: titles, names, units, data and footers."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple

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
from fetrig.data.readers.tables.notes import apply_note, respelled
from fetrig.data.readers.tables.side_by_side import GROUP, side_by_side, split_conditions
from fetrig.data.sweep import Flag

Row = Sequence[object]

_UNIT = re.compile(
    r"(?i)[\[(]?(|-|1|[afpnuµμmk]?([VAFSK]|Hz|sec|ohm|Ω|volts?|amp(ere)?s?)|°?C|.{1,5}/.*Hz.?"
    r"|[fpnuµμm]?[AFS] ?[/ ·*] ?[nuµμcm]?m\S{0,3}|a\.u\.?|arb\b.*)[\])]?"
)
_SUMMARY = re.compile(r"(?i)\s*(total|sum|mean|average|median|min(imum)?|max(imum)?|std ?\w*)\b")
_COUNT = re.compile(r"(?i)\b(scan|cycle|loop|sweep|run|repeat|block|n|points)[\s#=:]*\d+\b(?!\.)")
_STATED = re.compile(r"(?i)\b(v_?[gdb]s?|T|W|L)\s*[=:]\s*([^\s;]+)")


class _Heading(NamedTuple):
    """A column's name as written, with its cells of the rows of units and of comments."""

    text: str
    unit: str = ""
    notes: tuple[str, ...] = ()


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
    if not is_number(row[0]) and not is_marker(row[0]) and _is_units(row[:1]) and _is_units(row):
        return False  # "1" is a unit too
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
        elif _is_remark(row) if block.rows else len(blocks) > 1 and _goes_on_summing(block, row):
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
    tables: list[tuple[FileTable, list[_Heading], Block]] = []
    stated = FileTable("", [])
    blocks = [_upright(block) for block in _without_header_numbers(blocks)]
    blocks = _with_footers_above(_with_levels_above(blocks), where)
    opening: set[str] = set()
    titles: set[str] = set()
    for block in blocks:
        headings, line, rest = _headings(block)
        before = deepcopy(stated.facts)
        for number, row in rest:
            known = _apply_notes(stated, row, f"{where}line {number}", warnings)
            # A title that stands above each table is as harmless as above the first.
            title = re.sub(r"[-+]?[\d.]+", "", _joined(row))
            if not tables and not (headings and number > line):
                titles.add(title)
            elif not known and not (title in titles and _only_counts(row)):
                warnings.append(f"{where}line {number} is not data: '{_joined(row):.60}'")
        if not tables:
            opening = set(stated.facts)
        if not block.rows:
            if len(tables) == 1 and not headings:  # facts below the only table are its own
                tables[0][0].facts |= {k: v for k, v in stated.facts.items() if k not in opening}
            elif tables and (
                below := sorted(k for k in stated.facts if stated.facts[k] != before.get(k))
            ):
                warnings.append(
                    f"{where}{', '.join(below)} below the last table is not used; write it above"
                    " the first table that it applies to"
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
            numbered = [_Heading(str(index + 1)) for index in range(len(block.rows[0]))]
            headings = tables[-1][1] if tables else numbered
        tables.append((replace(deepcopy(stated), place=f"{where}line {line}"), headings, block))
    records: list[FileTable] = []
    for record, headings, block in tables:
        record.columns = _columns(record, headings, block, where) if block.rows else []
        records += side_by_side(record, warnings)
    return records


def _only_counts(row: Row) -> bool:
    """Whether a title's numbers only count cycles or points, and so state no condition."""
    return not re.search(r"\d", _COUNT.sub("", _joined(row)))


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


def _with_levels_above(blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with a first row that gives each column's level counted as a heading."""
    result: list[Block] = []
    for block in blocks:
        if result and len(result[-1].rows) == 1 and _is_levels(result[-1].rows[0]) and block.rows:
            levels = result.pop()
            block.above[:0] = [*levels.above, (levels.lines[0], levels.rows[0])]
        result.append(block)
        if len(block.rows) < 2 or not is_number(block.rows[1][0]):
            continue
        first, *rest = _texts(block.rows[0]) or [""]
        names = [_texts(row) for _, row in block.above[-3:] if _role_count(row) > 1]
        if names and _repeats(names[-1]) and (not first or _is_levels(block.rows[0])):
            row = block.rows[0]
        elif not names and _is_levels(block.rows[0]):
            swept, *stepped = re.split(r"\s*[\\/]\s*(?=[Vv]_?[gdGD])", first)
            volts = (text if text.endswith("V") else f"{text} V" for text in rest)
            row = [swept, *(f"I ({''.join(f'{n}=' for n in stepped)}{text})" for text in volts)]
        else:
            continue
        block.above.append((block.lines.pop(0), row))
        del block.rows[0]
    return result


def _is_levels(row: Row) -> bool:
    """Whether a row is a voltage's or the temperature's name, and then only its values."""
    first, *rest = [text for text in _texts(row) if text] or [""]
    name = re.split(r"[\\/:=]", first)[0]
    named = role_of(*split_unit(name)) in ("vg", "vd", "vb", "T")
    return named and len(rest) > 1 and all(map(is_number, rest))


def _repeats(names: Sequence[str]) -> bool:
    roles = [name for name in names if role_of(*split_unit(name))]
    return len(set(roles)) < len(roles)


def _with_footers_above(blocks: list[Block], where: str) -> list[Block]:
    """The blocks, with the facts that stand under each of several tables moved above them."""
    if len(blocks) < 3 or blocks[-1].rows:
        return blocks
    stated = [[_facts_in(row) for _, row in block.above] for block in blocks]
    first, *between, last = (set[str]().union(*facts) for facts in stated)
    below = (last - first) & set[str]().union(*between)
    if not all(below <= names for names in between):
        raise InputError(
            f"{where}line {blocks[-1].above[0][0]}: {', '.join(sorted(below))} stands below some"
            " tables but not all; write it above each table that it applies to"
        )
    for (table, following), facts in zip(pairwise(blocks), stated[1:], strict=True):
        footer = [row for row, names in zip(following.above, facts, strict=True) if names & below]
        table.above[:0] = footer
        following.above = [row for row in following.above if row not in footer]
    return blocks


def _facts_in(row: Row) -> set[str]:
    table = FileTable("", [])
    with suppress(InputError):  # it is raised again where the line's place is known
        _apply_notes(table, row, "", [])
    return set(table.facts)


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
    return (
        bool(_SUMMARY.match(first))
        or re.fullmatch(r"[A-Za-z][\w/ ()]*[=:]", first) is not None
        or (first.startswith("#") and not is_marker(first))
    )


def _goes_on_summing(block: Block, row: Row) -> bool:
    """Whether a row is one more of the statistics under a table."""
    named = bool(re.match(r"\s*[A-Za-z]", str(row[0]))) and not is_marker(row[0])
    summing = _SUMMARY.match(str(block.above[0][1][0])) and any(map(is_number, block.above[-1][1]))
    return named and not is_number(row[0]) and bool(summing or _SUMMARY.match(str(row[0])))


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
    names = (GROUP.sub(r"\1", text.lstrip("#%! ")) for text in _texts(row))
    return sum(role_of(*split_unit(name)) is not None for name in names)


def _apply_notes(record: FileTable, row: Row, place: str, warnings: list[str]) -> bool:
    texts = [text for text in _texts(row) if text]
    if len(texts) > 1 and all("=" in text[1:-1] for text in texts):
        return any([apply_note(record, text, place, warnings) for text in texts])  # noqa: C419
    if 2 <= len(texts) <= 3 and not re.search("[:=]", texts[0]) and is_number(texts[1]):
        texts[0] += ":"
    return apply_note(record, respelled(" ".join(texts)), place, warnings)


def _headings(block: Block) -> tuple[list[_Heading] | None, int, list[tuple[int, Row]]]:
    """The columns' headings, their line, and the other lines above the data."""
    above = block.above
    width = len(_texts(block.rows[0])) if block.rows else 2
    pointed = any("." in str(cell) for row in block.rows[:1] for cell in row)
    candidates = [
        index
        for index, (_, row) in enumerate(above)
        if sum(map(bool, _texts(row))) >= max(min(2, width), width // 3) or _role_count(row) > 1
        if not (index and len(_texts(above[index - 1][1])) > 1 and _is_units(row))
        if not re.match(r"[#!%].*:( |$)", str(row[0]))
        if not str(row[0]).endswith(":") or _role_count(row) > 1
        if not any(map(is_number, row)) or _role_count(row) > 1
        if not (pointed and len(row) < width - 1 and not _role_count(row))  # a title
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
    units: list[str] = []
    notes: list[list[str]] = []
    rest = []
    for number, other in above[:index] + above[index + 1 :]:
        below, cells = number > line, _texts(other)
        if below and _is_units(other) and not units:
            units = ["", *cells[1:]] if cells[0].lower() in ("unit", "units") else cells
            if headings[0].upper() == "NO." and units[0] not in ("", "-"):
                units.insert(0, "")  # between spaces, the row number's blank unit is not seen
        elif _repeats(headings) and _is_levels(other):
            name = next(filter(None, cells)).rstrip(":= ")
            notes.append([f"{name} = {cell}" if is_number(cell) else "" for cell in cells])
        elif _differs_by_column(cells) or (below and _repeats(headings) and len(cells) > 1):
            notes.append(cells)
        else:
            rest.append((number, other))
    columns = zip_longest(headings, units, *(row[: len(headings)] for row in notes), fillvalue="")
    return (
        [_Heading(text, unit, tuple(filter(None, own))) for text, unit, *own in columns],
        line,
        rest,
    )


def _differs_by_column(cells: Sequence[str]) -> bool:
    """Whether a row's cells give one fact several values."""
    stated = {(k.lower(), v) for cell in cells for k, v in dict(_STATED.findall(cell)).items()}
    return len({name for name, _ in stated}) < len(stated)


def _fits(comment: Row, width: int) -> bool:
    """Whether a comment has a word for each column, and so may name them."""
    texts = _texts(comment)
    return len(texts) - (texts[0] in ("#", "%")) == width


def _is_units(row: Row) -> bool:
    texts = [text for text in _texts(row) if text]
    units = sum(_UNIT.fullmatch(text) is not None for text in texts)
    return units > len(texts) / 2 and _role_count(row) < len(texts)


def _with_unit(heading: str, unit: str, place: str) -> str:
    name, own = split_unit(heading)
    unit = unit.strip("[]()-")
    if own and unit and own.lower() != unit.lower():
        raise InputError(f"{place}: column '{heading}' is given a second unit, {unit}")
    return f"{name} [{unit}]" if name and unit else heading


def _columns(
    record: FileTable, written: list[_Heading], block: Block, where: str
) -> list[FileColumn]:
    texts = [heading.text for heading in written]
    parts = split_conditions(texts) if record.fixed is None else [(text, ()) for text in texts]
    headings, notes = [], []
    for (text, conditions), each in zip(parts, written, strict=True):
        name = f"I {text}".strip() if conditions and text[:1] in "([" else text
        headings.append(_with_unit(name, each.unit, record.place))
        notes.append(conditions + each.notes)
    if block.numbers is not None:
        cells: list[Sequence[object]] = list(np.ascontiguousarray(block.numbers.T))
    else:
        cells = list(zip_longest(*block.rows, fillvalue=""))
    if len(cells) == len(headings) + 1 and _counts_rows(cells[0]) and all(cells[-1][:1]):
        # R and pandas can leave the row index without a heading.
        headings, notes = ["", *headings], [(), *notes]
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
            columns[-1].notes, columns[-1].position = notes[number - 1], len(columns)
    _mark_keithley_columns(columns, dict(zip(headings, cells, strict=False)))
    names = [column.name for column in columns]
    for column in columns:
        if len(names) > 1 and "".join(names) == "ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: len(names)]:
            column.role = ""  # a spreadsheet's letters: C is no capacitance
        column.problem = column.problem and where + column.problem
    return columns


def _mark_keithley_columns(columns: list[FileColumn], cells: dict[str, Sequence[object]]) -> None:
    """Pair each SMU's columns as KickStart names them, and flag a buffer's limited readings."""
    for column in columns:
        if smu := re.fullmatch(r"(\w*SMU.*) Current", column.name):
            column.partner = f"{smu[1]} Voltage"
        elif column.name == "Reading" and "Source Limit" in cells:
            limited = [str(cell).strip() in ("T", "True") for cell in cells["Source Limit"]]
            flags = np.where(limited, Flag.COMPLIANCE, 0)
            column.flags = flags if column.flags is None else flags | column.flags


def _counts_rows(cells: Sequence[object]) -> bool:
    start = _texts(list(cells[:3]))
    return start in (["0", "1", "2"][: len(cells)], ["1", "2", "3"][: len(cells)])
