"""Settings that are allowed, but probably not what was meant. A dry run and a run warn of them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from fetrig.data.units import format_quantity
from fetrig.settings.specimen import Specimen

# A sweep rightly starts on the other side of 0 V, so a bias is suspect only if it goes this many
# times further that way, and at least this far.
_LOPSIDED = 2.0
_LEAST_VOLTS = {"vd": 0.0, "vg": 0.2}
HAZARDOUS_VOLTS = 42.0


def hazardous(what: str, volts: float) -> str:
    """The caution for a voltage above `HAZARDOUS_VOLTS`."""
    return (
        f"{what} {volts:g} V; above {HAZARDOUS_VOLTS:g} V it can give a shock, and most "
        "instruments need their interlock closed"
    )


def wrong_polarity(specimen: Specimen, biases: Mapping[str, Sequence[float]]) -> Iterator[str]:
    """A caution if "vg" or "vd" has the sign that suits the other polarity."""
    if specimen.polarity is None:
        return
    sign, other = (1, "a p") if specimen.polarity == "n" else (-1, "an n")
    found = []
    for bias, least in _LEAST_VOLTS.items():
        if bias == "vg" and specimen.kind in ("junctionless", "thin-film"):
            continue  # it may be on at 0 V, and need the other sign to turn off
        drives = [0.0, *(sign * volts for volts in biases.get(bias, ()))]
        if -min(drives) > max(_LOPSIDED * max(drives), least):
            found.append(f"{bias} goes to {sign * min(drives):+g} V")
    if found:
        yield (
            f"{specimen.label} is {specimen.polarity}-channel, but {' and '.join(found)}, as for "
            f"{other}-channel device; check the polarity and the signs"
        )


def merged_levels(bias: str, asked: Sequence[float], applied: Sequence[float]) -> Iterator[str]:
    """A caution if neighbouring values differ by less than their source can resolve."""
    steps = [
        abs(second - first)
        for (first, one), (second, other) in itertools.pairwise(zip(asked, applied, strict=True))
        if one == other and first != second
    ]
    if steps:
        yield (
            f"{bias} has steps of {format_quantity(min(steps), 'V')}, finer than its source's "
            f"resolution, so its {len(set(asked))} values give only {len(set(applied))} different "
            "levels; the levels that are applied are stored"
        )
