import re

import numpy as np
import pytest

from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from tests import lab_files as samples


def test_mdm_gives_its_device_biases_and_compliance(read):
    first, second = read(samples.MDM).sweeps
    assert first.device == Device(polarity="p", W=10e-6, L=130e-9, channels=12)
    assert (first.kind, first.at) == ("transfer", {"T": 300.15, "vd": -0.05})
    assert first.columns["id"].tolist() == [-7.576e-10, -1e-6, -1e-4]
    assert second.flags.tolist() == [0, 0, Flag.COMPLIANCE]
    assert first.origins["L"] == "header"


@pytest.mark.parametrize(
    ("bias", "output", "values", "name", "vg"),
    [
        ("vg V G D", "cg_sd C G D", 'MASTER_SETUP_TYPE "~c_g_ds~"', "cgc", [1, 2]),
        ("vg V B G", "cox C B G", 'MASTER_SETUP_TYPE "~c_oxide~"', "cgg", [-1, -2]),
        ("vd V D GROUND", "cd_g C D G", 'COMMENT "B+S/D-High, G-Low"', "cgg", [-1, -2]),
        ("vbc V B C", "cbc C B C", "", "c", [1, 2]),
    ],
)
def test_mdm_capacitance_is_against_the_true_gate_voltage(read, bias, output, values, name, vg):
    (sweep,) = read(
        f"BEGIN_HEADER\nICCAP_INPUTS\n{bias} CM 0.1 LIN 1 1 2 2 1\nICCAP_OUTPUTS\n{output} CM B\n"
        f"ICCAP_VALUES\n{values}\nEND_HEADER\nBEGIN_DB\n#{bias.split()[0]} {output.split()[0]}\n"
        "1 1e-12\n2 2e-12\nEND_DB\n"
    ).sweeps
    assert sweep.kind == "cv"
    assert {k: v.tolist() for k, v in sweep.columns.items()} == {"vg": vg, name: [1e-12, 2e-12]}


@pytest.mark.parametrize("sample", ["MDM", "EASYEXPERT", "HP4294A", "CLARIUS"])
@pytest.mark.parametrize("share", [0.2, 0.45, 0.7, 0.9, 0.96])
def test_a_file_that_states_its_size_is_refused_when_cut(read, sample, share):
    content = getattr(samples, sample)
    with pytest.raises(InputError, match=r"cut short|ends before"):
        read(content[: int(share * len(content))])


def test_mdm_cut_between_curves_is_refused(read):
    with pytest.raises(InputError, match="1 of the 2 curves"):
        read(samples.MDM[: samples.MDM.rindex("BEGIN_DB")])


def test_each_4200_sheet_takes_its_own_settings(read):
    dataset = read(samples.CLARIUS)
    named, stepped, stopped = dataset.sweeps
    assert [s.at for s in dataset.sweeps] == [
        {"vd": 0.1, "vb": 0},
        {"vd": 1.5, "vb": 0},
        {"vd": 1.5, "vb": -1},
    ]
    assert (named.device.W, named.device.L, named.origins["W"]) == (1e-6, 2e-6, "sheet name")
    assert named.columns["id"].tolist() == [1e-9, 1e-6, 1e-5]
    assert named.flags.tolist() == [0, 0, Flag.OTHER_COMPLIANCE]
    assert stepped.flags.tolist() == [0, 0, Flag.OVERFLOW]
    assert (len(stopped), stopped.complete) == (2, False)
    assert "group 3" in dataset.warnings[-1]


def test_a_4200_sheet_saved_as_text_reads_without_its_settings(read):
    text = (
        "DrainI(1)\tGateV(1)\tTime(1)\tTime(1)\tGM(1)\tVT(1)\t\t\tDrainI(3)\tGateV(3)\r\n"
        "361.2500E-9\t-20.0000E+0\t1\t1.1\t#REF\t3\t\t\t1E-9\t-20.0000E+0\r\n"
        "461.2500E-9\t0.0000E+0\t2\t2.1\t1\t\t\t\t2E-9\t0.0000E+0\r\n"
        "561.2500E-9\t20.0000E+0\t3\t3.1\t1\t\t\t\t3E-9\t20.0000E+0\r\n"
    )
    dataset = read(text.encode("utf-16"))
    assert [s.columns["id"][0] for s in dataset.sweeps] == [361.25e-9, 1e-9]
    assert dataset.warnings == ("the drain bias is not in the file; give it with --vd",)


def test_a_4200_cv_sheet_is_known_by_its_names(read):
    rows = [["Cp_AB", "Gp_AB", "DCV_AB", "F_AB"], *([v * 1e-12, 0, v, 1e5] for v in (1, 2, 3))]
    (sweep,) = read(samples.workbook({"Data": rows}), cv="cgc").sweeps
    assert (sweep.kind, sweep.at, set(sweep.columns)) == ("cv", {"f": 1e5}, {"vg", "cgc", "g"})


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("fetrig.data.readers.source.SIZE_LIMIT", len(samples.CLARIUS) + 1)
    with pytest.raises(InputError, match="unzipped"):
        read(samples.CLARIUS)


def test_a_sheet_with_a_stray_cell_far_away_is_refused(read):
    rows = [["vg", "id"], *[[]] * 5000, [None] * 16000 + [1]]
    with pytest.raises(InputError, match="5002 rows by 16001 columns"):
        read(samples.workbook({"Data": rows}))


def test_easyexpert_default_names_need_the_users_word(read):
    with pytest.raises(InputError, match=r"'V2', 'I3', 'V1', 'V3'.*--column vg=NAME"):
        read(samples.EASYEXPERT)


