"""Random telegraph signals: the step and the dwell times of a two-level time trace."""

from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray
from fetrig.data.units import format_quantity

_MIN_SAMPLES = 100
_MIN_STEPS = 6


@dataclass(frozen=True, eq=False)
class Telegraph:
    amplitude: Estimate
    """The step between the two levels [A]."""
    tau_high: Estimate
    """The mean time spent at the larger current [s]."""
    tau_low: Estimate


@dataclass(frozen=True, eq=False)
class _Chain:
    """A two-state hidden Markov model of a trace."""

    high: FloatArray
    """The probability that each sample is at the upper level."""
    baseline: FloatArray
    """The lower level, which may drift."""
    step: float
    noise: float
    falls: float
    """The expected number of steps down."""
    rises: float

    @property
    def chances(self) -> tuple[float, float]:
        """The probability of leaving the upper and the lower level between two samples."""
        upper = float(self.high[:-1].sum())
        lower = len(self.high) - 1 - upper
        down, up = np.clip([self.falls / (upper + 1e-9), self.rises / (lower + 1e-9)], 1e-9, 0.999)
        return float(down), float(up)


def evenly_sampled(t: FloatArray, ids: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A trace on an even time grid at its usual interval, from the nearest samples."""
    if len(t) < _MIN_SAMPLES:
        raise ExtractionError(f"the trace has {len(t)} usable samples; it needs {_MIN_SAMPLES}")
    steps = np.diff(t)
    usual = float(np.median(steps))
    if usual <= 0 or steps.min() < 0:
        raise ExtractionError("time does not rise from sample to sample")
    # Rounded time stamps bias the median; the mean of the ordinary intervals is exact.
    usual = float(steps[steps < 1.6 * usual].mean())
    count = round((t[-1] - t[0]) / usual) + 1
    if count > 1.25 * len(t):
        raise ExtractionError(
            f"{1 - len(t) / count:.0%} of the trace is gaps; choose an unbroken stretch as a window"
        )
    grid = np.linspace(t[0], t[-1], count)
    return grid, ids[np.searchsorted((t[1:] + t[:-1]) / 2, grid)]


def telegraph_signal(
    t: FloatArray, ids: FloatArray, *, window: tuple[float, float] | None = None
) -> Telegraph:
    """The step and the mean dwell times of a trace that switches between two levels.

    A two-state hidden Markov model is fitted by expectation maximisation. Unlike a threshold, it
    does not count noise as steps, and allows for visits that fall between two samples. Both
    levels may drift together.

    Parameters
    ----------
    t, ids
        Time [s] and the magnitude of the drain current [A].
    window
        The stretch of time to use [s]; by default all.
    """
    if window is not None:
        inside = (t >= min(window)) & (t <= max(window))
        t, ids = t[inside], ids[inside]
    t, ids = evenly_sampled(t, ids)
    if np.ptp(ids) == 0:
        raise ExtractionError("the current is constant")
    chain = _fit_chain(ids)
    interval = float(t[1] - t[0])
    warnings = _doubts(chain, ids)
    down, up = chain.chances
    rate = -np.log1p(-(down + up)) / interval
    span = (float(t[0]), float(t[-1]))
    levels = chain.baseline + chain.step * (chain.high > 0.5)
    fit = Fit(Axis("t", "s"), Axis("id", "A"), (t, ids), (t, levels))

    def dwell(chance: float, visits: float) -> Estimate:
        tau = float((down + up) / (chance * rate))
        short = (
            f"a visit lasts only {tau / interval:.1f} samples of {format_quantity(interval, 's')}, "
            "so the bandwidth may hide some: sample faster"
        )
        extra = (short,) if tau < 4 * interval else ()
        return Estimate(tau, tau / visits**0.5, span, fit, warnings + extra)

    step_error = chain.noise / float(np.sqrt(len(t) * np.var(chain.high)))
    return Telegraph(
        Estimate(chain.step, step_error, span, fit, warnings),
        dwell(down, chain.falls),
        dwell(up, chain.rises),
    )


def _doubts(chain: _Chain, ids: FloatArray) -> tuple[str, ...]:
    """Refuse what is not a telegraph signal: two levels can be fitted to any noise."""
    upper = chain.high > 0.5
    residual = ids - chain.baseline - chain.step * upper
    edges = np.flatnonzero(np.diff(upper))
    # What neighbouring samples have in common is not white noise: 1/f noise, or more traps.
    wander = float(np.sqrt(max(np.mean(residual[1:] * residual[:-1]), 0.0)))
    if sum(chain.chances) > 0.7 or chain.step < 1.5 * chain.noise:
        raise ExtractionError("the trace shows no two levels that stand out of its noise")
    if chain.step < 4 * chain.noise and wander > chain.step / 6:
        raise ExtractionError("the current wanders, or has more than two levels")
    if len(edges) < _MIN_STEPS:
        raise ExtractionError(f"the current switches only {len(edges)} times; record for longer")
    periods = np.diff(edges[::2])
    if len(periods) >= 10 and np.std(periods) < 0.25 * np.mean(periods):
        raise ExtractionError("the current switches periodically: that is pick-up, not a trap")
    warnings = []
    if len(edges) < 100:
        warnings.append(f"only {len(edges)} steps were seen; record for longer")
    if chain.step < 3 * chain.noise:
        warnings.append(f"the step is only {chain.step / chain.noise:.1f} times the rms noise")
    if wander > chain.step / 8:
        warnings.append("the levels themselves move: there may be more traps, or strong 1/f noise")
    return tuple(warnings)


def _fit_chain(ids: FloatArray) -> _Chain:
    index = np.linspace(-1, 1, len(ids))
    level = ids - index * (index @ ids) / (index @ index)
    # Start midway between the extremes of a smoothed trace, since one level may be visited rarely.
    level = np.convolve(np.pad(level, 2, mode="edge"), np.full(5, 0.2), "valid")
    high = (level > np.mean(np.quantile(level, [5e-4, 1 - 5e-4]))).astype(float)
    steps = max(np.count_nonzero(np.diff(high)) / 2, 1.0)
    chain = _levels(ids, high, steps, steps)
    for _ in range(60):
        previous = chain
        chain = _levels(ids, *_posterior(ids, chain))
        fading = chain.step / chain.noise < min(1.0, previous.step / previous.noise)  # only noise
        if fading or (
            abs(chain.falls - previous.falls) < 1e-3 * chain.falls
            and abs(chain.noise - previous.noise) < 1e-3 * chain.noise
        ):
            break
    return chain


def _levels(ids: FloatArray, high: FloatArray, falls: float, rises: float) -> _Chain:
    """The step, the drift and the noise that go with the given occupation of the upper level."""
    # The drift must stay much slower than the switching, or it would follow it.
    degree = int(np.clip(falls // 20, 1, 6))
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(ids)), degree)
    design = np.column_stack([high, drift])
    normal = design.T @ design
    normal[0, 0] = high.sum()
    coefficients = np.linalg.lstsq(normal, design.T @ ids, rcond=None)[0]
    step, baseline = float(coefficients[0]), drift @ coefficients[1:]
    variance = np.mean(high * (ids - baseline - step) ** 2 + (1 - high) * (ids - baseline) ** 2)
    noise = max(float(np.sqrt(variance)), 1e-4 * float(np.ptp(ids)))
    return _Chain(high, baseline, step, noise, falls, rises)


def _posterior(ids: FloatArray, chain: _Chain) -> tuple[FloatArray, float, float]:
    """The forward-backward pass: the occupation of the upper level, and the steps down and up."""
    down, up = chain.chances
    evidence = chain.step * (ids - chain.baseline - chain.step / 2) / chain.noise**2
    odds = np.exp(np.clip(evidence, -40, 40))
    forward = _filtered_odds(odds, down, up)
    # A two-state chain is reversible, so the same filter runs backwards in time.
    backward = _filtered_odds(odds[::-1], down, up)[::-1] / (up / down)
    both = forward * backward / odds
    fall, rise = forward[:-1] * down, up * backward[1:]
    total = (1 - up) + fall + rise + forward[:-1] * (1 - down) * backward[1:]
    return both / (1 + both), float(np.sum(fall / total)), float(np.sum(rise / total))


def _filtered_odds(odds: FloatArray, down: float, up: float) -> FloatArray:
    """The odds of the upper level given the samples so far."""
    ones = np.ones_like(odds)
    a, b, c, d = _running_product(
        np.stack([(1 - up) * ones, up * odds, down * ones, (1 - down) * odds])
    )
    return np.asarray((down * b + up * d) / (down * a + up * c))


def _running_product(matrices: FloatArray) -> FloatArray:
    """Cumulative products of 2×2 matrices, up to scale, by pairs so that NumPy does the looping."""
    count = matrices.shape[1]
    if count == 1:
        return matrices
    result = matrices.copy()
    result[:, 1::2] = _running_product(_product(matrices[:, : count - 1 : 2], matrices[:, 1::2]))
    result[:, 2::2] = _product(result[:, 1 : count - 1 : 2], matrices[:, 2::2])
    return result


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    a, b, c, d = left
    e, f, g, h = right
    product = np.stack([a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h])
    return np.asarray(product / product.sum(axis=0))
