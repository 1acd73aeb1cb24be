"""Each function of `fetrig.methods`, called with plain arrays on curves whose answers are known."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

from fetrig import methods as m
from fetrig.analysis.numerics.fitting import fit_model
from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from tests.analysis import films

KT, VD, VTH, BETA, THETA, MU = BOLTZMANN * 300 / Q, 0.02, 0.4, 1e-3, 0.2, 0.03
COX, AREA, SS = EPS_OX / 2e-9, 1e-10, KT * np.log(10)
SIZE = {"width": 1e-5, "length": 1e-5}
RNG = np.random.default_rng(0)
VG = np.linspace(-0.2, 1.6, 181)


def transfer(vth=VTH, beta=BETA, vd=VD):
    drive = KT * np.logaddexp(0, (VG - vth - VD / 2) / KT)
    return beta * vd * drive / (1 + THETA * (drive + VD / 2))


IDS = transfer()
CHARGE, C = films.on_grid(VG, films.inversion_layer())
CGC, NS = C * AREA + 2e-13, CHARGE[70:] / Q
MOBILITY = VG[70:], NS, MU * (1 - (VG[70:] - 1) ** 2 / 4)
BULK_VG = np.linspace(-2.5, 1.5, 201)
BULK_CGC, BULK_CGB = (c * AREA for c in films.bulk_substrate(BULK_VG, na=3e23, eot=2e-9))
FILM_VG = np.linspace(-1.3, 1.5, 281)
FILM_Q, FILM_C = films.on_grid(FILM_VG, films.junctionless_film())
FILM, FILM_IV = (FILM_VG, FILM_C * AREA), (FILM_VG, MU * VD * FILM_Q)
PEAKS = (-0.7, 0.43)
BULK = {"vd": VD, "aspect": 1, "doping": 1e25, "peaks": PEAKS}
WIDTHS = np.array([1e-7, 2e-7, 4e-7])
# A top 30 nm narrower than W, and sidewalls whose charge is that of their height at Vg = 0.56 V.
SIDES = np.gradient(1.88e-8 * FILM_Q * (1 + (FILM_VG - 0.56) / 10), FILM_VG)
FINS = [(FILM_VG, 1e-5 * ((w - 3e-8) * FILM_C + SIDES)) for w in WIDTHS]
SCALED = [(VG, IDS * (w - 2e-8) / 1e-7) for w in WIDTHS]
LENGTHS = [(VG, VD / (50 + VD / transfer(beta=BETA * 1e-7 / length))) for length in WIDTHS]
KELVIN = np.array([100.0, 200, 300, 350])
F, T = np.arange(2.0, 800, 2), np.arange(8000) * 1e-4
SID = films.averaged(1e-20 / F, RNG, 400)
TRAP = 1e-7 + 1e-9 * (
    films.two_level_trace(RNG, 8000, 1e-4, 3e-3, 3e-3)[1] + RNG.normal(0, 0.1, 8000)
)
BIASES = VG[55::8], (MU * VD * CHARGE)[55::8], (MU * VD * C)[55::8]
NUMBER = *BIASES, 1e-11 * BIASES[2] ** 2
HOOGE = *BIASES, Q * 1e-4 * BIASES[1] ** 2 / (10 * AREA * CHARGE[55::8])
FIELD = np.linspace(1e7, 1e8, 40)
SHIFTED = (VG, IDS), (VG, transfer(VTH - 0.05))
DRAIN = np.linspace(0, 1.5, 151)
OUTPUT = DRAIN, 1e-4 * np.tanh(DRAIN / 0.2) + 1e-5 * DRAIN
COLD = VG, BETA * VD * THETA * np.maximum(VG - 0.41, 0) ** 2 / (1 + (THETA * (VG - 0.41)) ** 2)


def column(name, at):
    return lambda found: np.interp(at, found.columns["vg"], found.columns[name])


def value(found):
    return found.value


def vth(found):
    return found.vth.value


LINEAR = {"vd": VD}
AT_1V = np.interp(1.0, VG, CHARGE) / Q
# The name: arguments, keywords, how to read the result, and what it should be within 5 %.
CALLS = {
    "back_coupling": ((), {"cox": 1, "tsi": EPS_SI, "cbox": 1}, float, 1.5),
    "bulk_conduction": (FILM_IV, {**BULK, "cox": None}, lambda r: r.mu_bulk.value, MU),
    "bulk_mobility_maserjian": (FILM_IV, BULK, value, MU),
    "capacitance_peaks": (FILM, {}, lambda r: r.first().value, PEAKS[0]),
    "channel_capacitance": ((VG, CGC), {}, lambda r: r.floor, 2e-13),
    "cold_y_function": (COLD, {"vd": VD, "exponent": 3, "window": [0.6, 1.6]}, vth, VTH),
    "corrected_mobility": (
        MOBILITY,
        {"cox": COX, "temperature": 300, "polarity": "n"},
        lambda r: column("mu_eff", 1)(r.both),
        MU,
    ),
    "coulomb_coefficient": ((3e3,), {"width": 2, "length": 1}, value, 6e3),
    "depletion_charge": (
        (BULK_VG, BULK_CGB, BULK_VG, BULK_CGC),
        {"temperature": 300},
        column("qdep", 1.5),
        AREA * np.sqrt(2 * Q * EPS_SI * 3e23),
    ),
    "dibl": (SHIFTED, {"vds": [0.5, 1.0], "level": 1e-9}, value, 0.1),
    "dibl_vs_vg": ((*SHIFTED[0], *SHIFTED[1]), {"vds": [0.5, 1.0]}, column("dibl", 0.2), 0.1),
    "diode": (
        (0.03 * np.log1p(np.logspace(0, 9)), np.logspace(-12, -3)),
        {},
        lambda d: d.slope.value,
        0.03,
    ),
    "resistance": ((VG, VG / 50), {}, value, 50),
    "dirac_point": ((VG, 1e-5 * np.hypot(0.2, VG - 0.7)), {}, value, 0.7),
    "on_off_ratio": ((VG, IDS), {}, value, IDS[-1] / IDS[0]),
    "square_law": ((VG, BETA / 2 * np.maximum(VG - VTH, 0) ** 2), {"vd": 2}, vth, VTH),
    "vth_extrapolated": ((VG, BETA * VD * (VG + 1)), LINEAR, value, -1),
    "doping_at_flat_band": ((*FILM, 0.56), {"area": AREA, "tsi": 9.4e-9}, value, 1e25),
    "doping_maserjian": (FILM, {"area": AREA, "peaks": PEAKS}, value, 1e25),
    "effective_mobility": (
        (VG, MU * CHARGE, VG, CGC),
        {**SIZE, "cv_area": AREA},
        column("mu_eff", 1),
        MU,
    ),
    "equivalent_thickness": ((COX,), {}, value, 2e-9),
    "field_law": ((FIELD, MU / (1 + (FIELD / 8e7) ** 2)), {}, lambda r: r.mu0.value, MU),
    "find_spurs": ((F, SID * np.where(F % 50, 1, 40)), {}, lambda r: r.mains_frequency, 50),
    "flicker_noise": ((F, SID), {}, lambda r: r.sid_10hz.value, 1e-21),
    "gate_voltage_noise": (NUMBER, LINEAR, column("svg", 1), 1e-11),
    "gm_max": ((VG, IDS), {}, value, np.max(np.gradient(IDS, VG))),
    "gm_peaks": ((VG, IDS), {}, lambda r: r.first().value, VTH),
    "hooge_parameter": (HOOGE, {**SIZE, "vd": VD, "cox": COX}, value, 1e-4),
    "interface_trap_density": ((2 * SS,), {"temperature": 300, "cox": COX}, value, COX / Q),
    "mclarty": ((VG, IDS), LINEAR, lambda r: vth(r[0]), VTH),
    "mobility": ((BETA,), {**SIZE, "cox": COX}, value, BETA / COX),
    "mobility_vs_field": (
        (*MOBILITY, 0.0),
        {"polarity": "n"},
        column("field", 1),
        Q * AT_1V / 2 / EPS_SI,
    ),
    "number_fluctuations": (NUMBER, LINEAR, lambda r: r.svfb.value, 1e-11),
    "off_current": ((VG, IDS), {}, value, IDS[20]),
    "on_current": ((VG, IDS), {}, value, IDS[-1]),
    "on_resistance": (OUTPUT, {}, value, 1 / 5.1e-4),
    "output_conductance": (OUTPUT, {}, value, 1e-5),
    "oxide_capacitance": ((VG, C * AREA), {"area": AREA}, value, COX),
    "oxide_trap_density": (
        (Q**2 * KT * 1e14 / (AREA * COX**2 * 10),),
        {**SIZE, "cox": COX, "temperature": 300},
        value,
        1e24,
    ),
    "peak_mobility": (MOBILITY, {}, value, MU),
    "rsd_from_theta": ((WIDTHS * 1e4, 0.1 + 50 * WIDTHS * 1e4), LINEAR, lambda r: r.rsd.value, 50),
    "scattering_terms": (
        (KELVIN, 1 / (KELVIN / 300 / MU + 3000 / KELVIN + 20)),
        {},
        lambda r: r.phonon.value,
        MU,
    ),
    "series_resistance_vs_vg": (
        (VG, IDS),
        {"vd": VD, "vth": VTH, "theta0": 0.1},
        column("rsd", 1.2),
        100,
    ),
    "sheet_density": ((VG, CGC), {"area": AREA}, column("ns", 1), AT_1V),
    "strong_inversion": ((VG, IDS), LINEAR, lambda r: r.ids[-1], IDS[-1]),
    "substrate_doping": ((BULK_VG, BULK_CGB), {"area": AREA}, value, 3e23),
    "swing": ((VG, IDS), {}, value, SS),
    "swing_vs_current": ((VG, IDS), {}, column("ss", 0.1), SS),
    "telegraph_signal": ((T, TRAP), {}, lambda r: r.amplitude.value, 1e-9),
    "threshold_shift": (SHIFTED, {"level": 1e-9}, value, -0.05),
    "top_and_side_currents": (
        (WIDTHS, SCALED),
        {},
        lambda r: column("id_top", 1.6)(r[0]),
        IDS[-1] / 1e-7,
    ),
    "trace_spectrum": (
        (T, RNG.normal(0, 1e-9, 8000)),
        {},
        lambda r: np.mean(r.columns["sid"]),
        2e-22,
    ),
    "transconductance": ((VG, IDS), {}, lambda r: r.values[120], BETA * VD / 1.12**2),
    "transfer_length": (
        (LENGTHS,),
        {"lengths": WIDTHS, "vths": np.full(3, VTH), "vd": VD},
        lambda r: r.rsd.value,
        50,
    ),
    "trend": ((KELVIN, 0.5 - 1e-3 * KELVIN), {}, value, -1e-3),
    "trigate_flat_band": (
        (WIDTHS, FINS, 3e-8 - 3.76e-8),
        {"tsi": 9.4e-9, "length": 1e-5},
        lambda r: r.vfb.value,
        0.56,
    ),
    "turn_on": ((VG, IDS), {}, lambda r: r.knee, VTH),
    "vth_constant_current": ((VG, IDS), {"level": IDS[50]}, value, 0.3),
    "vth_max_gm": ((VG, IDS), LINEAR, value, VTH),
    "width_offset": ((SCALED,), {"widths": WIDTHS, "vths": np.full(3, VTH), "vd": VD}, value, 2e-8),
    "width_offset_cv": ((WIDTHS, [(VG, C * (w - 2e-8)) for w in WIDTHS]), {}, value, 2e-8),
    "y_exponent": ((VG, IDS), LINEAR, lambda r: r.estimate.value, 2),
    "y_function": ((VG, IDS), LINEAR, lambda r: r.beta.value, BETA),
    "y_function_tangent": ((VG, IDS), {"vd": VD, "window": np.array([0.8, 1.5])}, vth, VTH),
    "zero_bias_conductance": (
        ([(VG, transfer(vd=vd)) for vd in (0.01, 0.02)], np.array([0.01, 0.02])),
        {},
        column("g0", 1.6),
        IDS[-1] / VD,
    ),
    "zero_temperature_coefficient": (
        ([(VG, transfer(1 - 0.6 * k, BETA / k)) for k in (0.9, 1, 1.1)], KELVIN[:3]),
        {},
        value,
        1.0,
    ),
}
FUNCTIONS = [name for name in m.__all__ if inspect.isfunction(getattr(m, name))]


def series(array):
    return pd.Series(array, index=np.arange(len(array)) + 7)


def written_as(form, given):
    if isinstance(given, np.ndarray):
        return form(given)
    if isinstance(given, dict):
        return {key: written_as(form, each) for key, each in given.items()}
    return [written_as(form, each) for each in given] if isinstance(given, list | tuple) else given


@pytest.mark.parametrize("form", [np.array, list, series])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_method_takes_plain_arrays_and_returns_a_public_type(name, form):
    arguments, keywords, read, truth = CALLS[name]
    found = getattr(m, name)(*written_as(form, arguments), **written_as(form, keywords))
    assert read(found) == pytest.approx(truth, rel=0.05, abs=0)
    for part in found if isinstance(found, tuple) else [found]:
        assert isinstance(part, float) or getattr(m, type(part).__name__) is type(part)


def test_the_released_forms_and_names_give_the_same():
    curve, points = m.turn_on(vg=VG, ids=IDS), m.strong_inversion(VG, IDS, vd=VD)
    same = m.swing(curve), m.swing(curve=curve), m.swing(vg=VG, ids=IDS), m.swing(VG, IDS)
    assert len({each.value for each in same}) == 1
    assert vth(m.y_function(points=points, vd=VD)) == vth(m.y_function(VG, IDS, vd=VD))
    assert list(inspect.signature(m.swing).parameters) == ["curve", "temperature", "window"]
    assert pickle.loads(pickle.dumps(m.oxide_trap_density)) is m.oxide_trap_density
    with pytest.raises(TypeError, match="windw"):
        m.swing(VG, IDS, windw=(0, 1))


def test_a_falling_sweep_or_one_with_gaps_is_read_and_a_double_one_refused():
    gaps = np.where(np.arange(len(VG)) == 100, np.nan, IDS)
    assert m.swing(VG[::-1], gaps[::-1]).value == pytest.approx(SS, rel=0.01)
    assert m.on_current(VG[::-1], IDS[::-1]).value == m.on_current(VG, IDS).value
    with pytest.raises(m.ExtractionError, match="one leg"):
        m.gm_max([*VG, *VG[::-1]], [*IDS, *IDS[::-1]])
    with pytest.raises(m.ExtractionError, match="differ in length"):
        m.swing(VG, IDS[1:])


def test_a_fit_that_does_not_converge_is_refused():
    def fading(values):  # it nears the points for ever, and never reaches them
        level = np.full(5, values[0] ** -10.0)
        return level, (-10 * level / values[0])[:, None]

    with pytest.raises(m.ExtractionError, match="does not converge"):
        fit_model(fading, np.ones(1), np.zeros(5), np.ones(5))
