"""An axis with few, round ticks, which on a log scale are powers of ten."""

import math

import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QFontMetrics

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Ticks = list[tuple[float, list[float]]]


class RoundAxis(pg.AxisItem):  # type: ignore[misc]
    """An axis with round ticks. On a log scale its coordinates are the logarithms.

    pyqtgraph's own log mode is not used, since it puts an SI prefix on the unit of some ranges.
    """

    def __init__(self, orientation: str) -> None:
        self.logarithmic = False
        self.categories: tuple[str, ...] = ()
        self.whole_numbers = False
        self._room = 70 if orientation == "bottom" else 42  # pixels for each label
        super().__init__(orientation, maxTickLength=4)
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTextLevel=0, tickTextOffset=5, hideOverlappingLabels=False)

    def boundingRect(self) -> QRectF:
        """With room for a label at either end, which pyqtgraph would otherwise leave out."""
        area: QRectF = super().boundingRect()
        return area.adjusted(-20, -10, 20, 10)

    def make_room(self, low: float, high: float, size: float, *, shrink: bool) -> None:
        """Widen an upright axis for its labels before it is painted, not after."""
        texts = [
            text
            for spacing, values in self.tickValues(low, high, size)[:1]
            for text in self.tickStrings(values, 1.0, spacing)
        ]
        metrics = QFontMetrics(self.font())
        width = max(map(metrics.horizontalAdvance, [*texts, "0.00"])) + metrics.height() + 16
        if width > (self.fixedWidth or 0) or (shrink and width != self.fixedWidth):
            self.setWidth(width)

    def tickValues(self, low: float, high: float, size: float) -> Ticks:
        most = max(2.0, size / self._room)
        if not high > low or (self.logarithmic and max(-low, high) > 300):
            return []
        if self.categories:
            return [(1.0, self._named_places(low, high, size))]
        if not self.logarithmic:
            return [
                _evenly(low, high, min(most, 0.75 * (high - low)) if self.whole_numbers else most)
            ]
        decades = range(math.floor(low), math.ceil(high) + 1)
        between = [d + math.log10(n) for d in decades[:12] for n in range(2, 10)]
        if high - low >= max(min(most / 3, 3), 1.2):
            step = math.ceil((high - low) / (1.5 * most))
            labelled = [float(d) for d in decades if d % step == 0]
        elif high - low >= 0.8:
            labelled = [d + math.log10(n) for d in decades for n in (1, 2, 5)]
        else:
            labelled = [math.log10(value) for value in _evenly(10**low, 10**high, most / 1.5)[1]]
        fine = between if 0.8 <= high - low <= size / 90 else []
        return [(1.0, [v for v in level if low <= v <= high]) for level in (labelled, fine)]

    def _named_places(self, low: float, high: float, size: float) -> list[float]:
        """As many of the categories as have room for their names."""
        metrics, across = QFontMetrics(self.font()), self.orientation == "bottom"
        room = max(map(metrics.horizontalAdvance, self.categories)) if across else metrics.height()
        step = math.ceil((room + 8) * (high - low) / max(size, 1))
        return [float(n) for n in range(0, len(self.categories), step) if low <= n <= high]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.categories:
            return [self.categories[round(value)] for value in values]
        if not self.logarithmic:
            if 1e-6 <= spacing < 1e6:
                decimals = max(0, -math.floor(math.log10(spacing) + 1e-9))
                return [f"{value + 0.0:.{decimals}f}".replace("-", "−") for value in values]
            return [f"{value + 0.0:.8g}".replace("-", "−") for value in values]
        if all(-2.01 < value < 4.01 for value in values):
            return [f"{10**value:.6g}" for value in values]
        return [_power(value) for value in values]


def _evenly(low: float, high: float, most: float) -> tuple[float, list[float]]:
    least = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(n * decade for n in (1, 2, 5, 10) if n * decade >= 0.75 * least)
    return step, [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _power(logarithm: float) -> str:
    mantissa, _, exponent = f"{10**logarithm:.4e}".partition("e")
    lead = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{lead}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
