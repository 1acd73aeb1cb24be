"""The bar that offers the preview while some opened tables are unclear."""

from fetrig.app.gui.importing.importer import Importer
from fetrig.app.gui.widgets import Card, button, label, row


class ImportBar(Card):
    def __init__(self, importer: Importer) -> None:
        super().__init__("warning")
        self._importer = importer
        self.text = label(wrap=True)
        self.offer = button("Import…", lambda: importer.offer(importer.unclear[0]))
        self.hold(row(self.text, self.offer, button("Dismiss", importer.dismiss), grow=self.text))
        importer.changed.connect(self._show)
        self.hide()

    def _show(self) -> None:
        unclear = self._importer.unclear
        if unclear:
            more = f" and {len(unclear) - 1} more" if unclear[1:] else ""
            self.text.setText(f"The columns or units of {unclear[0].name}{more} are unclear.")
        self.setVisible(bool(unclear) and self._importer.dialog is None)
