"""The record of an extraction method: which sweeps it takes, and which results it gives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from fetrig.analysis.pipeline import grouping
from fetrig.analysis.pipeline.context import Context, Findings
from fetrig.analysis.pipeline.grouping import Catalog, Group, Grouper
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.analysis.pipeline.subjects import Subject

Adapter = Callable[[Group, Context], Findings]

SEVERAL_CURVES = "Several curves"
SECTIONS: dict[Subject | Grouper | None, str] = {
    "transfer": "Transfer curves",
    "output": "Output curves",
    "iv": "I-V curves",
    "cv": "C-V",
    "capacitor": "C-V",
    "admittance": "C-V",
    "noise": "Spectra",
    "trace": "Time traces",
    "stress": "Stress",
    None: SEVERAL_CURVES,
    grouping.length_series: "Length series",
    grouping.width_series: "Width series",
    grouping.temperature_series: "Temperature series",
    grouping.matched_pairs: "Matched pairs",
}
"""The headings of the tables of results, in their order, by what a method takes."""


@dataclass(frozen=True, eq=False)
class Method:
    """An extraction method. The decorator `method` makes one."""

    takes: Subject | Grouper
    apply: Adapter
    gives: tuple[Quantity, ...]
    live: bool

    def groups(self, catalog: Catalog) -> Iterable[Group]:
        """The groups of sweeps that it applies to."""
        if isinstance(self.takes, str):
            return (Group.of([sweep]) for sweep in catalog.of_kind(self.takes))
        return self.takes(catalog)


def method(
    takes: Subject | Grouper, *gives: Quantity, live: bool = True, section: str = ""
) -> Callable[[Adapter], Method]:
    """Make a `Method` of a generator that yields `(name, outcome)` for a group of sweeps.

    `takes` is a kind of sweep, to get each by itself, or a function that finds groups. A method of
    one sweep also runs as each curve ends; give `live=False` if it is slow or looks up results
    of other sweeps. `section` is one of `SECTIONS`, where `takes` does not tell it.

    The generator works in n-channel polarity. Signs are restored afterwards, in the value, the
    window, the fit's axes in volts and a curve's voltage columns. If it raises, the results that
    it has not yet yielded are refused; if it returns early, they are left out.
    """
    if not gives or (isinstance(takes, str) and takes not in SECTIONS):
        raise ValueError(f"expected a kind of sweep and one or more results, found {takes!r}")
    heading = section if section in SECTIONS.values() else SECTIONS.get(takes, SEVERAL_CURVES)
    placed = tuple(replace(quantity, section=heading) for quantity in gives)
    return lambda apply: Method(takes, apply, placed, live and isinstance(takes, str))
