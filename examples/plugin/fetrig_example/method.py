"""The largest gate current of a transfer curve."""

import numpy as np

from fetrig import plugin

PEAK = plugin.Quantity(
    "ig_peak", "A", "Peak Ig", window=None, log=True, about="The largest |Ig| of the sweep."
)


@plugin.method("transfer", PEAK)
def peak_gate_current(group, context):
    if "ig" not in group.sweep.columns:
        raise plugin.ExtractionError("the gate current was not measured")
    yield "ig_peak", plugin.Estimate(float(np.nanmax(np.abs(group.sweep.columns["ig"]))))
