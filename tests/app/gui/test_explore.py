"""Filters, axes, statistics, maps, formulas, and saving what is on the screen."""

import statistics
import threading
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtWidgets import QApplication

from fetrig.app import figures
from fetrig.app.cli.commands import gui
from fetrig.app.gui import start, workspace
from fetrig.app.gui.analyse import extractor
from fetrig.app.gui.window import Dashboard
from fetrig.app.views.model import COLOUR_SCALE
from fetrig.data.readers import read_paths
from fetrig.data.runfile import read_run
from tests.app.gui.dashboard_user import extracted
from tests.app.runs import DEVICE, add_sweep, drain_current, start_run, sweep, transfer, write_run

SHIFTS = {"A": 0.0, "B*": 0.06, "Bad": 0.12}
DIES = {(0, 0): 0.0, (1, 0): 0.01, (0, 1): 0.03}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Three samples of three dies, whose thresholds differ by `SHIFTS` and `DIES`."""
    places = [(sample, die) for sample in SHIFTS for die in DIES]
    sweeps = [
        transfer(
            n, device=replace(DEVICE, sample=s, die=die), vth=0.4 + SHIFTS[s] + DIES[die], points=41
        )
        for n, (s, die) in enumerate(places, 1)
    ]
    return write_run(tmp_path_factory.mktemp("samples") / "samples.fetrig", sweeps)


@pytest.fixture
def cooled(tmp_path):
    sweeps = [transfer(n, T=T, vth=0.75 - T / 1e3) for n, T in enumerate((300.0, 200.0, 100.0), 1)]
    return write_run(tmp_path / "cooled.fetrig", sweeps)


def outputs(path):
    vd = np.linspace(0, 1, 11)
    sweeps = [
        sweep("output", {"vd": vd, "id": 1e-4 * vg * vd}, number=n, at={"vg": vg})
        for n, vg in enumerate((1.0, 2.0, 3.0), 1)
    ]
    return write_run(path, sweeps)


def curves(user):
    return [line for line in user.drawn() if line.sweep]


def colour_at(user, x, y, panel=0):
    image = user.page.figure.panels[panel].grab().toImage()
    return image.pixelColor(user.pixel(x, y, panel) * image.devicePixelRatio()).name()


def test_two_samples_are_compared_and_their_gm_over_id_is_saved(dashboard, samples, tmp_path):
    user = dashboard(samples)
    user.filter("sample", "A", "B*")
    assert {line.sweep.device.sample for line in curves(user)} == {"A", "B*"}
    assert user.page.browser.item_of(user.window.workspace.sweeps[-1]).isHidden()
    user.choose_view("Custom")
    user.pick(user.page.chooser.custom.up, "gm/Id")
    user.pick(user.page.chooser.custom.across, "|Id|/(W/L)")
    user.click(user.page.centre.axes)
    user.pick(user.page.chooser.styling.by["color_by"], "Sample")
    assert list(user.page.figure.legend.entries) == ["A", "B*"]
    assert len({line.colour for line in user.drawn()}) == 2 and user.panel.shown.plot.x.log
    for line, source in zip(user.drawn(), user.page.sweeps, strict=True):
        assert np.nanmax(line.y) == approx(1 / 0.035, rel=0.03)
        assert max(line.x) == approx(max(source.columns["id"]) / 10)
    dialog = user.preview_figure()
    user.pick(dialog.journal, "two columns")
    user.type(dialog.high, "80")
    user.until(lambda: dialog.size_made.text() == "178 mm by 80 mm")
    text = user.save_figure(dialog, tmp_path / "gm.svg")
    assert 'width="504.5' in text and 'height="226.7' in text
    labels = ElementTree.fromstring(text).iterfind(".//{*}text")
    words = "\n".join("".join("".join(label.itertext()).split()) for label in labels)
    assert "(1/V)" in words and "(A)" in words
    assert "B*" in words and "Bad" not in words


def test_statistics_are_boxes_a_table_cumulative_curves_and_wafer_maps(dashboard, samples):
    user = dashboard(samples)
    row, figure = user.page.chooser.statistics, user.page.figure
    values = [r.value for r in user.page.results if (r.name, r.device.sample) == ("vth_lin", "A")]
    user.choose_view("Statistics")
    box = user.drawn("points")[0].box
    assert user.panel.shown.plot.x.categories == tuple(SHIFTS) and box.median == sorted(values)[1]
    assert user.is_inked(box.x + 0.45 * box.width, box.median)
    user.pick(row.shape, "a table")
    table = user.page.centre.sheet.table
    assert table.headings[:5] == ["Sample", "n", "Median (V)", "Mean (V)", "σ (V)"]
    assert table.rows[0][:5] == [
        "A",
        3,
        box.median,
        approx(np.mean(values)),
        statistics.stdev(values),
    ]
    user.pick(row.shape, "cumulative")
    assert user.drawn("joined")[0].x.tolist() == sorted(values)
    user.pick(row.shape, "wafer maps")
    assert [scene.plot.title for scene in figure.scenes] == [f"Vth lin: {s}" for s in SHIFTS]
    assert figure.colour_bar.isVisible()
    assert colour_at(user, 0, 0) == COLOUR_SCALE[0] and colour_at(user, 0, 1, 2) == COLOUR_SCALE[-1]
    assert colour_at(user, 1, 1) == "#ffffff"
    user.mouse("MouseMove", user.pixel(1, 0))
    user.until(lambda: f"Vth lin {sorted(values)[1]:.4g} V" in figure.read_out.text())


def test_a_file_opens_on_a_view_that_shows_it_and_two_biases_make_a_map(
    dashboard, cooled, tmp_path
):
    user = dashboard(cooled)
    user.choose_view("gm")
    user.filter("T", "200 K")
    user.window.open([outputs(tmp_path / "out.fetrig")])
    user.wait()
    assert user.view == "Output" and len(curves(user)) == 3
    user.menu("Close all")
    user.window.open([tmp_path / "out.fetrig"])
    user.wait()
    assert user.views == ["Output", "Parameter", "Statistics", "Map", "Custom"]
    user.choose_view("Map")
    assert colour_at(user, 1, 3) == COLOUR_SCALE[-1] and colour_at(user, 0.5, 3) == COLOUR_SCALE[4]
    user.pick(user.page.chooser.map.colour, "dId/dVg")
    assert user.panel.shown.plot.series[0].cells.z[:, -1] == approx(1e-4)


def test_ranges_scales_styles_and_fits_are_chosen_for_each_view(dashboard, cooled):
    user = dashboard(cooled)
    styling = user.page.chooser.styling
    assert user.drawn("fit")
    user.tick(user.page.centre.fits)
    assert not user.drawn("fit")
    user.click(user.page.centre.axes)
    user.pick(styling.axes["y"].scale, "log")
    user.type(styling.axes["y"].low, "1 nA")
    user.type(styling.axes["x"].high, "800 mV")
    (_, right), (bottom, _) = user.panel.box.viewRange()
    assert (right, bottom) == approx((0.8, -9)) and len(user.page.figure.scenes) == 1
    user.type(styling.axes["y"].low, "3 V")
    assert "the range of |Id|" in user.page.figure.reason.text()
    user.choose_view("gm")
    assert not user.panel.shown.plot.y.log and not styling.axes["y"].low.text()
    user.pick(styling.by["style_by"], "T")
    assert sorted(line.pattern for line in curves(user)) == [0, 1, 2]
    user.pick(styling.by["panel_by"], "T")
    assert [scene.plot.title for scene in user.page.figure.scenes] == ["100 K", "200 K", "300 K"]
    user.click(styling.reset)
    user.wait()
    assert len(curves(user)) == 3


def test_formulas_give_results_and_columns_without_extracting_again(dashboard, cooled, monkeypatch):
    user = dashboard(cooled)
    monkeypatch.setattr(extractor, "extract", None)
    user.click(user.page.centre.formulas)
    dialog = user.dialog()
    user.qtbot.keyClicks(dialog.name, "drive")
    user.type(dialog.formula, "ionn/W")
    assert "did you mean 'ion'" in dialog.complaint.text()
    dialog.formula.clear()
    user.pick(dialog.insert, "Ion")
    user.qtbot.keyClicks(dialog.formula, "/W")
    user.click(dialog.add)
    user.qtbot.keyClicks(dialog.name, "over")
    user.type(dialog.formula, "vg - vth_lin")
    dialog.accept()
    assert user.result("drive").value == approx(user.result("ion").value / 1e-5)
    user.choose_view("Custom")
    custom = user.page.chooser.custom
    user.pick(custom.across, "over")
    user.type(custom.up.lineEdit(), "2*id")
    last = curves(user)[-1]
    assert last.x == approx(last.sweep.columns["vg"] - user.result("vth_lin").value)
    assert last.y == approx(2 * last.sweep.columns["id"])
    user.type(custom.up.lineEdit(), "2*(")
    assert user.page.figure.reason.isVisible()
    user.choose_view("Parameter")
    user.pick(user.page.chooser.parameter.result, "drive")
    assert user.drawn("joined")[0].x.tolist() == [100, 200, 300]


def test_a_saved_figure_has_the_zoom_and_the_colours_but_no_notes(
    dashboard, cooled, tmp_path, monkeypatch
):
    user, saved = dashboard(cooled), []
    colours = {line.sweep.id: line.colour for line in curves(user)}
    user.select_sweep(0)
    user.menu("Exclude sweeps")
    user.fill()
    user.click(user.page.show_all)
    user.wait()
    assert {line.sweep.id: line.colour for line in curves(user)} == {2: colours[2], 3: colours[3]}
    assert "1 excluded" in user.page.figure.caption.text()
    user.grab_and_move(0.3, 0.6)
    user.let_go(0.6)
    seen = user.panel.box.viewRange()
    assert seen[0][0] < -0.3

    def figure_of(*given, original=figures.page.figure_of, **layout):
        saved.append(original(*given, **layout))
        return saved[-1]

    monkeypatch.setattr(figures.page, "figure_of", figure_of)
    dialog = user.preview_figure()
    assert dialog.notes_left_out.text() == "Not in the figure: 1 excluded."
    user.type(dialog.wide, "10")
    user.until(lambda: "no room" in dialog.preview.text() and not dialog.save.isEnabled())
    user.tick(dialog.panels[1])
    user.type(dialog.wide, "85")
    assert "excluded" not in user.save_figure(dialog, tmp_path / "f.svg")
    (axes,) = saved[-1].axes
    assert [*axes.get_xlim(), *axes.get_ylim()] == approx([*seen[0], *seen[1]])


def test_a_window_along_another_axis_than_its_plots_is_dragged(dashboard, tmp_path, fetrig_cli):
    run = write_run(tmp_path / "one.fetrig", [transfer()])
    user = dashboard(run)
    user.click_result("ss_vs_id")
    assert [scene.plot.x.label for scene in user.page.figure.scenes] == ["Vg", "Id"]
    low, high = user.page.result.window
    user.grab_and_move(low, 0.25)
    user.let_go(0.25)
    assert list(read_run(run).windows.values()) == [approx((0.25, high), abs=0.02)]
    assert min(user.page.result.curve["vg"]) >= 0.23
    user.click_result("vth_y")
    user.type_window("1.245", "1.3")  # three points, and room to grab one edge
    assert user.page.result.value is None
    user.grab_and_move(1.245, 0.8)
    user.let_go(0.8)
    assert read_run(run).windows[1, "vth_y"] == approx((0.8, 1.3), abs=0.01)
    assert user.page.result.value == extracted(fetrig_cli, run, "vth_y")[0]["value"] > 0


def test_devices_are_listed_by_size_and_sweeps_with_their_numbers(dashboard, tmp_path):
    devices = [replace(DEVICE, name=None, L=size) for size in (1e-5, 1.3e-7, 2e-6)]
    sweeps = [transfer(n, device=each, points=5) for n, each in enumerate(devices, 1)]
    user = dashboard(write_run(tmp_path / "a.fetrig", sweeps))
    rows = [user.page.browser.topLevelItem(n) for n in range(3)]
    assert [row.text(0).split("/")[-1] for row in rows] == ["0.13 µm", "2 µm", "10 µm"]
    assert [row.child(0).child(0).text(0).split()[0] for row in rows] == ["#2", "#3", "#1"]
    assert [each.text() for each in user.page.filters.by_key.values() if each.isVisible()] == [
        "L ▾"
    ]
    user.filter("L", "130 nm", "10 µm")
    assert [line.sweep.id for line in curves(user)] == [1, 2]


def test_a_stress_test_is_drawn_on_log_axes_as_it_goes(dashboard, tmp_path):
    live = start_run(tmp_path / "stress.fetrig", [transfer(1, stress_time=0.0)])
    user = dashboard(live.path)
    for number, seconds in enumerate((1.0, 10.0, 100.0, 1000.0), 2):
        add_sweep(live, transfer(number, vth=0.45 + 0.01 * seconds**0.25, stress_time=seconds))
        if number > 3:
            user.until(lambda n=number: [len(s.x) for s in user.drawn("points")] == [n - 1])
    plot = user.panel.shown.plot
    assert user.view == "Stress" and plot.x.log and plot.y.log
    assert user.drawn("points")[0].y[-1] == approx(0.01 * 1000**0.25, rel=0.05)
    live.close("finished", None)


def test_the_window_is_there_before_its_files_are_read(qapp, tmp_path, fetrig_cli, monkeypatch):
    vg, gate, seen = np.linspace(0, 1, 21), threading.Event(), []
    table = np.column_stack([vg, drain_current(vg)])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="Vg,Id", comments="")
    (tmp_path / "broken.xlsx").write_bytes(b"\0\1\2")
    monkeypatch.setattr(workspace, "read_paths", lambda *a: gate.wait(60) and read_paths(*a))
    monkeypatch.setattr(gui, "why_no_dashboard", lambda: None)
    monkeypatch.setattr(start, "_survive_errors", lambda window: None)
    monkeypatch.setattr(start.signal, "signal", lambda *_: None)

    def look():
        (window,) = (
            w for w in qapp.topLevelWidgets() if isinstance(w, Dashboard) and w.isVisible()
        )
        start._wait_for(lambda: window.page.finished)
        seen.append(window.page.figure.reason.text())
        gate.set()
        start._wait_for(lambda: window.settled)
        seen.extend((len(window.page.sweeps), "broken.xlsx" in window.failure.text()))
        window.close()

    monkeypatch.setattr(QApplication, "exec", lambda *_: look())
    outcome = fetrig_cli("gui", tmp_path / "a.csv", tmp_path / "broken.xlsx")
    assert seen == ["Reading…", 1, True] and outcome.exit_code == 2
