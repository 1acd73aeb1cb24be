"""The methods of stress tests."""

from dataclasses import replace
from functools import partial

import numpy as np

from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.pipeline.context import Context, Findings, attempt
from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.pipeline.method import SECTIONS, method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.analysis.pipeline.subjects import subject_of
from fetrig.analysis.stress import power_law
from fetrig.analysis.stress.power_law import PowerLaw
from fetrig.analysis.stress.series import held_currents, sense_series
from fetrig.analysis.stress.shifts import readings_of
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import Flag, FloatArray, Sweep

_STRESS = SECTIONS["stress"]
_extra = partial(Quantity, window=None, optional=True)
_EXPONENT = Quantity("stress_exponent", "", "Stress exponent", 1, window="s")
_LIFETIME = Quantity(
    "lifetime", "s", "Lifetime", 2, window="s", fit="stress_exponent", log=True, shown=("s", 1.0)
)
_DRIFT = _extra("drift_vs_time", "", "ΔI/I0(t)", 11, curve=True)
_BREAKDOWN = Quantity("breakdown_time", "s", "Breakdown at", 5, window=None, shown=("s", 1.0))
_JUMP = 10.0  # the least rise of the gate current from one reading to the next at a breakdown


@method(
    sense_series,
    _EXPONENT,
    _LIFETIME,
    _extra("dvth", "V", "ΔVth", 3, signed=True, shown=("mV", 1e3)),
    _extra("recovered", "", "Recovered", 4, shown=("%", 100.0)),
    _extra("dvth_vs_time", "V", "ΔVth(t)", 10, curve=True),
    _DRIFT,
    _extra("dvth_vs_recovery", "V", "ΔVth in recovery", 12, curve=True),
    _extra("drift_vs_recovery", "", "ΔI/I0 in recovery", 13, curve=True),
    section=_STRESS,
)
def threshold_under_stress(group: Group, context: Context) -> Findings:
    """The drift between stresses, and after the last."""
    if group.sweep.at.get("stress_time"):
        raise ExtractionError(
            Code.MISSING_FACT("there is no fresh curve to take shifts from; see `stress_time`")
        )
    read = readings_of(group.sweeps, context)
    name, doubts = "dvth" if read.in_volts else "drift", read.warnings
    shifts, errors = read.shifts, np.hypot(read.errors, read.errors[0])
    times, since = (
        np.array([sweep.at.get(key, 0.0) for sweep in group.sweeps])
        for key in ("stress_time", "recovery_time")
    )
    known = np.isfinite(shifts) & (times > 0)
    stressed, resting = known & (since == 0), known & (since > 0)
    law = attempt(
        power_law.shift_law,
        times[stressed],
        shifts[stressed],
        read.errors[stressed],
        fresh_error=read.errors[0],
        axis=power_law.SHIFT if read.in_volts else power_law.DRIFT,
        window=context.window(group, "stress_exponent"),
    )
    yield from _of_law(law, doubts, context, in_volts=read.in_volts)
    if stressed.any():
        columns = {"stress_time": times[stressed], name: shifts[stressed]}
        yield f"{name}_vs_time", CurveEstimate(columns, warnings=doubts)
        if read.in_volts:
            yield "dvth", Estimate(shifts[stressed][-1], errors[stressed][-1], warnings=doubts)
    if resting.any():
        columns = {"recovery_time": since[resting], name: shifts[resting]}
        yield f"{name}_vs_recovery", CurveEstimate(columns, warnings=doubts)
    if resting.any() and stressed.any():
        peak, error = shifts[stressed][-1], errors[stressed][-1]
        if abs(peak) > 4 * error:
            share = 1 - shifts[resting][-1] / peak
            yield "recovered", Estimate(share, error / abs(peak), warnings=doubts)


def _of_law(
    law: PowerLaw | ExtractionError, doubts: tuple[str, ...], context: Context, *, in_volts: bool
) -> Findings:
    if isinstance(law, ExtractionError):
        yield from (("stress_exponent", law), ("lifetime", law))
        return
    yield "stress_exponent", law.exponent.warned(*doubts)
    criterion = context.options.lifetime_shift if in_volts else context.options.lifetime_drift
    if not in_volts:
        wording = "ΔVth is unknown, so this is the time to a {} change of current"
        doubts += (Code.ASSUMED(f"{wording}; see `lifetime_drift`", criterion),)
    yield "lifetime", attempt(lambda: law.lifetime(criterion).warned(*doubts))


