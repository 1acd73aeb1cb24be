"""Names and encodings that differ between systems."""

import os
import subprocess
import sys

import pytest

import fetrig
from fetrig.app.cli.main import expand_wildcards
from fetrig.data.errors import InputError
from fetrig.data.file_names import RUN_SIDE_FILES, why_windows_refuses
from fetrig.data.runfile import read_run
from tests.app.runs import transfer, write_run
from tests.processes import FETRIG
from tests.queued import QUICK

pytestmark = pytest.mark.windows

UNUSABLE = {"x" * 300: "too long", "/".join(["folder"] * 5000): "too long", "a\0b": "zero byte"}
if sys.platform == "win32":
    UNUSABLE |= {"D1 12:30": "allow ':'", "aux": "is a device", "what?": "allow '?'"}
else:
    UNUSABLE |= {"a\ud800": "cannot hold"}
SIM = "--sim inversion"


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.toml").write_text(QUICK, encoding="utf-8")
    (tmp_path / "b.toml").write_text("[instruments]", encoding="utf-8")
    write_run(tmp_path / "run", [transfer()])


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name} @" for name in ("show", "extract", "resume", "pause", "abort", "continue")),
        *("init @", "note @ text", "amend @ --W 1um", "exclude @ 1", "demo --out @"),
        *("export @ --to out", "export run --to @", "plot @ --out a.png", "plot run --out @.png"),
        *("report @ --out a.html", "report run --out @.html", "gui @", "replay @"),
        *("gui run --screenshot @.png", "safe --bench @", "probe --bench @"),
        *("check --bench b.toml --transcript @", "compensate --bench @ --setup cgc"),
        *(f"run @ {SIM} --out new", f"run r.toml {SIM} --out @", "run r.toml --sim @ --out new"),
        *(f"run r.toml {SIM} --out new --{option} @" for option in ("like", "copy-to")),
        *("sim @ --write-bench new", "sim inversion --write-bench @"),
        *(f"queue add r.toml {SIM} --out @", "queue add r.toml --sim @ --out new"),
    ],
)
def test_a_name_that_the_system_cannot_use_gets_a_message(fetrig_cli, tmp_path, line):
    for name, cause in UNUSABLE.items():
        done = fetrig_cli(*(word.replace("@", name) for word in line.split()))
        assert done.exit_code == 2 and cause in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b.toml", "r.toml", "run"]


@pytest.mark.parametrize(("name", "cause"), UNUSABLE.items(), ids=list(UNUSABLE.values()))
def test_programs_get_the_same_message(name, cause):
    for call in (fetrig.load, lambda out: fetrig.measure(out, {}, sim="inversion").__enter__()):
        with pytest.raises(InputError, match=cause):
            call(name)


def test_an_unusable_name_does_not_hide_the_other_files(fetrig_cli):
    done = fetrig_cli("extract", "x" * 300, "run")
    assert done.exit_code == 2 and "too long" in done.stderr and "Vth" in done.stdout


def test_a_runs_name_leaves_room_for_the_files_beside_it(fetrig_cli, tmp_path):
    name = "x" * (256 - RUN_SIDE_FILES)
    done = fetrig_cli("run", "r.toml", *SIM.split(), "--out", name)
    assert done.exit_code == 2 and "is too long" in done.stderr


@pytest.mark.parametrize(
    ("path", "refused"),
    [
        *((path, False) for path in (r"C:\a\Ω 4 K.fetrig", r"..\a", "C:a", r"\\pc\share\a", ".")),
        *((path, False) for path in ("console.csv", "com10", r"\\?\C:\aux")),
        *((path, True) for path in (r"C:\a\12:30.csv", r"a\COM1.fetrig", r"nul\a", "a.", r"a \b")),
    ],
)
def test_the_names_that_windows_refuses(path, refused):
    assert bool(why_windows_refuses(path)) == refused


def test_wildcards_are_expanded_only_where_files_are_meant(tmp_path):
    for name in ("D[1].csv", "D1.csv"):
        (tmp_path / name).touch()
    assert expand_wildcards(["extract", "*.csv", "*.mdm"])[1:] == ["D1.csv", "D[1].csv", "*.mdm"]
    assert expand_wildcards(["gui", "D[1].csv", "D[1].*"])[1:] == ["D[1].csv", "D[1].csv"]
    assert expand_wildcards(["note", "run", "*", "%PATH%"])[2:] == ["*", "%PATH%"]
    assert expand_wildcards(["plot", "--device", "D1*", "--no-titles", "D1*"])[2::2] == [
        "D1*",
        "D1.csv",
    ]


def test_an_error_spells_out_control_characters(fetrig_cli):
    said = fetrig_cli("list", "no\x9b2J").stderr
    assert "no\\x9b2J" in said and "\x9b" not in said


@pytest.mark.parametrize(
    "program", [FETRIG, [sys.executable, "-c", "import fetrig, sys; fetrig.command(*sys.argv[1:])"]]
)
def test_redirected_output_is_utf8(program):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    words = [*program, "extract", "run", "Ω.csv", "--all"]
    done = subprocess.run(words, env=environment, capture_output=True, check=False)
    assert "θ" in done.stdout.decode() and "Error: Ω.csv" in done.stderr.decode()


@pytest.mark.parametrize(
    "name", ["Ω θ 測定 #1 100%", *(["caf\udce9"] if sys.platform == "linux" else [])], ids=ascii
)
def test_every_command_works_with_a_name_from_another_code_page(fetrig_cli, tmp_path, name):
    (tmp_path / name).mkdir()
    recipe, run = (tmp_path / name / f"{name}.{suffix}" for suffix in ("toml", "fetrig"))
    recipe.write_text(QUICK.replace("points = 5", "points = 30"), encoding="utf-8")
    faulty = fetrig_cli("run", recipe, *SIM.split(), "--out", run, "--fault", "garbled@1.5s")
    assert faulty.exit_code == 1
    for words in (
        ("resume", run),
        ("note", run, name),
        ("exclude", run, 1, "--reason", name),
        ("amend", run, "--name", name),
        ("run", recipe, "--sim", run, "--out", "again"),
        *(("show", run, *flag) for flag in ([], ["--json"])),
        *(("extract", run.parent, flag) for flag in ("--all", "--csv", "--json")),
        *(
            ("export", run, "--to", f"{name}2", "--format", f)
            for f in ("csv", "xlsx", "mdm", "origin")
        ),
        ("plot", run.parent, "--out", run.with_suffix(".svg")),
        ("report", run, "--out", run.with_suffix(".html")),
    ):
        done = fetrig_cli(*words)
        assert done.exit_code == 0, (words, done.stderr)
    assert read_run(run).status == "finished"
