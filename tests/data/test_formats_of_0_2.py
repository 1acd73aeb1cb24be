"""Files that version 0.2.0 stored. Every later one must open them, so never make them again.

The runs are of one simulated recipe: an output curve, then a stress of 1, 10 and 1000 s. One was
paused in its last stress.
"""

import shutil
from pathlib import Path

import pytest

import fetrig
from fetrig.app.queue.entries import read_queue
from fetrig.bench.safety.ledger import Ledger, LedgerEntry
from fetrig.bench.state_folder import state_folder
from fetrig.data.runfile.results import read_results

HERE = Path(__file__).parent
# Kind, points and the last drain current.
FIRST = [
    ("output", 5, 0.0002538812),
    ("transfer", 13, 4.703858e-10),
    ("trace", 1, -2.847568e-11),
    ("transfer", 13, 2.7468e-10),
    ("trace", 1, -2.828865e-11),
    ("transfer", 13, 2.109339e-10),
]
LAST = {
    "paused": [("trace", 2, -2.834664e-11)],
    "finished": [("trace", 10, -2.876846e-11), ("transfer", 13, 7.895183e-11)],
}


def copy_of(status, folder):
    return Path(shutil.copy(HERE / f"format-2-{status}.fetrig", folder))


@pytest.mark.parametrize("status", LAST)
def test_every_point_and_fact_is_there(tmp_path, status):
    frames = fetrig.load(copy_of(status, tmp_path))
    assert [(f.attrs["kind"], len(f), f["id"].iloc[-1]) for f in frames] == FIRST + LAST[status]
    device = frames[-1].attrs["device"]
    assert (device["sample"], device["die"], device["tags"]) == ("W7", (3, -2), {"anneal": "400C"})


def test_the_finished_run_has_its_results_and_its_formula(tmp_path):
    kept = read_results(run := copy_of("finished", tmp_path))
    values = {result.name: result.value for result in kept.results}
    assert kept.program == "fetrig 0.2.0"
    assert values["vth_cc"] == pytest.approx(0.462, abs=0.001)
    assert "ratio" in {result.name for result in fetrig.extract(run)}


def test_the_paused_stress_gets_only_the_time_that_remains(tmp_path, fetrig_cli):
    run = copy_of("paused", tmp_path)
    assert fetrig_cli("resume", run).exit_code == 0
    *_, rest, sense = fetrig.load(run)
    assert 100 < rest["stress_time"].iloc[0] < 1000
    assert sense.attrs["at"]["stress_time"] == pytest.approx(1000, rel=0.01)


def test_the_ledger_gives_each_level_and_mode(tmp_path):
    ledger = Ledger(Path(shutil.copy(HERE / "ledger-2.bin", tmp_path)))
    ledger.close()
    assert ledger.entries() == {
        "SMU1": LedgerEntry("back_gate", -7.5, 1e-6, 0.5, slew=2, order=300),
        "SMU2": LedgerEntry("anode", 2, 0.1, 0.1, order=100, mode="current", amps=1e-3),
    }


def test_the_queue_keeps_its_entries_and_its_hold():
    (folder := state_folder() / "queue").mkdir()
    shutil.copy(HERE / "queue-3.json", folder / "queue.json")
    queue = read_queue()
    assert [(entry.id, entry.order.given) for entry in queue.waiting] == [(7, {"sample": "W7"})]
    assert (queue.entry(6).state, queue.held) == ("unfinished", "warm.fetrig was paused")
