"""The types that a method returns, and the error by which it refuses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from fetrig.data.errors import FetrigError
from fetrig.data.messages import Code, message
from fetrig.data.result import Axis, Bound, Fit, changed
from fetrig.data.sweep import FloatArray

Window = tuple[float, float]

VG = Axis("vg", "V")
ID = Axis("id", "A")
LOG_ID = Axis("id", "A", log=True)
TWO_POINTS = Code.FEW_POINTS("a line through only two points has nothing to check it")


class ExtractionError(FetrigError):
    """The data cannot support the method. The message is the reason, in a physicist's words."""

    @property
    def reason(self) -> str:
        """The message with its code, which is `UNSUPPORTED` unless it was given another."""
        given = self.args[0] if self.args and isinstance(self.args[0], str) else str(self)
        return message(given, Code.UNSUPPORTED)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One number in SI, with its standard error and how it was found."""

    value: float
    stderr: float | None = None
    window: tuple[float, float] | None = None
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()
    bound: Bound | None = None

    def warned(self, *warnings: str) -> Self:
        """A copy with further warnings."""
        return changed(self, warnings=(*self.warnings, *warnings)) if warnings else self

    def bounded(self, bound: Bound, reason: str) -> Self:
        """A copy whose value is only a lower or an upper bound."""
        return changed(self.warned(Code.BOUND(reason)), bound=bound)


@dataclass(frozen=True, eq=False)
class CurveEstimate:
    """A derived curve: columns of one length in SI, the abscissa first."""

    columns: Mapping[str, FloatArray]
    window: tuple[float, float] | None = None
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()
    bound: Bound | None = None

    def warned(self, *warnings: str) -> Self:
        """A copy with further warnings."""
        return changed(self, warnings=(*self.warnings, *warnings)) if warnings else self


def opposite(bound: Bound | None) -> Bound | None:
    """The kind of bound on a number that falls as a bounded one rises."""
    return None if bound is None else "upper" if bound == "lower" else "lower"
