from dataclasses import replace

import numpy as np
import pytest

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.where import Where
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep


def sweep(number, source, at, **facts):
    return Sweep(number, "transfer", Device(**facts), at, {}, np.zeros(0, np.int64), source)


FIRST = {"name": "M2", "polarity": "n", "W": 1e-5, "L": 1.3e-7, "sample": "A", "die": (3, -2)}
SECOND = {"name": "M10", "polarity": "p", "W": 1e-5, "L": 1e-6, "tags": {"Anneal": "1000C"}}
SWEEPS = [
    sweep(1, "w1/lin.csv", {"T": 300.15, "vd": 0.05}, **FIRST, tags={"Anneal": "400C"}),
    sweep(2, "w1/sat.csv", {"T": 299.9, "vd": 1.2}, **FIRST, tags={"Anneal": "400C"}),
    sweep(3, "w2/p[1].csv", {"T": 4.2, "vd": -0.05, "vb": 1.0, "v_top": 2.0}, **SECOND),
]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("T=300", [1, 2]),
        ("t = 300 K", [1, 2]),
        ("T<300", [3]),
        ("T>300", []),
        ("T>=300, vd=50mV", [1]),
        ("T≤300 and polarity!=n", [3]),
        ("abs(vd)=50mV", [1, 3]),
        ("vd=-50mV|1.2", [2, 3]),
        ("vb=0", [1, 2]),
        ("L=0.13um,W=10µm", [1, 2]),
        ("name=m1*", [3]),
        ("device=M2", [1, 2]),
        ("die=3,-2,vd>1", [2]),
        ("die=(3, -2)", [1, 2]),
        ("die_y<0", [1, 2]),
        ("sample!=A", [3]),
        ("anneal=400C", [1, 2]),
        ("Anneal>500", [3]),
        ("v_top=2V", [3]),
        ("file=p[1].csv", [3]),
        ("file=w1\\s*", [2]),
        ("folder=w1", [1, 2]),
        ("kind=transfer, sweep>2", [3]),
        ("", [1, 2, 3]),
    ],
)
def test_what_a_selection_matches(text, numbers):
    assert [each.id for each in Where.parse(text).filter(SWEEPS)] == numbers


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T=77", "nothing matches T=77: T is 4.2 K, 300 K"),
        ("T=300, name=X", "with T=300, name is M2"),
        ("stress_time=1", "stress_time is not known"),
        ("polarty!=n", "did you mean 'polarity'"),
        ("T", "expected a comparison"),
        ("1=T=2", "expected a comparison"),
        ("T=3V", "does not fit"),
        ("vd=0,05", "has a comma"),
        ("die<3,1", "compare die_x"),
    ],
)
def test_a_selection_that_fails_says_why(text, message):
    with pytest.raises(InputError, match=message):
        Where.parse(text).select(SWEEPS)


def test_a_joint_result_goes_with_any_of_its_biases_but_only_with_all_of_its_temperatures():
    def joint(*members):
        origins = tuple((SWEEPS[n].source, SWEEPS[n].id) for n in members)
        return Result("x", 1.0, "", Device(), sweeps=origins)

    dibl, drift = joint(0, 1), joint(0, 2)
    assert Where.parse("vd=1.2").filter([dibl, drift], SWEEPS) == [dibl]
    assert Where.parse("T<100").filter([dibl, drift], SWEEPS) == []
    assert Where.parse("T<400").filter([dibl, drift], SWEEPS) == [dibl, drift]


def test_sets_are_sorted_by_number_and_equal_as_in_grouping():
    def sets(*names):
        return [(list(v.values()), len(part)) for v, part in keys.split_by(SWEEPS, names)]

    assert sets("T") == [([4.2], 1), ([299.9], 2)]
    assert sets("name") == [(["M2"], 2), (["M10"], 1)]
    assert sets("Anneal", "die") == [(["400C", (3, -2)], 2), (["1000C", None], 1)]


def test_keys_have_values_units_and_words():
    capacitor = replace(SWEEPS[0], device=Device(area=4e-12))
    assert keys.value_of(SWEEPS[2], "area") == pytest.approx(1e-11)
    assert keys.describe("area", keys.value_of(capacitor, "area")) == "area 4 µm²"
    assert keys.describe("vd", 0.05) == "Vd 50 mV" and keys.describe("T", 300.15) == "300 K"
    assert keys.resolve("ANNEAL", SWEEPS) == "Anneal" and keys.unit_of_key("stress_time") == "s"
