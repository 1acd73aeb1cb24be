"""The first screen, what results say of themselves, and the window's look."""

import pytest

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QApplication, QCheckBox, QComboBox, QFileDialog, QLineEdit, QMenu

from fetrig.app import display
from fetrig.app.gui import theme
from fetrig.app.gui.dialogs import Form
from fetrig.app.gui.jobs import JobOutcome
from fetrig.app.gui.widgets import shortened
from fetrig.app.templates import template
from fetrig.app.templates.library import library
from tests.app.gui.dashboard_user import LEFT
from tests.app.runs import transfer, write_run


@pytest.fixture
def run(tmp_path):
    (tmp_path / "runs").mkdir()
    return write_run(tmp_path / "runs" / "a.fetrig", [transfer()])


def test_the_first_screen_opens_a_folder_and_offers_it_again(dashboard, run, monkeypatch):
    user = dashboard()
    first = user.window.first_screen
    assert not first.recent.isVisible()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(run.parent))
    user.click(first.folder)
    user.wait()
    assert user.drawn() and not first.isVisible()
    user.menu("Close all")
    place = first.recent.visualItemRect(first.recent.item(0)).center()
    user.qtbot.mouseClick(first.recent.viewport(), LEFT, pos=place)
    user.wait()
    assert [each.source for each in user.window.workspace.stored] == [str(run)]


def test_the_first_screen_starts_from_the_library_or_a_file(dashboard, tmp_path, monkeypatch):
    user = dashboard()
    first, example = user.window.first_screen, library()[1]
    user.click(first.library)
    menu = first.findChild(QMenu)
    (entry,) = (a for a in menu.actions() if a.text()[:20] == example.summary[:20])
    user.qtbot.mouseClick(menu, LEFT, pos=menu.actionGeometry(entry).center())
    assert user.window.setup.isVisible()
    assert user.window.setup._recipe.text() == example.document.text

    (mine := tmp_path / "mine.toml").write_text(template("recipe.toml").text, encoding="utf-8")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(mine), ""))
    user.window.pages.setCurrentIndex(1)
    user.click(first.recipe)
    assert user.window.setup._recipe.path == mine.resolve() and user.window.close()
    assert "mine.toml" in dashboard().window.first_screen.recent.item(0).text()


def test_a_demo_that_cannot_start_says_why(dashboard, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failure = JobOutcome(1, "", "the disk is full")
    monkeypatch.setattr("fetrig.app.gui.jobs.Command.start", lambda c, *_: c.ended.emit(failure))
    user = dashboard()
    user.qtbot.keyClick(user.window.first_screen.demo, Qt.Key.Key_Return)
    assert (
        "disk is full" in user.window.failure.text() and user.window.first_screen.demo.isEnabled()
    )


@pytest.mark.slow
def test_the_demo_runs_in_this_window(dashboard, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    user = dashboard()
    user.click(user.window.first_screen.demo)
    try:
        user.until(user.drawn)
        user.until(lambda: user.bar.stop.isEnabled())
        user.click(user.bar.stop)
        user.until(
            lambda: user.bar.resume.isVisible() and not user.window.first_screen._command.running
        )
    finally:
        user.window.first_screen._command.cancel()
    assert user.bar.name.text() == "demo.fetrig (simulated)" and not user.window.failure.isVisible()


def test_results_explain_themselves_and_reasons_are_whole(dashboard, run):
    user = dashboard(run)
    table = user.page.table
    index = table.model().index(table.rows.index(user.result("ss")), 0)
    assert display.explanation("ss") in index.data(Qt.ItemDataRole.ToolTipRole)
    user.click_result("rsd_vs_vg")
    metrics, reason = table.fontMetrics(), user.result("rsd_vs_vg").warnings[0]
    lines = metrics.horizontalAdvance(reason) / table.columnWidth(0)
    height = table.rowHeight(table.rows.index(user.result("rsd_vs_vg")))
    assert height >= metrics.height() * (1 + lines if lines > 1 else 1)
    assert "give θ0." in shortened(f"{'a long path ' * 50}: give θ0.", 100)

    user.click_result("vth_y")
    note = user.page.figure.note
    assert note.isVisible() and "Vth + Vd/2" in note.text()
    user.click_result("ss")
    assert not note.isVisible()
    user.choose_view("Y-function")
    assert note.isVisible()


def test_the_buttons_of_a_long_form_stay_on_a_small_screen(dashboard):
    fields = {str(number): ("Field", "") for number in range(200)}
    form = Form(dashboard().window, "Long", "Text", fields, print)
    form.open()
    QApplication.processEvents()
    assert form.height() < form.screen().availableSize().height()


@pytest.mark.parametrize("colours", [theme.LIGHT, theme.DARK])
def test_boxes_have_ticks_and_fields_have_borders(qtbot, colours):
    def pixels(widget):
        qtbot.addWidget(widget)
        image = widget.grab().toImage()
        line = (image.pixelColor(x, image.height() // 2) for x in range(image.width()))
        return [pixel.lightness() for pixel in line]

    theme.apply(colours)
    try:
        paper, accent = (QColor(each).lightness() for each in (colours.paper, colours.accent))
        for field in (QLineEdit(), QComboBox()):
            assert abs(pixels(field)[0] - paper) > 60
        (box := QCheckBox()).setChecked(True)
        across = pixels(box)
        filled = [place for place, lightness in enumerate(across) if lightness == accent]
        assert max(abs(each - accent) for each in across[filled[0] : filled[-1]]) > 60
    finally:
        theme.apply(theme.LIGHT)
