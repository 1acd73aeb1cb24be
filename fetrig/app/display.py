"""Formatting of results: labels, the field's units, and significant digits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fetrig.analysis.explanations import EXPLANATIONS
from fetrig.analysis.pipeline.method import SECTIONS, SEVERAL_CURVES
from fetrig.analysis.questions.keys import CONDITIONS, format_value, label_of_key
from fetrig.analysis.table import quantities, quantity
from fetrig.data.device import Device, format_area
from fetrig.data.result import Result
from fetrig.data.sweep import UNITS
from fetrig.data.units import format_quantity

FAMILIES = ("Length series", "Width series", "Temperature series", "Matched pairs")
"""The sections of results that rest on several devices or temperatures."""
HEADLINE = ("vth_lin", "vth_cc", "ss", "dibl", "ion", "ioff", "gm_max", "vth_y", "mu0")
"""What to show where there is room for only a few results."""

_SECTION_RANKS = {title: place for place, title in enumerate(SECTIONS.values())}
_CONDITIONS = {key: label_of_key(key) for key in CONDITIONS if key != "vs"}
BOUND_SIGNS = {"lower": "≥ ", "upper": "≤ ", None: ""}


@dataclass(frozen=True)
class ShownUnit:
    """A unit as it is shown."""

    text: str
    factor: float = 1.0
    """What an SI value is multiplied by."""
    prefixed: bool = False
    """The quantity spans decades, so each number takes the SI prefix that suits it."""


_UNITS = {
    "A": ShownUnit("A", prefixed=True),
    "S": ShownUnit("S", prefixed=True),
    "F": ShownUnit("F", prefixed=True),
    "s": ShownUnit("s", prefixed=True),
    "Hz": ShownUnit("Hz", prefixed=True),
    "ohm": ShownUnit("Ω", prefixed=True),
    "A/V2": ShownUnit("A/V²", prefixed=True),
    "m": ShownUnit("nm", 1e9),
    "V/dec": ShownUnit("mV/dec", 1e3),
    "V/V": ShownUnit("mV/V", 1e3),
    "V/K": ShownUnit("mV/K", 1e3),
    "V/m": ShownUnit("MV/cm", 1e-8),
    "1/m": ShownUnit("1/µm", 1e-6),
    "1/V2": ShownUnit("1/V²"),
    "m2/(V s)": ShownUnit("cm²/Vs", 1e4),
    "F/m2": ShownUnit("µF/cm²", 1e2),
    "1/m2": ShownUnit("1/cm²", 1e-4),
    "1/m3": ShownUnit("1/cm³", 1e-6),
    "1/(m2 eV)": ShownUnit("1/(cm² eV)", 1e-4),
    "1/(m3 eV)": ShownUnit("1/(cm³ eV)", 1e-6),
    "ohm m": ShownUnit("Ω·µm", 1e6),
    "A/m": ShownUnit("µA/µm"),
    "A2/Hz": ShownUnit("A²/Hz"),
    "V2/Hz": ShownUnit("V²/Hz"),
    "ohm2/Hz": ShownUnit("Ω²/Hz"),
    "V s/C": ShownUnit("Vs/C"),
}


def label(name: str) -> str:
    """A result's short label, such as "µ0" for "mu0"."""
    return quantity(name).label or name


def explanation(name: str) -> str:
    """What a result is, in a sentence or two; empty for a formula's, or if a plug-in gave none."""
    return quantity(name).about or EXPLANATIONS.get(name, "")


def section(name: str) -> str:
    """The heading that a result stands under."""
    return quantity(name).section


def is_of_one_curve(name: str) -> bool:
    """Whether tables list a result under the curve that gave it."""
    return name not in quantities() or section(name) not in (SEVERAL_CURVES, *FAMILIES)


def rank(name: str) -> tuple[int, int]:
    """A sort key that puts the most telling results of each section first."""
    return _SECTION_RANKS[section(name)], quantity(name).rank


def field_unit(unit: str, name: str = "") -> ShownUnit:
    """How the field writes an SI `unit`. The `name` of the result or column may refine it."""
    shown = ("µm", 1e6) if name in ("L", "W") else quantity(name).shown
    return ShownUnit(*shown) if shown else _UNITS.get(unit) or ShownUnit(unit)


