"""Someone at the dashboard, with a mouse and a keyboard. Import it only where Qt can start."""

import json
from unittest import mock

import numpy as np
from PyQt6.QtCore import QPointF, Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QApplication, QDialog, QFileDialog

from fetrig.app.gui.dialogs import Form
from fetrig.data.result import Result
from tests.processes import PATIENCE

LEFT = Qt.MouseButton.LeftButton
PLAIN = Qt.KeyboardModifier.NoModifier


def extracted(fetrig_cli, path, name, *options):
    rows = json.loads(fetrig_cli("extract", path, "--json", *options).stdout)
    return [row for row in rows if row["name"] == name]


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window, self.page = qtbot, window, window.page
        self.panel = self.page.figure.panels[0]
        window.resize(1366, 768)
        window.show()
        self.wait()

    @property
    def bar(self):
        return self.window.run_bars[0]

    @property
    def log(self):
        return self.window.log.toPlainText()

    @property
    def view(self):
        tabs = self.page.chooser.tabs
        return tabs.by_name[tabs.current].text()

    def until(self, condition, seconds=PATIENCE):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * seconds)

    def wait(self):
        for _ in range(2):
            QApplication.processEvents()
            self.until(lambda: self.window.settled)

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        self.qtbot.mouseClick(widget, LEFT)

    def menu(self, title):
        self.window.menus.entries[title].trigger()
        self.wait()

    def fill(self, **texts):
        """Type into the open form, and press Enter."""
        (form,) = (form for form in self.window.findChildren(Form) if form.isVisible())
        for name, text in texts.items():
            if name in form.switches:
                form.switches[name].setChecked(text)
            else:
                form.fields[name].setText(text)
        self.qtbot.keyClick(form, Qt.Key.Key_Return)
        complaint = form.complaint.text() if form.isVisible() else ""
        self.wait()
        return complaint

    @property
    def views(self):
        return [tab.text() for tab in self.page.chooser.tabs.by_name.values() if tab.isVisible()]

    def choose_view(self, title):
        self.click(next(t for t in self.page.chooser.tabs.by_name.values() if t.text() == title))
        self.wait()

    def choose(self, combo, text):
        combo.setCurrentIndex(combo.findText(text))
        assert combo.currentText() == text
        combo.activated.emit(combo.currentIndex())
        self.wait()

    def pick(self, combo, text):
        """Drop a list down, and go to an entry with the keys."""
        assert combo.isVisible() and combo.findText(text) >= 0
        self.qtbot.keyClick(combo, Qt.Key.Key_F4)
        entries = combo.view()
        self.qtbot.keyClick(entries, Qt.Key.Key_Home)
        for _ in range(combo.count()):
            if entries.currentIndex().data() != text:
                self.qtbot.keyClick(entries, Qt.Key.Key_Down)
        self.qtbot.keyClick(entries, Qt.Key.Key_Return)
        self.wait()

    def type(self, field, text):
        assert field.isVisible()
        self.qtbot.keyClick(field, "a", Qt.KeyboardModifier.ControlModifier)
        self.qtbot.keyClick(field, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(field, text)
        self.qtbot.keyClick(field, Qt.Key.Key_Return)
        self.wait()

    def tick(self, box):
        assert box.isVisible()
        self.qtbot.keyClick(box, Qt.Key.Key_Space)
        self.wait()

    def filter(self, key, *texts):
        button = self.page.filters.by_key[key]
        self.click(button)
        menu = button.choices
        for text in texts:
            (action,) = (each for each in menu.actions() if each.text() == text)
            self.qtbot.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())
        menu.close()
        self.wait()

    def show_sheet(self, title):
        tabs = self.page.centre.sheets
        place = [tabs.tabText(n) for n in range(tabs.count())].index(title)
        self.qtbot.mouseClick(tabs, LEFT, pos=tabs.tabRect(place).center())
        self.wait()

    def dialog(self):
        (dialog,) = (each for each in self.window.findChildren(QDialog) if each.isVisible())
        return dialog

    def preview_figure(self):
        self.click(self.page.centre.save)
        dialog = self.dialog()
        self.until(lambda: not dialog.drawing)
        return dialog

    def save_figure(self, dialog, path):
        self.until(lambda: not dialog.drawing)
        with mock.patch.object(QFileDialog, "getSaveFileName", return_value=(str(path), "")):
            self.click(dialog.save)
        self.wait()
        return path.read_text(encoding="utf-8")

    def select(self, item, keys=PLAIN):
        tree = self.page.browser
        self.qtbot.mouseClick(tree.viewport(), LEFT, keys, tree.visualItemRect(item).center())
        self.wait()

    def select_sweep(self, place, keys=PLAIN):
        self.select(self.page.browser.item_of(self.window.workspace.sweeps[place]), keys)

    def results(self, name):
        rows = self.page.table.rows
        return [row for row in rows if isinstance(row, Result) and row.name == name]

    def result(self, name):
        return self.results(name)[0]

    def click_result(self, name):
        table = self.page.table
        index = table.model().index(table.rows.index(self.result(name)), 0)
        table.scrollTo(index)
        self.qtbot.mouseClick(table.viewport(), LEFT, pos=table.visualRect(index).center())
        self.wait()

    def type_window(self, low, high):
        self.page.fit_bar.low.setText(low)
        self.page.fit_bar.high.setText(high)
        self.qtbot.keyClick(self.page.fit_bar.high, Qt.Key.Key_Return)
        self.wait()

    def drawn(self, style="line", panel=0):
        scene = self.page.figure.panels[panel].shown
        return [t.series for t in scene.traces if t.series.style == style] if scene else []

    def pixel(self, x, y=None, panel=0):
        """Where a point in SI is on a panel; half way up if it has no y."""
        panel = self.page.figure.panels[panel]
        plot = panel.shown.plot
        x, y = (
            v and (np.log10(v * a.factor) if a.log else v * a.factor)
            for a, v in ((plot.x, x), (plot.y, y))
        )
        y = np.mean(panel.box.viewRange()[1]) if y is None else y
        return panel.mapFromScene(panel.box.mapViewToScene(QPointF(x, y)))

    def mouse(self, action, position, held=Qt.MouseButton.NoButton):
        kind, viewport = getattr(QMouseEvent.Type, action), self.panel.viewport()
        button = Qt.MouseButton.NoButton if action == "MouseMove" else LEFT
        screen = QPointF(viewport.mapToGlobal(position))
        self.qtbot.wait(12)  # pyqtgraph ignores moves that come faster
        event = QMouseEvent(kind, QPointF(position), screen, button, held, PLAIN)
        QApplication.sendEvent(viewport, event)

    def click_at(self, position):
        self.mouse("MouseButtonPress", position, LEFT)
        self.mouse("MouseButtonRelease", position)
        self.wait()

    def grab_and_move(self, start, stop):
        """Drag along x, in SI, and keep the button down. A hand aims once, and is slow."""
        first, *others = (self.pixel(x) for x in np.linspace(start, stop, 4))
        self.mouse("MouseMove", first)
        self.mouse("MouseButtonPress", first, LEFT)
        for position in others:
            self.mouse("MouseMove", position, LEFT)
            self.wait()

    def let_go(self, x):
        self.mouse("MouseButtonRelease", self.pixel(x))
        self.wait()

    def is_inked(self, x, y, panel=0):
        """Whether a curve's colour is on the screen at this point, in SI.

        Fits are left out: they lie on the curves, and where a dash falls depends on the fonts.
        """
        shown = self.page.figure.panels[panel]
        with mock.patch.object(shown.layer._fits, "paint", return_value=True):
            self.until(lambda: not shown.grab().isNull() and shown.layer.finished)
            image = shown.grab().toImage()
        ratio = image.devicePixelRatio()
        spot, reach = self.pixel(x, y, panel) * ratio, round(2 * ratio)
        near = range(-reach, reach + 1)
        around = [(spot.x() + i, spot.y() + j) for i in near for j in near]
        assert all(image.valid(*place) for place in around)
        return any(image.pixelColor(*place).hsvSaturation() > 70 for place in around)
