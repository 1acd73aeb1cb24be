"""The example plug-in, installed as a user would, beside one that is broken in every way."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fetrig
from fetrig.analysis.table import methods, quantities
from fetrig.data import registry
from tests.bench.test_endings import DRAIN, assert_ends_gently
from tests.processes import wait_for
from tests.rehearsal import DEVICE, TRANSFER, logged, recipe

EXAMPLE = Path(__file__).parents[1] / "examples" / "plugin"
RESTED = TRANSFER | {"kind": "rested_transfer"}
BROKEN = """
[fetrig.drivers]
broken-smu = fetrig_broken:Smu
keithley-4200 = json:JSONDecoder
[fetrig.sequences]
not_a_measure = json:dumps
[fetrig.methods]
missing = no_such_module:method
[fetrig.formats]
broken = fetrig_broken:FORMAT
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    options = "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", site
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    (site / "fetrig_broken.py").write_text("raise SystemExit('no licence')")
    (broken := site / "broken-1.dist-info").mkdir()
    (broken / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (broken / "entry_points.txt").write_text(BROKEN)
    return site


def forget_plug_ins():
    for cached in (registry._entry_points, methods, quantities):
        cached.cache_clear()


@pytest.fixture(autouse=True)
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", os.environ.get("PYTHONPATH", ""))
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.delitem(sys.modules, "fetrig.app.cli.commands.export", raising=False)
    forget_plug_ins()
    yield
    forget_plug_ins()


def test_the_example_is_short():
    files = [EXAMPLE / "pyproject.toml", *EXAMPLE.rglob("*.py")]
    assert sum(len(file.read_text(encoding="utf-8").splitlines()) for file in files) < 200


def test_all_that_is_registered_is_listed_and_the_broken_ones_say_why(fetrig_cli):
    done = fetrig_cli("plugins", "--json")
    rows, kinds = json.loads(done.stdout), {"driver", "sequence", "method", "format"}
    for package in ("fetrig", "fetrig-example", "broken"):
        own = [row for row in rows if row["package"] == package]
        assert {row["kind"] for row in own} == kinds
        assert {"error" in row for row in own} == {package == "broken"}
    assert done.exit_code == 0 and "no licence" in done.stderr and "that name" in done.stderr


def test_all_four_work_together_like_fetrigs_own(tmp_path, fetrig_cli):
    path, run, files = tmp_path / "recipe.toml", tmp_path / "run.fetrig", tmp_path / "out"
    path.write_text(recipe(RESTED, TRANSFER), encoding="utf-8")
    simulated = "--sim", "inversion", "--analyzer", "example-smu"
    done = fetrig_cli("run", path, *simulated, "--out", run)
    assert done.exit_code == 0 and "Peak Ig" in done.stderr
    assert "Peak Ig" in fetrig_cli("extract", run).stdout
    assert fetrig_cli("export", run, "--to", files, "--format", "example-json").exit_code == 0
    measured, read = (
        [r.value for r in fetrig.extract(source) if r.name == "vth_lin"] for source in (run, files)
    )
    assert len(measured) == 2 and read == pytest.approx([measured[1]] * 2, abs=1e-3)
    assert fetrig_cli("report", run, "--out", tmp_path / "run.html").exit_code == 0
    assert "Peak Ig" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_a_script_calls_a_plug_ins_sequence_within_the_limits(tmp_path):
    with fetrig.measure(tmp_path / "run", DEVICE, sim="inversion") as run:
        (curve,) = run.rested_transfer(vg=TRANSFER["vg"], vd="50 mV")
        with pytest.raises(fetrig.InputError, match="limits"):
            run.rested_transfer(vg=[0, 1.6], vd=0.05)
        with pytest.raises(fetrig.InputError, match="is broken"):
            run.not_a_measure()
    assert curve["ig_peak"] == curve.data["ig"].abs().max()


@pytest.mark.parametrize(
    ("measure", "analyzer", "message"),
    [
        ({"kind": "not_a_measure"}, "example-smu", "line"),
        (TRANSFER, "broken-smu", "no licence"),
        (TRANSFER | {"sweep": "instrument"}, "example-smu", "no sweep of its own"),
    ],
)
def test_what_a_plug_in_cannot_do_is_bad_input(tmp_path, fetrig_cli, measure, analyzer, message):
    (tmp_path / "recipe.toml").write_text(recipe(measure), encoding="utf-8")
    options = "--sim", "inversion", "--analyzer", analyzer, "--out", tmp_path / "run"
    done = fetrig_cli("run", tmp_path / "recipe.toml", *options)
    assert done.exit_code == 2 and message in done.stderr


def test_the_guardian_and_safe_serve_a_plug_ins_source(serve, fetrig_cli):
    served = serve("--analyzer", "example-smu", "--speed", 10)
    process = served.run(recipe(RESTED | {"vd": 1.0, "rest": 6000}))
    wait_for(lambda: served.level(DRAIN) == 1)
    process.kill()
    assert_ends_gently(served)
    wait_for(lambda: "the guardian ramped down" in "".join(logged(served.stored(), "fault")))
    with served.bench.open("a", encoding="utf-8") as bench:
        for model in ("broken-smu", "uninstalled"):
            bench.write(f'[instruments.{model}]\nmodel = "{model}"\nresource = "{model}"\n')
    assert fetrig_cli("safe", "--bench", served.bench).exit_code == 0
