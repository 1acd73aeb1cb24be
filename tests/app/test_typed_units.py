"""Every unit that is printed can be typed."""

import pytest

from fetrig.analysis.options import Options
from fetrig.analysis.table import quantities
from fetrig.app import display
from fetrig.app.views.axes import axis
from fetrig.data.hints import Hints
from fetrig.data.options import parse_options
from fetrig.data.sweep import UNITS
from fetrig.data.units import parse_quantity

SIZES = (3e-13, 2e-5, 0.4, 7e3, 5e17)


def test_every_result_reads_back_as_a_table_shows_it():
    for name, quantity in quantities().items():
        for value in SIZES[2 * (quantity.unit == "V") :]:
            number, _, unit = display.format_parts(value, quantity.unit, name=name)
            typed = parse_quantity(f"{number} {unit}", quantity.unit)
            assert typed == pytest.approx(value, rel=1e-9, abs=0), (name, unit)


def test_every_axis_reads_back_with_its_prefix_or_its_power_of_ten():
    units = {name: quantity.unit for name, quantity in quantities().items()} | UNITS
    units |= {unit: unit for unit in ("m4/F2", "V/A2", "1/S2", "√(A·V)")} | {"L": "m"}
    for name, unit in units.items():
        for peak in SIZES:
            shown = axis(name, unit, peak)
            typed = parse_quantity(f"2 {shown.unit}", unit)
            assert typed == pytest.approx(2 / shown.factor, rel=1e-9, abs=0), (name, shown.unit)


def test_every_window_takes_the_unit_that_it_is_shown_in():
    for name, quantity in quantities().items():
        if quantity.window is not None:
            shown = display.field_unit(quantity.window)
            options = parse_options(Options, {"window": [f"{name}=1 {shown.text}:2{shown.text}"]})
            assert options.windows[name] == pytest.approx((1 / shown.factor, 2 / shown.factor))


@pytest.mark.parametrize(
    ("model", "name", "unit"),
    [
        (Hints, "cox", "F/m2"),
        (Hints, "tsi", "m"),
        (Options, "nd", "1/m3"),
        (Options, "theta0", "1/V"),
    ],
)
def test_an_option_takes_the_unit_that_it_is_shown_in(model, name, unit):
    shown = display.field_unit(unit)
    options = parse_options(model, {name: f"2 {shown.text}"})
    assert getattr(options, name) == pytest.approx(2 / shown.factor, rel=1e-9, abs=0)
