"""Results as one pandas DataFrame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fetrig.analysis.questions import keys
from fetrig.data.result import Result

if TYPE_CHECKING:
    import pandas as pd

_OWN = ("name", "value", "stderr", "unit", "bound")
_ALWAYS = ("device", "sample", "die", "die_x", "die_y", "polarity", "kind", "W", "L", "channels")
_ALWAYS_CONDITIONS = ("T", "vd", "vg", "vb")
_LAST = ("warnings", "warning_codes", "sources", "curve")


def results_frame(results: Sequence[Result]) -> "pd.DataFrame":
    """A row a result. A device's name is in "device", and what is unknown is NaN or None."""
    import pandas as pd

    known = (key for key in keys.known_keys(results) if key != "name")
    tags = keys.tag_keys(results)
    columns: dict[str, object] = {}
    for name in _OWN:
        kind = float if name in ("value", "stderr") else object
        columns[name] = pd.Series([getattr(result, name) for result in results], dtype=kind)
    for key in dict.fromkeys((*_ALWAYS, *_ALWAYS_CONDITIONS, *known)):
        kind = object if key in (*keys.TEXT_KEYS, "device", "die", *tags) else float
        title = f"tag_{key}" if key in (*_OWN, *_LAST) else key
        columns[title] = pd.Series([keys.value_of(result, key) for result in results], dtype=kind)
    for name in _LAST:
        columns[name] = pd.Series([getattr(result, name) for result in results], dtype=object)
    return pd.DataFrame(columns)
