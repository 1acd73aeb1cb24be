"""What a run says of its progress, across a stop and a resume."""

import numpy as np
import pytest

from fetrig.data.runfile.reader import read_status
from fetrig.engine.journal import Listener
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
