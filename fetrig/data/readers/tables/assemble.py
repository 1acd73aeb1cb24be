"""From a format's tables to sweeps: roles, units, flags, curves and fixed conditions."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.hints import BIASES, CAPACITANCES, DEVICE_FACTS, Hints, parse_hint
from fetrig.data.messages import Code, message
from fetrig.data.readers.facts.overrides import PER_WIDTH
from fetrig.data.readers.source import ForeignFileError, Source
from fetrig.data.readers.tables import curve_starts
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.column_roles import (
    ROLE_UNITS,
    assign_roles,
    key,
    per_width,
    role_of,
    to_si,
    without_overflow,
)
from fetrig.data.readers.tables.file_table import FileColumn, FileTable, Marks
from fetrig.data.readers.tables.impedance import add_capacitance
from fetrig.data.sweep import AXES, Flag, FlagArray, FloatArray, Sweep, SweepKind, unit_of

_CONDITIONS = (*BIASES, "T", "f")
_ROW_NUMBERS = ("", "no", "index", "#", "unnamed:0")
_SPECTRA = ("magnitude", "mag", "psd", "amplitude", "noise", "spectrum")
_GENERIC = re.compile(r"(v|voltage|current)\d*|i\d+|\w*smu\w*current|reading")
_NEAR_COMPLIANCE = 0.995


class _UnclearError(InputError):
    """A measurement whose columns need the user's word."""


def from_columns(
    source: Source, layout: str, columns: Mapping[str, ArrayLike], hints: Hints, **facts: object
) -> Dataset:
    """The dataset of one table whose columns are headed as in a CSV file: "Vg [V]", "Id [mA]".

    `facts` are what the file states, written as the reading options are: `W="10 um"`.
    """
    table = FileTable("the table", [], dict(parse_hint(*fact) for fact in facts.items()))
    for heading, values in columns.items():
        name, unit = split_unit(heading)
        table.columns.append(FileColumn(name, np.array(values, dtype=float, ndmin=1), unit))
    if any(len(column.values) != len(table) for column in table.columns):
        raise InputError("the columns differ in length; the file may be cut short")
    return assemble(source, layout, [table], hints)


def assemble(
    source: Source,
    layout: str,
    records: Iterable[FileTable],
    hints: Hints,
    facts: Mapping[str, object] | None = None,
    warnings: Iterable[str] = (),
) -> Dataset:
    """The dataset that `records` hold. Of the hints, only the columns' roles apply here.

    A warning that has no code says that something in the file was left out.
    """
    sweeps: list[Sweep] = []
    notes = list(warnings)
    strays: list[InputError] = []
    windows: dict[tuple[int, str], tuple[float, float]] = {}
    exported = False
    for record in (each for table in records for each in _channels(table, hints)):
        try:
            if not len(record):
                raise ForeignFileError(f"{record.place}: column names, but no data")
            table = _TableInSI(record, hints, notes)
        except (ForeignFileError, _UnclearError) as error:
            strays.append(error)
            continue
        exported = record.fixed is not None
        notes += table.steps_without_a_role()
        for rows in table.curves():
            sweeps.append(table.sweep(rows, len(sweeps) + 1, str(source.path)))
            windows |= {(len(sweeps), k): ends for k, ends in table.marks(rows).windows.items()}
    if not sweeps:
        strays.sort(key=lambda error: isinstance(error, ForeignFileError))
        raise strays[0] if strays else ForeignFileError("the file holds no data")
    notes += [f"{error}; it is left out" for error in strays]
    return Dataset(
        str(source.path),
        "export" if exported else layout,
        tuple(sweeps),
        facts=facts or {},
        warnings=tuple(message(note, Code.LEFT_OUT) for note in dict.fromkeys(notes)),
        windows=windows,
    )


