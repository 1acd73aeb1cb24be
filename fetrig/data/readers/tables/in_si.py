"""A table's columns with their roles, SI values and flags, and the kind of sweep that they hold."""

import re

import numpy as np

from fetrig.data.errors import InputError
from fetrig.data.hints import BIASES, CAPACITANCES, Hints
from fetrig.data.messages import Code
from fetrig.data.readers.source import ForeignFileError
from fetrig.data.readers.tables import curve_starts
from fetrig.data.readers.tables.column_roles import (
    ROLE_UNITS,
    assign_roles,
    is_blank,
    key,
    per_width,
    role_of,
    to_si,
    without_overflow,
)
from fetrig.data.readers.tables.file_table import FileTable
from fetrig.data.readers.tables.impedance import add_capacitance
from fetrig.data.sweep import AXES, Flag, FlagArray, FloatArray, SweepKind, unit_of

_ROW_NUMBERS = ("", "no", "index", "#", "unnamed:0")
_SPECTRA = ("magnitude", "mag", "psd", "amplitude", "noise", "spectrum")
_GENERIC = re.compile(r"(v|voltage|current)\d*|i\d+|\w*smu\w*current|reading")
_NEAR_COMPLIANCE = 0.995


class UnclearError(InputError):
    """A measurement whose columns need the user's word."""


