"""Excel workbooks: a Keithley 4200's, any with plain tables, and exports in the CSV layout."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format, keithley4200_settings
from fetrig.data.hints import Hints
from fetrig.data.readers.facts.in_names import facts_in_name
from fetrig.data.readers.source import NoTableError, Source, require_within_limit
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.file_table import FileTable
from fetrig.data.readers.tables.grid import Row, find_blocks, read_blocks
from fetrig.data.writers.stack import Stack, heading, stacks

_XLS = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_ZIP = b"PK\x03\x04"
_MOST_CELLS = 30_000_000  # about 1 GB once read, since empty cells between used ones count
_MOST_ROWS = 1_048_576
_LONGEST_TEXT = 32_767


def recognises(source: Source) -> bool:
    return source.start.startswith((_XLS, _ZIP))


def read(source: Source, hints: Hints) -> Dataset:
    sheets = _load(source)
    warnings: list[str] = []
    runs = keithley4200_settings.read_settings(sheets.get("Settings", []))
    if runs:
        del sheets["Settings"]
        if any(cell != "" for row in sheets.pop("Calc", []) for cell in row):
            warnings.append("the Calc sheet is not read")
    records = []
    for name, run in keithley4200_settings.pair_with_sheets(runs, list(sheets), warnings):
        for record in _read_sheet(name, sheets[name], warnings):
            if run:
                keithley4200_settings.apply_settings(record, run)
            records.append(record)
    facts = runs[0].facts if runs else {}
    return assemble(source, "k4200" if runs else "workbook", records, hints, facts, warnings)


def _read_sheet(name: str, rows: list[Row], warnings: list[str]) -> list[FileTable]:
    filled = [(line, row) for line, row in enumerate(rows, 1) if row.count("") < len(row)]
    records = read_blocks(find_blocks(filled), f"sheet '{name}', ", warnings)
    if filled and not records:
        warnings.append(f"sheet '{name}' holds no table of numbers; it is left out")
    for record in records:
        if record.fixed is None:
            for fact, value in facts_in_name(name).items():
                if fact not in record.facts:
                    record.facts[fact], record.origins[fact] = value, "sheet name"
    return records


def _load(source: Source) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    data = source.data
    if data.startswith(_ZIP):
        _check_archive(data)
    elif source.path.suffix.lower() in (".doc", ".ppt", ".msg", ".db", ".msi"):
        raise NoTableError("an Office document, but no workbook")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            book.get_sheet_by_name(sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]
        for sheet in sheets:
            last_row, last_column = sheet.end or (0, 0)
            _require_extent(f"sheet '{sheet.name}'", last_row + 1, last_column + 1)
        return {sheet.name: list(sheet.to_python(skip_empty_area=False)) for sheet in sheets}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust library is no Exception
        raise InputError(f"the workbook is cut short, damaged or protected ({error})") from None


def _check_archive(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_within_limit(sum(m.file_size for m in archive.infolist()), "unzipped, it")
            names = archive.namelist()
            opendocument = archive.read("mimetype") if "mimetype" in names else b""
            if "word/document.xml" in names or opendocument.endswith(b".text"):
                raise NoTableError("a word processor's document, not a workbook")
            if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
                raise NoTableError("a zip archive, but no workbook; unpack it first")
            for name in names:
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                    _check_extent(name, archive.read(name))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"the workbook is cut short or damaged ({error})") from None


def _check_extent(name: str, sheet: bytes) -> None:
    letters = max(
        set(re.findall(rb'<c r="([A-Z]+)', sheet)), key=lambda c: (len(c), c), default=b""
    )
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    rows = max(map(int, re.findall(rb'<row r="(\d+)', sheet)), default=0)
    _require_extent(name, rows, columns)


def _require_extent(name: str, rows: int, columns: int) -> None:
    if rows * columns > _MOST_CELLS:
        raise InputError(
            f"{name} spans {rows} rows by {columns} columns, and the limit is"
            f" {_MOST_CELLS:,} cells; delete stray cells, or save it as CSV"
        )


class _AllDigits(float):
    """A float that is written with all 17 digits, where XlsxWriter would write 16."""

    def __format__(self, format_spec: str) -> str:
        return float.__repr__(self).upper()


def write(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
    import xlsxwriter

    if not (tables := stacks(dataset)):
        return
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        # With a fixed date, the same sweeps give the same bytes.
        book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
        bold = book.add_format({"bold": True})
        for number, stack in enumerate(tables, 1):
            title = re.sub(r"[^\w-]+", "_", stack.title, flags=re.ASCII)[-26:]
            _write_sheet(book.add_worksheet(f"{number} {title}"[:31]), stack, bold)
    yield "", data.getvalue()


def _write_sheet(sheet: Any, stack: Stack, bold: object) -> None:
    notes = stack.notes()
    points = sum(map(len, stack.sweeps))
    if len(notes) + 1 + points > _MOST_ROWS or max(map(len, notes)) > _LONGEST_TEXT:
        raise InputError(
            f"{stack.dataset.source}: {stack.title} ({points} points) is more than an Excel sheet"
            " holds; export it as csv"
        )
    for row, note in enumerate(notes):
        sheet.write_string(row, 0, note)
    for column, name in enumerate(stack.names()):
        sheet.write_string(len(notes), column, heading(name), bold)
    sheet.set_column(0, len(stack.names()) - 1, 14)
    top = len(notes) + 1
    for sweep in stack.sweeps:
        for column, values in enumerate(stack.columns(sweep).values()):
            for row, value in enumerate(values.tolist(), top):
                if math.isfinite(value):
                    sheet.write_number(row, column, _AllDigits(value))
        top += len(sweep)


FORMAT = Format("Excel workbook", recognises, read, write, ".xlsx", general=True)
