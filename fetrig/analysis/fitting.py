"""The numerical tools that the methods share: least squares, derivatives, noise and peaks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fetrig.analysis.estimate import ExtractionError, Window
from fetrig.data.sweep import FloatArray

Mask = NDArray[np.bool_]

_MAD_TO_SIGMA = 1.4826
_MOST_CELLS = 2_000_000
"""Points times window length, beyond which no wider smoothing is tried."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Fitted parameters with their covariance."""

    values: FloatArray
    covariance: FloatArray
    residuals: FloatArray
    """Data less model, in units of `sigma` where one was given."""

    @property
    def stderr(self) -> FloatArray:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    def stderr_of(self, *gradient: float) -> float:
        """The standard error of a function of the parameters, from its partial derivatives."""
        slopes = np.array(gradient)
        return math.sqrt(abs(float(slopes @ self.covariance @ slopes)))


@dataclass(frozen=True, eq=False)
class Line(Solution):
    """y = intercept + slope·x."""

    @property
    def intercept(self) -> float:
        return float(self.values[0])

    @property
    def slope(self) -> float:
        return float(self.values[1])

    @property
    def intercept_stderr(self) -> float:
        return float(self.stderr[0])

    @property
    def slope_stderr(self) -> float:
        return float(self.stderr[1])

    @property
    def root(self) -> float:
        """The x at which the line meets zero."""
        if self.slope == 0:
            raise ExtractionError("the fitted line is level, so it never meets zero")
        return -self.intercept / self.slope

    @property
    def root_stderr(self) -> float:
        return self.stderr_of(1 / self.slope, self.root / self.slope)

    def through(self, *x: float) -> tuple[FloatArray, FloatArray]:
        """Points of the line, as `Fit.line` takes them."""
        at = np.array(x, dtype=float)
        return at, self.intercept + self.slope * at


def fit_linear(design: FloatArray, y: FloatArray, sigma: FloatArray | None = None) -> Solution:
    """Least squares for y = design @ values, with a row of `design` for each point.

    `sigma` gives the points' relative weights; the size of the errors comes from the residuals.
    It grows where neighbouring residuals follow each other, as they do after smoothing or when
    the model misses the data. With no point to spare, the errors are those that `sigma` implies,
    or NaN without it.
    """
    if len(y) < design.shape[1]:
        raise ExtractionError(f"the fit needs at least {design.shape[1]} points and has {len(y)}")
    if sigma is not None:
        design, y = design / sigma[:, None], y / sigma
    inverse = _pseudo_inverse(design)
    values = inverse @ y
    residuals = y - design @ values
    variance = _variance(residuals, len(values), known=sigma is not None)
    return Solution(values, variance * inverse @ inverse.T, residuals)


def fit_line(x: FloatArray, y: FloatArray, sigma: FloatArray | None = None) -> Line:
    """A straight line through the points, with errors as `fit_linear` finds them."""
    solution = fit_linear(np.column_stack([np.ones_like(x), x]), y, sigma)
    return Line(solution.values, solution.covariance, solution.residuals)


def fit_model(
    model: Callable[[FloatArray], tuple[FloatArray, FloatArray]],
    start: FloatArray,
    y: FloatArray,
    sigma: FloatArray,
) -> Solution:
    """Gauss-Newton least squares from a good `start`, with errors as `fit_linear` finds them.

    `model` returns the predicted y and its Jacobian, or NaN for parameters that are not allowed.
    """
    values = start
    predicted, jacobian = model(values)
    residuals = (y - predicted) / sigma
    for _ in range(40):
        step, cost = _pseudo_inverse(jacobian / sigma[:, None]) @ residuals, residuals @ residuals
        for shrink in (1, 0.5, 0.25, 0.1, 0.01):
            predicted, trial_jacobian = model(values + shrink * step)
            trial = (y - predicted) / sigma
            if trial @ trial < cost:
                values, jacobian, residuals = values + shrink * step, trial_jacobian, trial
                break
        if not residuals @ residuals < cost * (1 - 0.01 / len(y)):
            break
    variance = _variance(residuals, len(values), known=True)
    covariance = variance * _uneven_covariance(jacobian / sigma[:, None], residuals)
    return Solution(values, covariance, residuals)


def _uneven_covariance(design: FloatArray, residuals: FloatArray) -> FloatArray:
    """The covariance for unit variance, widened where the points that fix it are the noisier."""
    basis, triangle = np.linalg.qr(design)
    squares = residuals**2 / np.maximum(1 - np.sum(basis**2, axis=1), 0.01)
    excess, directions = np.linalg.eigh((basis.T * squares) @ basis / (np.mean(squares) + 1e-300))
    root: FloatArray = np.linalg.solve(triangle, directions * np.sqrt(np.maximum(excess, 1.0)))
    return root @ root.T


def _pseudo_inverse(design: FloatArray) -> FloatArray:
    scale = np.sqrt(np.sum(design**2, axis=0))
    if np.all(np.isfinite(scale)) and np.all(scale > 0):
        left, singular, right = np.linalg.svd(design / scale, full_matrices=False)
        if len(singular) == len(scale) and singular[-1] > 1e-12 * singular[0]:
            inverse: FloatArray = (right.T / singular) @ left.T / scale[:, None]
            return inverse
    raise ExtractionError("the points do not vary enough to fix the fit")


