"""The Set up page, as a user goes through it. pytest-qt fails a test on an exception in a slot."""

import contextlib
import socket
import tomllib

import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtWidgets import (
    QDialog,
    QMessageBox,
    QPushButton,
)

from fetrig.bench.bench_file import load_bench
from fetrig.bench.compensation import recall
from fetrig.data.runfile import read_run
from tests.processes import Served
from tests.queued import ENDLESS, QUICK, end_the_worker

Answer = QMessageBox.StandardButton


@pytest.fixture
def user(arrive):
    return arrive()


@pytest.fixture
def served(user, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Served(tmp_path, stack)


def test_the_dry_run_is_of_the_unsaved_edits_and_says_when_it_is_old(user, tmp_path):
    user.open(tmp_path / "quick.toml", QUICK)
    user.go_to("1. Transfer")
    user.type("measure[1].vd", "123 mV")
    user.click("Dry run")
    user.wait_to_read("1 sweep, 5 points")
    assert "0.123 V" in user.reads(user.panel("Run"))
    user.type("measure[1].vd", "1")
    assert "before your last change" in user.reads()


@pytest.mark.slow
def test_a_script_is_run_on_a_replayed_file(user, tmp_path, fetrig_cli):
    (tmp_path / "quick.toml").write_text(QUICK, encoding="utf-8")
    fetrig_cli("run", "quick.toml", "--sim", "inversion", "--out", "old.fetrig")
    script = "device = {}\ndef sequence(run):\n    run.transfer(vg=[0.5, 0.75, 1], vd=0.05)\n"
    user.open(tmp_path / "mine.py", script)
    assert "def sequence(run)" in user.reads()
    user.select("replay a file")
    user.click("Start")
    assert "Choose the file to replay" in user.reads()
    user.click_and_pick("Choose…", tmp_path / "old.fetrig", user.panel("Measure on"))
    user.select("hp-4156c")
    user.click("Start")
    user.wait_until(lambda: user.queue() == [("mine.fetrig", "Finished")])

    assert user.started == [tmp_path / "mine.fetrig"]
    facts = read_run(tmp_path / "mine.fetrig").facts
    assert facts["simulation"]["source"] == str(tmp_path / "old.fetrig")
    assert facts["simulation"]["speed"] == 10
    assert "hp-4156c" in facts["bench"]["text"]


@pytest.mark.slow
def test_runs_and_the_queue_outlive_the_window(arrive, user, served, tmp_path):
    user.use_bench(served.bench)
    user.open(tmp_path / "night.toml", ENDLESS)
    user.click("Start")
    user.wait_until(lambda: user.started)
    user.set_up()
    user.wait_until(user.button("Add to queue").isEnabled)
    assert not user.button("Start").isEnabled()
    user.type("device.name", "unsaved")
    user.go_to("1. Transfer")
    user.type("measure[1].hold", "")
    user.click("Add to queue")
    user.wait_until(lambda: len(user.queue()) == 2)
    user.will_answer(Answer.Discard)
    assert user.page.can_close()
    user.leave()

    user = arrive()
    user.wait_until(lambda: user.started == [tmp_path / "night.fetrig"])
    assert user.page.isVisible()
    assert user.queue() == [("night.fetrig", "Running"), ("night-2.fetrig", "Queued")]
    assert user.field("bench").text() == str(served.bench)
    assert not user.button("Show currents").isEnabled()
    user.wait_until(lambda: not served.is_at_zero())
    user.click("Zero the outputs")
    user.wait_to_read("Every output is at zero")
    user.wait_to_read("night.fetrig did not finish")
    assert served.is_at_zero()

    user.click("Start the next run")
    user.wait_until(lambda: user.queue()[1] == ("night-2.fetrig", "Finished"))
    user.set_up()
    assert read_run(user.started[1]).sweeps[0].device.name == "unsaved"
    user.pick("This run", "Remove")
    user.wait_until(lambda: len(user.queue()) == 1)


@pytest.mark.slow
def test_a_silent_instrument_is_named_with_hints_and_a_start_says_why_it_failed(user, served):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        text = served.bench.read_text(encoding="utf-8")
        own = tomllib.loads(text)["instruments"]["analyzer"]["resource"]
        silent = f"TCPIP0::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"
        served.bench.write_text(text.replace(own, silent), encoding="utf-8")
        user.use_bench(served.bench)
        user.click("Check")
        user.wait_to_read("✗ analyzer (keithley-4200)")
        assert "✓ cryostat (lakeshore-336)" in user.reads()
        assert "• " in user.reads(user.panel("Measure on"))

        user.click("Start")
        user.wait_to_read("run.fetrig did not start")
    assert silent in user.reads(user.panel("Run"))
    assert user.started == []

    served.bench.write_text(text, encoding="utf-8")
    user.pick("This run", "Try again")
    user.wait_until(lambda: user.started)
    user.set_up()
    assert "did not start" not in user.reads()
    end_the_worker()


@pytest.mark.slow
def test_probing_shows_currents_until_it_is_stopped_or_the_outputs_are_zeroed(user, served):
    text = served.bench.read_text(encoding="utf-8")
    served.bench.write_text(text[: text.index("operator =")], encoding="utf-8")  # so a person
    assert "Show currents" not in [button.text() for button in user.visible(QPushButton)]
    user.use_bench(served.bench)
    user.type("probe vg", "0.8 V")
    panel = user.panel("Land probes")
    user.click("Show currents")
    user.wait_to_read("Cable the device", panel)
    user.click("That is done")
    user.wait_to_read("The outputs are on", panel)
    user.click("Stop", panel)
    user.wait_to_read("The outputs are off", panel)
    assert served.is_at_zero()

    served.bench.write_text(text, encoding="utf-8")
    user.click("Show currents")
    user.wait_to_read("The outputs are on", panel)
    assert "contact" in user.reads(panel).split("\n")
    assert "µA" in user.reads(panel)
    assert served.level(0) == pytest.approx(0.8)

    user.click("Zero the outputs")
    user.wait_to_read("Every output is at zero", panel)
    assert served.is_at_zero()
    assert "µA" not in user.reads(panel)


@pytest.mark.slow
def test_compensation_asks_for_each_step_and_keeps_only_a_real_short(user, served):
    text = served.bench.read_text(encoding="utf-8")
    served.bench.write_text(text[: text.index("operator =")], encoding="utf-8")  # so a person
    user.use_bench(served.bench)
    user.click("Compensate for C-V…")
    (dialog,) = user.visible(QDialog)
    user.select("C-V, gate to body", dialog)
    user.click("Start", dialog)
    for step in ("Cable the device", "Open: lift the probes", "Short: land every probe"):
        user.wait_to_read(step, dialog)
        user.click("That is done", dialog)
    user.wait_to_read("that is no short", dialog)  # nobody has moved the probes
    assert recall(load_bench(served.bench), "cgb") is None

    served.bench.write_text(text, encoding="utf-8")
    assert not dialog.isModal()  # which would block "Zero the outputs"
    user.click("Start", dialog)
    user.wait_to_read("Kept for 'cgb'", dialog)
    assert recall(load_bench(served.bench), "cgb") and served.is_at_zero()
    user.click("Close", dialog)
