"""Facts that a file's or a sheet's name states in a way that leaves no doubt."""

import re
from decimal import Decimal
from typing import Any

_NUMBER = r"\d+(?:[.p]\d+)?"
_START = r"(?<![A-Za-z0-9])"
_END = r"(?![A-Za-z0-9])"
_EXPONENTS = {"u": -6, "µ": -6, "μ": -6, "n": -9}
_POLARITY = re.compile(r"(?i)(?<![a-z])([np])-?(?:mos|fet|mosfet|short)(?![a-z])")
_KELVIN = re.compile(rf"(?<![A-Za-z0-9.])(?:T=?)?({_NUMBER}) ?K{_END}")
_CELSIUS = re.compile(rf"{_START}T(?:emp)?=?(-?{_NUMBER}) ?(?:°|deg)?C{_END}")
_SKY130_SIZE = re.compile(rf"_w?({_NUMBER})u?_(?:l|by_)({_NUMBER})u?_m(\d+){_END}")
_BIAS = re.compile(
    r"(?i)(?<![a-z])v_?(?P<terminal>[gdbs])s?(?P<mark>[_= ]?)(?P<sign>[-+]?)"
    rf"(?:(?P<whole>\d+)V(?P<part>\d+)|(?P<number>{_NUMBER}) ?(?P<unit>m?V)?)"
    r"(?![\d.]|[_ ~-]+(?:to[_ ]?)?-?[\d.p]+ ?m?V|[_ ]?to)(?=v[gdbs]|[^a-z]|$)"
)


def facts_in_name(name: str) -> dict[str, Any]:
    """The facts in a name, as fields of `Hints`. One given twice, differently, is left out."""
    name = name[:300]
    found: list[tuple[str, Any]] = [("polarity", p.lower()) for p in _POLARITY.findall(name)]
    found += [("T", float(_decimal(t))) for t in _KELVIN.findall(name) if 0 < _decimal(t) < 800]
    found += [
        ("T", round(float(_decimal(t)) + 273.15, 9))
        for t in _CELSIUS.findall(name)
        if _decimal(t) > -273
    ]
    found += _sizes(name) + _biases(name)
    if wiring := re.search(r"_GDS(B?)\)", name):
        found.append(("cv", "cgg" if wiring[1] else "cgc"))
    facts = dict(found)
    return {k: v for k, v in facts.items() if all(v == other for f, other in found if f == k)}


def _decimal(text: str) -> Decimal:
    return Decimal(text.lower().replace("p", "."))


def _sizes(name: str) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    if name.startswith("sky130") and (match := _SKY130_SIZE.search(name)):
        # That process writes micrometres, with or without the u.
        found = [(f, float(_decimal(match[i]).scaleb(-6))) for i, f in enumerate("WL", 1)]
        found.append(("channels", int(match[3])))
    else:
        size = rf"{_START}([WL])g?[=_ ]?({_NUMBER}) ?([uµμn])(?:m|(\d+))?{_END}"
        for letter, number, prefix, decimals in re.findall(size, name, re.IGNORECASE):
            digits = f"{number}.{decimals}" if decimals and number.isdigit() else number
            metres = _decimal(digits).scaleb(_EXPONENTS.get(prefix.lower(), -6))
            found.append((letter.upper(), float(metres)))
        if match := re.search(rf"(?i)_l{_NUMBER}[un]m?_m(\d+){_END}", name):
            found.append(("channels", int(match[1])))
    return [(fact, value) for fact, value in found if value > 0]


def _biases(name: str) -> list[tuple[str, Any]]:
    found = []
    for match in _BIAS.finditer(name):
        number = match["number"] or f"{match['whole']}.{match['part']}"
        # "Vd_2" may count repeats, and "Id_Vd_1V" names the kind of sweep.
        if number.isdigit() and not match["unit"] and match["mark"] != "=":
            continue
        if re.search(r"(?i)i[dg]s?[-_ ]?(vs[-_ ]?)?$", name[: match.start()]):
            continue
        volts = _decimal(match["sign"] + number).scaleb(-3 if len(match["unit"] or "") > 1 else 0)
        found.append((f"v{match['terminal'].lower()}", float(volts) + 0.0))
    return found
