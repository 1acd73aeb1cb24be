"""A real process whose file is locked, deleted or moved, judged by what the device saw."""

import shutil

import numpy as np
import pytest

from fetrig.data.runfile import read_run
from tests.bench.test_endings import GATE, LONG, assert_ends_gently, biased
from tests.data.test_live_file import posix_only, write_lock
from tests.processes import wait_for
from tests.rehearsal import TRANSFER, assert_gentle, logged, recipe

SHORT = TRANSFER | {"vg": {"start": 0.9, "stop": 1.2, "points": 60}, "vd": 1.0}


@pytest.mark.slow
def test_under_a_write_lock_the_curve_goes_on_to_zero_and_no_point_is_lost(serve):
    served = serve()
    process = biased(served, recipe(SHORT))
    with write_lock(served.path):
        assert_ends_gently(served)
        assert np.nanmax(served.volts()[:, GATE]) == 1.2
    said = process.communicate()[1]
    run = served.stored()
    assert (process.returncode, run.status, len(run.sweeps[0])) == (0, "finished", 60)
    assert "another program has locked" in said
    assert list(served.folder.glob("run*")) == [served.path]


@pytest.mark.slow
def test_a_kill_under_a_write_lock_loses_no_point(serve):
    served = serve()
    process = biased(served)
    spare = served.path.with_name("run-rescued.fetrig")
    with write_lock(served.path):
        level = served.level(GATE)
        wait_for(lambda: served.level(GATE) > level + 0.01)
        process.kill()
        assert_ends_gently(served)
    assert_holds_every_point(spare, served)
    assert f"went on in {spare}" in served.stored().warnings[0]


@pytest.mark.slow
@posix_only
def test_a_deleted_file_is_back_in_mid_curve_and_a_kill_then_loses_no_point(serve):
    served = serve()
    process = biased(served, recipe(LONG))
    served.path.unlink()
    wait_for(lambda: (run := served.stored()) and "was deleted" in "".join(logged(run, "warning")))
    process.kill()
    assert_ends_gently(served)
    assert_holds_every_point(served.path, served)


@pytest.mark.slow
@posix_only
def test_a_run_whose_folder_is_renamed_says_where_it_finished(serve):
    served = serve()
    night = served.folder / "night"
    night.mkdir()
    served.path = night / "run.fetrig"
    process = biased(served, recipe(SHORT))
    moved = night.rename(served.folder / "day") / "run.fetrig"
    assert f"Finished: 1 sweep in {moved}." in process.communicate()[1]
    assert len(read_run(moved).sweeps[0]) == 60 and not night.exists()
    assert_gentle(served.volts())


@pytest.mark.slow
@posix_only
def test_a_run_whose_folder_was_deleted_still_hears_a_pause(serve, fetrig_cli):
    served = serve()
    (served.folder / "night").mkdir()
    served.path = served.folder / "night" / "run.fetrig"
    process = biased(served)
    shutil.rmtree(served.path.parent, ignore_errors=True)  # the run may already be back in it
    wait_for(lambda: (run := served.stored()) and logged(run, "warning"))
    assert fetrig_cli("pause", served.path).exit_code == 0
    process.communicate()
    assert served.stored().status == "paused"
    assert_gentle(served.volts())


def assert_holds_every_point(path, served):
    """The gate moves on only once the point before it is stored."""
    vg = read_run(path).sweeps[0].columns["vg"]
    np.testing.assert_allclose(vg, np.linspace(0.9, 1.2, 400)[: len(vg)], atol=1e-4)
    assert np.nanmax(served.volts()[:, GATE]) - vg[-1] < 1.6e-3
