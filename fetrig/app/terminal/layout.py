"""A terminal page: headings, columns that fit its width, and numbered notes."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from fetrig.app import display
from fetrig.app.arranging import without_origin
from fetrig.app.cli.reading import printable
from fetrig.data.result import Result

Column = list[str]
"""A column's cells, its headings first."""

_GAP = 2
_INDENT = 2
_PERCENTAGE = re.compile(r"\d+(?=%)")


class Page:
    """A console, and the notes that have been cited on it."""

    def __init__(self, console: Console) -> None:
        self.console = console
        self._notes: dict[str, dict[str, None]] = {}
        self._wordings: dict[str, set[str]] = {}
        self._started = False

    def heading(self, text: str) -> None:
        gap = "\n" if self._started else ""
        self._started = True
        self.console.print(Text(gap + printable(text), style="bold"))

    def remark(self, text: str) -> None:
        self.console.print(Text(self._wrapped(text, " " * _INDENT), style="dim"), soft_wrap=True)

    def _wrapped(self, text: str, lead: str) -> str:
        return textwrap.fill(
            printable(text),
            max(self.console.width, 30),
            initial_indent=lead,
            subsequent_indent=" " * max(len(lead), 2 * _INDENT),
        )

    def cite(self, results: Iterable[Result]) -> str:
        """The numbers of these results' notes, such as "1,4"."""
        cited = set()
        for result in results:
            refused = result.value is None and result.curve is None
            for warning in result.warnings[: 1 if refused else None]:
                text = without_origin(warning)
                key = _PERCENTAGE.sub("0", text)
                self._notes.setdefault(key, {})[result.name] = None
                self._wordings.setdefault(key, set()).add(text)
                cited.add(key)
        return ",".join(str(n) for n, key in enumerate(self._notes, start=1) if key in cited)

    def fits(self, columns: Iterable[Column]) -> bool:
        width = sum(max(map(cell_len, column)) + _GAP for column in columns)
        return _INDENT + width - _GAP <= self.console.width

    def grid(self, columns: Sequence[Column], *, headings: int, left: Iterable[int] = ()) -> None:
        """Print columns flush right, but for those at the indices `left`.

        Plain lines lay out many times faster than rich's tables, and never cut a number short.
        """
        flush_left = {index % len(columns) for index in left}
        padded = []
        for index, column in enumerate(columns):
            if any(column[headings:]):
                cells = [printable(cell) for cell in column]
                width = max(map(cell_len, cells))
                gaps = [" " * (width - cell_len(cell)) for cell in cells]
                pairs = zip(cells, gaps, strict=True)
                padded.append([c + g if index in flush_left else g + c for c, g in pairs])
        text = Text()
        for number, row in enumerate(zip(*padded, strict=True)):
            if line := (" " * _INDENT + (" " * _GAP).join(row)).rstrip():
                text.append(line + "\n", style="cyan" if number < headings else None)
        text.highlight_words(["*"], "yellow")
        self.console.print(text, end="", soft_wrap=True)

    def footnotes(self) -> None:
        if not self._notes:
            return
        self.heading("Notes (* has a warning; – has no value, for the reason given)")
        for number, (key, names) in enumerate(self._notes.items(), start=1):
            text = _merged(self._wordings[key])
            labels = [display.label(name) for name in sorted(names, key=display.rank)]
            listed = ", ".join(labels[:4]) + (", …" if len(labels) > 4 else "")
            line = Text(self._wrapped(f"{listed}: {text}", f"{number:4}  "))
            line.stylize("cyan", 0, 7 + len(listed))
            self.console.print(line, soft_wrap=True)


def _merged(texts: Iterable[str]) -> str:
    """Notes that differ only in their percentages, as one with the range of each."""
    texts = list(texts)
    columns = zip(*(map(int, _PERCENTAGE.findall(text)) for text in texts), strict=True)
    ranges = ("–".join(map(str, sorted({min(each), max(each)}))) for each in columns)
    return _PERCENTAGE.sub(lambda _: next(ranges), texts[0])