class TableInSI:
    """A record whose columns have their roles and SI values."""

    def __init__(self, record: FileTable, hints: Hints, warnings: list[str]) -> None:
        self.record = record
        if not record.curve_length and (step := record.find(hints.columns.get("step", ""))):
            record.reorder(curve_starts.by_step(step.values))
        add_capacitance(record)
        self.roles = assign_roles(record, hints.columns, warnings)
        self.step = self.roles.pop("step", None)
        self.numbers = record.find("sweep") or record.find("curve")
        self._stored_flags = record.find("flags")
        for column in self.roles.values():
            if column.problem:
                raise InputError(column.problem)
        self.values = {role: to_si(c, role, record) for role, c in self.roles.items()}
        self.per_width = [role for role, c in self.roles.items() if per_width(c, role)]
        self.flags = self._find_flags(warnings)
        self.others = self._other_columns()
        if record.kind is None and self.values.keys() & {"id", "is"} == {"is"}:
            self.values["id"] = -self.values["is"]
            self.per_width += ["id"] * ("is" in self.per_width)
            record.marks.warnings.append(
                Code.ASSUMED("the file has no drain current; -Is stands in for it")
            )
        self.kind, self.axis = self._classify_any()
        if record.fixed is None and self.kind != "iv":
            self._refer_to_gate_and_source()

    def _find_flags(self, warnings: list[str]) -> FlagArray:
        flags = np.zeros(len(self.record), dtype=np.int64)
        if self._stored_flags:
            stored = np.nan_to_num(self._stored_flags.values)
            flags |= np.where((stored >= 0) & (stored < 2**31), stored, Flag.INVALID).astype(int)
        for role, column in self.roles.items():
            limited = _in_compliance(self.values[role], column.compliance)
            lost = np.isnan(self.values[role])
            if column.flags is None and not len(limited) and not np.count_nonzero(lost):
                continue
            own = np.zeros_like(flags) if column.flags is None else column.flags.copy()
            own[lost & ~np.isnan(column.values)] |= Flag.OVERFLOW
            if self.record.fixed is None and role not in ("t", "T"):
                own[lost & (own == 0) & (flags == 0)] = Flag.INVALID
                if lost.any():
                    warnings.append(
                        f"{self.record.place}: column '{column.name}' has no value in"
                        f" {lost.sum()} of {len(lost)} rows; those points are flagged"
                    )
            own[limited] |= Flag.COMPLIANCE
            if role in ("ig", "ib", "is"):
                limited = np.flatnonzero(own & Flag.COMPLIANCE)
                own[limited] = own[limited] & ~int(Flag.COMPLIANCE) | Flag.OTHER_COMPLIANCE
            flags |= own
        return flags

    def _other_columns(self) -> dict[str, FloatArray]:
        used = [*self.roles.values(), self.numbers, self._stored_flags]
        others: dict[str, FloatArray] = {}
        for column in self.record.columns:
            if any(other is not None and other.values is column.values for other in used):
                continue
            if key(column.name) in _ROW_NUMBERS or is_blank(column.values):
                continue
            name = column.label
            while name in others or name in ROLE_UNITS:
                name += "'"
            others[name] = np.where(np.isinf(column.values), np.nan, column.values)
        return others

    def _classify_any(self) -> tuple[SweepKind, str | None]:
        """A transistor's kind of curve, or else an I-V sweep of any terminals."""
        record = self.record
        if record.kind == "iv" and (found := self._any_iv()):
            return found
        try:
            return self._classify()
        except InputError:
            if record.kind is None and "id" not in self.values and (found := self._any_iv()):
                return found
            raise

    def _any_iv(self) -> tuple[SweepKind, str] | None:
        """Take in named terminals' columns, unless an unknown column may be a drain current."""
        record, values, others = self.record, dict(self.values), dict(self.others)
        for column in record.columns:
            if column.label in others and re.fullmatch(r"[vi]_[A-Za-z]\w*", column.name):
                if column.problem:
                    raise InputError(column.problem)
                values[column.name] = to_si(column, f"{column.name[0]}g", record)
                del others[column.label]
        names = [name for name in values if unit_of(name) in ("V", "A")]
        stated = [n for n, c in self.roles.items() if c.name == record.swept] + [record.swept]
        moving = (n for n in names if curve_starts.level(values[n], n) is None)
        axis = next((n for n in stated if n in names), None) or next(moving, None)
        if axis is None or (record.kind is None and (others or {n[0] for n in names} != {*"vi"})):
            return None
        if record.kind is None and not record.swept and axis[0] == "v":
            axis = (
                curve_starts.innermost({n: values[n] for n in names if n[0] == "v" and n[1] != "_"})
                or axis
            )
        self.values, self.others = values, others
        return "iv", axis

    def _classify(self) -> tuple[SweepKind, str | None]:
        record, values = self.record, self.values
        if record.kind is not None:
            axis = "f" if (record.kind, record.swept) == ("cv", "f") else AXES.get(record.kind)
            if axis is not None and axis not in values:
                raise self._unclear(axis)
            return record.kind, axis
        spectrum = any(key(column.name) in _SPECTRA for column in record.columns)
        if "f" in values and (values.keys() & {"sid", "sv"} or spectrum):
            return "noise", "f"
        swept = self._swept()
        if values.keys() & CAPACITANCES or ("c" in values and "id" not in values):
            if swept in BIASES or (swept == "f" and self._is_a_gates_admittance()):
                return "cv", swept
            if swept is None and "t" not in values:
                raise self._unclear("vg")
            return "other", swept
        clock = None if swept or "t" in values else values.get("stress_time")
        if clock is not None and np.count_nonzero(np.diff(clock)) > len(clock) / 2:
            values["t"] = clock
        if swept is None and values.keys() & {"t", "id", "ig"} == {"t", "ig"} and not self.others:
            return "trace", "t"
        if "id" not in values:
            raise self._unclear("id" if swept else "vg", "id")
        if swept in ("vg", "vd"):
            return "transfer" if swept == "vg" else "output", swept
        unnamed = any(could_be_swept(name, column) for name, column in self.others.items())
        if swept is None and "t" in values and not (unnamed or record.swept):
            return "trace", "t"
        if swept is None and (record.swept or not {"vg", "vd"} <= values.keys()):
            raise self._unclear("vd" if "vg" in values else "vg")
        return "other", swept

    def _is_a_gates_admittance(self) -> bool:
        """Whether C against frequency is a capacitor's, or comes with G and a sign of a gate."""
        known = self.values.keys() | self.record.facts.keys()
        is_capacitor = self.record.facts.get("kind") == "capacitor"
        return is_capacitor or ("g" in known and bool(known & {"vg", *CAPACITANCES}))

    def _swept(self) -> str | None:
        names = [name for name in (*BIASES, "f") if name in self.values]
        if self.record.swept is not None:
            return next((n for n in names if self.roles[n].name == self.record.swept), None)
        # A column of unknown role may be the swept one, and a known bias only stepped.
        unknown = {k: v for k, v in self.others.items() if could_be_swept(k, v)}
        swept = curve_starts.innermost({name: self.values[name] for name in names} | unknown)
        return swept if swept in names else None

    def _refer_to_gate_and_source(self) -> None:
        values, roles = self.values, self.roles
        if self.kind == "cv" and self.axis not in (None, "vg", "f"):
            # The bias is on the other side of the gate capacitance.
            gate = values.pop("vg", self.record.facts.get("vg", 0.0))
            values["vg"] = gate - values.pop(str(self.axis)) + 0.0
            values.pop("vs", None)
            self.axis = "vg"
        relative = [key(roles[n].name) for n in ("vg", "vd") if n in roles]
        if "vs" in values and relative and all(n in ("vgs", "vds", "vsg", "vsd") for n in relative):
            del values["vs"]

    def _unclear(self, *roles: str) -> InputError:
        columns = self.record.columns
        problems = [column.problem for column in columns if column.problem]
        if not self.roles and len(problems) > len(columns) / 2 and not self.record.find("Reading"):
            return ForeignFileError(f"{problems[0]}; this is text, not a table of readings")
        if len(self.record) == 1 and "id" in self.roles:
            return ForeignFileError(f"{self.record.place}: a single row of data is no curve")
        for column in columns:
            if (
                role_of(column.name) in roles
                and np.isnan(column.values).all()
                and not column.problem
            ):
                return ForeignFileError(
                    f"{self.record.place}: column '{column.name}' has no values"
                )
        filled = [c for c in columns if c.name and (c.problem or not np.isnan(c.values).all())]
        found = ", ".join(f"'{column.label}'" for column in filled[:20])
        needed = list(dict.fromkeys(roles))
        message = (
            f"{self.record.place}: cannot tell which column is {' and '.join(needed)} among"
            f" {found}; say so with {' '.join(f'--column {role}=NAME' for role in needed)}"
        )
        biased = self.record.swept or self.roles.keys() & BIASES
        readings = [c for c in columns if c.name and role_of(c.name) not in BIASES]
        has_reading = any(c.unit[-1:] in ("", "A", "F") for c in readings)
        has_reading = has_reading and sum(c.problem is not None for c in columns) < 2
        if (biased and has_reading) or any(_GENERIC.fullmatch(key(c.name)) for c in columns):
            return UnclearError(message)
        return ForeignFileError(message)


def could_be_swept(name: str, values: FloatArray) -> bool:
    is_voltage = re.search(r"(?i)^[vu]|volt|gate|\[m?V\]", name) is not None
    return is_voltage and curve_starts.level(without_overflow(values), "v") is None


def _in_compliance(currents: FloatArray, limit: float | None) -> FlagArray:
    """The indices of readings at the limit. One that readings exceed was not in force."""
    if not limit:
        return np.zeros(0, dtype=np.int64)
    sizes = np.abs(currents)
    near = (sizes >= _NEAR_COMPLIANCE * abs(limit)).nonzero()[0]
    return near[:0] if len(near) and sizes[near].max() > 1.05 * abs(limit) else near
