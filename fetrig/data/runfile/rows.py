"""A sweep as the run file holds it: a heading, and points as rows of float64."""

import json
from dataclasses import dataclass, field

import numpy as np

from fetrig.data.device import Device
from fetrig.data.messages import codes_of, with_codes
from fetrig.data.sweep import Sweep, SweepKind

_CODES, _AXIS, _UNITS = "warning_codes", "axis", "units"


@dataclass
class Heading:
    """Everything about a sweep but its points."""

    kind: SweepKind
    columns: tuple[str, ...]
    device: Device
    at: dict[str, float]
    settings: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    swept: str | None = None
    units: dict[str, str] = field(default_factory=dict)

    def encode(self) -> tuple[str, ...]:
        """The `sweeps` table's columns from `kind` to `warnings`."""
        # These go with the settings, so that the table is as format 1 has it.
        extras = {_CODES: codes_of(self.warnings), _AXIS: self.swept, _UNITS: self.units}
        settings = self.settings | {key: value for key, value in extras.items() if value}
        parts = self.columns, self.device.stored(), self.at, settings, self.warnings
        return self.kind, *(json.dumps(part) for part in parts)

    @classmethod
    def decode(cls, kind: SweepKind, *texts: str) -> "Heading":
        columns, device, at, settings, warnings = (json.loads(text) for text in texts)
        warnings = list(with_codes(warnings, settings.pop(_CODES, ())))
        swept, units = settings.pop(_AXIS, None), settings.pop(_UNITS, {})
        return cls(kind, tuple(columns), Device(**device), at, settings, warnings, swept, units)

    def with_points(self, points: bytes, *, id: int, source: str, complete: bool) -> Sweep:
        """The whole sweep.

        Its `points` are rows of little-endian float64: the columns, then the flag.
        """
        table = np.frombuffer(points, "<f8").reshape(-1, len(self.columns) + 1).T
        known = [name for name, value in self.device.stored().items() if value is not None]
        origins = dict.fromkeys([*known, *self.at], "recipe")
        if "T" in self.at:
            origins["T"] = "thermometer" if "T_start" in self.settings else "operator"
        return Sweep(
            id=id,
            kind=self.kind,
            device=self.device,
            at=dict(self.at),
            columns=dict(zip(self.columns, table, strict=False)),
            flags=table[-1].astype(np.int64),
            source=source,
            complete=complete,
            warnings=tuple(self.warnings),
            settings=dict(self.settings),
            origins=origins,
            swept=self.swept,
            units=dict(self.units),
        )
