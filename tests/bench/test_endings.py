"""However a real process ends, the device's side shows a gentle ramp to zero."""

import contextlib
import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.processes import FETRIG, wait_for
from tests.rehearsal import DEVICE, SPLIT_CV, TRANSFER, assert_gentle, logged, recipe

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

LONG = TRANSFER | {"vg": {"start": 0.9, "stop": 1.2, "points": 400}, "vd": 1.0}
NOISE = {"kind": "noise", "vg": 1.0, "vd": 0.02, "averages": 2000, "background": False}
GATE, DRAIN = 0, 1


def biased(served, text=None, **options):
    """A run that has some points stored, and about a volt on the gate."""
    process = served.run(text or recipe(LONG), **options)
    wait_for(lambda: (run := served.stored()) and run.sweeps and served.level(GATE) > 0.9)
    return process


def assert_ends_gently(served):
    wait_for(served.is_at_zero)
    assert_gentle(served.volts())


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("names", ["SIGINT SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_run_at_zero(serve, names):
    served = serve()
    process = biased(served)
    for name in names.split():
        process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate()[1]
    assert served.is_at_zero() and (process.returncode, served.stored().status) == (1, "aborted")
    assert_gentle(served.volts())


@pytest.mark.parametrize(
    ("analyzer", "measure"),
    [
        pytest.param("keithley-4200", LONG, marks=pytest.mark.windows),
        ("hp-4155a", LONG),
        ("hp-4156b", SPLIT_CV | {"vg": LONG["vg"]}),
    ],
    ids=["4200", "4155A", "4294A"],
)
def test_after_a_kill_the_guardian_ramps_down_and_no_point_is_lost(serve, analyzer, measure):
    served = serve("--analyzer", analyzer, "--speed", 3)
    process = biased(served, recipe(measure), start_new_session=os.name == "posix")
    os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
    assert_ends_gently(served)
    wait_for(lambda: "the guardian ramped down" in "".join(logged(served.stored(), "fault")))
    run = served.stored()
    assert run.facts["outputs_off"]
    # The gate moves on only once the point before it is stored.
    highest = served.volts()[:, GATE][served.volts()[:, GATE] > 0].max()
    assert run.status == "interrupted" and highest - run.sweeps[0].columns["vg"][-1] < 1.6e-3


@pytest.mark.slow
def test_a_kill_in_a_noise_average_takes_the_amplifiers_bias_off(serve):
    served = serve("--speed", 30)
    process = served.run(recipe(NOISE))
    wait_for(lambda: (run := served.stored()) and "'noise'" in "".join(logged(run, "question")))
    wait_for(lambda: served.level(DRAIN) > 0.01)
    process.kill()
    assert_ends_gently(served)
    wait_for(lambda: "preamp.input" in "".join(logged(served.stored(), "fault")))


@pytest.mark.slow
def test_a_frozen_run_is_ended_by_the_guardian(serve):
    served = serve()
    hasty = (
        "import fetrig.bench.safety.guardian as g, fetrig.app.cli.main as m; g.GRACE = 1; m.main()"
    )
    process = biased(served, command=[sys.executable, "-c", hasty])
    psutil.Process(process.pid).suspend()
    assert_ends_gently(served)
    assert process.wait() != 0
    wait_for(lambda: "froze" in "".join(logged(served.stored(), "fault")))


@pytest.mark.slow
@posix_only
def test_a_forked_child_does_not_keep_the_guardian_from_the_instrument(serve):
    served = serve()
    text = f"""
import os, time
device = {DEVICE}
def sequence(run):
    run.transfer(vg=[0, 0.1], vd=0.05)
    parent = os.getpid()
    if os.fork() == 0:
        while not os.path.exists({str(served.folder / "over")!r}):
            time.sleep(0.1)
        os._exit(0)
    run.transfer(vg={LONG["vg"]}, vd=1)
"""
    try:
        biased(served, text, name="script.py").kill()
        assert_ends_gently(served)
    finally:
        (served.folder / "over").touch()


@pytest.mark.slow
@posix_only
def test_a_full_disk_ends_the_run_at_zero_with_a_message(serve):
    import resource

    served = serve("--speed", 10)
    process = served.run(
        recipe(LONG), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2)
    )
    message = process.communicate()[1]
    assert process.returncode == 1 and "disk full" in message and "Traceback" not in message
    assert len(served.stored().sweeps[0]) > 5
    assert_gentle(served.volts())


@pytest.mark.slow
@pytest.mark.parametrize("rescue", ["safe", "check", "resume"])
@pytest.mark.windows
def test_a_bench_left_biased_is_reported_and_ramped_down(serve, fetrig_cli, rescue):
    served = serve("--speed", 4)
    process = biased(served)
    run = psutil.Process(process.pid)
    run.suspend()  # or it might replace its guardian in between
    for doomed in (*run.children(recursive=True), run):
        with contextlib.suppress(psutil.NoSuchProcess):  # a console's host ends by itself
            doomed.kill()
    process.wait()
    assert served.level(DRAIN) == 1
    done = fetrig_cli(rescue, *([served.path] if rescue == "resume" else ["--bench", served.bench]))
    assert done.exit_code == 0 and "output state unknown" in done.stderr
    assert_gentle(served.volts())


@pytest.mark.windows
def test_a_run_is_paused_resumed_and_aborted_from_another_terminal(serve, fetrig_cli):
    served = serve("--speed", 2)
    process = biased(served)
    second = fetrig_cli(
        "run", served.folder / "recipe.toml", "--bench", served.bench, "--out", served.folder / "2"
    )
    assert second.exit_code == 2 and "in use by the run" in second.stderr
    assert fetrig_cli("resume", served.path).exit_code == 2
    assert fetrig_cli("pause", served.path).exit_code == 0
    assert (served.is_at_zero(), served.stored().status, process.wait()) == (True, "paused", 1)
    process = served.start("resume", served.path)
    wait_for(lambda: served.level(GATE) > 0.9)
    assert fetrig_cli("safe", "--bench", served.bench).exit_code == 0
    assert (served.stored().status, process.wait()) == ("aborted", 1)
    assert fetrig_cli("abort", served.path).exit_code == 2
    assert_gentle(served.volts())


@pytest.mark.parametrize(
    ("busy", "request_", "status"),
    [("time.sleep(600)", "abort", "aborted"), ("while True: pass", "pause", "paused")],
)
@pytest.mark.windows
def test_a_request_reaches_a_script_that_is_busy_between_calls(
    tmp_path, fetrig_cli, busy, request_, status
):
    script, path = tmp_path / "script.py", tmp_path / "run"
    lines = ["import time", "device = {}", "def sequence(run):", "  print(flush=True)", f"  {busy}"]
    script.write_text("\n".join(lines))
    words = [*FETRIG, "run", script, "--sim", "inversion", "--out", path]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            assert f"is {status}" in fetrig_cli(request_, path).stderr
            assert process.wait() == 1
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.windows
def test_a_question_waits_with_the_outputs_off_until_continue(serve, fetrig_cli):
    served = serve("--speed", 20)
    lines = served.bench.read_text().splitlines()
    served.bench.write_text("\n".join(line for line in lines if not line.startswith("operator")))
    process = served.run(recipe())
    assert "Cable the device" in served.wait_for_status("waiting").facts["question"]
    assert served.is_at_zero() and fetrig_cli("continue", served.path).exit_code == 0
    assert "fetrig continue" in process.communicate()[1] and process.returncode == 0


@pytest.mark.slow
@posix_only
def test_a_question_is_answered_with_enter_at_a_terminal(serve):
    import pty

    served = serve("--speed", 20)
    served.bench.write_text(served.bench.read_text().replace("operator =", "# operator ="))
    keyboard, terminal = pty.openpty()
    process = served.run(recipe(), stdin=terminal, stderr=subprocess.PIPE)
    assert any("press Enter" in line for line in iter(process.stderr.readline, ""))
    os.write(keyboard, b"\n")
    assert process.wait() == 0
    os.close(keyboard)
    os.close(terminal)
