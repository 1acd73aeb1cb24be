"""Stress cycles, judged by what the device saw."""

import contextlib
import itertools
import shutil
import sqlite3
import time
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from fetrig.analysis.extraction import extract
from fetrig.data.errors import InputError
from fetrig.data.messages import Code, has_code
from fetrig.data.runfile import read_run, schema
from fetrig.engine import checkpoint
from fetrig.engine.thermostat import Thermostat
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from tests.processes import wait_for
from tests.rehearsal import TRANSFER, Rehearsal, complete, logged, recipe

LIMITS = {"vg": [-0.1, 1.8], "vd": [0, 1.2]}
SENSE = {"vg": {"start": 0.8, "stop": 0.3, "step": 0.05}, "vd": 0.05, "integration": "short"}
STRESS = {
    "kind": "stress",
    "bias": {"vg": 1.6},
    "times": [1, 10, 100],
    "sense": SENSE,
    "interval": 10,
}


def stress(*after, tables=None, device=None, limits=None, **changes):
    keys = {key: value for key, value in (STRESS | changes).items() if value is not None}
    return recipe(keys, *after, limits=LIMITS | (limits or {}), device=device, **(tables or {}))


def rehearse(folder, text):
    return Rehearsal(folder, text, bti_shift=0.05, bti_exponent=0.2)


def under_stress(times, gate, level=1.6):
    return np.diff(times)[np.isclose(gate[:-1], level)].sum()


def witnessed(rehearsal, level=1.6):
    return under_stress(rehearsal.times, np.array(rehearsal.volts)[:, 0], level)


def senses(run):
    return [sweep for sweep in complete(run, "transfer") if "stress_time" in sweep.at]


def totals(run):
    return [sweep.at["stress_time"] for sweep in senses(run)]


def shifts(run):
    def threshold(sweep):
        ids, vg = np.abs(sweep.columns["id"][::-1]), np.abs(sweep.columns["vg"][::-1])
        return np.interp(np.log(1e-7), np.log(ids), vg)

    return np.array([threshold(sweep) for sweep in senses(run)]) - threshold(senses(run)[0])


def is_interrupted(sweep):
    return has_code(sweep.warnings, Code.STRESS_INTERRUPTED)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    text = stress(recovery={"times": [1, 30], "bias": {"vg": 0.1}})
    rehearsal = rehearse(tmp_path_factory.mktemp("stress"), text)
    return rehearsal, rehearsal.run()


def test_the_device_gets_the_times_asked_and_they_are_stored(plain):
    rehearsal, run = plain
    assert run.status == "finished"
    assert totals(run) == pytest.approx([0, 1, 10, 100, 100, 100], abs=0.01)
    assert witnessed(rehearsal) == pytest.approx(100, abs=0.05)
    assert shifts(run)[1:4] == pytest.approx(0.05 * np.array([1e-3, 1e-2, 0.1]) ** 0.2, rel=0.06)
    assert not any(sweep.warnings for sweep in run.sweeps)
    rehearsal.assert_gentle(**LIMITS)


def test_it_goes_straight_between_the_stress_and_the_sense(plain):
    rehearsal, run = plain
    gate, times = np.array(rehearsal.volts)[:, 0], np.array(rehearsal.times)
    stressed = np.flatnonzero(np.isclose(gate, 1.6))
    assert gate[stressed[0] : stressed[-1]].min() == pytest.approx(0.3)
    gaps = [times[b] - times[a + 1] for a, b in itertools.pairwise(stressed)]
    stored = [sweep.settings["interruption"] for sweep in complete(run, "trace")[1:]]
    assert stored == pytest.approx([gap for gap in gaps if gap > 0], abs=0.02)
    assert all(0 <= sweep.settings["delay_after_stress"] < 0.1 for sweep in senses(run)[1:4])


def test_the_currents_are_sampled_under_stress(plain):
    last = complete(plain[1], "trace")[-1]
    assert {bias: last.at[bias] for bias in ("vg", "vd")} == {"vg": 1.6, "vd": 0}
    assert last.columns["stress_time"] == pytest.approx(np.arange(10, 99, 10), abs=0.1)
    assert (last.columns["ig"] > 1e-11).all()


