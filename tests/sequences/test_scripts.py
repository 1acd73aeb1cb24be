import numpy as np
import pytest

import fetrig
from fetrig.data.errors import InputError
from fetrig.engine.journal import Recording
from tests.rehearsal import DEVICE, TRANSFER, Rehearsal, complete, logged, recipe

SCRIPT = f"""
device = {DEVICE}
lives = []

def sequence(run):
    run.temperature(280, hold=5)
    lives.append(run.live)
    (curve,) = run.transfer(vg=dict(start=0, stop=1.2, step=0.05), vd="50 mV")
    run.note(f"live: {{lives}}")
    run.output(vd=[0, 0.5, 1], vg=[curve["vth_lin"] + 0.2, curve["vth_lin"] + 0.5])
"""


def script(folder, text=SCRIPT):
    return Rehearsal(folder, text, name="script.py")


def stop_after_point(monkeypatch, rehearsal, count):
    add, seen = Recording.add, []

    def counted(self, *values, **flag):
        add(self, *values, **flag)
        seen.append(values)
        if len(seen) == count:
            rehearsal.stop()

    monkeypatch.setattr(Recording, "add", counted)


@pytest.mark.parametrize("point", [1, 12, 25, 26, 28, 31])
def test_a_resumed_script_neither_loses_nor_doubles_a_curve(tmp_path, monkeypatch, point):
    rehearsal = script(tmp_path)
    stop_after_point(monkeypatch, rehearsal, point)
    first = rehearsal.run()
    assert sum(map(len, first.sweeps)) == point
    run = rehearsal.run() if first.status != "finished" else first
    transfer, *outputs = complete(run)
    vth = next(r.value for r in fetrig.extract(rehearsal.path) if r.name == "vth_lin")
    assert [sweep.at["vg"] for sweep in outputs] == [round(vth + 0.2, 6), round(vth + 0.5, 6)]
    assert (run.status, len(transfer), len(logged(run, "note"))) == ("finished", 25, 1)
    for before, after in zip(first.sweeps, run.sweeps, strict=False):
        np.testing.assert_array_equal(before.columns["id"], after.columns["id"])
    assert np.all(np.diff(np.concatenate([s.columns["t"] for s in run.sweeps])) > 0)
    rehearsal.assert_gentle()


def test_a_resume_restores_the_temperature_before_it_measures(tmp_path, monkeypatch):
    rehearsal = script(tmp_path)
    stop_after_point(monkeypatch, rehearsal, 26)
    rehearsal.run()
    warm_again = script(tmp_path)
    assert [s.at["T"] for s in complete(warm_again.run())] == pytest.approx([280] * 3, abs=0.1)


def test_a_script_can_tell_when_it_is_being_replayed(tmp_path, monkeypatch):
    text = SCRIPT + "    run.note(str(lives))\n"
    rehearsal = script(tmp_path, text)
    stop_after_point(monkeypatch, rehearsal, 26)
    rehearsal.run()
    assert logged(script(tmp_path, text).run(), "note") == ["live: [True]", "[False]"]


def test_a_script_that_asks_for_something_else_on_resume_is_stopped(tmp_path, monkeypatch):
    rehearsal = script(tmp_path)
    stop_after_point(monkeypatch, rehearsal, 26)
    rehearsal.run()
    changed = script(tmp_path, SCRIPT.replace("50 mV", "60 mV"))
    assert (
        "step 2 was transfer(vd=0.05), and is now transfer(vd=0.06)"
        in changed.run().facts["reason"]
    )
    changed.assert_never_biased()


