"""The arithmetic of SI units, by which a formula's unit is derived."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

Dimension = dict[str, Fraction]
"""The power of each base unit. A unit that is not known is a base of its own."""

_DERIVED: Mapping[str, Mapping[str, int]] = {
    "S": {"A": 1, "V": -1},
    "ohm": {"V": 1, "A": -1},
    "F": {"A": 1, "s": 1, "V": -1},
    "C": {"A": 1, "s": 1},
    "Hz": {"s": -1},
}
_CUSTOMARY = ("Hz", "A/V2", "A2/Hz", "V2/Hz", "ohm2/Hz", "A/Hz^0.5", "V/Hz^0.5")
_FACTOR = re.compile(r"([^\W\d_]+)\^?(-?[\d.]+)?")


@lru_cache(maxsize=256)
def dimension_of(unit: str) -> Dimension:
    """From a unit as results have it, such as "m2/(V s)"."""
    found: Dimension = {}
    for index, part in enumerate(unit.split("/")):
        for symbol, written in _FACTOR.findall(part):
            power = Fraction(written.rstrip(".") or 1).limit_denominator(100)
            bases = {base: Fraction(n) for base, n in _DERIVED.get(symbol, {symbol: 1}).items()}
            found = product(found, bases, -power if index else power)
    return found


def product(first: Dimension, second: Dimension, power: Fraction | int = 1) -> Dimension:
    """`first` times `second` to a power."""
    summed = {base: first.get(base, 0) + power * second.get(base, 0) for base in first | second}
    return {base: Fraction(total) for base, total in summed.items() if total}


def unit_text(dimension: Dimension) -> str:
    """The shortest way to write it, such as "S/m" for A/(V m)."""
    for unit in _CUSTOMARY:
        if dimension_of(unit) == dimension:
            return unit
    ways = [dimension]
    ways += [{s: Fraction(1), **product(dimension, dimension_of(s), -1)} for s in _DERIVED]
    best = min(ways, key=lambda way: sum(map(abs, way.values())))
    above = [_factor(base, power) for base, power in best.items() if power > 0]
    below = [_factor(base, -power) for base, power in best.items() if power < 0]
    if not below:
        return " ".join(above)
    divisor = below[0] if len(below) == 1 else f"({' '.join(below)})"
    return f"{' '.join(above) or 1}/{divisor}"


def _factor(base: str, power: Fraction) -> str:
    if power.denominator > 1:
        return f"{base}^{float(power):.4g}"
    return base if power == 1 else f"{base}{power}"
