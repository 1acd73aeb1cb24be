"""`fetrig list`, `fetrig stats`, and the results that a finished run keeps."""

import contextlib
import json
import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import pytest

from fetrig.app import keep_results
from fetrig.data.runfile import checks, read_run
from fetrig.data.runfile.results import read_results
from fetrig.data.runfile.writer import RunWriter
from fetrig.data.version import __version__
from tests.app.runs import DEVICE, transfer, write_run
from tests.rehearsal import TRANSFER, recipe

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.fetrig"
TWO_DIES = recipe(
    device={"sample": "W7"},
    dies=[[0, 0], [1, 0]],
    define={"ion_w": "ion/W"},
    temperature={"points": [300, 200], "mode": "manual"},
)


def run(fetrig_cli, text, out, *options):
    (plan := out.with_suffix(".toml")).write_text(text, encoding="utf-8")
    done = fetrig_cli("run", plan, "--sim", "inversion", "--out", out, *options)
    assert done.exit_code == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def folder(tmp_path_factory, fetrig_cli):
    folder = tmp_path_factory.mktemp("runs")
    (folder / "old").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FETRIG_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        patch.setattr(keep_results, "_LEAST_TIME", 60.0)
        run(fetrig_cli, TWO_DIES, folder / "w7.fetrig", "--set", "vth_radial=20 mV")
    with contextlib.closing(sqlite3.connect(folder / "w7.fetrig")) as connection, connection:
        connection.execute("""UPDATE run SET value = '"2020-03-04T10:00:00+01:00"'
                              WHERE key = 'created'""")
    shutil.copy(FORMAT_1, folder / "old" / "without a suffix")
    (folder / "cut.fetrig").write_bytes((folder / "w7.fetrig").read_bytes()[:5000])
    (folder / "empty.fetrig").touch()
    return folder


def listed(fetrig_cli, *words):
    done = fetrig_cli("list", *words, "--json")
    assert done.exit_code == 0, done.stderr
    return {Path(row["path"]).name: row for row in json.loads(done.stdout)}


def test_every_run_has_a_line_and_no_point_is_read(folder, fetrig_cli, monkeypatch):
    monkeypatch.setattr(checks, "points_of", lambda *_: pytest.fail("it read points"))
    rows = listed(fetrig_cli, folder)
    assert {name: row["status"] for name, row in rows.items()} == {
        "w7.fetrig": "finished",
        "without a suffix": "paused",
        "cut.fetrig": "damaged",
        "empty.fetrig": "damaged",
    }
    facts = [rows["w7.fetrig"][key] for key in ("samples", "devices", "kinds", "sweeps", "dies")]
    assert facts == [["W7"], ["D1"], ["transfer"], 4, [[0, 0], [1, 0]]]
    assert (folder / "old" / "without a suffix").read_bytes() == FORMAT_1.read_bytes()
    done = fetrig_cli("list", folder)
    assert len(done.stdout.splitlines()) == 5 and "D1 on 2 dies" in done.stdout
    assert "cut short" in done.stderr


@pytest.mark.parametrize(
    ("where", "names"),
    [
        ("sample=W*", {"w7.fetrig"}),
        ("T<220, die=1,0", {"w7.fetrig"}),
        ("kind=noise", {"without a suffix"}),
        ("created=2020-03", {"w7.fetrig"}),
        ("created>2020-03", {"without a suffix"}),
        ("created>=2020-03-04, status!=paused", {"w7.fetrig"}),
        ("status=damaged", {"cut.fetrig", "empty.fetrig"}),
    ],
)
def test_runs_are_chosen_by_their_sweeps_date_and_status(folder, fetrig_cli, where, names):
    assert set(listed(fetrig_cli, folder, "--where", where)) == names


@pytest.mark.parametrize(
    ("where", "told"),
    [("sample=X", "W7"), ("created<2001", "2020-03-04"), ("created>March", "such as 2026-11")],
)
def test_a_choice_of_nothing_says_what_there_is(folder, fetrig_cli, where, told):
    done = fetrig_cli("list", folder, "--where", where)
    assert done.exit_code == 2 and told in done.stderr


def test_a_live_run_is_listed_and_a_missing_folder_is_an_error(tmp_path, fetrig_cli):
    assert listed(fetrig_cli, tmp_path) == {}
    writer = RunWriter.create(tmp_path / "live.fetrig", {})
    try:
        assert [row["status"] for row in listed(fetrig_cli, tmp_path).values()] == ["running"]
    finally:
        writer.close("finished", None)
    assert fetrig_cli("list", tmp_path / "none").exit_code == 2


