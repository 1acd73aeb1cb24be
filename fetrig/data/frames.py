"""Sweeps as pandas DataFrames."""

import dataclasses
from typing import TYPE_CHECKING

from fetrig.data.sweep import UNITS, Sweep
from fetrig.data.writers.json import warnings_json

if TYPE_CHECKING:
    import pandas as pd


def to_frame(sweep: Sweep) -> "pd.DataFrame":
    """A row a point: the columns, the fixed conditions, and "flag". The rest is in `attrs`."""
    import pandas as pd

    fixed = {name: value for name, value in sweep.at.items() if name not in sweep.columns}
    frame = pd.DataFrame({**sweep.columns, **fixed, "flag": sweep.flags})
    frame.attrs = {
        "id": sweep.id,
        "kind": sweep.kind,
        "source": sweep.source,
        "device": dataclasses.asdict(sweep.device),
        "at": dict(sweep.at),
        "units": {name: UNITS[name] for name in frame.columns if name in UNITS},
        "settings": dict(sweep.settings),
        "complete": sweep.complete,
        "excluded": sweep.excluded,
        **warnings_json(sweep.warnings),
    }
    return frame
