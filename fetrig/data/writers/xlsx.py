"""An Excel workbook, with the CSV layout on a sheet for each device, kind and temperature."""

import io
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.writers.stack import Stack, heading, stacks

_MOST_ROWS = 1_048_576
_LONGEST_TEXT = 32_767


class _AllDigits(float):
    """XlsxWriter formats numbers to 16 digits, and some floats need 17."""

    def __format__(self, format_spec: str) -> str:
        return float.__repr__(self).upper()


def files(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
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
