"""`fetrig run --copy-to`, with a script that meddles between its two curves."""

import contextlib
import sqlite3
from pathlib import Path

import pytest

from fetrig.data.runfile import read_run
from fetrig.data.runfile.edits import add_edit
from fetrig.sequences.script import Run
from tests.rehearsal import DEVICE, logged

SCRIPT = f"""
device = {DEVICE!r}

def sequence(run):
    run.transfer(vg=[0, 0.1, 0.2], vd=0.05)
    run.meddle()
    run.transfer(vg=[0, 0.1, 0.2], vd=0.1)
"""
RUN, SHARE = Path("run.fetrig"), Path("share")


@pytest.fixture
def run(tmp_path, monkeypatch, fetrig_cli):
    monkeypatch.chdir(tmp_path)
    SHARE.mkdir()
    Path("script.py").write_text(SCRIPT, encoding="utf-8")

    def start(*meddling):
        """Each process in turn does one of `meddling`, and later ones nothing."""
        left = list(meddling)
        monkeypatch.setattr(Run, "meddle", lambda _: left and left.pop(0)(), raising=False)
        return fetrig_cli(
            "run", "script.py", "--sim", "inversion", "--out", RUN, "--copy-to", SHARE
        )

    return start


def interrupt():
    raise KeyboardInterrupt


def assert_whole(path):
    run = read_run(path)
    assert (run.status, run.warnings, [len(s) for s in run.sweeps]) == ("finished", (), [3, 3])


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_file_that_appeared_meanwhile_is_left_alone(run):
    done = run(lambda: (SHARE / RUN).write_text("a colleague's"))
    assert done.exit_code == 0 and "left alone" in done.stderr and "run-copy" in done.stderr
    assert (SHARE / RUN).read_text() == "a colleague's"
    assert_whole(SHARE / "run-copy.fetrig")


def test_a_folder_that_vanished_is_an_error_and_resume_copies_once_it_is_back(run, fetrig_cli):
    done = run(SHARE.rmdir)
    assert done.exit_code == 1 and "is safe, but could not be copied" in done.stderr
    assert not SHARE.exists()
    assert_whole(RUN)
    SHARE.mkdir()
    assert fetrig_cli("resume", RUN).exit_code == 0
    assert_whole(SHARE / RUN)


def test_the_copy_is_whole_while_another_client_reads_the_run(run):
    with contextlib.ExitStack() as stack:

        def begin_to_read():
            reader = stack.enter_context(contextlib.closing(sqlite3.connect(RUN)))
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM sweeps").fetchall()

        assert run(begin_to_read).exit_code == 0
        assert names(SHARE) == [RUN.name]
        assert_whole(SHARE / RUN)
    assert_whole(RUN)


def test_resume_replaces_the_earlier_copy_from_any_folder(run, fetrig_cli, tmp_path, monkeypatch):
    run(interrupt)
    assert read_run(SHARE / RUN).status == "aborted"
    monkeypatch.chdir(tmp_path.parent)
    assert fetrig_cli("resume", tmp_path / RUN).exit_code == 0
    assert names(tmp_path / SHARE) == [RUN.name]
    assert_whole(tmp_path / SHARE / RUN)


def test_an_earlier_copy_that_someone_has_annotated_is_kept(run, fetrig_cli):
    run(interrupt)
    add_edit(SHARE / RUN, "note", text="mine")
    assert fetrig_cli("resume", RUN).exit_code == 0
    assert logged(read_run(SHARE / RUN), "note") == ["edit 1: mine"]
    assert_whole(SHARE / "run-copy.fetrig")
