"""Diodes and resistors: fits of one voltage against one current."""

import math
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import TWO_POINTS, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import fit_line, fit_linear, require_points, span, within
from fetrig.data.constants import BOLTZMANN, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_V = Axis("V", "V")


@dataclass(frozen=True)
class Diode:
    """The parameters of V = n·(kT/q)·ln(1 + I/Is) + I·Rs."""

    slope: Estimate
    """n·kT/q [V]."""
    i_sat: Estimate
    r_series: Estimate

    def ideality(self, temperature: float) -> Estimate:
        """n, at a temperature in kelvin."""
        thermal, s = BOLTZMANN * temperature / Q, self.slope
        n = Estimate(s.value / thermal, (s.stderr or 0) / thermal, s.window, s.fit, s.warnings)
        doubt = Code.IMPLAUSIBLE("a junction's ideality is 1 to 2; check the temperature")
        return n if 0.95 <= n.value <= 2.5 else n.warned(doubt)


def resistance(v: FloatArray, i: FloatArray, *, window: Window | None = None) -> Estimate:
    """The slope of V against I [ohm]. The window is on V."""
    used = within(v, window) & np.isfinite(v + i)
    v, i = v[used], i[used]
    require_points(len(v), 2)
    line = fit_line(i, v)
    if abs(line.slope) <= 3 * np.nan_to_num(line.slope_stderr):
        raise ExtractionError(Code.NOISE_FLOOR("the voltage does not follow the current"))
    warnings = [TWO_POINTS] if len(v) == 2 else []
    if np.std(line.residuals) > 0.02 * np.std(v):
        warnings.append(Code.POOR_FIT("V against I is not straight, or is noisy"))
    if line.slope < 0:
        warnings.append(Code.IMPLAUSIBLE("the slope is negative, so its size is given"))
    fit = Fit(_V, Axis("I", "A"), (v, i), line.through(*span(i))[::-1])
    return Estimate(abs(line.slope), line.slope_stderr, span(v), fit, tuple(warnings))


def diode(v: FloatArray, i: FloatArray, *, window: Window | None = None) -> Diode:
    """The diode law, fitted where the forward current is clear of the floor. Either polarity."""
    known = np.isfinite(v + i)
    v, i = v[known], np.abs(i[known])
    require_points(len(v), 6)
    sign = math.copysign(1, v[np.argmax(i)])
    order = np.argsort(sign * v)
    forward, i = sign * v[order], i[order]
    used = (forward > 0) & (i > 0) & within(sign * forward, window)
    if window is None:
        # Noise and a shunt show in reverse, and where the current fails to rise.
        reverse = i[(forward <= 0) & (forward > -0.5)]
        stalls = i[1:][(np.diff(i) < 0) & (i[1:] < 0.01 * i.max())]
        used &= i > max(30 * np.median(reverse) if len(reverse) else 0, 10 * stalls.max(initial=0))
    x, y = forward[used], i[used]
    require_points(len(x), 6, "the forward branch")
    log_sat = -math.inf
    for _ in range(30):
        design = np.column_stack([np.logaddexp(np.log(y), log_sat), np.ones_like(y), y])
        found = fit_linear(design, x)
        slope, offset, ohms = map(float, found.values)
        if slope <= 3 * found.stderr[0] or math.log(y.max()) + offset / slope < 3:
            raise ExtractionError("the current does not rise exponentially")
        log_sat = -offset / slope
    doubts = []
    if np.std(found.residuals) > 0.1 * slope:
        doubts.append(Code.POOR_FIT("the curve does not follow one exponential; set a window"))
    if y.max() < 100 * y.min() or np.ptp(x - ohms * y) < 3 * slope:
        doubts.append(Code.SHORT_RANGE("the fit spans under two decades of current"))
    fit = Fit(_V, Axis("|I|", "A", log=True), (sign * x, y), (sign * (x - found.residuals), y))
    shared = span(sign * x), fit, tuple(doubts)
    i_sat, spread = math.exp(log_sat), found.stderr_of(offset / slope**2, -1 / slope, 0)
    series = Estimate(ohms, float(found.stderr[2]), *shared)
    if ohms < 3 * found.stderr[2] or ohms * y.max() < 0.2 * slope:
        series = series.warned(Code.SHORT_RANGE("the current is too small to show the resistance"))
    return Diode(
        Estimate(slope, float(found.stderr[0]), *shared),
        Estimate(i_sat, i_sat * spread, *shared),
        series,
    )
