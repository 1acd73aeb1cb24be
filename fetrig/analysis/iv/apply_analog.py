"""gm/Id and the intrinsic gain. They are tried on every device, and left out where they fail."""

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate
from fetrig.analysis.iv import analog, drain
from fetrig.analysis.iv.apply_transfer import turn_on
from fetrig.analysis.pipeline.context import Context, Findings, attempt
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Group, drain_series, per_device
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.device import Device
from fetrig.data.result import changed
from fetrig.data.sweep import Sweep

_GAIN = Quantity("gain", "", "gm/gds", 23, curve=True, window=None, optional=True)


def _efficiency(sweep: Sweep, context: Context) -> CurveEstimate:
    return context.once(("efficiency", sweep), lambda: analog.efficiency(turn_on(sweep, context)))


def _per_square(found: CurveEstimate, device: Device) -> CurveEstimate:
    """Against Id/(W/L), as `id_norm`. Without W and L it stays against Id."""
    if not device.total_width or not device.L:
        return found
    ids, *rest = found.columns.items()
    columns = [("id_norm", ids[1] * device.L / device.total_width), *rest, ids]
    return changed(found, columns=dict(columns))


@method(
    "transfer", Quantity("gm_over_id", "1/V", "gm/Id", 22, curve=True, window=None, optional=True)
)
def gm_over_id(group: Group, context: Context) -> Findings:
    yield "gm_over_id", _per_square(_efficiency(group.sweep, context), group.device)


@method(drain_series, _GAIN)
def gain_from_drain_biases(group: Group, context: Context) -> Findings:
    low, high = group.sweeps[-2:]
    vds = abs(low.at["vd"]), abs(high.at["vd"])
    if vds[1] > 1.01 * vds[0]:
        curves = turn_on(low, context), turn_on(high, context)
        efficiencies = _efficiency(low, context), _efficiency(high, context)
        found = analog.gain_between(*curves, efficiencies, vds=vds)
        yield "gain", _per_square(found, group.device), Group.of([low, high])


@method(per_device("output", same=("T", "vb", "file")), _GAIN)
def gain_from_output_curves(group: Group, context: Context) -> Findings:
    sign = sign_of(group.device)
    sweeps = context.catalog.one_each((s for s in group.sweeps if "vg" in s.at), "vg")
    rows = []
    for sweep in sorted(sweeps, key=lambda sweep: sign * sweep.at["vg"]):
        if sweep.complete:
            curve = context.curve(sweep)
            gds = attempt(drain.output_conductance, curve.x, curve.y)
            unknown = Estimate(np.nan)  # its current still helps to give gm
            rows.append((sweep, curve, gds if isinstance(gds, Estimate) else unknown))
    if len(rows) < 3:
        return
    vd = min(curve.x[-1] for _, curve, _ in rows)
    found = analog.gain_of_family(
        np.array([sign * sweep.at["vg"] for sweep, _, _ in rows]),
        np.array([np.interp(vd, curve.x, curve.y) for _, curve, _ in rows]),
        [gds if curve.x[-1] < 1.05 * vd else Estimate(np.nan) for _, curve, gds in rows],
    )
    yield "gain", _per_square(found, group.device), Group.of(sweep for sweep, _, _ in rows)
