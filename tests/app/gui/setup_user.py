"""A user of the Set up page, who only clicks, types and reads."""

from PyQt6.QtCore import QObject, Qt, QTimer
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

from fetrig.app.gui.output_bar import OutputMonitor
from fetrig.app.gui.setup import SetupPage
from tests.processes import PATIENCE


class User:
    def __init__(self, qtbot, monkeypatch):
        self.qtbot, self._monkeypatch = qtbot, monkeypatch
        self.started = []
        self._owner = QObject()
        self.outputs = OutputMonitor(self._owner)
        self.page = SetupPage(self.outputs)
        self.page.run_started.connect(self.started.append)
        self.page.resize(1366, 620)
        self.page.show()

    def leave(self):
        self.page.stop_probing()
        self.wait_until(lambda: not self.page.is_probing)
        self.outputs.shut_down()
        self.page.close()
        self.page.shut_down()
        with self.qtbot.waitSignal(self.page.destroyed):
            self.page.deleteLater()
        self.page = None

    def visible(self, kind, within=None):
        QApplication.processEvents()
        return [w for w in (within or self.page).findChildren(kind) if w.isVisible()]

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
        button.click()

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
        self.page.findChild(QListWidget).setCurrentRow(index)

    def add(self, title):
        next(a for a in self.button("Add").menu().actions() if a.text() == title).trigger()

    def type(self, name, *texts):
        field = self.field(name)
        lines = [field] if isinstance(field, QLineEdit) else self.visible(QLineEdit, field)
        for line, text in zip(lines, texts, strict=False):
            line.selectAll()
            self.qtbot.keyClick(line, Qt.Key.Key_Delete)
            self.qtbot.keyClicks(line, text)

    def select(self, text, within=None):
        choice = next(c for c in self.visible(QComboBox, within) if c.findText(text) >= 0)
        choice.setCurrentText(text)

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
