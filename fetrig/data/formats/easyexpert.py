"""The three CSV layouts of Keysight's EasyEXPERT: tagged lines, flat and short."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.formats.text_table import require_whole_last_row, split_lines
from fetrig.data.hints import Hints, parse_hint
from fetrig.data.messages import Code
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import is_number, parse_number
from fetrig.data.readers.tables.column_roles import role_of
from fetrig.data.readers.tables.file_table import FileTable
from fetrig.data.readers.tables.grid import Block, find_blocks, read_blocks
from fetrig.data.sweep import FloatArray

_START = re.compile(r'(?im)^"?(?:Setup ?Title|RecordTime|DataName|Dimension1)"?([,;\t])')
_TAGS = ("testparameter", "metadata", "dutparameter")
_FACTS = {
    "setuptitle": "title",
    "setup title": "title",
    "context.mainframe": "instrument",
    "testrecord.recordtime": "date",
    "recordtime": "date",
    "test date": "date",
    "testrecord.remarks": "remarks",
    "remarks": "remarks",
}
_FLAT_KEYS = ("test time", "device id", "count", "flag", "flags")
_TEST_NAMES = ("classic test name", "application test name")
_DEVICE = {"Lg": "L", "Wg": "W", "Temp": "T", "Polarity": "polarity"}
_POLARITIES = {"1": "n", "nch": "n", "-1": "p", "pch": "p"}


@dataclass(eq=False)
class _Test:
    """One record of the file."""

    line: int
    parameters: dict[str, list[str]] = field(default_factory=dict)
    tagged: Block = field(default_factory=Block)
    untagged: list[tuple[int, list[str]]] = field(default_factory=list)

    def text(self, name: str, index: int = 0) -> str:
        values = self.parameters.get(name.lower(), [])
        return values[index] if index < len(values) else ""

    def number(self, name: str, index: int = 0) -> float | None:
        with suppress(InputError):
            return parse_number(self.text(name, index), "")
        return None


def recognises(source: Source) -> bool:
    return _START.search(source.head) is not None


def read(source: Source, hints: Hints) -> Dataset:
    start = _START.search(source.head)
    separator = start[1] if start else ","
    require_whole_last_row(source.lines, separator)
    warnings: list[str] = []
    tests = list(_split_tests(source.lines, separator))
    last = tests[-1]
    _require_rows(last)  # an earlier record that is short was stopped, not cut
    records = _each_once({test: _read_test(test, warnings) for test in tests})
    if not (last.tagged.above or last.tagged.rows or len(last.untagged) > 1):
        if len(tests) == 1:
            raise InputError(f"line {len(source.lines)}: the file ends before its data")
        warnings.append(
            Code.INCOMPLETE(f"line {last.line}: the last record has no data; it may be cut short")
        )
    return assemble(source, "easyexpert", records, hints, _facts(tests[0]), warnings)


def _facts(test: _Test) -> dict[str, object]:
    return {label: test.text(name) for name, label in _FACTS.items() if test.text(name)}


def _split_tests(lines: list[str], separator: str) -> Iterator[_Test]:
    test = _Test(1)
    for number, row in split_lines(lines, separator):
        cells = [cell.strip() for cell in row]
        tag = cells[0].lower()
        following = lines[number].lower() if number < len(lines) else ""
        if tag in ("setuptitle", "setup title") or following.startswith("recordtime"):
            if test.tagged.above or test.untagged:
                yield test
            test = _Test(number, {"setuptitle": cells[1:]})
        elif tag == "datavalue":
            test.tagged.rows.append(cells[1:] or [""])
            test.tagged.lines.append(number)
        elif tag in ("dataname", "dataunit"):
            test.tagged.above.append((number, cells[1:] or [""]))
        elif (tag in _TAGS or cells[0] in ("Name", "Value")) and len(cells) > 1:
            name, *values = cells[1:] if tag in _TAGS else cells
            if name == "Value":  # an application test lists its names, and then their values
                names = test.parameters.pop("name", [])
                test.parameters |= {n.lower(): [v] for n, v in zip(names, values, strict=False)}
            else:
                test.parameters[name.lower()] = values
        elif _is_parameter(tag):
            test.parameters[tag] = cells[1:]
        elif any(cells):
            test.untagged.append((number, cells))
    yield test


def _is_parameter(tag: str) -> bool:
    known = ("analysissetup", "primitivetest", "applicationtest", "dimension1", "dimension2")
    return (
        tag in (*known, *_FACTS, *_FLAT_KEYS, *_TEST_NAMES)
        or re.match(r"[a-z]+\.[a-z]", tag) is not None
    )


def _read_test(test: _Test, warnings: list[str]) -> list[FileTable]:
    if test.tagged.above or test.tagged.rows:
        for number, cells in test.untagged:
            if any(map(is_number, cells)) and test.tagged.lines and number > test.tagged.lines[0]:
                raise InputError(f"line {number}: expected DataValue, found {cells[0]!r:.40}")
        length, count = _dimension(test, 1), _dimension(test, 2)
        if len(test.tagged.rows) < length * max(count, 1):
            warnings.append(
                Code.INCOMPLETE(f"line {test.line}: this record has fewer rows than it announces")
            )
        if test.tagged.rows and not count:
            length = 0
        # A measurement that was stopped leaves its remaining rows blank.
        while test.tagged.rows and not any(test.tagged.rows[-1]):
            del test.tagged.rows[-1], test.tagged.lines[-1]
        records = read_blocks([test.tagged], "", warnings)
    else:
        length = 0
        records = read_blocks(find_blocks(test.untagged), "", warnings)
    for record in records:
        if len(record):
            _describe(record, test, length or _curve_length(test, len(record)))
    return records


def _each_once(tables: dict[_Test, list[FileTable]]) -> list[FileTable]:
    """The tables, without the second copy that an application test's inner tests save.

    The inner tests know the biases that were forced, so they stay if they name their columns.
    """
    linked: dict[str, list[_Test]] = {}
    for test in tables:
        linked.setdefault(test.text("TestRecord.LinkKey"), []).append(test)
    linked.pop("", None)
    copies: set[int] = set()
    for tests in linked.values():
        inner = [t for t in tests if t.text("TestRecord.EntryPoint").lower() == "false"]
        for outer in (table for test in tests if test not in inner for table in tables[test]):
            parts = [part for test in inner for part in tables[test] if _repeats(part, outer)]
            whole = parts and sum(map(len, parts)) == len(outer)
            if whole and all(_roles(part) >= _roles(outer) for part in parts):
                copies.add(id(outer))
                for part in parts:
                    part.facts = outer.facts | part.facts
                    part.marks.settings |= outer.marks.settings
                    _limit_current(part, max(c.compliance or 0 for c in outer.columns))
            else:
                copies.update(map(id, parts))
    return [table for found in tables.values() for table in found if id(table) not in copies]


def _roles(table: FileTable) -> set[str | None]:
    return {role_of(column.name) for column in table.columns} & {"vg", "vd", "id"}


def _repeats(part: FileTable, whole: FileTable) -> bool:
    """Whether a current of `part` is also in `whole`, under any name and with either sign."""
    currents = [c for c in part.columns if c.partner or c.name[:1] in "Ii"]
    return any(
        np.abs(current.values).tobytes() in np.abs(column.values).tobytes()
        for current in currents
        if len(np.unique(current.values)) > 2
        for column in whole.columns
    )


def _limit_current(table: FileTable, limit: float | None) -> None:
    for column in table.columns:
        if role_of(column.name) == "id":
            column.compliance = column.compliance or limit


def _dimension(test: _Test, which: int) -> int:
    name = f"dimension{which}"
    sizes = (test.number(name, index) for index in range(len(test.parameters.get(name, []))))
    return int(max((size for size in sizes if size and size > 0), default=0))


def _require_rows(test: _Test) -> None:
    found, expected = len(test.tagged.rows), _dimension(test, 1) * max(_dimension(test, 2), 1)
    if found < expected and (found or test.tagged.above):
        line = test.tagged.lines[-1] if found else test.tagged.above[-1][0]
        raise InputError(
            f"line {line}: the data end after {found} of {expected} rows; the file is cut short"
        )


def _curve_length(test: _Test, rows: int) -> int:
    """The rows of a curve where no line states them; 0 if the setup does not tell either."""
    primary = _primary(test)
    count = int(test.number("Measurement.Secondary.Count") or 0)
    stepped = "VAR2" in test.parameters.get("channel.func", [])
    if (
        stepped
        and count > 0
        and rows % count == 0
        and (primary is None or rows >= len(primary) * count)
    ):
        return rows // count
    return len(primary) if stepped and primary is not None else 0


def _primary(test: _Test) -> FloatArray | None:
    start, stop, step, count = (
        test.number(f"Measurement.Primary.{name}") for name in ("Start", "Stop", "Step", "Count")
    )
    if start is None or stop is None or test.text("Measurement.Primary.Scale").startswith("LOG"):
        return None
    if step:
        count = abs((stop - start) / step) + 1 + 1e-6
    if not count or not 1 <= count <= 1e6:
        return None
    step = np.copysign(step, stop - start) if step else (stop - start) / max(count - 1, 1)
    levels = np.round(start + step * np.arange(int(count)), 12)
    double = test.text("Measurement.Primary.Locus").lower() == "double"
    return np.concatenate([levels, levels[::-1]]) if double else levels


def _describe(record: FileTable, test: _Test, length: int) -> None:
    record.marks.settings |= _facts(test)
    if name := test.text("TestRecord.TestTarget") or test.text("Device ID"):
        record.facts["name"] = name
    if frequency := test.number("Frequency"):
        record.facts["f"] = frequency
    record.facts |= _application_biases(test) | _application_device(test)
    _limit_current(record, test.number("IdMax"))
    channels = test.parameters.get("channel.vname", [])
    # Without a list of channels, an application test may have put several curves in one vector.
    if length and (channels or length < len(record)):
        record.curve_length = length
    for index, name in enumerate(channels):
        if name:
            _describe_channel(record, test, index, length)


def _application_biases(test: _Test) -> dict[str, float]:
    """The fixed biases among an application test's parameters, which Pch forces negated."""
    sign = -1 if test.text("Polarity").lower() in ("-1", "pch") else 1
    levels = {"vg": "Vg", "vd": "Vd", "vb": "Vsubs"}
    given = ((role, test.number(name)) for role, name in levels.items())
    return {role: sign * volts + 0.0 for role, volts in given if volts is not None}


