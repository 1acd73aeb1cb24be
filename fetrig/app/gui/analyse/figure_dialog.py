"""The preview of a figure, in which its size and its panels are chosen before it is saved."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPixmap, QResizeEvent
from PyQt6.QtWidgets import QCheckBox, QDialog, QFormLayout, QSizePolicy, QSpinBox, QWidget

from fetrig.app.gui.analyse.controls import Choices
from fetrig.app.gui.widgets import button, column, label, row, tooltip
from fetrig.app.gui.worker import Worker
from fetrig.app.views import Plot
from fetrig.app.views.legend import short
from fetrig.data.errors import InputError

Writer = Callable[[Path], object]

_PREVIEW_DPI = 220
_SIZES = [("automatic", ""), ("one column", "85"), ("two columns", "178")]


def _number(low: int, high: int, suffix: str = "", unset: str = "automatic") -> QSpinBox:
    """At its lowest value it is not set."""
    box = QSpinBox()
    box.setRange(low, high)
    box.setSuffix(suffix)
    box.setSpecialValueText(unset)
    box.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
    box.setKeyboardTracking(False)
    return box


class FigureDialog(QDialog):
    def __init__(
        self, parent: QWidget, plots: Sequence[Plot], save: Callable[[Writer], bool]
    ) -> None:
        """`save` asks for a name, and returns whether it was given one."""
        super().__init__(parent)
        self.setWindowTitle("Save figure")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._plots, self._save = plots, save
        self._worker, self._picture = Worker(self), QPixmap()
        self.preview = label("Drawing…", "muted", wrap=True)
        self.preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.preview.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.size_made, self.notes_left_out = label(role="muted"), label(role="muted", wrap=True)
        self.complaint = label(role="bad", wrap=True)
        self.journal = Choices("Size", _SIZES)
        self.wide, self.high = _number(0, 1200, " mm"), _number(0, 1200, " mm")
        self.across, self.dpi = _number(0, len(plots)), _number(50, 2400, " dpi", "")
        self.dpi.setValue(600)
        self.panels = [QCheckBox(short(plot.title, 32).replace("&", "&&")) for plot in plots]
        self.titles, self.notes = QCheckBox("Titles"), QCheckBox("Notes")
        self.notes.setToolTip(tooltip("Keep remarks such as “1 excluded” in the captions."))
        for box in (*self.panels, self.titles):
            box.setChecked(True)
        self.save = button("Save…", self._accept, "primary")
        self._lay_out()
        self.journal.changed.connect(lambda: self.wide.setValue(int(self.journal.value or 0)))
        for number in (self.wide, self.high, self.across):
            number.valueChanged.connect(self._redraw)
        for box in (*self.panels, self.titles, self.notes):
            box.toggled.connect(self._redraw)
        self.finished.connect(lambda: self._worker.close(patience=0))
        self._redraw()

    @property
    def drawing(self) -> bool:
        return self._worker.busy

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._fit_the_picture()

    def _lay_out(self) -> None:
        form, side, line = QFormLayout(), QWidget(), self.fontMetrics().height()
        form.addRow("Size", self.journal)
        form.addRow("Width", self.wide)
        form.addRow("Height", self.high)
        form.addRow("PNG at", self.dpi)
        if len(self.panels) > 1:
            form.addRow("Panels across", self.across)
            for box in self.panels:
                form.addRow(box)
        form.addRow(row(self.titles, self.notes, None))
        form.addRow(self.notes_left_out)
        form.addRow(self.complaint)
        form.setContentsMargins(0, 0, 0, 0)
        side.setLayout(form)
        side.setMaximumWidth(22 * line)
        cancel = button("Cancel", self.reject)
        for each in (cancel, self.save):  # Enter takes a typed size
            each.setAutoDefault(False)
        body = row(self.preview, side, grow=self.preview, gap=14)
        self.setLayout(
            whole := column(body, row(self.size_made, None, cancel, self.save), grow=body)
        )
        whole.setContentsMargins(12, 12, 12, 12)
        room = parent.size() if (parent := self.parentWidget()) else self.size()
        self.resize(min(64 * line, room.width()), min(34 * line, room.height()))

    def _chosen(self) -> tuple[list[Plot], dict[str, Any]]:
        plots = [p for p, box in zip(self._plots, self.panels, strict=True) if box.isChecked()]
        width, height = (box.value() * 1e-3 or None for box in (self.wide, self.high))
        layout = {"width": width, "height": height, "columns": self.across.value() or None}
        plots = plots if self.notes.isChecked() else [plot.without_remarks() for plot in plots]
        return plots, {**layout, "titles": self.titles.isChecked()}

    def _redraw(self) -> None:
        notes = "; ".join(dict.fromkeys(note for plot in self._plots for note in plot.remarks))
        kept = self.notes.isChecked() and self.titles.isChecked()
        self.notes.setVisible(bool(notes))
        self.notes_left_out.setText(f"Not in the figure: {notes}." if notes and not kept else "")
        self._worker.submit(partial(_preview, *self._chosen()), self._show, key="preview")

    def _show(self, outcome: bytes | str) -> None:
        self._picture = QPixmap()
        self.save.setEnabled(isinstance(outcome, bytes))
        if isinstance(outcome, str):
            self.preview.setText(f"{outcome[:1].upper()}{outcome[1:]}.")
            self.size_made.clear()
            return
        self._picture.loadFromData(outcome)
        width, height = (
            25.4 * n / _PREVIEW_DPI for n in (self._picture.width(), self._picture.height())
        )
        self.size_made.setText(f"{width:.0f} mm by {height:.0f} mm")
        self._fit_the_picture()

    def _fit_the_picture(self) -> None:
        if not self._picture.isNull():
            ratio = self.devicePixelRatioF()
            shape, smooth = (
                Qt.AspectRatioMode.KeepAspectRatio,
                Qt.TransformationMode.SmoothTransformation,
            )
            picture = self._picture.scaled(self.preview.size() * ratio, shape, smooth)
            picture.setDevicePixelRatio(ratio)
            self.preview.setPixmap(picture)

    def _accept(self) -> None:
        plots, layout = self._chosen()
        self.complaint.clear()
        try:
            if self._save(partial(_write, plots, {**layout, "dpi": self.dpi.value()})):
                self.accept()
        except InputError as error:
            self.complaint.setText(str(error))


def _preview(plots: Sequence[Plot], layout: dict[str, Any]) -> bytes | str:
    """A PNG, or why there is none."""
    from fetrig.app.figures import render  # matplotlib takes a second to load

    try:
        return render(plots, "png", dpi=_PREVIEW_DPI, **layout)
    except InputError as error:
        return str(error)


def _write(plots: Sequence[Plot], layout: dict[str, Any], path: Path) -> None:
    from fetrig.app.figures import save_figure

    save_figure(plots, path, **layout)
