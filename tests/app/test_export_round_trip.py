"""A run and its exports give the same results."""

import json

import pytest

import fetrig
from fetrig.data.dataset import Dataset
from fetrig.data.writers.export import export
from tests.app.runs import sweep

RECIPE = """
[device]
name = "=1+1<script>/../é"
polarity = "p"
W = "10 um"
L = "10 um"
EOT = "1.2 nm"
limits = { vg = [-1.5, 1.5], vd = [-1.2, 0.1], id = "60 uA", ig = "1 uA" }

[temperature]
points = [300, 280]

[[measure]]
kind = "transfer"
vg = { start = 0.2, stop = -1.4, step = "40 mV" }
vd = ["-20 mV", "-50 mV", -1.0]
double = true

[[measure]]
kind = "output"
vd = { start = 0, stop = -1.2, step = "50 mV" }
vg = [-0.7]

[[measure]]
kind = "split_cv"
vg = { start = 0.2, stop = -1.4, step = "40 mV" }
"""


@pytest.fixture(scope="module")
def run(fetrig_cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("round_trip")
    recipe, run = folder / "recipe.toml", folder / "a.fetrig"
    recipe.write_text(RECIPE, encoding="utf-8")
    state = {"FETRIG_STATE_DIR": str(folder / "state")}
    done = fetrig_cli("run", recipe, "--sim", "inversion", "--out", run, env=state)
    assert done.exit_code == 0, done.stderr
    assert fetrig_cli("amend", run, "--L", "9um").exit_code == 0
    assert fetrig_cli("exclude", run, 2).exit_code == 0
    return run


def results(fetrig_cli, path):
    rows = json.loads(fetrig_cli("extract", path, "--json").stdout)
    kept = ({k: v for k, v in row.items() if k not in ("sources", "sweeps")} for row in rows)
    return sorted(kept, key=lambda row: (row["name"], sorted(row["at"].items())))


@pytest.mark.parametrize("layout", ["csv", "xlsx", "mdm"])
def test_an_export_gives_the_results_of_its_run(fetrig_cli, run, tmp_path, layout):
    assert fetrig_cli("export", run, "--to", tmp_path, "--format", layout).exit_code == 0
    original = results(fetrig_cli, run)
    assert {"vth_y", "mu_eff_peak", "ron", "dvth_dt"} <= {r["name"] for r in original if r["value"]}
    assert results(fetrig_cli, tmp_path) == original


def test_an_export_keeps_the_units_that_a_plug_in_gave(tmp_path):
    columns = {"field": [0, 1, 2, 3], "hall": [0, 2, 4, 6]}
    made = sweep("iv", columns, swept="field", units={"field": "T", "hall": "V"})
    (file,) = export([Dataset("hall.fetrig", "run", sweeps=(made,))], tmp_path)
    assert {"field [T]", "hall [V]"} <= {*fetrig.load(file)[0].columns}
