"""The device goes to zero even when what should see to that has failed as well."""

import contextlib
import os
import shutil
import subprocess
import sys

import psutil
import pytest

from fetrig.bench.bench_file import load_bench
from fetrig.bench.safety.claim import claim
from fetrig.bench.state_folder import state_path
from fetrig.data.process import ProcessId
from fetrig.data.runfile import read_run
from tests.app.runs import transfer, write_run
from tests.bench.test_endings import DRAIN, GATE, LONG, assert_ends_gently, biased, posix_only
from tests.processes import FETRIG, wait_for
from tests.rehearsal import DEVICE, assert_gentle, logged, recipe

ENDLESS = LONG | {"delay": 600, "vg": [1.2, 1.1]}
HASTY = [
    sys.executable,
    "-c",
    "import fetrig.app.cli.main as m, fetrig.bench.safety.guardian as g;",
]
HASTY[-1] += "g.GRACE = 2; m.main()"


@pytest.fixture
def hasty(monkeypatch):
    for module in ("data.process", "bench.safety.claim", "app.cli.run_requests"):
        monkeypatch.setattr(f"fetrig.{module}.HEARING_TIME", 0.3)


def held(served, **options):
    """A run that holds 1.2 V and 1 V, and will for minutes."""
    process = served.run(recipe(ENDLESS), **options)
    wait_for(lambda: served.stored() and served.level(DRAIN) == 1)
    return process


def guardians(process):
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] * any(word.endswith(".guardian") for word in child.cmdline())
    return found


def kill_both(process):
    psutil.Process(process.pid).suspend()
    for doomed in (*guardians(process), process):
        doomed.kill()
    process.wait()


def faults(served):
    return "".join(logged(served.stored(), "fault"))


@pytest.mark.slow
@pytest.mark.parametrize("blow", ["kill", "suspend"])
def test_a_dead_or_frozen_guardian_is_replaced(serve, blow):
    served = serve()
    process = held(served, command=HASTY if blow == "suspend" else FETRIG)
    (first,) = guardians(process)
    getattr(first, blow)()
    wait_for(lambda: "another has taken" in "".join(logged(served.stored(), "warning")))
    process.kill()
    assert_ends_gently(served)
    wait_for(lambda: "the guardian ramped down" in faults(served))


@pytest.mark.slow
@pytest.mark.parametrize("noticed", [True, False])
def test_the_guardian_needs_no_state_folder(serve, noticed):
    served = serve()
    process = held(served)
    if not noticed:
        psutil.Process(process.pid).suspend()
    shutil.rmtree(state_path(), ignore_errors=True)  # Windows keeps the files that are open
    if noticed:
        wait_for(lambda: "is written again" in "".join(logged(served.stored(), "warning")))
        assert list(state_path().glob("*.claim")) and list(state_path().glob("*.ledger"))
    process.kill()
    assert_ends_gently(served)
    assert "analyzer.SMU1 at 1.2 V" in wait_for(lambda: faults(served))


def damage_ledgers(content):
    return lambda folder: [file.write_bytes(content) for file in folder.glob("*.ledger")]


def put_a_file_in_its_place(folder):
    shutil.rmtree(folder)
    folder.touch()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "analyzer"),
    [
        (damage_ledgers(b"rubbish"), "keithley-4200"),
        (damage_ledgers(b"fetrig ledger 1\n" + b"\xff" * 896), "hp-4156b"),
        (put_a_file_in_its_place, "keithley-4200"),
    ],
    ids=["rubbish", "bad slots", "no folder"],
)
def test_safe_needs_no_sound_state_folder(serve, fetrig_cli, spoil, analyzer):
    served = serve("--analyzer", analyzer, "--speed", 10)
    kill_both(held(served))
    spoil(state_path())
    done = fetrig_cli("safe", "--bench", served.bench)
    assert done.exit_code == 0 and "analyzer.SMU2" in done.stderr
    assert_gentle(served.volts())
    assert "unknown" not in fetrig_cli("safe", "--bench", served.bench).stderr


