"""An extracted parameter or curve, with what it takes to check it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fetrig.data.device import Device
from fetrig.data.sweep import FloatArray


@dataclass(frozen=True)
class Axis:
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

    @property
    def sources(self) -> tuple[str, ...]:
        """The files that it rests on."""
        return tuple(dict.fromkeys(source for source, _ in self.sweeps))
