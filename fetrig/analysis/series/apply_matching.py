"""The method of matched pairs: equal devices on one die, over all dies of a sample."""

import statistics
from dataclasses import replace

from fetrig.analysis.estimate import Estimate
from fetrig.analysis.pipeline.context import Context, Findings, dimensions
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Group, equal_devices, matched_pairs
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.analysis.series import matching
from fetrig.data.messages import Code, repeated
from fetrig.data.sweep import Sweep


@method(
    matched_pairs,
    Quantity("a_vth", "V m", "A Vth", 1, window=None, shown=("mV·µm", 1e9)),
)
def pelgrom(group: Group, context: Context) -> Findings:
    name, vths = _thresholds(group, context)
    by_area: dict[float, list[float]] = {}
    used = []
    for devices in equal_devices(context.catalog, vths):
        width, length = dimensions(devices[0][0].device)
        thresholds = [statistics.median(vths[sweep].value for sweep in own) for own in devices]
        area = float(f"{width * length:.5g}")
        by_area.setdefault(area, []).extend(matching.differences(thresholds))
        used += [sweep for own in devices for sweep in own]
    found = matching.pelgrom(by_area)
    if name != "vth_cc":
        found = found.warned(Code.ASSUMED(f"from {name}, since too few curves give vth_cc"))
    if len(vths) < len(group.sweeps):
        found = found.warned(Code.LEFT_OUT(f"devices that give no {name} were left out"))
    if fit := found.fit:  # An axis in volts gets the device's sign afterwards, and a σ has none.
        sign = sign_of(group.device)
        points, line = ((x, sign * y) for x, y in (fit.points, fit.line))
        found = replace(found, fit=replace(fit, points=points, line=line))
    doubts = repeated(name, (warning for sweep in used for warning in vths[sweep].warnings))
    yield "a_vth", found.warned(*doubts), Group.of(used)


def _thresholds(group: Group, context: Context) -> tuple[str, dict[Sweep, Estimate]]:
    """`vth_cc` of each curve that gives it; or `vth_lin`, if that serves twice as many."""
    found = {
        name: {s: each for s in group.sweeps if (each := context.find(name, s)) and not each.bound}
        for name in ("vth_cc", "vth_lin")
    }
    name = "vth_lin" if len(found["vth_lin"]) > 2 * len(found["vth_cc"]) else "vth_cc"
    return name, found[name]
