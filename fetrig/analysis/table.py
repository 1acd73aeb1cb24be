"""The one table of which methods apply to which sweeps.

To add a method:

1. Write it as a pure function of arrays, for an n-channel device, in a topic module. It returns
   an `Estimate` or a `CurveEstimate`, or raises `ExtractionError` with the reason.
2. Give its results a unit in `names`, and a label in `fetrig.app.display`.
3. Write an adapter in `apply`: a generator that takes a `Group` and the `Context`, and yields
   `(name, outcome)`. The context has the prepared curves, the user's windows, Cox and the earlier
   results, all in n-channel polarity; signs are restored afterwards, in the value, the window, the
   fit's axes in volts and a curve's voltage columns. An adapter that raises refuses the results
   that it has not yet yielded; one that returns early leaves them out.
4. Add a row below, after the rows whose results it looks up.
"""

from collections.abc import Callable
from dataclasses import dataclass

from fetrig.analysis.context import Context, Findings
from fetrig.analysis.grouping import Group, Grouper


@dataclass(frozen=True)
class Method:
    groups: Grouper
    """Finds the groups of sweeps that it applies to."""
    apply: Callable[[Group, Context], Findings]
    gives: tuple[str, ...]
    """The names of its results."""
    per_curve: bool = False
    """It is quick and needs one sweep only, so it also runs live."""


METHODS: tuple[Method, ...] = ()
