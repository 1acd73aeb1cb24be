"""Colours, fit windows and tabs stay where the user expects them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from unittest import mock

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFileDialog

from fetrig.app.gui.analyse import page
from fetrig.app.gui.analyse.tabs import WrappingTabs
from fetrig.app.gui.plotting import figure
from fetrig.app.views import Plot
from fetrig.data.runfile import read_run
from tests.app.runs import DEVICE, sweep, transfer, write_run

KELVINS = (100.0, 150.0, 200.0, 250.0, 300.0)


def split_cv(number, kelvin):
    vg = np.linspace(-0.1, 1.3, 71)
    cgc = DEVICE.cox * DEVICE.W * DEVICE.L / (1 + np.exp(-(vg - 0.45) / 0.035))
    return sweep("cv", {"vg": vg, "cgc": cgc}, number=number, at={"T": kelvin})


def exclude(user, place):
    user.select_sweep(place)
    user.menu("Exclude sweeps")
    user.fill()
    user.click(user.page.show_all)
    user.wait()


def colours(user):
    """Of each device and temperature that is drawn."""
    series = user.panel.shown.plot.series
    return {(r.device.sample, r.at["T"]): s.colour for s in series for r in s.results}


def test_mobilities_keep_their_colours_when_a_curve_is_excluded(dashboard, tmp_path):
    sweeps = [transfer(n, T=T) for n, T in enumerate(KELVINS[::2], 1)]
    sweeps += [split_cv(n, T) for n, T in enumerate(KELVINS[::2], 4)]
    user = dashboard(write_run(tmp_path / "a.fetrig", sweeps))
    user.choose_view("Mobility")
    before = colours(user)
    assert len({*before.values()}) == 3
    exclude(user, 0)
    del before[None, 100.0]
    assert colours(user) == before
    assert [look[0] for look in user.page.figure.legend.entries.values()] == [*before.values()]


def test_parameters_and_statistics_keep_their_colours_when_a_sample_goes(dashboard, tmp_path):
    sweeps = [transfer(n, device=replace(DEVICE, sample=s)) for n, s in enumerate("ABC", 1)]
    user = dashboard(write_run(tmp_path / "a.fetrig", sweeps))

    def seen():
        user.choose_view("Parameter")
        user.pick(user.page.chooser.parameter.against, "T")
        found = [colours(user)]
        user.choose_view("Statistics")
        for shape in ("boxes", "cumulative"):
            user.pick(user.page.chooser.statistics.shape, shape)
            found.append(colours(user))
        return found

    before = seen()
    assert [len({*each.values()}) for each in before] == [3, 3, 3]
    exclude(user, 0)
    assert seen() == [{key: c for key, c in each.items() if key[0] != "A"} for each in before]


def test_a_series_window_that_gives_no_result_is_dragged_back(dashboard, tmp_path):
    sweeps = [transfer(n, T=T, vth=0.75 - T / 1e3) for n, T in enumerate(KELVINS, 1)]
    user = dashboard(run := write_run(tmp_path / "a.fetrig", sweeps))
    user.click_result("dvth_dt")
    user.type_window("270", "310")
    assert user.page.result.value is None and "no result" in user.page.figure.title.text()
    assert user.drawn("points")[0].x.tolist() == [*KELVINS] and not user.drawn("fit")
    user.grab_and_move(270, 180)
    user.let_go(180)
    assert [points.x.tolist() for points in user.drawn("points")] == [[100, 150], [200, 250, 300]]
    seen = user.panel.box.viewRange()[0]
    user.grab_and_move(180, 130)
    user.let_go(130)
    assert user.panel.box.viewRange()[0] == approx(seen, abs=0.5)
    assert list(read_run(run).windows.values()) == [approx((130, 310), abs=2)]
    assert user.page.result.value == approx(-1e-3, rel=0.02)


def test_a_folder_of_many_biases_opens_on_a_few_curves(dashboard, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_SWEEPS", 20)
    for name in "AB":
        device = replace(DEVICE, name=name)
        sweeps = [transfer(n, device=device, points=4, vb=(1 - n) / 10) for n in range(1, 14)]
        write_run(tmp_path / f"{name}.fetrig", sweeps)
    user = dashboard(tmp_path / "A.fetrig", tmp_path / "B.fetrig")
    assert [line.sweep.at["vb"] for line in user.drawn() if line.sweep] == [0, 0]
    assert "2 of 26 curves" in user.page.figure.caption.text()
    user.tick(user.page.centre.all_curves)
    assert len([line for line in user.drawn() if line.sweep]) == 26


def test_tabs_wrap_and_follow_the_arrow_keys(qtbot):
    tabs = WrappingTabs({name: name * 8 for name in "abcd"})
    qtbot.addWidget(tabs)
    tabs.clicked.connect(tabs.select)
    tabs.offer("acd")
    tabs.resize(2 * tabs.minimumSizeHint().width(), 0)
    tabs.show()
    a, _, c, d = (tab.geometry() for tab in tabs.by_name.values())
    assert a.top() == c.top() < d.top() and all(map(tabs.rect().contains, (a, c, d)))
    qtbot.keyClick(tabs.by_name["a"], Qt.Key.Key_Right)
    assert tabs.current == "c" and tabs.by_name["c"].isChecked()


def test_a_figure_gets_its_suffix_and_a_folder_that_refuses_it_is_named(dashboard, tmp_path):
    user = dashboard(write_run(tmp_path / "a.fetrig", [transfer(points=5)]))
    dialog = user.preview_figure()
    answer = str(tmp_path / "Vd0.05"), "SVG (*.svg)"
    with mock.patch.object(QFileDialog, "getSaveFileName", return_value=answer):
        with mock.patch("pathlib.Path.touch", side_effect=PermissionError(13, "Access denied")):
            user.click(dialog.save)
        assert dialog.isVisible() and dialog.complaint.text().endswith(".svg: Access denied")
        user.click(dialog.save)
    user.wait()
    assert "<svg" in (tmp_path / "Vd0.05.svg").read_text(encoding="utf-8")


def test_each_map_is_headed_by_what_tells_it_from_the_others():
    plots = [Plot("Id", caption=f"D1, die (1, {n}), {n}00 K; 1 excluded") for n in (1, 2)]
    own = [("", "die (1, 1), 100 K"), ("", "die (1, 2), 200 K")]
    assert figure._headings(plots) == ("Id", "D1, 1 excluded", own)
