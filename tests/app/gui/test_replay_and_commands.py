"""Replay, and the commands that open the dashboard."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QImage

from tests.app.runs import transfer, write_run


@pytest.fixture
def night(tmp_path):
    """Two curves of 10 s each, with an hour of cooling between them."""
    sweeps = []
    for number, (kelvin, start) in enumerate(((300.0, 0), (200.0, 3600)), 1):
        curve = transfer(number, T=kelvin)
        times = start + np.linspace(0, 10, len(curve))
        sweeps.append(replace(curve, columns={**curve.columns, "t": times}))
    return write_run(tmp_path / "night.fetrig", sweeps)


def without_a_screen(*words):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, "-m", "fetrig", *words]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_a_replay_is_paused_wound_and_sped_up_and_extracts_as_if_live(dashboard, night):
    user = dashboard(night)
    whole, bar = user.result("dvth_dt").value, user.window.play_bar
    user.window.menus.entries["Replay"].trigger()
    user.click(bar.play)
    assert bar.play.text() == "Play" and bar.clock.text() == "0 s of 22 s"
    for fraction, points, fitted in ((0.8, [71, 40], [300]), (0.25, [39], [])):
        bar.slider.setValue(round(fraction * bar.slider.maximum()))
        user.wait()
        assert [len(line.x) for line in user.drawn()] == points
        assert [r.at["T"] for r in user.page.results if r.name == "vth_lin"] == fitted
        assert not user.results("dvth_dt")
    user.choose(bar.speed, "100×")
    user.click(bar.play)
    user.until(lambda: not bar.playing and user.results("dvth_dt"))
    assert user.result("dvth_dt").value == whole
    user.qtbot.keyClick(bar.slider, Qt.Key.Key_Home)
    user.click(bar.leave)
    user.wait()
    assert [len(line.x) for line in user.drawn()] == [71, 71] and not bar.isVisible()


def test_replay_plays_a_lab_file_without_times_to_its_end(qapp, tmp_path, fetrig_cli):
    lab_file, picture = tmp_path / "idvg.csv", tmp_path / "end.png"
    table = np.column_stack(list(transfer().columns.values()))
    np.savetxt(lab_file, table, delimiter=",", header="Vg,Id", comments="")
    words = ("--vd", "50mV", "--speed", "30", "--size", "1200x700", "--screenshot", picture)
    assert fetrig_cli("replay", lab_file, *words).exit_code == 0
    assert QImage(str(picture)).width() == round(1200 * qapp.devicePixelRatio())


@pytest.mark.windows
def test_a_screenshot_needs_no_screen_and_has_the_curves_in_it(night, tmp_path):
    done = without_a_screen("gui", night, "--screenshot", tmp_path / "a.png")
    assert (done.returncode, done.stdout) == (0, "")
    image = QImage(str(tmp_path / "a.png"))
    width, height = image.width(), image.height()
    across = range(width // 5, 3 * width // 4)
    coloured = [
        any(image.pixelColor(x, y).hsvSaturation() > 100 for x in across)
        for y in np.linspace(0.35 * height, 0.7 * height, 40, dtype=int).tolist()
    ]
    assert np.mean(coloured) > 0.75  # a fit's dash may hide a row, and a label may colour one


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")
def test_with_no_screen_the_dashboard_says_why(night):
    done = without_a_screen("gui", night)
    assert done.returncode == 1
    assert "there is no screen" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gui", "missing.csv"], "missing.csv"),
        (["gui", "night.fetrig", "missing.csv"], "missing.csv"),
        (["gui", "night.fetrig", "--L", "3 V"], "--L"),
        (["gui", "night.fetrig", "--size", "big"], "1920x1080"),
        (["gui", "night.fetrig", "--screenshot", "night.fetrig"], ".png"),
        (["gui", "--screenshot", "nowhere/a.png"], "does not exist"),
        (["replay", "night.fetrig", "--speed", "0"], "--speed"),
    ],
)
def test_bad_input_exits_2_before_any_window(words, message, night, fetrig_cli, monkeypatch):
    monkeypatch.chdir(night.parent)
    monkeypatch.setattr("fetrig.app.gui.start.Dashboard", None)
    outcome = fetrig_cli(*words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
