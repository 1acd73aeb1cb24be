"""Files that leave something out or are out of order: read right, or else with a warning."""

import io
import zipfile

import numpy as np
import pytest

from fetrig.data.errors import InputError
from fetrig.data.formats.keithley4200_settings import RunSettings, pair_with_sheets
from fetrig.data.readers import read_file, read_paths
from tests import lab_files as samples

VG = [round(0.1 * step, 1) for step in range(20)]


def table(names, rows):
    return names + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_easyexpert_rebuilds_biases_without_a_line_of_modes(read):
    text = samples.EASYEXPERT.replace("TestParameter, Channel.Mode, V, V, V, COMMON\r\n", "")
    sweeps = read(text, columns=samples.EASYEXPERT_ROLES).sweeps
    assert [sweep.at for sweep in sweeps] == [{"vd": 0.1, "vb": 0}, {"vd": 0.1, "vb": -0.5}]


def test_naming_the_gate_leaves_one_current_and_a_step_to_warn_of(read):
    dataset = read(samples.EASYEXPERT, columns={"vg": "V2"})
    assert [sweep.at for sweep in dataset.sweeps] == [{"vd": 0.1}] * 2
    current, step = dataset.warnings
    assert "'I3' is taken as the drain current" in current
    assert '--column "vb=V1"' in step


def test_two_currents_or_another_channels_are_not_guessed_at(read):
    with pytest.raises(InputError, match="--column id=NAME"):
        read(table("V2,I1,I3", [(vg, 1e-6, 2e-6) for vg in VG]), columns={"vg": "V2"})
    with pytest.raises(InputError, match="--column id=NAME"):
        read(samples.EASYEXPERT, columns={"vg": "V2", "vd": "V1"})


def test_a_short_record_before_another_was_stopped_rather_than_cut(read):
    stopped = samples.EASYEXPERT.rpartition("\r\n")[0]
    dataset = read(stopped + samples.EASYEXPERT, columns=samples.EASYEXPERT_ROLES)
    assert [sweep.complete for sweep in dataset.sweeps] == [True, False, True, True]
    assert "fewer rows" in dataset.warnings[0]


@pytest.mark.parametrize(("polarity", "vd"), [("1", 0.1), ("-1", -0.1), ("Pch", -0.1)])
def test_an_application_test_gives_its_drain_bias(read, polarity, vd):
    (sweep,) = read(
        "SetupTitle, a\nApplicationTest, Id-Vg, Public\nTestParameter, Name, Vd\n"
        "TestParameter, Value, 0.1\n"
        f"DutParameter, Name, Polarity\nDutParameter, Value, {polarity}\n"
        "DataName, Vgate, Idrain\nDataValue, 0, 1E-9\nDataValue, 1, 1E-6\n"
    ).sweeps
    assert sweep.at == {"vd": vd}


def test_rows_that_alternate_between_steps_are_sorted_or_warned_of(read):
    text = table("Vg,Id,Vd", [(vg, vg * vd, vd) for vg in VG for vd in (0.05, 0.1)])
    low, high = read(text, columns={"step": "Vd"}).sweeps
    assert (low.at, high.at, high.columns["vg"].tolist()) == ({"vd": 0.05}, {"vd": 0.1}, VG)
    assert high.columns["id"].tolist() == [vg * 0.1 for vg in VG]
    assert "--column step=NAME" in read(text).warnings[0]


def test_a_folders_step_column_leaves_a_file_that_sweeps_it_alone(read):
    text = table("Vg,Id,Vd", [(vg, vg * vd, vd) for vg in (1, 2) for vd in VG])
    assert [sweep.kind for sweep in read(text, columns={"step": "Vd"}).sweeps] == ["output"] * 2


@pytest.mark.parametrize("jitter", [5e-4, 2e-3])
def test_a_jittering_gate_does_not_make_an_output_curve_a_transfer_curve(read, jitter):
    noise = np.random.default_rng(1).normal(0, jitter, len(VG))
    (sweep,) = read(table("GateV,DrainV,DrainI", zip(noise, VG, VG, strict=True))).sweeps
    assert sweep.kind == "output"
    assert sweep.at["vg"] == pytest.approx(0, abs=1e-3)


