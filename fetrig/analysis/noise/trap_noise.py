"""Models of the 1/f noise: trapping in the oxide, or mobility fluctuations (Hooge)."""

from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import VG, CurveEstimate, Estimate, Window
from fetrig.analysis.noise.spectrum import REFERENCE_FREQUENCY
from fetrig.analysis.numerics.fitting import (
    Solution,
    fit_linear,
    fit_model,
    require_points,
    span,
    within,
)
from fetrig.analysis.numerics.smoothing import derivative
from fetrig.data.constants import BOLTZMANN, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_TUNNELLING_LENGTH = 1e-10
_BIAS_ERROR = 0.03  # what gm and the mobility add to each point's error
_EVIDENCE = 9.0  # the gain in χ² that tells two models apart: three standard deviations


@dataclass(frozen=True, eq=False)
class NoiseLevels:
    """One device's 1/f noise at several gate biases, with its state at each. All SI, n-channel."""

    vg: FloatArray
    ids: FloatArray
    gm: FloatArray
    sid: FloatArray
    """The 1/f part of the current noise at 10 Hz [A2/Hz]."""
    sid_stderr: FloatArray
    vd: float
    mobility_term: FloatArray
    """µeff·Cox·W/L [A/V2]."""

    def inside(self, window: Window | None) -> "NoiseLevels":
        """The biases whose current lies in `window` [A], of either sign."""
        keep = within(self.ids, window and (abs(window[0]), abs(window[1])))
        arrays = {k: v[keep] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    @property
    def error(self) -> FloatArray:
        """Of ln(sid)."""
        return np.hypot(self.sid_stderr / self.sid, _BIAS_ERROR)


@dataclass(frozen=True, eq=False)
class NumberFluctuations:
    """The parameters of the carrier-number-fluctuation model."""

    svfb: Estimate
    """The flat-band voltage noise at 10 Hz [V2/Hz]."""
    scattering: Estimate | None
    """α·L/W [V s/C], where the biases are enough to fix it."""
    s_rsd: Estimate | None
    """The access resistance's noise at 10 Hz [ohm2/Hz], where the data show any."""


def transfer_at(vg: FloatArray, ids: FloatArray, at: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Id [A] and gm/Id [1/V] of a rising transfer curve at the gate voltages `at`.

    Both are NaN outside the sweep, and where the curve is too noisy for a slope.
    """
    on = np.arange(len(vg)) > np.max(np.flatnonzero(ids <= 0), initial=-1)
    require_points(int(on.sum()), 5, "the transfer curve")
    vg, log_id = vg[on], np.log(ids[on])
    # ln Id is smooth in every regime, but its slope spans two decades: each bias gets its own
    # smoothing, the least that makes the slope good to 1 %.
    slope, error = np.full((2, len(at)), np.inf)
    for reach in (1, 2, 4, 8, 16, 32):
        if reach == 1 or reach <= len(vg) // 12:
            found = derivative(vg, log_id, reach=reach)
            rough = ~(error <= 0.01 * slope) | np.isinf(error)
            slope[rough] = np.interp(at, vg, found.values)[rough]
            error[rough] = np.interp(at, vg, found.stderr)[rough]
    known = within(at, span(vg)) & (error < 0.2 * slope)
    return np.where(known, np.exp(np.interp(at, vg, log_id)), np.nan), np.where(
        known, slope, np.nan
    )


def gate_voltage_at(vg: FloatArray, ids: FloatArray, currents: FloatArray) -> FloatArray:
    """Where a rising transfer curve carries each of `currents` [V]; NaN if it never does."""
    rising = np.log(np.maximum.accumulate(np.maximum(ids, 1e-30)))
    return np.interp(np.log(np.maximum(currents, 1e-31)), rising, vg, left=np.nan, right=np.nan)


def mobility_term(vg: FloatArray, ids: FloatArray, at: FloatArray, *, vd: float) -> FloatArray:
    """µeff·Cox·W/L [A/V2] at the gate voltages `at`, from a linear transfer curve alone.

    With u = Qi/Cox the conductance is g = β·u/(1 + θ·u), so the term is β − θ·g. β and θ come from
    fitting Vg = V0 + u + φ·ln(u), which holds from weak to strong inversion.
    """
    on = np.arange(len(vg)) > np.max(np.flatnonzero(ids < 1e-3 * np.max(ids)), initial=-1)
    require_points(int(on.sum()), 5, "the transfer curve")
    top = float(np.max(ids))
    vg, share = vg[on], ids[on] / top

    def model(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        offset, beta, theta, thermal = values
        term = np.where(beta > theta * share, beta - theta * share, np.nan)
        u = share / term
        by_term = -(u + thermal) / term
        slopes = [np.ones_like(u), by_term, -share * by_term, np.log(u)]
        return offset + u + thermal * np.log(u), np.column_stack(slopes)

    steepest = float(np.max(derivative(vg, share).values))
    start = np.array([vg[0], steepest, 0.0, 0.0])
    _, beta, theta, thermal = fit_model(model, start, vg, np.ones_like(vg)).values
    if thermal < 0 or not 0.8 * steepest < beta < 3 * steepest:
        # Not an inversion layer's curve (a junctionless film's, say): take the mobility as fixed.
        beta, theta = steepest, 0.0
    return np.asarray((beta - theta * np.interp(at, vg, share)) * top / vd)


def gate_voltage_noise(levels: NoiseLevels) -> CurveEstimate:
    """The noise referred to the gate, SId/gm² at 10 Hz [V2/Hz], against Vg."""
    points = levels.vg, levels.sid / levels.gm**2
    fit = Fit(VG, Axis("SId/gm²", "V2/Hz", log=True), points, points)
    return CurveEstimate({"vg": levels.vg, "svg": points[1], "id": levels.ids}, fit=fit)


def number_fluctuations(levels: NoiseLevels) -> NumberFluctuations:
    """Fit SId/Id² = (1 + α·µeff·Cox·Id/gm)²·(gm/Id)²·SVfb + (Id/Vd)²·SRsd.

    The term in α needs three biases. The access resistance looks much like it, so that term is
    fitted only where the data are clearly better for it.

    References
    ----------
    D.-Y. Jeon, doctoral thesis on junctionless transistors.
    """
    solution, _ = _number_model(levels)
    values, errors = solution.values, solution.stderr
    window = span(levels.ids)
    fit = _plot(levels, np.log(levels.sid) - solution.residuals * levels.error)
    warnings = _verdict(levels, wanted="number")
    if len(values) == 1:
        warnings += (
            Code.BOUND("too few biases to take out the mobility's share: this is an upper bound"),
        )
    drive, access = _terms(levels)
    svfb = float(np.exp(values[0]))

    def term(index: int, scale: float) -> Estimate | None:
        if index >= len(values):
            return None
        return Estimate(values[index] / scale, errors[index] / scale, window, fit, warnings)

    # With few biases the residuals may be small by chance; the points' own errors still hold.
    error = max(float(errors[0]), float(np.sum(levels.error**-2) ** -0.5))
    return NumberFluctuations(
        Estimate(svfb, svfb * error, window, fit, warnings, "upper" if len(values) == 1 else None),
        term(1, float(drive.max())),
        term(2, float(np.max(access / levels.sid))),
    )


def trap_density(
    svfb: Estimate, *, cox: float, width: float, length: float, temperature: float
) -> Estimate:
    """Nt [1/(m3 eV)] from SVfb = q²·kT·λ·Nt/(W·L·Cox²·f), with kT in eV, λ = 0.1 nm, f = 10 Hz."""
    thermal = BOLTZMANN * temperature / Q
    factor = width * length * cox**2 * REFERENCE_FREQUENCY / (Q**2 * thermal * _TUNNELLING_LENGTH)
    cold = (
        Code.APPROXIMATION(
            "below about 50 K band tails, not kT, set which traps take part: Nt reads high"
        ),
    )
    return _scaled(svfb, factor).warned(*(cold if temperature < 50 else ()))


def coulomb_coefficient(scattering: Estimate, *, width: float, length: float) -> Estimate:
    """α [V s/C] from `NumberFluctuations.scattering`."""
    return _scaled(scattering, width / length)


def hooge_parameter(levels: NoiseLevels, *, cox: float, width: float, length: float) -> Estimate:
    """αH from SId/Id² = q·αH/(f·W·L·Qi), as a mean of its logarithm over the biases.

    The charge is Qi = Id·L/(W·µeff·Vd), which holds in weak inversion too.
    """
    solution, _ = _hooge_model(levels)
    value = float(np.exp(solution.values[0])) * REFERENCE_FREQUENCY * width * length * cox / Q
    fit = _plot(levels, np.log(levels.sid) - solution.residuals * levels.error)
    warnings = _verdict(levels, wanted="mobility")
    return Estimate(value, value * float(solution.stderr[0]), span(levels.ids), fit, warnings)


def _scaled(estimate: Estimate, factor: float) -> Estimate:
    error = None if estimate.stderr is None else estimate.stderr * factor
    return replace(estimate, value=estimate.value * factor, stderr=error)


def _terms(levels: NoiseLevels) -> tuple[FloatArray, FloatArray]:
    """What multiplies α·L/W, and what multiplies SRsd in SId."""
    return levels.mobility_term * levels.ids / levels.gm, levels.ids**4 / levels.vd**2


def _number_model(levels: NoiseLevels) -> tuple[Solution, float]:
    """The fit, in ln(SVfb) and each further term's largest share, and its χ²."""
    require_points(len(levels.ids), 1, "the window")
    drive, access = _terms(levels)
    drive, access = drive / drive.max(), access / np.max(access / levels.sid)
    y, error = np.log(levels.sid), levels.error

    def model(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        log_svfb, alpha, share = np.pad(values, (0, 3 - len(values)))
        factor = np.maximum(1 + alpha * drive, 1e-6)
        channel = np.exp(np.clip(log_svfb, -200, 200)) * (levels.gm * factor) ** 2
        total = np.maximum(channel + share * access, 1e-300)
        slopes = np.column_stack([channel, 2 * channel * drive / factor, access]) / total[:, None]
        return np.log(total), slopes[:, : len(values)]

    log_svg = y - 2 * np.log(levels.gm)
    if len(y) < 3 or drive.min() > 0.67:
        best = fit_linear(np.ones((len(y), 1)), log_svg, error)
        return best, _chi_square(best)
    weakest, strongest = log_svg[np.argmin(drive)], log_svg[np.argmax(drive)]
    start = np.array([weakest, np.expm1((strongest - weakest) / 2)])
    best = fit_model(model, start, y, error)
    if len(y) >= 6 and _chi_square(best) > _EVIDENCE:
        full = fit_model(model, np.array([weakest, 0.0, 0.5]), y, error)
        gain = (_chi_square(best) - _chi_square(full)) / max(1.0, _chi_square(full) / (len(y) - 3))
        if gain > _EVIDENCE and full.values[2] > 0 and full.values[1] > -0.5:
            best = full
    return best, _chi_square(best)


def _hooge_model(levels: NoiseLevels) -> tuple[Solution, float]:
    """The fit of ln(SId/Id² × Qi/Cox) to a constant, and its χ²."""
    require_points(len(levels.ids), 1, "the window")
    y = np.log(levels.sid / (levels.ids * levels.mobility_term * levels.vd))
    solution = fit_linear(np.ones((len(y), 1)), y, levels.error)
    return solution, _chi_square(solution)


def _chi_square(solution: Solution) -> float:
    return float(solution.residuals @ solution.residuals)


def _verdict(levels: NoiseLevels, *, wanted: str) -> tuple[str, ...]:
    """Which model the data follow, as a warning on the results of the `wanted` one."""
    (number, by_number), (hooge, by_hooge) = _number_model(levels), _hooge_model(levels)
    spare = max(len(levels.ids) - len(number.values), 1)
    lead = (by_hooge - by_number) / max(1.0, min(by_number, by_hooge) / spare)
    if abs(lead) < _EVIDENCE:
        return (
            Code.AMBIGUOUS(
                "these biases cannot tell trapping from Hooge's model; add some in weak inversion"
            ),
        )
    if lead > 0 and wanted == "mobility":
        return (
            Code.POOR_FIT(
                "the noise follows carrier number fluctuations (trapping), not Hooge's model"
            ),
        )
    if lead < 0 and wanted == "number":
        return (Code.POOR_FIT("the noise follows Hooge's mobility fluctuations, not trapping"),)
    misses = (number if lead > 0 else hooge).residuals * levels.error
    if min(by_number, by_hooge) > 4 * spare and (miss := float(np.std(misses))) > 0.3:
        return (
            Code.POOR_FIT(f"the model misses the points by a factor of {np.exp(miss):.1f} (rms)"),
        )
    return ()


def _plot(levels: NoiseLevels, log_model: FloatArray) -> Fit:
    order = np.argsort(levels.ids)
    ids = levels.ids[order]
    return Fit(
        Axis("id", "A", log=True),
        Axis("SId/Id² at 10 Hz", "1/Hz", log=True),
        (ids, levels.sid[order] / ids**2),
        (ids, np.exp(log_model[order]) / ids**2),
    )
