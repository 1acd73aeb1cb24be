"""The symbols and subscripts in a label. Only the field's own symbols are typeset."""

import re
from collections.abc import Sequence
from typing import Literal

from fetrig.app.views.model import Axis

Run = tuple[str, Literal["text", "symbol", "subscript"]]
"""A stretch of a label: upright text, a symbol in italics, or an upright subscript."""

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


def legend_runs(label: str, others: Sequence[str] = ()) -> list[Run]:
    """An entry of a legend. It stays plain if it, or one of the `others`, mixes in a name."""
    known = [[bool(_CONDITION.fullmatch(p)) for p in text.split(", ")] for text in (label, *others)]
    if not all(known[0]) or any(any(parts) and not all(parts) for parts in known):
        return [(label, "text")]
    runs: list[Run] = []
    for place, piece in enumerate(re.split(r"(?:^|(?<=, ))(V[gdbs]|[WLf])(?= )", label)):
        runs += [*_runs(piece), (" =", "text")] if place % 2 else [(piece, "text")]
    return [run for run in runs if run[0]]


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