def test_a_bias_that_settles_late_is_taken_at_its_level_with_a_warning(read):
    (sweep,) = read(table("Vg,Id,Vd", [(vg, vg, 0.1 if vg else 0.08) for vg in VG])).sweeps
    assert (sweep.at, sweep.columns["measured vd [V]"][0]) == ({"vd": 0.1}, 0.08)
    assert "from 0.08 to 0.1 V" in sweep.warnings[0]


@pytest.mark.parametrize(("factor", "warnings"), [(1.01, 0), (2, 1)])
def test_one_option_for_curves_that_differ_is_doubted(read, factor, warnings):
    text = table("GateV(1),DrainI(1),GateV(2),DrainI(2)", [(v, v, v, factor * v) for v in VG])
    assert [len(sweep.warnings) for sweep in read(text, vd=0.1).sweeps] == [warnings] * 2


def test_a_pmos_in_positive_voltages_asks_for_the_source(read):
    text = table("Vg,Id,Vd", [(vg, vg - 1.9, 1.8) for vg in VG])
    assert "--vs" in read(text, polarity="p").sweeps[0].warnings[0]
    (sweep,) = read(text, polarity="p", vs=1.9).sweeps
    assert (sweep.at, sweep.warnings) == ({"vd": -0.1}, ())


@pytest.mark.parametrize(
    ("names", "current"),
    [("Vg,-Id(A),x", -2), ("V_{GS},|Ids|,x", 2), ("Vg,abs(Id),x", 2), ("Vg,-Id,Id", 3)],
)
def test_a_derived_current_serves_only_where_there_is_no_other(read, names, current):
    (sweep,) = read(table(names, [(vg, 2, 3) for vg in VG])).sweeps
    assert sweep.columns["id"][0] == current


def test_repeated_names_that_pandas_numbered_are_further_curves(read):
    sweeps = read(table("Vg,Id,Vg.1,Id.1", [(vg, 1, vg, 2) for vg in VG])).sweeps
    assert [sweep.columns["id"][0] for sweep in sweeps] == [1, 2]


def test_pairing_renamed_sheets_by_order_is_said():
    runs, warnings = [RunSettings("Run2"), RunSettings("Run1")], []
    assert pair_with_sheets(runs, ["A", "B"], warnings) == [("A", runs[0]), ("B", runs[1])]
    assert "'A' with Run2" in warnings[0]


def word_file():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr(zipfile.ZipInfo("word/document.xml"), "<a/>")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("%PDF-1.4\n1 0 obj\n0 3\n0000000009 00000 n\n", "a PDF document"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(200)), "a PNG image"),
        (word_file(), "a word processor's document"),
        ("\ufeff", "empty"),
        ("At 4 K all 12 devices died on us.\n" * 3, "line 1.* text, not a table"),
        ("Vg,Id\n1,1e-6\n", "a single row"),
    ],
    ids=["pdf", "png", "word", "mark", "prose", "one row"],
)
def test_a_foreign_file_is_called_what_it_is(read, content, cause):
    with pytest.raises(InputError, match=f"sample.dat: .*{cause}"):
        read(content)


@pytest.fixture
def cold(tmp_path):
    path = tmp_path / "cold" / "IdVg [1].csv"
    path.parent.mkdir()
    path.write_text(samples.TABLE, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "glob", [r"'cold\*.csv'", "'./cold/*'", "'**/cold/*.CSV'", "['a', '*.csv']", "'IdVg [1].csv'"]
)
def test_a_glob_matches_as_people_write_it(tmp_path, cold, glob):
    (tmp_path / "fetrig.toml").write_text(f"[[files]]\nglob = {glob}\nT = 4", encoding="utf-8")
    assert read_file(cold).sweeps[0].at["T"] == 4
    assert read_paths([tmp_path]).strays == ()


def test_an_entry_that_matches_no_file_is_reported(tmp_path, cold):
    (tmp_path / "fetrig.toml").write_text("[[files]]\nglob = '*.cvs'\nT = 4", encoding="utf-8")
    (stray,) = read_paths([tmp_path]).strays
    assert "fetrig.toml: [[files]] entry 1, since it matches no file" in stray.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [("pattern = 'L{L:nm'", "expected fields"), ("cox = 0.01\nEOT = '1 nm'", "not both")],
)
def test_a_sidecar_that_cannot_be_meant_is_refused(tmp_path, cold, text, cause):
    (tmp_path / "fetrig.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"fetrig.toml: .*{cause}"):
        read_file(cold)