def test_a_finished_run_keeps_the_numbers_of_extract_and_its_version(folder, fetrig_cli):
    rows = listed(fetrig_cli, folder, "--kept")
    kept = rows["w7.fetrig"]["kept"]
    assert (kept["program"], kept["whole"]) == (f"fetrig {__version__}", True)
    fresh = json.loads(fetrig_cli("extract", folder / "w7.fetrig", "--json").stdout)
    numbers = [row for row in fresh if row["value"] is not None]
    assert sorted(map(json.dumps, kept["results"])) == sorted(map(json.dumps, numbers))
    assert {"dvth_dt", "ion_w"} <= {row["name"] for row in numbers}
    assert rows["without a suffix"]["kept"] is rows["cut.fetrig"]["kept"] is None


def test_kept_results_stay_as_they_were_and_say_that_the_run_was_corrected(
    folder, fetrig_cli, tmp_path
):
    copy = Path(shutil.copy(folder / "w7.fetrig", tmp_path))
    fetrig_cli("note", copy, "a remark changes nothing")
    assert not read_results(copy).corrected_since
    fetrig_cli("amend", copy, "--all", "--sample", "W8")
    assert {each.device.sample for each in read_results(copy).results} == {"W7"}
    shown = fetrig_cli("list", copy, "--kept").stdout
    assert "W8" in shown and "corrections" in shown and "Vth lin" in shown


def test_without_time_a_run_keeps_what_was_found_live(tmp_path, fetrig_cli, monkeypatch):
    monkeypatch.setattr(keep_results, "_MOST_TIME", 0.0)
    monkeypatch.setattr(keep_results, "extract", lambda *_: pytest.fail("it extracted again"))
    (tmp_path / "share").mkdir()
    text = recipe(TRANSFER | {"vd": [0.05, 1.0]})
    run(fetrig_cli, text, tmp_path / "a.fetrig", "--copy-to", tmp_path / "share")
    kept = read_results(tmp_path / "share" / "a.fetrig")
    assert not kept.whole and {"vth_cc", "dibl"} <= {each.name for each in kept.results}


def test_a_run_is_finished_even_if_its_results_cannot_be_stored(tmp_path, fetrig_cli, monkeypatch):
    def full(*_, **__):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(keep_results, "store_results", full)
    assert "keeps no results" in run(fetrig_cli, recipe(), tmp_path / "a.fetrig").stderr
    assert read_run(tmp_path / "a.fetrig").status == "finished"


def test_stats_keeps_temperatures_apart_and_takes_formulas(folder, fetrig_cli):
    words = ("stats", folder / "w7.fetrig", "--define", "twice=2*vth_cc", "--by", "sample")
    rows = json.loads(fetrig_cli(*words, "--results", "twice", "--json").stdout)
    assert [(r["name"], r["group"]["sample"], round(r["group"]["T"]), r["n"]) for r in rows] == [
        ("twice", "W7", 200, 2),
        ("twice", "W7", 300, 2),
    ]
    assert rows[1]["sigma"] == pytest.approx(2 * 0.02 / 2**0.5, rel=0.03)
    shown = fetrig_cli(*words, "--where", "T>250").stdout
    assert "twice, T 300 K" in shown and "200 K" not in shown and "add --all" in shown


def test_stats_refuses_an_unknown_key(folder, fetrig_cli):
    done = fetrig_cli("stats", folder / "w7.fetrig", "--results", "ion", "--by", "sampel")
    assert done.exit_code == 2 and "sample" in done.stderr


@pytest.mark.parametrize("tag", ["T", "kind"])
def test_a_tag_that_is_named_like_a_fact_still_tells_samples_apart(tmp_path, fetrig_cli, tag):
    kinds = {"400C": 0.4, "500C": 0.5}
    sweeps = [
        transfer(number, device=replace(DEVICE, tags={tag: text}), vth=vth)
        for number, (text, vth) in enumerate(kinds.items(), 1)
    ]
    words = "stats", write_run(tmp_path / "a.fetrig", sweeps), "--results", "vth_lin", "--json"
    (pooled,) = json.loads(fetrig_cli(*words).stdout)
    assert pooled["pooled"] == [f"tag_{tag}"]
    apart = json.loads(fetrig_cli(*words, "--by", f"tag_{tag}").stdout)
    assert [each["group"] for each in apart] == [{f"tag_{tag}": text} for text in kinds]
    (one,) = json.loads(fetrig_cli(*words, "--where", f"tag_{tag}=500C").stdout)
    assert one["median"] == apart[1]["median"] > apart[0]["median"]
