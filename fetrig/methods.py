"""The extraction methods as functions of arrays, for notebooks.

Arguments are SI, for an n-channel device with rising Vg. A method returns estimates that have
`value`, `stderr`, `window` and `warnings`, or raises `ExtractionError` with the reason.
"""

from fetrig.analysis.cv.capacitance import (
    channel_capacitance,
    depletion_charge,
    equivalent_thickness,
    oxide_capacitance,
    sheet_density,
)
from fetrig.analysis.cv.depletion import substrate_doping
from fetrig.analysis.cv.junctionless import (
    bulk_conduction,
    bulk_mobility_maserjian,
    doping_at_flat_band,
    doping_maserjian,
)
from fetrig.analysis.cv.split_cv import (
    back_coupling,
    corrected_mobility,
    effective_mobility,
    field_law,
    mobility_vs_field,
    peak_mobility,
)
from fetrig.analysis.cv.trigate import top_and_side_currents, trigate_flat_band, width_offset_cv
from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.iv.drain import (
    dibl,
    dibl_vs_vg,
    on_resistance,
    output_conductance,
    zero_bias_conductance,
)
from fetrig.analysis.iv.subthreshold import (
    off_current,
    swing,
    swing_vs_current,
    threshold_shift,
    turn_on,
    vth_constant_current,
)
from fetrig.analysis.iv.subthreshold import trap_density as interface_trap_density
from fetrig.analysis.iv.transfer import gm_max, mobility, on_current, transconductance, vth_max_gm
from fetrig.analysis.iv.yfunction import (
    cold_y_function,
    mclarty,
    series_resistance_vs_vg,
    strong_inversion,
    y_exponent,
    y_function,
    y_function_tangent,
)
from fetrig.analysis.noise.spectrum import flicker_noise, trace_spectrum
from fetrig.analysis.noise.spurs import find_spurs
from fetrig.analysis.noise.telegraph import telegraph_signal
from fetrig.analysis.noise.trap_noise import (
    coulomb_coefficient,
    gate_voltage_noise,
    hooge_parameter,
    number_fluctuations,
)
from fetrig.analysis.noise.trap_noise import trap_density as oxide_trap_density
from fetrig.analysis.numerics.peaks import capacitance_peaks, gm_peaks
from fetrig.analysis.series.families import rsd_from_theta, transfer_length, trend, width_offset
from fetrig.analysis.series.temperature import scattering_terms, zero_temperature_coefficient

__all__ = [
    "ExtractionError",
    "back_coupling",
    "bulk_conduction",
    "bulk_mobility_maserjian",
    "capacitance_peaks",
    "channel_capacitance",
    "cold_y_function",
    "corrected_mobility",
    "coulomb_coefficient",
    "depletion_charge",
    "dibl",
    "dibl_vs_vg",
    "doping_at_flat_band",
    "doping_maserjian",
    "effective_mobility",
    "equivalent_thickness",
    "field_law",
    "find_spurs",
    "flicker_noise",
    "gate_voltage_noise",
    "gm_max",
    "gm_peaks",
    "hooge_parameter",
    "interface_trap_density",
    "mclarty",
    "mobility",
    "mobility_vs_field",
    "number_fluctuations",
    "off_current",
    "on_current",
    "on_resistance",
    "output_conductance",
    "oxide_capacitance",
    "oxide_trap_density",
    "peak_mobility",
    "rsd_from_theta",
    "scattering_terms",
    "series_resistance_vs_vg",
    "sheet_density",
    "strong_inversion",
    "substrate_doping",
    "swing",
    "swing_vs_current",
    "telegraph_signal",
    "threshold_shift",
    "top_and_side_currents",
    "trace_spectrum",
    "transconductance",
    "transfer_length",
    "trend",
    "trigate_flat_band",
    "turn_on",
    "vth_constant_current",
    "vth_max_gm",
    "width_offset",
    "width_offset_cv",
    "y_exponent",
    "y_function",
    "y_function_tangent",
    "zero_bias_conductance",
    "zero_temperature_coefficient",
]
