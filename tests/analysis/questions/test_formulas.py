from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.questions.formulas import Formula, column_of, results_of
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.result import Result
from tests.analysis.transistors import Transistor

UNITS = {"id": "A", "is": "A", "vd": "V", "W": "m", "T": "K", "gm": "S", "mu0": "m2/(V s)"}
UNITS |= {"cox": "F/m2", "ss": "V/dec", "sid": "A2/Hz"}


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("gm/abs(is)", "1/V"),
        ("gm/W", "S/m"),
        ("vd/id*W", "ohm m"),
        ("mu0*cox", "A/V2"),
        ("sid/id^2", "s"),
        ("k*T/q", "V"),
        ("vd - 0.1", "V"),
        ("sqrt(id)^2", "A"),
        ("log10(id)", ""),
        ("deriv(id, vd)", "S"),
        ("vd + id", ""),
    ],
)
def test_units_are_derived(text, unit):
    assert Formula.parse(text).unit(UNITS) == unit


def test_arithmetic_is_as_on_paper():
    formula = Formula.parse("-is^2 + 2^3^2/exp(log(4)) + `gate dose`*1e-3")
    assert formula.names == ("is", "gate dose")
    assert formula.evaluate({"is": 3, "gate dose": 1000}) == approx(-9 + 128 + 1)
    assert np.isnan(Formula.parse("1/x + x^x^x^x").evaluate({"x": 9}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9", "too large"),
        ("x**99999", "too large"),
        ("9" * 350, "too large"),
        ("x+" * 300 + "x", "too long"),
        ("-" * 300 + "x", "too long"),
        ("deriv(" * 5 + "x" + ")" * 5, "too long"),
        ("__import__('os')", "cannot be read"),
        ("x.real", "may hold only"),
        ("[x][0]", "may hold only"),
        ("x < 1", "may hold only"),
        ("lambda: 1", "cannot be read"),
        ("x; y", "cannot be read"),
        ("vg - 50mV", "numbers in SI"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("abs(x, y)", "2 arguments"),
        ("", "cannot be read"),
    ],
)
def test_anything_but_modest_arithmetic_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Formula.parse(text)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_gm_is_right_in_weak_and_strong_inversion_at_coarse_steps(polarity):
    device, vg = Transistor(polarity=polarity), np.arange(0.1, 1.5, 0.05)
    sweep = device.transfer(np.concatenate([vg, vg[::-1]]), vd=1.5, floor=0)
    true = (device.current(vg + 1e-6, 1.5) - device.current(vg - 1e-6, 1.5)) / 2e-6
    gm, unit = column_of("gm", sweep)
    assert unit == "S" and gm == approx(np.concatenate([true, true[::-1]]), rel=0.06)
    assert column_of("gm_over_id", sweep)[0][1] == approx(np.log(10) / device.swing, rel=0.01)
    assert column_of("deriv(id)/W", sweep)[0] == approx(gm / device.W)
    assert column_of("gds", sweep) is None and column_of("ig", sweep) is None


def test_a_flagged_point_spoils_no_derivative():
    sweep = Transistor(early=0.1).output(0.8)
    clean = column_of("gds", sweep)[0]
    ids, flags = sweep.columns["id"].copy(), sweep.flags.copy()
    ids[70], flags[70] = 1.0, 1
    gds = column_of("gds", replace(sweep, columns={**sweep.columns, "id": ids}, flags=flags))[0]
    assert np.isnan(gds[70]) and gds[[69, 71]] == approx(clean[[69, 71]], rel=0.15)


def result(name, value, *numbers, unit="A", at=None, **more):
    sweeps = tuple(("a.csv", number) for number in numbers or (1,))
    return Result(name, value, unit, Device(W=2e-6), at or {}, sweeps=sweeps, **more)


def test_errors_bounds_and_warnings_are_carried_through():
    doubt = Code.NOISE_FLOOR("in the noise")
    ion = result("ion", 1e-3, stderr=3e-5)
    ioff = result("ioff", 1e-9, stderr=4e-11, bound="upper", warnings=(doubt,))
    (ratio,) = results_of("ratio", "ion/ioff", [ion, ioff])
    assert (ratio.value, ratio.stderr, ratio.bound) == (approx(1e6), approx(5e4), "lower")
    assert ratio.warnings == ("ioff: in the noise",) and ratio.warning_codes == ("noise_floor",)
    (both,) = results_of("x", "ion*ioff", [replace(ion, bound="lower"), ioff])
    assert both.value is None and both.warning_codes == ("bound",)
    (odd,) = results_of("x", "ion + W", [ion])
    assert odd.warnings == ("the formula adds A and m",)


def test_results_join_by_curve_and_else_by_device_and_conditions():
    ions = [result("ion", 1.0 * n, n, at={"vd": n, "T": 300.0}) for n in (1, 2)]
    others = [
        result("ioff", 4.0, 2, at={"vd": 2.0}),
        result("ioff", None, 1, warnings=("too noisy",)),
        result("dibl", 10.0, 1, 2),
        result("vfb", 5.0, 7, at={"T": 300.15}),
        result("vfb", 6.0, 8, at={"T": 77.0}),
        *(result("ron", 1.0, n, at={"vg": n}) for n in (5.0, 6.0)),
    ]

    def values(text):
        return [each.value for each in results_of("x", text, ions + others)]

    assert values("ion/ioff") == [None, 0.5]
    assert values("dibl*ion*vd") == [10.0, 40.0]
    assert values("ion + vfb") == [6.0, 7.0]
    assert values("ion*ron") == values("ion/L") == [None, None]
