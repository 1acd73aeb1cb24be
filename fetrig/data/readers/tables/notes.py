"""The `key: value unit` lines above a table, which fetrig's exports also use for their marks."""

import json
import re
from copy import deepcopy
from typing import get_args

from fetrig.data.device import SAMPLE_FACTS
from fetrig.data.errors import InputError
from fetrig.data.hints import AGES, KEYS, parse_hint
from fetrig.data.messages import Code
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.column_roles import role_of
from fetrig.data.readers.tables.file_table import FileTable, Marks
from fetrig.data.sweep import UNITS, SweepKind
from fetrig.data.units import parse_quantity

_NOTE = re.compile(r"([^:=]{1,60}?) ?[:=]\s*(.*)")
_ALIASES = {key.lower(): key for key in KEYS if key != "gain"} | {
    "device": "name",
    "width": "W",
    "length": "L",
    "temperature": "T",
    "temp": "T",
    "vds": "vd",
    "vgs": "vg",
    "vbs": "vb",
    "f": "f",
    "frequency": "f",
    "id": "id",
    "stress time": "stress_time",
    "t_stress": "stress_time",
    "recovery time": "recovery_time",
}
_TAG = re.compile(r"(?i)tag (.+)|(wafer|chip|lot)")


def apply_note(record: FileTable, line: str, place: str, warnings: list[str]) -> bool:
    """Add what `line` says to `record`. False if it is no note that we know."""
    match = _NOTE.fullmatch(line.lstrip("#!% \t").rstrip())
    if match is None or not match[2]:
        return False
    name, text = match[1].strip().lower(), _unquoted(match[2])
    try:
        if sweep := re.fullmatch(r"sweep (\d{1,9}) (.+)", match[1], re.IGNORECASE):
            marks = record.marks_by_sweep.setdefault(int(sweep[1]), deepcopy(record.marks))
            return _apply_mark(marks, sweep[2], text)
        if name == "measurement" and text.lower() in get_args(SweepKind):
            record.kind = text.lower()  # type: ignore[assignment]
        elif name == "swept column":
            record.swept = text
        elif name == "fixed columns":
            record.fixed = tuple(text.split())
        elif tag := _TAG.fullmatch(match[1].strip()):
            _add_tags(record, {tag[1] or name: text})
        elif name in ("tag", "tags"):
            _add_tags(record, text)
        elif name == "die" and re.fullmatch(r"[\w-]+", text):  # a lab's own name, such as B7
            _add_tags(record, {"die_name": text})
        elif name in _ALIASES:
            _apply_fact(record, _ALIASES[name], text, bare_is_kelvin=name == "t")
        else:
            return False
    except ValueError as error:
        # A comment in fetrig's own layout must be right. A title above a table may say anything.
        # "area" may also say where on the wafer.
        own = name.startswith("sweep") or (match[1] in KEYS and name != "area")
        if own and line.lstrip().startswith("#"):
            raise InputError(f"{place}: {match[1]}: {error}") from None
        warnings.append(f"{place}: '{line.strip():.60}' is not used: {error}")
    return True


def respelled(note: str) -> str:
    """A note in fetrig's spelling: "V_DS = 1", "Drain voltage: 1 V" or "Width/um = 10"."""
    match = re.fullmatch(r"[#!%\s]*([^:=]{1,40}?)\s*[:=]\s*([-+.\d].*)", note)
    if match is None:
        return note
    size = re.fullmatch(
        r"(?i)(?:channel )?(width|length|W|L|area) ?[/(\[] ?(.?m(?:\^?2|²)?)[)\]]?", match[1]
    )
    name, unit = (size[1], size[2]) if size else split_unit(match[1])
    role = role_of(name)
    if role not in ("vg", "vd", "vb", *AGES) or name.lower()[:2] == "vs":
        role = None
    if not size and (not role or match[1].lower() == role):
        return note
    return f"{role or name}: {match[2]} {'' if match[2][-1].isalpha() else unit}"


def _unquoted(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == '"':
        try:
            return str(json.loads(text))
        except ValueError:
            pass
    return text


def _apply_fact(record: FileTable, name: str, text: str, *, bare_is_kelvin: bool) -> None:
    if name not in ("name", "kind", *SAMPLE_FACTS):
        text = re.sub(r"^([-+]?\d+),(\d)", r"\1.\2", text)
    if name == "id" and not text.endswith("A"):
        return  # an identifier
    if name in ("f", "id"):
        record.facts[name] = parse_quantity(text, UNITS[name])
        return
    if name == "T" and not bare_is_kelvin and text[-1:].isdigit():
        raise ValueError("it does not say K or C")
    field, value = parse_hint(name, text)
    record.facts[field] = value


def _add_tags(record: FileTable, tags: object) -> None:
    record.facts["tags"] = {**record.facts.get("tags", {}), **parse_hint("tags", tags)[1]}


def _apply_mark(marks: Marks, name: str, text: str) -> bool:
    if name.lower() == "incomplete":
        marks.complete = text.lower() != "yes"
    elif name.lower() == "excluded":
        marks.excluded = text.lower() == "yes"
    elif name.lower() == "warning":
        marks.warnings.append(text)
    elif name.lower() == "warning code" and marks.warnings:
        marks.warnings[-1] = Code.named(text)(marks.warnings[-1])
    elif name.lower() == "settings":
        settings = json.loads(text)
        marks.settings = settings if isinstance(settings, dict) else {}
    elif name.startswith("window "):
        low, high = (parse_quantity(end, "") for end in text.split())
        marks.windows[name.removeprefix("window ")] = (low, high)
    elif name.startswith("at "):
        marks.at[name[3:]] = parse_quantity(text, UNITS.get(name[3:], ""))
    else:
        return False
    return True