@method(held_currents, _EXPONENT, _LIFETIME, _DRIFT, section=_STRESS)
def current_under_stress(group: Group, context: Context) -> Findings:
    """The drift of a drain current at a held bias. An ordinary trace has it only if it ages."""
    stated = subject_of(group.sweep) == "stress"
    if group.at.get("vd") == 0 or not (stated or "t" in group.sweep.columns):
        return
    times, ids = np.concatenate([_held(sweep) for sweep in group.sweeps], axis=1)
    window = context.window(group, "stress_exponent")
    found = attempt(power_law.current_law, times, ids, window=window)
    if not stated and (isinstance(found, ExtractionError) or not _is_ageing(found[1])):
        return
    if isinstance(found, ExtractionError):
        raise found
    start, law = found
    yield from _of_law(law, (), context, in_volts=False)
    t, mean = power_law.in_log_steps(times[times > 0], ids[times > 0])
    yield "drift_vs_time", CurveEstimate({"stress_time": t, "drift": 1 - mean / start})


def _is_ageing(law: PowerLaw) -> bool:
    """Whether the drift is large, and slows down as ageing does and a change of temperature not."""
    is_large = float(np.ptp(law.fit.line[1])) > 0.005
    return is_large and not law.warnings and law.exponent.value < 0.75


def _clock(trace: Sweep) -> FloatArray:
    """The time under stress at each reading, which in an ordinary trace is from its start."""
    if "stress_time" in trace.columns:
        return trace.columns["stress_time"]
    t = trace.columns["t"]
    return t if 0 <= t[0] < 0.1 * t[-1] else np.asarray(t - t[0])


def _held(trace: Sweep) -> FloatArray:
    """The times and drain currents of the good readings before any breakdown."""
    rows = np.array([_clock(trace), trace.columns["id"]])
    good = (trace.flags == 0) & np.isfinite(rows).all(axis=0)
    if (row := _breakdown_row(trace)) is not None:
        good[row:] = False
    return np.asarray(rows[:, good])


def _breakdown_row(trace: Sweep) -> int | None:
    """The reading at which the gate broke: as recorded, or where its current jumps for good."""
    if trace.settings.get("breakdown") is True and len(trace):
        return len(trace) - 1
    if "ig" not in trace.columns or len(trace) < 6:
        return None
    ig = np.abs(trace.columns["ig"])
    ig = np.where(trace.flags & int(Flag.OVERFLOW), np.inf, ig)
    before = np.fmax.accumulate(ig)[:-1]
    after = np.fmin.accumulate(ig[::-1])[::-1][1:]
    rows = np.flatnonzero((after > _JUMP * before) & (after > 1e-9)) + 1
    return next((int(row) for row in rows if row >= 3), None)


def _breakdown(group: Group, context: Context) -> Findings:
    trace = group.sweep
    if (row := _breakdown_row(trace)) is None:
        return
    times = _clock(trace)
    # It happened at some moment since the reading before.
    found = Estimate(times[row], (times[row] - times[row - 1]) / 2 if row else None)
    if "ig" in trace.columns and np.any(trace.columns["ig"][np.isfinite(trace.columns["ig"])]):
        ig = np.abs(trace.columns["ig"])
        mark = np.full(2, times[row]), np.array([np.min(ig[ig > 0]), np.nanmax(ig)])
        axes = Axis("Stress time", "s"), Axis("|Ig|", "A", log=True)
        found = replace(found, fit=Fit(*axes, (times, ig), mark))
    if trace.settings.get("breakdown") is not True:
        found = found.warned(Code.ASSUMED("a lasting tenfold jump of Ig is taken as breakdown"))
    yield "breakdown_time", found


breakdown_under_stress = method("stress", _BREAKDOWN)(_breakdown)
breakdown_in_trace = method("trace", _BREAKDOWN, section=_STRESS)(_breakdown)
