"""Least squares with standard errors, and the windows that choose its points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fetrig.analysis.estimate import ExtractionError, Window
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.marquardt import NOT_FIXED, column_norms, decomposed, minimised
from fetrig.data.sweep import FloatArray

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Solution:
    """Fitted parameters with their covariance."""

    values: FloatArray
    covariance: FloatArray
    residuals: FloatArray
    """Data less model, in units of `sigma` where one was given."""

    @property
    def stderr(self) -> FloatArray:
        return np.sqrt(np.abs(self.covariance.diagonal()))

    def stderr_of(self, *gradient: float) -> float:
        """The standard error of a function of the parameters, from its partial derivatives."""
        slopes = np.array(gradient)
        return math.sqrt(abs(float(slopes @ self.covariance @ slopes)))


@dataclass(frozen=True, eq=False)
class FittedLine(Solution):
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
    basis, root = _orthonormal(design)
    values = root.dot(y.dot(basis))
    residuals = y - design.dot(values)
    variance = _variance(residuals, len(values), known=sigma is not None)
    return Solution(values, variance * root.dot(root.T), residuals)


def fit_line(x: FloatArray, y: FloatArray, sigma: FloatArray | None = None) -> FittedLine:
    """A straight line through the points, with errors as `fit_linear` finds them."""
    if len(y) < 2:
        raise ExtractionError(f"the fit needs at least 2 points and has {len(y)}")
    weights = np.ones(len(x)) if sigma is None else (sigma.min() / sigma) ** 2
    total = float(np.add.reduce(weights))
    centre, level = float(weights.dot(x)) / total, float(weights.dot(y)) / total
    offsets, rises = x - centre, y - level
    weighted = weights * offsets
    spread = float(weighted.dot(offsets))
    if not 4e-24 * total * centre * centre < spread < math.inf:
        raise ExtractionError(NOT_FIXED)
    slope = float(weighted.dot(rises)) / spread
    residuals, unit = rises - slope * offsets, 1.0
    if sigma is not None:
        residuals, unit = residuals / sigma, float(sigma.min())
    variance = _variance(residuals, 2, known=sigma is not None) * unit * unit
    of_slope = variance / spread
    shared = -centre * of_slope
    covariance = np.array([[variance / total - centre * shared, shared], [shared, of_slope]])
    return FittedLine(np.array([level - slope * centre, slope]), covariance, residuals)


def fit_lines(x: FloatArray, y: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The intercepts and slopes of many weighted lines at once, along the arrays' last axis."""
    weights = weights / np.add.reduce(weights, axis=-1, keepdims=True)
    centre, level = np.vecdot(weights, x), np.vecdot(weights, y)
    offsets = x - centre[..., None]
    weighted = weights * offsets
    spread = np.vecdot(weighted, offsets)
    if not (spread > 4e-24 * centre * centre).all():
        raise ExtractionError(NOT_FIXED)
    slopes = np.vecdot(weighted, y - level[..., None]) / spread
    return level - slopes * centre, slopes


def fit_model(
    model: Callable[[FloatArray], tuple[FloatArray, FloatArray]],
    start: FloatArray,
    y: FloatArray,
    sigma: FloatArray,
) -> Solution:
    """Levenberg-Marquardt least squares from a good `start`, with errors as in `fit_linear`.

    `model` returns the predicted y and its Jacobian, or NaN for parameters that are not allowed.
    A fit that does not converge is refused.
    """

    def trial(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        predicted, jacobian = model(values)
        return (predicted - y) / sigma, jacobian / sigma[:, None]

    # It stops when χ² gains less than a hundredth of one point's share: a tenth of an error bar.
    values, misses, design = minimised(trial, np.array(start, float), 0.01 / max(len(y), 1))
    residuals = -misses
    variance = _variance(residuals, len(values), known=True)
    covariance = variance * _uneven_covariance(design, residuals)
    return Solution(values, covariance, residuals)


def _uneven_covariance(design: FloatArray, residuals: FloatArray) -> FloatArray:
    """The covariance for unit variance, widened where the points that fix it are the noisier."""
    basis, root = _orthonormal(design)
    squares = residuals**2 / np.maximum(1 - np.vecdot(basis, basis), 0.01)
    excess, directions = np.linalg.eigh(
        (basis.T * squares).dot(basis) / (quick.mean(squares) + 1e-300)
    )
    root = root.dot(directions * np.sqrt(np.maximum(excess, 1.0)))
    return np.asarray(root.dot(root.T))


def _orthonormal(design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """An orthonormal basis of the columns, and the matrix that turns `design` into it."""
    scale = column_norms(design)
    left, singular, right = decomposed(design, scale)
    return left, (right / scale).T / singular


def _variance(residuals: FloatArray, parameters: int, *, known: bool) -> float:
    spare, squares = len(residuals) - parameters, float(residuals.dot(residuals))
    if spare < 1:
        return 1.0 if known else math.nan
    if squares == 0:
        return 0.0
    following = max(0.0, float(residuals[1:].dot(residuals[:-1])) / squares)
    return squares / spare * min((1 + following) / (1 - following), spare)


def within(x: FloatArray, window: Window | None) -> Mask:
    """Which points lie in `window`, its ends included; all of them if it is None."""
    if window is None:
        return ~np.zeros(len(x), dtype=bool)
    low, high = sorted(window)
    slack = 1e-6 * max(abs(low), abs(high))  # instruments store single precision
    return (x >= low - slack) & (x <= high + slack)


def span(x: FloatArray) -> Window:
    """The window that just holds the points."""
    return float(quick.smallest(x)), float(quick.largest(x))


def shared_points(sweeps: Sequence[FloatArray], window: Window | None = None) -> FloatArray:
    """The first sweep's points that lie within all the others, and in `window`."""
    shared = np.all([within(sweeps[0], span(x)) for x in sweeps], axis=0)
    points = np.asarray(sweeps[0][shared & within(sweeps[0], window)])
    require_points(len(points), 3, "the range that the curves share")
    return points


def require_points(count: int | np.integer, least: int, where: str = "the curve") -> None:
    if count < least:
        raise ExtractionError(f"{where} has {count} usable points; the method needs {least}")
