"""The effective mobility from a conductance and the charge that split C-V measures."""

from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.cv.capacitance import ChannelCapacitance
from fetrig.analysis.estimate import VG, CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import fit_model, require_points, span, within
from fetrig.analysis.numerics.smoothing import derivative
from fetrig.data.constants import BOLTZMANN, ELECTRON_MASS, EPS_SI, HBAR, Q
from fetrig.data.device import Polarity
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_MOBILITY = Axis("mu_eff", "m2/(V s)")
_NS = Axis("ns", "1/m2")
# Valleys times density-of-states mass, of the lowest sub-band under a (100) silicon surface.
_SUBBAND_MASS = {"n": 2 * 0.19 * ELECTRON_MASS, "p": 0.49 * ELECTRON_MASS}
_SMEAR = 0.05  # volts: the bridge's signal and the drain bias blur threshold by about this much
_INVERSION_SHARE = {"n": 1 / 2, "p": 1 / 3}


@dataclass(frozen=True, eq=False)
class Corrections:
    """The mobility with each of the two corrections alone, and with both."""

    diffusion: CurveEstimate
    lateral: CurveEstimate
    both: CurveEstimate


@dataclass(frozen=True, eq=False)
class FieldLaw:
    """µ = mu0/(1 + (Eeff/critical_field)^exponent)."""

    mu0: Estimate
    critical_field: Estimate
    exponent: Estimate


def effective_mobility(
    vg: FloatArray,
    conductance: FloatArray,
    channel: ChannelCapacitance,
    *,
    width: float,
    length: float,
    cv_area: float,
    window: Window | None = None,
) -> CurveEstimate:
    """µeff = L·g0/(W·q·ns), with columns `vg`, `ns`, `mu_eff` and `mu_eff_stderr`.

    The curve starts where the charge is known to 5 %, and covers `window` [V] if one is given.

    Parameters
    ----------
    vg, conductance
        A rising sweep of the channel's conductance at vanishing drain bias [V, S].
    channel
        Cgc of the same transistor, or of a structure with the gate area `cv_area` [m2].
    width, length
        Of the transistor whose conductance is given [m].
    """
    shared = within(vg, span(channel.vg))
    require_points(int(shared.sum()), 3, "the range of Vg that C-V and I-V share")
    vg, conductance = vg[shared], conductance[shared]
    charge, error = channel.charge(vg), channel.charge_stderr(vg)
    used = (charge > 0) & (conductance > 0) & within(vg, window)
    if window is None:
        # The tail of Cgc is too small to be told from a drifting floor, whatever the noise.
        tail = np.interp(vg, channel.vg, channel.c) < 0.05 * np.max(channel.c)
        vague = (charge < 20 * error) | (tail & (np.cumsum(~tail) == 0))
        used &= np.arange(len(vg)) > np.max(np.flatnonzero(vague), initial=-1)
    require_points(int(used.sum()), 3, "the range with both a charge and a current")
    ns = charge[used] / (Q * cv_area)
    mobility = length * conductance[used] / (width * Q * ns)
    columns = {
        "vg": vg[used],
        "ns": ns,
        "mu_eff": mobility,
        "mu_eff_stderr": mobility * error[used] / charge[used],
    }
    fit = Fit(_NS, _MOBILITY, (ns, mobility), (ns, mobility))
    return CurveEstimate(columns, span(vg[used]), fit, channel.warnings)


def peak_mobility(
    mobility: CurveEstimate, *, threshold: float | None = None, window: Window | None = None
) -> Estimate:
    """The top of an `effective_mobility` curve [m2/(V s)], in `window` or else above `threshold`.

    Near threshold a millivolt of shift between the two measurements is several per cent of the
    charge, so the search starts 50 mV above it, and leaves out uncertain charges.
    """
    vg, values, errors = (mobility.columns[name] for name in ("vg", "mu_eff", "mu_eff_stderr"))
    used = within(vg, window)
    if window is None:
        used = errors <= max(0.01, 2 * np.min(errors / values)) * values
        if threshold is not None:
            used &= vg >= threshold + _SMEAR
    require_points(int(used.sum()), 3, "the mobility curve")
    smooth = derivative(vg[used], values[used], 0, precision=0.003)
    top = int(np.argmax(smooth.values))
    value, ends = float(smooth.values[top]), span(vg[used])
    error = float(np.hypot(smooth.stderr[top], errors[used][top]))
    fit = Fit(VG, _MOBILITY, (vg, values), (np.array(ends), np.full(2, value)))
    found, ns = Estimate(value, error, ends, fit, mobility.warnings), mobility.columns["ns"]
    if top == len(smooth.values) - 1:
        return found.bounded("lower", "the mobility is still rising where the sweep ends")
    if top == 0 and np.interp(2 * ns[used][0], ns, values) < 0.9 * value:
        doubt = "the mobility climbs toward threshold with no peak: Vth may have shifted"
        return found.warned(Code.IMPLAUSIBLE(doubt))
    return found