def test_the_device_recovers_at_its_bias(plain):
    rehearsal, run = plain
    assert [s.at.get("recovery_time") for s in senses(run)[3:]] == pytest.approx(
        [None, 1, 30], abs=0.05
    )
    last, soon, late = shifts(run)[3:]
    assert last > soon > late > 0.6 * last
    assert witnessed(rehearsal, 0.1) > 28


def test_the_gate_never_rises_while_the_drain_is_still_high(tmp_path):
    text = stress(bias={"vg": 0.5, "vd": 1.2}, times=[1, 2])
    rehearsal = rehearse(tmp_path, text)
    rehearsal.run()
    gate, drain = np.array(rehearsal.volts)[:, :2].T
    assert gate[drain > 0.06].max() == pytest.approx(0.5)


@pytest.mark.slow
def test_a_p_channel_device_is_mirrored_and_each_device_keeps_its_age(tmp_path):
    devices = [{"name": "N"}, {"name": "P", "polarity": "p"}]
    point = {"vg": 0.4, "vd": 0.05}
    tables = {"devices": devices, "temperature": {"points": [300, 300.5], "hold": 0}}
    text = stress(device={"mirror": True}, tables=tables, times=[100], sense=point, interval=50)
    rehearsal = rehearse(tmp_path, text)
    run = rehearsal.run()
    assert [witnessed(rehearsal, level) for level in (1.6, -1.6)] == pytest.approx(
        [200, 200], abs=0.1
    )
    for name, sign in (("N", 1), ("P", -1)):
        own = [sweep for sweep in senses(run) if sweep.device.name == name]
        fresh, aged, rested, _ = (sign * sweep.columns["id"].item() for sweep in own)
        assert 0 < aged < rested < 0.7 * fresh
        assert [has_code(s.warnings, Code.STRESSED_BEFORE) for s in own] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "changes",
    [{"stop_shift": "16 mV"}, {"stop_drift": "45 %", "sense": {"vg": 0.35, "vd": 0.05}}],
)
def test_it_stops_at_a_shift(tmp_path, changes):
    rehearsal = rehearse(tmp_path, stress(**changes))
    run = rehearsal.run()
    assert run.status == "finished"
    assert totals(run) == pytest.approx([0, 1, 10], abs=0.01)


def test_a_stop_that_cannot_be_checked_keeps_the_stress_off(tmp_path):
    text = stress(stop_drift="5 %", sense={"vg": 0.8, "vd": 0.05}, limits={"id": "1 uA"})
    rehearsal = rehearse(tmp_path, text)
    assert "no current to hold against stop_drift" in logged(rehearsal.run(), "warning")[-1]
    assert witnessed(rehearsal) == 0


def test_the_log_follows_the_shift_while_the_stress_goes_on(plain):
    told = [event for event in plain[1].log if "ΔVth" in event.text]
    assert [event.text.partition(":")[0] for event in told[:2]] == [
        f"D1 after {time} s of stress" for time in (1, 10)
    ]
    millivolts = [float(event.text.split("ΔVth ")[1].split()[0]) for event in told]
    assert millivolts == pytest.approx(1e3 * shifts(plain[1])[1:], rel=0.03)
    assert told[0].t < 3 and "s of recovery" in told[-1].text


def test_a_drain_in_compliance_under_stress_is_in_the_results(tmp_path):
    text = stress(bias={"vg": 1.6, "vd": 1.2}, times=[1, 3, 9], limits={"id": "0.5 mA"})
    found = {result.name: result for result in extract(rehearse(tmp_path, text).run().sweeps)}
    assert "compliance" in found["lifetime"].warning_codes


@pytest.mark.parametrize("policy", [None, "stop"])
def test_a_temperature_that_strays_within_a_stretch_is_noticed(tmp_path, policy):
    tables = {"temperature": {"points": [300], "hold": 0}}
    tables |= {"on_fault": {"temperature": policy}} if policy else {}
    rehearsal = rehearse(tmp_path, stress(times=[1, 100], tables=tables))
    thermometer = Thermostat.read

    def read(thermostat):
        return thermometer(thermostat) + 20 * (40 < rehearsal.clock.now() < 70)

    with mock.patch.object(Thermostat, "read", read):
        run = rehearsal.run()
    if policy:
        assert run.status == "failed" and witnessed(rehearsal) < 51
    else:
        assert [has_code(s.warnings, Code.TEMPERATURE) for s in senses(run)] == [0, 0, 1]


