"""Watching a live run. pytest-qt fails a test on an exception in a slot."""

import contextlib
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtWidgets import QMessageBox

from fetrig.data.dataset import Event
from fetrig.data.runfile import read_run
from fetrig.data.runfile.reader import read_status
from fetrig.data.runfile.requests import take_request
from fetrig.data.runfile.rows import Heading
from fetrig.data.runfile.schema import is_sealed, wall_time
from fetrig.data.runfile.writer import RunWriter, Step
from fetrig.data.sweep import Flag
from tests.app.runs import DEVICE, add_sweep, start_run, sweep, transfer, write_run

RECIPE = """
[device]
W = "10 um"
L = "1 um"
[[measure]]
kind = "transfer"
vg = { start = 0, stop = 1.2, step = "30 mV" }
vd = "50 mV"
[[measure]]
kind = "transfer"
vg = { start = 0, stop = 1.2, step = "30 mV" }
vd = "50 mV"
hold = 0.125
"""
# `fetrig`, but that hold lasts until the run is stopped, however slow the window is.
HOLDING = """
from fetrig.app.cli.main import main
from fetrig.bench.control import Control
wait = Control.wait
Control.wait = lambda self, seconds: wait(self, 1e6 if seconds == 0.125 else seconds)
main()
"""


@pytest.fixture
def live(tmp_path):
    """The writer of a run that this process is measuring."""
    writer = start_run(tmp_path / "night.fetrig", [])
    yield writer
    if read_status(writer.path)[0] in ("running", "waiting"):
        writer.close("finished", None)


def rows(each, part=slice(None)):
    return np.column_stack([*each.columns.values(), each.flags])[part].astype("<f8").tobytes()


def begin(writer, each, count):
    heading = Heading(each.kind, tuple(each.columns), each.device, dict(each.at))
    return writer.begin_sweep(heading, each.id, rows(each, slice(count)))


def cv(number):
    vg = np.linspace(-0.1, 1.3, 71)
    columns = {"vg": vg, "cgc": 1.7e-13 / (1 + np.exp((0.45 - vg) / 0.04))}
    return sweep("cv", columns, number=number, at={"T": 300.0})


def spectrum(number, f=None):
    f = np.arange(10.0, 1000.0) if f is None else f
    columns = {"f": f, "sid": 1e-20 / f, "sid_floor": np.full(len(f), 1e-27)}
    return sweep("noise", columns, number=number, at={"T": 300.0, "vd": 0.05, "vg": 0.7})


def test_a_curve_grows_on_both_axes_and_gets_its_fit_when_it_ends(dashboard, live):
    user, curve = dashboard(live.path), transfer()
    assert "Waiting for the first point" in user.page.figure.reason.text()
    number = begin(live, curve, 30)
    user.until(lambda: [len(line.x) for line in user.drawn() + user.drawn(panel=1)] == [30, 30])
    assert [panel.shown.plot.y.log for panel in user.page.figure.panels] == [False, True]
    assert not user.page.table.rows
    live.add_points(number, rows(curve, slice(30, None)))
    live.finish_step(1, Step("sweep", {}, None), [number])
    user.until(lambda: user.results("vth_lin") and user.drawn("fit") and user.drawn("fit", 1))
    assert user.result("vth_y").value == pytest.approx(0.45, abs=0.03)


def test_the_newest_of_many_curves_grows_and_can_leave_the_range(dashboard, live):
    for number in range(1, 53):
        add_sweep(live, sweep("output", {"vd": [0, 0.5, 1], "id": [0, 1e-4, 2e-4]}, number=number))
    last = sweep(
        "output", {"vd": [0, 0.1, 0.2, 0.3, 0.4], "id": [0, 1e-4, 1.5e-4, 1.9e-4, 9e-4]}, number=53
    )
    number = begin(live, last, 3)
    user = dashboard(live.path)
    for count in (4, 5):
        live.add_points(number, rows(last, slice(count - 1, count)))
        user.until(lambda count=count: len(user.drawn()[-1].x) == count)
        user.wait()
        assert user.is_inked(last.columns["vd"][count - 1], last.columns["id"][count - 1])
        assert user.is_inked(0.75, 1.5e-4)


