"""A terminal page: headings, columns that fit its width, and numbered notes."""

import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from fetrig.app import display
from fetrig.app.terminal.encoding import printable
from fetrig.data.messages import message
from fetrig.data.result import Result

Column = list[str]
"""A column's cells, its headings first."""

_GAP = 2
_INDENT = 2


class Page:
    """A console, and the notes that have been cited on it."""

    def __init__(self, console: Console) -> None:
        self.console = console
        self._notes: dict[str, dict[str, None]] = {}
        self._percents: dict[str, set[int]] = {}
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
                note = message(warning)
                self._notes.setdefault(note.wording, {})[result.name] = None
                if note.percent is not None:
                    self._percents.setdefault(note.wording, set()).add(note.percent)
                cited.add(note.wording)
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
            text = key
            if percents := self._percents.get(key):  # notes that differ only in these are one
                text = key.format("–".join(map(str, sorted({min(percents), max(percents)}))) + "%")
            labels = [display.label(name) for name in sorted(names, key=display.rank)]
            listed = ", ".join(labels[:4]) + (", …" if len(labels) > 4 else "")
            line = Text(self._wrapped(f"{listed}: {text}", f"{number:4}  "))
            line.stylize("cyan", 0, 7 + len(listed))
            self.console.print(line, soft_wrap=True)
