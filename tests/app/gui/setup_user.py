"""A user of the Set up page, who only clicks, types and reads."""

from PyQt6.QtCore import QPoint, Qt, QTimer
from PyQt6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QComboBox,
    QFileDialog,
    QGroupBox,
    QLabel,
    QLineEdit,
    QListWidget,
    QPlainTextEdit,
    QTreeWidget,
    QWidget,
)

from fetrig.app.gui.window import Dashboard
from tests.processes import PATIENCE

LEFT, CONTROL = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier


class User:
    def __init__(self, qtbot, monkeypatch):
        self.qtbot, self._monkeypatch = qtbot, monkeypatch
        self.started = []
        self.window = Dashboard()
        self.set_up()
        self.page = self.window.setup
        self.page.run_started.connect(self.started.append)
        self.window.resize(1366, 768)
        self.window.show()

    def leave(self):
        self._monkeypatch.setattr(self.page, "can_close", lambda: True)
        self.wait_until(self.window.close)
        with self.qtbot.waitSignal(self.window.destroyed):
            self.window.deleteLater()
        self.page = None

    def set_up(self):
        """Go to the page, which the window leaves when a run begins."""
        self.window.pages.setCurrentIndex(0)

    def visible(self, kind, within=None):
        QApplication.processEvents()
        return [w for w in (within or self.window).findChildren(kind) if w.isVisible()]

    def panel(self, title):
        return next(box for box in self.visible(QGroupBox) if box.title() == title)

    def field(self, name):
        return next(w for w in self.visible(QWidget) if w.objectName() == name)

    def button(self, text, within=None):
        (found,) = (b for b in self.visible(QAbstractButton, within) if b.text() == text)
        return found

    def click(self, text, within=None):
        button = self.button(text, within)
        assert button.isEnabled()
        self.qtbot.mouseClick(button, LEFT, pos=QPoint(8, button.height() // 2))

    def press(self, key, within=None):
        """With Ctrl held."""
        window = within or self.window
        window.activateWindow()
        self.wait_until(window.isActiveWindow)
        self.qtbot.keyClick(window.focusWidget() or window, key, CONTROL)

    def pick(self, title, *entries, within=None):
        """From the menu of a button, and of its submenus."""
        menu = self.button(title, within).menu()
        for entry in entries:
            menu.aboutToShow.emit()
            action = next(a for a in menu.actions() if a.isVisible() and a.text().startswith(entry))
            assert action.isEnabled()
            menu = action.menu()
        action.trigger()

    def click_and_pick(self, text, path, within=None):
        for dialog in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QFileDialog, dialog, lambda *_, **__: (str(path), ""))
        self.click(text, within)

    def will_answer(self, answer):
        QTimer.singleShot(0, lambda: QApplication.activeModalWidget().button(answer).click())

    def open(self, path, text):
        path.write_text(text, encoding="utf-8")
        self.click_and_pick("Open…", path)

    def use_bench(self, path):
        self.click("A bench")
        self.click_and_pick("Choose…", path, self.panel("Measure on"))

    def tables(self):
        listed = self.page.findChild(QListWidget)
        return [listed.item(i).text().strip() for i in range(listed.count())]

    def go_to(self, title):
        index = next(i for i, text in enumerate(self.tables()) if text.startswith(title))
        self._click_item(self.page.findChild(QListWidget), index)

    def _click_item(self, view, place):
        QApplication.processEvents()
        view.scrollTo(index := view.model().index(place, 0))
        self.qtbot.mouseClick(view.viewport(), LEFT, pos=view.visualRect(index).center())

    def choose_entry(self, name):
        place = [each for each, _ in self.queue()].index(name)
        self._click_item(self.page.findChild(QTreeWidget), place)

    def add(self, title):
        self.pick("Add", title)

    def type(self, name, *texts):
        field = self.field(name)
        lines = [field] if isinstance(field, QLineEdit) else self.visible(QLineEdit, field)
        for line, text in zip(lines, texts, strict=False):
            line.setFocus()
            line.selectAll()
            self.qtbot.keyClick(line, Qt.Key.Key_Delete)
            self.qtbot.keyClicks(line, text)

    def select(self, text, within=None):
        choices = [within] if isinstance(within, QComboBox) else self.visible(QComboBox, within)
        next(choice for choice in choices if choice.findText(text) >= 0).setCurrentText(text)

    def reads(self, within=None):
        labels = [label.text().replace("\u200b", "") for label in self.visible(QLabel, within)]
        return "\n".join(labels + [p.toPlainText() for p in self.visible(QPlainTextEdit, within)])

    def wait_until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE)

    def wait_to_read(self, text, within=None):
        def has_appeared():
            assert text in (shown := self.reads(within)), shown

        self.qtbot.waitUntil(has_appeared, timeout=1000 * PATIENCE)

    def queue(self):
        table = self.page.findChild(QTreeWidget)
        items = map(table.topLevelItem, range(table.topLevelItemCount()))
        return [(item.text(0), item.text(1)) for item in items]