def test_the_view_follows_the_measurement_until_the_user_chooses(dashboard, live):
    user = dashboard(live.path)
    for each, view in ((transfer(1), "Transfer"), (cv(2), "C-V"), (spectrum(3), "Noise")):
        add_sweep(live, each)
        user.until(lambda each=each: [s.sweep.kind for s in user.drawn()] == [each.kind])
        assert user.view == view
    assert "floor" in user.page.figure.legend.entries
    user.choose_view("gm")
    add_sweep(live, cv(4))
    user.until(lambda: len(user.page.sweeps) == 4)
    assert user.view == "gm"
    user.page.chooser.follow.click()
    assert user.view == "C-V"


def test_progress_the_log_and_the_question_stay_in_view_on_both_pages(dashboard, live):
    user = dashboard(live.path)
    progress = {"activity": "cooling", "fraction": 0.25, "seconds_left": 90, "whole_run": True}
    live.set_facts(progress={**progress, "t": 60.0, "T": 151.3})
    live.log(Event(wall_time(), 60.0, "warning", "<b>slow</b>"))
    bar = user.bar
    user.until(lambda: "Warning: <b>slow</b>" in user.log and bar.temperature.text())
    assert (bar.activity.text(), bar.temperature.text()) == ("cooling", "151 K")
    assert bar.time_left.text() == "25 %, 1 min 30 s left"
    user.choose_view("Temperature")
    live.set_facts(progress={**progress, "t": 120.0, "T": 140.0})
    user.until(lambda: [list(line.y) for line in user.drawn("joined")] == [[151.3, 140.0]])
    live.set_facts(status="waiting", question="Land the probes")
    user.window.pages.setCurrentIndex(0)
    user.until(bar.answer.isVisible)
    assert bar.message.text() == "Land the probes"
    assert all(part.isVisible() for part in (user.window.setup, user.window.log, bar.progress))
    for button, request in ((bar.answer, "continue"), (bar.pause, "pause"), (bar.stop, "abort")):
        user.click(button)
        user.until(lambda request=request: take_request(live.path) == request)


def test_a_watched_run_is_sealed_into_one_file_when_it_ends(dashboard, live):
    add_sweep(live, transfer())
    user = dashboard(live.path)
    live.close("finished", None)
    user.until(lambda: "Finished" in user.bar.status.text())
    assert is_sealed(live.path)
    assert [file.name for file in live.path.parent.iterdir()] == [live.path.name]
    assert not user.bar.stop.isEnabled()


@pytest.mark.slow
@pytest.mark.windows
def test_a_real_run_outlives_its_window_and_is_stopped_and_resumed(dashboard, tmp_path):
    recipe, run = tmp_path / "recipe.toml", tmp_path / "run.fetrig"
    recipe.write_text(RECIPE, encoding="utf-8")
    words = ["run", recipe, "--sim", "inversion", "--speed", "10", "--out", run]
    user = dashboard()
    assert user.window.first_screen.isVisible()
    with contextlib.ExitStack() as stack:
        acquirer = stack.enter_context(subprocess.Popen([sys.executable, "-c", HOLDING, *words]))
        stack.callback(acquirer.kill)
        user.until(run.exists)
        user.window.open([run])
        user.until(user.drawn)
        assert user.window.close()
        user = dashboard(run)
        assert user.window.output_bar.isVisible()
        user.click(user.bar.stop)
        user.until(user.bar.resume.isVisible)
        assert acquirer.wait(60) == 1
    assert user.bar.activity.text().endswith("stopped by request")
    assert "Stopped" in user.bar.status.text()
    user.click(user.bar.resume)
    user.until(lambda: "Finished" in user.bar.status.text())
    assert sum(each.complete for each in read_run(run).sweeps) == 2


