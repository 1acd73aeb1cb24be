"""Browsing, fitting, annotating and taking away. An exception in a slot fails a test."""

import gc
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDragEnterEvent, QDropEvent, QTextDocument
from PyQt6.QtWidgets import QApplication, QFileDialog, QLabel

from fetrig.app.gui import menus, workspace
from fetrig.app.gui.analyse import extractor
from fetrig.app.gui.analyse.fit_bar import FitBar
from fetrig.app.gui.dialogs import Form
from fetrig.data.readers import read_paths
from fetrig.data.result import Result
from fetrig.data.runfile import read_run
from tests.analysis.transistors import Transistor
from tests.app.gui.dashboard_user import LEFT, PLAIN, extracted
from tests.app.runs import DEVICE, HOSTILE, sweep, transfer, write_run

SIZES = {"W": 1e-5, "L": 1e-6, "cox": 0.017, "vd": 0.05, "polarity": "n"}


@pytest.fixture
def cooled(tmp_path):
    conditions = [(kelvin, vd) for kelvin in (300.0, 250.0, 200.0, 160.0) for vd in (0.05, 0.1)]
    sweeps = [
        transfer(number, T=kelvin, vd=vd, vth=0.45 + 4e-6 * (300 - kelvin) ** 2)
        for number, (kelvin, vd) in enumerate(conditions, 1)
    ]
    return write_run(tmp_path / "cooled.fetrig", sweeps)


@pytest.fixture
def one_curve(tmp_path):
    return write_run(tmp_path / "one.fetrig", [transfer()])


@pytest.fixture
def lab_file(tmp_path):
    path = tmp_path / "lab" / "idvg.csv"
    path.parent.mkdir()
    table = np.column_stack(list(transfer().columns.values()))
    np.savetxt(path, table, delimiter=",", header="Vg,Id", comments="")
    return path


def drop(user, *paths):
    content = QMimeData()
    content.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    rest = Qt.DropAction.CopyAction, content, LEFT, PLAIN
    QApplication.sendEvent(user.window, QDragEnterEvent(QPoint(500, 300), *rest))
    QApplication.sendEvent(user.window, QDropEvent(QPointF(500, 300), *rest))


def test_every_view_draws_or_says_why_not_in_both_themes(dashboard, cooled):
    user, seen = dashboard(cooled), {}
    user.menu("Dark")
    assert user.panel.grab().toImage().pixelColor(1, 1).lightness() < 60
    figure = user.page.figure
    for title in user.views:
        user.choose_view(title)
        seen[title] = figure.reason.text() if figure.reason.isVisible() else user.panel.isVisible()
    assert seen == dict.fromkeys(
        ["Transfer", "√Id", "gm", "Y-function", "Parameter", "Statistics", "Map", "Custom"], True
    )
    user.choose_view("Statistics")
    user.pick(user.page.chooser.statistics.shape, "wafer maps")
    assert figure.reason.text() == "Nothing to draw: no device has a die; give “Die”."
    user.choose_view("Parameter")
    assert user.window.minimumSizeHint().width() < 1024
    user.pick(user.page.chooser.parameter.result, "SS")
    assert figure.title.text() == "SS against temperature"
    assert list(user.drawn("joined")[0].x) == [160, 200, 250, 300]
    user.pick(user.page.chooser.parameter.result, "Vth cc")
    user.click_at(user.pixel(250, user.drawn("joined")[0].y[2]))
    assert figure.title.text().startswith("Vth cc = ") and user.result("ss").at["T"] == 250


def test_sweeps_are_browsed_by_temperature_and_bias_and_overlaid(dashboard, cooled):
    user = dashboard(cooled)
    device = user.page.browser.topLevelItem(0)
    assert [device.child(n).text(0) for n in range(4)] == ["300 K", "250 K", "200 K", "160 K"]
    user.select(device.child(1))
    assert [line.sweep.id for line in user.drawn()] == [3, 4]
    assert user.result("vth_lin").at["T"] == 250
    user.select_sweep(0, Qt.KeyboardModifier.ControlModifier)
    assert [line.sweep.id for line in user.drawn()] == [1, 3, 4]
    user.click(user.page.show_all)
    user.filter("vd", "100 mV")
    assert [line.sweep.id for line in user.drawn()] == [2, 4, 6, 8]
    user.page.every_curve.click()
    user.until(lambda: len(user.results("vth_cc")) == 4)


def test_clicking_a_curve_shows_its_results(dashboard, cooled):
    user = dashboard(cooled)
    columns = user.page.sweeps[1].columns
    user.click_at(user.pixel(columns["vg"][-1], columns["id"][-1]))
    assert user.result("vth_lin").at == {"T": 300, "vd": 0.1}


