"""Least squares for the Y-function's models, in coefficients that keep the fits well behaved."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import Solution, fit_line, fit_linear, fit_model
from fetrig.data.sweep import FloatArray

NO_FIT = "the curve does not follow the Y-function model"
_CLEAR_MISFIT = 0.002  # of Id: above it, the weights move β by some percent
_MOVES = np.eye(4, 5, 1)
_EXPONENTS, _DISTANCES = np.linspace(1.5, 4.0, 6), np.geomspace(0.01, 10, 40)


@dataclass(frozen=True, eq=False)
class RationalModel:
    """Id = (a + b·x)/(1 + c·x + d·x²), with x = Vg − `origin`."""

    solution: Solution
    origin: float
    current: FloatArray
    """The model's Id at each point."""
    misfit: float
    """The rms deviation of Id from the model, as a fraction of Id."""

    @property
    def is_white(self) -> bool:
        """Whether neighbouring residuals follow each other no more than by chance."""
        return self._follow_by_at_most(2 / math.sqrt(len(self.current)))

    @property
    def may_be_white(self) -> bool:
        """A milder test, for where a refusal rests on it. Noise fails `is_white` once in forty."""
        return self._follow_by_at_most(min(3.5 / math.sqrt(len(self.current)), 0.5))

    def _follow_by_at_most(self, correlation: float) -> bool:
        left = self.solution.residuals
        return bool(left[1:] @ left[:-1] <= correlation * (left @ left))

    def parameters(self, vd: float) -> tuple[FloatArray, FloatArray]:
        """Vt, β·Vd, θ1 and θ2, and their standard errors."""

        def convert(p: FloatArray) -> FloatArray:
            a, b, c, d = (*p, 0.0)[:4]
            x = -a / b - vd / 2
            scale = 1 + c * x + d * x**2
            return np.array([self.origin + x, b / scale, (c + 2 * d * x) / scale, d / scale])

        return _derived(self.solution, convert)


@quick.per_curve
def fit_ratio(vg: FloatArray, ids: FloatArray, degree: int = 1) -> RationalModel:
    """The plain model, or at degree 2 McLarty's."""
    x = vg - vg[0]
    powers = np.array([x**0, x, x, x * x][: 2 + degree])
    above, below = powers[:2], powers[2:]

    def model(p: FloatArray) -> tuple[FloatArray, FloatArray]:
        denominator = 1 + p[2:].dot(below)
        current = p[:2].dot(above) / denominator
        if not quick.smallest(denominator) > 0:
            current[~(denominator > 0)] = np.nan
        slopes = powers / denominator
        slopes[2:] *= -current
        return current, slopes.T

    # Multiplied out, the model is linear in its coefficients.
    start = fit_linear(np.concatenate([above, -ids * below]).T, ids, ids).values
    if not np.isfinite(first := model(start)[0]).all():
        start = np.concatenate([fit_line(x, ids, ids).values, np.zeros(degree)])
        first = model(start)[0]
    sigma = _noise_shape(ids, ids - first) * _crowding(vg)
    solution = fit_model(model, start, ids, sigma)
    current = ids - solution.residuals * sigma
    return RationalModel(solution, float(vg[0]), current, _rms(current / ids - 1))


def _noise_shape(ids: FloatArray, residuals: FloatArray) -> FloatArray:
    """Id, its root or a constant: the likeliest shape of the noise.

    Few points cannot tell. And where the model clearly misses, beyond the noise, it is Id, or
    chance would choose between fits that differ.
    """
    if len(ids) < 20:
        return ids
    jitter = quick.diff(quick.diff(residuals))
    # Noise alone leaves residuals that are 0.4 times their jitter.
    if _rms(residuals) > _rms(jitter) and _rms(residuals / ids) > _CLEAR_MISFIT:
        return ids
    size = ids[1:-1] / np.exp(quick.mean(np.log(ids[1:-1])))
    shape: FloatArray = ids ** min((1.0, 0.5, 0.0), key=lambda power: _rms(jitter / size**power))
    return shape