def _variance(residuals: FloatArray, parameters: int, *, known: bool) -> float:
    spare, squares = len(residuals) - parameters, float(residuals @ residuals)
    if spare < 1:
        return 1.0 if known else math.nan
    if squares == 0:
        return 0.0
    following = max(0.0, float(residuals[1:] @ residuals[:-1]) / squares)
    return squares / spare * min((1 + following) / (1 - following), spare)


def within(x: FloatArray, window: Window | None) -> Mask:
    """Which points lie in `window`, its ends included; all of them if it is None."""
    if window is None:
        return np.ones(len(x), dtype=bool)
    low, high = sorted(window)
    slack = 1e-6 * max(abs(low), abs(high))  # instruments store single precision
    return (x >= low - slack) & (x <= high + slack)


def span(x: FloatArray) -> Window:
    """The window that just holds the points."""
    return float(np.min(x)), float(np.max(x))


def require_points(count: int | np.integer, least: int, where: str = "the curve") -> None:
    if count < least:
        raise ExtractionError(f"{where} has {count} usable points; the method needs {least}")


def point_noise(x: FloatArray, y: FloatArray) -> FloatArray:
    """The rms noise of each y, from how far its neighbours stray from a smooth curve.

    Fourth divided differences cancel a cubic, and their running median ignores a knee or a spike.
    """
    tiny = 1e-12 * np.abs(y) + 1e-300
    if len(x) < 6:
        return tiny
    nodes = sliding_window_view(x, 5)
    gaps = nodes[:, :, None] - nodes[:, None, :] + np.eye(5)
    weights = 1 / np.prod(gaps, axis=2)
    strays = np.sum(weights * sliding_window_view(y, 5), axis=1) / np.linalg.norm(weights, axis=1)
    width = min(len(strays), 15)
    medians = np.sort(sliding_window_view(np.abs(strays), width), axis=1)[:, width // 2]
    nearest = np.clip(np.arange(len(x)) - 2 - width // 2, 0, len(medians) - 1)
    noise: FloatArray = np.maximum(_MAD_TO_SIGMA * medians[nearest], tiny)
    return noise


@dataclass(frozen=True, eq=False)
class Derivative:
    """A derivative at each point of a curve."""

    values: FloatArray
    stderr: FloatArray
    reach: int
    """How many neighbours on each side went into a value."""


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
    nodes = sliding_window_view(x, width)[first]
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
    values = np.sum(weights * sliding_window_view(y, width)[first], axis=1)
    return Derivative(values, noise * np.linalg.norm(weights, axis=1), reach)


@dataclass(frozen=True)
class Peak:
    x: float
    stderr: float
    """Of `x`."""
    height: float
    prominence: float
    """How far the curve falls, on the side where it falls less, before it rises higher."""
    window: Window
    """The points that placed it."""


def find_peaks(
    x: FloatArray, y: FloatArray, stderr: FloatArray, *, least: float = 0.05
) -> list[Peak]:
    """The peaks inside a curve, in order of x, each placed by a parabola through its top.

    A peak counts if it stands out by five times `stderr` and by `least` times the largest y.
    """
    floor = least * float(np.max(y))
    tops = 1 + np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:]))
    peaks = []
    for top in tops[y[tops] > np.maximum(floor, 5 * stderr[tops])].tolist():
        prominence = float(y[top] - max(_valley(y[top::-1]), _valley(y[top:])))
        if prominence > max(floor, 5 * stderr[top]):
            peaks.append(_place_peak(x, y, stderr, top, prominence))
    return peaks


def _valley(y: FloatArray) -> float:
    """The least y before the curve first rises above y[0]."""
    higher = np.flatnonzero(y > y[0])
    return float(np.min(y[: higher[0]] if len(higher) else y))


def _place_peak(
    x: FloatArray, y: FloatArray, stderr: FloatArray, top: int, prominence: float
) -> Peak:
    below = np.flatnonzero(y < y[top] - min(max(0.1 * prominence, 3 * stderr[top]), prominence / 2))
    start = min(top - 1, int(np.max(below[below < top], initial=-1)) + 1)
    stop = max(top + 2, int(np.min(below[below > top], initial=len(x))))
    offset, window = x[start:stop] - x[top], span(x[start:stop])
    inverse = _pseudo_inverse(np.column_stack([np.ones_like(offset), offset, offset**2]))
    _, slope, bend = inverse @ y[start:stop]
    if bend >= 0 or not offset[0] <= -slope / (2 * bend) <= offset[-1]:
        return Peak(float(x[top]), (window[1] - window[0]) / 4, float(y[top]), prominence, window)
    shift = -slope / (2 * bend)
    from_noise = np.linalg.norm((inverse[1] + 2 * shift * inverse[2]) * stderr[start:stop])
    # A parabola only approximates the top, which costs a fraction of a step.
    error = math.hypot(from_noise / (2 * bend), (x[top + 1] - x[top - 1]) / 16)
    return Peak(float(x[top] + shift), error, float(y[top]), prominence, window)
