import contextlib
import json
import shutil
import sqlite3
from dataclasses import replace

import pytest

from fetrig.data.runfile import read_run
from tests.app.runs import DEVICE, add_sweep, start_run, transfer, write_run


@pytest.fixture
def run(tmp_path):
    other = replace(DEVICE, name="D2", L=2e-6, channels=4)
    sweeps = [transfer(1), transfer(2, T=77.0), transfer(3, device=other)]
    return write_run(tmp_path / "a.fetrig", sweeps)


def raw(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return [connection.execute(f"SELECT * FROM {t}").fetchall() for t in ("blocks", "sweeps")]


def excluded(path):
    return [sweep.id for sweep in read_run(path).sweeps if sweep.excluded]


def test_edits_change_the_numbers_and_undo_restores_them_with_the_same_bytes(fetrig_cli, run):
    def mobilities():
        results = json.loads(fetrig_cli("extract", run, "--json").stdout)
        return [result["value"] for result in results if result["name"] == "mu0"]

    measured, before = raw(run), mobilities()
    fetrig_cli("amend", run, "--device", "D1", "--L", "3um")
    fetrig_cli("exclude", run, 2, "--reason", "probe lifted")
    fetrig_cli("note", run, "helium low")
    assert mobilities() == pytest.approx([3 * before[0], before[2]])
    assert measured[0] and raw(run) == measured
    for command in ("amend", "exclude", "note"):
        assert fetrig_cli(command, run, "--undo").exit_code == 0
    assert mobilities() == before and raw(run) == measured
    listed = fetrig_cli("amend", run).stdout
    assert listed.count("(undone)") == 3 and "probe lifted" in listed and "helium low" in listed
    assert [path.name for path in run.parent.iterdir()] == [run.name]


@pytest.mark.parametrize("words", ["note", "note --edit", "amend", "exclude", "exclude --edit"])
@pytest.mark.parametrize("digits", [30, 5000])
def test_a_number_of_any_length_is_refused_in_words(fetrig_cli, run, words, digits):
    command, *option = words.split()
    result = fetrig_cli(command, run, "--undo", *option, "9" * digits)
    assert result.exit_code == 2 and "Error: " in result.stderr


def test_a_renamed_device_is_amended_by_its_new_name(fetrig_cli, run):
    fetrig_cli("amend", run, "--device", "D1", "--name", "x'; DROP TABLE blocks")
    fetrig_cli("amend", run, "--device", "x'; DROP TABLE blocks", "--eot", "3 nm")
    assert [s.device.eot for s in read_run(run).sweeps] == pytest.approx([3e-9, 3e-9, 2e-9])
    fetrig_cli("amend", run, "--undo", 1)
    device = read_run(run).sweeps[0].device
    assert (device.name, device.eot) == ("D1", pytest.approx(3e-9))


def test_a_width_is_the_total_unless_the_channels_are_given(fetrig_cli, run):
    fetrig_cli("amend", run, "--device", "D2", "--W", "8um")
    assert read_run(run).sweeps[2].device.total_width == pytest.approx(8e-6)
    fetrig_cli("amend", run, "--all", "--W", "8um", "--channels", 2)
    assert [s.device.total_width for s in read_run(run).sweeps] == pytest.approx([16e-6] * 3)


def test_one_of_several_excluded_sweeps_comes_back(fetrig_cli, run):
    fetrig_cli("exclude", run, "1-2", "--sweep", 3)
    fetrig_cli("exclude", run, 3, "--undo")
    assert excluded(run) == [1, 2]
    fetrig_cli("exclude", run, "--undo", "--edit", 1)
    assert excluded(run) == []


def test_a_live_run_takes_edits_and_goes_on(fetrig_cli, tmp_path):
    path = tmp_path / "live.fetrig"
    writer = start_run(path, [transfer(1)])
    for words in (("amend", path, "--L", "2um"), ("exclude", path, 1), ("note", path, "a", "b")):
        assert fetrig_cli(*words).exit_code == 0
    add_sweep(writer, transfer(2))
    live = read_run(path)
    writer.close("finished", None)
    assert (live.status, live.log[-1].text) == ("running", "edit 3: a b")
    assert [(s.device.L, s.excluded) for s in live.sweeps] == [(2e-6, True), (2e-6, False)]


def test_a_copy_without_its_log_is_left_untouched(fetrig_cli, tmp_path):
    writer = start_run(tmp_path / "live.fetrig", [transfer(1)])
    copy = shutil.copy(tmp_path / "live.fetrig", tmp_path / "copy.fetrig")
    writer.close("finished", None)
    before = copy.read_bytes()
    result = fetrig_cli("note", copy, "hello")
    assert (result.exit_code, copy.read_bytes()) == (2, before)
    assert "-wal" in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("amend --L 1um", "D1, D2"),
        ("amend --device D3 --L 1um", "no device is named 'D3'"),
        ("amend --device D1 --L 10", "give a unit"),
        ("amend --device D1 --T 4", "77 to 300 K"),
        ("amend --device D1 --name D2", "two devices"),
        ("amend --all --name X", "two devices"),
        ("amend --all --W 1um", "differ in their channels"),
        ("amend --all --eot 1nm --cox 0.01", "not both"),
        ("amend --device D1", "at least one fact"),
        ("amend --undo", "no amend edit"),
        ("exclude 9", "no sweep 9"),
        ("exclude 3-1", "a range such as"),
        ("exclude 1 --undo", "not excluded"),
        ("exclude", "name a sweep"),
        ("note", "empty"),
        ("note --undo 5", "no note edit 5"),
    ],
)
def test_a_bad_edit_says_why_and_writes_nothing(fetrig_cli, run, words, message):
    before = run.read_bytes()
    command, *rest = words.split()
    result = fetrig_cli(command, run, *rest)
    assert (result.exit_code, run.read_bytes()) == (2, before)
    assert message in result.stderr


def test_a_lab_file_is_pointed_to_the_reading_options(fetrig_cli, tmp_path):
    (tmp_path / "a.csv").write_text("vg,id\n0,0\n", encoding="utf-8")
    result = fetrig_cli("amend", tmp_path / "a.csv", "--L", "1um")
    assert result.exit_code == 2 and "fetrig.toml" in result.stderr
