import pickle

import pytest

from fetrig.data.errors import InputError
from fetrig.data.readers import Hints, folders, read_paths
from fetrig.data.readers.facts.in_names import facts_in_name
from tests.lab_files import MDM, TABLE

BARE = "vg,id\n1.8,0\n0.9,-1e-6\n0,-2e-6\n"


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        (
            "sky130_fd_pr__pfet_01v8_w1p68u_l0p15u_m3(1_IDVG)_4K_VD_-0.1",
            {"polarity": "p", "W": 1.68e-6, "L": 0.15e-6, "channels": 3, "T": 4, "vd": -0.1},
        ),
        ("nmos~W10u0_L0u13~300K", {"polarity": "n", "W": 10e-6, "L": 0.13e-6, "T": 300}),
        ("W1000_L500_idvg_Vd-0V05Vb0V0_T4.2K", {"vd": -0.05, "vb": 0, "T": 4.2}),
        ("vgs-id#1@_vds_100mV_vgs_-40_60V_L4S", {"vd": 0.1}),
        ("nmos_and_pmos_300K_to_77K_100KHz", {}),
        ("Id_vs_Vd_2_IdVg_1.5V", {}),
    ],
)
def test_a_name_gives_only_what_it_states_beyond_doubt(name, facts):
    assert facts_in_name(name) == facts


def test_options_beat_the_toml_which_beats_the_header_which_beats_the_name(read, tmp_path):
    (tmp_path / "fetrig.toml").write_text('L = "2 um"\nW = "3 um"\n', encoding="utf-8")
    (sweep,) = read("# L: 1 um\n# T: 77 K\n" + BARE, "nfet_300K.csv", W=4e-6).sweeps
    assert (sweep.device.W, sweep.device.L, sweep.at["T"]) == (4e-6, 2e-6, 77)
    assert sweep.origins == {
        "W": "option",
        "L": "fetrig.toml",
        "T": "header",
        "polarity": "file name",
    }


def test_a_given_width_is_the_total_unless_channels_come_with_it(read):
    assert read(MDM, W=120e-6).sweeps[0].device.total_width == 120e-6
    assert "total of all 12" in read(MDM, W=5e-6).warnings[0]
    assert read(MDM, W=5e-6, channels=2).sweeps[0].device.total_width == 10e-6


def test_one_bias_does_not_replace_a_stepped_one(read):
    dataset = read(TABLE, vd=0.5)
    assert [sweep.at["vd"] for sweep in dataset.sweeps] == [0.1, 1]
    assert "several values" in dataset.warnings[0]


def test_voltages_are_referred_to_the_source(read):
    (sweep,) = read(BARE, vs=1.8, vd=1.75, vb=1.8).sweeps
    assert sweep.at == {"vd": -0.05, "vb": 0}
    assert sweep.columns["vg"].tolist() == [0, -0.9, -1.8]


def test_the_toml_picks_files_by_glob_and_takes_values_from_their_names(read, tmp_path):
    (tmp_path / "cold").mkdir()
    (tmp_path / "fetrig.toml").write_text(
        '[[files]]\nglob = "cold/*.CSV"\npattern = "{name}_L{L:nm}_*t{T}"\nvd = "50 mV"\n'
        'columns = { id = "I2" }\n[[files]]\nglob = "*.txt"\nvd = 9\n',
        encoding="utf-8",
    )
    (sweep,) = read(BARE.replace("id", "I2"), "cold/D1_L250_x_t4p2.csv").sweeps
    assert (sweep.device.name, sweep.device.L, sweep.at) == ("D1", 250e-9, {"vd": 0.05, "T": 4.2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('polarty = "n"', "did you mean 'polarity'"),
        ('[[files]]\nW = "3 V"', "entry 1: W: '3 V'"),
        ("W = 10", "give a unit"),
        ("\nW = 10 um", "line 2"),
    ],
)
def test_a_mistake_in_the_toml_is_named(read, tmp_path, text, message):
    (tmp_path / "fetrig.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"fetrig\.toml: .*{message}"):
        read(BARE)


@pytest.fixture
def folder(tmp_path):
    files = {"a.csv": TABLE, "deep/b.mdm": MDM, "cut.mdm": MDM[:600], "notes.txt": "Cold today."}
    files |= {"LICENSE.txt": "MIT", "a.csv-wal": "x", "empty.csv": ""}
    (tmp_path / "deep").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def names(items):
    return [item.path.replace("\\", "/").rpartition("/")[2] for item in items]


def test_a_folder_tells_damaged_files_from_strays_and_hides_no_good_one(folder):
    steps = []
    reading = read_paths([folder], progress=lambda *step: steps.append(step))
    assert [dataset.format for dataset in reading.datasets] == ["table", "mdm"]
    assert names(reading.failures) == ["cut.mdm"]
    assert names(reading.strays) == ["empty.csv", "notes.txt"]
    assert names(reading.passed_over) == ["LICENSE.txt", "a.csv-wal"]
    assert steps[-1] == (5, 5)


def test_a_stray_that_is_named_is_a_failure_and_no_file_is_read_twice(folder):
    reading = read_paths([folder / "a.csv", folder / "notes.txt", folder / "gone.csv", folder])
    assert len(reading.datasets) == 2
    assert names(reading.failures) == ["notes.txt", "gone.csv", "cut.mdm"]


def test_an_empty_folder_is_a_failure(tmp_path):
    assert "no measurements" in read_paths([tmp_path]).failures[0].message


def test_other_processes_read_the_same(folder, monkeypatch):
    monkeypatch.setattr(folders, "available_workers", lambda: 2)
    hints = Hints(L=1e-6, columns={"vg": "Vg"})
    assert pickle.loads(pickle.dumps(hints)) == hints
    files = [folder / "a.csv", folder / "notes.txt", folder / "deep" / "b.mdm"]
    table, stray, mdm = folders._read_in_parallel(files, hints)
    assert (table.sweeps[1].at, mdm.sweeps[0].device.L) == ({"vd": 1}, 1e-6)
    assert isinstance(stray, folders.ForeignFileError)
