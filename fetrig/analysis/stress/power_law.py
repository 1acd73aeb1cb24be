"""Drift as A·tⁿ: of a shift from the fresh device, or of a current whose start is unknown."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import TWO_POINTS, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import (
    Solution,
    fit_line,
    fit_linear,
    fit_model,
    require_points,
    span,
    within,
)
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

TIME = Axis("Stress time", "s", log=True)
SHIFT = Axis("|ΔVth|", "V", log=True)
DRIFT = Axis("|ΔI/I0|", "", log=True)
FAR = 30.0
"""A lifetime further than this factor from the times that were fitted has a warning."""

_LEAST_EXPONENT = 0.02
_MOST_POINTS = 200


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """|drift| = A·tⁿ."""

    solution: Solution
    """ln A and n."""
    window: Window
    fit: Fit
    warnings: tuple[str, ...]

    @property
    def exponent(self) -> Estimate:
        n, error = float(self.solution.values[1]), float(self.solution.stderr[1])
        return Estimate(n, error, self.window, self.fit, self.warnings)

    def lifetime(self, criterion: float) -> Estimate:
        """The time [s] at which the drift reaches `criterion`."""
        log_a, n = self.solution.values.tolist()
        if n < max(_LEAST_EXPONENT, 2 * np.nan_to_num(self.solution.stderr[1])):
            raise ExtractionError("the drift does not clearly grow with time")
        log_time = (math.log(criterion) - log_a) / n
        if abs(log_time) > 100:
            raise ExtractionError("the drift is nowhere near the criterion at any real time")
        time, (first, last) = math.exp(log_time), self.window
        ends = np.array([min(first, time), max(last, time)])
        fit = replace(self.fit, line=(ends, math.exp(log_a) * ends**n))
        error = time * self.solution.stderr_of(1 / n, log_time / n)
        found = Estimate(time, error, self.window, fit, self.warnings)
        if (beyond := max(time / last, first / time)) > FAR:
            return found.warned(
                Code.EXTRAPOLATED(
                    f"it is extrapolated {math.log10(beyond):.1f} decades beyond the data,"
                    " where the power law may not hold"
                )
            )
        return found


def shift_law(
    times: FloatArray,
    shifts: FloatArray,
    errors: FloatArray,
    *,
    fresh_error: float = 0.0,
    axis: Axis = SHIFT,
    window: Window | None = None,
) -> PowerLaw:
    """The power law of shifts of either sign, from a line on logarithmic axes.

    `errors` are each reading's own. `fresh_error` is that of the fresh one, which all shifts share.
    """
    inside = (times > 0) & within(times, window)
    require_points(int(inside.sum()), 2, "the stress test")
    times, shifts, errors = times[inside], shifts[inside], errors[inside]
    noise = np.hypot(errors, fresh_error)
    sizes = shifts * np.sign(shifts[np.argmax(np.abs(shifts))])
    used = sizes > 2 * noise
    if used.sum() < 2 or not np.any(sizes > 4 * noise):
        raise ExtractionError(Code.NOISE_FLOOR("the device has not drifted beyond the noise"))
    warnings = []
    if np.any(sizes < -4 * noise):
        warnings.append(Code.AMBIGUOUS("the drift changes sign; the larger side is fitted"))
    t, size = times[used], sizes[used]
    # The law itself is seldom true to better than a percent.
    sigma = np.hypot(noise[used] / size, 0.01)
    line = fit_line(np.log(t), np.log(size), sigma)
    moved = fit_line(np.log(t), np.log(size + fresh_error), sigma).values - line.values
    solution = replace(line, covariance=line.covariance + np.outer(moved, moved))
    misses = np.abs(line.residuals)
    if len(t) == 2:
        warnings.append(TWO_POINTS)
    elif np.any((misses > 3) & (misses * sigma > 0.1)):
        warnings.append(
            Code.POOR_FIT("the drift strays up to {} from a power law", np.max(misses * sigma))
        )
    return _law(solution, t, size, axis, warnings)


def current_law(
    times: FloatArray, current: FloatArray, *, window: Window | None = None
) -> tuple[float, PowerLaw]:
    """I0 and the power law of I = I0·(1 − A·tⁿ), where A may have either sign.

    It refuses a current whose drift does not stand far out of its scatter about the law.
    """
    inside = (times > 0) & within(times, window)
    require_points(int(inside.sum()), 6, "the trace")
    times, current = times[inside], current[inside]
    t, ids = in_log_steps(times, current)
    require_points(len(t), 6, "the trace")
    scale, last = float(np.median(ids)), float(np.max(t))
    if np.any(ids * scale <= 0):
        raise ExtractionError(Code.NOISE_FLOOR("the current is within the noise of zero"))
    x, y, ones = t / last, ids / scale, np.ones_like(t)

    def model(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        start, share, n = values
        power = x**n
        slopes = [1 - share * power, -start * power, -start * share * power * np.log(x)]
        return start * (1 - share * power), np.column_stack(slopes)

    trials = {n: fit_linear(np.column_stack([ones, x**n]), y) for n in np.geomspace(0.02, 2, 24)}
    n = min(trials, key=lambda n: float(np.sum(trials[n].residuals ** 2)))
    level, slope = trials[n].values
    scatter = float(np.std(current / scale - level - slope * (times / last) ** n))
    if abs(slope) * np.ptp(x**n) < max(10 * scatter, 1e-4):
        raise ExtractionError(Code.NOISE_FLOOR("the current does not drift beyond its noise"))
    found = fit_model(model, np.array([level, -slope / level, n]), y, ones)
    start, share, n = found.values
    if n < _LEAST_EXPONENT or start <= 0:
        raise ExtractionError(Code.POOR_FIT("the drift is no power law, so I0 cannot be fitted"))
    change = np.array([[0, 1 / share, -math.log(last)], [0, 0, 1]])
    solution = Solution(
        np.array([math.log(abs(share)) - n * math.log(last), n]),
        change @ found.covariance @ change.T,
        found.residuals,
    )
    warnings = []
    steps = np.diff(found.residuals)
    if np.std(found.residuals) > max(2 * np.std(steps), 0.015 * abs(start * share)):
        warnings.append(Code.POOR_FIT("the current strays from I0·(1 − A·tⁿ)"))
    return start * scale, _law(solution, t, np.sign(share) * (1 - y / start), DRIFT, warnings)


def in_log_steps(times: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The readings by rising time; of a long trace, their means in even steps of log time."""
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    if len(times) <= _MOST_POINTS:
        return times, values
    edges = np.geomspace(times[0], times[-1], _MOST_POINTS, endpoint=False)
    starts = np.unique(np.searchsorted(times, edges))
    counts = np.diff(starts, append=len(times))
    return np.add.reduceat(times, starts) / counts, np.add.reduceat(values, starts) / counts


def _law(
    solution: Solution, t: FloatArray, size: FloatArray, axis: Axis, warnings: list[str]
) -> PowerLaw:
    log_a, n = solution.values
    if len(t) > 2 and solution.stderr[1] > 0.1 * abs(n):
        warnings.append(Code.NOISE_FLOOR("the exponent is uncertain by over a tenth"))
    ends = np.array(span(t))
    fit = Fit(TIME, axis, (t, size), (ends, np.exp(log_a) * ends**n))
    return PowerLaw(solution, span(t), fit, tuple(warnings))