@pytest.mark.parametrize(
    "text",
    [
        samples.EASYEXPERT,
        samples.EASYEXPERT[1:].replace(", ", ",").replace("\r\n", ",,,\n"),
        samples.EASYEXPERT.replace(", ", ";").replace("0.", "0,"),
        re.sub(r"(DataName|DataValue), [^,]+", r"\1", samples.EASYEXPERT),
    ],
    ids=["as saved", "through a spreadsheet", "semicolons", "swept column not saved"],
)
def test_easyexpert_rebuilds_the_biases_that_were_not_saved(read, text):
    first, second = read(text, columns=samples.EASYEXPERT_ROLES).sweeps
    assert [first.at, second.at] == [{"vd": 0.1, "vb": 0}, {"vd": 0.1, "vb": -0.5}]
    assert second.columns["vg"].tolist() == [0, 0.5, 1]
    assert second.columns["id"].tolist() == [2.1e-12, 2.2e-7, 2.3e-5]
    assert first.flags.tolist() == [0, 0, Flag.COMPLIANCE]


def test_easyexpert_reads_every_record_and_application_tests(read):
    text = samples.EASYEXPERT + samples.EASYEXPERT_CV
    sweeps = read(text, columns=samples.EASYEXPERT_ROLES, cv="cgg").sweeps
    assert [sweep.kind for sweep in sweeps] == ["transfer", "transfer", "cv"]
    assert (sweeps[2].at, sweeps[2].columns["cgg"][2]) == ({"f": 1e5}, 9e-12)


def test_easyexpert_flat_and_short_layouts(read):
    flat, short = read(samples.EASYEXPERT_FLAT), read(samples.EASYEXPERT_SHORT)
    assert [(s.device.name, s.kind, s.at["vd"], len(s)) for s in flat.sweeps] == [
        ("D7", "transfer", 0, 3),
        ("D7", "transfer", 0.1, 3),
    ]
    assert [(s.kind, s.at["vg"], len(s)) for s in short.sweeps] == [
        ("output", 1, 3),
        ("output", 2, 3),
    ]
    assert flat.warnings == short.warnings == ()


@pytest.mark.parametrize("mark", ['"', "'", ""])
@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_4155_files_read_with_any_delimiter_and_string_mark(read, delimiter, mark):
    first, second = read(samples.HP4155.replace(",", delimiter).replace('"', mark)).sweeps
    assert [first.at, second.at] == [{"vd": 0.05}, {"vd": 0.55}]
    assert second.columns["id"].tolist() == [9.265e-10, 3.2e-6, 5.2e-5]


def test_4155_double_sweep_with_units_on(read):
    rows = "".join(f'{i},"{v} mV","{i} uA"\n' for i, v in enumerate([0, 5, 10, 10, 5, 0], 1))
    text = '""\n"VG=","0 V","to","10 mV","in","5 mV","step"\n"NO.","VG","ID"\n' + rows
    (sweep,) = read(text).sweeps
    assert (len(sweep.legs()), sweep.columns["id"][-1], sweep.complete) == (2, 6e-6, True)


def test_4155_sampling_is_a_trace(read):
    text = '""\n"@TIME=",0,"to",2\n"NO.","@TIME","ID"\n1,"0 s",1\n2,"1.516 s",2\n3,"2 s",1\n'
    (sweep,) = read(text).sweeps
    assert (sweep.kind, sweep.columns["t"][1]) == ("trace", 1.516)


def test_4294a_frequency_sweep_gives_both_traces(read):
    first, second = read(samples.HP4294A.replace("\n", "\r\n")).sweeps
    assert first.columns["f"].tolist() == [1e3, 1e4, 1e5]
    assert (second.kind, second.columns["traceB"].tolist()) == ("other", [70, 80, 85])


@pytest.mark.parametrize(
    ("parameter", "first", "second"),
    [
        ("PARALLEL CAPACITANCE - CONDUCTANCE (CPG)", [1e-9] * 3, [0] * 3),
        ("IMPEDANCE MAG PHASE (DEG)", [1 / (2 * np.pi * 1e-3)] * 3, [-90] * 3),
    ],
)
def test_4294a_bias_sweep_is_one_cv_curve(read, parameter, first, second):
    axis = ["DC Bias", -1, 0, 1]
    text = samples.hp4294a(parameter, "DC BIAS", axis, first, second, '"CW FREQUENCY: 1 MHz"')
    (sweep,) = read(text, cv="cgc").sweeps
    assert (sweep.kind, sweep.at) == ("cv", {"f": 1e6})
    assert sweep.columns["cgc"] == pytest.approx([1e-9] * 3, rel=1e-5, abs=0)


def test_35670a_volts_become_a_density(read, tmp_path):
    (tmp_path / "A.X").write_text("0\n8\n16\n", encoding="ascii")
    header = 'dataTitle "Pwr Spec"\nabscissa_deltaX   8\nwindow.windowBandWidth  1.5\n'
    (tmp_path / "A.HDR").write_text(header, encoding="ascii")
    (sweep,) = read("6\r\n12\r\n0\r\n", "A.TXT", gain=10).sweeps
    assert sweep.columns["sv"].tolist() == [3, 12, 0]
    assert sweep.columns["sid"].tolist() == [0.03, 0.12, 0]
    assert "does not record its unit" in sweep.warnings[0]
    (stated,) = read("6\n12\n0\n", "A.TXT", columns={"sv": "y [V2/Hz]"}).sweeps
    assert (stated.columns["sv"].tolist(), stated.warnings) == ([6, 12, 0], ())
    with pytest.raises(InputError, match="2 values for the 3 frequencies"):
        read("6\n12\n", "A.TXT")
