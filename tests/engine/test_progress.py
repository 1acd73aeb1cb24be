"""What a run says of its progress, across a stop and a resume."""

from types import SimpleNamespace

import numpy as np
import pytest

from fetrig.data.clock import VirtualClock
from fetrig.data.runfile.reader import read_status
from fetrig.engine.journal import Listener
from fetrig.engine.progress import Progress, Workload
from tests.rehearsal import Rehearsal, recipe


class Watcher(Listener):
    """Looks at the progress as soon as the run begins, and at each event and curve."""

    def __init__(self):
        self.progress, self.shares = None, []

    def began(self, progress):
        self.progress = progress
        self.look()

    def look(self, *_):
        if self.progress:
            self.shares.append(self.progress.snapshot().fraction)

    event = sweep = look


def test_progress_goes_on_evenly_from_where_a_run_was_stopped(tmp_path):
    stop_at = 400
    cooling = {"points": [300, 150, 77], "rate": "10 K/min", "hold": 30}
    rehearsal, watcher = Rehearsal(tmp_path, recipe(temperature=cooling)), Watcher()
    for seconds in range(20, 2000, 20):
        rehearsal.at(seconds, watcher.look)
    rehearsal.at(stop_at, rehearsal.stop)
    assert rehearsal.run(watcher).status == "aborted"
    stopped, seen = read_status(rehearsal.path)[1]["progress"], len(watcher.shares)
    assert stopped["fraction"] == pytest.approx(stop_at / 1450, abs=0.08)

    assert rehearsal.run(watcher).status == "finished"

    assert watcher.shares[seen] == stopped["fraction"]
    steps = np.diff(watcher.shares)
    assert steps.min() >= 0 and steps.max() < 0.05
    assert watcher.shares[-1] > 0.99


def test_cooling_during_a_pause_does_not_shorten_the_time_left(monkeypatch):
    clock, cooling = VirtualClock(), Workload("temperature", 1000.0)
    monkeypatch.setattr("fetrig.engine.progress.time", SimpleNamespace(monotonic=clock.now))
    progress = Progress(clock, speed=1.0)
    progress.resume_at(0.05)
    progress.plan([cooling, cooling])
    with progress.part(cooling, live=True):
        progress.expect(300.0)
        clock.sleep(100.0)
        progress.expect(200.0)
        assert progress.snapshot().seconds_left == pytest.approx(1200.0)
        clock.sleep(200.0)
    assert progress.snapshot().seconds_left == pytest.approx(1000.0)
