"""What a method returns, and how it declines."""

from dataclasses import dataclass

from fetrig.data.errors import FetrigError
from fetrig.data.result import Fit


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
