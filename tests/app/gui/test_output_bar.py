"""The window says on every page when outputs are on or in doubt, and ramps them down."""

import contextlib

import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtWidgets import QLineEdit, QPushButton, QWidget

from fetrig.app.simulation import simulated_bench
from fetrig.bench.safety.claim import claim
from fetrig.bench.safety.ledger import Ledger, LedgerEntry
from fetrig.bench.state_folder import instrument_key, state_folder
from fetrig.data.dataset import Event
from fetrig.data.runfile.requests import take_request
from fetrig.data.runfile.schema import wall_time
from fetrig.data.runfile.writer import RunWriter, append_to_log
from tests.app.runs import start_run, transfer, write_run

BENCH = simulated_bench()


def ledger_file():
    return state_folder() / f"{instrument_key(BENCH.instruments['analyzer'].resource)}-Any.ledger"


def switch_on(volts):
    with contextlib.closing(Ledger(ledger_file())) as ledger:
        ledger.switch_on("SMU1", LedgerEntry("gate", volts, 1e-6, 0.1))


def shown(user):
    rows = (row for row in user.window.output_bar.rows if row.isVisible())
    return "\n".join(f"{row.state.text()}: {row.cause.text()}" for row in rows)


def press(user, text):
    buttons = user.window.findChildren(QPushButton)
    next(b for b in buttons if b.isVisible() and b.isEnabled() and b.text() == text).click()


@pytest.fixture
def user(dashboard, tmp_path, monkeypatch):
    monkeypatch.setattr("fetrig.app.gui.poller._POLL_MS", 15)
    return dashboard(write_run(tmp_path / "old.fetrig", [transfer()]))


def test_another_process_on_a_bench_is_shown_and_what_it_leaves_on_is_unknown(user):
    assert not shown(user)
    with claim(BENCH, "`fetrig check --wiring`"):
        user.until(lambda: shown(user) == "⚠ Outputs may be on: The wiring check.")
        switch_on(0.05)
        user.until(lambda: "Outputs are ON: The wiring check. Last set: gate 50 mV" in shown(user))
        assert user.window.windowTitle().startswith("Outputs are ON")
    user.until(lambda: "Output state unknown" in shown(user))
    assert "gate 50 mV" in shown(user)
    user.window.pages.setCurrentIndex(0)
    assert "Output state unknown" in shown(user)
    with contextlib.closing(Ledger(ledger_file())) as ledger:
        ledger.switch_off("SMU1")
    user.until(lambda: not shown(user))
    ledger_file().write_bytes(ledger_file().read_bytes()[:-56])  # cut after a whole entry
    user.until(lambda: "unknown: The record of an instrument's outputs" in shown(user))


def test_a_run_that_is_not_open_is_shown_once_and_can_be_stopped(user, tmp_path):
    writer = start_run(tmp_path / "night.fetrig", [])
    with claim(BENCH, "the run", writer.path):
        switch_on(1.2)
        user.until(lambda: shown(user) == "⚠ Outputs are ON: The run night.fetrig is live.")
        press(user, "Stop and ramp down")
        user.until(lambda: take_request(writer.path) == "abort")
        user.window.open([writer.path])
        user.wait()
        assert shown(user).count("night.fetrig") == 1
        ledger_file().unlink()
    user.until(lambda: shown(user) == "⚠ Outputs may be on: The run night.fetrig is live.")
    writer.close("aborted", "by request")
    user.until(lambda: not shown(user))


def test_a_run_that_lost_an_output_is_unknown_until_its_guardian_reports(user, tmp_path):
    run, bench = tmp_path / "lost.fetrig", {"path": "gone.toml", "text": BENCH.document.text}
    RunWriter.create(run, {"bench": bench}).close("failed", "output state unknown; no link")
    user.window.open([run])
    user.until(lambda: "unknown: lost.fetrig ended without a record" in shown(user))
    append_to_log(run, Event(wall_time(), None, "fault", "in any words"), outputs_off=True)
    user.until(lambda: not shown(user))


@pytest.mark.slow
def test_a_probe_keeps_to_the_recipe_and_is_in_view_until_it_has_ramped_down(user, serve):
    served, window = serve("--speed", 20), user.window
    window.pages.setCurrentIndex(0)
    window.setup._bench._real.click()
    window.findChild(QLineEdit, "bench").setText(str(served.bench))
    gate, status = window.findChild(QLineEdit, "probe vg"), window.setup._probes._status
    gate.setText("-1.9 V")
    press(user, "Show currents")
    user.until(lambda: "-1.9 V is beyond “Gate limits”, which is [-1.5, 1.5]" in status.said)
    assert len(served.volts()) == 1

    gate.setText("1.4 V")
    press(user, "Show currents")
    user.until(lambda: "ON: Landing probes. Last set: gate 1.4 V" in shown(user))
    name = window.findChild(QWidget, "device.name").findChild(QLineEdit)
    user.qtbot.keyClicks(name, "x")
    user.until(lambda: "The outputs are off. The recipe was changed" in status.said)
    assert served.is_at_zero()
    user.qtbot.keyClick(name, "\b")

    press(user, "Show currents")
    window.pages.setCurrentIndex(1)
    user.until(lambda: "gate 1.4 V" in shown(user))
    assert not window.close() and window.isVisible()
    user.until(lambda: not window.isVisible())
    assert served.is_at_zero()


def test_a_bench_that_could_not_be_zeroed_is_unknown_and_keeps_the_window_open(user, tmp_path):
    user.window.outputs.make_safe(tmp_path / "missing.toml")
    assert not user.window.close()
    user.until(lambda: "Output state unknown: NOT ZEROED" in shown(user))
    user.until(lambda: not user.window._waits_to_close)
    assert user.window.isVisible()
    press(user, "Dismiss")
    assert not shown(user)
