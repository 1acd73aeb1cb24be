import re

import numpy as np
import pytest

from fetrig.data.device import Device, cox_from_eot
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from tests.lab_files import STATUS_LETTERS, TABLE

ROWS = TABLE.split("\n", 1)[1]
MICRO = "Vg [mV];Vd [V];Id [µA]\n0;0,1;0,001\n500;0,1;12,5\n1000;0,1;1.234,5\n" + (
    "0;1;0,002\n500;1;22,5\n1000;1;2.234,5\n"
)
SAVED_AS = {
    "clean": TABLE,
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "bars": TABLE.replace(",", "|"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda m: f'"{m[0].replace(".", ",")}"', TABLE),
    "utf-16": TABLE.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": TABLE.encode("utf-16-le"),
    "old mac line ends": TABLE.replace("\n", "\r"),
    "windows code page": MICRO.encode("cp1252"),
    "dos code page": MICRO.encode("cp850"),
    "titles and empty rows": "\nWafer 3,,\n,,\n" + TABLE.replace("\n0,1,", "\n\n,,\n0,1,"),
    "names again": TABLE.replace("\n0,1,", "\nVg (V),Vd (V),Id (A)\n0,1,"),
    "units row": "VG,VD,ID\nV,V,A\n" + ROWS,
    "blank units row": MICRO.replace("\n", "\n-;V;-\n", 1),
    "long names": "Gate Voltage / v,drain_voltage,DRAIN CURRENT (a)\n" + ROWS,
    "commented names": "# vgs vds ids\n" + ROWS.replace(",", " "),
    "column order": re.sub(r"(?m)^(.*),(.*),(.*)$", r"\3,\1,\2", TABLE),
    "units in cells": "Vg,Vd,Id\n0 V,100 mV,1 nA\n500mV,100 mV,12.5 µA\n1,.1,1.2345m\n"
    "0,1,2n\n0.5,1,22.5u\n1,1,2.2345 mA\n",
    "biases above blocks": "# vd: 0.1 V\nvg,id\n0,1e-9\n.5,1.25e-5\n1,.0012345\n"
    "# vd: 1 V\n0,2e-9\n.5,2.25e-5\n1,.0022345\n",
    "biases in names": "Vg,Id (Vd=0.1V),Id (Vd=1V)\n0,1e-9,2e-9\n.5,1.25e-5,2.25e-5\n"
    "1,.0012345,.0022345\n",
    "side by side": "vg,vd,id,vg,vd,id\n0,.1,1e-9,0,1,2e-9\n.5,.1,1.25e-5,.5,1,2.25e-5\n"
    "1,.1,.0012345,1,1,.0022345\n",
}


def table(names, *columns):
    rows = np.column_stack(np.broadcast_arrays(*columns)).tolist()
    return names + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows)


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    dataset = read(content)
    assert [(s.kind, s.at) for s in dataset.sweeps] == [
        ("transfer", {"vd": 0.1}),
        ("transfer", {"vd": 1.0}),
    ]
    assert dataset.sweeps[1].columns["vg"] == pytest.approx([0, 0.5, 1])
    assert dataset.sweeps[0].columns["id"] == pytest.approx([1e-9, 1.25e-5, 1.2345e-3], rel=1e-12)
    assert not dataset.warnings


def test_notes_above_the_table_give_the_device_and_the_conditions(read):
    notes = "# polarity: p\n# W: 140 nm\n# channels: 50\n# EOT: 1.2 nm\n# T: 77 K\n# vd: 20 mV\n"
    (sweep,) = read(notes + "# vg: 1 V\nt [ms],id [nA]\n0,1\n1,2\n2,1\n").sweeps
    assert sweep.device == Device(polarity="p", W=140e-9, channels=50, cox=cox_from_eot(1.2e-9))
    assert (sweep.kind, sweep.at) == ("trace", {"T": 77, "vd": 0.02, "vg": 1})
    assert sweep.columns["t"] == pytest.approx([0, 1e-3, 2e-3])


