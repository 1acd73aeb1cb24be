"""Quantities as people write them ("20 mV", "121 nF/cm2"), to and from SI floats."""

import math
import re
import unicodedata
from collections import defaultdict
from decimal import Decimal
from functools import lru_cache

_PREFIXES = {
    "a": -18,
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "m": -3,
    "c": -2,
    "k": 3,
    "M": 6,
    "G": 9,
}
_BASES = ("Hz", "ohm", "eV", "dec", "PLC", "V", "A", "F", "S", "K", "C", "s", "m")
_OTHER_UNITS = {
    "min": ("s", Decimal(60)),
    "h": ("s", Decimal(3600)),
    "sec": ("s", Decimal(1)),
    "decade": ("dec", Decimal(1)),
    "Å": ("m", Decimal("1e-10")),
    "%": ("", Decimal("0.01")),
    "1": ("", Decimal(1)),
}
_SPELLINGS = str.maketrans({"μ": "u", "Ω": "ohm", "−": "-", "·": " ", "⋅": " ", "*": " "})
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.ASCII)
_POWER_OF_TEN = re.compile(r"(?:[x×] ?)?(?:10\^|1[eE])([-+]?\d{1,3})(?![\d.])", re.ASCII)
_FACTOR = re.compile(r"\s*(1(?!\d)|[^\d\s^.-]+)(?:\^?(-?\d)(?!\d))?(?:[.-](?=[^\d\s]))?", re.ASCII)
_SCREEN_PREFIXES = dict(zip(range(-18, 12, 3), [*"afpnµm", "", *"kMG"], strict=True))

_Dimension = frozenset[tuple[str, float]]


def parse_quantity(value: object, unit: str) -> float:
    """`value` in the SI `unit`: a bare number is SI, and text may carry any unit that fits.

    Raises `ValueError`, whose message quotes the value. The caller adds the file and the place.
    """
    expected = f"a number in {unit}" if unit else "a number"
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(re.sub(r"^([-+]?)(?=10\^)", r"\g<1>1 ", _plain(value)))
        if match is None:
            raise ValueError(f"expected {expected}, found {value!r}")
        if re.match(r",\d", match[2]):
            raise ValueError(f"{value!r} has a comma; write the number with a decimal point")
        try:
            scale = _scale(match[2], unit) if match[2] else Decimal(1)
        except ValueError as error:
            raise ValueError(f"{value!r}: {error}") from None
        number = float(Decimal(match[1]) * scale)
    elif isinstance(value, bool) or not hasattr(value, "__float__"):
        raise ValueError(f"expected {expected}, found {value!r}")
    else:
        try:
            number = float(value)
        except (OverflowError, TypeError):
            raise ValueError(f"expected {expected}, found {value!r:.40}") from None
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, found {value!r}")
    return number


def unit_scale(written: str, unit: str) -> float:
    """The factor from the `written` unit to the SI `unit`; `ValueError` if they do not fit."""
    return float(_scale(_plain(written), unit))


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """`value` with the SI prefix that suits it: 0.02 and "V" give "20 mV"."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    exponent = 3 * (int(f"{rounded:e}".partition("e")[2]) // 3)
    if exponent not in _SCREEN_PREFIXES:
        return f"{rounded:.{digits}g} {unit}"
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g} {_SCREEN_PREFIXES[exponent]}{unit}"


def format_duration(seconds: float) -> str:
    """A duration as it is spoken: "45 s", "12 min 5 s", "3 h 20 min"."""
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 sweep" and "12 sweeps"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def _plain(text: str) -> str:
    """One spelling for micro, ohm, minus, products and powers."""
    text = re.sub("[⁻⁺]?[⁰¹²³⁴-⁹]+", r"^\g<0>", text.replace("**", "^"))
    text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    return re.sub("(?i)ohms?", "ohm", text).strip()


def _scale(written: str, unit: str) -> Decimal:
    scale, dimension = _parse_unit(written)
    if dimension != _parse_unit(_plain(unit))[1]:
        raise ValueError(f"the unit '{written}' does not fit; expected {unit or 'a bare number'}")
    return scale


@lru_cache(maxsize=256)
def _parse_unit(text: str) -> tuple[Decimal, _Dimension]:
    ten = _POWER_OF_TEN.match(text)
    scale = Decimal(10) ** int(ten[1] if ten else 0)
    powers: defaultdict[str, float] = defaultdict(float)
    rest = re.sub(r"sqrt|rt(?=Hz)", "√", text[ten.end() if ten else 0 :])
    for index, part in enumerate(rest.replace("(", " ").replace(")", " ").split("/")):
        for root, factors in enumerate(part.split("√", 1), 1):
            if _FACTOR.sub("", factors).strip():
                raise ValueError(f"unknown unit '{text}'")
            for symbols, exponent in _FACTOR.findall(factors):
                *first, last = _split_product(symbols)
                for symbol, count in (*((each, 1) for each in first), (last, int(exponent or 1))):
                    base, size = _parse_symbol(symbol)
                    power = Decimal(-count if index else count) / root
                    scale *= size**power
                    powers[base] += float(power)
    return scale, frozenset((base, power) for base, power in powers.items() if base and power)


def _split_product(symbols: str) -> tuple[str, ...]:
    """The units in a product that is written without a space, as in cm2/Vs and Ωµm."""
    product = re.fullmatch(r"(.?(?:V|A|ohm))(.?[smVA]|sec)", symbols)
    return product.groups() if product else (symbols,)


def _parse_symbol(symbol: str) -> tuple[str, Decimal]:
    if symbol in _OTHER_UNITS:
        return _OTHER_UNITS[symbol]
    for base in _BASES:
        prefix = symbol.removesuffix(base)
        if prefix != symbol and (not prefix or prefix in _PREFIXES):
            return base, Decimal(10) ** _PREFIXES.get(prefix, 0)
    raise ValueError(f"unknown unit '{symbol}'")
