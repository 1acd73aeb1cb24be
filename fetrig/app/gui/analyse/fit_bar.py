"""The bar under a result's fit, with its warnings and its fit window."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLineEdit, QScrollArea, QWidget

from fetrig.analysis.estimate import Window
from fetrig.app.display import field_unit
from fetrig.app.gui.analyse.fit_windows import rounded_outwards, window_unit
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Line, button, column, label, row
from fetrig.data.result import Result
from fetrig.data.units import format_quantity, parse_quantity

_DIGITS = 10


class FitBar(QWidget):
    window_chosen = signal(object)
    """Two ends in SI, or None for the automatic window."""

    def __init__(self) -> None:
        super().__init__()
        self._unit = ""
        self.warnings = label(role="doubt", wrap=True)
        scroller = self._scroller = QScrollArea()
        scroller.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 2)
        scroller.setProperty("role", "bare")
        scroller.setWidgetResizable(True)
        scroller.setWidget(self.warnings)
        self.warnings.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.low, self.high = QLineEdit(), QLineEdit()
        for field in (self.low, self.high):
            field.setFixedWidth(self.fontMetrics().horizontalAdvance("-0.00000 MV/cm") + 16)
            field.returnPressed.connect(self._take_typed)
        self.state = Line("muted")
        self.automatic = button("Automatic", lambda: self.window_chosen.emit(None))
        self._editor = QWidget()
        parts = (label("Window"), self.low, label("to"), self.high, self.automatic, self.state)
        self._editor.setLayout(row(*parts, grow=self.state))
        self.setLayout(column(scroller, self._editor))

    def show_result(self, result: Result, chosen: Window | None, *, steady: bool = False) -> None:
        """`chosen` is the user's window. A `steady` bar keeps its height, as it must in a drag."""
        self._warn("\n⚠ ".join(result.warnings), steady=steady)
        unit = window_unit(result)
        self._editor.setVisible(unit is not None)
        self._unit = unit or ""
        self.automatic.setEnabled(chosen is not None)
        self.state.setText("" if chosen is None else "set by hand")
        ends = chosen or (rounded_outwards(result.window) if result.window else (None, None))
        for field, end in zip((self.low, self.high), ends, strict=True):
            if not (field.isModified() and (self.low.hasFocus() or self.high.hasFocus())):
                field.setText("" if end is None else self._written(end))

    def _warn(self, text: str, *, steady: bool = False) -> None:
        if not steady:
            self._scroller.setVisible(bool(text))
        self.warnings.setText(text and f"⚠ {without_flags(text)}")

    def _written(self, end: float) -> str:
        """In the unit of the plot's axis, or with the prefix that suits it."""
        shown = field_unit(self._unit)
        if self._unit == "m" or (shown.prefixed and (self._unit != "s" or abs(end) < 1)):
            return format_quantity(end, "m" if self._unit == "m" else shown.text, _DIGITS)
        return f"{end * shown.factor:.{_DIGITS}g} {shown.text}"

    def _take_typed(self) -> None:
        try:
            low, high = sorted(parse_quantity(f.text(), self._unit) for f in (self.low, self.high))
        except ValueError as error:
            self._warn(f"the window was not changed: {error}")
            return
        if low == high:
            self._warn("the window was not changed: it would have no width")
            return
        for field in (self.low, self.high):
            field.setModified(False)
        self.window_chosen.emit((low, high))