def test_a_script_is_resumed_only_when_confirmed_and_a_failure_is_told(dashboard, tmp_path):
    mark = tmp_path / "executed"
    script = {"path": "night.py", "text": f"open({str(mark)!r}, 'w').close()"}
    RunWriter.create(tmp_path / "a.fetrig", {"plan": script}).close("failed", "the gate leaks")
    user = dashboard(tmp_path / "a.fetrig")
    assert user.bar.message.text() == "The gate leaks"
    user.click(user.bar.resume)
    box = user.window.findChild(QMessageBox)
    assert "night.py" in box.text() and user.bar.resume.isEnabled() and not mark.exists()
    user.click(next(button for button in box.buttons() if button.text() == "Resume"))
    user.until(lambda: "It could not be resumed" in user.bar.message.text())
    assert mark.exists()
    assert "needs a function" in user.bar.message.text()
    assert user.bar.resume.isEnabled()


def test_a_removed_run_is_reported_and_a_new_one_of_its_name_replaces_it(dashboard, tmp_path):
    run = write_run(tmp_path / "a.fetrig", [transfer()])
    user = dashboard(run)
    run.unlink()
    user.until(user.window.failure.isVisible)
    assert "no such file" in user.window.failure.text()
    assert user.drawn()
    writer = RunWriter.create(run, {"created": "2030-01-01T00:00:00+00:00"})
    add_sweep(writer, transfer(points=41))
    writer.close("finished", None)
    user.until(lambda: [len(line.x) for line in user.drawn()] == [41])


def test_a_p_channel_double_sweep_is_drawn_whole_on_the_log_axis(dashboard, tmp_path):
    out = -np.linspace(0, 1.2, 5000)
    vg, ids = (
        np.r_[out, out[::-1]],
        -np.r_[1e-12 * 10 ** (-6 * out), 1e-10 * 10 ** (-4 * out[::-1])],
    )
    device = replace(DEVICE, polarity="p")
    double = sweep("transfer", {"vg": vg, "id": ids}, device=device, at={"vd": -0.05})
    user = dashboard(write_run(tmp_path / "p.fetrig", [double]))
    for place in (100, 2000, 4000, 6000, 8000, 9900):
        assert user.is_inked(vg[place], -ids[place], panel=1)
    assert not user.is_inked(-0.2, 1e-6, panel=1)


def test_a_spectrum_of_five_decades_is_drawn_whole(dashboard, tmp_path):
    user = dashboard(write_run(tmp_path / "n.fetrig", [spectrum(1, np.arange(1.0, 100_001))]))
    for f in (1.05, 2, 7, 300, 99_000):
        assert user.is_inked(f, 1e-20 / f)
    assert not user.is_inked(2, 1e-24)


def test_a_spike_in_a_long_trace_is_not_thinned_away(dashboard, tmp_path):
    t, ids = np.arange(50_000) * 1e-3, np.full(50_000, 1e-6)
    ids[31_234] = 2e-6
    user = dashboard(write_run(tmp_path / "t.fetrig", [sweep("trace", {"t": t, "id": ids})]))
    assert user.view == "Traces"
    assert user.is_inked(31.234, 1.99e-6) and not user.is_inked(20, 1.99e-6)


def test_the_cursor_reads_a_point_with_its_units_and_its_flag(dashboard, tmp_path):
    curve = transfer(points=15)
    curve.flags[-2] = Flag.COMPLIANCE
    user = dashboard(write_run(tmp_path / "a.fetrig", [curve]))
    ids = curve.columns["id"][-2]
    user.mouse("MouseMove", user.pixel(1.2, ids))
    user.until(lambda: "flagged: compliance" in user.page.figure.read_out.text())
    assert f"Vg 1.2 V   |Id| {1e6 * ids:.4g} µA" in user.page.figure.read_out.text()
    assert "flagged" in user.page.figure.legend.entries
