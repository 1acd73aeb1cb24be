"""A recipe's dies, through which the operator or the matrix steps."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from fetrig.analysis.extraction import extract_curve
from fetrig.app.dry_run import dry_run
from fetrig.app.simulation import simulated_bench
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.engine.journal import Listener
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from fetrig.sims.devices.presets import build_preset
from tests.rehearsal import Rehearsal, complete, logged, recipe

DIES = [[0, 0], [1, 0], [2, -1]]
BRIEF = {"kind": "transfer", "vg": [0.0, 0.6, 1.2], "vd": 0.05}


def pins(first):
    return dict(zip(("gate", "drain", "source", "body"), range(first, first + 4), strict=True))


def plan_of(given=None, **tables):
    return parse_plan(Document("wafer.toml", recipe(BRIEF, **tables)), given)


def landings(run):
    return [text for text in logged(run, "question") if text.startswith("Land")]


def test_the_operator_moves_from_die_to_die_with_the_outputs_at_zero(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(dies=DIES), vth_radial="10 mV")
    when_asked = []

    class Watching(Listener):
        def event(self, event):
            if event.text.startswith("Land"):
                when_asked.append(np.nan_to_num(rehearsal.volts[-1]).any())

    run = rehearsal.run(Watching())
    assert landings(run) == [f"Land the probes on D1, die {tuple(die)}." for die in DIES]
    assert when_asked == [False] * 3
    rehearsal.assert_gentle()
    vth = [next(r.value for r in extract_curve(s) if r.name == "vth_cc") for s in run.sweeps]
    assert np.diff(vth) == pytest.approx([0.01, 0.04], abs=0.002)
    assert list(run.facts["limits"]) == ["D1"]


def test_a_probe_card_is_landed_once_a_die(tmp_path):
    devices = [{"name": "A", "pins": pins(1)}, {"name": "B", "pins": pins(5)}]
    run = Rehearsal(tmp_path, recipe(BRIEF, dies=DIES[:2], devices=devices)).run()
    assert [(s.device.name, s.device.die[0]) for s in run.sweeps] == [
        *(("A", 0), ("B", 0), ("A", 1), ("B", 1))
    ]
    assert landings(run) == [f"Land the probes on A, die ({x}, 0)." for x in (0, 1)]


def test_devices_on_two_dies_with_the_same_pins_are_not_measured_without_a_move(tmp_path):
    devices = [{"name": "A", "die": die, "pins": pins(1)} for die in DIES[:2]]
    assert len(landings(Rehearsal(tmp_path, recipe(BRIEF, devices=devices)).run())) == 2


def test_the_matrix_steps_through_bonded_dies(tmp_path):
    dies = [{"die": [0, 0], "pins": pins(1)}, {"die": [1, 0], "pins": pins(5)}]
    rehearsal = Rehearsal(tmp_path, recipe(BRIEF, dies=dies), vth_radial="50 mV")
    run = rehearsal.run()
    assert not landings(run)
    assert {output for _, output in rehearsal.simulator.routes} <= {5, 6, 7, 8}
    first, second = (sweep.columns["id"][1] for sweep in run.sweeps)
    assert 0.5 * first < second < 0.9 * first


def test_a_resume_carries_on_at_its_die_and_temperature(tmp_path):
    temperature = {"points": [300, 200], "mode": "manual"}
    rehearsal = Rehearsal(tmp_path, recipe(BRIEF, dies=DIES, temperature=temperature))

    class Stopping(Listener):
        def sweep(self, sweep):
            if sweep.id == 4:
                rehearsal.stop()

    before = len(landings(rehearsal.run(Stopping())))
    run = rehearsal.run()
    taken = [(round(s.at["T"]), list(s.device.die)) for s in complete(run)]
    assert taken == [(kelvin, die) for kelvin in (300, 200) for die in DIES]
    assert before == 4 and landings(run)[4] == "Land the probes on D1, die (1, 0)."


def test_a_dry_run_counts_the_dies_and_says_when_the_operator_is_needed():
    devices = [{"name": "A"}, {"name": "monitor", "die": [1, 0]}]
    forecast = dry_run(plan_of(dies=DIES, devices=devices), simulated_bench(), None)
    asked = [text for _, text in forecast.questions if text.startswith("Land")]
    assert forecast.sweeps == len(asked) == 4
    assert asked[2] == "Land the probes on monitor, die (1, 0)."


def test_the_option_chooses_one_of_the_dies():
    devices = [{"name": "A"}, {"name": "monitor", "die": [0, 0]}]
    plan = plan_of({"die": [1, 0]}, dies=DIES, devices=devices)
    assert [each.label for each in plan.specimens] == ["A, die (1, 0)"]
    with pytest.raises(InputError, match=r"nothing on die \(7, 7\)"):
        plan_of({"die": [7, 7]}, dies=DIES)


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        ({"dies": [[0, 0], [0, 0]]}, r"dies\[2\]: die \(0, 0\) is listed twice"),
        ({"dies": [0, 1]}, r"dies\[1\]: expected two whole numbers"),
        ({"dies": [[0, 0.5]]}, "two whole numbers"),
        ({"dies": DIES, "device": {"die": [0, 0]}}, "die or dies"),
        ({"device": {"dies": DIES}}, "at the top of the recipe"),
        ({"dies": DIES, "devices": [{"name": "A", "die": [5, 5]}]}, "not among the dies"),
        ({"dies": DIES, "devices": [{"name": "A"}, {"name": "A", "die": [0, 0]}]}, "of its own"),
        ({"dies": [{"die": [0, 0], "pins": {"gait": 1}}]}, "pins.gait"),
        (
            {"dies": [{"die": [0, 0], "pins": pins(1)}], "devices": [{"name": "A"}, {"name": "B"}]},
            "several devices",
        ),
    ],
)
def test_mistakes_in_the_dies_name_their_key(tables, told):
    with pytest.raises(InputError, match=told):
        plan_of(**tables)


def test_simulated_devices_differ_by_pelgroms_law_and_repeat():
    def vth(name):
        device = Device(name, "n", 1e-6, 0.25e-6)
        return build_preset("inversion", device, {"a_vth": "4 mV um"}).parameters.vth

    assert vth("a") == vth("a")
    differences = [vth(f"a{n}") - vth(f"b{n}") for n in range(200)]
    assert np.std(differences) == pytest.approx(8e-3, rel=0.15)


@pytest.mark.slow
def test_the_commands_in_the_example_work_and_give_back_its_mismatch(
    fetrig_cli, tmp_path, monkeypatch
):
    shutil.copytree(Path(__file__).parents[2] / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = Path("examples/wafer.toml").read_text(encoding="utf-8")
    for line in re.findall(r"(?m)^# +fetrig (.*)", text):
        done = fetrig_cli(*shlex.split(line))
        assert done.exit_code == 0, done.stderr
    (found,) = json.loads(fetrig_cli("extract", "W1.fetrig", "--results", "a_vth", "--json").stdout)
    assert found["value"] == pytest.approx(3e-9, abs=2 * found["stderr"])
