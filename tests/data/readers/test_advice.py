"""Doing what a reader's error or warning advises leads to the right reading."""

import re

import pytest
from pytest import approx

from fetrig.data.errors import InputError

ROWS = "0,0\n1,2\n2,4\n3,6\n"
PER_WIDTH = "Vg,Id (uA/um)\n" + ROWS


def advised(message):
    """The last `--column` in a message, as the reading option."""
    quoted, bare = re.findall(r'--column (?:"([^"]+)"|([^\s,]+))', str(message))[-1]
    return dict([(quoted or bare).split("=", 1)])


def refusal(read, text, **hints):
    with pytest.raises(InputError) as caught:
        read(text, **hints)
    return str(caught.value)


def peak(dataset):
    return dataset.sweeps[0].columns["id"][-1]


@pytest.mark.parametrize(
    ("heading", "amperes"),
    [
        ("Id (uA/um)", 6e-5),
        ("Id [A/µm]", 60),
        ("Id/W (mA/mm)", 6e-5),
        ("Id (µA µm-1)", 6e-5),
        ("Id_uA_um", 6e-5),
        ("Id\nV,uA/um", 6e-5),
        ("Is (uA/um)", -6e-5),
    ],
)
def test_a_current_per_width_asks_for_the_width_and_is_multiplied_by_it(read, heading, amperes):
    assert "give it with --W" in refusal(read, f"Vg,{heading}\n{ROWS}")
    assert peak(read(f"Vg,{heading}\n{ROWS}", W=1e-5)) == approx(amperes)


def test_a_current_per_width_takes_the_total_width_wherever_it_is_stated(read):
    assert peak(read("# W: 10 um\n" + PER_WIDTH)) == approx(6e-5)
    assert peak(read(PER_WIDTH, file="idvg_W10um.csv")) == approx(6e-5)
    assert peak(read("# W: 10 um\n" + PER_WIDTH, W=1e-6, channels=4)) == approx(2.4e-5)


def test_a_current_per_width_without_a_unit_asks_for_it(read):
    text = "Vg,Id/W\n" + ROWS
    assert peak(read(text, W=1e-5, columns=advised(refusal(read, text)))) == approx(6e-5)


@pytest.mark.parametrize("heading", ["Id (mA/cm2)", "Id\nV,mA/cm2", "Id\nV,a.u.", "Id (V)"])
def test_a_unit_that_does_not_fit_is_replaced_only_if_the_file_misstates_it(read, heading):
    assert "Only if the file misstates" in refusal(read, f"Vg,{heading}\n{ROWS}")
    assert peak(read(f"Vg,{heading}\n{ROWS}", columns={"id": "Id [mA]"})) == approx(6e-3)


@pytest.mark.parametrize("name", ["log(Id)", "SQRT_ID", "log10 Id", "√Id"])
def test_a_root_or_a_logarithm_is_never_read_as_the_current(read, name):
    assert "a root or a logarithm" in refusal(read, f"Vg,{name}\n{ROWS}", columns={"id": name})


def test_columns_of_one_name_are_chosen_by_position(read):
    text = "Vg,Vd,Id,Id\n0,1,0,0\n1,1,2,5\n2,1,4,9\n"
    assert peak(read(text, columns=advised(refusal(read, text)))) == 4
    assert peak(read(text, columns={"id": "4"})) == 9


def test_columns_headed_by_a_bias_alone_are_given_their_unit(read):
    text = "Vg,Vd=1V\n" + ROWS
    assert peak(read(text, columns=advised(read(text).sweeps[0].warnings[0]))) == approx(6e-3)


def test_a_temperature_is_given_its_unit(read):
    text = "Vg,Id,Temp\n" + ROWS.replace("\n", ",77\n")
    assert read(text, columns=advised(read(text).warnings[0])).sweeps[0].at["T"] == 77


def test_a_stepped_voltage_is_given_its_role(read):
    text = "Vg,Id,V3\n" + ROWS.replace("\n", ",0\n") + ROWS.replace("\n", ",-1\n")
    sweeps = read(text, columns=advised(read(text).warnings[0])).sweeps
    assert [sweep.at["vb"] for sweep in sweeps] == [0, -1]


def test_a_spectrum_is_given_its_unit_and_then_its_gain(read):
    text = "Freq,Magnitude\n1,4e-6\n10,3e-6\n100,2e-6\n"
    assert '--column "sv=NAME [V/rtHz]"' in read(text).warnings[0]
    columns = {"sv": "Magnitude [V/rtHz]"}
    assert "--gain" in read(text, columns=columns).warnings[0]
    (sweep,) = read(text, columns=columns, gain=1e6).sweeps
    assert sweep.columns["sid"][-1] == approx(4e-24, abs=0)


def test_decimal_commas_are_read_once_semicolons_separate_the_columns(read):
    assert "separate the columns with ;" in refusal(read, "Vg,Id\n0,5,1,5\n1,5,2,5\n2,5,3,5\n")
    assert peak(read("Vg;Id\n0,5;1,5\n1,5;2,5\n2,5;3,5\n")) == 3.5
