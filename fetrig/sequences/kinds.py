"""The registry of sequences. A new one is one module and one line here."""

from collections.abc import Mapping

from fetrig.data.errors import suggest
from fetrig.data.registry import BrokenPlugin, Registry
from fetrig.sequences.measure import Measure
from fetrig.settings.fields import BadKey

_BUILT_IN = {
    "transfer": "fetrig.sequences.measurements.transfer:Transfer",
    "output": "fetrig.sequences.measurements.iv:Output",
    "iv": "fetrig.sequences.measurements.any_iv:AnyIV",
    "split_cv": "fetrig.sequences.measurements.split_cv:SplitCV",
    "admittance": "fetrig.sequences.measurements.admittance:AdmittanceSweep",
    "noise": "fetrig.sequences.measurements.noise.spectrum:Noise",
    "trace": "fetrig.sequences.measurements.noise.trace:Trace",
    "sampling": "fetrig.sequences.measurements.sampling:Sampling",
    "stress": "fetrig.sequences.measurements.stress.measure:Stress",
}


def _sequence(found: object) -> type[Measure]:
    if not (isinstance(found, type) and issubclass(found, Measure)):
        raise TypeError(f"expected a subclass of Measure, found {found!r:.60}")
    return found


SEQUENCES = Registry("sequence", _sequence, _BUILT_IN)


def parse_measure(table: object) -> Measure:
    """A `[[measure]]` table as the settings of its kind."""
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table, found {table!r:.60}")
    if "kind" not in table:
        raise BadKey(("kind",), f"missing; choose from {', '.join(SEQUENCES)}")
    kind = str(table["kind"])
    if kind not in SEQUENCES:
        raise BadKey(("kind",), f"unknown kind {kind!r}; {suggest(kind, SEQUENCES)}")
    try:
        return SEQUENCES[kind].model_validate(table)
    except BrokenPlugin as error:
        raise BadKey(("kind",), str(error)) from None
