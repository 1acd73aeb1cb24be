"""A curve's noise, and its derivatives with no more smoothing than that noise calls for."""

from dataclasses import dataclass

import numpy as np

from fetrig.analysis.numerics.fitting import require_points
from fetrig.data.sweep import FloatArray

_MAD_TO_SIGMA = 1.4826
_MOST_CELLS = 2_000_000
"""Points times window length, beyond which no wider smoothing is tried."""


def _windows(values: FloatArray, width: int) -> FloatArray:
    """A row for each run of `width` values. NumPy's own view takes longer than the sums on it."""
    values = np.ascontiguousarray(values)
    return np.ndarray((len(values) - width + 1, width), values.dtype, values, 0, values.strides * 2)


def point_noise(x: FloatArray, y: FloatArray) -> FloatArray:
    """The rms noise of each y, from how far its neighbours stray from a smooth curve.

    Fourth divided differences cancel a cubic, and their running median ignores a knee or a spike.
    """
    tiny = 1e-12 * np.abs(y) + 1e-300
    if len(x) < 6:
        return tiny
    nodes = _windows(x, 5)
    gaps = nodes[:, :, None] - nodes[:, None, :] + np.eye(5)
    weights = 1 / np.prod(gaps, axis=2)
    strays = np.sum(weights * _windows(y, 5), axis=1) / np.linalg.norm(weights, axis=1)
    width = min(len(strays), 15)
    medians = np.sort(_windows(np.abs(strays), width), axis=1)[:, width // 2]
    nearest = np.clip(np.arange(len(x)) - 2 - width // 2, 0, len(medians) - 1)
    noise: FloatArray = np.maximum(_MAD_TO_SIGMA * medians[nearest], tiny)
    return noise


def running_median(y: FloatArray) -> FloatArray:
    """The median of each point and its four neighbours, which passes over two stray readings."""
    return np.asarray(np.median(_windows(np.pad(y, 2, mode="reflect"), 5), axis=1))


def steady(noise: FloatArray) -> FloatArray:
    """The noise without the dips that few points give by chance, which would pass for peaks."""
    mean = np.convolve(np.pad(noise, 12, mode="reflect"), np.full(25, 1 / 25), "valid")
    return np.maximum(noise, np.minimum(mean, 3 * noise))


@dataclass(frozen=True, eq=False)
class Derivative:
    """A derivative at each point of a curve."""

    values: FloatArray
    stderr: FloatArray
    reach: int
    """How many neighbours on each side went into a value."""
    kernel: FloatArray
    """Their weights in the middle of the curve, with a norm of 1."""


def derivative(
    x: FloatArray,
    y: FloatArray,
    order: int = 1,
    *,
    precision: float = 0.02,
    reach: int | None = None,
    noise: FloatArray | None = None,
) -> Derivative:
    """The first or second derivative (or with order 0, y itself) of a curve with rising x.

    A parabola is fitted around each point, over the fewest neighbours that bring the noise at the
    derivative's largest value under `precision` times that value: clean data is not smoothed.
    Give `reach` to fix their number, and `noise` if `point_noise` is already known.
    """
    require_points(len(x), 3)
    noise = point_noise(x, y) if noise is None else noise
    if reach is not None:
        return _local_parabolas(x, y, noise, order, min(reach, (len(x) - 1) // 2))
    widest = max(1, min(len(x) // 8, _MOST_CELLS // (2 * len(x))))
    reach = 1
    while True:
        found = _local_parabolas(x, y, noise, order, reach)
        inner = slice(reach, len(x) - reach)
        top = reach + int(np.argmax(np.abs(found.values[inner])))
        if reach >= widest or found.stderr[top] <= precision * abs(found.values[top]):
            return found
        reach = min(widest, max(reach + 1, round(1.4 * reach)))


def _local_parabolas(
    x: FloatArray, y: FloatArray, noise: FloatArray, order: int, reach: int
) -> Derivative:
    width = 2 * reach + 1
    first = np.clip(np.arange(len(x)) - reach, 0, len(x) - width)
    nodes = _windows(x, width)[first]
    # Polynomials orthogonal over each window give the weights without solving anything.
    centre = nodes.mean(axis=1, keepdims=True)
    linear, here = nodes - centre, x[:, None] - centre
    linear_norm = np.sum(linear**2, axis=1, keepdims=True)
    skew = np.sum(linear**3, axis=1, keepdims=True) / linear_norm
    square = linear**2 - skew * linear - linear_norm / width
    bend = square / np.sum(square**2, axis=1, keepdims=True)
    if order == 0:
        square_here = here**2 - skew * here - linear_norm / width
        weights = 1 / width + here * linear / linear_norm + square_here * bend
    elif order == 1:
        weights = linear / linear_norm + (2 * here - skew) * bend
    else:
        weights = 2 * bend
    values = np.sum(weights * _windows(y, width)[first], axis=1)
    norms, middle = np.linalg.norm(weights, axis=1), len(x) // 2
    return Derivative(values, noise * norms, reach, weights[middle] / norms[middle])
