"""IC-CAP's measured data files (.mdm). In an export, what has no place there goes in comments."""

import math
import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import product

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.hints import CAPACITANCES, Hints, parse_hint
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import parse_column, parse_number
from fetrig.data.readers.tables.column_roles import role_of
from fetrig.data.readers.tables.file_table import FileColumn, FileTable, Marks
from fetrig.data.readers.tables.notes import apply_note
from fetrig.data.sweep import FloatArray
from fetrig.data.writers.stack import Stack, stacks

_Line = tuple[int, str]

_SPICE = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "meg": 6}
_SPICE_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*(meg|[afpnumk]?)m?")
_VALUES = {"W": ("MAIN.W", "W"), "L": ("MAIN.L", "L"), "channels": ("MAIN.M", "M")}
_SETUPS = {"c_g_ds": "cgc", "c_g_dsb": "cgg", "c_g_b": "cgb", "c_oxide": "cgg"}
_OPPOSITE_THE_GATE = {"DS": "cgc", "BDS": "cgg"}
_TERMINALS = {f"{mode}{node}": f"{mode} {node}".upper() for mode in "vi" for node in "gdsb"}
_INPUTS = {name: f"{text} GROUND DEFAULT 0" for name, text in _TERMINALS.items()}
_INPUTS |= {"f": "F", "t": "T"}
_OUTPUTS = {name: f"{text} GROUND DEFAULT B" for name, text in _TERMINALS.items()}
_OUTPUTS |= {"cgc": "C G D CM B", "cgb": "C G B CM B", "cgg": "C G GROUND CM B"}


@dataclass
class _Input:
    """One input of the header: a bias, and how it is swept."""

    name: str
    mode: str
    nodes: tuple[str, ...] = ()
    unit: str = ""
    compliance: float | None = None
    order: int | None = None
    count: int | None = None
    constant: float | None = None


@dataclass
class _Header:
    """The header of an mdm file."""

    inputs: list[_Input] = field(default_factory=list)
    outputs: dict[str, list[str]] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)

    @property
    def swept(self) -> _Input | None:
        return next((item for item in self.inputs if item.order == 1), None)


def recognises(source: Source) -> bool:
    return re.search(r"(?im)^\s*BEGIN_HEADER\s*$|\A\s*! *VERSION *=", source.head) is not None


def read(source: Source, hints: Hints) -> Dataset:
    warnings: list[str] = []
    stated = FileTable("", [])
    content: list[_Line] = []
    for number, line in enumerate(source.lines, 1):
        if line.startswith("! #"):
            apply_note(stated, line[2:], f"line {number}", warnings)
        elif (text := line.strip()) and text[0] != "!":
            content.append((number, text))
    lines = iter(content)
    header = _read_header(lines, len(source.lines))
    stated.facts = _facts(header, warnings) | stated.facts
    records = [_read_block(lines, number, header, stated) for number in _block_starts(lines)]
    counts = [item.count for item in header.inputs if (item.order or 0) > 1 and item.count]
    if len(records) < math.prod(counts):
        raise InputError(
            f"line {len(source.lines)}: the file ends after {len(records)} of the"
            f" {math.prod(counts)} curves that its header lists; it is cut short"
        )
    facts = {name: value for name, value in header.values.items() if value}
    return assemble(source, "mdm", records, hints, facts, warnings)


def _read_header(lines: Iterator[_Line], last: int) -> _Header:
    header, section = _Header(), ""
    for number, line in lines:
        name, *words = line.split()
        if name.upper() == "END_HEADER":
            return header
        if not words and name.upper().endswith(("_INPUTS", "_OUTPUTS", "_VALUES", "_HEADER")):
            section = name.upper()
        elif section.endswith("_INPUTS") and words:
            header.inputs.append(_read_input(name, words, f"line {number}", section))
        elif section == "ICCAP_OUTPUTS" and words:
            header.outputs[name.lower()] = [word.upper() for word in words]
        elif section == "ICCAP_VALUES":
            header.values[name] = line[len(name) :].strip().strip('"').strip()
    raise InputError(f"line {last}: the file ends before END_HEADER; it is cut short")


def _read_input(name: str, words: list[str], place: str, section: str) -> _Input:
    words = [word.upper() for word in words]
    item = _Input(name, words[0])
    if item.mode in ("V", "I") and len(words) > 5:
        item.nodes, item.unit, item.compliance = tuple(words[1:3]), words[3], _spice(words[4])
    start = next((i for i, w in enumerate(words) if w in ("LIN", "LOG", "LIST", "CON")), None)
    if start is None:
        return item
    sweep, *numbers = words[start:]
    if len(numbers) < {"LIN": 4, "LOG": 1, "LIST": 2, "CON": 1}[sweep]:
        raise InputError(f"{place}: the {sweep} sweep of '{name}' lacks some of its numbers")
    if sweep == "CON":
        item.constant = _spice(numbers[0])
    elif section == "ICCAP_INPUTS":
        item.order = int(parse_number(numbers[0], place))
        if sweep != "LOG":
            item.count = int(parse_number(numbers[3 if sweep == "LIN" else 1], place))
    return item


