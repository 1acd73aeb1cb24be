"""The axes and the words for formulas and keys."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.expression import Formula
from fetrig.analysis.table import quantity
from fetrig.app.views import legend
from fetrig.app.views.axes import axis, label_of, peak_of
from fetrig.app.views.model import Axis
from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray, unit_of

_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)(?!\s*\(|\w)")
_SIMPLE = r"([^(),]+)"
_SPELLINGS = (
    (rf"deriv\({_SIMPLE},\s*{_SIMPLE}\)", r"d\1/d\2"),
    (r"abs\(((?:[^()]|\([^()]*\))+)\)", r"|\1|"),
    (r"sqrt\(([\w|]+)\)", r"√\1"),
    (r"sqrt", "√"),
    (r"(\^|\*\*)2(?![\d.])", "²"),
    (r"\*\*", "^"),
    (r"\s*\*\s*", "·"),
    (r"\s*/\s*", "/"),
    (r"(?<=[\w|)²])(?<!\de)\s*-\s*", " − "),
)


def name_of(formula: Formula) -> str:
    """The one name that a formula consists of; empty if it is more than that."""
    return formula.names[0] if formula.names and formula.text.strip("`") == formula.names[0] else ""


def formula_label(formula: Formula, swept: str = "") -> str:
    """A formula in the field's symbols: "abs(id)/W" gives "|Id|/W"."""
    if name := name_of(formula):
        return _symbol(name)
    text = formula.text
    if swept:
        text = re.sub(rf"deriv\({_SIMPLE}\)", lambda match: f"deriv({match[1]}, `{swept}`)", text)
    text = _NAME.sub(lambda match: _symbol(match[1] or match[2]), text)
    for pattern, shown in _SPELLINGS:
        text = re.sub(pattern, shown, text)
    return text


def _symbol(name: str) -> str:
    return (
        re.sub(r"(?<=\w)\(\w+\)$", "", label_of(name)) if quantity(name).curve else label_of(name)
    )


def formula_axis(
    formulas: Sequence[Formula], units: Sequence[str], arrays: Sequence[FloatArray], swept: str = ""
) -> Axis:
    """The linear axis that the formulas share. They have the SI `units`, and these values."""
    if len(formulas) > 1 and len(set(units)) > 1:
        found = " and ".join(dict.fromkeys(unit or "no unit" for unit in units))
        raise InputError(f"formulas that share an axis need one unit, and these have {found}")
    labels = [formula_label(formula, swept) for formula in formulas]
    shared = labels[0].partition(" ")[0] if len(labels) > 1 else ""
    shared *= all(label.partition(" ")[0] == shared for label in labels)
    # Of abs(dibl) and the like, the one result tells the field's unit.
    first = formulas[0]
    alike = [name for name in first.names if first.text in (name, f"abs({name})", f"-{name}")]
    name = alike[0] if alike else name_of(first)
    unit = quantity(name).unit or units[0]
    made = axis(name, "1/Hz" if unit == "s" and is_density(first) else unit, peak_of(*arrays))
    return replace(made, label=shared or ", ".join(labels))


def is_density(formula: Formula) -> bool:
    """Whether a formula rests on a noise density."""
    return any((quantity(name).unit or unit_of(name)).endswith("/Hz") for name in formula.names)


def spans_decades(formula: Formula) -> bool:
    """Whether a formula rests on a quantity that the field draws on a log axis."""
    wide = is_density(formula) or any(quantity(n).log or n == "f" for n in formula.names)
    return wide and not re.search(r"\b(log|log10|ln)\(", formula.text)


def describe(group: Mapping[str, keys.Value]) -> str:
    """The values of some keys, as a legend or a title has them: "77 K, Vd 50 mV"."""
    words = (
        legend.words_for(key, value) if key in ("vd", "vg", "vb") else None
        for key, value in group.items()
    )
    return ", ".join(
        said or legend.short(keys.describe(key, value), 40)
        for said, (key, value) in zip(words, group.items(), strict=True)
    )


def facts_named(named: Sequence[str]) -> list[str]:
    """The fields of `legend.Facts` that these keys stand for."""
    fields = {"die_x": "die", "die_y": "die", "device": "name", "sweep": "number"}
    return [fields.get(key, key) for key in named]
