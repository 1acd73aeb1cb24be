"""From a format's tables to sweeps: their curves, fixed conditions and devices."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.hints import AGES, BIASES, DEVICE_FACTS, Hints, parse_hint
from fetrig.data.messages import Code, message
from fetrig.data.readers.facts.overrides import PER_WIDTH
from fetrig.data.readers.source import ForeignFileError, Source
from fetrig.data.readers.tables import curve_starts
from fetrig.data.readers.tables.cells import split_unit
from fetrig.data.readers.tables.column_roles import without_overflow
from fetrig.data.readers.tables.file_table import FileColumn, FileTable, Marks
from fetrig.data.readers.tables.in_si import TableInSI, UnclearError, could_be_swept
from fetrig.data.sweep import FlagArray, FloatArray, Sweep

_CONDITIONS = (*BIASES, "T", "f", *AGES, "sweep_rate")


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
        if source.tables is not None:
            source.tables.append(record)
        try:
            if not len(record):
                raise ForeignFileError(f"{record.place}: column names, but no data")
            table = _Curves(TableInSI(record, hints, notes))
        except (ForeignFileError, UnclearError) as error:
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


class _Curves:
    """A table's rows, cut into curves."""

    def __init__(self, table: TableInSI) -> None:
        self._table, self._record = table, table.record

    def curves(self) -> Iterator[slice]:
        record, size = self._record, len(self._record)
        starts = {0}
        if (label := self._table.step or self._table.numbers) and self._is_label(label):
            starts.update((np.flatnonzero(np.diff(label.values)) + 1).tolist())
        if record.curve_length:
            starts.update(range(0, size, record.curve_length))
        elif self._table.axis is not None and (record.fixed is None or label is None):
            axis, stitched = self._table.values[self._table.axis], self._table.kind == "noise"
            starts.update(curve_starts.curve_starts(axis, self._conditions(), stitched=stitched))
        return (slice(start, stop) for start, stop in pairwise([*sorted(starts), size]))

    def steps_without_a_role(self) -> Iterator[str]:
        """A warning for each voltage that tells the curves apart, but will not be in results."""
        for name, values in self._table.others.items():
            if self._record.fixed is None and could_be_swept(name, values):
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
        for name, values in self._table.values.items():
            if name == "id" and self._table.kind == "noise":
                yield np.log(np.abs(values) + 1e-30)
            elif name in AGES:
                # They are exact, and span decades. In a trace they may run with the clock.
                ranks = np.unique(values, return_inverse=True)[1].astype(np.float64)
                if np.count_nonzero(np.diff(ranks)) < len(ranks) / 2:
                    yield ranks
            elif (
                (name in _CONDITIONS or name[:2] == "v_")
                and name != self._table.axis
                and (name, self._table.kind) != ("T", "trace")
            ):
                yield values
        if self._table.step:
            yield without_overflow(self._table.step.values)

    def _is_whole(self, rows: slice) -> bool:
        """False for a last curve that stops part of the way along the one before it."""
        record, size = self._record, rows.stop - rows.start
        if record.fixed is not None or rows.stop < len(record):
            return True
        if record.curve_length:
            return len(record) % record.curve_length == 0
        if self._table.axis is None or self._table.kind == "trace" or not rows.start:
            return True
        axis = self._table.values[self._table.axis]
        before = list(self.curves())[-2]
        longer = before.stop - before.start > size
        return not (longer and np.array_equal(axis[before][:size], axis[rows]))

    def marks(self, rows: slice) -> Marks:
        record = self._record
        if self._table.numbers and np.isfinite(stored := self._table.numbers.values[rows.start]):
            return record.marks_by_sweep.get(int(stored), record.marks)
        return record.marks

    def sweep(self, rows: slice, number: int, source: str) -> Sweep:
        record, marks = self._record, self.marks(rows)
        columns = {role: values[rows] for role, values in self._table.values.items()}
        stated = {k: v for k, v in record.facts.items() if k in (*_CONDITIONS, "id")}
        at = {name: value for name, value in stated.items() if name not in columns}
        device = {name: record.facts[name] for name in DEVICE_FACTS if name in record.facts}
        origins = {name: record.origins.get(name, "header") for name in (*device, *at)}
        fixed, doubts = self._fixed(columns, self._table.flags[rows]), []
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
            column = self._table.roles.get(name, self._record.columns[0])
            origins[name] = f"column {column.name}" if column.origin == "column" else column.origin
            del columns[name]
        if "T" in stated and "T" not in at:
            at["T"], origins["T"] = stated["T"], "header"
        elif record.fixed is None and "T" in columns and np.isfinite(columns["T"]).any():
            at["T"], origins["T"] = float(np.nanmedian(columns["T"])), "median of its column"
        if "c" in columns and "cv" in record.facts:
            columns[record.facts["cv"]] = columns.pop("c")
            origins["cv"] = record.origins.get("cv", "header")
        origins |= dict.fromkeys(self._table.per_width, PER_WIDTH)
        return Sweep(
            id=number,
            kind=self._table.kind,
            device=Device(**device),
            at=at | marks.at,
            columns=columns | {name: values[rows] for name, values in self._table.others.items()},
            flags=self._table.flags[rows],
            source=source,
            complete=marks.complete and self._is_whole(rows),
            excluded=marks.excluded,
            warnings=(*marks.warnings, *doubts),
            settings=dict(marks.settings),
            swept=self._swept(),
            origins=dict.fromkeys(marks.at, "header") | origins,
        )

    def _swept(self) -> str | None:
        """The swept column, where the kind of sweep does not tell it."""
        table = self._table
        if table.kind == "iv" or (table.kind, table.axis) == ("cv", "f"):
            return table.axis
        return self._record.swept if self._record.fixed else None

    def _is_label(self, column: FileColumn) -> bool:
        """Whether the column holds exact values, each for a run of rows."""
        if not np.isfinite(column.values).all():
            return False
        changes = np.count_nonzero(np.diff(column.values))
        return self._record.fixed is not None or int(changes) < len(column.values) / 2

    def _fixed(self, columns: Mapping[str, FloatArray], flags: FlagArray) -> dict[str, float]:
        exported = self._record.fixed
        names = (*_CONDITIONS, "id") if self._table.kind == "noise" else _CONDITIONS
        fixed = {}
        for name, values in columns.items():
            if exported is not None:
                if name in exported and np.isfinite(values[0]):
                    fixed[name] = float(values[0])
            elif (name in names or name[:2] == "v_") and name != self._table.axis:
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
        if self._record.fixed is not None or self._table.kind not in ("transfer", "output"):
            return {}
        moving = (n for n in BIASES if n in columns and n not in fixed and n != self._table.axis)
        levels = ((name, curve_starts.usual_level(columns[name])) for name in moving)
        return {name: value for name, value in levels if value is not None}
