"""One measured curve, wherever it came from."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fetrig.data.device import Device

FloatArray = NDArray[np.float64]
FlagArray = NDArray[np.int64]
SweepKind = Literal["transfer", "output", "iv", "cv", "noise", "trace", "screen", "other"]

UNITS = {
    "t": "s",
    "T": "K",
    "f": "Hz",
    "vg": "V",
    "vd": "V",
    "vs": "V",
    "vb": "V",
    "id": "A",
    "ig": "A",
    "is": "A",
    "ib": "A",
    "cgc": "F",
    "cgb": "F",
    "cgg": "F",
    "g": "S",  # the conductance in parallel with a measured capacitance
    "sid": "A2/Hz",  # the device's drain current noise, corrected
    "sid_floor": "A2/Hz",  # the system's floor, corrected in the same way
    "sv": "V2/Hz",  # the amplifier's output as the analyzer read it
    "sv_background": "V2/Hz",
    "stress_time": "s",  # the total time under stress so far
    "recovery_time": "s",  # the time since the stress ended
    "sweep_rate": "V/s",
}
"""The one name and the unit of each quantity, as a column or as a fixed condition."""

AXES: Mapping[SweepKind, str] = {
    "transfer": "vg",
    "output": "vd",
    "cv": "vg",
    "noise": "f",
    "trace": "t",
    "screen": "vg",
}
"""The column that each kind of sweep varies, unless the sweep declares another."""

_TERMINAL_UNITS = {"v_": "V", "i_": "A"}


def unit_of(name: str) -> str:
    """The unit of a quantity of `UNITS`, or of a named terminal's: "v_anode". Else it is empty."""
    return UNITS.get(name) or _TERMINAL_UNITS.get(name[:2], "")


class Flag(enum.IntFlag):
    """Why a point cannot be trusted. The values are stored in run files and exports."""

    NONE = 0
    COMPLIANCE = 1
    OTHER_COMPLIANCE = 2
    """Another channel was in compliance, so the bias was not the one asked for."""
    OVERFLOW = 4
    OSCILLATION = 8
    INVALID = 16
    """The instrument or the file marks the reading as bad in some other way."""
    MAINS = 32
    BELOW_FLOOR = 64
    ROLL_OFF = 128
    """The amplifier's roll-off needed a correction of more than 3 dB."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """One curve, with both legs if it is a double sweep, in the order it was measured.

    Values are SI, voltages are relative to the source and keep their sign, and a current is
    positive into its terminal. Named terminals have "v_NAME", against ground, and "i_NAME".
    A reading with no value is NaN, and flagged.
    """

    id: int
    """Its number within `source`, from 1."""
    kind: SweepKind
    device: Device
    at: Mapping[str, float]
    """The conditions that stay fixed, named as in `UNITS`. An unknown one is left out."""
    columns: Mapping[str, FloatArray]
    """What varies, named as in `UNITS`. A file's other columns keep their own names."""
    flags: FlagArray
    source: str = ""
    """The file that holds it."""
    complete: bool = True
    excluded: bool = False
    """Kept, but left out of extraction: by the user, or because it was taken again."""
    warnings: tuple[str, ...] = ()
    """Doubts about the whole curve, which every result from it repeats."""
    settings: Mapping[str, object] = field(default_factory=dict)
    """How it was measured, as values that JSON can hold."""
    origins: Mapping[str, str] = field(default_factory=dict)
    """Where each fact of `device` and `at` came from, such as {"L": "header"}."""
    swept: str | None = None
    """The column that was varied, where the kind does not tell. Read it as `axis`."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the columns and conditions whose names do not tell. Read them with `unit`."""

    @property
    def axis(self) -> str:
        """The name of the column that was varied; empty if that is not known."""
        return self.swept or AXES.get(self.kind, "")

    def unit(self, name: str) -> str:
        """The SI unit of a column or a condition; empty if it has none, or that is not known."""
        return self.units.get(name) or unit_of(name)

    def __len__(self) -> int:
        return len(self.flags)

    def legs(self) -> list[slice]:
        """The stretches along which the swept column moves one way: two for a double sweep."""
        axis = self.columns.get(self.axis)
        if axis is None or len(axis) < 3:
            return [slice(0, len(self))]
        steps = axis[1:] - axis[:-1]
        if np.count_nonzero(steps * steps[0] > 0) == len(steps):
            return [slice(0, len(self))]
        steps = np.nan_to_num(steps)
        # A measured voltage jitters, so a step far below the usual one is no step.
        moving = np.flatnonzero(np.abs(steps) > 0.1 * np.median(np.abs(steps)))
        turns = np.flatnonzero(np.diff(np.sign(steps[moving])))
        starts = [0, *moving[turns + 1].tolist()]
        stops = [*(moving[turns] + 2).tolist(), len(self)]
        return [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]

    def full_legs(self) -> list[int]:
        """The indices of the legs that cover the range: not a loop's way from and back to rest."""
        if len(legs := self.legs()) == 1:
            return [0]
        axis = self.columns[self.axis]
        spans = [np.fmax.reduce(axis[leg]) - np.fmin.reduce(axis[leg]) for leg in legs]
        widest = np.fmax.reduce(spans)
        return [index for index, span in enumerate(spans) if span >= 0.9 * widest]
