"""Temperature laws: the zero-temperature-coefficient point, and the mobility's three terms."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import ID, VG, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import fit_linear, shared_points, span
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray


@dataclass(frozen=True, eq=False)
class Scattering:
    """The three terms of the mobility at 300 K [m2/(V s)]. A term may be only a lower bound."""

    phonon: Estimate
    coulomb: Estimate
    neutral: Estimate


def zero_temperature_coefficient(
    curves: Sequence[tuple[FloatArray, FloatArray]],
    temperatures: FloatArray,
    *,
    window: Window | None = None,
) -> Estimate:
    """The gate voltage [V] at which (vg, ids) curves of several temperatures [K] cross.

    It is where the slope of Id against T turns from positive to negative. Its error is the
    scatter of the crossings of pairs of curves.
    """
    grid = shared_points([vg for vg, _ in curves], window)
    currents = np.array([np.interp(grid, *curve) for curve in curves])
    offsets = temperatures - np.mean(temperatures)
    value = _turning_point(grid, offsets @ currents, np.mean(currents, axis=0))
    if value is None:
        raise ExtractionError("the curves do not cross in this sweep: there is no ZTC point")
    spread = np.argsort(temperatures)[np.unique(np.linspace(0, len(curves) - 1, 12, dtype=int))]
    crossings = [
        _turning_point(grid, currents[warm] - currents[cold], currents[warm])
        for cold, warm in itertools.combinations(spread, 2)
        if temperatures[warm] - temperatures[cold] >= np.ptp(temperatures) / 4
    ]
    found = [crossing for crossing in crossings if crossing is not None]
    here = np.array([np.interp(value, grid, row) for row in currents])
    marker = np.full(2, value), np.array([0.0, 2 * np.mean(here)])
    fit = Fit(VG, ID, (np.tile(grid, len(curves)), np.abs(currents).ravel()), marker)
    stderr = float(np.std(found, ddof=1)) if len(found) > 1 else None
    estimate = Estimate(value, stderr, window or span(np.array([value, *found])), fit)
    if len(found) < len(crossings) or np.ptp(here) > 0.1 * np.mean(here):
        return estimate.warned(Code.POOR_FIT("the curves do not all cross at one point"))
    return estimate


def _turning_point(vg: FloatArray, gain: FloatArray, current: FloatArray) -> float | None:
    """Where the current's `gain` on warming turns negative, above the noise of the off state."""
    # The running sum peaks at the main crossing, whatever noise does around it.
    last = int(np.argmax(np.cumsum(gain)))
    if last == len(vg) - 1 or gain[last] <= 0 or current[last] < 1e-3 * np.max(current):
        return None
    share = gain[last] / (gain[last] - gain[last + 1])
    return float(vg[last] + share * (vg[last + 1] - vg[last]))


def scattering_terms(temperatures: FloatArray, mobilities: Sequence[Estimate]) -> Scattering:
    """Fit 1/µ0 = (T/300)/µph + (300/T)/µc + 1/µneu, with all three terms positive."""
    if len(set(temperatures)) < 3:
        raise ExtractionError("it needs µ0 at three or more temperatures")
    mu = np.array([each.value for each in mobilities])
    relative = np.array([(each.stderr or 0.0) / each.value for each in mobilities])
    terms = np.column_stack([temperatures / 300, 300 / temperatures, np.ones_like(mu)])
    design = terms * mu[:, None]
    rates, active = _non_negative(design)
    residuals = 1 - design @ rates
    spare = len(mu) - len(active)
    scatter = np.sqrt(residuals @ residuals / spare) if spare else 0.0
    noise = max(scatter, float(np.sqrt(np.mean(relative**2))))
    # A term held at zero still trades against the others, so it stays in the errors.
    errors = noise * np.linalg.norm(np.linalg.pinv(design), axis=1)

    warnings = []
    if scatter > max(0.03, 3 * float(np.max(relative))):
        warnings.append(Code.POOR_FIT("µ0(T) does not follow the three-term law"))
    if len(mu) == 3:
        warnings.append(Code.FEW_POINTS("three temperatures fix three terms with no check"))
    smooth = np.linspace(*span(temperatures), 60)
    law = 1 / (rates[0] * smooth / 300 + rates[1] * 300 / smooth + rates[2])
    fit = Fit(Axis("T", "K"), Axis("µ0", "m2/(V s)"), (temperatures, mu), (smooth, law))
    estimates = []
    # No term can be more than the whole, at any temperature.
    ceilings = (1 + 2 * noise) / np.max(design, axis=0)
    for rate, error, ceiling in zip(rates, errors, ceilings, strict=True):
        if rate > 2 * error and rate > 1e-6 * np.max(rates):
            found = Estimate(1 / rate, error / rate**2, span(temperatures), fit, tuple(warnings))
        else:
            bound = 1 / max(min(rate + 2 * error, ceiling), 1e-6 * np.max(rates))
            reason = Code.BOUND("a lower bound: the data cannot fix this term")
            found = Estimate(bound, None, span(temperatures), fit, (reason, *warnings), "lower")
        estimates.append(found)
    return Scattering(*estimates)


def _non_negative(design: FloatArray) -> tuple[FloatArray, list[int]]:
    """The best solution of design @ rates = 1 with no negative rate, and its non-zero terms."""
    candidates = []
    for size in (3, 2, 1):
        for active in map(list, itertools.combinations(range(3), size)):
            solution = fit_linear(design[:, active], np.ones(len(design)))
            if np.all(solution.values > 0):
                rates = np.zeros(3)
                rates[active] = solution.values
                candidates.append((float(solution.residuals @ solution.residuals), rates, active))
    _, rates, active = min(candidates, key=lambda candidate: candidate[0])
    return rates, active
