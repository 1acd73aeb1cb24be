import pytest

from fetrig.data.units import format_duration, format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        (0.02, "V", 0.02),
        ("20 mV", "V", 0.02),
        ("10um", "m", 1e-5),
        ("10 \N{MICRO SIGN}m", "m", 1e-5),
        ("10\N{NO-BREAK SPACE}\N{GREEK SMALL LETTER MU}m", "m", 1e-5),
        ("−1.5 V", "V", -1.5),
        ("121 nF/cm²", "F/m2", 121e-5),
        ("6 K/min", "K/s", 0.1),
        ("2 h", "s", 7200),
        ("0.1 %", "", 1e-3),
        ("1e15 cm-3", "1/m3", 1e21),
        ("2 kΩ", "ohm", 2e3),
    ],
)
def test_a_quantity_reads_as_si(written, unit, value):
    assert parse_quantity(written, unit) == value


@pytest.mark.parametrize(
    "written", ["20 mA", "20 m", "1,5 V", "volts", "1e999", float("nan"), True, [1]]
)
def test_what_is_no_voltage_is_refused(written):
    with pytest.raises(ValueError):
        parse_quantity(written, "V")


def test_quantities_and_durations_read_as_people_say_them():
    assert format_quantity(0.02, "V") == "20 mV"
    assert format_quantity(999.97e-6, "A") == "1 mA"
    assert format_quantity(-0.0, "V") == "0 V"
    assert [format_duration(s) for s in (45, 725, 12000)] == ["45 s", "12 min 5 s", "3 h 20 min"]


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        *(
            (f"2 {unit}", "m2/(V s)", 2e-4)
            for unit in ("cm2/Vs", "cm^2/V.s", "cm²V⁻¹s⁻¹", "cm2/V-s")
        ),
        *(
            (f"{number} /cm²", "1/m2", 1e16)
            for number in ("10¹²", "10^12", "1×10¹²", "0.1 x 10^13")
        ),
        ("10⁻³ V", "V", 1e-3),
        ("3 kOhm um", "ohm m", 3e-3),
        ("3 Ωµm", "ohm m", 3e-6),
        ("70 mV/decade", "V/dec", 0.07),
        ("4 nV/rtHz", "V/√Hz", 4e-9),
        ("2 ms", "s", 2e-3),
    ],
)
def test_products_and_powers_read_however_they_are_spelled(written, unit, value):
    assert parse_quantity(written, unit) == value
