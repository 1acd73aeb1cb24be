"""Noise spectra, a device's noise against bias, and time traces."""

from dataclasses import replace

import numpy as np

from fetrig.analysis.estimate import Estimate, ExtractionError
from fetrig.analysis.noise import spectrum, telegraph, trap_noise
from fetrig.analysis.numerics.fitting import within
from fetrig.analysis.pipeline.context import (
    Context,
    Findings,
    Outcome,
    attempt,
    dimensions,
    temperature,
)
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.analysis.pipeline.grouping import Group, at_zero_vd, per_device
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.messages import Code, has_code
from fetrig.data.sweep import Flag, FloatArray, Sweep

_LARGEST_VD = 0.15


@method(
    "noise",
    Quantity("gamma", "", "γ", 1, window="Hz"),
    Quantity("sid_10hz", "A2/Hz", "SId at 10 Hz", 2, window="Hz", fit="gamma", log=True),
)
def one_spectrum(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    column = "sid" if "sid" in sweep.columns else "sv"
    if column not in sweep.columns:
        raise ExtractionError(
            Code.MISSING_FACT("the spectrum is not a noise density; see `column` and `gain`")
        )
    buried = (sweep.flags & int(Flag.BELOW_FLOOR)) != 0
    good = sweep.flags == 0
    floor = sweep.columns.get("sid_floor") if column == "sid" else None
    try:
        found = spectrum.flicker_noise(
            sweep.columns["f"][good],
            sweep.columns[column][good],
            floor=None if floor is None else floor[good],
            window=context.window(group, "gamma"),
        )
    except ExtractionError:
        if buried.sum() > len(sweep) / 2:
            raise ExtractionError(
                Code.NOISE_FLOOR("the device's noise lies under the system's floor")
            ) from None
        raise
    # Toward the floor only the bins that happened to read high are left unflagged.
    low = sweep.columns["f"] <= 10 * found.band[0]
    doubts = []
    if np.mean(buried[low]) > 0.2:
        doubts.append(
            Code.NOISE_FLOOR(
                "part of the lowest decade lies under the system's floor, so it reads high"
            )
        )
    if column == "sv":
        yield "gamma", replace(found.gamma, fit=None).warned(*doubts)
        raise ExtractionError(
            Code.MISSING_FACT("the spectrum is a voltage; give the amplifier's `gain`")
        )
    yield "gamma", found.gamma.warned(*doubts)
    yield "sid_10hz", found.sid_10hz.warned(*doubts)


@method(
    per_device("noise", same=("T", "vb", "vd")),
    Quantity("svg_vs_vg", "V2/Hz", "SVg(Vg)", 20, curve=True, window=None, log=True),
    Quantity("svfb", "V2/Hz", "SVfb", 10, window="A", log=True),
    Quantity("nt", "1/(m3 eV)", "Nt", 8, window="A", fit="svfb"),
    Quantity("alpha_coulomb", "V s/C", "α Coulomb", 9, window="A", fit="svfb"),
    Quantity("s_rsd", "ohm2/Hz", "SRsd", 11, window="A", fit="svfb"),
    Quantity("hooge", "", "Hooge αH", 12, window="A"),
)
def noise_against_bias(group: Group, context: Context) -> Findings:
    """The noise models' parameters, from one device's spectra at one Vd, Vb and T."""
    transfer = _transfer_curve(group, context)
    levels, used, doubts = _levels(group, transfer, context)
    basis = replace(group, sweeps=(*used, transfer))
    basis = replace(basis, device=Group.of(basis.sweeps).device)

    def finding(name: str, outcome: Outcome) -> tuple[str, Outcome, Group]:
        if not isinstance(outcome, ExtractionError):
            outcome = outcome.warned(*doubts)
        return name, outcome, basis

    yield finding("svg_vs_vg", trap_noise.gate_voltage_noise(levels))
    chosen = levels.inside(context.window(group, "svfb"))
    found = trap_noise.number_fluctuations(chosen)
    yield finding("svfb", found.svfb)
    yield finding("nt", attempt(_trap_density, found.svfb, basis, context))
    yield finding("alpha_coulomb", attempt(_alpha, found.scattering, basis))
    yield finding(
        "s_rsd", found.s_rsd or ExtractionError("the access resistance adds no clear noise")
    )
    yield finding("hooge", attempt(_hooge, levels, basis, context))


@method(
    "trace",
    Quantity("trace_spectrum", "A2/Hz", "SId(f)", 4, curve=True, window=None, log=True),
    Quantity("rts_amplitude", "A", "RTS ΔI", 1, window="s"),
    Quantity("tau_high", "s", "τ high", 2, window="s", fit="rts_amplitude", log=True),
    Quantity("tau_low", "s", "τ low", 3, window="s", fit="rts_amplitude", log=True),
)
def time_trace(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    if "id" not in sweep.columns:
        if sweep.settings.get("source") == "sampling":
            return  # of other terminals
        raise ExtractionError(
            Code.MISSING_FACT("the trace has no drain current; see `column` and `gain`")
        )
    t, ids = sweep.columns["t"], sweep.columns["id"]
    good = (sweep.flags == 0) & np.isfinite(t) & np.isfinite(ids)
    t, ids = t[good], ids[good]
    yield "trace_spectrum", attempt(spectrum.trace_spectrum, t, ids)
    # An AC-coupled trace has no level to take the sign from.
    level = float(np.mean(ids)) if len(ids) else 0.0
    sign = np.sign(level) if len(ids) and abs(level) > np.std(ids) else sign_of(sweep.device)
    window = context.window(group, "rts_amplitude")
    found = telegraph.telegraph_signal(t, sign * ids, window=window)
    doubts = () if good.all() else (Code.LEFT_OUT("flagged or empty points were left out"),)
    yield "rts_amplitude", found.amplitude.warned(*doubts)
    yield "tau_high", found.tau_high.warned(*doubts)
    yield "tau_low", found.tau_low.warned(*doubts)


def _transfer_curve(group: Group, context: Context) -> Sweep:
    """The device's transfer curve at the same Vb and T, and at the nearest Vd."""
    own = context.catalog.like(group.sweep, ("transfer",), "device", "T", "vb", "age")
    curves = [sweep for sweep in own if not at_zero_vd(sweep)]
    if not curves:
        raise ExtractionError(
            "it needs gm: add a transfer curve of this device at the same Vb and T"
        )
    wanted = abs(group.at.get("vd", 0.0))
    return min(
        reversed(curves),
        key=lambda s: (not s.complete, round(abs(abs(s.at.get("vd", 1e3)) - wanted), 4)),
    )


def _levels(
    group: Group, transfer: Sweep, context: Context
) -> tuple[trap_noise.NoiseLevels, list[Sweep], list[str]]:
    """The 1/f level and the device's state at each bias, the spectra used, and any doubts."""
    curve, sign = context.curve(transfer), sign_of(group.device)
    vd = abs(group.at["vd"]) if "vd" in group.at else curve.vd
    curve_vd = vd if curve.bias is None else curve.bias
    if abs(vd - curve_vd) > 0.1:
        raise ExtractionError(f"it needs gm: add a transfer curve near |Vd| = {vd:.3g} V")
    if vd == 0:
        raise ExtractionError("the spectra were taken with no drain bias")
    fitted = {s: level for s in group.sweeps if (level := context.find("sid_10hz", s))}
    if not fitted:
        context.need("sid_10hz", group.sweep)
    # A level that is barely found in the floor is mostly chance, and always on the high side.
    firm = {s: level for s, level in fitted.items() if (level.stderr or 0.0) < 0.3 * level.value}
    fitted = firm if len(firm) >= 4 else fitted
    # In the linear region a curve at another Vd is the same curve, scaled and moved by ΔVd/2.
    axis, current = curve.x + (vd - curve_vd) / 2, curve.y * vd / curve_vd
    given = np.array([abs(s.at.get("id", np.nan)) for s in fitted])
    vg = np.array([sign * s.at.get("vg", np.nan) for s in fitted])
    vg = np.where(np.isnan(vg), trap_noise.gate_voltage_at(axis, current, given), vg)
    expected, gm_over_id = trap_noise.transfer_at(axis, current, vg)
    ids = np.where(given > 0, given, expected)
    usable = np.flatnonzero(np.isfinite(gm_over_id))
    if len(usable) == 0:
        raise ExtractionError(
            Code.MISSING_FACT(
                "no spectrum has a known Vg or Id within the transfer curve; see `vg`"
            )
        )
    usable = usable[np.argsort(vg[usable])]
    spectra = [list(fitted)[index] for index in usable]
    levels = trap_noise.NoiseLevels(
        vg=vg[usable],
        ids=ids[usable],
        gm=(gm_over_id * ids)[usable],
        sid=np.array([fitted[s].value for s in spectra]),
        sid_stderr=np.array([fitted[s].stderr for s in spectra]),
        vd=vd,
        mobility_term=_mobility_term(transfer, vg[usable], curve_vd, context),
    )
    doubts = _doubts(group, spectra, context)
    if vd > _LARGEST_VD:
        doubts.append(
            Code.APPROXIMATION(
                f"the noise models are for the linear region, and |Vd| is {vd:.3g} V"
            )
        )
    if np.median(np.abs(np.log(ids / expected)[usable])) > np.log(1.3):
        doubts.append(
            Code.IMPLAUSIBLE(
                "the spectra's currents do not match the transfer curve, so gm is uncertain"
            )
        )
    return levels, spectra, doubts


def _doubts(group: Group, spectra: list[Sweep], context: Context) -> list[str]:
    doubts = []
    # The weakest bias or two are often lost in the floor, which costs the fit little.
    if (missing := len(group.sweeps) - len(spectra)) > len(group.sweeps) / 4:
        doubts.append(
            Code.LEFT_OUT(f"{missing} of {len(group.sweeps)} spectra gave no 1/f level or no gm")
        )
    gammas = [context.need("gamma", sweep) for sweep in spectra]
    if abs((slope := float(np.median([gamma.value for gamma in gammas]))) - 1) > 0.25:
        doubts.append(Code.POOR_FIT(f"the models assume 1/f, but γ is about {slope:.2f}"))
    if sum(has_code(gamma.warnings, Code.NOISE_FLOOR) for gamma in gammas) > len(gammas) / 2:
        doubts.append(Code.NOISE_FLOOR("most spectra lie near or under the floor"))
    return doubts


def _mobility_term(transfer: Sweep, vg: FloatArray, vd: float, context: Context) -> FloatArray:
    """µeff·Cox·W/L, from split C-V where it covers these biases."""
    mobility, peak = context.find_curve("mu_eff", transfer), context.find("mu_eff_peak", transfer)
    if mobility and peak and peak.window:
        above = np.maximum(vg, peak.window[0])
        if within(above, peak.window).all():
            width, length = dimensions(transfer.device)
            values = np.interp(above, mobility.columns["vg"], mobility.columns["mu_eff"])
            return np.asarray(values * context.cox(transfer).value * width / length)
    curve = context.curve(transfer)
    return trap_noise.mobility_term(curve.x, curve.y, vg, vd=vd)


def _trap_density(svfb: Estimate, basis: Group, context: Context) -> Estimate:
    (width, length), cox = dimensions(basis.device), context.cox(basis.sweeps[-1])
    return trap_noise.trap_density(
        svfb, cox=cox.value, width=width, length=length, temperature=temperature(basis)
    ).warned(*cox.warnings)


def _alpha(scattering: Estimate | None, basis: Group) -> Estimate:
    if scattering is None:
        raise ExtractionError("it needs three or more biases that reach into strong inversion")
    width, length = dimensions(basis.device)
    return trap_noise.coulomb_coefficient(scattering, width=width, length=length)


def _hooge(levels: trap_noise.NoiseLevels, basis: Group, context: Context) -> Estimate:
    (width, length), cox = dimensions(basis.device), context.cox(basis.sweeps[-1])
    chosen = levels.inside(context.window(basis, "hooge"))
    found = trap_noise.hooge_parameter(chosen, cox=cox.value, width=width, length=length)
    return found.warned(*cox.warnings)
