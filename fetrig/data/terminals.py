"""A device's terminals, and the names of their voltages and currents."""

import re
from typing import Literal, NamedTuple

Terminal = str
USUAL_TERMINALS = ("gate", "drain", "source", "body")
"""Those of a device that declares none."""
TERMINAL_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")

_BY_LETTER = {terminal[0]: terminal for terminal in USUAL_TERMINALS}


class TerminalQuantity(NamedTuple):
    """The voltage or the current of a terminal."""

    letter: Literal["v", "i"]
    terminal: Terminal

    @classmethod
    def parse(cls, name: str) -> "TerminalQuantity":
        """From "v_NAME" or "i_NAME", or "vg", "id" and so on. Raises `ValueError`."""
        terminal = name[2:] if name[1:2] == "_" else _BY_LETTER.get(name[1:], "")
        if name[:1] not in ("v", "i") or not TERMINAL_NAME.fullmatch(terminal):
            raise ValueError(f"expected v_NAME or i_NAME, or vg, id and so on, found {name!r:.60}")
        return cls("v" if name[0] == "v" else "i", terminal)

    @property
    def name(self) -> str:
        """The short one, where it has one."""
        is_usual = self.terminal in USUAL_TERMINALS
        return self.letter + (self.terminal[0] if is_usual else f"_{self.terminal}")

    @property
    def unit(self) -> str:
        return "V" if self.letter == "v" else "A"
