"""A run that lacks anything never reads as whole."""

import contextlib
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from fetrig.data.errors import InputError
from fetrig.data.runfile import read_run
from fetrig.data.runfile.edits import add_edit, list_edits
from fetrig.data.runfile.writer import RunWriter
from tests.data.test_runfile import write_sweep

RELEASED = Path(__file__).with_name("format-1.fetrig")
RESUME_AND_CRASH = """
import os, struct, sys
from pathlib import Path
from fetrig.data.device import Device
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.writer import RunWriter
writer = RunWriter.reopen(Path(sys.argv[1]))
writer.begin_sweep(Heading("transfer", ("vg",), Device(), {}), 99, struct.pack("<2d", 0, 0))
os._exit(9)
"""


@pytest.fixture
def finished(tmp_path):
    writer = RunWriter.create(tmp_path / "finished", {})
    write_sweep(writer, 0, 300)
    writer.close("finished", None)
    return tmp_path / "finished"


@pytest.fixture(scope="module")
def resumed_and_crashed(tmp_path_factory):
    path = shutil.copy(RELEASED, tmp_path_factory.mktemp("crashed"))
    assert (
        subprocess.run([sys.executable, "-c", RESUME_AND_CRASH, path], check=False).returncode == 9
    )
    return path


@pytest.mark.parametrize("is_released", [False, True])
def test_a_run_that_lacks_its_last_bytes_is_refused(finished, tmp_path, is_released):
    whole, cut = (RELEASED if is_released else finished).read_bytes(), tmp_path / "cut"
    for missing in [1, 2, 8, 600, 1023, 1024, 1025, *range(2000, len(whole), 4999)]:
        cut.write_bytes(whole[:-missing])
        with pytest.raises(InputError, match="cut: the run is cut short"):
            read_run(cut)
    for kept in (0, 16, 71, 72, 99, 100):
        cut.write_bytes(whole[:kept])
        with pytest.raises(InputError, match="cut: "):
            read_run(cut)


def test_zeros_in_place_of_points_are_a_warning_on_the_run_and_on_the_sweep(finished):
    current = read_run(finished).sweeps[0].columns["id"][280].tobytes()
    finished.write_bytes(finished.read_bytes().replace(current, bytes(8)))
    run = read_run(finished)
    assert "sweep 1 was damaged" in run.warnings[0] and "damaged" in run.sweeps[0].warnings[0]


def looked_at_by(options):
    def look(path):
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?{options}", uri=True)) as other:
            other.execute("SELECT * FROM run").fetchall()

    return look


@pytest.mark.parametrize(
    "visit",
    [
        read_run,
        list_edits,
        lambda path: add_edit(path, "note", text="hm"),
        looked_at_by("mode=ro"),
        looked_at_by("mode=rw"),
    ],
    ids=["read", "list edits", "annotate", "read-only client", "client"],
)
def test_a_resumed_crashed_run_without_its_log_warns_after_any_visit(
    resumed_and_crashed, tmp_path, visit
):
    copy = Path(shutil.copy(resumed_and_crashed, tmp_path))
    visit(copy)
    run = read_run(copy)
    assert run.status == "interrupted" and "possibly incomplete" in run.warnings[0]
    RunWriter.reopen(copy).close("finished", None)
    assert read_run(copy).warnings == ()


def test_with_its_log_the_copy_is_whole(resumed_and_crashed, tmp_path):
    copy = Path(shutil.copy(resumed_and_crashed, tmp_path))
    shutil.copy(f"{resumed_and_crashed}-wal", tmp_path)
    run = read_run(copy)
    assert (run.warnings, len(run.sweeps)) == ((), 12)


def test_a_copy_without_the_log_warns_where_the_first_release_resumed_and_crashed(tmp_path):
    # That release said that the run went on only in the log, so the file still says "paused".
    copy = Path(shutil.copy(RELEASED, tmp_path))
    with contextlib.closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("UPDATE run SET value = '-1' WHERE key = 'file'")
        connection.commit()
    assert "possibly incomplete" in read_run(copy).warnings[0]
