"""A sample, a die and tags, from wherever they are given to wherever they are read."""

import json
import sqlite3

import pytest
import tomlkit

import fetrig
from tests.rehearsal import DEVICE, TRANSFER, recipe

FACTS = {"sample": "W 7, =x", "die": [3, -2], "tags": {"Anneal": "400C; 1,5 h", "dose": "5"}}
OPTIONS = ("--sample", "W 7, =x", "--die", "3,-2", "--tag", "Anneal=400C; 1,5 h", "--tag", "dose=5")
TABLE = "vg,vd,id\n" + "".join(f"{n / 10},0.05,{1e-9 * 3**n}\n" for n in range(10))


@pytest.fixture
def facts_in(fetrig_cli):
    def read(path, *options):
        sweeps = json.loads(fetrig_cli("show", path, "--json", *options).stdout)["sweeps"]
        return [{key: sweep["device"][key] for key in FACTS} for sweep in sweeps]

    return read


@pytest.fixture
def measure(tmp_path, fetrig_cli):
    def run(text, *options, name="r.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        out = tmp_path / "run.fetrig"
        return out, fetrig_cli("run", tmp_path / name, "--out", out, "--sim", "inversion", *options)

    return run


def test_options_of_a_run_reach_every_export_and_python(measure, facts_in, fetrig_cli, tmp_path):
    run, done = measure(recipe(device={"sample": "old", "tags": {"dose": 5}}), *OPTIONS)
    assert "replaces the recipe's old" in " ".join(done.stderr.split())
    assert facts_in(run) == [FACTS]
    for layout in ("csv", "xlsx", "mdm"):
        fetrig_cli("export", run, "--to", tmp_path / layout, "--format", layout)
        assert facts_in(tmp_path / layout) == [FACTS], layout
    (frame,) = fetrig.load(run)
    device = fetrig.extract(frame, die=(0, 1), tags={"lot": "B"})[0].device
    assert (device.sample, device.die) == (FACTS["sample"], (0, 1))
    assert device.tags == {**FACTS["tags"], "lot": "B"}


def test_a_script_keeps_its_options_through_a_resume(measure, facts_in, fetrig_cli, tmp_path):
    script = (
        f"import os\ndevice = {DEVICE!r}\ndef sequence(run):\n"
        "    run.transfer(vg=[0, 1], vd=0.05)\n"
        f"    os.stat({str(tmp_path / 'go')!r})\n"
        "    run.device(die=[0, 0])\n    run.transfer(vg=[0, 1], vd=0.05)\n"
    )
    run, done = measure(script, *OPTIONS, name="s.py")
    assert done.exit_code == 1
    (tmp_path / "go").touch()
    assert fetrig_cli("resume", run).exit_code == 0
    assert facts_in(run) == [FACTS, FACTS | {"die": [0, 0]}]


def test_one_name_on_two_dies_is_two_devices_to_amend(measure, facts_in, fetrig_cli):
    devices = [{"die": [0, 0]}, {"die": [0, 1]}]
    run, _ = measure(tomlkit.dumps({"device": DEVICE, "devices": devices, "measure": [TRANSFER]}))
    assert "several devices" in fetrig_cli("amend", run, "--device", "D1", "--L", "2um").stderr
    assert "two devices" in fetrig_cli("amend", run, "--all", "--die", "1,1").stderr
    fetrig_cli("amend", run, "--device", "D1, die (0, 1)", *OPTIONS[:6])
    fetrig_cli("amend", run, "--all", "--tag", "dose=5")
    assert facts_in(run) == [{"sample": None, "die": [0, 0], "tags": {"dose": "5"}}, FACTS]


@pytest.mark.parametrize(
    ("fact", "version"), [("--sample=A", 2), ("--area=100um2", 2), ("--eot=2nm", 1)]
)
def test_a_released_run_gets_the_new_version_with_a_fact_that_its_own_lacks(
    tmp_path, fetrig_cli, request, fact, version
):
    run = tmp_path / "old.fetrig"
    run.write_bytes((request.config.rootpath / "tests/data/format-1.fetrig").read_bytes())
    assert fetrig_cli("amend", run, "--all", fact).exit_code == 0
    connection = sqlite3.connect(run)
    assert connection.execute("PRAGMA user_version").fetchone()[0] == version
    connection.close()


def test_notes_and_patterns_give_the_facts(tmp_path, facts_in):
    (tmp_path / "W7").mkdir()
    notes = "# sample: 1,5\n# die: 3, -2\n# tags: a=1, b=2\n# tag Dose: 5\n# Wafer: 9\n"
    (tmp_path / "notes.csv").write_text(notes + TABLE)
    tags = {"a": "1", "b": "2", "Dose": "5", "wafer": "9"}
    assert facts_in(tmp_path / "notes.csv") == [{"sample": "1,5", "die": [3, -2], "tags": tags}]
    (tmp_path / "W7/x3y-2_400C.csv").write_text(TABLE)
    (tmp_path / "fetrig.toml").write_text(
        'tags = { lot = 4 }\n[[files]]\npattern = "{sample}/x{die.x}y{die.y}_{tag.anneal}"\n'
    )
    tags = {"lot": "4", "anneal": "400C"}
    assert facts_in(tmp_path / "W7") == [{"sample": "W7", "die": [3, -2], "tags": tags}]


def test_an_export_keeps_two_folders_apart(tmp_path, facts_in, fetrig_cli):
    for name, table in (("A", TABLE), ("B", TABLE.replace("e-0", "e-1"))):
        (tmp_path / "in" / name).mkdir(parents=True)
        (tmp_path / "in" / name / "x.csv").write_text(table)
    fetrig_cli("export", tmp_path / "in", "--to", tmp_path / "out")
    assert sorted(facts["tags"]["folder"] for facts in facts_in(tmp_path / "out")) == ["A", "B"]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"die": [1.5, 2]}, "whole numbers"),
        ({"tags": {"a:b": 1}}, "name"),
        ({"sample": ""}, "1 to"),
    ],
)
def test_a_bad_fact_is_refused_by_its_key(measure, bad, cause):
    _, done = measure(recipe(device=bad))
    assert done.exit_code == 2 and f"device.{next(iter(bad))}" in done.stderr
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("option", "same", "other"),
    [
        ("T", "280.2", "77"),
        ("L", "1um", "2um"),
        ("W", "10um", "5um"),
        ("eot", "2nm", "3nm"),
        ("polarity", "n", "p"),
        ("sample", "A", "B"),
        ("die", "1,2", "2,1"),
        ("tag", "a=1", "a=2"),
    ],
)
def test_an_option_that_contradicts_a_file_warns(tmp_path, fetrig_cli, option, same, other):
    notes = ["W: 10um", "L: 1um", "EOT: 2nm", "polarity: n", "sample: A", "die: 1 2", "tag a: 1"]
    (path := tmp_path / "280K.csv").write_text("".join(f"# {note}\n" for note in notes) + TABLE)
    assert "replaces" not in fetrig_cli("show", path, f"--{option}", same).stderr
    assert "from the option replaces" in fetrig_cli("show", path, f"--{option}", other).stderr


def test_the_results_repeat_that_their_temperature_was_replaced(tmp_path):
    (path := tmp_path / "280K.csv").write_text(TABLE)
    with pytest.warns(UserWarning, match="77 K from the option replaces 280 K"):
        results = fetrig.extract(path, T=77)
    assert results and all(any("280 K" in text for text in r.warnings) for r in results)
