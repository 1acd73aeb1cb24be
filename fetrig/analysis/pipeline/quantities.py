"""Every result's name, its unit, and what its window measures."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    unit: str
    window: str | None = "V"
    """The unit of its window; None if a user cannot set one, and any that it reports is in V."""
    signed: bool = False
    """It changes sign from an n-channel to a p-channel device."""


_VOLTAGE = Quantity("V", signed=True)
_MOBILITY = "m2/(V s)"

QUANTITIES: Mapping[str, Quantity] = {
    # One transfer curve
    "ion": Quantity("A", None),
    "ioff": Quantity("A", None),
    "gm_max": Quantity("S"),
    "vth_lin": _VOLTAGE,
    "vth_cc": _VOLTAGE,
    "vth_dgm": _VOLTAGE,
    "ss": Quantity("V/dec"),
    "ss_vs_id": Quantity("V/dec"),
    "dit": Quantity("1/(m2 eV)"),
    "mu_fe": Quantity(_MOBILITY),
    "hysteresis": Quantity("V", None, signed=True),
    "vth_y": _VOLTAGE,
    "beta": Quantity("A/V2"),
    "mu0": Quantity(_MOBILITY),
    "theta1": Quantity("1/V"),
    "theta2": Quantity("1/V2"),
    "y_exponent": Quantity(""),
    "rsd_vs_vg": Quantity("ohm"),
    # Several drain biases
    "dibl": Quantity("V/V"),
    "dibl_vs_vg": Quantity("V/V"),
    "ron": Quantity("ohm"),
    "gds_sat": Quantity("S"),
    "rsd_theta": Quantity("ohm", "A/V2"),
    "theta0": Quantity("1/V", "A/V2"),
    "g0_vs_vg": Quantity("S"),
    # Split C-V
    "cox": Quantity("F/m2"),
    "eot": Quantity("m"),
    "ns_vs_vg": Quantity("1/m2"),
    "mu_eff": Quantity(_MOBILITY),
    "mu_eff_peak": Quantity(_MOBILITY),
    "mu_eff_vs_field": Quantity(_MOBILITY, "V/m"),
    "mu0_field": Quantity(_MOBILITY, "V/m"),
    "critical_field": Quantity("V/m", "V/m"),
    "field_exponent": Quantity("", "V/m"),
    "mu_eff_diffusion": Quantity(_MOBILITY),
    "mu_eff_lateral": Quantity(_MOBILITY),
    "mu_eff_corrected": Quantity(_MOBILITY),
    "lateral_b": Quantity("", None),
    "vth_dc": _VOLTAGE,
    "vfb_dc": _VOLTAGE,
    "nd_maserjian": Quantity("1/m3"),
    "nd_flatband": Quantity("1/m3"),
    # Junctionless and tri-gate
    "vfb_dgm": _VOLTAGE,
    "mu_bulk": Quantity(_MOBILITY),
    "vfb_gm2": _VOLTAGE,
    "mu_bulk_maserjian": Quantity(_MOBILITY),
    "vfb_trigate": _VOLTAGE,
    "nd_trigate": Quantity("1/m3"),
    "id_top_vs_vg": Quantity("A/m"),
    "id_side_vs_vg": Quantity("A"),
    # Families
    "rsd_tlm": Quantity("ohm", "m"),
    "rsd_w": Quantity("ohm m", "m"),
    "delta_l": Quantity("m", "m"),
    "delta_w_iv": Quantity("m", "m"),
    "delta_w_cv": Quantity("m"),
    "vth_vs_l": Quantity("V", None),
    "ss_vs_l": Quantity("V/dec", None),
    "dibl_vs_l": Quantity("V/V", None),
    "mu0_vs_l": Quantity(_MOBILITY, None),
    "body_factor": Quantity("V/V"),
    # Temperature
    "dvth_dt": Quantity("V/K", "K", signed=True),
    "dvfb_dt": Quantity("V/K", "K", signed=True),
    "ztc_vg": _VOLTAGE,
    "mu_phonon": Quantity(_MOBILITY, "K"),
    "mu_coulomb": Quantity(_MOBILITY, "K"),
    "mu_neutral": Quantity(_MOBILITY, "K"),
    "vth_vs_t": Quantity("V", None),
    "mu0_vs_t": Quantity(_MOBILITY, None),
    # Noise
    "gamma": Quantity("", "Hz"),
    "sid_10hz": Quantity("A2/Hz", "Hz"),
    "svfb": Quantity("V2/Hz", "A"),
    "alpha_coulomb": Quantity("V s/C", "A"),
    "s_rsd": Quantity("ohm2/Hz", "A"),
    "svg_vs_vg": Quantity("V2/Hz", None),
    "nt": Quantity("1/(m3 eV)", "A"),
    "hooge": Quantity("", "A"),
    "trace_spectrum": Quantity("A2/Hz", None),
    "rts_amplitude": Quantity("A", "s"),
    "tau_high": Quantity("s", "s"),
    "tau_low": Quantity("s", "s"),
}

_ONE_FIT = (
    ("vth_y", "beta", "mu0", "theta1"),
    ("ss", "dit"),
    ("cox", "eot"),
    ("mu_eff_vs_field", "mu0_field", "critical_field", "field_exponent"),
    ("mu_bulk", "vfb_gm2"),
    ("vfb_trigate", "nd_trigate"),
    ("id_top_vs_vg", "id_side_vs_vg"),
    ("rsd_tlm", "rsd_w", "delta_l"),
    ("rsd_theta", "theta0"),
    ("mu_phonon", "mu_coulomb", "mu_neutral"),
    ("gamma", "sid_10hz"),
    ("svfb", "nt", "alpha_coulomb", "s_rsd"),
    ("rts_amplitude", "tau_high", "tau_low"),
)
"""Results that share a window. Extraction takes the first name's, so that is the one saved."""


def sharing_a_fit(name: str) -> tuple[str, ...]:
    """The results that take their window with `name`, itself among them."""
    return next((names for names in _ONE_FIT if name in names), (name,))


def is_voltage_column(name: str) -> bool:
    """Whether a curve's column is a signed voltage, such as "vg" or "vth_y"."""
    return name.partition("_")[0] in ("vg", "vd", "vb", "vth", "vfb") and "stderr" not in name
