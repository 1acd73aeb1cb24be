"""A run that the first release stored. Every version must open it, so never make it again.

It is a simulated cool-down with every kind of sweep and edit, paused in its eleventh sweep.
"""

import json
import shutil
from pathlib import Path

import pytest

import fetrig

# Read from the file with SQLite alone: kind, points, flagged points, and a last value.
SWEEPS = [
    ("screen", 17, 0, "id", 2.425187e-05),
    ("screen", 17, 0, "id", 2.425037e-05),
    ("transfer", 61, 0, "ig", 3.486316e-10),
    ("transfer", 61, 5, "id", 0.0001999724),
    ("output", 22, 0, "id", -5.505478e-11),
    ("cv", 31, 0, "cgc", 3.202419478467106e-12),
    ("trace", 40, 0, "t", 75.22280000001084),
    ("noise", 721, 5, "sid", 9.795623850893335e-24),
    ("screen", 17, 0, "id", 2.772395e-05),
    ("transfer", 61, 0, "vg", 1.4),
    ("transfer", 20, 0, "id", 4.401912e-09),
]


@pytest.fixture
def run(tmp_path):
    return shutil.copy(Path(__file__).with_name("format-1.fetrig"), tmp_path)


def test_every_point_is_there(run):
    for frame, (kind, points, flagged, column, last) in zip(fetrig.load(run), SWEEPS, strict=True):
        found = frame.attrs["kind"], len(frame), (frame["flag"] != 0).sum(), frame[column].iloc[-1]
        assert found == (kind, points, flagged, last)


def test_its_edits_still_apply(run, fetrig_cli):
    frames = fetrig.load(run)
    assert frames[0].attrs["device"]["tsi"] == 9.4e-9
    assert [frame.attrs["id"] for frame in frames if frame.attrs["excluded"]] == [5]
    warm = next(r for r in fetrig.extract(run) if r.name == "vth_y" and r.value is not None)
    assert warm.window == (0.8, 1.3)
    assert warm.value == pytest.approx(0.451, abs=0.005)
    assert "10 µm device" in fetrig_cli("show", run).stdout


def test_it_resumes_to_its_end(run, fetrig_cli):
    assert json.loads(fetrig_cli("show", run, "--json").stdout)["status"] == "paused"
    assert fetrig_cli("resume", run).exit_code == 0
    kinds = [frame.attrs["kind"] for frame in fetrig.load(run) if frame.attrs["complete"]]
    assert kinds == ["screen", *2 * [kind for kind, *_ in SWEEPS[1:8]]]
