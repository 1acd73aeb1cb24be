"""The methods of I-V sweeps that are neither transfer nor output curves."""

from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.iv import two_terminal
from fetrig.analysis.numerics.fitting import require_points
from fetrig.analysis.pipeline.context import Context, Findings, attempt, temperature
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray, Sweep


def _curve(sweep: Sweep) -> tuple[FloatArray, FloatArray, list[str]]:
    """The voltage across the device and the current through it, with any doubts."""
    axis, columns, doubts = sweep.axis, sweep.columns, []
    volts, amps = ([name for name in columns if sweep.unit(name) == unit] for unit in "VA")
    if axis not in (*volts, *amps) or not volts or not amps:
        raise ExtractionError("it needs a voltage and a current, one of them swept")
    own_v, own_i = "v" + axis[1:], "i" + axis[1:]
    sensed = [name for name in volts if name != own_v]
    if len(sensed) > 2 or (own_i not in amps and len(amps) > 1):
        raise ExtractionError(Code.AMBIGUOUS("it is not clear which terminals to take"))
    # What enters at the swept terminal leaves at the other.
    i = columns[own_i] if own_i in amps else -columns[amps[0]]
    if len(sensed) == 2:
        v = columns[sensed[0]] - columns[sensed[1]]
        v = v if np.nansum((v - np.nanmean(v)) * i) >= 0 else -v
    else:
        held = {level for name, level in sweep.at.items() if sweep.unit(name) == "V"}
        v = columns[own_v if own_v in volts else sensed[0]]
        v = v - (min(held) if len(held) == 1 else 0.0)
        if len(held) > 1 or sensed:
            doubts.append(Code.AMBIGUOUS("the voltage is one terminal's; the far end is assumed"))
    leg = sweep.legs()[sweep.full_legs()[0]]
    good = (sweep.flags[leg] == 0) & np.isfinite(v + i)[leg]
    require_points(np.count_nonzero(good), 2)
    if not good.all():
        doubts.append(Code.LEFT_OUT("points in compliance, flagged or empty were left out"))
    return sign_of(sweep.device) * v[leg][good], sign_of(sweep.device) * i[leg][good], doubts


def _is_a_transistors(sweep: Sweep) -> bool:
    """Whether it is a drain current at a fixed Vd, against some other terminal's bias."""
    return "id" in sweep.columns and bool(sweep.at.get("vd"))


def _is_diode(sweep: Sweep) -> bool:
    """By its kind, or else by a curve that is bent and fits the diode law."""
    if sweep.device.kind in ("diode", "resistor"):
        return sweep.device.kind == "diode"
    v, i, _ = _curve(sweep)
    if abs(np.corrcoef(v, i)[0, 1]) > 0.995:
        return False
    return not isinstance(attempt(two_terminal.diode, v, i), ExtractionError)


@method(
    "iv",
    Quantity("ideality", "", "Ideality", 1),
    Quantity("i_sat", "A", "I sat", 2, fit="ideality", log=True),
    Quantity("r_series", "ohm", "R series", 3, fit="ideality"),
)
def diode_law(group: Group, context: Context) -> Findings:
    if _is_a_transistors(group.sweep) or attempt(_is_diode, group.sweep) is not True:
        return
    v, i, doubts = _curve(group.sweep)
    if group.device.kind != "diode":
        doubts.append(Code.ASSUMED("it is taken as a diode from its shape; see `kind`"))
    found = two_terminal.diode(v, i, window=context.window(group, "ideality"))
    yield "ideality", attempt(lambda: found.ideality(temperature(group)).warned(*doubts))
    yield "i_sat", found.i_sat.warned(*doubts)
    yield "r_series", found.r_series.warned(*doubts)


@method("iv", Quantity("resistance", "ohm", "R", 4))
def resistance(group: Group, context: Context) -> Findings:
    if not _is_a_transistors(group.sweep) and not _is_diode(group.sweep):
        v, i, doubts = _curve(group.sweep)
        found = two_terminal.resistance(v, i, window=context.window(group, "resistance"))
        if found.fit and sign_of(group.device) < 0:  # only voltages get their signs back later
            (x, y), (line_x, line_y) = found.fit.points, found.fit.line
            found = replace(found, fit=replace(found.fit, points=(x, -y), line=(line_x, -line_y)))
        yield "resistance", found.warned(*doubts)
