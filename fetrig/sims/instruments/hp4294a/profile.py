"""What may differ between one account of the 4294A and another."""

from dataclasses import dataclass

from fetrig.sims.bridge import Strays
from fetrig.sims.instruments.scpi import nr3


@dataclass(frozen=True)
class Profile:
    """A switch for each behaviour that no manual confirms."""

    down_in_time_order: bool = True
    """Whether the arrays of a downward sweep are as measured, or run from start to stop."""
    clamps: bool = True
    """Whether a number out of range is taken at the nearest limit, or else gives error -222."""
    cls_empties_errors: bool = True
    signed: bool = False
    """Whether integers are sent as "+1"."""
    exponent_digits: int = 2
    limits_drag: bool = True
    """Whether a start above the stop takes the stop along, or else is out of range."""
    bias_returns_to_start: bool = False
    """Whether a bias sweep that has ended or was held goes back to its first level."""
    bias_waits_at_start: bool = False
    """Whether a bias sweep that has not yet run puts out its first level, or else `DCV`."""
    bias_on_holds: bool = False
    """Whether `DCO ON` stops a sweep."""
    sweep_clears_data: bool = False
    """Whether points not yet measured read zero, or else as in the sweep before."""
    preset_keeps_compensation: bool = False
    strays: Strays | None = None
    """In place of the cabling's usual ones."""

    def integer(self, value: float) -> str:
        return f"{round(value):{'+' if self.signed else ''}d}"

    def real(self, value: float, decimals: int = 11) -> str:
        return nr3(value, decimals, self.exponent_digits)
