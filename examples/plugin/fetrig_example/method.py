"""The largest gate current of a transfer curve."""

import numpy as np

from fetrig import plugin


@plugin.method("transfer", plugin.Quantity("ig_peak", "A", "Peak Ig", window=None, log=True))
def peak_gate_current(group, context):
    if "ig" not in group.sweep.columns:
        raise plugin.ExtractionError("the gate current was not measured")
    yield "ig_peak", plugin.Estimate(float(np.nanmax(np.abs(group.sweep.columns["ig"]))))