@pytest.mark.parametrize(
    "sense", [SENSE | {"delay": "50 ms"}, {"vg": 0.5, "vd": 0.05, "delay": "0.5 s"}]
)
def test_a_slow_sense_is_in_the_results(tmp_path, sense):
    run = rehearse(tmp_path, stress(times=[1, 3, 9], sense=sense)).run()
    found = {result.name: result for result in extract(run.sweeps)}
    assert "slow_sense" in found["lifetime"].warning_codes


def test_a_resume_on_a_new_simulated_device_says_so(tmp_path):
    first = rehearse(tmp_path, stress())
    first.at(50, first.stop).run()
    found = {result.name: result for result in extract(rehearse(tmp_path, stress()).run().sweeps)}
    assert any("a fresh one took over" in text for text in found["stress_exponent"].warnings)


@pytest.mark.parametrize("interval", [0.1, 1000])
def test_a_breakdown_is_a_result_and_ends_the_device(tmp_path, interval):
    rehearsal = rehearse(tmp_path, stress(TRANSFER, times=[1, 4, 100], interval=interval))
    run = rehearsal.fault("breakdown@4").run()
    last = run.sweeps[-1]
    assert (run.status, last.kind, last.complete) == ("finished", "trace", True)
    assert [sweep for sweep in run.sweeps if sweep.settings.get("breakdown")] == [last]
    assert last.columns["ig"][-1] == pytest.approx(1e-6, rel=0.01)
    assert last.columns["stress_time"][-1] == pytest.approx(witnessed(rehearsal), abs=0.05)
    assert witnessed(rehearsal) < (4.01 if interval > 1 else 3.9)
    rehearsal.assert_gentle(**LIMITS)


def test_a_gate_that_leaks_from_the_start_is_a_fault(tmp_path):
    rehearsal = Rehearsal(tmp_path, stress(), gate_leakage=1e5)
    run = rehearsal.run()
    assert run.status == "failed" and "gate current" in str(rehearsal.ended)
    assert witnessed(rehearsal) < 0.1
    assert not any(sweep.settings.get("breakdown") for sweep in run.sweeps)


@pytest.fixture
def simulated_wall(monkeypatch):
    """Let the checkpoints' wall time follow a rehearsal's clock."""
    return lambda rehearsal: monkeypatch.setattr(
        checkpoint, "time", SimpleNamespace(time=rehearsal.clock.now)
    )


@pytest.mark.parametrize("where", ["stress", "sense"])
def test_a_resume_applies_only_what_remains_and_says_so(tmp_path, plain, simulated_wall, where):
    moment = 50 if where == "stress" else plain[0].times[0] + senses(plain[1])[2].columns["t"][4]
    rehearsal = rehearse(tmp_path, stress(TRANSFER))
    simulated_wall(rehearsal)
    aborted = rehearsal.at(moment, rehearsal.stop).run()
    assert aborted.status == "aborted"
    assert len(senses(aborted)) == (3 if where == "stress" else 2)
    rehearsal.clock.sleep(600)
    run = rehearsal.run()
    assert totals(run) == pytest.approx([0, 1, 10, 100], abs=0.01)
    assert 99.8 < witnessed(rehearsal) < 100.05
    assert not any(map(is_interrupted, complete(aborted)))
    assert all(map(is_interrupted, run.sweeps[len(aborted.sweeps) :]))
    assert "interrupted for 60" in run.sweeps[-1].warnings[0]
    assert all(sweep.complete for sweep in run.sweeps if sweep.kind == "trace")
    rehearsal.assert_gentle(**LIMITS)


