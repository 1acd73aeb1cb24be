"""What a method returns, and how it declines."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from fetrig.data.errors import FetrigError
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

Window = tuple[float, float]

VG = Axis("vg", "V")
ID = Axis("id", "A")
LOG_ID = Axis("id", "A", log=True)
TWO_POINTS = "a line through only two points has nothing to check it"


class ExtractionError(FetrigError):
    """The data cannot support the method. The message is the reason, in a physicist's words."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """One number in SI, with its standard error and how it was found."""

    value: float
    stderr: float | None = None
    window: tuple[float, float] | None = None
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()

    def warned(self, *warnings: str) -> Self:
        """A copy with further warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))


@dataclass(frozen=True, eq=False)
class CurveEstimate:
    """A derived curve: columns of one length in SI, the abscissa first."""

    columns: Mapping[str, FloatArray]
    window: tuple[float, float] | None = None
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()

    def warned(self, *warnings: str) -> Self:
        """A copy with further warnings."""
        return replace(self, warnings=(*self.warnings, *warnings))