UP = np.linspace(0, 1, 11)
OUT_AND_BACK = np.concatenate([UP, UP[::-1]])


@pytest.mark.parametrize(
    ("vg", "vd", "sizes"),
    [
        (OUT_AND_BACK, 0.1, [22]),
        (np.concatenate([UP, UP[-2::-1]]), 0.1, [21]),
        (np.concatenate([UP, UP[-2::-1], -UP[1:], -UP[-2::-1]]), 0.1, [41]),
        (np.tile(UP[::-1], 3), 0.1, [11, 11, 11]),
        (np.tile(OUT_AND_BACK, 2), 0.1, [22, 22]),
        (OUT_AND_BACK, np.repeat([0.1, 0.105], 11), [11, 11]),
        (np.repeat(UP, 3), 0.1, [33]),
        (np.array([0, 0.5, 0.6, 0.61, 0.62, 1, 3]), 0.1, [7]),
        (UP, np.array([1] * 8 + [0.9, 0.7, 0.5]), [11]),
    ],
    ids=["double", "one turn", "loop", "repeats", "doubles", "snake", "dwell", "uneven", "sag"],
)
def test_stacked_rows_are_cut_into_curves(read, vg, vd, sizes):
    assert [len(sweep) for sweep in read(table("vg,vd,id", vg, vd, 1e-6)).sweeps] == sizes


def test_a_measured_bias_loses_its_jitter(read):
    jitter = np.random.default_rng(1).normal(0, 1e-5, 22)
    text = table("GateV,DrainV,DrainI", np.repeat([-40.004, 60.001], 11) + jitter, *[[*UP] * 2] * 2)
    assert [(s.kind, s.at) for s in read(text).sweeps] == [
        ("output", {"vg": -40}),
        ("output", {"vg": 60}),
    ]


def test_a_last_curve_that_stops_early_is_incomplete(read):
    sweeps = read(table("vg,id", np.tile(UP, 2)[:-3], 1e-6)).sweeps
    assert [sweep.complete for sweep in sweeps] == [True, False]


@pytest.mark.parametrize(
    ("cell", "flag"),
    [("9.91E37", Flag.OVERFLOW), ("Overflow", Flag.OVERFLOW), ("", Flag.INVALID)],
)
def test_a_reading_without_a_value_is_kept_flagged_and_reported(read, cell, flag):
    dataset = read(TABLE.replace("1.25e-05", cell))
    assert dataset.sweeps[0].flags.tolist() == [0, flag, 0]
    assert np.isnan(dataset.sweeps[0].columns["id"][1])
    assert "1 of 6 rows" in dataset.warnings[0]


def test_status_letters_become_flags(read):
    first, second = read(STATUS_LETTERS).sweeps
    assert first.flags.tolist() == [0, Flag.OSCILLATION, Flag.OTHER_COMPLIANCE]
    assert first.columns["id"].tolist() == [-1.5e-9, -9e-7, 2.5e-6]
    assert (second.at, second.columns["t"][0]) == ({"vd": 1}, 1.3)


def test_derived_columns_keep_their_names_and_flag_nothing(read):
    text = ",VG,-Id(A),Id(A),Sqrt(Id),R:beta(1,1)\n0,0,1,-1,#REF,0\n1,1,2,-2,1,0\n2,2,3,-3,2,0\n"
    (sweep,) = read(text).sweeps
    assert list(sweep.columns) == ["vg", "id", "-Id [A]", "Sqrt(Id)", "R:beta(1,1)"]
    assert sweep.columns["id"].tolist() == [-1, -2, -3]
    assert not sweep.flags.any()


def test_a_row_that_is_not_data_is_reported(read):
    assert "line 8 is not data: 'Total 3 4'" in read(TABLE + "Total,3,4\n").warnings[0]


