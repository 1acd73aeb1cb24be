"""Numbers as instruments and spreadsheets write them in cells."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache

import numpy as np

from fetrig.data.errors import InputError
from fetrig.data.readers.tables.file_table import FileColumn
from fetrig.data.sweep import Flag

_STATUS = {
    "": Flag.NONE,
    "N": Flag.NONE,
    "C": Flag.COMPLIANCE,
    "T": Flag.OTHER_COMPLIANCE,
    "X": Flag.OSCILLATION,
    "V": Flag.OVERFLOW,
}
_PREFIXES = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3}
_PREFIXES |= {"k": 3, "M": 6, "G": 9}
_CELL = re.compile(
    r"(?P<status>[NCTXV](?=[ +-])|) *"
    r"(?P<number>[-+]? ?(?:\d[\d.,' ]*|[.,]\d+)(?:[eEdD][-+]?\d{1,3})?)"
    r" *(?P<prefix>[afpnuμmkMG]?)(?P<unit>V|A|F|S|s|Hz|K|°C|Ohm|ohm|Ω|)"
)
_OVERFLOW = re.compile(
    r"[-+]?(inf(inity)?|∞|1\.#inf\w*|over(flow|range|load)?|ovfl?w?|ovld|oflo|o\.?l\.?|\*+)"
)
_MISSING = re.compile(r"|[-+]?nan|n/?a|null|none|-+|#[a-z/0]+[!?]?|-?1\.#(ind|qnan)\w*")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
# A mark that cannot be a thousands separator: not three digits after it, or 0 or four before.
_DECIMAL = {
    mark: re.compile(rf"\d[{mark}](?!\d{{3}}(?![\deE]))\d|(?:(?<![\d.,])0|\d{{4}})[{mark}]\d")
    for mark in ".,"
}
_TERMINALS = ("gate", "drain", "source", "bulk", "body")  # in "Gate V" the V is the quantity
_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\(Hz\))*)\))")
_UNIT = r"(?:[afpnuµμmk]?(?:[VAFSs]|Hz)|MHz|K|°C|degC)"
_TRAILING_UNIT = re.compile(
    rf"(.{{2,}}?|[tTfCG])(?:\s*/\s*|\s+in\s+|,\s*|[ _])((?i:(?<![\w]){_UNIT})|{_UNIT})"
)
_PER_WIDTH = re.compile(
    r"(.+?)(?:\s*/\s*|\s+in\s+|,\s*|[ _])([fpnuµμm]?A)(?:/|_|_per_)([nuµμcm]?m)"
)


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return _CELL.fullmatch(_plain(cell)) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_marker(cell: object) -> bool:
    """Whether the cell is empty, or stands for a reading that has no value."""
    text = _plain(str(cell)).lower()
    return bool(_MISSING.fullmatch(text) or _OVERFLOW.fullmatch(text))


@lru_cache(maxsize=1024)
def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and its unit: "Id (mA)", "Id [mA]", "Id / mA" and "Id_mA" are alike."""
    heading = " ".join(heading.translate(_BRACKETS).replace("\u200b", "").split())[:200]
    if match := _NAME_AND_UNIT.fullmatch(heading):
        unit = (match[2] or match[3] or "").strip()
        function = match[1].lower().lstrip("-") in ("abs", "sqrt", "log", "log10", "ln")
        if match[2] is not None or not (function or re.fullmatch(r"[\d,]*|.*=.*", unit)):
            return match[1], unit
    elif match := _PER_WIDTH.fullmatch(heading):
        return match[1], f"{match[2]}/{match[3]}"
    elif (match := _TRAILING_UNIT.fullmatch(heading)) and match[1].lower() not in _TERMINALS:
        return match[1], match[2]
    return heading, ""


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark of a table's cells, or None if nothing tells 1,234 from 1.234."""
    text = "\n".join(cell for cell in cells if isinstance(cell, str))
    if "," not in text or _DECIMAL["."].search(text):
        return "."
    return "," if _DECIMAL[","].search(text) else None


def parse_column(
    heading: str, cells: Sequence[object], lines: Sequence[int], mark: str | None = "."
) -> FileColumn:
    """The column under `heading`. `lines` are the cells' line numbers, for messages."""
    name, unit = split_unit(heading)
    if mark == "." or not any(isinstance(cell, str) and "." in cell for cell in cells):
        try:
            return FileColumn(name, np.array(cells, dtype=np.float64), unit)
        except (ValueError, TypeError):
            pass
    flags = np.zeros(len(cells), dtype=np.int64)
    column = FileColumn(name, np.full(len(cells), np.nan), unit, flags)
    units = set()
    for index, cell in enumerate(cells):
        try:
            column.values[index], flag, cell_unit = _parse_cell(cell, mark)
        except ValueError as error:
            column.problem = column.problem or f"line {lines[index]}, column '{name}': {error}"
            continue
        if flag:
            flags[index] = flag
        if cell_unit is not None:
            units.add(cell_unit)
        elif math.isfinite(column.values[index]) and column.values[index]:
            units.add(unit)
    if len(units - {""}) > 1:
        mixed = " and ".join(sorted(units - {""}))
        column.problem = column.problem or f"line {lines[0]} on: column '{name}' mixes {mixed}"
    column.unit = max(units, default="") or unit
    return column


def parse_number(cell: object, place: str) -> float:
    """A single finite number of a header."""
    try:
        number = _parse_cell(cell, decimal_mark([cell]) or ",")[0]
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if not math.isfinite(number):
        raise InputError(f"{place}: expected a number, found {cell!r:.40}")
    return number


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        text = text.replace("’", "'").replace("\u200b", "")
    return text.strip().removeprefix("'")


def _parse_cell(cell: object, mark: str | None) -> tuple[float, int, str | None]:
    """The value, its flag, and its unit if it has one. A prefix is already in the value."""
    if not isinstance(cell, str):
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell), 0, None
        raise ValueError(f"expected a number, found {cell}")
    if mark == "." or "." not in cell:
        try:
            return float(cell.replace(",", ".") if mark == "," else cell), 0, None
        except ValueError:
            pass
    text = _plain(cell)
    match = _CELL.fullmatch(text)
    if match is None:
        if _OVERFLOW.fullmatch(text.lower()):
            return math.nan, Flag.OVERFLOW, None
        if _MISSING.fullmatch(text.lower()):
            return math.nan, 0, None
        raise ValueError(f"expected a number, found {cell!r:.40}")
    try:
        number = Decimal(_with_point(match["number"], mark)).scaleb(_PREFIXES[match["prefix"]])
    except ArithmeticError:
        raise ValueError(f"expected a number, found {cell!r:.40}") from None
    return float(number), _STATUS[match["status"]], match["unit"] or None


def _with_point(number: str, mark: str | None) -> str:
    number = re.sub(r"^([-+]) ", r"\1", number.strip()).lower().replace("d", "e")
    if mark is None and "," in number:
        raise ValueError(f"the comma in '{number}' may mark decimals or thousands; use a point")
    if _GROUPED[mark or "."].fullmatch(number):
        number = re.sub(r"[.' ]" if mark == "," else r"[,' ]", "", number)
    return number.replace(",", ".")
