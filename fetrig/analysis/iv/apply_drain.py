"""The methods of output curves, and of one device's transfer curves at several drain biases."""

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.iv import drain
from fetrig.analysis.iv.apply_transfer import threshold_current, turn_on
from fetrig.analysis.pipeline.context import Context, Findings, attempt
from fetrig.analysis.pipeline.grouping import Group, drain_series
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.sweep import Sweep

_DIBL_LEAST_VD = 0.039


@method("output", Quantity("ron", "ohm", "Ron", 1), Quantity("gds_sat", "S", "gds sat", 2))
def output_curve(group: Group, context: Context) -> Findings:
    curve = context.curve(group.sweep)
    for name, find in (("ron", drain.on_resistance), ("gds_sat", drain.output_conductance)):
        yield name, attempt(find, curve.x, curve.y, window=context.window(group, name))


def _vds(low: Sweep, high: Sweep) -> tuple[float, float]:
    vds = abs(low.at["vd"]), abs(high.at["vd"])
    if vds[1] < 1.01 * vds[0]:
        raise ExtractionError("the drain biases differ only in sign")
    return vds


@method(drain_series, Quantity("dibl", "V/V", "DIBL", 1))
def dibl(group: Group, context: Context) -> Findings:
    *lower, high = group.sweeps
    # The usual 50 mV needs only a small correction, and a few millivolts a large one.
    low = next((sweep for sweep in lower if abs(sweep.at["vd"]) >= _DIBL_LEAST_VD), lower[-1])
    found = drain.dibl(
        turn_on(low, context),
        turn_on(high, context),
        vds=_vds(low, high),
        level=threshold_current(group.device, context),
        temperature=group.at.get("T") or 300.0,
        window=context.window(group, "dibl"),
    )
    yield "dibl", found, Group.of([low, high])


@method(drain_series, Quantity("dibl_vs_vg", "V/V", "DIBL(Vg)", 19, curve=True))
def dibl_vs_vg(group: Group, context: Context) -> Findings:
    low, high = group.sweeps[-2:]
    found = drain.dibl_vs_vg(
        turn_on(low, context),
        turn_on(high, context),
        vds=_vds(low, high),
        window=context.window(group, "dibl_vs_vg"),
    )
    yield "dibl_vs_vg", found, Group.of([low, high])


@method(drain_series, Quantity("g0_vs_vg", "S", "g0(Vg)", 18, curve=True))
def zero_bias_conductance(group: Group, context: Context) -> Findings:
    low = [sweep for sweep in group.sweeps if abs(sweep.at["vd"]) <= drain.G0_MOST_VD]
    # A curve that was cut short would otherwise cut the others short too.
    if len(complete := [sweep for sweep in low if sweep.complete]) > 1:
        low = complete
    low = list({abs(sweep.at["vd"]): sweep for sweep in low}.values())
    curves = [context.curve(sweep) for sweep in low]
    found = drain.zero_bias_conductance(
        [(curve.x, curve.y) for curve in curves],
        [curve.vd for curve in curves],
        temperature=group.at.get("T"),
        window=context.window(group, "g0_vs_vg"),
    )
    yield "g0_vs_vg", found, Group.of(low)