@pytest.mark.parametrize(
    ("last_line", "message"),
    [
        ("1 / 0", "script.py, line 11: ZeroDivisionError"),
        ("raise SystemExit(0)", "line 11: SystemExit"),
        ("run.transfer(vg=[0, 2], vd=0.05)", "line 11: run.transfer: vg: 2 V is beyond"),
        ("run.transfer(vg=[0, 1], vdd=0.05)", "did you mean 'vd'"),
        ("curve['vth']", "has no vth"),
    ],
)
def test_an_error_in_a_script_is_told_by_its_line_and_loses_nothing(tmp_path, last_line, message):
    rehearsal = script(tmp_path, f"{SCRIPT}    {last_line}\n")
    run = rehearsal.run()
    assert (run.status, len(complete(run))) == ("failed", 3) and message in run.facts["reason"]
    rehearsal.assert_gentle()


def test_a_script_that_catches_a_fault_finds_the_outputs_off(tmp_path):
    text = f"""
device = {DEVICE}
def sequence(run):
    try:
        run.transfer(vg=[0.5, 0.6, 0.7], vd=1, delay=10)
    except Exception:
        run.note("caught")
        run.wait(100)
"""
    rehearsal = script(tmp_path, text).fault("breakdown@15")
    assert logged(rehearsal.run(), "note") == ["caught"]
    assert rehearsal.times[-1] < 30
    rehearsal.assert_gentle()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def sequence(run:", r"script\.py, line 1: "),
        ("device = {}", "needs a function"),
        ("def sequence(run): pass", r"script\.py: device: missing"),
        ("device = {'w': 1}\ndef sequence(run): pass", r"line 1: device\.w: .*did you mean 'W'"),
        ("import no_such_module", "line 1: ModuleNotFoundError"),
    ],
)
def test_a_script_that_cannot_start_is_bad_input(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        script(tmp_path, text)


def test_a_with_block_drives_a_run_and_can_resume_it(tmp_path):
    path, settings = tmp_path / "run", {k: v for k, v in TRANSFER.items() if k != "kind"}

    def block(fail):
        with fetrig.measure(path, DEVICE, sim="inversion", resume=True) as run:
            for kelvin in run.ramp(300, 290, every=10, rate="10 K/min", hold=0):
                (curve,) = run.transfer(**settings)
                assert curve.at["T"] == pytest.approx(kelvin, abs=0.2) and not fail
            run.device(name="D2", L="2 um")
            assert run.screen(vg=[0, 0.4, 0.8, 1.2]) and len(curve.data) == 25
            return run.results()

    with pytest.raises(AssertionError):
        block(fail=True)
    assert "vth_lin" in {result.name for result in block(fail=False)}
    frames = fetrig.load(path)
    assert [frame.attrs["kind"] for frame in frames] == ["transfer", "transfer", "screen"]
    assert list(frames[0].columns) == ["t", "vg", "id", "ig", "vd", "vb", "T", "flag"]


def test_a_recipe_stopped_between_devices_resumes_with_the_right_one(tmp_path, monkeypatch):
    text = recipe(devices=[{"name": "A"}, {"name": "B", "L": "10 um"}])
    rehearsal = Rehearsal(tmp_path, text)
    stop_after_point(monkeypatch, rehearsal, 30)
    rehearsal.run()
    first, second = complete(Rehearsal(tmp_path, text).run())
    assert first.columns["id"][-1] > 5 * second.columns["id"][-1]


def test_a_script_that_swallows_a_stop_has_not_finished(tmp_path, monkeypatch):
    text = f"""
device = {DEVICE}
def sequence(run):
    try:
        run.transfer(vg=[0, 0.5, 1], vd=0.05)
    except:
        pass
"""
    rehearsal = script(tmp_path, text)
    stop_after_point(monkeypatch, rehearsal, 1)
    assert rehearsal.run().status == "aborted"
    assert len(complete(rehearsal.run())) == 1


def test_a_question_is_still_asked_after_a_device_was_given_up(tmp_path):
    text = f"""
device = {DEVICE}
on_fault = dict(compliance="skip")
def sequence(run):
    assert run.transfer(vg=[0, 0.5, 1], vd=0.05) == []
    run.ask("Close the shutter.")
"""
    run = script(tmp_path, text).fault("breakdown@0").run()
    assert (run.status, logged(run, "question")[-1]) == ("finished", "Close the shutter.")
