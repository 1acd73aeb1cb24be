"""What each of fetrig's own results is, in a sentence or two. A plug-in sets `Quantity.about`."""

EXPLANATIONS = {
    # One transfer curve
    "ion": "The drain current at the largest gate drive of the sweep.",
    "ioff": "The drain current at Vg = 0. Within the noise it is an upper bound.",
    "on_off": "The largest drain current of the sweep over the least.",
    "gm_max": "The peak of the transconductance, dId/dVg.",
    "vth_lin": "The threshold voltage by linear extrapolation: where the tangent at the peak of gm"
    " meets zero, less Vd/2.",
    "vth_cc": "The threshold voltage at constant current: the Vg at which Id is W/L times the"
    " threshold current, which is 100 nA unless you choose another.",
    "vth_dgm": "The threshold voltage as the first peak of dgm/dVg.",
    "vfb_dgm": "A junctionless film's flat-band voltage, as the second peak of dgm/dVg.",
    "ss": "The subthreshold swing: the least gate voltage that raises Id tenfold.",
    "ss_vs_id": "The local subthreshold swing, dVg/dlog Id, against the drain current.",
    "hysteresis": "The threshold of the leg that turns the device off, less that of the leg that"
    " turns it on.",
    "mu_fe": "The field-effect mobility, from the peak of gm. Series resistance lowers it.",
    "dit": "The density of interface traps, from how far the swing is above its ideal value."
    " It is an upper bound unless you give the depletion capacitance.",
    "gm_over_id": "The transconductance per drain current, against Id/(W/L).",
    "vth_sat": "The threshold voltage in saturation: where the line of √Id against Vg meets zero.",
    "mu_sat": "The mobility in saturation, from the slope of √Id against Vg.",
    "v_dirac": "The gate voltage of least current in an ambipolar channel.",
    # The Y-function
    "vth_y": "The threshold voltage from the Y-function Id/√gm: where its line meets zero, less"
    " Vd/2. Series resistance does not shift it.",
    "beta": "The current factor µ0·Cox·W/L, from the Y-function's fit.",
    "mu0": "The low-field mobility, from the Y-function's β with the mask's W and L.",
    "theta1": "How fast the mobility falls with the gate's overdrive. It includes the effect of"
    " series resistance.",
    "theta2": "The second-order fall of the mobility with overdrive, which thin oxides show.",
    "y_exponent": "The n for which (Id²/gm)^(1/n) is straight: 2 when warm, and up to 3 at 4 K.",
    "rsd_vs_vg": "The series resistance of source and drain against Vg, from the Y-function"
    " and θ0.",
    # Junctionless films
    "mu_bulk": "The mobility in a junctionless film's neutral bulk, from the line of 1/gm²"
    " against Vg.",
    "vfb_gm2": "A junctionless film's flat-band voltage, from the line of 1/gm² against Vg.",
    "mu_bulk_maserjian": "The mobility in a junctionless film's neutral bulk, from the plateau of"
    " (1/gm³)·dgm/dVg.",
    "vfb_dc": "A junctionless film's flat-band voltage, as the second peak of dCgc/dVg.",
    "nd_maserjian": "The doping of the film or the substrate, from the slope of 1/C² in depletion.",
    "nd_flatband": "The film's doping, as its charge at flat band over its thickness. It is very"
    " sensitive to the flat-band voltage.",
    # Output curves, and several biases
    "ron": "The on-resistance: the inverse slope of the output curve at Vd = 0.",
    "gds_sat": "The output conductance: the slope of the output curve in saturation.",
    "dibl": "Drain-induced barrier lowering: how far the threshold falls per volt on the drain.",
    "dibl_vs_vg": "gd/gm against Vg: the gap in gate voltage between two saturated curves at equal"
    " current, per volt on the drain.",
    "g0_vs_vg": "The channel's conductance extrapolated to Vd = 0, against Vg.",
    "gain": "The intrinsic voltage gain gm/gds, against Id/(W/L).",
    "body_factor": "How far the threshold moves per volt of body bias.",
    # Diodes and resistors
    "ideality": "The n of the diode law. It is 1 for an ideal junction.",
    "i_sat": "The saturation current of the diode law, fitted to the forward branch.",
    "r_series": "The resistance in series with the diode, which bends the curve at high current.",
    "resistance": "The slope of voltage against current. It includes the contacts, unless two"
    " terminals sense the voltage.",
    # C-V
    "cox": "The gate's capacitance per area, from the top of the C-V curve.",
    "eot": "The equivalent oxide thickness: that of silicon dioxide with the same Cox.",
    "vth_dc": "The threshold voltage as the first peak of dCgc/dVg.",
    "ns_vs_vg": "The channel's carriers per area against Vg, from the integral of Cgc.",
    "n_sub": "The substrate's doping, from the slope of 1/C² in depletion.",
    "vfb_cv": "The flat-band voltage: the bias at which C is the flat-band capacitance.",
    "substrate_type": "+1 for a p-type substrate, which accumulates at negative bias, and −1 for"
    " an n-type one.",
    "doping_vs_depth": "The doping against the depth below the oxide, from the local slope of"
    " 1/C².",
    "gp_vs_f": "The parallel conductance over ω, per area, against frequency. Interface traps"
    " give it a peak.",
    "dit_conductance": "The density of interface traps, as 2.5/q times the peak of Gp/ω.",
    # Split C-V
    "mu_eff": "The effective mobility against the carrier density: the channel's conductance over"
    " its charge from C-V.",
    "mu_eff_peak": "The highest effective mobility, sought from 50 mV above threshold.",
    "mu_eff_vs_field": "The effective mobility against the effective field across the channel.",
    "mu0_field": "The low-field mobility µ0 of the fit µeff = µ0/(1 + (Eeff/Ec)^α).",
    "critical_field": "The effective field at which the fitted mobility has fallen to half.",
    "field_exponent": "The α of the fit µeff = µ0/(1 + (Eeff/Ec)^α).",
    "lateral_b": "The factor for the channel's coupling to the back gate, which the lateral-field"
    " correction of the mobility uses.",
    "mu_eff_diffusion": "The effective mobility, corrected for the diffusion current alone.",
    "mu_eff_lateral": "The effective mobility, corrected for the lateral field alone.",
    "mu_eff_corrected": "The effective mobility, corrected for diffusion and the lateral field.",
    # Length and width series, and pairs
    "rsd_tlm": "The series resistance of source and drain: where the lines of resistance against"
    " length cross.",
    "rsd_w": "The series resistance of source and drain, times the width.",
    "delta_l": "How much shorter the channel is than its mask: the length at which the lines of"
    " resistance cross.",
    "rsd_theta": "The series resistance of source and drain, as the slope of θ1 against β.",
    "theta0": "The fall of mobility with overdrive without series resistance: θ1 at β = 0.",
    "vth_vs_l": "The threshold voltages against the gate's length, which shows their roll-off.",
    "ss_vs_l": "The subthreshold swing against the gate's length.",
    "dibl_vs_l": "Drain-induced barrier lowering against the gate's length.",
    "mu0_vs_l": "The low-field mobility against the gate's length.",
    "delta_w_iv": "The mask width at which the current, at equal overdrive, would be zero.",
    "delta_w_cv": "The mask width at which the channel's capacitance would be zero.",
    "vfb_trigate": "The flat-band voltage of fins: where their sidewalls neither deplete nor"
    " accumulate.",
    "nd_trigate": "The doping of fins, from how their charge at flat band grows with width.",
    "id_top_vs_vg": "The current per width in a fin's top, against Vg.",
    "id_side_vs_vg": "The current in a fin's sidewalls, against Vg.",
    "a_vth": "Pelgrom's coefficient: the scatter of the threshold difference in matched pairs,"
    " times √(W·L).",
    # Noise
    "gamma": "The exponent of the spectrum's 1/f^γ part. It is near 1 for flicker noise.",
    "sid_10hz": "The drain current's noise density at 10 Hz, of the 1/f part alone.",
    "svg_vs_vg": "The noise at 10 Hz referred to the gate, SId/gm², against Vg.",
    "svfb": "The noise of the flat-band voltage at 10 Hz, which traps in the oxide cause.",
    "nt": "The density of oxide traps that would give the measured flat-band noise.",
    "alpha_coulomb": "How strongly a trapped charge changes the mobility, fitted to the noise"
    " against bias.",
    "s_rsd": "The noise of the series resistance at 10 Hz, which shows at the highest currents.",
    "hooge": "Hooge's parameter: the size of the 1/f noise if it comes from the mobility.",
    "trace_spectrum": "The noise spectrum of the time trace, by Welch's method.",
    "rts_amplitude": "The step in current between the two levels of a telegraph signal.",
    "tau_high": "The mean time that a telegraph signal stays at its larger current.",
    "tau_low": "The mean time that a telegraph signal stays at its smaller current.",
    # Stress
    "stress_exponent": "The n of the power law A·tⁿ that the drift follows under stress.",
    "lifetime": "The stress time at which the fitted drift reaches its limit. It holds for the"
    " bias and temperature of the stress, not for those of use.",
    "dvth": "The threshold's shift from the fresh device's, after the last stress.",
    "recovered": "The share of the shift that is gone at the last point of recovery.",
    "dvth_vs_time": "The threshold's shift against the time under stress.",
    "drift_vs_time": "The share of the drain current that is lost, against the time under stress.",
    "dvth_vs_recovery": "The threshold's shift against the time since the stress ended.",
    "drift_vs_recovery": "The share of the drain current that is still lost, against the time"
    " since the stress ended.",
    "breakdown_time": "The time under stress at which the gate broke down.",
    # Temperature series
    "dvth_dt": "The slope of the threshold voltage against temperature.",
    "dvfb_dt": "The slope of a junctionless film's flat-band voltage against temperature.",
    "ztc_vg": "The gate voltage at which the drain current does not change with temperature.",
    "mu_phonon": "The mobility at 300 K that phonon scattering alone would allow, from µ0(T).",
    "mu_coulomb": "The mobility at 300 K that Coulomb scattering alone would allow, from µ0(T).",
    "mu_neutral": "The mobility that neutral defects alone would allow: the part of µ0(T) that"
    " does not change with temperature.",
    "vth_vs_t": "The threshold voltages against temperature.",
    "mu0_vs_t": "The low-field mobility against temperature.",
}
