import contextlib
import dataclasses
import json

import psutil
import pytest

from fetrig.app.queue import entries as run_queue
from fetrig.app.queue.worker import work
from fetrig.app.simulation import simulated_bench
from fetrig.bench.bench_file import load_bench
from fetrig.bench.safety.claim import claim
from fetrig.bench.state_folder import state_folder
from fetrig.data.runfile import read_run
from fetrig.data.runfile.writer import RunWriter
from tests.processes import Served, wait_for
from tests.queued import ENDLESS, QUICK, end_the_worker, ended_entry, is_idle, statuses

SCRIPT = """\
from beside import NAME
device = {"name": NAME}
def sequence(run):
    run.transfer(vg=[0, 0.1], vd=0.05)
"""


@pytest.fixture
def add(fetrig_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def add(text, out, *options, name="recipe.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        where = () if "--bench" in options else ("--sim", "inversion")
        return fetrig_cli("queue", "add", name, "--out", out, *where, *options)

    yield add
    end_the_worker()


@pytest.mark.windows
def test_entries_run_in_turn_each_with_the_text_that_was_queued(add, fetrig_cli, tmp_path):
    (tmp_path / "beside.py").write_text("NAME = 'second'", encoding="utf-8")
    fetrig_cli("queue", "hold")
    add(QUICK, "a.fetrig")
    add(QUICK.replace("first", "removed"), "b.fetrig")
    add(SCRIPT, "c.fetrig", name="script.py")
    (tmp_path / "script.py").unlink()
    assert fetrig_cli("queue", "remove", 2).exit_code == 0
    assert statuses() == ["queued", "queued"]

    fetrig_cli("queue", "release")
    wait_for(is_idle)

    first, second = (read_run(tmp_path / name) for name in ("a.fetrig", "c.fetrig"))
    assert [run.sweeps[0].device.name for run in (first, second)] == ["first", "second"]
    assert first.log[-1].time <= second.facts["created"]
    assert not (tmp_path / "b.fetrig").exists()
    listed = json.loads(fetrig_cli("queue", "list", "--json").stdout)
    assert [(e["id"], e["status"]) for e in listed["entries"]] == [(1, "finished"), (3, "finished")]


def test_a_killed_worker_holds_the_rest_and_the_list_says_why(add, fetrig_cli):
    add(ENDLESS, "a.fetrig", "--speed", "1")
    add(QUICK, "b.fetrig")
    wait_for(lambda: statuses() == ["running", "queued"])
    assert "is running" in fetrig_cli("queue", "remove", 1).stderr
    assert "has not ended" in add(QUICK, "c.fetrig", "--now").stderr

    psutil.Process(run_queue.read_queue().active.worker.pid).kill()
    wait_for(is_idle)

    assert statuses() == ["interrupted", "queued"]
    assert "held: a.fetrig did not finish: its process ended" in fetrig_cli("queue", "list").stderr
    assert "fetrig resume" in fetrig_cli("queue", "retry", 1).stderr


@pytest.mark.slow
def test_it_waits_for_a_run_from_a_terminal_but_not_for_a_person(add, fetrig_cli, tmp_path):
    with contextlib.ExitStack() as stack:
        served = Served(tmp_path, stack)
        with claim(load_bench(served.bench), "`fetrig probe`"):
            add(QUICK, "a.fetrig", "--bench", served.bench)
            wait_for(is_idle)
        assert run_queue.read_queue().held == "the bench was in use by `fetrig probe`"

        served.run(ENDLESS)
        served.wait_for_status("running")
        fetrig_cli("queue", "release")
        wait_for(lambda: "in use by the run" in (run_queue.read_queue().entries[0].reason or ""))
        fetrig_cli("abort", served.path)
        wait_for(is_idle)

    assert run_queue.read_queue().held == "run.fetrig did not finish: it is aborted"
    assert statuses() == ["queued"]


def test_calling_off_stops_a_run_that_is_just_starting(add, tmp_path):
    with contextlib.ExitStack() as stack:
        served = Served(tmp_path, stack)
        add(QUICK, "a.fetrig", "--bench", served.bench, "--now")
        worker = run_queue.read_queue().active.worker
        run_queue.call_off("the outputs were zeroed")
        wait_for(lambda: not worker.is_alive())
    assert statuses() == ["not started"]


@pytest.mark.parametrize(
    ("text", "out", "options", "cause"),
    [
        (QUICK.replace("50 mV", "5 V"), "b.fetrig", (), "line 11: measure[1].vd: 5 V is beyond"),
        (QUICK, "a.fetrig", (), "entry 1 of the queue has that name"),
        (QUICK, "recipe.toml", (), "never overwrites"),
        (QUICK, "b.fetrig", ("--bench", "none.toml"), "none.toml"),
        (QUICK, "b.fetrig", ("--sim", "inverson"), "did you mean 'inversion'"),
    ],
)
def test_a_mistake_is_refused_when_it_is_queued(add, fetrig_cli, text, out, options, cause):
    fetrig_cli("queue", "hold")
    add(QUICK, "a.fetrig")
    refused = add(text, out, *options)
    assert refused.exit_code == 2
    assert cause in refused.stderr
    assert statuses() == ["queued"]


@pytest.mark.parametrize(("text", "cause"), [('{"version": 99}', "version 99"), ("[", "damaged")])
def test_a_queue_that_cannot_be_read_is_left_alone(fetrig_cli, text, cause):
    fetrig_cli("queue", "hold")
    file = state_folder() / "queue" / "queue.json"
    file.write_text(text, encoding="utf-8")
    refused = fetrig_cli("queue", "release")
    assert refused.exit_code == 2
    assert cause in refused.stderr
    assert file.read_text(encoding="utf-8") == text


def test_release_leaves_a_paused_run_unless_it_is_told_to_resume(fetrig_cli, tmp_path, launched):
    ended_entry(run := tmp_path / "a.fetrig", "paused", then=tmp_path / "b.fetrig")
    assert "held: a.fetrig is paused" in fetrig_cli("queue", "list").stderr
    assert "a.fetrig is being resumed" in fetrig_cli("queue", "release", "--resume").stderr
    assert statuses() == ["resuming", "queued"]
    with run_queue.changing() as queue:
        queue.end(queue.entry(1), "no reply")
    assert "could not be resumed: no reply" in fetrig_cli("queue", "list").stdout
    assert f"stays paused; `fetrig resume {run}`" in fetrig_cli("queue", "release").stderr
    assert launched == ["a.fetrig", "a.fetrig", "b.fetrig"]


@pytest.mark.parametrize("options", [(), ("--after-paused",)])
def test_a_pause_with_nothing_waiting_holds_nothing(add, fetrig_cli, tmp_path, launched, options):
    ended_entry(tmp_path / "a.fetrig", "paused")
    assert json.loads(fetrig_cli("queue", "list", "--json").stdout)["held"] is None
    add(QUICK, "b.fetrig", *options)
    assert launched[1:] == ([] if options else ["b.fetrig"])


def test_an_old_entry_is_not_taken_for_a_new_run_of_its_name(tmp_path, launched):
    ended_entry(run := tmp_path / "a.fetrig", "failed")
    run.unlink()
    ended_entry(run, "aborted")
    assert statuses() == ["not started", "aborted"]


def test_nothing_starts_beside_a_run_that_a_terminal_has_resumed(add, tmp_path, launched):
    ended_entry(run := tmp_path / "a.fetrig", "aborted")
    writer = RunWriter.reopen(run)
    assert "a.fetrig has not ended" in add(QUICK, "b.fetrig", "--now").stderr
    add(QUICK, "b.fetrig")
    assert statuses() == ["running", "queued"]
    writer.close("failed", "the gate leaks")
    assert run_queue.read_queue().held == "a.fetrig did not finish: the gate leaks"
    assert launched == ["a.fetrig"]


@pytest.mark.parametrize("by_request", [False, True])
def test_the_queue_goes_on_after_a_resume_unless_a_person_holds_it(
    fetrig_cli, tmp_path, launched, by_request
):
    facts = {
        "plan": {"path": "r.toml", "text": QUICK},
        "bench": dataclasses.asdict(simulated_bench().document),
        "simulation": {"source": "inversion"},
    }
    ended_entry(run := tmp_path / "a.fetrig", "aborted", then=tmp_path / "b.fetrig", **facts)
    if by_request:
        fetrig_cli("queue", "hold")
    assert fetrig_cli("resume", run).exit_code == 0
    assert statuses() == ["finished", "queued"]
    assert run_queue.read_queue().held == ("by request" if by_request else None)
    assert launched[1:] == ([] if by_request else ["b.fetrig"])


@pytest.mark.slow
def test_a_worker_resumes_with_the_bench_file_that_it_was_given(tmp_path, launched):
    facts = {
        "plan": {"path": "r.toml", "text": QUICK},
        "bench": {"path": "old.toml", "text": "no bench"},
    }
    ended_entry(run := tmp_path / "a.fetrig", "paused", **facts)
    with contextlib.ExitStack() as stack:
        served = Served(tmp_path, stack)
        run_queue.resume(run, served.bench)
        work(1)
    assert statuses() == ["finished"]
    assert read_run(run).facts["bench"]["path"] == str(served.bench.resolve())


def test_waiting_entries_are_moved_and_edited_and_others_are_not(
    add, fetrig_cli, tmp_path, launched
):
    ended_entry(tmp_path / "a.fetrig", "failed", then=tmp_path / "b.fetrig")
    add(QUICK, "c.fetrig")
    assert fetrig_cli("queue", "move", 3, 1).exit_code == 0
    assert "only a queued run" in fetrig_cli("queue", "move", 1, 2).stderr
    (tmp_path / "new.toml").write_text(ENDLESS, encoding="utf-8")
    (tmp_path / "bad.toml").write_text(QUICK.replace("50 mV", "5 V"), encoding="utf-8")
    assert fetrig_cli("queue", "edit", 2, "new.toml").exit_code == 0
    assert "5 V is beyond" in fetrig_cli("queue", "edit", 3, "bad.toml").stderr
    assert "has begun" in fetrig_cli("queue", "edit", 1, "new.toml").stderr
    waiting = run_queue.read_queue().waiting
    assert [(entry.id, entry.order.recipe.text) for entry in waiting] == [(3, QUICK), (2, ENDLESS)]


def test_a_held_queue_of_the_first_release_is_still_held():
    (folder := state_folder() / "queue").mkdir()
    stored = {"version": 2, "entries": [], "held": "by request", "last_id": 4}
    (folder / "queue.json").write_text(json.dumps(stored), encoding="utf-8")
    assert run_queue.read_queue().held == "by request"
