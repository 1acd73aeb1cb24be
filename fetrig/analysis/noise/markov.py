"""A two-state hidden Markov model of a time trace, fitted by expectation maximisation."""

from dataclasses import dataclass, replace

import numpy as np

from fetrig.data.sweep import FloatArray


@dataclass(frozen=True, eq=False)
class MarkovModel:
    """A two-state hidden Markov model of a trace."""

    high: FloatArray
    """The probability that each sample is at the upper level."""
    baseline: FloatArray
    """The lower level, which may drift."""
    step: float
    noise: float
    """The rms deviation from the two levels."""
    memory: float
    """The correlation of neighbouring samples' noise: 0 if it is white."""
    falls: float
    """The expected number of steps down."""
    rises: float

    @property
    def surprise(self) -> float:
        """The rms of the noise that the sample before does not predict."""
        return self.noise * float(np.sqrt(1 - self.memory**2))

    @property
    def chances(self) -> tuple[float, float]:
        """The probability of leaving the upper and the lower level between two samples."""
        upper = float(self.high[:-1].sum())
        lower = len(self.high) - 1 - upper
        down, up = np.clip([self.falls / (upper + 1e-9), self.rises / (lower + 1e-9)], 1e-9, 0.999)
        return float(down), float(up)


def fit_chain(ids: FloatArray) -> MarkovModel:
    index = np.linspace(-1, 1, len(ids))
    level = ids - index * (index @ ids) / (index @ index)
    # Start midway between the extremes of a smoothed trace, since one level may be visited rarely.
    level = np.convolve(np.pad(level, 2, mode="edge"), np.full(5, 0.2), "valid")
    high = (level > np.mean(np.quantile(level, [5e-4, 1 - 5e-4]))).astype(float)
    steps = max(np.count_nonzero(np.diff(high)) / 2, 1.0)
    # Noise with a memory could stand in for a weak signal, so the levels are found without it.
    chain = _refined(ids, _levels(ids, high, steps, steps), white=True)
    return _refined(ids, chain, white=False) if chain.memory > 0.15 else chain


def _refined(ids: FloatArray, chain: MarkovModel, *, white: bool) -> MarkovModel:
    for _ in range(60):
        previous = chain
        chain = _levels(ids, *_posterior(ids, replace(chain, memory=0.0) if white else chain))
        fading = chain.step / chain.noise < min(1.0, previous.step / previous.noise)  # only noise
        if fading or (
            abs(chain.falls - previous.falls) < 1e-3 * chain.falls
            and abs(chain.noise - previous.noise) < 1e-3 * chain.noise
        ):
            break
    return chain


def _levels(ids: FloatArray, high: FloatArray, falls: float, rises: float) -> MarkovModel:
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
    left = ids - baseline - step * high
    doubt = high[:-1].sum() - falls - high[1:] @ high[:-1]  # the two states' covariance
    shared = (left[1:] @ left[:-1] + step**2 * doubt) / len(ids)
    memory = float(np.clip(shared / noise**2, 0, 0.999))
    return MarkovModel(high, baseline, step, noise, memory, falls, rises)


def _posterior(ids: FloatArray, chain: MarkovModel) -> tuple[FloatArray, float, float]:
    """The forward-backward pass: the occupation of the upper level, and the steps down and up."""
    down, up = chain.chances
    level = ids - chain.baseline
    fresh = level[1:] - chain.memory * level[:-1]
    # The four ways from one sample to the next: stay low, rise, fall, stay high.
    expected = chain.step * np.array([0.0, 1.0, -chain.memory, 1 - chain.memory])
    misfit = ((fresh - expected[:, None]) / chain.surprise) ** 2 / 2
    chances = np.array([1 - up, up, down, 1 - down])[:, None]
    moves = chances * np.exp(-np.minimum(misfit - misfit.min(axis=0), 40))
    forward = _carried(moves, (down, up))
    backward = _carried(moves[[0, 2, 1, 3], ::-1], (1.0, 1.0))[:, ::-1]
    taken = forward[[0, 0, 1, 1], :-1] * moves * backward[[0, 1, 0, 1], 1:]
    _, rise, fall, stay = taken / taken.sum(axis=0)
    return np.append(fall[0] + stay[0], rise + stay), float(fall.sum()), float(rise.sum())


def _carried(moves: FloatArray, start: tuple[float, float]) -> FloatArray:
    """The weights of the lower and the upper level, at the `start` and after each move."""
    a, b, c, d = _running_product(moves)
    low, high = start
    return np.stack([np.append(low, low * a + high * c), np.append(high, low * b + high * d)])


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