def back_coupling(*, cox: float, tsi: float, cbox: float) -> float:
    """b = 1 + Cs·Cbox/(Cox·(Cs + Cbox)) of a film `tsi` [m] thick; capacitances are per area."""
    film = EPS_SI / tsi
    return 1 + film * cbox / (cox * (film + cbox))


def corrected_mobility(
    mobility: CurveEstimate, *, cox: float, temperature: float, polarity: Polarity, b: float = 1.0
) -> Corrections:
    """An `effective_mobility` curve corrected for diffusion and for the lateral field.

    µ = g0·L/(W·F·(Qinv + Cox·εd/q)), with F = b/(1 + Cox·εd/(q·Qinv)) and the diffusion energy
    εd = kT·(1 + e^−η)·ln(1 + e^η) of one sub-band. With b = 1 the two cancel exactly.

    References
    ----------
    Thomas et al., Solid-State Electronics (2009), doi:10.1016/j.sse.2009.09.014.
    """
    ns, thermal = mobility.columns["ns"], BOLTZMANN * temperature
    filling = ns * np.pi * HBAR**2 / (_SUBBAND_MASS[polarity] * thermal)  # ln(1 + e^η)
    energy = thermal * filling / -np.expm1(-filling)
    diffusion = 1 / (1 + cox * energy / (Q**2 * ns))

    def times(factor: FloatArray) -> CurveEstimate:
        scaled = {name: mobility.columns[name] * factor for name in ("mu_eff", "mu_eff_stderr")}
        fit = Fit(_NS, _MOBILITY, (ns, mobility.columns["mu_eff"]), (ns, scaled["mu_eff"]))
        return replace(mobility, columns={**mobility.columns, **scaled}, fit=fit)

    lateral = 1 / (b * diffusion)
    return Corrections(times(diffusion), times(lateral), times(diffusion * lateral))


def mobility_vs_field(
    mobility: CurveEstimate, depletion: FloatArray | float, *, polarity: Polarity
) -> CurveEstimate:
    """An `effective_mobility` curve against Eeff = (Qdep + η·Qinv)/εsi, as `field` [V/m].

    `depletion` is Qdep at each point [C/m2]; η is 1/2 for electrons and 1/3 for holes.
    """
    field = (depletion + _INVERSION_SHARE[polarity] * Q * mobility.columns["ns"]) / EPS_SI
    values = mobility.columns["mu_eff"]
    columns = {"field": field, "mu_eff": values, "vg": mobility.columns["vg"]}
    fit = Fit(Axis("field", "V/m"), _MOBILITY, (field, values), (field, values))
    return CurveEstimate(columns, span(field), fit, mobility.warnings)


def field_law(field: FloatArray, mobility: FloatArray, *, window: Window | None = None) -> FieldLaw:
    """Fit µ0/(1 + (Eeff/Ec)^α) to the mobility [m2/(V s)] against the field [V/m].

    By default the fit starts past the peak, below which Coulomb scattering takes over.
    """
    if window is None:
        # The lowest tenth of the range holds the artefacts of threshold.
        above = field >= field[0] + 0.1 * np.ptp(field)
        peak = field[above][np.argmax(mobility[above])]
        window = (peak + 0.1 * (field[-1] - peak), field[-1])
    used = within(field, window) & (field > 0)
    require_points(int(used.sum()), 6, "the mobility past its peak")
    x, y = field[used], mobility[used]
    if y[-1] > 0.95 * y[0]:
        raise ExtractionError("the mobility falls by less than 5 % with the field")
    log_x = np.log(x / x[-1])

    def model(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        power = np.exp(np.clip(values[2] * (log_x - values[1]), -50, 50))
        share = power / (1 + power)
        slopes = [np.ones_like(x), values[2] * share, (values[1] - log_x) * share]
        return values[0] - np.log1p(power), np.column_stack(slopes)

    start = np.array([np.log(1.1 * y[0]), -np.log(1.1 * y[0] / y[-1] - 1) / 2, 2.0])
    solution = fit_model(model, start, np.log(y), np.full_like(y, 0.01))
    (log_mu0, log_field, exponent), errors = solution.values, solution.stderr
    if exponent <= 0 or max(errors[:2]) > 0.5:
        raise ExtractionError("the range of field is too narrow to fix µ0/(1 + (Eeff/Ec)^α)")
    line = (x, np.exp(model(solution.values)[0]))
    fit = Fit(Axis("field", "V/m"), _MOBILITY, (field, mobility), line)
    mu0, critical = float(np.exp(log_mu0)), float(x[-1] * np.exp(log_field))
    return FieldLaw(
        Estimate(mu0, mu0 * errors[0], span(x), fit),
        Estimate(critical, critical * errors[1], span(x), fit),
        Estimate(exponent, errors[2], span(x), fit),
    )
