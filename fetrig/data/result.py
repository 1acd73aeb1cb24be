"""An extracted parameter or curve, with what it takes to check it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from fetrig.data.device import Device
from fetrig.data.messages import codes_of
from fetrig.data.sweep import FloatArray

Bound = Literal["lower", "upper"]
_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Axis:
    """An axis of a fit's plot."""

    name: str
    """A column's name ("vg", "id") where it is one, else a label such as "Id/√gm"."""
    unit: str
    log: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    """The plot that shows how a number was found: the points used, and the line through them.

    Voltages keep their sign, and currents are magnitudes. A result's window is on the x axis.
    """

    x: Axis
    y: Axis
    points: tuple[FloatArray, FloatArray]
    line: tuple[FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Result:
    """One result, in SI. A curve has no value; nor has a refusal, whose reason is in `warnings`."""

    name: str
    value: float | None
    unit: str
    device: Device
    """For a family, what its members share."""
    at: Mapping[str, float] = field(default_factory=dict)
    stderr: float | None = None
    window: tuple[float, float] | None = None
    sweeps: tuple[tuple[str, int], ...] = ()
    """The source and the id of each sweep that it rests on."""
    warnings: tuple[str, ...] = ()
    curve: Mapping[str, FloatArray] | None = None
    fit: Fit | None = None
    bound: Bound | None = None
    """Set if the value, or some of a curve's values, is only a lower or an upper bound."""

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The lasting code of each of `warnings`."""
        return tuple(codes_of(self.warnings))

    @property
    def sources(self) -> tuple[str, ...]:
        """The files that it rests on."""
        return tuple(dict.fromkeys(source for source, _ in self.sweeps))


def changed(record: _Record, **fields: object) -> _Record:
    """A copy of a result or an estimate with other `fields`.

    `dataclasses.replace` is slower, and a wafer has tens of thousands of them.
    """
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **fields)
    return copy