def test_dropped_files_open_while_the_window_stays_alive(
    dashboard, one_curve, lab_file, monkeypatch
):
    user, gate = dashboard(one_curve, **SIZES), threading.Event()
    threads, extract = set(), extractor.extract

    def slow(function):
        def call(*arguments):
            threads.add(threading.current_thread())
            assert gate.wait(60)
            return function(*arguments)

        return call

    monkeypatch.setattr(workspace, "read_paths", slow(read_paths))
    monkeypatch.setattr(extractor, "extract", slow(extract))
    broken = lab_file.with_name("broken.xlsx")
    broken.write_bytes(b"\0\1\2")
    drop(user, lab_file, broken, one_curve)
    user.page.chooser.select("gm")
    user.until(lambda: user.page.figure.title.text() == "Transconductance")
    gate.set()
    user.wait()
    assert len(user.drawn()) == 2
    assert "broken.xlsx" in user.window.failure.text()
    assert len(threads) == 2 and threading.main_thread() not in threads


def test_closing_a_run_frees_its_points(dashboard, cooled, lab_file):
    user = dashboard(cooled, lab_file)
    user.click_result("vth_cc")
    user.select_sweep(0)
    sweeps = [weakref.ref(each) for each in user.window.workspace.sweeps]
    user.menu("Close selected files")
    assert len(user.drawn()) == 1
    user.menu("Close all")
    gc.collect()
    assert [each() for each in sweeps] == [None] * 9
    assert "Nothing is open" in user.page.figure.reason.text()


def test_a_dragged_window_shows_at_once_and_extract_agrees(dashboard, one_curve, fetrig_cli):
    user = dashboard(one_curve)
    user.click_result("vth_y")
    automatic = user.result("vth_y")
    assert user.page.figure.title.text().startswith("Vth Y = ")
    user.grab_and_move(automatic.window[0], 0.9)
    user.until(lambda: user.result("mu0").window[0] > 0.85)
    assert not read_run(one_curve).windows
    user.let_go(0.9)
    assert list(read_run(one_curve).windows.values()) == [pytest.approx((0.9, 1.3), abs=0.01)]
    (printed,) = extracted(fetrig_cli, one_curve, "vth_y")
    assert printed["value"] == user.result("vth_y").value != automatic.value
    user.click(user.page.fit_bar.automatic)
    user.wait()
    assert user.result("vth_y").value == automatic.value
    assert not read_run(one_curve).windows


@pytest.mark.parametrize("how", ["dragged", "typed"])
def test_moving_one_end_of_a_window_keeps_the_point_at_the_other(dashboard, tmp_path, how):
    sweeps = [transfer(n, T=T) for n, T in enumerate((300.004, 250.0, 200.0, 150.0), 1)]
    user = dashboard(write_run(tmp_path / "a.fetrig", sweeps))
    user.click_result("dvth_dt")
    if how == "dragged":
        user.grab_and_move(150, 180)
        user.let_go(180)
    else:
        user.type_window("180", user.page.fit_bar.high.text())
    assert user.page.result.fit.points[0].tolist() == [200, 250, 300.004]


@pytest.mark.parametrize(
    ("name", "window", "texts"),
    [
        ("vth_y", (-1.2999999523, -0.7600000001), ["-1.3 V", "-0.76 V"]),
        ("mu0_field", (23529659.9, 110438649.5), ["0.2352 MV/cm", "1.105 MV/cm"]),
        ("rsd_theta", (0.0217266, 0.12615), ["21.72 mA/V²", "126.2 mA/V²"]),
        ("tau_high", (40000.123, 40010.123), ["40000.1 s", "40010.2 s"]),
        ("rsd_tlm", (1e-7, 1e-5), ["100 nm", "10 µm"]),
    ],
)
def test_a_window_is_written_whole_in_the_fields_units(qtbot, name, window, texts):
    qtbot.addWidget(bar := FitBar())
    bar.show_result(Result(name, 1.0, "", DEVICE, window=window), None)
    assert [bar.low.text(), bar.high.text()] == texts
    with qtbot.waitSignal(bar.window_chosen) as chosen:
        qtbot.keyClick(bar.low, Qt.Key.Key_Return)
    assert chosen.args[0] == pytest.approx(window, rel=1e-3)


def test_sweeps_that_give_no_result_say_so_when_extraction_ends(dashboard, tmp_path, monkeypatch):
    gate = threading.Event()
    monkeypatch.setattr(extractor, "extract_curve", lambda *_: [] if gate.wait(60) else None)
    user = dashboard()
    user.window.open([write_run(tmp_path / "a.fetrig", [sweep("other", {"f": [1, 2]})])])
    user.until(lambda: user.page.sweeps and user.window.workspace.extractor.complete)
    gate.set()
    user.wait()
    assert "No method applies to these sweeps." in [
        label.text() for label in user.page.findChildren(QLabel) if label.isVisible()
    ]


