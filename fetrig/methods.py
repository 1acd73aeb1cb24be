"""The extraction methods as functions of arrays, and the types of their results.

Arguments are SI, for an n-channel device. An array may be a list or a pandas Series, and an
`Estimate` a number. A method returns estimates that have `value`, `stderr`, `window` and
`warnings`, or raises `ExtractionError` with the reason.
"""

# ruff: noqa: F401
from fetrig.analysis.arrays import taking_arrays as _public
from fetrig.analysis.cv import capacitance, depletion, junctionless, split_cv, trigate
from fetrig.analysis.cv.capacitance import ChannelCapacitance
from fetrig.analysis.cv.junctionless import BulkConduction
from fetrig.analysis.cv.split_cv import Corrections, FieldLaw
from fetrig.analysis.cv.trigate import TrigateFlatBand
from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError
from fetrig.analysis.iv import drain, subthreshold, thin_film, transfer, two_terminal, yfunction
from fetrig.analysis.iv.subthreshold import TurnOn
from fetrig.analysis.iv.thin_film import SquareLaw
from fetrig.analysis.iv.two_terminal import Diode
from fetrig.analysis.iv.yfunction import Extension, StrongInversion, YFunction
from fetrig.analysis.noise import spectrum, spurs, telegraph, trap_noise
from fetrig.analysis.noise.spectrum import Flicker
from fetrig.analysis.noise.spurs import Spurs
from fetrig.analysis.noise.telegraph import TelegraphSignal
from fetrig.analysis.noise.trap_noise import NoiseLevels, NumberFluctuations
from fetrig.analysis.numerics import peaks
from fetrig.analysis.numerics.peaks import Peaks
from fetrig.analysis.numerics.smoothing import Derivative
from fetrig.analysis.series import families, temperature
from fetrig.analysis.series.families import ThetaBeta, TransferLength
from fetrig.analysis.series.temperature import Scattering
from fetrig.data.result import Axis, Fit

channel_capacitance = _public(capacitance.channel_capacitance)
depletion_charge = _public(capacitance.depletion_charge)
equivalent_thickness = _public(capacitance.equivalent_thickness)
oxide_capacitance = _public(capacitance.oxide_capacitance)
sheet_density = _public(capacitance.sheet_density)
substrate_doping = _public(depletion.substrate_doping)
bulk_conduction = _public(junctionless.bulk_conduction)
bulk_mobility_maserjian = _public(junctionless.bulk_mobility_maserjian)
doping_at_flat_band = _public(junctionless.doping_at_flat_band)
doping_maserjian = _public(junctionless.doping_maserjian)
back_coupling = _public(split_cv.back_coupling)
corrected_mobility = _public(split_cv.corrected_mobility)
effective_mobility = _public(split_cv.effective_mobility)
field_law = _public(split_cv.field_law)
mobility_vs_field = _public(split_cv.mobility_vs_field)
peak_mobility = _public(split_cv.peak_mobility)
top_and_side_currents = _public(trigate.top_and_side_currents)
trigate_flat_band = _public(trigate.trigate_flat_band)
width_offset_cv = _public(trigate.width_offset_cv)
dibl = _public(drain.dibl)
dibl_vs_vg = _public(drain.dibl_vs_vg)
on_resistance = _public(drain.on_resistance)
output_conductance = _public(drain.output_conductance)
zero_bias_conductance = _public(drain.zero_bias_conductance)
interface_trap_density = _public(subthreshold.trap_density, "interface_trap_density")
off_current = _public(subthreshold.off_current)
swing = _public(subthreshold.swing)
swing_vs_current = _public(subthreshold.swing_vs_current)
threshold_shift = _public(subthreshold.threshold_shift)
turn_on = _public(subthreshold.turn_on)
vth_constant_current = _public(subthreshold.vth_constant_current)
dirac_point = _public(thin_film.dirac_point)
on_off_ratio = _public(thin_film.on_off_ratio)
square_law = _public(thin_film.square_law)
vth_extrapolated = _public(thin_film.vth_extrapolated)
gm_max = _public(transfer.gm_max)
mobility = _public(transfer.mobility)
on_current = _public(transfer.on_current)
transconductance = _public(transfer.transconductance)
vth_max_gm = _public(transfer.vth_max_gm)
diode = _public(two_terminal.diode)
resistance = _public(two_terminal.resistance)
cold_y_function = _public(yfunction.cold_y_function)
mclarty = _public(yfunction.mclarty)
series_resistance_vs_vg = _public(yfunction.series_resistance_vs_vg)
strong_inversion = _public(yfunction.strong_inversion)
y_exponent = _public(yfunction.y_exponent)
y_function = _public(yfunction.y_function)
y_function_tangent = _public(yfunction.y_function_tangent)
flicker_noise = _public(spectrum.flicker_noise)
trace_spectrum = _public(spectrum.trace_spectrum)
find_spurs = _public(spurs.find_spurs)
telegraph_signal = _public(telegraph.telegraph_signal)
coulomb_coefficient = _public(trap_noise.coulomb_coefficient)
gate_voltage_noise = _public(trap_noise.gate_voltage_noise)
hooge_parameter = _public(trap_noise.hooge_parameter)
number_fluctuations = _public(trap_noise.number_fluctuations)
oxide_trap_density = _public(trap_noise.trap_density, "oxide_trap_density")
capacitance_peaks = _public(peaks.capacitance_peaks)
gm_peaks = _public(peaks.gm_peaks)
rsd_from_theta = _public(families.rsd_from_theta)
transfer_length = _public(families.transfer_length)
trend = _public(families.trend)
width_offset = _public(families.width_offset)
scattering_terms = _public(temperature.scattering_terms)
zero_temperature_coefficient = _public(temperature.zero_temperature_coefficient)

__all__ = [name for name in dir() if callable(globals()[name]) and not name.startswith("_")]