def _spice(text: str) -> float | None:
    match = _SPICE_NUMBER.fullmatch(text.lower())
    return float(Decimal(match[1]).scaleb(_SPICE[match[2]])) if match else None


def _facts(header: _Header, warnings: list[str]) -> dict[str, object]:
    values = {name.upper(): value for name, value in header.values.items() if value}
    written: dict[str, object] = {}
    for fact, names in _VALUES.items():
        if text := next((values[name] for name in names if name in values), None):
            written[fact] = text if _spice(text) is None else _spice(text)
    if "TEMP" in values:
        written["T"] = f"{values['TEMP']} C"
    if "TYPE" in values:
        sign = _spice(values["TYPE"]) or 0.0
        written["polarity"] = {1.0: "n", -1.0: "p"}.get(sign, values["TYPE"])
    if "DEV_NAME" in values:
        written["name"] = values["DEV_NAME"]
    if capacitance := _capacitance(values):
        written["cv"] = capacitance
    facts = {}
    for fact, value in written.items():
        try:
            facts[fact] = parse_hint(fact, value)[1]
        except ValueError as error:
            warnings.append(f"the header's {fact} is not used: {error}")
    return facts


def _capacitance(values: dict[str, str]) -> str | None:
    """Which capacitance was measured, from the setup's type or a comment like "G-High, S/D-Low"."""
    setup = values.get("MASTER_SETUP_TYPE", "").strip("~").lower()
    sides = re.findall(r"([GSDB][GSDB+/]*)-(?:High|Low)", values.get("COMMENT", ""))
    if setup not in _SETUPS and len(sides) == 2 and "G" in sides:
        other = "".join(sorted(set("".join(sides)) - set("G+/")))
        return _OPPOSITE_THE_GATE.get(other)
    return _SETUPS.get(setup)


def _block_starts(lines: Iterator[_Line]) -> Iterator[int]:
    for number, line in lines:
        if line.upper() != "BEGIN_DB":
            raise InputError(f"line {number}: expected BEGIN_DB, found {line!r:.40}")
        yield number


def _read_block(
    lines: Iterator[_Line], start: int, header: _Header, stated: FileTable
) -> FileTable:
    levels = {item.name: item.constant for item in header.inputs if item.constant is not None}
    names: list[str] = []
    rows, numbers = [], []
    number = start
    for number, line in lines:
        words = line.split()
        if len(words) == len(names) and line[0] in "-0123456789":  # as nearly all lines are
            rows.append(words)
            numbers.append(number)
        elif words[0].upper() == "END_DB":
            break
        elif words[0].upper() in ("ICCAP_VAR", "USER_VAR") and len(words) == 3:
            levels = {k: v for k, v in levels.items() if k.lower() != words[1].lower()}
            levels[words[1]] = parse_number(words[2], f"line {number}")
        elif line[0] == "#" and not names:
            names = line[1:].split()
        elif len(words) == len(names):
            rows.append(words)
            numbers.append(number)
        else:
            raise InputError(
                f"line {number}: {len(words)} values under {len(names)} column names;"
                " the file is cut short or damaged"
            )
    else:
        raise InputError(f"line {number}: the file ends before END_DB; it is cut short")
    marks = Marks() if stated.marks == Marks() else deepcopy(stated.marks)
    record = replace(stated, place=f"line {start}", marks=marks)
    record.columns = [parse_column("", texts, numbers) for texts in zip(*rows, strict=True)]
    for column, name in zip(record.columns, names, strict=False):
        column.name = name
        column.problem = column.problem and column.problem.replace("''", f"'{column.name}'", 1)
    if record.fixed is not None:
        record.columns = _real_parts(record.columns)
    record.curve_length = len(rows)
    for name, value in levels.items():
        record.add_setting(name, value, "header")
    _describe(record, header)
    return record


def _real_parts(columns: list[FileColumn]) -> list[FileColumn]:
    """Keep the real parts of an export's times and flags.

    An export writes times and flags as complex outputs, having no other kind for them.
    """
    real = [column for column in columns if not column.name.startswith("I:")]
    return [replace(c, name=re.sub(r"^R:(.*)\(1,1\)$", r"\1", c.name)) for c in real]


def _describe(record: FileTable, header: _Header) -> None:
    """Tell the record what the header knows of its columns."""
    swept = header.swept
    axis = record.find(swept.name) if swept else None
    if swept and axis:
        record.swept = axis.name if swept.mode != "T" else None
        if swept.count and len(record) < swept.count:
            record.marks.complete = False
    by_unit = {item.unit: item for item in header.inputs if item.mode == "V"}
    by_unit.pop("DEFAULT", None)
    capacitances: list[FileColumn] = []
    for column in record.columns:
        mode, *words = header.outputs.get(column.name.lower(), [""])
        if mode == "I" and len(words) > 2 and words[2] in by_unit:
            column.compliance = by_unit[words[2]].compliance
            column.partner = by_unit[words[2]].name
        elif mode == "C":
            capacitances.append(column)
        elif role_of(column.name) == "T" and record.fixed is None:
            column.unit = "C"
    if len(capacitances) == 1 and swept and axis and swept.mode == "V" and record.fixed is None:
        _describe_cv(record, capacitances[0], axis, swept, header)


