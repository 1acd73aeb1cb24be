"""A curve's noise, and its derivatives with no more smoothing than that noise calls for."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import require_points
from fetrig.data.sweep import FloatArray

Indices = NDArray[np.intp]
Ends = Literal["reflect", "edge"]

_BOX = np.full(25, 1 / 25)
_MAD_TO_SIGMA = 1.4826
_MOST_CELLS = 2_000_000
"""Points times window length, beyond which no wider smoothing is tried."""


def windows(values: FloatArray, width: int) -> FloatArray:
    """A row for each run of `width` values. NumPy's own view takes longer than the sums on it."""
    values = np.ascontiguousarray(values)
    return np.ndarray((len(values) - width + 1, width), values.dtype, values, 0, values.strides * 2)


@quick.per_curve
def point_noise(x: FloatArray, y: FloatArray) -> FloatArray:
    """The rms noise of each y, from how far its neighbours stray from a smooth curve.

    Fourth divided differences cancel a cubic, and their running median ignores a knee or a spike.
    """
    tiny = 1e-12 * np.abs(y) + 1e-300
    if len(x) < 6:
        return tiny
    weights, width, middles = _fourth_differences(x)
    runs = windows(np.abs(np.vecdot(weights, windows(y, 5))), width).copy()
    runs.sort()
    noise: FloatArray = np.maximum(_MAD_TO_SIGMA * runs.take(middles), tiny)
    return noise


@quick.per_grid
def _fourth_differences(x: FloatArray) -> tuple[FloatArray, int, Indices]:
    """Their weights with a norm of 1, how many go into a median, and each point's median."""
    nodes = windows(x, 5)
    weights = 1 / (nodes[:, :, None] - nodes[:, None, :] + np.eye(5)).prod(axis=2)
    width = min(len(nodes), 15)
    nearest = np.minimum(np.maximum(np.arange(len(x)) - 2 - width // 2, 0), len(nodes) - width)
    middles = nearest * width + width // 2
    return weights / np.sqrt(np.vecdot(weights, weights))[:, None], width, middles


def running_median(y: FloatArray, reach: int = 2, ends: Ends = "reflect") -> FloatArray:
    """The median of each point and `reach` neighbours on each side, which passes over strays."""
    runs = windows(y[_padded(len(y), reach, ends)], 2 * reach + 1).copy()
    runs.sort()
    return np.asarray(runs[:, reach])


def steady(noise: FloatArray) -> FloatArray:
    """The noise without the dips that few points give by chance, which would pass for peaks."""
    mean = np.correlate(noise[_padded(len(noise), len(_BOX) // 2, "reflect")], _BOX)
    return np.asarray(np.maximum(noise, np.minimum(mean, 3 * noise)))


@functools.lru_cache(maxsize=32)
def _padded(count: int, reach: int, ends: Ends) -> Indices:
    return np.pad(np.arange(count), reach, mode=ends)


@dataclass(eq=False, slots=True)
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
        top = reach + int(np.abs(found.values[inner]).argmax())
        if reach >= widest or found.stderr[top] <= precision * abs(found.values[top]):
            return found
        reach = min(widest, max(reach + 1, round(1.4 * reach)))


def _local_parabolas(
    x: FloatArray, y: FloatArray, noise: FloatArray, order: int, reach: int
) -> Derivative:
    first, weights, norms, kernel = _parabola_weights(x, order, reach)
    values = np.add.reduce(weights * windows(y, 2 * reach + 1).take(first, axis=0), axis=1)
    return Derivative(values, noise * norms, reach, kernel)


@quick.per_grid
def _parabola_weights(
    x: FloatArray, order: int, reach: int
) -> tuple[Indices, FloatArray, FloatArray, FloatArray]:
    """For each point, its window's start, weights and their norm; and the middle one's kernel."""
    width = 2 * reach + 1
    first = np.clip(np.arange(len(x)) - reach, 0, len(x) - width)
    nodes = windows(x, width)[first]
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
    norms, middle = np.linalg.norm(weights, axis=1), len(x) // 2
    return first, weights, norms, weights[middle] / norms[middle]