def test_the_last_window_wins_among_results_of_one_fit(dashboard, one_curve, fetrig_cli):
    user = dashboard(one_curve)
    for name, low in (("vth_y", "0.7"), ("theta1", "900 mV")):
        user.click_result(name)
        user.type_window(low, "1.2 V")
    assert extracted(fetrig_cli, one_curve, "beta")[0]["window"] == pytest.approx([0.9, 1.2])
    user.type_window("1 A", "1.2")
    assert "does not fit" in user.page.fit_bar.warnings.text()
    user.type_window("5", "6")
    assert user.result("theta1").value is None and "no result" in user.page.figure.title.text()
    user.click(user.page.fit_bar.automatic)
    user.wait()
    assert user.result("vth_y").value is not None


def test_a_family_window_can_be_narrowed_and_widened_again(dashboard, tmp_path, fetrig_cli):
    lengths = (0.2e-6, 0.4e-6, 0.7e-6, 1e-6, 2e-6)
    curves = [Transistor(L=size, rsd=40).transfer(id=n) for n, size in enumerate(lengths, 1)]
    run = write_run(tmp_path / "lengths.fetrig", curves)
    user = dashboard(run)
    user.click_result("delta_l")
    for low, count in (("0.6 um", 3), ("0.3 um", 4)):
        user.type_window(low, "3 um")
        assert len(user.page.result.sweeps) == count
        assert extracted(fetrig_cli, run, "rsd_tlm")[0]["value"] == user.result("rsd_tlm").value
    user.click(user.page.fit_bar.automatic)
    user.wait()
    assert len(user.page.result.sweeps) == 5


def test_a_lab_file_keeps_its_window_beside_it_and_never_changes(dashboard, lab_file, fetrig_cli):
    content, user = lab_file.read_bytes(), dashboard(lab_file, vd=0.05)
    user.click_result("vth_y")
    user.type_window("0.9", "1.2")
    assert lab_file.read_bytes() == content
    files = list(lab_file.parent.iterdir())
    for paths in (files, [lab_file.parent]):
        reading = read_paths(paths)
        assert [dataset.windows for dataset in reading.datasets] == [{(1, "vth_y"): (0.9, 1.2)}]
        assert not reading.failures and not reading.strays
    printed = fetrig_cli("extract", lab_file, "--vd", "0.05", "--csv").stdout
    assert f"vth_y,{user.result('vth_y').value!r}," in printed
    user.click(user.page.fit_bar.automatic)
    user.wait()
    assert list(lab_file.parent.iterdir()) == [lab_file]


@pytest.mark.parametrize(
    ("text", "words"),
    [("{", "delete this file"), ('{"version": 2}', "upgrade"), ("[]", "delete this file")],
)
def test_a_damaged_file_of_windows_is_named(lab_file, fetrig_cli, text, words):
    lab_file.with_name("idvg.csv.fetrig-windows.json").write_text(text, encoding="utf-8")
    outcome = fetrig_cli("extract", lab_file)
    assert outcome.exit_code == 2
    assert "idvg.csv.fetrig-windows.json" in outcome.stderr and words in outcome.stderr


def test_exclude_amend_and_note_are_logged_and_undone(dashboard, cooled):
    user = dashboard(cooled)
    user.menu("Exclude sweeps")
    assert "Select sweeps" in user.window.failure.text()
    user.select_sweep(0)
    user.menu("Exclude sweeps")
    user.fill(reason="probe slipped")
    assert "excluded sweep 1: probe slipped" in user.log
    assert not user.page.table.rows and "excluded" in user.page.figure.reason.text()
    user.menu("Include sweeps again")
    mobility = user.result("mu0").value
    user.menu("Amend the device")
    assert user.fill(L="2 V").startswith("“Length”: ")
    assert not user.fill(L="2 um", eot="2nm")
    assert "amended D1: L = 2 µm, Cox = 1.727 µF/cm² (EOT 2 nm)" in user.log
    assert user.result("mu0").value == pytest.approx(2 * mobility)
    assert "W/L 10/2 µm" in user.page.browser.topLevelItem(0).text(0)
    user.menu("Undo the run's last edit")
    assert user.result("mu0").value == mobility
    user.menu("Add a note")
    user.fill(note="helium low")
    assert "helium low" in user.log and "helium low" in read_run(cooled).log[-1].text