@pytest.mark.slow
@posix_only
def test_safe_needs_no_free_disk_and_no_other_instrument(serve):
    import resource

    served = serve("--speed", 10)
    kill_both(held(served))
    with served.bench.open("a", encoding="utf-8") as bench:
        bench.write('[instruments.own]\nmodel = "gone.py:Sensor"\nresource = "none"\n')
    words = "safe", "--bench", served.bench
    safe = served.start(
        *words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    )
    assert "Every output is at zero" in safe.communicate()[1]
    assert_gentle(served.volts())
    assert "at 1.2 V" not in served.start(*words).communicate()[1]  # no old level is believed


@pytest.mark.slow
@pytest.mark.parametrize("command", ["safe", "abort"])
def test_a_run_is_stopped_after_its_script_has_changed_directory(serve, fetrig_cli, command):
    served = serve()
    (served.folder / "elsewhere").mkdir()
    lines = [f"import os\ndevice = {DEVICE}\ndef sequence(run):", "os.chdir('elsewhere')"]
    lines.append("run.transfer(vg=[1.2, 1.1], vd=1, delay=600)")
    (served.folder / "script.py").write_text("\n  ".join(lines))
    words = "run", "script.py", "--bench", "bench.toml", "--out", served.path.name
    process = served.start(*words, cwd=served.folder)
    wait_for(lambda: served.level(DRAIN) == 1)
    done = fetrig_cli(command, *(["--bench", served.bench] if command == "safe" else [served.path]))
    assert (done.exit_code, process.wait(), served.stored().status) == (0, 1, "aborted")
    assert_gentle(served.volts())


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows renames no folder that is in use")
@pytest.mark.parametrize(("command", "status"), [("safe", "aborted"), ("pause", "paused")])
def test_a_run_is_stopped_after_its_folder_was_renamed(serve, fetrig_cli, command, status):
    served = serve()
    served.path = served.folder / "before" / "run.fetrig"
    served.path.parent.mkdir()
    process = biased(served)
    moved = served.path.parent.rename(served.folder / "after") / "run.fetrig"
    done = fetrig_cli(command, *(["--bench", served.bench] if command == "safe" else [moved]))
    assert (done.exit_code, process.wait(), read_run(moved).status) == (0, 1, status)
    assert_gentle(served.volts())


@pytest.mark.slow
@pytest.mark.parametrize("command", ["safe", "abort"])
def test_a_run_that_does_not_answer_is_killed(serve, fetrig_cli, hasty, command):
    served = serve()
    process = held(served)
    psutil.Process(process.pid).suspend()
    paused = fetrig_cli("pause", served.path)
    assert paused.exit_code == 1 and "does not answer" in paused.stderr
    done = fetrig_cli(command, *(["--bench", served.bench] if command == "safe" else [served.path]))
    assert done.exit_code == 0 and process.wait() != 0
    assert_ends_gently(served)


@pytest.mark.slow
def test_safe_ends_a_probe(serve, fetrig_cli):
    served = serve()
    probe = served.start("probe", "--bench", served.bench, "--vg", 0.5, stdout=subprocess.DEVNULL)
    wait_for(lambda: served.level(GATE) == 0.5)
    assert fetrig_cli("safe", "--bench", served.bench).exit_code == 0
    assert probe.wait() is not None and served.is_at_zero()
    assert not list(state_path().glob("*.claim"))


@pytest.mark.slow
@posix_only
def test_the_guardian_needs_no_thermometer_and_writes_into_no_other_run(serve):
    served = serve("--speed", 10)
    process = held(served)
    (guardian,) = guardians(process)
    guardian.suspend()
    process.kill()
    process.wait()
    for file in served.folder.glob("run.fetrig*"):
        file.unlink()
    before = write_run(served.path, [transfer()]).read_bytes()
    with claim(load_bench(served.bench), "another run", only=["cryostat"]):
        guardian.resume()
        assert_ends_gently(served)
    wait_for(lambda: not ProcessId.of(guardian.pid).is_alive())
    assert served.path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("left", [None, "[instruments]"])
def test_safe_stops_a_run_whose_bench_file_was_deleted_or_edited(serve, fetrig_cli, left):
    served = serve("--speed", 10)
    process = held(served)
    served.bench.unlink() if left is None else served.bench.write_text(left)
    assert "stopping the run" in fetrig_cli("safe", "--bench", served.bench).stderr
    assert served.is_at_zero() and (process.wait(), served.stored().status) == (1, "aborted")
