"""What only Windows does to a run, and checks that a system cannot make."""

import ctypes
import sys

import psutil
import pytest

from fetrig.data.runfile import read_run
from tests.processes import wait_for
from tests.rehearsal import TRANSFER, assert_gentle, logged, recipe

pytestmark = pytest.mark.windows
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

LONG = TRANSFER | {"vg": {"start": 0.9, "stop": 1.2, "points": 400}, "vd": 1.0}
WM_CLOSE, WM_QUERYENDSESSION, WM_ENDSESSION = 0x10, 0x11, 0x16
LOG_OFF = 0x80000000


def biased(served):
    """A run with about a volt on the gate: the process that measures, and its guardian."""
    started = psutil.Process(served.run(recipe(LONG)).pid)
    wait_for(lambda: (run := served.stored()) and run.sweeps and served.level(0) > 0.9)
    # In a virtual environment, the process that was started is only a launcher.
    process, guardian = filter(window_of, (started, *started.children(recursive=True)))
    return process, guardian


def window_of(process):
    return ctypes.windll.user32.FindWindowW(None, f"fetrig {process.pid}")


def send(window, message, first=0, second=0):
    """Returns when the window has answered, or its process has ended."""
    return ctypes.windll.user32.SendMessageW(window, message, first, ctypes.c_ssize_t(second))


def end_the_session_of(process, kind=0):
    """As Windows does: ask, tell, and end the process as soon as it has answered."""
    window = window_of(process)
    assert send(window, WM_QUERYENDSESSION, 0, kind)
    send(window, WM_ENDSESSION, 1, kind)
    for ended in psutil.wait_procs([process], timeout=0)[1]:
        ended.kill()


@windows_only
@pytest.mark.parametrize("kind", [0, LOG_OFF], ids=["restart", "log-off"])
def test_a_restart_or_a_log_off_waits_for_the_ramp(serve, kind):
    served = serve()
    process, _ = biased(served)
    end_the_session_of(process, kind)
    assert served.is_at_zero()
    run = served.stored()
    assert (run.status, run.facts["reason"]) == ("aborted", "aborted by a restart or log-off")
    assert_gentle(served.volts())


@windows_only
def test_a_restart_waits_for_the_guardian_of_a_run_that_it_killed(serve):
    served = serve()
    process, guardian = biased(served)
    process.kill()
    end_the_session_of(guardian)
    assert served.is_at_zero()
    assert "the guardian ramped down" in "".join(logged(served.stored(), "fault"))
    assert_gentle(served.volts())


@windows_only
def test_taskkill_without_force_ends_the_run_at_zero(serve):
    served = serve()
    send(window_of(biased(served)[0]), WM_CLOSE)
    served.wait_for_status("aborted")
    assert served.is_at_zero()
    assert_gentle(served.volts())


@pytest.mark.parametrize("check", ["disk_partitions", "boot_time"])
def test_a_check_that_cannot_be_made_does_not_end_a_run(tmp_path, fetrig_cli, monkeypatch, check):
    def refuse(*arguments, **options):
        raise OSError("not supported")

    monkeypatch.setattr(psutil, check, refuse)
    script, path = tmp_path / "script.py", tmp_path / "run"
    script.write_text(
        "from fetrig.data.runfile import read_run\nfrom pathlib import Path\ndevice = {}\n"
        f"def sequence(run):\n    assert read_run(Path({str(path)!r})).status == 'running'\n"
    )
    assert fetrig_cli("run", script, "--sim", "inversion", "--out", path).exit_code == 0
    assert read_run(path).status == "finished"
