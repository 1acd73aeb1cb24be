"""Both pages and the queue tell the same of what is running."""

import tomllib

import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import QPoint
from PyQt6.QtWidgets import QDialog

from fetrig.app.queue import entries as run_queue
from fetrig.data.runfile import read_run
from fetrig.data.runfile.requests import take_request
from fetrig.data.runfile.writer import RunWriter
from tests.app.runs import start_run
from tests.queued import QUICK, ended_entry, queue_up

PROGRESS = {"activity": "cooling", "fraction": 0.3, "whole_run": True, "t": 9.0, "T": 151.3}
BENCH = '[instruments.smu]\nmodel = "hp-4156c"\nresource = "TCPIP0::127.0.0.1::1::SOCKET"\n'


def test_a_paused_run_keeps_its_figures_and_carry_on_resumes_it(arrive, tmp_path, launched):
    ended_entry(tmp_path / "a.fetrig", "paused", then=tmp_path / "b.fetrig", progress=PROGRESS)
    user = arrive()
    user.wait_to_read("Held: a.fetrig is paused")
    for page in (1, 0):
        user.window.pages.setCurrentIndex(page)
        assert {"● Paused", "30 %", "last at 151 K"} <= set(user.reads().split("\n"))
        assert user.button("Resume").isEnabled()

    user.click("Carry on")
    user.wait_until(lambda: user.queue() == [("a.fetrig", "Resuming"), ("b.fetrig", "Queued")])
    assert launched[1:] == ["a.fetrig"]
    assert "● Resuming" in user.reads() and "Held" not in user.reads()
    user.wait_until(lambda: user.window.workspace.stored)  # for the other page to show
    assert not user.button("Start").isEnabled()


def test_a_run_that_is_queued_during_a_pause_waits_until_that_is_skipped(
    arrive, tmp_path, launched
):
    ended_entry(tmp_path / "a.fetrig", "paused")
    user = arrive()
    user.wait_to_read("● Paused")
    user.click("Add to queue")
    user.wait_to_read("Held: a.fetrig is paused")
    assert user.queue() == [("a.fetrig", "Paused"), ("run.fetrig", "Queued")]
    user.click("Skip it")
    user.wait_until(lambda: launched[1:] == ["run.fetrig"])


def test_a_run_whose_bench_has_moved_is_resumed_with_a_bench_file(arrive, tmp_path, launched):
    lab, other = tmp_path / "lab.toml", tmp_path / "other.toml"
    lab.write_text(BENCH.replace("::1::", "::2::"), encoding="utf-8")
    ended_entry(tmp_path / "a.fetrig", "paused", bench={"path": str(lab), "text": BENCH})
    user = arrive()

    def bench_of_a_resume_that_fails():
        user.wait_to_read("● Resuming")
        with run_queue.changing() as queue:
            queue.end(entry := queue.entry(1), "no reply")
        user.wait_to_read("It could not be resumed: no reply")
        return entry.order.bench if entry.rereads_bench else None

    user.wait_to_read("● Paused")
    for answer, bench in (("The run's own copy", None), ("The changed file", str(lab))):
        user.click("Resume")
        assert "lab.toml has changed" in user.reads()
        user.click(answer)
        assert bench_of_a_resume_that_fails() == bench
    user.click_and_pick("Resume with a bench file…", other)
    assert bench_of_a_resume_that_fails() == str(other)


def test_a_stopped_run_that_a_terminal_resumes_counts_as_running(arrive, tmp_path, launched):
    ended_entry(run := tmp_path / "a.fetrig", "aborted", then=tmp_path / "b.fetrig")
    user = arrive()
    user.wait_to_read("Held: a.fetrig did not finish")
    assert user.queue()[0] == ("a.fetrig", "Stopped")
    assert "● Stopped" in user.reads() and "borted" not in user.reads()

    writer = RunWriter.reopen(run)
    user.wait_until(lambda: user.queue()[0] == ("a.fetrig", "Running"))
    user.wait_until(lambda: "● Running" in user.reads() and "Held" not in user.reads())
    assert not user.button("Start").isEnabled()
    writer.close("finished", None)
    user.wait_until(lambda: user.queue()[0] == ("a.fetrig", "Finished"))
    user.wait_until(lambda: "Held" not in user.reads() and user.button("Start").isEnabled())


@pytest.mark.slow
def test_queued_runs_are_reordered_and_edited_and_ended_ones_opened(arrive, tmp_path, launched):
    ended_entry(tmp_path / "a.fetrig", "failed", then=tmp_path / "b.fetrig")
    queue_up(tmp_path / "c.fetrig")
    user = arrive()
    user.wait_until(user.queue)
    user.choose_entry("c.fetrig")
    user.click("↑")
    user.wait_until(lambda: [name[0] for name, _ in user.queue()] == ["a", "c", "b"])
    user.pick("This run", "Edit")
    user.type("device.name", "edited")
    user.click("Update the queued run")
    user.wait_to_read("c.fetrig has the new recipe")
    texts = [entry.order.recipe.text for entry in run_queue.read_queue().waiting]
    assert texts == [QUICK.replace("first", "edited"), QUICK]

    user.choose_entry("a.fetrig")
    user.pick("This run", "Open")
    user.wait_until(lambda: user.window.workspace.stored)
    assert user.window.page.isVisible() and not launched[1:]


