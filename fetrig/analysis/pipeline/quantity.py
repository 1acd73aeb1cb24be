"""The description of a result: its name, unit, label and fit window."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

MOBILITY = "m2/(V s)"


@dataclass(frozen=True)
class Quantity:
    """The description of the results of one name, for extraction, tables and plots."""

    name: str
    unit: str
    """The SI unit of its value, or of a curve's ordinate."""
    label: str = ""
    """What tables and plots call it; by default its name."""
    rank: int = 100
    """Its place within its section of a table. The most telling result has 1."""
    _: KW_ONLY
    curve: bool = False
    """It is a curve, and not a number."""
    window: str | None = "V"
    """The unit of its window; None if a user cannot set one, and any that it reports is in V."""
    fit: str = ""
    """The earlier result whose fit it shares. Their one window is saved under that name."""
    signed: bool = False
    """It changes sign from an n-channel to a p-channel device."""
    log: bool = False
    """It spans decades, so it is plotted on a logarithmic axis."""
    shown: tuple[str, float] | None = None
    """A unit to show it in and the factor from SI, in place of the usual ones for `unit`."""
    optional: bool = False
    """If its method stops early it is left out, while the other results are refused."""
    about: str = ""
    """What it is, in a sentence or two, for tooltips. fetrig's own are in `explanations`."""
    section: str = ""
    """The heading that tables put it under. `method` fills this in."""


def sharing_a_fit(name: str, known: Mapping[str, Quantity]) -> tuple[str, ...]:
    """The names of the results that have one window with `name`, itself among them."""
    first = (name in known and known[name].fit) or name
    return first, *(other.name for other in known.values() if other.fit == first)