def format_parts(
    value: float, unit: str, *, stderr: float | None = None, name: str = ""
) -> tuple[str, str, str]:
    """The number, its error (empty if there is none) and its unit, in the field's units."""
    shown = field_unit(unit, name)
    factor, text = shown.factor, shown.text
    stderr = stderr if stderr and math.isfinite(stderr) else None
    if shift := 100 * (max(abs(value), stderr or 0.0) > 1e250):  # so that nothing below overflows
        value, stderr = value / 10.0**shift, stderr and stderr / 10.0**shift
    if shown.prefixed and (size := max(abs(value), stderr or 0.0)):
        number, _, text = format_quantity(size, shown.text, digits=3).partition(" ")
        factor = 10.0 ** round(math.log10(float(number) / size))
    value, stderr = value * factor, stderr and stderr * factor
    size = max(abs(value), stderr or 0.0)
    if size == 0:
        return "0", "", text
    exponent = math.floor(math.log10(float(f"{size:.3g}")))
    suffix = ""
    if exponent >= 5 or (exponent < -3 and unit != "V"):
        suffix, scale = f"e{exponent + shift}", 10.0**exponent
        value, stderr, exponent = value / scale, stderr and stderr / scale, 0
    # Three digits, or millivolts; and no more than the error can bear.
    decimals = min(3, 3 - exponent) if unit == "V" else 2 - exponent
    if stderr:
        decimals = min(decimals, 1 - math.floor(math.log10(stderr)))
    decimals = max(0, decimals)
    number = f"{round(value, decimals) + 0.0:.{decimals}f}{suffix}"
    if not stderr:
        return number, "", text
    # An error is rounded up, so that it never reads as zero.
    error = math.ceil(stderr * 10**decimals - 1e-9) / 10**decimals or 10.0**-decimals
    return number, f"{error:.{decimals}f}{suffix}", text


def format_result(result: Result, *, error: bool = True) -> str:
    """A result's value as text, such as "0.412 ± 0.002 V"; a dash for a refusal."""
    if result.curve is not None:
        return f"curve of {len(next(iter(result.curve.values()), ()))} points"
    if result.value is None:
        return "–"
    number, stderr, unit = format_parts(
        result.value, result.unit, stderr=result.stderr, name=result.name
    )
    sign = BOUND_SIGNS[result.bound]
    return f"{sign}{number}{f' ± {stderr}' if error and stderr else ''} {unit}".rstrip()


def describe_device(device: Device) -> str:
    """A device in a line, such as "D1, n-channel, W 10 µm, L 130 nm"."""
    parts = [device.label, device.polarity and f"{device.polarity}-channel", device.kind]
    if device.W:
        count = f"{device.channels} × " if device.channels > 1 else ""
        parts.append(f"W {count}{format_quantity(device.W, 'm')}")
    if device.L:
        parts.append(f"L {format_quantity(device.L, 'm')}")
    if device.area:
        parts.append(format_area(device.area))
    return ", ".join(part for part in parts if part) or "unnamed device"


def format_kelvin(temperature: float) -> str:
    """A temperature without the digits that only scatter."""
    return f"{round(temperature, 1 if temperature < 100 else 0):g}"


def format_conditions(at: Mapping[str, float]) -> dict[str, str]:
    """Each known condition's text by its label, such as {"T": "300 K", "Vd": "50 mV"}."""
    texts = {}
    for name, title in _CONDITIONS.items():
        if name == "T" and name in at:
            texts[title] = f"{format_kelvin(at[name])} K"
        elif name in at and UNITS[name] != "V":
            texts[title] = format_quantity(at[name], UNITS[name], digits=3)
        elif name in at:
            texts[title] = f"{round(at[name], 4) + 0.0:.4g} V"
    for name, value in at.items():
        if name.startswith(("v_", "i_")):
            texts[name] = format_value(name, float(value))
    return texts


def describe_conditions(at: Mapping[str, float]) -> str:
    """The conditions in a line, such as "T 300 K, Vd 0.05 V"."""
    return ", ".join(f"{title} {text}" for title, text in format_conditions(at).items())