def test_a_queued_run_that_begins_leaves_the_user_in_the_forms(arrive, tmp_path, launched):
    user = arrive()
    user.wait_to_read("Runs that you start")
    ended_entry(tmp_path / "a.fetrig", "paused")
    user.wait_until(lambda: user.window.workspace.stored)
    assert user.page.isVisible()


def test_zero_the_outputs_has_one_place_and_stops_a_run_and_the_queue(arrive, tmp_path, launched):
    user, places = arrive(), set()

    def look():
        for page in (0, 1):
            user.window.pages.setCurrentIndex(page)
            places.add(user.button("Zero the outputs").mapTo(user.window, QPoint()))

    look()
    queue_up(tmp_path / "b.fetrig")
    queue_up(tmp_path / "c.fetrig")
    writer = start_run(tmp_path / "night.fetrig", [])
    user.window.open([writer.path])
    user.wait_to_read("Outputs may be on")
    look()
    user.click("Zero the outputs")
    user.wait_until(lambda: take_request(writer.path) == "abort")
    user.wait_until(lambda: user.window.runs.queue.held == "the outputs were zeroed")
    writer.close("aborted", "aborted by `fetrig safe`")
    user.wait_to_read("stopped by “Zero the outputs”")
    assert len(places) == 1


@pytest.mark.slow
def test_two_2400s_measure_both_polarities_at_three_temperatures_with_a_pause(
    arrive, serve, tmp_path
):
    like = tmp_path / "like.toml"
    like.write_text(
        '[instruments.analyzer]\nmodel = "keithley-4200"\nresource = "GPIB0::1::INSTR"\n'
        '[instruments.cryostat]\nmodel = "lakeshore-336"\nresource = "GPIB0::2::INSTR"\n'
        '[setups.iv]\ngate = "analyzer.SMU1"\ndrain = "analyzer.SMU2"\n',
        encoding="utf-8",
    )
    served = serve("--like", like, "--analyzer", "keithley-2400", "--speed", 200)
    text = served.bench.read_text(encoding="utf-8")
    addresses = {
        name: each["resource"] for name, each in tomllib.loads(text)["instruments"].items()
    }
    # Only what no real bench has is written beforehand: the simulator's speed and its operator.
    (lab := tmp_path / "lab.toml").write_text(text[text.index("[simulation]") :], encoding="utf-8")
    user = arrive()
    user.use_bench(lab)
    user.click("Edit…")
    (dialog,) = user.visible(QDialog)
    for _ in range(2):
        user.pick("Add an instrument", "Analyzer", "keithley-2400")
    user.pick("Add an instrument", "Temperature", "lakeshore-336")
    for name, address in addresses.items():
        user.type(f"instruments.{name}.resource", address)
    user.field("instruments.cryostat options").click()
    user.type("instruments.cryostat.heater_range", "high")
    user.pick("Add or remove", "Add I-V")
    user.select("analyzer.SMU1", user.field("setups.iv.gate"))
    user.select("analyzer2.SMU1", user.field("setups.iv.drain"))
    user.click("Check", dialog)
    user.wait_to_read("Every instrument answers", dialog)
    assert "✓ analyzer2 (keithley-2400)" in user.reads(dialog)
    user.click("Save", dialog)

    for number, polarity in enumerate("np", start=1):
        user.add("One of several devices")
        user.type(f"devices[{number}].name", polarity.upper())
        user.select(polarity, user.field(f"devices[{number}].polarity"))
    user.click("Mirror them")
    user.go_to("Temperature")
    user.click("Use in this recipe")
    user.type("temperature.points", "300, 150, 77")
    user.type("temperature.rate", "10 K/min")
    user.go_to("2. Output")
    user.click("Remove", user.panel("Recipe"))
    user.go_to("1. Transfer")
    user.type("measure[1].vg", "-0.2", "1.3", "50 mV")
    user.type("measure[1].vd", "50 mV")
    user.click("Start")
    user.wait_until(lambda: user.started)
    user.set_up()

    bar, shares = user.window.run_bars[0], []
    user.window.runs.changed.connect(lambda: shares.append(bar.progress.value()))
    user.wait_until(lambda: "waiting for 150 K" in bar.activity.text() and shares[-1] > 200)
    user.click("Pause")
    user.wait_to_read("● Paused")
    assert served.is_at_zero() and bar.temperature.text().startswith("last at")
    user.click("Resume")
    user.wait_until(lambda: user.queue() == [("run.fetrig", "Running")])
    assert not user.button("Start").isEnabled()
    user.wait_until(lambda: shares[-1] > 900 or user.queue() == [("run.fetrig", "Finished")])
    user.wait_until(lambda: user.queue() == [("run.fetrig", "Finished")])

    while not shares[-1]:  # a finished run shows none
        shares.pop()
    assert shares == sorted(shares)
    assert "Held" not in user.reads() and served.is_at_zero()
    curves = [sweep for sweep in read_run(user.started[0]).sweeps if sweep.complete]
    found = [(s.device.name, round(s.at["T"]), s.at["vd"], s.columns["vg"][-1]) for s in curves]
    wanted = [("N", 1), ("P", -1)]
    assert found == [(n, t, 0.05 * sign, 1.3 * sign) for t in (300, 150, 77) for n, sign in wanted]
    assert all(s.columns["id"][-1] / s.at["vd"] > 1e-4 for s in curves)
