"""Statistics of results over many devices."""

from dataclasses import replace

import numpy as np
import pytest

from fetrig.analysis.questions.statistics import summarise
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.result import Result
from tests.analysis.transistors import Transistor


def result(device, value, *, name="vth_cc", sweep=None, at=None, facts=None, **rest):
    own = Device(device, **{"polarity": "n", "L": 1e-6, **(facts or {})})
    origin = ((device, sweep or 1),)
    return Result(name, value, "V", own, at or {"vd": 0.05, "T": 300.0}, sweeps=origin, **rest)


def test_dead_devices_refusals_and_bounds_are_counted_and_left_out():
    working = [result(name, value) for name, value in zip("abc", (1.0, 2.0, 6.0), strict=True)]
    others = [
        result("open", 50.0, warnings=(Code.DEAD("open"),)),
        result("short sweep", None),
        result("floor", 9.0, bound="upper"),
    ]
    (found,) = summarise([*working, *others])
    assert (found.n, found.median, found.mean) == (3, 2.0, 3.0)
    assert found.sigma == pytest.approx(7**0.5)
    assert (found.left_out, found.reasons) == (3, {"dead": 1, "refused": 1, "bound": 1})


def test_a_dead_device_is_counted_where_its_method_said_nothing():
    dead = result("open", 1e-14, name="ion", warnings=(Code.DEAD("open"),))
    found = summarise([result("a", 1e6, name="on_off"), dead])[0]
    assert (found.name, found.n, found.reasons, found.sigma) == ("on_off", 1, {"dead": 1}, None)


def test_repeats_of_a_device_count_once():
    repeats = [result("a", value, sweep=n) for n, value in enumerate((1.0, None, 2.0, 9.0), 1)]
    other_die = result("a", 4.0, facts={"die": (1, 0)})
    (found,) = summarise([*repeats, other_die])
    assert (found.values, found.repeats, found.left_out) == ([2.0, 4.0], 2, 0)


def test_the_largest_numbers_do_not_overflow():
    repeats = [result("a", value, sweep=n) for n, value in enumerate((1.1e308, 1.3e308), 1)]
    (found,) = summarise([*repeats, result("b", 1.6e308)])
    figures = found.median, found.mean, found.sigma
    assert figures == pytest.approx((1.4e308, 1.4e308, 0.2e308 * 2**0.5))
    (found,) = summarise([result("a", 1.7e308), result("b", -1.7e308)])
    assert (found.median, found.mean, found.sigma) == (0, 0, None)


def test_conditions_and_polarities_are_never_pooled_but_their_scatter_is():
    results = [
        result("a", 1.0, at={"vd": 0.05, "T": 300.0, "vb": 0.0}),
        result("b", 2.0, at={"vd": 0.05, "T": 300.15}),
        result("a", 3.0, at={"vd": 1.0, "T": 300.0}),
        result("a", 4.0, at={"vd": 0.05, "T": 77.0}),
        result("c", -1.0, facts={"polarity": "p"}),
    ]
    assert {tuple(each.group.items()): each.values for each in summarise(results)} == {
        (("polarity", "n"), ("T", 77.0), ("vd", 0.05)): [4.0],
        (("polarity", "n"), ("T", 300.0), ("vd", 0.05)): [1.0, 2.0],
        (("polarity", "n"), ("T", 300.0), ("vd", 1.0)): [3.0],
        (("polarity", "p"), ("T", 300.0), ("vd", 0.05)): [-1.0],
    }


def test_spectra_at_one_current_are_one_group_whatever_gate_voltage_each_needed():
    results = [result(n, 1.0, at={"id": 1e-6, "vg": vg}) for n, vg in (("a", 0.4), ("b", 0.45))]
    assert [each.n for each in summarise(results)] == [2]


def test_groups_by_a_tag_say_what_else_they_span():
    results = [
        result(name, 1.0, facts={"L": length, "tags": {"anneal": anneal}})
        for name, length, anneal in (("a", 1e-6, "90C"), ("b", 2e-6, "90C"), ("c", 1e-6, "400C"))
    ]
    assert [(s.group, s.pooled) for s in summarise(results, ["Anneal"])] == [
        ({"anneal": "90C"}, ("L",)),
        ({"anneal": "400C"}, ()),
    ]
    with pytest.raises(InputError, match="anneal"):
        summarise(results, ["aneal"])


@pytest.mark.parametrize(
    ("vd", "top", "told"), [(1.0, 1.2, []), (1.8, 1.2, ["dibl"]), (1.0, 1.5, ["ion"])]
)
def test_a_group_tells_of_biases_that_its_results_do_not_state(vd, top, told):
    sweeps, results = [], []
    for name, high, end in (("a", 1.0, 1.2), ("b", vd, top)):
        for number, bias in enumerate((0.05, high), 1):
            sweep = Transistor().transfer(np.linspace(0, end, 5), bias)
            sweeps.append(replace(sweep, id=number, source=name))
        dibl = result(name, 0.05, name="dibl", at={"T": 300.0})
        results += [replace(dibl, sweeps=((name, 1), (name, 2))), result(name, 1e-3, name="ion")]
    assert [each.name for each in summarise(results, sweeps=sweeps) if each.pooled] == told