def _describe_cv(
    record: FileTable, capacitance: FileColumn, axis: FileColumn, swept: _Input, header: _Header
) -> None:
    if role_of(capacitance.name) not in CAPACITANCES:
        capacitance.role = "c"
    if swept.nodes[1:] == ("G",):
        axis.role, axis.values = "vg", np.negative(axis.values) + 0.0
    elif role_of(axis.name) is None:
        axis.role = "vg"
    elif role_of(axis.name) != "vg" and "G" not in header.outputs[capacitance.name.lower()][1:3]:
        record.kind = "other"  # a junction's capacitance


def write(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
    for stack in stacks(dataset):
        if _is_a_grid(stack):
            yield stack.title, _text(stack)
        else:
            for sweep in stack.sweeps:
                yield f"{stack.title}_sweep{sweep.id}", _text(replace(stack, sweeps=(sweep,)))


def _axis(stack: Stack) -> str:
    name = stack.first.axis
    return name if name in stack.first.columns else next(iter(stack.first.columns))


def _steps(stack: Stack) -> dict[str, list[float]]:
    """The values of each fixed condition, the one that changes most often first."""
    rows = {name: [sweep.at[name] for sweep in stack.sweeps] for name in stack.fixed}
    names = sorted(rows, key=lambda name: -np.count_nonzero(np.diff(rows[name])))
    return {name: list(dict.fromkeys(rows[name])) for name in names}


def _is_a_grid(stack: Stack) -> bool:
    """Whether one header can describe all the sweeps: one axis, at every mix of the steps."""
    axis, steps = _axis(stack), _steps(stack)
    found = [tuple(sweep.at[name] for name in reversed(steps)) for sweep in stack.sweeps]
    expected = product(*reversed(steps.values()))
    return all(next(expected, None) == levels for levels in found) and (
        next(expected, None) is None
        and all(np.array_equal(s.columns[axis], stack.first.columns[axis]) for s in stack.sweeps)
    )


def _text(stack: Stack) -> bytes:
    axis = _axis(stack)
    outputs = [name for name in stack.names() if name not in (axis, *stack.fixed)]
    lines = ["! VERSION = 6.00", *(f"! {note}" for note in stack.notes())]
    lines += ["BEGIN_HEADER", " ICCAP_INPUTS", *_inputs(stack, axis), " ICCAP_OUTPUTS"]
    lines += [f"  {_word(name)} {_OUTPUTS.get(name, 'U')}" for name in outputs]
    lines += [" ICCAP_VALUES", *_values(stack), "END_HEADER"]
    for sweep in stack.sweeps:
        values = stack.columns(sweep)
        columns = {_word(axis): values[axis]}
        for name in outputs:
            if name in _OUTPUTS:
                columns[name] = values[name]
            else:  # an output of no electrical kind is complex
                columns[f"R:{_word(name)}(1,1)"] = values[name]
                columns[f"I:{_word(name)}(1,1)"] = np.zeros(len(sweep), dtype=np.int64)
        lines += ["", "BEGIN_DB"]
        lines += [f" ICCAP_VAR {name} {float(sweep.at[name])!r}" for name in stack.fixed]
        lines += ["", f" #{' '.join(columns)}"]
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        lines += [f"  {' '.join(map(repr, row))}" for row in rows]
        lines.append("END_DB")
    return "\n".join([*lines, ""]).encode("utf-8")


def _word(name: str) -> str:
    return re.sub(r"[^\w]", "_", name, flags=re.ASCII)


def _inputs(stack: Stack, axis: str) -> Iterator[str]:
    sweeps = {axis: _sweep(stack.first.columns[axis], 1)}
    for order, (name, levels) in enumerate(_steps(stack).items(), 2):
        constant = f"CON {float(levels[0])!r}"
        sweeps[name] = _sweep(np.array(levels), order) if len(levels) > 1 else constant
    for name, sweep in sweeps.items():
        yield f"  {_word(name)} {_INPUTS.get(name, 'P X DEFAULT')} {sweep}"


def _sweep(values: FloatArray, order: int) -> str:
    count, start, stop = len(values), float(values[0]), float(values[-1])
    if count > 2 and start != stop:
        step = (stop - start) / (count - 1)
        if np.allclose(np.diff(values), step, rtol=1e-6, atol=0):
            return f"LIN {order} {start!r} {stop!r} {count} {step:.12g}"
    return f"LIST {order} {count} {' '.join(map(repr, values.tolist()))}"


def _values(stack: Stack) -> Iterator[str]:
    device, kelvin = stack.first.device, stack.first.at.get("T")
    values = {
        "TYPE": {"n": 1, "p": -1, None: None}[device.polarity],
        "TEMP": None if kelvin is None else kelvin - 273.15,
        "MAIN.W": device.W,
        "MAIN.L": device.L,
        "MAIN.M": device.channels,
    }
    return (f'  {name} "{value:.12g}"' for name, value in values.items() if value is not None)


FORMAT = Format("IC-CAP mdm", recognises, read, write, ".mdm")
