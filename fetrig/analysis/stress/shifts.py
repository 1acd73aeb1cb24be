"""How far each curve or point of a stress test has moved from the fresh one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.numerics.smoothing import point_noise
from fetrig.analysis.pipeline.context import Context, attempt
from fetrig.analysis.pipeline.curves import PreparedCurve, sign_of
from fetrig.analysis.stress.series import spot_voltage
from fetrig.data.messages import Code, repeated
from fetrig.data.sweep import FloatArray, Sweep
from fetrig.data.units import counted, format_quantity

_SPOT_NOISE = 2e-4
"""The least relative error of one reading of current, whose own scatter nothing shows."""
_SLOW = 0.3
"""The seconds without stress from which a reading has a warning."""


@dataclass(frozen=True, eq=False)
class Readings:
    """A number for each sweep, the fresh one first; NaN where a sweep gives none."""

    values: FloatArray
    errors: FloatArray
    warnings: tuple[str, ...] = ()
    in_volts: bool = True
    """They are gate voltages; or else the share of the fresh current that is lost."""

    @property
    def shifts(self) -> FloatArray:
        return np.asarray(self.values - self.values[0])


def readings_of(sweeps: Sequence[Sweep], context: Context) -> Readings:
    """The thresholds of a test's sweeps, or the nearest thing to them that the sweeps give."""
    if spot_voltage(sweeps[-1]) is not None:
        found = _of_points(sweeps, context)
    else:
        found = _thresholds(sweeps, context) or _at_a_shared_current(sweeps, context)
    if np.isnan(found.values[0]):
        raise ExtractionError("the fresh device gives no reading to take the shifts from")
    doubts = list(found.warnings)
    if lost := int(np.isnan(found.values).sum()):
        doubts.append(Code.LEFT_OUT(f"no shift could be read from {counted(lost, 'sweep')}"))
    if (delay := max(map(_delay, sweeps, found.values))) > _SLOW:
        doubts.append(
            Code.SLOW_SENSE(
                f"the shift was read up to {format_quantity(delay, 's', 2)} after the stress ended;"
                " a device that recovers meanwhile shows too small a shift and too long a"
                " lifetime, so sense fewer points, or faster"
            )
        )
    return replace(found, warnings=tuple(doubts))


def _delay(sweep: Sweep, vg: float) -> float:
    """The seconds from the stress's end to the point nearest `vg`, as far as the sweep tells."""
    if not sweep.at.get("stress_time") or sweep.at.get("recovery_time"):
        return 0.0
    stated = sweep.settings.get("delay_after_stress")
    delay = float(stated) if isinstance(stated, int | float) else 0.0
    if "t" in sweep.columns and "vg" in sweep.columns:
        t, away = sweep.columns["t"], np.abs(sign_of(sweep.device) * sweep.columns["vg"] - vg)
        delay += float(np.nan_to_num(t[np.argmin(np.nan_to_num(away, nan=np.inf))] - t[0]))
    return delay


def _thresholds(sweeps: Sequence[Sweep], context: Context) -> Readings | None:
    found = [context.find("vth_cc", sweep) for sweep in sweeps]
    if found[0] is None or 3 * found.count(None) > len(found):
        return None
    values, errors = np.array([(v.value, v.stderr or 0.0) if v else (np.nan, 0.0) for v in found]).T
    doubts = repeated("Vth cc", dict.fromkeys(w for v in found if v for w in v.warnings))
    return Readings(values, errors, tuple(doubts))


def _at_a_shared_current(sweeps: Sequence[Sweep], context: Context) -> Readings:
    """The gate voltages at a low current that the curves cross, where `vth_cc` is not to be had."""
    curves = [attempt(_rise, sweep, context) for sweep in sweeps]
    rises = [curve for curve in curves if not isinstance(curve, ExtractionError)]
    if isinstance(curves[0], ExtractionError):
        raise curves[0]
    low, high = max(c.y[0] for c in rises), min(c.y[-1] for c in rises)
    if low >= high:
        raise ExtractionError("the curves share no current at which to read their shift")
    level = max(np.sqrt(low * high), 0.01 * high)
    values, errors = np.array(
        [(np.nan, 0.0) if isinstance(c, ExtractionError) else _voltage_at(c, level) for c in curves]
    ).T
    doubt = Code.ASSUMED(
        f"the curves give no vth_cc, so the shift is read at {format_quantity(level, 'A', 2)};"
        " see `W`, `L` and `vth_cc_level`"
    )
    return Readings(values, errors, (doubt,))


def _rise(sweep: Sweep, context: Context) -> PreparedCurve:
    """The last stretch of a curve along which the current is positive, made never to fall."""
    curve = context.curve(sweep)
    start = int(np.max(np.flatnonzero(curve.y <= 0), initial=-1)) + 1
    if start > len(curve.x) - 2 or curve.y[-1] < 1.05 * np.min(curve.y[start:]):
        raise ExtractionError("the gate does not raise the current")
    start += int(np.argmin(curve.y[start:]))
    ids = curve.y[start:]
    return PreparedCurve(curve.x[start:], np.maximum.accumulate(ids), ids, curve.bias)


def _voltage_at(rise: PreparedCurve, current: float) -> tuple[float, float]:
    """The gate voltage at which a current flows, and its error; NaN beyond the curve."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    logs, first = np.unique(np.log(rise.y), return_index=True)
    voltage = PchipInterpolator(logs, rise.x[first], extrapolate=False)
    at = np.log(current)
    noise = np.interp(at, logs, point_noise(rise.x, np.log(rise.measured))[first])
    return float(voltage(at)), float(np.nan_to_num(max(noise, _SPOT_NOISE) * voltage(at, 1)))


def _of_points(sweeps: Sequence[Sweep], context: Context) -> Readings:
    """Single currents as gate voltages on the device's curve from before the test, if any."""
    vg = sign_of(sweeps[0].device) * (spot_voltage(sweeps[-1]) or 0.0)
    currents = np.array([_current_at(sweep, vg, context) for sweep in sweeps])
    if (rise := _curve_before(sweeps[0], currents[0], context)) is not None:
        values, errors = np.array([_voltage_at(rise, current) for current in currents]).T
        if 3 * np.isnan(values).sum() <= len(values):
            doubt = Code.APPROXIMATION(
                "the shift is read from one current on the fresh curve, so it includes any loss"
                " of mobility"
            )
            return Readings(-values, errors, (doubt,))
    lost = 1 - currents / currents[0]
    doubts = [Code.APPROXIMATION("so large a change of current is not in proportion to ΔVth")]
    errors = np.full(len(lost), _SPOT_NOISE)
    return Readings(lost, errors, tuple(doubts * bool(np.any(np.abs(lost) > 0.3))), in_volts=False)


def _current_at(sweep: Sweep, vg: float, context: Context) -> float:
    if len(sweep) > 1:
        curve = context.curve(sweep)
        return float(np.interp(vg, curve.x, curve.y, np.nan, np.nan))
    if "id" not in sweep.columns or sweep.flags[0] or not sweep.columns["id"][0]:
        return np.nan
    return abs(float(sweep.columns["id"][0]))


def _curve_before(fresh: Sweep, current: float, context: Context) -> PreparedCurve | None:
    keys = "device", "T", "vb", "vd", "age"
    for sweep in reversed(context.catalog.like(fresh, ("transfer",), *keys)):
        rise = attempt(_rise, sweep, context)
        if not isinstance(rise, ExtractionError) and rise.y[0] < current <= rise.y[-1]:
            return rise
    return None