@quick.per_grid
def _crowding(vg: FloatArray) -> FloatArray:
    """A factor on each point's error, so that close points pull no harder than the volts they span.

    Without it, a model that does not quite fit would give results that depend on the steps.
    """
    widths = np.gradient(vg)
    return np.asarray(np.sqrt(quick.mean(widths) / widths))


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """1/Id = r + s·m·((1 + x/m)^(1−n) − 1)/(1 − n), with x = Vg − `middle`.

    This is Id²/gm ∝ (x + m)^n integrated; r and s are the value and slope of 1/Id at `middle`.
    """

    solution: Solution
    """r, s, m, and n if it was fitted."""
    middle: float
    exponent: float

    @property
    def exponent_stderr(self) -> float:
        return float(self.solution.stderr[3]) if len(self.solution.values) > 3 else 0.0

    @property
    def misfit(self) -> float:
        return _rms(self.solution.residuals)

    def parameters(self, vd: float) -> tuple[FloatArray, FloatArray]:
        """Vt, β·Vd and θ of the cold model, and their standard errors."""

        def convert(p: FloatArray) -> FloatArray:
            r, s, m, n = (*p, self.exponent)[:4]
            channel = s * m / (1 - n)
            theta = np.power(r / channel - 1, 1 / (n - 1)) / m
            return np.array([self.middle - m - vd / 2, theta / (r - channel), theta])

        return _derived(self.solution, convert)

    def line(self, end: float) -> tuple[FloatArray, FloatArray]:
        """The straight line of (Id²/gm)^(1/n), from where it meets zero to Vg = `end`."""
        _, s, m = self.solution.values[:3]
        ends = np.array([self.middle - m, end])
        return ends, (ends - ends[0]) / m * (-s) ** (-1 / self.exponent)


def fit_power_law(vg: FloatArray, ids: FloatArray, exponent: float | None = None) -> PowerLaw:
    """The cold model, with n fitted unless `exponent` gives it."""
    middle, inverse = float(vg[0] + vg[-1]) / 2, 1 / ids
    x, ones = vg - middle, np.ones(len(vg))

    def model(p: FloatArray) -> tuple[FloatArray, FloatArray]:
        r, s, m, n = (*p, exponent or 0.0)[:4]
        t = np.where(m + x > 0, 1 + x / m, np.nan)
        power = t ** (1 - n)
        shape = (power - 1) / (1 - n)
        by_m, by_n = shape - power / t * x / m, m * (shape - power * np.log(t)) / (1 - n)
        slopes = [ones, m * shape, s * by_m, s * by_n]
        return r + s * m * shape, np.array(slopes[: len(p)]).T

    m, n = _coarse_power_law(x, ids, exponent)
    line = fit_line(m * ((1 + x / m) ** (1 - n) - 1) / (1 - n), inverse, inverse)
    start = np.array([*line.values, m, n])
    solution = fit_model(model, start[: 3 if exponent else 4], inverse, inverse)
    if solution.values[1] >= 0:
        raise ExtractionError(NO_FIT)
    return PowerLaw(solution, middle, exponent or float(solution.values[3]))


def _coarse_power_law(x: FloatArray, ids: FloatArray, n: float | None) -> tuple[float, float]:
    """The best m and n on a grid, to start the fit from."""
    exponents = np.array([n]) if n else _EXPONENTS
    distances = -x[0] + quick.extent(x) * _DISTANCES
    thinned = slice(None, None, max(1, len(x) // 30))
    ids = ids[thinned]
    terms = (x[thinned] + distances[:, None]) ** (1 - exponents[:, None, None]) * ids
    terms -= (terms @ ids)[..., None] * ids / (ids @ ids)
    explained = terms.sum(axis=-1) ** 2 / np.vecdot(terms, terms)
    row, column = divmod(int(explained.argmax()), len(distances))
    return float(distances[column]), float(exponents[row])


def _derived(
    solution: Solution, convert: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """Functions of the fitted parameters, and their standard errors."""
    steps = 1e-6 * np.abs(solution.values) + 1e-3 * solution.stderr + 1e-300
    # A column for the parameters as they are, and one for each of them moved.
    found = convert(
        solution.values[:, None] + steps[:, None] * _MOVES[: len(steps), : len(steps) + 1]
    )
    values = found[:, 0]
    slopes = (found.T[1:] - values) / steps[:, None]
    return values, np.sqrt(np.abs(np.vecdot(slopes.T, slopes.T.dot(solution.covariance))))


def _rms(values: FloatArray) -> float:
    return math.sqrt(float(values @ values) / len(values))
