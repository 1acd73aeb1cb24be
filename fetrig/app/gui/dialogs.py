"""Small forms that do not stop the dashboard while they are open."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QScrollArea,
    QWidget,
)

from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.widgets import column, fit_on_screen, label
from fetrig.data.device import Device, format_area
from fetrig.data.hints import parse_hint
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity

_Button = QDialogButtonBox.StandardButton
_GAP = 10


class Form(QDialog):
    """A dialog with lines of text. `fields` gives each one's title and placeholder.

    `accept` gets those that were filled in, and may refuse them with a `ValueError`.
    The fields named in `switches` are boxes to tick, and have the text "on" when they are.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        text: str,
        fields: Mapping[str, tuple[str, str]],
        accept: Callable[[dict[str, str]], None],
        *,
        switches: Collection[str] = (),
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(440)
        self._accept = accept
        self.fields = {name: QLineEdit() for name in fields if name not in switches}
        self.switches = {name: QCheckBox(fields[name][1]) for name in switches}
        self.complaint = label(role="bad", wrap=True)
        self.complaint.hide()
        self._lines, self._scroll = QWidget(), QScrollArea()
        layout = QFormLayout(self._lines)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setVerticalSpacing(4)
        for name, (heading, placeholder) in fields.items():
            if field := self.fields.get(name):
                field.setPlaceholderText(placeholder)
                field.textEdited.connect(self._forget_complaint)
            layout.addRow(heading, field or self.switches[name])
        buttons = QDialogButtonBox(_Button.Ok | _Button.Cancel)
        if agree := buttons.button(_Button.Ok):
            agree.setProperty("role", "primary")
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._scroll.setWidget(self._lines)  # so that the buttons stay on a small screen
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._scroll.setMinimumHeight(min(self._lines.sizeHint().height(), 100))
        self._text, self._buttons = label(text, wrap=True), buttons
        whole = column(
            self._text, self._scroll, self.complaint, buttons, grow=self._scroll, gap=_GAP
        )
        whole.setContentsMargins(_GAP, _GAP, _GAP, _GAP)
        self.setLayout(whole)
        next(iter(self.fields.values()), buttons).setFocus()

    def fill(self, texts: Mapping[str, str]) -> None:
        for name, field in self.fields.items():
            field.setText(texts.get(name, ""))
        for name, switch in self.switches.items():
            switch.setChecked(name in texts)

    def open(self) -> None:
        self._fit()
        super().open()

    def _fit(self) -> None:
        """Qt's own size cuts wrapped text off in a tall form, and leaves a gap in a short one."""
        width = max(self.width() if self.isVisible() else 0, self.minimumWidth())
        texts = [text for text in (self._text, self.complaint) if text.text()]
        heights = [text.heightForWidth(width - 2 * _GAP) for text in texts]
        heights += [part.sizeHint().height() for part in (self._lines, self._buttons)]
        fit_on_screen(self, width, sum(heights) + _GAP * (len(heights) + 1))

    def _forget_complaint(self) -> None:
        if self.complaint.text():
            self.complaint.clear()
            self.complaint.hide()
            self._fit()

    def accept(self) -> None:
        texts = {name: field.text().strip() for name, field in self.fields.items()}
        texts |= {name: "on" for name, switch in self.switches.items() if switch.isChecked()}
        try:
            self._accept({name: text for name, text in texts.items() if text})
        except ValueError as error:
            self.complaint.setText(without_flags(str(error)))
            self.complaint.show()
            self._fit()
        else:
            super().accept()


def amendment(parent: QWidget, sweep: Sweep, amend: Callable[[dict[str, str]], None]) -> Form:
    """The facts of `sweep`'s device, to be corrected."""
    fields = _facts(sweep.device, sweep.at.get("T"))

    def accept(facts: dict[str, str]) -> None:
        for name, text in facts.items():
            try:
                parse_hint(name, text)
            except ValueError as error:
                raise ValueError(f"“{fields[name][0].removeprefix('or ')}”: {error}") from None
        if facts:
            amend(facts)

    text = (
        f"Fill in only what is wrong in {Path(sweep.source).name}; the measured points stay. "
        "The width is the total, or that of one channel if you also give the channels."
    )
    return Form(parent, "Amend the device", text, fields, accept)


def _facts(device: Device, kelvin: float | None) -> dict[str, tuple[str, str]]:
    def size(value: float | None, unit: str = "m") -> str:
        return format_quantity(value, unit) if value else "unknown"

    return {
        "name": ("Name", device.name or "none"),
        "sample": ("Sample", device.sample or "none"),
        "die": ("Die", "{}, {}".format(*device.die) if device.die else "such as 3, -2"),
        "tags": ("Tags", "; ".join(map("=".join, device.tags.items())) or "such as dose=5; lot=A"),
        "polarity": ("Polarity", device.polarity or "n or p"),
        "W": ("Width", size(device.total_width)),
        "L": ("Length", size(device.L)),
        "area": ("Area", format_area(device.area) if device.area else "of a capacitor"),
        "eot": ("EOT", size(device.eot)),
        "cox": ("or Cox", f"{100 * device.cox:.4g} µF/cm2" if device.cox else "unknown"),
        "tsi": ("Film thickness", size(device.tsi)),
        "channels": ("Channels", str(device.channels)),
        "kind": ("Kind", device.kind or "junctionless or thin-film"),
        "T": ("Temperature", size(kelvin, "K")),
    }
