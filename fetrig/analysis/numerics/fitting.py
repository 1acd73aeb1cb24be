"""Least squares with standard errors, and the windows that choose its points."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fetrig.analysis.estimate import ExtractionError, Window
from fetrig.data.sweep import FloatArray

Mask = NDArray[np.bool_]

_MOST_TRIALS = 300
"""Evaluations of a model after which its fit is given up. A sound fit takes about ten."""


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
    inverse = _pseudo_inverse(design)
    values = inverse @ y
    residuals = y - design @ values
    variance = _variance(residuals, len(values), known=sigma is not None)
    return Solution(values, variance * inverse @ inverse.T, residuals)


def fit_line(x: FloatArray, y: FloatArray, sigma: FloatArray | None = None) -> FittedLine:
    """A straight line through the points, with errors as `fit_linear` finds them."""
    solution = fit_linear(np.column_stack([np.ones_like(x), x]), y, sigma)
    return FittedLine(solution.values, solution.covariance, solution.residuals)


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
    from scipy.optimize import leastsq  # slow to import, so not before the first fit

    @functools.lru_cache(maxsize=2)
    def trial(*values: float) -> tuple[FloatArray, FloatArray]:
        predicted, jacobian = model(np.array(values))
        return np.fmin((predicted - y) / sigma, 1e100), jacobian / sigma[:, None]  # NaN is far off

    _pseudo_inverse(trial(*start)[1])  # refuses too few points, or ones that fix nothing
    # It stops when χ² gains less than a hundredth of one point's share: a tenth of an error bar.
    values, *_, status = leastsq(  # type: ignore[call-overload]  # its stubs demand *args
        lambda values: trial(*values)[0],
        start,
        Dfun=lambda values: trial(*values)[1],
        full_output=True,
        ftol=0.01 / len(y),
        maxfev=_MOST_TRIALS,
    )
    if status not in (1, 2, 3, 4):
        raise ExtractionError("the fit does not converge: the model does not describe the points")
    residuals, design = -trial(*values)[0], trial(*values)[1]
    _pseudo_inverse(design)
    variance = _variance(residuals, len(values), known=True)
    covariance = variance * _uneven_covariance(design, residuals)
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


def shared_points(sweeps: Sequence[FloatArray], window: Window | None = None) -> FloatArray:
    """The first sweep's points that lie within all the others, and in `window`."""
    shared = np.all([within(sweeps[0], span(x)) for x in sweeps], axis=0)
    points = np.asarray(sweeps[0][shared & within(sweeps[0], window)])
    require_points(len(points), 3, "the range that the curves share")
    return points


def require_points(count: int | np.integer, least: int, where: str = "the curve") -> None:
    if count < least:
        raise ExtractionError(f"{where} has {count} usable points; the method needs {least}")