def _channels(record: FileTable, hints: Hints) -> list[FileTable]:
    """A table for each device, where three or more numbered currents share one gate column."""
    currents = [c for c in record.columns if c.unit.endswith("A")]
    stems = {re.sub(r"\d+", "", c.name).lower() for c in currents}
    shared = [c for c in record.columns if not c.unit.endswith("A")]
    volts = [c for c in shared if c.unit.endswith("V") or c.name.endswith("(V)")]
    if "id" in hints.columns or len(currents) < 3 or len(stems) > 1 or len(volts) != 1:
        return [record]
    # Currents of different terminals differ in sign, or by decades.
    means = np.array([np.nan_to_num(c.values).mean() for c in currents])
    if record.fixed is not None or not np.all(np.abs(np.log10(means / means[0])) < 1):
        return [record]
    return [
        replace(
            record,
            columns=[*shared, replace(current, role="id")],
            facts=record.facts | {"name": f"{record.facts.get('name', '')} {current.name}".strip()},
            marks=Marks(),
        )
        for current in currents
    ]


class _TableInSI:
    """A record whose columns have their roles and SI values."""

    def __init__(self, record: FileTable, hints: Hints, warnings: list[str]) -> None:
        self._record = record
        if not record.curve_length and (step := record.find(hints.columns.get("step", ""))):
            record.reorder(curve_starts.by_step(step.values))
        add_capacitance(record)
        self._roles = assign_roles(record, hints.columns, warnings)
        self._step = self._roles.pop("step", None)
        self._numbers = record.find("sweep") or record.find("curve")
        self._stored_flags = record.find("flags")
        for column in self._roles.values():
            if column.problem:
                raise InputError(column.problem)
        self._values = {role: to_si(c, role, record) for role, c in self._roles.items()}
        self._per_width = [role for role, c in self._roles.items() if per_width(c, role)]
        self._flags = self._find_flags(warnings)
        self._others = self._other_columns()
        if record.kind is None and self._values.keys() & {"id", "is"} == {"is"}:
            self._values["id"] = -self._values["is"]
            self._per_width += ["id"] * ("is" in self._per_width)
            record.marks.warnings.append(
                Code.ASSUMED("the file has no drain current; -Is stands in for it")
            )
        self._kind, self._axis = self._classify_any()
        if record.fixed is None and self._kind != "iv":
            self._refer_to_gate_and_source()

    def curves(self) -> Iterator[slice]:
        record, size = self._record, len(self._record)
        starts = {0}
        if (label := self._step or self._numbers) and self._is_label(label):
            starts.update((np.flatnonzero(np.diff(label.values)) + 1).tolist())
        if record.curve_length:
            starts.update(range(0, size, record.curve_length))
        elif self._axis is not None and (record.fixed is None or label is None):
            axis, stitched = self._values[self._axis], self._kind == "noise"
            starts.update(curve_starts.curve_starts(axis, self._conditions(), stitched=stitched))
        return (slice(start, stop) for start, stop in pairwise([*sorted(starts), size]))

    def steps_without_a_role(self) -> Iterator[str]:
        """A warning for each voltage that tells the curves apart, but will not be in results."""
        for name, values in self._others.items():
            if self._record.fixed is None and _could_be_swept(name, values):
                held = all(
                    curve_starts.level(values[rows], "v") is not None for rows in self.curves()
                )
                if held and np.isfinite(values).all():
                    yield (
                        Code.MISSING_FACT(
                            f"'{name}' steps from curve to curve, but has no role;"
                            f' give it one as in --column "vb={name}"'
                        )
                    )

    def _conditions(self) -> Iterator[FloatArray]:
        """What may be stepped from one curve to the next."""
        for name, values in self._values.items():
            if name == "id" and self._kind == "noise":
                yield np.log(np.abs(values) + 1e-30)
            elif (
                (name in _CONDITIONS or name[:2] == "v_")
                and name != self._axis
                and (name, self._kind) != ("T", "trace")
            ):
                yield values
        if self._step:
            yield without_overflow(self._step.values)

    def _is_whole(self, rows: slice) -> bool:
        """False for a last curve that stops part of the way along the one before it."""
        record, size = self._record, rows.stop - rows.start
        if record.fixed is not None or rows.stop < len(record):
            return True
        if record.curve_length:
            return len(record) % record.curve_length == 0
        if self._axis is None or self._kind == "trace" or not rows.start:
            return True
        axis = self._values[self._axis]
        before = list(self.curves())[-2]
        longer = before.stop - before.start > size
        return not (longer and np.array_equal(axis[before][:size], axis[rows]))

    def marks(self, rows: slice) -> Marks:
        record = self._record
        if self._numbers and np.isfinite(stored := self._numbers.values[rows.start]):
            return record.marks_by_sweep.get(int(stored), record.marks)
        return record.marks

    def sweep(self, rows: slice, number: int, source: str) -> Sweep:
        record, marks = self._record, self.marks(rows)
        columns = {role: values[rows] for role, values in self._values.items()}
        stated = {k: v for k, v in record.facts.items() if k in (*_CONDITIONS, "id")}
        at = {name: value for name, value in stated.items() if name not in columns}
        device = {name: record.facts[name] for name in DEVICE_FACTS if name in record.facts}
        origins = {name: record.origins.get(name, "header") for name in (*device, *at)}
        fixed, doubts = self._fixed(columns, self._flags[rows]), []
        for name, value in self._unsteady(columns, fixed).items():
            fixed[name], volts = value, columns[name]
            columns[f"measured {name} [V]"] = volts
            doubts.append(
                Code.ASSUMED(
                    f"{name} reads from {np.nanmin(volts):.4g} to {np.nanmax(volts):.4g} V along"
                    f" the curve, and is taken as {value:g} V"
                )
            )
        for name, value in fixed.items():
            at[name] = value
            column = self._roles.get(name, self._record.columns[0])
            origins[name] = f"column {column.name}" if column.origin == "column" else column.origin
            del columns[name]
        if "T" in stated and "T" not in at:
            at["T"], origins["T"] = stated["T"], "header"
        elif record.fixed is None and "T" in columns and np.isfinite(columns["T"]).any():
            at["T"], origins["T"] = float(np.nanmedian(columns["T"])), "median of its column"
        if "c" in columns and "cv" in record.facts:
            columns[record.facts["cv"]] = columns.pop("c")
            origins["cv"] = record.origins.get("cv", "header")
        origins |= dict.fromkeys(self._per_width, PER_WIDTH)
        return Sweep(
            id=number,
            kind=self._kind,
            device=Device(**device),
            at=at | marks.at,
            columns=columns | {name: values[rows] for name, values in self._others.items()},
            flags=self._flags[rows],
            source=source,
            complete=marks.complete and self._is_whole(rows),
            excluded=marks.excluded,
            warnings=(*marks.warnings, *doubts),
            settings=dict(marks.settings),
            swept=self._axis if self._kind == "iv" else record.swept if record.fixed else None,
            origins=dict.fromkeys(marks.at, "header") | origins,
        )

    def _is_label(self, column: FileColumn) -> bool:
        """Whether the column holds exact values, each for a run of rows."""
        if not np.isfinite(column.values).all():
            return False
        changes = np.count_nonzero(np.diff(column.values))
        return self._record.fixed is not None or int(changes) < len(column.values) / 2

    def _fixed(self, columns: Mapping[str, FloatArray], flags: FlagArray) -> dict[str, float]:
        exported = self._record.fixed
        names = (*_CONDITIONS, "id") if self._kind == "noise" else _CONDITIONS
        fixed = {}
        for name, values in columns.items():
            if exported is not None:
                if name in exported and np.isfinite(values[0]):
                    fixed[name] = float(values[0])
            elif (name in names or name[:2] == "v_") and name != self._axis:
                value = curve_starts.level(values, name)
                if value is None and name in BIASES:
                    # In compliance a measured bias sags, and the other points still tell it.
                    value = curve_starts.level(values[flags == 0], name)
                if value is None and name == "id" and np.isfinite(values).any():
                    value = float(np.nanmedian(values))
                if value is not None:
                    fixed[name] = value
        return fixed

    def _unsteady(
        self, columns: Mapping[str, FloatArray], fixed: Mapping[str, float]
    ) -> dict[str, float]:
        """The biases of an I-V curve that most of its rows agree on, but not all."""
        if self._record.fixed is not None or self._kind not in ("transfer", "output"):
            return {}
        moving = (n for n in BIASES if n in columns and n not in fixed and n != self._axis)
        levels = ((name, curve_starts.usual_level(columns[name])) for name in moving)
        return {name: value for name, value in levels if value is not None}

    def _find_flags(self, warnings: list[str]) -> FlagArray:
        flags = np.zeros(len(self._record), dtype=np.int64)
        if self._stored_flags:
            stored = np.nan_to_num(self._stored_flags.values)
            flags |= np.where((stored >= 0) & (stored < 2**31), stored, Flag.INVALID).astype(int)
        for role, column in self._roles.items():
            own = np.zeros_like(flags) if column.flags is None else column.flags.copy()
            lost = np.isnan(self._values[role])
            own[lost & ~np.isnan(column.values)] |= Flag.OVERFLOW
            if self._record.fixed is None and role not in ("t", "T"):
                own[lost & (own == 0) & (flags == 0)] = Flag.INVALID
                if lost.any():
                    warnings.append(
                        f"{self._record.place}: column '{column.name}' has no value in"
                        f" {lost.sum()} of {len(lost)} rows; those points are flagged"
                    )
            own[_in_compliance(self._values[role], column.compliance)] |= Flag.COMPLIANCE
            if role in ("ig", "ib", "is"):
                limited = (own & Flag.COMPLIANCE) != 0
                own[limited] = own[limited] & ~int(Flag.COMPLIANCE) | Flag.OTHER_COMPLIANCE
            flags |= own
        return flags

    def _other_columns(self) -> dict[str, FloatArray]:
        used = [*self._roles.values(), self._numbers, self._stored_flags]
        others: dict[str, FloatArray] = {}
        for column in self._record.columns:
            if any(other is not None and other.values is column.values for other in used):
                continue
            if key(column.name) in _ROW_NUMBERS or np.isnan(column.values).all():
                continue
            name = column.label
            while name in others or name in ROLE_UNITS:
                name += "'"
            others[name] = np.where(np.isinf(column.values), np.nan, column.values)
        return others

    def _classify_any(self) -> tuple[SweepKind, str | None]:
        """A transistor's kind of curve, or else an I-V sweep of any terminals."""
        record = self._record
        if record.kind == "iv" and (found := self._any_iv()):
            return found
        try:
            return self._classify()
        except InputError:
            if record.kind is None and "id" not in self._values and (found := self._any_iv()):
                return found
            raise

    def _any_iv(self) -> tuple[SweepKind, str] | None:
        """Take in named terminals' columns, unless an unknown column may be a drain current."""
        record, values, others = self._record, dict(self._values), dict(self._others)
        for column in record.columns:
            if column.label in others and re.fullmatch(r"[vi]_[A-Za-z]\w*", column.name):
                if column.problem:
                    raise InputError(column.problem)
                values[column.name] = to_si(column, f"{column.name[0]}g", record)
                del others[column.label]
        names = [name for name in values if unit_of(name) in ("V", "A")]
        stated = [n for n, c in self._roles.items() if c.name == record.swept] + [record.swept]
        moving = (n for n in names if curve_starts.level(values[n], n) is None)
        axis = next((n for n in stated if n in names), None) or next(moving, None)
        if axis is None or (record.kind is None and (others or {n[0] for n in names} != {*"vi"})):
            return None
        if record.kind is None and not record.swept and axis[0] == "v":
            axis = (
                curve_starts.innermost({n: values[n] for n in names if n[0] == "v" and n[1] != "_"})
                or axis
            )
        self._values, self._others = values, others
        return "iv", axis

    def _classify(self) -> tuple[SweepKind, str | None]:
        record, values = self._record, self._values
        if record.kind is not None:
            axis = AXES.get(record.kind)
            if axis is not None and axis not in values:
                raise self._unclear(axis)
            return record.kind, axis
        spectrum = any(key(column.name) in _SPECTRA for column in record.columns)
        if "f" in values and (values.keys() & {"sid", "sv"} or spectrum):
            return "noise", "f"
        swept = self._swept()
        if values.keys() & CAPACITANCES or ("c" in values and "id" not in values):
            if swept in BIASES:
                return "cv", swept
            if swept is None and "t" not in values:
                raise self._unclear("vg")
            return "other", swept
        if "id" not in values:
            raise self._unclear("id" if swept else "vg", "id")
        if swept in ("vg", "vd"):
            return "transfer" if swept == "vg" else "output", swept
        unnamed = any(_could_be_swept(name, column) for name, column in self._others.items())
        if swept is None and "t" in values and not (unnamed or record.swept):
            return "trace", "t"
        if swept is None and (record.swept or not {"vg", "vd"} <= values.keys()):
            raise self._unclear("vd" if "vg" in values else "vg")
        return "other", swept

    def _swept(self) -> str | None:
        names = [name for name in (*BIASES, "f") if name in self._values]
        if self._record.swept is not None:
            return next((n for n in names if self._roles[n].name == self._record.swept), None)
        # A column of unknown role may be the swept one, and a known bias only stepped.
        unknown = {k: v for k, v in self._others.items() if _could_be_swept(k, v)}
        swept = curve_starts.innermost({name: self._values[name] for name in names} | unknown)
        return swept if swept in names else None

    def _refer_to_gate_and_source(self) -> None:
        values, roles = self._values, self._roles
        if self._kind == "cv" and self._axis not in (None, "vg"):
            # The bias is on the other side of the gate capacitance.
            gate = values.pop("vg", self._record.facts.get("vg", 0.0))
            values["vg"] = gate - values.pop(str(self._axis)) + 0.0
            values.pop("vs", None)
            self._axis = "vg"
        relative = [key(roles[n].name) for n in ("vg", "vd") if n in roles]
        if "vs" in values and relative and all(n in ("vgs", "vds", "vsg", "vsd") for n in relative):
            del values["vs"]

    def _unclear(self, *roles: str) -> InputError:
        columns = self._record.columns
        problems = [column.problem for column in columns if column.problem]
        if (
            not self._roles
            and len(problems) > len(columns) / 2
            and not self._record.find("Reading")
        ):
            return ForeignFileError(f"{problems[0]}; this is text, not a table of readings")
        if len(self._record) == 1 and "id" in self._roles:
            return ForeignFileError(f"{self._record.place}: a single row of data is no curve")
        for column in columns:
            if (
                role_of(column.name) in roles
                and np.isnan(column.values).all()
                and not column.problem
            ):
                return ForeignFileError(
                    f"{self._record.place}: column '{column.name}' has no values"
                )
        filled = [c for c in columns if c.name and (c.problem or not np.isnan(c.values).all())]
        found = ", ".join(f"'{column.label}'" for column in filled[:20])
        needed = list(dict.fromkeys(roles))
        message = (
            f"{self._record.place}: cannot tell which column is {' and '.join(needed)} among"
            f" {found}; say so with {' '.join(f'--column {role}=NAME' for role in needed)}"
        )
        biased = self._record.swept or self._roles.keys() & BIASES
        readings = [c for c in columns if c.name and role_of(c.name) not in BIASES]
        has_reading = any(c.unit[-1:] in ("", "A", "F") for c in readings)
        has_reading = has_reading and sum(c.problem is not None for c in columns) < 2
        if (biased and has_reading) or any(_GENERIC.fullmatch(key(c.name)) for c in columns):
            return _UnclearError(message)
        return ForeignFileError(message)


def _could_be_swept(name: str, values: FloatArray) -> bool:
    is_voltage = re.search(r"(?i)^[vu]|volt|gate|\[m?V\]", name) is not None
    return is_voltage and curve_starts.level(without_overflow(values), "v") is None


def _in_compliance(currents: FloatArray, limit: float | None) -> FlagArray:
    """The indices of readings at the limit. One that readings exceed was not in force."""
    sizes = np.abs(np.nan_to_num(currents))
    if not limit or sizes.max() > 1.05 * abs(limit):
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(sizes >= _NEAR_COMPLIANCE * abs(limit))
