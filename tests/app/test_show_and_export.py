import csv
import json

import numpy as np
import pytest

from fetrig.data.dataset import Event
from fetrig.data.device import Device
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.writer import RunWriter
from tests.lab_files import MDM, TABLE


@pytest.fixture
def lab_file(tmp_path):
    path = tmp_path / "a.mdm"
    path.write_text(MDM, encoding="utf-8")
    return path


def test_show_json_follows_the_contract(fetrig_cli, lab_file):
    result = fetrig_cli("show", lab_file, "--json", "--L", "2um", "--T", "25C", "--eot", "2 nm")
    shown = json.loads(result.stdout)
    sweep = shown["sweeps"][1]
    assert (result.exit_code, shown["status"]) == (0, "imported")
    assert [sweep[key] for key in ("id", "kind", "points", "complete")] == [2, "transfer", 3, True]
    assert sweep["at"] == {"T": 298.15, "vd": -1.2}
    assert (sweep["device"]["L"], sweep["device"]["name"]) == (2e-6, None)
    assert sweep["device"]["cox"] == pytest.approx(0.017266, rel=1e-4)


def test_show_says_where_each_fact_came_from_and_keeps_a_name_as_text(fetrig_cli, lab_file):
    output = fetrig_cli("show", lab_file, "--name", "[red]\x1b[2J").stdout
    lines = [line.split() for line in output.splitlines()]
    assert ["L", "130", "nm", "header"] in lines
    assert ["name", "[red]\\x1b[2J", "option"] in lines
    assert "1 flagged" in output


@pytest.mark.parametrize(
    "options",
    [
        ["--W", "10"],
        ["--T", "-3"],
        ["--vd", "1 A"],
        ["--column", "gate=V1"],
        ["--column", "vg"],
        ["--cox", "1e-3", "--eot", "1nm"],
    ],
)
def test_a_bad_option_exits_2_and_is_named(fetrig_cli, lab_file, options):
    result = fetrig_cli("show", lab_file, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert options[0] in result.stderr


def test_a_damaged_file_in_a_folder_exits_2_after_the_others_are_shown(fetrig_cli, lab_file):
    (lab_file.parent / "notes.txt").write_text("Cold today.", encoding="utf-8")
    assert fetrig_cli("show", lab_file.parent).exit_code == 0
    (lab_file.parent / "cut.mdm").write_text(MDM[:600], encoding="utf-8")
    result = fetrig_cli("show", lab_file.parent, "--json")
    assert [sweep["source"] for sweep in json.loads(result.stdout)["sweeps"]] == [str(lab_file)] * 2
    assert result.exit_code == 2
    assert "cut.mdm: line " in result.stderr and "notes.txt" in result.stderr


def test_a_run_shows_its_status_instruments_and_log_and_takes_options(fetrig_cli, tmp_path):
    path = tmp_path / "night_300K"
    facts = {
        "instruments": {"analyzer": {"identity": "KI4200 1.0", "cards": ["SMU1", "SMU2"]}},
        "plan": {"path": "idvg.toml", "text": "[device]\nname = 'D1'"},
        "plan until 03:00": {"path": "old.toml", "text": ""},
        "limits": {"D1": {"vg": [-1.5, 1.5], "slew": None, "ig": 1e-6}},
    }
    writer = RunWriter.create(path, facts)
    heading = Heading("transfer", ("vg", "id"), Device("D1", L=1e-6), {"vd": 0.05})
    writer.begin_sweep(heading, 0, np.array([0, 1e-9, 0, 1, 1e-6, 0], "<f8").tobytes())
    writer.log(Event("2030-01-01T03:00:00+00:00", 5.0, "fault", "gate leak"))
    writer.close("failed", "gate leak")
    before = path.read_bytes()
    shown = json.loads(fetrig_cli("show", path, "--json", "--L", "2um").stdout)
    (sweep,) = shown["sweeps"]
    assert (shown["status"], sweep["complete"], sweep["at"]) == ("failed", False, {"vd": 0.05})
    assert (sweep["device"]["L"], path.read_bytes()) == (2e-6, before)
    output = fetrig_cli("show", path).stdout
    assert all(text in output for text in ("failed", "KI4200 1.0", "gate leak", "incomplete"))
    assert "D1  vg -1.5 V to 1.5 V, ig 1 µA\n" in output
    assert "recipe until 03:00  old.toml" in output
    full = fetrig_cli("show", path, "--full").stdout
    for detail in ("    [device]\n    name = 'D1'\n", "cards: SMU1, SMU2"):
        assert detail in full
        assert detail not in output


def test_export_keeps_the_facts_that_options_gave(fetrig_cli, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE, encoding="utf-8")
    result = fetrig_cli("export", tmp_path / "a.csv", "--to", tmp_path / "out", "--T", "77")
    assert result.stdout.strip() == str(tmp_path / "out" / "a_transfer_77K.csv")
    shown = json.loads(fetrig_cli("show", tmp_path / "out", "--json").stdout)
    assert [sweep["at"] for sweep in shown["sweeps"]] == [{"T": 77, "vd": 0.1}, {"T": 77, "vd": 1}]
    assert fetrig_cli("export", tmp_path / "a.csv", "--to", tmp_path / "a.csv").exit_code == 2


def test_every_measured_file_gives_its_curves_and_points(fetrig_cli, reference_data):
    folder = reference_data / "measured"
    with (folder / "expected.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    kinds = {"idvg": "transfer", "idvd": "output", "impedance": "other", "spectrum": "noise"}
    for row in (row for row in rows if row["kind"] != "companion"):
        options = [f"--{name}={row[f'{name}_um']}um" for name in "WL" if row[f"{name}_um"]]
        for word in row["read_as"].split():
            options.append(f"--{word}" if word[-1].isdigit() else f"--column={word}")
        result = fetrig_cli("show", folder / row["path"], "--json", *options)
        if row["kind"] == "empty":
            assert (result.exit_code, "no data" in result.stderr) == (2, True)
            continue
        found = [(s["kind"], s["points"]) for s in json.loads(result.stdout)["sweeps"]]
        one = (kinds.get(row["kind"], row["kind"]), int(row["points"]))
        assert found == [one] * int(row["curves"]), row["path"]