@pytest.mark.parametrize(("title", "warned"), [("#scan cycle={} N=6", 0), ("#field = {} T", 1)])
def test_a_title_that_only_counts_its_tables_is_no_warning(read, title, warned):
    table = "vg [V],id [A]\n" + "".join(f"{n / 10},{n}e-6\n" for n in range(6))
    found = read("".join(f"{title.format(n)}\n{table}" for n in (1, 2)))
    assert (len(found.sweeps), sum("is not data" in w for w in found.warnings)) == (2, warned)


def test_capacitance_is_stacked_by_frequency_and_asks_which_it_is(read):
    text = table("VBias,C,G,Freq", np.tile(UP, 2), 1e-12, 1e-9, np.repeat([1e3, 1e6], 11))
    assert "--cv" in read(text).warnings[0]
    sweeps = read(text, cv="cgb", columns={"vg": "-VBias"}).sweeps
    assert [(s.kind, s.at["f"]) for s in sweeps] == [("cv", 1e3), ("cv", 1e6)]
    assert list(sweeps[0].columns) == ["vg", "cgb", "g"]
    assert sweeps[0].columns["vg"][-1] == -1


def test_a_stitched_spectrum_is_one_curve_and_needs_its_unit_and_gain(read):
    text = table('"Frequency","Magnitude"', [10, 20, 30, 40, 25, 100, 100, 1000], 2e-3)
    assert "unit" in read(text).warnings[0]
    (sweep,) = read(text, columns={"sv": "Magnitude [V/rtHz]"}, gain=1e6).sweeps
    assert sweep.kind == "noise"
    assert sweep.columns["sid"] == pytest.approx([4e-18] * 8, rel=1e-12, abs=0)


def test_spectra_carry_their_biases(read):
    text = table("vg,vd,id,f,sid", [1, 1, 1, 2, 2, 2], 0.02, [3] * 3 + [4] * 3, [1, 2, 4] * 2, 1)
    assert [s.at for s in read(text).sweeps][1] == {"vg": 2, "vd": 0.02, "id": 4}


def test_columns_without_names_are_given_by_number(read):
    sweeps = read(ROWS, columns={"vg": "1", "vd": "2", "id": "3 [mA]"}).sweeps
    assert sweeps[1].columns["id"][0] == pytest.approx(2e-12, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "no layout"),
        ("Dear all,\nthe cryostat is cold.\n", "no data|no table"),
        ("vg,id\n", "line 1: column names, but no data"),
        (TABLE.replace("1.25e-05", "about 3"), "line 3, column 'Id': .*'about 3'"),
        (TABLE[:-12], "line 7: .* cut short"),
        ("vg,id\n0,1.1e-07\n1,1.2e-07\n2,1.3e-0", "line 4: .* cut short"),
        ("vg,id\n0,5,1,5\n1,5,2,5\n", "line 2: more values"),
        ("vg;id\n1,000;1\n2,000;2\n", "line 2, column 'vg': .* decimals or thousands"),
        ("V1,V2,I3\n0,1,2\n1,1,3\n", "'V1', 'V2', 'I3'.*--column vg=NAME --column id=NAME"),
        ("Vctl,Vd,Id\n0,1,2\n1,1,3\n2,1,4\n0,2,2\n1,2,3\n", "--column vg=NAME"),
        ("Vtg,Vbg,Id\n0,1,2\n1,1,3\n", "'Vtg' and 'Vbg' could each be vg"),
        ("vg,id [A/cm2]\n0,1\n1,2\n", "'id' is in 'A/cm2'"),
        ("# W: 10 V\n" + TABLE, "line 1: W: "),
    ],
)
def test_a_bad_file_is_refused_with_its_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"sample\.dat: .*({message})"):
        read(content)


def test_a_file_beyond_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("fetrig.data.readers.source.SIZE_LIMIT", 50)
    with pytest.raises(InputError, match="the limit is"):
        read(TABLE)