@pytest.mark.parametrize("fault", ["lost", "lost:cryostat"])
def test_a_retry_applies_only_what_remains(tmp_path, fault):
    rehearsal = rehearse(tmp_path, stress(tables={"on_fault": {"link": "retry"}}))
    run = rehearsal.fault(f"{fault}@50").run()
    assert run.status == "finished" and logged(run, "fault")
    assert 99.8 < witnessed(rehearsal) < 100.05
    assert [is_interrupted(sweep) for sweep in senses(run)] == [0, 0, 0, 1]


def test_a_gate_that_is_switched_off_from_outside_is_an_interruption(tmp_path):
    rehearsal = rehearse(tmp_path, stress())
    run = rehearsal.at(50, lambda: rehearsal.simulator.circuit.drive("analyzer.SMU1", None)).run()
    assert 100 - STRESS["interval"] - 0.2 < witnessed(rehearsal) < 100
    assert [is_interrupted(sweep) for sweep in senses(run)] == [0, 0, 0, 1]


@pytest.mark.slow
def test_a_lifted_probe_is_landed_again(tmp_path):
    rehearsal = rehearse(tmp_path, stress(tables={"on_fault": {"contact": "retry"}}))
    run = rehearsal.fault("open@50").run()
    assert run.status == "finished" and witnessed(rehearsal) < 100.05
    assert senses(run)[-1].columns["id"][0] > 1e-5 and is_interrupted(senses(run)[-1])


def test_a_skip_keeps_the_senses_so_far(tmp_path):
    rehearsal = rehearse(tmp_path, stress(TRANSFER, tables={"on_fault": {"link": "skip"}}))
    run = rehearsal.fault("lost@50").run()
    assert totals(run) == pytest.approx([0, 1, 10], abs=0.01)
    assert is_interrupted(run.sweeps[-1])


def test_an_interrupted_recovery_counts_the_pause(tmp_path, simulated_wall):
    rehearsal = rehearse(tmp_path, stress(times=[1], recovery={"times": [1, 10, 30, 100]}))
    simulated_wall(rehearsal)
    rehearsal.at(8, rehearsal.stop).run()
    rehearsal.clock.sleep(40)
    rested = senses(rehearsal.run())[2:]
    assert [sweep.at["recovery_time"] for sweep in rested] == pytest.approx([1, 50, 100], rel=0.1)
    assert [is_interrupted(sweep) for sweep in rested] == [0, 1, 1]
    assert witnessed(rehearsal) == pytest.approx(1, abs=0.02)


def test_a_resume_with_other_times_is_refused(tmp_path):
    rehearsal = rehearse(tmp_path, stress())
    rehearsal.at(50, rehearsal.stop).run()
    before = witnessed(rehearsal)
    rehearsal.plan = parse_plan(Document("recipe.toml", stress(times=[200])))
    assert rehearsal.run().status == "failed" and "cannot resume" in str(rehearsal.ended)
    assert witnessed(rehearsal) == before


@pytest.mark.parametrize("has_guardian", [True, False])
def test_a_crash_counts_the_stress_until_the_outputs_were_off(
    tmp_path, simulated_wall, has_guardian
):
    """The file is put back as it was at 40 s, and the bias stays on until 70 s."""
    rehearsal, left = rehearse(tmp_path, stress()), tmp_path / "left.fetrig"
    simulated_wall(rehearsal)

    def copy_the_file():
        copy = sqlite3.connect(left)
        with schema.visit(rehearsal.path, "mode=ro") as live, contextlib.closing(copy):
            live.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    rehearsal.at(40, copy_the_file).at(70, rehearsal.stop).run()
    with contextlib.closing(sqlite3.connect(left)) as copy, copy:
        saved = schema.read_facts(copy)["checkpoint"] | {"in_process": False}
        report = {"ramped_down_at": rehearsal.clock.now()} if has_guardian else {}
        schema.set_facts(copy, {"status": "interrupted", "checkpoint": saved, **report})
    shutil.copy(left, rehearsal.path)
    rehearsal.clock.sleep(20)
    run = rehearsal.run()
    assert totals(run) == pytest.approx([0, 1, 10, 100], abs=0.01)
    assert witnessed(rehearsal) == pytest.approx(100 if has_guardian else 80, abs=1)
    assert witnessed(rehearsal) < 100.05
    assert ("nobody saw the bias go off" in senses(run)[-1].warnings[0]) != has_guardian


