"""Probing and the wiring check keep to a recipe's limits, as the device's witness sees it."""

import contextlib
import json

import numpy as np
import pytest

from fetrig.app.simulation import in_process
from fetrig.bench.session import BenchAccess
from tests.rehearsal import TRANSFER, Rehearsal, assert_gentle, recipe


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A simulated bench in this process, which the commands reach through any bench file."""
    lab = Rehearsal(tmp_path, recipe())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(BenchAccess, "of", lambda bench: in_process(lab.simulator, lab.bench))
    (tmp_path / "bench.toml").write_text(lab.bench.document.text, encoding="utf-8")
    return lab


@pytest.fixture
def command(lab, tmp_path, fetrig_cli):
    def command(text, *words, name="recipe.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return fetrig_cli(*words, "--bench", "bench.toml", "--recipe", name)

    return command


TWO_DEVICES = recipe(devices=[{"name": "A"}, {"name": "B", "limits": {"vg": [-0.5, 1.3]}}])
SCRIPT = "print('hello')\ndevice = {'limits': {'vg': [-1, 1]}}\ndef sequence(run): pass\n"


@pytest.mark.parametrize(
    ("name", "text", "option", "cause"),
    [
        ("r.toml", recipe(), "--vg=-1.9", "r.toml: vg = -1.9 V is beyond device.limits.vg"),
        ("r.toml", recipe(limits={"vd": [0, 1]}), "--vd=-0.01", "beyond device.limits.vd"),
        ("r.toml", TWO_DEVICES, "--vg=-1", "which is [-0.5, 1.3] V"),
        ("r.py", SCRIPT, "--vg=1.2", "which is [-1, 1] V"),
        ("r.toml", recipe().replace("limits]", "limit]"), "--vg=0.1", "did you mean 'limits'"),
        ("r.toml", "[device", "--vg=0.1", "r.toml"),
    ],
    ids=["gate", "drain", "second device", "script", "misspelt", "broken"],
)
def test_a_bias_beyond_the_limits_or_a_bad_recipe_is_refused(
    lab, command, name, text, option, cause
):
    done = command(text, "probe", option, "--count=1", name=name)
    assert done.exit_code == 2 and cause in done.stderr and not done.stdout
    lab.assert_never_biased()


def test_probing_keeps_to_the_step_the_slew_and_the_compliance(lab, command):
    text = recipe(limits={"max_step": 0.02, "slew": 0.05, "id": "1 uA"})
    done = command(text, "probe", "--vg=1", "--count=1", "--json")
    touch = json.loads(done.stdout)
    assert touch["id"] == pytest.approx(1e-6, rel=0.02) and touch["verdict"] == "compliance"
    lab.assert_gentle(max_step=0.02)
    gate = np.nan_to_num(lab.volts)[:, 0]
    moves = np.flatnonzero(np.diff(gate)) + 1
    assert gate.max() == pytest.approx(1)
    assert np.diff(np.array(lab.times)[moves]).min() >= 0.02 / 0.05 - 1e-6


@pytest.mark.parametrize("removed", [False, True])
def test_probing_ramps_down_when_its_recipe_changes(lab, command, tmp_path, removed):
    file, tighter = tmp_path / "recipe.toml", recipe(limits={"vg": [0, 0.5]})

    def change(seconds, volts):
        if volts[0] == 1:
            with contextlib.suppress(FileNotFoundError):
                file.unlink() if removed else file.write_text(tighter, encoding="utf-8")

    lab.simulator.circuit.watch(change)
    done = command(recipe(), "probe", "--vg=1", "--count=5000")  # it looks by real time
    assert done.exit_code == 1 and "was changed or removed" in done.stderr
    lab.assert_gentle()


def test_the_wiring_check_keeps_to_the_limits_of_a_p_channel_device(lab, command):
    limits = {"vg": [-1, 0], "vd": [-0.03, 0], "vb": [0, 0], "max_step": 0.01}
    measure = TRANSFER | {"vg": [0, -1], "vd": -0.02}
    done = command(recipe(measure, limits=limits), "check", "--wiring", "--ohms=1kohm")
    assert done.exit_code == 0, done.stderr
    assert_gentle(lab.volts, max_step=0.01, vg=(-0.05, 0), vd=(-0.03, 0))
    assert np.nanmin(np.array(lab.volts)[:, 1]) == pytest.approx(-0.03)


def test_the_wiring_check_gives_no_resistance_from_a_reading_in_compliance(command):
    done = command(recipe(limits={"id": "1 uA"}), "check", "--wiring")
    assert done.exit_code == 1 and "more than the 1 µA allowed" in done.stderr


def test_compensation_applies_no_bias_and_so_is_within_any_limits(lab, fetrig_cli):
    done = fetrig_cli("compensate", "--bench", "bench.toml", "--setup", "cgc")
    assert done.exit_code == 0, done.stderr
    assert 0 in np.array(lab.volts)[:, 0]  # the gate was driven
    lab.assert_never_biased()
