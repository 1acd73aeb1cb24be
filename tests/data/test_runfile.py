import os
import shutil
import sqlite3
import struct
import subprocess
import sys
import tempfile
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest

from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.runfile import RunReader, is_run, read_run
from fetrig.data.runfile.edits import add_edit
from fetrig.data.runfile.reader import read_status
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.writer import RunWriter, Step

HOSTILE = "'); DROP TABLE sweeps; --\N{LATIN SMALL LETTER E WITH ACUTE}"

CRASH = """
import os, struct, sys
from pathlib import Path
from fetrig.data.device import Device
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.writer import RunWriter
writer = RunWriter.create(Path(sys.argv[1]), {})
sweep = writer.begin_sweep(Heading("transfer", ("vg",), Device(), {}), 0, struct.pack("<2d", 0, 0))
for index in range(1, 1500):
    writer.add_points(sweep, struct.pack("<2d", index, 0))
os._exit(9)
"""


def point(vg, flag=0):
    return struct.pack("<3d", vg, 2 * vg, flag)


def heading():
    return Heading("transfer", ("vg", "id"), Device(HOSTILE, "n", 1e-5, 1e-6), {"vd": 0.05})


def write_sweep(writer, step, points):
    number = writer.begin_sweep(heading(), step, point(0))
    for index in range(1, points):
        writer.add_points(number, point(index, flag=index % 2))
    writer.end_sweep(number, heading())
    writer.finish_step(step, Step("transfer", {}, None), [number])


@pytest.fixture
def crashed(tmp_path):
    path = tmp_path / "crashed.fetrig"
    assert subprocess.run([sys.executable, "-c", CRASH, path], check=False).returncode == 9
    return path


def test_a_finished_run_is_one_file_that_gives_back_every_point(tmp_path):
    path = tmp_path / "a run #1 100%.dat"
    writer = RunWriter.create(path, {"plan": {"text": HOSTILE}})
    write_sweep(writer, 0, 2500)
    writer.close("finished", None)
    run = read_run(path)
    (sweep,) = run.sweeps
    assert list(tmp_path.iterdir()) == [path] and is_run(path)
    assert (run.status, run.facts["plan"]["text"], sweep.device.name) == (
        "finished",
        HOSTILE,
        HOSTILE,
    )
    np.testing.assert_array_equal(sweep.columns["id"], 2 * np.arange(2500))
    np.testing.assert_array_equal(sweep.flags, np.arange(2500) % 2)


def test_a_reader_follows_a_live_run_and_keeps_the_sweeps_that_are_over(tmp_path):
    path = tmp_path / "run"
    writer = RunWriter.create(path, {})
    reader = RunReader(path)
    write_sweep(writer, 0, 5)
    number = writer.begin_sweep(heading(), 1, point(0))
    first = reader.read()
    writer.add_points(number, point(1))
    second = reader.read()
    writer.close("paused", None)
    assert first.status == "running" and second.sweeps[0] is first.sweeps[0]
    assert [(len(s), s.complete) for s in second.sweeps] == [(5, True), (2, False)]


def test_a_crashed_run_opens_whole_says_so_and_becomes_one_file(crashed):
    run = read_run(crashed)
    assert (run.status, run.warnings) == ("interrupted", ())
    np.testing.assert_array_equal(run.sweeps[0].columns["vg"], np.arange(1500))
    assert list(crashed.parent.iterdir()) == [crashed]


def test_a_crashed_run_copied_without_its_log_warns_and_is_left_untouched(crashed):
    copy = shutil.copy(crashed, crashed.with_name("copy"))
    assert "possibly incomplete" in read_run(copy).warnings[0]
    shutil.copy(f"{crashed}-wal", f"{copy}-wal")
    assert len(read_run(copy).sweeps[0]) == 1500


@pytest.mark.parametrize("visit", [read_status, lambda path: add_edit(path, "note", text="hm")])
def test_a_crashed_run_is_still_whole_after_any_first_visit(crashed, visit):
    visit(crashed)
    run = read_run(crashed)
    assert (run.warnings, len(run.sweeps[0])) == ((), 1500)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_crashed_run_and_its_log_open_in_a_read_only_folder():
    # Root may write anywhere, so it reads as another user, who cannot enter pytest's folders.
    code = """
import os, sys
from pathlib import Path
from fetrig.data.runfile import read_run
if os.getuid() == 0:
    os.setuid(65534)
print(len(read_run(Path(sys.argv[1])).sweeps[0]))
"""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/run"
        subprocess.run([sys.executable, "-c", CRASH, path], check=False)
        Path(f"{path}-shm").unlink()
        Path(folder).chmod(0o555)
        assert subprocess.check_output([sys.executable, "-c", code, path]).strip() == b"1500"


def test_a_live_run_has_one_writer(tmp_path):
    path = tmp_path / "run"
    writer = RunWriter.create(path, {})
    with pytest.raises(InputError, match="exists"):
        RunWriter.create(path, {})
    with pytest.raises(InputError, match="live"):
        RunWriter.reopen(path)
    writer.close("finished", None)


def test_a_later_format_and_a_cut_file_are_refused_by_name(tmp_path):
    path, cut = tmp_path / "later", tmp_path / "cut"
    writer = RunWriter.create(path, {})
    write_sweep(writer, 0, 3000)
    writer.close("finished", None)
    cut.write_bytes(path.read_bytes()[:50_000])
    connection = sqlite3.connect(path)
    connection.execute("PRAGMA user_version = 99")
    connection.close()
    with pytest.raises(InputError, match=r"later.*format 99.*upgrade"):
        read_run(path)
    with pytest.raises(InputError, match=r"cut.*damaged"):
        read_run(cut)


def test_a_network_share_is_refused_with_a_way_out(tmp_path, monkeypatch):
    Mount = namedtuple("Mount", "mountpoint fstype opts")
    mounts = [Mount(tmp_path.anchor, "ext4", "rw"), Mount(str(tmp_path.resolve()), "cifs", "rw")]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    with pytest.raises(InputError, match=r"network share.*--copy-to"):
        RunWriter.create(tmp_path / "run", {})


def test_a_sweep_keeps_its_declared_axis_and_units(tmp_path):
    heading = Heading("iv", ("i_hi", "light"), Device(), {}, swept="i_hi", units={"light": "W"})
    writer = RunWriter.create(tmp_path / "run", {})
    number = writer.begin_sweep(heading, 0, b"".join(map(point, (0, 1, 2, 1, 0))))
    writer.end_sweep(number, heading)
    writer.close("finished", None, outputs_off=True)
    [sweep] = read_run(tmp_path / "run").sweeps
    assert (sweep.axis, sweep.unit("i_hi"), sweep.unit("light")) == ("i_hi", "A", "W")
    assert len(sweep.legs()) == 2 and not sweep.settings