def test_an_edit_from_the_command_line_shows_up(dashboard, cooled, fetrig_cli):
    user = dashboard(cooled)
    assert fetrig_cli("amend", cooled, "--L", "3um").exit_code == 0
    user.until(lambda: user.results("mu0") and user.result("mu0").device.L == 3e-6)


def test_what_is_shown_is_taken_away(dashboard, one_curve, tmp_path, monkeypatch):
    user = dashboard(one_curve)
    for entry, name, words in (
        ("Write a report", "r.html", "Vth lin"),
        ("Save the results as CSV", "r.csv", f"vth_y,{user.result('vth_y').value!r}"),
    ):
        answer = str(tmp_path / name), ""
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, answer=answer: answer)
        user.menu(entry)
        assert words in (tmp_path / name).read_text(encoding="utf-8")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    user.menu("IC-CAP mdm")
    assert len(read_paths([tmp_path / "out"]).datasets[0].sweeps[0]) == 71


def test_a_hostile_name_stays_text(dashboard, tmp_path):
    names = (HOSTILE, "<b>x</b>&amp;")
    sweeps = [transfer(n, device=replace(DEVICE, name=name)) for n, name in enumerate(names, 1)]
    user = dashboard(write_run(tmp_path / "a.fetrig", sweeps))
    assert set(names) <= user.page.figure.legend.entries.keys()
    user.select_sweep(0)
    caption, device = user.page.figure.caption, user.page.browser.topLevelItem(1)
    assert HOSTILE in caption.text() and HOSTILE in device.text(0)
    tip = user.page.table.model().index(1, 0).data(Qt.ItemDataRole.ToolTipRole)
    for markup in (device.toolTip(0), tip):
        rendered = QTextDocument()
        rendered.setHtml(markup)
        assert HOSTILE in rendered.toPlainText()
    formats = {label.textFormat() for label in user.window.findChildren(QLabel)}
    assert formats == {Qt.TextFormat.PlainText}


def test_a_lab_file_is_given_what_it_leaves_out(dashboard, lab_file, fetrig_cli):
    other = lab_file.with_name("other.csv")
    other.write_bytes(lab_file.read_bytes())
    user = dashboard(lab_file.parent, vd=0.05)
    user.select_sweep(0)
    assert "give “" in user.result("mu0").warnings[0]
    user.menu("Reading options")
    assert "“Length”: " in user.fill(L="3 V")
    form = user.window.findChild(Form)
    assert form.complaint.height() >= form.complaint.heightForWidth(form.complaint.width())
    assert "cgc, cgb or cgg" in form.fields["cv"].placeholderText()
    assert not user.fill(W="10um", L="1um", eot="2nm")
    words = ("--vd", "50mV", "--W", "10um", "--L", "1um", "--eot", "2nm")
    (expected,) = extracted(fetrig_cli, lab_file, "mu0", *words)
    assert user.result("mu0").value == expected["value"] > 0
    assert [each.device.L for each in user.window.workspace.sweeps] == [1e-6, None]
    user.menu("Reading options")
    assert not user.fill(L="2um")
    assert user.result("mu0").value == pytest.approx(2 * expected["value"])


def test_a_refused_file_opens_once_its_columns_are_named(dashboard, lab_file, one_curve):
    lab_file.write_text(lab_file.read_text().replace("Vg,Id", "foo,bar"))
    user = dashboard(one_curve)
    drop(user, lab_file)
    user.wait()
    user.window.importer.dialog.reject()
    user.menu("Reading options")
    assert not user.fill(column="vg=foo; id=bar")
    assert len(user.drawn()) == 2 and not user.window.failure.isVisible()


def test_extraction_options_reach_the_table_a_window_and_the_report(
    dashboard, one_curve, fetrig_cli, monkeypatch
):
    user = dashboard(one_curve)
    assert "give “θ0”" in user.result("rsd_vs_vg").warnings[0]
    user.menu("Extraction options")
    assert "only one of" in user.fill(tangent=True, mclarty=True)
    assert not user.fill(tangent=False, theta0="0.1")
    assert user.result("rsd_vs_vg").curve
    user.click_result("vth_y")
    user.type_window("0.7", "1.2")
    (chosen,) = extracted(fetrig_cli, one_curve, "vth_y", "--mclarty")
    (plain,) = extracted(fetrig_cli, one_curve, "vth_y")
    assert user.result("vth_y").value == chosen["value"] != plain["value"]
    table, written = one_curve.with_suffix(".html"), []
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(table), ""))
    monkeypatch.setattr(menus, "_write_report", lambda *given: written.extend(given))
    user.menu("Write a report")
    _, results, _, remarks = written
    assert [r.value for r in results if r.name == "vth_y"] == [chosen["value"]]
    assert remarks == ["Options, in SI: mclarty = True, theta0 = 0.1"]
