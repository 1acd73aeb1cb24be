"""The sheets of points and of results, and copying from them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QApplication

from fetrig.app.gui.analyse.results import rows_for
from fetrig.app.gui.analyse.tables import Found, Grid, Points, for_a_spreadsheet, result_grid
from fetrig.app.views import legend
from fetrig.data.dataset import Dataset
from fetrig.data.readers import FilesRead
from fetrig.data.result import Result
from fetrig.data.sweep import Flag
from tests.app.gui.dashboard_user import LEFT, PLAIN
from tests.app.runs import DEVICE, HOSTILE, sweep, transfer, write_run

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


def middle(sheet, row, column):
    sheet.scrollTo(index := sheet.model().index(row, column))
    return sheet.visualRect(index).center()


def copied(user):
    user.qtbot.keyClick(user.page.centre.sheet, "c", CONTROL)
    user.wait()
    return [line.split("\t") for line in QApplication.clipboard().text().splitlines()]


@pytest.fixture(autouse=True)
def _an_empty_clipboard(qapp):
    yield
    qapp.clipboard().clear()


def test_of_a_million_points_only_those_in_view_are_read(dashboard, monkeypatch):
    user, t, read = dashboard(), np.arange(1_000_000) / 1000, []
    flags = np.zeros(len(t), np.int64)
    flags[-1] = Flag.COMPLIANCE
    trace = sweep("other", {"t": t, "v_x": -t}, flags=flags, swept="t")
    cells = Points.cells
    monkeypatch.setattr(Points, "cells", lambda *a: read.append(a[3] - a[2]) or cells(*a))
    user.window.workspace.add(FilesRead((Dataset("a.csv", "table", (trace,)),)))
    user.window.pages.setCurrentIndex(1)
    user.wait()
    user.show_sheet("Points")
    sheet = user.page.centre.sheet
    user.qtbot.keyClick(sheet, "a", CONTROL)
    assert not sheet.grab().isNull() and sheet.model().rowCount() == len(t)
    user.qtbot.mouseClick(sheet.viewport(), LEFT, PLAIN, middle(sheet, 999_998, 1))
    user.qtbot.mouseClick(sheet.viewport(), LEFT, SHIFT, middle(sheet, 999_999, 3))
    assert copied(user) == [
        ["t (s)", "v_x (V)", "Flags"],
        ["999.998", "-999.998", ""],
        ["999.999", "-999.999", "compliance"],
    ]
    assert sum(read) < 20_000


@pytest.fixture(scope="module")
def cooled_run(tmp_path_factory):
    other = replace(DEVICE, name=HOSTILE, L=1e-5)
    places = [
        (DEVICE, 300.0, 0.05),
        (DEVICE, 300.0, 1.0),
        (DEVICE, 77.0, 0.05),
        (other, 200.0, 0.05),
    ]
    sweeps = [
        transfer(n, device=device, T=T, vd=vd, vth=0.75 - T / 1e3, points=41)
        for n, (device, T, vd) in enumerate(places, 1)
    ]
    return write_run(tmp_path_factory.mktemp("cooled") / "cooled.fetrig", sweeps)


def test_results_sort_as_numbers_copy_whole_and_open_their_fit(dashboard, cooled_run):
    user = dashboard(cooled_run)
    user.show_sheet("Results")
    sheet = user.page.centre.sheet
    kelvin, vth = map(sheet.table.headings.index, ("T (K)", "Vth lin (V)"))
    for order in ([77, 200, 300], [300, 200, 77]):
        middle(sheet, 0, kelvin)
        spot = QPoint(sheet.headings.sectionViewportPosition(kelvin) + 15, 5)
        user.qtbot.mouseClick(sheet.headings.viewport(), LEFT, PLAIN, spot)
        assert sheet.table.cells(kelvin, 0, 9) == order
    user.click(user.page.centre.copy)
    user.wait()
    _, *rows = (line.split("\t") for line in QApplication.clipboard().text().splitlines())
    found = {r.at["T"]: r.value for r in user.page.results if r.name == "vth_lin" and r.value}
    assert {float(row[kelvin]): float(row[vth]) for row in rows} == approx(found, rel=1e-13)
    assert rows[1][0] == f"'{HOSTILE}"
    assert "<script>" not in QApplication.clipboard().mimeData().html()
    user.tick(user.page.centre.all_biases)
    assert sheet.table.cells(kelvin, 0, 9) == [300, 300, 200, 77]
    user.qtbot.mouseClick(sheet.viewport(), LEFT, PLAIN, middle(sheet, 3, vth))
    user.qtbot.keyClick(sheet, Qt.Key.Key_Return)
    user.wait()
    assert user.page.figure.isVisible() and user.page.result.value == found[77]


def test_text_and_bounds_stay_text_and_numbers_take_the_decimal_comma():
    bound = Found(Result("ioff", 1e-12, "A", DEVICE, bound="upper"), 1e-12)
    grid = Grid(["=a", "b"], [["x\t=1\n@y", -0.5], ['"q', bound], ["007", None]])
    text, page = for_a_spreadsheet(grid, [range(3)], [0, 1], ",")
    assert text == "'=a\tb\nx =1 @y\t-0,5\n'\"q\t≤ 1e-12\n007\t\n"
    assert "@'>007</td>" in page and "<td>-0,5</td>" in page


def test_the_row_at_the_least_bias_has_the_dibl_of_higher_ones():
    sweeps = [transfer(n, points=3, vd=vd) for n, vd in enumerate((0.01, 0.05, 1.0), 1)]
    results = [Result("ion", s.id, "A", DEVICE, s.at, sweeps=(("a.csv", s.id),)) for s in sweeps]
    dibl = Result("dibl", 0.02, "V/V", DEVICE, {"T": 300.0}, sweeps=(("a.csv", 2), ("a.csv", 3)))
    (row,) = result_grid(sweeps, [*results, dibl], all_results=False, all_biases=False).rows
    assert [cell.result for cell in row if isinstance(cell, Found)] == [dibl, results[0]]


def test_the_last_row_under_stress_comes_before_its_recovery():
    ages = [{"stress_time": 1.0}, {"stress_time": 10.0}]
    ages += [{"stress_time": 10.0, "recovery_time": seconds} for seconds in (1.0, 5.0)]
    sweeps = [transfer(n, points=3, **at) for n, at in enumerate(ages, 1)]
    results = [Result("ion", s.id, "A", DEVICE, s.at, sweeps=(("a.csv", s.id),)) for s in sweeps]
    rows = result_grid(sweeps, results, all_results=False, all_biases=False).rows
    assert [cell.result for row in rows for cell in row if isinstance(cell, Found)] == results
    key = legend.key_for(tuple(legend.facts_of(s.device, s.at) for s in sweeps))
    assert key.order == key.labels


def test_results_of_frequency_sweeps_stand_beside_those_of_a_cv_curve():
    cv = sweep("cv", {"vg": [0, 1], "c": [1, 2]})
    cf = sweep(
        "cv", {"f": [1, 2], "c": [1, 2]}, number=2, device=replace(DEVICE, cox=None), swept="f"
    )
    cox = Result("cox", 0.01, "F/m2", DEVICE, sweeps=(("a.csv", 1),))
    dit = Result("dit_conductance", 1e15, "1/(m2 eV)", cf.device, sweeps=(("a.csv", 2),))
    rows = rows_for([cox, dit], [cv, cf], None, first="admittance", everything=False)
    assert [row for row in rows if isinstance(row, Result)] == [cox, dit]
