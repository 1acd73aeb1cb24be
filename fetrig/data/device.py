"""What is known about the transistor under test."""

from dataclasses import dataclass
from typing import Literal

from fetrig.data.constants import EPS_OX
from fetrig.data.units import format_quantity

Polarity = Literal["n", "p"]


@dataclass(frozen=True)
class Device:
    """A transistor's facts, in SI. What nobody has told us is None."""

    name: str | None = None
    polarity: Polarity | None = None
    W: float | None = None
    """Mask width of one channel [m]."""
    L: float | None = None
    """Mask length [m]."""
    cox: float | None = None
    """Gate capacitance per area [F/m2]."""
    tsi: float | None = None
    """Film thickness [m]."""
    channels: int = 1
    """Equal fins or devices in parallel."""
    kind: str | None = None
    """"junctionless" selects that family's methods; other kinds only describe."""

    @property
    def eot(self) -> float | None:
        """Equivalent oxide thickness [m]."""
        return None if self.cox is None else EPS_OX / self.cox

    @property
    def total_width(self) -> float | None:
        """Mask width of all channels together [m]."""
        return None if self.W is None else self.W * self.channels


def cox_from_eot(eot: float) -> float:
    """Gate capacitance per area [F/m2] of an equivalent oxide thickness [m]."""
    return EPS_OX / eot


def format_cox(cox: float) -> str:
    """A gate capacitance per area [F/m2] in the field's unit, with its equivalent thickness."""
    return f"{100 * cox:.4g} µF/cm² (EOT {format_quantity(EPS_OX / cox, 'm')})"