@pytest.mark.slow
def test_a_kill_in_the_last_stress_leaves_the_total_as_asked(serve):
    speed = 100
    served = serve("--speed", speed, "--set", "bti_shift=0.05")
    process = served.run(stress(times=[10, 300, 1000], interval=None))
    wait_for(lambda: (run := served.stored()) and len(complete(run, "transfer")) == 3)
    time.sleep(100 / speed)
    process.kill()
    wait_for(lambda: (run := served.stored()) and run.facts.get("outputs_off"))
    time.sleep(300 / speed)
    assert served.start("resume", served.path).wait() == 0
    run = read_run(served.path)
    rows = np.genfromtxt(served.folder / "witness.csv", delimiter=",", skip_header=1)
    total = under_stress(rows[:, 0], rows[:, 1])
    print(f"witness {total:.1f} s, stored {totals(run)}", senses(run)[-1].warnings)
    assert total == pytest.approx(1000, rel=0.15)
    assert totals(run)[-1] == pytest.approx(total, rel=0.15)
    assert [is_interrupted(sweep) for sweep in senses(run)] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bias": {"vg": 2.5}}, r"bias.vg: 2.5 V is beyond device.limits.vg"),
        ({"bias": {"ig": "1 nA"}}, r"bias.ig: "),
        ({"bias": {"vg": 1, "vs": 0.2}}, r"bias.vs: the source stays"),
        ({"bias": {"v_back": 1}}, r"bias.v_back: the device has no terminal"),
        ({"bias": {}}, r"bias: give a voltage"),
        ({"times": [10, 10]}, r"times: .* must rise"),
        ({"times": 0}, r"times: give a time above zero"),
        ({"sense": SENSE | {"vd": 2}}, r"sense.vd: 2 V is beyond"),
        ({"sense": SENSE | {"vd": 0}}, r"sense.vd: at 0 V"),
        ({"recovery": {"times": [1], "bias": {"vg": -1}}}, r"recovery.bias.vg: -1 V is beyond"),
        ({"sense": {"vg": 0.5, "vd": 0.05}, "stop_shift": 0.01}, r"stop_shift: one point"),
        ({"breakdown_ig": "1 mA"}, r"breakdown_ig: .*device.limits.ig"),
        ({"interval": "1 us"}, r"points in all"),
    ],
)
def test_a_mistake_is_named_before_anything_is_applied(changes, message):
    with pytest.raises(InputError, match=message):
        parse_plan(Document("recipe.toml", stress(**changes)))


def test_a_script_gets_the_senses_and_the_samples(tmp_path):
    script = f"""
device = {{"polarity": "n", "W": 1e-5, "L": 1e-6, "limits": {LIMITS}}}
def sequence(run):
    curves = run.stress(bias={{"vg": "1.6 V"}}, times=["2 s"], sense={SENSE}, interval=1)
    run.note(str([round(curve.at.get("stress_time", -1)) for curve in curves]))
"""
    assert logged(Rehearsal(tmp_path, script, name="s.py").run(), "note") == ["[0, -1, 2]"]


@pytest.mark.parametrize(
    ("polarity", "shift", "exponent"),
    [("n", 0.05, 0.2), pytest.param("p", 0.08, 0.3, marks=pytest.mark.slow)],
)
def test_the_presets_values_come_back(tmp_path, polarity, shift, exponent):
    times = {"start": 1, "stop": 1000, "points": 7, "spacing": "log"}
    sense = SENSE | {"vg": {"start": 0.8, "stop": 0.2, "step": 0.02}}
    device = {"polarity": polarity, "mirror": True}
    text = stress(times=times, sense=sense, interval=100, device=device)
    run = Rehearsal(tmp_path, text, bti_shift=shift, bti_exponent=exponent).run()
    found = {result.name: result for result in extract(run.sweeps)}
    assert found["stress_exponent"].value == pytest.approx(exponent, rel=0.03)
    lifetime = 1000 * (0.05 / shift) ** (1 / exponent)
    assert found["lifetime"].value == pytest.approx(lifetime, rel=0.15)
    assert not found["lifetime"].warnings
