"""matplotlib's settings for a paper, and text made ready for it."""

import contextlib
import re
import textwrap
import threading
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, cast

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from fetrig.app.views.symbols import Run

INK, FAINT = "#1c1e21", "#5c6066"
_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],  # matplotlib carries it, Greek and all
    "font.size": 7.5,
    "text.parse_math": False,  # A device may be named $x^$.
    "mathtext.fontset": "dejavusans",
    "pdf.fonttype": 42,  # TrueType: journals refuse Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "fetrig",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 7),
    "axes.xmargin": 0.03,
    "legend.fontsize": 6.5,
    "legend.frameon": False,
    "legend.labelspacing": 0.25,
    "legend.handlelength": 1.7,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "agg.path.chunksize": 20_000,
    **{
        f"{ruler}tick.{key}": value
        for ruler in "xy"
        for key, value in {"direction": "in", "labelsize": 7, "major.width": 0.6}.items()
    },
    "xtick.top": True,
    "ytick.right": True,
}
_DRAWING = threading.RLock()  # matplotlib's settings are global.


@contextlib.contextmanager
def paper_style() -> Iterator[None]:
    """Our settings, in place of matplotlib's and the user's."""
    with _DRAWING, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


@contextlib.contextmanager
def measuring(figure: Figure) -> Iterator[None]:
    """Within `paper_style`, measure the figure's texts with one renderer for all figures.

    matplotlib keeps a text's size only as long as its renderer, and would make one for each.
    """
    canvas = figure.canvas
    _MeasuringCanvas(figure)
    try:
        yield
    finally:
        figure.set_canvas(canvas)


class _MeasuringCanvas(FigureCanvasBase):
    def get_renderer(self) -> RendererBase:
        return _renderer(self.figure.dpi)


@cache
def _renderer(dpi: float) -> RendererBase:
    return RendererAgg(1, 1, dpi)  # type: ignore[no-untyped-call]


def typeset(text: Text, runs: Sequence[Run]) -> None:
    """Give `text` its symbols and subscripts. What could be taken for TeX stays plain."""
    plain = "".join(words for words, _ in runs)
    kinds = {kind for _, kind in runs}
    text.set(text=printable(plain), parse_math=False)
    if not plain.isprintable() or {"$", "\\"} & {*plain} or "symbol" not in kinds:
        return
    if "name" not in kinds:
        text.set(text=_tex(runs), parse_math=True)
        return
    text.__class__ = _TextInPieces  # A legend makes its own texts.
    mixed = cast(_TextInPieces, text)
    mixed.plain = plain
    mixed.pieces = [
        (_tex([*part]), is_set)
        for is_set, part in groupby(runs, lambda run: run[1] in ("symbol", "subscript"))
    ]


def _tex(runs: Sequence[Run]) -> str:
    shapes = {"symbol": "${}$", "subscript": "$_\\mathrm{{{}}}$"}
    tex = "".join(
        shapes[kind].format(words.replace(",", "{,}")) if kind in shapes else words
        for words, kind in runs
    )
    return tex.replace("$$", "").replace("$µ", "$\\mu ")


class _TextInPieces(Text):
    """One line from its left end and baseline, whose names stay whole words in an SVG or a PDF.

    It takes the room of its plain text. If that is changed, it is drawn as it then stands.
    """

    pieces: Sequence[tuple[str, bool]]
    """Each with whether it is TeX."""
    plain: str

    def draw(self, renderer: RendererBase) -> None:
        if self.get_text() != self.plain or not self.get_visible():
            return super().draw(renderer)
        x, y = self.get_transform().transform(self.get_position())
        font = self.get_fontproperties()

        def width(words: str, is_tex: bool = False) -> float:
            return float(renderer.get_text_width_height_descent(words, font, is_tex)[0])

        for words, is_tex in self.pieces:
            # Renderers differ in whether they count a space at either end.
            x += (len(words) - len(words.lstrip())) * (space := width("| |") - width("||"))
            piece = Text(x, y, words.strip(), color=self.get_color(), fontproperties=font)
            piece.set(figure=self.figure, parse_math=is_tex, alpha=self.get_alpha())
            piece.draw(renderer)
            if words.strip():
                x += width(words.strip(), is_tex) + (len(words) - len(words.rstrip())) * space
        return None


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def wrapped(text: str, inches: float, points: float) -> str:
    """`text` in lines of that width, at that size of type."""
    # A number stays on one line with its name and its unit.
    joints = r"(?<=\d) (?=\w{1,2}\b)|(?<=\b[WL]) |(?<=\bV[gdb]) "
    text = re.sub(joints, "\N{NO-BREAK SPACE}", printable(text))
    lines = textwrap.fill(text, max(12, int(inches * 72 / (0.56 * points))), max_lines=4)
    return lines.replace("\N{NO-BREAK SPACE}", " ")
