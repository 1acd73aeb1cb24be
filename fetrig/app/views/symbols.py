"""The symbols and subscripts in a label. Only the field's own symbols are typeset."""

import re
from typing import Literal

from fetrig.app.views.model import Axis

Run = tuple[str, Literal["text", "symbol", "subscript", "name"]]
"""A stretch of a label: upright text, a symbol in italics, an upright subscript, or a name."""

_SUBSCRIPTS = {
    "V": "g d b s th fb Dirac",
    "I": "d g b s on off sat",
    "C": "gc gb gg ox",
    "R": "sd on series",
    "S": "Id Vg Vfb V Rsd",
    "N": "d t sub",
    "D": "it",
    "E": "eff c",
    "A": "Vth VT",
    "g": "m ds 0",
    "n": "s",
    "µ": "0 eff FE sat bulk phonon Coulomb neutral",
    "θ": "0 1 2",
    "τ": "high low",
    "α": "H Coulomb",
}
_QUALIFIERS = "lin|cc|Y|dgm|dC|sat|max|peak|top|side|TLM"
_SYMBOL = re.compile(
    r"(?<![^\W\dΔσ])(?P<d>d(?=[VICTg]))?(?:"
    + "|".join(f"{base} ?(?:{'|'.join(ends.split())})" for base, ends in _SUBSCRIPTS.items())
    + rf"|[WLTCIVRGft])(?: (?P<qualifier>{_QUALIFIERS}))?(?!\w)"
)
_CONDITION = re.compile(r"(V[gdbs]|[WLf]) [-+.\de]+ \w{1,3}|[.\d]+ K|[np]-channel")


def axis_runs(axis: Axis) -> list[Run]:
    """The heading of an axis, as `Axis.text` has it. That of categories may be a user's tag."""
    is_tag = (
        axis.categories and not axis.unit and axis.label not in ("W", "L", "T", "Vd", "Vg", "Vb")
    )
    runs: list[Run] = [(axis.label, "text")] if is_tag else _runs(axis.label)
    return [*runs, (f" ({axis.unit})", "text")] if axis.unit else runs


def legend_runs(label: str) -> list[Run]:
    """An entry of a legend. Of its parts, the conditions and sizes are typeset."""
    runs: list[Run] = []
    for part in re.split("(, )", label):
        symbol, _, value = part.partition(" ")
        if not _CONDITION.fullmatch(part):
            runs.append((part, "text" if part == ", " else "name"))
        elif _SYMBOL.fullmatch(symbol):
            runs += [*_runs(symbol), (f" = {value}", "text")]
        else:
            runs.append((part, "text"))
    return runs


def title_runs(title: str) -> list[Run]:
    """A panel's title. Any word of it may be a name, so only symbols with a subscript are set."""
    what, equals, value = title.partition(" = ")  # whose unit may look like a symbol: cm²/Vs
    runs = _runs(what)
    if equals:
        runs.append((equals + value, "text"))
    following = [kind for _, kind in runs[1:]] + ["text"]
    return [
        (words, kind if "subscript" in (kind, after) and kind != "text" else "name")
        for (words, kind), after in zip(runs, following, strict=False)
    ]


def _runs(text: str) -> list[Run]:
    runs: list[Run] = []
    done = 0
    for match in _SYMBOL.finditer(text):
        start = match.start() + bool(match["d"])
        subscript = ",".join(text[start + 1 : match.end()].split())
        runs += [(text[done:start], "text"), (text[start], "symbol"), (subscript, "subscript")]
        done = match.end()
    runs.append((text[done:], "text"))
    return [run for run in runs if run[0]]
