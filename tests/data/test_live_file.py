"""A run loses nothing, and spoils nothing, whatever is done to its file while it is live."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

import pytest

from fetrig.data.runfile import read_run
from fetrig.data.runfile.edits import add_edit
from fetrig.data.runfile.schema import WRITING
from fetrig.data.runfile.writer import RunWriter, Step
from tests.data.test_runfile import heading, point, write_sweep
from tests.processes import wait_for
from tests.rehearsal import logged

posix_only = pytest.mark.skipif(os.name != "posix", reason="Windows keeps an open file in place")


class Live:
    """A run with one sweep done, and five points into its second."""

    def __init__(self, folder):
        folder.mkdir()
        self.path = folder / "run.fetrig"
        self.rescued = folder / "run-rescued.fetrig"
        self.writer = RunWriter.create(self.path, {})
        write_sweep(self.writer, 0, 300)
        self.sweep, self.count = self.writer.begin_sweep(heading(), 1, point(0)), 1
        self.measure(4)

    def measure(self, count):
        for index in range(self.count, self.count + count):
            self.writer.add_points(self.sweep, point(index))
        self.count += count

    def finish(self):
        self.measure(5)
        self.writer.end_sweep(self.sweep, heading())
        self.writer.finish_step(1, Step("transfer", {}, None), [self.sweep])
        self.writer.close("finished", None)

    def assert_whole(self, path, status="finished"):
        """Returns the warnings in the run's log."""
        run = read_run(path)
        assert (run.status, run.warnings) == (status, ())
        assert [s.columns["vg"].tolist() for s in run.sweeps] == [
            list(range(300)),
            list(range(self.count)),
        ]
        return "\n".join(logged(run, "warning"))

    def files(self):
        return sorted(path.name for path in self.path.parent.iterdir())


@pytest.fixture
def live(tmp_path):
    return Live(tmp_path / "night")


@contextlib.contextmanager
def write_lock(path):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield other


def to_trash(path):
    (path.parent.parent / "Trash").mkdir()
    path.rename(path.parent.parent / "Trash" / path.name)


LOSSES = {
    "file": Path.unlink,
    "wal": lambda path: Path(f"{path}-wal").unlink(),
    "shm": lambda path: Path(f"{path}-shm").unlink(),
    "all three": lambda path: [each.unlink() for each in list(path.parent.iterdir())],
    "folder": lambda path: shutil.rmtree(path.parent),
    "trash": to_trash,
    "cut": lambda path: os.truncate(path, path.stat().st_size - 600),
}


@posix_only
@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_file_is_written_again_at_the_same_path(live, loss):
    add_edit(live.path, "note", text="the probe slipped")
    live.writer.tend()
    LOSSES[loss](live.path)
    live.measure(3)
    live.writer.tend()
    live.assert_whole(live.path, "running")
    live.finish()
    assert "it has been written again" in live.assert_whole(live.path)
    assert logged(read_run(live.path), "note") == ["edit 1: the probe slipped"]
    assert live.files() == ["run.fetrig"]


@posix_only
def test_a_file_deleted_after_the_last_point_is_written_again(live):
    live.path.unlink()
    live.writer.close("paused", None)
    assert "was deleted" in live.assert_whole(live.path, "paused")


def test_points_that_were_spoiled_on_the_disk_are_put_right_at_the_end(live):
    with write_lock(live.path) as other:
        other.execute("UPDATE blocks SET points = zeroblob(length(points))")
        other.execute("COMMIT")
    live.finish()
    assert "was damaged" in live.assert_whole(live.path)


@pytest.mark.parametrize("content", ["text", "another run"])
@pytest.mark.parametrize("how", [pytest.param(os.replace, marks=posix_only), shutil.copyfile])
def test_a_file_that_takes_the_runs_place_is_left_alone(live, tmp_path, how, content):
    theirs = tmp_path / "theirs"
    if content == "text":
        theirs.write_text("my thesis")
    else:
        RunWriter.create(theirs, {}).close("finished", None)
    before = theirs.read_bytes()
    how(theirs, live.path)
    live.finish()
    assert live.path.read_bytes() == before
    assert f"the whole run is in {live.rescued}" in live.assert_whole(live.rescued)
    assert live.files() == ["run-rescued.fetrig", "run.fetrig"]


@posix_only
@pytest.mark.parametrize("what", ["folder", "file"])
def test_a_renamed_run_goes_on_under_its_new_name(live, tmp_path, what):
    if what == "folder":
        moved = live.path.parent.rename(tmp_path / "day") / live.path.name
    else:
        moved = live.path.rename(live.path.with_name("D1.fetrig"))
    live.measure(3)
    live.writer.tend()
    live.assert_whole(moved, "running")
    live.finish()
    assert f"the run goes on in {moved}" in live.assert_whole(moved)
    assert live.writer.name == moved
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [moved]


def test_under_a_write_lock_points_go_to_a_spare_until_it_lifts(live):
    with write_lock(live.path) as other:
        other.execute("INSERT INTO log VALUES ('now', 0, 'note', 'from the other client')")
        live.measure(1100)
        live.writer.tend()
        assert "has locked" in live.assert_whole(live.rescued, "running")
        other.execute("COMMIT")
    live.finish()
    assert "the lock has lifted" in live.assert_whole(live.path)
    assert logged(read_run(live.path), "note") == ["from the other client"]
    assert live.files() == ["run.fetrig"]


def test_a_lock_that_outlasts_the_run_leaves_it_whole_in_the_spare(live):
    live.rescued.write_text("taken")
    with write_lock(live.path):
        live.finish()
    spare = live.path.with_name("run-rescued2.fetrig")
    assert "is still locked" in live.assert_whole(spare) and live.writer.name == spare
    assert live.rescued.read_text() == "taken"
    # This process lives on, as a notebook would, and so completes the first file too.
    wait_for(lambda: live.path.resolve() not in WRITING)
    live.assert_whole(live.path)
