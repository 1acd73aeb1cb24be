"""Random telegraph signals: the step and the dwell times of a two-level time trace."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.analysis.noise.markov import MarkovModel, fit_chain
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray
from fetrig.data.units import format_quantity

_MIN_SAMPLES = 100
_MIN_STEPS = 6


@dataclass(frozen=True, eq=False)
class TelegraphSignal:
    """The step and the two mean dwell times of a random telegraph signal."""

    amplitude: Estimate
    """The step between the two levels [A]."""
    tau_high: Estimate
    """The mean time spent at the larger current [s]."""
    tau_low: Estimate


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
) -> TelegraphSignal:
    """The step and the mean dwell times of a trace that switches between two levels.

    A two-state hidden Markov model is fitted by expectation maximisation. Unlike a threshold, it
    does not count noise as steps, and allows for visits that fall between two samples. Both
    levels may drift together, and the noise may be 1/f or low-pass filtered.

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
    span = (float(t[0]), float(t[-1]))
    stride, chain, warnings = _two_levels(ids)
    t, ids = t[::stride], ids[::stride]
    interval = float(t[1] - t[0])
    down, up = chain.chances
    rate = -np.log1p(-(down + up)) / interval
    levels = chain.baseline + chain.step * (chain.high > 0.5)
    fit = Fit(Axis("t", "s"), Axis("id", "A"), (t, ids), (t, levels))

    def dwell(chance: float, visits: float) -> Estimate:
        tau = float((down + up) / (chance * rate))
        short = Code.FEW_POINTS(
            f"a visit lasts only {tau / interval:.1f} samples of {format_quantity(interval, 's')}, "
            "so the bandwidth may hide some: sample faster"
        )
        extra = (short,) if tau < 4 * interval else ()
        return Estimate(tau, tau / visits**0.5, span, fit, warnings + extra)

    # Noise with a memory averages out more slowly.
    independent = len(t) * (1 - chain.memory) / (1 + chain.memory)
    step_error = chain.noise / float(np.sqrt(independent * np.var(chain.high)))
    return TelegraphSignal(
        Estimate(_settled_step(ids, chain), step_error, span, fit, warnings),
        dwell(down, chain.falls),
        dwell(up, chain.rises),
    )


def _settled_step(ids: FloatArray, chain: MarkovModel) -> float:
    """The step, without the samples that a filter leaves between the levels."""
    upper, level = chain.high > 0.5, ids - chain.baseline
    settled = np.convolve(np.diff(upper, prepend=upper[0]), np.ones(3), "same") == 0
    high, low = level[settled & upper], level[settled & ~upper]
    # In strong noise the sorting itself would push the two means apart.
    if chain.step < 4 * chain.noise or min(len(high), len(low)) < _MIN_SAMPLES:
        return chain.step
    return float(np.mean(high) - np.mean(low))


def _two_levels(ids: FloatArray) -> tuple[int, MarkovModel, tuple[str, ...]]:
    """The model of every sample, or of every n-th where a filter has smeared the steps."""
    refusals = []
    for stride in (1, 2, 4, 8, 16, 32):
        kept = ids[::stride]
        changes = np.diff(kept)
        last = stride == 32 or len(kept) < 20 * _MIN_SAMPLES
        if not last and changes[1:] @ changes[:-1] > 0.1 * (changes @ changes):
            continue
        chain = fit_chain(kept)
        if chain.step > 4 * chain.surprise:
            return stride, chain, _doubts(chain, kept)
        try:
            return stride, chain, _doubts(chain, kept)
        except ExtractionError as refusal:
            refusals.append(refusal)
        if last or chain.memory < 0.3:
            break
    raise refusals[0]


def _doubts(chain: MarkovModel, ids: FloatArray) -> tuple[str, ...]:
    """Refuse what is not a telegraph signal: two levels can be fitted to any noise."""
    upper = chain.high > 0.5
    residual = ids - chain.baseline - chain.step * upper
    edges = np.flatnonzero(np.diff(upper))
    # What neighbouring samples have in common is not white noise: 1/f noise, or more traps.
    wander = float(np.sqrt(max(np.mean(residual[1:] * residual[:-1]), 0.0)))
    if sum(chain.chances) > 0.7 or chain.step < 1.5 * chain.surprise:
        raise ExtractionError("the trace shows no two levels that stand out of its noise")
    if chain.step < 4 * chain.surprise and wander > chain.step / 6:
        raise ExtractionError("the current wanders, with no steps that stand out of its noise")
    if _other_steps(ids, edges, chain) > max(3, 0.04 * len(edges)):
        raise ExtractionError("the current has more than two levels")
    if len(edges) < _MIN_STEPS:
        raise ExtractionError(f"the current switches only {len(edges)} times; record for longer")
    periods = np.diff(edges[::2])
    if len(periods) >= 10 and np.std(periods) < 0.25 * np.mean(periods):
        raise ExtractionError("the current switches periodically: that is pick-up, not a trap")
    # Noise under the meter's resolution flickers between neighbouring readings, as a trap would.
    gaps = np.diff(np.unique(ids))
    if len(gaps) > 1 and chain.step < 1.5 * gaps.min():
        raise ExtractionError("the current moves only by the last digit of its readings")
    warnings = []
    if chain.step < 2.5 * gaps.min():
        warnings.append(Code.NOISE_FLOOR("the step may be only the resolution of the readings"))
    if len(edges) < 100:
        warnings.append(Code.FEW_POINTS(f"only {len(edges)} steps were seen; record for longer"))
    if chain.step < 3 * chain.noise:
        warnings.append(
            Code.NOISE_FLOOR(f"the step is only {chain.step / chain.noise:.1f} times the rms noise")
        )
    if wander > chain.step / 8:
        warnings.append(
            Code.POOR_FIT(
                "the levels themselves move: there may be more traps, or strong 1/f noise"
            )
        )
        if chain.step < 6 * chain.surprise:
            warnings.append(
                Code.NOISE_FLOOR(
                    "that noise hides some short visits, so the dwell times may read long"
                )
            )
    return tuple(warnings)


def _other_steps(ids: FloatArray, edges: NDArray[np.intp], chain: MarkovModel) -> int:
    """How often the current jumps twice in one direction, which two levels cannot do."""
    jumps = np.diff(ids)
    large = np.flatnonzero(np.abs(jumps) > max(0.6 * chain.step, 6 * np.median(np.abs(jumps))))
    # A step that a filter has spread over two samples is one jump.
    large = large[np.diff(large, prepend=-2) > 1]
    onward = np.sign(jumps[large[1:]]) == np.sign(jumps[large[:-1]])
    ladder = np.sign(jumps[large[1:]]) * (ids[large[1:] + 1] - ids[large[:-1]]) > 1.5 * chain.step
    close = np.diff(large) < len(ids) / (len(edges) + 1)
    return int(np.count_nonzero(onward & ladder & close))