def _application_device(test: _Test) -> dict[str, object]:
    """The device parameters of an application test, whose temperature is in Celsius."""
    facts = {}
    for name, fact in _DEVICE.items():
        text = test.text(name)
        if fact == "polarity":
            text = _POLARITIES.get(text.lower(), "")
        elif fact == "T":
            text = f"{test.number(name)} C"
        with suppress(ValueError):
            facts[fact] = parse_hint(fact, text)[1]
    return facts


def _describe_channel(record: FileTable, test: _Test, index: int, length: int) -> None:
    name = test.text("Channel.VName", index)
    mode = test.text("Channel.Mode", index).upper() or "V"
    function = test.text("Channel.Func", index).upper() or "CONST"
    rows = np.arange(len(record))
    level: float | FloatArray | None = None
    limit = test.number("Measurement.Bias.Compliance", index)
    if mode == "COMMON":
        level, limit = 0.0, None
    elif not mode.startswith("V"):
        limit = None
    elif function == "CONST":
        level = test.number("Measurement.Bias.Source", index)
    elif function == "VAR2":
        limit = test.number("Measurement.Secondary.Compliance")
        start, step = (test.number(f"Measurement.Secondary.{n}") for n in ("Start", "Step"))
        if start is not None and step is not None and length:
            level = np.round(start + step * np.floor(rows / length), 12)
    elif function == "VAR1" and record.swept is None:
        record.swept, limit = name, test.number("Measurement.Primary.Compliance")
        primary = _primary(test)
        if primary is not None and len(primary) == (length or len(record)):
            level = primary[rows % len(primary)]
    else:
        limit = None
    if level is not None:
        record.add_setting(name, level, "header")
    if record.swept == name and (voltage := record.find(name)):
        record.swept = voltage.name
    current = test.text("Channel.IName", index)
    if current and (column := record.find(current)):
        column.partner, column.compliance = name, limit


FORMAT = Format("EasyEXPERT", recognises, read)
