"""The table of built-in sequences. A new one is one module and one line here."""

from collections.abc import Mapping

from fetrig.data.errors import suggest
from fetrig.sequences.fields import BadKey
from fetrig.sequences.iv import Output, Transfer
from fetrig.sequences.measure import Measure
from fetrig.sequences.noise.spectrum import Noise
from fetrig.sequences.noise.trace import Trace
from fetrig.sequences.split_cv import SplitCV

KINDS: Mapping[str, type[Measure]] = {
    "transfer": Transfer,
    "output": Output,
    "split_cv": SplitCV,
    "noise": Noise,
    "trace": Trace,
}


def parse_measure(table: object) -> Measure:
    """A `[[measure]]` table as the settings of its kind."""
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table, found {table!r:.60}")
    if "kind" not in table:
        raise BadKey(("kind",), f"missing; choose from {', '.join(KINDS)}")
    kind = str(table["kind"])
    if kind not in KINDS:
        raise BadKey(("kind",), f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    return KINDS[kind].model_validate(table)
