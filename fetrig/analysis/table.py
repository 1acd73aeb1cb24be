"""The registry of extraction methods, and the results that they give."""

import logging
from collections.abc import Mapping
from functools import cache

from fetrig.analysis.pipeline.method import SEVERAL_CURVES, Method
from fetrig.analysis.pipeline.quantity import Quantity
from fetrig.data.registry import Registry, instance_of

_BUILT_IN = (
    # One C-V curve
    "cv.apply_split_cv:gate_capacitance",
    "cv.apply_junctionless:flat_band_from_cv",
    "cv.apply_junctionless:film_doping",
    "cv.apply_split_cv:substrate_doping",
    # A capacitor, or a transistor's whole gate
    "cv.apply_capacitor:capacitor_oxide",
    "cv.apply_capacitor:conductance_peak",
    "cv.apply_capacitor:conductance_peaks_of_cv",
    "cv.apply_capacitor:capacitor_substrate",
    "cv.apply_capacitor:whole_gate_cv",
    # One transfer curve. Those that need Cox take it from C-V where the user gave none.
    "iv.apply_transfer:on_off_currents",
    "iv.apply_thin_film:on_off_ratio",
    "iv.apply_transfer:gm_peak",
    "iv.apply_transfer:constant_current_threshold",
    "iv.apply_transfer:dgm_threshold",
    "cv.apply_junctionless:flat_band_from_gm",
    "iv.apply_transfer:tangent_threshold",
    "iv.apply_transfer:swing",
    "iv.apply_transfer:hysteresis",
    "iv.apply_yfunction:y_function",
    "iv.apply_transfer:field_effect_mobility",
    "iv.apply_transfer:trap_density",
    "iv.apply_thin_film:saturation_line",
    "iv.apply_thin_film:dirac_point",
    "iv.apply_analog:gm_over_id",
    # One output curve, and one device at several biases
    "iv.apply_drain:output_curve",
    "iv.apply_drain:dibl",
    "iv.apply_drain:dibl_vs_vg",
    "iv.apply_drain:zero_bias_conductance",
    "iv.apply_analog:gain_from_drain_biases",
    "iv.apply_analog:gain_from_output_curves",
    "series.apply_families:body_factor",
    # Diodes and resistors
    "iv.apply_two_terminal:diode_law",
    "iv.apply_two_terminal:resistance",
    # Length and width series
    "series.apply_families:transfer_length",
    "cv.apply_junctionless:bulk_mobility",
    "series.apply_families:theta_against_beta",
    "iv.apply_yfunction:series_resistance_vs_vg",
    "series.apply_families:against_length",
    "series.apply_families:width_offset",
    "cv.apply_junctionless:widths_by_capacitance",
    "cv.apply_junctionless:trigate_doping",
    "cv.apply_junctionless:trigate_currents",
    "series.apply_matching:pelgrom",
    # C-V with its I-V, and noise
    "cv.apply_split_cv:effective_mobility",
    "noise.apply_noise:one_spectrum",
    "noise.apply_noise:noise_against_bias",
    "noise.apply_noise:time_trace",
    # Stress
    "stress.apply_stress:threshold_under_stress",
    "stress.apply_stress:current_under_stress",
    "stress.apply_stress:breakdown_under_stress",
    "stress.apply_stress:breakdown_in_trace",
    # Temperature series
    "series.apply_families:threshold_drift",
    "series.apply_families:flat_band_drift",
    "series.apply_families:zero_temperature_coefficient",
    "series.apply_families:scattering",
    "series.apply_families:against_temperature",
)
"""In the order that they run: each after those whose results it looks up. Plug-ins run last."""

METHODS = Registry(
    "method",
    instance_of(Method),
    {target.partition(":")[2]: f"fetrig.analysis.{target}" for target in _BUILT_IN},
)


@cache
def methods() -> Mapping[str, Method]:
    """The methods that work, by name. One that redefines another's result is left out."""
    usable: dict[str, Method] = {}
    known: dict[str, Quantity] = {}
    for name, method in METHODS.working().items():
        if taken := [q.name for q in method.gives if known.get(q.name, q) != q]:
            text = "the method %r is left out: another method gives %r already"
            logging.getLogger("fetrig").warning(text, name, taken[0])
        else:
            usable[name] = method
            known |= {quantity.name: quantity for quantity in method.gives}
    return usable


@cache
def quantities() -> Mapping[str, Quantity]:
    """The description of every result, by name."""
    return {quantity.name: quantity for each in methods().values() for quantity in each.gives}


def quantity(name: str) -> Quantity:
    """The description of a result. An unknown name has one with no unit and no window."""
    return quantities().get(name) or Quantity(name, "", window=None, section=SEVERAL_CURVES)


def plug_in_results() -> list[str]:
    """The names of the plug-ins' results, which views add to their own selections."""
    ours = {found.name for found in METHODS.registrations() if found.package == "fetrig"}
    return [q.name for name, each in methods().items() if name not in ours for q in each.gives]
