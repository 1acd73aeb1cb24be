"""The one table of which methods apply to which sweeps.

To add a method:

1. Write it as a pure function of arrays, for an n-channel device, in a topic module. It returns
   an `Estimate` or a `CurveEstimate`, or raises `ExtractionError` with the reason.
2. Give its results a unit in `names`, and a label in `fetrig.app.display`.
3. Write an adapter in `apply`: a generator that takes a `Group` and the `Context`, and yields
   `(name, outcome)`. The context has the prepared curves, the user's windows, Cox and the earlier
   results, all in n-channel polarity; signs are restored afterwards, in the value, the window, the
   fit's axes in volts and a curve's voltage columns. An adapter that raises refuses the results
   that it has not yet yielded; one that returns early leaves them out.
4. Add a row below, after the rows whose results it looks up.
"""

from collections.abc import Callable
from dataclasses import dataclass

from fetrig.analysis.cv import apply_junctionless as junctionless
from fetrig.analysis.cv import apply_split_cv as split_cv
from fetrig.analysis.iv import apply_drain as drain
from fetrig.analysis.iv import apply_transfer as transfer
from fetrig.analysis.iv import apply_yfunction as yfunction
from fetrig.analysis.noise import apply_noise as noise
from fetrig.analysis.pipeline.context import Context, Findings
from fetrig.analysis.pipeline.grouping import (
    Group,
    Grouper,
    body_series,
    cv_with_iv,
    drain_series,
    each,
    length_series,
    per_device,
    temperature_series,
    width_series,
)
from fetrig.analysis.series import apply_families as families


@dataclass(frozen=True)
class Method:
    groups: Grouper
    """Finds the groups of sweeps that it applies to."""
    apply: Callable[[Group, Context], Findings]
    gives: tuple[str, ...]
    """The names of its results."""
    per_curve: bool = False
    """It is quick and needs one sweep only, so it also runs live."""


EACH_TRANSFER = each("transfer")
EACH_CV = each("cv")
_BULK = ("mu_bulk", "vfb_gm2", "mu_bulk_maserjian")
_NOISE_MODELS = ("svg_vs_vg", "svfb", "nt", "alpha_coulomb", "s_rsd", "hooge")
_TRACE = ("trace_spectrum", "rts_amplitude", "tau_high", "tau_low")
_Y_FUNCTION = ("vth_y", "beta", "mu0", "theta1", "theta2", "y_exponent")

METHODS: tuple[Method, ...] = (
    # One C-V curve
    Method(EACH_CV, split_cv.one_curve, ("cox", "eot", "vth_dc", "ns_vs_vg"), per_curve=True),
    Method(EACH_CV, junctionless.flat_band_from_cv, ("vfb_dc",), per_curve=True),
    Method(EACH_CV, junctionless.doping, ("nd_maserjian", "nd_flatband"), per_curve=True),
    Method(EACH_CV, split_cv.substrate_doping, ("nd_maserjian",), per_curve=True),
    # One transfer curve. Those that need Cox take it from C-V where the user gave none.
    Method(EACH_TRANSFER, transfer.currents, ("ion", "ioff"), per_curve=True),
    Method(EACH_TRANSFER, transfer.gm_peak, ("gm_max",), per_curve=True),
    Method(EACH_TRANSFER, transfer.constant_current_threshold, ("vth_cc",), per_curve=True),
    Method(EACH_TRANSFER, transfer.dgm_threshold, ("vth_dgm",), per_curve=True),
    Method(EACH_TRANSFER, junctionless.flat_band_from_gm, ("vfb_dgm",), per_curve=True),
    Method(EACH_TRANSFER, transfer.tangent_threshold, ("vth_lin",), per_curve=True),
    Method(EACH_TRANSFER, transfer.swing, ("ss", "ss_vs_id"), per_curve=True),
    Method(EACH_TRANSFER, transfer.hysteresis, ("hysteresis",), per_curve=True),
    Method(EACH_TRANSFER, yfunction.y_function, _Y_FUNCTION, per_curve=True),
    Method(EACH_TRANSFER, transfer.field_effect_mobility, ("mu_fe",), per_curve=True),
    Method(EACH_TRANSFER, transfer.trap_density, ("dit",), per_curve=True),
    # One output curve
    Method(each("output"), drain.output_curve, ("ron", "gds_sat"), per_curve=True),
    # One device at several biases
    Method(drain_series, drain.dibl, ("dibl",)),
    Method(drain_series, drain.dibl_vs_vg, ("dibl_vs_vg",)),
    Method(drain_series, drain.zero_bias_conductance, ("g0_vs_vg",)),
    Method(body_series, families.body_factor, ("body_factor",)),
    # Length and width series. `rsd_vs_vg` takes the first θ0: a length series gives the better one.
    Method(length_series, families.transfer_length, ("rsd_tlm", "delta_l")),
    Method(EACH_TRANSFER, junctionless.bulk_mobility, _BULK),
    Method(length_series, families.theta_against_beta, ("rsd_theta", "theta0")),
    Method(drain_series, families.theta_against_beta, ("rsd_theta", "theta0")),
    Method(EACH_TRANSFER, yfunction.series_resistance_vs_vg, ("rsd_vs_vg",)),
    Method(
        length_series, families.against_length, ("vth_vs_l", "ss_vs_l", "dibl_vs_l", "mu0_vs_l")
    ),
    Method(width_series("transfer"), families.width_offset, ("delta_w_iv",)),
    Method(junctionless.cv_width_series, junctionless.widths_by_capacitance, ("delta_w_cv",)),
    Method(
        junctionless.cv_width_series, junctionless.trigate_doping, ("vfb_trigate", "nd_trigate")
    ),
    Method(
        width_series("transfer"), junctionless.trigate_currents, ("id_top_vs_vg", "id_side_vs_vg")
    ),
    # C-V with its I-V. The mobility brings its field law and, if asked for, its corrections.
    Method(cv_with_iv, split_cv.mobility, ("mu_eff", "mu_eff_peak")),
    # Noise
    Method(each("noise"), noise.one_spectrum, ("gamma", "sid_10hz"), per_curve=True),
    Method(per_device("noise", same=("T", "vb", "vd")), noise.noise_against_bias, _NOISE_MODELS),
    Method(each("trace"), noise.time_trace, _TRACE, per_curve=True),
    # Temperature series
    Method(temperature_series, families.threshold_drift, ("dvth_dt",)),
    Method(temperature_series, families.flat_band_drift, ("dvfb_dt",)),
    Method(temperature_series, families.zero_temperature_coefficient, ("ztc_vg",)),
    Method(temperature_series, families.scattering, ("mu_phonon", "mu_coulomb", "mu_neutral")),
    Method(temperature_series, families.against_temperature, ("vth_vs_t", "mu0_vs_t")),
)
