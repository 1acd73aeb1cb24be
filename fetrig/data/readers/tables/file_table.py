"""A table as a format gives it, before its columns have roles and its rows are cut into curves."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fetrig.data.sweep import FlagArray, FloatArray, SweepKind


@dataclass
class FileColumn:
    """One column of a file's table, as the file names it."""

    name: str
    values: FloatArray
    unit: str = ""
    """As the file writes it. Empty is SI, or unknown."""
    flags: FlagArray | None = None
    problem: str | None = None
    """The first cell that is no number. It is an error only if the column turns out to matter."""
    role: str | None = None
    """What the format knows the column to be; "" for nothing. None goes by the name."""
    compliance: float | None = None
    partner: str | None = None
    """The name of the same channel's voltage, for a current."""
    negated: bool = False
    origin: str = "column"
    notes: tuple[str, ...] = ()
    """What its heading says of this column's curve alone, such as "Vd = 1 V"."""
    position: int | None = None
    """Its place among the file's columns, from 1, which a table split into curves forgets."""

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@dataclass
class Marks:
    """A curve's state, warnings and settings, as an export notes them."""

    complete: bool = True
    excluded: bool = False
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)
    at: dict[str, float] = field(default_factory=dict)
    windows: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass
class FileTable:
    """One table of a file, with the facts that the file states about it."""

    place: str
    """Where it is in the file, for messages: "line 12", "sheet 'Data'"."""
    columns: list[FileColumn]
    """All of one length."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Fields of `Hints` that the file states."""
    origins: dict[str, str] = field(default_factory=dict)
    """Where `facts` came from, if not from the header."""
    kind: SweepKind | None = None
    """None goes by the columns."""
    swept: str | None = None
    """The name of the swept column, where the file says."""
    curve_length: int | None = None
    """The rows in each curve, where the file says."""
    fixed: tuple[str, ...] | None = None
    """In fetrig's own exports, the columns that repeat a fixed condition."""
    group: int | None = None
    """Which of several curves side by side it is, from 1."""
    bandwidth: float | None = None
    """The noise bandwidth of one line of a spectrum [Hz]."""
    marks: Marks = field(default_factory=Marks)
    marks_by_sweep: dict[int, Marks] = field(default_factory=dict)
    """In fetrig's own exports, by the number in the `sweep` column."""

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    def find(self, name: str) -> FileColumn | None:
        """The column called `name`, in that letter case or else in any."""
        loose, lower = None, name.lower()
        for column in self.columns:
            if column.name.lower() == lower or (column.unit and column.label.lower() == lower):
                if name in (column.name, column.label):
                    return column
                loose = loose or column
        return loose

    def reorder(self, rows: NDArray[np.intp]) -> None:
        for column in self.columns:
            column.values = column.values[rows]
            column.flags = None if column.flags is None else column.flags[rows]

    def add_setting(self, name: str, level: float | FloatArray, origin: str) -> FileColumn:
        """The column of a channel, made from the level that was set unless it was recorded."""
        column = self.find(name)
        if column is None or (self.fixed is not None and column.name != name):
            column = FileColumn(name, np.zeros(len(self)) + level, origin=origin)
            self.columns.append(column)
        return column
